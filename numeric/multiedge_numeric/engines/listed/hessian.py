"""The Hessian of a list of cells: the sum over cells of the variance times the outer product of their coefficients.

The groups of one grouping share no pair, so its own part of the Hessian is block diagonal, and a solver can *eliminate*
it exactly. That is done with the largest one, such as the pair effects of a panel. So the entries between two links,
the *crossings*, are kept in three matrices: within that grouping, from it to the rest, and within the rest.
"""

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from multiedge_numeric.data import Array
from multiedge_numeric.engines.listed.cell_list import PLACE, CellList, GroupedLink
from multiedge_numeric.engines.own_blocks import joined_blocks, largest_grouping, own_blocks
from multiedge_numeric.problem.node_classes import Grid


class Sides(NamedTuple):
    """A sparse matrix, and its transpose."""

    upper: csr_array
    lower: csc_array

    @classmethod
    def of(cls, columns: Array, starts: Array) -> "Sides":
        """A square one with entries in these places."""
        size = len(starts) - 1
        matrix = csr_array((np.zeros(len(columns)), columns, starts), (size, size))
        return cls(matrix, matrix.T)

    def filled(self, values: Array) -> "Sides":
        """With other values in the same places. On a small matrix scipy's constructor costs more than a product."""
        upper, lower = copy(self.upper), copy(self.lower)
        upper.data = lower.data = values
        return Sides(upper, lower)


class BlockPattern:
    """Where the entries of the groups' own blocks lie in a sparse matrix.

    `tables` are as `joined_blocks` gives them, with the eliminated multipliers first in each row. For each table,
    `slots` has the place in the matrix's data of each entry of each block.
    """

    def __init__(self, grid: Grid, eliminated: Array) -> None:
        tables = joined_blocks(grid) if (grid.loops >= 0).any() else own_blocks(grid)
        self.tables = [table[:, np.argsort(~eliminated[table[0]], kind="stable")] for table in tables]
        size = len(eliminated)
        self.first = np.empty(size, PLACE)  # of each multiplier's block, which it stands for
        self._rank, widths = np.empty(size, PLACE), np.empty(size, PLACE)
        for table in self.tables:
            self.first[table] = table[:, :1]
            self._rank[table] = table[0].argsort().argsort()
            widths[table] = table.shape[1]
        self._starts = np.append(0, np.cumsum(widths)).astype(PLACE)
        self.n_entries = int(self._starts[-1])
        self.diagonal = self._starts[:-1] + self._rank
        self.slots = [self.slot(table[:, :, None], table[:, None, :]) for table in self.tables]
        columns = np.empty(self.n_entries, PLACE)
        for table, slots in zip(self.tables, self.slots, strict=True):
            columns[slots] = table[:, None, :]
        self.in_eliminated_row = eliminated.repeat(widths)
        self.in_eliminated_column = eliminated[columns]
        self.places = Sides.of(columns, self._starts)

    def slot(self, rows: Array, columns: Array) -> Array:
        return self._starts[rows] + self._rank[columns]


class _Crossing:
    """A sparse matrix with an entry for each cell and each of some pairs of links. Entries may share a place."""

    def __init__(self, links: Iterable[tuple[GroupedLink, GroupedLink]], cells: CellList, blocks: BlockPattern) -> None:
        links = list(links)
        rows, columns = (np.concatenate([np.zeros(0, PLACE), *(own[n].places for own in links)]) for n in (0, 1))
        order = np.argsort(rows, kind="stable")
        rows, columns = rows[order], columns[order]
        self._places = Sides.of(columns, np.searchsorted(rows, np.arange(cells.size + 1, dtype=PLACE)).astype(PLACE))
        self._cells = np.tile(np.arange(cells.n_cells), len(links))[order]
        self._coefficients = None
        if any(own.coefficient is not None for pair in links for own in pair):
            self._coefficients = np.concatenate([_coefficient(a) * _coefficient(b) for a, b in links])[order]

        self.in_blocks = np.flatnonzero(blocks.first.take(rows) == blocks.first.take(columns))
        rows, columns = rows[self.in_blocks], columns[self.in_blocks]
        self.slots = np.append(blocks.slot(rows, columns), blocks.slot(columns, rows))

    def matrix(self, variances: Array) -> Sides | None:
        if not len(self._cells):
            return None
        values = variances.take(self._cells)
        if self._coefficients is not None:
            values *= self._coefficients
        return self._places.filled(values)


