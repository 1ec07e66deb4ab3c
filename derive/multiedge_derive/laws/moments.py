"""What a pair's partition function yields, under names. The values may be expressions, arrays or mpmath numbers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Generic, TypeVar

Value = TypeVar("Value")


@cache
def field_pairs(n_fields: int) -> tuple[tuple[int, int], ...]:
    """The upper triangle of the covariance matrix, row by row."""
    return tuple(combinations_with_replacement(range(n_fields), 2))


@dataclass(frozen=True, eq=False)
class Moments(Generic[Value]):
    """ln z, the mean of each statistic, and their covariances in the order of `field_pairs`.

    Iterating gives them all in that order, which is how generated code returns them.
    """

    log_z: Value
    means: tuple[Value, ...]
    covariances: tuple[Value, ...]

    @classmethod
    def of(cls, values: Iterable[Value], n_fields: int) -> "Moments[Value]":
        """From a flat sequence. It may end after the means."""
        log_z, *rest = values
        return cls(log_z, tuple(rest[:n_fields]), tuple(rest[n_fields:]))

    def __iter__(self) -> Iterator[Value]:
        return iter((self.log_z, *self.means, *self.covariances))

    @property
    def mean(self) -> Value:
        """Of the count, which is always the first statistic."""
        return self.means[0]

    @property
    def variance(self) -> Value:
        """Of the count."""
        return self.covariances[0]

    def covariance(self, first: int, second: int) -> Value:
        """Of two statistics, in either order."""
        pair = (min(first, second), max(first, second))
        return self.covariances[field_pairs(len(self.means)).index(pair)]


@cache
def places(n_fields: int) -> Moments[int]:
    """Where each moment stands in the flat order."""
    return Moments.of(range(n_moments(n_fields)), n_fields)


def n_moments(n_fields: int) -> int:
    """The length of the flat order."""
    return 1 + n_fields + len(field_pairs(n_fields))
