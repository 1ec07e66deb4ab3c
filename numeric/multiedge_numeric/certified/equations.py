"""Enclosures of the saddle-point equations at a point, and of their Jacobian on a box."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.certified.balls import Ball
from multiedge_numeric.certified.closed_moments import (
    log_base_of,
    log_z_and_means,
    room_means_and_covariances,
    statistics_at,
)
from multiedge_numeric.certified.intervals import Interval, IntervalFunction, Unbounded, enclose, iv
from multiedge_numeric.certified.pair_data import PairData, objects, typed
from multiedge_numeric.data import Array
from multiedge_numeric.problem.targets import Targets, exact_targets


class AtPoint(NamedTuple):
    log_z: Interval
    gaps: Array  # expected less target, for every constraint


class OnBox(NamedTuple):
    means: list[Array]  # of each statistic on each pair
    jacobian: Ball


class IntervalEquations:
    """Vectors of multipliers and constraints are arrays of intervals, in the layout's order.

    A target that was measured is summed again from the observed counts. A given one is the decimal that was typed.
    """

    def __init__(self, data: PairData, targets: Targets) -> None:
        self.data = data
        self._pair = data.layout.pair
        self.observed = self._observed_sums() if data.layout.data.observed else None
        on_network = np.full(data.layout.size, iv.zero, object) if self.observed is None else self.observed
        self.targets = exact_targets(data.layout, targets, on_network, lambda value: enclose(typed(value)))

    def at_point(self, multipliers: Array) -> AtPoint:
        log_z, *means = self._on_pairs(log_z_and_means, multipliers)
        return AtPoint(iv.fsum(log_z), self.gather(means) - self.targets)

    def on_box(self, multipliers: Array) -> OnBox:
        room, *moments = self._on_pairs(room_means_and_covariances, multipliers)
        if not all(interval.a > 0 for interval in room):
            raise Unbounded
        n_fields = len(self._pair.fields)
        covariances = dict(zip(self._pair.field_pairs, map(Ball.of, moments[n_fields:]), strict=True))
        return OnBox(moments[:n_fields], self.data.covariance_matrix(covariances))

    def gather(self, values: list[Array]) -> Array:
        """For each constraint, the sum over pairs of its coefficient times the values of its statistic."""
        sums = np.full(self.data.layout.size, iv.zero, object)
        for statistic, places, coefficient in self.data.links:
            terms = values[statistic] if coefficient.is_one else values[statistic] * coefficient.intervals
            np.add.at(sums, places, terms)
        return sums

    def log_fixed_weight(self) -> Interval:
        """The part of ln P(observed network) that no multiplier touches: the base and the prior."""
        counts, repeats = np.unique(self.data.observed, return_counts=True)
        total = iv.fsum(log_base_of(self._pair, int(n)) * int(times) for n, times in zip(counts, repeats, strict=True))
        if self.data.log_prior is not None:
            total += iv.fsum(self.data.log_prior.intervals * self.data.observed.astype(object))
        return total

    def _observed_sums(self) -> Array:
        counts, codes = self.data.distinct_counts()
        by_count = [[enclose(value) for value in statistics_at(self._pair, count)] for count in counts]
        return self.gather([objects(list(column))[codes] for column in zip(*by_count, strict=True)])

    def _on_pairs(self, function_of: Callable[[PairLaw, int], IntervalFunction], multipliers: Array) -> list[Array]:
        """Each result of a function of the fields, on each pair."""
        functions = {state: function_of(self._pair, int(state)) for state in np.unique(self.data.states)}
        rows = zip(self.data.states, *self._fields(multipliers), strict=True)
        results = [functions[state](*fields) for state, *fields in rows]
        return [objects(list(column)) for column in zip(*results, strict=True)]

    def _fields(self, multipliers: Array) -> list[Array]:
        terms: list[list[Array]] = [[] for _ in self._pair.fields]
        if self.data.log_prior is not None:
            terms[0].append(self.data.log_prior.intervals)
        for statistic, places, coefficient in self.data.links:
            own = multipliers[places]
            terms[statistic].append(own if coefficient.is_one else own * coefficient.intervals)
        return [sum(rest, first) for first, *rest in terms]


def as_intervals(numbers: list[Fraction]) -> Array:
    return objects([enclose(number) for number in numbers])
