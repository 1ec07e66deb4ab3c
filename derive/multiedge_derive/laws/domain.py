"""The fields at which a pair's sum over t converges, with those of its edges that belong to them. See `slopes`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.slopes import FieldCondition, conditions_of


@dataclass(frozen=True)
class Domain(FieldCondition):
    """The sum converges where this condition holds, and diverges where its excess is positive.

    On its edge the first of `edges` decides in the same way, on that one's edge the next, and so on.
    `closed` says whether the sum converges where all are equalities. It is None if that is not known.
    """

    edges: tuple[FieldCondition, ...] = ()
    closed: bool | None = None

    @property
    def chain(self) -> tuple[FieldCondition, ...]:
        return (self, *self.edges)

    def holds(self, fields: Sequence[sp.Expr]) -> sp.Basic:
        """The fields at which the sum is proved to converge, as a sympy condition."""
        found = sp.S(bool(self.closed))
        for condition in reversed(self.chain):
            side = condition.excess(fields) + condition.bound
            below, on_edge = side < condition.bound, sp.Eq(side, condition.bound)
            found = side <= condition.bound if found == sp.true else below | (on_edge & found)
        return found

    def first_field_limit(self, fields: Sequence[sp.Expr]) -> sp.Expr:
        """What the field of t must not exceed, given the others."""
        cases: list[tuple[sp.Expr, sp.Basic]] = []
        for condition in self.chain:
            others = condition.excess([sp.S.Zero, *fields[1:]])
            if condition.slopes[0] != 0:
                return sp.Piecewise(*cases, (-others / condition.slopes[0], True))
            cases += [(sp.oo, others < 0), (-sp.oo, others > 0)]
        return sp.Piecewise(*cases, (sp.oo if self.closed else -sp.oo, True))


@cache
def domain_of(pair: PairLaw) -> Domain | None:
    """The domain of convergence, or None if the sum converges at all fields."""
    last = pair.segments[-1]
    if last.high is not None:
        return None
    chain, closed = conditions_of(pair.law, last.formulas)
    return Domain(chain[0].scale, chain[0].slopes, chain[0].bound, chain[1:], closed) if chain else None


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
