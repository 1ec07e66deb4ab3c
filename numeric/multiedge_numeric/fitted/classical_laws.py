"""The three distributions whose term ratio is linear over linear, with tails that never underflow.

Each holds one parameter for each pair, as a logarithm. Near the mean a tail is scipy's incomplete gamma or beta
function. Further out it is the first term times a continued fraction, which converges fastest just there.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from multiedge_numeric.data import Array

SMALLEST = 1e-200  # scipy's tails lose digits before they underflow
MAX_STEPS = 10_000
LN2 = np.log(2.0)


def log1mexp(x: Array) -> Array:
    """ln(1 - e^x)."""
    x = np.minimum(x, 0.0)
    return np.where(x > -LN2, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_poisson(k: Array, log_mean: Array) -> Array:
    """ln(mean^k e^-mean / k!) for real k, by Stirling's series where the plain form would cancel."""
    mean = np.exp(log_mean)
    excess, square = (mean - k) / k, 1.0 / k**2
    stirling = (1 / 12 - square * (1 / 360 - square / 1260)) / k + 0.5 * np.log(2 * np.pi * k)
    plain = k * log_mean - mean - special.gammaln(k + 1)
    return np.where((k > 100) & (np.abs(excess) < 0.9), k * (np.log1p(excess) - excess) - stirling, plain)


def log_binomial(a: Array, b: Array, log_p: Array, log_q: Array) -> Array:
    """ln of the chance of a successes and b failures."""
    log_n = np.log(a + b)
    return log_poisson(a, log_n + log_p) + log_poisson(b, log_n + log_q) - log_poisson(a + b, log_n)


def _log_fraction(*coefficients: Any) -> Array:
    """ln of the series 1 + ... whose n-th term ratio is (p + q n) / (r + s n), by Gauss's continued fraction."""
    p, q, r, s = np.broadcast_arrays(*coefficients)
    d = 1 / (1 - p / r)
    total, c, active = d.copy(), np.ones_like(d), np.arange(len(d))
    for m in range(1, MAX_STEPS):
        if not len(active):
            break
        before, middle = r + s * (m - 1), r + s * (2 * m - 1)
        even = m * (q * before - p * s) / ((middle - s) * middle)
        odd = (p + q * m) * before / (middle * (middle + s))
        change = np.ones_like(d)
        for numerator in (even, odd):
            d, c = 1 / (1 - numerator * d), 1 - numerator / c
            change *= c * d
        total[active] *= change
        going = np.abs(change - 1) > 1e-15
        active, p, q, r, s, c, d = (values[going] for values in (active, p, q, r, s, c, d))
    return np.log(total)


def _log_beta(*arguments: Any) -> Array:
    """ln I_x(a, b) from a, b, ln x and ln(1 - x)."""
    a, b, log_x, log_y = np.broadcast_arrays(*arguments)
    x, high = np.exp(log_x), log_x > -1e-3  # there x has lost the digits of 1 - x
    value = special.betainc(a, b, x)
    value[high] = special.betaincc(b[high], a[high], np.exp(log_y[high]))
    result, far = np.log(value), (value < SMALLEST) | (x < SMALLEST)
    a, b, x, log_x, log_y = (values[far] for values in (a, b, x, log_x, log_y))
    first = log_binomial(a, b, log_x, log_y) + np.log(b / (a + b))
    result[far] = first + _log_fraction((a + b) * x, x, a + 1, 1.0)
    return result


