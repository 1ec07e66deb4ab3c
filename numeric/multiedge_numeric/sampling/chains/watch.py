"""Whether the pairs of every sum have moved in a trial run, so that a frozen node cannot hide behind the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import Batch
from multiedge_numeric.sampling.chains.parts import sums_entered

IN_PLACE = 0.1  # a sum with fewer events out of place may have nowhere likely to go
IF_NEVER = 0.5  # the changes from which a pace is reckoned if none was seen
FAR = 10  # standard deviations from the mean, where a count lies less than once in 100 draws under any law


class MeanAndVariance(NamedTuple):
    mean: Array
    variance: Array


class Watch:
    """Counts how often the pairs of each sum differ from one look at the chains to the next.

    The `moments` are those of the edges of the `first` batch. Events above a mean are *out of place*: a typical draw
    has them elsewhere. A sum must change `changes` times in each chain, or less often if less than one is out of place.
    A count that starts far from its mean must also come near it, in half of the chains.
    """

    def __init__(self, blocks: Sequence[Block], first: Batch, moments: MeanAndVariance, changes: float) -> None:
        self._blocks = blocks
        self._n_sums = max(block.span.stop for block in blocks)
        self._latest = first
        self._seen = np.zeros(self._n_sums)

        draw, i, j = first.ends()
        n_chains = draw.max(initial=0) + 1
        excess = np.maximum(first.counts - moments.mean, 0)
        in_all_chains = sum(np.bincount(own, excess, self._n_sums) for own in sums_entered(blocks, i, j))
        out_of_place = in_all_chains / n_chains
        self._wanted = np.where(out_of_place < IN_PLACE, 0.0, changes * n_chains * np.minimum(out_of_place, 1))

        reach = FAR * np.sqrt(moments.variance + 1)
        far = np.abs(first.counts - moments.mean) > reach
        self._far_keys = first.keys[far]
        self._far_means = moments.mean[far]
        self._far_reach = reach[far]
        self._far_sums = sums_entered(blocks, i[far], j[far])[0]
        self._n_chains = n_chains

    def look(self, batch: Batch) -> None:
        negated = Batch(batch.nodes, self._latest.keys, -self._latest.counts)
        difference = Batch.joined([batch, negated], batch.nodes)
        self._latest = batch
        changed = difference.counts != 0
        draw, i, j = (own[changed] for own in difference.ends())
        in_each_chain = np.unique(draw * self._n_sums + sums_entered(self._blocks, i, j))
        self._seen += np.bincount(in_each_chain % self._n_sums, minlength=self._n_sums)

    @property
    def slowest(self) -> int:
        """The sum that has made the smallest share of its changes."""
        return int(self._shortfalls().argmax())

    @property
    def shortfall(self) -> float:
        """How many times as long the run must be for the slowest sum. At most 1 if all have changed enough."""
        return float(self._shortfalls().max())

    def _shortfalls(self) -> Array:
        shortfalls = self._wanted / np.maximum(self._seen, IF_NEVER)
        shortfalls[(self._seen == 0) & (self._wanted > 0)] += 1
        still_far = np.abs(self._latest.counts_at(self._far_keys) - self._far_means) > self._far_reach
        astray = np.bincount(self._far_sums[still_far], minlength=self._n_sums) > self._n_chains / 2
        return np.where(astray, np.maximum(shortfalls, 2), shortfalls)
