"""A limit is taken only if it holds on all pairs, and a search that ends undecided says so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from plain_solver import town

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.boundary import diagnosis
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.boundary.proofs import refuse_if_broken
from multiedge_numeric.boundary.search import linear_program
from multiedge_numeric.solver import newton, solve

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")


def with_data(counts, values):
    """A network of all pairs, self-loops included, with the pair attribute w."""
    sources, targets = np.indices(np.shape(counts)).reshape(2, -1)
    edges = pd.DataFrame({"source": sources, "target": targets, "weight": np.ravel(counts), "w": np.ravel(values)})
    return me.read(edges, self_loops=True)


def limits(fit):
    return solution_of(fit).fitted.face.directions


def test_an_empty_pair_whose_coefficient_is_lost_in_the_sum_is_not_forced_to_hold_events():
    network = with_data([[2, 3], [1, 0]], [[1, 1], [1, 1e-17]])
    fit = me.Model("x = occupied * w").fit(network)
    assert not limits(fit)
    assert fit.pairs(absent=True)["p_occupied"].min() < 0.99


def test_an_observed_sum_that_cancels_to_rounding_is_at_its_limit_and_never_beyond():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        network = with_data(rng.integers(1, 5, (9, 9)), rng.random((9, 9)))
        fit = me.Model("x = (t == 0) * w per source").fit(network)
        assert set(fit.pairs()["p_occupied"]) == {1}


def test_a_given_target_that_whole_events_keep_from_its_bound_is_not_at_it(monkeypatch):
    network = with_data([[1, 1], [1, 0]], [[1e14, 1], [1, 1]])
    model, targets = me.Model("x = occupied * w"), {"x": 1e14 + 2, "total": 9}
    with pytest.raises(me.ConvergenceError, match="floats cannot resolve"):
        model.fit(network, targets=targets)
    # That refusal comes after the search for limits, which must have taken none.
    monkeypatch.setattr(solve, "settled", lambda dual, here, *rest: here)
    assert not limits(model.fit(network, targets=targets))


@pytest.mark.parametrize("difference", [1e-10, 1e-12])
def test_costs_that_differ_in_a_late_digit_are_no_tie(difference):
    # All events are on pairs of the least cost but for one, so no transport plan's limit holds.
    counts = np.array([[5, 1, 0], [0, 4, 0], [0, 0, 3]])
    costs = np.array([[0.25, 0.25 + difference, 1], [0.25, 0.25, 1], [1, 1, 0.25]])
    assert not limits(me.Model("x = t * w").fit(with_data(counts, costs)))
    costs[0, 1] = 0.25
    assert me.Model("x = t * w").fit(with_data(counts, costs)).matrix().iloc[0, 2] == 0


def test_coefficients_of_a_wide_span_give_no_false_proof():
    network = with_data([[1, 1], [1, 1]], [[-1e9, 1e-6], [-1, -1]])
    fitted = solution_of(me.Model("x = t * w").fit(network)).fitted

    def check(x):  # a million events make x at most 1
        targets = replace(fitted.targets, values=np.array([1e6, x]))
        refuse_if_broken(Face(fitted.layout), np.array([0.0, 1.0]), targets, 1e-8)

    check(0.5)
    with pytest.raises(me.InfeasibleError, match=r"x <= 1e-06 \* total"):
        check(1.5)


def test_a_multiplier_held_at_infinity_is_checked_on_every_pair():
    ring = pd.DataFrame({"source": np.arange(400), "target": (np.arange(400) + 1) % 400, "weight": 1})
    model = me.Model("x = t * (source == '17') * (target == '203')")
    with pytest.raises(me.InputError, match="without end on the pair 17 -> 203"):
        model.fit(ring, hold={"x": np.inf})


def test_infinite_multipliers_that_pull_against_each_other_are_refused():
    model = me.Model("a = occupied * (source == '0')", "b = occupied * (target == '1')")
    with pytest.raises(me.InputError, match=r"b pulls against .* 0 -> 1"):
        model.fit(np.full((3, 3), 2) - 2 * np.eye(3, dtype=int), hold={"a": np.inf, "b": -np.inf})


def test_a_held_limit_does_not_fill_forbidden_pairs():
    model = me.Model("edges", "out_strength", forbid="w > 0")
    fit = model.fit(with_data([[2, 0, 0], [2, 1, 2], [1, 3, 1]], [[0, 1, 1], [0] * 3, [0] * 3]), hold={"edges": np.inf})
    assert fit.matrix().iloc[0].tolist() == pytest.approx([2, 0, 0])


def test_targets_are_refused_if_a_limit_of_several_nodes_leaves_them_out_of_reach():
    # The strengths are a star's, which leaves no events for an edge between the leaves.
    model = me.Model("strength", "x = occupied * (source != '0') * (target != '0')")
    star = np.array([[0, 3, 4, 2], [5, 0, 0, 0], [1, 0, 0, 0], [2, 0, 0, 0]])
    with pytest.raises(me.InfeasibleError):
        model.fit(star, targets={"x": 0.5})


def test_an_error_counts_every_constraint_that_it_speaks_of():
    degrees = np.repeat([0, 1], [70, 30])
    targets = {"out_degree": degrees, "out_strength": np.full(100, 2)}
    with pytest.raises(me.InfeasibleError, match=r"and 67 more\).*The same goes for .* and 65 more\."):
        me.Model("out_degree", "out_strength").fit(targets=targets)


def test_the_two_sides_of_a_broken_inequality_read_differently():
    with pytest.raises(me.InfeasibleError, match=r"20.0000000001 <= 20\."):
        me.Model("edges").fit(town().network(), targets={"total": 20, "edges": 20.0000000001})


@pytest.fixture
def stopped(monkeypatch):
    """The error of a fit of targets in reach that is given one step."""
    monkeypatch.setattr(newton, "MAX_STEPS", 1)

    def message(given=True):
        place = town()
        with pytest.raises(me.ConvergenceError) as caught:
            me.Model("strength", "edges").fit(place.network(), targets={"edges": 30} if given else None)
        return str(caught.value)

    return message


def test_a_program_that_finds_nothing_says_so(stopped):
    assert "found no inequality that the targets break" in stopped()


def test_a_program_that_runs_out_of_time_is_not_taken_for_one_that_found_nothing(stopped, monkeypatch):
    monkeypatch.setattr(linear_program, "SECONDS", 0.0)
    assert "is not known: the linear program that looks for a proof ran out of time" in stopped()
    assert "may be at a limit: the linear program that looks for a limit ran out of time" in stopped(given=False)


@pytest.mark.parametrize(("status", "text"), [(4, "Numerical difficulties."), (2, "(HiGHS Status 2: Model error)")])
def test_a_program_that_fails_is_not_either(stopped, monkeypatch, status, text):
    monkeypatch.setattr(
        scipy.optimize, "linprog", lambda **_: scipy.optimize.OptimizeResult(status=status, message=text)
    )
    assert "is not known: the linear program that looks for a proof failed" in stopped()


def test_a_network_too_large_for_a_program_is_not_either(stopped, monkeypatch):
    monkeypatch.setattr(diagnosis, "PROGRAM_CELLS", 10)
    assert "is not known: a linear program takes up to 10 pairs" in stopped()
