"""Tests with a spread that is estimated from the counts, and the check of their calibration."""

import mpmath as mp
import numpy as np
import pytest
from report_cases import case
from scipy import optimize, stats

import multiedge as me
from multiedge_numeric.inference.spread import CountSpread

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
N = 70


def true_means(seed=0, sigma=1.0):
    rng = np.random.default_rng(seed)
    return 4 * np.outer(rng.lognormal(0, sigma, N), rng.lognormal(0, sigma, N))


def law(means, phi, power):
    size = means ** (2 - power) / phi
    return stats.nbinom(size, size / (size + means))


def noisy(phi, power, seed=1, planted=0):
    """Counts, and a mask of the pairs on which one was planted that the true law reaches once in 1e12 times."""
    rng, truth = np.random.default_rng(seed), law(true_means(), phi, power)
    chosen = (rng.permutation(N * N) < planted).reshape(N, N)
    return np.where(chosen, truth.isf(1e-12), truth.rvs(random_state=rng)).astype(int), chosen


def fit_of(counts, *constraints, **options):
    return me.Model(*(constraints or ["strength"]), **options).fit(me.read(counts, self_loops=True))


def column(result, name):
    return result.table[name].to_numpy().reshape(N, N)


@pytest.mark.parametrize(("phi", "power"), [(1.0, 1.0), (0.5, 1.5), (1.5, 2.0), (1e-7, 1.0), (3e4, 0.6)])
@pytest.mark.parametrize(("mean", "count"), [(1e-9, 1), (0.3, 0), (0.3, 400), (25.0, 30), (900.0, 2), (5.0, 1500)])
def test_tails_against_mpmath(phi, power, mean, count):
    with mp.workdps(60):
        variance = mean + phi * mp.mpf(mean) ** power
        x, size = 1 - mean / variance, mean**2 / (variance - mean)
        above = mp.betainc(count, size, 0, x, regularized=True) if count else 1
        below = mp.fsum(mp.rf(size, k) / mp.factorial(k) * x**k for k in range(count + 1)) * (1 - x) ** size
        wanted = [float(mp.log(tail)) for tail in (above, below)]
    found = CountSpread(phi, power).log_tails(np.array([mean]), np.array([count]))
    assert np.ravel(found) == pytest.approx(wanted, rel=1e-7, abs=1e-12)


def test_the_estimate_is_the_likeliest_over_all_pairs():
    counts, _ = noisy(0.8, 1.6)
    fit = fit_of(counts)
    means, spread = fit.matrix().to_numpy(), fit.test(spread="fitted").fitted_spread
    best = optimize.minimize(lambda x: -law(means, *x).logpmf(counts).sum(), [0.8, 1.6], method="Nelder-Mead")
    assert spread.set_aside == 0
    assert [spread.phi, spread.power] == pytest.approx(best.x, rel=3e-3)


def test_another_network_is_tested_with_the_reported_law():
    fit = fit_of(np.rint(true_means()).astype(int) + 1)
    counts, _ = noisy(0.5, 2.0)
    result = fit.test(spread="fitted", absent=True, network=me.read(counts))
    reported = law(fit.matrix().to_numpy(), result.fitted_spread.phi, result.fitted_spread.power)
    assert column(result, "expected") == pytest.approx(fit.matrix().to_numpy())
    assert 10 ** column(result, "log10_p_above") == pytest.approx(reported.sf(counts - 1))
    assert 10 ** column(result, "log10_p_below") == pytest.approx(reported.cdf(counts))


@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_fitted_strengths_widen_the_law_as_the_manual_says(kind):
    counts, _ = noisy(1.5, 2.0)
    counts = np.triu(counts, 1) + np.triu(counts, 1).T if kind == "undirected" else counts
    fit = me.Model("strength").fit(me.read(counts, kind=kind))
    result, means = fit.test(spread="fitted"), fit.matrix().to_numpy()
    i, j = (result.table[end].astype(int).to_numpy() for end in ("source", "target"))

    def excess(m):
        return result.fitted_spread.phi * m ** (result.fitted_spread.power - 1)

    m, errors = means[i, j], 0
    for own in (means[i], means.T[j]):
        strength = own.sum(axis=1)
        errors += 2 * np.maximum(excess((own**2).sum(axis=1) / strength) - 2 * excess(m), 0) / strength
    extra = excess(m) + errors * (m + excess(m))
    wanted = stats.nbinom.sf(counts[i, j] - 1, m / extra, 1 / (1 + extra))
    assert 10 ** result.table["log10_p_above"].to_numpy() == pytest.approx(wanted)


