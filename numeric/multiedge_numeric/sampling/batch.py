"""The edges of several drawn networks, held as one sorted list."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array, Data, PairTable


class EdgeCounts(NamedTuple):
    """The edges of one network."""

    source: Array
    target: Array
    counts: Array


class EdgeEnds(NamedTuple):
    """Where each edge of a batch lies."""

    draw: Array
    source: Array
    target: Array


@dataclass(frozen=True, eq=False)
class Batch:
    """The edges of several draws. A key is (draw * nodes + source) * nodes + target; keys ascend and are distinct."""

    nodes: int
    keys: Array
    counts: Array

    @classmethod
    def of(cls, data: Data, draw: Array | int, i: Array, j: Array, counts: Array | None = None) -> "Batch":
        """From arrays that broadcast, in any order. Repeated pairs add up; without `counts`, each is one event."""
        keys = keys_of(data, draw, i, j)
        if counts is None:
            distinct, repeats = np.unique(keys, return_counts=True)
            return cls(data.size, distinct, repeats)
        keys, counts = np.broadcast_arrays(keys, counts)
        occupied = counts > 0
        unsorted = cls(data.size, keys[occupied], counts[occupied].astype(np.int64))
        return cls.joined([unsorted], data.size)

    @classmethod
    def joined(cls, parts: Sequence["Batch"], nodes: int) -> "Batch":
        """The sum of any number of batches, whose keys may come in any order."""
        empty = np.zeros(0, np.int64)
        keys = np.concatenate([empty, *(part.keys for part in parts)])
        counts = np.concatenate([empty, *(part.counts for part in parts)])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        counts = counts[order]

        firsts = np.flatnonzero(is_first(keys))
        if len(firsts) < len(keys):
            counts = np.add.reduceat(counts, firsts)
        return cls(nodes, keys[firsts], counts)

    def first(self, size: int) -> "Batch":
        """The first so many draws."""
        stop = np.searchsorted(self.keys, size * self.nodes**2)
        return Batch(self.nodes, self.keys[:stop], self.counts[:stop])

    def counts_at(self, keys: Array) -> Array:
        """The counts at these keys, and 0 where there is no edge."""
        table = PairTable(self.nodes, self.keys, self.counts)
        return table.lookup(np.zeros(1), keys, 0)  # from source 0, a pair's key is its target

    def ends(self) -> EdgeEnds:
        """The keys, taken apart."""
        rest, target = np.divmod(self.keys, self.nodes)
        draw, source = np.divmod(rest, self.nodes)
        return EdgeEnds(draw, source, target)

    def split(self, size: int) -> list[EdgeCounts]:
        """The edges of each of the first `size` draws."""
        draw, source, target = self.ends()
        cuts = np.searchsorted(draw, np.arange(size + 1)).tolist()
        return [EdgeCounts(source[a:b], target[a:b], self.counts[a:b]) for a, b in pairwise(cuts)]


def keys_of(data: Data, draw: Array | int, i: Array, j: Array) -> Array:
    """The keys of these pairs in a `Batch`. An undirected pair has one key, whichever way round it is given."""
    if data.kind == "undirected":
        i, j = np.minimum(i, j), np.maximum(i, j)
    return (np.asarray(draw, np.int64) * data.size + i) * data.size + j


def is_first(ascending: Array) -> Array:
    """A mask of the first of each value in an ascending list of whole numbers from 0."""
    return np.diff(ascending, prepend=-1) > 0


def starts_of(sizes: Array) -> Array:
    """Where each of several stretches starts, if they are laid end to end."""
    return np.cumsum(sizes) - sizes
