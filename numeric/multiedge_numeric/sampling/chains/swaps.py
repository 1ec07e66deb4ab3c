"""A Markov chain on a list of events, or of edges, that keeps the sums per node by passing targets round.

An *item* is one event or one edge. Its source and target are packed into one integer, so that they shuffle together.
"""

import copy

import numpy as np

from multiedge_numeric.data import Array, PairTable
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.sampling.batch import Batch, EdgeCounts, keys_of
from multiedge_numeric.sampling.chains.chain import Chain, metropolis_accepts, move_length, turned_at_random
from multiedge_numeric.sampling.chains.starts import MOST_VARIABLES, no_start, search_counts
from multiedge_numeric.sampling.method import BYTES_PER_EDGE, TRIAL, generator
from multiedge_numeric.sampling.sums.margins import Margins

TRIED_SHARE = 0.8  # of the moves; if all were tried, two events would swap back and forth for ever
BARRED = -1e12  # the log weight of a pair that is not allowed: finite, so that a move away from one is taken
REPAIR_SWEEPS = 200  # spent on mending a random matching, before an integer program is tried
MOST_TABLE = 10_000_000  # pairs whose weights are worth keeping
TARGET_BITS = 32  # the low bits of an item hold its target, and the rest its source
TARGET_MASK = (1 << TARGET_BITS) - 1


