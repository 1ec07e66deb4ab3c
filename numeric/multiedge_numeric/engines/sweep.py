"""ln Z, its gradient and its Hessian at given multipliers, put together from the bands of a sweep."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np
from scipy.sparse import coo_array, csr_array

from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.engines.bands import Band, Item, Point, Sweeper
from multiedge_numeric.engines.chain_rule import Pattern
from multiedge_numeric.engines.interface import BYTES_PER_PLACE, Sums
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.node_classes import Grid

SINGLE_FROM = 400_000  # cells from which memory traffic, not arithmetic, limits a product with the Hessian
BRIEF = 1_000_000  # multiplications in a band that are not worth another thread
BYTES_PER_THREAD = 16e6


class SweepEngine:
    visits_cells = True

    def __init__(self, grid: Grid, face: Face, resources: Resources) -> None:
        self.grid, self.sweeper = grid, Sweeper(grid, face, resources.memory)
        fixed = self._least_memory(resources.threads)
        resources.require(fixed, "This fit")
        self.sweeper.memory -= fixed
        self.single = self.sweeper.n_cells >= SINGLE_FROM
        self._brief_products = self.sweeper.n_cells * len(self.sweeper.crossed) < BRIEF * len(self.sweeper.bands)
        self._workers, self._stamps = resources.workers(self.sweeper), count()
        self._lift, self._lower = self.sweeper.lift, self.sweeper.lift.T.tocsr()
        self._pattern: Pattern | None = None

    def _least_memory(self, threads: int) -> float:
        sweeper = self.sweeper
        sizes = [math.prod(sweeper.lanes[n].size for n in set(item.lanes)) for item in sweeper.by_group]
        entries = sum(min(size, sweeper.n_cells) for size in sizes)
        busy = min(threads, len(sweeper.bands))
        return BYTES_PER_PLACE * sum(sweeper.lift.shape) + 80 * entries + BYTES_PER_THREAD * busy

    def at(self, multipliers: Array, temperature: float = 1.0, keep: bool = True) -> Sums:
        return self._sums(Point(self._lift @ multipliers, temperature, next(self._stamps), self.single, keep))

    def reference(self) -> Sums:
        return self._sums(Point(np.zeros(self._lift.shape[0]), 1.0, next(self._stamps), reference=True))

    def close(self) -> None:
        self._workers.close()

    def _sums(self, point: Point) -> Sums:
        sweeper, size = self.sweeper, self._lift.shape[0]
        by_row = np.zeros((len(sweeper.by_row), len(self.grid.rows)))
        by_column = np.zeros((len(sweeper.by_column), len(self.grid.columns)))
        loops = np.zeros((len(sweeper.crossed), len(self.grid.rows)))
        entries: list[tuple[Array, ...]] = []  # values, then their places in one lane or in two
        with np.errstate(all="ignore"):
            for band, found in zip(sweeper.bands, self._workers.each(Sweeper.sums, point), strict=True):
                by_row[:, band.rows], columns, groups, loops[:, band.rows] = found
                by_column[:, band.columns] += columns
                entries += [
                    self._placed(item, band, found) for item, found in zip(sweeper.by_group, groups, strict=True)
                ]
            for item, line in zip(sweeper.by_row[1:] + sweeper.by_column, [*by_row[1:], *by_column], strict=True):
                lanes = [sweeper.lanes[n] for n in item.lanes]
                entries.append((line, *(lane.start + np.arange(len(line)) * (lane.axis != "all") for lane in lanes)))
            values, places = map(np.concatenate, zip(*(entry for entry in entries if len(entry) == 2), strict=True))
            return Sums(
                float(by_row[0].sum()),
                self._lower @ np.bincount(places, values, size),
                lambda: self._near([entry for entry in entries if len(entry) == 3]),
                lambda vector: self._far(point, vector),
                lambda: self._far_matrix(point),
                6e-8 if point.single else 1e-16,
                (lambda: self._loops(loops)) if loops.any() and self._heavy_loops else None,
            )

    def _placed(self, item: Item, band: Band, found: coo_array) -> tuple[Array, ...]:
        first, *rest = sorted((self.sweeper.lanes[n] for n in item.lanes), key=lambda lane: lane.axis != "group")
        places = [first.start + found.row]
        for lane in rest:
            corner = {"row": band.rows.start, "column": band.columns.start}.get(lane.axis, 0)
            places.append(places[0] if lane is first else lane.start + corner + found.col)
        return found.data, *places

    def _near(self, entries: list[tuple[Array, ...]]) -> csr_array:
        if self._pattern is None or self.sweeper.by_group:  # only sums by group change their places
            self._pattern = Pattern(self._lift, *(np.concatenate([entry[n] for entry in entries]) for n in (1, 2)))
        return self._pattern.matrix(np.concatenate([entry[0] for entry in entries]))

    @cached_property
    def _heavy_loops(self) -> bool:
        """Whether self-loops can tie a node's two sides: they hold many events, and some term tells them apart."""
        data = self.grid.layout.data
        heavy = not data.observed or data.weight[data.source == data.target].sum() > 0.25 * data.weight.sum()
        return heavy and (self.grid.layout.system.prior is not None or any(lane.link for lane in self.sweeper.lanes))

    def _loops(self, values: Array) -> csr_array:
        own, lanes = np.flatnonzero(self.grid.loops >= 0), self.sweeper.lanes
        a, b = (
            np.concatenate([lanes[item.lanes[end]].start + places for item in self.sweeper.crossed])
            for end, places in enumerate((own, self.grid.loops[own]))
        )
        return Pattern(self._lift, a, b).matrix(values[:, own].ravel())

    def _far(self, point: Point, vector: Array) -> Array:
        sweeper, result = self.sweeper, np.zeros(self._lift.shape[0])
        if sweeper.crossed:
            products = self._workers.each(Sweeper.product, point, self._lift @ vector, brief=self._brief_products)
            for band, (into_rows, into_columns) in zip(sweeper.bands, products, strict=True):
                for item, rows, columns in zip(sweeper.crossed, into_rows, into_columns, strict=True):
                    result[sweeper.lanes[item.lanes[0]].span][band.rows] += rows
                    result[sweeper.lanes[item.lanes[1]].span][band.columns] += columns
        return self._lower @ result

    def _far_matrix(self, point: Point) -> Array:
        sweeper, size = self.sweeper, self._lift.shape[1]
        half = np.zeros((size, size))
        if sweeper.crossed:
            exact = replace(point, single=False, stamp=-1) if point.single else point
            for band, blocks in zip(sweeper.bands, self._workers.each(Sweeper.dense, exact), strict=True):
                lifts = [
                    sweeper.lanes[item.lanes[0]].start + np.arange(band.rows.start, band.rows.stop)
                    for item in sweeper.crossed
                ]
                half += self._lift[np.concatenate(lifts)].T @ np.concatenate(blocks)
        return half + half.T
