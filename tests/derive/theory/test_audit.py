"""The audit of a page passes what is right, and catches a formula or a domain that is not."""

from dataclasses import replace

import pytest
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.laws.domain import domain_of
from multiedge_derive.solved import saddle
from multiedge_derive.solved.sums.forms import power_sum
from multiedge_derive.system import System
from multiedge_derive.theory import sections
from multiedge_derive.theory.audit import audit_page
from multiedge_derive.theory.derivation import Derivation
from multiedge_derive.theory.ensembles import GrandCanonical
from multiedge_derive.theory.page import Page

LAWS = ["multi-edge", "weighted", "weighted:3", "layers:12", "layers:10000", "binary", "a = 1 / factorial(t)**2"]
EXCESS, SPREAD = ["c = max(t - 2, 0)"], ["c = log(factorial(t))"]
CATALOGUE = [
    *((declarations, law) for law in LAWS for declarations in ([], ["strength", "degree", "cost"])),
    (["edges"], "multi-edge"),
    (["edges", "c = t == 1"], "weighted"),
    ([], "a = 1 / factorial(t) on 1.."),
    (EXCESS, "weighted"),
    (SPREAD, "multi-edge"),
    (["c = log(1 + t)"], "weighted"),
    (["c = t**2"], "layers:1000"),
    (["c = t**2"], "a = exp(-t**2)"),
    (["c = t >= 5", "d = min(t, 10)", "edges"], "multi-edge"),
    ([], "a = binomial(t - 0.7, t)"),
    ([], "a = 1 / t on 1.."),
    ([], "a = 1 / factorial(t) on 2..7"),
    ([], "a = 1 / factorial(t) on 900.."),
    (["edges", "c = t**2"], "multi-edge"),
    (["c = t % 2"], "multi-edge"),
    (["edges"], "a = 1 on 0..30"),
    ([], "a = t**(t - 1) / factorial(t) on 1.."),
    (["edges"], "a = 1 / ((t + 1) * (t + 2) * (t + 3))"),
]
A_LITTLE_MORE = 1 + sp.Rational(1, 10**8)


def audited(declarations, law, ensemble="grand-canonical", fields=()):
    system = System.of(declarations, law)
    others = [-0.1] * (len(system.pair.fields) - 1)
    return audit_page(system, "directed", ensemble, False, [[field, *others] for field in fields])


@pytest.mark.parametrize(("declarations", "law"), CATALOGUE)
def test_the_pages_of_the_catalogue_agree_with_summation(declarations, law):
    audit = audited(declarations, law, fields=(-20, -0.5, 3))
    assert audit.worst_error < 1e-13
    assert audit.formulas >= 5  # z, the mean, the variance, the chance of an event and P(t)


def test_the_canonical_page_agrees_with_a_list_of_where_events_fall():
    assert audited(["strength"], "multi-edge", "canonical", fields=(-30, 3, 25)).worst_error < 1e-13


def test_points_of_which_the_page_says_nothing_are_passed_over():
    assert audited([], "weighted", fields=(float("-inf"), float("nan"), 1)) == audited([], "weighted")


@pytest.mark.parametrize(
    ("declarations", "law", "ensemble"),
    [
        (["edges"], "multi-edge", "grand-canonical"),
        (["c = log(1 + t)"], "layers:12", "grand-canonical"),
        (["strength"], "multi-edge", "canonical"),
    ],
)
def test_each_side_of_each_formula_of_a_pair_is_checked(declarations, law, ensemble, monkeypatch):
    page = Page(Derivation(System.of(declarations, law), ensemble=ensemble))
    *first, moments = sections.pair_sections(page)
    (partition,) = first
    sums = [equation for equation in partition.equations if equation.sides[0] == sections.Z_PAIR]
    assert len(moments.equations) >= 4
    for equation in (*sums, *moments.equations):
        name, *sides = equation.sides
        for side in set(sides) - {sections.HAS_EVENT}:
            wrong = replace(moments, equations=(replace(equation, sides=(name, side * A_LITTLE_MORE)),))
            monkeypatch.setattr(sections, "pair_sections", lambda _, wrong=wrong: [wrong])
            with pytest.raises(VerificationError, match="differs from direct summation"):
                audited(declarations, law, ensemble)


