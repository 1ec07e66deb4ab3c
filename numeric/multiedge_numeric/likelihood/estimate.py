"""A fit of a system with parameters, of which some may be held and the rest are estimated."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from multiedge_derive.errors import DeclarationError, InputError
from multiedge_derive.system import System
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.likelihood.axes import axes_of
from multiedge_numeric.likelihood.outcome import FittedParameters
from multiedge_numeric.likelihood.profile import Pose, Profile
from multiedge_numeric.likelihood.search import Searched, search
from multiedge_numeric.likelihood.warm_start import carried
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.newton import Progress
from multiedge_numeric.solver.solve import Hint, Solved, solve

DIGITS = 12  # of an estimate, which becomes an exact number of the fitted system
RETREAT = 0.5  # of a coordinate
MAX_RETREATS = 20


def held_only(system: System, held: Mapping[str, float]) -> FittedParameters | None:
    """The outcome if every parameter is held; None if there are none."""
    if not system.parameters:
        return None
    values = {parameter.name: held[parameter.name] for parameter in system.parameters}
    return FittedParameters(system, values, dict.fromkeys(values, "held"))


def estimate(
    system: System, held: Mapping[str, float], pose: Pose, tolerance: float, resources: Resources, progress: Progress
) -> tuple[Solved, FittedParameters]:
    """The fit at the likeliest parameters that the search finds. `pose` lays a system with values over the network."""
    in_statistics = [own.name for own in system.parameters if "statistic" in own.places and own.name not in held]
    if system.coupled and in_statistics:
        raise InputError(
            f"The parameter {in_statistics[0]} stands in a statistic, and cannot be estimated in a model that couples "
            f"counts. Fix it with --hold {in_statistics[0]}=X, and compare the fits at several values."
        )
    with generate.deriving():
        to_estimate = system.at(held) if held else system
        axes = axes_of(to_estimate)
    profile = Profile(to_estimate, axes, lambda trial: _observed(system, held, *pose(trial)), resources, progress)
    found = search(profile)

    with generate.deriving():
        plain, values = _declarable(system, held, profile, found)
        if not plain.coupled:
            generate.prepare(plain.single)
    statuses = {axis.name: status for axis, status in zip(axes, found.statuses, strict=True)}
    notes = (_searched(profile, found), *_remarks(found, statuses, values))
    outcome = FittedParameters(system, values, dict.fromkeys(values, "held") | statuses, found.limits, notes)

    point = found.best.point
    multipliers = point.ensemble.multipliers + (found.best.x - point.x) @ point.tangents
    hint = Hint(lambda layout: [carried(multipliers, point.ensemble.layout, layout)])
    solved = solve(*pose(plain), tolerance, resources, profile.stepped, hint)
    return solved._replace(steps=profile.steps), outcome


def _declarable(
    system: System, held: Mapping[str, float], profile: Profile, found: Searched
) -> tuple[System, dict[str, float]]:
    """The plain system and its values. One on its way to a limit is drawn back until a declaration may hold it."""
    x = found.best.x
    retreat = RETREAT * np.sign(x) * [axis.name in found.limits for axis in profile.axes] * ~found.best.pinned

    def at(x: Array) -> tuple[System, dict[str, float]]:
        rounded = {name: float(f"{value:.{DIGITS}g}") for name, value in profile.values(x).items()}
        values = {parameter.name: {**held, **rounded}[parameter.name] for parameter in system.parameters}
        return system.at(values), values

    for _ in range(MAX_RETREATS if retreat.any() else 0):
        with suppress(DeclarationError):
            return at(x)
        x = x - retreat
    return at(x)


def _observed(system: System, held: Mapping[str, float], layout: Layout, targets: Targets) -> tuple[Layout, Targets]:
    if targets.observed:
        return layout, targets
    name = next(parameter.name for parameter in system.parameters if parameter.name not in held)
    raise InputError(
        f"Estimating {name} needs the likelihood of an observed network, and these targets are not those of one. "
        f"Fix its value with --hold {name}=X."
    )


def _searched(profile: Profile, found: Searched) -> str:
    tried = np.array([point.x for point in profile.visited])
    lowest, highest = profile.values(tried.min(axis=0)), profile.values(tried.max(axis=0))
    ranges = " and ".join(f"{name} from {lowest[name]:.3g} to {highest[name]:.3g}" for name in lowest)
    start = profile.describe(profile.visited[0].x)
    what = "pseudo-likelihood" if found.best.point.ensemble.layout.data.real_valued else "likelihood"
    text = f"The {what} was searched at {len(np.unique(tried, axis=0))} points, with {ranges}, starting at {start}."
    for other in found.others:
        text += f" It has a lower maximum at {profile.describe(other.x)}."
    if found.failed:
        text += f" No fit was found at {_points(profile, found.failed)}."
    return f"{text} It need not be concave, so a higher maximum elsewhere is not ruled out."


def _points(profile: Profile, points: list[Array]) -> str:
    return " or ".join(dict.fromkeys(map(profile.describe, points)))


def _remarks(found: Searched, statuses: Mapping[str, str], values: Mapping[str, float]) -> Iterator[str]:
    """On each parameter that has no estimate."""
    for (name, status), is_pinned in zip(statuses.items(), found.best.pinned, strict=True):
        value = values[name]
        if status == "undetermined":
            others = " Other estimates, and their errors, take that as given." if "estimate" in found.statuses else ""
            yield f"The data do not determine {name}. The fit is at {value:.6g}, and other values do as well.{others}"
        elif status == "limit" and is_pinned:
            yield (
                f"{name} runs to 0, where a multiplier is infinite and its coefficient acts as its derivative by "
                f"{name} does, a power as a log. The fit is at {name} = {value:.3g}. Declare the limit to be exact."
            )
        elif status == "limit":
            limit = f"{found.limits[name]:g}".replace("inf", "infinity")
            yield (
                f"The likelihood keeps rising as {name} runs to {limit}. "
                f"The fit is at {name} = {value:.3g}, where it has levelled off."
            )
