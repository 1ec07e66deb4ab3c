"""Classes of nodes, with a rate on each pair of classes. A pair is empty with the chance exp(-rate)."""

from dataclasses import dataclass

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.node_classes import Grid, classify

FEW_CELLS = 250_000  # classes are not worth coarsening below this
MOST_CELLS = 4_000_000
FINEST_STEP = 0.125


@dataclass(frozen=True, eq=False)
class Classes:
    """`members` lists the nodes class by class. A node's rates are its class's times its `share`, if there is one."""

    members: Array
    starts: Array
    sizes: Array
    share: Array | None = None

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of(cls, of_node: Array, share: Array | None = None) -> "Classes":
        nodes = np.flatnonzero(of_node >= 0)
        sizes = np.bincount(of_node[nodes])
        return cls(nodes[np.argsort(of_node[nodes], kind="stable")], np.cumsum(sizes) - sizes, sizes, share)


class Cells:
    """Nodes that the fit merged. All pairs of a cell have one law."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble, self._grid = ensemble, ensemble.grid
        self.rows, self.columns = Classes.of(self._grid.rows.of_node), Classes.of(self._grid.columns.of_node)

    def rates(self, rows: slice, columns: slice) -> Array:
        laws = self._ensemble.at(self._grid.rows.nodes[rows, None], self._grid.columns.nodes[None, columns])
        return -laws.log_p_empty


class Ladder(Cells):
    """For a law that factorises: nodes of one type whose fields are close. A cell has its highest pair's rate."""

    def __init__(self, ensemble: Ensemble, types: Grid) -> None:
        layout = ensemble.layout
        self._pair, self._share, own = layout.pair, types.share, _own_fields(ensemble)
        laws = ensemble.at(types.rows.nodes[:, None], types.columns.nodes[None, :])
        shared = laws.fields[0] - own[0][types.rows.nodes, None] - own[1][types.columns.nodes]
        self._shared = np.where(laws.states == layout.pair.free, shared, -np.inf)
        step = FINEST_STEP
        while True:
            self.rows, self._row_types, self._row_tops = self._rungs(types.rows.of_node, own[0], step)
            self.columns, self._column_types, self._column_tops = self._rungs(types.columns.of_node, own[1], step)
            if len(self.rows) * len(self.columns) <= MOST_CELLS or step >= 1:
                break
            step *= 2

    def _rate(self, fields: Array) -> Array:
        with np.errstate(all="ignore"):
            return generate.kernel(self._pair, self._pair.free)(fields, 1.0).log_z

    def _rungs(self, types: Array, fields: Array, step: float) -> tuple[Classes, Array, Array]:
        """Classes of nodes, the type of each, and the highest field in each."""
        nodes, of_node = np.flatnonzero(types >= 0), np.full(len(types), -1)
        of_node[nodes] = classify([types[nodes], np.floor(fields[nodes] / step)], len(nodes))
        tops, share = np.full(of_node.max() + 1, -np.inf), np.zeros(len(types))
        np.maximum.at(tops, of_node[nodes], fields[nodes])
        share[nodes] = self._rate(fields[nodes] - tops[of_node[nodes]])
        classes = Classes.of(of_node, share)
        return classes, types[classes.members[classes.starts]], tops

    def rates(self, rows: slice, columns: slice) -> Array:
        shared = self._shared[np.ix_(self._row_types[rows], self._column_types[columns])]
        return self._rate(shared + self._row_tops[rows, None] + self._column_tops[columns])

    def typical_rates(self) -> tuple[Array, Array]:
        """The mean rate in each cell, and about how many pairs it has: self-loops are counted, allowed or not."""
        down, across = (
            np.add.reduceat(np.asarray(side.share)[side.members], side.starts) / side.sizes
            for side in (self.rows, self.columns)
        )
        pairs = np.outer(self._share * self.rows.sizes, self.columns.sizes)
        return self.rates(slice(None), slice(None)) * np.outer(down, across), pairs


def _own_fields(ensemble: Ensemble) -> Array:
    """What the multipliers per node add to a pair's field: by its source, and by its target."""
    data = ensemble.layout.data
    fields = np.zeros((2, data.size))
    for link in ensemble.layout.links:
        if link.block.family.per_node:
            side = int("target" in link.group_ends)
            nodes = data.destinations if side else data.origins
            # Data that is missing here is on a node that has no allowed pair.
            coefficient = ensemble.layout.attributes.evaluate(link.coefficient, nodes, nodes)
            fields[side, nodes] += ensemble.multipliers[link.block.span] * np.nan_to_num(
                coefficient, posinf=0, neginf=0
            )
    return fields


def cells_of(ensemble: Ensemble) -> Cells:
    layout = ensemble.layout
    nodal = all(link.coefficient_ends <= link.group_ends for link in layout.links if link.block.family.per_node)
    if layout.pair.factorises and nodal and layout.data.n_pairs > FEW_CELLS and "id" not in layout.node_columns:
        types = ensemble.face.live(Grid.of(layout, ensemble.face.directions))
        if 0 < types.n_cells <= min(MOST_CELLS, layout.data.n_pairs / 8):
            return Ladder(ensemble, types)
    return Cells(ensemble)
