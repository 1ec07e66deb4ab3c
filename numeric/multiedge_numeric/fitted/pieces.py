"""Sums and draws on the runs of counts that make up a pair's law.

A run that `derive` recognises is a standard distribution cut short. Any other is walked term by term.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.pieces import Piece, pieces_of
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.classical_laws import BY_SIGN, ClassicalLaw
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.series import FARTHEST, MAX_TERMS, REMAINDER, SeriesSum

SHORT = 16  # counts that are quicker to walk than to look up
LARGEST_MEAN = 1e15


def log_sum_exp(logs: Array) -> Array:
    """Over the first axis; -inf if there is nothing to add."""
    top = np.nan_to_num(logs.max(axis=0), neginf=0.0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


class Walk(SeriesSum):
    """A series between bounds that differ from pair to pair. `fields` has a column for each pair."""

    def terms_between(self, fields: Array, low: Any, high: Any) -> Iterator[tuple[Array, Array, Array]]:
        """Every term that matters, in blocks: which pairs, their counts, and the logs of the terms."""
        low, high, peak = np.broadcast_arrays(low, np.minimum(high, FARTHEST), self.peak(fields))
        some = np.flatnonzero(low <= high)
        low, high = low.astype(np.int64), high.astype(np.int64)
        start, top = np.clip(peak, low, high), np.zeros(len(peak))
        top[some] = self.log_term(start[some], fields[:, some])
        yield some, start[None, some], top[None, some]
        for step, end in ((1, high), (-1, low)):
            active, done, width = some[start[some] != end[some]], 0, 4
            while len(active):
                if done > 4 * MAX_TERMS:
                    raise ConvergenceError("A pair's law is too wide to add up term by term. Use a law in closed form.")
                own, last = fields[:, active], end[active]
                counts = start[active] + step * (done + np.arange(1, width + 1))[:, None]
                logs = self.log_term(np.clip(counts, low[active], high[active]), own[:, None])
                logs[step * counts > step * last] = -np.inf
                yield active, counts, logs
                left = self._log_left(logs, own, counts[-1], last) - top[active]
                active, done = active[(step * counts[-1] < step * last) & (left > np.log(REMAINDER))], done + width
                width = int(np.clip(done, 4, max(4, 500_000 // (len(active) + 1))))

    def _log_left(self, logs: Array, fields: Array, here: Array, end: Array) -> Array:
        """A bound on the terms not yet seen, as in `SeriesSum`."""
        step = logs[-1] - logs[-2]
        ratio = np.exp(np.fmax(step, fields[0] - self.limit))
        bound = np.where(ratio < 1, logs[-1] - np.log1p(-ratio), np.inf)
        ends = np.flatnonzero(end < FARTHEST)
        at_end = np.maximum(logs[-1, ends], self.log_term(end[ends], fields[:, ends]))
        bound[ends] = np.where(step[ends] > 0, np.inf, at_end + np.log(np.abs(end - here)[ends]))
        return bound

    def between(self, fields: Array, low: Any, high: Any) -> Array:
        total = np.full(fields.shape[1], -np.inf)
        for active, _, logs in self.terms_between(fields, low, high):
            total[active] = np.logaddexp(total[active], log_sum_exp(logs))
        return total

    def draw(self, rng: np.random.Generator, fields: Array, low: int, high: float) -> Array:
        """The count whose term, plus Gumbel noise, is largest has just the chance of its term."""
        best, drawn = np.full(fields.shape[1], -np.inf), np.full(fields.shape[1], low)
        for active, counts, logs in self.terms_between(fields, low, high):
            noisy = logs - np.log(rng.standard_exponential(logs.shape))
            place = noisy.argmax(axis=0), np.arange(len(active))
            better = noisy[place] > best[active]
            best[active[better]], drawn[active[better]] = noisy[place][better], counts[place][better]
        return drawn


class Run:
    """One piece of a law. Its methods take the piece's own `arguments`, with a column for each pair."""

    def __init__(self, pair: PairLaw, piece: Piece) -> None:
        self.low = piece.series.low
        self.high = np.inf if piece.series.high is None else piece.series.high
        self._values = generate.lambdified(pair.fields, (piece.log_sum, piece.log_first, *piece.arguments))
        if self.high > self.low:
            series = generate.series_sum(piece.series)
            self.walk = Walk(series.terms, series.low, series.high, series.limit)
        parent = piece.parent if self.high - self.low > SHORT else None
        self._parent = (BY_SIGN[parent.sign], float(parent.shift), float(parent.size)) if parent else None

    def values(self, fields: list[Array]) -> tuple[Array, Array, Array]:
        """ln of the run's weight, ln of its lowest count's weight, and its arguments."""
        log_sum, log_first, *arguments = np.broadcast_arrays(*self._values(*fields), fields[0])[:-1]
        return log_sum, log_first, np.array(arguments, float)

    def _standard(self, arguments: Array) -> tuple[ClassicalLaw | None, Array]:
        """The parent distribution, and a mask of the pairs that have one."""
        if self._parent is None:
            return None, np.zeros(arguments.shape[1], bool)
        family, shift, size = self._parent
        parent = family(arguments[0] + shift, size)
        exists = parent.mean < LARGEST_MEAN
        return parent[exists], exists

    def split(self, arguments: Array, k: Array) -> Array:
        """ln P(t < k), ln P(t = k) and ln P(t > k), given that t is in the run."""
        logs = np.where([k > self.high, k == self.low, k < self.low], 0.0, -np.inf)
        inside = np.flatnonzero((k >= self.low) & (k <= self.high))
        if self.low == self.high or not len(inside):
            return logs
        parent, exists = self._standard(arguments[:, inside])
        standard, other = inside[exists], inside[~exists]
        if parent is not None:
            logs[:, standard] = split_parent(parent, k[standard], self.low, self.high)
        if len(other):
            own = k[other]
            bounds = (self.low, own - 1), (own, own), (own + 1, self.high)
            parts = np.array([self.walk.between(arguments[:, other], *ends) for ends in bounds])
            logs[:, other] = parts - log_sum_exp(parts)
        return logs

    def draw_above_lowest(self, rng: np.random.Generator, arguments: Array) -> Array:
        counts = np.full(arguments.shape[1], self.low + 1)
        if self.high > self.low + 1:
            parent, exists = self._standard(arguments)
            if parent is not None:
                counts[exists] = _draw_between(rng, parent, self.low + 1, self.high)
            if not exists.all():
                counts[~exists] = self.walk.draw(rng, arguments[:, ~exists], self.low + 1, self.high)
        return counts


