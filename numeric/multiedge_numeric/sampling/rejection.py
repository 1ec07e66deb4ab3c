"""Microcanonical draws for any model: grand-canonical ones that happen to meet every target."""

import numpy as np
from scipy.sparse import csr_array

from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.sampling.batch import Batch, keys_of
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
        _, sums_when_empty = ensemble.layout.when_empty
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

        return Batch.joined(parts, self.ensemble.layout.data.size).first(self.size)  # the last may bring too many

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
        met = np.abs(self._sums(batch) - self._wanted) <= MATCH * targets.scales
        is_hit = met[:, targets.free].all(axis=1)

        new_number = first + np.cumsum(is_hit) - 1
        keys = batch.keys + (new_number[ends.draw] - ends.draw) * batch.nodes**2
        kept = is_hit[ends.draw]
        return Batch(batch.nodes, keys[kept], batch.counts[kept]), int(is_hit.sum())

    def _sums(self, batch: Batch) -> Array:
        """What its edges add to each constraint, with a row for each candidate."""
        layout = self.ensemble.layout
        n_candidates = self._candidates.size
        draw, pairs, gains = self._gains_of_units(batch) if layout.unit.coupled else self._gains_of_edges(batch)
        sums = np.zeros((n_candidates, layout.size))
        for values, design in zip(gains, pairs.design(), strict=True):
            by_candidate = csr_array((values, (draw, np.arange(len(draw)))), (n_candidates, len(draw)))
            sums += (by_candidate @ design).toarray()
        return sums

    def _gains_of_edges(self, batch: Batch) -> tuple[Array, Pairs, list[Array]]:
        """The draw and the pair of each edge, and by how much its statistics exceed those of an empty pair."""
        layout = self.ensemble.layout
        draw, i, j = batch.ends()
        at_zero, _ = layout.when_empty
        both = zip(layout.statistics(batch.counts), at_zero, strict=True)
        return draw, Pairs(layout, i, j), [values - empty for values, empty in both]

    def _gains_of_units(self, batch: Batch) -> tuple[Array, Pairs, list[Array]]:
        """The same for each unit that has an edge."""
        layout = self.ensemble.layout
        draw, i, j = batch.ends()
        draw, i, j = Batch.of(layout.data, draw, *layout.unit.named(i, j)).ends()
        units = Pairs(layout, i, j)
        fixed = units.counts(None)
        drawn = np.array([batch.counts_at(keys_of(layout.data, draw, own.i, own.j)) for own in units.members])
        drawn[1:] *= ~units.loops
        gains = np.array(layout.statistics(fixed + drawn, units))
        if layout.system.law.support[0] == 0:
            gains -= layout.statistics(fixed, units)
        return draw, units, list(gains)

    def _refusal(self, reason: str) -> InputError:
        names = listed(constraint.name for constraint in self.ensemble.layout.system.constraints)
        lack = "there is no direct method for this model"
        if self.ensemble.layout.unit.coupled:
            lack = "no direct method or Markov chain takes counts that depend on each other"
        elif self.ensemble.layout.data.layers is not None:
            lack += ", no Markov chain is proved to connect the layered networks with these sums"
        return InputError(
            f"Cannot draw networks with {names} all exact: {lack}, and {reason}. "
            "Use the grand-canonical ensemble, or fewer constraints."
        )
