"""The range of an elementary function of t on a run of counts, in mpmath's interval arithmetic."""

from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from multiedge_derive.functions.primitives import LogGamma
from multiedge_derive.language.symbols import t

Enclosure = Any  # an interval of `arithmetic`

arithmetic = MPIntervalContext()  # of its own, since others change the precision of `mpmath.iv`
arithmetic.prec = 80
ANYTHING = arithmetic.mpf([-mp.inf, mp.inf])
EITHER_SIGN = arithmetic.mpf([-1, 1])
CONSTANT_DIGITS = 40  # to which sympy evaluates an irrational number: far more than an interval's ends hold
CONSTANT_ERROR = arithmetic.mpf(["-1e-22", "1e-22"])  # relative
LARGEST_EXPONENT = arithmetic.mpf("1e30")  # beyond it mpmath's exp is slow, so an interval is widened to infinity
LOG_GAMMA_RISES = 2  # from here on; it is above -1 at every positive number


def ends(values: Enclosure) -> tuple[Any, Any]:
    """The lowest and the highest value, as plain mpmath numbers."""
    return mp.mpf(values.a, rounding="f"), mp.mpf(values.b, rounding="c")


@lru_cache(maxsize=4096)
def constant(number: sp.Expr) -> Enclosure:
    """An interval about a number."""
    if number.is_Rational:
        return arithmetic.mpf(number.p) / number.q
    value = number.evalf(CONSTANT_DIGITS)
    return arithmetic.mpf(str(value)) * (1 + CONSTANT_ERROR) if value.is_Float or value == 0 else ANYTHING


def exp_of(values: Enclosure) -> Enclosure:
    """exp, of an interval of any size."""
    low = -mp.inf if values.a < -LARGEST_EXPONENT else min(values.a, LARGEST_EXPONENT)
    high = mp.inf if values.b > LARGEST_EXPONENT else max(values.b, -LARGEST_EXPONENT)
    return arithmetic.exp(arithmetic.mpf([low, high]))


def power_of(values: Enclosure, power: sp.Expr) -> Enclosure:
    """A constant power."""
    if power.is_Integer:
        return values ** int(power)
    return exp_of(constant(power) * _log_of(values))


def remainders(remainder: sp.Mod) -> Enclosure:
    """The range of a remainder, at any counts."""
    dividend, modulus = remainder.args
    return arithmetic.mpf([0, constant(modulus - 1 if dividend.is_integer else modulus).b])


def _log_of(values: Enclosure) -> Enclosure:
    return arithmetic.log(values) if values.a >= 0 and values.b > 0 else ANYTHING


def _log_gamma_of(values: Enclosure) -> Enclosure:
    if not values.a > 0:
        return ANYTHING
    if values.b < LARGEST_EXPONENT:
        return arithmetic.loggamma(values)
    lowest = arithmetic.loggamma(min(values.a, LARGEST_EXPONENT)).a if values.a >= LOG_GAMMA_RISES else -1
    return arithmetic.mpf([lowest, mp.inf])


def _digamma_of(values: Enclosure) -> Enclosure:
    """It rises, and lies between ln x - 1 / x and ln x - 1 / 2x."""
    if not values.a > 0:
        return ANYTHING
    lowest = arithmetic.log(values.a) - 1 / values.a
    highest = arithmetic.log(values.b) - 1 / (2 * values.b)
    return arithmetic.mpf([lowest.a, highest.b])


def _trigamma_of(values: Enclosure) -> Enclosure:
    """It falls, and lies between 1 / x and 1 / x + 1 / x^2."""
    if not values.a > 0:
        return ANYTHING
    return arithmetic.mpf([(1 / values.b).a, (1 / values.a + 1 / values.a**2).b])


def enclose(formula: sp.Expr, counts: Enclosure) -> Enclosure:
    """An interval that holds the formula's value at each of these counts. It is `ANYTHING` where no rule applies."""
    if formula == t:
        return counts
    if not formula.has(t):
        return constant(formula)
    if isinstance(formula, sp.Mod):
        return remainders(formula)
    if formula.is_Pow:
        if formula.exp.has(t):
            return EITHER_SIGN if formula.base == -1 else ANYTHING
        return power_of(enclose(formula.base, counts), formula.exp)
    first, *others = (enclose(part, counts) for part in formula.args)
    if formula.is_Add:
        return sum(others, first)
    if formula.is_Mul:
        for factor in others:
            first *= factor
        return first
    if isinstance(formula, sp.exp):
        return exp_of(first)
    if isinstance(formula, sp.log):
        return _log_of(first)
    if isinstance(formula, LogGamma):
        return _log_gamma_of(first)
    if isinstance(formula, sp.polygamma) and formula.args[0] == 0:
        return _digamma_of(others[0])
    if isinstance(formula, sp.polygamma) and formula.args[0] == 1:
        return _trigamma_of(others[0])
    return ANYTHING
