"""Series read off a table, against their terms added up in plain numpy."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import gammaln, logsumexp

import multiedge as me
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.series import Series
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.tabulated import TabulatedSum

COUNTS = np.arange(2500.0)
POISSON = (1 / sp.factorial(t), -gammaln(COUNTS + 1))
FLAT = (sp.S.One, 0 * COUNTS)
LOG = (sp.log(1 + t), np.log1p(COUNTS))
SQUARE = (t**2, COUNTS**2)

# The base, the curved statistic, and the ranges of the two fields.
CASES = {
    "a sharp switch between empty and heavy": (POISSON, LOG, (4, 7), (-90, -90)),
    "a curved field for each pair": (POISSON, LOG, (1, 3), (-7, -4)),
    "a curved field of either sign": (POISSON, LOG, (0, 1), (-0.5, 0.5)),
    "no curved field": (POISSON, LOG, (-30, 5), (0, 0)),
    "near the limit of convergence": (FLAT, LOG, (-2, -0.03), (-0.7, -0.7)),
    "a tiny field": (POISSON, SQUARE, (0, 6), (-1e-4, -1e-4)),
}
N_PAIRS, N_CHECKED = 4000, 300


def table_of(base, curved):
    """A fresh table, and a list that gets the number of sums in each call of its tail."""
    series = Series(base, (t, curved), 0, None)
    tail, calls = generate.series_sum(Series(base, (t, curved), 4, None)), []

    def counted(*fields):
        calls.append(len(fields[0]))
        return tail(*fields)

    return TabulatedSum(generate.series_sum(series), generate.summand(series).rows_at(np.arange(4)), counted), calls


def fields_in(*ranges):
    rng = np.random.default_rng(0)
    return [rng.uniform(low, high, N_PAIRS) for low, high in ranges]


@pytest.mark.parametrize("case", CASES)
def test_a_table_gives_the_sums_of_the_terms(case):
    (base, log_base), (curved, values), *ranges = CASES[case]
    x, y = fields_in(*ranges)
    table, calls = table_of(base, curved)
    log_z, mean, curved_mean, variance, *_ = (result[:N_CHECKED] for result in table(x, y))

    logs = log_base + x[:N_CHECKED, None] * COUNTS + y[:N_CHECKED, None] * values
    chances = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    np.testing.assert_allclose(log_z, logsumexp(logs, axis=1), rtol=1e-13, atol=2e-11)
    np.testing.assert_allclose(mean, chances @ COUNTS, rtol=2e-11, atol=1e-18)
    np.testing.assert_allclose(curved_mean, chances @ values, rtol=2e-11, atol=1e-18)
    np.testing.assert_allclose(variance, (chances * (COUNTS - mean[:, None]) ** 2).sum(axis=1), rtol=1e-8, atol=1e-18)

    calls.clear()
    table(x, y)
    assert sum(calls) < N_PAIRS / 4


def test_a_pair_outside_the_domain_gets_no_number_and_spoils_no_other():
    x, y = fields_in((-1, -0.1), (-0.5, -0.5))
    x[:100] *= -1
    table, _ = table_of(FLAT[0], LOG[0])
    log_z, *_ = table(x, y)
    assert np.array_equal(np.isnan(log_z), x > 0)


def test_what_a_table_has_met_before_changes_no_result():
    used, _ = table_of(POISSON[0], LOG[0])
    used(*fields_in((2, 5), (-8, -4)))
    fresh, _ = table_of(POISSON[0], LOG[0])
    fields = fields_in((0, 3), (-5, -5))
    assert np.array_equal(used(*fields), fresh(*fields))


def test_a_fit_through_the_table_meets_its_targets_term_by_term():
    rng = np.random.default_rng(1)
    sizes = rng.lognormal(1.5, 0.7, 70)
    counts = rng.poisson(np.outer(sizes, sizes) * rng.gamma(2, 0.5, (70, 70)))
    fit = me.Model("strength", "spread = log(1 + t)").fit(me.read(counts, self_loops=True))
    multipliers = fit.multipliers
    x = multipliers["total"] + np.add.outer(*(multipliers[side].to_numpy() for side in ("out_strength", "in_strength")))
    logs = POISSON[1] + x[..., None] * COUNTS + multipliers["spread"] * LOG[1]
    chances = np.exp(logs - logsumexp(logs, axis=-1, keepdims=True))
    np.testing.assert_allclose((chances @ COUNTS).sum(axis=1), counts.sum(axis=1), rtol=1e-8)
    np.testing.assert_allclose((chances @ LOG[1]).sum(), np.log1p(counts).sum(), rtol=1e-8)
