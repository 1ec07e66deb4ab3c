"""Newton's method on the profile likelihood, from one point up to a maximum, or to where it is flat.

The profile is not concave, so a step goes uphill along each of the curvature's principal directions, and no further
than a *radius* that learns from the outcome. Towards a limit the likelihood levels off exponentially in the coordinate,
and Newton's steps all have one length. Steps that do not shrink are therefore doubled. Along a single axis, a step
that has passed the maximum is followed by one to where the slopes and curvatures at its two ends put that.
"""

from typing import NamedTuple

import numpy as np

from multiedge_derive.errors import ConvergenceError, MultiedgeError
from multiedge_numeric.data import Array
from multiedge_numeric.likelihood.profile import Profile, ProfilePoint

MAX_TRIALS = 80

# A slope and a curvature that are both below a parameter's *floor* count as 0.
LEAST_FLOOR = 1e-6  # nats
FLOOR_SHARE = 1e-7  # of the terms that cancel in the curvature, since a law's functions lose digits far out,
MOST_FLOOR = 1e-2  # up to this many nats,
ROUNDING_SHARE = 1e-10  # unless floats cannot resolve that much

# A step this short is the last, and is taken without another trial: it leaves about its own square.
LAST_STEP = 2e-4
LAST_GAIN = 1e-3  # nats, at most

# The radius, in strides of the axes.
FIRST_RADIUS = 1.0
MOST_RADIUS = 3.0
LEAST_RADIUS = 1e-5
RADIUS_CUT = 0.5  # of the length of a step that failed

NOT_SHRINKING = 0.7  # a step is doubled if it is at least this share of the last one,
LONG_STEP = 0.1  # and at least this long
TAIL_MATCH = 0.05  # a lone step this near to 1 shows a tail like -1 / M, which is followed to its end at once

# From a cubic's coefficients, highest first, to its values at 0 and 1 and its derivatives there.
CUBIC_AT_ENDS = np.array([[0, 0, 0, 1], [1, 1, 1, 1], [0, 0, 1, 0], [3, 2, 1, 0]])
MONOTONE = 3  # it is monotone if each derivative is from 0 to this many times its mean; any other is not believed

LOOSEST_GOAL = 1e-3  # for the residuals of a trial
GOAL_SHARE = 0.02  # of the efficiency times the length of the step


class Summit(NamedTuple):
    """Where a climb ended."""

    point: ProfilePoint
    x: Array  # the point's coordinates, with the last short step taken
    arrival: Array  # the step that led to the point
    pinned: Array  # marks the axes whose maximum lies in their hole


class _Plan(NamedTuple):
    step: Array
    concave: bool  # along every direction that is not flat


def floors(point: ProfilePoint) -> Array:
    """For each axis, the least slope or curvature that means anything."""
    return np.maximum(np.clip(FLOOR_SHARE * point.gross, LEAST_FLOOR, MOST_FLOOR), ROUNDING_SHARE * point.gross)


def is_higher(point: ProfilePoint, other: ProfilePoint) -> bool:
    """Whether its value is, beyond doubt."""
    return bool(point.value > other.value + point.noise + other.noise + max(*floors(point), *floors(other)))


