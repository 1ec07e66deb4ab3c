"""The fields at which a pair's sum over t converges.

Far out, the log of a count's weight is ln base + sum of field * statistic. The fastest of these functions sets a
*scale*, which is at least t. Divided by it, the log tends to a line in the fields. The sum converges where that line
is negative and diverges where it is positive. Where it is 0 the slower terms decide, and nothing is claimed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp

from multiedge_derive.errors import DeclarationError, VerificationError
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import growing_part, limit_over, log_base
from multiedge_derive.laws.law import Law, field_limit
from multiedge_derive.laws.pair import PairLaw


@dataclass(frozen=True)
class Domain:
    """Where the sum of slope * field is below `bound`. A slope is the limit of a statistic over `scale`."""

    scale: sp.Expr
    slopes: tuple[sp.Expr, ...]
    bound: sp.Expr

    def excess(self, fields: Sequence[sp.Expr]) -> sp.Expr:
        """Negative inside the domain, and positive outside."""
        return sp.Add(*(slope * field for slope, field in zip(self.slopes, fields, strict=True))) - self.bound

    def first_field_limit(self, fields: Sequence[sp.Expr]) -> sp.Expr:
        """What the field of t must stay below, given the others."""
        others = self.excess([sp.S.Zero, *fields[1:]])
        if self.slopes[0] != 0:
            return -others / self.slopes[0]
        return sp.Piecewise((sp.oo, others < 0), (-sp.oo, True))


@cache
def domain_of(pair: PairLaw) -> Domain | None:
    """The domain of convergence, or None if the sum converges at all fields."""
    last = pair.segments[-1]
    if last.high is not None:
        return None
    scale, bound = _scale_and_bound(pair.law)
    slopes = tuple(slope_of(formula, pair.law) for formula in last.formulas)
    return Domain(scale, slopes, bound) if any(slope != 0 for slope in slopes) else None


@cache
def _scale_and_bound(law: Law) -> tuple[sp.Expr, sp.Expr]:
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
    scale, _ = _scale_and_bound(law)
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


class Convergent(sp.Function):
    """Convergent(x, excess) is x, unless `excess` is positive: the sum over t then diverges, and it has no value."""

    is_real = True

    @classmethod
    def eval(cls, value: sp.Expr, excess: sp.Expr) -> sp.Expr | None:
        return value if excess.is_number and excess.is_extended_nonpositive else None

    @classmethod
    def _should_evalf(cls, argument: sp.Expr) -> int:
        return -1  # not on substitution: a pair outside the model may yet be multiplied by 0

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One if argindex == 1 else sp.S.Zero

    def unfolded(self) -> sp.Expr:
        return self.args[0]

    def _eval_evalf(self, prec: int) -> None:
        if self.args[1].is_number:
            raise VerificationError("The sum over t diverges at these multipliers. Keep them in the theory's domain.")

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        value = rf"\left({printer._print(self.args[0])}\right)"
        return value if exp is None else f"{value}^{{{exp}}}"
