"""Inverting the mean of an occupied pair, where `scipy.special.lambertw` loses its digits."""

import math
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cache
from numbers import Integral, Rational
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.functions.primitives import LogExpm1Exp
from multiedge_derive.language.parser import shorten
from multiedge_derive.solved.lambert import precise_rate
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate

MAX_DIGITS = 10_000
FLOAT_BITS = 53
MAX_EXPONENT = 300  # of a decimal mean; checked first, since Fraction would write out 1e999999999 in full

SERIES_BELOW = 0.25  # for a smaller rate, mean - 1 comes from its Taylor series
SERIES_TERMS = 12  # enough for all the digits of a float below SERIES_BELOW
NEWTON_STEPS = 6  # enough for all the digits of a float from the first guess
# Outside this range of mean - 1, the first guess is the root to the last digit.
TINY_EXCESS = 1e-17
HUGE_EXCESS = 50


def truncated_poisson_rate(mean: Any, digits: int | None = None) -> Any:
    """The rate of a Poisson law whose non-zero counts have this mean.

    Solves ``r / (1 - exp(-r)) = mean`` for the rate r, and keeps its digits as the mean nears 1.

    Parameters
    ----------
    mean : number, str, Fraction, or array_like of these
        The mean count of an occupied pair: finite, and 1 or more. A float stands for its binary value, so with
        `digits` give a string or a Fraction.
    digits : int, optional
        The number of digits that must be right, from 1 to 10,000. By default the result is in floats.

    Returns
    -------
    float, mpmath number or numpy.ndarray
        The rate, in the shape of `mean`: floats good to 1e-14, or mpmath numbers if `digits` is given.

    Raises
    ------
    InputError
        If a mean is not a finite number of 1 or more, or `digits` is not a whole number in its range.

    Examples
    --------
    >>> truncated_poisson_rate([1, 50]).tolist()
    [0.0, 50.0]
    >>> print(truncated_poisson_rate("1.5", digits=30))
    0.874217465798717079061614015831
    """
    if digits is not None:
        check_digits(digits)
        precise = [precise_rate(_exact(value), int(digits)) for value in np.asarray(mean, object).flat]
        return np.array(precise, object).reshape(np.shape(mean))[()]  # [()] unwraps a single number

    means = np.asarray(mean)
    rates = rate_of_excess(_excess_of(means))
    return rates if means.ndim else float(rates)


def check_digits(digits: Any) -> None:
    """Refuse a number of digits that is not whole, or is out of range."""
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if not is_whole or not 1 <= int(digits) <= MAX_DIGITS:
        raise InputError(f"digits must be a whole number from 1 to {MAX_DIGITS:,}, not {shorten(repr(digits))}.")


def _excess_of(means: Array) -> Array:
    """mean - 1 in floats. From strings and fractions the 1 is taken before rounding."""
    if means.dtype.kind not in "iuf":
        return np.array([float(_exact(value) - 1) for value in means.flat]).reshape(means.shape)

    excess = means.astype(float) - 1
    invalid = means[~(np.isfinite(excess) & (excess >= 0))]
    if len(invalid):
        _exact(invalid[0])  # raises, and names the value
    return excess


def _exact(mean: Any) -> Fraction:
    """A mean as a fraction, if it is 1 or more and within the range of floats."""
    if isinstance(mean, np.generic):
        mean = mean.item()
    with suppress(TypeError, ValueError, ArithmeticError):
        if isinstance(mean, mp.mpf | sp.Float):
            *_, bits = mean._mpf_  # mpmath's protocol: sign, mantissa, exponent, bits of the mantissa
            mean = sp.Rational(sp.Float(mean, precision=max(FLOAT_BITS, bits)))
        exact = _as_fraction(mean)
        if exact >= 1 and math.isfinite(exact):
            return exact
    raise InputError(f"The mean of an occupied pair is a finite number, 1 or more, not {shorten(repr(mean))}.")


def _as_fraction(value: Any) -> Fraction:
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    is_decimal = isinstance(value, str | Decimal) and "/" not in str(value)
    if is_decimal and abs(Decimal(value).adjusted()) > MAX_EXPONENT:
        raise ValueError("The exponent is beyond floats.")
    return Fraction(value)


def rate_of_excess(excess: Array) -> Array:
    """The rate from mean - 1, which keeps the digits that a mean near 1 has lost."""
    excesses = np.atleast_1d(excess)
    # The rate tends to 2 excess from below, and for a large one to 1 + excess. So this guess is above the root,
    # from where Newton's steps on a convex curve descend.
    rates = np.minimum(excesses, 1.0) + excesses

    unsettled = (excesses > TINY_EXCESS) & (excesses < HUGE_EXCESS)
    wanted = excesses[unsettled]
    found = rates[unsettled]
    for _ in range(NEWTON_STEPS):
        value, slope = _excess_and_slope()(found, np.log(found))
        found = found - (value - wanted) / slope
    rates[unsettled] = found
    return rates.reshape(np.shape(excess))


def excess_series(rate: sp.Symbol) -> sp.Expr:
    """The Taylor polynomial of mean - 1 in the rate. It is typed in; a test holds it to the derived mean.

    The mean is r + r / (e^r - 1), and the second term generates the Bernoulli numbers.
    """
    terms = [sp.bernoulli(n, 1) * rate**n / sp.factorial(n) for n in range(1, SERIES_TERMS + 1)]
    return sp.horner(sum(terms))


@cache
def _excess_and_slope() -> generate.Function:
    """(rate, ln rate) to mean - 1 and its slope: by its Taylor series where the subtraction would cancel."""
    rate = sp.Symbol("r", positive=True)
    log_rate = sp.Symbol("log_r", real=True)
    mean = sp.together(unfold(LogExpm1Exp(sp.log(rate), 1)))
    excess = sp.Piecewise((excess_series(rate), rate < SERIES_BELOW), (mean - 1, True))
    slope = LogExpm1Exp(log_rate, 2) / rate
    return generate.lambdified((rate, log_rate), (excess, slope))
