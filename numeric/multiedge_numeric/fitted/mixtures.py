"""How a count splits a mixture: of a law's runs, or of laws that each follow from the value of another count."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.log_space import LOG_HALF, LogSplit, log1mexp, log_sum_exp
from multiedge_numeric.fitted.pieces import Run, runs_of
from multiedge_numeric.kernels import generate

NEGLIGIBLE = 36.0  # in logs: what is left out of a sum is less than its rounding
FIRST_WIDTH = 8  # terms in the first step to each side; each later step is half as wide again
TERMS_AT_ONCE = 2**17
FARTHEST_STEP = 2**21

# For some units, each with a value of the outer count: the log weights of less, equal and more, in three rows.
Terms = Callable[[Array, Array], Array]


def split_over_runs(runs: tuple[Run, ...], fields: list[Array], counts: Array) -> LogSplit:
    """The mixture of the runs' splits, each weighted by the chance of its run."""
    values = [run.values(fields) for run in runs]
    log_weights = np.array([own.log_sum for own in values])
    log_chances = log_weights - log_sum_exp(log_weights)
    splits = np.array([run.split(own.arguments, counts) for run, own in zip(runs, values, strict=True)])
    return LogSplit(*log_sum_exp(log_chances[:, None] + splits))


class OneCount(NamedTuple):
    """A one-count law on some units. `fields` has a row for each statistic."""

    law: PairLaw
    states: Array
    fields: Array

    @classmethod
    def whole(cls, law: PairLaw, fields: Array) -> "OneCount":
        return cls(law, np.full(fields.shape[1], law.free), fields)

    def at(self, places: Array) -> "OneCount":
        return OneCount(self.law, self.states[places], self.fields[:, places])

    def tilted(self, by: Array) -> "OneCount":
        """With this added to the field of t."""
        return self._replace(fields=np.vstack([self.fields[0] + by, self.fields[1:]]))

    def log_weight(self, counts: Array) -> Array:
        function = generate.lambdified((*self.law.fields, t), (self.law.log_weight,))
        return np.where(allows(self.law, self.states, counts), function(*self.fields, counts.astype(float))[0], -np.inf)

    def log_z(self) -> Array:
        logs = np.empty(len(self.states))
        for state in np.unique(self.states).tolist():
            chosen = self.states == state
            logs[chosen] = generate.kernel(self.law, state)(*self.fields[:, chosen], 1.0).log_z
        return logs

    def split(self, counts: Array) -> LogSplit:
        split = LogSplit(*np.empty((3, len(counts))))
        for state in np.unique(self.states).tolist():
            chosen = self.states == state
            split.put(chosen, split_over_runs(runs_of(self.law, state), list(self.fields[:, chosen]), counts[chosen]))
        return split


def split_by_terms(
    terms: Terms,
    envelope: OneCount,
    log_scale: Array | float,
    start: Array,
    log_total: Array | None = None,
    sharpen: Callable[[int, Array, Array], Array | float] = lambda *_: 0.0,
) -> LogSplit:
    """Add the terms outwards from `start`, until the rest is proved negligible beside each of the three parts.

    No term may exceed the envelope's weight at its count, times the scale. Terms above `start` must add to `more`,
    and those below it to `less`: a part that is still empty keeps its side open. If they add to no other part,
    `log_total` spares the walk to a far mean: the side that holds most is what the other leaves.
    `sharpen` takes a side, some units and a count for each, and gives ln of a factor on the scale beyond that count.
    """
    log_bound = envelope.log_z() + log_scale
    everyone = np.arange(len(start))
    sums = terms(everyone, start)
    pending = {-1: everyone[start > 0], 1: everyone}
    done, width = 0, FIRST_WIDTH
    while any(map(len, pending.values())):
        if width > FARTHEST_STEP:
            raise ConvergenceError(
                "A pair's own law is too wide to add up term by term beside the counts that it is tied to. "
                "Test with --spread fitted."
            )
        for side, units in pending.items():
            _add_terms(sums, terms, units, start[units] + side * (done + 1), side * np.arange(width))
        done, width = done + width, width * 3 // 2
        for side, units in pending.items():
            reached = start[units] + side * done
            rest = envelope.at(units).split(reached)[1 + side] + log_bound[units] + sharpen(side, units, reached)
            own = sums[:, units]
            least = np.minimum(np.where(own > -np.inf, own, np.inf).min(axis=0), own[1 + side])
            pending[side] = units[rest > least - NEGLIGIBLE]
        if log_total is not None:
            _close_larger_side(sums, pending, log_total)
    if np.isnan(sums).any() or np.isnan(log_bound).any():
        raise ConvergenceError("A term of a pair's own law overflows in floats. Test with --spread fitted.")
    return LogSplit.normalised(*sums)


def _close_larger_side(sums: Array, pending: dict[int, Array], log_total: Array) -> None:
    for side, units in pending.items():
        log_share = np.logaddexp(sums[1, units], sums[1 - side, units]) - log_total[units]
        is_larger = (log_share < LOG_HALF) & ~np.isin(units, pending[-side])
        sums[1 + side, units[is_larger]] = (log_total[units] + log1mexp(log_share))[is_larger]
        pending[side] = units[~is_larger]


def _add_terms(sums: Array, terms: Terms, units: Array, first: Array, steps: Array) -> None:
    at_once = max(TERMS_AT_ONCE // len(steps), 1)
    for begin in range(0, len(units), at_once):
        own = units[begin : begin + at_once]
        counts = steps[:, None] + first[begin : begin + at_once]
        possible = counts >= 0
        logs = np.full((*counts.shape, 3), -np.inf)
        logs[possible] = terms(np.broadcast_to(own, counts.shape)[possible], counts[possible]).T
        sums[:, own] = np.logaddexp(sums[:, own], log_sum_exp(logs).T)
