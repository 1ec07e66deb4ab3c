"""The conditions on a model's parameters, the range that they leave each, and a start within it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import is_straight, order_of_cuts, segments
from multiedge_derive.language.symbols import ParameterSymbol, is_coupled, parameters_in
from multiedge_derive.laws.base import base_growth
from multiedge_derive.laws.law import Capacity, Law, capacity_of, parameters_of
from multiedge_derive.parameters import requirements
from multiedge_derive.parameters.parameter import Parameter, ParameterCondition
from multiedge_derive.parameters.places import Placed, places_of, symbol_for, why_held
from multiedge_derive.parameters.requirements import Requirement

Starts = Mapping[ParameterSymbol, sp.Rational | None]

HALF = sp.Rational(1, 2)
REAL_STARTS = (1, HALF, 2, 10, -1, -HALF)
WHOLE_STEPS = (2, 5, 10, 100, 1, 0)  # above the lowest value, at which a threshold often does nothing
MAX_STARTS_TRIED = 2000
MAX_SOLVED_DEGREE = 2  # of a condition that is solved for its parameter


class Studied(NamedTuple):
    """What is known of a model's parameters. Unless `proved`, the conditions may not be enough."""

    parameters: tuple[Parameter, ...]
    conditions: tuple[ParameterCondition, ...]
    proved: bool


def findings(law: Law, statistics: tuple[sp.Expr, ...], uses: list[Placed], starts: Starts) -> Studied:
    """The parameters, under symbols that know their signs, and the conditions on them."""
    given = {symbol: start for symbol, start in starts.items() if start is not None}
    single = tuple(statistic for statistic in statistics if not is_coupled(statistic))
    needs = [need.on_the_side_of(given) for need in _requirements(law, single, uses)]
    found = [*_of_counts(law, single, starts), *(c for need in needs for c in need.conditions()), *_of_growth(law)]
    found = [condition for condition in found if not condition.margin.has(Capacity)]
    conditions = _strongest(solved for condition in found for solved in _solved(condition))

    symbols = {symbol: symbol_for(symbol.name, uses, law, **_sign(symbol, conditions)) for symbol in starts}
    chosen = _starts(starts, uses, conditions)
    parameters = tuple(
        Parameter(
            symbol=symbols[symbol],
            start=float(chosen[symbol]),
            given_start=None if start is None else float(start),
            low=float(_bound(symbol, 1, conditions)),
            high=float(_bound(symbol, -1, conditions)),
            places=places_of(symbol.name, uses),
            must_be_held=why_held(symbol, uses),
        )
        for symbol, start in starts.items()
    )
    proved = single == statistics and _converges(law, single) and all(need.is_proved(symbols) for need in needs)
    stated = [replace(condition, margin=condition.margin.xreplace(symbols)) for condition in conditions]
    return Studied(parameters, tuple(condition for condition in stated if not _follows_from_signs(condition)), proved)


def _follows_from_signs(condition: ParameterCondition) -> bool:
    """Whether the bounds on single parameters, which gave the symbols their signs, make this condition idle."""
    margin = condition.margin
    is_bound = len(margin.free_symbols) == 1 and margin.diff(*margin.free_symbols).is_number
    return not is_bound and bool(margin.is_positive if condition.strict else margin.is_nonnegative)


def _requirements(law: Law, statistics: tuple[sp.Expr, ...], uses: list[Placed]) -> Iterator[Requirement]:
    # Any other law was checked when it was made, or will be at the capacities that the data has.
    if parameters_of(law) and capacity_of(law) is None:
        yield from requirements.of_base(law.base, *law.support)
    for statistic in statistics:
        for piece in segments((statistic,), *law.support):
            if parameters_in(*piece.formulas, piece.low, piece.high):
                yield from requirements.of_value(piece.formulas[0], piece.low, piece.high)
    for use in uses:
        if use.place in ("coefficient", "prior"):
            yield from requirements.of_value(use.formula)


