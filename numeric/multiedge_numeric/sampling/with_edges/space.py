"""The tables that have the strengths: their pairs, their weights, and the sums of edges that make one exact."""

from collections.abc import Sequence

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import starts_of
from multiedge_numeric.sampling.chains.parts import renumbered, sums_entered
from multiedge_numeric.sampling.chains.weights import LawWeights
from multiedge_numeric.sampling.sums.margins import Margins

MOST_TABULATED = 2_000_000  # log weights that are worth computing beforehand


class Space:
    """The pairs that can hold events, as the edges of the graph of sums, whose *vertices* are the strengths.

    `ends` has the two vertices of each pair, and `sums` the sums of edges that it enters. A table has one more place,
    `nowhere`, which stands for every other pair and must stay empty.
    """

    def __init__(self, margins: Margins, of_edges: Sequence[Block], resources: Resources) -> None:
        i, j = margins.scope.pairs(resources)
        most = np.minimum(margins.out[i], margins.into[j])
        self.i, self.j, self.most = i[most > 0], j[most > 0], most[most > 0]
        self.nowhere = len(self.i)
        self.undirected = margins.scope.data.kind == "undirected"
        self.laws = margins.scope.at(self.i, self.j)
        self.weights = LawWeights(self.laws)
        self.spreads = np.sqrt(np.append(self.laws.variance, 0) + 1)

        source_first = sums_entered(margins.blocks, self.i, self.j)
        self.ends = _with_nowhere(renumbered(source_first))
        self.sums = _with_nowhere(renumbered(sums_entered(of_edges, self.i, self.j)))
        self.n_vertices = int(self.ends.max()) + 1
        resources.require(8 * self.n_vertices**2, "A table of all pairs, for microcanonical draws,")
        self._pair_at = np.full((self.n_vertices, self.n_vertices), self.nowhere)
        first, second = self.ends[:, :-1]
        self._pair_at[first, second] = self._pair_at[second, first] = np.arange(self.nowhere)
        self.has_loops = bool(np.any(first == second))

        self._beyond = np.append(self.most, 0) + 1
        self._zero_at = starts_of(self._beyond + 2) + 1
        self._logs = self._tabulated() if self._beyond.sum(dtype=float) < MOST_TABULATED else None

    def pair_at(self, first: Array, second: Array) -> Array:
        """The pairs between these vertices, either way round."""
        return self._pair_at.take(first * self.n_vertices + second)

    def logs(self, counts: Array, pairs: Array) -> Array:
        """The log weights of these counts on these pairs; -inf where a count is excluded."""
        if self._logs is None:
            return self._computed(counts, pairs)
        within = np.minimum(np.maximum(counts, -1), self._beyond.take(pairs))
        return self._logs.take(self._zero_at.take(pairs) + within)

    def log_weights(self, tables: Array) -> Array:
        """The log weight of each table."""
        return np.asarray(self.logs(tables, np.arange(self.nowhere + 1)).sum(axis=1))

    def edges_of(self, rng: np.random.Generator, tables: Array) -> Array:
        """The occupied pairs of each exact table, in a random order."""
        _, pairs = np.nonzero(tables)
        return rng.permuted(pairs.reshape(len(tables), -1), axis=1)

    def oriented(self, rng: np.random.Generator, pairs: Array, side: int = 0) -> tuple[Array, Array]:
        """The vertices of these pairs, with that of this side first. Undirected, each is either way round."""
        first, second = self.ends[side].take(pairs), self.ends[1 - side].take(pairs)
        if not self.undirected:
            return first, second
        turned = rng.integers(2, size=pairs.shape, dtype=bool)
        return np.where(turned, second, first), np.where(turned, first, second)

    def log_orientation(self, pairs: Array) -> Array | float:
        """ln of the chance that `oriented` gives a column of pairs in one way, less a constant. A loop has no other."""
        if not self.has_loops:
            return 0.0
        return np.asarray(np.log(2) * (self.ends[0].take(pairs) == self.ends[1].take(pairs)).sum(axis=0))

    def _computed(self, counts: Array, pairs: Array) -> Array:
        counts, pairs = np.broadcast_arrays(counts, pairs)
        logs = self.weights.logs(counts, np.minimum(pairs, self.nowhere - 1))
        logs = np.where(pairs == self.nowhere, 0.0, logs)
        return np.where((counts >= 0) & (counts < self._beyond[pairs]), logs, -np.inf)

    def _tabulated(self) -> Array:
        """Pair after pair, the log weights from the count -1 to the first that is too large."""
        pairs = np.repeat(np.arange(self.nowhere + 1), self._beyond + 2)
        return self._computed(np.arange(len(pairs)) - self._zero_at[pairs], pairs)


def _with_nowhere(columns: Array) -> Array:
    """With a column for `nowhere`. No move that reads it is taken, so any will do."""
    return np.hstack([columns, columns[:, :1]])
