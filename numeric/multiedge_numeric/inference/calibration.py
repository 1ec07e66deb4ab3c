"""Whether tail probabilities are as frequent as they claim to be.

A count t is given a random tail probability between P(T > t) and P(T >= t), which is uniform if the law is right. The
number of these under a level is averaged over the randomisation exactly, so no seed is needed.
"""

from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.inference.pair_groups import size_classes
from multiedge_numeric.inference.significance import MOST_OUTLIERS, outliers

LEVELS = np.array([float(f"{step}e-{decade}") for decade in range(1, 13) for step in (5, 2, 1)])
FEWEST_EXPECTED = 2  # pairs; a level that fewer should reach is not listed
FEWEST_JUDGED = 10  # likewise within one class of means, for a level to be judged
HIGHEST_JUDGED = 0.1  # no one takes a larger p-value for a discovery
WORST_RATIO = 1.5  # of pairs found to pairs expected, or the reverse: a smaller fault does not matter
WORST_Z = 4.0  # nor does one that chance explains, among some dozens of levels


class Tails(NamedTuple):
    """Groups of `copies` pairs, with ln P of a count at least as far out as theirs, in one tail and in the other."""

    mean: Array
    log_p: Array
    log_p_other: Array
    copies: Array


class Levels(NamedTuple):
    """A row for each class of means and each level."""

    size: Array  # the class of means
    level: Array
    expected: Array  # pairs with a tail probability of at most the level
    found: Array
    outliers: Array  # how many of those found are few and far enough out to be true outliers

    def verdicts(self) -> Array:
        """A fault counts if it is both large enough to matter and too large for chance."""
        judged = (self.expected >= FEWEST_JUDGED) & (self.level <= HIGHEST_JUDGED)
        chance = WORST_Z * np.sqrt(self.expected)
        too_many = self.found - self.outliers > np.maximum(WORST_RATIO * self.expected, self.expected + chance)
        too_few = self.found < np.minimum(self.expected / WORST_RATIO, self.expected - chance)
        return np.select([~judged, too_many, too_few], ["not judged", "too many", "too few"], "fine")


def levels(tails: Tails, n_edges: int) -> Levels:
    """Count the tail probabilities under each level, apart for small and large means."""
    far = tails.copies * outliers(tails.log_p, tails.copies)
    excused = min(1.0, MOST_OUTLIERS * n_edges / max(far.sum(), 1))
    sizes = size_classes(tails.mean)
    rows = []
    for size in np.unique(sizes):
        own = sizes == size
        low, high = -np.expm1(tails.log_p_other[own]), np.exp(tails.log_p[own])
        copies = tails.copies[own]
        for level in LEVELS[LEVELS * tails.copies.sum() >= FEWEST_EXPECTED]:
            under = _chance_under(level, low, high)
            rows.append((size, level, level * copies.sum(), under @ copies, excused * (under @ far[own])))
    size, *others = np.array(rows).T if rows else np.zeros((5, 0))
    return Levels(size.astype(int), *others)


def _chance_under(level: float, low: Array, high: Array) -> Array:
    """That a number drawn evenly from `low` to `high` is at most the level."""
    astride = (low < level) & (level < high)
    return np.where(astride, (level - low) / np.where(astride, high - low, 1.0), high <= level)
