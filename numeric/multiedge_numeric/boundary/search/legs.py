"""The rows of a linear program, arc by arc. A single count is a graph of one arc.

A cell's top is the height of its highest path. It becomes linear with an unknown *level* for each node of the cell's
graph: the start is at level 0, no arc's height exceeds the rise in level along it, and the end's level is the top.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from multiedge_derive.laws.hull import hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.parameters.capacity import CapacityLaw
from multiedge_derive.units.arcs import END, START, Patch
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.search.corners import Counts, allowed, first_corners, ray_of, with_higher
from multiedge_numeric.boundary.states import OUTSIDE, arcs_taken, atom_of, capacities_in, statistics_at
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.units.arc_sums import FloatArc, float_arcs
from multiedge_numeric.kernels.units.states import UnitBatch, batches


@dataclass(frozen=True)
class Leg:
    """A one-count sum in some cells. A `Counts` of a leg numbers the cells among these."""

    law: PairLaw
    states: Array
    to_fields: list[csr_array]  # from a direction to the field of each of the law's statistics
    rises: csr_array  # from the levels to their rise along the leg
    to_offset: csr_array | None = None  # from a direction to what it adds to all the leg's heights

    def heights(self, cells: Array, statistics: Array) -> csr_array:
        """The matrix that takes a direction to its fields times these statistics: one set, or one for each cell."""
        per_cell = np.broadcast_to(statistics, (len(cells), len(self.to_fields)))
        terms = [
            to_field[cells].multiply(values[:, None]).tocsr()
            for values, to_field in zip(per_cell.T, self.to_fields, strict=True)
        ]
        heights = sum(terms[1:], terms[0]).tocsr()
        heights.eliminate_zeros()
        return heights

    def above_levels(self, corners: Counts) -> csr_array:
        """Each corner's height less the rise in level, over the direction and then the levels."""
        heights = self.heights(corners.cells, statistics_at(self.law, corners.counts))
        if self.to_offset is not None:
            heights = heights + self.to_offset[corners.cells]
        return hstack([heights, -self.rises[corners.cells]], format="csr")

    def slopes(self) -> csr_array:
        """The slope of the height along the ray, in the cells that have one."""
        return self.heights(*ray_of(self.law, self.states, [matrix.nnz > 0 for matrix in self.to_fields]))

    def first_corners(self, seen: Counts | None) -> Counts:
        """The ends of the segments, and the counts on a curve next to any that were seen."""
        likely = []
        if seen is not None:
            on_curve = np.isin(atom_of(self.law, seen.counts), list(hull(self.law).curves))
            likely = [Counts(seen.cells[on_curve], seen.counts[on_curve] + step) for step in (-1, 0, 1)]
        return allowed(self.law, self.states, [first_corners(self.law, self.states), *likely])

    def with_higher(self, corners: Counts, direction: Array) -> Counts:
        """The corners, and those that this direction raises above them."""
        if not hull(self.law).curves:
            return corners
        fields = [matrix @ direction for matrix in self.to_fields]
        sizes = [abs(matrix) @ np.abs(direction) for matrix in self.to_fields]
        return with_higher(self.law, self.states, corners, fields, sizes)

    def stand_ins(self, seen: Counts) -> Counts:
        """Counts that are all at the top exactly if these are.

        A straight inside is at the top only if its segment is flat, so the segment's first two counts stand for it.
        That leaves no large numbers in the program, whatever the counts are.
        """
        atoms = self.law.atoms
        is_line = np.array([atom.inside and n not in hull(self.law).curves for n, atom in enumerate(atoms)])
        lows = np.array([atom.low for atom in atoms])
        own = atom_of(self.law, seen.counts)
        on_line = is_line[own]
        if isinstance(self.law, CapacityLaw):  # a full pair is at an end
            on_line &= seen.counts != capacities_in(self.law, self.states[seen.cells])
        return Counts.joined([Counts(seen.cells, np.where(on_line, lows[own] - by, seen.counts)) for by in (0, 1)])


class Seen(NamedTuple):
    """What observed counts ask of a limit: these counts of each leg are at the top, and these rows are 0."""

    counts: list[Counts]
    flat: list[csr_array]


class _Graphed(NamedTuple):
    """The cells that have one graph, and which leg or guards each of its open arcs has become."""

    batch: UnitBatch
    cells: Array
    legs: dict[int, tuple[int, Array]]  # the leg's number, and the batch's cells among those of the leg
    guards: dict[int, list[csr_array]]  # on all the batch's cells


