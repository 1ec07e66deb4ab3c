"""Where each parameter stands in a model, and what follows from that alone."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.declarations import Constraint
from multiedge_derive.language.statistics import SWITCHES
from multiedge_derive.language.symbols import COUNTS, HighEnd, Indicator, LowEnd, ParameterSymbol, parameters_in
from multiedge_derive.laws.law import Capacity, Law

WHOLE_PLACES = frozenset({"support", "threshold"})


class Placed(NamedTuple):
    """A formula of a model, and the place where it stands."""

    place: str
    formula: sp.Expr


def uses(constraints: Iterable[Constraint], law: Law, prior: sp.Expr | None, forbid: sp.Expr | None) -> list[Placed]:
    """The formulas that have a parameter."""
    found = [Placed("base", law.base), *(Placed("support", end) for end in law.support)]
    found += [Placed("prior", prior), Placed("forbid", forbid)]
    for constraint in constraints:
        found += [Placed("group", key.expression) for key in constraint.per]
        for term in constraint.terms:
            found += [Placed("coefficient", term.coefficient), *_in_statistic(term.statistic)]
    return [use for use in found if parameters_in(use.formula)]


def _in_statistic(statistic: sp.Expr) -> Iterator[Placed]:
    switches = [switch for switch in statistic.atoms(*SWITCHES) if switch.has(*COUNTS)]
    yield from (Placed("threshold", switch) for switch in switches)
    if parameters_in(statistic.xreplace({switch: sp.Dummy() for switch in switches})):
        yield Placed("statistic", statistic)


def check_used(names: Iterable[str], found: list[Placed], constraints: Iterable[Constraint]) -> None:
    """Refuse a parameter that stands nowhere, or that `hold` could not tell from a multiplier."""
    taken = {f"{side}{constraint.name}" for constraint in constraints for side in ("", "out_", "in_")}
    for name in names:
        if not places_of(name, found):
            raise DeclarationError(
                f"Parameter {name!r} is declared, but neither the law nor a declaration depends on it. "
                "Use it, or leave it out."
            )
        if name in taken:
            raise DeclarationError(f"Parameter {name!r} has the name of a constraint. Rename one.")


def places_of(name: str, found: Iterable[Placed]) -> frozenset[str]:
    return frozenset(use.place for use in found if _has(use.formula, name))


def _has(formula: object, name: str) -> bool:
    return any(symbol.name == name for symbol in parameters_in(formula))


def symbol_for(name: str, found: Iterable[Placed], law: Law, **assumptions: bool) -> ParameterSymbol:
    """The symbol of a parameter that stands in these places."""
    if not places_of(name, found) & WHOLE_PLACES:
        return ParameterSymbol(name, real=True, **assumptions)
    low, high = law.support
    kind = LowEnd if _has(low, name) else HighEnd if _has(high, name) else ParameterSymbol
    return kind(name, **{"integer": True, "nonnegative": True, **assumptions})


def why_held(symbol: ParameterSymbol, found: list[Placed]) -> str:
    """Why the likelihood has no slope along a parameter. Empty if it has one."""
    places = places_of(symbol.name, found)
    if symbol.is_integer:
        return "it is a whole number"
    if places & {"base", "statistic"} and any(use.formula.has(Capacity) for use in found):
        return "it shapes a law whose capacity differs by pair"
    if "forbid" in places:
        return "it decides which pairs are allowed"
    if "group" in places:
        return "it decides the groups of a constraint"
    steps = [step for use in found for step in use.formula.atoms(Indicator, sp.Mod)]
    if any(_has(step, symbol.name) for step in steps):
        return "it stands in a comparison or a remainder, so the likelihood changes with it in steps"
    return ""
