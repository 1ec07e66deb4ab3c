"""How fast a statistic grows beside an endless law. Its *slope* is its limit over the law's *scale*."""

from functools import cache

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import growing_part, limit_over, log_base
from multiedge_derive.laws.law import Law, field_limit


@cache
def scale_and_bound(law: Law) -> tuple[sp.Expr, sp.Expr]:
    """The faster of t and -ln base, and the limit of -ln base over it."""
    limit = field_limit(law)
    if limit.is_finite:
        return t, limit
    ratio = term_ratio(law.base)
    if ratio is None:
        return -growing_part(log_base(law.base)), sp.S.One
    top, bottom = sp.fraction(ratio)  # a ratio like t^-d makes a base like t!^-d
    return t * sp.log(t), sp.degree(bottom, t) - sp.degree(top, t)


def slope_of(formula: sp.Expr, law: Law) -> sp.Expr:
    """The limit of a statistic over the scale of an endless law. Refuses one that outgrows it, or has no limit."""
    scale, _ = scale_and_bound(law)
    if is_straight(formula):
        return formula.diff(t) if scale == t else sp.S.Zero
    slope = limit_over(formula, scale)
    if slope is None:
        raise DeclarationError(
            f"cannot prove how fast '{write(formula)}' grows, and so where the sum over t converges. "
            "Write it more simply, cap it with min(t, m), or take a bounded law such as layers:M."
        )
    if not slope.is_finite:
        raise DeclarationError(
            f"'{write(formula)}' cannot be summed: it grows so fast that the sum over t diverges for any multiplier "
            "that rewards it. Use a slower function, cap it with min(t, m), or take a bounded law such as layers:M."
        )
    return slope
