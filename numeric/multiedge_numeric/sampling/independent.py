"""Grand-canonical draws: which pairs are occupied, and then how many events each holds.

Darts fall on each pair as a Poisson process whose rate is -ln P(empty), so the pairs that are hit are the occupied
ones. They are thrown at whole cells of equal pairs, which makes the cost follow the edges and not the pairs.
The rows of cells are cut into bands, each with its own random stream, which threads can draw side by side.
In a coupled model the darts fall on whole units.
"""

from dataclasses import dataclass

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.tails import draw_occupied
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.parallel.workers import Threads
from multiedge_numeric.problem.node_classes import Sheet
from multiedge_numeric.problem.unit.members import Unit
from multiedge_numeric.sampling.batch import Batch, is_first, keys_of, starts_of
from multiedge_numeric.sampling.class_rates import cells_of, rates_at
from multiedge_numeric.sampling.method import BYTES_PER_EDGE, Method, Stream, batch_size, generator, most_edges
from multiedge_numeric.sampling.units import draw_units

BAND_CELLS = 60_000  # a band has at most about this many cells
BAND_EDGES = 100_000  # and about this many edges of one draw
DENSE = 1.0  # above this rate a cell has fewer pairs than darts
CELLS_PER_EDGE = 50  # a batch grows until it has an edge for so many cells, so that its draws share the cost of rates
MOST_BATCH_EDGES = 4_000_000  # but no further than this
MOST_KEYS = 2**62  # a batch numbers every pair of every draw in 64 bits
BYTES_PER_CELL = 8  # of a board: one float
BOARDS_SHARE = 1 / 8  # boards are kept between batches if they fit in this share of the memory


@dataclass(frozen=True, eq=False)
class Board:
    """The cells of one band, numbered row by row, ready for darts."""

    darts: Array  # the running sum of the darts that the sparse cells expect in one draw
    dense: Array  # the numbers of the dense cells
    rates: Array  # the rates of the dense cells
    candidates: float  # how many darts and coins one draw takes, on average


