"""Proofs that a formula in t is finite, or positive, at every count of a run, which may be endless.

Interval arithmetic encloses the formula's values on a whole run. A run on which that decides nothing is cut in two,
down to single counts, which sympy evaluates. Where the terms of a sum differ in sign and grow without end, it gets its
sign from its coefficients if it is a polynomial, from its derivative, or from a term that outweighs those against it.
"""

from functools import cache
from typing import Any, NamedTuple

import sympy as sp
from mpmath import iv

from multiedge_derive.functions.growth import at_infinity, term_ratio
from multiedge_derive.language.smooth import gamma_powers, is_small
from multiedge_derive.language.symbols import t

Interval = Any  # of mpmath

MAX_RUNS = 1000  # that one proof may look at
MAX_COUNT = 2**60  # an endless run that starts beyond this is not cut again
MAX_EXACT_COUNT = 2000  # beyond it a single count is evaluated in floats of many digits: factorials would be slow
DIGITS = 60  # of those floats
HUGE = 1e30  # an argument of exp or gamma is widened to infinity beyond this, where mpmath would be slow
MAX_DEPTH = 2  # of proofs that a ratio is monotonic, each of which needs a sign in turn


class Range(NamedTuple):
    """The values of a formula that is real and finite on a run. An infinite end is never reached.

    `sign` is 1 or -1 if every value is strictly so, which an interval that ends at 0 does not tell, and else 0.
    """

    values: Interval
    sign: int


class Flaw(NamedTuple):
    """A count at which a formula fails, and its value there. With no `value`, the proof only stopped there."""

    at: int
    value: sp.Expr | None


class _Undecided(Exception):
    """The formula may not be real and finite on the whole run."""


@cache
def first_flaw(formula: sp.Expr, low: int, high: int | None, positive: bool = False) -> Flaw | None:
    """None if the formula is proved finite and real, and `positive` if asked, from `low` to `high` (None: no end)."""
    runs = [(low, high)]
    for _ in range(MAX_RUNS):
        if not runs:
            return None
        first, last = runs.pop()
        found = range_of(formula, first, last)
        if found is not None and (found.sign > 0 or not positive):
            continue
        if first == last:
            value = _value_at(formula, first)
            if not (value.is_real and (value.is_positive or not positive)):
                return Flaw(first, value)
        elif first > MAX_COUNT:
            return Flaw(first, None)
        else:
            middle = 2 * first if last is None else (first + last) // 2
            runs += [(middle + 1, last), (first, middle)]
    return Flaw(runs[-1][0], None) if runs else None


def _value_at(formula: sp.Expr, count: int) -> sp.Expr:
    if count <= MAX_EXACT_COUNT or formula.is_rational_function(t):
        return formula.subs(t, count)
    return formula.subs(t, sp.Float(count, DIGITS))


def gamma_near_pole(formula: sp.Expr, low: int, high: int | None) -> sp.Expr | None:
    """A gamma function, factorial or binomial of the formula that is not proved clear of its poles on a run.

    sympy gives 1 / gamma(0) and binomial(-3, 2) a value, but floats and mpmath, which go through ln Gamma, do not.
    """
    for function in sp.ordered(formula.atoms(sp.gamma, sp.factorial, sp.binomial)):
        x = next(iter(gamma_powers(function)))  # of a binomial, the top: a pole below it makes a plain 0
        if x.is_integer is not False and first_flaw(x, low, high, positive=True) is not None:
            return function
    return None


def is_bounded(formula: sp.Expr, low: int) -> bool:
    """Whether the formula is proved to stay between two numbers from `low` on."""
    found = range_of(formula, low, None)
    return found is not None and bool(abs(found.values).b < iv.inf)


def range_of(formula: sp.Expr, low: int, high: int | None) -> Range | None:
    """An enclosure of the formula on a run. None if it cannot be shown real and finite there in one step."""
    return _Run(low, high).attempt(formula)


def _range(values: Interval, sign: int = 0) -> Range:
    """A range with the sign that its interval shows, or else with one that is known, to which it is then cut."""
    if values.a > 0 or sign > 0:
        return Range(iv.mpf([max(values.a, iv.zero), values.b]), 1)
    if values.b < 0 or sign < 0:
        return Range(iv.mpf([values.a, min(values.b, iv.zero)]), -1)
    return Range(values, 0)


