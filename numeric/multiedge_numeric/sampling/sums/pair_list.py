"""The pairs of a scope in ascending order, found from their numbers without a list of them if that can be done."""

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.sampling.sums.scope import Scope


class PairNumbering:
    """The pairs in the model by number. They are listed only on request, or if there are gaps among them."""

    def __init__(self, scope: Scope, resources: Resources, listed: bool = False) -> None:
        self._scope = scope
        self._data = scope.data
        self._listed = scope.pairs(resources) if listed or scope.ensemble.layout.has_gaps else None

    def at(self, numbers: Array) -> tuple[Array, Array]:
        """The source and the target of the pairs with these numbers."""
        if self._listed is not None:
            sources, targets = self._listed
            return sources[numbers], targets[numbers]
        origins, destinations = self._scope.sides
        layer, in_layer = np.divmod(numbers, self._scope.n_cells // len(origins))
        within = self._in_triangle if self._data.kind == "undirected" else self._in_rectangle
        row, column = within(in_layer, destinations.shape[1])
        return origins[layer, row], destinations[layer, column]

    def _in_triangle(self, numbers: Array, width: int) -> tuple[Array, Array]:
        """Each row starts at the diagonal, or just after it."""
        offset = 0 if self._data.self_loops else 1
        row_lengths = width - offset - np.arange(width)
        row_starts = np.cumsum(np.append(0, row_lengths))
        row = np.searchsorted(row_starts, numbers, side="right") - 1
        return row, row + offset + numbers - row_starts[row]

    def _in_rectangle(self, numbers: Array, width: int) -> tuple[Array, Array]:
        """Each row has every destination, or every one but the row's own node."""
        if self._data.kind == "bipartite" or self._data.self_loops:
            return np.divmod(numbers, width)
        row, column = np.divmod(numbers, width - 1)
        return row, np.where(column >= row, column + 1, column)
