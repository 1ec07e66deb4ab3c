"""Moves from one exact table to another, by way of tables that have only the strengths. They connect all exact tables.

A *guide* is a Metropolis chain on all tables with the strengths, which moves events round cycles of any length. It
follows the weights to some power, less a penalty on the distance from the sums of edges. A *detour* runs it until it
is on an exact table again, and is given up if that takes too many steps. A detour and its reverse are equally
likely under the guide's law, so one more Metropolis test, for the rest of the power, makes it reversible under the
true law. The number of detours is fixed, and not that of steps, which would favour the tables with long detours.

Two tables with the same strengths differ by cycles that can be applied in turn, with every count staying between its
two values. So if no law has a gap, one detour can lead from any exact table to any other.
"""

from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.sampling.chains.chain import metropolis_accepts, move_length
from multiedge_numeric.sampling.with_edges.space import Space

USUAL_PATIENCE = 6  # steps; the most that the detours of a run may take is geometric, so it has no bound
WHOLE_CHANCE = 0.6  # that a step takes all it can, and so empties a pair
SPARE_CHANCE = 0.5  # the room for more edges than an exact table has is geometric, so it has no bound
POWERS = (1.0, 0.3, 0.03)  # of the weights in a guide: low ones cross valleys, and are not caught by peaks
PENALTIES = (0.5, 1.5, 3.0)  # in log weight, for each edge that a sum is off


class Proposals(NamedTuple):
    """A proposal for each of some chains, in columns. A pair that comes again in a column is `nowhere` there."""

    pairs: Array
    old: Array
    new: Array
    log_ratio: Array  # of the chance of the way back to that of the way there


