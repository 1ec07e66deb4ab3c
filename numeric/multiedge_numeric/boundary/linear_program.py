"""Linear programs over directions of the multipliers: the general test for a limit, and for infeasibility.

Both treat the members of a class alike. That loses nothing when they have the same targets; on a coarser grid,
whatever is found is still valid.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from multiedge_numeric.boundary.face import Face, generators
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid

SECONDS = 60.0
LENGTH_COST = 1e-6  # of a limit's direction, against the depth by which it rules counts out: keeps it sparse


class Program:
    """The grid as a list of cells, and the height f(t) . field that a direction gives each end of their segments.

    Only `usable` multipliers may move, so only the cells that they touch are listed.
    """

    def __init__(self, grid: Grid, face: Face, usable: Array) -> None:
        self.grid, self.layout = grid, grid.layout
        i, j, self.states, self.weights = map(np.concatenate, zip(*self._cells(face, usable), strict=True))
        self.pairs = Pairs(self.layout, i, j)
        columns = np.flatnonzero(grid.summed(usable))
        self._merge = sparse.csr_array((1 / self.layout.units, (np.arange(self.layout.size), grid.index)))[:, columns]
        self._lengths = np.where(columns == 0, 0.5, grid.copies[columns])  # on a tie, `total` beats a list of nodes
        self._design = [matrix @ self._merge for matrix in self.pairs.design()]
        points, ray = generators(self.layout.pair)
        self._ends = points | ({} if ray is None else {len(self.layout.pair.atoms) - 1: ray})
        self._is_point = {atom: atom in points for atom in self._ends}

    def _cells(self, face: Face, usable: Array) -> list[tuple[Array, ...]]:
        grid, cells = self.grid, []
        moving = (grid.summed(usable) > 0)[grid.index].astype(float)
        for pairs, weights in grid.tiles():
            if grid.symmetric:
                rows, columns = grid.rows.of_node[pairs.i], grid.columns.of_node[pairs.j]
                weights = weights * (1 + np.sign(columns - rows))
            touched = sum(pairs.fields(moving, sizes=True)) > 0
            states = np.broadcast_to(face.states(pairs), pairs.shape)
            keep = (weights > 0) & (states != 0) & touched
            cells.append(tuple(values[keep] for values in np.broadcast_arrays(pairs.i, pairs.j, states, weights)))
        return cells

    def broken_inequality(self, targets: Array) -> Array | None:
        """The shortest direction along which the dual falls without end."""
        rows = self._below_tops(targets)
        right = np.append(np.zeros(rows.shape[0] - 1), -1.0)
        return self._solve(rows, right, np.zeros(rows.shape[1]), 1.0, None)

    def limit_of_targets(self, targets: Array) -> Array | None:
        """A direction along which the dual never rises, and that leaves some counts below the top of their pair."""
        rows = self._below_tops(targets)
        return self._solve(rows, np.zeros(rows.shape[0]), rows[:-1].sum(axis=0), LENGTH_COST, 1.0)

    def limit_of_network(self) -> Array | None:
        """The same for observed targets, where the observed counts must be the tops of their pairs.

        This form has no large numbers in it, whatever the counts are.
        """
        seen = self.observed_atoms()
        anchor = np.zeros((len(seen), len(self._design)))
        for atom, point in self._ends.items():
            anchor[(seen >> atom & 1 == 1) & self._is_point[atom]] = point
        level, lower = [], []
        for atom, point in self._ends.items():
            height = self._height(point - anchor * self._is_point[atom])
            used = (self.states >> atom & 1 == 1) & (np.diff(height.indptr) > 0)
            level.append(height[np.flatnonzero(used & (seen >> atom & 1 == 1))])
            lower.append(height[np.flatnonzero(used & (seen >> atom & 1 == 0))])
        rows = sparse.vstack(lower, format="csr")
        return self._solve(rows, np.zeros(rows.shape[0]), rows.sum(axis=0), LENGTH_COST, 1.0, sparse.vstack(level))

    def observed_atoms(self) -> Array:
        """For each cell, the atoms that its pairs were observed in, with the ends of any that is an inside."""
        atoms, keys = self.layout.pair.atoms, self._keys(self.pairs)
        masks = np.array([(7 << n >> 1 if atom.inside else 1 << n) for n, atom in enumerate(atoms)], np.int64)
        seen, edges = np.zeros(len(keys), np.int64), np.zeros(len(keys))
        for pairs, counts in self.layout.edges():
            wanted = self._keys(pairs)
            cell = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            listed = keys[cell] == wanted
            atom = np.searchsorted([atom.low for atom in atoms], counts[listed], "right") - 1
            np.bitwise_or.at(seen, cell[listed], masks[atom])
            np.add.at(edges, cell[listed], 1)
        return (seen | (edges < self.weights)) & self.layout.pair.free

    def _keys(self, pairs: Pairs) -> Array:
        row, column = self.grid.rows.of_node[pairs.i], self.grid.columns.of_node[pairs.j]
        if self.grid.symmetric:
            row, column = np.minimum(row, column), np.maximum(row, column)
        return row * len(self.grid.columns) + column

    def _height(self, values: Array) -> sparse.csr_array:
        """Row by row, the statistics' values times their fields. `values` is one point, or one for each cell."""
        values = np.broadcast_to(values, (len(self.weights), len(self._design)))
        first, *rest = (sparse.diags_array(v) @ matrix for v, matrix in zip(values.T, self._design, strict=True))
        height = sum(rest, first).tocsr()
        height.eliminate_zeros()
        return height

    def _below_tops(self, targets: Array) -> sparse.csr_array:
        """Rows in the direction and each cell's top: each allowed end less its top, the last slope, and the dual's."""
        rows, tops = [], sparse.eye_array(len(self.weights), format="csr")
        for atom, point in self._ends.items():
            allowed = np.flatnonzero(self.states >> atom & 1)
            rows.append([self._height(point)[allowed], -1.0 * self._is_point[atom] * tops[allowed]])
        rows.append([sparse.csr_array(vector[None]) for vector in (-(self._merge.T @ targets), self.weights)])
        return sparse.block_array(rows, format="csr")

    def _solve(
        self, rows: Any, right: Array, costs: Array, length_cost: float, longest: float | None, level: Any = None
    ) -> Array | None:
        """The direction that begins the cheapest x with rows x <= right and level x = 0. The rest of x is free."""
        with generate.deriving():
            from scipy.optimize import linprog

        size, others = len(self._lengths), rows.shape[1] - len(self._lengths)
        if not size or not rows.shape[0]:
            return None
        # The direction is split into two positive parts, so that its length is linear.
        split = sparse.hstack([-sparse.eye_array(size + others, size), sparse.eye_array(size + others)], format="csr")
        equal = {} if level is None or not level.shape[0] else {"A_eq": level @ split, "b_eq": np.zeros(level.shape[0])}
        found = linprog(
            100 * (costs @ split + length_cost * np.concatenate([self._lengths, self._lengths, np.zeros(others)])),
            A_ub=rows @ split,
            b_ub=right,
            bounds=[(0, longest)] * (2 * size) + [(None, None)] * others,
            options={"time_limit": SECONDS},
            **equal,
        )
        if not found.success:
            return None
        direction = (split @ found.x)[:size]
        direction[np.abs(direction) < 1e-11 * np.abs(direction).max()] = 0.0
        return self._merge @ direction if direction.any() else None
