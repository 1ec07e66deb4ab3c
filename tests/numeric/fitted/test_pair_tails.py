"""Tails and single draws against mpmath and direct sums."""

import math

import mpmath as mp
import numpy as np
import pytest
import scipy
from brute_force import BASES, network_of, p_value, stacked, synthetic
from scipy import stats

import multiedge as me
from multiedge_numeric.fitted.classical_laws import Binomial, NegativeBinomial, Poisson

LN10 = math.log(10)


def held(count, law="multi-edge", constraints=(), **multipliers):
    """One pair with this count, under multipliers of our choosing."""
    return me.Model(*constraints, law=law).fit(network_of([[count]], "bipartite"), hold=multipliers)


def tails(fit):
    """ln P(t >= count) and ln P(t <= count) of the first pair."""
    return fit.test().table.loc[0, ["log10_p_above", "log10_p_below"]].to_numpy(float) * LN10


def test_a_tail_far_beyond_floats():
    assert stats.poisson.logsf(499, 5) == -np.inf
    assert tails(held(500, total=math.log(5)))[0] == pytest.approx(-1811.60, abs=0.005)


def away_from_the_mean(first, ratio, k, step):
    """ln of the sum of the terms beyond k, from the log of the k-th and the ratio of each to the one before."""
    term = 1.0
    total = 0.0
    while k + step >= 0 and term > 1e-18 * total:
        term *= ratio(k) if step > 0 else 1 / ratio(k - 1)
        total += term
        k += step
    return float(first) + math.log(total) if total else -math.inf


def log_chance(family, k, x, size):
    """ln P(t = k) from the textbook, for mpmath numbers."""
    shared = k * mp.log(x) - mp.loggamma(k + 1)
    if family is Poisson:
        return shared - x
    if family is Binomial:
        return shared + mp.loggamma(size + 1) - mp.loggamma(size - k + 1) - size * mp.log1p(x)
    return shared + mp.loggamma(size + k) - mp.loggamma(size) + size * mp.log1p(-x)


