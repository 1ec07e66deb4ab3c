"""Microcanonical draws for any model: grand-canonical ones that happen to meet every target."""

from itertools import count

import numpy as np
from scipy.sparse import csr_array

from multiedge_derive.errors import InputError, listed
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.sampling.chain import MOST_WORK, TRIAL
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.method import Batch, Method, Stream

EDGES_AT_ONCE = 100_000
TRIAL_BATCHES = 20
FEWEST_HITS = 4
MOST_EDGES = 1000  # beyond this a trial would hold too few draws to find a hit
MATCH = 1e-11  # sums of real coefficients agree to rounding only


class Rejection(Method):
    def __init__(self, ensemble: Ensemble, resources: Resources, draws: int) -> None:
        self.ensemble, layout = ensemble, ensemble.layout
        edges = min(ensemble.events, layout.data.n_pairs)
        if edges > MOST_EDGES or layout.size > 10 * MOST_EDGES:
            raise self._refusal("the network is too large for rejection")
        self._source = Independent(ensemble, resources, EDGES_AT_ONCE)
        self._zero, empty = layout.when_empty
        self._wanted = ensemble.targets.values - empty
        hits = batches = 0
        while batches < TRIAL_BATCHES and hits < 10 * FEWEST_HITS:
            hits, batches = hits + self._hits((*TRIAL, batches), 0)[1], batches + 1
        tried = batches * self._source.size
        if hits < FEWEST_HITS or draws * edges * tried / hits > MOST_WORK:
            raise self._refusal(f"only {hits} of {tried:,} trial draws met every target, too few for rejection")
        self.size, self._most = max(1, 4 * hits // batches), 1000 * TRIAL_BATCHES
        self.description = f"rejection, keeping about 1 in {round(tried / hits):,} grand-canonical draws"

    def _refusal(self, reason: str) -> InputError:
        names = listed(constraint.name for constraint in self.ensemble.layout.system.constraints)
        return InputError(
            f"Cannot draw networks with {names} all exact: there is no direct method for this model, and {reason}. "
            "Use the grand-canonical ensemble, or fewer constraints."
        )

    def _hits(self, stream: Stream, first: int) -> tuple[Batch, int]:
        """The draws of one grand-canonical batch that meet every target, numbered from `first`, and their number."""
        layout, targets, batch = self.ensemble.layout, self.ensemble.targets, self._source.batch(stream)
        draw, i, j = batch.ends()
        shape, edges = (self._source.size, len(draw)), np.arange(len(draw))
        terms = zip(layout.statistics(batch.counts), self._zero, Pairs(layout, i, j).design(), strict=True)
        sums = sum((csr_array((value - zero, (draw, edges)), shape) @ by).toarray() for value, zero, by in terms)
        hit = (np.abs(sums - self._wanted) <= MATCH * targets.scales)[:, targets.free].all(axis=1)
        keys = batch.keys + (first + np.cumsum(hit)[draw] - 1 - draw) * batch.nodes**2
        return Batch(batch.nodes, keys[hit[draw]], batch.counts[hit[draw]]), int(hit.sum())

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        parts, found = [], 0
        for attempt in count():
            if found >= self.size:
                break
            if attempt == self._most:
                raise self._refusal("draws that meet every target have stopped coming")
            part, hits = self._hits((*stream, attempt), found)
            parts.append(part)
            found += hits
        batch = Batch.joined(parts, self.ensemble.layout.data.size)
        wanted = batch.keys < self.size * batch.nodes**2
        return Batch(batch.nodes, batch.keys[wanted], batch.counts[wanted])
