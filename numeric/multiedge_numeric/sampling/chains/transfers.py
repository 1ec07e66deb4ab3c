"""A Markov chain on the counts of all pairs, for any law, that keeps plain sums of events.

Pairs go by their number in the list of all pairs.
"""

import copy
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import PairLaws
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import Batch, EdgeCounts, keys_of
from multiedge_numeric.sampling.chains.chain import Chain, move_length, turned_at_random
from multiedge_numeric.sampling.chains.starts import no_start, search_counts
from multiedge_numeric.sampling.chains.steps import Steps, moves_of, without_overlaps
from multiedge_numeric.sampling.chains.weights import UNLIMITED, LawWeights
from multiedge_numeric.sampling.multinomial import random_tables, redrawn_tables
from multiedge_numeric.sampling.sums.margins import Margins
from multiedge_numeric.sampling.sums.scope import Scope

PAIRS_PER_PROPOSAL = 4  # the shortest cycle changes four pairs, and no two moves of a sweep may share one
FEWEST_PROPOSALS = 32  # of the shortest cycles in a sweep, however few the pairs
LONGER_CYCLE_RARITY = 4  # each longer class of cycles is proposed so many times less often
FEWEST_FOR_TABLES = 12  # pairs; with fewer, two halves of the nodes have no table that can vary
FEWEST_FOR_PATEFIELD = 400  # with fewer pairs there are many chains, whose tables are redrawn together
NO_PAIR = -1


