"""What a function of t comes to far out: a sum of *orders* t^p (ln t)^q with exact coefficients, and a rest.

Logs of polynomials, log-gamma functions and fractions are split by rule. Their rest is analytic and falls as 1 / t,
which lets a sum whose terms fall only as a power be taken by quadrature. Any other term is left to Gruntz's algorithm.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import log1p

from multiedge_derive.functions.elementary import elementary
from multiedge_derive.functions.growth import at_infinity
from multiedge_derive.functions.primitives import LogGamma
from multiedge_derive.functions.ranges import is_bounded
from multiedge_derive.language.smooth import is_small
from multiedge_derive.language.symbols import t

FAR_COUNT = 2**50  # beyond every threshold, pole and root that a formula's numbers put in plain sight
MAX_PEELED = 6  # orders that are taken off one term by limits
STIRLING_ORDERS = (2, 4, 6, 8)  # of the Bernoulli numbers that give ln Gamma(x) to 3e-17 from x = 32 on,
STIRLING_RADIUS = 8  # which is four times this


class ExactOrder(NamedTuple):
    """t^power (ln t)^log_power. Orders compare as they grow."""

    power: sp.Expr
    log_power: sp.Expr

    @property
    def scale(self) -> sp.Expr:
        return t**self.power * sp.log(t) ** self.log_power


LEVEL = ExactOrder(sp.S.Zero, sp.S.Zero)
OF_LOG = ExactOrder(sp.S.Zero, sp.S.One)
OF_T = ExactOrder(sp.S.One, sp.S.Zero)


class Asymptote(NamedTuple):
    """A function is `orders` plus `rest`, which is written so that floats keep its digits at any t over 4 `radius`.

    The rest is analytic and at most `size` / |t| at every complex t with |t| >= 2 `radius` and Re t >= |t| / 2.
    """

    orders: sp.Expr
    rest: sp.Expr = sp.S.Zero
    size: sp.Expr = sp.S.Zero
    radius: sp.Expr = sp.S.Zero

    def times(self, factor: sp.Expr) -> "Asymptote":
        return Asymptote(factor * self.orders, factor * self.rest, abs(factor) * self.size, self.radius)


class PowerForm(NamedTuple):
    """A function as slope * t + power * ln t + level + rest. The last three fields are as in `Asymptote`."""

    slope: sp.Expr
    power: sp.Expr
    level: sp.Expr
    rest: sp.Expr
    size: sp.Expr
    radius: sp.Expr

    @property
    def numbers(self) -> tuple[sp.Expr, ...]:
        """All but the rest."""
        return self.slope, self.power, self.level, self.size, self.radius


class Growth(NamedTuple):
    """The coefficients of a function's orders from ln t up, and whether what they leave is proved bounded."""

    coefficients: dict[ExactOrder, sp.Expr]
    is_whole: bool


class _NoRule(Exception):
    """No rule splits this term."""


@cache
def power_forms(functions: tuple[sp.Expr, ...]) -> tuple[PowerForm, ...] | None:
    """The form of each function, if they all have one. The exp of any sum of them is then a power law, cut off."""
    forms = []
    for function in functions:
        try:
            found = _asymptote(elementary(function))
        except _NoRule:
            return None
        coefficients = _coefficients(found.orders)
        slope, power, level = (coefficients.pop(order, sp.S.Zero) for order in (OF_T, OF_LOG, LEVEL))
        if coefficients:
            return None
        forms.append(PowerForm(slope, power, level, found.rest, found.size, found.radius))
    return tuple(forms)


@cache
def growth_of(function: sp.Expr) -> Growth | None:
    """None if the function is not proved to be a sum of orders, and of something slower than ln t."""
    orders, is_whole = sp.S.Zero, True
    for term in _terms(elementary(function)):
        try:
            orders += _asymptote(term).orders
        except _NoRule:
            peeled = _peeled(term)
            if peeled is None:
                return None
            orders += peeled[0]
            is_whole = is_whole and peeled[1]
    growing = {order: value for order, value in _coefficients(orders).items() if order > LEVEL}
    fast = {order: value for order, value in growing.items() if order >= OF_LOG}
    return Growth(fast, is_whole and len(fast) == len(growing))


