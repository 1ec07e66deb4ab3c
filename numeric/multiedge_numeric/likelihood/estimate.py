"""A fit of a system with parameters, of which some may be held and the rest are estimated."""

from collections.abc import Mapping

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_derive.system import System
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.flow_unit import FlowUnit
from multiedge_numeric.kernels import generate
from multiedge_numeric.likelihood.axes import axes_of
from multiedge_numeric.likelihood.climb import floors
from multiedge_numeric.likelihood.outcome import FittedParameters
from multiedge_numeric.likelihood.profile import Pose, Profile
from multiedge_numeric.likelihood.search import Findings, search
from multiedge_numeric.likelihood.warm_start import carried
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.newton import Progress
from multiedge_numeric.solver.solve import Hint, Solved, solve

DIGITS = 12  # of an estimate, which becomes an exact number of the fitted system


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
    if system.coupled:
        raise InputError(
            "Parameters cannot be estimated in a model that couples counts, through reverse or aggregate. "
            "Fix each with --hold NAME=X, and compare the fits at several values."
        )
    with generate.deriving():
        to_estimate = system.at(held) if held else system
        axes = axes_of(to_estimate)
    profile = Profile(to_estimate, axes, lambda trial: _observed(system, held, *pose(trial)), resources, progress)
    found = search(profile)

    estimates = {name: float(f"{value:.{DIGITS}g}") for name, value in profile.values(found.best.x).items()}
    statuses = dict(zip(estimates, found.statuses, strict=True))
    names = [parameter.name for parameter in system.parameters]
    outcome = FittedParameters(
        system,
        values={name: {**held, **estimates}[name] for name in names},
        statuses={name: statuses.get(name, "held") for name in names},
        limits=found.limits,
        notes=(_searched(profile, found), *_remarks(profile, found)),
    )

    with generate.deriving():
        plain = system.at(outcome.values)
        generate.prepare(plain.pair)
    point = found.best.point
    multipliers = point.ensemble.multipliers + (found.best.x - point.x) @ point.tangents
    hint = Hint(lambda layout: [carried(multipliers, point.ensemble.layout, layout)])
    solved = solve(*pose(plain), tolerance, resources, profile.stepped, hint)
    return solved._replace(steps=profile.steps), outcome


def _observed(system: System, held: Mapping[str, float], layout: Layout, targets: Targets) -> tuple[Layout, Targets]:
    if targets.observed:
        return layout, targets
    name = next(parameter.name for parameter in system.parameters if parameter.name not in held)
    raise InputError(
        f"Estimating {name} needs the likelihood of an observed network, and these targets are not those of one. "
        f"Fix its value with --hold {name}=X."
    )


def _searched(profile: Profile, found: Findings) -> str:
    tried = np.array([point.x for point in profile.visited])
    lowest, highest = profile.values(tried.min(axis=0)), profile.values(tried.max(axis=0))
    ranges = " and ".join(f"{name} from {lowest[name]:.3g} to {highest[name]:.3g}" for name in lowest)
    start = profile.describe(profile.visited[0].x)
    what = "pseudo-likelihood" if found.best.point.ensemble.layout.data.real_valued else "likelihood"
    text = f"The {what} was searched at {len(tried)} points, with {ranges}, starting at {start}."
    for other in found.others:
        text += f" It has a lower maximum at {profile.describe(other.x)}."
    if found.failed:
        text += f" No fit was found at or beyond {_points(profile, found.failed)}."
    return f"{text} It need not be concave, so a higher maximum elsewhere is not ruled out."


def _points(profile: Profile, points: list[Array]) -> str:
    return " or ".join(dict.fromkeys(map(profile.describe, points)))


def _remarks(profile: Profile, found: Findings) -> list[str]:
    """A sentence on each parameter that has no estimate."""
    point = found.best.point
    unit = FlowUnit.of(point.ensemble.layout, point.ensemble.targets).size
    remarks = []
    for k, (name, value) in enumerate(profile.values(found.best.x).items()):
        if found.statuses[k] == "undetermined":
            remarks.append(
                f"The data do not determine {name}: other values are as likely. The fit is at {name} = {value:.6g}."
            )
        elif found.best.pinned[k]:
            remarks.append(
                f"{name} runs to 0, where a multiplier is infinite and its coefficient acts as its derivative by "
                f"{name} does, a power as a log. The fit is at {name} = {value:.3g}. Declare the limit to be exact."
            )
        elif found.statuses[k] == "limit":
            limit = f"{found.limits[name]:g}".replace("inf", "infinity")
            gain = f", beyond which there is about {floors(point)[k]:.0e} to gain, or less" if unit == 1 else ""
            remarks.append(
                f"The likelihood keeps rising as {name} runs to {limit}. The fit is at {name} = {value:.3g}{gain}."
            )
    return remarks
