"""Stable numpy forms of the named functions in `multiedge_derive.functions.primitives`.

Each returns a whole family, a value and its derivatives, because they share their exponentials. Generated code picks
the members by place. They are the inner loop of every fit, so they work in place on arrays of their own.
The forms are typed in; a test holds each member to the primitive's own `unfolded()` expression.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, gammaln

Floats = NDArray[Any]

EXP_LIMIT = 700.0  # beyond plus or minus this, exp is slow, and then overflows or underflows
TAYLOR_BELOW = -5.0  # a log rate; below it 1 - r / (e^r - 1) cancels, and three terms of its series do better
LOGARITHMIC_BELOW = 0.05  # a rate; below it the logarithmic series is added up, since its closed form cancels
LOGARITHMIC_TERMS = 14
STIRLING_FROM = 40.0  # from here on four terms of Stirling's series are right to rounding


def softplus(x: Floats) -> tuple[Floats, Floats, Floats]:
    """ln(1 + e^x), 1 / (1 + e^-x) and 1 / (1 + e^x)."""
    x = np.atleast_1d(x)
    odds = x.clip(-EXP_LIMIT, EXP_LIMIT)
    np.exp(odds, out=odds)

    value = np.log1p(odds)
    np.maximum(value, x, out=value)  # where x was clipped from above, the value is x

    rest = odds + 1.0
    np.divide(1.0, rest, out=rest)
    chance = np.multiply(odds, rest, out=odds)
    return value, chance, rest


def log_expm1_exp(x: Floats) -> tuple[Floats, Floats, Floats]:
    """ln(exp(e^x) - 1) and its first two derivatives.

    With the rate r = e^x and q = r / (e^r - 1), the derivatives are r + q and (r + q)(1 - q): the mean and the
    variance of a Poisson count that is not 0.
    """
    x = np.ascontiguousarray(x)
    lowest = x.min(initial=0.0)
    raised = x if lowest > -EXP_LIMIT else x.clip(-EXP_LIMIT, np.inf)
    rate = np.exp(raised)
    capped = rate if rate.max(initial=0.0) < EXP_LIMIT else rate.clip(0.0, EXP_LIMIT)
    growth = np.expm1(capped)

    # The value tends to r for a large rate and to x for a small one, so what was clipped off can be added back.
    value = np.log(growth)
    if capped is not rate:
        value += rate - capped
    if raised is not x:
        value += x - raised

    q = np.divide(capped, growth, out=growth)
    first = rate + q

    one_less_q = np.subtract(1.0, q, out=q)
    if lowest < TAYLOR_BELOW:
        small = np.flatnonzero(x < TAYLOR_BELOW)
        r = rate.ravel()[small]
        one_less_q.ravel()[small] = r * (0.5 - r * (1 / 12 - r * r / 720))
    second = np.multiply(one_less_q, first, out=one_less_q)
    return value, first, second


def log_geometric(x: Floats) -> tuple[Floats, Floats, Floats]:
    """-ln(1 - e^x) and its first two derivatives; NaN unless x < 0.

    With the mean m = 1 / (e^-x - 1) of a geometric count, they are ln(1 + m), m and m (1 + m).
    """
    x = np.atleast_1d(x)
    all_converge = x.max(initial=-1.0) < 0
    clipped = x.clip(-EXP_LIMIT, np.inf) if all_converge else np.where(x < 0, x.clip(-EXP_LIMIT, 0.0), np.nan)

    first = np.negative(clipped, out=clipped)
    np.expm1(first, out=first)
    np.divide(1.0, first, out=first)

    second = first + 1.0
    second *= first
    return np.log1p(first), first, second


def log_logarithmic(x: Floats) -> tuple[Floats, Floats, Floats]:
    """ln(-ln(1 - e^x)) and its first two derivatives; NaN unless x < 0.

    With the rate r = e^x, the sum is L = r (1 + q), where q = r/2 + r^2/3 + ... With the geometric mean m, the
    derivatives are m / L and (m / L)(1 + m) q / (1 + q): the mean and the variance of a logarithmic count.
    """
    x = np.atleast_1d(x)
    total, mean, _ = log_geometric(x)
    one_more = mean + 1.0
    rate = mean / one_more

    q = total / rate
    q -= 1.0
    small = rate < LOGARITHMIC_BELOW
    r = rate[small]
    q[small] = r * np.polyval(1.0 / np.arange(LOGARITHMIC_TERMS, 1, -1), r)

    value = np.log1p(q)
    value += x
    one_more /= q + 1.0
    return value, one_more, one_more * one_more * q


def log_rising(x: Floats, n: Floats) -> tuple[Floats]:
    """ln Gamma(x + n) - ln Gamma(x), by Stirling's series where both arguments are large."""
    ends = np.array(np.broadcast_arrays(x, np.add(x, n)), float)
    y = np.maximum(ends, STIRLING_FROM)
    rest = np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], 1 / (y * y)) / y
    large = ends.min(axis=0) >= STIRLING_FROM
    step = np.where(large, n, 0.0)
    far = (y[0] - 0.5) * np.log1p(step / y[0]) + step * (np.log(y[1]) - 1) + (rest[1] - rest[0])
    return (np.where(large, far, gammaln(ends[1]) - gammaln(ends[0])),)


def digamma_rise(x: Floats, n: Floats) -> tuple[Floats]:
    """psi(x + n) - psi(x), by Stirling's series where both arguments are large."""
    ends = np.array(np.broadcast_arrays(x, np.add(x, n)), float)
    y = np.maximum(ends, STIRLING_FROM)
    rest = np.polyval([1 / 240, -1 / 252, 1 / 120, -1 / 12, 0.0], 1 / (y * y))
    large = ends.min(axis=0) >= STIRLING_FROM
    step = np.where(large, n, 0.0)
    far = np.log1p(step / y[0]) + step / (2 * y[0] * y[1]) + (rest[1] - rest[0])
    return (np.where(large, far, digamma(ends[1]) - digamma(ends[0])),)


def log_gamma(x: Floats) -> tuple[Floats]:
    """ln Gamma(x), as a family of one."""
    return (gammaln(x),)
