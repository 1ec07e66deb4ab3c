"""Arrays of floats with a bound on their error.

A float sum of n products, in any order, is within n u / (1 - n u) times the sum of their sizes of the true one, where u
is half the spacing of floats at 1 (Higham, Accuracy and Stability of Numerical Algorithms, section 3.1). `rounding`
allows twice that and some more operations, which also covers the rounding of the bounds themselves.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from multiedge_numeric.certified.intervals import Interval, Unbounded
from multiedge_numeric.data import Array

SPACING = float(np.finfo(float).eps)  # 2 u
SPARE_OPERATIONS = 16
UNDERFLOW = 1e-290  # more than all that a sum can lose below the smallest float


class Ball(NamedTuple):
    """The true values lie within `radius` of `middle`."""

    middle: Array
    radius: Array

    @classmethod
    def of(cls, intervals: Iterable[Interval]) -> "Ball":
        # Converting an end moves it by less than one float, whichever way it is rounded.
        low, high = np.array([(float(interval.a), float(interval.b)) for interval in intervals]).reshape(-1, 2).T
        if not np.isfinite([low, high]).all():
            raise Unbounded
        size = np.maximum(np.abs(low), np.abs(high))
        return cls((low + high) / 2, (high - low) / 2 + rounding(size, 1))

    @property
    def size(self) -> Array:
        """A bound on the absolute values."""
        reach = np.abs(self.middle) + self.radius
        return reach + rounding(reach, 1)

    def times(self, other: "Ball") -> "Ball":
        """The product, entry by entry."""
        radius = self.radius * other.size + np.abs(self.middle) * other.radius
        return Ball(self.middle * other.middle, radius + rounding(self.size * other.size, 1))

    def summed(self, bins: Array, n_bins: int) -> "Ball":
        """The sum of the entries in each bin."""
        middle, radius, size = (np.bincount(bins, values, n_bins) for values in (*self, self.size))
        return Ball(middle, radius + rounding(size, np.bincount(bins, minlength=n_bins)))

    def plus(self, other: "Ball") -> "Ball":
        return Ball(self.middle + other.middle, self.radius + other.radius + rounding(self.size + other.size, 1))

    def mapped(self, matrix: Array) -> "Ball":
        """`matrix` @ self, for a matrix whose floats are taken as exact."""
        sizes = np.abs(matrix)
        return Ball(matrix @ self.middle, sizes @ self.radius + rounding(sizes @ self.size, matrix.shape[1]))


def exactly(values: Array) -> Ball:
    return Ball(values, np.zeros(values.shape))


def rounding(size: Array, operations: Array | int) -> Array:
    """A bound on the rounding in so many operations on terms whose sizes add up to `size`."""
    return (operations + SPARE_OPERATIONS) * SPACING * size + UNDERFLOW
