"""Positivity and finiteness are proved on the whole support, or the declaration is refused."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from theory_cases import network

import multiedge as me
from multiedge_derive.functions.ranges import first_flaw, range_of
from multiedge_derive.language.parser import parse

t = me.t


@pytest.mark.parametrize(
    ("base", "at"),
    [
        ("(t - 20.5)**2 - 1", 20),
        ("(t - 50)**2", 50),
        ("1000000 - t", 10**6),
        ("1 / (t - 40)**2", 40),
        ("1 + (-1)**t", 1),
        ("exp(t) - t**5 + 1000", 5),
        ("1 / gamma(30.5 - t)", 31),
        ("binomial(30, t)", 31),
        ("20 - log(1 + t)", 485165195),
        ("1 - exp(t / 100 - 70)", 7000),
    ],
)
def test_a_base_that_fails_far_out_is_refused_with_the_count(base, at):
    with pytest.raises(me.DeclarationError, match=f"at t = {at}. It must be positive"):
        me.Law("a", base)


def test_a_base_that_fails_beyond_any_count_that_is_tried_is_not_trusted():
    with pytest.raises(me.DeclarationError, match="cannot prove that its base is positive"):
        me.Law("a", "100 - log(1 + t)")


@pytest.mark.parametrize(
    "base", ["t**2 - 100*t + 2501", "2 + (-1)**t", "log(t + 2) - log(t + 1)", "2**t - t", "100 - t on 0..99"]
)
def test_a_positive_base_is_accepted_though_its_terms_differ_in_sign(base):
    law = me.Model(law=f"a = {base}").law
    assert all(law.base.subs(t, count) > 0 for count in (0, 1, 50, 99))


@pytest.mark.parametrize(
    ("statistic", "at"),
    [("1 / (t - 40)", 40), ("log(abs(t - 40))", 40), ("sqrt(100 - t)", 101), ("log(1000 - t)", 1000), ("log(t)", 0)],
)
def test_a_statistic_that_fails_far_out_is_refused_with_the_count(statistic, at):
    with pytest.raises(me.DeclarationError, match=f"no finite value at t = {at}\\."):
        me.Model(f"c = {statistic}")


@pytest.mark.parametrize(
    ("declarations", "law"),
    [
        (["c = 1 / gamma(t)"], "layers:20"),
        (["c = binomial(-2, t)"], "layers:20"),
        ([], "a = binomial(-3, t)**2 on 0..20"),
        ([], "a = 1 + 1 / factorial(10 - t) on 0..20"),
    ],
)
def test_a_value_at_a_pole_of_gamma_is_refused(declarations, law):
    with pytest.raises(me.DeclarationError, match="pole of the gamma function"):
        me.Model(*declarations, law=law)


def test_zero_to_the_power_zero_is_one_in_a_base():
    weights = [1, 1, 2, 4.5]  # t**t / t!
    fit = me.Model(law="a = t**t / factorial(t) on 0..3").fit([[0, 1], [2, 0]])
    terms = [weight * math.exp(fit.multipliers["total"] * count) for count, weight in enumerate(weights)]
    assert fit.log_likelihood == pytest.approx(math.log(terms[1] * terms[2] / sum(terms) ** 2))
    assert me.Law("a", "t**t / factorial(t)", (1, None)).base.subs(t, 2) == 2


@pytest.mark.parametrize("base", ["binomial(0.5, t)**2", "1 / gamma(t - 2.5)**2", "(t - 2.5)**2", "1 + binomial(t, 3)"])
def test_a_base_with_negative_or_vanishing_parts_has_its_declared_weights(base):
    fit = me.Model(law=f"a = {base} on 0..20").fit(network(4, most=20))
    counts = np.arange(21)
    weights = np.array([float(parse(base).subs(t, count)) for count in counts])
    weights *= np.exp(fit.multipliers["total"] * counts)
    assert fit.matrix().iloc[0, 1] == pytest.approx(counts @ weights / weights.sum(), rel=1e-9)


PARTS = ["1", "t", "t**2", "sqrt(t)", "log(1 + t)", "1 / (1 + t)", "exp(-t)", "2**t", "(-1)**t", "1 / factorial(t)"]
SUMS = st.lists(st.tuples(st.integers(-30, 30), st.sampled_from(PARTS)), min_size=2, max_size=3).map(
    lambda terms: parse(" + ".join(f"{number} * {part}" for number, part in terms))
)


@given(SUMS, st.integers(0, 30), st.integers(0, 8))
def test_an_enclosure_holds_every_value(formula, low, width):
    found = range_of(formula, low, low + width)
    for count in range(low, low + width + 1):
        value = formula.subs(t, count)
        assert float(found.values.a) <= float(value) <= float(found.values.b)
        assert found.sign in (0, sp.sign(value))


@settings(max_examples=30)
@given(SUMS)
def test_a_verdict_on_positivity_agrees_with_the_values(formula):
    flaw = first_flaw(formula, 0, None, positive=True)
    tried = [*range(60), 200, 1001]
    assert all(formula.subs(t, count) > 0 for count in tried if flaw is None or count < flaw.at)
    if flaw is not None and flaw.value is not None:
        assert formula.evalf(subs={t: flaw.at}, chop=True) <= 0
