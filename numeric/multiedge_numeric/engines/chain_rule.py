"""The chain rule from multipliers to fields, split by what each term depends on.

A *lane* is a vector with one entry for each row of the grid, each column, or each group of pairs. A pair's field is the
sum over lanes of its entry times the lane's coefficient, and the sparse matrix `lift` takes multipliers to lanes.
Terms that read one node only are summed into one lane before any pair is touched.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Link
from multiedge_numeric.problem.node_classes import Grid

# What picks a cell's entry of a lane: its row, its column, nothing (there is one entry), or its group of pairs.
Axis = Literal["row", "column", "all", "group"]


@dataclass(frozen=True)
class Lane:
    """A stretch of the lifted vector, `lift @ multipliers`, that adds to the field of one statistic."""

    axis: Axis
    statistic: int
    link: Link | None  # the link whose coefficient varies by pair; None if `lift` holds all coefficients
    start: int
    size: int

    @cached_property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)


class Reach(NamedTuple):
    """How one link reaches the cells of a grid."""

    axis: Axis
    groups: Array  # the link's group at each place on the axis
    factors: Array | None  # its coefficient at each place; None if that depends on more than the place


def make_lanes(grid: Grid) -> tuple[list[Lane], csr_array]:
    """The lanes of a grid, and the matrix that takes its shared multipliers to them."""
    lanes: dict[tuple[Axis, int, Link | None], Lane] = {}
    n_places = 0
    values, places, multipliers = [], [], []
    for link in grid.layout.links:
        axis, groups, factors = _reach(link, grid)
        # Links whose coefficients go into `lift` share a lane. Any other needs one of its own.
        owner = link if factors is None else None
        key = (axis, link.statistic, owner)
        if key not in lanes:
            lanes[key] = Lane(axis, link.statistic, owner, start=n_places, size=len(groups))
            n_places += len(groups)
        values.append(np.ones(len(groups)) if factors is None else factors)
        places.append(lanes[key].start + np.arange(len(groups)))
        multipliers.append(grid.index[link.block.start + groups])
    coordinates = (np.concatenate(places), np.concatenate(multipliers))
    lift = csr_array((np.concatenate(values), coordinates), shape=(n_places, len(grid.copies)))
    return list(lanes.values()), lift


def _reach(link: Link, grid: Grid) -> Reach:
    """Put a link on the cheapest axis that can hold it."""
    if link.group_ends == {"source"}:
        return _reach_by_node(link, grid, "row")
    if link.group_ends == {"target"}:
        return _reach_by_node(link, grid, "column")
    every_group = np.arange(link.block.groups.size)
    if link.group_ends:
        return Reach("group", every_group, None)
    # Global terms stay off the columns, so that the near part of the Hessian has their whole block.
    by_row = _reach_by_node(link, grid, "row")
    return Reach("all", every_group, None) if by_row.factors is None else by_row


def _reach_by_node(link: Link, grid: Grid, axis: Literal["row", "column"]) -> Reach:
    """For a link whose group can be read from the node at one end of a pair."""
    end = "source" if axis == "row" else "target"
    nodes = grid.rows.nodes if axis == "row" else grid.columns.nodes
    groups = np.broadcast_to(link.group_at(nodes, nodes), nodes.shape)
    if link.coefficient_ends <= {end}:
        factors = link.coefficient_at(nodes, nodes)
        if np.isfinite(factors).all():  # otherwise the pairs decide whether that matters
            return Reach(axis, groups, np.broadcast_to(factors, nodes.shape))
    return Reach(axis, groups, None)


class Pattern:
    """lift' M lift, for any symmetric M with one of each mirrored pair of entries at (a, b).

    The entry M[a, b] adds lift[a, i] M[a, b] lift[b, j] to the result at (i, j), for every i stored in row a of `lift`
    and every j in row b. These *terms* are listed once, since sparse algebra at every step would cost more than a
    small network's sweep.
    """

    def __init__(self, lift: csr_array, a: Array, b: Array) -> None:
        size = lift.shape[1]
        self._shape = (size, size)

        # Add the mirror image of each entry off the diagonal.
        mirrored = np.flatnonzero(a != b)
        value_of_entry = np.append(np.arange(len(a)), mirrored)
        a, b = np.append(a, b[mirrored]), np.append(b, a[mirrored])

        # Number the terms of each entry from 0, and read that number as a choice of one i and one j.
        row_lengths = np.diff(lift.indptr)
        n_terms = row_lengths[a] * row_lengths[b]
        first_term = np.cumsum(n_terms) - n_terms
        entry = np.repeat(np.arange(len(a)), n_terms)
        number = np.arange(len(entry)) - first_term[entry]
        nth_in_a, nth_in_b = np.divmod(number, row_lengths[b][entry])
        left = lift.indptr[a][entry] + nth_in_a  # where lift[a, i] is stored
        right = lift.indptr[b][entry] + nth_in_b  # and lift[b, j]
        self._value_of_term = value_of_entry[entry]
        self._factor_of_term = lift.data[left] * lift.data[right]

        # Terms with the same (i, j) share a slot. Sorted by i * size + j, the slots are in the order that CSR stores.
        flat_places = lift.indices[left].astype(np.int64) * size + lift.indices[right]
        slots, self._slot_of_term = np.unique(flat_places, return_inverse=True)
        self._indices = slots % size
        self._indptr = np.searchsorted(slots, size * np.arange(size + 1))

    def matrix(self, values: Array) -> csr_array:
        """The product for the M that has these values at (a, b)."""
        terms = values[self._value_of_term] * self._factor_of_term
        data = np.bincount(self._slot_of_term, terms)
        return csr_array((data, self._indices, self._indptr), self._shape)
