"""Stable numpy forms of the named functions in `multiedge_derive.functions.primitives`.

Each returns a whole family, a value and its derivatives, because they share their exponentials.
They are the inner loop of every fit, so they work in place on arrays of their own.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

Floats = NDArray[Any]


def softplus(x: Floats) -> tuple[Floats, Floats, Floats]:
    """ln(1 + e^x), 1 / (1 + e^-x) and 1 / (1 + e^x)."""
    x = np.atleast_1d(x)
    odds = x.clip(-700.0, 700.0)  # beyond this exp is slow, and then overflows
    np.exp(odds, out=odds)
    value = np.log1p(odds)
    np.maximum(value, x, out=value)
    rest = odds + 1.0
    np.divide(1.0, rest, out=rest)
    odds *= rest
    return value, odds, rest


def log_expm1_exp(x: Floats) -> tuple[Floats, Floats, Floats]:
    """ln(exp(e^x) - 1) and its first two derivatives."""
    x = np.ascontiguousarray(x)
    lowest = x.min(initial=0.0)
    raised = x if lowest > -700.0 else x.clip(-700.0, np.inf)
    rate = np.exp(raised)
    capped = rate if rate.max(initial=0.0) < 700.0 else rate.clip(0.0, 700.0)
    second = np.expm1(capped)
    value = np.log(second)
    if capped is not rate:
        value += rate - capped
    if raised is not x:
        value += x - raised
    np.divide(capped, second, out=second)
    first = rate + second
    np.subtract(1.0, second, out=second)
    if lowest < -5.0:  # that subtraction cancels, so take its Taylor series
        small = np.flatnonzero(x < -5.0)
        r = rate.ravel()[small]
        second.ravel()[small] = r * (0.5 - r * (1 / 12 - r * r / 720))
    second *= first
    return value, first, second


def log_geometric(x: Floats) -> tuple[Floats, Floats, Floats]:
    """-ln(1 - e^x) and its first two derivatives; NaN unless x < 0."""
    x = np.atleast_1d(x)
    minus = x.clip(-700.0, np.inf) if x.max(initial=-1.0) < 0 else np.where(x < 0, x.clip(-700.0, 0.0), np.nan)
    np.negative(minus, out=minus)
    first = np.expm1(minus, out=minus)
    np.divide(1.0, first, out=first)
    second = first + 1.0
    second *= first
    return np.log1p(first), first, second


def log_gamma(x: Floats) -> tuple[Floats]:
    return (gammaln(x),)
