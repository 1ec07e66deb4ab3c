"""The pairs of a model in ascending order: as a list, or found from their numbers without one."""

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout

BYTES_PER_PAIR = 150  # for the list, and for what a method keeps beside it


def allowed_pairs(layout: Layout, resources: Resources) -> tuple[Array, Array]:
    """The sources and targets of all pairs in the model, in ascending order."""
    resources.require(BYTES_PER_PAIR * layout.n_pairs, "A list of all pairs, for microcanonical draws,")
    return layout.pair_list()


class PairNumbering:
    """The pairs of the model by number. They are listed only on request, or if there are gaps among them."""

    def __init__(self, layout: Layout, resources: Resources, listed: bool = False) -> None:
        self._data = layout.data
        self._listed = allowed_pairs(layout, resources) if listed or layout.has_gaps else None

    def at(self, numbers: Array) -> tuple[Array, Array]:
        """The source and the target of the pairs with these numbers."""
        if self._listed is not None:
            sources, targets = self._listed
            return sources[numbers], targets[numbers]
        if self._data.kind == "undirected":
            return self._in_triangle(numbers)
        return self._in_rectangle(numbers)

    def _in_triangle(self, numbers: Array) -> tuple[Array, Array]:
        """Each row starts at the diagonal, or just after it."""
        data = self._data
        offset = 0 if data.self_loops else 1
        row_lengths = data.size - offset - data.origins
        row_starts = np.cumsum(np.append(0, row_lengths))
        i = np.searchsorted(row_starts, numbers, side="right") - 1
        return i, i + offset + numbers - row_starts[i]

    def _in_rectangle(self, numbers: Array) -> tuple[Array, Array]:
        """Each row has every destination, or every one but the row's own node."""
        data = self._data
        if data.kind == "bipartite" or data.self_loops:
            i, column = np.divmod(numbers, len(data.destinations))
            return i, data.n_sources + column
        i, column = np.divmod(numbers, len(data.destinations) - 1)
        return i, np.where(column >= i, column + 1, column)
