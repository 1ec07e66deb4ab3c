"""The chain rule from multipliers to fields, split by what each term depends on.

A *lane* is a vector with one entry for each row of the grid, each column, or each group of pairs. A pair's field is the
sum over lanes of its entry times the lane's coefficient, and the sparse matrix `lift` takes multipliers to lanes.
Terms that read one node only are summed into one lane before any pair is touched.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Link
from multiedge_numeric.problem.node_classes import Grid

Axis = Literal["row", "column", "all", "group"]


@dataclass(frozen=True)
class Lane:
    axis: Axis
    statistic: int
    link: Link | None  # the link whose coefficient varies by pair; None if `lift` holds all coefficients
    start: int
    size: int

    @cached_property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)


def make_lanes(grid: Grid) -> tuple[list[Lane], csr_array]:
    """The lanes of a grid, and the matrix that takes its shared multipliers to them."""
    lanes: dict[object, Lane] = {}
    entries: list[tuple[Array, ...]] = []
    for link in grid.layout.links:
        axis, groups, factors = _reach(link, grid)
        key = (axis, link.statistic, link if factors is None else None)
        if key not in lanes:
            lanes[key] = Lane(*key, sum(lane.size for lane in lanes.values()), len(groups))
        places = lanes[key].start + np.arange(len(groups))
        entries.append(
            (np.ones(len(groups)) if factors is None else factors, places, grid.index[link.block.start + groups])
        )
    values, places, multipliers = map(np.concatenate, zip(*entries, strict=True))
    shape = (sum(lane.size for lane in lanes.values()), len(grid.copies))
    return list(lanes.values()), csr_array((values, (places, multipliers)), shape)


def _reach(link: Link, grid: Grid) -> tuple[Axis, Array, Array | None]:
    """A link's axis, its group at each place on that axis, and its coefficient there if that is all it depends on."""
    sides: tuple[tuple[Axis, str, Array], ...] = (
        ("row", "source", grid.rows.nodes),
        ("column", "target", grid.columns.nodes),
    )
    for axis, end, nodes in sides:
        # Global terms stay off the columns, so that the sparse part of the Hessian has their whole block.
        if link.group_ends == {end} or (not link.group_ends and axis == "row"):
            groups = np.broadcast_to(link.block.groups.of(link.part, nodes, nodes), nodes.shape)
            if link.coefficient_ends <= {end}:
                factors = grid.layout.attributes.evaluate(link.coefficient, nodes, nodes)
                if np.isfinite(factors).all():  # otherwise the pairs decide whether that matters
                    return axis, groups, np.broadcast_to(factors, nodes.shape)
            if link.group_ends:
                return axis, groups, None
    return "group" if link.group_ends else "all", np.arange(link.block.groups.size), None


class Pattern:
    """lift' M lift, for any symmetric M with one of each mirrored pair of entries at (a, b).

    The products are worked out once, since sparse algebra at every step would cost more than a small network's sweep.
    """

    def __init__(self, lift: csr_array, a: Array, b: Array) -> None:
        source = np.append(np.arange(len(a)), apart := np.flatnonzero(a != b))
        a, b = np.append(a, b[apart]), np.append(b, a[apart])
        lengths, size = np.diff(lift.indptr), lift.shape[1]
        counts = lengths[a] * lengths[b]
        entry = np.repeat(np.arange(len(a)), counts)
        down, across = np.divmod(np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry], lengths[b][entry])
        left, right = lift.indptr[a][entry] + down, lift.indptr[b][entry] + across
        keys, self._slot = np.unique(
            lift.indices[left].astype(np.int64) * size + lift.indices[right], return_inverse=True
        )
        self._source, self._factor = source[entry], lift.data[left] * lift.data[right]
        self._shape, self._places = (size, size), (keys % size, np.searchsorted(keys, size * np.arange(size + 1)))

    def matrix(self, values: Array) -> csr_array:
        return csr_array((np.bincount(self._slot, values[self._source] * self._factor), *self._places), self._shape)