def _of_counts(
    law: Law, statistics: tuple[sp.Expr, ...], symbols: Iterable[ParameterSymbol]
) -> Iterator[ParameterCondition]:
    """Those on the ends of the support and on thresholds."""
    low, high = law.support
    margins = [(symbol, "it is a count", True) for symbol in symbols if symbol.is_integer]
    margins.append((low, "no count is negative", True))
    if high is not None:
        margins.append((high - low - 1, "the support has two counts", True))
    in_order = "the thresholds and the ends of the support come in the order that the formulas take"
    margins += [(margin, in_order, False) for margin in order_of_cuts(statistics, low, high)]
    conditions = (ParameterCondition(margin, False, reason, binding) for margin, reason, binding in margins)
    return (condition for condition in conditions if parameters_in(condition.margin))


def _of_growth(law: Law) -> Iterator[ParameterCondition]:
    growth = base_growth(law.base) if parameters_of(law) and law.support[1] is None else None
    if growth is None:
        return
    if parameters_in(growth.fastest):
        yield ParameterCondition(-growth.fastest, True, "the sum over t converges", binding=not growth.leading)
    for coefficient in filter(parameters_in, growth.leading):
        yield ParameterCondition(coefficient, True, "the base grows as the formulas take it to", binding=False)


def _converges(law: Law, statistics: tuple[sp.Expr, ...]) -> bool:
    """Whether the growth of the base, and of each statistic beside it, is known on the whole range."""
    last = segments(statistics, *law.support)[-1]
    if last.high is not None:
        return True
    curves = [formula for formula in last.formulas if not is_straight(formula)]
    if not parameters_of(law):
        return not parameters_in(*curves)
    growth = base_growth(law.base)
    return not curves and growth is not None and not (growth.fastest.is_number and growth.fastest > 0)


def _solved(condition: ParameterCondition) -> Iterator[ParameterCondition]:
    """A condition on one parameter as bounds on it, if they are the same. Any other with its factor taken out."""
    symbol, *others = condition.margin.free_symbols
    margin = condition.margin
    if isinstance(margin, sp.log):
        yield from _solved(replace(condition, margin=margin.args[0] - 1))
        return
    if not others and margin.is_polynomial(symbol) and 1 < sp.degree(margin, symbol) <= MAX_SOLVED_DEGREE:
        x = sp.Dummy(real=True)
        allowed = sp.solve_poly_inequality(sp.Poly(margin.xreplace({symbol: x}), x), ">" if condition.strict else ">=")
        if len(allowed) == 1 and isinstance(allowed[0], sp.Interval):
            bounds = (symbol - allowed[0].start, allowed[0].end - symbol)
            yield from (replace(condition, margin=bound) for bound in bounds if bound.is_finite)
            return
    number, rest = margin.as_independent(ParameterSymbol, as_Add=True)
    size, rest = rest.as_content_primitive()
    if not rest.is_integer:
        yield replace(condition, margin=rest + number / size)
    else:
        least = sp.floor(-number / size) + 1 if condition.strict else sp.ceiling(-number / size)
        yield replace(condition, margin=rest - least, strict=False)


def _strongest(conditions: Iterable[ParameterCondition]) -> list[ParameterCondition]:
    """Without those that another implies. One that is not binding does not stand in for one that is."""

    def weakness(condition: ParameterCondition) -> tuple[sp.Expr, bool, bool]:
        number, _ = condition.margin.as_independent(ParameterSymbol, as_Add=True)
        return number, not condition.strict, not condition.binding

    kept: dict[sp.Expr, list[ParameterCondition]] = {}
    for condition in sorted(conditions, key=weakness):
        _, rest = condition.margin.as_independent(ParameterSymbol, as_Add=True)
        stronger = kept.setdefault(rest, [])
        if not any(other.binding or not condition.binding for other in stronger):
            stronger.append(condition)
    return [condition for rest in sorted(kept, key=_by_names) for condition in kept[rest]]


def _by_names(margin: sp.Expr) -> tuple[int, list[str], bool]:
    names = sorted(symbol.name for symbol in margin.free_symbols)
    return len(names), names, margin.could_extract_minus_sign()


