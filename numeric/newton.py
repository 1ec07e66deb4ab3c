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
PATIENCE = 12  # steps without progress before the targets are suspected
STAGE_RESIDUAL = 0.01

Progress = Callable[[int, float], None]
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
    def __init__(
        self, dual: Dual, linear: LinearSolver, tolerance: float, progress: Progress, suspect: Callable[[Array], None]
    ) -> None:
        """`suspect` is shown how the multipliers have drifted whenever the residual stops falling."""
        self.dual, self.linear, self.tolerance = dual, linear, tolerance
        self._progress, self._suspect = progress, suspect
        self.steps = 0
        grid = dual.engine.grid
        linear_only = np.ones(grid.layout.size, bool)
        for block in grid.layout.blocks:
            linear_only[block.span] = all(term.statistic == t for term in block.family.constraint.terms)
        self._in_odds = ~grid.shared(linear_only)
        self._reach = np.full(len(dual.free), P.get("reach", 3.0))

    def run(self, here: Iterate) -> Iterate:
        """The best point found at temperature 1."""
        before, cooling = None, 2.0
        while here.temperature > 1 and self.steps < MAX_STEPS:
            began = self.steps
            here = self._settle(here, self._warm_enough)
            taken = self.steps - began
            if before is not None:
                cooling = (
                    min(cooling**1.5, 30)
                    if taken <= P.get("fast", 1)
                    else max(cooling**0.7, 1.5)
                    if taken > P.get("slow", 5)
                    else cooling
                )
            here, before = self._cooled(here, before, cooling), here
        if here.temperature > 1:
            here = self.dual.at(here.multipliers)
        return self._settle(here, lambda point: point.worst <= MARGIN * self.tolerance)

    def _warm_enough(self, here: Iterate) -> bool:
        copies = self.dual.engine.grid.copies
        return bool(
            here.residuals @ copies / copies.sum() < P.get("stage", STAGE_RESIDUAL) and here.worst < P.get("worst", 0.5)
        )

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
        best, mark, idle = here, here, 0
        while not done(here) and self.steps < MAX_STEPS:
            self.steps += 1
            there = self._step(here)
            idle += 1
            if there is not None and there.worst < 0.7 * mark.worst:
                mark, idle = there, 0
            elif there is None or idle % PATIENCE == 0:
                self._suspect((there or here).multipliers - mark.multipliers)
            if there is None:
                if not self.dual.engine.single and self._reach.max() < 1e-6:
                    break
                self.dual.engine.single, self._reach = False, np.minimum(self._reach / 100, 0.1)
                there = self.dual.at(here.multipliers, here.temperature)
            if idle >= 4:
                self.dual.engine.single = False
            here = there
            best = min(best, here, key=lambda point: point.worst)
            self._progress(self.steps, here.worst)
            if (best.worst <= 0.5 * self.tolerance and idle >= 3) or idle > 300:
                break
        return here if done(here) else best

    def damping(self, here: Iterate) -> Array:
        """Keeps each step within its reach where the Hessian is flat, and fades with the residual."""
        dual = self.dual
        reach = self._reach * np.where(self._in_odds, here.temperature, 1.0)
        floor = P.get("floor", 1e-12) * dual.scales * dual.units + 4 * here.sums.precision * np.abs(
            here.sums.local.diagonal()
        )
        return np.abs(here.gradient) * dual.units / reach + floor

    def _step(self, here: Iterate) -> Iterate | None:
        accuracy = (
            P.get("acc", 0.1) if here.temperature > 1 else float(np.clip(np.sqrt(here.worst), 1e-3, P.get("acc", 0.1)))
        )
        step = self.linear.solve(here.sums, self.damping(here), -here.gradient, accuracy)
        slope, length = here.gradient @ step, 1.0
        for _ in range(12):
            there = self.dual.at(here.multipliers + length * step, here.temperature)
            gain = here.value - there.value
            if gain > max(-1e-4 * length * slope, here.noise) or (
                gain > -here.noise and self._better(here, there, step)
            ):
                self._adapt(here, there, step, length)
                if P.get("v"):
                    print(
                        f"{self.steps} K={here.temperature:.3g} worst={there.worst:.2e} mean={there.residuals.mean():.2e} len={length:.2g} gain={gain:.2e}/{-slope:.2e} cg={self.linear.products} reach={np.median(self._reach):.2g} {self._reach.min():.2g} at={there.residuals.argmax()}"
                    )
                return there
            length *= (
                np.clip(slope * length / (2 * (slope * length + gain)), 0.1, 0.5)
                if np.isfinite(gain) and gain < 0
                else 0.3
            )
        return None

    def _better(self, here: Iterate, there: Iterate, step: Array) -> bool:
        """Decides when the change in the dual is lost in rounding."""
        return bool(there.gradient @ step <= 0 or there.residuals @ there.residuals < here.residuals @ here.residuals)

    def _adapt(self, here: Iterate, there: Iterate, step: Array, length: float) -> None:
        if length == 1:
            self._reach = np.minimum(self._reach * P.get("grow", 2.0), P.get("cap", 1e6))
        else:
            self._reach = self._reach * max(length, P.get("shrink", 0.2))
