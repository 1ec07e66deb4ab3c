"""Classes of equivalent nodes, and the grid of class pairs that stands for all pairs of nodes.

Nodes with the same attributes and the same targets have the same multipliers at the solution. A sum over all pairs of
nodes is then a weighted sum over pairs of classes, of which a large network has far fewer.

With layers, a class has a row and a column in each layer, and the grid has cells only where the two are of one layer.
A grid's cell stands for units. So that of dyads is symmetric, and that of pairs in all layers has the first layer only.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from multiedge_derive.language.declarations import Key
from multiedge_derive.language.symbols import source
from multiedge_numeric.data import Array, Data
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout, Pairs

FEW_NODES = 12  # merging gains nothing below this, and would hide gauges that only tiny networks have
TILE_CELLS = 50_000  # cells at a time, which bounds the memory of a sweep
NO_CLASS = -1  # as an index, it reads the entry that some tables here keep at their end for it


def classify(columns: Iterable[Array], size: int) -> Array:
    """Number the distinct rows of a table, in ascending order."""
    classes = np.zeros(size, np.intp)
    for column in columns:
        if size == 0 or classes.max() == size - 1:  # every row is already on its own
            break
        if (column == column[0]).all():
            continue
        values, codes = np.unique(column, return_inverse=True)
        if classes.any():
            _, classes = np.unique(classes * len(values) + codes, return_inverse=True)
        else:
            classes = codes
    return classes


@dataclass(frozen=True, eq=False)
class Side:
    """The rows or the columns of a grid."""

    nodes: Array  # a member of each class, which represents it
    sizes: Array  # the number of members, as floats
    of_node: Array  # each node's class; NO_CLASS if it is not on this side
    layers: Array  # each class's layer, in ascending order

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def of(cls, members: Array, node_classes: Array, data: Data, last: bool) -> "Side":
        """From the side's positions and its nodes' classes. The first member represents each class, or the `last`."""
        n_layers = len(members) // len(node_classes)
        classes = (np.arange(n_layers)[:, None] * (node_classes.max() + 1) + node_classes).ravel()
        sizes = np.bincount(classes)
        by_class = np.argsort(classes, kind="stable")
        ends = np.cumsum(sizes)
        representatives = by_class[ends - 1 if last else ends - sizes]
        of_node = np.full(data.size, NO_CLASS)
        of_node[members] = classes
        nodes = members[representatives]
        layers = np.arange(n_layers).repeat(len(nodes) // n_layers)
        return cls(nodes, sizes.astype(float), of_node, layers)

    def take(self, order: Array) -> "Side":
        """Only these classes, renumbered in this order within each layer."""
        order = order[np.argsort(self.layers[order], kind="stable")]
        new_number = np.full(len(self) + 1, NO_CLASS)
        new_number[order] = np.arange(len(order))
        return Side(self.nodes[order], self.sizes[order], new_number[self.of_node], self.layers[order])

    def by_layer(self, types: Array, n_types: int, n_layers: int) -> Array:
        """How many nodes each layer has of each type, given the type of each class."""
        return np.bincount(self.layers * n_types + types, self.sizes, n_layers * n_types).reshape(n_layers, n_types)

    def spans(self, n_layers: int) -> list[slice]:
        """Where the classes of each layer lie."""
        cuts = np.searchsorted(self.layers, np.arange(n_layers + 1)).tolist()
        return [slice(start, stop) for start, stop in pairwise(cuts)]


class Sheet(NamedTuple):
    """The rectangle of a grid that one layer takes."""

    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start


@dataclass(frozen=True, eq=False)
class Grid:
    """Row class I and column class J stand for `share` * size(I) * size(J) pairs, and `extra[I]` more if J is I.

    A row is represented by its first member and a column by its last, so a class of two meets itself in a real pair.
    Nodes of a class share their multipliers: `index` takes each multiplier of the layout to its shared one.
    """

    layout: Layout
    rows: Side
    columns: Side
    index: Array
    apart: Array | None = None
    loose: bool = False

    @classmethod
    def of(cls, layout: Layout, vectors: Sequence[Array], apart: Array | None = None, loose: bool = False) -> "Grid":
        """Merge the nodes that agree in the model's attributes and in their entries of every vector.

        Nodes listed in `apart` keep a class of their own. A `loose` grid has self-loops even if the model has none.
        """
        data = layout.data
        origins, destinations = data.sides_by_layer
        per_node = layout.node_blocks
        of_sources = [block for block in per_node if block.groups.node_key == Key(source)]
        of_targets = [block for block in per_node if block not in of_sources]
        if _sides_are_tied(layout, loose):
            by_row = by_column = _node_classes(layout, origins, per_node, vectors, apart)
        else:
            by_row = _node_classes(layout, origins, of_sources, vectors, apart)
            by_column = _node_classes(layout, destinations, of_targets, vectors, apart)

        # Send each node's multiplier to its class's place in the block, and then close up the places left unused.
        places = np.arange(layout.size)
        for block in per_node:
            own = block.start + block.groups.by_node(np.arange(block.groups.size))
            places[own] = own[by_row if block in of_sources else by_column]
        used = np.zeros(layout.size, bool)
        used[places] = True
        index = (np.cumsum(used) - 1)[places]

        rows = Side.of(origins[: layout.unit.n_sheets].ravel(), by_row, data, last=False)
        columns = Side.of(destinations[: layout.unit.n_sheets].ravel(), by_column, data, last=True)
        return cls(layout, rows, columns, index, apart, loose)

    @property
    def symmetric(self) -> bool:
        """Whether a cell and its mirror image stand for the same units: undirected pairs, or dyads."""
        return self.layout.data.kind == "undirected" or self.layout.unit.is_dyad

    @property
    def loops_apart(self) -> bool:
        """Whether no cell stands for the self-loops. Among dyads they have a law of their own, and so a tile."""
        return self.layout.unit.is_dyad and self.layout.data.self_loops

    @property
    def share(self) -> float:
        """What an ordered pair of nodes counts for: a symmetric grid holds each pair both ways round."""
        return 0.5 if self.symmetric else 1.0

    @cached_property
    def sheets(self) -> list[Sheet]:
        """The rectangle of each layer that has any cell."""
        n_layers = self.layout.data.n_layers
        sheets = map(Sheet, self.rows.spans(n_layers), self.columns.spans(n_layers))
        return [sheet for sheet in sheets if all(sheet.shape)]

    @cached_property
    def n_cells(self) -> int:
        return sum(sheet.shape[0] * sheet.shape[1] for sheet in self.sheets)

    @property
    def n_pairs(self) -> float:
        """How many pairs the cells stand for, forbidden and known ones included."""
        products = [self.rows.sizes[rows].sum() * self.columns.sizes[columns].sum() for rows, columns in self.sheets]
        return float(self.share * sum(products) + self.extra.sum())

    @cached_property
    def twin(self) -> Array:
        """The column of each row's own class, or NO_CLASS where that needs no correction."""
        if not _sides_are_tied(self.layout, self.loose):
            return np.full(len(self.rows), NO_CLASS)
        return self.columns.of_node[self.rows.nodes]

    @cached_property
    def loops(self) -> Array:
        """In a directed network with self-loops, the column of each row that is one node on both sides, or NO_CLASS."""
        data = self.layout.data
        if self.loops_apart or not (data.kind == "directed" and data.self_loops):
            return np.full(len(self.rows), NO_CLASS)
        own_column = self.columns.of_node[self.rows.nodes]
        column_sizes = np.append(self.columns.sizes, 0)[own_column]
        alone = (self.rows.sizes == 1) & (column_sizes == 1)
        return np.where(alone, own_column, NO_CLASS)

    @cached_property
    def extra(self) -> Array:
        """The correction to the cell where a row meets its twin, which counts each member with itself at `share`."""
        loops_per_node = 1.0 if self.layout.data.self_loops and not self.loops_apart else 0.0
        return np.where(self.twin >= 0, self.rows.sizes * (loops_per_node - self.share), 0.0)

    @cached_property
    def copies(self) -> Array:
        """How many multipliers of the layout each shared one stands for."""
        return np.bincount(self.index).astype(float)

    def span(self, block: Block) -> slice:
        """Where a block's shared multipliers lie."""
        shared = self.index[block.span]
        return slice(shared.min(), shared.max() + 1)

    def summed(self, vector: Array) -> Array:
        """Add up a vector over the members of each class."""
        return np.bincount(self.index, vector)

    def shared(self, vector: Array) -> Array:
        """The entries of a vector that is the same for all members of a class."""
        merged = np.empty(len(self.copies), vector.dtype)
        merged[self.index] = vector
        return merged

    def per_member(self, sums: Array) -> Array:
        """Sums gathered at the classes' representatives, shared out again among the members."""
        return (self.summed(sums) / self.copies)[self.index]

    def take(self, rows: Array, columns: Array) -> "Grid":
        """Only these rows and columns, in this order. The shared multipliers keep their numbers."""
        return replace(self, rows=self.rows.take(rows), columns=self.columns.take(columns))

    def tiles(self, cells: int = TILE_CELLS) -> Iterator[tuple[Pairs, Array]]:
        """The grid in rectangles of whole rows of one layer, each with the number of pairs that its cells stand for.

        A symmetric grid comes whole: each pair of classes appears twice, at half weight.
        """
        for sheet in self.sheets:
            step = max(1, cells // sheet.shape[1])
            for first in range(sheet.rows.start, sheet.rows.stop, step):
                yield self._tile(slice(first, min(first + step, sheet.rows.stop)), sheet.columns)
        if self.loops_apart and self.n_cells:
            nodes = self.rows.nodes[:, None]
            yield Pairs(self.layout, nodes, nodes), self.rows.sizes[:, None]

    @property
    def short_list(self) -> Pairs | None:
        """The layout's own list of pairs, if it has one and each cell of the grid is one pair."""
        is_merged = self.loose or (self.rows.sizes > 1).any() or (self.columns.sizes > 1).any()
        return None if is_merged else self.layout.short_list

    def cells(self) -> Iterator[tuple[Pairs, Array]]:
        """As `tiles`, for sums that need no rectangles. A short list has only the pairs of the model, each once."""
        pairs = self.short_list
        if pairs is None:
            yield from self.tiles()
            return
        on_grid = (self.rows.of_node[pairs.i] != NO_CLASS) & (self.columns.of_node[pairs.j] != NO_CLASS)
        yield pairs, on_grid.astype(float)

    def _tile(self, rows: slice, columns: slice) -> tuple[Pairs, Array]:
        weights = np.outer(self.share * self.rows.sizes[rows], self.columns.sizes[columns])
        twin = self.twin[rows]
        with_twin = np.flatnonzero(twin >= 0)
        weights[with_twin, twin[with_twin] - columns.start] += self.extra[rows][with_twin]
        return Pairs(self.layout, self.rows.nodes[rows, None], self.columns.nodes[None, columns]), weights


def _sides_are_tied(layout: Layout, loose: bool) -> bool:
    """Whether rows and columns must be the same classes: if symmetric, or if a row has to skip its own column."""
    data = layout.data
    if data.kind == "directed":
        return layout.unit.is_dyad or not (data.self_loops or loose)
    return data.kind == "undirected"


def _node_classes(
    layout: Layout, members: Array, blocks: list[Block], vectors: Sequence[Array], apart: Array | None
) -> Array:
    """The class of each node on one side, by its attributes and by the vectors' entries in these blocks.

    `members` has the side's positions, with a row for each layer. The nodes of a class agree in every layer.
    """
    nodes = members[0]
    if "id" in layout.node_columns or layout.data.n_nodes <= FEW_NODES:
        return np.arange(len(nodes))
    table = [row for name in layout.node_columns for row in layout.attributes.columns.of_nodes(name)[members]]
    table += [row for vector in vectors for block in blocks for row in block.groups.by_node(vector[block.span]).T]
    if apart is not None:
        table.append(np.where(np.isin(nodes, apart), nodes, -1))
    return classify(table, len(nodes))
