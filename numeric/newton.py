"""Damped Newton on the convex dual, from a high temperature down to 1."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from derive.symbols import t
from numeric.data import Array
from numeric.krylov import LinearSolver
from numeric.sums import Engine, Sums
from numeric.targets import Targets

MAX_STEPS = 1500
MARGIN = 0.02  # aim this far below the tolerance, so that sums taken in another order also meet it
PATIENCE = 12  # steps at one temperature before the targets are suspected
STUCK = 40  # steps without progress before a descent is given up
MAX_DESCENTS = 8
REACH = 3.0  # the first bound on how far one step moves a field
STAGE_RESIDUAL = 0.01

Progress = Callable[[int, float], None]
Inspect = Callable[[Array, Array, bool], None]
P = {k[2:]: float(v) for k, v in os.environ.items() if k.startswith("P_")}


@dataclass(frozen=True, eq=False)
class Iterate:
    multipliers: Array
    temperature: float
    sums: Sums
    gradient: Array
    value: float
    noise: float  # rounding error in the value
    residuals: Array

    @property
    def worst(self) -> float:
        return float(self.residuals.max())


class Dual:
    """f = ln Z - multipliers . targets, in a grid's shared multipliers."""

    def __init__(self, engine: Engine, targets: Targets) -> None:
        grid = engine.grid
        self.engine, self.free = engine, grid.shared(targets.free)
        self.targets, self.units = grid.summed(targets.values), grid.shared(grid.layout.units)
        # Below 1 the tolerance is absolute. A coefficient in tiny units must not make that easy.
        self.scales = np.maximum(np.abs(self.targets), grid.copies * np.minimum(self.units, 1.0))
        self.sweeps = 0

    def at(self, multipliers: Array, temperature: float = 1.0) -> Iterate:
        self.sweeps += 1
        sums = self.engine.at(multipliers, temperature)
        if not sums.finite:
            endless = np.full(len(multipliers), np.inf)
            return Iterate(multipliers, temperature, sums, endless, np.inf, 0.0, endless)
        gradient = np.where(self.free, sums.expected - self.targets, 0.0)
        value = sums.log_z - multipliers @ self.targets
        noise = 1e-15 * (abs(sums.log_z) + np.abs(multipliers) @ np.abs(self.targets) + self.scales[0])
        return Iterate(multipliers, temperature, sums, gradient, value, noise, np.abs(gradient) / self.scales)


