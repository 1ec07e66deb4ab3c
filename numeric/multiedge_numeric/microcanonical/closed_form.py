"""The closed forms of `multiedge_derive.solved.counts` at a network's targets."""

import math
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.language.declarations import Key
from multiedge_derive.language.symbols import source, t, target
from multiedge_derive.laws.law import LABELLED_BASE, Law
from multiedge_derive.solved import counts, saddle
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.sampling.sums.implied import follows
from multiedge_numeric.sampling.sums.scope import layer_classes
from multiedge_numeric.solver.closed_form import blocks_of, group_sizes

MAX_DIGITS = 200_000  # of a count that is written out
MAX_SIEVE = 20_000_000  # edges times events, in a sum by inclusion and exclusion
SPARE_DIGITS = 10  # of working precision, besides those that the size of the terms takes
ROUGH_DIGITS = 5  # enough to tell how long a count is

Arguments = dict[sp.Symbol, int]


class Factor(NamedTuple):
    """A factor of the count: a formula at some arguments, and how many times it occurs."""

    formula: sp.Expr
    arguments: Arguments
    times: int


class _Table(NamedTuple):
    """A full table whose row sums and column sums are fixed, over so many layers together."""

    row_sums: Array
    column_sums: Array
    n_layers: int


class _Tables:
    """A table for each set of layers that shares its sums. Each of its events is as likely to lie in any of them."""

    def __init__(self, layout: Layout, targets: Targets, blocks: list[Block]) -> None:
        self.formulas = counts.count_product()
        self._data = layout.data
        self._sums = [targets.values[block.span].astype(np.int64) for block in blocks]
        self._table_of = layer_classes(blocks[0])
        self._tables = []
        _, first_layers, n_layers = np.unique(self._table_of, return_index=True, return_counts=True)
        for layer, size in zip(first_layers, n_layers.tolist(), strict=True):
            rows, columns = (
                sums[block.groups.of(0, side[layer], side[layer])]
                for block, sums, side in zip(blocks, self._sums, self._data.sides_by_layer, strict=True)
            )
            if rows.sum() != columns.sum():
                raise InputError("No network meets these targets exactly: a layer's rows and columns differ in sum.")
            self._tables.append(_Table(rows, columns, size))

    def factors(self) -> list[Factor]:
        """A table's weight splits into a factor for each row, one for each column, and one for the whole."""
        rest, of_row = self.formulas.weight.as_independent(saddle.row_sum)
        rest, of_column = rest.as_independent(saddle.column_sum)
        factors = []
        for row_sums, column_sums, n_layers in self._tables:
            for own, symbol, sums in ((of_row, saddle.row_sum, row_sums), (of_column, saddle.column_sum, column_sums)):
                distinct, repeats = np.unique(sums, return_counts=True)
                for value, times in zip(distinct.tolist(), repeats.tolist(), strict=True):
                    factors.append(Factor(own, {symbol: value}, times))
            events = int(row_sums.sum())
            factors += [
                Factor(rest, {saddle.grand_sum: events}, 1),
                Factor(saddle.size, {saddle.size: n_layers}, events),
            ]
        return factors

    def arguments(self, groups: list[int], i: int) -> tuple[Arguments, Fraction]:
        """Those of the pair in this row and column, whose source is at i; and its layer's share of the events."""
        table = self._tables[self._table_of[self._data.layer_of[i]]]
        row_sum, column_sum = (int(sums[group]) for sums, group in zip(self._sums, groups, strict=True))
        sums = {saddle.grand_sum: int(table.row_sums.sum()), saddle.row_sum: row_sum, saddle.column_sum: column_sum}
        return sums, Fraction(1, table.n_layers)


def _layered_margins(layout: Layout) -> list[Block] | None:
    """The strengths by source and by target, if both tell the same layers apart and all else follows from them."""
    data, law = layout.data, layout.system.law
    is_rectangle = data.kind == "bipartite" or (data.kind == "directed" and data.self_loops)
    if not is_rectangle or layout.has_gaps or (law.base, law.support) != (LABELLED_BASE, (0, None)):
        return None
    if any(block.plain != (t, 1) for block in layout.blocks):
        return None
    sides = [[block for block in layout.blocks if block.groups.node_key == Key(end)] for end in (source, target)]
    for rows, columns in product(*sides):
        of_rows, of_columns = layer_classes(rows), layer_classes(columns)
        same_layers = len(set(of_rows)) == len(set(of_columns)) == len(set(zip(of_rows, of_columns, strict=True)))
        if same_layers and all(follows(block, rows) or follows(block, columns) for block in layout.blocks):
            return [rows, columns]
    return None


class _AlikeGroups:
    """Separate groups, each of pairs that are alike and share a fixed number of events, and perhaps of edges."""

    def __init__(self, law: Law, sizes: Array, events: Array, edges: Array | None = None) -> None:
        self.formulas = counts.count_alike(law, edges is not None)
        self._columns = {saddle.size: sizes, counts.events: events}
        if edges is None:
            return
        self._columns[counts.edges] = edges
        work = events @ edges.astype(float)
        if work > MAX_SIEVE:
            raise InputError(
                f"The exact count is for edges times events up to {MAX_SIEVE:,}, not {work:,.0f}. "
                "Use the Gaussian correction, which is accurate at this size."
            )

    def factors(self) -> list[Factor]:
        """One for each distinct group that is not empty."""
        table = np.column_stack(list(self._columns.values()))
        distinct, repeats = np.unique(table, axis=0, return_counts=True)
        factors = []
        for row, times in zip(distinct.tolist(), repeats.tolist(), strict=True):
            arguments = dict(zip(self._columns, row, strict=True))
            if arguments[counts.events] or arguments.get(counts.edges):
                factors.append(Factor(self.formulas.weight, arguments, times))
        return factors

    def arguments(self, groups: list[int], i: int) -> tuple[Arguments, Fraction]:
        """Those of a pair with this group in each block, which all have the same groups. It shares with no layer."""
        return {symbol: int(column[groups[0]]) for symbol, column in self._columns.items()}, Fraction(1)


