"""The search for the likeliest parameters: climb from the start, look further afield, and judge where it ended."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from multiedge_derive.errors import MultiedgeError
from multiedge_numeric.data import Array
from multiedge_numeric.likelihood.climb import LOOSEST_GOAL, Climb, Summit, floors, is_higher
from multiedge_numeric.likelihood.profile import Point, Profile

MAX_SCANS = 4  # each summit that is better than the last is scanned around in turn
COVERED = 0.6  # of a span; a side on which a point was tried this far out needs no other
SAME_SUMMIT = 0.05  # of a span
FLAT_FLOORS = 3  # a curvature below this many floors is none
MOVING = 0.02  # an axis that arrived on a flat with a longer step than this was running to its limit,
MOVING_SHARE = 0.5  # if at least this share of the step lay along the flat


@dataclass(eq=False)
class Findings:
    """What a search found. Lists have an entry for each axis."""

    best: Summit
    others: list[Summit] = field(default_factory=list)  # lower maxima
    failed: list[Array] = field(default_factory=list)  # points of the scan that had no fit, or no climb
    statuses: list[str] = field(default_factory=list)
    limits: dict[str, float] = field(default_factory=dict)


def search(profile: Profile) -> Findings:
    """The best maximum that climbs reach from the start and from a span to either side on each axis."""
    start = np.array([axis.start for axis in profile.axes])
    try:
        first = profile.at(start, LOOSEST_GOAL)
    except MultiedgeError as error:
        error.args = (f"At the start, {profile.describe(start)}: {error}", *error.args[1:])
        raise
    found = Findings(Climb(profile).run(first))
    for _ in range(MAX_SCANS):
        if not _scan(profile, found):
            break
    _judge(profile, found)
    return found


def _scan(profile: Profile, found: Findings) -> bool:
    """Climb from any far point that is higher than the summit, or slopes away from it. Says if one ended higher."""
    centre = found.best
    for x in _far_points(profile, centre):
        try:
            probe = profile.at(x, LOOSEST_GOAL, centre.point, patient=False)
            away = np.sign(x - centre.point.x)
            if is_higher(probe, centre.point) or probe.slope @ away > FLAT_FLOORS * floors(probe) @ away**2:
                _record(profile, found, Climb(profile).run(probe))
        except MultiedgeError:
            if is_higher(max(profile.visited, key=lambda point: point.value), found.best.point):
                raise  # the summit is known not to be the maximum
            found.failed.append(x)
    return found.best is not centre


def _far_points(profile: Profile, centre: Summit) -> Iterator[Array]:
    """A span to either side on each axis, unless the climb has been there, or a limit lies that way."""
    running = _running(centre)
    flat = _flat_axes(centre)
    for k, axis in enumerate(profile.axes):
        for side in (-1, 1):
            offsets = [side * (point.x[k] - centre.point.x[k]) / axis.span for point in profile.visited]
            is_covered = max(offsets) >= COVERED and not flat[k]
            if not (is_covered or running[k] == side):
                x = centre.point.x.copy()
                x[k] = axis.allowed(x[k] + side * axis.span)
                yield x
        if flat[k] and not running[k] and abs(centre.point.x[k]) > 2 * axis.span:  # it may have started far out
            x = centre.point.x.copy()
            x[k] = axis.allowed(0.0)
            yield x


def _record(profile: Profile, found: Findings, summit: Summit) -> None:
    spans = np.array([axis.span for axis in profile.axes])
    if is_higher(summit.point, found.best.point):
        found.best, summit = summit, found.best
    is_new = all((np.abs(summit.x - known.x) > SAME_SUMMIT * spans).any() for known in [found.best, *found.others])
    if is_new and is_higher(found.best.point, summit.point):
        found.others.append(summit)


def _judge(profile: Profile, found: Findings) -> None:
    """A parameter is an estimate only if the likelihood curves down on both sides, whatever the others do."""
    best = found.best
    running, flat = _running(best), _flat_axes(best)
    for k, axis in enumerate(profile.axes):
        side = running[k] or (flat[k] and _open_side(profile, best.point, k))
        if best.pinned[k] or side:
            found.limits[axis.name] = 0.0 if best.pinned[k] else axis.end(side)
        found.statuses.append("limit" if axis.name in found.limits else "undetermined" if flat[k] else "estimate")


def _flat_axes(summit: Summit) -> Array:
    """Those along which the likelihood has no curvature, once the earlier ones have moved to make up for them."""
    curvature, least = summit.point.curvature, FLAT_FLOORS * floors(summit.point)
    flat = np.zeros(len(least), bool)
    curved: list[int] = []
    for k in np.flatnonzero(~summit.pinned):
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


def _open_side(profile: Profile, summit: Point, k: int) -> int:
    """+1 or -1 if the likelihood falls along this axis on the other side only, and otherwise 0."""
    others = np.arange(len(summit.x)) != k
    on_axis = [point for point in profile.visited if np.array_equal(point.x[others], summit.x[others])]
    falls = {int(np.sign(point.x[k] - summit.x[k])) for point in on_axis if is_higher(summit, point)} - {0}
    return -falls.pop() if len(falls) == 1 else 0
