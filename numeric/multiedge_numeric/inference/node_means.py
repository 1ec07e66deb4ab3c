"""The sizes of the means on each node's pairs, which decide how well its own multiplier is known."""

from typing import NamedTuple

import numpy as np

from multiedge_derive.language.symbols import t
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.problem.layout import Layout

ENDS = ("source", "target")


class OneEnd(NamedTuple):
    """For the node at one end of each of some pairs."""

    strength: Array  # the sum of the means on its pairs
    typical: Array  # the mean on the pair of one of its events, on average


class NodeMeans:
    """Sums of the means and of their squares over each node's pairs. With `by_class`, one node stands for its class."""

    def __init__(self, ensemble: Ensemble, by_class: bool) -> None:
        data = ensemble.layout.data
        self._undirected = data.kind == "undirected"
        self._fitted_ends = _ends_with_fitted_strengths(ensemble.layout)
        sides = (ensemble.grid.rows, ensemble.grid.columns)
        self._places = [side.of_node if by_class else np.arange(data.size) for side in sides]
        self._members = [side.sizes if by_class else np.ones(data.size) for side in sides]
        self._sums = [np.zeros((2, len(members))) for members in self._members]

    def add(self, i: Array, j: Array, means: Array, copies: Array) -> None:
        """Lists of pairs, each of which stands for so many."""
        for end, nodes in enumerate((i, j)):
            sums = self._sums[end]
            places = self._places[end][nodes]
            sums[0] += np.bincount(places, copies * means, sums.shape[1])
            sums[1] += np.bincount(places, copies * means**2, sums.shape[1])

    def at(self, i: Array, j: Array) -> list[OneEnd]:
        """For each end at which the fit has matched the nodes' strengths to the counts."""
        return [self._one_end(end, (i, j)[end]) for end in self._fitted_ends]

    def _one_end(self, end: int, nodes: Array) -> OneEnd:
        sides = (0, 1) if self._undirected else (end,)
        events, squares = sum(self._of_nodes(side, nodes) for side in sides)  # type: ignore[misc]
        events = np.maximum(events, np.finfo(float).tiny)
        return OneEnd(events, squares / events)

    def _of_nodes(self, side: int, nodes: Array) -> Array:
        places = self._places[side][nodes]
        return self._sums[side][:, places] / self._members[side][places]


def _ends_with_fitted_strengths(layout: Layout) -> list[int]:
    strengths = [
        link
        for link in layout.links
        if link.block.family.per_node and link.block.plain is not None and link.block.plain.statistic == t
    ]
    return [end for end, name in enumerate(ENDS) if any(name in link.group_ends for link in strengths)]
