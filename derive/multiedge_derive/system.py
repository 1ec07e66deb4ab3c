"""A whole model as declared: its constraints, law, prior and forbidden pairs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.primitives import unfold
from multiedge_derive.language.declarations import Constraint, blaming, declare, formula_of
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import in_order, is_straight, segments
from multiedge_derive.language.symbols import Indicator, ends_of, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.law import Law, law_of
from multiedge_derive.laws.pair import PairLaw, pair_law

ENSEMBLES = ("grand-canonical", "canonical")
MAX_CONSTRAINTS = 200


@dataclass(frozen=True)
class System:
    """`constraints` starts with `total`. `prior` scales each pair's rate; `forbid` leaves out pairs where it holds."""

    constraints: tuple[Constraint, ...]
    law: Law
    prior: sp.Expr | None = None
    forbid: sp.Expr | None = None

    @classmethod
    def of(
        cls,
        declarations: Iterable[str | Constraint],
        law: str | Law = "multi-edge",
        prior: str | sp.Expr | None = None,
        forbid: str | sp.Expr | None = None,
    ) -> "System":
        system = cls(_distinct(declarations), law_of(law), _of_data(prior, "The prior"), _of_data(forbid, "Forbid"))
        for constraint in system.constraints:
            check_summable(constraint, system.law)
        _ = system.pair.atoms, system.pair.field_limit  # each refuses what it cannot hold
        return system

    @property
    def pair(self) -> PairLaw:
        return pair_law(self.law, in_order(term.statistic for c in self.constraints for term in c.terms))

    @property
    def distinguishable(self) -> bool:
        """Whether events are labelled: the base is 1/t!, and the entropy has its ln T!."""
        return bool(self.law.base == 1 / sp.factorial(t))

    def check_ensemble(self, ensemble: str) -> None:
        """Refuse an ensemble that this model does not have."""
        if ensemble not in ENSEMBLES:
            raise DeclarationError(
                f"Cannot fit the ensemble {ensemble!r}. Use grand-canonical or canonical; "
                "microcanonical networks are drawn from either fit by sample."
            )
        if ensemble == "grand-canonical":
            return
        for constraint in self.constraints:
            if any(term.statistic != t for term in constraint.terms):
                raise DeclarationError(
                    f"Constraint {constraint.name!r} is not linear in t. With the total exact, the partition function "
                    "is then a coefficient of a power series and does not factorise. Use the grand-canonical ensemble."
                )
        if not self.pair.factorises:
            raise DeclarationError(
                f"The canonical ensemble deals out labelled events one by one, which the law {self.law.name!r} "
                "does not. Use the grand-canonical ensemble."
            )


@cache
def split_prior(prior: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """An expression that is 0 where the prior is, and the prior's log. Neither underflows where exp(...) would."""
    powers = [factor for factor in sp.Mul.make_args(prior) if isinstance(factor, sp.exp)]
    rest, exponent = prior / sp.Mul(*powers), sp.Add(*(power.args[0] for power in powers))
    return rest * Indicator(exponent > -(10**300)), sp.log(rest, evaluate=rest.is_number) + exponent


def _distinct(declarations: Iterable[str | Constraint]) -> tuple[Constraint, ...]:
    named: dict[str, Constraint] = {}
    for constraint in map(declare, ["total", *declarations]):
        if named.setdefault(constraint.name, constraint) != constraint:
            raise DeclarationError(
                f"Two constraints are named {constraint.name!r}: '{named[constraint.name]}' and '{constraint}'. "
                "Rename one."
            )
    if len(named) > MAX_CONSTRAINTS:
        raise DeclarationError(f"The model has {len(named)} constraints; the limit is {MAX_CONSTRAINTS}. Use 'per'.")
    return tuple(named.values())


def _of_data(expression: str | sp.Expr | None, subject: str) -> sp.Expr | None:
    if expression is None:
        return None
    with blaming(subject):
        formula = formula_of(expression)
        if formula.has(t) or "node" in ends_of(formula):
            raise DeclarationError(f"'{write(formula)}' must be made of a pair's data alone, with no t or node.")
    return formula


def check_summable(constraint: Constraint, law: Law) -> None:
    """Refuse a statistic that is not finite on the support, or that outgrows the base."""
    with blaming(f"Constraint {constraint.name!r}"):
        for term in constraint.terms:
            for piece in segments((term.statistic,), *law.support):
                formula = piece.formulas[0]
                _check_finite(formula, piece.low, piece.low if is_straight(formula) else piece.high, term.statistic)
                if piece.high is None and not is_straight(formula):
                    _check_growth(formula, law)


def _check_finite(formula: sp.Expr, low: int, high: int | None, statistic: sp.Expr) -> None:
    for count in range(low, low + 50 if high is None else min(low + 50, high + 1)):
        if formula.has(sp.zoo, sp.nan, sp.oo, -sp.oo) or not formula.subs(t, sp.Float(count)).is_real:
            raise DeclarationError(
                f"'{write(statistic)}' has no finite value at t = {count}. Shift it, as in log(1 + t)."
            )


def _check_growth(formula: sp.Expr, law: Law) -> None:
    """A statistic may grow like t, or as fast as the log of the base falls. Judged far beyond any real count."""
    shares: list[sp.Expr] = []
    for count in map(sp.Float, (10.0, 1e3, 1e6, 1e12)):
        allowed = max(count, abs(unfold(log_base(law.base)).subs(t, count).evalf()))
        shares.append(abs(formula.subs(t, count).evalf()) / allowed)
        if not (shares[-1].is_finite and shares[-1] < 1e100):
            break
    if len(shares) < 4 or not shares[3].is_finite or shares[3] > 1.01 * shares[2]:
        raise DeclarationError(
            f"'{write(formula)}' cannot be summed: it grows so fast that the sum over t diverges for any multiplier "
            "that rewards it. Use a slower function, cap it with min(t, m), or take a bounded law such as layers:M."
        )
