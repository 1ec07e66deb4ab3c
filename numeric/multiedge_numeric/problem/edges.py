"""A network's edges, a chunk at a time."""

from collections.abc import Iterator
from typing import NamedTuple

from multiedge_numeric.data import Array, Data
from multiedge_numeric.problem.layout import CHUNK


class CountedPairs(NamedTuple):
    """Pairs as the positions of their two nodes, with a count for each."""

    i: Array
    j: Array
    counts: Array


def edge_chunks(data: Data) -> Iterator[CountedPairs]:
    """A network with no edges gives one empty chunk, so that a table made of the chunks still has its columns."""
    for first in range(0, max(len(data.weight), 1), CHUNK):
        part = slice(first, first + CHUNK)
        yield CountedPairs(data.source[part], data.target[part], data.weight[part])
