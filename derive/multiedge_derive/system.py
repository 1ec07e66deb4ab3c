"""A whole model as declared: its constraints, law, prior and forbidden pairs."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import sympy as sp

from multiedge_derive.errors import DeclarationError, nearest
from multiedge_derive.functions.ranges import first_flaw
from multiedge_derive.language.declarations import Constraint, blaming, constraint_with, declare, formula_of
from multiedge_derive.language.numbers import ParameterValue, replaced
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import Segment, in_order, segments
from multiedge_derive.language.symbols import (
    COUNTS,
    Indicator,
    ParameterSymbol,
    attribute,
    ends_of,
    is_coupled,
    parameters_in,
    t,
    with_parameters,
)
from multiedge_derive.laws.law import (
    LABELLED_BASE,
    MAX_SUPPORT,
    Law,
    capacity_of,
    check_law,
    check_poles,
    field_limit,
    is_labelled,
    law_of,
    law_with,
    parameters_of,
)
from multiedge_derive.laws.pair import PairLaw, pair_law
from multiedge_derive.laws.slopes import slope_of
from multiedge_derive.parameters import places
from multiedge_derive.parameters.capacity import capacity_law, law_at
from multiedge_derive.parameters.conditions import assigned, breach, check_inside, check_values, findings
from multiedge_derive.parameters.open_laws import implied_parameters, in_plain_spelling, line_at, with_symbols
from multiedge_derive.parameters.parameter import Parameter, ParameterCondition, checked_starts, exact
from multiedge_derive.units.law import FEWEST_LAYERS, UnitLaw, unit_law

ENSEMBLES = ("grand-canonical", "canonical")
MAX_CONSTRAINTS = 200
ASIDE = 1 - sp.Rational(1, 10**12)  # times a trial's values, if no proof is found at these
LOWEST_EXPONENT = -(10**300)  # stands for -inf: a prior whose exponent is not above it is 0


@dataclass(frozen=True)
class System:
    """`constraints` starts with `total`. `prior` scales each pair's rate; `forbid` leaves out pairs where it holds.

    With `parameters`, these are formulas in their symbols, which hold under the `conditions`. Unless it is `proved`
    that those are enough, the model is checked at each value. `at` and `trial` give a model that can be fitted.
    """

    constraints: tuple[Constraint, ...]
    law: Law
    prior: sp.Expr | None = None
    forbid: sp.Expr | None = None
    parameters: tuple[Parameter, ...] = ()
    conditions: tuple[ParameterCondition, ...] = ()
    proved: bool = True

    @classmethod
    def of(
        cls,
        declarations: Iterable[str | Constraint],
        law: str | Law = "multi-edge",
        prior: str | sp.Expr | None = None,
        forbid: str | sp.Expr | None = None,
        parameters: Mapping[str, float | None] | None = None,
    ) -> "System":
        """Read and check the declarations of a model. `parameters` has a start, or None, for each name."""
        law = law_of(law)
        starts = dict.fromkeys(implied_parameters(law)) | checked_starts(parameters)
        symbols = [ParameterSymbol(name, real=True) for name in starts]
        prior, forbid = _formula_of_data(prior, "The prior"), _formula_of_data(forbid, "Forbid")
        system = _in_symbols(declarations, law, prior, forbid, symbols)
        if system.coupled:
            system.refuse_capacity(f"Constraint {system._first_coupled!r}, which ties counts together,")
        if starts:
            return system._studied(starts)
        if system.capacity is not None:
            system = replace(system, law=in_plain_spelling(system.law))
        system._check_sums()
        return system

    def _studied(self, starts: Mapping[str, sp.Rational | None]) -> "System":
        """With what can be derived of its parameters. Their symbols learn whether they are whole, then their signs."""
        places.check_used(starts, self._uses, self.constraints)
        symbols = {places.symbol_for(name, self._uses, self.law): start for name, start in starts.items()}
        counted = _in_symbols(self.constraints, self.law, self.prior, self.forbid, symbols)
        for constraint in counted.constraints:
            check_summable(constraint, counted.law)

        found = findings(counted.law, counted.statistics, counted._uses, symbols)
        signed = [parameter.symbol for parameter in found.parameters]
        system = _in_symbols(self.constraints, self.law, self.prior, self.forbid, signed)
        places.check_used(starts, system._uses, self.constraints)  # a sign may have settled a comparison
        law = in_plain_spelling(system.law) if parameters_of(system.law) else system.law
        system = replace(system, law=law, **found._asdict())
        if not system.proved:
            system._check_start()
        elif not system.coupled:
            _ = system.pair.atoms
        return system

    @cached_property
    def _uses(self) -> list[places.Placed]:
        return places.uses(self.constraints, self.law, self.prior, self.forbid)

    def _check_start(self) -> None:
        """Refuse a model that may have no values at all."""
        try:
            self.at({parameter.name: parameter.start for parameter in self.parameters})
        except DeclarationError as error:
            name = self.parameters[0].name
            raise DeclarationError(
                f"{error} If other values would do, start there: --parameter {name}=VALUE."
            ) from None

    def at(self, values: Mapping[str, float]) -> "System":
        """The model with these numbers in place of parameters, read and checked as if it had been declared so."""
        numbers = self._checked(values)
        if not numbers:
            return self
        put = {symbol: ParameterValue(number, symbol) for symbol, number in numbers.items()}
        constraints = [str(constraint_with(constraint, put)) for constraint in self.constraints]
        others = {own.name: own.given_start for own in self.parameters if own.symbol not in numbers}
        with blaming(f"With {assigned(numbers)}"):
            return System.of(constraints, line_at(self.law, put), *replaced((self.prior, self.forbid), put), others)

    def trial(self, values: Mapping[str, float]) -> "System":
        """The model at one point of a search. Its formulas keep their shape, so all trials share what was derived."""
        numbers = self._checked(values)
        if lacking := [own.name for own in self.parameters if own.symbol not in numbers]:
            raise DeclarationError(f"Parameter {lacking[0]!r} has no value.")
        if held := {own.name: numbers[own.symbol] for own in self.parameters if own.must_be_held}:
            others = {name: value for name, value in values.items() if name not in held}
            return _held_at(self, tuple(held.items())).trial(others)
        for condition in self.conditions:
            if not condition.holds(numbers):
                raise breach(condition, numbers)
        for own in self.parameters:
            check_inside(own.symbol, numbers[own.symbol], own.low, own.high)

        trial = self._put(numbers)
        if self.proved:
            return trial
        with blaming(f"With {assigned(numbers)}"):
            if trial.capacity is None:
                check_law(trial.law)
            try:
                trial._check_sums()
            except DeclarationError:
                # sympy cannot tell how t**p grows beside t where p is exactly 1, but is not written so.
                aside = self._put({symbol: number * ASIDE for symbol, number in numbers.items()})
                with suppress(DeclarationError):
                    aside._check_sums()
                    return aside
                raise
        return trial

    def _put(self, numbers: Mapping[ParameterSymbol, sp.Rational]) -> "System":
        put = {symbol: ParameterValue(number, symbol) for symbol, number in numbers.items()}
        constraints = tuple(constraint_with(constraint, put) for constraint in self.constraints)
        return System(constraints, law_with(self.law, put), *replaced((self.prior, self.forbid), put))

    def _checked(self, values: Mapping[str, float]) -> dict[ParameterSymbol, sp.Rational]:
        symbols = {parameter.name: parameter.symbol for parameter in self.parameters}
        if unknown := [name for name in values if name not in symbols]:
            raise DeclarationError(f"The model has no parameter {unknown[0]!r}. {nearest(unknown[0], symbols)}".strip())
        numbers = {symbols[name]: exact(value, name) for name, value in values.items()}
        check_values(numbers, self.conditions)
        return numbers

    def _check_sums(self) -> None:
        """Refuse a model whose sum over the counts cannot be taken."""
        field_limit(self.law)
        for constraint in self.constraints:
            check_summable(constraint, self.law)
        if not self.coupled:
            _ = self.single.atoms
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
        return unit_law(self.law, self.statistics, n_layers) if self.coupled else self.single

    @property
    def single(self) -> PairLaw:
        """`pair` as a fit takes it. A capacity is then no parameter, but part of each pair's state."""
        return self.pair if self.capacity is None else capacity_law(self.law, self.statistics)

    @cached_property
    def capacity(self) -> sp.Symbol | None:
        """The data that holds each pair's highest count, if the law has no single one."""
        symbol = capacity_of(self.law)
        return None if symbol is None else attribute(symbol.name)

    def at_capacity(self, capacity: int) -> "System":
        """The model in which every pair has this capacity."""
        return replace(self, law=law_at(self.law, capacity))

    def refuse_capacity(self, subject: str) -> None:
        """For what needs one law of all pairs."""
        if self.capacity is not None:
            raise DeclarationError(
                f"{subject} needs the same counts on every pair, but under the law {self.law.name!r} they end at each "
                f"pair's own {self.capacity}. Use a law with one highest count, such as layers:3."
            )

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
        self.refuse_capacity("The canonical ensemble")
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