def _widened(values: Interval) -> Interval:
    low = -iv.inf if values.a < -HUGE else min(values.a, iv.mpf(HUGE))
    high = iv.inf if values.b > HUGE else max(values.b, iv.mpf(-HUGE))
    return iv.mpf([low, high])


def _exp(values: Interval) -> Range:
    return _range(iv.exp(_widened(values)), 1)


def _log(argument: Range) -> Interval:
    if argument.sign <= 0:
        raise _Undecided
    return iv.log(argument.values)


def _log_gamma(argument: Range) -> Interval:
    if argument.sign <= 0:
        raise _Undecided
    values = _widened(argument.values)
    if values.a > 0 and values.b < iv.inf:
        return iv.loggamma(values)
    # Gamma is above 1/2 at every positive number, and rises from 2 on.
    lowest = iv.loggamma(values.a).a if values.a >= 2 else -1
    return iv.mpf([lowest, iv.inf])


class _Run(NamedTuple):
    """The counts on which formulas are enclosed, or all real numbers between them unless `whole`.

    `depth` counts the proofs of monotony that this one serves.
    """

    low: int
    high: int | None
    whole: bool = True
    depth: int = 0

    def attempt(self, formula: sp.Expr) -> Range | None:
        try:
            return self.enclose(formula)
        except _Undecided:
            return None

    def enclose(self, formula: sp.Expr) -> Range:
        if formula == t:
            return _range(iv.mpf([self.low, iv.inf if self.high is None else self.high]))
        if formula.is_Atom and hasattr(formula, "value"):  # a long number, which sympy is kept from expanding
            return self.enclose(formula.value)
        if formula.is_Rational:
            return _range(iv.mpf(formula.p) / formula.q)
        if formula in (sp.E, sp.pi):
            return _range(+iv.e if formula == sp.E else +iv.pi)
        if formula.is_Add:
            return self._sum(formula)
        if formula.is_Mul:
            return self._product(formula)
        if formula.is_Pow:
            return self._power(*formula.args)
        if isinstance(formula, sp.exp):
            return _exp(self.enclose(formula.exp).values)
        if isinstance(formula, sp.log):
            return self._logarithm(formula.args[0])
        if isinstance(formula, sp.gamma):
            return _exp(_log_gamma(self.enclose(formula.args[0])))
        if isinstance(formula, sp.factorial):
            return _exp(_log_gamma(self.enclose(formula.args[0] + 1)))
        if isinstance(formula, sp.binomial):
            return self._binomial(*formula.args)
        if isinstance(formula, sp.Mod):
            return self._remainder(*formula.args)
        if formula.is_number and formula.is_real:
            return _range(iv.mpf([-iv.inf, iv.inf]), int(sp.sign(formula)))
        raise _Undecided

    def _remainder(self, dividend: sp.Expr, modulus: sp.Expr) -> Range:
        if not self.whole:  # it jumps between the counts
            raise _Undecided
        self.enclose(dividend)
        highest = self.enclose(modulus - 1 if dividend.is_integer else modulus)
        return _range(iv.mpf([0, highest.values.b]))

    def _logarithm(self, argument: sp.Expr) -> Range:
        found = _range(_log(self.enclose(argument)))
        return found if found.sign else _range(found.values, self.enclose(argument - 1).sign)

    def _binomial(self, n: sp.Expr, k: sp.Expr) -> Range:
        arguments = [self.enclose(x + 1) for x in (n, k, n - k)]
        if self.whole and n.is_Integer and n >= 0 and k.is_integer and not all(x.sign > 0 for x in arguments):
            return _range(iv.mpf([0, 1]) * iv.mpf(2) ** int(n))
        top, left, right = map(_log_gamma, arguments)
        return _exp(top - left - right)

    def _product(self, formula: sp.Expr) -> Range:
        values, sign = iv.one, 1
        for factor in map(self.enclose, formula.args):
            values *= factor.values
            sign *= factor.sign
        return _range(values, sign)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Range:
        inner, power = self.enclose(base), self.enclose(exponent)
        if inner.sign > 0:
            return _exp(power.values * _log(inner))
        if inner.sign < 0 and (exponent.is_integer if self.whole else exponent.is_Integer):
            size = _range(iv.one) if base == -1 else _exp(power.values * iv.log(-inner.values))
            if exponent.is_even:
                return size
            return _range(-size.values, -1) if exponent.is_odd else _range(size.values * iv.mpf([-1, 1]))
        if exponent.is_Integer and exponent > 0:
            return _range(inner.values ** int(exponent))
        if inner.values.a >= 0 and power.sign > 0:
            return _range(iv.exp(_widened(power.values * iv.log(inner.values))))
        raise _Undecided

    def _sum(self, formula: sp.Expr) -> Range:
        terms = {term: self.enclose(term) for term in formula.args}
        values = sum(term.values for term in terms.values())
        signs = {term.sign for term in terms.values()}
        for sign in (1, -1):
            if sign in signs and all((sign * term.values).a >= 0 for term in terms.values()):
                return _range(values, sign)
        found = _range(values)
        if found.sign or not is_small(formula):
            return found
        if formula.is_rational_function(t):
            top, bottom = sp.fraction(sp.together(formula))
            return _range(values, self._polynomial_sign(top) * self._polynomial_sign(bottom))
        if self.high is not None or self.depth >= MAX_DEPTH or formula.has(sp.Mod):
            return found
        return _range(values, self._sign_of_leader(terms) or self._sign_by_slope(formula))

    def _sign_by_slope(self, formula: sp.Expr) -> int:
        """The sign of a monotonic formula that moves away from 0, or towards a limit that is not beyond 0; else 0."""
        slope = self._slope_sign(formula, formula.diff(t))
        start = _Run(self.low, self.low).attempt(formula)
        if not slope or start is None or not start.sign:
            return 0
        if start.sign == slope:
            return slope
        limit = at_infinity(formula)
        return start.sign if limit is not None and (start.sign * limit).is_extended_nonnegative else 0

    def _slope_sign(self, formula: sp.Expr, slope: sp.Expr) -> int:
        """The strict sign of a derivative, or 0. It and the formula must be finite between the counts too."""
        reals = _Run(self.low, None, whole=False, depth=self.depth + 1)
        found = reals.attempt(slope)
        return found.sign if found is not None and reals.attempt(formula) is not None else 0

    def _sign_of_leader(self, terms: dict[sp.Expr, Range]) -> int:
        """The sign of a term that is larger than all those of the other sign together, or 0 if none is found."""
        if not all(term.sign for term in terms.values()):
            return 0
        for leader, own in terms.items():
            opposed = [-term / leader for term, other in terms.items() if other.sign != own.sign]
            if self._stay_below_one(opposed):
                return own.sign
        return 0

    def _polynomial_sign(self, polynomial: sp.Expr) -> int:
        """A polynomial keeps the sign that it has at `low` if no coefficient of (t - low)^n has the other."""
        coefficients = sp.Poly(polynomial.xreplace({t: t + self.low}), t).all_coeffs()
        for sign in (1, -1):
            if (sign * coefficients[-1]).is_positive and all((sign * c).is_nonnegative for c in coefficients):
                return sign
        return 0

    def _stay_below_one(self, shares: list[sp.Expr]) -> bool:
        """Whether positive formulas add up to less than 1. Each must fall from its first value, or rise to a limit."""
        total = sp.S.Zero
        reached = True
        for share in shares:
            trend = self._trend(share)
            if trend is None:
                return False
            highest = at_infinity(share) if trend > 0 else _value_at(share, self.low)
            if highest is None:
                return False
            total += highest
            reached = reached and trend <= 0
        room = 1 - total
        return bool(room.is_extended_positive or (room == 0 and not reached))

    def _trend(self, share: sp.Expr) -> int | None:
        """1 if a positive formula rises strictly, -1 if it falls, 0 if it is constant; None if that is not known."""
        ratio = term_ratio(share) if self.whole else None
        if ratio == 1:
            return 0
        if ratio is None:
            return self._slope_sign(share, sp.factor_terms(sp.expand_mul(share.diff(t) / share))) or None
        found = _Run(self.low, self.high, self.whole, self.depth + 1).attempt(ratio - 1)
        return found.sign if found is not None and found.sign else None