def _shape_of(layout: Layout) -> tuple[str, list[Block]] | None:
    """The name of the shape that has a closed form, and the blocks that it fixes."""
    if layout.unit.coupled:
        return None
    if layout.data.layers is not None and (margins := _layered_margins(layout)):
        return "product", margins
    shape = counts.countable(layout.system, layout.data.kind, layout.data.self_loops)
    if shape is None or (shape.name == "product" and layout.has_gaps):
        return None
    return shape.name, blocks_of(layout, shape)


class Counted:
    """The number of configurations that meet the targets, and the moments of a pair among them."""

    def __init__(self, layout: Layout, targets: Targets) -> None:
        found = _shape_of(layout)
        if found is None or not targets.free.all():
            raise InputError(
                "This model's microcanonical ensemble has no closed form. Enumerate a tiny network, or use the "
                "Gaussian correction."
            )
        fractional = np.flatnonzero(targets.values % 1)
        if len(fractional):
            place = fractional[0]
            raise InputError(f"No network has {layout.describe(place)} = {targets.values[place]:g} exactly.")

        self.layout = layout
        name, self._blocks = found
        self._events = int(targets.values[0])
        self._form: _Tables | _AlikeGroups
        if name == "product":
            self._form = _Tables(layout, targets, self._blocks)
        else:
            sums = [targets.values[block.span].astype(np.int64) for block in self._blocks]
            sizes = np.round(group_sizes(layout, self._blocks[0])).astype(np.int64)
            self._form = _AlikeGroups(layout.system.law, sizes, *sums)

    @cached_property
    def _factors(self) -> list[Factor]:
        factors = self._form.factors()
        if self.layout.system.distinguishable:
            labellings = Factor(sp.factorial(saddle.grand_sum), {saddle.grand_sum: self._events}, 1)
            return [labellings, *factors]
        return factors

    def log_count(self, digits: int) -> Real:
        """ln of the count, with at least this many digits right."""
        with mp.workdps(digits + SPARE_DIGITS + len(str(self._events))):
            logs = [times * mp.log(_approximately(formula, arguments)) for formula, arguments, times in self._factors]
            return mp.fsum(logs)

    def count(self) -> Fraction:
        """The count itself, unless it or the factorial of the total is too long to write out."""
        log_largest = max(float(self.log_count(ROUGH_DIGITS)), math.lgamma(self._events + 1))
        digits = log_largest / math.log(10)
        if digits > MAX_DIGITS:
            raise InputError(
                f"The count takes numbers of {digits:,.0f} digits; the limit is {MAX_DIGITS:,}. Use log_count."
            )
        powers = (_exactly(formula, arguments) ** times for formula, arguments, times in self._factors)
        return math.prod(powers, start=Fraction(1))

    def moments(self, i: int, j: int) -> tuple[Fraction, Fraction]:
        """The mean and variance of a pair that is in the model."""
        arguments, share = self._form.arguments([self._group(block, i, j) for block in self._blocks], i)
        events = arguments.get(counts.events, arguments.get(saddle.grand_sum, 0))
        if not events:
            return Fraction(0), Fraction(0)
        mean = share * _exactly(self._form.formulas.mean, arguments)
        if arguments.get(saddle.size) == 1:  # the pair has all of its group's events
            return mean, Fraction(0)

        factorial_moment = Fraction(0)  # the mean of t (t - 1)
        if events >= 2:
            factorial_moment = share**2 * _exactly(self._form.formulas.factorial_moment, arguments)
        return mean, factorial_moment + mean - mean**2

    def _group(self, block: Block, i: int, j: int) -> int:
        """The group of this block that a pair is in."""
        link = next(link for link in self.layout.links if link.block is block)
        pair = Pairs(self.layout, np.array([i]), np.array([j]))
        return int(np.ravel(pair.group(link))[0])


def _exactly(formula: sp.Expr, arguments: Arguments) -> Fraction:
    """A formula's value as a fraction."""
    numbers = {symbol: sp.Integer(value) for symbol, value in arguments.items()}
    sums = {total: _added(total, numbers) for total in formula.atoms(sp.Sum)}
    value = formula.xreplace(sums).xreplace(numbers)
    if not value.is_Rational:
        raise InputError("No network meets these targets exactly, or the law's weights are not fractions.")
    return Fraction(value.p, value.q)


def _added(total: sp.Sum, numbers: dict[sp.Symbol, sp.Integer]) -> sp.Expr:
    """A finite sum at these numbers, term by term."""
    index, low, high = total.limits[0]
    constant, term = total.function.as_independent(index, as_Add=False)
    indices = range(low, high.xreplace(numbers) + 1)
    terms = (term.xreplace({**numbers, index: sp.Integer(n)}) for n in indices)
    return constant * sum(terms, sp.S.Zero)


def _approximately(formula: sp.Expr, arguments: Arguments) -> Real:
    """A formula's value at the precision in force."""
    if formula.has(sp.Sum):  # its terms alternate, and cancel to thousands of digits
        exact = _exactly(formula, arguments)
        return mp.mpf(exact.numerator) / exact.denominator
    function = formulas(tuple(arguments), (formula,), True)
    return function(*map(mp.mpf, arguments.values()))[0]
