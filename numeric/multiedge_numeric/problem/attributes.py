"""Data expressions evaluated on pairs.

Pairs are two arrays of node positions that broadcast: a column and a row for a block, or two lists.
A result keeps the smallest shape that its inputs need, so an expression of the source alone stays a column.
"""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from itertools import chain

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError, listed, nearest
from multiedge_derive.language.symbols import attribute, end_of, is_text, reversed_pair, t
from multiedge_numeric.data import Array, Data
from multiedge_numeric.kernels import generate

EARTH_RADIUS = 6371.0088  # kilometres
INTERVENING = "intervening."


class Attributes:
    def __init__(self, data: Data) -> None:
        self.data = data
        self._columns: dict[str, Array] = {}

    def evaluate(self, expression: sp.Expr, i: Array, j: Array, known: dict[sp.Symbol, Array] | None = None) -> Array:
        """The expression on these pairs, NaN where an input is missing. `known` shares inputs between calls."""
        known = {} if known is None else known
        symbols = sorted(expression.free_symbols, key=str)
        for symbol in symbols:
            if symbol not in known:
                known[symbol] = self._values(symbol, i, j)
        if expression.is_Symbol:
            return known[expression]
        result = np.asarray(generate.evaluate(expression, {symbol: known[symbol] for symbol in symbols}), float)
        for symbol in symbols:
            if self.may_be_missing(symbol):  # a comparison would turn NaN into 0
                result = np.where(np.isnan(known[symbol]), np.nan, result)
        return result

    def check(self, expression: sp.Expr, subject: str, as_group: bool = False) -> None:
        """Refuse names that the data lacks, and arithmetic on text."""
        for symbol in sorted(expression.free_symbols - {t}, key=str):
            if not is_text(symbol):
                self._check_name(symbol, subject)
        tests = [test for test in expression.atoms(sp.Eq, sp.Ne) if all(map(self.is_text, test.args))]
        for test in tests:
            for word in filter(is_text, test.args):
                if word.name[1:-1] not in self._vocabulary:
                    raise InputError(
                        f"{subject}: no attribute has the value {word}. {nearest(word.name[1:-1], self._vocabulary)}"
                    )
        rest = expression.xreplace(dict.fromkeys(tests, sp.Dummy() > 0))
        for symbol in rest.free_symbols:
            if self.is_text(symbol) and not (as_group and symbol == expression):
                raise InputError(
                    f"{subject}: {symbol} is text, which can only be a group or be compared with text by == or !=. "
                    "If it should hold numbers, mend the values that are not."
                )

    def _check_name(self, symbol: sp.Symbol, subject: str) -> None:
        name, data = symbol.name, self.data
        prefix, _, column = name.rpartition(".")
        if prefix:
            if _find(column, data.node_data) is None and column != "id":
                hint = nearest(column, data.node_data) or "Give a node table with --nodes."
                raise InputError(f"{subject}: the nodes have no attribute {column!r}. {hint}")
            if name.startswith(INTERVENING):
                self.check(2 * attribute("distance") * attribute(f"target.{column}"), subject)
        elif name == "distance" and _find(name, data.pair_data) is None:
            if not self._axes:
                raise InputError(
                    f"{subject} needs a distance. Give a pair column named distance, "
                    "or a node table (--nodes) with lon and lat, or x and y."
                )
            for axis in self._axes:
                self.check(2 * attribute(f"source.{axis}"), subject)
        elif end_of(symbol) == "pair" and _find(name, data.pair_data) is None:
            if _find(name, data.node_data):
                raise InputError(f"{subject}: {name!r} belongs to nodes. Write source.{name} or target.{name}.")
            names = [*data.pair_data, "distance", "occupied", "t", "source", "target", "node"]
            names += [f"{end}.{column}" for column in data.node_data for end in ("source", "target")]
            raise InputError(f"{subject}: there is no attribute {name!r}. {nearest(name, names)}")

    def is_text(self, symbol: sp.Basic) -> bool:
        if not symbol.is_Symbol or isinstance(symbol, sp.Dummy) or symbol == t:
            return False
        if (table := _find(symbol.name, self.data.pair_data)) and end_of(symbol) == "pair":
            return self.data.pair_data[table].labels is not None
        columns = self.node_columns(symbol)
        return is_text(symbol) or (end_of(symbol) != "pair" and self._raw(columns[0]).dtype == object)

    def node_columns(self, symbol: sp.Symbol) -> tuple[str, ...]:
        """The node columns that a symbol reads. "id" stands for anything that differs from node to node."""
        if is_text(symbol):
            return ()
        if end_of(symbol) != "pair":
            return (symbol.name.partition(".")[2] or "id",)
        if symbol.name == "distance" and _find("distance", self.data.pair_data) is None:
            return self._axes
        return ("id",)

    def may_be_missing(self, symbol: sp.Symbol) -> bool:
        columns = self.node_columns(symbol)
        if end_of(symbol) == "pair" and columns == ("id",):
            return True
        return any(np.isnan(self.column(name)).any() for name in columns if name != "id")

    def asymmetry(self, expression: sp.Expr) -> tuple[int, int] | None:
        """A pair on which the expression changes with the order of the ends, if there is one."""
        symbols = expression.free_symbols
        if reversed_pair(expression) == expression and not any(s.name.startswith(INTERVENING) for s in symbols):
            return None
        columns = [self.column(name) for symbol in symbols for name in self.node_columns(symbol)]
        nodes = np.unique(np.column_stack(columns), axis=0, return_index=True)[1]  # one of each kind
        for some in np.array_split(nodes, len(nodes) ** 2 // 100_000 + 1):
            i, j = some[:, None], nodes[None, :]
            there, back = np.broadcast_arrays(
                self.evaluate(expression, i, j), self.evaluate(expression, j.T, i.T).T, i, j
            )[:2]
            for row, column in np.argwhere(~np.isclose(there, back, rtol=1e-12, atol=0, equal_nan=True))[:1]:
                return some[row], nodes[column]
        return None

    def explain(self, expression: sp.Expr, subject: str, i: Array, j: Array) -> InputError:
        """The error for a list of pairs on which an expression is not finite."""
        i, j = i[:1000], j[:1000]
        pairs = ", ".join(self.data.pair_name(a, b) for a, b in zip(i[:3], j[:3], strict=True))
        pairs += ", ..." if len(i) > 3 else ""
        inputs = {s: np.broadcast_to(self._values(s, i, j), i.shape) for s in sorted(expression.free_symbols, key=str)}
        for symbol, values in inputs.items():
            if np.isnan(values[0]):
                return InputError(f"{subject}: {symbol} is missing on allowed pairs: {pairs}. {self._fill(symbol)}")
        causes = ", ".join(f"{s} = {values[0]:g}" for s, values in inputs.items() if not self.is_text(s))
        loops = "drop self-loops (--no-self-loops), " if np.any(i == j) else ""
        return InputError(
            f"{subject} has no finite value on allowed pairs: {pairs} (the first has {causes}). Either {loops}"
            "leave those pairs out (--forbid), or shift the formula, as in log(1 + distance)."
        )

    def _fill(self, symbol: sp.Symbol) -> str:
        columns = [name for name in self.node_columns(symbol) if name != "id"]
        if not columns:
            return "Give it for every pair, empty ones too (--pair-data), or leave those pairs out (--forbid-pairs)."
        lacking = np.isnan([self.column(name) for name in columns]).any(axis=0)
        return f"Fill in {' and '.join(columns)} in the node table for {listed(self.data.ids[lacking])}."

    def column(self, name: str) -> Array:
        """A node column as floats; text is coded by its place in the vocabulary."""
        if name not in self._columns:
            raw = self._raw(name)
            coded = [self._vocabulary.get(word, np.nan) for word in raw] if raw.dtype == object else raw
            self._columns[name] = np.asarray(coded, float)
        return self._columns[name]

    def label(self, expression: sp.Expr, value: float) -> str:
        """How one value of an expression reads to the user."""
        return self._words[int(value)] if self.is_text(expression) else f"{value:.15g}"

    def _raw(self, name: str) -> Array:
        found = _find(name, self.data.node_data)
        return self.data.ids if found is None or name == "id" else self.data.node_data[found]

    @cached_property
    def _words(self) -> list[str]:
        columns = [self.data.ids, *(c for c in self.data.node_data.values() if c.dtype == object)]
        labels = [table.labels or () for table in self.data.pair_data.values()]
        return sorted({word for word in chain(*columns, *labels) if word is not None})

    @cached_property
    def _vocabulary(self) -> dict[str, int]:
        return {word: n for n, word in enumerate(self._words)}

    def _values(self, symbol: sp.Symbol, i: Array, j: Array) -> Array:
        end = end_of(symbol)
        if not end:
            return np.asarray(float(self._vocabulary[symbol.name[1:-1]]))
        if end != "pair":
            return self.column(self.node_columns(symbol)[0])[i if end == "source" else j]
        if symbol.name.startswith(INTERVENING):
            return self._intervening(symbol.name.removeprefix(INTERVENING), i, j)
        if (name := _find(symbol.name, self.data.pair_data)) is None:
            return self._distance(i, j)
        table = self.data.pair_data[name]
        values = table.lookup(i, j)
        if table.labels is None:
            return values
        codes = np.array([*(self._vocabulary[word] for word in table.labels), np.nan])
        return codes[np.nan_to_num(values, nan=-1).astype(int)]

    @cached_property
    def _axes(self) -> tuple[str, ...]:
        return next((axes for axes in (("lon", "lat"), ("x", "y")) if set(axes) <= set(self.data.node_data)), ())

    @cached_property
    def _points(self) -> Array:
        """Places in a space where straight lines give the distance: the plane, or a sphere of diameter 1."""
        first, second = map(self.column, self._axes)
        if self._axes == ("x", "y"):
            return np.column_stack([first, second])
        lon, lat = np.radians(first), np.radians(second)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]) / 2

    def _distance(self, i: Array, j: Array) -> Array:
        points = self._points
        if i.ndim == 2 and i.shape[1] == 1 and j.ndim == 2 and j.shape[0] == 1:
            line = _cdist()(points[i[:, 0]], points[j[0]])
        else:
            line = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in points.T))
        if self._axes == ("lon", "lat"):
            if not line.max(initial=0.0) <= 1.0:
                line = np.minimum(line, 1.0)
            np.arcsin(line, out=line)
            line *= 2 * EARTH_RADIUS
        return line

    def _intervening(self, column: str, i: Array, j: Array) -> Array:
        """The column summed over destinations, other than the source, strictly nearer to it than the target is."""
        i, j = np.broadcast_arrays(i, j)
        places, mass = self.data.destinations, self.column(column)
        result = np.zeros(i.shape)
        order = np.argsort(i, axis=None, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(i.flat[order])) + 1) if i.size else []:
            origin, far = i.flat[chosen[0]], j.flat[chosen]
            away = self._values(attribute("distance"), np.array([[origin]]), places[None, :])[0]
            away = np.where(places == origin, -np.inf, away)
            ranked = np.argsort(away)
            nearer = np.concatenate([[0.0], np.cumsum(np.where(places == origin, 0.0, mass[places])[ranked])])
            sums = nearer[np.searchsorted(away[ranked], away[far - places[0]])]
            result.flat[chosen] = np.nan if np.isnan(away).any() else sums
        return result


@cache
def _cdist() -> Callable[[Array, Array], Array]:
    with generate.deriving():
        from scipy.spatial.distance import cdist
    return cdist


def _find(name: str, columns: Mapping[str, object]) -> str | None:
    """Readers lower the case of column names; declarations may keep it."""
    return name if name in columns else name.lower() if name.lower() in columns else None