class Detours:
    """Some detours of each chain, which change the `tables` in place. Each chain has a guide of its own."""

    def __init__(self, space: Space, rng: np.random.Generator, tables: Array, coldness: float) -> None:
        self._space = space
        self._rng = rng
        self._coldness = coldness
        n_chains = len(tables)
        self._power = coldness * rng.choice(POWERS, n_chains)
        self._penalty = rng.choice(PENALTIES, n_chains)
        self._longest = move_length(rng, 2 * space.n_vertices)

        n_spare = self._longest - 1 + rng.geometric(SPARE_CHANCE)
        self._edges = np.hstack([space.edges_of(rng, tables), np.full((n_chains, n_spare), space.nowhere)])
        self._tables = tables
        self._home_edges = self._edges.copy()  # of the last exact table
        self._home_counts = np.take_along_axis(tables, self._edges, axis=1)
        self._excess = np.zeros((n_chains, space.sums.max() + 1), np.int64)  # of each sum of edges
        self._distance = np.zeros(n_chains, np.int64)
        self._gain = np.zeros(n_chains)  # in log weight, since the last exact table

    def run(self, n_detours: int) -> None:
        """A step that is refused on an exact table is a detour too."""
        left = np.full(len(self._tables), n_detours)
        patience = self._rng.geometric(1 / USUAL_PATIENCE)
        steps_away = np.zeros(len(left), np.int64)
        while len(chains := np.flatnonzero(left)):
            moved = self._step(chains)
            back = moved[self._distance[moved] == 0]
            rest_of_power = self._coldness - self._power[back]
            accepted = metropolis_accepts(self._rng, rest_of_power * self._gain[back])
            self._settle(back[accepted])

            steps_away = np.where(self._distance > 0, steps_away + 1, 0)
            given_up = np.flatnonzero(steps_away > patience)
            steps_away[given_up] = 0
            self._go_home(np.append(back[~accepted], given_up))
            left[chains] -= self._distance[chains] == 0

    def _step(self, chains: Array) -> Array:
        """One step of the guide in these chains. Returns those that moved."""
        space = self._space
        chains, (pairs, old, new, log_ratio) = self._proposed(chains)
        gain = (space.logs(new, pairs) - space.logs(old, pairs)).sum(axis=0)
        opened = np.sign(new) - np.sign(old)
        excess = self._excess[chains]
        for sums in space.sums:
            places = sums.take(pairs) + np.arange(len(chains)) * excess.shape[1]
            np.add.at(excess.reshape(-1), places.ravel(), opened.ravel())
        distance = np.abs(excess).sum(axis=1)

        guided = self._power[chains] * gain - self._penalty[chains] * (distance - self._distance[chains])
        n_edges = (self._edges[chains] != space.nowhere).sum(axis=1) + opened.sum(axis=0)
        taken = metropolis_accepts(self._rng, guided + log_ratio) & (n_edges <= self._edges.shape[1])
        moved = chains[taken]
        self._tables[moved, pairs[:, taken]] = new[:, taken]
        self._excess[moved] = excess[taken]
        self._distance[moved] = distance[taken]
        self._gain[moved] += gain[taken]
        self._relist(moved, np.where(opened > 0, pairs, space.nowhere)[:, taken].T)
        return moved

    def _proposed(self, chains: Array) -> tuple[Array, Proposals]:
        """Some edges lose events to the pairs that they become with the next one's end. Returns the chains that can."""
        space, rng = self._space, self._rng
        places = np.arange(self._longest)[:, None]
        lengths = rng.integers(2, self._longest + 1, len(chains))
        used = places < lengths
        losing = self._edges[chains, rng.integers(self._edges.shape[1], size=used.shape)]
        kept, left = space.oriented(rng, losing)
        gaining = space.pair_at(kept, np.take_along_axis(left, (places + 1) % lengths, axis=0))
        possible = ((np.maximum(losing, gaining) < space.nowhere) & (losing != gaining) | ~used).all(axis=0)
        chains, used = chains[possible], used[:, possible]
        pairs = np.where(used, [losing[:, possible], gaining[:, possible]], space.nowhere)
        return chains, self._steps(chains, pairs, used)

    def _steps(self, chains: Array, both: Array, used: Array) -> Proposals:
        """From the losing and the gaining pairs. An undirected cycle may pass a pair twice."""
        space, n = self._space, self._longest
        pairs = both.reshape(2 * n, -1)
        old = self._tables[chains, pairs]
        most = _least(old[:n], used)
        size = _sizes(self._rng, most)
        same = pairs[:, None] == pairs
        new = old + size * (same[:, n:].sum(axis=1) - same[:, :n].sum(axis=1))

        log_ratio = _log_chances(size, _least(new[n:], used)) - _log_chances(size, most)
        log_ratio += space.log_orientation(both[1]) - space.log_orientation(both[0])
        is_first = ~(same & np.tri(2 * n, k=-1, dtype=bool)[:, :, None]).any(axis=1)
        return Proposals(np.where(is_first, pairs, space.nowhere), old * is_first, new * is_first, log_ratio)

    def _relist(self, chains: Array, opened: Array) -> None:
        """Bring the lists of edges up to date. Their order is of no account, since places are picked uniformly."""
        listed = np.hstack([self._edges[chains], opened])
        listed[self._tables[chains[:, None], listed] == 0] = self._space.nowhere
        self._edges[chains] = np.sort(listed, axis=1)[:, : self._edges.shape[1]]

    def _settle(self, chains: Array) -> None:
        self._home_edges[chains] = self._edges[chains]
        self._home_counts[chains] = self._tables[chains[:, None], self._edges[chains]]
        self._gain[chains] = 0

    def _go_home(self, chains: Array) -> None:
        self._tables[chains[:, None], self._edges[chains]] = 0
        self._edges[chains] = self._home_edges[chains]
        self._tables[chains[:, None], self._edges[chains]] = self._home_counts[chains]
        self._excess[chains] = 0
        self._distance[chains] = 0
        self._gain[chains] = 0


def _least(counts: Array, used: Array) -> Array:
    return np.asarray(np.where(used, counts, counts[0]).min(axis=0))


def _sizes(rng: np.random.Generator, most: Array) -> Array:
    """How many events to move: the most, or else a number that is log-uniform up to it."""
    any_size = np.minimum(((most + 1.0) ** rng.random(len(most))).astype(np.int64), most)
    return np.where(rng.random(len(most)) < WHOLE_CHANCE, most, any_size)


def _log_chances(size: Array, most: Array) -> Array:
    """ln of the chance that `_sizes` gives this size."""
    any_size = np.log1p(1 / size) / np.log1p(np.maximum(most, 1))
    chance = WHOLE_CHANCE * (size == most) + (1 - WHOLE_CHANCE) * any_size
    return np.where(size <= most, np.log(chance), -np.inf)