def _coefficient(own: GroupedLink) -> Array:
    return np.ones(len(own.places)) if own.coefficient is None else own.coefficient


class HessianPattern:
    """What the Hessians at all points have in common."""

    def __init__(self, grid: Grid, cells: CellList) -> None:
        self.cells = cells
        largest = largest_grouping(grid.layout)
        self.eliminated = np.zeros(cells.size, bool)
        for block in largest:
            self.eliminated[grid.span(block)] = True
        self.blocks = BlockPattern(grid, self.eliminated)
        own = [link for link in cells.grouped if link.link.block in largest]
        rest = [link for link in cells.grouped if link.link.block not in largest]
        pairings = (combinations(own, 2), product(own, rest), combinations(rest, 2))
        self.crossings = [_Crossing(links, cells, self.blocks) for links in pairings]
        self.squares = cells.transposed
        if any(link.coefficient is not None for link in cells.grouped):
            self.squares = cells.transposed.copy()
            self.squares.data **= 2


class ListedHessian:
    """The Hessian at one point."""

    def __init__(self, pattern: HessianPattern, variances: Array) -> None:
        self.pattern = pattern
        cells = pattern.cells
        self._singles = cells.singles
        self._diagonal = pattern.squares @ variances
        self._crossings = [crossing.matrix(variances) for crossing in pattern.crossings]
        weighted = cells.dense * variances
        self._among_singles = weighted @ cells.dense.T
        self._border = np.array([cells.transposed @ row for row in weighted])  # singles against grouped multipliers

    @cached_property
    def local(self) -> csr_array:
        """The groups' own blocks."""
        blocks = self.pattern.blocks
        values = np.zeros(blocks.n_entries)
        values[blocks.diagonal] = self._diagonal
        values[blocks.slot(self._singles[:, None], self._singles)] = self._among_singles
        for crossing, sides in zip(self.pattern.crossings, self._crossings, strict=True):
            if sides is not None and len(crossing.in_blocks):
                values += np.bincount(crossing.slots, np.tile(sides.upper.data[crossing.in_blocks], 2), len(values))
        return blocks.places.filled(values).upper

    def times(self, vector: Array) -> Array:
        return self._product(vector, self._crossings)

    def times_rest(self, vector: Array) -> Array:
        """As `times`, for a vector that is 0 on the eliminated multipliers."""
        _, between, among_rest = self._crossings
        result = self._product(vector, [among_rest])
        if between is not None:
            result += between.upper @ vector
        return result

    def into_rest(self, vector: Array) -> Array:
        """The entries of `times` that are not eliminated, for a vector that is 0 on those."""
        _, between, _ = self._crossings
        result = np.zeros(len(vector)) if between is None else between.lower @ vector
        result[self._singles] = self._border @ vector
        return result

    def _product(self, vector: Array, crossings: list[Sides | None]) -> Array:
        of_singles = vector[self._singles]
        result = self._diagonal * vector + of_singles @ self._border
        result[self._singles] = self._border @ vector + self._among_singles @ of_singles
        for upper, lower in filter(None, crossings):
            result += upper @ vector
            result += lower @ vector
        return result

    def times_sparse(self, columns: csr_array) -> csr_array:
        """The product with a sparse matrix."""
        size, n_singles = len(self._diagonal), len(self._singles)
        picked = csr_array((np.ones(n_singles), (np.arange(n_singles), self._singles)), (n_singles, size))
        border = csr_array(self._border)
        of_singles = picked @ columns
        result = diags_array(self._diagonal) @ columns + border.T @ of_singles
        result += picked.T @ (border @ columns + csr_array(self._among_singles) @ of_singles)
        for upper, lower in filter(None, self._crossings):
            result += upper @ columns + lower @ columns
        return csr_array(result)

    def matrix(self) -> Array:
        half = np.diag(self._diagonal / 2)
        half[self._singles] = self._border
        half[np.ix_(self._singles, self._singles)] = self._among_singles / 2
        for upper, _ in filter(None, self._crossings):
            half += upper.toarray()
        return half + half.T
