"""Intervals and balls contain the exact results."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from multiedge_numeric.certified.balls import Ball
from multiedge_numeric.certified.intervals import IntervalFunction, Unbounded, between, enclose, ends

x = sp.Symbol("x", real=True)
exact = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize(
    "formula",
    [
        sp.log(sp.exp(sp.exp(x)) - 1),
        sp.sqrt(x) / (1 - x) ** 3 + sp.pi,
        sp.Max(x, sp.Rational(1, 3)) - sp.Min(x, x**2) * sp.Abs(x - 1),
        sp.loggamma(x) + sp.binomial(x + 4, 2 * x, evaluate=False) + sp.factorial(x) * 2**x,
    ],
)
def test_an_interval_holds_the_values_at_its_points(formula):
    low, high = Fraction(1, 3) - Fraction(1, 10**30), Fraction(1, 3) + Fraction(1, 10**30)
    least, most = ends(IntervalFunction([x], [formula])(between(low, high))[0])
    assert most - least < 1e-27
    for point in (low, Fraction(1, 3), high):
        assert least <= sp.Rational(formula.subs(x, sp.Rational(point)).evalf(90)) <= most


@pytest.mark.parametrize("formula", [sp.log(x), sp.sqrt(x), 1 / x])
def test_a_pole_or_a_branch_cut_has_no_enclosure(formula):
    with pytest.raises(Unbounded):
        ends(IntervalFunction([x], [formula])(between(Fraction(-1), Fraction(1)))[0])


def holds(ball, values):
    return (abs(values - exact(ball.middle)) <= exact(ball.radius)).all()


@given(st.integers(0, 2**32), st.sampled_from([0.0, 1e-17, 0.3]))
def test_balls_hold_the_exact_results(seed, width):
    rng = np.random.default_rng(seed)

    def drawn():
        """A ball, and true values on its rim."""
        middle = rng.standard_normal(12) * 10.0 ** rng.integers(-9, 9, 12)
        ball = Ball(middle, width * np.abs(middle))
        return ball, exact(middle) + exact(ball.radius) * rng.choice([-1, 1], 12).astype(object)

    (first, a), (second, b) = drawn(), drawn()
    matrix, bins = rng.standard_normal((3, 12)), rng.integers(2, size=12)
    assert holds(first.times(second), a * b)
    assert holds(first.plus(second), a + b)
    assert holds(first.mapped(matrix), exact(matrix) @ a)
    assert holds(first.summed(bins, 2), np.array([a[bins == n].sum() for n in range(2)]))
    assert holds(Ball.of(map(enclose, a / 3)), a / 3)
