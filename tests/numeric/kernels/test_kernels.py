"""The lambdified moments against sums over t in mpmath, from rates of 1e-300 to 1e6."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.special import gammaln, logsumexp, softmax

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.laws.pair import temperature
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_derive.laws.series import LogSeries
from multiedge_derive.system import System
from multiedge_numeric.kernels import generate

# law: (base, highest count, rates)
LOW = [1e-300, 1e-100, 1e-17, 1e-9, 1e-4, 0.006, 0.007, 0.05, 0.3]
LAWS = {
    "multi-edge": (lambda t: 1 / mp.factorial(t), None, [*LOW, 1, 4.5, 39, 41, 800, 1e4, 1e6]),
    "weighted": (lambda t: 1, None, [*LOW, 0.6, 0.9]),
    "weighted:2": (lambda t: t + 1, None, [*LOW, 0.6, 0.9]),
    "weighted:3": (lambda t: mp.binomial(t + 2, t), None, [*LOW, 0.6, 0.9]),
    "layers:20": (lambda t: mp.binomial(20, t), 20, [*LOW, 1, 40, 1e6]),
    "binary": (lambda t: 1, 1, [*LOW, 1, 1e6]),
    "squared = 1 / factorial(t)**2": (lambda t: 1 / mp.factorial(t) ** 2, None, [*LOW, 1, 800, 1e4]),
    "root = 1 / sqrt(factorial(t))": (lambda t: 1 / mp.sqrt(mp.factorial(t)), None, [*LOW, 1, 6]),
}
STATISTICS = {
    "t": [lambda t: t],
    "occupied": [lambda t: t, lambda t: t > 0],
    "occupied + 2 * (t >= 4)": [lambda t: t, lambda t: t > 0, lambda t: t >= 4],
    "min(t, 3)": [lambda t: t, lambda t: min(t, 3)],
    "sqrt(t)": [lambda t: t, mp.sqrt],
}


def direct(law, statistics, fields):
    """ln z, means and covariances, from the terms that matter."""
    base, top, _ = LAWS[law]
    centre = int(mp.exp(fields[0])) if law == "multi-edge" else 0
    width = 14 * int(centre**0.5) + (60 if centre else 700 if fields[0] > -1.3 else 60)
    counts = sorted({*range(6), *range(max(0, centre - width), centre + width)}) if top is None else range(top + 1)
    values = [[mp.mpf(f(t)) for f in statistics] for t in counts]
    weights = [base(t) * mp.exp(mp.fdot(fields, row)) for t, row in zip(counts, values, strict=True)]
    z = mp.fsum(weights)
    columns = list(zip(*values, strict=True))
    means = [mp.fdot(weights, column) / z for column in columns]
    centred = [[value - mean for value in column] for column, mean in zip(columns, means, strict=True)]
    pairs = [(a, b) for k, a in enumerate(centred) for b in centred[k:]]
    covariances = [mp.fdot(weights, [x * y for x, y in zip(a, b, strict=True)]) / z for a, b in pairs]
    return [mp.log(weights[0]) + mp.log1p(mp.fsum(weights[1:]) / weights[0]), *means, *covariances]


def kernel_of(law, formula):
    pair = System.of([f"x = {formula}"], law).pair
    return pair, generate.kernel(pair, pair.free)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("formula", STATISTICS)
def test_moments_match_direct_sums(law, formula):
    pair, kernel = kernel_of(law, formula)
    in_closed_form = not pair.log_z().has(LogSeries)
    for rate in LAWS[law][2]:
        if rate > 1e4 and law == "multi-edge" and formula != "occupied":
            continue  # 28,000 terms in mpmath; once is enough
        fields = [np.log(rate), 0.7, -0.4][: len(pair.fields)]
        with mp.workdps(40):
            wanted = direct(law, STATISTICS[formula], [mp.mpf(field) for field in fields])
        got = [np.ravel(value)[0] for value in kernel(*(np.array([field]) for field in fields), 1.0)]
        means, covariances = wanted[: 1 + len(fields)], wanted[1 + len(fields) :]
        # A series' terms come from ln base(t), whose rounding error grows with it.
        tolerance = 1e-12 if in_closed_form or wanted[1] < 50 else 1e-10
        assert got[: len(means)] == pytest.approx(list(map(float, means)), rel=tolerance, abs=1e-290), rate
        # A covariance far below 1 can be the difference of terms of order 1.
        floor = 1e-290 if rate < 1 else 1e-14
        assert got[len(means) :] == pytest.approx(list(map(float, covariances)), rel=10 * tolerance, abs=floor), rate


@pytest.mark.parametrize("rate", [1e-300, 1e-17, 1e-8, 1e-3, 0.0067, 0.0068, 1.0, 30.0, 800.0])
def test_the_hurdle_at_even_odds_is_right_to_twelve_digits(rate):
    _, kernel = kernel_of("multi-edge", "occupied")
    with mp.workdps(700):
        h = mp.mpf(np.log(rate))
        mu = mp.exp(h)
        binary = float(-mp.log(mp.expm1(mu)))
        p = 1 / (1 + mp.exp(-binary) / mp.expm1(mu))
        mean = p * mu / -mp.expm1(-mu)
        wanted = [-mp.log(1 - p), mean, p, mean * (1 + mu - mean), mean * (1 - p), p * (1 - p)]
    got = kernel(np.array([float(h)]), np.array([binary]), 1.0)
    assert np.ravel(list(got)) == pytest.approx(list(map(float, wanted)), rel=1e-12, abs=0)


@pytest.mark.parametrize("rate", [1e-300, 1e-17, 1e-6, 0.005, 0.01, 2.0])
def test_the_variance_of_a_pair_that_must_be_occupied(rate):
    pair, _ = kernel_of("multi-edge", "occupied")
    with mp.workdps(700):
        mu = mp.exp(mp.mpf(np.log(rate)))
        mean = mu / -mp.expm1(-mu)
        variance = float(mean * (1 + mu - mean))
    got = generate.kernel(pair, pair.free - 1)(np.array([np.log(rate)]), np.zeros(1), 1.0)
    assert got.variance[0] == pytest.approx(variance, rel=1e-12, abs=0)


@pytest.mark.parametrize("penalty", [30, 33.4, 33.6, 34, 40, 200])
def test_a_sum_with_a_second_peak_at_zero_has_both(penalty):
    pair, kernel = kernel_of("multi-edge", "log(1 + t)")
    t = np.arange(2000.0)
    logs = t * np.log(180) - penalty * np.log1p(t) - gammaln(t + 1)
    wanted = [logsumexp(logs), softmax(logs) @ t]
    got = kernel(np.log([180]), np.array([-penalty]), 1.0)
    precise, _ = direct_moments(pair, None, [mp.log(180), mp.mpf(-penalty)])
    assert np.ravel(list(got))[:2] == pytest.approx(wanted, rel=1e-11, abs=1e-15)
    assert [float(precise.log_z), float(precise.mean)] == pytest.approx(wanted)


@pytest.mark.parametrize("law", ["multi-edge", "weighted"])
def test_tempered_moments_are_the_derivatives_of_tempered_ln_z(law):
    pair, _ = kernel_of(law, "occupied")
    log_z = unfold(pair.log_z(tempered=True)).subs(temperature, 7)

    def function(*fields):
        return mp.mpf(log_z.evalf(60, subs=dict(zip(pair.fields, fields, strict=True))))

    got = generate.kernel(pair, pair.free, True)(np.array([-0.5]), np.array([2.0]), 7.0)
    with mp.workdps(20):
        wanted = [mp.diff(function, (-0.5, 2), n, h=1e-8) for n in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]]
    assert np.ravel(list(got)) == pytest.approx(list(map(float, wanted)), rel=1e-10)


@pytest.mark.parametrize(("law", "formula"), [("weighted", "t"), ("weighted:3", "occupied"), ("weighted", "sqrt(t)")])
def test_outside_the_domain_of_convergence_there_is_no_number(law, formula):
    pair, kernel = kernel_of(law, formula)
    assert pair.field_limit == 0
    with np.errstate(all="ignore"):
        log_z = kernel(np.array([-0.01, 0.0, 0.5]), *np.zeros((len(pair.fields) - 1, 1)), 1.0).log_z
    assert list(np.isfinite(log_z)) == [True, False, False]


def test_max_and_min_broadcast_arrays_with_numbers():
    a, b = sp.symbols("a b")
    largest, least = generate.lambdified((a, b), (sp.Max(a, b, 1), sp.Min(a, 1)))(np.arange(4.0), np.array([[0], [2]]))
    assert largest.tolist() == [[1, 1, 2, 3], [2, 2, 2, 3]]
    assert least.tolist() == [0, 1, 1, 1]
