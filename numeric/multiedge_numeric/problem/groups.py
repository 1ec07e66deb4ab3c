"""Which multiplier of a family a pair belongs to."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any

import numpy as np

from multiedge_derive.errors import InputError, listed
from multiedge_derive.language.declarations import Key
from multiedge_derive.language.families import Family
from multiedge_derive.language.symbols import Indicator, reversed_pair, source, target
from multiedge_numeric.data import Array, Data
from multiedge_numeric.problem.attributes import Attributes, Inputs

MAX_GROUPS = 2_000_000  # in one family, unless the network has more nodes than that: each group has a multiplier
MAX_LAYERED_GROUPS = 20_000_000  # with layers, where a multiplier for each pair of nodes still leaves something to fit
MAX_PAIR_VALUES = 10_000  # of a key that reads both ends, and is no table of labels; one with more needs bins
FEW_EDGES = 8  # up to this many edges of bins, comparing with each is quicker than a binary search
LARGEST_WHOLE = 2.0**52  # floats tell apart all whole numbers up to twice this
PAIRS_AT_ONCE = 100_000  # bounds the memory of a walk over all pairs

Label = str | tuple[str, ...]


def all_pairs(data: Data, n_layers: int | None = None) -> Iterator[tuple[Array, Array]]:
    """Every origin against every destination of its layer, in rectangles: a column of those and a row of these.

    `n_layers` stops after the first few.
    """
    for origins, destinations in islice(zip(*data.sides_by_layer, strict=True), n_layers):
        step = max(1, PAIRS_AT_ONCE // destinations.size)
        for first in range(0, len(origins), step):
            yield origins[first : first + step, None], destinations[None, :]


class Groups:
    """The groups of one family: every combination of its keys' values, numbered with the last key running fastest.

    A pair's *code* for a key is the place of its value among that key's distinct values, or the number of its bin.
    A combination that no pair has is a group all the same, with no pairs and a target of 0.
    `node_key` is `source` or `target` if each group belongs to one node, in all layers or in some; otherwise None.
    """

    def __init__(self, family: Family, attributes: Attributes) -> None:
        self.family = family
        self.attributes = attributes
        self._values = [self._distinct(key) for key in family.keys]
        self.shape = tuple(len(values) for values in self._values)
        self.size = math.prod(self.shape)
        limit = MAX_GROUPS if attributes.data.layers is None else MAX_LAYERED_GROUPS
        if self.size > max(limit, attributes.data.size):
            raise InputError(
                f"Constraint {family.name!r} has {self.size:,} groups; the limit is {limit:,}. "
                "Group by fewer or coarser attributes, or use bin(...)."
            )
        self._mirror = _mirror_places(family.keys)
        self.node_key = self._node_key()

    def of(self, part: int, i: Array, j: Array, known: Inputs | None = None) -> Array:
        """The group of each pair, in the smallest shape that broadcasts to the pairs."""
        keys = self.family.parts[part].keys
        codes = [self._code(key, values, i, j, known) for key, values in zip(keys, self._values, strict=True)]
        group = self._number(codes)
        keys_swap = self._mirror != sorted(self._mirror)
        if self.family.unordered and keys_swap:
            group = np.minimum(group, self._mirrored_number(codes))
        return group

    def canonical(self, group: Any) -> Any:
        """The number under which an unordered group is kept, whichever way round it is named: the smaller one."""
        if not (self.family.unordered and self.shape):
            return group
        codes = np.unravel_index(group, self.shape)
        return np.minimum(group, self._mirrored_number(codes))

    def label(self, group: int) -> Label:
        """A group as the user knows it: a node id, an attribute's value or a bin, or a tuple of these."""
        codes = np.unravel_index(group, self.shape)
        by_key = zip(self.family.keys, self._values, codes, strict=True)
        parts = tuple(self._label(key, values, int(code)) for key, values, code in by_key)
        return parts[0] if len(parts) == 1 else parts

    def listed(self, groups: Sequence[int] | Array, most: int = 5) -> str:
        """The first few of these groups by name, and how many more there are."""
        labels = [self.label(group) for group in groups[:most]]
        shown = [label if isinstance(label, str) else f"({', '.join(label)})" for label in labels]
        return listed([*shown, *groups[most:]], most)

    def labels(self) -> list[Label]:
        """The label of every group, in order."""
        if self.family.per_node:
            return list(self.attributes.data.ids[self.nodes])
        by_key = [
            [self._label(key, values, code) for code in range(len(values))]
            for key, values in zip(self.family.keys, self._values, strict=True)
        ]
        return list(by_key[0]) if len(by_key) == 1 else list(product(*by_key))

    @property
    def nodes(self) -> Array:
        """The node of each group, by its position in the first layer, for a family with a `node_key`."""
        place = self.family.keys.index(self.node_key)
        if len(self.shape) == 1:
            return self._values[place]
        return self._values[place][np.unravel_index(np.arange(self.size), self.shape)[place]]

    def by_node(self, values: Array) -> Array:
        """One value for each group, in a table with a row for each node, for a family with a `node_key`."""
        if len(self.shape) == 1:
            return values[:, None]
        place = self.family.keys.index(self.node_key)
        return np.moveaxis(values.reshape(self.shape), place, 0).reshape(self.shape[place], -1)

    def _node_key(self) -> Key | None:
        columns = self.attributes.columns
        if self.attributes.data.layers is None:
            return self.family.keys[0] if self.family.per_node else None
        others = [key for key in self.family.keys if columns.ends_of([key.expression], layer_as="") != {""}]
        return others[0] if others in ([Key(source)], [Key(target)]) else None

    def _number(self, codes: Sequence[Any]) -> Array:
        """The group with these codes: `np.ravel_multi_index`, but with no copy if there is one key, and 0 if none."""
        if not codes:
            return np.zeros((), np.intp)
        group = codes[0]
        for code, size in zip(codes[1:], self.shape[1:], strict=True):
            group = group * size + code
        return group

    def _mirrored_number(self, codes: Sequence[Any]) -> Array:
        """The group of the same pairs with their ends swapped."""
        return self._number([codes[place] for place in self._mirror])

    def _code(self, key: Key, values: Array, i: Array, j: Array, known: Inputs | None) -> Array:
        if key.expression in (source, target):
            nodes = i if key.expression == source else j
            if self.attributes.data.layers is not None:
                nodes = self.attributes.data.moved(nodes, 0)
            return nodes - values[0]  # the nodes of a side are consecutive
        found = self.attributes.evaluate(key.expression, i, j, known)
        if key.edges:
            return _bin_numbers(found, key.edges)
        return _places_among(values, found)

    def _distinct(self, key: Key) -> Array:
        """The values that a key takes, in ascending order."""
        data = self.attributes.data
        expression = key.expression
        if key.edges:
            return np.arange(len(key.edges) + 1)
        if expression in (source, target):
            origins, destinations = data.sides_by_layer
            return origins[0] if expression == source else destinations[0]
        if isinstance(expression, Indicator):
            return np.array([0.0, 1.0])
        ends = self.attributes.columns.ends_of([expression])
        if ends in ({"source"}, {"target"}):
            nodes = data.origins if ends == {"source"} else data.destinations
            found = self.attributes.evaluate(expression, nodes, nodes)
        else:
            labels = self._labels_of_table(key)
            found = self._distinct_on_pairs(key) if labels is None else labels
        values = np.unique(found[~np.isnan(found)])
        return values if len(values) else np.zeros(1)

    def _labels_of_table(self, key: Key) -> Array | None:
        """The values of a key that is a pair attribute of text or of whole numbers, such as an id for each pair."""
        columns = self.attributes.columns
        table = columns.pair_table(key.expression.name) if key.expression.is_Symbol else None
        if table is None or (np.floor(table.values) < table.values).any():
            return None
        return columns.coded(table, table.values)

    def _distinct_on_pairs(self, key: Key) -> Array:
        values = np.empty(0)
        for i, j in all_pairs(self.attributes.data):
            found = self.attributes.evaluate(key.expression, i, j)
            values = np.union1d(values, found[~np.isnan(found)])
            if len(values) > MAX_PAIR_VALUES:
                raise InputError(
                    f"Constraint {self.family.name!r}: {key} takes more than {MAX_PAIR_VALUES:,} values. "
                    f"Group by bins instead, as in bin({key}, 2, 5, 10)."
                )
        return values

    def _label(self, key: Key, values: Array, code: int) -> str:
        if key.edges:
            edges = [-np.inf, *key.edges, np.inf]
            bracket = "(" if code == 0 else "["
            return f"{bracket}{edges[code]:.15g}, {edges[code + 1]:.15g})"
        if key.expression in (source, target):
            return str(self.attributes.data.ids[values[code]])
        return self.attributes.columns.label(key.expression, values[code])


