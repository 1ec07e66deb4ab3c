"""A Markov chain on the counts of all pairs, for any law, that keeps plain sums of events."""

import numpy as np
from scipy.sparse import csr_array, vstack

from multiedge_derive.language.symbols import t
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.kernels import generate
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Block
from multiedge_numeric.sampling.chain import Chain, allowed_pairs, move_length, no_start, observed_edges, search
from multiedge_numeric.sampling.method import Batch, batch_size, keys_of
from multiedge_numeric.sampling.multinomial import random_tables

FEWEST_PROPOSALS = 32
FEWEST_FOR_TABLES = 400  # pairs


class Transfers(Chain):
    """A move adds a step to some pairs and takes it from as many others, and is accepted by Metropolis's rule.

    One block's sums are kept by moving events within a group, and sums per node by moving them round a cycle.
    Which pairs a move takes depends on the fit and not on the state, so proposals are symmetric.
    With `tables`, each sweep also halves the nodes and redraws the pairs between the halves exactly.
    """

    def __init__(
        self, ensemble: Ensemble, blocks: list[Block], resources: Resources, sweeps: int | None, tables: bool = False
    ) -> None:
        layout = ensemble.layout
        self.ensemble, self._data, self._pair = ensemble, layout.data, layout.pair
        self._i, self._j = i, j = allowed_pairs(layout, resources)
        laws = ensemble.at(i, j)
        self._fields, self._states = np.array(laws.fields), laws.states.astype(np.int64)
        self._variances = np.maximum(laws.variance, 1e-12)
        self._start = self._first(tuple(blocks))
        varying = np.flatnonzero(laws.variance > 0)
        # Moves start from pairs that hold something, and more often from those that hold much, now or on average.
        likings = np.minimum(self._start, 1), -np.expm1(laws.log_p_empty), self._start, laws.mean
        shares = sum(liking[varying] / max(liking[varying].sum(), 1) for liking in likings)
        self._varying, self._pool = varying, np.repeat(varying, np.array(1 + 2 * shares * len(varying), int))
        self._group: Array | None = None
        if len(blocks) == len(blocks[0].family.parts) == 1:
            self._group = np.broadcast_to(blocks[0].groups.of(0, i, j), i.shape)[varying]
        self._cell: Array = np.full((len(self._data.origins), len(self._data.destinations)), -1, np.int32)
        self._cell[i, j - self._data.n_sources] = np.arange(len(i))
        if self._data.kind == "undirected":
            self._cell[j, i] = np.arange(len(i))
        self._tables: bool = tables and len(i) >= FEWEST_FOR_TABLES
        self.units, self.size = len(varying), batch_size(len(i))
        cycles = "redraws the pairs between halves of the nodes" if self._tables else "moves events round cycles"
        self.tune(cycles if self._group is None else "moves events within groups", sweeps)

    def _first(self, blocks: tuple[Block, ...]) -> Array:
        if self.ensemble.targets.observed:
            i, j, counts = observed_edges(self.ensemble.layout)
            start = np.zeros(len(self._i), np.int64)
            start[np.searchsorted(keys_of(self._data, 0, self._i, self._j), keys_of(self._data, 0, i, j))] = counts
            return start
        low, high = np.zeros((2, len(self._i)))
        for state in np.unique(self._states):
            runs, chosen = self._pair.pieces(int(state)), self._states == state
            low[chosen], high[chosen] = runs[0].low, np.inf if runs[-1].high is None else runs[-1].high
        start = search(self.ensemble, blocks, self._i, self._j, low, high)
        if not np.isfinite(self._log_weights(start, np.arange(len(start)))).all():
            raise no_start()
        return start

    def _log_weights(self, counts: Array, cells: Array) -> Array:
        pair, (low, high) = self._pair, self._pair.law.support
        inside = counts.clip(low, high)
        atom = np.searchsorted([atom.low for atom in pair.atoms], inside, side="right") - 1
        values = {t: inside.astype(float), **dict(zip(pair.fields, self._fields[:, cells], strict=True))}
        allowed = (counts == inside) & (self._states[cells] >> atom & 1 == 1)
        return np.where(allowed, generate.evaluate(pair.log_weight, values), -np.inf)

    def begin(self) -> Array:
        return np.tile(self._start, (self.size, 1))

    def read(self, state: Array) -> Batch:
        return Batch.of(self._data, np.arange(len(state))[:, None], self._i, self._j, state)

    def sweep(self, rng: np.random.Generator, state: Array) -> int:
        if self.units < 2:
            return 0
        moved = self._redraw_halves(rng, state) if self._tables else 0
        moves = self._cycles(rng) if self._group is None else self._exchanges(rng, self._group)
        if not moves.shape[0]:
            return moved
        cells, first, lengths = moves.indices, moves.indptr[:-1], np.diff(moves.indptr)
        old = state[:, cells]
        steps = self._steps(rng, moves, old)
        new = old + np.repeat(steps, lengths, axis=1) * moves.data
        gain = np.add.reduceat(self._log_weights(new, cells) - self._log_weights(old, cells), first, axis=1)
        taken = np.repeat((gain > -rng.standard_exponential(gain.shape)) & (steps != 0), lengths, axis=1)
        state[:, cells] = np.where(taken, new, old)
        return moved + int(taken.sum())

    def _steps(self, rng: np.random.Generator, moves: csr_array, counts: Array) -> Array:
        """A step for each chain and move: to anywhere on its line, of the size of the counts' spread, or between.

        The line of steps that leave no count negative is the same from each of its points, so all three are symmetric.
        """
        first, room = moves.indptr[:-1], counts // np.abs(moves.data)
        back, ahead = (
            np.minimum.reduceat(np.where(sign * moves.data > 0, room, 2**62), first, axis=1) for sign in (1, -1)
        )
        kind, share = rng.integers(5, size=back.shape), rng.random(back.shape)
        spread = np.add.reduceat(1 / self._variances[moves.indices], first) ** -0.5
        sizes = np.where(kind < 2, 4 * spread * share + 1, (back + ahead + 1) ** share).astype(np.int64)
        return np.where(kind == 4, rng.integers(-back, ahead + 1), np.where(kind % 2, sizes, -sizes))

    def _exchanges(self, rng: np.random.Generator, group: Array) -> csr_array:
        """Pairs of cells of one group."""
        order = np.argsort(group + rng.random(len(group)))[rng.integers(2) :]
        couples = order[: len(order) // 2 * 2].reshape(-1, 2)
        couples = self._varying[couples[group[couples[:, 0]] == group[couples[:, 1]]]]
        return self._moves(couples[:, :1], couples[:, 1:])

    def _cycles(self, rng: np.random.Generator) -> csr_array:
        """Moves of several lengths, of which no two share a cell."""
        count, longer = max(self.units // 4, FEWEST_PROPOSALS), 2 + move_length(rng, 2 * self._data.size)
        moves = vstack([self._proposed(rng, *shape) for shape in ((count, 2), (count // 4, 3), (count // 16, longer))])
        rank = np.repeat(rng.permutation(moves.shape[0]), np.diff(moves.indptr))
        move, owner = np.repeat(np.arange(moves.shape[0]), np.diff(moves.indptr)), np.full(len(self._i), -1)
        np.maximum.at(owner, moves.indices, rank)
        crowded = np.bincount(move, owner[moves.indices] != rank, moves.shape[0]) > 0
        return moves[np.flatnonzero(~crowded & (np.diff(moves.indptr) > 0))]

    def _proposed(self, rng: np.random.Generator, count: int, length: int) -> csr_array:
        """Some cells, and those that they become when each takes the next one's target."""
        old = self._pool[rng.integers(len(self._pool), size=(count, length))]
        i, j = self._i[old], self._j[old]
        if self._data.kind == "undirected":
            turned = rng.integers(2, size=i.shape, dtype=bool)
            i, j = np.where(turned, j, i), np.where(turned, i, j)
        new = self._cell[i, np.roll(j, 1, axis=1) - self._data.n_sources]
        real = (new >= 0).all(axis=1)
        return self._moves(old[real], new[real])

    def _moves(self, old: Array, new: Array) -> csr_array:
        """A row for each move: what one step adds to each cell."""
        cells = np.hstack([old, new])
        rows, signs = np.broadcast_arrays(np.arange(len(cells))[:, None], np.repeat([-1, 1], old.shape[1]))
        moves = csr_array((signs.ravel(), (rows.ravel(), cells.ravel())), (len(cells), len(self._i)))
        moves.eliminate_zeros()
        return moves

    def _redraw_halves(self, rng: np.random.Generator, state: Array) -> int:
        """No self-loop lies between two halves, so that part of the matrix is a table with free cells."""
        halves = np.array_split(rng.permutation(self._data.size), 2)
        blocks = [self._cell[np.ix_(*halves)], self._cell[np.ix_(*halves[::-1])]]
        blocks = blocks[: 1 if self._data.kind == "undirected" else 2]
        for cells in blocks:
            for counts in state:
                table = counts[cells]
                counts[cells] = random_tables(rng, table.sum(axis=1), table.sum(axis=0), 1)[0]
        return len(state) * sum(cells.size for cells in blocks)