def test_a_wrong_probability_is_caught(monkeypatch):
    true = GrandCanonical.probability.func
    monkeypatch.setattr(GrandCanonical, "probability", property(lambda self: true(self) * A_LITTLE_MORE))
    with pytest.raises(VerificationError, match=r"P\(t\)"):
        audited(["edges"], "weighted")


def test_a_wrong_sum_of_the_law_alone_is_caught(monkeypatch):
    monkeypatch.setattr(sections, "power_sum", lambda *run: power_sum(*run) * A_LITTLE_MORE)
    with pytest.raises(VerificationError, match="the law alone"):
        audited(["c = sqrt(t)"], "weighted")


@pytest.mark.parametrize("part", ["mean", "rate", "fields"])
@pytest.mark.parametrize("law", ["multi-edge", "weighted"])
def test_a_wrong_closed_form_is_caught(law, part, monkeypatch):
    alike = saddle.solve_alike(System.of(["edges"], law).pair)
    (field,) = alike.fields
    wrong = {"mean": alike.mean * A_LITTLE_MORE, "rate": alike.rate * A_LITTLE_MORE, "fields": (field * A_LITTLE_MORE,)}
    monkeypatch.setattr(saddle, "solve_alike", lambda _: replace(alike, **{part: wrong[part]}))
    with pytest.raises(VerificationError, match="the closed form"):
        audited(["edges"], law)


CORRUPTIONS = {
    "left out": lambda domain: None,
    "too wide": lambda domain: replace(domain, bound=domain.bound + sp.Rational(1, 4)),
    "too narrow": lambda domain: replace(domain, bound=domain.bound - sp.Rational(1, 4)),
    "of t alone": lambda domain: replace(domain, slopes=(sp.S.One, sp.S.Zero)),
    "too steep": lambda domain: replace(domain, slopes=(domain.slopes[0], 2 * domain.slopes[1])),
}


@pytest.mark.parametrize("corruption", CORRUPTIONS)
@pytest.mark.parametrize(("declarations", "law"), [(EXCESS, "weighted"), (SPREAD, "multi-edge")])
def test_a_wrong_domain_is_caught(declarations, law, corruption, monkeypatch):
    monkeypatch.setattr(sections, "domain_of", lambda pair: CORRUPTIONS[corruption](domain_of(pair)))
    with pytest.raises(VerificationError, match="domain of convergence is wrong"):
        audited(declarations, law)


@pytest.mark.parametrize("shift", [sp.Rational(1, 4), -sp.Rational(1, 4)])
def test_a_wrong_edge_of_the_domain_is_caught(shift, monkeypatch):
    true = domain_of(System.of(["c = log(1 + t)"], "weighted").pair)
    (edge,) = true.edges
    monkeypatch.setattr(
        sections, "domain_of", lambda _: replace(true, edges=(replace(edge, bound=edge.bound + shift),))
    )
    with pytest.raises(VerificationError, match="domain of convergence is wrong"):
        audited(["c = log(1 + t)"], "weighted")


def test_the_page_of_a_statistic_that_outgrows_the_law_agrees_with_summation():
    assert audited(SPREAD, "weighted", fields=(-20, -0.5, 0.2)).worst_error < 1e-13


def test_a_finite_geometric_sum_is_checked_beside_the_rate_at_which_it_is_0_over_0():
    assert audited([], "a = 1 on 0..30", fields=(0,)).worst_error < 1e-13


@pytest.mark.parametrize("law", ["layers:5", "multi-edge"])
def test_a_domain_for_a_sum_that_always_converges_is_caught(law, monkeypatch):
    monkeypatch.setattr(sections, "domain_of", lambda _: domain_of(System.of([], "weighted").pair))
    with pytest.raises(VerificationError, match="domain of convergence"):
        audited([], law)
