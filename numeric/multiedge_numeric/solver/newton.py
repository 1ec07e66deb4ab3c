"""Damped Newton on the convex dual, from a high temperature down to 1."""

from collections.abc import Callable

import numpy as np

from multiedge_derive.language.symbols import t
from multiedge_numeric.data import Array
from multiedge_numeric.solver.dual import Dual, Iterate
from multiedge_numeric.solver.linear_step import LinearSolver

MAX_STEPS = 2000
MAX_DESCENTS = 8
MARGIN = 0.1  # aim this far below the tolerance, so that sums taken in another order also meet it
PATIENCE = 12  # steps at one temperature before the targets are suspected
STUCK = 40  # steps without progress before a descent is given up
REACH = 10.0  # the first bound on how far one step moves a field
STAGE_RESIDUAL = 0.01  # the mean residual at which the temperature is lowered

Progress = Callable[[int, float], None]
Inspect = Callable[[Array, Array, bool], None]


class Newton:
    def __init__(
        self, dual: Dual, linear: LinearSolver, tolerance: float, progress: Progress, inspect: Inspect
    ) -> None:
        """When progress is slow, `inspect` sees the multipliers' drift, the residuals, and whether it has stopped."""
        self.dual, self.goal, self.steps = dual, MARGIN * tolerance, 0
        self._linear, self._tolerance, self._progress, self._inspect = linear, tolerance, progress, inspect
        self._reach, self._stage_residual = REACH, STAGE_RESIDUAL
        grid = dual.engine.grid
        in_odds = np.zeros(grid.layout.size, bool)  # such multipliers scale with the temperature
        for block in grid.layout.blocks:
            in_odds[block.span] = any(term.statistic != t for term in block.family.constraint.terms)
        self._in_odds = grid.shared(in_odds)
        self._can_temper = len(grid.layout.pair.segments) > 1
        # A series takes longer as its rate grows, so a wild trial step could take hours to reject.
        self._rate_reach = 1.0 if grid.layout.pair.by_terms_alone else np.inf
        # A barrier fades with the temperature's excess over 1, so that must then go to 0 gradually.
        self._last_excess = 1e-3 if grid.layout.pair.field_limit.is_finite else 0.7

    def run(self, first: Iterate) -> Iterate:
        """The best point found at temperature 1. A descent that gets stuck is begun again, warmer and slower."""
        here, best = first, None
        for _ in range(MAX_DESCENTS):
            end = self._descend(here)
            # So close and no closer, twice: that is rounding, and another descent would end the same way.
            at_floor = end.temperature == 1 and best is not None and best.worst / 10 < end.worst < 1e-5
            if end.temperature == 1 and (best is None or end.worst < best.worst):
                best = end
            if best is not None and best.worst <= self._tolerance:
                return best
            self._inspect(end.multipliers - first.multipliers, end.residuals, True)
            if self.steps >= MAX_STEPS or at_floor:
                break
            self._reach, self._stage_residual = REACH, max(self._stage_residual / 3, 1e-4)
            here = self.dual.at(end.multipliers, 8 * end.temperature if self._can_temper else 1.0)
            here = here if here.sums.finite else first
        return best or self.dual.at(end.multipliers)

    def stepped(self, worst: float) -> None:
        self.steps += 1
        self._progress(self.steps, worst)

    def _descend(self, here: Iterate) -> Iterate:
        cooling = 2.0
        while here.temperature > 1:
            began = self.steps
            here = self._settle(here, self._may_cool)
            if not self._may_cool(here) or self.steps >= MAX_STEPS:
                return here
            if self.steps - began <= 1:
                cooling = min(cooling**1.5, 10.0)
            elif self.steps - began > 5:
                cooling = max(cooling**0.7, 1.3)
            here, cooling = self._cooled(here, cooling)
        return self._settle(here, lambda point: point.worst <= self.goal)

    def _may_cool(self, here: Iterate) -> bool:
        copies, limit = self.dual.engine.grid.copies, self._stage_residual
        return bool(here.residuals @ copies / copies.sum() < limit and here.worst < 20 * limit)

    def _cooled(self, here: Iterate, cooling: float) -> tuple[Iterate, float]:
        """The next stage's first point, along the tangent of the path of minima; and the cooling that this allowed."""
        self.stepped(here.worst)
        excess = here.temperature - 1
        near = self.dual.at(here.multipliers, here.temperature - 1e-4 * excess)
        change = (near.gradient - here.gradient) / 1e-4  # in the gradient, if it went on so down to temperature 1
        tangent = self._linear.solve(near.sums, self._damping(near, change / 10 + near.gradient), -change, 0.03)
        left = 0.0 if excess / cooling < self._last_excess else 1 / cooling
        for _ in range(3):
            ahead = self.dual.at(here.multipliers + (1 - left) * tangent, 1 + left * excess)
            if ahead.value <= here.value + here.noise:  # cooling alone would lower it
                return ahead, cooling
            left, cooling = (1 + left) / 2, max(cooling**0.5, 1.2)
        return self.dual.at(here.multipliers, ahead.temperature), cooling

    def _settle(self, here: Iterate, done: Callable[[Iterate], bool]) -> Iterate:
        """Step until done, or until the residual has stopped falling."""
        best = mark = inspected = here
        idle = 0
        for taken in range(1, MAX_STEPS - self.steps + 1):
            if done(here):
                break
            there = self._step(here)
            idle = idle + 1 if there is None or there.worst > 0.7 * mark.worst else 0
            if there is None or idle >= (
                3 if here.worst < 1e-3 else PATIENCE
            ):  # the Hessian's rounding may be at fault
                self.dual.engine.single = False
            if there is None:
                self._reach = min(self._reach / 100, 0.1)
                there = self.dual.at(here.multipliers, here.temperature)
            here, mark = there, mark if idle else there
            best = min(best, here, key=lambda point: point.worst)
            self.stepped(here.worst)
            if taken % PATIENCE == 0 and not done(here):
                self._inspect(here.multipliers - inspected.multipliers, here.residuals, False)
                inspected = here
            at_rounding = best.temperature == 1 and best.worst <= 0.5 * self._tolerance and idle >= 3
            if at_rounding or idle >= STUCK or self._reach < 1e-9:
                break
        return best if best.worst <= min(here.worst, 1e3 * self._tolerance) else here

    def _damping(self, here: Iterate, gradient: Array) -> Array:
        """Keeps a step within reach where the Hessian is flat, and fades with the residual.

        The floor leaves what a gauge cannot remove on the large targets, where it is below the tolerance.
        """
        reach = np.where(self._in_odds, self._reach * here.temperature, min(self._reach, self._rate_reach))
        rounding = 4 * here.sums.precision * np.abs(here.sums.local.diagonal())
        return self.dual.units * (np.abs(gradient) / reach + 1e-12 * self.dual.scales) + rounding

    def _step(self, here: Iterate) -> Iterate | None:
        """One Newton step with a backtracking line search; None if no length will do."""
        accuracy = 0.05
        if here.temperature == 1:  # tighten as the residual falls, but not beyond what the goal needs
            accuracy = min(accuracy, max(np.sqrt(here.worst), 0.05 * self.goal / here.worst, 1e-4))
        step = self._linear.solve(here.sums, self._damping(here, here.gradient), -here.gradient, accuracy)
        slope, length = here.gradient @ step, 1.0
        for _ in range(12):
            there = self.dual.at(here.multipliers + length * step, here.temperature)
            gain = here.value - there.value
            if gain > max(-1e-4 * length * slope, here.noise) or _better(here, there, step):
                self._reach = min(3 * self._reach, 1e6) if length == 1 else self._reach * max(length, 0.2)
                return there
            parabola = slope * length / (2 * (slope * length + gain)) if -np.inf < gain < 0 else 0.3
            length *= np.clip(parabola, 0.1, 0.5)
        return None


def _better(here: Iterate, there: Iterate, step: Array) -> bool:
    """Decides when the change in the dual is lost in rounding."""
    rise = there.value - here.value
    if rise < 1000 * here.noise and there.worst < 0.1 * here.worst:
        return True
    closer = np.linalg.norm(there.residuals.clip(max=1e100)) < np.linalg.norm(here.residuals.clip(max=1e100))
    return bool(rise < here.noise and (closer or there.gradient @ step <= 0))
