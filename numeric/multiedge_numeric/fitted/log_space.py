"""Arithmetic on probabilities that are held as logarithms, so that they never underflow."""

from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array

LOG_HALF = -np.log(2.0)


def log1mexp(x: Array) -> Array:
    """ln(1 - e^x), in the form that keeps its digits on each side of e^x = 1/2."""
    x = np.minimum(x, 0.0)
    return np.where(x > LOG_HALF, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_sum_exp(logs: Array) -> Array:
    """ln of the sum of exp(logs) over the first axis; -inf if there is nothing to add."""
    largest = np.nan_to_num(logs.max(axis=0), neginf=0.0)
    return largest + np.log(np.exp(logs - largest).sum(axis=0))


class LogSplit(NamedTuple):
    """How a count k splits a law: ln P(t < k), ln P(t = k) and ln P(t > k), each with an entry for each pair."""

    less: Array
    equal: Array
    more: Array

    @classmethod
    def certain(cls, less: Array, equal: Array, more: Array) -> "LogSplit":
        """From masks of the pairs on which each outcome is sure."""
        return cls(*np.where([less, equal, more], 0.0, -np.inf))

    @classmethod
    def normalised(cls, less: Array, equal: Array, more: Array) -> "LogSplit":
        """From logs of weights that need not add up to 1."""
        log_weights = np.array([less, equal, more])
        return cls(*(log_weights - log_sum_exp(log_weights)))

    def log_tails(self) -> tuple[Array, Array]:
        """ln P(t >= k) and ln P(t <= k)."""
        above = _log_tail(self.equal, beyond=self.more, left_out=self.less)
        below = _log_tail(self.equal, beyond=self.less, left_out=self.more)
        return above, below

    def put(self, chosen: Array, other: "LogSplit") -> None:
        """Overwrite the entries of the chosen pairs."""
        self.less[chosen] = other.less
        self.equal[chosen] = other.equal
        self.more[chosen] = other.more


def _log_tail(equal: Array, beyond: Array, left_out: Array) -> Array:
    """ln of the chance of a count and of those beyond it. A tail near 1 is known best from what it leaves out."""
    tail = np.where(left_out < LOG_HALF, log1mexp(left_out), np.logaddexp(equal, beyond))
    return np.minimum(tail, 0.0) + 0.0  # adding 0 turns -0.0 into 0.0
