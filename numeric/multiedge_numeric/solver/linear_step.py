"""The linear system of one Newton step."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, cg

from multiedge_derive.language.declarations import Key
from multiedge_derive.language.symbols import source, target
from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.problem.node_classes import Grid

DIRECT_UP_TO = 4000


def own_blocks(grid: Grid) -> list[Array]:
    """For each way of grouping, a table of shared multipliers: a row for each group, a column for each family."""
    alike = defaultdict(list)
    for block in grid.layout.blocks:
        span = grid.span(block)
        alike[block.family.keys].append(np.arange(span.start, span.stop))
    return [np.column_stack(columns) for columns in alike.values()]


def joined_blocks(grid: Grid) -> list[Array]:
    """As `own_blocks`, with the two sides of each node that has a self-loop in one block."""
    tables = dict(zip(dict.fromkeys(block.family.keys for block in grid.layout.blocks), own_blocks(grid), strict=True))
    sides, own = [(Key(source),), (Key(target),)], grid.rows.nodes[grid.loops >= 0]
    if not all(side in tables for side in sides):
        return list(tables.values())
    joined = []
    for side in sides:
        block = next(block for block in grid.layout.blocks if block.family.keys == side)
        places = grid.index[block.span][own] - grid.span(block).start
        joined.append(tables[side][places])
        tables[side] = np.delete(tables[side], places, axis=0)
    return [table for table in (*tables.values(), np.hstack(joined)) if len(table)]


def whiten(local: csr_array, blocks: list[Array], damping: Array, floor: float) -> tuple[csr_array, Array]:
    """W such that W (H + damping) W' is the identity on each group's own block, by elimination on all groups at once.

    Also marks the multipliers that their block's earlier ones explain to within `floor`.
    """
    entries, dependent = [], np.zeros(len(damping), bool)
    for table in blocks:
        groups, size = table.shape
        rows, columns = np.repeat(table, size, axis=1).ravel(), np.tile(table, size).ravel()
        matrix = np.asarray(local[rows, columns]).reshape(groups, size, size) + damping[table][:, None] * np.eye(size)
        least = floor * np.einsum("gii->gi", matrix) + 1e-300
        inverse = np.tile(np.eye(size), (groups, 1, 1))
        for n in range(size):
            dependent[table[:, n]] = weak = matrix[:, n, n] <= least[:, n]
            pivot = np.maximum(matrix[:, n, n], least[:, n])
            ratios = np.where(weak[:, None], 0.0, matrix[:, n + 1 :, n] / pivot[:, None])[:, :, None]
            matrix[:, n + 1 :] -= ratios * matrix[:, None, n]
            inverse[:, n + 1 :] -= ratios * inverse[:, None, n]
            inverse[:, n] /= np.sqrt(pivot)[:, None]
        entries.append((inverse.ravel(), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, (rows, columns)), (len(damping),) * 2), dependent


class LinearSolver:
    """Conjugate gradients, preconditioned by each node's own block; Cholesky where they stall on a small system."""

    def __init__(self, grid: Grid, free: Array, memory: float) -> None:
        self._grid, self._blocks, self._free = grid, own_blocks(grid), free
        size = len(free)
        self._may_factor = size <= DIRECT_UP_TO and 40 * size**2 < memory
        # About as many products as one factorisation costs.
        self._patience = int(np.clip(size / 8, 30, 400)) if self._may_factor else 500
        self._stalls = 0

    def solve(self, sums: Sums, damping: Array, right: Array, accuracy: float) -> Array:
        """x with (H + damping) x = right on the free multipliers, and 0 on the others."""
        right = np.where(self._free, right, 0.0)
        if self._stalls < 2 or not self._may_factor:
            step, converged = self._iterate(sums, damping, right, accuracy)
            self._stalls = 0 if converged else self._stalls + 1
            if converged or not self._may_factor:
                return step
        return self._factor(sums, damping, right)

    def _iterate(self, sums: Sums, damping: Array, right: Array, accuracy: float) -> tuple[Array, bool]:
        # Vast damping takes a held multiplier out of its block.
        held_out = np.where(self._free, damping, 1e100)
        forward, backward = self._whitening(sums, held_out)

        def times(vector: Array) -> Array:
            x = backward(vector)
            return forward(sums.times(x) + held_out * x)

        whitened = forward(right)
        size = np.abs(whitened).max() or 1.0  # keeps single-precision products in range
        operator = LinearOperator(sums.local.shape, times, dtype=float)
        with np.errstate(all="ignore"):
            found, status = cg(operator, whitened / size, rtol=accuracy, maxiter=self._patience)
            step = size * backward(found) * self._free
        if not (np.isfinite(step).all() and step @ right > 0):
            return backward(whitened) * self._free, False
        return step, status == 0

    def _whitening(self, sums: Sums, damping: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """Products with W and with its transpose."""
        if sums.loops is not None:
            matrix = whiten(sums.local + sums.loops(), joined_blocks(self._grid), damping, 100 * sums.precision)[0]
        elif all(table.shape[1] == 1 or table.size == 2 for table in self._blocks):  # one small block is not worth it
            scale = (np.abs(sums.local.diagonal()) + damping) ** -0.5
            return scale.__mul__, scale.__mul__
        else:
            matrix = whiten(sums.local, self._blocks, damping, 100 * sums.precision)[0]
        return matrix.__matmul__, matrix.T.__matmul__

    def _factor(self, sums: Sums, damping: Array, right: Array) -> Array:
        free, step = self._free, np.zeros(len(right))
        matrix = sums.matrix() if free.all() else sums.matrix()[np.ix_(free, free)]
        diagonal = np.abs(matrix.diagonal())
        for shift in 10.0 ** np.arange(-15, 3):  # rounding can leave a singular matrix slightly indefinite
            np.fill_diagonal(matrix, diagonal * (1 + shift) + damping[free])
            try:
                step[free] = cho_solve(cho_factor(matrix, check_finite=False), right[free], check_finite=False)
                break
            except LinAlgError:
                continue
        return step
