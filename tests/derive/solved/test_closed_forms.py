"""Closed forms against the solver, and the Lambert rate against mpmath."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from theory_cases import network, nodes_only

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.solver.closed_form import closed_form
from multiedge_numeric.solver.solve import restore

BINS = "bins = t per bin(distance, 1, 2, 50)"


def residual(fit):
    fitted = solution_of(fit).fitted
    multipliers = closed_form(fitted.layout, fitted.targets)
    assert np.isfinite(multipliers).all()
    return restore(fitted.layout, fitted.targets, fitted.face, multipliers, solution_of(fit).resources).residuals.max()


@pytest.mark.parametrize(
    ("declarations", "options", "shape"),
    [
        ([], {}, {}),
        (["edges"], {}, {"kind": "undirected", "self_loops": True}),
        (["edges"], {}, {"scale": 2000}),
        (["edges"], {}, {"most": 1}),
        (["edges"], {"law": "binary"}, {"most": 1}),
        (["edges"], {"law": "twice = 2**t / factorial(t)"}, {}),
        (["edges", "repeat = (t >= 2)"], {"law": "weighted"}, {}),
        ([BINS], {"prior": "source.mass", "forbid": "distance > 50"}, {}),
        ([BINS], {"law": "layers:12"}, {"kind": "undirected"}),
        ([BINS], {"law": "layers:2"}, {"most": 2, "scale": 50}),
        ([BINS, "links = occupied per bin(distance, 1, 2, 50)"], {}, {}),
        (["mix = t per (source.side, target.side)"], {"law": "weighted:3"}, {"kind": "undirected", "size": 15}),
        (["out_strength", "out_degree"], {}, {"size": 20, "scale": 0.1}),
        (["out_strength", "out_degree"], {"law": "weighted"}, {"size": 20, "scale": 0.1}),
        (["in_degree"], {}, {}),
        (["strength"], {}, {"self_loops": True, "size": 20, "scale": 0.1}),
        (["strength"], {}, {"kind": "bipartite"}),
        (["sides = t per node.side"], {}, {"self_loops": True, "size": 7}),
        (["mine = t per source", "yours = t per target"], {}, {"self_loops": True}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not identified")
def test_the_closed_form_meets_the_targets(declarations, options, shape):
    fit = me.Model(*declarations, **options).fit(network(**shape))
    assert residual(fit) < 1e-11
    assert solution_of(fit).steps == 0


def test_known_pairs_are_left_out_of_the_closed_form():
    assert residual(me.Model("edges").fit(network(), known_pairs=[("n0", "n1")])) < 1e-12


@pytest.mark.parametrize(
    ("declarations", "options"),
    [(["strength"], {}), (["cost"], {}), (["degree"], {}), (["edges"], {"hold": {"edges": 0.5}})],
)
def test_there_is_no_closed_form_where_the_structure_has_none(declarations, options):
    fitted = solution_of(me.Model(*declarations).fit(network(), **options)).fitted
    assert closed_form(fitted.layout, fitted.targets) is None


def test_symbolic_solutions():
    theory = me.Model("strength").derive(self_loops=True)
    target = theory.targets
    assert theory.closed_form.mean == target["out_strength"] * target["in_strength"] / target["total"]
    assert me.Model("strength").derive().closed_form is None
    theory = me.Model("edges").derive()
    solved, (size,) = theory.closed_form, theory.closed_form.definitions
    events, edges = theory.targets.values()
    assert (solved.mean, solved.p_occupied) == (events / size, edges / size)
    assert solved.rate == events / edges + sp.LambertW(-events / edges * sp.exp(-events / edges))
    values = {theory.multipliers[name]: value for name, value in solved.multipliers.items()}
    assert float(theory.mean.subs(values).subs({events: 50, edges: 12, size: 20})) == pytest.approx(2.5, rel=1e-14)


def test_degrees_leave_the_rate_solvable():
    model, net = me.Model("degree"), network(kind="undirected", scale=0.8)
    theory, pairs = model.derive(kind="undirected"), model.fit(net).pairs()
    degrees = pd.concat([pairs["source"], pairs["target"]]).value_counts().tolist()
    values = {theory.targets["degree"].base[n + 1]: k for n, k in enumerate(degrees)}
    rate = theory.closed_form.rate.subs(theory.sizes[0], len(degrees)).doit()
    rate = float(rate.subs(values).subs(theory.targets["total"], net.n_events))
    assert list(theory.closed_form.multipliers) == ["total"]
    assert (pairs["expected"] / pairs["p_occupied"]).tolist() == pytest.approx([rate / -np.expm1(-rate)] * len(pairs))


def test_a_rate_close_to_zero_keeps_its_digits():
    fit = me.Model("edges").fit(nodes_only(20_000), targets={"total": 10**8 + 1, "edges": 10**8})
    assert residual(fit) < 1e-14


def true_rate(mean):
    with mp.workdps(80):
        mean = mp.mpf(mean)
        return mp.findroot(lambda r: r / -mp.expm1(-r) - mean, min(2 * (mean - 1), mean))


def test_the_float_rate_is_good_to_1e_14():
    means = np.concatenate([1 + np.geomspace(2.3e-16, 1e6, 300), np.linspace(1.01, 3, 200)])
    rates = me.truncated_poisson_rate(means)
    assert max(abs(rate / true_rate(mean) - 1) for rate, mean in zip(rates, means, strict=True)) < 1e-14


def test_the_rate_keeps_shapes_and_takes_exact_input():
    assert me.truncated_poisson_rate(1) == me.truncated_poisson_rate("1", digits=30) == 0
    assert isinstance(me.truncated_poisson_rate(2), float)
    assert me.truncated_poisson_rate([[1, 2], [3, 4]]).shape == (2, 2)
    assert me.truncated_poisson_rate("1.000000000001") == pytest.approx(1.9999999999993333e-12, rel=1e-15, abs=0)
    assert me.truncated_poisson_rate([Fraction(3, 2), "3/2"], 40).tolist() == [me.truncated_poisson_rate(1.5, 40)] * 2


@pytest.mark.parametrize("excess", [Fraction(1, 10**200), Fraction(1, 10**9), Fraction(1, 3), Fraction(10**6)])
def test_every_digit_is_right(excess):
    rate = me.truncated_poisson_rate(1 + excess, digits=300)
    with mp.workdps(900):
        assert abs((rate / -mp.expm1(-rate) - 1) * excess.denominator / excess.numerator - 1) < mp.mpf(10) ** -300


@pytest.mark.parametrize("mean", [0.999, -1, np.nan, np.inf, "two", "1/0", "1e999999999", None, [2, 0.5], 2j])
@pytest.mark.parametrize("digits", [None, 20])
def test_a_mean_that_no_pair_has_is_refused(mean, digits):
    with pytest.raises(me.InputError, match="1 or more"):
        me.truncated_poisson_rate(mean, digits)
