"""Classes of equivalent nodes, and the grid of class pairs that stands for all pairs of nodes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from multiedge_derive.language.symbols import source
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Block, Layout, Pairs

FEW_NODES = 12  # merging gains nothing below this, and would hide gauges that only tiny networks have


def classify(columns: Iterable[Array], size: int) -> Array:
    """Number the distinct rows of a table, in ascending order."""
    classes = np.zeros(size, np.intp)
    for column in columns:
        if size and classes.max() < size - 1 and not (column == column[0]).all():
            values, codes = np.unique(column, return_inverse=True)
            classes = np.unique(classes * len(values) + codes, return_inverse=True)[1] if classes.any() else codes
    return classes


@dataclass(frozen=True, eq=False)
class Side:
    """The rows or the columns of a grid."""

    nodes: Array  # a member of each class
    sizes: Array  # the number of members, as floats
    of_node: Array  # each node's class; -1 if it is not on this side

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def of(cls, members: Array, classes: Array, n_nodes: int, last: bool) -> "Side":
        sizes = np.bincount(classes)
        place = np.cumsum(sizes) - (1 if last else sizes)
        of_node = np.full(n_nodes, -1)
        of_node[members] = classes
        return cls(members[np.argsort(classes, kind="stable")[place]], sizes.astype(float), of_node)

    def take(self, order: Array) -> "Side":
        moved = np.full(len(self) + 1, -1)
        moved[order] = np.arange(len(order))
        return Side(self.nodes[order], self.sizes[order], moved[self.of_node])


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
        # Without self-loops a row skips its own column, so both sides of a node must agree.
        tied = data.kind == "undirected" or (data.kind == "directed" and not (data.self_loops or loose))
        per_node = [(b, b.family.keys[0].expression == source) for b in layout.blocks if b.family.per_node]

        def classes(members: Array, is_row: bool) -> Array:
            if "id" in layout.node_columns or data.size <= FEW_NODES:
                return np.arange(len(members))
            table = [layout.attributes.column(name)[members] for name in layout.node_columns]
            table += [v[block.span] for v in vectors for block, by_row in per_node if tied or by_row == is_row]
            table += [] if apart is None else [np.where(np.isin(members, apart), members, -1)]
            return classify(table, len(members))

        by_row = classes(data.origins, True)
        by_column = by_row if tied else classes(data.destinations, False)
        shared = np.arange(layout.size)
        for block, is_row in per_node:
            shared[block.span] = block.start + (by_row if is_row else by_column)
        used = np.zeros(layout.size, bool)
        used[shared] = True
        rows = Side.of(data.origins, by_row, data.size, last=False)
        columns = Side.of(data.destinations, by_column, data.size, last=True)
        return cls(layout, rows, columns, (np.cumsum(used) - 1)[shared], apart, loose)

    @property
    def symmetric(self) -> bool:
        return self.layout.data.kind == "undirected"

    @property
    def share(self) -> float:
        return 0.5 if self.symmetric else 1.0

    @property
    def n_cells(self) -> int:
        return len(self.rows) * len(self.columns)

    @cached_property
    def twin(self) -> Array:
        """The column of each row's own class, or -1 where that needs no correction."""
        data = self.layout.data
        if data.kind == "bipartite" or (data.kind == "directed" and (data.self_loops or self.loose)):
            return np.full(len(self.rows), -1)
        return self.columns.of_node[self.rows.nodes]

    @cached_property
    def loops(self) -> Array:
        """In a directed network with self-loops, the column of each row that is one node on both sides; else -1."""
        data, columns = self.layout.data, self.columns.of_node[self.rows.nodes]
        single = (self.rows.sizes == 1) & (np.append(self.columns.sizes, 0)[columns] == 1)
        return np.where(single & (data.kind == "directed" and data.self_loops), columns, -1)

    @cached_property
    def extra(self) -> Array:
        return np.where(self.twin >= 0, self.rows.sizes * (self.layout.data.self_loops - self.share), 0.0)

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
        return replace(self, rows=self.rows.take(rows), columns=self.columns.take(columns))

    def tiles(self, cells: int = 50_000) -> Iterator[tuple[Pairs, Array]]:
        """The grid in blocks of whole rows, each with the number of pairs that its cells stand for.

        An undirected grid comes whole: each pair of classes appears twice, at half weight.
        """
        step = max(1, cells // max(len(self.columns), 1))
        for first in range(0, len(self.rows) if self.n_cells else 0, step):
            rows = slice(first, first + step)
            weights = np.outer(self.share * self.rows.sizes[rows], self.columns.sizes)
            own = np.flatnonzero(self.twin[rows] >= 0)
            weights[own, self.twin[rows][own]] += self.extra[rows][own]
            yield Pairs(self.layout, self.rows.nodes[rows, None], self.columns.nodes[None, :]), weights
