"""Measures of one network. Self-loops count as in networkx, and a node with no neighbours has the value 0."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from multiedge_numeric.data import Array, Data


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=np.asarray(bottom) > 0)


class Measures:
    """`side` is 0 for a node's outgoing pairs and 1 for its incoming ones. On an undirected network they agree."""

    def __init__(self, data: Data) -> None:
        self.data = data
        i, j, counts = data.source, data.target, data.weight.astype(float)
        if data.kind == "undirected":
            apart = i != j
            i, j, counts = np.append(i, j[apart]), np.append(j, i[apart]), np.append(counts, counts[apart])
        self._ends, self._counts = (i, j), counts
        self._times = 1.0 + (i == j) * (data.kind == "undirected")

    def _sum(self, side: int, values: Array) -> Array:
        return np.bincount(self._ends[side], values, self.data.size)

    def degree(self, side: int) -> Array:
        return self._sum(side, self._times)

    def strength(self, side: int) -> Array:
        return self._sum(side, self._times * self._counts)

    def disparity(self, side: int) -> Array:
        """The sum of the squared shares of a node's events: 1 / degree if they are even, 1 if one pair has all."""
        return _ratio(self._sum(side, self._times * self._counts**2), self.strength(side) ** 2)

    def neighbour_degree(self, side: int) -> Array:
        """The mean in-degree of a node's targets, or the mean out-degree of its sources."""
        return _ratio(self._sum(side, self.degree(1 - side)[self._ends[1 - side]]), self.degree(side))

    def neighbour_strength(self, side: int) -> Array:
        """The strength at the other end of a node's events, on average."""
        far = self.strength(1 - side)[self._ends[1 - side]]
        return _ratio(self._sum(side, self._counts * far), self.strength(side))

    @cached_property
    def _returned(self) -> Array:
        """The count on the reverse of each edge; 0 for a self-loop."""
        data = self.data
        return data.counts.lookup(data.target, data.source, 0) * (data.source != data.target)

    def reciprocity(self) -> Array:
        """The share of edges whose reverse is an edge too."""
        return _ratio(np.array(np.count_nonzero(self._returned)), np.array(len(self._returned)))

    def weighted_reciprocity(self) -> Array:
        """The share of events that an event in the other direction answers."""
        return _ratio(np.minimum(self._returned, self.data.weight).sum(), self.data.weight.sum())

    def clustering(self) -> Array:
        return self._clustering(np.ones(len(self.data.weight)))

    def weighted_clustering(self) -> Array:
        """Each triangle counts as the geometric mean of its counts, over the network's largest."""
        return self._clustering(np.cbrt(self.data.weight / self.data.weight.max(initial=1)))

    def _clustering(self, weights: Array) -> Array:
        data = self.data
        apart = data.source != data.target
        i, j = data.source[apart], data.target[apart]
        degree = np.bincount(np.append(i, j), minlength=data.size).astype(float)
        # With each edge pointing to its end of higher degree, no product has to pass through a hub.
        upwards = (degree[i] < degree[j]) | ((degree[i] == degree[j]) & (i < j))
        up = csr_array((weights[apart], (np.where(upwards, i, j), np.where(upwards, j, i))), (data.size,) * 2)
        outer, inner = (up @ up) * up, (up.T @ up) * up
        triangles = outer.sum(axis=1) + outer.sum(axis=0) + inner.sum(axis=1)
        if data.kind == "undirected":
            return _ratio(2 * triangles, degree * (degree - 1))
        return _ratio(triangles, degree * (degree - 1) - 2 * np.bincount(data.source, self._returned > 0, data.size))

    def count_distribution(self) -> Array:
        """The edges with a count in [1, 2), [2, 4), [4, 8) and so on."""
        return np.bincount(np.frexp(self.data.weight)[1] - 1, minlength=64)
