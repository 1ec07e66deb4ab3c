"""Sums and draws, term by term, on a run of counts that is part of no classical law."""

from collections.abc import Iterator

import numpy as np

from multiedge_derive.errors import ConvergenceError, InputError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.large_counts import LARGEST_WHOLE
from multiedge_numeric.fitted.log_space import log_sum_exp
from multiedge_numeric.kernels.heavy_runs import TermBlock, largest_of_each, searches
from multiedge_numeric.kernels.power_tail import LONGEST_HEAD, power_tail
from multiedge_numeric.kernels.zones import Summand


class Walk:
    """A series between bounds that differ from pair to pair. `fields` always has a column for each pair."""

    def __init__(self, summand: Summand) -> None:
        self._summand = summand
        self._tail = power_tail(summand)

    @np.errstate(all="ignore")
    def between(self, fields: Array, low: Array | float, high: Array | float) -> Array:
        """ln of the sum of the terms from `low` to `high`."""
        low, high = (np.broadcast_to(np.asarray(end, float), fields.shape[1]) for end in (low, high))
        total = self._by_quadrature(fields, low, high)
        left = np.isnan(total)
        total[left] = self._by_terms(fields[:, left], low[left], high[left])
        return total

    def _by_quadrature(self, fields: Array, low: Array, high: Array) -> Array:
        """As `between`, on long runs of terms that fall slowly; NaN on the others."""
        total = np.full(fields.shape[1], np.nan)
        if self._tail is None:
            return total
        factors = _factors(fields)
        slow = np.flatnonzero(self._tail.suits(factors) & (high - low > LONGEST_HEAD))
        runs, run_of = np.unique([low[slow], high[slow]], axis=1, return_inverse=True)
        for number, (first, last) in enumerate(runs.T):
            alike = slow[run_of.ravel() == number]
            total[alike] = self._tail.results(factors[:, alike], first, last, moments=False)[0]
        return total

    def _by_terms(self, fields: Array, low: Array, high: Array) -> Array:
        total = np.full(fields.shape[1], -np.inf)
        for batch, block in self._blocks(fields, low, high):
            np.logaddexp.at(total[batch], block.owners, log_sum_exp(block.logs))
        return total

    @np.errstate(all="ignore")
    def draw(self, rng: np.random.Generator, fields: Array, low: int, high: float) -> Array:
        """A count for each pair."""
        n_pairs = fields.shape[1]
        slow = ~np.isnan(self._by_quadrature(fields, np.full(n_pairs, low), np.full(n_pairs, high))) & np.isinf(high)
        drawn = np.zeros(n_pairs, np.int64)
        if self._tail is not None and slow.any():
            counts = self._tail.draw(rng, _factors(fields[:, slow]), low, LARGEST_WHOLE)
            if np.isinf(counts).any():
                raise InputError(
                    f"The law's tail is so heavy that a count above {LARGEST_WHOLE:.1e} was drawn, which floats cannot "
                    "hold exactly. Fit the total too, or give the law's support an upper end."
                )
            drawn[slow] = counts
        drawn[~slow] = self._draw_by_terms(rng, fields[:, ~slow], low, high)
        return drawn

    def _draw_by_terms(self, rng: np.random.Generator, fields: Array, low: int, high: float) -> Array:
        """The count whose log term plus Gumbel noise is largest has just the chance of its term."""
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


def _factors(fields: Array) -> Array:
    return np.vstack([np.ones(fields.shape[1]), fields])
