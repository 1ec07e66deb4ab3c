"""Series whose terms fall too slowly to be added one by one: power laws, with a far cut-off or none.

Far out, the log of a term is rate * t + power * ln t + level + a rest that is analytic and small. The first counts are
added as they are. The others are cut into zones that double in length, and each zone is summed by Gauss's rule for its
counts, which is exact for polynomials of degree 2 NODES - 1. Bernstein's theorem bounds its error by the size of the
terms on an ellipse about the zone. At a rate of 0, what lies beyond the last zone is an integral in closed form.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from multiedge_numeric.kernels.zones import Floats, Summand

SLOW_RATE = -0.05  # at a lower rate the terms are few, and are added one by one
LEAST_HEAD = 64  # the zones start at this count or later,
HEAD_OVER_RADIUS = 5  # and so far out that their ellipses keep twice the forms' radius away from 0
LONGEST_HEAD = 4096
NODES = 16
ELLIPSE = 4.0  # the sum of its half axes, over half the zone's length
NEAREST = 1.5 - (ELLIPSE + 1 / ELLIPSE) / 4  # on the ellipse, Re t is at least this times the zone's first count,
FURTHEST = 3 - NEAREST  # and |t| at most this times
LOG_RULE_ERROR = math.log(4 / (ELLIPSE - 1)) - (2 * NODES - 1) * math.log(ELLIPSE)  # over length times largest term
ALLOWED_ERROR = 1e-13  # in the sum and in each second moment, relatively; a sum whose bound is larger gets no value
LEAST_SPREAD = 1e-3  # nor does one with a variance below this share of the second moment that it is taken from
CUT_OFF = 64.0  # the zones reach to where -rate * t is this, and more if the power is positive
PURE_END = 2.0**60  # or to here at a rate of 0
LAST_END = 2.0**120
END_STEP = 2  # ends are rounded up to powers of 2 to this power, so that sums share their rules
NODES_AT_ONCE = 2**18


class Quadrature(NamedTuple):
    """A weighted sum over nodes that stands for the sum over the counts from some start to just below `end`.

    A node stands for the counts from its `first` to its `last`. `zones` has the first count of each zone.
    """

    counts: Floats
    log_weights: Floats
    curves: Floats  # ln base and the statistics, less their slopes times t
    first: Floats
    last: Floats
    zones: Floats
    end: float


def gauss_rule(first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for each run of counts, by the recurrence of the discrete Chebyshev polynomials."""
    length = (last - first + 1)[:, None]
    n = np.arange(1, NODES)
    below_diagonal = n * np.sqrt(np.maximum(1 - (n / length) ** 2, 0) / (4 * n**2 - 1))
    jacobi = np.zeros((len(first), NODES, NODES))
    jacobi[:, n, n - 1] = below_diagonal
    places, vectors = np.linalg.eigh(jacobi)
    return (first + last)[:, None] / 2 + places * length / 2, length * vectors[:, 0] ** 2


