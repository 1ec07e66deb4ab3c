"""Each thing that a user is told is corrupted in a good fit, and `verify` catches it."""

import json
import re
import warnings
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from theory_cases import network

import multiedge as me
from multiedge.api import solution_of
from multiedge.fitting.solution import Solution
from multiedge_derive.theory import sections
from multiedge_derive.theory.ensembles import Z_PAIR
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.solver.linear_step import LinearSolver
from multiedge_numeric.solver.solve import restore

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

FIXTURES = sorted((Path(__file__).parents[1] / "saved" / "fixtures").glob("*.fit"))


def place_of(fit, name):
    layout = solution_of(fit).fitted.layout
    return next(place for place in range(layout.size) if layout.describe(place) == name)


def told(fit, name, **changes):
    """The same fit, but for what it reports of one multiplier."""
    solution = replace(solution_of(fit))
    columns = {column: getattr(solution.normalised, column).copy() for column in changes}
    for column, value in changes.items():
        columns[column][place_of(fit, name)] = value
    vars(solution)["normalised"] = replace(solution.normalised, **columns)
    return me.Fit(solution, fit.model)


def moved(fit, steps):
    """A fit that agrees with itself, at multipliers that are off by these steps."""
    solution = solution_of(fit)
    fitted = solution.fitted
    multipliers = fitted.multipliers.copy()
    for name, step in steps.items():
        multipliers[place_of(fit, name)] += step
    off = restore(fitted.layout, fitted.targets, fitted.face, multipliers, solution.resources)
    return me.Fit(replace(solution, fitted=off), fit.model)


@pytest.fixture(scope="module", params=[8, 260], ids=["small", "large"])
def gravity(request):
    return me.Model("strength", "cost").fit(network(request.param))


@pytest.fixture(scope="module")
def with_limits():
    """Node d receives nothing."""
    rows = [("a", "b", 3), ("b", "a", 2), ("a", "c", 1), ("c", "b", 4), ("b", "c", 2), ("c", "a", 2), ("d", "a", 5)]
    fit = me.Model("strength").fit(me.read(pd.DataFrame(rows, columns=["source", "target", "weight"])))
    assert fit.multipliers["in_strength"]["d"] == -np.inf
    fit.verify()
    return fit


@pytest.mark.parametrize("name", ["cost", "total", "in_strength[n5]"])
def test_a_wrong_multiplier_is_caught(gravity, name):
    value = solution_of(gravity).normalised.finite[place_of(gravity, name)]
    with pytest.raises(me.VerificationError, match="reported multipliers miss the mean of"):
        told(gravity, name, finite=value + 1e-6).verify(pairs=20)


@pytest.mark.parametrize("column, status", [("gauged", "normalised"), ("idle", "no effect"), ("flat", "undetermined")])
def test_an_estimate_that_is_called_not_identified_is_caught(gravity, column, status):
    with pytest.raises(me.VerificationError, match=f"of cost .* '{status}', but the targets determine it"):
        told(gravity, "cost", **{column: True}).verify(pairs=20)


@pytest.mark.parametrize("change", [{"limit": -1}, {"drift": -1}, {"limit": 1}])
def test_a_finite_multiplier_that_is_called_infinite_is_caught(gravity, change):
    for name in ("cost", "out_strength[n3]"):
        with pytest.raises(me.VerificationError, match=re.escape(name) + " is reported as [-+]inf"):
            told(gravity, name, **change).verify(pairs=20)


def test_an_infinite_multiplier_is_caught_though_others_could_offset_it(gravity):
    wrong = told(gravity, "cost", drift=-1)
    solution_of(wrong).normalised.drift[place_of(gravity, "total")] = 1
    with pytest.raises(me.VerificationError, match="cost is reported as -inf with the status 'unbounded'"):
        wrong.verify(pairs=20)


@pytest.mark.parametrize("limit", [0, 1])
def test_a_limit_that_is_dropped_or_turned_round_is_caught(with_limits, limit):
    with pytest.raises(me.VerificationError, match="-> d cannot have a count of 1"):
        told(with_limits, "in_strength[d]", limit=limit).verify()


