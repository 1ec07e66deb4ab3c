"""The chances that some members of a unit are empty. Each is the weight of a face, over the weight of the state."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.tops import extreme
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.units import unit_kernel


def log_p_empty(law: UnitLaw, states: Array, fields: Sequence[Array], members: Iterable[int]) -> Array:
    """ln P(all these members are 0). A member that is not modelled counts as 0."""
    chosen = set(members)
    fewer_events = [np.array(-float(k in chosen)) for k in range(len(law.fields))]
    top, emptied = extreme(law, np.asarray(states), fewer_events)
    log_part, log_whole = (unit_kernel(law, own)(*fields, 1.0).log_z for own in (emptied, states))
    return np.where(top < 0, -np.inf, np.minimum(log_part - log_whole, 0.0))  # rounding can leave it just above


class DyadChances(NamedTuple):
    """The chances of a dyad's four kinds, each right to about 1e-16 of the larger member's chance of being occupied."""

    empty: Array
    only_forward: Array  # (i, j) is occupied, and (j, i) is not
    only_back: Array
    mutual: Array


def dyad_chances(law: UnitLaw, states: Array, fields: Sequence[Array]) -> DyadChances:
    """Whether dyads are empty, one-way or mutual."""
    no_forward, no_back, neither = (log_p_empty(law, states, fields, members) for members in ([0], [1], [0, 1]))

    def less_empty(log_p: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(log_p), 0.0, -np.exp(log_p) * np.expm1(np.minimum(neither - log_p, 0.0)))

    only_forward = less_empty(no_back)
    mutual = np.maximum(-np.expm1(no_forward) - only_forward, 0.0)
    return DyadChances(np.exp(neither), only_forward, less_empty(no_forward), mutual)