def _bound(symbol: ParameterSymbol, side: int, conditions: Iterable[ParameterCondition]) -> sp.Expr:
    """The lower bound for side 1, and the upper one for side -1. Only binding conditions bound a whole parameter."""
    relevant = [condition for condition in conditions if condition.binding or not symbol.is_integer]
    gaps = [side * symbol - condition.margin for condition in relevant]
    return side * max((gap for gap in gaps if gap.is_number), default=-sp.oo)


def _sign(symbol: ParameterSymbol, conditions: list[ParameterCondition]) -> dict[str, bool]:
    """What the binding conditions say of a parameter's sign, as sympy's assumptions."""
    for side, strictly, weakly in ((1, "positive", "nonnegative"), (-1, "negative", "nonpositive")):
        for condition in conditions:
            gap = side * symbol - condition.margin
            if condition.binding and gap.is_number and gap >= 0:
                return {strictly if condition.strict or gap > 0 else weakly: True}
    return {}


def _starts(given: Starts, uses: list[Placed], conditions: list[ParameterCondition]) -> dict[ParameterSymbol, sp.Expr]:
    """The starts that were given, and for the others plain numbers that meet the conditions."""
    known = {symbol: start for symbol, start in given.items() if start is not None}
    check_values(known, conditions)
    for symbol, start in known.items():
        check_inside(symbol, start, _bound(symbol, 1, conditions), _bound(symbol, -1, conditions))
    options = [[known[symbol]] if symbol in known else _candidates(symbol, uses, conditions) for symbol in given]
    binding = [condition for condition in conditions if condition.binding]
    for wanted in (conditions, binding):
        for values in islice(product(*options), MAX_STARTS_TRIED):
            chosen = dict(zip(given, values, strict=True))
            if all(condition.holds(chosen) for condition in wanted):
                return chosen
    relations = " and ".join(write(condition.relation) for condition in binding)
    raise DeclarationError(f"No values of the parameters were found with {relations}. Give starts that meet this.")


def _candidates(symbol: ParameterSymbol, uses: list[Placed], conditions: list[ParameterCondition]) -> list[sp.Expr]:
    low, high = _bound(symbol, 1, conditions), _bound(symbol, -1, conditions)
    if symbol.is_integer:
        return [low + step for step in WHOLE_STEPS]
    # At 1, the statistic t**p would be t, and q**t a constant.
    first = [HALF] if "statistic" in places_of(symbol.name, uses) else []
    values = map(sp.S, [*first, *REAL_STARTS, low + 1, high - 1, (low + high) / 2])
    return [sp.Rational(str(float(value))) for value in values if math.isfinite(value) and low < value < high]


def check_values(values: Mapping[ParameterSymbol, sp.Rational], conditions: Iterable[ParameterCondition]) -> None:
    """Refuse values that break a binding condition, or are not whole where they must be."""
    for symbol, value in values.items():
        if symbol.is_integer and not value.is_Integer:
            raise DeclarationError(
                f"Parameter {symbol.name!r} cannot be {write(value)}: as a count, it is a whole number."
            )
    for condition in conditions:
        if condition.binding and condition.holds(values) is False:
            raise breach(condition, values)


def check_inside(symbol: ParameterSymbol, value: sp.Rational, low: float, high: float) -> None:
    """Refuse a value at which a search for a real parameter cannot stand."""
    if not (symbol.is_integer or low < value < high):
        raise DeclarationError(
            f"Parameter {symbol.name!r} is estimated above {float(low):g} and below {float(high):g}, so the search "
            f"cannot be at {float(value):g}. Start inside that range, or hold it."
        )


def breach(condition: ParameterCondition, values: Mapping[ParameterSymbol, sp.Rational]) -> DeclarationError:
    own = {symbol: value for symbol, value in values.items() if condition.margin.has(symbol)}
    return DeclarationError(f"The model cannot have {assigned(own)}: it needs {condition}.")


def assigned(values: Mapping[ParameterSymbol, sp.Rational]) -> str:
    return " and ".join(f"{symbol.name} = {float(value):.10g}" for symbol, value in values.items())
