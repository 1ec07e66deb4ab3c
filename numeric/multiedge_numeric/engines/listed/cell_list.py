"""The cells of a grid that add to the sums, and how their one field reads from the shared multipliers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from multiedge_numeric.boundary.face import Face
from multiedge_numeric.boundary.states import LOWEST_ONLY, OUTSIDE
from multiedge_numeric.data import Array
from multiedge_numeric.engines.laws import by_kernel
from multiedge_numeric.problem.blocks import Link
from multiedge_numeric.problem.layout import CHUNK, Pairs
from multiedge_numeric.problem.node_classes import Grid

SMALL_SHEET = 10_000  # cells; the data of smaller layers is read for all of them at once
PLACE = np.int32  # sparse products are limited by memory traffic, so places are kept short


class GroupedLink(NamedTuple):
    """A link of a block with groups, on every cell."""

    link: Link
    places: Array  # the shared multiplier
    coefficient: Array | None  # None where it is 1


class CellList:
    """The field is `design @ multipliers + multipliers[singles] @ dense + offset`.

    Attributes
    ----------
    weights
        How many pairs each cell stands for; None if each stands for one.
    singles, dense
        The multipliers without groups, and a row of coefficients for each.
    grouped, design
        The other links, one by one and as a sparse matrix.
    """

    def __init__(self, grid: Grid, face: Face) -> None:
        layout = grid.layout
        self.size = len(grid.copies)
        pieces = [_columns(grid, face, pairs, weights) for pairs, weights in _pieces(grid)]
        weights, states, self.offset, *by_link = (_joined(list(column), pieces) for column in zip(*pieces, strict=True))
        self.n_cells = sum(len(piece[0]) for piece in pieces)
        self.weights = None if (weights == 1).all() else weights
        self.kernels = by_kernel(layout, states, (self.n_cells,)) if self.n_cells else []

        single_blocks = [block for block in layout.blocks if not block.family.keys]
        self.singles = grid.index[[block.start for block in single_blocks]]
        self.dense = np.zeros((len(single_blocks), self.n_cells))
        self.grouped: list[GroupedLink] = []
        for link, places, coefficient in zip(layout.links, by_link[::2], by_link[1::2], strict=True):
            if link.block in single_blocks:
                self.dense[single_blocks.index(link.block)] += coefficient
            else:
                places = np.broadcast_to(places, self.n_cells)
                is_one = coefficient.ndim == 0 and coefficient == 1
                own = None if is_one else np.broadcast_to(coefficient, self.n_cells)
                self.grouped.append(GroupedLink(link, places, own))
        self.design = self._design()
        self.transposed = self.design.T.tocsr()  # long rows are quicker to add up than short columns

    def field(self, multipliers: Array) -> Array:
        """Without the offset."""
        field = self.design @ multipliers
        field += multipliers[self.singles] @ self.dense
        return field

    def gather(self, values: Array) -> Array:
        """For each shared multiplier, the sum over cells of its coefficient times these values."""
        sums = self.transposed @ values
        sums[self.singles] = self.dense @ values
        return sums

    def _design(self) -> csr_array:
        shape = (self.n_cells, len(self.grouped))
        places, coefficients = np.empty(shape, PLACE), np.ones(shape)
        for n, own in enumerate(self.grouped):
            places[:, n] = own.places
            if own.coefficient is not None:
                coefficients[:, n] = own.coefficient
        starts = np.arange(self.n_cells + 1, dtype=PLACE) * len(self.grouped)
        return csr_array((coefficients.ravel(), places.ravel(), starts), (self.n_cells, self.size))


def _columns(grid: Grid, face: Face, pairs: Pairs, weights: Array) -> list[Array]:
    """On the cells that count: weights, states, offset, and each link's places and coefficient. A number stays one."""
    layout = grid.layout
    states = face.states(pairs)
    counts = (weights != 0) & (states != OUTSIDE)
    if layout.pair.zero_is_neutral:
        counts &= states != LOWEST_ONLY
    offset = pairs.offset()
    columns = [weights, states, np.zeros(()) if offset is None else offset]
    for link in layout.links:
        columns += [grid.index[link.block.span][pairs.group(link)].astype(PLACE), pairs.coefficient(link)]
    chosen = slice(None) if counts.all() else counts.ravel()
    return [np.broadcast_to(own, pairs.shape).ravel()[chosen] if np.ndim(own) else np.asarray(own) for own in columns]


def _joined(parts: list[Array], pieces: list[list[Array]]) -> Array:
    """One column of all pieces, or the one number that they all have."""
    if len(parts) == 1 or all(part.ndim == 0 and part == parts[0] for part in parts):
        return parts[0]
    return np.concatenate([np.broadcast_to(part, len(piece[0])) for part, piece in zip(parts, pieces, strict=True)])


def _pieces(grid: Grid) -> Iterator[tuple[Pairs, Array]]:
    """The grid as rectangles or as lists of cells, with the number of pairs that each cell stands for."""
    if grid.short_list is None and grid.n_cells < SMALL_SHEET * len(grid.sheets):
        tiles = [np.broadcast_arrays(pairs.i, pairs.j, weights) for pairs, weights in grid.tiles()]
        i, j, weights = (np.concatenate(own, axis=None) for own in zip(*tiles, strict=True))
        for first in range(0, len(i), CHUNK):
            chunk = slice(first, first + CHUNK)
            yield Pairs(grid.layout, i[chunk], j[chunk]), weights[chunk]
    else:
        yield from grid.cells()
