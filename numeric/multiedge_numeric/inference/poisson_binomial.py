"""Exact tails of the number of successes among independent trials with unequal chances, however far out.

Multiplying every trial's odds by e^tilt multiplies P(v) by e^(tilt v), over a known constant. A tilt that brings the
mean to v makes P(v) large, so an inverse Fourier transform of the characteristic function gives it to full precision,
and its neighbours with it. Counts that one tilt leaves too unlikely get another.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.log_space import LogSplit, log1mexp

NEGLIGIBLE = 37  # e^-37 is below the rounding of 1
LIKELY_ENOUGH = 1e-5  # the transform's noise is about 1e-15, so such a tilted chance has ten good digits
SMALL_CHANCE = 0.05  # smaller ones enter through the series of ln(1 + x), where x is at most twice the chance
SERIES_TERMS = 14
NEAR = 0.2  # how close to its aim a tilted mean must come, besides half a standard deviation
FROM_THE_END = 0.25  # the mean cannot reach the least or the greatest count, so it aims this far inside
MOST_TILT_STEPS = 200


class Trials(NamedTuple):
    """A row for each distribution. An entry stands for `copies` trials with one chance."""

    log_p: Array
    log_q: Array  # ln(1 - p)
    copies: Array

    @classmethod
    def of(cls, log_p: Array, copies: Array) -> "Trials":
        with np.errstate(divide="ignore"):
            return cls(log_p, log1mexp(log_p), np.broadcast_to(copies, log_p.shape))

    def rows(self, chosen: Array) -> "Trials":
        return Trials(*(values[chosen] for values in self))

    def total(self, values: Array) -> Array:
        """For each row, the sum over its trials."""
        return np.einsum("ij,ij->i", self.copies, values)


def log_tails(trials: Trials, rows: Array, counts: Array) -> tuple[Array, Array]:
    """ln P(V >= count) and ln P(V <= count), each in the distribution of its row. They are sorted by row and count."""
    with np.errstate(all="ignore"):
        least, most = trials.total(trials.log_q == -np.inf), trials.total(trials.log_p > -np.inf)
        sure = (counts == least[rows]) & (counts == most[rows])
        split = LogSplit.certain(less=counts > most[rows], equal=sure, more=counts < least[rows])
        pending = np.flatnonzero((counts >= least[rows]) & (counts <= most[rows]) & ~sure)
        while len(pending):
            own, first, place, sizes = np.unique(rows[pending], True, True, True)
            middle = first + sizes // 2
            aims = np.clip(counts[pending[middle]], least[own] + FROM_THE_END, most[own] - FROM_THE_END)
            found, precise = _splits_near(trials.rows(own), aims, place, counts[pending])
            if not precise[middle].all():
                raise ConvergenceError("A tail of shared partners cannot be computed to full precision.")
            split.put(pending, found)
            pending = pending[~precise]
        return split.log_tails()


def _splits_near(trials: Trials, aims: Array, rows: Array, counts: Array) -> tuple[LogSplit, Array]:
    """The splits at these counts, by one tilt for each row, and a mask of those that it gives precisely."""
    tilts = _tilts(trials, aims)
    chances = special.expit(trials.log_p - trials.log_q + tilts[:, None])
    means, variances = trials.total(chances), trials.total(chances * (1 - chances))
    # By Bernstein's inequality, nothing that counts lies further from the mean.
    reach = NEGLIGIBLE / 3 + np.sqrt((NEGLIGIBLE / 3) ** 2 + 2 * NEGLIGIBLE * variances)
    widths = 2 ** np.ceil(np.log2(2 * reach + 2)).astype(int)
    lowest = np.rint(means).astype(int) - widths // 2

    equal, beyond = np.zeros((2, len(counts)))
    places = counts - lowest[rows]
    for width in np.unique(widths):
        own = widths == width
        table = _probabilities(chances[own], trials.copies[own], lowest[own], width, variances[own].min())
        inside = own[rows] & (places >= 0) & (places < width)
        cells = (np.cumsum(own) - 1)[rows[inside]], places[inside]
        equal[inside] = table[cells]
        beyond[inside] = _sums_beyond(table, tilts[own])[cells]

    log_constants = trials.total(np.logaddexp(trials.log_q, trials.log_p + tilts[:, None]))
    log_factors = log_constants[rows] - tilts[rows] * counts
    log_equal = log_factors + np.log(np.maximum(equal, 0))
    log_beyond = log_factors + np.log(np.maximum(beyond, 0))
    log_rest = log1mexp(np.logaddexp(log_equal, log_beyond))
    upwards = tilts[rows] >= 0
    less, more = np.where(upwards, [log_rest, log_beyond], [log_beyond, log_rest])
    return LogSplit(less, log_equal, more), equal >= LIKELY_ENOUGH


def _tilts(trials: Trials, aims: Array) -> Array:
    """Newton's method on the log of the mean, kept within a bracket."""
    log_odds = trials.log_p - trials.log_q
    # Beyond these, every trial that is neither sure nor impossible is as good as one of the two.
    farthest = np.abs(np.where(np.isfinite(log_odds), log_odds, 0)).max(axis=1) + NEGLIGIBLE
    low, high, tilts = -farthest, farthest, np.zeros(len(aims))
    active, copies = np.arange(len(aims)), trials.copies
    for _ in range(MOST_TILT_STEPS):
        now = tilts[active]
        chances = special.expit(log_odds + now[:, None])
        means = np.einsum("ij,ij->i", copies, chances)
        variances = np.einsum("ij,ij,ij->i", copies, chances, 1 - chances)
        far = np.abs(means - aims) > NEAR + np.sqrt(variances) / 2
        low, high = np.where(means < aims, [now, high], [low, now])
        newton = now + np.log(aims / means) * means / variances
        tilts[active[far]] = np.where((low < newton) & (newton < high), newton, (low + high) / 2)[far]
        if not far.any():
            break
        active, aims, low, high, log_odds, copies = (each[far] for each in (active, aims, low, high, log_odds, copies))
    return tilts