def split_parent(parent: ClassicalLaw, k: Array, low: float, high: float) -> Array:
    """As `Run.split`, for a standard distribution cut to a run that holds every k."""
    parts = np.array([parent.between(low, k - 1), parent.at(k.astype(float)), parent.between(k + 1, high)])
    return parts - log_sum_exp(parts)


def _draw_between(rng: np.random.Generator, parent: ClassicalLaw, low: int, high: float) -> Array:
    """Plain draws where they soon fall in the run, and for the rest the inverse of the tail."""
    counts, left = np.zeros(len(parent.log_x), np.int64), np.arange(len(parent.log_x))
    while len(left):
        counts[left] = drawn = parent[left].draw(rng)
        tried, left = len(left), left[(drawn < low) | (drawn > high)]
        if len(left) > 0.9 * tried:
            counts[left] = _invert(rng, parent[left], low, high)
            break
    return counts


def _invert(rng: np.random.Generator, parent: ClassicalLaw, low: int, high: float) -> Array:
    """The largest k whose upper tail exceeds a uniform share of the run: by doubling, then by bisection."""
    level = parent.between(low, high) - rng.standard_exponential(len(parent.log_x))
    left, right = np.full(len(level), float(low)), np.full(len(level), float(high))
    while len(open_ := np.flatnonzero(left < right)):
        trial = np.minimum(2 * left[open_] - low + 1, np.ceil((left[open_] + right[open_]) / 2))
        reached = parent[open_].between(trial, high) > level[open_]
        left[open_], right[open_] = np.where(reached, trial, left[open_]), np.where(reached, right[open_], trial - 1)
    return left.astype(np.int64)


@lru_cache(maxsize=1024)
def runs_of(pair: PairLaw, state: int, occupied: bool = False) -> tuple[Run, ...]:
    with generate.deriving():
        return tuple(Run(pair, piece) for piece in pieces_of(pair, state, occupied))