@dataclass(frozen=True)
class ClassicalLaw:
    """`above(k)` is ln P(t >= k) for k from 1 to `last`, and `below(k)` is ln P(t <= k) for k from 0 to `last` - 1."""

    log_x: Array
    size: float = 0.0

    def __getitem__(self, chosen: Array) -> Self:
        return replace(self, log_x=self.log_x[chosen])

    @property
    def last(self) -> float:
        return np.inf

    @property
    def mean(self) -> Array:
        """Not finite where the distribution does not exist."""
        raise NotImplementedError

    def at(self, k: Array) -> Array:
        raise NotImplementedError

    def above(self, k: Array) -> Array:
        raise NotImplementedError

    def below(self, k: Array) -> Array:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def between(self, low: Any, high: Any) -> Array:
        """ln P(low <= t <= high), from the tails that lie away from the mean."""
        low, high, mean = np.broadcast_arrays(low, np.minimum(high, self.last), self.mean)
        result = np.full(len(mean), -np.inf)
        upper, lower = (low <= high) & (low > mean), (low <= high) & (high < mean)
        for chosen, tail, near, far in ((upper, "above", low, high + 1), (lower, "below", high, low - 1)):
            whole, beyond = (self[chosen]._tail(tail, end[chosen]) for end in (near, far))
            result[chosen] = whole + log1mexp(beyond - whole)
        astride = (low <= high) & ~upper & ~lower
        ends = self[astride]._tail("below", low[astride] - 1), self[astride]._tail("above", high[astride] + 1)
        result[astride] = log1mexp(np.logaddexp(*ends))
        # A difference of tails loses a rare count next to a likely one, as 1 is next to 0 at a tiny mean.
        single = (low == high) & astride
        result[single] = self[single].at(low[single].astype(float))
        return result

    def _tail(self, name: str, k: Array) -> Array:
        result, inside = np.full(len(k), -np.inf), (k >= 0) & (k <= self.last) & np.isfinite(k)
        if inside.any():
            result[inside] = getattr(self[inside], name)(k[inside].astype(float))
        return result


class Poisson(ClassicalLaw):
    """`log_x` is the log of the mean."""

    @property
    def mean(self) -> Array:
        return np.exp(self.log_x)

    def at(self, k: Array) -> Array:
        return log_poisson(k, self.log_x)

    def above(self, k: Array) -> Array:
        mean = self.mean
        result, far = np.empty(len(k)), k > mean + 4 * np.sqrt(mean)  # scipy's series stops short beyond this
        result[~far] = np.log(special.gammainc(k[~far], mean[~far]))
        result[far] = self[far].at(k[far]) + _log_fraction(mean[far], 0.0, k[far] + 1, 1.0)
        return result

    def below(self, k: Array) -> Array:
        mean = self.mean
        result, far = np.empty(len(k)), k < mean - 4 * np.sqrt(mean)
        result[~far] = np.log(special.gammaincc(k[~far] + 1, mean[~far]))
        result[far] = self[far].at(k[far]) + _log_fraction(k[far], -1.0, mean[far], 0.0)
        return result

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.poisson(self.mean)


class NegativeBinomial(ClassicalLaw):
    """`log_x` is the log of the limit of the term ratio."""

    @property
    def mean(self) -> Array:
        return np.where(self.log_x < 0, self.size / np.expm1(-self.log_x), np.inf)

    def at(self, k: Array) -> Array:
        size = np.full(len(k), self.size)
        return log_binomial(k, size, self.log_x, log1mexp(self.log_x)) - np.log1p(k / size)

    def above(self, k: Array) -> Array:
        return _log_beta(k, self.size, self.log_x, log1mexp(self.log_x))

    def below(self, k: Array) -> Array:
        return _log_beta(self.size, k + 1, log1mexp(self.log_x), self.log_x)

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(self.size, self.mean / self.size))


class Binomial(ClassicalLaw):
    """`log_x` is the log of the odds."""

    @property
    def last(self) -> float:
        return self.size

    @property
    def mean(self) -> Array:
        return self.size * special.expit(self.log_x)

    def at(self, k: Array) -> Array:
        return log_binomial(k, self.size - k, special.log_expit(self.log_x), special.log_expit(-self.log_x))

    def above(self, k: Array) -> Array:
        return _log_beta(k, self.size - k + 1, special.log_expit(self.log_x), special.log_expit(-self.log_x))

    def below(self, k: Array) -> Array:
        return _log_beta(self.size - k, k + 1, special.log_expit(-self.log_x), special.log_expit(self.log_x))

    def draw(self, rng: np.random.Generator) -> Array:
        rarer = rng.binomial(int(self.size), special.expit(-np.abs(self.log_x)))
        return np.where(self.log_x > 0, int(self.size) - rarer, rarer)


BY_SIGN: dict[int, type[ClassicalLaw]] = {0: Poisson, 1: NegativeBinomial, -1: Binomial}
