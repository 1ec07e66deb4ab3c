"""Real-valued flows have no natural unit, so a fit takes one from the flows themselves.

Under a law that factorises, adding ln k to the total's multiplier makes ln Z and every expectation k times as large.
So the solver can work on flows that add up to a fixed number, whatever they were measured in. Its constants, which are
meant for counts of events, then mean the same for dollars as for billions.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets

UNITS_IN_ALL = 1e6  # what the flows add up to, in their unit
LEAST_FLOOR = 1e-12  # of the unit; a plain sum that is smaller still is met to within an absolute tolerance


@dataclass(frozen=True)
class FlowUnit:
    """The amount that the solver takes for one event. For counts it is 1, and nothing here changes anything."""

    size: float

    @classmethod
    def of(cls, layout: Layout, targets: Targets) -> "FlowUnit":
        if not layout.data.real_valued:
            return cls(1.0)
        return cls(_total_flow(layout.declared, targets.declared) / UNITS_IN_ALL)

    @property
    def inverse(self) -> "FlowUnit":
        """What takes results back to the user's unit."""
        return FlowUnit(1 / self.size)

    def multipliers(self, multipliers: Array) -> Array:
        """In this unit. The first multiplier is the total's, in a layout and on a grid."""
        shifted = multipliers.copy()
        shifted[0] -= math.log(self.size)
        return shifted

    def targets(self, targets: Targets) -> Targets:
        """In this unit."""
        if self.size == 1:
            return targets
        declared = targets.before_centring
        return replace(
            targets,
            values=targets.values / self.size,
            floors=targets.floors / self.size,
            held=np.where(targets.free, targets.held, self.multipliers(targets.held)),
            before_centring=None if declared is None else self.targets(declared),
        )

    def ensemble(self, ensemble: Ensemble) -> Ensemble:
        """In this unit. Its layout still has the network in the user's."""
        if self.size == 1:
            return ensemble
        return replace(
            ensemble,
            targets=self.targets(ensemble.targets),
            multipliers=self.multipliers(ensemble.multipliers),
            expected=ensemble.expected / self.size,
            log_z=ensemble.log_z / self.size,
        )


def with_floors(layout: Layout, targets: Targets) -> Targets:
    """The targets, with the sizes below which a tolerance is absolute.

    For real-valued flows that is their unit. A plain sum of flows has no terms that cancel, so it is met to a relative
    tolerance even if it is far smaller.
    """
    if not layout.data.real_valued:
        return targets
    unit = FlowUnit.of(layout, targets).size
    floors = np.full(layout.size, unit)
    for block in layout.blocks:
        if block.plain:
            sums = np.abs(targets.values[block.span])
            floors[block.span] = np.where(sums > 0, sums.clip(LEAST_FLOOR * unit, unit), unit)
    declared = targets.before_centring
    return replace(targets, floors=floors, before_centring=declared and replace(declared, floors=floors))


def _total_flow(layout: Layout, targets: Targets) -> float:
    """The total's target. If its multiplier is held, what the other targets or the network suggest."""
    suggested = [np.abs(targets.values / layout.units)[block.span].sum() for block in layout.blocks]
    return float(next(filter(None, [*suggested, layout.data.weight.sum()]), UNITS_IN_ALL))
