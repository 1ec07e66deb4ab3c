"""Unfolded expressions in mpmath, with as many extra digits as their subtractions turn out to need."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from multiedge_derive.errors import VerificationError

Real = Any  # an mpmath number

GUARD = 48  # bits carried beyond the precision asked for, to absorb rounding
MAX_EXTRA = 2**17  # bits; where the search for enough precision gives up
MAX_EXTRA_IF_VANISHING = 4 * GUARD  # a true 0 looks like a loss of every digit, which no precision mends
SPARE_DIGITS = 5  # kept beyond those that a `Digits` prints


def _lerch(z: Real, s: Real, a: Real) -> Real:
    """Lerch's function, by its series where that is short. mpmath would integrate numerically."""
    if not (0 < mp.re(z) <= 0.5 and mp.re(a) > 0) or any(map(mp.im, (z, s, a))):
        return mp.lerchphi(z, s, a)
    terms = [mp.power(a, -s)]
    # Once a ratio is below 3/4 all later ones are, so the rest is at most three times the last term.
    while len(terms) < 2 or terms[-1] > min(0.75 * terms[-2], mp.eps / 4 * terms[0]):
        terms.append(z ** len(terms) * mp.power(len(terms) + a, -s))
    return mp.fsum(terms)


# The operations that mpmath does not have under sympy's name, or is slow at.
_PLAIN = {
    sp.Min: min,
    sp.Max: max,
    sp.Abs: abs,
    sp.Mod: operator.mod,
    sp.lerchphi: _lerch,
    sp.uppergamma: mp.gammainc,
    sp.Pow: operator.pow,
    sp.Mul: lambda *factors: mp.fprod(factors) if all(factors) else mp.mpf(0),  # so that 0 ln 0 is 0
}


def unfold(expression: sp.Basic) -> sp.Basic:
    """The same expression in the paper's notation: exp, log and sums.

    A function takes part by having an `unfolded` method, as every primitive does.
    """
    return expression.replace(lambda part: hasattr(part, "unfolded"), lambda part: part.unfolded())


class Digits(mp.mpf):
    """An mpmath number that prints all its digits, whatever precision is in force."""

    digits = 15

    def __str__(self) -> str:
        return str(mp.nstr(self, self.digits, strip_zeros=False))

    def __repr__(self) -> str:
        return f"mpf('{self}')"


def with_digits(value: Real, digits: int) -> Digits:
    """The value as a number that prints this many digits."""
    with mp.workdps(digits + SPARE_DIGITS):
        number = Digits(value)
    number.digits = digits
    return number


@dataclass(slots=True)
class _Evaluation:
    """One pass over the steps: the values so far, by slot, and the most bits that any step has cancelled."""

    values: list[Real]
    lost_bits: int = 0

    def add(self, terms: list[Real]) -> Real:
        total = mp.fsum(terms)
        if mp.isfinite(total) and any(terms):
            largest = max(map(mp.mag, terms))
            lost = largest - mp.mag(total) if total else mp.mp.prec
            self.lost_bits = max(self.lost_bits, lost)
        return total

    def log(self, value: Real) -> Real:
        self.add([value, mp.mpf(-1)])  # near 1, the digits of a log are those of value - 1
        return mp.log(value)


_Step = Callable[[_Evaluation], Real]


class Formulas:
    """Expressions as one mpmath function, right to the precision in force when it is called.

    Every argument and every distinct subexpression has a slot, which one step fills from earlier slots. The steps are
    repeated at a higher precision until they cancel at most half of the extra bits. `may_vanish` ends that search
    early, for expressions that can be exactly 0.

    Raises NotImplementedError if mpmath lacks one of their functions.
    """

    def __init__(self, arguments: Sequence[sp.Expr], expressions: Sequence[sp.Expr], may_vanish: bool = False) -> None:
        self._slots = {argument: n for n, argument in enumerate(arguments)}
        self._steps: list[_Step] = []
        self._results = [self._slot(unfold(sp.S(expression))) for expression in expressions]
        self._most_extra = MAX_EXTRA_IF_VANISHING if may_vanish else MAX_EXTRA

    def __call__(self, *arguments: Real) -> list[Real]:
        extra = GUARD
        while True:
            attempt = self._evaluate(arguments, extra)
            accurate = 2 * attempt.lost_bits <= extra
            complete = len(attempt.values) == len(self._slots)
            last_try = extra >= self._most_extra
            if accurate or (last_try and complete):
                return [mp.re(attempt.values[slot]) for slot in self._results]
            if last_try:
                raise VerificationError("An expression divides by zero at these multipliers. Fit the model again.")
            wanted = max(2 * extra, 2 * attempt.lost_bits + GUARD)
            extra = min(wanted, self._most_extra)

    def _evaluate(self, arguments: Sequence[Real], extra_bits: int) -> _Evaluation:
        attempt = _Evaluation(list(arguments))
        with mp.extraprec(extra_bits):
            try:
                for step in self._steps:
                    attempt.values.append(step(attempt))
            except ZeroDivisionError:  # the divisor may be a difference that has lost every bit
                attempt.lost_bits = mp.mp.prec
        return attempt

    def _slot(self, expression: sp.Expr) -> int:
        """Where the expression's value will stand. Adds the steps that it still needs."""
        if expression not in self._slots:
            operands = [self._slot(part) for part in expression.args]
            self._steps.append(_step(expression, operands))
            self._slots[expression] = len(self._slots)
        return self._slots[expression]


def _step(expression: sp.Expr, operands: list[int]) -> _Step:
    """The outermost operation of an expression, on the values in these slots."""
    if expression.is_Integer:
        whole = mp.mpmathify(expression.p)
        return lambda attempt: whole
    if expression.is_Atom and expression.is_number:
        return lambda attempt: expression._to_mpmath(mp.mp.prec)
    if isinstance(expression, sp.Tuple):  # the parameters of a hypergeometric function
        return lambda attempt: [attempt.values[slot] for slot in operands]
    if expression.is_Add:
        return lambda attempt: attempt.add([attempt.values[slot] for slot in operands])
    if isinstance(expression, sp.log):
        return lambda attempt: attempt.log(attempt.values[operands[0]])
    name = expression.func.__name__
    mpmath_name = MPMATH_TRANSLATIONS.get(name, name)
    function: Any = _PLAIN.get(expression.func) or getattr(mp, mpmath_name, None)
    if function is None or not operands:
        raise NotImplementedError(name)
    return lambda attempt: function(*[attempt.values[slot] for slot in operands])


@lru_cache(maxsize=1024)
def formulas(arguments: tuple[sp.Expr, ...], expressions: tuple[sp.Expr, ...], may_vanish: bool = False) -> Formulas:
    """`Formulas`, built once for each set of expressions."""
    return Formulas(arguments, expressions, may_vanish)
