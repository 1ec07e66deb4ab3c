"""The convex function whose minimum is the fit."""

from dataclasses import dataclass

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Engine, Sums
from multiedge_numeric.problem.targets import Targets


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

    def at(self, multipliers: Array, temperature: float = 1.0, keep: bool = True) -> Iterate:
        sums = self.engine.at(multipliers, temperature, keep)
        if not sums.finite:
            endless = np.full(len(multipliers), np.inf)
            return Iterate(multipliers, temperature, sums, endless, np.inf, 0.0, endless)
        gradient = np.where(self.free, sums.expected - self.targets, 0.0)
        value = sums.log_z - multipliers @ self.targets
        noise = 2e-14 * (abs(sums.log_z) + np.abs(multipliers) @ np.abs(self.targets) + self.scales[0])
        return Iterate(multipliers, temperature, sums, gradient, value, noise, np.abs(gradient) / self.scales)