class Independent(Method):
    """Every pair by itself. `edges_at_once` asks for batches of at least about so many edges."""

    def __init__(self, ensemble: Ensemble, resources: Resources, edges_at_once: int = 0) -> None:
        self.ensemble = ensemble
        self._data = ensemble.layout.data
        self._unit = ensemble.layout.unit
        self.description = f"independent {_name_of(self._unit)}"
        self._symmetric = self._data.kind == "undirected" or self._unit.is_dyad
        self._cells = cells_of(ensemble)
        self._budget = Resources(1, resources.memory)  # without the client, since the method may be sent to a cluster

        n_cells = self._cells.n_cells
        edges = max(1.0, most_edges(ensemble))
        worth_the_rates = min(n_cells / CELLS_PER_EDGE, MOST_BATCH_EDGES)
        batch_edges = max(edges_at_once, worth_the_rates)
        self.size = max(batch_size(edges), int(batch_edges // edges))
        self.size = min(self.size, MOST_KEYS // self._data.size**2)
        self.bands = self._cut(edges)

        self._boards: dict[int, Board] = {}
        self._keeps_boards = BYTES_PER_CELL * n_cells <= BOARDS_SHARE * resources.memory

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        workers = Threads(self, threads)
        parts = []
        edges = 0
        try:
            for part in workers.each(Independent.band, stream):
                parts.append(part)
                edges += len(part.keys)
                self._budget.require(BYTES_PER_EDGE * edges, "A draw")
        finally:
            workers.close()
        if self._unit.is_dyad and self._data.self_loops:
            parts.append(self._self_loops(generator((*stream, len(self.bands)))))
        return Batch.joined(parts, self._data.size)

    def band(self, index: int, stream: Stream) -> Batch:
        """The edges that one band has in all the draws of a batch."""
        rng = generator((*stream, index))
        board = self._board(index)
        self._budget.require(BYTES_PER_EDGE * self.size * board.candidates, "A draw")

        hit = np.concatenate([self._throw_darts(rng, index, board), self._toss_coins(rng, index, board)])
        hit.sort()
        return self._with_counts(rng, hit[is_first(hit)])

    def _self_loops(self, rng: np.random.Generator) -> Batch:
        """Among dyads they have a law of their own, for which no cell stands."""
        nodes = self._data.origins
        rates = rates_at(self.ensemble, nodes, nodes)
        occupied = rng.standard_exponential((self.size, len(nodes))) < rates
        return self._with_counts(rng, keys_of(self._data, self.draw_numbers, nodes, nodes)[occupied])

    def _with_counts(self, rng: np.random.Generator, keys: Array) -> Batch:
        """The edges of the occupied pairs, or units, that have these keys."""
        nodes = self._data.size
        if not len(keys):
            return Batch(nodes, keys, keys)
        rest, j = np.divmod(keys, nodes)
        draw, i = np.divmod(rest, nodes)
        laws = self.ensemble.at(i, j)
        if laws.unit_law is None:
            return Batch(nodes, keys, draw_occupied(laws, rng))
        sources, targets = np.transpose(list(self._unit.cells(i, j)), (1, 0, 2))
        return Batch.of(self._data, draw, sources, targets, draw_units(laws.unit_law, laws.states, laws.fields, rng))

    def _cut(self, edges: float) -> list[Sheet]:
        """Bands of rows with few enough cells and few enough edges. A symmetric one starts at the diagonal."""
        rows_by_edges = int(len(self._cells.rows) * BAND_EDGES / edges)
        bands = []
        for sheet in self._cells.sheets:
            step = max(1, min(BAND_CELLS // sheet.shape[1], rows_by_edges))
            for top in range(sheet.rows.start, sheet.rows.stop, step):
                columns = slice(top, sheet.columns.stop) if self._symmetric else sheet.columns
                bands.append(Sheet(slice(top, min(top + step, sheet.rows.stop)), columns))
        return bands

    def _board(self, index: int) -> Board:
        if index in self._boards:
            return self._boards[index]
        board = self._new_board(index)
        if self._keeps_boards:
            self._boards[index] = board
        return board

    def _new_board(self, index: int) -> Board:
        rows, columns = self.bands[index]
        rates = self._cells.rates(rows, columns)
        if self._symmetric:
            rates = np.triu(rates)
        rates = rates.ravel()
        sizes = np.outer(self._cells.rows.sizes[rows], self._cells.columns.sizes[columns]).ravel()

        dense = np.flatnonzero(rates > DENSE)
        darts = rates * sizes
        darts[dense] = 0.0
        np.cumsum(darts, out=darts)
        return Board(darts, dense, rates[dense], candidates=darts[-1] + sizes[dense].sum())

    def _classes(self, index: int, cell: Array) -> tuple[Array, Array]:
        """The row class and the column class of these cells of a band."""
        band = self.bands[index]
        row, column = np.divmod(cell, band.shape[1])
        return row + band.rows.start, column + band.columns.start

    def _n_places(self, row: Array, column: Array) -> Array:
        """A cell has a place for each of its pairs in each draw of the batch."""
        return self.size * self._cells.rows.sizes[row] * self._cells.columns.sizes[column]

    def _throw_darts(self, rng: np.random.Generator, index: int, board: Board) -> Array:
        """The keys that darts hit in the sparse cells, with repeats."""
        darts_per_draw = board.darts[-1]
        count = rng.poisson(self.size * darts_per_draw)
        positions = np.sort(rng.random(count)) * darts_per_draw
        cell = np.searchsorted(board.darts, positions, side="right")

        row, column = self._classes(index, cell)
        place = rng.integers(self._n_places(row, column))
        keys, share = self._pairs(row, column, place)
        sticks = rng.random(count) < share
        return keys[sticks]

    def _toss_coins(self, rng: np.random.Generator, index: int, board: Board) -> Array:
        """The occupied keys in the dense cells, with a coin for each pair."""
        row, column = self._classes(index, board.dense)
        n_places = self._n_places(row, column)
        cell = np.repeat(np.arange(len(n_places)), n_places)
        place = np.arange(len(cell)) - starts_of(n_places)[cell]
        keys, share = self._pairs(row[cell], column[cell], place)

        real = share > 0
        rates = board.rates[cell[real]] * share[real]
        occupied = rng.standard_exponential(len(rates)) < rates
        return keys[real][occupied]

    def _pairs(self, row: Array, column: Array, place: Array) -> tuple[Array, Array]:
        """The key at each place of a cell, and the share of the cell's rate that it has: 0 if it is no pair."""
        rows, columns = self._cells.rows, self._cells.columns
        rest, across = np.divmod(place, columns.sizes[column])
        draw, down = np.divmod(rest, rows.sizes[row])
        i = rows.members[rows.starts[row] + down]
        j = columns.members[columns.starts[column] + across]
        keys = keys_of(self._data, draw, i, j)

        real = np.broadcast_to(self.ensemble.layout.may_pair(i, j), i.shape)
        if self._symmetric:  # a class meets itself both ways round
            real = real & ((row != column) | (i < j if self._unit.is_dyad else i <= j))
        if rows.share is None or columns.share is None:
            return keys, real
        return keys, np.where(real, rows.share[i] * columns.share[j], 0.0)


def _name_of(unit: Unit) -> str:
    if unit.is_dyad:
        return "dyads"
    return "pairs, each in all its layers" if unit.spans_layers else "pairs"
