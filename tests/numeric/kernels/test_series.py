"""Sums, tails and draws in floats, on laws of any shape, against every term."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammaln, logsumexp, softmax
from scipy.stats import chisquare
from shapes import SHAPES

import multiedge as me
from multiedge_derive.errors import ConvergenceError, DeclarationError
from multiedge_derive.language.parser import parse
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.series import Series
from multiedge_numeric.fitted.walk import Walk
from multiedge_numeric.kernels import generate, heavy_runs


def nearby_fields(shape, rng, n_sums):
    """A column for each sum. The first has the awkward fields themselves."""
    changes = rng.uniform(-1, 1, (len(shape.fields), n_sums)) * (np.arange(n_sums) > 0)
    return np.array(shape.fields)[:, None] + np.array(shape.spread)[:, None] * changes


@pytest.mark.parametrize("name", SHAPES)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_a_sum_of_any_shape_has_all_its_terms(name, seed):
    shape = SHAPES[name]
    fields = nearby_fields(shape, np.random.default_rng(seed), 4)
    found = np.array(generate.series_sum(shape.series())(*fields))
    for own, got in zip(fields.T, found.T, strict=True):
        assert got == pytest.approx(shape.moments(own), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("name", SHAPES)
def test_any_stretch_of_a_law_has_all_its_terms(name):
    shape, rng = SHAPES[name], np.random.default_rng(1)
    fields, counts = nearby_fields(shape, rng, 12), shape.counts()
    first, last = np.sort(rng.integers(0, min(len(counts), 4000), (2, 12)), axis=0)
    last[:2] = first[:2]
    found = Walk(generate.summand(shape.series())).between(fields, counts[first], counts[last])
    right = [logsumexp(shape.log_terms(own)[a : b + 1]) for own, a, b in zip(fields.T, first, last, strict=True)]
    assert found == pytest.approx(right, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("name", ["square", "bump", "valley", "parity", "two humps", "two rates"])
def test_draws_come_from_every_peak(name):
    shape, n_draws = SHAPES[name], 2000
    series = shape.series()
    fields = np.repeat(np.array(shape.fields, float)[:, None], n_draws, axis=1)
    drawn = Walk(generate.summand(series)).draw(np.random.default_rng(2), fields, series.low, series.high or np.inf)

    chances = softmax(shape.log_terms(shape.fields))
    bins = np.unique((20 * (chances.cumsum() - chances / 2)).astype(int).clip(1, 18), return_inverse=True)[1]
    expected = n_draws * np.bincount(bins, chances)
    assert chisquare(np.bincount(bins[drawn - series.low], minlength=len(expected)), expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("statistic", "function", "fields"),
    [
        ("exp(-(t - 300000)**2 / 100)", lambda n: np.exp(-((n - 3e5) ** 2) / 100), [np.log(2.8e5), 700]),
        ("sqrt(t)", np.sqrt, [np.log(2.5e5) + np.log(1.2), -182.6]),
        ("t * (-1)**t", lambda n: n * (-1) ** n, [12, 0.5]),
    ],
)
def test_peaks_beyond_the_table_are_found(statistic, function, fields):
    counts = np.arange(6e5)
    logs = fields[0] * counts + fields[1] * function(counts) - gammaln(counts + 1)
    series = Series(parse("1 / factorial(t)"), (t, parse(statistic)), 0, None)
    log_sum, mean, *_ = generate.series_sum(series)(*fields)
    assert [log_sum[0], mean[0]] == pytest.approx([logsumexp(logs), softmax(logs) @ counts], rel=1e-8)


def test_a_tail_that_falls_slowly_is_added_to_its_end():
    counts = np.arange(1e6)
    logs = -1e-4 * counts - 2.5 * np.log1p(counts)
    _, mean, _, variance, *_ = generate.series_sum(Series(parse("1"), (t, parse("log(1 + t)")), 0, None))(-1e-4, -2.5)
    assert variance + mean**2 == pytest.approx(softmax(logs) @ counts**2, rel=1e-12)


@pytest.mark.parametrize(
    ("base", "statistic", "fields"),
    [
        ("1 / factorial(t)", "log(factorial(t))", [-30, 1.01]),  # it diverges, though its terms fall up to t = 1e1300
        ("1", "sqrt(t)", [0.001, -50]),
        ("1", "sqrt(t)", [-1e-9, 0]),
        ("1", "log(1 + t)", [0, -1]),
        ("1 / factorial(t)", "sqrt(t)", [np.nan, 0]),
    ],
)
def test_a_sum_with_no_bound_is_refused_and_spoils_no_other(base, statistic, fields):
    series = Series(parse(base), (t, parse(statistic)), 0, None)
    both = np.array([fields, [-1, 0]], float).T
    found = np.array(generate.series_sum(series)(*both))
    assert np.isnan(found[:, 0]).all() and np.isfinite(found[:, 1]).all()
    with pytest.raises(ConvergenceError, match="too wide"):
        Walk(generate.summand(series)).between(both, 0, np.inf)


def test_batches_that_fit_in_memory_give_the_same_sums(monkeypatch):
    shape = SHAPES["shape"]
    fields = nearby_fields(shape, np.random.default_rng(3), 30)
    routine = generate.series_sum(shape.series())
    at_once = np.array(routine(*fields))
    monkeypatch.setattr(heavy_runs, "RUNS_AT_ONCE", 20)
    monkeypatch.setattr(heavy_runs, "TERMS_AT_ONCE", 512)
    assert np.array(routine(*fields)) == pytest.approx(at_once, rel=1e-12)


@pytest.mark.parametrize(
    ("base", "reason"), [("1 / t", "term at t = 0"), ("1 / (2 + (-1)**t * 2 + 1 / (t + 1))", "far terms")]
)
def test_a_series_that_no_fields_can_sum_says_why(base, reason):
    with pytest.raises(DeclarationError, match=reason):
        generate.summand(Series(parse(base), (t,), 0, None))


def test_an_exported_series_runs_in_a_module_that_was_never_imported():
    names = {"__name__": "not_in_sys_modules"}
    exec(me.Model("a = log(1 + t)").derive().render("python"), names)
    # A weight of (1 + t) / t! at the rate 1 has the mean 3 / 2.
    assert names["pair"]({"total": 0.0, "a": 1.0})["mean"] == pytest.approx([1.5], rel=1e-12)
