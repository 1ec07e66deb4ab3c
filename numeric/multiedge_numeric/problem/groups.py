"""Which multiplier of a family a pair belongs to."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError, listed
from multiedge_derive.language.declarations import Key
from multiedge_derive.language.families import Family
from multiedge_derive.language.symbols import Indicator, ends_of, reversed_pair, source, target
from multiedge_numeric.data import Array, Data
from multiedge_numeric.problem.attributes import Attributes

MAX_GROUPS = 2_000_000
MAX_PAIR_VALUES = 10_000


def all_pairs(data: Data, pairs_at_once: int = 100_000) -> Iterator[tuple[Array, Array]]:
    """Every origin against every destination, in blocks: a column of origins and a row of destinations."""
    origins, destinations = data.origins, data.destinations[None, :]
    step = max(1, pairs_at_once // destinations.size)
    for first in range(0, len(origins), step):
        yield origins[first : first + step, None], destinations


class Groups:
    """The groups of one family: every combination of its keys' values, numbered with the last key running fastest.

    A combination that no pair has is a group all the same, with no pairs and a target of 0.
    """

    def __init__(self, family: Family, attributes: Attributes) -> None:
        self.family, self.attributes = family, attributes
        self._values = [self._distinct(key) for key in family.keys]
        self.shape = tuple(len(values) for values in self._values)
        self.size = math.prod(self.shape)
        if self.size > max(MAX_GROUPS, attributes.data.size):
            raise InputError(
                f"Constraint {family.name!r} has {self.size:,} groups; the limit is {MAX_GROUPS:,}. "
                "Group by fewer or coarser attributes, or use bin(...)."
            )
        mirrored = [Key(reversed_pair(key.expression), key.edges) for key in family.keys]
        self._mirror = [family.keys.index(key) if key in family.keys else n for n, key in enumerate(mirrored)]

    def of(self, part: int, i: Array, j: Array, known: dict[sp.Symbol, Array] | None = None) -> Array:
        """The group of each pair, in the smallest shape that broadcasts to the pairs."""
        keys = self.family.parts[part].keys
        codes = [self._code(key, values, i, j, known) for key, values in zip(keys, self._values, strict=True)]
        group = self._number(codes)
        if self.family.unordered and self._mirror != sorted(self._mirror):
            group = np.minimum(group, self._number([codes[n] for n in self._mirror]))
        return group

    def canonical(self, group: Any) -> Any:
        """The number under which an unordered group is kept, whichever way round it is named."""
        if not (self.family.unordered and self.shape):
            return group
        codes = np.unravel_index(group, self.shape)
        return np.minimum(group, self._number([codes[n] for n in self._mirror]))

    def label(self, group: int) -> str | tuple[str, ...]:
        """A group as the user knows it: a node id, an attribute's value or a bin, or a tuple of these."""
        codes = np.unravel_index(group, self.shape)
        parts = tuple(map(self._label, self.family.keys, self._values, map(int, codes)))
        return parts[0] if len(parts) == 1 else parts

    def listed(self, groups: Sequence[int] | Array, most: int = 5) -> str:
        """The first few of these groups by name, and how many more there are."""
        labels = [self.label(group) for group in groups[:most]]
        return listed([*(x if isinstance(x, str) else f"({', '.join(x)})" for x in labels), *groups[most:]], most)

    def labels(self) -> list[str | tuple[str, ...]]:
        if self.family.per_node:
            return list(self.attributes.data.ids[self._values[0]])
        return [self.label(group) for group in range(self.size)]

    @property
    def nodes(self) -> Array:
        """The node of each group, for a family per node."""
        return self._values[0]

    def _number(self, codes: list[Array]) -> Array:
        group = codes[0] if codes else np.zeros((), np.intp)
        for code, size in zip(codes[1:], self.shape[1:], strict=True):
            group = group * size + code
        return group

    def _code(self, key: Key, values: Array, i: Array, j: Array, known: dict[sp.Symbol, Array] | None) -> Array:
        if key.expression in (source, target):
            return (i if key.expression == source else j) - values[0]
        found = self.attributes.evaluate(key.expression, i, j, known)
        if 0 < len(key.edges) <= 8:  # quicker than a binary search
            return sum((found >= edge for edge in key.edges), np.zeros(found.shape, np.int8)).astype(np.intp)
        if key.edges:
            return np.searchsorted(key.edges, found, side="right")
        return np.searchsorted(values, found).clip(max=len(values) - 1)

    def _distinct(self, key: Key) -> Array:
        data, expression = self.attributes.data, key.expression
        if key.edges:
            return np.arange(len(key.edges) + 1)
        if expression in (source, target):
            return data.origins if expression == source else data.destinations
        if isinstance(expression, Indicator):
            return np.array([0.0, 1.0])
        one_end = ends_of(expression) in ({"source"}, {"target"})
        values = np.empty(0)
        for i, j in [(data.origins, data.destinations)] if one_end else all_pairs(data):
            found = self.attributes.evaluate(expression, i, j)
            values = np.union1d(values, found[~np.isnan(found)])
            if not one_end and len(values) > MAX_PAIR_VALUES:
                raise InputError(
                    f"Constraint {self.family.name!r}: {key} takes more than {MAX_PAIR_VALUES:,} values. "
                    f"Group by bins instead, as in bin({key}, 2, 5, 10)."
                )
        return values if len(values) else np.zeros(1)

    def _label(self, key: Key, values: Array, code: int) -> str:
        if key.edges:
            low, high = list(pairwise([-np.inf, *key.edges, np.inf]))[code]
            return f"{'[' if code else '('}{low:.15g}, {high:.15g})"
        if key.expression in (source, target):
            return str(self.attributes.data.ids[values[code]])
        return self.attributes.label(key.expression, values[code])
