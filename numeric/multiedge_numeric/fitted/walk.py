"""Sums and draws, term by term, on a run of counts that is part of no classical law."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.log_space import log_sum_exp
from multiedge_numeric.kernels.series import FARTHEST, MAX_TERMS, REMAINDER, SeriesSum

LONGEST_WALK = 4 * MAX_TERMS  # counts on one side of the peak, beyond which a law is refused
NARROWEST_BLOCK = 4  # counts; blocks double from here, so that a narrow law wastes little
TERMS_AT_ONCE = 500_000  # over all pairs, which bounds the memory of a block


class TermBlock(NamedTuple):
    """Some terms of a series. `counts` and `logs` have a column for each of the `pairs`."""

    pairs: Array
    counts: Array
    logs: Array


class Walk:
    """A series between bounds that differ from pair to pair. `fields` always has a column for each pair."""

    def __init__(self, series: SeriesSum) -> None:
        self._series = series

    def between(self, fields: Array, low: Array | float, high: Array | float) -> Array:
        """ln of the sum of the terms from `low` to `high`."""
        total = np.full(fields.shape[1], -np.inf)
        for block in self.terms_between(fields, low, high):
            total[block.pairs] = np.logaddexp(total[block.pairs], log_sum_exp(block.logs))
        return total

    def draw(self, rng: np.random.Generator, fields: Array, low: int, high: float) -> Array:
        """A count for each pair. That whose log term plus Gumbel noise is largest has just the chance of its term."""
        best = np.full(fields.shape[1], -np.inf)
        drawn = np.full(fields.shape[1], low)
        for pairs, counts, logs in self.terms_between(fields, low, high):
            noisy = logs - np.log(rng.standard_exponential(logs.shape))
            winners = noisy.argmax(axis=0), np.arange(len(pairs))
            better = noisy[winners] > best[pairs]
            best[pairs[better]] = noisy[winners][better]
            drawn[pairs[better]] = counts[winners][better]
        return drawn

    def terms_between(self, fields: Array, low: Array | float, high: Array | float) -> Iterator[TermBlock]:
        """Every term that matters: the one nearest the peak, then those above it, then those below it."""
        low, high, peak = np.broadcast_arrays(low, np.minimum(high, FARTHEST), self._series.peak(fields))
        pairs = np.flatnonzero(low <= high)
        low = low.astype(np.int64)
        high = high.astype(np.int64)

        start = np.clip(peak, low, high)
        log_start = np.zeros(len(peak))
        log_start[pairs] = self._series.log_term(start[pairs], fields[:, pairs])
        yield TermBlock(pairs, start[None, pairs], log_start[None, pairs])
        yield from self._outwards(fields, pairs, start, log_start, end=high, step=1)
        yield from self._outwards(fields, pairs, start, log_start, end=low, step=-1)

    def _outwards(
        self, fields: Array, pairs: Array, start: Array, log_start: Array, end: Array, step: int
    ) -> Iterator[TermBlock]:
        """The terms after `start` on the way to `end`, until those left are negligible beside the term at `start`."""
        active = pairs[start[pairs] != end[pairs]]
        done = 0
        width = NARROWEST_BLOCK
        while len(active):
            if done > LONGEST_WALK:
                raise ConvergenceError("A pair's law is too wide to add up term by term. Use a law in closed form.")
            own_fields = fields[:, active]
            own_end = end[active]
            distances = done + np.arange(1, width + 1)
            counts = start[active] + step * distances[:, None]
            past_end = step * counts > step * own_end
            logs = self._series.log_term(np.where(past_end, own_end, counts), own_fields[:, None])
            logs[past_end] = -np.inf
            yield TermBlock(active, counts, logs)

            reached = counts[-1]
            log_share_left = self._log_left(logs, own_fields, reached, own_end) - log_start[active]
            short_of_end = step * reached < step * own_end
            active = active[short_of_end & (log_share_left > np.log(REMAINDER))]
            done += width
            widest = max(NARROWEST_BLOCK, TERMS_AT_ONCE // (len(active) + 1))
            width = int(np.clip(done, NARROWEST_BLOCK, widest))

    def _log_left(self, logs: Array, fields: Array, reached: Array, end: Array) -> Array:
        """ln of a bound on the terms that follow a block, as in `SeriesSum`. It is inf while the terms rise."""
        # Without an end: a geometric series, at the larger of the last term ratio and its limit.
        last_log_ratio = logs[-1] - logs[-2]
        ratio = np.exp(np.fmax(last_log_ratio, fields[0] - self._series.limit))
        bound = np.where(ratio < 1, logs[-1] - np.log1p(-ratio), np.inf)

        # With an end: the number of terms left, times the larger of the last term and the one at the end.
        finite = np.flatnonzero(end < FARTHEST)
        log_largest = np.maximum(logs[-1, finite], self._series.log_term(end[finite], fields[:, finite]))
        n_left = np.abs(end - reached)[finite]
        bound[finite] = np.where(last_log_ratio[finite] > 0, np.inf, log_largest + np.log(n_left))
        return bound
