"""Sums over two counts that are no product: a wedge, and a box with the product of its counts among its statistics.

Each is bounded term by term by a product of two one-count sums. For any s > 0, the counts above n hold at most
z(field + s) e^(-s n) of such a sum, and likewise below: Chernoff's bound. It gives each count a *window*, outside which
all terms together are negligible beside one term that is known to be inside. No shape of the law is assumed.
Many sums are taken at once: `fields` has a row for each statistic and a column for each sum.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.moments import Moments, field_pairs, n_moments
from multiedge_derive.laws.series import Series
from multiedge_derive.laws.slopes import slope_of
from multiedge_derive.units.arcs import Crossed, Patch, Run, Wedge, run_of
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate

REMAINDER = 44.0  # what a window leaves out is under e^-44 of the sum
NEIGHBOURS = 2  # of the known term, which a window always has, so that a tiny variance keeps its digits
ROOM_USED = 0.9  # the share of the way to the limit of convergence that s may go
MAX_TERMS = 2**18  # a sum that needs more is refused, and is NaN
TERMS_AT_ONCE = 2**16
FEW_TERMS = 2**13  # in all, which cost less than sorting the sums by the width of their windows
WIDTH_STEP = 1.4  # sums whose windows differ by less are taken together
MANY_SUMS = 200  # from here on a recurrence runs count by count, and not by doubling
TILT_STEPS = 8  # of Newton's method, which only narrows the windows
TINY = 1e-300


class _Count:
    """One of the two counts, on its own, at some fields."""

    def __init__(self, run: Run, fields: Array) -> None:
        self.run, self.fields = run, fields
        self.low, self.high = run.low, np.inf if run.high is None else run.high
        self.whole = _moments(_envelope(run), fields)

    def rows_at(self, counts: Array) -> Array:
        """ln base, and then each statistic."""
        run = self.run
        return generate.summand(Series(run.law.base, run.statistics, run.low, run.high)).rows_at(counts)

    def logs(self, rows: Array, chosen: Array | slice = slice(None)) -> Array:
        """The log of each term of the chosen sums."""
        return np.asarray(rows[0] + sum(row * field[chosen] for row, field in zip(rows[1:], self.fields, strict=True)))

    def near(self, counts: Array) -> Array:
        """The nearest counts of the run."""
        whole = np.nan_to_num(np.round(counts), nan=self.low)
        return np.asarray(whole.clip(self.low, min(self.high, 2.0**53)).astype(np.int64))

    def window(self, slack: Array) -> tuple[Array, Array]:
        """The first and the last count, beyond each of which lies at most e^-slack of the whole."""
        envelope = _envelope(self.run)
        step = np.log1p(np.sqrt(2 * slack / np.maximum(self.whole.variance, TINY)))
        up = np.minimum(step, -ROOM_USED * _past_limit(self.run, self.fields))
        last = (_moments(envelope, _tilted(self.fields, up)).log_z - self.whole.log_z + slack) / up
        first = np.full(len(slack), float(envelope.low))
        if (self.whole.mean > envelope.low + REMAINDER).any():
            first = (self.whole.log_z - _moments(envelope, _tilted(self.fields, -step)).log_z - slack) / step
        highest = np.inf if envelope.high is None else envelope.high
        return np.maximum(np.floor(first), envelope.low), np.minimum(np.ceil(last), highest)


@cache
def _envelope(run: Run) -> Run:
    """The run, or a slightly longer one whose sum has a closed form."""
    low, high = run.law.support
    reaches_end = run.high is None if high is None else run.high is not None and run.high >= high - 1
    if len(run.statistics) > 1 or run.low > low + 2 or not reaches_end:
        return run
    return run_of(run.law, run.statistics, min(run.low, low + 1), high)


def _moments(run: Run, fields: Array | list[Array]) -> Moments[Array]:
    found = generate.kernel(run, run.free)(*fields, 1.0)
    return Moments.of(np.broadcast_arrays(*found), len(fields))


def _tilted(fields: Array, tilt: Array) -> Array:
    return np.vstack([fields[0] + tilt, fields[1:]])


def _past_limit(run: Run, fields: Array) -> Array:
    """How far the field of t is above the most at which the sum converges."""
    if run.high is not None or not run.field_limit.is_finite:
        return np.full(fields.shape[1], -np.inf)
    terms = np.where(fields == 0, 0.0, _slopes(run)[:, None] * fields)  # a slope may be infinite
    return np.asarray(terms.sum(axis=0) - float(run.field_limit))


@cache
def _slopes(run: Run) -> Array:
    return np.array([slope_of(statistic, run.law) for statistic in run.statistics], float)


class _Block(NamedTuple):
    """Some sums, with a column of counts for each. A short window is filled up with its last count."""

    chosen: Array
    counts: Array
    is_real: Array


def _blocks(first: Array, last: Array, wanted: Array) -> Iterator[_Block]:
    widths = last - first + 1
    places = np.flatnonzero(wanted & (widths <= MAX_TERMS))
    kinds = np.ceil(np.log(np.maximum(widths[places], FEW_TERMS / max(len(places), 1))) / np.log(WIDTH_STEP))
    for kind in np.unique(kinds):
        alike = places[kinds == kind]
        width = int(widths[alike].max())
        step = max(TERMS_AT_ONCE // width, 1)
        for start in range(0, len(alike), step):
            chosen = alike[start : start + step]
            counts = first[chosen].astype(np.int64) + np.arange(width)[:, None]
            ends = last[chosen].astype(np.int64)
            yield _Block(chosen, np.minimum(counts, ends), counts <= ends)


def _weights(logs: Array, is_real: Array) -> tuple[Array, Array]:
    """The terms over the largest of their column, and its log."""
    peak = logs.max(axis=0)
    return np.exp(logs - peak) * is_real, peak


def _column_sums(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)


class PatchSum:
    """A patch's sums, whose logs are known to lie between `least` and `most` before any series is added up."""

    least: Array
    most: Array
    _at_known_term: Array  # the statistics

    def moments(self, matters: Array) -> Array:
        """The moments in their flat order. Where a sum does not matter, the known term stands in for it."""
        size, n_sums = self._at_known_term.shape
        results = np.zeros((n_moments(size), n_sums))
        results[0], results[1 : 1 + size] = self.least, self._at_known_term
        converges = np.isfinite(self.most - self.least)
        results[:, matters | ~converges] = np.nan
        self._add_up(results, matters & converges)
        return results

    def _add_up(self, results: Array, wanted: Array) -> None:
        raise NotImplementedError

    @property
    def _slack(self) -> Array:
        return np.asarray(REMAINDER + np.maximum(self.most - self.least, 0.0))


