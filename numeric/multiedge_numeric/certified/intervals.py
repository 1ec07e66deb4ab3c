"""sympy expressions in interval arithmetic: the result contains the true value, whatever was rounded on the way."""

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import sympy as sp
from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import to_rational

from multiedge_derive.errors import InputError
from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.language.numbers import LongNumber

Interval = Any  # an interval of `iv`
Exact: TypeAlias = Fraction | sp.Expr  # a sympy number only where it is irrational

PRECISION = 256  # bits: unfolded forms cancel, and about 100 must be left

iv = MPIntervalContext()  # our own, so that a user's precision neither changes it nor is changed
iv.prec = PRECISION


def _binomial(n: Interval, k: Interval) -> Interval:
    return iv.factorial(n) / (iv.factorial(k) * iv.factorial(n - k))


def _end_by_end(choose: Callable[..., Any]) -> Callable[..., Interval]:
    """min and max rise with each argument, so they act on the lower ends and on the upper ends."""
    return lambda *values: iv.mpf([choose(value.a for value in values), choose(value.b for value in values)])


CONSTANTS = {sp.pi: iv.pi, sp.E: iv.e}
FUNCTIONS: dict[type, Callable[..., Interval]] = {
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: operator.pow,
    sp.exp: iv.exp,
    sp.log: iv.ln,
    sp.Abs: abs,
    sp.Min: _end_by_end(min),
    sp.Max: _end_by_end(max),
    sp.gamma: iv.gamma,
    sp.loggamma: iv.loggamma,
    sp.factorial: iv.factorial,
    sp.binomial: _binomial,
}


class Unbounded(Exception):
    """An expression has no finite real enclosure at these arguments."""


class IntervalFunction:
    """Expressions as one function of intervals. What they share is evaluated once, and constants beforehand."""

    def __init__(self, arguments: Sequence[sp.Expr], expressions: Sequence[sp.Expr]) -> None:
        self._slots = {argument: n for n, argument in enumerate(arguments)}
        self._values: list[Interval] = [None] * len(arguments)
        self._steps: list[tuple[int, Callable[..., Interval], list[int]]] = []
        self._results = [self._slot(unfold(sp.S(expression))) for expression in expressions]

    def __call__(self, *arguments: Interval) -> list[Interval]:
        values = [*arguments, *self._values[len(arguments) :]]
        for slot, function, inputs in self._steps:
            values[slot] = _applied(function, [values[n] for n in inputs])
        return [values[n] for n in self._results]

    def _slot(self, expression: sp.Expr) -> int:
        """Where the expression's value is kept, after adding the steps that compute it."""
        if isinstance(expression, LongNumber):
            return self._slot(expression.value)
        if expression in self._slots:
            return self._slots[expression]
        value = None
        if expression.is_Rational:
            value = iv.mpf(expression.p) / expression.q
        elif expression in CONSTANTS:
            value = iv.mpf(CONSTANTS[expression])
        elif expression.func not in FUNCTIONS:
            raise InputError(f"Cannot certify: there is no interval arithmetic for {expression.func.__name__}.")
        else:
            inputs = [self._slot(part) for part in expression.args]
            if expression.free_symbols:
                self._steps.append((len(self._values), FUNCTIONS[expression.func], inputs))
            else:
                value = _applied(FUNCTIONS[expression.func], [self._values[n] for n in inputs])
        self._slots[expression] = len(self._values)
        self._values.append(value)
        return self._slots[expression]


def _applied(function: Callable[..., Interval], inputs: list[Interval]) -> Interval:
    try:
        value = function(*inputs)
    except (ValueError, ArithmeticError):  # as for the log of an interval that reaches below 0
        raise Unbounded from None
    if not isinstance(value, iv.mpf):  # a complex power
        raise Unbounded
    return value


def enclose(number: Exact) -> Interval:
    if isinstance(number, Fraction):
        return iv.mpf(number.numerator) / number.denominator
    return IntervalFunction((), [number])()[0]


def between(low: Fraction, high: Fraction) -> Interval:
    return iv.mpf([enclose(low).a, enclose(high).b])


def ends(interval: Interval) -> tuple[Fraction, Fraction]:
    """The two ends, exactly."""
    if not -iv.inf < interval.a <= interval.b < iv.inf:
        raise Unbounded
    low, high = (Fraction(*map(int, to_rational(end))) for end in interval._mpi_)
    return low, high
