"""How fast statistics grow beside an endless law, and so at which fields its sum converges.

A statistic's *slope* is its limit over a *scale*. Far out, the log of a count's weight is ln base + sum of field *
statistic. On each scale, from the fastest down to ln t, its slope is a line in the fields. The first line that is not 0
decides: the sum converges if it is negative. On the scale ln t the line is 1 higher, as the sum of 1 / t diverges.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.asymptotes import OF_LOG, growth_of
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.functions.primitives import LogGeometric
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import growing_part, limit_over, log_base
from multiedge_derive.laws.law import Law, field_limit


@dataclass(frozen=True)
class FieldCondition:
    """That the sum of slope * field is below `bound`. A slope is the limit of a statistic over `scale`."""

    scale: sp.Expr
    slopes: tuple[sp.Expr, ...]
    bound: sp.Expr

    def excess(self, fields: Sequence[sp.Expr]) -> sp.Expr:
        """Negative where the condition holds, and 0 on its edge."""
        return sp.Add(*(slope * field for slope, field in zip(self.slopes, fields, strict=True))) - self.bound

    def on_edge_of(self, other: "FieldCondition") -> "FieldCondition":
        """The same condition where the other is an equality, written without the other's last field."""
        place = max(k for k, slope in enumerate(other.slopes) if slope != 0)
        share = self.slopes[place] / other.slopes[place]
        slopes = tuple(sp.expand(own - share * slope) for own, slope in zip(self.slopes, other.slopes, strict=True))
        return FieldCondition(self.scale, slopes, sp.expand(self.bound - share * other.bound))


class Convergence(NamedTuple):
    """Each of the `chain` decides where all before it are equalities. With none, the sum converges at all fields.

    `closed` says whether it converges where they all are equalities. It is None if that is not known.
    """

    chain: tuple[FieldCondition, ...]
    closed: bool | None

    @property
    def has_edge(self) -> bool:
        """Whether the sum is known to converge somewhere on the edge of the first condition."""
        return len(self.chain) > 1 or bool(self.chain and self.closed)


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
    """The limit of a statistic over the scale of an endless law, which may be infinite. Refuses one that has none."""
    scale, _ = scale_and_bound(law)
    if is_straight(formula):
        return formula.diff(t) if scale == t else sp.S.Zero
    slope = limit_over(formula, scale)
    if slope is None:
        raise DeclarationError(
            f"cannot prove how fast '{write(formula)}' grows, and so where the sum over t converges. "
            "Write it more simply, cap it with min(t, m), or take a bounded law such as layers:M."
        )
    if not slope.is_finite and growth_of(formula) is None:
        raise DeclarationError(
            f"'{write(formula)}' cannot be summed: it outgrows the law, and is not proved to grow as a power of t. "
            "Use a slower function, cap it with min(t, m), or take a bounded law such as layers:M."
        )
    return slope


@cache
def conditions_of(law: Law, formulas: tuple[sp.Expr, ...]) -> Convergence:
    """Where the sum converges, if the statistics follow these formulas without end."""
    scale, bound = scale_and_bound(law)
    slopes = tuple(slope_of(formula, law) for formula in formulas)
    if all(slope == 0 for slope in slopes):
        return Convergence((), closed=True)
    found = _by_orders((log_base(law.base), *formulas))
    if not any(slope.is_infinite for slope in slopes):
        first = FieldCondition(scale, slopes, bound)
        return Convergence((first,), None) if found is None else Convergence((first, *found.chain[1:]), found.closed)
    return found or _by_fastest(formulas, slopes)


def _by_orders(functions: tuple[sp.Expr, ...]) -> Convergence | None:
    """From the orders of growth of ln base and of the statistics. None if those of one are not known."""
    growths = [growth for growth in map(growth_of, functions) if growth is not None]
    if len(growths) < len(functions):
        return None
    chain: list[FieldCondition] = []
    for order in sorted({OF_LOG}.union(*(growth.coefficients for growth in growths)), reverse=True):
        of_base, *slopes = (growth.coefficients.get(order, sp.S.Zero) for growth in growths)
        condition = FieldCondition(order.scale, tuple(slopes), -of_base - int(order == OF_LOG))
        for earlier in chain:
            if any(slope != 0 for slope in earlier.slopes):
                condition = condition.on_edge_of(earlier)
        if any(slope != 0 for slope in condition.slopes):
            chain.append(condition)
        elif condition.bound.is_positive or condition.bound.is_negative:
            return Convergence(tuple(chain), closed=bool(condition.bound.is_positive))
        elif condition.bound != 0:  # its sign depends on a parameter
            chain.append(condition)
    return Convergence(tuple(chain), closed=False if all(growth.is_whole for growth in growths) else None)


def _by_fastest(formulas: tuple[sp.Expr, ...], slopes: tuple[sp.Expr, ...]) -> Convergence:
    """The first condition alone, from the statistics that outgrow the law."""
    growths = [
        growth_of(formula) if slope.is_infinite else None for formula, slope in zip(formulas, slopes, strict=True)
    ]
    fastest = max(order for growth in growths if growth is not None for order in growth.coefficients)
    slopes = tuple(growth.coefficients.get(fastest, sp.S.Zero) if growth else sp.S.Zero for growth in growths)
    return Convergence((FieldCondition(fastest.scale, slopes, sp.S.Zero),), closed=None)


def barrier_of(law: Law, formulas: tuple[sp.Expr, ...], fields: Sequence[sp.Expr]) -> sp.Expr:
    """A convex function of the fields that is infinite at the edge of their domain, and fades inside it.

    Held multipliers, or a coefficient of 0, may keep a pair on an edge where its sum converges. The next condition's
    barrier then serves.
    """
    found = conditions_of(law, formulas)
    excesses = [condition.excess(fields) for condition in found.chain if any(map(bool, condition.slopes))]
    if not found.has_edge:
        return sp.Add(*(LogGeometric(excess, 0) for excess in excesses))
    return sp.Piecewise(*((LogGeometric(excess, 0), sp.Ne(excess, 0)) for excess in excesses), (0, True))