class _WedgeSum(PatchSum):
    """Where a >= b + gap, 1 is at most e^(tilt (a - b - gap)). The tilt brings the two counts' weights to the edge."""

    def __init__(self, wedge: Wedge, fields: Array) -> None:
        self._gap = gap = wedge.gap
        upper, lower = np.split(fields, [len(wedge.first.statistics)])
        self._tilt = tilt = self._best_tilt(wedge, upper, lower)
        self._upper = _Count(wedge.first, _tilted(upper, tilt))
        self._lower = _Count(wedge.second, _tilted(lower, -tilt))
        self.most = self._upper.whole.log_z + self._lower.whole.log_z - tilt * gap

        self._b = self._lower.near(self._lower.whole.mean)
        self._a = np.maximum(self._upper.near(self._upper.whole.mean), self._b + gap)
        at_a, at_b = self._upper.rows_at(self._a), self._lower.rows_at(self._b)
        self.least = self._upper.logs(at_a) + self._lower.logs(at_b) - tilt * (self._a - self._b)
        self._at_known_term = np.vstack([at_a[1:], at_b[1:]])

    @staticmethod
    def _best_tilt(wedge: Wedge, upper: Array, lower: Array) -> Array:
        """Any tilt of at least 0 is right. With straight statistics, the best gives both counts the same field."""
        apart = _past_limit(wedge.second, lower) - _past_limit(wedge.first, upper)
        tilt = np.maximum(np.where(np.isfinite(apart), apart, lower[0] - upper[0]) / 2, 0.0)
        safe = tilt
        for _ in range(TILT_STEPS if len(wedge.statistics) > 2 else 0):
            a, b = _moments(wedge.first, _tilted(upper, tilt)), _moments(wedge.second, _tilted(lower, -tilt))
            step = (b.mean + wedge.gap - a.mean) / np.maximum(a.variance + b.variance, 1.0)
            safe = np.where(np.isfinite(step), tilt, safe)
            tilt = np.where(np.isfinite(step), np.maximum(tilt + step.clip(-1, 1), 0.0), (safe + tilt) / 2)
        return np.asarray(safe)

    def _add_up(self, results: Array, wanted: Array) -> None:
        gap, lower, upper = self._gap, self._lower, self._upper
        (first_a, last_a), (first_b, last_b) = upper.window(self._slack), lower.window(self._slack)
        # Untilted windows that lie inside the wedge leave a product of two sums.
        is_product = (self._tilt == 0) & (last_b + gap <= first_a) & (first_b >= lower.low) & (last_a <= upper.high)
        is_product &= wanted & (last_a - first_a > REMAINDER)
        results[:, is_product] = self._product()[:, is_product]

        first = np.maximum(np.minimum(first_b, self._b - NEIGHBOURS), lower.low)
        last = np.minimum(np.maximum(last_a, self._a + NEIGHBOURS) - gap, lower.high)
        for block in _blocks(first, last, wanted & ~is_product):
            results[:, block.chosen] = self._of_block(block)

    def _product(self) -> Array:
        a, b = self._upper.whole, self._lower.whole
        n_first = len(a.means)
        covariances = [
            a.covariance(k, m)
            if m < n_first
            else b.covariance(k - n_first, m - n_first)
            if k >= n_first
            else 0 * a.mean
            for k, m in field_pairs(n_first + len(b.means))
        ]
        return np.array([a.log_z + b.log_z, *a.means, *b.means, *covariances])

    def _of_block(self, block: _Block) -> Array:
        """Row c of a block has b = c and a = c + gap. Statistics are measured from the known term's."""
        chosen, counts, is_real = block
        at_a, at_b = self._upper.rows_at(counts + self._gap), self._lower.rows_at(counts)
        of_a, peak_a = _weights(self._upper.logs(at_a, chosen), is_real)
        of_b, peak_b = _weights(self._lower.logs(at_b, chosen), is_real)
        centre = self._at_known_term[:, chosen]
        changes = np.concatenate([at_a[1:], at_b[1:]]) - centre[:, None]
        n_first = len(at_a) - 1
        ratio = np.exp(-self._tilt[chosen])

        def above(values: Array) -> Array:
            return _discounted(values[::-1], ratio)[::-1]

        by_a, by_b = of_a * _discounted(of_b, ratio), of_b * above(of_a)  # the two marginal weights
        total = by_b.sum(axis=0)
        weighted = [change * (by_a if k < n_first else by_b) for k, change in enumerate(changes)]
        by_other = [of_b * above(of_a * change) for change in changes[:n_first]]
        shifts = np.array([own.sum(axis=0) for own in weighted]) / total
        covariances = [
            _column_sums(by_other[k] if k < n_first <= m else weighted[k], changes[m]) / total - shifts[k] * shifts[m]
            for k, m in field_pairs(len(changes))
        ]
        # The terms besides the first are added apart, since 1 + x loses a tiny x.
        first_term = of_a[0] * of_b[0]
        rest = by_a[1:].sum(axis=0)
        log_total = np.where(rest < first_term, np.log(first_term) + np.log1p(rest / first_term), np.log(total))
        log_z = peak_a + peak_b - self._tilt[chosen] * self._gap + log_total
        return np.vstack([np.where(total > TINY, log_z, np.nan), centre + shifts, covariances])


