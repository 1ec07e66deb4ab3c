"""Why a model with the product of two endless counts, such as `t * reverse.t`, may have no fit.

The sum diverges as soon as that product has a positive field. So 0 is the edge of its multiplier's domain, and on the
edge lies the fit of the other constraints. If the target pulls outwards from there, the dual is least on the edge.
It is convex and has no other minimum, so no ensemble has the targets.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from multiedge_derive.errors import InfeasibleError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets

CLEAR_MISS = 1e3  # tolerances; the error of the fit on the edge may explain a smaller one
PROBE = 1e-9  # of a field, beyond the edge


def on_edge(layout: Layout, targets: Targets) -> Targets | None:
    """The targets with the free multipliers of such products held at 0; None if there are none."""
    products = () if layout.unit_law is None else layout.unit_law.never_rewarded
    free = targets.free.copy()
    for link in layout.links:
        if link.statistic in products:
            free[link.block.span] = False
    if np.array_equal(free, targets.free):
        return None
    return replace(targets, free=free, values=np.where(free, targets.values, 0.0))


def refuse_if_beyond(edge: Ensemble, targets: Targets, tolerance: float, log_z_at: Callable[[Array], float]) -> None:
    """Raise if one such multiplier is all that `edge` holds, and its target pulls it to where ln Z is infinite."""
    held = np.flatnonzero(targets.free & ~edge.targets.free)
    if len(held) != 1:
        return
    place = int(held[0])
    declared = edge.declared
    reached, wanted = declared.expected[place], targets.values[place]
    if abs(wanted - reached) <= CLEAR_MISS * tolerance * targets.scales[place]:
        return
    outwards = np.zeros(len(targets.free))
    outwards[place] = np.sign(wanted - reached) * PROBE / declared.layout.units[place]
    if np.isfinite(log_z_at(edge.multipliers + edge.layout.shifts.centred_multipliers(outwards))):
        return
    name = declared.layout.describe(place)
    raise InfeasibleError(
        f"No ensemble of this model has these targets. With a multiplier of 0, {name} comes to {reached:.6g} against "
        f"a target of {wanted:.6g}, and any multiplier that brings it nearer makes the sum over the two counts "
        "diverge. Use min(t, reverse.t) or t * reverse.occupied in place of their product, or a law with an upper end."
    )
