"""The top of each pair under a direction, and the counts that attain it.

Heights that rounding cannot tell apart are tied. A tie keeps both counts, so it never rules out one too many.

    curves  where the height peaks inside a curved segment
    counts  the top of a single count
    units   the top of a unit, from those of its arcs
"""

from collections.abc import Sequence

import numpy as np

from multiedge_derive.laws.hull import hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.parameters.capacity import CapacityLaw
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.tops.counts import (
    ROUNDING,
    STRICT,
    Extreme,
    extreme_of_counts,
    far_slope_of_counts,
    generators,
    least_step,
)
from multiedge_numeric.boundary.tops.units import extreme_of_units, far_slope_of_units
from multiedge_numeric.data import Array

__all__ = ["ROUNDING", "STRICT", "Extreme", "extreme", "far_slope", "generators", "least_step", "state_type"]


def state_type(pair: PairLaw | UnitLaw) -> np.dtype:
    """The smallest type that holds every state."""
    is_wide = isinstance(pair, UnitLaw | CapacityLaw) or hull(pair).curves
    return np.dtype(np.int64) if is_wide else np.min_scalar_type(pair.free)


def extreme(
    pair: PairLaw | UnitLaw,
    states: Array,
    fields: Sequence[Array],
    sizes: Sequence[Array] | None = None,
    rounding: float = ROUNDING,
) -> Extreme:
    """The largest value of fields . statistics over the counts that each state allows, and the state that attains it.

    Where fields are sums that may cancel, `sizes` has the sums of their terms' sizes, to tell a tie from rounding.
    """
    if sizes is None:
        sizes = [np.abs(field) for field in fields]
    if isinstance(pair, UnitLaw):
        return extreme_of_units(pair, states, fields, sizes, rounding)
    return extreme_of_counts(pair, states, fields, sizes, rounding)


def far_slope(pair: PairLaw | UnitLaw, states: Array, fields: Sequence[Array], noise: Sequence[Array]) -> Array:
    """What one more event adds to the height of a huge count; 0 within `noise`, and -inf if the counts have an end."""
    if isinstance(pair, UnitLaw):
        return far_slope_of_units(pair, states, fields, noise)
    return far_slope_of_counts(pair, states, fields, noise)