class Newton:
    def __init__(self, dual: Dual, linear: LinearSolver, tolerance: float, progress: Progress, inspect: Inspect) -> None:
        """`inspect` is shown how the multipliers have drifted whenever progress is slow, and whether it has stopped."""
        self.dual, self.linear, self.tolerance = dual, linear, tolerance
        self._progress, self._inspect = progress, inspect
        self.steps = 0
        grid = dual.engine.grid
        linear_only = np.ones(grid.layout.size, bool)
        for block in grid.layout.blocks:
            linear_only[block.span] = all(term.statistic == t for term in block.family.constraint.terms)
        self._in_odds = ~grid.shared(linear_only)
        self._reach = np.full(len(dual.free), REACH)
        self._stage_residual = P.get("stage", STAGE_RESIDUAL)

    def run(self, first: Iterate) -> Iterate:
        """The best point found at temperature 1. Each time the descent gets stuck, it starts again warmer and slower."""
        here, best = first, None
        can_temper = len(self.dual.engine.grid.layout.pair.segments) > 1
        for _ in range(MAX_DESCENTS):
            end = self._descend(here)
            if end.temperature == 1 and (best is None or end.worst < best.worst):
                best = end
            if best is not None and best.worst <= self.tolerance:
                return best
            self._inspect(end.multipliers - first.multipliers, end.residuals, True)
            if self.steps >= MAX_STEPS:
                break
            self._reach[:] = REACH
            self._stage_residual /= 5
            here = self.dual.at(end.multipliers, 8 * end.temperature if can_temper else 1.0)
            here = here if here.sums.finite else first
        return best or self.dual.at(end.multipliers)

    def _descend(self, here: Iterate) -> Iterate:
        before, cooling = None, 2.0
        while here.temperature > 1:
            began = self.steps
            here = self._settle(here, self._may_cool)
            if not self._may_cool(here):
                return here
            taken = self.steps - began
            if before is not None and taken <= P.get("fast", 1):
                cooling = min(cooling**1.5, P.get("maxcool", 10))
            elif before is not None and taken > P.get("slow", 5):
                cooling = max(cooling**0.7, 1.5)
            here, before = self._cooled(here, before, cooling), here
        return self._settle(here, lambda point: point.worst <= MARGIN * self.tolerance)

    def _may_cool(self, here: Iterate) -> bool:
        copies, limit = self.dual.engine.grid.copies, self._stage_residual
        return bool(here.residuals @ copies / copies.sum() < limit and here.worst < P.get("worst", 20) * limit)

    def _cooled(self, here: Iterate, before: Iterate | None, cooling: float) -> Iterate:
        """The next stage's first point. The path is nearly straight in the temperature, so extend it."""
        temperature = here.temperature / cooling
        temperature = 1.0 if temperature < 1.3 else temperature
        if before is not None:
            slope = (here.multipliers - before.multipliers) / (here.temperature - before.temperature)
            ahead = self.dual.at(here.multipliers + slope * (temperature - here.temperature), temperature)
            if ahead.value <= here.value + ahead.noise:
                return ahead
        return self.dual.at(here.multipliers, temperature)

    def _settle(self, here: Iterate, done: Callable[[Iterate], bool]) -> Iterate:
        """Step until done, or else return the best point once the residual has stopped falling."""
        best, mark, idle, first = here, here, 0, here
        for taken in range(1, MAX_STEPS - self.steps + 1):
            if done(here):
                return here
            self.steps += 1
            there = self._step(here)
            idle = idle + 1 if there is None or there.worst > 0.7 * mark.worst else 0
            if there is None or idle >= 4:
                self.dual.engine.single = False
            if there is None:
                self._reach = np.minimum(self._reach / 100, 0.1)
                there = self.dual.at(here.multipliers, here.temperature)
            here, mark = there, mark if idle else there
            best = min(best, here, key=lambda point: point.worst)
            self._progress(self.steps, here.worst)
            if taken % PATIENCE == 0 and not done(here):
                self._inspect(here.multipliers - first.multipliers, here.residuals, False)
                first = here
            at_rounding = best.temperature == 1 and best.worst <= 0.5 * self.tolerance and idle >= 3
            if at_rounding or idle >= P.get("stuck", STUCK) or self._reach.max() < 1e-9:
                break
        return here if done(here) or here.worst > 1e3 * self.tolerance else best

    def _damping(self, here: Iterate) -> Array:
        """Keeps each step within its reach where the Hessian is flat, and fades with the residual."""
        dual = self.dual
        reach = self._reach * np.where(self._in_odds, here.temperature, 1.0)
        rounding = 4 * here.sums.precision * np.abs(here.sums.local.diagonal())
        return dual.units * (np.abs(here.gradient) / reach + P.get("floor", 1e-12) * dual.scales) + rounding

    def _step(self, here: Iterate) -> Iterate | None:
        accuracy = P.get("acc", 0.1)
        if here.temperature == 1:
            accuracy = float(np.clip(np.sqrt(here.worst), 1e-3, accuracy))
        step = self.linear.solve(here.sums, self._damping(here), -here.gradient, accuracy)
        slope, length = here.gradient @ step, 1.0
        for _ in range(12):
            there = self.dual.at(here.multipliers + length * step, here.temperature)
            gain = here.value - there.value
            if gain > max(-1e-4 * length * slope, here.noise) or (gain > -here.noise and _better(here, there, step)):
                self._adapt(here, there, step, length)
                if P.get("v"):
                    print(f"{self.steps} K={here.temperature:.3g} worst={there.worst:.2e} mean={there.residuals.mean():.2e} len={length:.2g} gain={gain:.2e}/{-slope:.2e} cg={self.linear.products} reach={np.median(self._reach):.2g} {self._reach.min():.2g} at={there.residuals.argmax()} th={np.abs(there.multipliers*self.dual.units).max():.2g}")
                return there
            # The minimum of the parabola through what is known, within limits.
            curved = np.isfinite(gain) and gain < 0
            length *= np.clip(slope * length / (2 * (slope * length + gain)), 0.1, 0.5) if curved else 0.3
        return None

    def _adapt(self, here: Iterate, there: Iterate, step: Array, length: float) -> None:
        mode = P.get("mode", 0)
        if length == 1:
            grow = P.get("grow", 2.0)
            if mode >= 1:
                grow = np.where(there.residuals > 2 * here.residuals + 0.3 * here.worst, P.get("bad", 0.5), grow)
            self._reach = np.minimum(self._reach * grow, P.get("cap", 1e6))
        else:
            self._reach = self._reach * max(length, P.get("shrink", 0.2))


def _better(here: Iterate, there: Iterate, step: Array) -> bool:
    """Decides when the change in the dual is lost in rounding."""
    return bool(there.gradient @ step <= 0 or there.residuals @ there.residuals < here.residuals @ here.residuals)
