"""Classes of nodes, with a rate on each pair of classes. A pair is empty with the chance exp(-rate).

With layers, each has classes of its own. In a coupled model a pair stands for its whole unit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.node_classes import Grid, Sheet, classify
from multiedge_numeric.sampling.batch import starts_of
from multiedge_numeric.sampling.units import unit_rates

FEW_CELLS = 250_000  # classes are not worth coarsening below this
MOST_CELLS = 4_000_000  # a ladder with more takes wider rungs
PAIRS_PER_TYPE_CELL = 8  # with fewer pairs for each pair of types, a ladder merges too little to be used
RUNG_WIDTHS = (0.125, 0.25, 0.5, 1.0)  # in the field, finest first: a wide rung makes fewer cells, but wastes darts


@dataclass(frozen=True, eq=False)
class Classes:
    """`members` lists the nodes class by class. A node's rates are its class's times its `share`, if there is one."""

    members: Array
    starts: Array  # where each class begins in `members`
    sizes: Array
    share: Array | None = None

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of(cls, of_node: Array, share: Array | None = None) -> "Classes":
        """From each node's class, which is -1 for a node that has none."""
        nodes = np.flatnonzero(of_node >= 0)
        sizes = np.bincount(of_node[nodes])
        members = nodes[np.argsort(of_node[nodes], kind="stable")]
        return cls(members, starts_of(sizes), sizes, share)

    def mean_shares(self) -> Array:
        """The mean share in each class."""
        shares = np.asarray(self.share)[self.members]
        return np.add.reduceat(shares, self.starts) / self.sizes


class Cells:
    """Nodes that the fit merged. All pairs of a cell have one law. The cells lie in `sheets`, one a layer."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._grid = ensemble.grid
        self.rows = Classes.of(self._grid.rows.of_node)
        self.columns = Classes.of(self._grid.columns.of_node)
        self.sheets = self._grid.sheets

    @property
    def n_cells(self) -> int:
        return sum(sheet.shape[0] * sheet.shape[1] for sheet in self.sheets)

    def rates(self, rows: slice, columns: slice) -> Array:
        """The rate of one pair in each cell of a rectangle within one sheet."""
        sources = self._grid.rows.nodes[rows, None]
        targets = self._grid.columns.nodes[None, columns]
        return rates_at(self._ensemble, sources, targets)


def rates_at(ensemble: Ensemble, i: Array, j: Array) -> Array:
    """The rates of these pairs, or of their units."""
    laws = ensemble.at(i, j)
    return -laws.log_p_empty if laws.unit_law is None else unit_rates(laws.unit_law, laws.states, laws.fields)


class Rungs(NamedTuple):
    """One side of a ladder."""

    classes: Classes
    types: Array  # the type of each class
    tops: Array  # the highest own field in each class

    def of_types(self, types: slice) -> slice:
        """The classes of these types."""
        return slice(*np.searchsorted(self.types, [types.start, types.stop]).tolist())


class Ladder(Cells):
    """For a law that factorises: nodes of one type whose fields are close. A cell has its highest pair's rate.

    Nodes of one *type* differ only in their own multipliers. So a pair's field is what its two types share, plus the
    own fields of its two nodes. A *rung* holds the nodes of a type whose own fields lie in one short interval.
    """

    def __init__(self, ensemble: Ensemble, types: Grid) -> None:
        self._pair = ensemble.layout.pair
        self._types = types
        as_source, as_target = _own_fields(ensemble)

        # A row for each type of source, and a column for each type of target in its layer.
        self._shared_fields = np.full((len(types.rows), max(sheet.shape[1] for sheet in types.sheets)), -np.inf)
        self._column_of_type = np.zeros(len(types.columns), np.intp)
        for sheet in types.sheets:
            sources = types.rows.nodes[sheet.rows, None]
            targets = types.columns.nodes[None, sheet.columns]
            laws = ensemble.at(sources, targets)
            shared = laws.fields[0] - as_source[sources] - as_target[targets]
            n_types = sheet.shape[1]
            self._shared_fields[sheet.rows, :n_types] = np.where(laws.states == self._pair.free, shared, -np.inf)
            self._column_of_type[sheet.columns] = np.arange(n_types)

        for width in RUNG_WIDTHS:
            self._row_rungs = self._rungs(types.rows.of_node, as_source, width)
            self._column_rungs = self._rungs(types.columns.of_node, as_target, width)
            self.rows = self._row_rungs.classes
            self.columns = self._column_rungs.classes
            self.sheets = [
                Sheet(self._row_rungs.of_types(rows), self._column_rungs.of_types(columns))
                for rows, columns in types.sheets
            ]
            if self.n_cells <= MOST_CELLS:
                break

    def rates(self, rows: slice, columns: slice) -> Array:
        down, across = self._row_rungs, self._column_rungs
        shared = self._shared_fields[np.ix_(down.types[rows], self._column_of_type[across.types[columns]])]
        return self._rate(shared + down.tops[rows, None] + across.tops[columns])

    def typical_rates(self) -> tuple[Array, Array]:
        """The mean rate in each cell, and about how many pairs it has: self-loops are counted, allowed or not."""
        down, across = self.rows.mean_shares(), self.columns.mean_shares()
        rates, pairs = [], []
        for rows, columns in self.sheets:
            rates.append(self.rates(rows, columns) * np.outer(down[rows], across[columns]))
            pairs.append(np.outer(self._types.share * self.rows.sizes[rows], self.columns.sizes[columns]))
        return np.concatenate(rates, axis=None), np.concatenate(pairs, axis=None)

    def _rate(self, fields: Array) -> Array:
        """ln z, which under a law that factorises is the rate, and turns a sum of fields into a product."""
        with np.errstate(all="ignore"):
            kernel = generate.kernel(self._pair, self._pair.free)
            return kernel(fields, 1.0).log_z  # at temperature 1

    def _rungs(self, types: Array, own_fields: Array, width: float) -> Rungs:
        """Sort one side's nodes into rungs. A node of type -1 has no pair that can be occupied, and gets none."""
        nodes = np.flatnonzero(types >= 0)
        fields = own_fields[nodes]
        rung = classify([types[nodes], np.floor(fields / width)], len(nodes))
        of_node = np.full(len(types), -1)
        of_node[nodes] = rung

        tops = np.full(of_node.max() + 1, -np.inf)
        np.maximum.at(tops, rung, fields)
        share = np.zeros(len(types))
        share[nodes] = self._rate(fields - tops[rung])

        classes = Classes.of(of_node, share)
        first_members = classes.members[classes.starts]
        return Rungs(classes, types[first_members], tops)