def _mirror_places(keys: tuple[Key, ...]) -> list[int]:
    """For each key, the place of the one that it becomes when a pair's ends are swapped; its own if there is none."""
    places = []
    for own_place, key in enumerate(keys):
        mirrored = Key(reversed_pair(key.expression), key.edges)
        places.append(keys.index(mirrored) if mirrored in keys else own_place)
    return places


def _places_among(values: Array, found: Array) -> Array:
    """The place of each among some ascending values. One that is missing takes the last."""
    low, span = values[0], values[-1] - values[0] if np.isfinite(values).all() else np.inf
    are_whole = span <= found.size and abs(low) < LARGEST_WHOLE and (values == np.floor(values)).all()
    if not are_whole:
        return np.searchsorted(values, found).clip(max=len(values) - 1)
    # Ids in no order make a binary search slow, and there is room for a table of all of them.
    table = np.searchsorted(values, low + np.arange(span + 1))
    return table[np.fmin(found - low, span).clip(min=0).astype(np.intp)]


def _bin_numbers(values: Array, edges: Sequence[float]) -> Array:
    """How many edges lie at or below each value."""
    if len(edges) > FEW_EDGES:
        return np.searchsorted(edges, values, side="right")
    passed = np.zeros(values.shape, np.int8)
    for edge in edges:
        passed += values >= edge
    return passed.astype(np.intp)
