"""The model of a saved fit, written and read side by side."""

import sympy as sp

from multiedge.saved.container import LARGEST, Fields, HeaderObject, Writer
from multiedge_derive.errors import InputError
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import segments
from multiedge_derive.language.symbols import read_in_reverse
from multiedge_derive.laws.slopes import conditions_of, slope_of
from multiedge_derive.system import System


def write_model(system: System, ensemble: str, out: Writer) -> Fields:
    """The declarations as text, which is read back at once: a file that could not be loaded is never written."""
    fields: Fields = {
        "constraints": [str(constraint) for constraint in system.constraints],
        "law": str(system.law),
        "ensemble": ensemble,
        "prior": None if system.prior is None else write(system.prior),
        "forbid": None if system.forbid is None else write(system.forbid),
    }
    starts = {own.name: None if own.given_start is None else float(own.given_start) for own in system.parameters}
    try:
        _declared(**fields, starts=starts)
    except InputError as error:
        raise InputError(f"Cannot save the model, since its text could not be read back. {error}") from None
    out.needs(2, starts or _is_beyond_format_1(system))
    if starts:
        fields["parameters"] = [{"name": name, "start": start} for name, start in starts.items()]
    return fields


def _is_beyond_format_1(system: System) -> bool:
    """Whether the model has what the language of format 1 lacks."""
    formulas = [constraint.expression for constraint in system.constraints]
    formulas += [key.expression for constraint in system.constraints for key in constraint.per]
    formulas += [formula for formula in (system.law.base, system.prior, system.forbid) if formula is not None]
    has_remainder = any(formula.has(sp.Mod) for formula in formulas)
    has_reverse_data = any(read_in_reverse(symbol) for formula in formulas for symbol in formula.free_symbols)
    has_real_shape = "." in system.law.name
    has_new_law = has_real_shape or system.capacity is not None
    return system.coupled or has_remainder or has_reverse_data or has_new_law or _outgrows_law(system)


def _outgrows_law(system: System) -> bool:
    return any(slope_of(formula, system.law).is_infinite for formula in _endless_formulas(system))


def converges_on_edge(system: System) -> bool:
    """Whether a held total can keep the sum over counts on the edge of its domain, as in a pure power law."""
    formulas = () if system.coupled else _endless_formulas(system)
    return bool(formulas) and conditions_of(system.law, formulas).has_edge


def _endless_formulas(system: System) -> tuple[sp.Expr, ...]:
    """What the statistics come to at large counts. A bounded law has none."""
    last = segments(system.statistics, *system.law.support)[-1]
    return tuple(last.formulas) if last.high is None else ()


def read_model(section: HeaderObject) -> tuple[System, str]:
    """The system as it was declared, and the name of its ensemble."""
    prior = section.get("prior", str, type(None))
    forbid = section.get("forbid", str, type(None))
    constraints = section.texts("constraints")
    law = section.get("law", str)
    ensemble = section.get("ensemble", str)
    starts = {
        one.get("name", str): one.number("start", -LARGEST, LARGEST) if one.has("start") else None
        for one in (section.sections("parameters") if section.has("parameters", since=2) else [])
    }
    return _declared(constraints, law, ensemble, prior, forbid, starts), ensemble


def _declared(
    constraints: list[str],
    law: str,
    ensemble: str,
    prior: str | None,
    forbid: str | None,
    starts: dict[str, float | None],
) -> System:
    system = System.of(constraints, law, prior, forbid, starts)
    system.check_ensemble(ensemble)
    return system