def test_a_gauge_that_is_called_an_estimate_is_caught():
    fit = me.Model("strength", "heavy = t * source.mass").fit(network())
    fit.verify()
    with pytest.raises(me.VerificationError, match=r"of heavy .* but the targets do not determine it"):
        told(fit, "heavy", gauged=False).verify()


@pytest.mark.parametrize("offset", [1e4, 1.7e9])
def test_a_coefficient_far_from_zero_cannot_pass_as_not_identified(offset):
    fit = me.Model("out_strength", f"pull = t * (target.x + {offset})").fit(network(8))
    plain = me.Model("out_strength", "pull = t * target.x").fit(network(8))
    assert abs(fit.log_likelihood - plain.log_likelihood) < 1e-9
    assert fit.verify().multiplier_errors["pull"] < 1e-8
    with pytest.raises(me.VerificationError, match=r"of pull .* but the targets determine it"):
        told(fit, "pull", gauged=True).verify()


def test_a_centred_fit_is_held_to_its_declared_targets():
    fit = me.Model("out_strength", "pull = t * (target.x + 1000)").fit(network(8))
    fitted = solution_of(fit).fitted
    values = fitted.targets.declared.values.copy()
    values[place_of(fit, "pull")] *= 1.0001
    targets = replace(fitted.targets, before_centring=replace(fitted.targets.declared, values=values))
    wrong = me.Fit(replace(solution_of(fit), fitted=replace(fitted, targets=targets)), fit.model)
    with pytest.raises(me.VerificationError, match="miss the declared target of pull"):
        wrong.verify(pairs=1)


@pytest.mark.parametrize("figure, name", [("log_likelihood", "log-likelihood"), ("entropy", "entropy")])
@pytest.mark.parametrize("owner", [Ensemble, Solution])
def test_a_wrong_likelihood_or_entropy_is_caught(gravity, monkeypatch, owner, figure, name):
    right = getattr(owner, figure).fget
    monkeypatch.setattr(owner, figure, property(lambda self: right(self) * (1 + 1e-7)))
    with pytest.raises(me.VerificationError, match=f"its {name} is given as"):
        gravity.verify(pairs=100)


@pytest.mark.parametrize("law", ["multi-edge", "double = 2 / factorial(t)"])
def test_figures_in_floats_count_the_empty_pairs(law):
    found = me.Model("cost", "gaps = (t == 0) * source.mass", law=law).fit(network(12)).verify(pairs=1)
    assert not found.complete
    assert found.log_likelihood_error < 1e-10


def heavy_loops(size, loop):
    edges = network(size, scale=3).edges()[["source", "target", "weight"]]
    loops = pd.DataFrame([(f"n{k}", f"n{k}", loop) for k in range(size)], columns=edges.columns)
    model = me.Model("strength", "stay = t * (source == target) per source")
    return model.fit(me.read(pd.concat([edges, loops]), self_loops=True), tolerance=1e-14)


@pytest.mark.parametrize("size, pairs", [(6, 8000), (30, 20)])
def test_a_small_residual_that_hides_a_large_error_is_caught(size, pairs):
    fit = heavy_loops(size, 10**11)
    fit = me.Fit(replace(solution_of(fit), tolerance=1e-8), fit.model)
    fit.verify(pairs=pairs)
    wrong = moved(fit, {"out_strength[n2]": 0.7, "stay[n2]": -0.7})
    assert wrong.worst_residual < 1e-8
    assert wrong.matrix().loc["n2", "n1"] > 2 * fit.matrix().loc["n2", "n1"]
    with pytest.raises(me.VerificationError, match="the residuals are small, but the mean of n2 -> "):
        wrong.verify(pairs=pairs)


