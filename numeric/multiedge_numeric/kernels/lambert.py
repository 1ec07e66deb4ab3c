"""Inverting the mean of an occupied pair, where `scipy.special.lambertw` loses its digits."""

from decimal import Decimal
from fractions import Fraction
from functools import cache
from numbers import Integral, Rational
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.functions.primitives import LogExpm1Exp, unfold
from multiedge_derive.language.parser import shorten
from multiedge_derive.solved.lambert import precise_rate
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate

MAX_DIGITS = 10_000
SERIES_BELOW, SERIES_TERMS = 0.25, 12
NEWTON_STEPS = 6


def truncated_poisson_rate(mean: Any, digits: int | None = None) -> Any:
    """The rate r of a Poisson law whose non-zero counts have this mean: r / (1 - exp(-r)) = mean, for mean >= 1.

    Takes a number or an array, and returns floats good to 1e-14. With `digits` it returns mpmath numbers with that
    many digits right; give the mean as a string or a Fraction then, since a float stands for its binary value.
    """
    if digits is not None:
        check_digits(digits)
        precise = [precise_rate(_exact(value), int(digits)) for value in np.asarray(mean, object).flat]
        return np.array(precise, object).reshape(np.shape(mean))[()]
    given = np.asarray(mean)
    if given.dtype.kind in "iuf":
        excess = given.astype(float) - 1
        for value in given[~(np.isfinite(excess) & (excess >= 0))][:1]:
            _exact(value)
    else:
        excess = np.array([float(_exact(value) - 1) for value in given.flat]).reshape(given.shape)
    rates = rate_of_excess(excess)
    return rates if given.ndim else float(rates)


def check_digits(digits: Any) -> None:
    if isinstance(digits, bool) or not isinstance(digits, Integral) or not 1 <= int(digits) <= MAX_DIGITS:
        raise InputError(f"digits must be a whole number from 1 to {MAX_DIGITS:,}, not {shorten(repr(digits))}.")


def _exact(value: Any) -> Fraction:
    value = value.item() if isinstance(value, np.generic) else value
    try:
        if isinstance(value, mp.mpf | sp.Float):
            value = sp.Rational(sp.Float(value, precision=max(53, value._mpf_[3])))
        if isinstance(value, str | Decimal) and "/" not in str(value) and abs(Decimal(value).adjusted()) > 300:
            raise ValueError
        exact = (
            Fraction(int(value.numerator), int(value.denominator)) if isinstance(value, Rational) else Fraction(value)
        )
        if exact >= 1 and float(exact):
            return exact
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(f"The mean of an occupied pair is a finite number, 1 or more, not {shorten(repr(value))}.")


def rate_of_excess(excess: Array) -> Array:
    """The rate from mean - 1, which keeps the digits that a mean near 1 has lost."""
    wanted = np.atleast_1d(excess)
    rates = np.minimum(wanted, 1.0) + wanted  # above the root, from where Newton's steps on a convex curve descend
    unsettled = (wanted > 1e-17) & (wanted < 50)  # outside this range the start is the root, to the last digit
    found, wanted = rates[unsettled], wanted[unsettled]
    for _ in range(NEWTON_STEPS):
        value, slope = _excess()(found, np.log(found))
        found = found - (value - wanted) / slope
    rates[unsettled] = found
    return rates.reshape(np.shape(excess))


@cache
def _excess() -> generate.Function:
    """(rate, ln rate) to mean - 1 and its slope: by its Taylor series where the subtraction would cancel."""
    r, log_r = sp.Symbol("r", positive=True), sp.Symbol("log_r", real=True)
    excess = sp.together(unfold(LogExpm1Exp(sp.log(r), 1))) - 1
    # The mean is r + r / (e^r - 1), and the second term generates the Bernoulli numbers.
    series = sp.horner(sum(sp.bernoulli(n, 1) * r**n / sp.factorial(n) for n in range(1, SERIES_TERMS + 1)))
    value = sp.Piecewise((series, r < SERIES_BELOW), (excess, True))
    return generate.lambdified((r, log_r), (value, LogExpm1Exp(log_r, 2) / r))
