"""What became of a saved fit's parameters, and which standard errors it shows."""

import math
from numbers import Integral

from multiedge.analysis.estimates.choice import ErrorChoice, written
from multiedge.saved.container import LARGEST, Fields, HeaderObject, ensure
from multiedge_derive.system import System
from multiedge_numeric.likelihood.outcome import STATUSES, FittedParameters

_INFINITIES = {"inf": math.inf, "-inf": -math.inf}  # which JSON lacks


def write_parameters(parameters: FittedParameters | None) -> Fields:
    """The header's key `parameters`, if the model has any."""
    if parameters is None:
        return {}
    outcomes = [
        {
            "name": name,
            "value": _plain(value),
            "status": parameters.statuses[name],
            "limit": _plain(parameters.limits[name]) if name in parameters.limits else None,
        }
        for name, value in parameters.values.items()
    ]
    return {"parameters": {"outcomes": outcomes, "notes": list(parameters.notes)}}


def _plain(number: float) -> int | float | str:
    if isinstance(number, Integral):
        return int(number)
    return float(number) if math.isfinite(number) else str(float(number))


def read_parameters(header: HeaderObject, system: System) -> FittedParameters | None:
    """`system` is the declared one. Whether the values suit it is checked when they are put in."""
    if not system.parameters:
        ensure(not header.has("parameters", since=2), "it has parameters that the model lacks")
        return None
    section = header.section("parameters")
    listed = section.sections("outcomes")
    outcomes = {outcome.get("name", str): outcome for outcome in listed}
    names = [parameter.name for parameter in system.parameters]
    ensure(len(listed) == len(names) and set(outcomes) == set(names), "the parameters are not those of the model")
    values = {name: outcomes[name].number("value", -LARGEST, LARGEST) for name in names}
    statuses = {name: outcomes[name].get("status", str) for name in names}
    ensure(set(statuses.values()) <= set(STATUSES), "the status of a parameter is unknown")
    limits = {name: _read_limit(outcomes[name]) for name in names if outcomes[name].has("limit")}
    at_limits = {name for name in names if statuses[name] == "limit"}
    ensure(set(limits) == at_limits, "the limits are not those of the parameters that run to one")
    return FittedParameters(system, values, statuses, limits, tuple(section.texts("notes")))


def _read_limit(outcome: HeaderObject) -> float:
    limit = outcome.get("limit", int, float, str)
    return _INFINITIES[limit] if limit in _INFINITIES else outcome.number("limit", -LARGEST, LARGEST)


def write_errors(choice: ErrorChoice) -> Fields:
    """The header's key `errors`, if any were asked for. A reader that ignores it gets no figure wrong."""
    if choice.kind is None:
        return {}
    return {"errors": {"kind": choice.kind, "clusters": [written(keys) for keys in choice.clusters]}}


def read_errors(header: HeaderObject) -> ErrorChoice:
    if not header.has("errors"):
        return ErrorChoice()
    section = header.section("errors")
    return ErrorChoice.of(section.get("kind", str), section.texts("clusters"))
