"""Whether numbers are the sums of others, to the rounding and beyond chance."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from multiedge_numeric.data import Array

ODDS_TO_DROP = 300  # against a line's matching the sums by chance, if no label marks it
ODDS_TO_ASK = 50
MOST_UNLISTED = 0.25  # the share by which a total may exceed its parts, for cases that are unknown or withheld
MOST_STEPS = 1e7  # into which the largest real value is divided; finer steps cannot be told from rounding
MANY_SUMS = 6  # so many counts are seldom all just above the sums of others


@dataclass(frozen=True)
class StatedSums:
    """Numbers that may be totals, beside the sums of their parts."""

    stated: Array
    found: Array
    terms: Array  # how many parts each has, not counting zeros
    slack: Array  # how far apart rounding could put them

    def add_up(self, share: float = 0.1) -> bool:
        """Among small counts the slack would let anything pass, so the gaps may come to only a `share` of the whole."""
        gap = np.abs(self.stated - self.found)
        close = (gap <= self.slack + 1e-6 * np.abs(self.found)).all()
        return bool(close and self.stated.any() and gap.sum() <= share * np.abs(self.stated).sum())

    def cover(self) -> bool:
        """Whether they could be totals that take in more than is listed."""
        return bool((self.stated >= 0.9 * self.found).all())

    def select(self, keep: Array) -> "StatedSums":
        slack = np.broadcast_to(self.slack, keep.shape)
        return StatedSums(self.stated[keep], self.found[keep], self.terms[keep], slack[keep])

    def just_exceed(self) -> int:
        """How many sums of some size there are, if all are reached and none is exceeded by much; else 0."""
        gap = self.stated - self.found
        is_close = (gap >= -self.slack) & (gap <= self.slack + MOST_UNLISTED * self.found)
        return int(((self.terms > 1) & (MOST_UNLISTED * self.found > self.slack)).sum() * is_close.all())

    def beat(self, odds: float) -> bool:
        """Whether the odds against a chance match are that long. A count is about one in n to be exactly n."""
        return bool(np.log1p(np.abs(self.found[self.terms > 1])).sum() >= np.log(odds))

    def are_telling(self) -> bool:
        """Whether they match too well to pass unremarked: closely, or loosely but against long odds."""
        matched = (self.add_up(0.02) and self.beat(ODDS_TO_ASK)) or (self.add_up() and self.beat(ODDS_TO_ASK**2))
        return matched or self.just_exceed() >= MANY_SUMS


def in_steps(values: Array) -> tuple[Array, float]:
    """Real values in a unit of their own, and that unit, so that they read the same in whatever unit they came.

    It is the largest step of which all are multiples, which makes them counts. Failing that, it is a small share.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return values, 1.0
    step, finest = float(sizes.min()), float(sizes.max()) / MOST_STEPS
    while step >= finest:
        multiples = sizes / step
        off = multiples[np.abs(multiples - np.rint(multiples)) > 1e-13 * multiples]
        if not len(off):
            return np.rint(values / step), step
        parts = Fraction(float(off.min())).limit_denominator(int(step / finest)).denominator
        if parts == 1:
            break
        step /= parts
    return values / finest, finest


def rounding_unit(values: Array) -> float:
    """What the numbers may have been rounded to: their last decimal, or the 5 or 10 that divides them all."""
    sample = values.ravel()[:: values.size // 10_000 + 1]
    units = (100, 10, 5, *(10.0**-k for k in range(6)))
    return next((u for u in units if np.allclose(sample / u, np.rint(sample / u), rtol=1e-12, atol=1e-9)), 1e-6)


def line_sums(line: Array, parts: Array, unit: float) -> StatedSums:
    """A line of a matrix against other lines. A blank in it, as its corner often is, states nothing."""
    given = ~np.isnan(line)
    parts = np.nan_to_num(parts[:, given], posinf=0, neginf=0)
    return StatedSums(
        line[given], parts.sum(axis=0), np.count_nonzero(parts, axis=0), np.array((len(parts) + 1) * unit / 2)
    )


def are_proportional(lines: Array) -> bool:
    """If so, as in a gravity model without distance, sums that match in every cell are only one coincidence."""
    return bool(np.linalg.matrix_rank(np.nan_to_num(lines[:50, :2000], posinf=0, neginf=0)) < 2)


def runs(sizes: Array, lines: Array) -> Iterator[tuple[int, Array]]:
    """Those of the lines that are as large as two or more next to them together, each with those parts."""
    for order in (np.arange(len(sizes)), np.arange(len(sizes))[::-1]):
        before = np.concatenate([[0], np.cumsum(sizes[order])])
        ends = order[lines]
        wanted = before[ends] - sizes[lines]
        noise = max(1e-6, 1e-13 * before[-1])
        starts = np.searchsorted(before, wanted - noise)
        for k in np.flatnonzero((np.abs(before[starts] - wanted) <= noise) & (ends - starts > 1)):
            yield int(lines[k]), order[starts[k] : ends[k]]
