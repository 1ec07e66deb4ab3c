"""Where a pair's sum converges: on the page, in the theory's values, and in a fit."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import multiedge as me
from multiedge_derive.laws.domain import domain_of
from multiedge_derive.laws.law import field_limit, law_of
from multiedge_derive.laws.pair import temperature
from multiedge_derive.system import System

EXCESS, SPREAD = "c = max(t - 2, 0)", "c = log(factorial(t))"


def theory_of(declaration, law):
    theory = me.Model(declaration, law=law).derive()
    return theory, theory.multipliers["total"], theory.multipliers["c"]


@pytest.mark.parametrize(
    ("base", "limit"),
    [
        ("1 / factorial(t)", sp.oo),
        ("exp(-t**2)", sp.oo),
        ("binomial(2*t, t)", -sp.log(4)),
        ("(1 + t)**t / factorial(t)", -1),
        ("exp(-sqrt(t))", 0),
        ("2 + (-1)**t", 0),
        ("1 / factorial(t) + 1e-11", 0),
        ("exp(-t) + exp(t/1000 - 500)", -sp.Rational(1, 1000)),
    ],
)
def test_the_radius_of_a_base_follows_from_its_far_terms(base, limit):
    assert float(field_limit(law_of(f"a = {base}"))) == pytest.approx(float(limit))


@pytest.mark.parametrize(
    ("declarations", "law", "reason"),
    [
        ([], "a = factorial(t)", "grows too fast"),
        ([], "a = exp(t**2 / 1e9 - t)", "grows too fast"),
        ([], "a = exp(t * (-1)**t)", "cannot prove how fast"),
        (["c = 2**t"], "multi-edge", "cannot be summed"),
        (["c = t * (-1)**t"], "weighted", "cannot prove how fast"),
    ],
)
def test_growth_that_is_too_fast_or_not_proved_is_refused(declarations, law, reason):
    with pytest.raises(me.DeclarationError, match=reason):
        me.Model(*declarations, law=law)


@pytest.mark.parametrize(
    ("declaration", "law", "printed"),
    [
        (EXCESS, "weighted", "bᵢⱼ μᵢⱼ < 1"),
        ("c = t**2 / (1 + t)", "weighted:3", "bᵢⱼ μᵢⱼ < 1"),
        ("c = min(t, 4)", "weighted", "μᵢⱼ < 1"),
        (SPREAD, "multi-edge", "ln bᵢⱼ < 1"),
        (SPREAD, "a = 1 / factorial(t)**2", "ln bᵢⱼ < 2"),
        (EXCESS, "multi-edge", None),
        (SPREAD, "layers:5", None),
    ],
)
def test_the_page_prints_the_domain(declaration, law, printed):
    theory, _, _ = theory_of(declaration, law)
    lines = [line for line in theory.render().splitlines() if "where the sum converges" in line]
    assert [line.partition("where")[0].strip() for line in lines] == ([printed] if printed else [])


@pytest.mark.parametrize(
    ("statistic", "law", "inside", "outside"),
    [
        ("t**2", "multi-edge", [(50, 0), (50, -1e-9)], [(-50, 1e-9)]),
        ("t**1.01", "multi-edge", [(50, 0)], [(-50, 1e-9)]),
        ("t * (t - 1)", "weighted", [(50, -1e-9), (-0.1, 0)], [(0, 0), (-50, 1e-9)]),
        ("log(factorial(t))", "weighted", [(50, -1e-9), (-0.1, 0)], [(0, 0), (-50, 1e-9)]),
        ("log(factorial(t))", "multi-edge", [(50, 0.99), (-0.1, 1)], [(0, 1), (-50, 1.01)]),
        ("log(1 + t)", "weighted", [(-1e-9, 50), (0, -1.01)], [(0, -1), (1e-9, -50)]),
        ("log(1 + t)", "weighted:0.5", [(0, -0.51)], [(0, -0.5)]),
        ("sqrt(t)", "weighted", [(0, -1e-9)], [(0, 0)]),
        ("t % 2", "a = 1 / t**2 on 1..", [(0, 50)], [(1e-9, -50)]),
        ("t % 2", "a = 1 / t on 1..", [(-1e-9, 50)], [(0, -50)]),
        ("log(1 + t)", "a = t**t / factorial(t)", [(-1, -0.51)], [(-1, -0.5), (-0.99, -50)]),
    ],
)
def test_which_edges_belong_to_the_domain(statistic, law, inside, outside):
    domain = domain_of(System.of([f"c = {statistic}"], law).pair)
    holds = [bool(domain.holds(list(map(sp.Rational, fields)))) for fields in inside + outside]
    assert holds == [True] * len(inside) + [False] * len(outside)


def test_the_limit_of_the_field_moves_with_the_other_multipliers():
    theory, total, excess = theory_of(EXCESS, "weighted")
    assert (theory.field_limit, theory.domain) == (-excess, total + excess < 0)
    theory, total, spread = theory_of(SPREAD, "multi-edge")
    assert theory.domain == (spread < 1) | (sp.Eq(spread, 1) & (total < 0))  # at 1 the sum is geometric
    assert [theory.field_limit.subs(spread, value) for value in (0.9, 1.1)] == [sp.oo, -sp.oo]


@pytest.mark.parametrize("name", ["mean", "variance", "p_occupied", "probability"])
@pytest.mark.parametrize(
    ("declaration", "law", "at"),
    [(EXCESS, "weighted", (sp.log(0.5), sp.log(4))), (SPREAD, "multi-edge", (-30, 1.1))],
)
def test_the_theory_gives_no_number_where_the_sum_diverges(name, declaration, law, at):
    theory, total, other = theory_of(declaration, law)
    with pytest.raises(me.VerificationError, match="diverges"):
        getattr(theory, name).subs({total: at[0], other: at[1], me.t: 1}).evalf()


def test_the_theory_has_values_beyond_the_radius_of_the_law_alone():
    theory, total, excess = theory_of(EXCESS, "weighted")
    counts = np.arange(200)
    weights = 2.0**counts * 0.25 ** np.maximum(counts - 2, 0)
    mean = theory.mean.subs({total: sp.log(2), excess: -sp.log(4)}).evalf()
    assert float(mean) == pytest.approx(counts @ weights / weights.sum(), rel=1e-12)


def test_the_barrier_of_tempering_stands_at_the_edge_of_the_domain():
    """t**2 / (1 + t) is t - t / (1 + t), so the two tempered laws are one."""
    curved, bounded = (System.of([f"c = {formula}"], "weighted").pair for formula in ("t**2 / (1 + t)", "t / (1 + t)"))

    def log_z(pair, *fields):
        return pair.log_z(tempered=True).subs({temperature: 2, **dict(zip(pair.fields, fields, strict=True))}).evalf()

    assert float(log_z(curved, 2, -3)) == pytest.approx(float(log_z(bounded, -1, 3)), rel=1e-12)


def network_of(counts):
    rows = [(f"n{a}", f"n{b}", count) for (a, b), count in np.ndenumerate(counts) if count]
    return me.read(pd.DataFrame(rows, columns=["source", "target", "weight"]), kind="directed", self_loops=True)


RNG = np.random.default_rng(1)
COUNTS = {
    "light": RNG.poisson(3, (12, 12)),
    "wide": RNG.negative_binomial(2, 0.3, (12, 12)),
    "heavy": (2 * RNG.pareto(1.5, (12, 12))).astype(int),
}


@pytest.mark.parametrize(
    ("declaration", "law", "shape"),
    [
        (EXCESS, "weighted", "light"),
        (EXCESS, "weighted", "heavy"),
        ("c = min(t, 3)", "weighted:3", "heavy"),
        ("c = t**2 / (1 + t)", "weighted", "light"),
        ("c = t**2 / (1 + t)", "weighted", "heavy"),
        (SPREAD, "multi-edge", "light"),
        (SPREAD, "multi-edge", "wide"),
    ],
)
def test_a_fit_lies_in_the_domain_and_meets_its_total_there(declaration, law, shape):
    fit = me.Model(declaration, law=law).fit(network_of(COUNTS[shape]))
    theory, total, other = theory_of(declaration, law)
    at = {total: fit.multipliers["total"], other: fit.multipliers["c"]}
    assert theory.domain.subs(at)
    assert float(theory.mean.subs(at)) == pytest.approx(COUNTS[shape].mean(), rel=1e-7)


def test_a_fit_does_not_leave_the_domain_for_targets_that_need_it():
    """No law of this family is wider than the geometric one, which lies on the edge."""
    with pytest.raises(me.InfeasibleError, match="on the edge"):
        me.Model(SPREAD).fit(network_of(COUNTS["heavy"]))


@pytest.mark.parametrize("held", [1.001, 1.5])
def test_a_multiplier_held_beyond_the_domain_is_refused(held):
    with pytest.raises(me.ConvergenceError, match="diverges"):
        me.Model(SPREAD).fit(network_of(COUNTS["light"]), hold={"c": held})
