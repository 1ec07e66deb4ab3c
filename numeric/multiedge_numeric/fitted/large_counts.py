"""Random counts too large for numpy's and scipy's own samplers, which overflow or lose their digits.

Each is cut down exactly, by order statistics, to a size that numpy draws well. Smaller ones go straight to numpy.
"""

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array

LARGEST_WHOLE = 2**53  # floats hold every whole number up to here
LARGEST_POISSON = 1e10  # numpy's test of acceptance subtracts terms of mean * ln(mean), here rounded by 3e-5
LARGEST_TRIALS = 10**9  # numpy's hypergeometric takes fewer items; its binomial rounds 1 - p
FIRST_SHARE = 7 / 8  # of a Poisson mean, to be drawn in one step


def too_large(count: float, limit: float) -> InputError:
    return InputError(
        f"A count of about {count:.3g} events is beyond {limit:.3g}, the most that can be drawn or tested exactly "
        "under this law. Count in larger units."
    )


def poisson(rng: np.random.Generator, means: Array) -> Array:
    """The arrivals of a process of rate 1 before each time. The time of the k-th arrival has a gamma law."""
    large = np.flatnonzero(means > LARGEST_POISSON)
    if not len(large):
        return rng.poisson(means)
    if means.max() > LARGEST_WHOLE:
        raise too_large(means.max(), LARGEST_WHOLE)
    arrivals = np.zeros(len(means), np.int64)
    arrivals[large] = FIRST_SHARE * means[large]
    time_left = np.array(means, float)
    time_left[large] -= rng.standard_gamma(arrivals[large])  # to overshoot would take 10,000 standard deviations
    return arrivals + poisson(rng, time_left)


def binomial(rng: np.random.Generator, trials: Array, chances: Array) -> Array:
    """How many of so many uniform numbers lie below each chance. The middle one of them has a beta law."""
    trials, chances = (np.array(own) for own in np.broadcast_arrays(trials, chances))
    below = np.zeros(trials.shape, np.int64)
    while (large := trials > LARGEST_TRIALS).any():
        n, p = trials[large], chances[large]
        rank = n // 2 + 1
        middle = rng.beta(rank, n + 1 - rank)
        is_below = middle < p
        below[large] += np.where(is_below, rank, 0)
        trials[large] = np.where(is_below, n - rank, rank - 1)
        chances[large] = np.where(is_below, (p - middle) / (1 - middle), p / middle)
    return below + rng.binomial(trials, chances)


def hypergeometric(rng: np.random.Generator, good: Array, bad: Array, taken: Array) -> Array:
    """How many good items are among those taken at random.

    A coin for each item splits them into about as many as are wanted and the rest. If the first lot is too large, the
    choice goes on within it. Otherwise all of it is taken, and the choice goes on within the rest.
    """
    good, bad, taken = (np.array(own) for own in (good, bad, taken))
    found = np.zeros(good.shape, np.int64)
    while (large := (np.maximum(good, bad) >= LARGEST_TRIALS) & (taken > 0)).any():
        own_good, own_bad, wanted = good[large], bad[large], taken[large]
        lot_good, lot_bad = binomial(rng, np.array([own_good, own_bad]), wanted / (own_good + own_bad))
        too_many = lot_good + lot_bad > wanted
        found[large] += np.where(too_many, 0, lot_good)
        taken[large] = np.where(too_many, wanted, wanted - lot_good - lot_bad)
        good[large] = np.where(too_many, lot_good, own_good - lot_good)
        bad[large] = np.where(too_many, lot_bad, own_bad - lot_bad)
    left = taken > 0
    found[left] += rng.hypergeometric(good[left], bad[left], taken[left])
    return found


def tables(rng: np.random.Generator, row_sums: Array, column_sums: Array, size: int) -> Array:
    """`size` tables of labelled events with these margins. Each round halves every band of rows."""
    rows = _halvings(row_sums)
    bands = np.tile(_halvings(column_sums)[-1], (size, 1, 1))  # by draw, band and column
    for of_bands in rows[1:]:
        upper = _taken_from(rng, bands, np.tile(of_bands[::2], (size, 1)))
        bands = np.stack([upper, bands - upper], axis=2).reshape(size, len(of_bands), -1)
    return bands[:, : len(row_sums), : len(column_sums)]


def _taken_from(rng: np.random.Generator, counts: Array, total: Array) -> Array:
    """How many come from each count along the last axis, if `total` of their events are taken at random."""
    taken = total[..., None]
    for sums in _halvings(counts)[1:]:
        left = hypergeometric(rng, sums[..., ::2], sums[..., 1::2], taken)
        taken = np.stack([left, taken - left], axis=-1).reshape(sums.shape)
    return taken


def _halvings(counts: Array) -> list[Array]:
    """Along the last axis, padded with zeros to a power of 2: the whole sum, those of its halves, and so on down."""
    length = counts.shape[-1]
    padding = np.zeros((*counts.shape[:-1], 2 ** (length - 1).bit_length() - length), np.int64)
    levels = [np.concatenate([counts, padding], axis=-1)]
    while levels[-1].shape[-1] > 1:
        levels.append(levels[-1][..., ::2] + levels[-1][..., 1::2])
    return levels[::-1]
