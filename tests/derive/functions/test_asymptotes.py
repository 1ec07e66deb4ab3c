"""The orders of growth of functions of t, and the bounds on their rests."""

import mpmath as mp
import pytest
import sympy as sp

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.functions.asymptotes import growth_of, power_forms
from multiedge_derive.functions.primitives import LogGamma
from multiedge_derive.language.symbols import t

HALF = sp.S.Half


@pytest.mark.parametrize(
    "function",
    [
        sp.log(t + 7),
        sp.log(t**2 - 30 * t + 400),
        sp.log((t + 1) / (t + 9)),
        t * sp.log(t + 3) - LogGamma(t + 1),
        LogGamma(2 * t + 1) - 2 * LogGamma(t + 1),
        LogGamma(t) - LogGamma(t + 7 * HALF),
        sp.polygamma(0, t + HALF),
        t**3 / (t**2 + 50),
        1 - HALF**t,
    ],
    ids=str,
)
def test_a_power_form_is_the_function_and_its_rest_keeps_its_bound(function):
    (form,) = power_forms((function,))
    left = sp.lambdify(t, unfold(function) - form.slope * t - form.power * sp.log(t) - form.level, "mpmath")
    rest = sp.lambdify(t, form.rest, "numpy")
    radius = max(float(form.radius), 1)
    with mp.workdps(50):
        for size in (2, 3, 10, 1e4):
            for angle in (0, 0.5, mp.pi / 3):
                z = size * radius * mp.expj(angle)
                assert abs(left(z)) <= float(form.size) / abs(z)
        for count in (4.5 * radius, 1e3 * radius, 1e18):
            assert rest(count) == pytest.approx(float(left(mp.mpf(count))), abs=3e-15)


@pytest.mark.parametrize("function", [sp.sqrt(t), t**2, LogGamma(t + 1), sp.Mod(t, 2), (-1) ** t], ids=str)
def test_other_functions_have_no_power_form(function):
    assert power_forms((t, function)) is None


@pytest.mark.parametrize(
    ("function", "orders", "is_whole"),
    [
        (t * (t - 1), t**2 - t, True),
        (sp.log(sp.factorial(t)), t * sp.log(t) - t + sp.log(t) / 2, True),
        ((t + 2) ** (3 * HALF), t ** (3 * HALF) + 3 * sp.sqrt(t), True),
        (t + sp.Mod(t, 3), t, True),
        (sp.log(t + 1) + sp.log(sp.log(t + 3)), sp.log(t), False),
    ],
    ids=str,
)
def test_orders_of_growth(function, orders, is_whole):
    growth = growth_of(function)
    assert sum(order.scale * value for order, value in growth.coefficients.items()) == orders
    assert growth.is_whole == is_whole