class Legs:
    """All legs of some cells. The first levels are the cells' tops.

    Attributes
    ----------
    guards
        Rows over the direction that must not be positive, if the sides of a patch are to hold its top.
    """

    def __init__(self, law: PairLaw | UnitLaw, states: Array, to_fields: list[csr_array]) -> None:
        self.each: list[Leg] = []
        self.guards: list[csr_array] = []
        self.n_levels = len(states)
        self._graphed: list[_Graphed] = []
        if isinstance(law, PairLaw):
            self.each.append(Leg(law, states, to_fields, eye_array(len(states), format="csr")))
            return
        found = list(batches(law, states))
        first_inner = self.n_levels + np.cumsum([0, *(len(own) * (own.graph.n_nodes - 2) for own in found)])
        self.n_levels = int(first_inner[-1])
        for batch, first in zip(found, first_inner, strict=False):
            self._add(batch, np.arange(len(states))[batch.places], to_fields, first)

    def _add(self, batch: UnitBatch, cells: Array, to_fields: list[csr_array], first_inner: int) -> None:
        graphed = _Graphed(batch, cells, {}, {})
        self._graphed.append(graphed)
        own_fields = [matrix[cells] for matrix in to_fields]

        def levels(node: int, among: Array) -> csr_array:
            if node == START:
                return csr_array((len(among), self.n_levels))
            columns = cells[among] if node == END else first_inner + (node - 2) * len(cells) + among
            return csr_array((np.ones(len(among)), (np.arange(len(among)), columns)), (len(among), self.n_levels))

        for n, arc in enumerate(float_arcs(batch.graph)):
            states = batch.table[batch.rows, n]
            among = np.flatnonzero(states != OUTSIDE)
            own = arc.arc.sum
            if not len(among):
                continue
            fields, offset = _of_arc(arc, own_fields)
            if isinstance(own, Patch):
                graphed.guards[n] = [sign * fields[k] for k, sign in own.guards]
                self.guards += [guard[among] for guard in graphed.guards[n]]
                continue
            graphed.legs[n] = len(self.each), np.cumsum(states != OUTSIDE) - 1
            rises = levels(arc.arc.end, among) - levels(arc.arc.start, among)
            self.each.append(Leg(own, states[among], [field[among] for field in fields], rises, offset[among]))

    def seen(self, cells: Array, counts: Array) -> Seen:
        """What it takes for these observed counts of these cells to be at their tops."""
        found: list[list[Counts]] = [[Counts(cells[:0], cells[:0])] for _ in self.each]
        flat = []
        if not self._graphed:
            found[0].append(Counts(cells, counts))
        for graphed in self._graphed:
            place = np.searchsorted(graphed.cells, cells).clip(max=len(graphed.cells) - 1)
            is_own = graphed.cells[place] == cells
            place, own_counts = place[is_own], counts[:, is_own]
            for n, on_arc, values in self._on_arcs(graphed.batch, place, own_counts):
                if n in graphed.guards:
                    flat += [guard[np.unique(place[on_arc])] for guard in graphed.guards[n]]
                elif on_arc.any():
                    leg, in_leg = graphed.legs[n]
                    found[leg].append(Counts(in_leg[place[on_arc]], np.broadcast_to(values, on_arc.shape)[on_arc]))
        return Seen([leg.stand_ins(Counts.joined(own)) for leg, own in zip(self.each, found, strict=True)], flat)

    @staticmethod
    def _on_arcs(batch: UnitBatch, place: Array, counts: Array) -> Iterator[tuple[int, Array, Array | int]]:
        """Arcs, the units that lie on each, and its count. Inside a patch, all of its sides stand in for that."""
        arcs = batch.graph.arcs
        taken = arcs_taken(batch.graph, list(batch.table[batch.rows[place]].T), counts)
        for n, arc in enumerate(arcs):
            if arc.under is not None:
                taken[arc.under] &= ~taken[n]
        for n, arc in enumerate(arcs):
            yield n, taken[n], np.maximum(arc.counts[0].at(counts), 0)
            if arc.under is not None and isinstance(arc.sum, PairLaw):
                yield from ((n, taken[arc.under], atom.low) for atom in arc.sum.atoms)


def _of_arc(arc: FloatArc, to_fields: list[csr_array]) -> tuple[list[csr_array], csr_array]:
    """The matrices that give an arc's own fields, and its offset."""
    nothing = csr_array(to_fields[0].shape)
    own = [nothing] * arc.n_own
    for k, place, factor in arc.loads:
        own[place] = own[place] + factor * to_fields[k]
    return own, sum((value * to_fields[k] for k, value in arc.constants), nothing)