class PowerTail:
    """The sums of an endless series that has `forms`. `factors` has a column for each sum, with 1 and its fields."""

    def __init__(self, summand: Summand) -> None:
        self._summand = summand
        self.slopes, self.powers, self.levels, self.sizes, radii = np.array(summand.forms, float).T
        self._start = max(LEAST_HEAD, math.ceil(HEAD_OVER_RADIUS * radii.max()))
        self._rule = lru_cache(maxsize=256)(self._new_rule)

    def suits(self, factors: Floats) -> Floats:
        """Marks the sums that converge slowly."""
        rate = self.slopes @ factors
        converges = (rate < 0) | ((rate == 0) & (self.powers @ factors < -1))
        return converges & (rate > SLOW_RATE) & (self._start - self._summand.low <= LONGEST_HEAD)

    def results(self, factors: Floats, low: float, high: float = np.inf, moments: bool = True) -> Floats:
        """ln of each sum from `low` to `high`, and its `moments`. They may be infinite, and are NaN if not accurate."""
        size = len(factors) - 1 if moments else 0
        results = np.empty((1 + size + size * (size + 1) // 2, factors.shape[1]))
        for columns, rule in self._batches(factors, low, high):
            results[:, columns] = self._results(rule, factors[:, columns], size, is_whole=rule.end > high)
        return results

    def draw(self, rng: np.random.Generator, factors: Floats, low: int, most: float) -> Floats:
        """A count for each sum that has `results`: a node, and then one of its counts. Any beyond `most` is inf."""
        first, last = np.empty((2, factors.shape[1]))
        for columns, rule in self._batches(factors, low, np.inf):
            own = factors[:, columns]
            logs = np.vstack([self._logs(rule, own), self._log_beyond(rule.end, own)])
            shares = np.exp(logs - logs.max(axis=0)).cumsum(axis=0)
            nodes = (shares < rng.random(len(columns)) * shares[-1]).sum(axis=0)
            first[columns], last[columns] = np.append(rule.first, np.inf)[nodes], np.append(rule.last, np.inf)[nodes]
        drawn = np.where(last > most, np.inf, first)
        pending = np.flatnonzero((first < last) & (last <= most))
        while len(pending):
            drawn[pending] = rng.integers(first[pending].astype(np.int64), last[pending].astype(np.int64) + 1)
            log_chances = self._log_chances(factors[:, pending], drawn[pending], first[pending], last[pending])
            pending = pending[-rng.standard_exponential(len(pending)) > log_chances]
        return drawn

    def _log_chances(self, factors: Floats, counts: Floats, first: Floats, last: Floats) -> Floats:
        """ln of the terms at these counts, over a bound on all those of their zones."""
        power = self.powers @ factors
        log_power = power * np.log(counts / np.where(power > 0, last, first))
        rest = (self._rests(counts) * factors).sum(axis=0) - self.sizes @ np.abs(factors) / first
        return self.slopes @ factors * (counts - first) + log_power + rest

    def _batches(self, factors: Floats, low: float, high: float) -> Iterator[tuple[Floats, Quadrature]]:
        """Columns that share a rule, and are few enough to fit in memory."""
        rate, growth = self.slopes @ factors, np.maximum(self.powers @ factors, 0)
        ends = np.where(rate == 0, PURE_END, low + (CUT_OFF + 4 * growth) / np.abs(rate))
        ends = np.minimum(2 ** (END_STEP * np.ceil(np.log2(ends) / END_STEP)), LAST_END)
        for end in np.unique(ends):
            rule = self._rule(int(low), min(end, high + 1))
            columns = np.flatnonzero(ends == end)
            for batch in np.array_split(columns, 1 + len(columns) * len(rule.counts) // NODES_AT_ONCE):
                yield batch, rule

    def _new_rule(self, low: int, end: float) -> Quadrature:
        start = max(low + 1, min(self._start, int(end)))
        head = np.arange(low, start)
        zones = start * 2.0 ** np.arange(math.ceil(math.log2(end / start)))
        lasts = np.minimum(2 * zones, end) - 1
        nodes, weights = map(np.ravel, gauss_rule(zones, lasts))
        # The rows themselves would lose their digits far out, where log-gamma functions cancel.
        near, far = (head, nodes) if low < self._start else (head[:0], np.append(head, nodes))
        near_curves = self._summand.rows_at(near) - np.outer(self.slopes, near)
        far_curves = np.outer(self.powers, np.log(far)) + self.levels[:, None] + self._rests(far)
        return Quadrature(
            counts=np.append(head, nodes),
            log_weights=np.append(np.zeros(len(head)), np.log(weights)),
            curves=np.hstack([near_curves, far_curves]),
            first=np.append(head, zones.repeat(NODES)),
            last=np.append(head, lasts.repeat(NODES)),
            zones=zones,
            end=end,
        )

    def _rests(self, counts: Floats) -> Floats:
        assert self._summand.rests is not None
        return np.array(np.broadcast_arrays(counts, *self._summand.rests(counts))[1:], float)

    def _logs(self, rule: Quadrature, factors: Floats) -> Floats:
        """ln of what each node adds to each sum."""
        rows = np.vstack([rule.curves, rule.counts, rule.log_weights])
        return rows.T @ np.vstack([factors, self.slopes @ factors, np.ones(factors.shape[1])])

    def _log_beyond(self, end: float, factors: Floats) -> Floats:
        """ln of the sum from `end` on at a rate of 0; else -inf, since the error bound covers it."""
        decay = -1 - self.powers @ factors
        return np.where(
            self.slopes @ factors == 0, self.levels @ factors - decay * np.log(end) - np.log(decay), -np.inf
        )

    def _results(self, rule: Quadrature, factors: Floats, size: int, is_whole: bool) -> Floats:
        """For the first `size` statistics. d is a statistic less its value at the first count."""
        values = (rule.curves + np.outer(self.slopes, rule.counts))[1 : 1 + size]
        centre = values[:, 0]
        d = np.vstack([np.ones(len(rule.counts)), values - centre[:, None]])
        logs = self._logs(rule, factors)
        top = logs.max(axis=0)
        weights = np.exp(logs - top)
        products = (d[:, None, 1:] * d[:, 1:]) @ weights[1:]  # of 1 and each d, without the first count
        pure = np.flatnonzero((self.slopes @ factors == 0) & (not is_whole))
        decay = -1 - self.powers @ factors[:, pure]
        beyond = np.exp(self._log_beyond(rule.end, factors[:, pure]) - top[pure])
        products[..., pure] += beyond * self._means_beyond(rule.end, decay, centre)

        log_sum = top + np.log1p(weights[0] - 1 + products[0, 0])
        products[0, 0] += weights[0]
        squares = np.einsum("kkj->kj", products)
        accurate = self._errors(rule, factors, top, centre, is_whole) <= ALLOWED_ERROR * squares
        means = products[0, 1:] / squares[0]
        covariances = products[1:, 1:] / squares[0] - means[:, None] * means
        accurate[1:] &= np.einsum("kkj->kj", covariances) >= LEAST_SPREAD * squares[1:] / squares[0]

        n_straight = np.add.outer(*[self.slopes[1 : 1 + size] != 0] * 2, dtype=int)
        signs = np.where(self.slopes != 0, np.sign(self.slopes), np.where(self.powers < 0, -1, 1))[1 : 1 + size]
        endless = n_straight[..., None] >= decay  # the moments of t of this order and above are infinite
        covariances[..., pure] = np.where(endless, np.outer(signs, signs)[..., None] * np.inf, covariances[..., pure])
        means[:, pure] = np.where(n_straight.diagonal()[:, None] / 2 >= decay, signs[:, None] * np.inf, means[:, pure])
        accurate[1:, pure] |= np.einsum("kkj->kj", endless)
        results = np.vstack([log_sum, centre[:, None] + means, covariances[np.triu_indices(size)]])
        return np.where(accurate.all(axis=0), results, np.nan)

    def _means_beyond(self, end: float, decay: Floats, centre: Floats) -> Floats:
        """The means of the products of 1 and each d, given that t >= `end`; without the parts that are infinite.

        There u = ln(t / end) is exponential with the rate `decay`, and each d is a combination of 1, u and e^u.
        """
        own = slice(1, 1 + len(centre))
        at_end = self.levels[own] + self.powers[own] * np.log(end) - centre
        combinations = np.vstack([[1, 0, 0], np.column_stack([at_end, self.powers[own], self.slopes[own] * end])])
        of_u, of_t = (np.add.outer(powers, powers)[..., None] for powers in ([0, 1, 0], [0, 0, 1]))
        integrals = np.where(decay > of_t, np.maximum(of_u, 1) * decay / (decay - of_t) ** (of_u + 1), 0.0)
        return np.einsum("ka,mb,abj->kmj", combinations, combinations, integrals)

    def _errors(self, rule: Quadrature, factors: Floats, top: Floats, centre: Floats, is_whole: bool) -> Floats:
        """Bounds on the errors in the sums of 1 and of each d squared, over e^top: from each zone, and from the end."""
        rate, power, rest = self.slopes @ factors, self.powers @ factors, self.sizes @ np.abs(factors)
        level = self.levels @ factors - top
        nearest, furthest = NEAREST * rule.zones[:, None], FURTHEST * rule.zones[:, None]
        log_power = np.maximum(power * np.log(nearest), power * np.log(furthest))
        of_zones = LOG_RULE_ERROR + np.log(rule.zones[:, None]) + rate * nearest + log_power + rest / nearest + level

        end = rule.end
        falling = rate + (np.maximum(power, 0) + 2) / end  # the terms fall at least so, even times d squared
        cut = np.where(falling < 0, rate * end + rest / end - np.log(-np.expm1(falling)), np.inf)
        # At a rate of 0 the integral is off by this share, at most, of a sum that is counted.
        drift = 2 * (rest + np.abs(power) + 2 + self.sizes.sum()) / end
        uncut = np.where(drift < ALLOWED_ERROR / 10, -np.inf, np.inf)
        of_end = np.where(is_whole, -np.inf, np.where(rate == 0, uncut, cut + power * np.log(end) + level))

        own = slice(1, 1 + len(centre))
        counts = np.append(furthest, end)
        fixed = np.abs(self.levels[own] - centre) + self.sizes[own] / (NEAREST * self._start)
        d = np.outer(np.abs(self.slopes[own]), counts) + np.outer(np.abs(self.powers[own]), np.log(counts) + 1)
        return np.vstack([np.ones(len(counts)), (d + fixed[:, None]) ** 2]) @ np.exp(np.vstack([of_zones, of_end]))


@lru_cache(maxsize=256)
def power_tail(summand: Summand) -> PowerTail | None:
    """The one for this summand, if it has forms."""
    return None if summand.forms is None else PowerTail(summand)