def _probabilities(chances: Array, copies: Array, lowest: Array, width: int, least_variance: float) -> Array:
    """For each row, P(V = v) on the `width` counts from its lowest."""
    angles = 2 * np.pi * np.arange(width // 2 + 1) / width
    angles = angles[least_variance * (1 - np.cos(angles)) <= NEGLIGIBLE]  # that bounds -ln |characteristic function|
    steps = np.expm1(-1j * angles)
    small = chances < SMALL_CHANCE
    logs = _small_part(np.where(small, chances, 0), copies, steps) + _large_part(chances, copies, ~small, steps)
    return fft.irfft(np.exp(logs + 1j * np.outer(lowest % width, angles)), width)


def _small_part(chances: Array, copies: Array, steps: Array) -> Array:
    """The sum of ln(1 + chance step) over each row's trials, from the sums of the chances' powers."""
    orders = np.arange(1, SERIES_TERMS + 1)
    powers, sums = copies * chances, np.empty((len(chances), SERIES_TERMS))
    for order in orders:
        sums[:, order - 1] = powers.sum(axis=1)
        powers *= chances
    return sums @ (-((-steps) ** orders[:, None]) / orders[:, None])


def _large_part(chances: Array, copies: Array, chosen: Array, steps: Array) -> Array:
    """The same for the chosen entries, term by term."""
    rows, _ = np.nonzero(chosen)
    chances, copies = chances[chosen], copies[chosen]
    logs = np.empty((len(chosen), len(steps)), complex)
    for number, step in enumerate(steps):
        squared_size = np.maximum(2 * chances * (1 - chances) * step.real, -1)  # less 1
        angle = np.arctan2(chances * step.imag, 1 + chances * step.real)
        logs[:, number].real = np.bincount(rows, special.xlog1py(copies / 2, squared_size), len(chosen))
        logs[:, number].imag = np.bincount(rows, copies * angle, len(chosen))
    return logs


def _sums_beyond(table: Array, tilts: Array) -> Array:
    """For each count, the chances of those further in the tilt's direction, with the extra tilt taken off."""
    downwards = (tilts < 0)[:, None]
    outwards = np.where(downwards, table[:, ::-1], table)
    discounts, sums = np.exp(-np.abs(tilts)), np.zeros(table.shape)
    for place in reversed(range(table.shape[1] - 1)):
        sums[:, place] = discounts * (outwards[:, place + 1] + sums[:, place + 1])
    return np.where(downwards, sums[:, ::-1], sums)
