"""Sums over t that have no stable closed form, added term by term until the remainder is negligible."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]

REMAINDER = 1e-17  # bound on what is left out, relative to what was added
MAX_TERMS = 2**22  # a sum that needs more is reported as divergent
UNDERFLOW = -745.0
TABLE = 2**14
FARTHEST = 2**40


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

    def _by_complement(self, fields: Floats, whole: Callable[..., Any]) -> Floats:
        """The whole less its head where that loses no digits; elsewhere the tail is short."""
        log_all, mean_all, variance_all = whole(fields[0])
        log_head, mean_head, variance_head = self._head._direct(fields)
        share = np.exp(log_head - log_all)
        mean = (mean_all - share * mean_head) / (1 - share)
        variance = (variance_all - share * variance_head) / (1 - share) - share * (mean - mean_head) ** 2
        results = np.array([log_all + np.log1p(-share), mean, variance])
        light = share > 0.5
        results[:, light] = self._direct(fields[:, light])
        return results

    @cached_property
    def _head(self) -> "SeriesSum":
        return SeriesSum(self.terms, self.start, self.low - 1)

    @cached_property
    def _last(self) -> int:
        return FARTHEST if self.high is None else self.high

    @cached_property
    def _table(self) -> Floats:
        return self._evaluate(np.arange(self.low, min(self.low + TABLE, self._last + 1)))

    @cached_property
    def _concave(self) -> bool:
        return len(self._table) == 2 and bool(np.all(np.diff(self._table[0], 2) <= 1e-9))

    def _evaluate(self, counts: Floats) -> Floats:
        return np.array(np.broadcast_arrays(*self.terms(counts.astype(float))))

    def _at(self, counts: Floats) -> Floats:
        if counts.max(initial=self.low) < self.low + self._table.shape[1]:
            return np.take(self._table, counts - self.low, axis=1)
        return self._evaluate(counts)

    def log_term(self, counts: Floats, fields: Floats) -> Floats:
        values = self._at(counts)
        return values[0] + (values[1:] * fields).sum(axis=0)

    def _direct(self, fields: Floats) -> Floats:
        size, n = fields.shape
        pairs = np.triu_indices(size)
        results = np.full((1 + size + len(pairs[0]), n), np.nan)
        edge = self.limit - 64 / MAX_TERMS if self.high is None else np.inf
        inside = np.isfinite(fields).all(axis=0) & (fields[0] < edge)
        fields = fields[:, inside]
        peak = self.peak(fields)
        lead = self.log_term(peak, fields) - self.log_term(np.full_like(peak, self.low), fields)
        # Moments about the largest term, which keeps the variance free of cancellation.
        centre, start = np.where(lead > 0, peak, self.low), np.where(lead > UNDERFLOW, peak, self.low)
        sums = self._walk(fields, centre, start - 1, 1) + self._walk(fields, centre, start, -1)
        shift = sums[1 : 1 + size] / (1 + sums[0])
        results[0, inside] = self.log_term(centre, fields) + np.log1p(sums[0])
        results[1 : 1 + size, inside] = self._at(centre)[1:] + shift
        results[1 + size :, inside] = sums[1 + size :] / (1 + sums[0]) - shift[pairs[0]] * shift[pairs[1]]
        return results

    def peak(self, fields: Floats) -> Floats:
        """The count at which the terms last stop rising: from a doubling grid, then by bisection."""
        left = np.full(fields.shape[1], self.low)
        right = left.copy()
        for count in self.low - 1 + 2 ** np.arange(41):
            if count >= self._last:
                break
            slope = np.diff(self._at(np.array([count, count + 1])))[:, 0]
            rising = slope[0] + slope[1:] @ fields > 0
            left[rising], right[rising] = count + 1, min(2 * count - self.low + 1, self._last)
            if self._concave and not rising.any():
                break
        while len(open_ := np.flatnonzero(left < right)):
            middle, part = (left[open_] + right[open_]) // 2, fields[:, open_]
            rising = self.log_term(middle + 1, part) > self.log_term(middle, part)
            left[open_[rising]], right[open_[~rising]] = middle[rising] + 1, middle[~rising]
        if self.high is None or self._concave:
            return left
        # On a finite support the terms may turn up again beyond the grid's last point.
        return np.where(
            self.log_term(np.full_like(left, self.high), fields) > self.log_term(left, fields), self.high, left
        )

    def _walk(self, fields: Floats, centre: Floats, start: Floats, step: int) -> Floats:
        """Moments 0 to 2 of the terms beyond `start` on one side, relative to the term at `centre` and without it."""
        size = len(fields)
        pairs = list(zip(*np.triu_indices(size), strict=True))
        sums = np.zeros((1 + size + len(pairs), len(start)))
        end = self._last if step > 0 else self.low
        sums[:, start > FARTHEST // 4] = np.nan
        active, done, width = np.flatnonzero((start != end) & (start <= FARTHEST // 4)), 0, 8
        while len(active) and done < MAX_TERMS:
            counts = start[active] + step * (done + np.arange(1, width + 1))[:, None]
            change = self._at(counts.clip(self.low, self._last)) - self._at(centre[active])[:, None]
            weights = np.exp(change[0] + (change[1:] * fields[:, None, active]).sum(axis=0))
            weights[(step * counts > step * end) | (counts == centre[active])] = 0.0
            products = [1.0, *change[1:], *(change[1 + k] * change[1 + m] for k, m in pairs)]
            sums[:, active] += [(weights * product).sum(axis=0) for product in products]
            done += width
            left = self._remainder(weights, fields[:, active], centre[active], counts[-1], end)
            active = active[(step * counts[-1] < step * end) & (left > REMAINDER * sums[0, active])]
            width = int(np.clip(done, 8, max(8, 500_000 // (len(active) + 1))))
        sums[:, active] = np.nan
        return sums

    def _remainder(self, weights: Floats, fields: Floats, centre: Floats, here: Floats, end: int) -> Floats:
        """A bound on the second moment of the terms not yet added."""
        if end != FARTHEST:
            at_end = np.exp(self.log_term(np.full_like(centre, end), fields) - self.log_term(centre, fields))
            return np.maximum(weights[-1], at_end) * (np.abs(end - here) + np.abs(here - centre)).astype(float) ** 3
        ratio = np.fmax(weights[-1] / weights[-2], np.exp(fields[0] - self.limit))
        reach = 1 / (1 - ratio)
        return np.where(ratio < 1, 2 * weights[-1] * reach * (here - centre + reach) ** 2, np.inf)
