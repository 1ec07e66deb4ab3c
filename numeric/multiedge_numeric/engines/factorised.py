"""Sums for a law whose ln z turns a sum of fields into a product. No pair of nodes is visited.

A pair's ln z is then x_i y_j F, where F depends only on the *types* of the two nodes: their attributes and limits.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array

from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.engines.chain_rule import Lane, make_lanes
from multiedge_numeric.engines.interface import BYTES_PER_PLACE, Sums
from multiedge_numeric.kernels import generate
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

HUBS = 4
FEWEST_CELLS = 10_000
MOST_TYPE_CELLS = 1_000_000


def hubs(layout: Layout, targets: Targets) -> Array | None:
    """Nodes to keep apart: leaving out self-loops is a subtraction, which cancels for one that dominates its type."""
    blocks = [block for block in layout.blocks if block.family.per_node]
    if not blocks or not layout.pair.factorises or layout.data.self_loops or layout.data.kind == "bipartite":
        return None
    return np.concatenate([b.groups.nodes[np.argsort(np.abs(targets.values[b.span]))[-HUBS:]] for b in blocks])


class FactorisedEngine:
    single = False
    visits_cells = False

    def __init__(self, grid: Grid, face: Face, types: Grid, lanes: list[Lane], lift: csr_array) -> None:
        self.grid, layout = grid, grid.layout
        self._kernel = generate.kernel(layout.pair, layout.pair.free)
        self._shape = len(types.rows), len(types.columns)
        self._row_type, self._column_type = (
            types.rows.of_node[grid.rows.nodes],
            types.columns.of_node[grid.columns.nodes],
        )
        i, j = (ends.ravel() for ends in np.meshgrid(types.rows.nodes, types.columns.nodes, indexing="ij"))
        cells = Pairs(layout, i, j)
        self._open = np.broadcast_to((face.states(cells) == layout.pair.free) & layout.may_pair(i, j), i.shape)
        self._offset = 0.0 if (offset := cells.offset()) is None else offset
        maps = [csr_array((size, lift.shape[1])) for size in (len(grid.rows), len(grid.columns), len(i))]
        for lane in lanes:
            if lane.link is None:
                maps[lane.axis == "column"] += lift[lane.span]
            else:
                columns = grid.index[lane.link.block.start + cells.group(lane.link)]
                values, columns, rows = np.broadcast_arrays(cells.coefficient(lane.link), columns, np.arange(len(i)))
                maps[2] += csr_array((values, (rows, columns)), maps[2].shape)
        self._maps, self._back = maps, [matrix.T.tocsr() for matrix in maps]
        self._own = np.flatnonzero(grid.twin >= 0)
        self._own_cell = self._row_type[self._own] * self._shape[1] + self._column_type[grid.twin[self._own]]

    @classmethod
    def if_possible(cls, grid: Grid, face: Face, resources: Resources) -> "FactorisedEngine | None":
        layout = grid.layout
        if not layout.pair.factorises or grid.n_cells < FEWEST_CELLS or "id" in layout.node_columns:
            return None
        if any(link.block.family.per_node and not link.coefficient_ends <= link.group_ends for link in layout.links):
            return None
        types = face.live(Grid.of(layout, face.directions, grid.apart))
        if types.n_cells > min(MOST_TYPE_CELLS, grid.n_cells / 8):
            return None
        lanes, lift = make_lanes(grid)
        if any(lane.link and lane.link.block.family.per_node for lane in lanes):
            return None
        resources.require(BYTES_PER_PLACE * (sum(lift.shape) / 4 + types.n_cells), "This fit")
        return cls(grid, face, types, lanes, lift)

    def at(self, multipliers: Array, temperature: float = 1.0, keep: bool = True) -> Sums:
        rows, columns, cells = (matrix @ multipliers for matrix in self._maps)
        return self._sums(rows, columns, cells + self._offset)

    def reference(self) -> Sums:
        return self._sums(*(np.zeros(matrix.shape[0]) for matrix in self._maps))

    def close(self) -> None:
        pass

    def _sums(self, *fields: Array) -> Sums:
        with np.errstate(all="ignore"):
            factors = [self._kernel(field, 1.0).log_z for field in fields]
            factors[2] = np.where(self._open, factors[2], 0.0)
            others = self._others(*factors)
            margins = [factor * other for factor, other in zip(factors, others, strict=True)]
            expected = np.sum([back @ margin for back, margin in zip(self._back, margins, strict=True)], axis=0)

        def near() -> csr_array:
            a, b, c = (b @ diags_array(m) @ f for b, m, f in zip(self._back, margins, self._maps, strict=True))
            return (a + b + c).tocsr()

        def far(vector: Array) -> Array:
            # Each margin is a product of the three factors; `near` has the change in its own.
            changes = np.zeros(len(vector))
            for n, matrix in enumerate(self._maps):
                if matrix.nnz:
                    moved = self._others(*[*factors[:n], factors[n] * (matrix @ vector), *factors[n + 1 :]])
                    changes += sum(self._back[m] @ (factors[m] * moved[m]) for m in range(3) if m != n)
            return changes

        size = self._maps[0].shape[1]
        return Sums(float(margins[2].sum()), expected, near, far, lambda: np.array([far(e) for e in np.eye(size)]))

    def _others(self, x: Array, y: Array, cells: Array) -> tuple[Array, Array, Array]:
        """The derivatives of the sum over pairs of x y F: by each x, by each y and by each F."""
        grid, table = self.grid, cells.reshape(self._shape)
        down = np.bincount(self._row_type, grid.share * grid.rows.sizes * x, self._shape[0])
        across = np.bincount(self._column_type, grid.columns.sizes * y, self._shape[1])
        by_row = grid.share * grid.rows.sizes * (table @ across)[self._row_type]
        by_column = grid.columns.sizes * (down @ table)[self._column_type]
        own, twin = self._own, grid.twin[self._own]
        extra = grid.extra[own] * cells[self._own_cell]
        by_row[own] += extra * y[twin]
        by_column[twin] += extra * x[own]
        by_cell = np.bincount(self._own_cell, grid.extra[own] * x[own] * y[twin], cells.size)
        return by_row, by_column, np.outer(down, across).ravel() + by_cell
