"""A whole model as declared: its constraints, law, prior and forbidden pairs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.language.declarations import Constraint, blaming, declare, formula_of
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import Segment, in_order, is_straight, segments
from multiedge_derive.language.symbols import Indicator, ends_of, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.law import LABELLED_BASE, Law, law_of
from multiedge_derive.laws.pair import PairLaw, pair_law

ENSEMBLES = ("grand-canonical", "canonical")
MAX_CONSTRAINTS = 200
LOWEST_EXPONENT = -(10**300)  # stands for -inf: a prior whose exponent is not above it is 0

FINITE_PROBES = 50  # the counts at the start of a segment at which a curved statistic must be finite
GROWTH_PROBES = (10.0, 1e3, 1e6, 1e12)  # the counts at which a statistic is compared with what it may reach
MAX_GROWTH_SHARE = 1e100  # a statistic this many times too large is not evaluated any further out
GROWTH_SLACK = 1.01  # the factor by which that share may still rise between the last two counts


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
        """Read and check the declarations of a model."""
        system = cls(
            constraints=_distinct(declarations),
            law=law_of(law),
            prior=_formula_of_data(prior, "The prior"),
            forbid=_formula_of_data(forbid, "Forbid"),
        )
        for constraint in system.constraints:
            check_summable(constraint, system.law)
        _ = system.pair.atoms, system.pair.field_limit  # each refuses what it cannot hold
        return system

    @property
    def pair(self) -> PairLaw:
        """The law of one pair, with a field for each statistic that some constraint has."""
        statistics = [term.statistic for constraint in self.constraints for term in constraint.terms]
        return pair_law(self.law, in_order(statistics))

    @property
    def distinguishable(self) -> bool:
        """Whether events are labelled: the base is 1/t!, and the entropy has its ln T!."""
        return bool(self.law.base == LABELLED_BASE)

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
    exponentials = [factor for factor in sp.Mul.make_args(prior) if isinstance(factor, sp.exp)]
    exponent = sp.Add(*(exponential.args[0] for exponential in exponentials))
    rest = prior / sp.Mul(*exponentials)
    support = rest * Indicator(exponent > LOWEST_EXPONENT)
    log_prior = sp.log(rest, evaluate=rest.is_number) + exponent
    return support, log_prior


def _distinct(declarations: Iterable[str | Constraint]) -> tuple[Constraint, ...]:
    """`total` and the declared constraints, each once. Refuses two different ones of one name."""
    named: dict[str, Constraint] = {}
    for constraint in map(declare, ["total", *declarations]):
        first = named.setdefault(constraint.name, constraint)
        if first != constraint:
            raise DeclarationError(
                f"Two constraints are named {constraint.name!r}: '{first}' and '{constraint}'. Rename one."
            )
    if len(named) > MAX_CONSTRAINTS:
        raise DeclarationError(f"The model has {len(named)} constraints; the limit is {MAX_CONSTRAINTS}. Use 'per'.")
    return tuple(named.values())


def _formula_of_data(expression: str | sp.Expr | None, subject: str) -> sp.Expr | None:
    """A formula in a pair's data alone. Errors name the `subject`."""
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
                _check_finite(term.statistic, piece)
                if piece.high is None and not is_straight(formula):
                    _check_growth(formula, law)


def _check_finite(statistic: sp.Expr, piece: Segment) -> None:
    """Try a statistic at the first counts of one of its segments. For a line, one count is enough."""
    (formula,) = piece.formulas
    last = piece.low if is_straight(formula) else piece.low + FINITE_PROBES - 1
    if piece.high is not None:
        last = min(last, piece.high)
    never_finite = formula.has(sp.zoo, sp.nan, sp.oo, -sp.oo)
    for count in range(piece.low, last + 1):
        if never_finite or not formula.subs(t, sp.Float(count)).is_real:
            raise DeclarationError(
                f"'{write(statistic)}' has no finite value at t = {count}. Shift it, as in log(1 + t)."
            )


def _grows_too_fast(formula: sp.Expr, law: Law) -> bool:
    """A statistic may grow like t, or as fast as the log of the base falls. Judged far beyond any real count."""
    log_weight = unfold(log_base(law.base))

    def share_at(count: float) -> sp.Expr:
        """The statistic's size as a share of what is allowed."""
        at = sp.Float(count)
        allowed = max(at, abs(log_weight.subs(t, at).evalf()))
        return abs(formula.subs(t, at).evalf()) / allowed

    *nearer, farthest = GROWTH_PROBES
    for count in nearer:
        share = share_at(count)
        if not (share.is_finite and share < MAX_GROWTH_SHARE):
            return True
    last_share = share_at(farthest)
    return not last_share.is_finite or bool(last_share > GROWTH_SLACK * share)


def _check_growth(formula: sp.Expr, law: Law) -> None:
    if _grows_too_fast(formula, law):
        raise DeclarationError(
            f"'{write(formula)}' cannot be summed: it grows so fast that the sum over t diverges for any multiplier "
            "that rewards it. Use a slower function, cap it with min(t, m), or take a bounded law such as layers:M."
        )