@pytest.mark.parametrize("pairs", [8000, 20])
@pytest.mark.parametrize("hold", [{}, {"edges": 0.3}, {"total": 0.4}], ids=str)
def test_estimated_errors_are_the_true_ones(pairs, hold):
    fit = me.Model("cost", "edges", "pull = t * target.mass").fit(network(9), hold=hold, tolerance=1e-13)
    off = moved(me.Fit(replace(solution_of(fit), tolerance=1e-3), fit.model), {"cost": 2e-5, "pull": -3e-5})
    found = off.verify(pairs=pairs)
    assert found.multiplier_errors["cost"] == pytest.approx(2e-5, rel=0.01)
    assert found.multiplier_errors["pull"] == pytest.approx(3e-5, rel=0.01)
    assert found.log_likelihood_error == pytest.approx(fit.log_likelihood - off.log_likelihood, rel=0.01)
    assert 0.99 < found.entropy_error / abs(fit.entropy - off.entropy) < 1.3  # its parts are added by their sizes
    worst = (abs(off.matrix() - fit.matrix()) / fit.matrix().clip(lower=1)).max(axis=None)
    assert found.mean_error == pytest.approx(worst, rel=0.01)


def test_a_step_that_cannot_be_solved_for_is_no_estimate(monkeypatch):
    fit = me.Model("strength", "cost").fit(network())
    fit.verify()
    monkeypatch.setattr(LinearSolver, "solve", lambda self, sums, damping, right, accuracy: 0 * right)
    with pytest.raises(me.VerificationError, match="its errors are unknown"):
        fit.verify()


def on_the_page(monkeypatch, change):
    right = sections.pair_sections

    def wrong(page):
        return [replace(section, equations=tuple(map(change, section.equations))) for section in right(page)]

    monkeypatch.setattr(sections, "pair_sections", wrong)


def test_a_wrong_formula_on_the_page_is_caught(monkeypatch):
    fit = me.Model("strength", "edges").fit(network())
    assert fit.verify().formulas_checked >= 5

    def larger(equation):
        *first, last = equation.sides
        return replace(equation, sides=(*first, last * 1.000001)) if equation.sides[0] == Z_PAIR else equation

    on_the_page(monkeypatch, larger)
    with pytest.raises(me.VerificationError, match="The page's formula for z"):
        fit.verify()


def test_a_wrong_domain_on_the_page_is_caught(monkeypatch):
    fit = me.Model("strength", law="weighted").fit(network())

    def wider(equation):
        return replace(equation, sides=(equation.sides[0], sp.Integer(2))) if equation.relation == "<" else equation

    on_the_page(monkeypatch, wider)
    with pytest.raises(me.VerificationError, match="domain of convergence is wrong"):
        fit.verify()


def test_it_says_what_it_left_out(gravity):
    found = gravity.verify(pairs=100)
    text = str(found)
    assert set(found.multiplier_errors) == {"cost"}
    assert json.loads(json.dumps(asdict(found), allow_nan=False))["pairs"] == found.pairs
    if found.pairs == 56:
        assert "give the means to" in text and "statuses hold on all 56 pairs" in text
        assert "Left out" not in str(gravity.verify())
    else:
        assert f"the means and limits were not checked on {found.pairs - found.pairs_searched:,} pairs" in text
        assert "statuses hold on a sample of 2,256 of 67,340 pairs" in text
        assert "only in floats" in text


def test_verifying_leaves_the_warnings_to_the_multipliers():
    fit = me.Model("strength", "heavy = t * source.mass").fit(network())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.verify()
    with pytest.warns(me.MultiedgeWarning, match="not identified"):
        _ = fit.multipliers


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_saved_fits_of_the_release_verify(path):
    assert me.load(path).verify().complete


@pytest.mark.parametrize(
    "declarations",
    [["again = 5 * t"], ["cost", "metres = 1000 * t * distance"], ["cost", "rest = t * (9 - distance)"]],
)
def test_a_constraint_that_repeats_earlier_ones_leaves_the_estimate_to_them(declarations):
    fit = me.Model(*declarations).fit(network(6))
    plain = me.Model(*declarations[:-1]).fit(network(6))
    assert fit.verify().multiplier_errors.keys() == plain.multipliers.keys()
    assert [fit.multipliers[name] for name in plain.multipliers] == pytest.approx(list(plain.multipliers.values()))
