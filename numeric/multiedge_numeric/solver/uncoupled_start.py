"""The first guess for any unit: that of the same model without the terms that tie counts together."""

from typing import NamedTuple

from multiedge_numeric.data import Array
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.first_guess import Start


class Guess(NamedTuple):
    """As in `Start`, in the shared multipliers of the grid that is to be solved."""

    flat: Array
    spread: Array
    temperature: float


def guess_for(grid: Grid, targets: Targets, tempered: bool = True) -> Guess:
    """The multipliers of terms that tie counts together start at 0, or where they are held."""
    if not grid.layout.unit.coupled:
        start = Start(grid, targets, tempered)
        return Guess(start.flat, start.spread, start.temperature)
    single = Grid.of(grid.layout.uncoupled(), [targets.values, targets.held])
    law = grid.layout.unit_law
    start = Start(single, targets, tempered, in_units=law is not None and law.has_thresholds)
    return Guess(grid.shared(start.flat[single.index]), grid.shared(start.spread[single.index]), start.temperature)
