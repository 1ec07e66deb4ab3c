"""The rate of a zero-truncated Poisson law from its mean, to any number of digits."""

from fractions import Fraction

import mpmath as mp

from multiedge_derive.functions.adaptive import Real, formulas, with_digits
from multiedge_derive.solved.saddle import LAMBERT, run_mean

GUARD_DIGITS = 10
BITS_PER_ZERO_BIT = 3  # extra bits for each leading zero bit of mean - 1: two for its square, and one more


def precise_rate(mean: Fraction, digits: int) -> Real:
    """The Lambert form. Its argument lies within (mean - 1)^2 of the branch point, so it is given those digits too."""
    excess = mean - 1
    if excess == 0:
        return with_digits(0, digits)
    zero_bits = max(0, excess.denominator.bit_length() - excess.numerator.bit_length())
    with mp.workdps(digits + GUARD_DIGITS), mp.extraprec(BITS_PER_ZERO_BIT * zero_bits):
        lambert = formulas((run_mean,), (LAMBERT,))
        (value,) = lambert(mp.mpf(mean.numerator) / mean.denominator)
    return with_digits(value, digits)
