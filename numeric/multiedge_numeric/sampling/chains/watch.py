"""Whether the pairs of every sum have moved in a trial run, so that a frozen node cannot hide behind the others."""

from collections.abc import Sequence

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import Batch
from multiedge_numeric.sampling.chains.parts import sums_entered

IN_PLACE = 0.1  # a sum with fewer events out of place may have nowhere likely to go


class Watch:
    """Counts how often the pairs of each sum differ from one look at the chains to the next.

    `excess` is how far each edge of the `first` batch lies above its mean. Those events are *out of place*: a typical
    draw has them elsewhere. A sum must change `changes` times in each chain, or less often if it has less than one.
    """

    def __init__(self, blocks: Sequence[Block], first: Batch, excess: Array, changes: float) -> None:
        self._blocks = blocks
        self._n_sums = max(block.span.stop for block in blocks)
        self._latest = first
        self._seen = np.zeros(self._n_sums)

        draw, i, j = first.ends()
        n_chains = draw.max(initial=0) + 1
        in_all_chains = sum(np.bincount(own, excess, self._n_sums) for own in sums_entered(blocks, i, j))
        out_of_place = in_all_chains / n_chains
        self._wanted = np.where(out_of_place < IN_PLACE, 0.0, changes * n_chains * np.minimum(out_of_place, 1))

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
        if_never = 2 * np.maximum(self._wanted, 1) * (self._wanted > 0)  # as if it had changed half a time
        return np.where(self._seen > 0, self._wanted / np.maximum(self._seen, 1), if_never)
