"""Exact draws for labelled events: exact totals by group, and exact totals by row and by column."""

from dataclasses import replace

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted import large_counts
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import Batch, is_first, starts_of
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.method import (
    BYTES_PER_EDGE,
    Method,
    Stream,
    coefficient_of,
    generator,
    whole_targets,
)
from multiedge_numeric.sampling.sums.margins import Margins

SPARE = 3.0  # standard deviations by which a group is overfilled, so that it is seldom drawn twice
MOST_SPARE = 200_000  # events to remove from one batch
EVENTS_PER_CELL = 2  # above this a table is quicker to fill cell by cell than event by event
MOST_FOR_PATEFIELD = 2**31 - 1  # events; scipy multiplies two margins in 64 bits, and crashes if that overflows
BYTES_PER_ENTRY = BYTES_PER_EDGE / 2  # a cell or an event, while a table is filled


class Multinomial(Method):
    """Each group of one block gets exactly its events.

    Given their number, the events of independent Poisson pairs are a multinomial sample, and so is any random subset
    of them. So each group is drawn a little too full and thinned.
    """

    def __init__(self, ensemble: Ensemble, block: Block, resources: Resources) -> None:
        self.ensemble = ensemble
        self._block = block
        self._wanted = whole_targets(ensemble, block)

        # Raise each group's multiplier so that its mean grows by the spare events.
        wanted = np.maximum(self._wanted, 1)
        spare = SPARE * (np.sqrt(wanted) + 1)
        resources.require(BYTES_PER_ENTRY * spare.sum(), "A draw with exact totals")
        raised = ensemble.multipliers.copy()
        raised[block.span] += np.log1p(spare / wanted) / coefficient_of(block)
        self._overfull = Independent(replace(ensemble, multipliers=raised), resources)

        self.size = min(self._overfull.size, int(MOST_SPARE // spare.sum()) + 1)
        self._overfull.size = self.size
        self.description = "a multinomial draw"
        if block.family.keys:
            self.description += f" for each group of {block.family.name}"

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng = generator(stream)
        lacking = np.tile(self._wanted, self.size)  # the events that each group of each draw still needs
        parts: list[Batch] = []
        while lacking.any():
            drawn = self._overfull.batch((*stream, len(parts)), threads)
            draw, i, j = drawn.ends()
            group = draw * len(self._wanted) + self._block.groups.of(0, i, j)
            held = np.bincount(group, drawn.counts, len(lacking)).astype(np.int64)
            full = (lacking > 0) & (held >= lacking)  # the others are drawn again

            edges = np.flatnonzero(full[group])
            edges = edges[np.argsort(group[edges], kind="stable")]
            counts = _thinned(rng, drawn.counts[edges], group[edges], np.where(full, held, 0), lacking)
            occupied = counts > 0
            parts.append(Batch(drawn.nodes, drawn.keys[edges][occupied], counts[occupied]))
            lacking[full] = 0
        return Batch.joined(parts, self.ensemble.layout.data.size)


def _thinned(rng: np.random.Generator, counts: Array, group: Array, held: Array, most: Array) -> Array:
    """Remove events at random until no group holds over `most`. `group` ascends, and `held` is each one's sum.

    The events are numbered edge by edge. Each round picks as many as are in excess; one picked twice goes only once.
    """
    while len(overfull := np.flatnonzero(held > most)):
        excess = (held - most)[overfull]
        group_of_pick = np.repeat(overfull, excess)
        picks = np.sort(starts_of(held)[group_of_pick] + rng.integers(held[group_of_pick]))
        edges = np.searchsorted(np.cumsum(counts), picks[is_first(picks)], side="right")
        counts = counts - np.bincount(edges, minlength=len(counts))
        held = held - np.bincount(group[edges], minlength=len(held))
    return counts


class FixedMargins(Method):
    """Exact row and column totals, where every row may meet every column."""

    def __init__(self, margins: Margins, resources: Resources) -> None:
        self.ensemble = margins.scope.ensemble
        self._margins = margins
        out, into = margins.out, margins.into
        self._rows = np.flatnonzero(out)
        self._columns = np.flatnonzero(into)
        self._out = out[self._rows]
        self._into = into[self._columns]

        events = int(out.sum())
        cells = len(self._rows) * len(self._columns)
        self.size = margins.scope.batch_size(min(events, cells))
        self._by_cell = events > EVENTS_PER_CELL * cells
        entries = cells if self._by_cell else events
        resources.require(BYTES_PER_ENTRY * entries, "A draw")
        self.description = "Patefield's algorithm" if self._by_cell else "a random matching of the ends of events"
        if events > MOST_FOR_PATEFIELD and self._by_cell:
            self.description = "hypergeometric draws that halve the table again and again"

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng = generator(stream)
        data = self.ensemble.layout.data
        if self._by_cell:
            tables = random_tables(rng, self._out, self._into, self.size)
            i, j = self._margins.joined(rng, self._rows[:, None], self._columns)
            return Batch.of(data, self.draw_numbers[:, None], i, j, tables)

        sources = np.repeat(self._rows, self._out)
        targets = np.repeat(self._columns, self._into)
        shuffled = rng.permuted(np.tile(targets, (self.size, 1)), axis=1)
        return Batch.of(data, self.draw_numbers, *self._margins.joined(rng, sources, shuffled))


def redrawn_tables(rng: np.random.Generator, tables: Array) -> Array:
    """As `random_tables`, for the margins of each of many small tables at once. They are filled cell by cell."""
    drawn = np.zeros_like(tables)
    in_columns = tables.sum(axis=1)
    for row in range(tables.shape[1]):
        in_row, further = tables[:, row].sum(axis=1), in_columns.sum(axis=1)
        for column in range(tables.shape[2]):
            further -= in_columns[:, column]
            drawn[:, row, column] = large_counts.hypergeometric(rng, in_columns[:, column], further, in_row)
            in_row -= drawn[:, row, column]
        in_columns -= drawn[:, row]
    return drawn


def random_tables(rng: np.random.Generator, row_sums: Array, column_sums: Array, size: int) -> Array:
    """`size` tables with these margins, each as likely as the number of ways to label its events."""
    from scipy.stats import random_table

    rows = np.flatnonzero(row_sums)
    columns = np.flatnonzero(column_sums)
    if min(len(rows), len(columns)) < 2:  # a single line is its own margin
        filled = np.minimum.outer(row_sums[rows], column_sums[columns])
    elif row_sums.sum() > MOST_FOR_PATEFIELD:
        filled = large_counts.tables(rng, row_sums[rows], column_sums[columns], size)
    else:
        filled = random_table.rvs(row_sums[rows], column_sums[columns], size=size, method="patefield", random_state=rng)
    tables = np.zeros((size, len(row_sums), len(column_sums)), np.int64)
    tables[:, rows[:, None], columns] = filled
    return tables
