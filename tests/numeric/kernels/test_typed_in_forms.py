"""The stable forms that are typed in, against the expressions that they stand for."""

import ast
import inspect

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.functions.primitives import (
    DigammaRise,
    Expit,
    ExpitRest,
    LogExpm1Exp,
    LogGamma,
    LogGeometric,
    LogLogarithmic,
    LogRising,
    Softplus,
)
from multiedge_numeric.kernels import generate, lambert, primitives, series

x = sp.Symbol("x", real=True)

DIGITS = 1500  # the unfolded forms cancel to about 1,000 digits at the extremes
FLOOR = 1e-300  # the primitives let nothing fall below e^-700
# Both sides of each place where a primitive changes its method.
NEGATIVE = [-800, -700.5, -699.5, -40, -5.01, -4.99, -1, -1e-9]
ANY_SIGN = [*NEGATIVE, 0, 1e-9, 1, 3.6, 6.5, 6.6, 40, 699.5, 700.5]
POINTS = {
    **{member(x): [*ANY_SIGN, 800] for member in (Softplus, Expit, ExpitRest)},
    **{LogExpm1Exp(x, order): ANY_SIGN for order in range(3)},
    **{LogGeometric(x, order): [*NEGATIVE, -1e-150] for order in range(3)},
    **{LogLogarithmic(x, order): [*NEGATIVE, -3.0, -2.99, -1e-150] for order in range(3)},
    **{
        difference(x, step): [30.25, 39.9, 40.1, 69.9, 70.1, 1e4, 1e12]
        for difference in (LogRising, DigammaRise)
        for step in (-30, 3, 10**6)
    },
    LogGamma(x): [1e-300, 0.5, 1, 3, 200, 1e300],
}


@pytest.mark.parametrize("primitive", POINTS, ids=str)
def test_a_primitive_equals_its_unfolded_form(primitive):
    points = np.array(POINTS[primitive], float)
    unfolded = sp.lambdify(x, primitive.unfolded(), "mpmath")
    with mp.workdps(50 if isinstance(primitive, LogGamma | LogRising | DigammaRise) else DIGITS):
        wanted = [float(unfolded(mp.mpf(point))) for point in points]

    # A primitive chooses its method by the extremes of the whole array.
    stable = generate.lambdified((x,), (primitive,))
    together = stable(points)[0]
    singly = [stable(np.array([point]))[0][0] for point in points]
    assert together == pytest.approx(wanted, rel=1e-13, abs=FLOOR)
    assert singly == pytest.approx(wanted, rel=1e-13, abs=FLOOR)


def test_every_stable_routine_is_compared():
    routines = {name for name, _ in inspect.getmembers(primitives, inspect.isfunction)}
    assert routines == {primitive.family for primitive in POINTS}


def test_the_series_of_the_excess_is_that_of_the_derived_mean():
    rate = sp.Symbol("r", positive=True)
    excess = sp.lambdify(rate, unfold(LogExpm1Exp(sp.log(rate), 1)) - 1, "mpmath")
    polynomial = sp.Poly(lambert.excess_series(rate), rate)
    with mp.workdps(60):
        taylor = mp.taylor(excess, 0, lambert.SERIES_TERMS, singular=True)
        at_switch = float(excess(mp.mpf(lambert.SERIES_BELOW)))

    typed = [float(coefficient) for coefficient in reversed(polynomial.all_coeffs())]
    assert typed == pytest.approx([float(coefficient) for coefficient in taylor], rel=1e-15, abs=1e-40)
    assert float(polynomial.eval(sp.Rational(lambert.SERIES_BELOW))) == pytest.approx(at_switch, rel=3e-16, abs=0)


def definitions(module):
    """The source of each top-level name."""
    found = {}
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = ast.unparse(node)
        elif isinstance(node, ast.Assign):
            found[ast.unparse(node.targets[0])] = ast.unparse(node)
    return found


def test_the_modules_that_are_exported_together_agree_on_their_names():
    first, second = definitions(primitives), definitions(series)
    assert [name for name in first.keys() & second.keys() if first[name] != second[name]] == []