class Climb:
    """One climb on a profile."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._strides = np.array([axis.stride for axis in profile.axes])
        self._radius = FIRST_RADIUS
        self._boosts = np.ones(len(self._strides))
        self._last_plan = np.zeros(len(self._strides))

    def run(self, here: ProfilePoint) -> Summit:
        """Raises if the likelihood still rises where no fit can be had."""
        arrival = np.zeros(len(here.x))
        obstacle = ""
        for _ in range(MAX_TRIALS):
            pinned, plan = self._plan_outside_holes(here)
            if plan.concave and np.abs(plan.step).max() <= LAST_STEP and plan.step @ here.slope <= LAST_GAIN:
                return Summit(here, here.x + plan.step, arrival, pinned)
            x = self._next(here, self._interpolated(here) or plan)
            try:
                there = self._profile.at(x, self._goal(here, x), here)
            except MultiedgeError as error:
                there, obstacle = None, f" At {self._profile.describe(x)}: {error}"
            length = np.abs((x - here.x) / self._strides).max()
            if there is not None and _improves(here, there):
                self._radius = min(max(self._radius, 2 * length), MOST_RADIUS)
                here, arrival = there, x - here.x
                continue
            self._radius = RADIUS_CUT * length
            self._last_plan[:] = 0.0
            if self._radius < LEAST_RADIUS:
                break
        raise ConvergenceError(
            f"The search for the parameters stopped at {self._profile.describe(here.x)}, where the likelihood still "
            f"rises.{obstacle} Give another start with --parameter NAME=START, or fix a value with --hold."
        )

    def _plan_outside_holes(self, here: ProfilePoint) -> tuple[Array, _Plan]:
        """An axis at the edge of its hole stays there if the step would lead into it."""
        free = np.ones(len(here.x), bool)
        plan = self._plan(here, free)
        for k, axis in enumerate(self._profile.axes):
            aim = here.x[k] + plan.step[k]
            free[k] = not (axis.in_hole(aim) and axis.in_hole(here.x[k] / 2))
        return ~free, plan if free.all() else self._plan(here, free)

    def _plan(self, here: ProfilePoint, free: Array) -> _Plan:
        """Newton's step where the profile is concave, the whole radius where it is not, and none where it is flat."""
        curvatures, directions = np.linalg.eigh(here.curvature[np.ix_(free, free)])
        slopes = here.slope[free] @ directions
        least = floors(here)[free] @ directions**2
        flat = np.maximum(np.abs(curvatures), np.abs(slopes)) < least
        longest = self._radius * np.sqrt(self._strides[free] ** 2 @ directions**2)
        lengths = np.divide(slopes, curvatures, out=np.copysign(longest, slopes), where=curvatures > 0)
        step = np.zeros(len(free))
        step[free] = directions @ np.where(flat, 0.0, lengths.clip(-longest, longest))
        is_cut = np.abs(lengths) >= longest
        return _Plan(step, concave=not (is_cut & ~flat).any())

    def _interpolated(self, here: ProfilePoint) -> _Plan | None:
        """To the root of the slope's cubic between here and the nearest point uphill, if a maximum lies between."""
        uphill = [point for point in self._profile.visited if (point.x - here.x) @ here.slope > 0]
        beyond = min(uphill, key=lambda point: abs(point.x[0] - here.x[0]), default=here)
        if len(here.x) > 1 or beyond.slope @ here.slope >= 0:
            return None
        width = beyond.x - here.x
        change = beyond.slope[0] - here.slope[0]
        rates = [-point.curvature[0, 0] * width[0] for point in (here, beyond)]
        if rates[0] / change > MONOTONE:
            return None
        rates = [rate if 0 < rate / change <= MONOTONE else change for rate in rates]
        roots = np.roots(np.linalg.solve(CUBIC_AT_ENDS, [here.slope[0], beyond.slope[0], *rates]))
        shares = roots.real[np.isreal(roots) & (roots.real > 0) & (roots.real < 1)]
        self._last_plan[:] = 0.0
        return _Plan(shares.min() * width, concave=True) if len(shares) else None

    def _next(self, here: ProfilePoint, plan: _Plan) -> Array:
        """The coordinates to try. A doubled step goes no further than to where the slope should be below its floor."""
        step = plan.step
        keeps_on = (step * self._last_plan >= NOT_SHRINKING * self._last_plan**2) & (
            np.abs(self._last_plan) > LONG_STEP
        )
        self._boosts = np.where(keeps_on, 2 * self._boosts, 1.0)
        self._last_plan = step.copy()
        to_floor = 1 + np.log(np.maximum(np.abs(here.slope) / floors(here), 1.0))
        if len(step) == 1 and keeps_on[0] and abs(abs(step[0]) - 1) < TAIL_MATCH:
            step = step * to_floor
        else:
            step = step * np.minimum(self._boosts, to_floor)
            step /= max(1.0, np.abs(step / self._strides).max() / self._radius)
        return np.array([axis.allowed(x) for axis, x in zip(self._profile.axes, here.x + step, strict=True)])

    def _goal(self, here: ProfilePoint, x: Array) -> float:
        """The residuals that a trial may keep: little enough that Newton's method still converges quadratically."""
        holes = [k for k, axis in enumerate(self._profile.axes) if axis.hole]
        efficiency = here.efficiency * np.min(x[holes] ** 2 / here.x[holes] ** 2, initial=1.0)  # it vanishes in one
        length = np.abs(x - here.x).max()
        if self._boosts.max() > 1:  # and on the way to a limit
            efficiency *= np.exp(-length)
        return float(min(LOOSEST_GOAL, GOAL_SHARE * efficiency * min(length, 1.0)))


def _improves(here: ProfilePoint, there: ProfilePoint) -> bool:
    """By the values; or, if they are too close to tell, by the slopes at both ends of the step."""
    if is_higher(there, here) or is_higher(here, there):
        return there.value > here.value
    return bool((here.slope + there.slope) @ (there.x - here.x) >= 0)
