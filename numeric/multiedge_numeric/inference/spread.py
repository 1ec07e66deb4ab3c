"""How counts vary about the means of a fit, estimated from the counts themselves.

A count with the mean m is given a negative binomial law with the variance m + phi m^power. In the *hurdle* form, for
models that have their own say on which pairs are occupied, that holds for an edge's events beyond the first.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.classical_laws import NegativeBinomial
from multiedge_numeric.fitted.ensemble import PairLaws
from multiedge_numeric.fitted.log_space import log1mexp
from multiedge_numeric.inference.node_means import OneEnd
from multiedge_numeric.inference.pair_groups import PairGroups
from multiedge_numeric.inference.significance import MOST_OUTLIERS, outliers

POWERS = (0.0, 3.0)  # 1 is events that come in batches, and 2 a random factor on each mean
LOG_EXCESS = (-20.0, 30.0)  # the range of ln(variance / mean - 1): at its low end the law is Poisson's
LEAST_MEAN = 1e-100  # a smaller one is taken as this, so that the shape does not underflow
LEAST_BEYOND_FIRST = 1e-9  # a smaller mean beyond an edge's first event is rounding: the pair can hold only one
ERROR_ALLOWANCE = 2  # an error in a mean divides the count, so it moves the far tail more than its variance says
SUSPECTS = 0.01  # the share of the edges that is left out of the first estimate
MOST_ROUNDS = 30
NO_GAIN = 3.0  # in log-likelihood over Poisson's: chance alone gives less 19 times in 20
SEARCH = {"xatol": 1e-3, "fatol": 1e-3, "maxfev": 2000}


class _NegativeBinomials(NegativeBinomial):
    """With a size for each pair."""

    def __getitem__(self, chosen: Array) -> Self:
        return replace(self, log_x=self.log_x[chosen], size=np.asarray(self.size)[chosen])  # type: ignore[arg-type]


@dataclass(frozen=True)
class CountSpread:
    """The variance m + phi m^power. `set_aside` pairs were too far out to count in the estimate."""

    phi: float
    power: float
    set_aside: int = 0

    def excess(self, means: Array) -> Array:
        """variance / mean - 1."""
        return self.phi * np.maximum(means, LEAST_MEAN) ** (self.power - 1)

    def error_of_means(self, means: Array, ends: list[OneEnd]) -> Array:
        """The variance that fitting the strengths adds to count / mean, where it adds any.

        To first order, a node's means rise and fall with its strength, whose relative variance is the excess of its
        typical pair over the strength. A pair's own count is in that strength, which takes twice its own excess off.
        """
        own = 2 * self.excess(means)
        errors = [np.maximum(self.excess(end.typical) - own, 0) / end.strength for end in ends]
        return ERROR_ALLOWANCE * sum(errors, np.zeros(len(means)))

    def law(self, means: Array, errors: Array | float = 0.0) -> NegativeBinomial:
        """About means that have these relative variances of their own.

        In a negative binomial, x / (1 - x) is the excess, and the size is the mean over the excess.
        """
        means = np.maximum(means, LEAST_MEAN)
        excess = self.excess(means)
        log_excess = np.clip(np.log(excess + errors * (means + excess)), *LOG_EXCESS)
        return _NegativeBinomials(special.log_expit(log_excess), means * np.exp(-log_excess))

    def log_tails(self, means: Array, counts: Array, errors: Array | float = 0.0) -> tuple[Array, Array]:
        """ln P(t >= count) and ln P(t <= count)."""
        with np.errstate(all="ignore"):
            return self.law(means, errors).split(counts, 0, np.inf).log_tails()

    def log_likelihood(self, groups: PairGroups) -> float:
        with np.errstate(all="ignore"):
            return float(groups.copies @ self.law(groups.mean).at(groups.events.astype(float)))


def spread_means(laws: PairLaws, hurdle: bool) -> tuple[Array, Array]:
    """A mask of the pairs whose counts are free to spread, and the means that they spread about."""
    varying = laws.variance > 0
    if not hurdle:
        return varying, laws.moments.mean[varying]
    with np.errstate(all="ignore"):
        beyond_first = laws.moments.mean / -np.expm1(laws.log_p_empty) - 1
    free = varying & (beyond_first > LEAST_BEYOND_FIRST) & np.isfinite(beyond_first)
    return free, beyond_first[free]


def hurdle_tails(above: Array, below: Array, counts: Array, log_p_empty: Array) -> tuple[Array, Array]:
    """The log tails of counts that are 0 as often as the law says, from those of their events beyond the first."""
    with np.errstate(all="ignore"):
        log_occupied = log1mexp(log_p_empty)
        log_more = log_occupied + log1mexp(below)
        # A tail near 1 is known best from what it leaves out.
        up_to = np.where(log_more < -1, log1mexp(log_more), np.logaddexp(log_p_empty, log_occupied + below))
    empty = counts == 0
    return np.where(empty, 0.0, log_occupied + above), np.where(empty, log_p_empty, up_to)


def estimate(groups: PairGroups, n_edges: int) -> CountSpread:
    """The likeliest spread of all pairs but its own outliers.

    Outliers could widen a first estimate enough to hide in it. So the most extreme pairs start outside, and come back
    in as the estimate from the others explains them.
    """
    spread = _likeliest(groups, CountSpread(1.0, 1.5))
    aside = _most_extreme(_log_p(spread, groups), groups.copies, math.ceil(SUSPECTS * n_edges))
    for _ in range(MOST_ROUNDS):
        spread = _likeliest(groups.only(~aside), spread)
        log_p = _log_p(spread, groups)
        few = _most_extreme(log_p, groups.copies, math.ceil(MOST_OUTLIERS * n_edges))
        before, aside = aside, few & outliers(log_p, groups.copies)
        if np.array_equal(before, aside):
            break
    poisson = CountSpread(0.0, 1.0)
    kept = groups.only(~before)
    if spread.log_likelihood(kept) - poisson.log_likelihood(kept) < NO_GAIN:
        spread = poisson
    return replace(spread, set_aside=int(groups.copies[before].sum()))


def _log_p(spread: CountSpread, groups: PairGroups) -> Array:
    """Two-sided."""
    return np.minimum(*spread.log_tails(groups.mean, groups.events)) + math.log(2)


def _most_extreme(log_p: Array, copies: Array, most: int) -> Array:
    """A mask of the groups with the least p-values, which hold at most so many pairs."""
    order = np.argsort(log_p, kind="stable")
    chosen = np.zeros(len(log_p), bool)
    chosen[order] = np.cumsum(copies[order]) <= most
    return chosen


def _likeliest(groups: PairGroups, start: CountSpread) -> CountSpread:
    from scipy.optimize import minimize

    events = groups.copies * groups.mean
    if not events.sum() > 0:
        return start
    # At the mean of a typical pair that can show its spread, the excess hardly depends on the power.
    informative = groups.copies * np.minimum(groups.mean, 1.0)
    log_typical = np.average(np.log(np.maximum(groups.mean, LEAST_MEAN)), weights=informative)

    def at(point: Array) -> CountSpread:
        log_excess, power = point
        return CountSpread(math.exp(log_excess - (power - 1) * log_typical), float(power))

    # From a law that is nearly Poisson's, the likelihood is too flat to show the way.
    log_excess = np.clip(math.log(start.phi) + (start.power - 1) * log_typical, -3.0, LOG_EXCESS[1] - 1)
    first = np.array([log_excess, np.clip(start.power, POWERS[0] + 0.2, POWERS[1] - 0.2)])
    found = minimize(
        lambda point: -at(point).log_likelihood(groups),
        first,
        method="Nelder-Mead",
        bounds=[LOG_EXCESS, POWERS],
        options=SEARCH | {"initial_simplex": first + np.array([[0, 0], [0.3, 0], [0, 0.1]])},
    )
    if not found.success:
        raise ConvergenceError("The likeliest spread of the counts was not found. Test with --spread law.")
    return at(found.x)
