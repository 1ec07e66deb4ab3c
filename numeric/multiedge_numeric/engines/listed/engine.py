"""ln Z, its gradient and its Hessian from a list of cells, and when such a list is worth making."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import BYTES_PER_PLACE, Sums
from multiedge_numeric.engines.laws import Weighting
from multiedge_numeric.engines.listed.cell_list import CellList
from multiedge_numeric.engines.listed.hessian import HessianPattern, ListedHessian
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.node_classes import Grid

FEWEST_CELLS = 2_000  # a smaller grid is swept
SMALL_SHEET = 15_000  # cells in a layer up to which a sweep spends more on its calls than on its arithmetic
MOST_ENTRIES = 2**31 - 1  # of a sparse matrix with short places

# Bytes for each cell, while the list is made and a few Hessians are alive.
BYTES_PER_CELL = 60
BYTES_PER_LINK = 24
BYTES_PER_CROSSING = 44


@dataclass(frozen=True, eq=False)
class ListedSums(Sums):
    """Sums whose Hessian comes in the pieces that elimination needs."""

    hessian: Callable[[], ListedHessian] = field(kw_only=True)

    def times(self, vector: Array) -> Array:
        return self.hessian().times(vector)

    def matrix(self) -> Array:
        return self.hessian().matrix()


class _Listing:
    """The cells of a grid on a face."""

    def __init__(self, grid: Grid, face: Face) -> None:
        self._grid = grid
        self._n_limits = len(face.directions)
        self.cells = CellList(grid, face)

    @cached_property
    def pattern(self) -> HessianPattern:
        return HessianPattern(self._grid, self.cells)

    def is_of(self, grid: Grid, face: Face) -> bool:
        """Whether it still holds for its own face, which may have grown."""
        if len(face.directions) != self._n_limits or grid.layout is not self._grid.layout:
            return False
        return all(map(np.array_equal, _what_decides_cells(grid), _what_decides_cells(self._grid)))


def _what_decides_cells(grid: Grid) -> list[Array]:
    return [grid.index, grid.rows.of_node, grid.columns.of_node, grid.extra]


# A fit, its gauges and its errors each open an engine on the same face. The latest list is kept while its face lives.
_latest: "weakref.WeakKeyDictionary[Face, _Listing]" = weakref.WeakKeyDictionary()


def _listing(grid: Grid, face: Face) -> _Listing:
    found = _latest.get(face)
    if found is None or not found.is_of(grid, face):
        _latest.clear()
        found = _latest[face] = _Listing(grid, face)
    return found


class ListedEngine:
    """The `Engine` whose work grows with the cells that can vary, however they are spread over layers and groups."""

    single = False
    visits_cells = False  # a coarser grid would have a list of its own to make

    def __init__(self, grid: Grid, face: Face) -> None:
        self.grid = grid
        self._listing = _listing(grid, face)
        self._cells = self._listing.cells

    @classmethod
    def if_possible(cls, grid: Grid, face: Face, resources: Resources) -> "ListedEngine | None":
        """The engine, if the model has one field, a sweep would waste its time, and the list fits in memory."""
        layout = grid.layout
        if layout.unit.coupled or len(layout.pair.fields) > 1 or grid.n_cells < FEWEST_CELLS or not _is_quicker(grid):
            return None
        pairs = grid.short_list
        n_cells = grid.n_cells if pairs is None else len(pairs.i)
        n_grouped = sum(bool(link.block.family.keys) for link in layout.links)
        n_crossings = math.comb(n_grouped, 2)
        per_cell = BYTES_PER_CELL + BYTES_PER_LINK * len(layout.links) + BYTES_PER_CROSSING * n_crossings
        if per_cell * n_cells + BYTES_PER_PLACE * len(grid.copies) > resources.memory:
            return None
        return cls(grid, face) if n_cells * max(n_grouped, n_crossings) <= MOST_ENTRIES else None

    def at(self, multipliers: Array, temperature: float = 1.0, keep: bool = True) -> Sums:
        with np.errstate(all="ignore"):
            return self._sums(self._cells.field(multipliers), Weighting(temperature))

    def reference(self) -> Sums:
        return self._sums(np.zeros(self._cells.n_cells), Weighting(reference=True))

    def close(self) -> None:
        pass

    def _sums(self, of_multipliers: Array, weighting: Weighting) -> Sums:
        cells = self._cells
        fields = of_multipliers if self.grid.layout.system.prior is None else of_multipliers + cells.offset
        log_z, means, variances = self._moments(fields, weighting)
        listing = self._listing

        @cache
        def hessian() -> ListedHessian:
            return ListedHessian(listing.pattern, variances)

        return ListedSums(
            log_z=float(log_z.sum()),
            expected=cells.gather(means),
            near=lambda: hessian().local,
            far=lambda vector: hessian().times(vector) - hessian().local @ vector,
            far_matrix=lambda: hessian().matrix() - hessian().local.toarray(),
            hessian=hessian,
        )

    def _moments(self, fields: Array, weighting: Weighting) -> list[Array]:
        """ln z, the mean and the variance of each cell, times the pairs that it stands for."""
        cells = self._cells
        if not cells.n_cells:
            return [fields, fields, fields]
        usual, *exceptions = cells.kernels
        moments = list(usual.moments([fields], weighting))
        if exceptions or any(np.shape(own) != fields.shape for own in moments):
            moments = [np.full(fields.shape, own, float) for own in moments]
        for others in exceptions:
            for own, values in zip(moments, others.moments([fields[others.places]], weighting), strict=True):
                own[others.places] = values
        return moments if cells.weights is None else [own * cells.weights for own in moments]


def _is_quicker(grid: Grid) -> bool:
    """Whether the layers are small, the allowed pairs few, or some groups of pairs many."""
    layout, data = grid.layout, grid.layout.data
    if data.listed is not None and grid.short_list is not None:
        return True
    of_pairs = [block for block in layout.blocks if block not in layout.node_blocks]
    if any(block.groups.size > 2 * data.n_nodes for block in of_pairs):
        return True
    return grid.n_cells <= SMALL_SHEET * len(grid.sheets) and (data.layers is not None or layout.pair.factorises)
