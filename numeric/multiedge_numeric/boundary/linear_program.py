"""Linear programs over directions of the multipliers: the general test for a limit, and for infeasibility.

Far along a direction d, the dual's slope is the sum of the pairs' tops less d . targets. A top is a maximum, so it is
not linear in d, but it becomes so with one more unknown u for each cell of the grid, which must lie above the cell:

    height of p under d  -  u   <=  0      for each point p that the cell's state allows
    slope of the ray under d    <=  0      if the state allows the ray; else the top is infinite
    weights . u  -  d . targets <=  b      where a cell's weight is its number of pairs

With b = -1, any solution is a direction along which the dual falls: a proof that the targets are out of reach.
With b = 0 and targets in reach, each u has to be its cell's top, so d is a limit or changes nothing. Minimising the
sum of the first two kinds of row then pushes as many counts as possible below their tops, and so rules them out.

The programs treat the members of a class alike. That loses nothing when they have the same targets; on a coarser grid,
whatever is found is still valid.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.boundary.face import OUTSIDE, Face, generators, has_atom
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid

SECONDS = 60.0  # a program that takes longer counts as having found nothing
LENGTH_COST = 1e-6  # of a limit's direction, against the depth by which it rules counts out: keeps it sparse
TOTAL_LENGTH = 0.5  # the length of `total`, where any other multiplier has 1: on a tie, it beats a list of nodes
COST_SCALE = 100  # multiplies every cost, which lifts the smallest further above the solver's absolute tolerance
NOISE = 1e-11  # entries of a solution this small, relative to the largest, are set to 0


class _Generator(NamedTuple):
    """A point or the ray of a pair's hull, and the atom that a state must include to allow it."""

    atom: int
    statistics: Array
    is_ray: bool


class _Cells(NamedTuple):
    """A list of cells of a grid."""

    i: Array  # the pair that represents each
    j: Array
    states: Array
    weights: Array  # how many pairs it stands for


