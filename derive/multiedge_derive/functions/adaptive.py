"""Unfolded expressions in mpmath, with as many extra digits as their subtractions turn out to need."""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.primitives import unfold

Real = Any  # an mpmath number
Step = Callable[[list[Real], list[int]], Real]  # (values so far, bits lost so far) -> value

GUARD = 48  # bits
MAX_EXTRA = 2**17
_PLAIN = {sp.Min: min, sp.Max: max, sp.Abs: abs, sp.Pow: operator.pow, sp.Mul: lambda *factors: mp.fprod(factors)}


class Digits(mp.mpf):
    """An mpmath number that prints all its digits, whatever precision is in force."""

    digits = 15

    def __str__(self) -> str:
        return str(mp.nstr(self, self.digits, strip_zeros=False))

    def __repr__(self) -> str:
        return f"mpf('{self}')"


def with_digits(value: Real, digits: int) -> Digits:
    with mp.workdps(digits + 5):
        number = Digits(value)
    number.digits = digits
    return number


class Formulas:
    """Expressions as one mpmath function, right to the precision in force when it is called.

    Raises NotImplementedError if mpmath lacks one of their functions.
    """

    def __init__(self, arguments: Sequence[sp.Expr], expressions: Sequence[sp.Expr], may_vanish: bool = False) -> None:
        self._slots = {argument: n for n, argument in enumerate(arguments)}
        self._steps: list[Step] = []
        self._results = [self._slot(unfold(sp.S(expression))) for expression in expressions]
        self._most = 4 * GUARD if may_vanish else MAX_EXTRA  # a true 0 looks like a loss of every digit

    def __call__(self, *arguments: Real) -> list[Real]:
        extra = GUARD
        while True:
            values, lost = list(arguments), [0]
            with mp.extraprec(extra):
                try:
                    for step in self._steps:
                        values.append(step(values, lost))
                except ZeroDivisionError:
                    lost[0] = mp.mp.prec
            if 2 * lost[0] <= extra or (extra >= self._most and len(values) == len(self._slots)):
                return [mp.re(values[n]) for n in self._results]
            if extra >= self._most:
                raise VerificationError("An expression divides by zero at these multipliers. Fit the model again.")
            extra = min(max(2 * extra, 2 * lost[0] + GUARD), self._most)

    def _slot(self, expression: sp.Expr) -> int:
        if expression not in self._slots:
            step = _step(expression, [self._slot(part) for part in expression.args])
            self._steps.append(step)
            self._slots[expression] = len(self._slots)
        return self._slots[expression]


def _step(expression: sp.Expr, slots: list[int]) -> Step:
    if expression.is_Integer:
        whole = mp.mpmathify(expression.p)
        return lambda values, lost: whole
    if expression.is_Atom and expression.is_number:
        return lambda values, lost: expression._to_mpmath(mp.mp.prec)
    if expression.is_Add:
        return lambda values, lost: _add([values[n] for n in slots], lost)
    if isinstance(expression, sp.log):
        return lambda values, lost: _log(values[slots[0]], lost)
    name = expression.func.__name__
    function: Any = _PLAIN.get(expression.func) or getattr(mp, MPMATH_TRANSLATIONS.get(name, name), None)
    if function is None or not slots:
        raise NotImplementedError(name)
    return lambda values, lost: function(*[values[n] for n in slots])


def _add(terms: list[Real], lost: list[int]) -> Real:
    total, largest = mp.fsum(terms), max(map(mp.mag, terms))
    if mp.isfinite(total) and any(terms):
        lost[0] = max(lost[0], largest - mp.mag(total) if total else mp.mp.prec)
    return total


def _log(value: Real, lost: list[int]) -> Real:
    _add([value, mp.mpf(-1)], lost)  # near 1, the digits of a log are those of value - 1
    return mp.log(value)


@lru_cache(maxsize=1024)
def formulas(arguments: tuple[sp.Expr, ...], expressions: tuple[sp.Expr, ...], may_vanish: bool = False) -> Formulas:
    return Formulas(arguments, expressions, may_vanish)