def _terms(function: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum, with products of sums multiplied out, but nothing inside a function or a denominator."""
    if not function.has(t) or function.is_rational_function(t):
        return [function]
    if function.is_Add:
        return [term for part in function.args for term in _terms(part)]
    for factor in function.args if function.is_Mul else ():
        if factor.is_Add and factor.has(t):
            others = sp.Mul(*(other for other in function.args if other is not factor))
            return [term for part in factor.args for term in _terms(part * others)]
    return [function]


def _order_of(product: sp.Expr) -> ExactOrder | None:
    powers = product.as_powers_dict()
    order = ExactOrder(sp.S(powers.pop(t, 0)), sp.S(powers.pop(sp.log(t), 0)))
    return order if all(base == 1 for base in powers) and all(power.is_number for power in order) else None


def _coefficients(orders: sp.Expr) -> dict[ExactOrder, sp.Expr]:
    found: dict[ExactOrder, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(orders)):
        coefficient, product = term.as_independent(t, as_Add=False)
        order = _order_of(product) if coefficient != 0 else LEVEL
        assert order is not None
        found[order] = found.get(order, sp.S.Zero) + coefficient
    return {order: value for order, value in found.items() if value != 0}


def _added(parts: Iterable[Asymptote]) -> Asymptote:
    orders, rests, sizes, radii = zip(*parts, strict=True)
    return Asymptote(sp.Add(*orders), sp.Add(*rests), sp.Add(*sizes), sp.Max(*radii))


def _asymptote(function: sp.Expr) -> Asymptote:
    return _added(map(_of_term, _terms(function)))


def _of_term(term: sp.Expr) -> Asymptote:
    if not term.has(t):
        return Asymptote(term)
    factor, part = term.as_independent(t, as_Add=False)
    order = _order_of(part)
    if order is not None and order > LEVEL:
        return Asymptote(term)
    if part.is_rational_function(t):
        return _of_fraction(part).times(factor)
    if isinstance(part, LogGamma):
        return _of_log_gamma(part.args[0]).times(factor)
    if isinstance(part, sp.polygamma) and part.args[0] == 0:
        return _of_digamma(part.args[1]).times(factor)
    if isinstance(part, sp.exp):
        return _of_decay(part).times(factor)
    for multiple in (sp.S.One, t):
        if isinstance(part / multiple, sp.log):
            return _of_log((part / multiple).args[0], multiple).times(factor)
    raise _NoRule


def _polynomial(formula: sp.Expr) -> sp.Poly:
    if not (formula.is_polynomial(t) and is_small(formula)):
        raise _NoRule
    return sp.Poly(formula, t)


def _lower_coefficients(polynomial: sp.Poly) -> list[sp.Expr]:
    """c_1, c_2, ... such that the polynomial is its leading term times 1 + c_1 / t + c_2 / t^2 + ..."""
    leading, *others = polynomial.all_coeffs()
    return [coefficient / leading for coefficient in others]


def _root_radius(polynomial: sp.Poly) -> sp.Expr:
    """No root is further from 0: exactly for a line, and else by Fujiwara's bound."""
    roots = [sp.root(abs(value), n) for n, value in enumerate(_lower_coefficients(polynomial), 1)]
    return sp.Max(0, *roots) * (2 if len(roots) > 1 else 1)


def _of_fraction(fraction: sp.Expr) -> Asymptote:
    """Each factor t - root of the denominator is at least |t| / 2."""
    top, bottom = map(_polynomial, sp.fraction(sp.together(fraction)))
    whole, left = sp.div(top, bottom)
    if left.is_zero:
        return Asymptote(whole.as_expr())
    radius, degree = sp.Max(_root_radius(bottom), 1), bottom.degree()
    size = sum(abs(value) * radius ** (power + 1 - degree) for (power,), value in left.terms())
    return Asymptote(whole.as_expr(), left.as_expr() / bottom.as_expr(), 2**degree * size / abs(bottom.LC()), radius)


def _of_log(argument: sp.Expr, multiple: sp.Expr) -> Asymptote:
    """`multiple` times ln |argument|, where the multiple is 1 or t.

    For |u| <= 1/2, |ln(1 + u)| <= 2 |u| and |ln(1 + u) - u| <= |u|^2. Each root gives one such u.
    """
    if not argument.has(t):
        return Asymptote(multiple * sp.log(abs(argument)))
    if argument.is_Mul:
        return _added(_of_log(factor, multiple) for factor in argument.args)
    if argument.is_Pow and not argument.exp.has(t):
        return _of_log(argument.base, multiple).times(argument.exp)
    if not argument.is_polynomial(t) and argument.is_rational_function(t):
        top, bottom = sp.fraction(sp.together(argument))
        return _added([_of_log(top, multiple), _of_log(bottom, multiple).times(sp.S.NegativeOne)])
    polynomial = _polynomial(argument)
    degree, lower, radius = polynomial.degree(), _lower_coefficients(polynomial), _root_radius(polynomial)
    orders = degree * sp.log(t) + sp.log(abs(polynomial.LC()))
    excess = sp.Add(*(value / t**n for n, value in enumerate(lower, 1)))
    rest = log1p(excess, evaluate=excess == 0)
    if multiple == 1 or not lower:
        return Asymptote(multiple * orders, rest, 2 * degree * radius, radius)
    return Asymptote(t * orders + lower[0], t * rest - lower[0], degree * radius**2, radius)


def _of_log_gamma(x: sp.Expr) -> Asymptote:
    """By Stirling's formula, whose rest is at most 1 / (6 |x|) where Re x > 0. Here |x| >= step |t| / 2."""
    step, shift = _rising_line(x)
    rest = sp.Add(*(sp.bernoulli(n) / (n * (n - 1) * x ** (n - 1)) for n in STIRLING_ORDERS))
    others = Asymptote(sp.log(2 * sp.pi) / 2 - x, rest, 1 / (3 * step), (abs(shift) + STIRLING_RADIUS) / step)
    return _added([_of_log(x, t).times(step), _of_log(x, sp.S.One).times(shift - sp.S.Half), others])


def _of_digamma(x: sp.Expr) -> Asymptote:
    """By the derivative of that formula. It differs from ln x by at most 1 / |x|."""
    step, shift = _rising_line(x)
    rest = -1 / (2 * x) - sp.Add(*(sp.bernoulli(n) / (n * x**n) for n in STIRLING_ORDERS))
    return _added([_of_log(x, sp.S.One), Asymptote(sp.S.Zero, rest, 2 / step, (abs(shift) + STIRLING_RADIUS) / step)])


def _rising_line(x: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The step and the shift of step * t + shift."""
    step = x.diff(t)
    if step.has(t) or not step.is_positive:
        raise _NoRule
    return step, x.subs(t, 0)


def _of_decay(exponential: sp.exp) -> Asymptote:
    """|t| exp(-rate |t| / 2) is at most 2 / (e rate)."""
    rate = -exponential.exp.diff(t)
    if rate.has(t) or not rate.is_positive:
        raise _NoRule
    return Asymptote(sp.S.Zero, exponential, 2 * exponential.subs(t, 0) / (sp.E * rate))


def _peeled(term: sp.Expr) -> tuple[sp.Expr, bool] | None:
    """A term's orders from ln t up, taken off one by one; and whether what is left is bounded."""
    orders = sp.S.Zero
    if is_bounded(term.replace(LogGamma, lambda x: sp.log(sp.gamma(x))), FAR_COUNT):
        return orders, True
    if term.free_symbols != {t} or term.has(sp.Mod):
        return None
    for _ in range(MAX_PEELED):
        over_log = at_infinity((term - orders) / sp.log(t))
        if over_log is not None and over_log.is_finite:
            orders += over_log * sp.log(t)
            level = at_infinity(term - orders)
            return orders, level is not None and bool(level.is_finite)
        leader = None if over_log is None else _leader(sp.sign(over_log) * (term - orders))
        if leader is None:
            return None
        orders += sp.sign(over_log) * leader
    return None


def _leader(growing: sp.Expr) -> sp.Expr | None:
    """The multiple of an order that a function which tends to infinity is equivalent to, if there is one."""
    scale = sp.S.One
    for unit in (t, sp.log(t)):
        power = at_infinity(sp.log(growing / scale) / sp.log(unit))
        if power is None or not power.is_finite:
            return None
        scale *= unit**power
    coefficient = at_infinity(growing / scale)
    return coefficient * scale if coefficient is not None and coefficient.is_positive else None