class Program:
    """The linear programs on one grid and one face.

    Their first unknowns are the direction: one entry for each shared multiplier that is `usable`, measured in the
    layout's units. Only the cells that those multipliers touch are listed, in `pairs`, `states` and `weights`.
    Each search returns a direction over all the layout's multipliers, or None.
    """

    def __init__(self, grid: Grid, face: Face, usable: Array) -> None:
        self.grid = grid
        self.layout = layout = grid.layout
        is_unknown = grid.summed(usable) > 0
        cells = _touched_cells(grid, face, is_unknown[grid.index].astype(float))
        self.pairs = Pairs(layout, cells.i, cells.j)
        self.states = cells.states
        self.weights = cells.weights

        unknowns = np.flatnonzero(is_unknown)
        from_shared = sparse.csr_array((1 / layout.units, (np.arange(layout.size), grid.index)))
        self._to_multipliers = from_shared[:, unknowns]
        self._to_fields = [matrix @ self._to_multipliers for matrix in self.pairs.design()]  # one for each statistic
        self._lengths = np.where(unknowns == 0, TOTAL_LENGTH, grid.copies[unknowns])
        self._generators = _generators_of(layout.pair)

    def broken_inequality(self, targets: Array) -> Array | None:
        """The shortest direction along which the dual falls without end."""
        rows = self._below_tops(targets)
        n_rows, n_unknowns = rows.shape
        at_most = np.zeros(n_rows)
        at_most[-1] = -1.0  # the dual's slope; any negative number would do, since a direction can be scaled
        return self._solve(rows, at_most, costs=np.zeros(n_unknowns), length_cost=1.0, longest=None)

    def limit_of_targets(self, targets: Array) -> Array | None:
        """A direction along which the dual never rises, and that leaves some counts below the top of their pair."""
        rows = self._below_tops(targets)
        summed_heights = rows[:-1].sum(axis=0)  # each measured from its top
        return self._solve(rows, np.zeros(rows.shape[0]), summed_heights, LENGTH_COST, longest=1.0)

    def limit_of_network(self) -> Array | None:
        """The same for observed targets, which are at a limit exactly if every observed count is at its pair's top.

        So the tops need no unknowns. Heights are measured from one observed point of each cell, its *anchor*: those
        of the other observed generators must be 0, and the rest at most 0. This form has no large numbers in it,
        whatever the counts are.
        """
        seen = self.observed_atoms()
        anchors = np.zeros((len(seen), len(self._to_fields)))
        for generator in self._generators:
            if not generator.is_ray:
                anchors[has_atom(seen, generator.atom)] = generator.statistics

        level, lower = [], []
        for generator in self._generators:
            step = generator.statistics if generator.is_ray else generator.statistics - anchors
            heights = self._heights(step)
            has_entries = np.diff(heights.indptr) > 0
            matters = has_atom(self.states, generator.atom) & has_entries
            observed = has_atom(seen, generator.atom)
            level.append(heights[np.flatnonzero(matters & observed)])
            lower.append(heights[np.flatnonzero(matters & ~observed)])
        rows = sparse.vstack(lower, format="csr")
        at_most = np.zeros(rows.shape[0])
        return self._solve(rows, at_most, rows.sum(axis=0), LENGTH_COST, longest=1.0, level=sparse.vstack(level))

    def observed_atoms(self) -> Array:
        """For each cell, the state made of the atoms that its pairs were observed in.

        The inside of a segment brings its ends along, since it can be at the top only if they are.
        """
        pair = self.layout.pair
        lowest_counts = [atom.low for atom in pair.atoms]
        state_of_atom = _atoms_with_ends(pair)
        keys = self._keys(self.pairs)
        seen = np.zeros(len(keys), np.int64)
        n_edges = np.zeros(len(keys))
        for pairs, counts in self.layout.edges():
            wanted = self._keys(pairs)
            places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            is_listed = keys[places] == wanted
            cells = places[is_listed]
            atoms = np.searchsorted(lowest_counts, counts[is_listed], "right") - 1
            np.bitwise_or.at(seen, cells, state_of_atom[atoms])
            np.add.at(n_edges, cells, 1)
        has_empty_pair = n_edges < self.weights
        seen[has_empty_pair] |= state_of_atom[0]
        return seen

    def _keys(self, pairs: Pairs) -> Array:
        """The number of each pair's cell in the grid. The listed cells are in ascending order of it."""
        row = self.grid.rows.of_node[pairs.i]
        column = self.grid.columns.of_node[pairs.j]
        if self.grid.symmetric:
            row, column = np.minimum(row, column), np.maximum(row, column)
        return row * len(self.grid.columns) + column

    def _heights(self, statistics: Array) -> sparse.csr_array:
        """The matrix that takes a direction to each cell's height at these statistics: one set, or one per cell."""
        per_cell = np.broadcast_to(statistics, (len(self.weights), len(self._to_fields)))
        terms = [
            sparse.diags_array(values) @ to_field for values, to_field in zip(per_cell.T, self._to_fields, strict=True)
        ]
        heights = sum(terms[1:], terms[0]).tocsr()
        heights.eliminate_zeros()
        return heights

    def _below_tops(self, targets: Array) -> sparse.csr_array:
        """The left sides of the inequalities at the head of this file, over the direction and then the tops."""
        tops = sparse.eye_array(len(self.weights), format="csr")
        rows = []
        for generator in self._generators:
            allowed = np.flatnonzero(has_atom(self.states, generator.atom))
            weight_of_top = 0.0 if generator.is_ray else -1.0
            rows.append([self._heights(generator.statistics)[allowed], weight_of_top * tops[allowed]])
        merged_targets = self._to_multipliers.T @ targets
        slope_of_dual = [sparse.csr_array(-merged_targets[None]), sparse.csr_array(self.weights[None])]
        return sparse.block_array([*rows, slope_of_dual], format="csr")

    def _solve(
        self,
        rows: sparse.csr_array,
        at_most: Array,
        costs: Array,
        length_cost: float,
        longest: float | None,
        level: sparse.csr_array | None = None,
    ) -> Array | None:
        """Minimise costs . x + length_cost * (the direction's length), with rows x <= at_most and level x = 0.

        x is the direction, with no entry larger than `longest`, and then any tops, which are unbounded. The length
        is a weighted sum of the entries' sizes, which favours a direction that names few constraints.
        """
        with generate.deriving():
            from scipy.optimize import linprog

        n_rows, n_unknowns = rows.shape
        n_moving = len(self._lengths)
        n_tops = n_unknowns - n_moving
        if not n_moving or not n_rows:
            return None

        # To make the length linear, the solver sees (minus, plus, tops), and the direction is plus - minus.
        to_x = sparse.hstack([-sparse.eye_array(n_unknowns, n_moving), sparse.eye_array(n_unknowns)], format="csr")
        lengths = np.concatenate([self._lengths, self._lengths, np.zeros(n_tops)])
        ranges = [(0, longest)] * (2 * n_moving) + [(None, None)] * n_tops
        equalities = {}
        if level is not None and level.shape[0]:
            equalities = {"A_eq": level @ to_x, "b_eq": np.zeros(level.shape[0])}
        found = linprog(
            COST_SCALE * (costs @ to_x + length_cost * lengths),
            A_ub=rows @ to_x,
            b_ub=at_most,
            bounds=ranges,
            options={"time_limit": SECONDS},
            **equalities,
        )
        if not found.success:
            return None

        direction = (to_x @ found.x)[:n_moving]
        sizes = np.abs(direction)
        direction[sizes < NOISE * sizes.max()] = 0.0
        return self._to_multipliers @ direction if direction.any() else None


def _touched_cells(grid: Grid, face: Face, moving: Array) -> _Cells:
    """The cells that hold pairs of the model whose fields depend on the multipliers where `moving` is 1."""
    found = []
    for pairs, weights in grid.tiles():
        if grid.symmetric:  # list each cell once: those above the diagonal take the weight of those below
            rows = grid.rows.of_node[pairs.i]
            columns = grid.columns.of_node[pairs.j]
            weights = weights * np.select([columns > rows, columns == rows], [2, 1], default=0)
        touched = sum(pairs.fields(moving, sizes=True)) > 0
        i, j, states, weights = np.broadcast_arrays(pairs.i, pairs.j, face.states(pairs), weights)
        keep = (weights > 0) & (states != OUTSIDE) & touched
        found.append(_Cells(i[keep], j[keep], states[keep], weights[keep]))
    return _Cells(
        i=np.concatenate([cells.i for cells in found]),
        j=np.concatenate([cells.j for cells in found]),
        states=np.concatenate([cells.states for cells in found]),
        weights=np.concatenate([cells.weights for cells in found]),
    )


def _generators_of(pair: PairLaw) -> list[_Generator]:
    """The points, and then the ray, which belongs to the last atom: the inside of the endless segment."""
    points, ray = generators(pair)
    found = [_Generator(atom, point, is_ray=False) for atom, point in points.items()]
    if ray is not None:
        found.append(_Generator(len(pair.atoms) - 1, ray, is_ray=True))
    return found


def _atoms_with_ends(pair: PairLaw) -> Array:
    """For each atom, the state that holds it and, if it is the inside of a segment, that segment's ends."""
    states = []
    for n, atom in enumerate(pair.atoms):
        members = (n - 1, n, n + 1) if atom.inside else (n,)
        state = sum(1 << member for member in members)
        states.append(state & pair.free)  # an endless segment has no upper end
    return np.array(states, np.int64)
