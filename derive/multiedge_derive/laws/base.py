"""What follows from a base measure alone: its log, the ratio of its terms, and where its series converges."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.elementary import PowerLog
from multiedge_derive.functions.growth import at_infinity, term_ratio
from multiedge_derive.functions.primitives import LogGamma
from multiedge_derive.functions.ranges import is_bounded
from multiedge_derive.language.numbers import LongNumber
from multiedge_derive.language.smooth import is_small
from multiedge_derive.language.statistics import Count, is_straight
from multiedge_derive.language.symbols import parameters_in, t

MAX_EXACT_COUNT = 16  # up to here the base is evaluated exactly; log-gamma functions would cancel
FAR_COUNT = 2**50  # beyond every threshold, pole and root that a formula's numbers put in plain sight


def log_base(base: sp.Expr) -> sp.Expr:
    """ln base(t), in log-gamma functions so that large counts do not overflow."""
    return sp.log(base) if base.is_Add else _log_size(base)


def _log_size(factor: sp.Expr) -> sp.Expr:
    """ln |factor|. A positive base may have factors that are negative at some counts, as (t - 5/2)**2 has."""
    if factor.is_Mul:
        return sp.Add(*map(_log_size, factor.args))
    if factor.is_Pow or isinstance(factor, sp.exp):
        inner, power = factor.as_base_exp()
        may_vanish = power.has(t) and inner.is_nonnegative and not inner.is_positive  # as in t**t
        return PowerLog(power, inner) if may_vanish else power * _log_size(inner)
    if isinstance(factor, sp.binomial):
        n, k = factor.args
        return LogGamma(n + 1) - LogGamma(k + 1) - LogGamma(n - k + 1)
    if isinstance(factor, sp.factorial):
        return LogGamma(factor.args[0] + 1)
    if isinstance(factor, sp.gamma):
        return LogGamma(factor.args[0])
    if factor.is_nonnegative:
        return sp.log(factor)
    return sp.log(-factor) if factor.is_negative else sp.log(factor**2) / 2


def log_base_at(base: sp.Expr, count: Count) -> sp.Expr:
    """ln base(count)."""
    if not parameters_in(count) and count <= MAX_EXACT_COUNT:
        value = base.subs(t, count)
        return log_base(value) if parameters_in(value) or value.has(LongNumber) else sp.log(value)  # it may overflow
    return log_base(base).subs(t, count)


class PanjerLine(NamedTuple):
    """The line a + b t that (t + 1) base(t + 1) / base(t) equals.

    The base is Poisson if b = 0, negative binomial above and binomial below. Its sum G has G' / G = a / (1 - b x).
    """

    a: sp.Expr
    b: sp.Expr


@cache
def panjer_line(base: sp.Expr) -> PanjerLine | None:
    """The base's line, if it has one."""
    ratio = term_ratio(base)
    if ratio is None:
        return None
    line = sp.cancel(ratio * (t + 1))
    if not is_straight(line):
        return None
    return PanjerLine(a=line.subs(t, 0), b=line.diff(t))


@cache
def series_limit(base: sp.Expr) -> sp.Expr:
    """ln of the radius of convergence of the sum of base(t) x^t: by the ratio test, or else the root test."""
    ratio = term_ratio(base)
    if ratio is not None:
        top, bottom = (sp.Poly(part, t) for part in sp.fraction(ratio))
        if top.degree() == bottom.degree():
            return sp.log(bottom.LC() / top.LC())
        return sp.oo if top.degree() < bottom.degree() else -sp.oo
    growth = base_growth(base)
    if growth is not None and growth.fastest == 0:
        return -growth.slope
    if growth is not None and growth.fastest.is_positive:
        return -sp.oo
    if growth is not None and (growth.fastest.is_negative or parameters_in(growth.fastest)):
        return sp.oo  # with parameters, that the fastest part falls is a condition on them
    limit = None if parameters_in(base) else limit_over(-log_base(base), t)
    if limit is None:
        raise DeclarationError(
            "cannot prove how fast its base falls, and so where the sum over t converges. "
            "Write it more simply, or give its support an upper end."
        )
    return limit


