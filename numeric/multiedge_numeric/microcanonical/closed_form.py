"""The closed forms of `multiedge_derive.solved.counts` at a network's targets."""

import math
from fractions import Fraction
from functools import cached_property

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.solved import counts, saddle
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.closed_form import blocks_of, group_sizes

MAX_DIGITS = 200_000  # of a count that is written out
MAX_SIEVE = 20_000_000  # edges times events, in a sum by inclusion and exclusion

Factor = tuple[sp.Expr, dict[sp.Symbol, int], int]  # a formula, its arguments, and how many times it occurs


class Counted:
    def __init__(self, layout: Layout, targets: Targets) -> None:
        shape = counts.countable(layout.system, layout.data.kind, layout.data.self_loops)
        if shape is None or not targets.free.all() or (shape.name == "product" and layout.has_gaps):
            raise InputError(
                "This model's microcanonical ensemble has no closed form. Enumerate a tiny network, or use the "
                "Gaussian correction."
            )
        if len(broken := np.flatnonzero(targets.values % 1)):
            raise InputError(f"No network has {layout.describe(broken[0])} = {targets.values[broken[0]]:g} exactly.")
        self.layout, self._blocks, self._events = layout, blocks_of(layout, shape), int(targets.values[0])
        self._product = shape.name == "product"
        self._sums = [targets.values[block.span].astype(np.int64) for block in self._blocks]
        if self._product:
            self._count = counts.count_product()
            return
        self._count = counts.count_alike(layout.system.law, len(self._blocks) == 2)
        self._sums.insert(0, np.round(group_sizes(layout, self._blocks[0])).astype(np.int64))
        if len(self._blocks) == 2 and (work := self._sums[1] @ self._sums[2].astype(float)) > MAX_SIEVE:
            raise InputError(
                f"The exact count is for edges times events up to {MAX_SIEVE:,}, not {work:,.0f}. "
                "Use the Gaussian correction, which is accurate at this size."
            )

    @cached_property
    def _factors(self) -> list[Factor]:
        whole = {saddle.grand_sum: self._events}
        factors: list[Factor] = [(sp.factorial(saddle.grand_sum), whole, 1)] * self.layout.system.distinguishable
        weight = self._count.weight
        if not self._product:
            rows, times = np.unique(np.column_stack(self._sums), axis=0, return_counts=True)
            return factors + [
                (weight, self._arguments(row), int(n)) for row, n in zip(rows, times, strict=True) if row[1:].any()
            ]
        for symbol, sums in zip((saddle.row_sum, saddle.column_sum), self._sums, strict=True):
            weight, own = weight.as_independent(symbol)
            factors += [
                (own, {symbol: int(x)}, int(n)) for x, n in zip(*np.unique(sums, return_counts=True), strict=True)
            ]
        return [*factors, (weight, whole, 1)]

    @staticmethod
    def _arguments(row: Array) -> dict[sp.Symbol, int]:
        return dict(zip((saddle.size, counts.events, counts.edges), map(int, row), strict=False))

    def log_count(self, digits: int) -> Real:
        with mp.workdps(digits + 10 + len(str(self._events))):
            return mp.fsum(times * mp.log(_approximately(formula, values)) for formula, values, times in self._factors)

    def count(self) -> Fraction:
        if (digits := max(float(self.log_count(5)), math.lgamma(self._events + 1)) / math.log(10)) > MAX_DIGITS:
            raise InputError(
                f"The count takes numbers of {digits:,.0f} digits; the limit is {MAX_DIGITS:,}. Use log_count."
            )
        return math.prod(
            (_exactly(formula, values) ** times for formula, values, times in self._factors), start=Fraction(1)
        )

    def moments(self, i: int, j: int) -> tuple[Fraction, Fraction]:
        """The mean and variance of a pair that is in the model."""
        pairs = Pairs(self.layout, np.array([i]), np.array([j]))
        links = [next(link for link in self.layout.links if link.block is block) for block in self._blocks]
        groups = [int(np.ravel(pairs.group(link))[0]) for link in links]
        if self._product:
            row, column = (int(sums[group]) for sums, group in zip(self._sums, groups, strict=True))
            values = {saddle.grand_sum: self._events, saddle.row_sum: row, saddle.column_sum: column}
        else:
            values = self._arguments(np.array([sums[groups[0]] for sums in self._sums]))
        mean = _exactly(self._count.mean, values)
        if values.get(saddle.size) == 1:
            return mean, Fraction(0)
        few = values.get(counts.events, self._events) < 2  # no pair can hold two events
        return mean, (0 if few else _exactly(self._count.factorial_moment, values)) + mean - mean**2


def _exactly(formula: sp.Expr, values: dict[sp.Symbol, int]) -> Fraction:
    numbers = {symbol: sp.Integer(value) for symbol, value in values.items()}

    def added(total: sp.Sum) -> sp.Expr:
        index, low, high = total.limits[0]
        constant, term = total.function.as_independent(index, as_Add=False)
        terms = (term.xreplace({**numbers, index: sp.Integer(n)}) for n in range(low, high.xreplace(numbers) + 1))
        return constant * sum(terms, sp.S.Zero)

    value = formula.xreplace({total: added(total) for total in formula.atoms(sp.Sum)}).xreplace(numbers)
    if not value.is_Rational:
        raise InputError("No network meets these targets exactly, or the law's weights are not fractions.")
    return Fraction(value.p, value.q)


def _approximately(formula: sp.Expr, values: dict[sp.Symbol, int]) -> Real:
    if formula.has(sp.Sum):  # its terms alternate, and cancel to thousands of digits
        exact = _exactly(formula, values)
        return mp.mpf(exact.numerator) / exact.denominator
    return formulas(tuple(values), (formula,), True)(*map(mp.mpf, values.values()))[0]