def _discounted(values: Array, ratio: Array) -> Array:
    """Down each column, the sum of the values so far, each times the ratio to the power of its distance."""
    sums = values.copy()
    if sums.shape[1] >= MANY_SUMS:
        for row in range(1, len(sums)):
            sums[row] += ratio * sums[row - 1]
        return sums
    shift = 1
    while shift < len(sums) and ratio.max() > TINY:
        sums[shift:] += ratio * sums[:-shift]
        shift, ratio = 2 * shift, ratio * ratio
    return sums


class _CrossedSum(PatchSum):
    """Given the outer count b, the inner count a has its own law, with b times the product's field added to its own.

    That field times a b is at most a line in a and b, through a's lowest count and one end of b's run.
    """

    def __init__(self, box: Crossed, fields: Array) -> None:
        size = len(fields)
        places = np.split(np.arange(size - 1), [len(box.first.statistics)])
        runs = [box.first, box.second]
        if box.second.high is None and box.first.high is not None:
            places, runs = places[::-1], runs[::-1]
        self._order = np.argsort(np.concatenate([*places, [size - 1]]))  # from inner, outer and product, to the box's
        self._inner, outer = runs
        self._inner_fields, self._field = fields[places[0]], fields[-1]
        end = np.where(self._field > 0, np.nan if outer.high is None else outer.high, outer.low)
        self._outer = _Count(outer, _tilted(fields[places[1]], self._field * self._inner.low))
        at_end = _moments(self._inner, _tilted(self._inner_fields, self._field * end))
        self.most = self._outer.whole.log_z + at_end.log_z - self._field * self._inner.low * end

        every = np.arange(len(end))
        tried = np.array([self._outer.near(end), self._outer.near(self._outer.whole.mean)])
        logs, means, _ = self._terms(tried, every)
        best = np.nan_to_num(logs, nan=-np.inf).argmax(axis=0)
        self._b, self.least = tried[best, every], logs[best, every]
        self._at_known_term = means[:, best, every]

    def _terms(self, counts: Array, chosen: Array) -> tuple[Array, Array, Array]:
        """At each outer count: the log of the weight, the means, and the inner count's covariances."""
        rows = self._outer.rows_at(counts)
        gain = self._field[chosen] * counts
        first, *others = self._inner_fields[:, chosen]
        inner = _moments(self._inner, np.broadcast_arrays(first + gain, *others))
        logs = self._outer.logs(rows, chosen) - gain * self._inner.low + inner.log_z
        means = np.array([*inner.means, *rows[1:], inner.mean * counts])
        return logs, means[self._order], np.array(inner.covariances)

    def _add_up(self, results: Array, wanted: Array) -> None:
        outer = self._outer
        first, last = outer.window(self._slack)
        first = np.maximum(np.minimum(first, self._b - NEIGHBOURS), outer.low)
        last = np.minimum(np.maximum(last, self._b + NEIGHBOURS), outer.high)
        for block in _blocks(first, last, wanted):
            results[:, block.chosen] = self._of_block(block)

    def _of_block(self, block: _Block) -> Array:
        logs, means, within = self._terms(block.counts, block.chosen)
        weights, peak = _weights(logs, block.is_real)
        rest = weights[1:].sum(axis=0)
        log_total = np.where(weights[0] == 1, np.log1p(rest), np.log(weights[0] + rest))
        weights /= weights[0] + rest
        mean = (means * weights).sum(axis=1)
        gaps = means - mean[:, None]

        # Given the outer count, the product is that count times the inner one.
        n_inner = len(self._inner.statistics)
        inner = {k: (k, 1) for k in range(n_inner)} | {len(means) - 1: (0, block.counts)}
        covariances = []
        for k, m in field_pairs(len(means)):
            terms = gaps[k] * gaps[m]
            if self._order[k] in inner and self._order[m] in inner:
                (u, by_u), (v, by_v) = inner[self._order[k]], inner[self._order[m]]
                terms += within[field_pairs(n_inner).index((min(u, v), max(u, v)))] * by_u * by_v
            covariances.append(_column_sums(terms, weights))
        return np.vstack([peak + log_total, mean, covariances])


def patch_sum(patch: Patch, fields: Array) -> PatchSum:
    """The sums of a patch at these fields."""
    if isinstance(patch, Wedge):
        return _WedgeSum(patch, fields)
    assert isinstance(patch, Crossed)
    return _CrossedSum(patch, fields)
