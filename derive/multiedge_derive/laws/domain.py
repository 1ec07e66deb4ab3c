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

from multiedge_derive.errors import VerificationError
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.slopes import scale_and_bound, slope_of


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
    scale, bound = scale_and_bound(pair.law)
    slopes = tuple(slope_of(formula, pair.law) for formula in last.formulas)
    return Domain(scale, slopes, bound) if any(slope != 0 for slope in slopes) else None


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
