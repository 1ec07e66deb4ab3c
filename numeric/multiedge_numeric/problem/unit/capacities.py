"""The capacities of cells, under a law whose highest count differs by pair: how they are read, checked and used."""

from typing import Protocol

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.law import MAX_SUPPORT, Law, capacity_of
from multiedge_derive.system import System
from multiedge_numeric.data import Array, Data
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.attributes import Attributes


class CellsWithCapacity(Protocol):
    i: Array
    j: Array

    @property
    def capacity(self) -> Array: ...


def subject_of(law: Law) -> str:
    """How a message names the capacity."""
    return f"The capacity of the law {law.name!r}"


def require_named(system: System, attributes: Attributes) -> None:
    """Refuse a capacity that the data lacks. It may have been meant as a parameter."""
    capacity = system.capacity
    if capacity is None or not capacity.name.isidentifier():
        return
    try:
        attributes.check(capacity, subject_of(system.law))
    except InputError as error:
        raise type(error)(f"{error} If it is one number for all pairs, declare it: --parameter {capacity}.") from None


def require_whole(law: Law, data: Data, i: Array, j: Array, capacities: Array, needed: Array) -> None:
    """Refuse a capacity that is no count, on a cell that needs one."""
    is_count = (capacities == np.floor(capacities)) & (capacities >= 0) & (capacities <= MAX_SUPPORT)
    if is_count.all():
        return
    i, j, capacities, bad = np.broadcast_arrays(i, j, capacities, needed & data.may_pair(i, j) & ~is_count)
    if bad.any():
        raise InputError(
            f"{subject_of(law)}: {capacity_of(law)} is {capacities[bad][0]:.15g} on "
            f"{data.pair_name(i[bad][0], j[bad][0])}. Give whole numbers from 0 to {MAX_SUPPORT:,}."
        )


def require_room(law: Law, data: Data, capacities: Array, chosen: Array) -> None:
    """Refuse the chosen edges of the network if they have more events than their capacities."""
    overfull = np.flatnonzero(chosen & (data.weight > capacities))
    if len(overfull):
        n, others = overfull[0], len(overfull) - 1
        more = f" So it is on {others:,} more of the pairs." if others else ""
        raise InputError(
            f"{data.pair_name(data.source[n], data.target[n])} has a count of {data.weight[n]:,}, which is above its "
            f"capacity: {capacity_of(law)} is {np.broadcast_to(capacities, data.weight.shape)[n]:,.0f} there.{more} "
            "Correct the counts or the capacities."
        )


def log_bases(law: Law, counts: Array, cells: CellsWithCapacity) -> Array:
    """ln base at each cell's count, under any law. A cell outside the model reads as if its capacity were 1."""
    values: dict[sp.Symbol, Array] = {t: counts.astype(float)}
    if (symbol := capacity_of(law)) is not None:
        values[symbol] = np.maximum(cells.capacity, 1.0)
    return np.asarray(generate.evaluate(log_base(law.base), values))
