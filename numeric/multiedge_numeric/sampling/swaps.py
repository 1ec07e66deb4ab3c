"""A Markov chain on a list of events, or of edges, that keeps the sums per node by passing targets round."""

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.sampling.chain import (
    MOST_VARIABLES,
    TRIAL,
    Chain,
    Margins,
    allowed_pairs,
    move_length,
    no_start,
    observed_edges,
    search,
)
from multiedge_numeric.sampling.method import BYTES_PER_EDGE, Batch, batch_size, generator, keys_of

ACTIVE = 0.8  # the share of moves that are tried; if all were, two events would swap back and forth for ever
BARRED = -1e12  # the log weight of a pair that is not allowed: finite, so that a move away from one is taken
REPAIR_SWEEPS = 200
MOST_TABLE = 10_000_000  # pairs whose weights are worth keeping


class Swaps(Chain):
    """A sweep shuffles the items into small groups, and in each gives every item the next one's target.

    Labelled events have a product of weights, so each group is a Metropolis step of its own. Edges must stay
    `distinct`: a group moves only if no other holds or asks for any of its pairs, old or new. That rule reads the same
    after the sweep as before it, so the chain stays reversible. A graph that is over half full moves its empty pairs.
    """

    def __init__(
        self, ensemble: Ensemble, margins: Margins, resources: Resources, sweeps: int | None, distinct: bool = False
    ) -> None:
        self.ensemble, self._data, self._distinct = ensemble, ensemble.layout.data, distinct
        layout, self._everything = ensemble.layout, None
        self._tilted = not distinct and (layout.has_gaps or not ensemble.targets.free.all())
        self._table: Array | None = None
        if (self._tilted or layout.has_gaps) and layout.data.n_pairs <= MOST_TABLE:
            self._table = np.concatenate([self._weighed(pairs.i, pairs.j) for pairs, _ in layout.every_pair()])
        resources.require(BYTES_PER_EDGE * margins.total, "A microcanonical draw")
        self._start = self._first(margins, resources)
        if distinct and margins.total > layout.n_pairs / 2:
            self._everything = keys_of(self._data, 0, *allowed_pairs(layout, resources))
            empty = np.setdiff1d(self._everything, keys_of(self._data, 0, *self._ends(self._start)))
            self._start = self._packed(*np.divmod(empty, self._data.size))
        self.units, self.size = len(self._start), batch_size(margins.total)
        self.tune(f"swaps the ends of {'edges' if distinct else 'events'}", sweeps)

    @staticmethod
    def _packed(i: Array, j: Array) -> Array:
        return i.astype(np.int64) << 32 | j

    @staticmethod
    def _ends(items: Array) -> tuple[Array, Array]:
        return items >> 32, items & 0xFFFFFFFF

    def _first(self, margins: Margins, resources: Resources) -> Array:
        layout = self.ensemble.layout
        if self.ensemble.targets.observed:
            i, j, counts = observed_edges(layout)
            return np.repeat(self._packed(i, j), 1 if self._distinct else counts)
        if (items := self._repaired(margins)) is not None:
            return items
        if layout.data.n_pairs > MOST_VARIABLES:
            raise no_start()
        i, j = allowed_pairs(layout, resources)
        most = np.where(self._log_weights(i, j) > BARRED, 1 if self._distinct else np.inf, 0)
        return np.repeat(self._packed(i, j), search(self.ensemble, margins.blocks, i, j, 0, most))

    def _repaired(self, margins: Margins) -> Array | None:
        """Match the ends at random, then sweep until no item is out of place."""
        rng, nodes = generator(TRIAL), np.arange(self._data.size)
        i, j = np.repeat(nodes, margins.out), rng.permutation(np.repeat(nodes, margins.into))
        state = (self._packed(j[::2], j[1::2]) if self._data.kind == "undirected" else self._packed(i, j))[None]
        for _ in range(REPAIR_SWEEPS):
            i, j = self._ends(state)
            clash = self._distinct and _repeated(keys_of(self._data, 0, i, j)).any()
            if not clash and np.all(self._log_weights(i, j) > BARRED):
                return state[0]
            self.sweep(rng, state, repairing=True)
        return None

    def _log_weights(self, i: Array, j: Array) -> Array:
        if self._table is not None:
            return self._table[i, j - self._data.n_sources]
        return self._weighed(i.ravel(), j.ravel()).reshape(i.shape)

    def _weighed(self, i: Array, j: Array) -> Array:
        layout = self.ensemble.layout
        if self._tilted:
            laws = self.ensemble.at(i, j)
            weights = np.where(laws.states == layout.pair.free, laws.fields[0], BARRED)
        else:
            weights = np.where(layout.may_pair(i, j) & Pairs(layout, i, j).inside, 0.0, BARRED)
        if self._data.kind == "undirected" and self._data.self_loops:
            weights = weights + np.log(2) * (i == j)  # any other pair has two ways round
        return np.broadcast_to(weights, np.broadcast_shapes(i.shape, j.shape))

    def begin(self) -> Array:
        return np.tile(self._start, (self.size, 1))

    def sweep(self, rng: np.random.Generator, state: Array, repairing: bool = False) -> int:
        chains, items = state.shape
        if items < 2:
            return 0
        rng.permuted(state, axis=1, out=state)
        length = move_length(rng, items)
        used = items - items % length
        i, j = self._ends(state[:, :used].reshape(chains, length, -1))
        if self._data.kind == "undirected":
            turned = rng.integers(2, size=i.shape, dtype=bool)
            i, j = np.where(turned, j, i), np.where(turned, i, j)
        new = np.roll(j, 1, axis=1)
        gain = self._log_weights(i, new).sum(axis=1)
        if repairing or self._tilted or self._data.self_loops:
            gain -= self._log_weights(i, j).sum(axis=1)
        active = rng.random(gain.shape) < ACTIVE
        taken = active & (gain > -rng.standard_exponential(gain.shape))
        if self._distinct:
            taken &= ~self._clashes(state, i, new, active, repairing)
        state[:, :used] = self._packed(i, np.where(taken[:, None], new, j)).reshape(chains, used)
        return length * int(taken.sum())

    def _clashes(self, state: Array, i: Array, new: Array, active: Array, repairing: bool) -> Array:
        """The groups that hold or ask for a pair which another does too. A repair may leave a crowded pair."""
        chain = np.arange(len(state))[:, None]
        held = keys_of(self._data, chain, *self._ends(state))
        unique = -1 - np.arange(i.size).reshape(i.shape)
        asked = np.where(active[:, None], keys_of(self._data, chain[:, None], i, new), unique)
        repeated = _repeated(np.append(asked, held))
        clash = repeated[: i.size].reshape(i.shape)
        if not repairing:
            clash |= repeated[i.size :].reshape(state.shape)[:, : i[0].size].reshape(i.shape)
        return np.asarray(clash.any(axis=1))

    def read(self, state: Array) -> Batch:
        chain, size = np.arange(len(state))[:, None], self._data.size
        batch = Batch.of(self._data, chain, *self._ends(state))
        if self._everything is None:
            return batch
        keys = np.setdiff1d(self._everything + chain * size**2, batch.keys)
        return Batch(size, keys, np.ones_like(keys))


def _repeated(keys: Array) -> Array:
    """Which keys occur more than once, as a flat mask."""
    order = np.argsort(keys, axis=None)
    same = np.flatnonzero(np.diff(keys.ravel()[order]) == 0)
    repeated = np.zeros(keys.size, bool)
    repeated[order[same]] = repeated[order[same + 1]] = True
    return repeated
