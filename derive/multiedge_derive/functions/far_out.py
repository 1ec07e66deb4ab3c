"""Bounds on functions of t that hold at every count from some start on, however large.

An *expansion* is a sum of *orders* t^p (ln t)^q, each times an interval. At every count from the start on, the
function equals that sum for some numbers in the intervals. So an expansion is a proof, with no neglected term.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cache, lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from multiedge_derive.functions.elementary import elementary, log_forms
from multiedge_derive.functions.intervals import (
    EITHER_SIGN,
    Enclosure,
    arithmetic,
    constant,
    exp_of,
    power_of,
    remainders,
)
from multiedge_derive.functions.primitives import LogGamma
from multiedge_derive.language.symbols import t

LEAST_START = 16  # from here on ln t is above e, so ln(ln t) / ln t falls
MAX_MULTIPLIED_POWER = 4  # a higher power of a sum keeps only its leading order
STEEPEST = 128  # an exponential is bounded by a power of t of at most this size
POWER_STEPS = 64  # such a power is rounded to a multiple of 1 over this
STIRLING_REST = arithmetic.mpf(["0.918", "1.003"])  # ln Gamma(x) - (x - 1/2) ln x + x, for x >= 1
ONE = arithmetic.mpf(1)
UP_TO_ONE = arithmetic.mpf([0, 1])


class Order(NamedTuple):
    """t^power (ln t)^log_power. Orders compare as they grow."""

    power: Fraction | int
    log_power: Fraction | int


CONSTANT = Order(0, 0)
LOGARITHMIC = Order(0, 1)
LINEAR = Order(1, 0)

Expansion = dict[Order, Enclosure]


Rows = tuple[tuple[float, ...], ...]


class FarBound(NamedTuple):
    """What bounds the terms of a series from the count `start` on: a multiple of t^power, for each of `ladders`.

    A ladder is (power, gains, lower, upper). The first has the power 1. If a function grows as a root of t, a second
    has that root's, which serves where the field of t is at its limit.
    `lower` and `upper` have a row for each order from the fastest down to t^power, which takes in all slower ones.
    A row has the coefficient of ln base and then of each statistic. The order before a row's own is at least its `gain`
    times as large. The base's `upper` includes the log of the largest statistic's square, so moments are bounded too.
    """

    start: int
    ladders: tuple[tuple[float, tuple[float, ...], Rows, Rows], ...]


class _NoExpansion(Exception):
    """No rule bounds the function from this start on."""


@lru_cache(maxsize=4096)
def far_bound(functions: tuple[sp.Expr, ...], start: int) -> FarBound | None:
    """The bound for ln base and the statistics, in that order; None if one of them has none from this start on."""
    if start < LEAST_START:
        return None
    far = _FarCounts(start)
    try:
        expansions = [_expansion(elementary(function), start) for function in functions]
    except _NoExpansion:
        return None
    log_size = max(far.log_size(statistic) for statistic in expansions[1:])
    expansions[0] = _sum([expansions[0], {LOGARITHMIC: 2 * log_size * UP_TO_ONE}])

    roots = [order.power for expansion in expansions for order in expansion if 0 < order.power < 1]
    slowest = [LINEAR, Order(max(roots), 0)] if roots else [LINEAR]
    return FarBound(start, tuple(_ladder(far, expansions, order) for order in slowest))


def _ladder(far: "_FarCounts", expansions: list[Expansion], last: Order) -> tuple[float, tuple[float, ...], Rows, Rows]:
    faster = {order for expansion in expansions for order in expansion if order > last}
    orders = [*sorted(faster, reverse=True), last]
    rows = [[expansion.get(order, 0 * ONE) for expansion in expansions] for order in orders[:-1]]
    rows.append([far.over(_up_to(expansion, last), last) for expansion in expansions])
    gains = [float((1 / far.largest_ratio(slower, before)).a) for before, slower in pairwise(orders)]
    lower = tuple(tuple(float(values.a) for values in row) for row in rows)
    upper = tuple(tuple(float(values.b) for values in row) for row in rows)
    return float(last.power), (1.0, *gains), lower, upper


def _up_to(expansion: Expansion, fastest: Order) -> Expansion:
    return {order: values for order, values in expansion.items() if order <= fastest}


def _sum(expansions: Iterable[Expansion]) -> Expansion:
    total: Expansion = {}
    for expansion in expansions:
        for order, values in expansion.items():
            total[order] = total[order] + values if order in total else values
    return {order: values for order, values in total.items() if values != 0}


def _product(left: Expansion, right: Expansion) -> Expansion:
    return _sum({Order(a.power + b.power, a.log_power + b.log_power): left[a] * right[b]} for a in left for b in right)


def _fraction(number: Fraction | int) -> Enclosure:
    return arithmetic.mpf(number.numerator) / number.denominator


@lru_cache(maxsize=4096)
def _expansion(formula: sp.Expr, start: int) -> Expansion:
    """The expansion of an elementary function."""
    far = _FarCounts(start)
    if formula == t:
        return {LINEAR: ONE}
    if not formula.has(t):
        return {CONSTANT: constant(formula)}
    if formula.is_Pow and formula.base == -1:
        return {CONSTANT: EITHER_SIGN}
    if isinstance(formula, sp.Mod):
        return {CONSTANT: remainders(formula)}
    if isinstance(formula, sp.log):
        return _log_expansion(formula.args[0], start)
    parts = [_expansion(part, start) for part in formula.args]
    if formula.is_Add:
        return _sum(parts)
    if formula.is_Mul:
        return reduce(_product, parts)
    if formula.is_Pow and formula.exp.is_Rational:
        return far.power(parts[0], formula.exp)
    if formula.is_Pow:
        return far.exp(_product(far.log(parts[0]), parts[1]))
    if isinstance(formula, sp.exp):
        return far.exp(parts[0])
    if isinstance(formula, LogGamma):
        return far.log_gamma(parts[0])
    if isinstance(formula, sp.polygamma) and formula.args[0] == 0:
        return far.digamma(parts[1])
    raise _NoExpansion


def _log_expansion(argument: sp.Expr, start: int) -> Expansion:
    """By the first way to write the log that has an expansion."""
    for form in log_forms(argument):
        try:
            return _sum([_expansion(form.shift, start), _FarCounts(start).log(_expansion(form.argument, start))])
        except _NoExpansion:
            continue
    raise _NoExpansion


@cache
def _largest_ratio(slower: Order, faster: Order, start: int) -> Enclosure:
    power = _fraction(slower.power - faster.power)
    log_power = _fraction(slower.log_power - faster.log_power)
    log_count = arithmetic.log(start)
    if power < 0 and (log_power / -power).b > log_count.a:  # the ratio still rises, up to this turning point
        log_count = log_power / -power
    return arithmetic.exp(power * log_count + log_power * arithmetic.log(log_count)).b


class _FarCounts(NamedTuple):
    """The operations on expansions that depend on where they start."""

    start: int

    def largest_ratio(self, slower: Order, faster: Order) -> Enclosure:
        """The most that the slower order can be, as a share of the faster."""
        return _largest_ratio(slower, faster, self.start)

    def over(self, expansion: Expansion, fastest: Order) -> Enclosure:
        """The range of an expansion divided by an order that none of its own exceeds."""
        total = 0 * ONE
        for order, values in expansion.items():
            if order == fastest:
                total += values
            else:
                scaled = values * self.largest_ratio(order, fastest)
                total += arithmetic.mpf([min(scaled.a, 0), max(scaled.b, 0)])
        return total

    def leading(self, expansion: Expansion) -> tuple[Order, Enclosure]:
        """The expansion as a single order times an interval."""
        order = max(expansion, default=CONSTANT)
        return order, self.over(expansion, order)

    def log_size(self, expansion: Expansion) -> Enclosure:
        """A power of t that neither the function's size nor 1 exceeds."""
        order, values = self.leading(expansion)
        of_factor = arithmetic.log(max(abs(values).b, ONE)) / arithmetic.log(self.start)
        return (of_factor + _fraction(max(order.power, 0) + max(order.log_power, 0))).b

    def power(self, base: Expansion, exponent: sp.Rational) -> Expansion:
        if exponent.is_Integer and 0 < exponent <= MAX_MULTIPLIED_POWER:
            return reduce(_product, [base] * int(exponent))
        order, values = self.leading(base)
        if not (values.a > 0 or exponent.is_Integer or (values.a == 0 and exponent > 0)):
            raise _NoExpansion
        times = Fraction(exponent.p, exponent.q)
        return {Order(order.power * times, order.log_power * times): power_of(values, exponent)}

    def log(self, argument: Expansion) -> Expansion:
        order, values = self.leading(argument)
        if not (values.a > 0 and values.b < math.inf):
            raise _NoExpansion
        log_start = arithmetic.log(self.start)
        log_log = UP_TO_ONE * arithmetic.log(log_start) / log_start  # ln(ln t) over ln t
        slope = _fraction(order.power) + _fraction(order.log_power) * log_log
        return _sum([{LOGARITHMIC: slope, CONSTANT: arithmetic.log(values)}])

    def exp(self, exponent: Expansion) -> Expansion:
        bounded = _up_to(exponent, CONSTANT)
        growing = {order: values for order, values in exponent.items() if order not in bounded}
        if max(growing, default=CONSTANT) <= LOGARITHMIC:
            powers = self.over(growing, LOGARITHMIC)
            if not abs(powers).b < math.inf:
                raise _NoExpansion
            power = Fraction(math.ceil(float(powers.b) * POWER_STEPS), POWER_STEPS)
            share = ONE if powers == _fraction(power) else UP_TO_ONE
            return {Order(power, 0): share * exp_of(self.over(bounded, CONSTANT))}

        # An exponent that outgrows ln t is beyond some multiple of it, and so its exp is beyond a power of t.
        order, values = self.leading(exponent)
        if 0 in values:
            raise _NoExpansion
        steepness = float((abs(values) / self.largest_ratio(LOGARITHMIC, order)).a)
        power = Fraction(math.floor(min(steepness, STEEPEST) * POWER_STEPS), POWER_STEPS)
        if values.b < 0:
            return {Order(-power, 0): UP_TO_ONE}
        return {Order(power, 0): arithmetic.mpf([1, math.inf])}

    def _require_one(self, argument: Expansion) -> None:
        """Give up unless the function is at least 1."""
        order, values = self.leading(argument)
        if order < CONSTANT or not (values / self.largest_ratio(CONSTANT, order)).a >= 1:
            raise _NoExpansion

    def digamma(self, argument: Expansion) -> Expansion:
        """It lies between ln x - 1 / x and ln x."""
        self._require_one(argument)
        return _sum([self.log(argument), {CONSTANT: -UP_TO_ONE}])

    def log_gamma(self, argument: Expansion) -> Expansion:
        """By Stirling's formula with the bounds on its rest."""
        self._require_one(argument)
        less_half = _sum([argument, {CONSTANT: -ONE / 2}])
        negated = _product(argument, {CONSTANT: -ONE})
        return _sum([_product(less_half, self.log(argument)), negated, {CONSTANT: STIRLING_REST}])
