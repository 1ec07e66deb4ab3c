"""What the Markov chains share: the margins that they keep, parts of their moves, and how long they run.

Each draw is a chain of its own from the same start, so draws are independent of each other.
"""

from dataclasses import dataclass

import numpy as np

from multiedge_derive.errors import InfeasibleError, InputError
from multiedge_numeric.data import Array, PairTable
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import Batch
from multiedge_numeric.sampling.method import MOST_WORK, TRIAL, Method, Stream, generator, whole_targets

FEWEST_SWEEPS = 24  # however soon a trial run looks mixed
PATIENCE = 2000  # after so many sweeps a trial stops waiting for enough moves, since a chain may have none to make
BASE_MOVES = 4  # a trial waits for this many moves per unit, plus half the log of the number of units
DRIFT = 2.5  # standard errors by which a chain must change to count as still drifting
SHORTEST_MOVE_CHANCE = 0.7  # that a move takes from 2 pairs; longer moves are geometrically rarer


@dataclass(frozen=True, eq=False)
class Margins:
    """Exact sums by source and by target, indexed by node. Undirected, both are the one sum per node."""

    blocks: tuple[Block, ...]
    out: Array
    into: Array

    @classmethod
    def of(cls, ensemble: Ensemble, blocks: list[Block]) -> "Margins":
        """From a block per source and one per target, in either order, or from the one undirected block."""
        source_first = sorted(blocks, key=lambda block: str(block.family.keys[0]))
        out = _targets_by_node(ensemble, source_first[0])
        into = _targets_by_node(ensemble, source_first[-1])
        if ensemble.layout.data.kind == "undirected" and out.sum() % 2:
            raise InfeasibleError(
                f"No network has these values of {source_first[0].family.name}: they add up to {out.sum():,}, "
                "and each edge has two ends. Mend one, or use the grand-canonical ensemble."
            )
        return cls(tuple(source_first), out, into)

    @property
    def total(self) -> int:
        """The number of events or edges. A single block counts each at both of its ends."""
        ends = int(self.out.sum())
        return ends // 2 if len(self.blocks) == 1 else ends


def _targets_by_node(ensemble: Ensemble, block: Block) -> Array:
    sums = np.zeros(ensemble.layout.data.size, np.int64)
    sums[block.groups.nodes] = whole_targets(ensemble, block)
    return sums


def move_length(rng: np.random.Generator, longest: int) -> int:
    """How many pairs a move takes from. Mostly 2; but 3 turns a triangle, and gaps can call for any number."""
    return min(longest, 1 + int(rng.geometric(SHORTEST_MOVE_CHANCE)))


def turned_at_random(rng: np.random.Generator, i: Array, j: Array) -> tuple[Array, Array]:
    """Undirected pairs, each either way round, so that a move can pass on either end."""
    turned = rng.integers(2, size=i.shape, dtype=bool)
    return np.where(turned, j, i), np.where(turned, i, j)


def metropolis_accepts(rng: np.random.Generator, gain: Array) -> Array:
    """Which moves are taken: each with the chance min(1, e^gain), where `gain` is its change of log weight."""
    return gain > -rng.standard_exponential(gain.shape)


class Chain(Method):
    """`size` chains side by side. A sweep proposes about one move for each of a chain's `units`.

    `start` is the first network, in whatever form the chain moves it. A `state` has one such row for each chain.
    """

    start: Array
    units: int
    sweeps: int

    def sweep(self, rng: np.random.Generator, state: Array) -> int:
        """Change the state in place, and say how many units moved."""
        raise NotImplementedError

    def read(self, state: Array) -> Batch:
        """The networks that the chains have reached."""
        raise NotImplementedError

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng = generator(stream)
        state = self._first_state()
        for _ in range(self.sweeps):
            self.sweep(rng, state)
        return self.read(state)

    def tune(self, moves: str, sweeps: int | None) -> None:
        """Take the user's number of sweeps, or find one by a trial run. `moves` says in words what the chain does."""
        if sweeps:
            self.sweeps = sweeps
            stuck = False
        else:
            self.sweeps, stuck = self._trial()
        self.description = f"a Markov chain that {moves}, {self.sweeps:,} sweeps for each draw"
        if stuck:
            self.description += "; a trial run never left the starting network, which may be the only one"

    def _first_state(self) -> Array:
        return np.tile(self.start, (self.size, 1))

    def _trial(self) -> tuple[int, bool]:
        """Double the run until each unit has moved several times and the second half shows no drift.

        Returns the number of sweeps, and whether the chains were still at their start halfway and at the end.
        """
        rng = generator(TRIAL)
        state = self._first_state()
        all_units = self.size * max(self.units, 1)
        moves_wanted = (BASE_MOVES + np.log(all_units) / 2) * all_units
        first = halfway = self.read(state)
        sweeps = 0
        moves = 0
        goal = FEWEST_SWEEPS // 2
        while True:
            sweeps_at_this_pace = min(moves_wanted * sweeps / max(moves, 1), PATIENCE)
            self._refuse_if_too_long(max(goal, sweeps_at_this_pace), all_units)
            for _ in range(goal - sweeps):
                moves += self.sweep(rng, state)
            sweeps = goal
            last = self.read(state)

            moved_enough = moves >= moves_wanted or sweeps >= PATIENCE
            if sweeps >= FEWEST_SWEEPS and moved_enough and not self._drifts(first, halfway, last):
                stuck = first.equals(halfway) and first.equals(last)
                return sweeps, stuck
            goal = 2 * sweeps
            halfway = last

    def _refuse_if_too_long(self, sweeps: float, all_units: int) -> None:
        if max(sweeps, FEWEST_SWEEPS) * all_units > MOST_WORK:
            raise InputError(
                f"The Markov chain would need over {int(sweeps):,} sweeps of {self.units:,} moves for "
                "each draw. Set their number with --sweeps, or use the canonical or grand-canonical ensemble."
            )

    def _drifts(self, first: Batch, halfway: Batch, last: Batch) -> bool:
        """Whether the counts have gone further from the start, or nearer to their means, beyond chance.

        Once the chain has forgotten its start, `halfway` and `last` could be exchanged, so each change has the mean 0.
        """
        union = Batch.joined([halfway, last], first.nodes)
        at_start = _counts_at(first, union.keys)
        earlier = _counts_at(halfway, union.keys)
        later = _counts_at(last, union.keys)
        if _is_beyond_chance(_distance(later, at_start) - _distance(earlier, at_start)):
            return True
        if later.max(initial=0) <= 1:  # a chain on edges has no counts to compare
            return False
        ends = union.ends()
        means = self.ensemble.at(ends.source, ends.target).mean
        return _is_beyond_chance(_distance(earlier, means) - _distance(later, means))


def _counts_at(batch: Batch, keys: Array) -> Array:
    """A batch's counts at these keys, and 0 where it has no edge."""
    table = PairTable(batch.nodes, batch.keys, batch.counts)
    return table.lookup(np.zeros(1), keys, 0)  # from source 0, a pair's key is its target


def _distance(counts: Array, others: Array) -> Array:
    """On a log scale, so that a few heavy pairs do not drown the rest."""
    return np.log1p(np.abs(counts - others))


def _is_beyond_chance(changes: Array) -> bool:
    """Whether a sum of changes is too far above 0 for each to be as likely up as down."""
    standard_error = np.sqrt(np.sum(changes**2))
    return bool(changes.sum() > DRIFT * standard_error)
