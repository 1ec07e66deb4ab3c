"""One cache-sized block of the grid: scatter lanes into fields, and call the kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from multiedge_derive.laws.moments import Moments
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.engines.chain_rule import Lane
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid

Kernel = Callable[[int, list[Array]], Moments[Any]]  # a state and its fields, to their moments


class Tile:
    """What does not depend on the multipliers: coefficients, groups, states and the diagonal."""

    def __init__(self, grid: Grid, face: Face, lanes: list[Lane], rows: slice, columns: slice) -> None:
        self.lanes, self.rows, self.columns = lanes, rows, columns
        pairs = Pairs(grid.layout, grid.rows.nodes[rows, None], grid.columns.nodes[None, columns])
        self.shape, self.n_fields = pairs.shape, len(grid.layout.pair.fields)
        self.offset = pairs.offset()
        self.coefficients = [None if lane.link is None else pairs.coefficient(lane.link) for lane in lanes]
        self.coefficients = [None if c is None or (c.ndim == 0 and c == 1) else c for c in self.coefficients]
        self.groups = [pairs.group(lane.link) if lane.link and lane.axis == "group" else None for lane in lanes]
        self.state, self.exceptions = _by_state(face.states(pairs), self.shape)
        own, self.diagonal = self._places(grid.twin[rows])
        self.loop_rows, self.loops = self._places(grid.loops[rows])
        self.diagonal_share = 1 + grid.extra[rows][own] / (grid.share * grid.rows.sizes[rows][own] ** 2)
        self.no_pairs = self.diagonal[self.diagonal_share == 0]

    def _places(self, columns: Array) -> tuple[Array, Array]:
        """The rows whose given column lies in this tile, and the flat places of those cells."""
        rows = np.flatnonzero((columns >= self.columns.start) & (columns < self.columns.stop))
        return rows, rows * self.shape[1] + columns[rows] - self.columns.start

    @property
    def nbytes(self) -> int:
        arrays = [self.offset, *self.coefficients, *self.groups, *(places for _, places in self.exceptions)]
        return sum({id(array): array.nbytes for array in arrays if array is not None}.values())

    def fields(self, lifted: Array) -> list[Array]:
        terms: list[list[Array]] = [[] for _ in range(self.n_fields)]
        for lane, coefficient, group in zip(self.lanes, self.coefficients, self.groups, strict=True):
            values = lifted[lane.span]
            if lane.axis in ("row", "column"):
                values = values[self.rows, None] if lane.axis == "row" else values[None, self.columns]
            elif group is not None:
                values = values[group]
            terms[lane.statistic].append(values if coefficient is None else values * coefficient)
        fields = [self._added(own) for own in terms]
        if self.offset is not None:
            fields[0] = fields[0] + self.offset
        return fields

    def _added(self, terms: list[Array]) -> Array:
        total, *rest = sorted(terms, key=np.size, reverse=True)
        for term in rest:
            total = np.add(total, term, out=total if total.shape == self.shape and total.base is None else None)
        return total

    def moments(self, lifted: Array, kernel: Kernel) -> list[Array]:
        """The kernel's results on every cell, scaled on the diagonal to the pairs that are really there."""
        fields = self.fields(lifted)
        results = self._filled(kernel(self.state, fields), fields)
        for state, places in self.exceptions:
            own = [np.take(f if f.shape == self.shape else np.broadcast_to(f, self.shape), places) for f in fields]
            for result, values in zip(results, kernel(state, own), strict=True):
                result.ravel()[places] = values
        for result in {id(result): result.ravel() for result in results}.values() if len(self.diagonal) else ():
            result[self.no_pairs] = 0.0  # may have been outside the law's domain
            if len(self.no_pairs) < len(self.diagonal):
                result[self.diagonal] *= self.diagonal_share
        return results

    def _filled(self, results: Moments[Any], fields: list[Array]) -> list[Array]:
        """Full arrays that may be written to. Equal results stay one array unless other states will tell them apart."""
        filled: list[Array] = []
        taken, made = set(map(id, fields)), {}
        for result in results:
            if self.exceptions or id(result) not in made:
                usable = id(result) not in taken and np.shape(result) == self.shape
                made[id(result)] = np.ascontiguousarray(result) if usable else np.full(self.shape, result, float)
                taken.add(id(result))
            filled.append(made[id(result)])
        return filled


def _by_state(states: Array, shape: tuple[int, ...]) -> tuple[int, list[tuple[int, Array]]]:
    """The commonest state, and the places of each other one."""
    if states.min() == states.max():
        return int(states.flat[0]), []
    full = np.broadcast_to(states, shape)
    places = [(int(state), np.flatnonzero(full == state)) for state in np.unique(states)]
    places.sort(key=lambda found: -len(found[1]))
    return places[0][0], places[1:]
