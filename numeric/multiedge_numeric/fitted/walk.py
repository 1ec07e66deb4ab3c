"""Sums and draws, term by term, on a run of counts that is part of no classical law."""

from collections.abc import Iterator

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.log_space import log_sum_exp
from multiedge_numeric.kernels.heavy_runs import TermBlock, largest_of_each, searches
from multiedge_numeric.kernels.zones import Summand


class Walk:
    """A series between bounds that differ from pair to pair. `fields` always has a column for each pair."""

    def __init__(self, summand: Summand) -> None:
        self._summand = summand

    @np.errstate(all="ignore")
    def between(self, fields: Array, low: Array | float, high: Array | float) -> Array:
        """ln of the sum of the terms from `low` to `high`."""
        total = np.full(fields.shape[1], -np.inf)
        for batch, block in self._blocks(fields, low, high):
            np.logaddexp.at(total[batch], block.owners, log_sum_exp(block.logs))
        return total

    @np.errstate(all="ignore")
    def draw(self, rng: np.random.Generator, fields: Array, low: int, high: float) -> Array:
        """A count for each pair. That whose log term plus Gumbel noise is largest has just the chance of its term."""
        best = np.full(fields.shape[1], -np.inf)
        drawn = np.full(fields.shape[1], low)
        for batch, block in self._blocks(fields, low, high):
            noisy = block.logs - np.log(rng.standard_exponential(block.logs.shape))
            scores = noisy.max(axis=0)
            columns = largest_of_each(block.owners, scores, len(best[batch]))[block.owners]
            pairs = batch.start + block.owners
            better = scores[columns] > best[pairs]
            columns, pairs = columns[better], pairs[better]
            best[pairs] = scores[columns]
            drawn[pairs] = block.counts[noisy.argmax(axis=0)[columns], columns]
        return drawn

    def terms_between(self, fields: Array, low: float, high: float) -> list[TermBlock]:
        """Every term that matters, for one pair."""
        return [block for _, block in self._blocks(fields, low, high)]

    def _blocks(self, fields: Array, low: Array | float, high: Array | float) -> Iterator[tuple[slice, TermBlock]]:
        """Every term that matters. A block's owners count from the start of its batch of pairs."""
        for batch, search in searches(self._summand, fields, low, high):
            if search.refused.any():
                raise ConvergenceError("A pair's law is too wide to add up term by term. Use a law in closed form.")
            for block in search.blocks():
                if np.isnan(block.logs).any():
                    raise ConvergenceError("A term of a pair's law overflows in floats. Write the law more simply.")
                yield batch, block
