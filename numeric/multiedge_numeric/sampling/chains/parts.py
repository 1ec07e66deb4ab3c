"""Which pairs can vary while the sums stay, and which of them vary independently.

Two networks with the same sums differ by cycles in the graph of sums, each of which can be applied alone. So a pair
varies only if it lies on a cycle with room to move, and the law is a product over the graph's biconnected components.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block

FIXED = -1  # in place of the part of a pair that cannot vary

Search = Callable[[csr_array, int], tuple[Array, Array]]


class SumGraph(NamedTuple):
    """A bipartite graph: each edge joins a row to a column, and stands for a pair."""

    rows: Array
    columns: Array
    pairs: Array

    @classmethod
    def of(cls, sums: Array, undirected: bool) -> "SumGraph":
        """From the two sums of each pair. An undirected pair has an edge each way, so every node is on both sides."""
        first, second = sums
        pairs = np.arange(len(first))
        if undirected:
            mirrored = np.flatnonzero(first != second)
            first, second = np.append(first, second[mirrored]), np.append(second, first[mirrored])
            pairs = np.append(pairs, mirrored)
        return cls(renumbered(first), renumbered(second), pairs)


def renumbered(labels: Array) -> Array:
    """Labels from 0 without holes, in the same order."""
    return (np.cumsum(np.bincount(labels.ravel()) > 0) - 1)[labels]


def sums_entered(blocks: Sequence[Block], i: Array, j: Array) -> Array:
    """The numbers of the one or two sums that each pair enters, with a column for each pair."""
    parts = [(block, part) for block in blocks for part in range(len(block.family.parts))]
    return np.array([np.broadcast_to(block.start + block.groups.of(part, i, j), i.shape) for block, part in parts])


def adjacency(tails: Array, heads: Array, size: int, lengths: Array | None = None) -> csr_array:
    """A graph for `scipy.sparse.csgraph`, which takes 32-bit indices only."""
    ends = tails.astype(np.int32), heads.astype(np.int32)
    graph = csr_array((np.ones(len(tails)) if lengths is None else lengths, ends), (size, size))
    graph.sum_duplicates()  # scipy 1.13 keeps parallel edges, and then never ends its search for strong components
    return graph


def independent_parts(sums: Array, can_rise: Array, can_fall: Array, undirected: bool) -> list[Array]:
    """The pairs of each part, given which ways each count can go from one network. Those left out are fixed."""
    if not can_rise.any() or not can_fall.any():
        return []
    if len(sums) == 1:
        labels = _by_group(sums[0], can_rise, can_fall)
    else:
        labels = _by_cycles(SumGraph.of(sums, undirected), can_rise, can_fall)
    varying = np.flatnonzero(labels != FIXED)
    varying = varying[np.argsort(labels[varying], kind="stable")]
    parts = np.split(varying, np.flatnonzero(np.diff(labels[varying])) + 1)
    return [part for part in parts if len(part) > 1]  # a pair alone is fixed by its sum


def _by_group(group: Array, can_rise: Array, can_fall: Array) -> Array:
    has_room = (np.bincount(group, can_rise) > 0) & (np.bincount(group, can_fall) > 0)
    return np.where(has_room[group] & (can_rise | can_fall), group, FIXED)


def _by_cycles(graph: SumGraph, can_rise: Array, can_fall: Array) -> Array:
    """A cycle goes from row to column by a pair that can rise, and back by one that can fall."""
    rows = graph.rows
    columns = graph.columns + rows.max() + 1
    size = columns.max() + 1
    up, down = can_rise[graph.pairs], can_fall[graph.pairs]
    room = adjacency(np.append(rows[up], columns[down]), np.append(columns[up], rows[down]), size)
    _, reach = connected_components(room, connection="strong")
    live = np.flatnonzero((reach[rows] == reach[columns]) & (up | down))

    component = _biconnected(rows[live], columns[live], size)
    on_cycle = np.bincount(component)[component] > 1
    # The two edges of an undirected pair lie in one component, or in two that mirror each other.
    labels = np.full(len(can_rise), FIXED)
    np.maximum.at(labels, graph.pairs[live[on_cycle]], component[on_cycle])
    return labels


def spanning_forest(first: Array, second: Array, size: int, search: Search) -> tuple[Array, Array]:
    """The order in which a search meets the vertices, and the parent of each. An added vertex `size` is the root."""
    _, component = connected_components(adjacency(first, second, size), directed=False)
    busiest_first = np.argsort(-np.bincount(np.append(first, second), minlength=size), kind="stable")
    _, places = np.unique(component[busiest_first], return_index=True)
    roots = busiest_first[places]
    tails = np.concatenate([first, second, np.full(len(roots), size)])
    heads = np.concatenate([second, first, roots])
    order, parent = search(adjacency(tails, heads, size + 1), size)
    return order, parent


def _biconnected(first: Array, second: Array, size: int) -> Array:
    """A label for each edge, shared by those that lie on a common cycle: Hopcroft and Tarjan's low points."""
    order, parent = spanning_forest(first, second, size, depth_first_order)
    met = np.argsort(order)
    deeper = np.where(met[first] > met[second], first, second)
    low = met.copy()  # the earliest vertex that an edge reaches from each subtree
    np.minimum.at(low, deeper, np.minimum(met[first], met[second]))
    for vertex in order[:0:-1]:
        low[parent[vertex]] = min(low[parent[vertex]], low[vertex])

    label = np.arange(size + 1)  # of the edge from each vertex to its parent
    for vertex in order[1:]:
        if low[vertex] < met[parent[vertex]]:
            label[vertex] = label[parent[vertex]]
    return label[deeper]