class BaseGrowth(NamedTuple):
    """ln base far out: `slope` * t, and `fastest` times a positive function that outgrows t, if that is not 0.

    It holds where the `leading` coefficients of the polynomials that are raised to the power t are positive.
    """

    slope: sp.Expr
    fastest: sp.Expr
    leading: tuple[sp.Expr, ...]


@cache
def base_growth(base: sp.Expr) -> BaseGrowth | None:
    """From ln base as a sum of multiples of functions whose growth is free of parameters. None if it is no such sum."""
    multiples, leading = _multiples_far_out(base)
    slope = sp.S.Zero
    faster: dict[sp.Expr, sp.Expr] = {}
    for function, multiple in multiples.items():
        limit = None if parameters_in(function) else limit_over(function, t)
        if limit is None:
            return None
        if limit.is_finite:
            slope += multiple * limit
        else:
            faster[sp.sign(limit) * function] = sp.sign(limit) * multiple
    leaders = [own for own in faster if all(limit_over(other, own) == 0 for other in faster if other != own)]
    if faster and not leaders:
        return None
    return BaseGrowth(slope, faster[leaders[0]] if leaders else sp.S.Zero, leading)


def _multiples_far_out(base: sp.Expr) -> tuple[dict[sp.Expr, sp.Expr], tuple[sp.Expr, ...]]:
    """ln base, but for what grows slower than t, as the multiple of each function. Also the `leading` coefficients."""
    total = sp.S.Zero
    leading = []
    for term in sp.Add.make_args(sp.expand_mul(log_base(base).replace(LogGamma, _stirling))):
        multiple, function = term.as_independent(t, as_Add=False)
        if (logged := _logged_polynomial(function / t)) is not None:
            polynomial, power = logged
            first = polynomial.LC() if parameters_in(polynomial.LC()) else abs(polynomial.LC())
            leading.append(first)
            total += multiple * power * t * (polynomial.degree() * sp.log(t) + sp.log(first))
        elif not (isinstance(function, sp.log) and function.args[0].is_rational_function(t)):
            total += term
    multiples: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(total)):
        multiple, function = term.as_independent(t, as_Add=False)
        multiples[function] = multiples.get(function, 0) + multiple
    return {function: multiple for function, multiple in multiples.items() if multiple != 0}, tuple(leading)


def _logged_polynomial(function: sp.Expr) -> tuple[sp.Poly, sp.Expr] | None:
    """The polynomial P and the power k, if the function is ln(P(t)**k)."""
    if not isinstance(function, sp.log):
        return None
    inner, power = function.args[0].as_base_exp()
    return (sp.Poly(inner, t), power) if inner.is_polynomial(t) and is_small(inner) and not power.has(t) else None


def _stirling(x: sp.Expr) -> sp.Expr:
    """ln Gamma(x) but for what grows slower than t, if x is a rising line."""
    step = x.diff(t)
    return step * t * (sp.log(t) + sp.log(step) - 1) if is_straight(x) and step.is_positive else LogGamma(x)


def growing_part(formula: sp.Expr) -> sp.Expr:
    """A sum without those of its terms that are proved bounded."""
    return sp.Add(*(term for term in sp.Add.make_args(formula) if not is_bounded(term, FAR_COUNT)))


@cache
def limit_over(formula: sp.Expr, scale: sp.Expr) -> sp.Expr | None:
    """The limit of formula / scale, for a scale that grows without bound. None if none is proved.

    What is bounded is set aside first, since it may have no limit of its own, as (-1)**t has none.
    """
    growing = growing_part(formula)
    if growing == 0:
        return sp.S.Zero
    limit = at_infinity(growing / scale)
    if limit is not None:
        return limit
    envelope = sp.Mul(*(factor for factor in sp.Mul.make_args(growing) if not is_bounded(factor, FAR_COUNT)))
    return sp.S.Zero if at_infinity(envelope / scale) == 0 else None
