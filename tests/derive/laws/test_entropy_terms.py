"""The terms of the entropy, against the derived partition function."""

import pytest
import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws import entropy
from multiedge_derive.laws.law import generating_function, law_of, rate
from multiedge_derive.laws.pair import pair_law

POISSON = generating_function(law_of("multi-edge"))


def coefficient(function, power):
    return function.diff(rate, power).subs(rate, 0) / sp.factorial(power)


def same(value, expected):
    return float(value) == pytest.approx(float(expected), rel=1e-13)


@pytest.mark.parametrize("law", ["multi-edge", "weighted", "layers:3"])
@pytest.mark.parametrize("x", [sp.Rational(1, 1000), sp.Rational(2, 3)])
def test_the_binary_entropy_is_that_of_the_first_term_against_the_rest(law, x):
    whole = generating_function(law_of(law))
    empty = whole.subs(rate, 0) / whole.subs(rate, x)
    pair = pair_law(law_of(law), (t,))
    log_p_empty = pair.log_p_empty().subs(pair.fields[0], sp.log(x)).evalf(30)
    assert same(entropy.binary_entropy(log_p_empty), -empty * sp.log(empty) - (1 - empty) * sp.log(1 - empty))


@pytest.mark.parametrize("log_p_empty", [sp.S.Zero, sp.Integer(-800)])
def test_a_certain_pair_has_no_binary_entropy(log_p_empty):
    assert entropy.binary_entropy(log_p_empty) == 0


@pytest.mark.parametrize("events", [2, 7])
def test_the_labellings_and_the_chance_of_the_exact_total_are_coefficients(events):
    at = {entropy.total: events}
    weight = coefficient(POISSON, events)
    assert same(entropy.log_labellings().subs(at), -sp.log(weight))
    assert same(entropy.log_p_exact_total().subs(at), sp.log(weight * events**events / POISSON.subs(rate, events)))


@pytest.mark.parametrize("events", [2, 7])
def test_a_canonical_pair_is_empty_when_the_others_hold_the_total(events):
    mean = sp.Rational(3, 4)
    own = POISSON.subs(rate, mean * rate)
    others = POISSON.subs(rate, (events - mean) * rate)
    empty = own.subs(rate, 0) * coefficient(others, events) / coefficient(own * others, events)
    assert same(entropy.canonical_log_p_empty(mean).subs(entropy.total, events), sp.log(empty))