@pytest.mark.parametrize(("phi", "power"), [(1.0, 1.0), (0.5, 1.5), (1.5, 2.0)])
@pytest.mark.parametrize("repeats", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_false_discoveries_stay_near_alpha_and_planted_pairs_are_found(phi, power, repeats):
    false_alarms = false = hits = findable = 0
    for seed in range(repeats):
        fit = fit_of(noisy(phi, power, seed)[0])
        result = fit.test(spread="fitted")
        assert fit.test().n_significant > 20
        assert result.calibrated
        assert fit.test().calibrated is False
        false_alarms += result.n_significant > 0
        counts, planted = noisy(phi, power, seed, planted=12)
        fit = fit_of(counts)
        significant = column(fit.test(spread="fitted", absent=True), "significant")
        # A planted count also raises its own fitted mean, so even the true spread about that mean misses some.
        true_p = law(fit.matrix().to_numpy(), phi, power).sf(counts - 1)
        findable += np.sum(planted.ravel() & (stats.false_discovery_control(true_p.ravel()) <= 0.05))
        false += np.sum(significant & ~planted)
        hits += np.sum(significant & planted)
    assert false_alarms <= stats.binom.isf(0.01, repeats, 0.05)
    assert false <= stats.poisson.isf(0.01, 0.05 * 12 * repeats)
    assert hits >= 0.8 * findable >= 6 * repeats


def test_outliers_do_not_hide_by_widening_the_estimate():
    counts = law(np.full((N, N), 20.0), 1.0, 1.0).rvs(random_state=0)
    planted = (np.random.default_rng(0).permutation(N * N) < 100).reshape(N, N)
    result = fit_of(np.where(planted, 70, counts), "total").test(spread="fitted", absent=True)
    spread = result.fitted_spread
    assert spread.set_aside >= 100
    assert spread.phi * 21 ** (spread.power - 1) == pytest.approx(1, abs=0.15)
    assert column(result, "significant")[planted].all()


def test_poisson_counts_get_no_spread():
    fit = fit_of(np.random.default_rng(0).poisson(true_means()))
    result = fit.test(spread="fitted")
    assert result.fitted_spread.phi == 0
    assert "as in Poisson's law" in str(result)
    assert result.table["log10_p_above"].to_numpy() == pytest.approx(fit.test().table["log10_p_above"], abs=1e-5)
    assert fit.test(tail="both").calibrated


def test_with_degrees_a_pair_keeps_its_chance_of_being_empty():
    rng = np.random.default_rng(0)
    counts = (rng.random((N, N)) < 0.3) * (1 + law(np.full((N, N), 6.0), 0.5, 2.0).rvs(random_state=rng))
    fit = fit_of(counts, "edges")
    result, share = fit.test(spread="fitted", absent=True), np.mean(counts > 0)
    beyond = law(counts[counts > 0].mean() - 1, result.fitted_spread.phi, result.fitted_spread.power)
    assert beyond.var() == pytest.approx(6 + 18, rel=0.15)
    assert 10 ** column(result, "log10_p_above") == pytest.approx(np.where(counts, share * beyond.sf(counts - 2), 1))
    assert 10 ** column(result, "log10_p_below") == pytest.approx(1 - share * beyond.sf(counts - 1))
    assert result.calibrated
    assert "beyond its first" in str(result)


@pytest.mark.parametrize("tail", ["above", "below"])
@pytest.mark.parametrize("constraints", [["strength"], ["strength", "edges"]])
def test_the_calibration_is_the_mean_over_random_tail_probabilities(tail, constraints):
    result = fit_of(noisy(0.5, 1.5)[0] // 3, *constraints).test(tail=tail, absent=True)
    table, other = result.table, {"above": "below", "below": "above"}[tail]
    small = table[(table["expected"] > 0) & (table["expected"] < 1)]
    low, high = 1 - 10 ** small[f"log10_p_{other}"], 10 ** small[f"log10_p_{tail}"]
    random = low.to_numpy() + np.random.default_rng(0).random((400, len(small))) * (high - low).to_numpy()
    rows = result.calibration.query("means == 'below 1'")
    assert len(rows) > 5
    assert rows["expected"].to_numpy() == pytest.approx(rows["level"] * len(small))
    assert rows["found"].to_numpy() == pytest.approx([(random <= q).sum() / 400 for q in rows["level"]], 0.02, 0.3)


def test_tails_heavier_than_the_spread_fail_the_calibration():
    rng = np.random.default_rng(0)
    counts = rng.poisson(50 * np.where(rng.random((N, N)) < 0.1, rng.uniform(2, 3, (N, N)), 1))
    result = fit_of(counts).test(spread="fitted")
    assert result.calibrated is False
    assert "Calibration: failed. Among pairs with a mean of 10 to 100" in str(result)


def test_too_few_pairs_are_not_called_calibrated():
    result = case("supports").test(spread="fitted", tail="both", absent=True)
    assert result.calibrated is None
    assert "not checked" in str(result)
    assert np.isfinite(result.table[["log10_p_above", "log10_p_below"]]).all().all()


@pytest.mark.parametrize("name", ["canonical", "own-law", "undirected", "held-at-infinity", "given-target"])
def test_every_sort_of_fit(name):
    table = case(name).test(spread="fitted", absent=True).table
    assert (10 ** table["log10_p_above"] + 10 ** table["log10_p_below"] >= 1 - 1e-12).all()


@pytest.mark.parametrize(("name", "reason"), [("layers", "no count above 4"), ("total", "takes 20 pairs")])
def test_refusals_and_the_pointer(name, reason):
    with pytest.raises(me.InputError, match=reason):
        case(name).test(spread="fitted")
    assert "--spread" not in str(case(name).test())
    assert "--spread fitted" in str(case("canonical").test())
    with pytest.raises(me.InputError, match="Did you mean 'fitted'"):
        case(name).test(spread="fited")


@pytest.mark.slow
def test_the_report_leads_with_the_fitted_spread_only_if_the_law_is_rejected(tmp_path):
    def page(counts, **options):
        fit_of(counts).report(tmp_path / "report.html", draws=5, **options)
        return (tmp_path / "report.html").read_text("utf-8")

    wide, _ = noisy(0.5, 2.0)
    assert "0 of the 4,900 pairs" in (text := page(wide))
    assert "estimates the spread" in text
    assert "Calibration of the p-values" in text
    assert "estimates the spread" not in page(wide, spread="law")
    poisson = np.random.default_rng(0).poisson(true_means())
    poisson[3, 4] += 60
    assert "estimates the spread" not in page(poisson)