class Swaps(Chain):
    """A sweep shuffles the items into small groups, and in each gives every item the next one's target.

    Labelled events have a product of weights, so each group is a Metropolis step of its own. Edges must stay
    `distinct`: a group moves only if no other holds or asks for any of its pairs, old or new. That rule reads the same
    after the sweep as before it, so the chain stays reversible. A graph that is over half full moves its empty pairs.
    Among parallel pairs an item that moves picks its layer anew, and each sweep also lets every item do just that.
    """

    def __init__(self, margins: Margins, resources: Resources, distinct: bool = False) -> None:
        self.scope = scope = margins.scope
        self.ensemble = ensemble = scope.ensemble
        layout = ensemble.layout
        self._margins = margins
        self.has_parallel_pairs = margins.are_parallel
        self._data = layout.data
        self.blocks = margins.blocks
        self.moves_in_words = "swaps the ends of edges" if distinct else "swaps the ends of events"
        self.moves_edges = distinct
        self._part: PairTable | None = None  # the pairs that it keeps to, if not all
        self._tilted = not distinct and (layout.has_gaps or not ensemble.targets.free.all())

        self._weight_table: Array | None = None
        if (self._tilted or layout.has_gaps) and scope.n_cells <= MOST_TABLE:
            self._weight_table = np.concatenate([self._computed_log_weights(i, j) for i, j in scope.rectangles()])

        resources.require(BYTES_PER_EDGE * margins.total, "A microcanonical draw")
        self.start = self._first_items(margins, resources)
        self._all_keys: Array | None = None  # of the model's pairs, if the items are the empty ones
        if distinct and margins.total > scope.n_pairs / 2:
            self._move_empty_pairs_instead(*scope.pairs(resources))

        self.units = len(self.start)
        self.size = scope.batch_size(margins.total)

    def first_network(self) -> EdgeCounts:
        keys, counts = np.unique(keys_of(self._data, 0, *_unpacked(self.start)), return_counts=True)
        if self._all_keys is not None:
            keys = np.setdiff1d(self._all_keys, keys)
            counts = np.ones_like(keys)
        i, j = np.divmod(keys, self._data.size)
        return EdgeCounts(i, j, counts)

    def within(self, part: EdgeCounts) -> "Swaps":
        i, j, counts = part
        chain = copy.copy(self)
        chain.start = np.repeat(_packed(i, j), counts)
        chain._part = PairTable.of(self._data.size, i, j, np.zeros(len(i)))
        chain._all_keys = None
        if self.moves_edges and counts.sum() > len(counts) / 2:
            chain._move_empty_pairs_instead(i, j)
        chain.units = len(chain.start)
        return chain

    def sweep(self, rng: np.random.Generator, state: Array, repairing: bool = False) -> int:
        """While `repairing`, items may stand on barred or crowded pairs, and are let off them."""
        n_items = state.shape[1]
        relayered = self._pass_round(rng, state, 1, repairing) if self.has_parallel_pairs and n_items else 0
        if n_items < 2:
            return relayered
        rng.permuted(state, axis=1, out=state)
        return self._pass_round(rng, state, move_length(rng, n_items), repairing)

    def _pass_round(self, rng: np.random.Generator, state: Array, length: int, repairing: bool) -> int:
        """Pass the targets round groups of this length, and say how many items moved."""
        n_chains, n_items = state.shape
        n_used = n_items - n_items % length
        # The axes are the chain, the place in a group, and the group.
        i, j = _unpacked(state[:, :n_used].reshape(n_chains, length, -1))
        if self._data.kind == "undirected":
            i, j = turned_at_random(rng, i, j)
        new_i, new_j = self._margins.joined(rng, i, np.roll(j, 1, axis=1))

        gain = self._log_weights(new_i, new_j).sum(axis=1)
        if repairing or self._tilted or self._data.self_loops:  # otherwise every item has the log weight 0
            gain -= self._log_weights(i, j).sum(axis=1)
        tried = rng.random(gain.shape) < TRIED_SHARE
        taken = tried & metropolis_accepts(rng, gain)
        if self.moves_edges:
            taken &= ~self._clashes(state, new_i, new_j, tried, repairing)

        state[:, :n_used] = np.where(taken[:, None], _packed(new_i, new_j), _packed(i, j)).reshape(n_chains, n_used)
        return length * int(taken.sum())

    def read(self, state: Array) -> Batch:
        items = Batch.of(self._data, self.draw_numbers, *_unpacked(state))
        if self._all_keys is None:
            return items
        nodes = self._data.size
        in_every_draw = self._all_keys + self.draw_numbers * nodes**2
        occupied = np.setdiff1d(in_every_draw, items.keys)
        return Batch(nodes, occupied, np.ones_like(occupied))

    def _clashes(self, state: Array, i: Array, new_j: Array, tried: Array, repairing: bool) -> Array:
        """The groups that hold or ask for a pair which another does too. A repair may leave a crowded pair."""
        chain = np.arange(len(state))[:, None]
        held = keys_of(self._data, chain, *_unpacked(state))
        # A group that is not tried asks for nothing: it gets negative keys, no two alike.
        nothing = -1 - np.arange(i.size).reshape(i.shape)
        asked = np.where(tried[:, None], keys_of(self._data, chain[:, None], i, new_j), nothing)

        repeated = _repeated(np.append(asked, held))
        clash = repeated[: asked.size].reshape(asked.shape)
        if not repairing:
            held_twice = repeated[asked.size :].reshape(held.shape)
            n_used = asked[0].size
            clash |= held_twice[:, :n_used].reshape(asked.shape)
        return np.asarray(clash.any(axis=1))

    def _first_items(self, margins: Margins, resources: Resources) -> Array:
        """The observed network; or else a random matching, repaired; or else the answer of an integer program."""
        if self.ensemble.targets.observed:
            i, j, counts = self.scope.observed_edges()
            return np.repeat(_packed(i, j), 1 if self.moves_edges else counts)
        if (items := self._repaired_matching(margins)) is not None:
            return items
        if self.scope.n_cells > MOST_VARIABLES:
            raise no_start()

        i, j = self.scope.pairs(resources)
        capacity = 1 if self.moves_edges else np.inf
        most = np.where(self._log_weights(i, j) > BARRED, capacity, 0)
        counts = search_counts(self.scope, margins.blocks, i, j, 0, most)
        return np.repeat(_packed(i, j), counts)

    def _repaired_matching(self, margins: Margins) -> Array | None:
        """Match the ends at random, then sweep until no item is out of place. None if that does not come about."""
        rng = generator(TRIAL)
        nodes = np.arange(self._data.size)
        ends = rng.permutation(np.repeat(nodes, margins.into))
        if self._data.kind == "undirected":
            i, j = ends[::2], ends[1::2]
        else:
            i, j = np.repeat(nodes, margins.out), ends

        state = _packed(*margins.joined(rng, i, j))[None]
        for _ in range(REPAIR_SWEEPS):
            i, j = _unpacked(state)
            crowded = self.moves_edges and _repeated(keys_of(self._data, 0, i, j)).any()
            if not crowded and np.all(self._log_weights(i, j) > BARRED):
                return state[0]
            self.sweep(rng, state, repairing=True)
        return None

    def _move_empty_pairs_instead(self, sources: Array, targets: Array) -> None:
        """Start from the complement of the graph. It has fixed margins too, and its moves clash less."""
        self._all_keys = keys_of(self._data, 0, sources, targets)
        occupied = keys_of(self._data, 0, *_unpacked(self.start))
        empty = np.setdiff1d(self._all_keys, occupied)
        i, j = np.divmod(empty, self._data.size)
        self.start = _packed(i, j)

    def _log_weights(self, i: Array, j: Array) -> Array:
        """ln of the weight of one item on each of these pairs, leaving out what the margins make constant."""
        if self._weight_table is not None:
            weights = self._weight_table[self.scope.place(i, j)]
        else:
            weights = self._computed_log_weights(i.ravel(), j.ravel()).reshape(i.shape)
        if self._part is None:
            return weights
        sources, targets = np.divmod(keys_of(self._data, 0, i, j), self._data.size)
        return weights + self._part.lookup(sources, targets, BARRED)

    def _computed_log_weights(self, i: Array, j: Array) -> Array:
        if self._tilted:
            laws = self.scope.at(i, j)
            weights = np.where(laws.states == laws.pair.free, laws.fields[0], BARRED)
        else:
            weights = np.where(self.scope.is_modelled(i, j), 0.0, BARRED)
        if self._data.kind == "undirected" and self._data.self_loops:
            weights = np.where(i == j, weights + np.log(2), weights)  # any other pair has two ways round
        return np.broadcast_to(weights, np.broadcast_shapes(i.shape, j.shape))


def _packed(i: Array, j: Array) -> Array:
    return (i.astype(np.int64) << TARGET_BITS) | j


def _unpacked(items: Array) -> tuple[Array, Array]:
    return items >> TARGET_BITS, items & TARGET_MASK


def _repeated(keys: Array) -> Array:
    """Which keys occur more than once, as a flat mask."""
    order = np.argsort(keys, axis=None)
    equals_next = np.flatnonzero(np.diff(keys.ravel()[order]) == 0)
    repeated = np.zeros(keys.size, bool)
    repeated[order[equals_next]] = True
    repeated[order[equals_next + 1]] = True
    return repeated