@pytest.mark.parametrize("family", [Poisson, NegativeBinomial, Binomial])
@pytest.mark.parametrize("mean", [1e-300, 1e-20, 0.3, 7.0, 2500.0, 1e8])
def test_standard_tails_match_high_precision_sums(family, mean, request):
    if family is Binomial and mean >= 1e8 and np.lib.NumpyVersion(scipy.__version__) < "1.17.0":
        request.applymarker(pytest.mark.xfail(reason="this scipy's incomplete beta function has eight digits here"))
    size = {Poisson: 0, NegativeBinomial: max(2.5, mean / 3), Binomial: 3 * math.ceil(mean) + 2000}[family]
    x = mean / {Poisson: 1, NegativeBinomial: size + mean, Binomial: size - mean}[family]
    near = [mean + z * math.sqrt(mean) for z in (-300, -40, -6, -4.1, -3, 0, 3, 4.1, 6, 40, 300)]
    counts = sorted({int(k) for k in (0, 1, 2, 50, 1999, 2 * mean, *near) if k >= 0})
    counts = [k for k in counts if family is not Binomial or k <= size]
    with np.errstate(all="ignore"):
        parent = family(np.full(len(counts), math.log(x)), float(size))
        found = np.transpose(parent.split(np.array(counts), 0, parent.last))
    a, b = {Poisson: (1, 0), NegativeBinomial: (size, 1), Binomial: (size, -1)}[family]

    def term_ratio(t):
        return x * (a + b * t) / (t + 1)

    with mp.workdps(40):
        for k, (less, equal, more) in zip(counts, found, strict=True):
            first = log_chance(family, k, mp.exp(math.log(x)), mp.mpf(size))
            step = 1 if k >= int(mean) else -1
            tail = away_from_the_mean(first, term_ratio, k, step)
            assert (equal, more if step > 0 else less) == pytest.approx((float(first), tail), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("count", [1, 10**4, 10**8, 10**11])
def test_a_geometric_law_with_a_huge_mean(count):
    above, below = tails(held(count, "weighted", total=-1e-8))
    assert above == pytest.approx(-1e-8 * count, rel=1e-9)
    assert below == pytest.approx(float(mp.log1p(-mp.exp(-1e-8 * mp.mpf(count + 1)))), rel=1e-9)


def test_a_hurdle_with_a_rate_that_underflows():
    fit = held(3, constraints=["edges"], total=-800.0, edges=800.0)
    assert tails(fit)[0] == pytest.approx(-1600 - math.log(12), rel=1e-12)
    counts = stacked(fit.sample(2000, seed=0)).ravel()
    assert p_value(counts, {0: 0.5, 1: 0.5}) > 1e-4


STATISTICS = {
    "edges": lambda t: t > 0,
    "big = (t >= 40)": lambda t: t >= 40,
    "two = (t == 2)": lambda t: t == 2,
    "capped = min(t, 25)": lambda t: min(t, 25),
    "soft = log(1 + t)": lambda t: math.log1p(t),
}
SHAPES = [
    ("multi-edge", {"total": 3.3, "edges": -25.0, "big = (t >= 40)": 3.0}),
    ("multi-edge", {"total": 0.5, "big = (t >= 40)": 89.0, "two = (t == 2)": -1.0}),
    ("multi-edge", {"total": 2.0, "soft = log(1 + t)": -4.0}),
    ("weighted", {"total": -0.3, "capped = min(t, 25)": 0.35}),
    ("weighted:3", {"total": -0.25, "big = (t >= 40)": 4.0}),
    ("layers:60", {"total": 0.2, "capped = min(t, 25)": -0.5}),
    ("squared = 1 / factorial(t)**2", {"total": 5.0, "edges": -20.0}),
    ("log = 1 / t on 1..", {"total": -0.2}),
    ("short = 1 / factorial(t) on 2..30", {"total": 4.0}),
]
MORE_BASES = BASES | {
    "layers:60": lambda t: math.comb(60, t),
    "log = 1 / t on 1..": lambda t: t and 1 / t,
    "short = 1 / factorial(t) on 2..30": lambda t: (2 <= t <= 30) / math.factorial(t),
    "squared = 1 / factorial(t)**2": lambda t: 1 / mp.factorial(t) ** 2,
    "multi-edge": lambda t: 1 / mp.factorial(t),
}


@pytest.mark.parametrize(("law", "fields"), SHAPES)
def test_tails_and_draws_of_laws_in_pieces(law, fields):
    lines = {line: STATISTICS[line] for line in fields if line != "total"}
    hold = {line.split()[0]: value for line, value in fields.items()}
    counts = [k for k in (1, 2, 3, 12, 24, 25, 26, 30, 39, 40, 41, 60, 150) if MORE_BASES[law](k)]
    fit = me.Model(*lines, law=law).fit(network_of([counts], "bipartite"), hold=hold)
    with mp.workdps(60):
        logs = [fields["total"] * mp.mpf(t) + sum(fields[n] * f(t) for n, f in lines.items()) for t in range(400)]
        weights = [MORE_BASES[law](t) * mp.exp(log) for t, log in enumerate(logs)]
        total = mp.fsum(weights)
        expected = [[float(mp.log10(mp.fsum(w) / total)) for w in (weights[k:], weights[: k + 1])] for k in counts]
    table = fit.test().table
    assert table[["log10_p_above", "log10_p_below"]].to_numpy() == pytest.approx(np.array(expected), 1e-9, 1e-50)
    drawn = stacked(fit.sample(3000, seed=1)).ravel()
    assert p_value(drawn, {t: float(weight / total) for t, weight in enumerate(weights) if weight}) > 1e-4


def test_a_canonical_fit_has_binomial_tails():
    network = synthetic(5)
    table = me.Model("strength", ensemble="canonical").fit(network).test(absent=True).table
    law = stats.binom(network.n_events, table["expected"] / network.n_events)
    assert table["log10_p_above"].to_numpy() * LN10 == pytest.approx(law.logsf(table["observed"] - 1))
    assert table["log10_p_below"].to_numpy() * LN10 == pytest.approx(law.logcdf(table["observed"]))


def test_a_boundary_leaves_only_the_counts_it_allows():
    network = network_of([[0, 1, 1, 0], [3, 0, 0, 2], [0, 4, 0, 1], [2, 0, 5, 0]])
    fit = me.Model("out_strength", "out_degree").fit(network)
    first = fit.test().table.query("source == 'n0'")
    assert first["log10_p_above"].to_numpy() == pytest.approx(math.log10(2 / 3))
    assert (first["log10_p_below"] == 0).all()
    assert stacked(fit.sample(200, seed=0))[:, 0].max() == 1
