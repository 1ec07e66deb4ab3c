"""The work on one band of rows. It is the same on a thread and on a cluster's worker.

Bands are cut by the size of the grid alone and their results are added in order, so no sum depends on who computed it.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from multiedge_derive.laws.moments import places
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.engines.chain_rule import Lane, make_lanes
from multiedge_numeric.engines.tiles import Kernel, Tile
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.node_classes import Grid

TILE = 80_000  # cells: fewer keep their temporaries in a nearer cache, but threads then queue for the interpreter
BAND = 150_000  # fewest cells worth handing to another thread
LARGEST_BAND = 50_000_000
WIDEST_TILE = 10_000
PRODUCT_CELLS = 500_000
DENSE_SUMS = 2_000_000


@dataclass(frozen=True, eq=False)
class Point:
    """Where the sums are taken. A `reference` point gives every allowed count the same weight, whatever the fields."""

    lifted: Array
    temperature: float
    stamp: int  # tells a band whether the Hessian blocks that it keeps are those of this point
    single: bool = False  # keep those blocks in single precision
    keep: bool = True
    reference: bool = False


@dataclass(frozen=True)
class Item:
    """One sum: a kernel's result times the coefficients of one lane (the gradient) or of two (the Hessian)."""

    result: int
    lanes: tuple[int, ...]