class Transfers(Chain):
    """A move adds a step to some pairs and takes it from as many others, and is accepted by Metropolis's rule.

    One block's sums are kept by moving events within a group, and sums per node by moving them round a cycle.
    Which pairs a move takes depends on the fit and not on the state, so proposals are symmetric.
    With `tables`, each sweep also halves the nodes and redraws the pairs between the halves exactly.
    """

    lists_pairs = True

    def __init__(self, scope: Scope, sums: Block | Margins, resources: Resources, tables: bool = False) -> None:
        self.scope = scope
        self.ensemble = scope.ensemble
        self._sums = sums
        self.blocks = sums.blocks if isinstance(sums, Margins) else [sums]
        self.has_parallel_pairs = isinstance(sums, Margins) and sums.are_parallel
        self._data = scope.data
        self._lay_out(*scope.pairs(resources), start=None, tables=tables)
        self.size = scope.batch_size(self._n_pairs)

    def _lay_out(self, i: Array, j: Array, start: Array | None, tables: bool) -> None:
        """Prepare the moves on these pairs. Without a `start`, one is found."""
        self._i, self._j = i, j
        self._n_pairs = len(i)
        laws = self.scope.at(i, j)
        self._weights = LawWeights(laws)
        self._steps = Steps(self._weights, laws.variance)
        self._varying = np.flatnonzero(self._weights.low < self._weights.high)
        self.units = len(self._varying)
        self.start = self._first_counts(self.blocks) if start is None else start
        self._pool = self._pool_of_pairs(laws)
        self._pair_at = self._matrix_of_pair_numbers()
        self._redraws_tables = tables and self._n_pairs >= FEWEST_FOR_TABLES

        self._group: Array | None = None  # of each varying pair, if the sums are by group and not by node
        if isinstance(self._sums, Block):
            groups = self._sums.groups.of(0, i, j)
            self._group = np.broadcast_to(groups, i.shape)[self._varying]
        self.moves_in_words = self._moves_in_words()

    def first_network(self) -> EdgeCounts:
        edges = np.flatnonzero(self.start)
        return EdgeCounts(self._i[edges], self._j[edges], self.start[edges])

    def within(self, part: EdgeCounts) -> "Transfers":
        chain = copy.copy(self)
        chain._lay_out(part.source, part.target, part.counts, tables=False)
        return chain

    def read(self, state: Array) -> Batch:
        return Batch.of(self._data, self.draw_numbers, self._i, self._j, state)

    def sweep(self, rng: np.random.Generator, state: Array) -> int:
        if self.units < 2:
            return 0
        moved = 0
        if self._redraws_tables:
            moved += self._redraw_halves(rng, state)
        moves = self._cycles(rng) if self._group is None else self._exchanges(rng, self._group)
        taken = self._steps.take(rng, moves, state)
        return moved + int(taken.sum(axis=0) @ np.diff(moves.indptr))

    def _moves_in_words(self) -> str:
        if self._group is not None:
            return "moves events within groups"
        if self._redraws_tables:
            return "redraws the pairs between halves of the nodes"
        return "moves events round cycles"

    def _first_counts(self, blocks: Sequence[Block]) -> Array:
        """The observed network, or else the answer of an integer program."""
        if self.ensemble.targets.observed:
            i, j, counts = self.scope.observed_edges()
            all_keys = keys_of(self._data, 0, self._i, self._j)
            edges = np.searchsorted(all_keys, keys_of(self._data, 0, i, j))
            start = np.zeros(self._n_pairs, np.int64)
            start[edges] = counts
            return start

        low = self._weights.low
        high = np.where(self._weights.high < UNLIMITED, self._weights.high, np.inf)
        start = search_counts(self.scope, blocks, self._i, self._j, low, high)
        # A state may also exclude counts between its bounds, which the program cannot be told.
        log_weights = self._weights.logs(start, np.arange(self._n_pairs))
        if not np.isfinite(log_weights).all():
            raise no_start()
        return start

    def _pool_of_pairs(self, laws: PairLaws) -> Array:
        """The varying pairs, each repeated as often as cycles should start from it.

        Cycles favour pairs that hold something, and even more those that hold much, at the start or on average.
        """
        occupied_at_start = np.minimum(self.start, 1)
        chance_occupied = -np.expm1(laws.log_p_empty)
        shares = np.zeros(len(self._varying))
        for merit in (occupied_at_start, chance_occupied, self.start, laws.mean):
            of_varying = merit[self._varying]
            shares += of_varying / max(of_varying.sum(), 1)
        copies = 1 + 2 * shares * len(self._varying)
        return np.repeat(self._varying, copies.astype(int))

    def _matrix_of_pair_numbers(self) -> Array:
        """The number of the pair of each origin and destination, or `NO_PAIR`."""
        numbers = np.arange(self._n_pairs)
        matrix = np.full(self.scope.shape, NO_PAIR, np.int32)
        matrix[self.scope.place(self._i, self._j)] = numbers
        if self._data.kind == "undirected":
            matrix[self.scope.place(self._j, self._i)] = numbers
        return matrix

    def _exchanges(self, rng: np.random.Generator, group: Array) -> csr_array:
        """Moves between two pairs of one group: neighbours, once the pairs are shuffled within their groups."""
        order = np.argsort(group + rng.random(len(group)))
        order = order[rng.integers(2) :]  # or a group of two that starts at an odd place would never be coupled
        n_couples = len(order) // 2
        couples = order[: 2 * n_couples].reshape(n_couples, 2)
        in_one_group = group[couples[:, 0]] == group[couples[:, 1]]
        pairs = self._varying[couples[in_one_group]]
        return self._moves(losing=pairs[:, :1], gaining=pairs[:, 1:])

    def _cycles(self, rng: np.random.Generator) -> csr_array:
        """Moves round cycles of several lengths, of which no two share a pair."""
        n_short = max(self.units // PAIRS_PER_PROPOSAL, FEWEST_PROPOSALS)
        n_middle = n_short // LONGER_CYCLE_RARITY
        n_long = n_middle // LONGER_CYCLE_RARITY
        long_length = 2 + move_length(rng, 2 * self._data.size)
        proposals = [
            self._proposed_cycles(rng, n_short, length=2),
            self._proposed_cycles(rng, n_middle, length=3),
            self._proposed_cycles(rng, n_long, length=long_length),
        ]
        if self.has_parallel_pairs:  # from one layer of a pair to another
            proposals.append(self._proposed_cycles(rng, n_short, length=1))
        moves = vstack(proposals)
        return moves[without_overlaps(rng, moves)]

    def _proposed_cycles(self, rng: np.random.Generator, count: int, length: int) -> csr_array:
        """Moves from `length` pairs to those that they become when each takes the next one's target."""
        losing = self._pool[rng.integers(len(self._pool), size=(count, length))]
        i, j = self._i[losing], self._j[losing]
        if self._data.kind == "undirected":
            i, j = turned_at_random(rng, i, j)
        assert isinstance(self._sums, Margins)
        gaining = self._pair_at[self.scope.place(*self._sums.joined(rng, i, np.roll(j, 1, axis=1)))]
        possible = (gaining != NO_PAIR).all(axis=1)
        return self._moves(losing[possible], gaining[possible])

    def _moves(self, losing: Array, gaining: Array) -> csr_array:
        """Moves from a row of pairs to a row of as many others."""
        pairs = np.hstack([losing, gaining])
        n_moves, length = losing.shape
        rows, signs = np.broadcast_arrays(np.arange(n_moves)[:, None], np.repeat([-1, 1], length))
        return moves_of(rows.ravel(), pairs.ravel(), signs.ravel(), (n_moves, self._n_pairs))

    def _redraw_halves(self, rng: np.random.Generator, state: Array) -> int:
        """Redraw the pairs between two random halves of the nodes. Returns how many moves that stands for.

        No self-loop lies between two halves, so that part of the matrix is a table with free cells.
        """
        first, second = np.array_split(rng.permutation(len(self._pair_at)), 2)
        rectangles = [self._pair_at[np.ix_(first, second)]]
        if self._data.kind != "undirected":
            rectangles.append(self._pair_at[np.ix_(second, first)])
        if self._n_pairs < FEWEST_FOR_PATEFIELD:
            for pairs in rectangles:
                state[:, pairs] = redrawn_tables(rng, state[:, pairs])
            return 0  # so few nodes may have a triangle that only cycles turn, so the trial waits for those
        for pairs in rectangles:
            for counts in state:
                table = counts[pairs]
                counts[pairs] = random_tables(rng, table.sum(axis=1), table.sum(axis=0), size=1)[0]
        return len(state) * sum(pairs.size for pairs in rectangles)