@lru_cache(maxsize=64)
def _held_at(system: System, values: tuple[tuple[str, sp.Rational], ...]) -> System:
    return system.at(dict(values))


def _in_symbols(
    declarations: Iterable[str | Constraint],
    law: Law,
    prior: sp.Expr | None,
    forbid: sp.Expr | None,
    symbols: Iterable[ParameterSymbol],
) -> System:
    """The declarations, with these symbols for the names that are parameters."""
    named = {symbol.name: symbol for symbol in symbols}
    prior, forbid = (None if formula is None else with_parameters(formula, named) for formula in (prior, forbid))
    return System(_distinct(declarations, named), with_symbols(law, named), prior, forbid)


def _distinct(
    declarations: Iterable[str | Constraint], symbols: Mapping[str, ParameterSymbol]
) -> tuple[Constraint, ...]:
    """`total` and the declared constraints, each once. Refuses two different ones of one name."""
    named: dict[str, Constraint] = {}
    for constraint in (declare(declaration, symbols) for declaration in ["total", *declarations]):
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
    """Refuse a statistic that is not proved finite on the whole support, or that outgrows the base.

    What depends on a parameter is left to the conditions on it, or to the check at each of its values.
    """
    support = law.support if capacity_of(law) is None else (0, MAX_SUPPORT)
    with blaming(f"Constraint {constraint.name!r}"):
        for term in (term for term in constraint.terms if not is_coupled(term.statistic)):
            for piece in segments((term.statistic,), *support):
                if parameters_in(*piece.formulas, piece.low):
                    continue
                _check_finite(term.statistic, replace(piece, high=piece.low) if parameters_in(piece.high) else piece)
                if piece.high is None and not parameters_of(law):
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
