"""A whole model as declared: its constraints, law, prior and forbidden pairs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.ranges import first_flaw
from multiedge_derive.language.declarations import Constraint, blaming, declare, formula_of
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import Segment, in_order, segments
from multiedge_derive.language.symbols import COUNTS, Indicator, ends_of, is_coupled, t
from multiedge_derive.laws.law import LABELLED_BASE, Law, check_poles, field_limit, is_labelled, law_of
from multiedge_derive.laws.pair import PairLaw, pair_law
from multiedge_derive.laws.slopes import slope_of
from multiedge_derive.units.law import FEWEST_LAYERS, UnitLaw, unit_law

ENSEMBLES = ("grand-canonical", "canonical")
MAX_CONSTRAINTS = 200
LOWEST_EXPONENT = -(10**300)  # stands for -inf: a prior whose exponent is not above it is 0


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
        system._check_sums()
        return system

    def _check_sums(self) -> None:
        """Refuse a model whose sum over the counts cannot be taken."""
        field_limit(self.law)
        for constraint in self.constraints:
            check_summable(constraint, self.law)
        if not self.coupled:
            _ = self.pair.atoms
            return
        with blaming(f"Constraint {self._first_coupled!r}"):
            self.unit()

    @cached_property
    def statistics(self) -> tuple[sp.Expr, ...]:
        """Each statistic that some constraint has."""
        return in_order(term.statistic for constraint in self.constraints for term in constraint.terms)

    @cached_property
    def coupled(self) -> bool:
        """Whether some statistic has reverse.t or aggregate.t."""
        return any(map(is_coupled, self.statistics))

    @property
    def pair(self) -> PairLaw:
        """The law of one pair, with a field for each statistic. What can also take a unit asks for `unit`."""
        if self.coupled:
            raise DeclarationError(
                f"Constraint {self._first_coupled!r} ties several counts together, "
                "and this needs the law of a single count."
            )
        return pair_law(self.law, self.statistics)

    def unit(self, n_layers: int = FEWEST_LAYERS) -> PairLaw | UnitLaw:
        """The law of the fewest counts that are independent of all others."""
        return unit_law(self.law, self.statistics, n_layers) if self.coupled else self.pair

    @property
    def _first_coupled(self) -> str:
        return next(constraint.name for constraint in self.constraints if is_coupled(constraint.expression))

    @property
    def distinguishable(self) -> bool:
        """Whether events are labelled, so that the entropy has its ln T!."""
        return is_labelled(self.law)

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
        if self.distinguishable and self.law.support == (0, None) and self.law.base != LABELLED_BASE:
            raise DeclarationError(
                f"The law {self.law.name!r} is the multi-edge law times {write(self.law.base / LABELLED_BASE)}, which "
                "changes no probability once the total is exact. Use the multi-edge law for the canonical ensemble."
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
        if formula.has(*COUNTS) or "node" in ends_of(formula):
            raise DeclarationError(f"'{write(formula)}' must be made of a pair's data alone, with no t or node.")
    return formula


def check_summable(constraint: Constraint, law: Law) -> None:
    """Refuse a statistic that is not proved finite on the whole support, or that outgrows the base."""
    with blaming(f"Constraint {constraint.name!r}"):
        for term in (term for term in constraint.terms if not is_coupled(term.statistic)):
            for piece in segments((term.statistic,), *law.support):
                _check_finite(term.statistic, piece)
                if piece.high is None:
                    slope_of(piece.formulas[0], law)  # refuses what has none


def _check_finite(statistic: sp.Expr, piece: Segment) -> None:
    (formula,) = piece.formulas
    flaw = first_flaw(formula, piece.low, piece.high)
    if flaw is None:
        check_poles(formula, piece.low, piece.high)
        return
    if flaw.value is None:
        raise DeclarationError(
            f"cannot prove that '{write(statistic)}' is finite at every count. "
            "Write it more simply, or cap it with min(t, m)."
        )
    raise DeclarationError(f"'{write(statistic)}' has no finite value at t = {flaw.at}. Shift it, as in log(1 + t).")
