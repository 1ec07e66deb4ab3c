"""Microcanonical draws for any model: grand-canonical ones that happen to meet every target."""

import numpy as np
from scipy.sparse import csr_array

from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.sampling.batch import Batch, EdgeEnds
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.method import MOST_WORK, TRIAL, Method, Stream, most_edges

EDGES_AT_ONCE = 100_000  # in a batch of candidates
MOST_EDGES = 1000  # beyond this a trial would hold too few draws to find a hit
MOST_CONSTRAINTS = 10_000  # the sums of a batch are a dense table, of candidates by constraints
TRIAL_BATCHES = 20  # the longest trial
FEWEST_HITS = 4  # a trial with fewer is refused
ENOUGH_HITS = 40  # a trial with so many stops early
CANDIDATE_BATCHES = 4  # a batch of hits is sized to take about this many batches of candidates
MOST_CANDIDATE_BATCHES = 20_000  # and is given up after this many
MATCH = 1e-11  # sums of real coefficients agree to rounding only


class Rejection(Method):
    """Draw grand-canonical candidates and keep the *hits*, those that meet every target.

    The multipliers weigh all hits alike, so these have the microcanonical law. A trial run measures how rare they are.
    """

    def __init__(self, ensemble: Ensemble, resources: Resources, draws: int) -> None:
        self.ensemble = ensemble
        edges = most_edges(ensemble)
        if edges > MOST_EDGES or ensemble.layout.size > MOST_CONSTRAINTS:
            raise self._refusal("the network is too large for rejection")
        self._candidates = Independent(ensemble, resources, EDGES_AT_ONCE)
        # A draw lists only its edges, so sums are measured from those of the empty network.
        self._statistics_at_zero, sums_when_empty = ensemble.layout.when_empty
        self._wanted = ensemble.targets.values - sums_when_empty

        hits, batches = self._trial()
        tried = batches * self._candidates.size
        if hits < FEWEST_HITS or draws * edges * tried / hits > MOST_WORK:
            raise self._refusal(f"only {hits} of {tried:,} trial draws met every target, too few for rejection")
        self.size = max(1, CANDIDATE_BATCHES * hits // batches)
        self.description = f"rejection, keeping about 1 in {round(tried / hits):,} grand-canonical draws"

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        parts: list[Batch] = []
        found = 0
        while found < self.size:
            attempt = len(parts)
            if attempt == MOST_CANDIDATE_BATCHES:
                raise self._refusal("draws that meet every target have stopped coming")
            part, hits = self._hits((*stream, attempt), first=found)
            parts.append(part)
            found += hits

        batch = Batch.joined(parts, self.ensemble.layout.data.size)
        needed = batch.keys < self.size * batch.nodes**2  # the last part may bring too many
        return Batch(batch.nodes, batch.keys[needed], batch.counts[needed])

    def _trial(self) -> tuple[int, int]:
        """How many hits a trial run found, and in how many batches."""
        hits = 0
        batches = 0
        while batches < TRIAL_BATCHES and hits < ENOUGH_HITS:
            _, more = self._hits((*TRIAL, batches), first=0)
            hits += more
            batches += 1
        return hits, batches

    def _hits(self, stream: Stream, first: int) -> tuple[Batch, int]:
        """The hits of one batch of candidates, as draws numbered from `first`, and how many they are."""
        targets = self.ensemble.targets
        batch = self._candidates.batch(stream)
        ends = batch.ends()
        met = np.abs(self._sums(ends, batch.counts) - self._wanted) <= MATCH * targets.scales
        is_hit = met[:, targets.free].all(axis=1)

        new_number = first + np.cumsum(is_hit) - 1
        keys = batch.keys + (new_number[ends.draw] - ends.draw) * batch.nodes**2
        kept = is_hit[ends.draw]
        return Batch(batch.nodes, keys[kept], batch.counts[kept]), int(is_hit.sum())

    def _sums(self, ends: EdgeEnds, counts: Array) -> Array:
        """What its edges add to each constraint, with a row for each candidate."""
        layout = self.ensemble.layout
        n_candidates = self._candidates.size
        edges = np.arange(len(counts))
        statistics = layout.statistics(counts)
        designs = Pairs(layout, ends.source, ends.target).design()

        sums = np.zeros((n_candidates, layout.size))
        for values, at_zero, design in zip(statistics, self._statistics_at_zero, designs, strict=True):
            by_candidate = csr_array((values - at_zero, (ends.draw, edges)), (n_candidates, len(edges)))
            sums += (by_candidate @ design).toarray()
        return sums

    def _refusal(self, reason: str) -> InputError:
        names = listed(constraint.name for constraint in self.ensemble.layout.system.constraints)
        return InputError(
            f"Cannot draw networks with {names} all exact: there is no direct method for this model, and {reason}. "
            "Use the grand-canonical ensemble, or fewer constraints."
        )
