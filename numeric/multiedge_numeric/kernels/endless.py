"""Infinite moments in the solver's sums.

A pure power law may have an infinite mean or variance of t, whose multiplier is then held. The solver never uses those
entries, but multiplies them by 0. So in its sums a huge number stands in for infinity.
"""

from typing import Any

import numpy as np

from multiedge_derive.laws.moments import Moments
from multiedge_numeric.kernels.zones import Floats

STAND_IN = 1e30  # single precision holds it, and the damping of a held multiplier dwarfs it
LEAST_STAND_IN = 1e24  # a sum this large has one in it


def with_stand_ins(moments: Moments[Any]) -> Moments[Any]:
    """The moments with no infinite entry. A covariance is NaN where infinite means were subtracted."""
    if np.isfinite(moments.variance).all():
        return moments
    means = tuple(np.clip(mean, -STAND_IN, STAND_IN) for mean in moments.means)
    covariances = tuple(np.nan_to_num(entry, True, STAND_IN, STAND_IN, -STAND_IN) for entry in moments.covariances)
    return Moments(moments.log_z, means, covariances)


def without_stand_ins(sums: Floats, held: Floats) -> Floats:
    """Sums of means, with infinity back in its place."""
    return np.where(held & (np.abs(sums) > LEAST_STAND_IN), np.copysign(np.inf, sums), sums)
