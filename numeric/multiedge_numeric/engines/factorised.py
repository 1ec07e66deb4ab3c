"""Sums for a law whose ln z turns a sum of fields into a product. No pair of nodes is visited.

A pair's ln z is then x_i y_j F, where F depends only on the *types* of the two nodes: their attributes and limits.
The sum over all pairs is linear in each of the three *factors* x, y and F, and needs only the totals of x and y by
type. Each factor is the exponential of its own part of the field, so it is its own derivative.
"""

from collections.abc import Sequence
from functools import partial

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

HUBS = 4  # nodes with the largest targets, in each block and layer, that are kept apart
FEWEST_CELLS = 10_000  # a smaller grid is swept
MOST_TYPE_CELLS = 1_000_000  # the table of F is held whole
SAVING = 8  # how many times smaller than the grid that table must be
PLACE_SAVING = 4  # how many times less memory than in a sweep is allowed for each multiplier and entry of a lane

# Whatever belongs to the three factors is listed in this order, so that the product rule is a loop.
FACTORS = ROWS, COLUMNS, TYPE_CELLS = range(3)


def hubs(layout: Layout, targets: Targets) -> Array | None:
    """Nodes to keep apart: leaving out self-loops is a subtraction, which cancels for one that dominates its type."""
    blocks = layout.node_blocks
    subtracts_loops = not layout.data.self_loops and layout.data.kind != "bipartite"
    if not (blocks and layout.pair.factorises and subtracts_loops):
        return None
    nodes = []
    for block in blocks:
        by_size = np.argsort(np.abs(block.groups.by_node(targets.values[block.span])), axis=0)
        nodes.append(block.groups.by_node(block.groups.nodes)[by_size[-HUBS:].ravel(), 0])
    return np.concatenate(nodes)


