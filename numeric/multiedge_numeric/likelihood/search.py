"""The search for the likeliest parameters: climb from the start, look further afield, and judge where it ended."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from multiedge_derive.errors import ConvergenceError, InfeasibleError, MultiedgeError
from multiedge_numeric.data import Array
from multiedge_numeric.likelihood.axes import Axis
from multiedge_numeric.likelihood.climb import LOOSEST_GOAL, Climb, Summit, floors, is_higher
from multiedge_numeric.likelihood.profile import TIGHTEST_GOAL, Profile, ProfilePoint

MAX_SCANS = 4  # each summit that is better than the last is scanned around in turn
GLANCE_GOAL = 1e-2  # for the residuals of a first look at a far point
COVERED = 0.6  # of a span; a side on which a point was tried this far out needs no other
SAME_SUMMIT = 0.05  # of a span
FLAT_FLOORS = 3  # a curvature below this many floors is none
MOVING = 0.02  # an axis that arrived on a flat with a longer step than this was running to its limit,
MOVING_SHARE = 0.5  # if at least this share of the step lay along the flat
LAST_GAIN = 1e-7  # nats that a last step towards a limit aims to leave,
LAST_FACTOR = 100  # but it changes the parameter by this factor at most


@dataclass(eq=False)
class Searched:
    """What a search found. Lists have an entry for each axis."""

    best: Summit
    others: list[Summit] = field(default_factory=list)  # lower maxima
    failed: list[Array] = field(default_factory=list)  # points of the scan that had no fit, or no climb
    statuses: list[str] = field(default_factory=list)
    limits: dict[str, float] = field(default_factory=dict)


def search(profile: Profile) -> Searched:
    """The best maximum that climbs reach from the start and from a span to either side on each axis."""
    start = np.array([axis.start for axis in profile.axes])
    try:
        first = profile.at(start, LOOSEST_GOAL)
    except (ConvergenceError, InfeasibleError) as error:  # another start may have a fit
        error.args = (f"At the start, {profile.describe(start)}: {error}", *error.args[1:])
        raise
    found = Searched(Climb(profile).run(first))
    for _ in range(MAX_SCANS):
        if not _scan(profile, found):
            break
    _judge(profile, found)
    _approach_limits(profile, found)
    return found


def _scan(profile: Profile, found: Searched) -> bool:
    """Climb from any far point that is higher than the summit, or slopes away from it. Says if one ended higher."""
    centre = found.best
    for x in _far_points(profile, centre):
        try:
            away = np.sign(x - centre.point.x)
            probe = profile.glance(x, GLANCE_GOAL, centre.point)
            if is_higher(centre.point, probe) and probe.slope @ away <= 0:
                continue
            probe = profile.at(x, LOOSEST_GOAL, probe)
            if is_higher(probe, centre.point) or probe.slope @ away > FLAT_FLOORS * floors(probe) @ away**2:
                _record(profile, found, Climb(profile).run(probe))
        except MultiedgeError:
            if is_higher(max(profile.visited, key=lambda point: point.value), found.best.point):
                raise  # the summit is known not to be the maximum
            found.failed.append(x)
    return found.best is not centre


def _far_points(profile: Profile, centre: Summit) -> Iterator[Array]:
    """A span to either side on each axis, unless that side has been tried, or a limit lies that way.

    Far out on a flat a span may show nothing, so the middle of the axis is tried too.
    """
    running, flat = _running(centre), _flat_axes(centre)
    for k, axis in enumerate(profile.axes):
        own = centre.point.x[k]
        tried = np.array([point.x[k] for point in _on_axis(profile, centre.point, k)])
        places = []
        for side in (-1, 1):
            is_covered = (side * (tried - own)).max() >= COVERED * axis.span and not (flat[k] or running[k])
            if not (is_covered or running[k] == side):
                places.append(own + side * axis.span)
        if (flat[k] or running[k]) and np.abs(tried).min() > axis.span:
            places.append(0.0)
        for place in places:
            x = centre.point.x.copy()
            x[k] = axis.allowed(place)
            yield x


def _on_axis(profile: Profile, centre: ProfilePoint, k: int) -> list[ProfilePoint]:
    """The points that differ from this one in coordinate k at most."""
    others = np.arange(len(centre.x)) != k
    return [point for point in profile.visited if np.array_equal(point.x[others], centre.x[others])]


def _record(profile: Profile, found: Searched, summit: Summit) -> None:
    """Keep the higher summit as the best, and the lower among the others if it is a maximum of its own."""
    spans = np.array([axis.span for axis in profile.axes])
    if is_higher(summit.point, found.best.point):
        found.best, summit = summit, found.best
    is_new = all((np.abs(summit.x - known.x) > SAME_SUMMIT * spans).any() for known in [found.best, *found.others])
    if is_new and not _flat_axes(summit).any():
        found.others.append(summit)


def _judge(profile: Profile, found: Searched) -> None:
    """Give each parameter its status. Derivatives can be mere rounding, so the values must bear them out."""
    best = found.best
    running, flat = _running(best), _flat_axes(best)
    for k, axis in enumerate(profile.axes):
        tried = [point for point in _on_axis(profile, best.point, k) if point.x[k] != best.point.x[k]]
        falls = {np.sign(point.x[k] - best.point.x[k]) for point in tried if is_higher(best.point, point)}
        if best.pinned[k] and falls:
            found.limits[axis.name] = 0.0
        elif -running[k] in falls:
            found.limits[axis.name] = axis.end(running[k])
        elif flat[k] and len(falls) == 1:
            found.limits[axis.name] = axis.end(-min(falls))
        is_open = flat[k] or (tried and not falls)
        found.statuses.append("limit" if axis.name in found.limits else "undetermined" if is_open else "estimate")


def _approach_limits(profile: Profile, found: Searched) -> None:
    """Go further towards the limits than the derivatives can follow, if the value shows that this loses nothing."""
    best = found.best
    sides = np.array([np.sign(found.limits.get(axis.name, value) - value) for axis, value in _values(profile, best)])
    gains = np.abs(best.point.slope)
    x = best.x + sides * ~best.pinned * np.log(np.clip(gains / LAST_GAIN, 1.0, LAST_FACTOR))
    if np.array_equal(x, best.x):
        return
    with suppress(MultiedgeError):
        point = profile.glance(x, TIGHTEST_GOAL, best.point)
        if point.value >= best.point.value:
            found.best = best._replace(point=point, x=x)


def _values(profile: Profile, summit: Summit) -> Iterator[tuple[Axis, float]]:
    return zip(profile.axes, profile.values(summit.x).values(), strict=True)


def _flat_axes(summit: Summit) -> Array:
    """Those along which the likelihood has no curvature, once the earlier ones have moved to make up for them."""
    curvature, least = summit.point.curvature, FLAT_FLOORS * floors(summit.point)
    flat = np.zeros(len(least), bool)
    curved: list[int] = []
    for k in np.flatnonzero(~summit.pinned).tolist():
        following = np.linalg.solve(curvature[np.ix_(curved, curved)], curvature[curved, k])
        flat[k] = curvature[k, k] - curvature[k, curved] @ following < least[k] + least[curved] @ following**2
        curved += [] if flat[k] else [k]
    return flat


def _running(summit: Summit) -> Array:
    """+1 or -1 for each axis that was still moving along a direction as that became flat; otherwise 0."""
    curvatures, directions = np.linalg.eigh(summit.point.curvature)
    flat = directions[:, curvatures < FLAT_FLOORS * floors(summit.point) @ directions**2]
    along = flat @ (summit.arrival @ flat)
    was_moving = np.abs(along) > max(MOVING, MOVING_SHARE * np.abs(summit.arrival).max())
    return np.sign(along) * (was_moving & ~summit.pinned)
