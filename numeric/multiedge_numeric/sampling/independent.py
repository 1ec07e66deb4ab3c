"""Grand-canonical draws: which pairs are occupied, and then how many events each holds.

Darts fall on each pair as a Poisson process whose rate is -ln P(empty), so the pairs that are hit are the occupied
ones. They are thrown at whole cells of equal pairs, which makes the cost follow the edges and not the pairs.
"""

from dataclasses import dataclass

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.tails import draw_occupied
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.parallel.workers import Threads
from multiedge_numeric.sampling.class_rates import cells_of
from multiedge_numeric.sampling.method import BYTES_PER_EDGE, Batch, Method, Stream, batch_size, generator, keys_of

BAND_CELLS = 60_000
BAND_EDGES = 100_000
DENSE = 1.0  # above this rate a cell has fewer pairs than darts
CELLS_PER_EDGE = 50  # a sweep too large to keep serves several draws
MOST_BATCH_EDGES = 4_000_000


@dataclass(frozen=True, eq=False)
class Board:
    """A band of cells: the running sum of the darts that sparse cells expect, and the dense cells with their rates."""

    darts: Array
    dense: Array
    rates: Array
    candidates: float


class Independent(Method):
    description = "independent pairs"

    def __init__(self, ensemble: Ensemble, resources: Resources, edges_at_once: int = 0) -> None:
        self.ensemble, self._data, self._cells = ensemble, ensemble.layout.data, cells_of(ensemble)
        self._budget = Resources(1, resources.memory)
        height, width = len(self._cells.rows), len(self._cells.columns)
        edges = max(1.0, min(ensemble.events, self._data.n_pairs))
        shared = max(edges_at_once, min(height * width / CELLS_PER_EDGE, MOST_BATCH_EDGES))
        self.size = max(batch_size(edges), int(shared // edges))
        step = max(1, min(BAND_CELLS // max(width, 1), int(height * BAND_EDGES / edges)))
        self.bands = [slice(top, min(top + step, height)) for top in range(0, height if width else 0, step)]
        self._keeps, self._boards = 8 * height * width <= resources.memory / 8, dict[int, Board]()

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        workers, parts, edges = Threads(self, threads), [], 0
        try:
            for part in workers.each(Independent.band, stream):
                parts.append(part)
                self._budget.require(BYTES_PER_EDGE * (edges := edges + len(part.keys)), "A draw")
        finally:
            workers.close()
        return Batch.joined(parts, self._data.size)

    def band(self, index: int, stream: Stream) -> Batch:
        rng, board, data = generator((*stream, index)), self._board(index), self._data
        self._budget.require(BYTES_PER_EDGE * self.size * board.candidates, "A draw")
        keys = np.sort(np.concatenate([self._thrown(rng, index, board), self._tossed(rng, index, board)]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        if not len(keys):
            return Batch(data.size, keys, keys)
        rest, j = np.divmod(keys, data.size)
        return Batch(data.size, keys, draw_occupied(self.ensemble.at(rest % data.size, j), rng))

    def _first_column(self, index: int) -> int:
        return self.bands[index].start if self._data.kind == "undirected" else 0

    def _board(self, index: int) -> Board:
        if index in self._boards:
            return self._boards[index]
        cells, rows, columns = self._cells, self.bands[index], slice(self._first_column(index), None)
        rates = cells.rates(rows, columns)
        rates = (np.triu(rates) if self._data.kind == "undirected" else rates).ravel()
        sizes = np.outer(cells.rows.sizes[rows], cells.columns.sizes[columns]).ravel()
        dense = np.flatnonzero(rates > DENSE)
        darts = rates * sizes
        darts[dense] = 0.0
        board = Board(np.cumsum(darts, out=darts), dense, rates[dense], darts[-1] + sizes[dense].sum())
        if self._keeps:
            self._boards[index] = board
        return board

    def _classes(self, index: int, cell: Array) -> tuple[Array, Array]:
        left = self._first_column(index)
        row, column = np.divmod(cell, len(self._cells.columns) - left)
        return row + self.bands[index].start, column + left

    def _thrown(self, rng: np.random.Generator, index: int, board: Board) -> Array:
        """The keys that darts hit in the sparse cells."""
        count = rng.poisson(self.size * board.darts[-1])
        cell = np.searchsorted(board.darts, np.sort(rng.random(count)) * board.darts[-1], side="right")
        row, column = self._classes(index, cell)
        sizes = self._cells.rows.sizes[row] * self._cells.columns.sizes[column]
        keys, share = self._pairs(row, column, rng.integers(sizes * self.size))
        return keys[rng.random(count) < share]

    def _tossed(self, rng: np.random.Generator, index: int, board: Board) -> Array:
        """The occupied keys in the dense cells, with a coin for each pair."""
        row, column = self._classes(index, board.dense)
        sizes = self.size * self._cells.rows.sizes[row] * self._cells.columns.sizes[column]
        cell = np.repeat(np.arange(len(sizes)), sizes)
        keys, share = self._pairs(row[cell], column[cell], np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell])
        keys, share, cell = keys[share > 0], share[share > 0], cell[share > 0]
        return keys[rng.standard_exponential(len(keys)) < board.rates[cell] * share]

    def _pairs(self, row: Array, column: Array, place: Array) -> tuple[Array, Array]:
        """The key at each place of a cell, and the share of the cell's rate that it has: 0 if it is no pair."""
        rows, columns, data = self._cells.rows, self._cells.columns, self._data
        place, across = np.divmod(place, columns.sizes[column])
        draw, down = np.divmod(place, rows.sizes[row])
        i, j = rows.members[rows.starts[row] + down], columns.members[columns.starts[column] + across]
        real = np.broadcast_to(self.ensemble.layout.may_pair(i, j), i.shape)
        if data.kind == "undirected":  # a class meets itself both ways round
            real = real & ((row != column) | (i <= j))
        share = real if rows.share is None or columns.share is None else real * rows.share[i] * columns.share[j]
        return keys_of(data, draw, i, j), share
