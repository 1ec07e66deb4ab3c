"""A Markov chain for a part with many gaps. It finds its cycles by walking the pairs that the part has."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from multiedge_numeric.data import Array, PairTable
from multiedge_numeric.sampling.batch import Batch, EdgeCounts
from multiedge_numeric.sampling.chains.chain import CHANGES, Chain
from multiedge_numeric.sampling.chains.parts import SumGraph, sums_entered
from multiedge_numeric.sampling.chains.steps import SMALLEST_VARIANCE, Steps, moves_of, without_overlaps
from multiedge_numeric.sampling.chains.watch import IF_NEVER

PAIRS_PER_WALK = 3  # in a sweep; more walks would mostly overlap
FEWEST_WALKS = 32
USUAL_LENGTH = 3  # pairs that a walk may take from before it is given up; each sweep adds a geometric number
LONGER_CHANCE = 0.5
CLOSING_CHANCE = 0.9  # that a walk closes when it can; below 1, so that every cycle can come up


class Circuits(Chain):
    """Moves as in `Transfers`, round closed walks in the graph of sums, and round the `long_cycles` that it is given.

    Walks do not depend on the state, so proposals are symmetric. Each cycle of the graph has a chance, and cycles
    connect all networks. On an undirected network they include two odd cycles joined by a path, which is passed twice.
    """

    moves_in_words = "moves events round cycles found by walking the allowed pairs"

    def __init__(self, whole: Chain, part: EdgeCounts, long_cycles: Sequence[Array]) -> None:
        self.ensemble = whole.ensemble
        self.scope = whole.scope
        self.blocks = whole.blocks
        self.size = whole.size
        self.moves_edges = whole.moves_edges
        self._i, self._j, self.start = part
        self.units = len(self.start)
        variances = np.maximum(self.moments_of(self._i, self._j).variance, SMALLEST_VARIANCE)
        self._steps = Steps(self.weights_of(self._i, self._j), variances)

        undirected = self.ensemble.layout.data.kind == "undirected"
        self._graph = SumGraph.of(sums_entered(self.blocks, self._i, self._j), undirected)
        rows, columns, pairs = self._graph
        self._edge_at = PairTable.of(columns.max() + 1, rows, columns, np.arange(len(rows)))
        # Walks favour the pairs that are often occupied in some sweeps, and those that vary widely in the others.
        merits = [np.minimum(variances, 1)[pairs], np.sqrt(variances)[pairs]]
        self._signposts = [(Signposts(rows, merit), Signposts(columns, merit)) for merit in merits]

        self._long = _alternating(long_cycles, self.units)
        least_variance = np.array([variances[self._long[[n]].indices].min() for n in range(self._long.shape[0])])
        self._turns_wanted = CHANGES * self.size * np.minimum(least_variance, 1)
        self._turns = np.zeros(self._long.shape[0])

    def read(self, state: Array) -> Batch:
        return Batch.of(self.ensemble.layout.data, self.draw_numbers, self._i, self._j, state)

    def sweep(self, rng: np.random.Generator, state: Array) -> int:
        walks = self._closed_walks(rng)
        walks = walks[without_overlaps(rng, walks)]
        taken = self._steps.take(rng, walks, state)
        if self._long.shape[0]:
            chosen = without_overlaps(rng, self._long)
            self._turns[chosen] += self._steps.take(rng, self._long[chosen], state).sum(axis=0)
        return int(taken.sum(axis=0) @ np.diff(walks.indptr))

    def own_shortfall(self) -> float:
        """Each long cycle must have been turned, since no other move may change the flow round it."""
        return float(np.max(self._turns_wanted / np.maximum(self._turns, IF_NEVER), initial=0))

    def _closed_walks(self, rng: np.random.Generator) -> csr_array:
        """Walks that leave a row by a pair that gains, and a column by one that loses, until one leads back."""
        rows, columns, pairs = self._graph
        from_row, from_column = self._signposts[rng.integers(len(self._signposts))]
        n_walks = max(self.units // PAIRS_PER_WALK, FEWEST_WALKS)
        edge = from_row.anywhere(rng, n_walks)
        home = rows[edge]
        walking = np.arange(n_walks)
        steps = [(walking, edge, 1)]
        for _ in range(USUAL_LENGTH - 2 + rng.geometric(LONGER_CHANCE)):
            losing = from_column.onwards(rng, edge)
            edge = from_row.onwards(rng, losing)
            back = self._edge_at.lookup(home[walking], columns[edge], -1).astype(np.intp)
            closes = (back >= 0) & (rng.random(len(back)) < CLOSING_CHANCE)
            steps += [(walking, losing, -1), (walking, edge, 1), (walking[closes], back[closes], -1)]
            walking, edge = walking[~closes], edge[~closes]

        walk = np.concatenate([own for own, _, _ in steps])
        edges = np.concatenate([own for _, own, _ in steps])
        signs = np.concatenate([np.full(len(own), sign) for own, _, sign in steps])
        closed = ~np.isin(walk, walking)
        return moves_of(walk[closed], pairs[edges[closed]], signs[closed], (n_walks, self.units))


class Signposts:
    """The edges at each vertex of one side, to be picked in proportion to their merits."""

    def __init__(self, vertex: Array, merits: Array) -> None:
        self._edges = np.argsort(vertex, kind="stable")
        self._place = np.argsort(self._edges)
        self._ladder = np.cumsum(np.append(0.0, merits[self._edges]))
        ascending = vertex[self._edges]
        self._first = np.searchsorted(ascending, vertex)  # for each edge, the places of its vertex's edges
        self._stop = np.searchsorted(ascending, vertex, side="right")

    def anywhere(self, rng: np.random.Generator, count: int) -> Array:
        """Edges of any vertex: half by merit, and half uniformly, so that no light pair is neglected."""
        by_merit = np.searchsorted(self._ladder[1:-1], rng.random(count // 2) * self._ladder[-1])
        return np.append(self._edges[by_merit], rng.integers(len(self._edges), size=count - count // 2))

    def onwards(self, rng: np.random.Generator, edges: Array) -> Array:
        """For each edge, another at the same vertex."""
        ladder = self._ladder
        first, stop, place = self._first[edges], self._stop[edges], self._place[edges]
        own_merit = ladder[place + 1] - ladder[place]
        level = ladder[first] + rng.random(len(edges)) * (ladder[stop] - ladder[first] - own_merit)
        level = np.where(level >= ladder[place], level + own_merit, level)
        chosen = np.searchsorted(ladder, level, side="right") - 1
        return self._edges[chosen.clip(first, stop - 1)]


def _alternating(cycles: Sequence[Array], n_pairs: int) -> csr_array:
    """The moves that add to and take from the pairs of each cycle in turn. Those that cancel out are left out."""
    lengths = [len(cycle) for cycle in cycles]
    pairs = np.concatenate([np.zeros(0, np.intp), *cycles])
    signs = np.resize([1, -1], len(pairs))  # every cycle has an even length
    moves = moves_of(np.repeat(np.arange(len(cycles)), lengths), pairs, signs, (len(cycles), n_pairs))
    return moves[np.flatnonzero(np.diff(moves.indptr))]
