"""Classes of equivalent nodes, and the grid of class pairs that stands for all pairs of nodes.

Nodes with the same attributes and the same targets have the same multipliers at the solution. A sum over all pairs of
nodes is then a weighted sum over pairs of classes, of which a large network has far fewer.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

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

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def of(cls, members: Array, classes: Array, n_nodes: int, last: bool) -> "Side":
        """From the side's nodes and their classes. Each class is represented by its first member, or its `last`."""
        sizes = np.bincount(classes)
        by_class = np.argsort(classes, kind="stable")
        ends = np.cumsum(sizes)
        representatives = by_class[ends - 1 if last else ends - sizes]
        of_node = np.full(n_nodes, NO_CLASS)
        of_node[members] = classes
        return cls(members[representatives], sizes.astype(float), of_node)

    def take(self, order: Array) -> "Side":
        """Only these classes, renumbered in this order."""
        new_number = np.full(len(self) + 1, NO_CLASS)
        new_number[order] = np.arange(len(order))
        return Side(self.nodes[order], self.sizes[order], new_number[self.of_node])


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
        per_node = [block for block in layout.blocks if block.family.per_node]
        of_sources = [block for block in per_node if block.family.keys[0].expression == source]
        of_targets = [block for block in per_node if block not in of_sources]
        if _sides_are_tied(data, loose):
            by_row = by_column = _node_classes(layout, data.origins, per_node, vectors, apart)
        else:
            by_row = _node_classes(layout, data.origins, of_sources, vectors, apart)
            by_column = _node_classes(layout, data.destinations, of_targets, vectors, apart)

        # Send each node's multiplier to its class's place in the block, and then close up the places left unused.
        places = np.arange(layout.size)
        for block in per_node:
            places[block.span] = block.start + (by_row if block in of_sources else by_column)
        used = np.zeros(layout.size, bool)
        used[places] = True
        index = (np.cumsum(used) - 1)[places]

        rows = Side.of(data.origins, by_row, data.size, last=False)
        columns = Side.of(data.destinations, by_column, data.size, last=True)
        return cls(layout, rows, columns, index, apart, loose)

    @property
    def symmetric(self) -> bool:
        return self.layout.data.kind == "undirected"

    @property
    def share(self) -> float:
        """What an ordered pair of nodes counts for: an undirected grid holds each pair both ways round."""
        return 0.5 if self.symmetric else 1.0

    @property
    def n_cells(self) -> int:
        return len(self.rows) * len(self.columns)

    @cached_property
    def twin(self) -> Array:
        """The column of each row's own class, or NO_CLASS where that needs no correction."""
        if not _sides_are_tied(self.layout.data, self.loose):
            return np.full(len(self.rows), NO_CLASS)
        return self.columns.of_node[self.rows.nodes]

    @cached_property
    def loops(self) -> Array:
        """In a directed network with self-loops, the column of each row that is one node on both sides, or NO_CLASS."""
        data = self.layout.data
        if not (data.kind == "directed" and data.self_loops):
            return np.full(len(self.rows), NO_CLASS)
        own_column = self.columns.of_node[self.rows.nodes]
        column_sizes = np.append(self.columns.sizes, 0)[own_column]
        alone = (self.rows.sizes == 1) & (column_sizes == 1)
        return np.where(alone, own_column, NO_CLASS)

    @cached_property
    def extra(self) -> Array:
        """The correction to the cell where a row meets its twin, which counts each member with itself at `share`."""
        loops_per_node = 1.0 if self.layout.data.self_loops else 0.0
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
        """The grid in rectangles of whole rows, each with the number of pairs that its cells stand for.

        An undirected grid comes whole: each pair of classes appears twice, at half weight.
        """
        if not self.n_cells:
            return
        step = max(1, cells // len(self.columns))
        for first in range(0, len(self.rows), step):
            rows = slice(first, first + step)
            weights = np.outer(self.share * self.rows.sizes[rows], self.columns.sizes)
            twin = self.twin[rows]
            with_twin = np.flatnonzero(twin >= 0)
            weights[with_twin, twin[with_twin]] += self.extra[rows][with_twin]
            yield Pairs(self.layout, self.rows.nodes[rows, None], self.columns.nodes[None, :]), weights


def _sides_are_tied(data: Data, loose: bool) -> bool:
    """Whether rows and columns must be the same classes: if undirected, or if a row has to skip its own column."""
    if data.kind == "directed":
        return not (data.self_loops or loose)
    return data.kind == "undirected"


def _node_classes(
    layout: Layout, members: Array, blocks: list[Block], vectors: Sequence[Array], apart: Array | None
) -> Array:
    """The class of each node on one side, by its attributes and by the vectors' entries in these blocks."""
    if "id" in layout.node_columns or layout.data.size <= FEW_NODES:
        return np.arange(len(members))
    table = [layout.attributes.columns.of_nodes(name)[members] for name in layout.node_columns]
    table += [vector[block.span] for vector in vectors for block in blocks]
    if apart is not None:
        table.append(np.where(np.isin(members, apart), members, -1))
    return classify(table, len(members))
