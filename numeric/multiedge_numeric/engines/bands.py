"""Cutting a grid into bands of rows, and a band into tiles.

The cuts depend on the size of the grid alone, so no sum depends on the number of threads or on the memory.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from multiedge_numeric.problem.node_classes import Grid, Sheet

TILE = 80_000  # cells: fewer keep their temporaries in a nearer cache, but threads then queue for the interpreter
WIDEST_TILE = 10_000  # columns, so that a tile has several rows however wide the grid is
STRIP = 500_000  # cells of a Hessian block that are multiplied by a vector in one call
BAND = 150_000  # fewest cells worth handing to another thread
USUAL_BANDS = 16  # a grid is cut into no more, until its bands would pass LARGEST_BAND
LARGEST_BAND = 50_000_000  # cells


@dataclass(frozen=True)
class Band:
    """The part of a grid that one worker sweeps at a time."""

    rows: slice
    columns: slice

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    @cached_property
    def tile_shape(self) -> tuple[int, int]:
        height, width = self.shape
        tile_width = _even_length(width, longest=WIDEST_TILE)
        tile_height = _even_length(height, longest=max(1, TILE // tile_width))
        return tile_height, tile_width

    def tiles(self) -> Iterator[tuple[slice, slice]]:
        """The rows and columns of each tile in reading order, counted from the band's corner."""
        height, width = self.shape
        tile_height, tile_width = self.tile_shape
        for rows in _spans(height, tile_height):
            for columns in _spans(width, tile_width):
                yield rows, columns

    def strips(self) -> Iterator[slice]:
        """The rows of each strip, counted from the band's top. A strip is one or more whole rows of tiles."""
        height, width = self.shape
        tile_height = self.tile_shape[0]
        rows_of_tiles = max(1, STRIP // (tile_height * width))
        return _spans(height, rows_of_tiles * tile_height)


def cut_into_bands(grid: Grid) -> list[Band]:
    """Bands of about equal work, each within one layer. Those of a symmetric grid start at its diagonal."""
    return [band for sheet in grid.sheets for band in _bands_of(sheet, grid.symmetric)]


def _bands_of(sheet: Sheet, symmetric: bool) -> list[Band]:
    height, width = sheet.shape
    work_above = np.linspace(0, 1, _number_of_bands(height * width) + 1)
    # In a triangle, the top share r of the rows holds the share 1 - (1 - r)² of the cells.
    rows_above = 1 - np.sqrt(1 - work_above) if symmetric else work_above
    cuts = np.unique(np.round(height * rows_above).astype(int)).tolist()
    bands = []
    for top, bottom in pairwise(cuts):
        rows, columns = slice(top, bottom), slice(top if symmetric else 0, width)
        bands.append(Band(shifted(rows, sheet.rows.start), shifted(columns, sheet.columns.start)))
    return bands


def shifted(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _number_of_bands(n_cells: int) -> int:
    """One, or an even number, which two threads share equally."""
    worthwhile = min(n_cells // BAND, USUAL_BANDS)
    count = max(worthwhile, n_cells // LARGEST_BAND)
    if count <= 1:
        return 1
    return 2 * math.ceil(count / 2)


def _even_length(total: int, longest: int) -> int:
    """The length that cuts `total` into the fewest parts of at most `longest`, as nearly equal as may be."""
    n_parts = math.ceil(total / longest)
    return math.ceil(total / n_parts)


def _spans(total: int, length: int) -> Iterator[slice]:
    for start in range(0, total, length):
        yield slice(start, min(start + length, total))
