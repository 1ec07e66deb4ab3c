"""A network's attributes by name: which columns a symbol reads, and their values with text coded as numbers."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import end_of, is_text, t
from multiedge_numeric.data import Array, Data, PairTable

INTERVENING = "intervening."  # the prefix of a symbol such as intervening.mass
ON_SPHERE = ("lon", "lat")
ON_PLANE = ("x", "y")


class Columns:
    """The node and pair attributes of one network.

    All its text shares one sorted vocabulary, and a word is coded by its place there. Comparing two texts is then
    comparing two floats, whichever columns they come from.
    """

    def __init__(self, data: Data) -> None:
        self.data = data
        self._coded: dict[str, Array] = {}

    def of_nodes(self, name: str) -> Array:
        """A node column as floats, with NaN where a value is missing."""
        if name not in self._coded:
            values = self._raw(name)
            if values.dtype == object:
                values = np.array([self.vocabulary.get(word, np.nan) for word in values], float)
            self._coded[name] = np.asarray(values, float)
        return self._coded[name]

    def of_pairs(self, table: PairTable, i: Array, j: Array) -> Array:
        """A pair attribute as floats, with NaN on the pairs that it does not list."""
        values = table.lookup(i, j)
        if table.labels is None:
            return values
        codes = [self.vocabulary[word] for word in table.labels]
        places = np.nan_to_num(values, nan=-1).astype(int)  # an unlisted pair reads the last entry
        return np.array([*codes, np.nan])[places]

    def pair_table(self, name: str) -> PairTable | None:
        found = _find(name, self.data.pair_data)
        return None if found is None else self.data.pair_data[found]

    def has_node_column(self, name: str) -> bool:
        return _find(name, self.data.node_data) is not None

    def uses_coordinates(self, symbol: sp.Symbol) -> bool:
        """Whether the symbol is a distance that no pair attribute gives, so that it comes from the nodes' places."""
        return bool(symbol.name == "distance") and self.pair_table("distance") is None

    def read_by(self, symbol: sp.Symbol) -> tuple[str, ...]:
        """The node columns that a symbol reads. "id" stands for anything that differs from node to node."""
        if is_text(symbol):
            return ()
        if end_of(symbol) != "pair":
            _, _, column = symbol.name.partition(".")
            return (column or "id",)
        if self.uses_coordinates(symbol):
            return self.axes
        return ("id",)

    def holds_text(self, symbol: sp.Basic) -> bool:
        """Whether this is a quoted word, or an attribute whose values are words."""
        if not symbol.is_Symbol or isinstance(symbol, sp.Dummy) or symbol == t:
            return False
        if is_text(symbol):
            return True
        if end_of(symbol) == "pair":
            table = self.pair_table(symbol.name)
            return table is not None and table.labels is not None
        (column,) = self.read_by(symbol)
        return bool(self._raw(column).dtype == object)

    def may_be_missing(self, symbol: sp.Symbol) -> bool:
        """Whether some pair may lack a value. A pair attribute always may, since a table need not list every pair."""
        names = self.read_by(symbol)
        if end_of(symbol) == "pair" and names == ("id",):
            return True
        return any(np.isnan(self.of_nodes(name)).any() for name in names if name != "id")

    def label(self, expression: sp.Expr, value: float) -> str:
        """How one value of an expression reads to the user."""
        return self._words[int(value)] if self.holds_text(expression) else f"{value:.15g}"

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The node columns that hold coordinates, if there are any."""
        for axes in (ON_SPHERE, ON_PLANE):
            if all(axis in self.data.node_data for axis in axes):
                return axes
        return ()

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        """The code of every word in the network."""
        return {word: code for code, word in enumerate(self._words)}

    @cached_property
    def _words(self) -> list[str]:
        of_nodes = [column for column in self.data.node_data.values() if column.dtype == object]
        of_pairs = [table.labels or () for table in self.data.pair_data.values()]
        words = chain(self.data.ids, *of_nodes, *of_pairs)
        return sorted({word for word in words if word is not None})

    def _raw(self, name: str) -> Array:
        found = _find(name, self.data.node_data)
        if found is None or name == "id":
            return self.data.ids
        return self.data.node_data[found]


def unquoted(word: sp.Symbol) -> str:
    """The text of a quoted word."""
    return str(word.name[1:-1])


def _find(name: str, columns: Mapping[str, object]) -> str | None:
    """Readers lower the case of column names; declarations may keep it."""
    for spelling in (name, name.lower()):
        if spelling in columns:
            return spelling
    return None
