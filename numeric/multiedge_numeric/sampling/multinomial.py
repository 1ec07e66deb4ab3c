"""Exact draws for labelled events: exact totals by group, and exact totals by row and by column."""

from dataclasses import replace

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Block
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.method import (
    BYTES_PER_EDGE,
    Batch,
    Method,
    Stream,
    batch_size,
    generator,
    whole_targets,
)

SPARE = 3.0  # standard deviations by which a group is overfilled
MOST_SPARE = 200_000  # events to remove from one batch
EVENTS_PER_CELL = 2  # above this a table is quicker to fill cell by cell than event by event


class Multinomial(Method):
    """Each group of one block gets exactly its events.

    Given their number, the events of independent Poisson pairs are a multinomial sample, and so is any random subset
    of them. So each group is drawn a little too full and thinned.
    """

    def __init__(self, ensemble: Ensemble, block: Block, resources: Resources) -> None:
        self.ensemble, self._block, self._wanted = ensemble, block, whole_targets(ensemble, block)
        wanted = np.maximum(self._wanted, 1)
        raised = ensemble.multipliers.copy()
        coefficient = float(block.family.constraint.terms[0].coefficient)
        spare = SPARE * (np.sqrt(wanted) + 1)
        raised[block.span] += np.log1p(spare / wanted) / coefficient
        self._source = Independent(replace(ensemble, multipliers=raised), resources)
        self.size = self._source.size = min(self._source.size, int(MOST_SPARE // spare.sum()) + 1)
        self.description = "a multinomial draw" + f" for each group of {block.family.name}" * bool(block.family.keys)

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng, lacking, parts = generator(stream), np.tile(self._wanted, self.size), list[Batch]()
        while lacking.any():
            drawn = self._source.batch((*stream, len(parts)), threads)
            draw, i, j = drawn.ends()
            group = draw * len(self._wanted) + self._block.groups.of(0, i, j)
            held = np.bincount(group, drawn.counts, len(lacking)).astype(np.int64)
            full = (lacking > 0) & (held >= lacking)  # the others are drawn again
            order = np.flatnonzero(full[group])
            order = order[np.argsort(group[order], kind="stable")]
            counts = _thinned(rng, drawn.counts[order], group[order], held * full, lacking)
            parts.append(Batch(drawn.nodes, drawn.keys[order][counts > 0], counts[counts > 0]))
            lacking[full] = 0
        return Batch.joined(parts, self.ensemble.layout.data.size)


def _thinned(rng: np.random.Generator, counts: Array, group: Array, held: Array, most: Array) -> Array:
    """Remove events at random until no group holds over `most`. `group` ascends, and `held` is each one's sum."""
    while len(over := np.flatnonzero(held > most)):
        own = np.repeat(over, (held - most)[over])
        events = np.sort((np.cumsum(held) - held)[own] + rng.integers(held[own]))
        edges = np.searchsorted(np.cumsum(counts), events[np.diff(events, prepend=-1) > 0], side="right")
        counts = counts - np.bincount(edges, minlength=len(counts))
        held = held - np.bincount(group[edges], minlength=len(held))
    return counts


class FixedMargins(Method):
    """Exact row and column totals, where every row may meet every column."""

    def __init__(self, ensemble: Ensemble, out: Array, into: Array, resources: Resources) -> None:
        self.ensemble, self._rows, self._columns = ensemble, np.flatnonzero(out), np.flatnonzero(into)
        self._out, self._into = out[self._rows], into[self._columns]
        events, cells = int(out.sum()), len(self._rows) * len(self._columns)
        self._by_cell = events > EVENTS_PER_CELL * cells
        self.size = batch_size(min(events, cells))
        resources.require(BYTES_PER_EDGE / 2 * (cells if self._by_cell else events), "A draw")
        self.description = "Patefield's algorithm" if self._by_cell else "a random matching of the ends of events"

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng, data, draws = generator(stream), self.ensemble.layout.data, np.arange(self.size)[:, None]
        if not self._by_cell:
            targets = rng.permuted(np.tile(np.repeat(self._columns, self._into), (self.size, 1)), axis=1)
            return Batch.of(data, draws, np.repeat(self._rows, self._out), targets)
        tables = random_tables(rng, self._out, self._into, self.size)
        return Batch.of(data, draws[:, None], self._rows[:, None], self._columns, tables)


def random_tables(rng: np.random.Generator, rows: Array, columns: Array, size: int) -> Array:
    """Tables with these margins, each as likely as the number of ways to label its events."""
    from scipy.stats import random_table

    tables = np.zeros((size, len(rows), len(columns)), np.int64)
    some = slice(None), np.flatnonzero(rows)[:, None], np.flatnonzero(columns)
    rows, columns = rows[rows > 0], columns[columns > 0]
    if min(len(rows), len(columns)) < 2:
        tables[some] = np.minimum.outer(rows, columns)
    else:
        tables[some] = random_table.rvs(rows, columns, size=size, method="patefield", random_state=rng)
    return tables
