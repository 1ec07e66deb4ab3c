"""Closed forms of a law's sum: found whatever the spelling, right by another summation, and withheld if wrong."""

import mpmath as mp
import pytest
import sympy as sp
from sympy import Rational, binomial, factorial, gamma

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import rate
from multiedge_derive.solved.sums import forms
from multiedge_derive.solved.sums.by_hand import TruncatedExp
from multiedge_derive.solved.sums.confirm import is_confirmed
from multiedge_derive.solved.sums.forms import power_sum
from multiedge_derive.solved.sums.names import family_name

a, b, s = sp.symbols("a b s", positive=True)
n = sp.Symbol("n", integer=True, positive=True)
ONE = sp.S.One
VALUES = {a: Rational(9, 4), b: Rational(2, 5), s: Rational(8, 3), n: 6}  # none is among those that confirm a form

# The weight, its counts, a function of its form (or None if it has none), and its law.
LAWS = [
    (t**-s, 1, None, sp.polylog, "zeta"),
    (sp.exp(-3 * sp.log(t)) / 2**t, 1, None, sp.polylog, "zeta (s = 3)"),
    (b ** sp.log(1 + t), 0, None, sp.polylog, "shifted zeta"),
    ((2 * t + 1) ** -2, 0, None, sp.lerchphi, "Hurwitz zeta (s = 2, q = 1/2)"),
    (factorial(t - 1) / factorial(t), 1, None, sp.log, "logarithmic"),
    (t ** (t - 1) / factorial(t), 1, None, sp.LambertW, "Borel"),
    (t ** (t - 2) / gamma(t), 1, None, sp.LambertW, "Borel"),
    (t ** (t - 4) / factorial(t - 3), 3, None, sp.LambertW, "Borel-Tanner (k = 3)"),
    ((a + b * t) ** (t - 1) / factorial(t), 0, None, sp.LambertW, "generalised Poisson"),
    (gamma(t) / gamma(t + a + 1), 1, None, sp.hyper, "Yule-Simon"),
    (1 / (t**3 + 3 * t**2 + 2 * t), 1, None, sp.hyper, "Yule-Simon (rho = 2)"),
    (binomial(n, t) * gamma(t + a) * gamma(n - t + b), 0, n, sp.hyper, "beta-binomial"),
    ((t + 1) * (11 - t), 0, 10, sp.hyper, "beta-binomial (n = 10, alpha = 2, beta = 2)"),
    (ONE, 0, n, None, "truncated geometric"),
    (3**t, 2, 40, None, "truncated geometric"),
    (b ** sp.Mod(t, 2) / factorial(t), 0, None, sp.cosh, None),
    ((2 + (-1) ** t) / factorial(t), 0, None, sp.sinh, None),
    (1 / factorial(t), n, None, TruncatedExp, "truncated Poisson"),
    (binomial(t + a - 1, t), 1, None, None, "truncated negative binomial"),
    (binomial(n, t), 0, n, None, "binomial"),
    (1 / factorial(t) ** 2, 0, None, sp.besseli, "Conway-Maxwell-Poisson (nu = 2)"),
    ((1 + t**2) / factorial(t), 0, None, sp.exp, None),
]


@pytest.mark.parametrize(("weight", "low", "high", "function", "name"), LAWS, ids=str)
def test_known_laws_have_their_forms_and_names(weight, low, high, function, name):
    assert family_name(weight, low, high) == name
    first, last = (int(sp.S(end).subs(VALUES)) for end in (low, 60 if high is None else high))
    term = sp.lambdify(t, weight.subs(VALUES), "mpmath")
    for power in (0, 2):
        closed = power_sum(weight, low, high, t**power)
        assert not closed.has(sp.Sum)
        assert power or function is None or closed.has(function)
        with mp.workdps(30):
            added = mp.fsum(count**power * term(mp.mpf(count)) / mp.mpf(7) ** count for count in range(first, last + 1))
        assert complex(closed.subs({**VALUES, rate: Rational(1, 7)}).evalf(20)) == pytest.approx(
            float(added), rel=1e-13
        )


@pytest.mark.parametrize("weight", [1 / factorial(t) ** s, sp.exp(-(t**2)), b ** sp.sqrt(t)])
def test_a_sum_with_no_known_form_gets_none(weight):
    assert power_sum(weight, 0, None) is None


def test_a_wrong_form_is_withheld(monkeypatch):
    true = forms.series_sum
    assert power_sum(1 / (t + 1) ** Rational(17, 5), 0, None).has(sp.polylog)
    monkeypatch.setattr(forms, "series_sum", lambda *series: true(*series) * (1 + Rational(1, 10**13)))
    assert power_sum(1 / (t + 1) ** Rational(19, 5), 0, None) is None  # another weight, since forms are cached


@pytest.mark.parametrize(
    ("right", "wrong", "weight", "high"),
    [
        ((1 - rate) ** -a, 1 / (1 - rate), binomial(t + a - 1, t), None),  # right at a = 1 alone
        ((1 - rate) ** -a, (1 - rate) ** -Rational(713, 1000), binomial(t + a - 1, t), None),  # at the first sample
        ((1 - rate**10001) / (1 - rate), (1 - rate**10000) / (1 - rate), ONE, 10000),  # but for its last term
        (sp.exp(rate), sp.Function("f")(rate), 1 / factorial(t), None),
    ],
)
def test_a_form_that_is_right_only_in_part_is_not_confirmed(right, wrong, weight, high):
    assert is_confirmed(right, weight, sp.S.Zero, high)
    assert not is_confirmed(wrong, weight, sp.S.Zero, high)
