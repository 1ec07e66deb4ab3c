"""What the terms of a series are made of, whatever its fields: values, and bounds on zones of counts and beyond them.

Arrays have a row for ln base and then for each statistic. Their `factors` are 1 and then the fields.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Span = tuple[int, int]  # the first and the last count of a zone

TABLE = 2**14  # this many of the lowest counts are evaluated once and kept
FARTHEST = 2**40  # the zones of an endless support reach this far above its lowest count
NARROWEST = 8  # counts of the first zone
MOST_ZONES = 128  # more than any support has; each may leave out this share of the remainder


class Zone:
    """A run of counts on which each function has a known range, and a known range of second differences: its bend."""

    def __init__(self, span: Span, probes: Floats, ranges: Floats) -> None:
        self.first, self.last = span
        length = self.last - self.first + 1
        self.width = max(NARROWEST, 1 << (length - 1).bit_length())  # a power of 2
        self.probes = probes  # the rows at its first two counts and its last
        self._lowest, self._highest, self._least_bend, self._most_bend = ranges
        size = np.abs(ranges[:2, 1:]).max()
        self._log_scale = np.log(MOST_ZONES * float(length)) + 2 * np.log1p(2 * size)
        self._strips: dict[int, Floats] = {}

    def strip(self, width: int) -> Floats:
        """How to bound each function on a run of this width: if it follows its chord, and how far above and below.

        A function that does not follow its chord is bounded by its range. The base's bound is raised so that it also
        covers the number of terms, and the square of a difference of any statistic.
        """
        if width not in self._strips:
            reach = float(width) ** 2 / 8  # how far a parabola with a bend of 1 is from its chord
            above = np.maximum(-self._least_bend, 0) * reach
            below = -np.maximum(self._most_bend, 0) * reach
            follows = above - below < self._highest - self._lowest
            strip = np.array([follows, np.where(follows, above, self._highest), np.where(follows, below, self._lowest)])
            strip[1, 0] += self._log_scale
            self._strips[width] = strip
        return self._strips[width]

    def log_bound(self, factors: Floats) -> Floats:
        """ln of a bound on what the whole zone adds to each sum."""
        follows, above, below = self.strip(self.width)
        on_chords = (self.probes[:, ::2].T * follows) @ factors
        return on_chords.max(axis=0) + _highest(factors, below, above)


def _highest(factors: Floats, lower: Floats, upper: Floats) -> Floats:
    """The most that the sum of factor times value can be, with each value in its range, which may be endless."""
    total = np.zeros(factors.shape[1])
    for factor, least, most in zip(factors, lower, upper, strict=True):
        extreme = np.maximum(factor * least, factor * most)
        total += extreme if np.isfinite(most - least) else np.where(factor == 0, 0.0, extreme)
    return total


@dataclass(frozen=True)
class Summand:
    """The functions of t in a series from `low` to `high`.

    `ranges` and `far` hold what `derive` has proved for counts that are too many to evaluate: `zone_ranges` on a span,
    and `far_bound` after it. If the functions have `power_forms`, `forms` has the slope, power, level, size and radius
    of each, and `rests` gives their rests.
    """

    terms: Callable[..., Any]  # t -> ln base(t), t, and the other statistics
    ranges: Callable[[Span], Any]
    far: Callable[[Span], Any]
    low: int
    high: int | None
    forms: tuple[tuple[float, ...], ...] | None = None
    rests: Callable[..., Any] | None = None
    _zones: dict[Span, Zone] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def spans(self) -> list[Span]:
        """The zones. They double in length from each end, since functions bend most there."""
        length = FARTHEST if self.high is None else self.high - self.low + 1
        doublings = [NARROWEST << power for power in range(length.bit_length())]
        if self.high is None or length <= TABLE:
            cuts = [cut for cut in doublings if cut < length]
        else:
            from_top = [length - cut for cut in reversed(doublings) if cut < length // 2]
            cuts = [cut for cut in doublings if cut <= length // 2] + from_top
        return [(self.low + a, self.low + b - 1) for a, b in zip([0, *cuts], [*cuts, length], strict=True)]

    def is_tabled(self, count: int) -> bool:
        return count < self.low + TABLE

    def zone(self, span: Span) -> Zone:
        if span not in self._zones:
            first, last = span
            probes = self.rows_at(np.array([first, min(first + 1, last), last]))
            if first == last:
                probes[:, 1] = np.nan  # it has no second term
            ranges = self._tabled_ranges(span) if self.is_tabled(last) else np.array(self.ranges(span))
            self._zones[span] = Zone(span, probes, ranges)
        return self._zones[span]

    def _tabled_ranges(self, span: Span) -> Floats:
        rows = self.rows_at(np.arange(span[0], span[1] + 1))
        bends = np.diff(rows, 2)
        return np.array([rows.min(axis=1), rows.max(axis=1), bends.min(1, initial=0), bends.max(1, initial=0)])

    def log_rest(self, span: Span, factors: Floats) -> Floats:
        """ln of a bound on what all the counts after a zone add to each sum; inf if there is none."""
        bound = np.full(factors.shape[1], np.inf)
        start, ladders = self.far(span) or (0, ())
        for power, *orders in ladders:
            slope = np.zeros(factors.shape[1])  # no log of a term exceeds slope * t^power
            for gain, lower, upper in zip(*orders, strict=True):
                slope = np.where(slope > 0, np.inf, slope * gain + _highest(factors, lower, upper))
            # The sum is below its first term plus the integral from there, which is below that term times start / fall.
            log_first = slope * start**power
            fall = -power * log_first - (1 - power)
            bound = np.where(fall > 0, np.minimum(bound, log_first + np.log1p(start / fall)), bound)
        return bound

    def rows_at(self, counts: Floats) -> Floats:
        """ln base and then each statistic, in one array; from the table if it reaches far enough."""
        if self.is_tabled(counts.max(initial=self.low)):
            return np.take(self._table, counts - self.low, axis=1)
        return self._evaluate(counts)

    @cached_property
    def _table(self) -> Floats:
        length = TABLE if self.high is None else min(TABLE, self.high - self.low + 1)
        return self._evaluate(self.low + np.arange(length))

    def _evaluate(self, counts: Floats) -> Floats:
        """The functions are finite at every count, so an infinite value is an overflow. It must not pass for 0."""
        rows = np.array(np.broadcast_arrays(*self.terms(counts.astype(float))), float)
        rows[np.isinf(rows)] = np.nan
        return rows
