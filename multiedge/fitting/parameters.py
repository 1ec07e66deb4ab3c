"""The parameters that a user holds. They come in `hold`, among the multipliers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

from multiedge.fitting.pose import Conditions, named
from multiedge_derive.errors import InputError
from multiedge_derive.system import System


def split_held(system: System, conditions: Conditions) -> tuple[dict[str, float], Conditions]:
    """The values of the held parameters, and the conditions without them."""
    if not system.parameters:
        return {}, conditions
    hold = named(conditions.hold, "held value")
    held = {}
    for parameter in system.parameters:
        name = parameter.name
        if name in hold:
            held[name] = _number(system, name, hold.pop(name))
        elif parameter.must_be_held:
            raise InputError(
                f"The parameter {name} cannot be estimated: {parameter.must_be_held}. Fix it with --hold {name}=X, "
                "and compare the fits at several values."
            )
    return held, replace(conditions, hold=hold)


def all_held(system: System, conditions: Conditions, what: str) -> tuple[dict[str, float], Conditions]:
    """As `split_held`, for `what` estimates no parameter."""
    held, conditions = split_held(system, conditions)
    for parameter in system.parameters:
        if parameter.name not in held:
            raise InputError(f"{what} needs a value for each parameter. Give hold={{{parameter.name!r}: ...}}.")
    return held, conditions


def with_values(system: System, held: dict[str, float]) -> System:
    return system.at(held) if held else system


def fixed_in_words(values: Mapping[str, float]) -> list[str]:
    """The line by which a result says that it takes the parameters as given; none if there are none."""
    fixed = ", ".join(f"{name} = {value:.15g}" for name, value in values.items())
    return [f"This holds with the parameters fixed at {fixed}, and says nothing of their estimates."] if fixed else []


def _number(system: System, name: str, value: object) -> float:
    if any(constraint.name == name for constraint in system.constraints):
        raise InputError(f"Cannot hold {name}: it names both a parameter and a constraint. Rename one.")
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The parameter {name} is held at {value!r}. Give one finite number.")
    return float(value)