class FactorisedEngine:
    """The `Engine` whose work grows with the rows, the columns and the pairs of types, and not with the cells."""

    single = False
    visits_cells = False

    def __init__(self, grid: Grid, face: Face, types: Grid, lanes: list[Lane], lift: csr_array) -> None:
        layout = grid.layout
        self.grid = grid
        self._kernel = generate.kernel(layout.pair, layout.pair.free)
        self._table_shape = (len(types.rows), len(types.columns))
        self._row_type = types.rows.of_node[grid.rows.nodes]
        self._column_type = types.columns.of_node[grid.columns.nodes]

        # One pair of nodes stands for each cell of the flattened table of types.
        sources, targets = np.meshgrid(types.rows.nodes, types.columns.nodes, indexing="ij")
        i, j = sources.ravel(), targets.ravel()
        cells = Pairs(layout, i, j)
        is_free = face.states(cells) == layout.pair.free
        self._may_hold_events = np.broadcast_to(is_free & layout.may_pair(i, j), i.shape)
        offset = cells.offset()
        self._offset = 0.0 if offset is None else offset

        self._to_fields = _field_matrices(grid, cells, lanes, lift)
        self._to_multipliers = [matrix.T.tocsr() for matrix in self._to_fields]

        # Where a class meets itself, the product of the sizes miscounts the pairs.
        self._diagonal_rows = np.flatnonzero(grid.twin >= 0)
        self._diagonal_columns = grid.twin[self._diagonal_rows]
        self._diagonal_cells = (
            self._row_type[self._diagonal_rows] * len(types.columns) + self._column_type[self._diagonal_columns]
        )

    @classmethod
    def if_possible(cls, grid: Grid, face: Face, resources: Resources) -> "FactorisedEngine | None":
        """The engine, if the model factorises and has few enough types for that to pay."""
        layout = grid.layout
        if not layout.pair.factorises or grid.n_cells < FEWEST_CELLS or "id" in layout.node_columns:
            return None
        # A node's multiplier must go wholly into its own x or y, so its coefficient may not read the other end.
        node_links = [link for link in layout.links if link.block in layout.node_blocks]
        if not all(link.coefficient_ends <= link.group_ends for link in node_links):
            return None
        types = face.live(Grid.of(layout, face.directions, grid.apart))
        table_size = len(types.rows) * len(types.columns)  # it is 0 between types of different layers
        if table_size > min(MOST_TYPE_CELLS, grid.n_cells / SAVING):
            return None
        lanes, lift = make_lanes(grid)
        if any(lane.link in node_links for lane in lanes):  # its coefficient is not finite on every node
            return None
        resources.require(BYTES_PER_PLACE * (sum(lift.shape) / PLACE_SAVING + table_size), "This fit")
        return cls(grid, face, types, lanes, lift)

    def at(self, multipliers: Array, temperature: float = 1.0, keep: bool = True) -> Sums:
        fields = [matrix @ multipliers for matrix in self._to_fields]
        fields[TYPE_CELLS] = fields[TYPE_CELLS] + self._offset
        return self._sums(fields)

    def reference(self) -> Sums:
        return self._sums([np.zeros(matrix.shape[0]) for matrix in self._to_fields])

    def close(self) -> None:
        pass

    def _sums(self, fields: list[Array]) -> Sums:
        with np.errstate(all="ignore"):
            factors = [self._kernel(field, 1.0).log_z for field in fields]
            factors[TYPE_CELLS] = np.where(self._may_hold_events, factors[TYPE_CELLS], 0.0)
            derivatives = self._derivatives(factors)
            # The expected events of each row, each column and each pair of types.
            margins = [factors[n] * derivatives[n] for n in FACTORS]
            expected = np.sum([self._to_multipliers[n] @ margins[n] for n in FACTORS], axis=0)
        return Sums(
            log_z=float(margins[TYPE_CELLS].sum()),
            expected=expected,
            near=partial(self._near, margins),
            far=partial(self._far, factors),
            far_matrix=partial(self._far_matrix, factors),
        )

    def _near(self, margins: list[Array]) -> csr_array:
        """The part of the Hessian in which each margin changes through its own factor."""
        parts = [self._to_multipliers[n] @ diags_array(margins[n]) @ self._to_fields[n] for n in FACTORS]
        return (parts[ROWS] + parts[COLUMNS] + parts[TYPE_CELLS]).tocsr()

    def _far(self, factors: list[Array], vector: Array) -> Array:
        """The rest of the Hessian times a vector: how each margin changes through the other two factors."""
        result = np.zeros(len(vector))
        for moved, to_field in enumerate(self._to_fields):
            if not to_field.nnz:
                continue
            # The derivatives are linear in a factor, so putting its change in its place gives their change.
            changed = list(factors)
            changed[moved] = factors[moved] * (to_field @ vector)
            changes = self._derivatives(changed)
            result += sum(self._to_multipliers[n] @ (factors[n] * changes[n]) for n in FACTORS if n != moved)
        return result

    def _far_matrix(self, factors: list[Array]) -> Array:
        size = len(self.grid.copies)
        return np.array([self._far(factors, unit) for unit in np.eye(size)])

    def _derivatives(self, factors: Sequence[Array]) -> list[Array]:
        """The derivatives of the sum over pairs of x y F: by each x, by each y and by each F."""
        grid = self.grid
        x, y, cells = factors
        table = cells.reshape(self._table_shape)
        row_weights = grid.share * grid.rows.sizes
        column_weights = grid.columns.sizes
        x_by_type = np.bincount(self._row_type, row_weights * x, self._table_shape[0])
        y_by_type = np.bincount(self._column_type, column_weights * y, self._table_shape[1])
        by_x = row_weights * (table @ y_by_type)[self._row_type]
        by_y = column_weights * (x_by_type @ table)[self._column_type]
        by_cell = np.outer(x_by_type, y_by_type).ravel()

        rows, columns = self._diagonal_rows, self._diagonal_columns
        extra_pairs = grid.extra[rows]
        extra_cells = extra_pairs * cells[self._diagonal_cells]
        by_x[rows] += extra_cells * y[columns]
        by_y[columns] += extra_cells * x[rows]
        by_cell += np.bincount(self._diagonal_cells, extra_pairs * x[rows] * y[columns], cells.size)
        return [by_x, by_y, by_cell]


def _field_matrices(grid: Grid, cells: Pairs, lanes: list[Lane], lift: csr_array) -> list[csr_array]:
    """For each factor, the matrix that takes the shared multipliers to its part of the field."""
    n_cells = len(cells.i)
    matrices = [csr_array((size, lift.shape[1])) for size in (len(grid.rows), len(grid.columns), n_cells)]
    for lane in lanes:
        link = lane.link
        if link is None:
            side = COLUMNS if lane.axis == "column" else ROWS
            matrices[side] += lift[lane.span]
        else:
            multipliers = grid.index[link.block.start + cells.group(link)]
            values, columns, rows = np.broadcast_arrays(cells.coefficient(link), multipliers, np.arange(n_cells))
            matrices[TYPE_CELLS] += csr_array((values, (rows, columns)), matrices[TYPE_CELLS].shape)
    return matrices
