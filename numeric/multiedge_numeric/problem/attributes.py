"""Expressions of data evaluated on pairs.

A result keeps the smallest shape that its inputs need, so an expression of the source alone stays a column.
"""

from functools import cached_property

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import end_of, is_text, read_in_reverse
from multiedge_numeric.data import Array, Data
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.columns import INTERVENING, ON_SPHERE, Columns, unquoted
from multiedge_numeric.problem.distances import Globe, Plane, intervening
from multiedge_numeric.problem.names import check_expression

Inputs = dict[sp.Symbol, Array]  # the values of symbols on one set of pairs


class Attributes:
    """Evaluates expressions such as `target.mass / distance` on the pairs of one network."""

    def __init__(self, data: Data) -> None:
        self.data = data
        self.columns = Columns(data)

    def check(self, expression: sp.Expr, subject: str, as_group: bool = False) -> None:
        """Refuse names that the data lacks, and arithmetic on text. `evaluate` relies on this having passed."""
        check_expression(self.columns, expression, subject, as_group)

    def may_be_missing(self, symbol: sp.Symbol) -> bool:
        """Whether some pair may lack a value for this symbol."""
        return self.columns.may_be_missing(symbol)

    def evaluate(self, expression: sp.Expr, i: Array, j: Array, known: Inputs | None = None) -> Array:
        """The expression on these pairs, NaN where an input is missing. `known` shares inputs between calls."""
        known = {} if known is None else known
        symbols = sorted(expression.free_symbols, key=lambda symbol: symbol.name)
        for symbol in symbols:
            if symbol not in known:
                known[symbol] = self._values(symbol, i, j)
        if expression.is_Symbol:
            return known[expression]
        inputs = {symbol: known[symbol] for symbol in symbols}
        result = np.asarray(generate.evaluate(expression, inputs), float)
        for symbol in symbols:
            if self.may_be_missing(symbol):  # a comparison would turn NaN into 0
                missing = np.isnan(known[symbol])
                if missing.any() or missing.shape != result.shape:
                    result = np.where(missing, np.nan, result)
        return result

    def _values(self, symbol: sp.Symbol, i: Array, j: Array) -> Array:
        """One symbol on these pairs."""
        columns = self.columns
        if is_text(symbol):
            return np.asarray(float(columns.vocabulary[unquoted(symbol)]))
        if columns.is_of_layer(symbol):
            return columns.of_layers(symbol)[self.data.layers_at(i)]
        if forwards := read_in_reverse(symbol):
            return self._values(forwards, j, i)
        end = end_of(symbol)
        if end != "pair":
            (name,) = columns.read_by(symbol)
            return columns.of_nodes(name)[i if end == "source" else j]
        if symbol.name.startswith(INTERVENING):
            mass = columns.of_nodes(symbol.name.removeprefix(INTERVENING))
            return intervening(mass, self.data, self._distance, i, j)
        table = columns.pair_table(symbol.name)
        if table is None:  # distance is the one pair attribute that needs no table
            return self._space.distance(i, j)
        return columns.of_pairs(table, i, j)

    def _distance(self, i: Array, j: Array) -> Array:
        """The pair attribute named distance if there is one, and otherwise the distance between coordinates."""
        table = self.columns.pair_table("distance")
        if table is None:
            return self._space.distance(i, j)
        return self.columns.of_pairs(table, i, j)

    @cached_property
    def _space(self) -> Globe | Plane:
        axes = self.columns.axes
        coordinates = [self.columns.of_nodes(axis) for axis in axes]
        return Globe(*coordinates) if axes == ON_SPHERE else Plane(*coordinates)