@dataclass(frozen=True)
class Band:
    rows: slice
    columns: slice

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    @cached_property
    def tile_shape(self) -> tuple[int, int]:
        height, width = self.shape
        wide = math.ceil(width / math.ceil(width / WIDEST_TILE))
        return math.ceil(height / math.ceil(height / max(1, TILE // wide))), wide

    def tiles(self) -> Iterator[tuple[slice, slice]]:
        """The rows and columns of each tile, counted from the band's corner."""
        (height, width), (tall, wide) = self.shape, self.tile_shape
        for top in range(0, height, tall):
            for left in range(0, width, wide):
                yield slice(top, min(top + tall, height)), slice(left, min(left + wide, width))


class Sweeper:
    def __init__(self, grid: Grid, face: Face, memory: float) -> None:
        self.grid, self.face, self.memory = grid, face, memory
        self.lanes, self.lift = make_lanes(grid)
        self.bands = _bands(grid)
        self.by_row: list[Item] = []
        self.by_column: list[Item] = []
        self.by_group: list[Item] = []
        self.crossed: list[Item] = []  # rows against columns: the dense part of the Hessian
        for item in _items(self.lanes, grid.layout.pair):
            axes = {self.lanes[lane].axis for lane in item.lanes}
            if "group" in axes:
                self.by_group.append(item)
            elif axes == {"row", "column"}:
                self.crossed.append(Item(item.result, tuple(sorted(item.lanes, key=self._is_column))))
            else:
                (self.by_column if "column" in axes else self.by_row).append(item)
        self.stored = list(dict.fromkeys(map(self._product_key, self.crossed)))
        self.crossed.sort(key=lambda item: self.stored.index(self._product_key(item)))  # reuse a block while in cache
        self.places = [self.stored.index(self._product_key(item)) for item in self.crossed]
        self._forget()

    def _forget(self) -> None:
        self._tiles: dict[tuple[int, int], Tile] = {}
        self._blocks: dict[int, tuple[int, Array]] = {}
        self._spent = {"tiles": 0.0, "blocks": 0.0}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def _is_column(self, lane: int) -> bool:
        return self.lanes[lane].axis == "column"

    def _product_key(self, item: Item) -> Item:
        return Item(item.result, tuple(lane for lane in item.lanes if self.lanes[lane].link))

    @cached_property
    def n_cells(self) -> int:
        return sum(band.shape[0] * band.shape[1] for band in self.bands)

    def sums(self, index: int, point: Point) -> tuple[Array, Array, list[coo_array], Array]:
        """A band's row and column sums, a line for each item, its sums by group, and its crossed self-loops.

        Keeps its Hessian blocks.
        """
        band = self.bands[index]
        row_weights, column_weights = self._weights(band)
        by_row, by_column = np.zeros((len(self.by_row), band.shape[0])), np.zeros((len(self.by_column), band.shape[1]))
        tallies = [Tally(self, item, band) for item in self.by_group]
        loops = np.zeros((len(self.crossed), band.shape[0]))
        blocks = self._room(index, point) if point.keep else None
        with np.errstate(all="ignore"):
            for tile, rows, columns, products in self._sweep(band, point):
                down, across = row_weights[rows], column_weights[columns]
                for line, item in zip(by_row, self.by_row, strict=True):
                    line[rows] += products.dot(item, across, 1)
                for line, item in zip(by_column, self.by_column, strict=True):
                    line[columns] += products.dot(item, down, 0)
                for line, item in zip(loops, self.crossed, strict=True) if len(tile.loops) else ():
                    line[rows][tile.loop_rows] = products[item].ravel()[tile.loops]
                weights = np.outer(down, across) if tallies else 1.0
                for tally in tallies:
                    tally.add(tile, rows, columns, products[tally.item] * weights)
                for block, item in zip(blocks, self.stored, strict=True) if blocks is not None else ():
                    block[rows, columns] = products[item]
            if blocks is not None:
                self._blocks[index] = point.stamp, blocks
            return by_row * row_weights, by_column * column_weights, [tally.matrix() for tally in tallies], loops

    def product(self, index: int, point: Point, vector: Array) -> tuple[Array, Array]:
        """The band's dense Hessian blocks times a lifted vector: into the row lanes, and into the column lanes."""
        band = self.bands[index]
        row_weights, column_weights = self._weights(band)
        kind = np.float32 if point.single else np.float64
        spans = [[self.lanes[lane].span for lane in item.lanes] for item in self.crossed]
        down = np.array([vector[own][band.rows] * row_weights for own, _ in spans], kind)
        across = np.array([vector[own][band.columns] * column_weights for _, own in spans], kind)
        into_rows, into_columns = np.zeros(down.shape), np.zeros(across.shape)
        for rows, blocks in self._hessian_blocks(index, point):
            for n, place in enumerate(self.places):
                into_rows[n, rows] += np.dot(blocks[place], across[n])  # unlike @, dot always lets other threads run
                into_columns[n] += np.dot(down[n, rows], blocks[place])
        return into_rows * row_weights, into_columns * column_weights

    def dense(self, index: int, point: Point) -> list[Array]:
        """For each crossed item, the band's block of it times the column lane's part of `lift`."""
        band = self.bands[index]
        row_weights, column_weights = self._weights(band)
        results = [np.zeros((band.shape[0], self.lift.shape[1])) for _ in self.crossed]
        lifts = [self.lift[self.lanes[item.lanes[1]].span][band.columns] for item in self.crossed]
        for rows, blocks in self._hessian_blocks(index, point):
            weights = np.outer(row_weights[rows], column_weights)
            for result, lift, place in zip(results, lifts, self.places, strict=True):
                result[rows] += (blocks[place] * weights) @ lift
        return results

    def _weights(self, band: Band) -> tuple[Array, Array]:
        """An undirected band starts at its own square, whose pairs it holds twice."""
        across = self.grid.columns.sizes[band.columns]
        if self.grid.symmetric:
            across = np.append(across[: band.shape[0]] * self.grid.share, across[band.shape[0] :])
        return self.grid.rows.sizes[band.rows], across

    def _sweep(self, band: Band, point: Point) -> Iterator[tuple[Tile, slice, slice, "Products"]]:
        kernel = _kernel(self.grid.layout.pair, point)
        for rows, columns in band.tiles():
            tile = self._tile(_shifted(rows, band.rows.start), _shifted(columns, band.columns.start), point)
            yield tile, rows, columns, Products(tile.moments(point.lifted, kernel), tile.coefficients)

    def _hessian_blocks(self, index: int, point: Point) -> Iterator[tuple[slice, Array]]:
        """The band's blocks piece by piece: as kept, or else computed again. The pieces are the same either way."""
        band, (stamp, kept) = self.bands[index], self._blocks.get(index, (None, np.empty(0)))
        (height, width), tall = band.shape, band.tile_shape[0]
        tall *= max(1, PRODUCT_CELLS // (tall * width))
        fresh = self._sweep(band, point)
        for top in range(0, height, tall):
            rows = slice(top, min(top + tall, height))
            if stamp == point.stamp:
                yield rows, kept[:, rows]
                continue
            blocks = np.empty((len(self.stored), rows.stop - top, width), np.float32 if point.single else np.float64)
            with np.errstate(all="ignore"):
                for _, own, columns, products in fresh:
                    blocks[:, _shifted(own, -top), columns] = [products[item] for item in self.stored]
                    if (own.stop, columns.stop) == (rows.stop, width):
                        break
            yield rows, blocks

    def _room(self, index: int, point: Point) -> Array | None:
        """Where to keep a band's Hessian blocks, if the budget has room for them."""
        kind = np.dtype(np.float32 if point.single else np.float64)
        _, blocks = self._blocks.pop(index, (None, None))
        if blocks is not None and blocks.dtype == kind:
            return blocks
        shape = (len(self.stored), *self.bands[index].shape)
        self._spend("blocks", 0 if blocks is None else -blocks.nbytes, np.inf)
        room = self.memory - self._spent["tiles"]
        return np.empty(shape, kind) if self._spend("blocks", kind.itemsize * math.prod(shape), room) else None

    def _tile(self, rows: slice, columns: slice, point: Point) -> Tile:
        if (tile := self._tiles.get((rows.start, columns.start))) is None:
            tile = Tile(self.grid, self.face, self.lanes, rows, columns)
            # Hessian blocks come first: they are read at every step of the linear solver.
            reserved = min(self.memory, self.n_cells * len(self.stored) * (4 if point.single else 8))
            if self._spend("tiles", tile.nbytes + 2000, self.memory - reserved):
                self._tiles[rows.start, columns.start] = tile
        return tile

    def _spend(self, account: str, size: float, allowance: float) -> bool:
        with self._lock:
            fits = self._spent[account] + size <= allowance
            self._spent[account] += size if fits else 0
            return fits


class Products:
    """A tile's results times coefficients, and their weighted sums, each computed once."""

    def __init__(self, results: list[Array], coefficients: list[Array | None]) -> None:
        self._results, self._coefficients = results, coefficients
        self._known: dict[tuple[int, int], Array] = {}

    def __getitem__(self, item: Item) -> Array:
        values = self._results[item.result]
        for lane in item.lanes:
            if (coefficient := self._coefficients[lane]) is not None:
                if (key := (id(values), id(coefficient))) not in self._known:
                    self._known[key] = values * coefficient
                values = self._known[key]
        return values

    def dot(self, item: Item, weights: Array, axis: int) -> Array:
        values = self[item]
        if (key := (id(values), axis)) not in self._known:
            self._known[key] = values @ weights if axis else weights @ values
        return self._known[key]


class Tally:
    """The sums of one item by the groups of its first lane and the places of its other."""

    def __init__(self, sweeper: Sweeper, item: Item, band: Band) -> None:
        self.item = item
        first, *rest = sorted(item.lanes, key=lambda lane: sweeper.lanes[lane].axis != "group")
        self._first, self._second = first, rest[0] if rest and rest[0] != first else None
        self._axis = "all" if self._second is None else sweeper.lanes[self._second].axis
        width = {"all": 1, "row": band.shape[0], "column": band.shape[1]}.get(self._axis)
        self._shape = sweeper.lanes[first].size, width or sweeper.lanes[rest[0]].size
        self._dense = np.zeros(self._shape) if self._shape[0] * self._shape[1] <= DENSE_SUMS else None
        self._sparse = coo_array(self._shape).tocsr()

    def add(self, tile: Tile, rows: slice, columns: slice, values: Array) -> None:
        places = {
            "all": 0,
            "row": np.arange(rows.start, rows.stop)[:, None],
            "column": np.arange(columns.start, columns.stop),
        }
        other = tile.groups[self._second or 0] if self._axis == "group" else places[self._axis]
        groups, other = np.broadcast_arrays(tile.groups[self._first], other, values)[:2]  # type: ignore[arg-type]
        if self._dense is not None:
            np.add.at(self._dense.ravel(), (groups * self._shape[1] + other).ravel(), values.ravel())
        else:
            self._sparse = self._sparse + coo_array((values.ravel(), (groups.ravel(), other.ravel())), self._shape)

    def matrix(self) -> coo_array:
        return coo_array(self._sparse if self._dense is None else self._dense)


def _items(lanes: list[Lane], pair: PairLaw) -> Iterator[Item]:
    place = places(len(pair.fields))
    yield Item(place.log_z, ())
    for n, lane in enumerate(lanes):
        yield Item(place.means[lane.statistic], (n,))
    for a, b in combinations_with_replacement(range(len(lanes)), 2):
        yield Item(place.covariance(lanes[a].statistic, lanes[b].statistic), (a, b))


def _kernel(pair: PairLaw, point: Point) -> Kernel:
    if point.reference:
        return lambda state, _: generate.flat_moments(pair, state)
    return lambda state, fields: generate.kernel(pair, state, point.temperature != 1)(*fields, point.temperature)


def _bands(grid: Grid) -> list[Band]:
    height, width = len(grid.rows), len(grid.columns)
    if not grid.n_cells:
        return []
    count = max(min(grid.n_cells // BAND, 16), grid.n_cells // LARGEST_BAND, 1)
    shares = np.linspace(0, 1, count + 1 + (count > 1 and count % 2))
    # An undirected grid is swept above its diagonal, so lower bands need more rows for the same work.
    cuts = np.unique(np.round(height * (1 - np.sqrt(1 - shares) if grid.symmetric else shares)).astype(int)).tolist()
    return [Band(slice(top, end), slice(top if grid.symmetric else 0, width)) for top, end in pairwise(cuts)]


def _shifted(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)
