"""Sums over t that have no stable closed form, added term by term until the remainder is negligible.

Many sums are taken at once: `fields` has a row for each statistic and a column for each sum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]

REMAINDER = 1e-17  # bound on what is left out, relative to what was added
MAX_TERMS = 2**22  # a sum that needs more is reported as divergent
LIMIT_MARGIN = 64 / MAX_TERMS  # a field this near its limit lets the terms fall by only e^-64 within MAX_TERMS
UNDERFLOW = -745.0  # ln of the smallest float
TABLE = 2**14  # this many of the lowest counts are evaluated once and kept
DOUBLINGS = 40  # of the count, in the search for a peak
FARTHEST = 2**DOUBLINGS  # stands for the end of a support that has none
FARTHEST_START = FARTHEST // 4  # terms that still rise here are taken to diverge
CONCAVE_SLACK = 1e-9  # a second difference of ln base below this is rounding
LEAST_WIDTH = 8  # terms of each sum in one round
TERMS_AT_ONCE = 500_000  # of all sums in one round, which bounds the memory


class Terms(NamedTuple):
    """What the terms at some counts are made of, whatever the fields."""

    log_base: Floats
    statistics: Floats  # a row for each

    def log_weight(self, fields: Floats) -> Floats:
        return self.log_base + (self.statistics * fields).sum(axis=0)


class SideSums(NamedTuple):
    """Sums over some terms, each divided by the central term. d is a statistic less its value at the centre."""

    mass: Floats  # of 1
    first: Floats  # of d: a row for each statistic
    second: Floats  # of d d': a row for each entry of the upper triangle


@dataclass(frozen=True)
class SeriesSum:
    """ln of the sum of exp(log base + fields . statistics) over t, then the means, then the covariances.

    Terms are added outwards from their last peak. Upwards the remainder is bounded by a geometric series, whose ratio
    is the larger of the last ratio of terms and its limit; towards a finite end, by the larger of the last term and
    the term at that end. Both bounds hold when the terms have at most one peak besides the ends of the support.
    The result is NaN where the sum diverges.
    """

    terms: Callable[..., Any]  # t -> ln base(t), t, and the other statistics
    low: int
    high: int | None
    limit: float = np.inf  # the sum converges where the field of t is below this
    whole: Callable[..., Any] | None = None  # field -> ln of the sum from `start`, and two derivatives
    start: int = 0

    def __call__(self, *fields: Floats) -> tuple[Floats, ...]:
        shaped = np.broadcast_arrays(*map(np.atleast_1d, fields))
        flat = np.array([field.ravel() for field in shaped], float)
        with np.errstate(all="ignore"):
            results = self._direct(flat) if self.whole is None else self._by_complement(flat, self.whole)
        return tuple(result.reshape(shaped[0].shape) for result in results)

    def log_term(self, counts: Floats, fields: Floats) -> Floats:
        """ln of each sum's term at its own count."""
        return self._terms_at(counts).log_weight(fields)

    def peak(self, fields: Floats) -> Floats:
        """The count at which the terms last stop rising: from a doubling grid, then by bisection."""
        left, right = self._bracket_peak(fields)
        while len(unsettled := np.flatnonzero(left < right)):
            middle = (left[unsettled] + right[unsettled]) // 2
            own_fields = fields[:, unsettled]
            rising = self.log_term(middle + 1, own_fields) > self.log_term(middle, own_fields)
            left[unsettled[rising]] = middle[rising] + 1
            right[unsettled[~rising]] = middle[~rising]
        if self.high is None or self._concave:
            return left

        # On a finite support the terms may turn up again beyond the grid's last point.
        at_end = self.log_term(np.full_like(left, self.high), fields)
        return np.where(at_end > self.log_term(left, fields), self.high, left)

    def _bracket_peak(self, fields: Floats) -> tuple[Floats, Floats]:
        """The step of the doubling grid that follows its last point where the terms rise."""
        left = np.full(fields.shape[1], self.low)
        right = left.copy()
        for count in self.low - 1 + 2 ** np.arange(DOUBLINGS + 1):
            if count >= self._last:
                break
            change = np.diff(self._rows_at(np.array([count, count + 1])))[:, 0]
            slope = Terms(change[0], change[1:])
            rising = slope.log_base + slope.statistics @ fields > 0
            left[rising] = count + 1
            right[rising] = min(2 * count - self.low + 1, self._last)
            if self._concave and not rising.any():
                break
        return left, right

    def _by_complement(self, fields: Floats, whole: Callable[..., Any]) -> Floats:
        """The whole less its head where that loses no digits; elsewhere the tail is short.

        The whole is a mixture of head and tail, so the laws of total mean and variance give those of the tail.
        """
        log_all, mean_all, variance_all = whole(fields[0])
        log_head, mean_head, variance_head = self._head._direct(fields)
        head_share = np.exp(log_head - log_all)

        log_tail = log_all + np.log1p(-head_share)
        mean = (mean_all - head_share * mean_head) / (1 - head_share)
        spread = (variance_all - head_share * variance_head) / (1 - head_share)
        variance = spread - head_share * (mean - mean_head) ** 2
        results = np.array([log_tail, mean, variance])

        light_tail = head_share > 0.5
        results[:, light_tail] = self._direct(fields[:, light_tail])
        return results

    def _direct(self, fields: Floats) -> Floats:
        """A row for each result, from the terms themselves."""
        edge = self.limit - LIMIT_MARGIN if self.high is None else np.inf
        converges = np.isfinite(fields).all(axis=0) & (fields[0] < edge)
        fields = fields[:, converges]

        peak = self.peak(fields)
        lead = self.log_term(peak, fields) - self.log_term(np.full_like(peak, self.low), fields)
        # Moments about the largest term, which keeps the variance free of cancellation.
        centre = np.where(lead > 0, peak, self.low)
        start = np.where(lead > UNDERFLOW, peak, self.low)  # a peak that is nothing beside the first term is ignored
        above = self._walk(fields, centre, start - 1, step=1)
        below = self._walk(fields, centre, start, step=-1)

        mass = above.mass + below.mass
        shift = (above.first + below.first) / (1 + mass)
        rows, columns = np.triu_indices(len(fields))
        central = self._terms_at(centre)
        log_sum = central.log_weight(fields) + np.log1p(mass)
        means = central.statistics + shift
        covariances = (above.second + below.second) / (1 + mass) - shift[rows] * shift[columns]

        results = np.full((1 + len(means) + len(covariances), len(converges)), np.nan)
        results[:, converges] = np.vstack([log_sum, means, covariances])
        return results

    def _walk(self, fields: Floats, centre: Floats, start: Floats, step: int) -> SideSums:
        """Add the terms beyond `start` on one side, without that at `centre`, in rounds of growing width."""
        size = len(fields)
        triangle = list(zip(*np.triu_indices(size), strict=True))
        stacked = np.zeros((1 + size + len(triangle), len(start)))  # one array, so that a round is added in one go
        sums = SideSums(stacked[0], stacked[1 : 1 + size], stacked[1 + size :])

        end = self._last if step > 0 else self.low
        diverges = start > FARTHEST_START
        stacked[:, diverges] = np.nan
        active = np.flatnonzero((start != end) & ~diverges)
        done = 0
        width = LEAST_WIDTH
        while len(active) and done < MAX_TERMS:
            counts = start[active] + step * (done + np.arange(1, width + 1))[:, None]
            change = self._rows_at(counts.clip(self.low, self._last)) - self._rows_at(centre[active])[:, None]
            relative = Terms(change[0], change[1:])
            weights = np.exp(relative.log_weight(fields[:, None, active]))
            past_end = step * counts > step * end
            weights[past_end | (counts == centre[active])] = 0.0

            d = relative.statistics
            products = [1.0, *d, *(d[k] * d[m] for k, m in triangle)]
            stacked[:, active] += [(weights * product).sum(axis=0) for product in products]
            done += width

            remainder = self._remainder(weights, fields[:, active], centre[active], counts[-1], end)
            before_end = step * counts[-1] < step * end
            active = active[before_end & (remainder > REMAINDER * sums.mass[active])]
            widest = max(LEAST_WIDTH, TERMS_AT_ONCE // (len(active) + 1))
            width = int(np.clip(done, LEAST_WIDTH, widest))
        stacked[:, active] = np.nan
        return sums

    def _remainder(self, weights: Floats, fields: Floats, centre: Floats, here: Floats, end: int) -> Floats:
        """A bound on the second moment of the terms not yet added. `weights` are the latest, ending `here`."""
        if end != FARTHEST:
            at_end = np.exp(self.log_term(np.full_like(centre, end), fields) - self.log_term(centre, fields))
            span = (np.abs(end - here) + np.abs(here - centre)).astype(float)
            return np.maximum(weights[-1], at_end) * span**3  # at most `span` terms, none farther out than that

        ratio = np.fmax(weights[-1] / weights[-2], np.exp(fields[0] - self.limit))
        reach = 1 / (1 - ratio)  # the sum of the geometric series, and the scale of its length
        bound = 2 * weights[-1] * reach * (here - centre + reach) ** 2
        return np.where(ratio < 1, bound, np.inf)

    @cached_property
    def _head(self) -> "SeriesSum":
        """The terms of the whole that this sum leaves out."""
        return SeriesSum(self.terms, self.start, self.low - 1)

    @cached_property
    def _last(self) -> int:
        return FARTHEST if self.high is None else self.high

    @cached_property
    def _concave(self) -> bool:
        """Whether the terms have one peak at any field: t is the only statistic, and ln base is concave."""
        log_base, *statistics = self._table
        return len(statistics) == 1 and bool(np.all(np.diff(log_base, 2) <= CONCAVE_SLACK))

    def _terms_at(self, counts: Floats) -> Terms:
        rows = self._rows_at(counts)
        return Terms(rows[0], rows[1:])

    def _rows_at(self, counts: Floats) -> Floats:
        """ln base and then each statistic, in one array; from the table if it reaches far enough."""
        if counts.max(initial=self.low) < self.low + self._table.shape[1]:
            return np.take(self._table, counts - self.low, axis=1)
        return self._evaluate(counts)

    @cached_property
    def _table(self) -> Floats:
        return self._evaluate(np.arange(self.low, min(self.low + TABLE, self._last + 1)))

    def _evaluate(self, counts: Floats) -> Floats:
        return np.array(np.broadcast_arrays(*self.terms(counts.astype(float))))