def _own_fields(ensemble: Ensemble) -> tuple[Array, Array]:
    """What the multipliers of single nodes add to a pair's field: by its source, and by its target."""
    layout = ensemble.layout
    as_source = np.zeros(layout.data.size)
    as_target = np.zeros(layout.data.size)
    for link in layout.links:
        if link.block not in layout.node_blocks:
            continue
        if "target" in link.group_ends:
            fields, nodes = as_target, layout.data.destinations
        else:
            fields, nodes = as_source, layout.data.origins
        coefficient = link.coefficient_at(nodes, nodes)
        # Data that is missing here is on a node that has no allowed pair.
        coefficient = np.nan_to_num(coefficient, posinf=0, neginf=0)
        fields[nodes] += ensemble.multipliers[link.block.span][link.group_at(nodes, nodes)] * coefficient
    return as_source, as_target


def _rates_split_by_node(layout: Layout) -> bool:
    """Whether a pair's rate is a factor for each of its nodes, times one for their types."""
    per_node = [link for link in layout.links if link.block in layout.node_blocks]
    own_end_only = all(link.coefficient_ends <= link.group_ends for link in per_node)
    return layout.pair.factorises and own_end_only and "id" not in layout.node_columns


def cells_of(ensemble: Ensemble) -> Cells:
    """A ladder where that is possible and saves work, and else the fit's own classes."""
    layout = ensemble.layout
    if layout.data.n_pairs > FEW_CELLS and _rates_split_by_node(layout):
        types = ensemble.face.live(Grid.of(layout, ensemble.face.directions))
        if 0 < types.n_cells <= min(MOST_CELLS, layout.data.n_pairs / PAIRS_PER_TYPE_CELL):
            return Ladder(ensemble, types)
    return Cells(ensemble)
