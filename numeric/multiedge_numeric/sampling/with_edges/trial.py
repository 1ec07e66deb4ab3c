"""Where the chains start, and how long they must run to forget it.

With few edges and many events the weights are rugged, and a lone chain can be caught for ever among tables that
hardly count. So starts are found by *population annealing*: the weights are flattened, then restored step by step,
and at each step the heavier tables multiply at the cost of the lighter. Several *islands* do so apart. If they end
among different tables and stay there, that shows as memory, and the trial fails.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import bdtr

from multiedge_numeric.data import Array
from multiedge_numeric.progress import tracked
from multiedge_numeric.sampling.with_edges.space import Space

ISLANDS = 4
HOTTEST = 0.02  # the power of the weights at which annealing begins
LITTLE_MEMORY = 0.1  # a correlation of the chains with what they were
BEYOND_CHANCE = 3.0  # standard errors
BEYOND_CHANCE_OF_ANY = 4.5  # where each pair is tested
FALSE_ALARM = 0.01  # the chance that rarities seem to last in chains that mix
ROUNDING = 1e-6  # a change of log weight below this is none

Sweep = Callable[[np.random.Generator, Array, float], None]  # changes the tables, by the weights to this power


class Trial:
    """Runs of about `n_chains` chains, which all begin at the `first` table."""

    def __init__(self, space: Space, sweep: Sweep, first: Array, n_chains: int) -> None:
        self._space = space
        self._sweep = sweep
        self._first = first
        self._n_chains = n_chains - n_chains % ISLANDS
        self.has_moved = False

    def annealed(self, rng: np.random.Generator, sweeps: int) -> Array:
        """Tables of about the right law."""
        tables = np.tile(self._first, (self._n_chains, 1))
        schedule = np.geomspace(HOTTEST, 1, sweeps + 1)
        for step in tracked(range(sweeps), f"Annealing for {sweeps:,} sweeps"):
            self._advance(rng, tables, schedule[step])
            cooling = schedule[step + 1] - schedule[step]
            tables = tables[_survivors(rng, cooling * self._space.log_weights(tables))]
        return tables

    def settle(self, rng: np.random.Generator, tables: Array, sweeps: int) -> None:
        """Let the copies of a table part, and give some chains the time to find what is hard to reach."""
        for _ in tracked(range(sweeps), "Settling the chains"):
            self._advance(rng, tables, 1.0)

    def passes(self, rng: np.random.Generator, tables: Array, sweeps: int) -> bool:
        """Run the chains on, and say whether they forget what they were in so many sweeps, without a drift."""
        before = tables.copy()
        for _ in tracked(range(sweeps), f"Checking that the chains mix in {sweeps:,} sweeps"):
            self._advance(rng, tables, 1.0)
        return self.has_moved and not self.drifts(before, tables) and not self.remembers(before, tables)

    def remembers(self, before: Array, after: Array) -> bool:
        """Whether the chains still resemble what they were: in the pairs of some vertex, in all, or in weight."""
        earlier, later = self._centred(before), self._centred(after)
        beyond_little = earlier * later - LITTLE_MEMORY * (earlier**2 + later**2) / 2
        of_pairs, of_weight = beyond_little[:, :-1], beyond_little[:, -1]
        of_vertices = np.zeros((self._space.n_vertices, len(before)))
        for ends in self._space.ends:
            np.add.at(of_vertices, ends, of_pairs.T)
        memories = np.vstack([of_vertices, of_pairs.sum(axis=1), of_weight])
        return bool(_scores(memories.T).max() > BEYOND_CHANCE) or _rarities_last(before > 0, after > 0)

    def drifts(self, before: Array, after: Array) -> bool:
        """Whether the weight, the distance from the first table or a count has gone one way, beyond chance."""
        changes = self._features(after) - self._features(before)
        distances = [np.log1p(np.abs(tables - self._first)).sum(axis=1) for tables in (before, after)]
        overall = np.column_stack([changes[:, -1], distances[1] - distances[0]])
        return bool(
            np.abs(_scores(overall)).max() > BEYOND_CHANCE or np.abs(_scores(changes)).max() > BEYOND_CHANCE_OF_ANY
        )

    def _advance(self, rng: np.random.Generator, tables: Array, coldness: float) -> None:
        self._sweep(rng, tables, coldness)
        self.has_moved = self.has_moved or bool(np.any(tables != self._first))

    def _features(self, tables: Array) -> Array:
        """The counts, on a log scale so that heavy pairs do not drown the rest; and last the log weight."""
        return np.column_stack([np.log1p(tables), self._space.log_weights(tables)])

    def _centred(self, tables: Array) -> Array:
        features = self._features(tables)
        return np.asarray(features - features.mean(axis=0))


def _survivors(rng: np.random.Generator, log_weights: Array) -> Array:
    """Systematic resampling within each island: a table gets its expected number of copies, rounded up or down."""
    by_island = log_weights.reshape(ISLANDS, -1)
    size = by_island.shape[1]
    ladders = np.cumsum(np.exp(by_island - by_island.max(axis=1, keepdims=True)), axis=1)
    levels = (np.arange(size) + rng.random((ISLANDS, 1))) / size * ladders[:, -1:]
    chosen = [np.searchsorted(ladder[:-1], own) for ladder, own in zip(ladders, levels, strict=True)]
    return np.ravel(chosen + size * np.arange(ISLANDS)[:, None])


def _rarities_last(before: Array, after: Array) -> bool:
    """Whether the few chains in which some pair is occupied, or is empty, stay so: they have found a narrow door.

    A handful of chains is lost in a correlation, so this takes the binomial tail of those that leave.
    """
    usual = before.mean(axis=0) > 1 / 2
    was_rare, is_rare = before != usual, after != usual
    leaving_chance = (1 - LITTLE_MEMORY) * (1 - is_rare.mean(axis=0))
    tails = bdtr((was_rare & ~is_rare).sum(axis=0), was_rare.sum(axis=0), leaving_chance)
    return bool(tails.min() * was_rare.any(axis=0).sum() < FALSE_ALARM and was_rare.any())


def _scores(values: Array) -> Array:
    """The sum of each column in standard errors, if each value were as likely above 0 as below."""
    return np.asarray(values.sum(axis=0) / (np.sqrt(np.sum(values**2, axis=0)) + ROUNDING))
