"""What the Markov chains share: parts of their moves, and how long they run.

Each draw is a chain of its own from the same start, so draws are independent of each other.
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_derive.laws.pair import MAY_BE_EMPTY
from multiedge_numeric.boundary.states import LOWEST_ONLY
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import Batch, EdgeCounts
from multiedge_numeric.sampling.chains.watch import MeanAndVariance, Watch
from multiedge_numeric.sampling.chains.weights import LawWeights, Weights
from multiedge_numeric.sampling.method import MOST_WORK, TRIAL, Method, Stream, generator
from multiedge_numeric.sampling.sums.scope import Scope

FEWEST_SWEEPS = 24  # however soon a trial run looks mixed
PATIENCE = 2000  # after so many sweeps it is enough that every sum has changed, since most pairs may stay empty
BASE_MOVES = 4  # a trial waits for this many moves per unit, plus half the log of the number of units
DRIFT = 2.5  # standard errors by which a chain must change to count as still drifting
SHORTEST_MOVE_CHANCE = 0.7  # that a move takes from 2 pairs; longer moves are geometrically rarer
LOOKS = 6  # at the chains in each doubling of a trial, to see which sums have changed
CHANGES = 4.0  # wanted of each sum in each chain
CHANGES_IF_PLAIN = 0.5  # without gaps or tilts every sum gets its share of proposals, so only a frozen one is sought
MANY_SWEEPS = 400  # a chain that needs more is slow,
MOST_SLOW_WORK = 2e8  # and is refused if its trial would take more moves than this
MARGIN_IF_SLOW = 2  # among gaps, the flow round a ring outlasts the changes that a trial sees at its nodes
MOST_OVERRUN = 16  # a trial may go on for so many times the sweeps that its moves call for,
LITTLE_WORK = 1e8  # or for so many moves, if that is longer
CHEAPEST_SWEEP = 10_000  # a sweep takes the time of so many moves, however few it makes
TELLING_SWEEPS = 96  # the pace of the slowest sum is believed after so many sweeps
TELLING_WORK = 1e7  # and so many moves


class MixingError(InputError):
    """A chain cannot be relied on to forget its start."""


class Proof(Enum):
    """What is known of a chain's moves, in the words of its description."""

    CONNECTED = "its short moves provably connect all the networks"
    SPANNED = "its moves provably connect all the networks, and the frequent ones span every cycle of likely pairs"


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

    scope: Scope
    blocks: Sequence[Block]  # the sums that it keeps
    start: Array
    units: int
    sweeps: int
    proof: Proof
    moves_in_words: str
    moves_edges = False  # whether it draws a uniform graph, and leaves the counts to a second step
    lists_pairs = False  # whether it holds a count for every pair
    has_parallel_pairs = False  # whether the layers of a pair enter the same two sums

    @property
    def is_tilted(self) -> bool:
        """Whether a prior or a held multiplier weighs the networks."""
        return self.ensemble.layout.system.prior is not None or not self.ensemble.targets.free.all()

    @property
    def is_unbounded(self) -> bool:
        """Whether its counts have no upper end."""
        return not self.moves_edges and self.ensemble.layout.system.law.support[1] is None

    def weights_of(self, i: Array, j: Array) -> Weights:
        """The law that the chain follows on these pairs."""
        return Weights(len(i)) if self.moves_edges else LawWeights(self.scope.at(i, j))

    def moments_of(self, i: Array, j: Array) -> MeanAndVariance:
        """Those of what the chain moves, in the grand-canonical ensemble."""
        laws = self.scope.at(i, j)
        if not self.moves_edges:
            return MeanAndVariance(laws.mean, laws.variance)
        occupied = -np.expm1(laws.log_p_empty)
        return MeanAndVariance(occupied, occupied * np.exp(laws.log_p_empty))

    def leaves_a_choice(self, states: Array) -> Array:
        """Where a pair in each of these states may be empty or not."""
        return (states > LOWEST_ONLY) & ((states & MAY_BE_EMPTY) != 0)

    def own_shortfall(self) -> float:
        """As `Watch.shortfall`, for whatever else a kind of chain wants to see in a trial."""
        return 0.0

    def within(self, part: EdgeCounts) -> "Chain":
        """A chain of the same size on these pairs alone, in ascending order, that starts from these counts."""
        raise NotImplementedError

    def first_network(self) -> EdgeCounts:
        """The edges of the start."""
        raise NotImplementedError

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

    def tune(self, sweeps: int | None, proof: Proof, watched: bool = True) -> None:
        """Take the user's number of sweeps, or find one by a trial run. If `watched`, it follows each sum apart."""
        self.sweeps = sweeps or self._trial(watched)
        if not sweeps and proof is Proof.SPANNED and self.sweeps > MANY_SWEEPS:
            self.sweeps *= MARGIN_IF_SLOW
        self.proof = proof
        mixing = "is not checked" if sweeps else "is checked by a trial run, not proved"
        self.description = (
            f"a Markov chain that {self.moves_in_words}, {self.sweeps:,} sweeps for each draw "
            f"({proof.value}; that it mixes in so many sweeps {mixing})"
        )

    def _first_state(self) -> Array:
        return np.tile(self.start, (self.size, 1))

    def _trial(self, watched: bool) -> int:
        """Double the run until the units have moved several times, each sum has changed, and there is no drift."""
        rng = generator(TRIAL)
        state = self._first_state()
        all_units = self.size * max(self.units, 1)
        moves_wanted = (BASE_MOVES + np.log(all_units) / 2) * all_units
        first = halfway = self.read(state)
        watch = self._watch(first) if watched else None
        sweeps = 0
        moves = 0
        goal = FEWEST_SWEEPS // 2
        self._require_short(FEWEST_SWEEPS, called_for=FEWEST_SWEEPS)
        while True:
            between_looks = (goal - sweeps) // LOOKS
            for done in range(1, goal - sweeps + 1):
                moves += self.sweep(rng, state)
                if watch and done % between_looks == 0:
                    watch.look(self.read(state))
            sweeps = goal
            last = self.read(state)

            called_for = min(moves_wanted * sweeps / max(moves, 1), PATIENCE if watch else np.inf)
            shortfall = max(watch.shortfall if watch else 0.0, self.own_shortfall())
            long_enough = sweeps >= max(FEWEST_SWEEPS, called_for) and shortfall <= 1
            if long_enough and not self._drifts(first, halfway, last):
                return sweeps
            goal = 2 * sweeps
            halfway = last
            slowest = watch.slowest if watch and watch.shortfall > 1 else None
            # The chains share their proposals, so a short run may have passed a sum by in all of them.
            pace_is_known = self._work(sweeps) > TELLING_WORK and sweeps >= TELLING_SWEEPS
            foreseen = sweeps * shortfall if pace_is_known else 0.0
            self._require_short(max(goal, called_for, foreseen), called_for, slowest)

    def _watch(self, first: Batch) -> Watch:
        _, i, j = first.ends()
        is_plain = not self.is_tilted and not self.ensemble.layout.has_gaps
        return Watch(self.blocks, first, self.moments_of(i, j), CHANGES_IF_PLAIN if is_plain else CHANGES)

    def _work(self, sweeps: float) -> float:
        """The cost of so many sweeps, in moves."""
        return sweeps * max(self.size * self.units, CHEAPEST_SWEEP)

    def _require_short(self, sweeps: float, called_for: float, slowest: int | None = None) -> None:
        """Refuse as soon as the pace shows that a trial needs too many `sweeps`. Its moves alone call for fewer."""
        work = self._work(sweeps)
        most = MOST_WORK if sweeps <= MANY_SWEEPS else MOST_SLOW_WORK
        overruns = sweeps > MOST_OVERRUN * max(called_for, FEWEST_SWEEPS) and work > LITTLE_WORK
        if work > most or overruns:
            cause = "" if slowest is None else f", since the pairs of {self.ensemble.layout.describe(slowest)} lag"
            raise MixingError(
                f"The Markov chain would need over {int(sweeps):,} sweeps of {self.units:,} moves for each "
                f"draw{cause}. Use the canonical or grand-canonical ensemble, or set their number with --sweeps, "
                "which is not checked."
            )

    def _drifts(self, first: Batch, halfway: Batch, last: Batch) -> bool:
        """Whether the counts have gone further from the start, or nearer to their means, beyond chance.

        Once the chain has forgotten its start, `halfway` and `last` could be exchanged, so each change has the mean 0.
        """
        union = Batch.joined([halfway, last], first.nodes)
        at_start = first.counts_at(union.keys)
        earlier = halfway.counts_at(union.keys)
        later = last.counts_at(union.keys)
        if _is_beyond_chance(_distance(later, at_start) - _distance(earlier, at_start)):
            return True
        if later.max(initial=0) <= 1:  # a chain on edges has no counts to compare
            return False
        ends = union.ends()
        means = self.scope.at(ends.source, ends.target).mean
        return _is_beyond_chance(_distance(earlier, means) - _distance(later, means))


def _distance(counts: Array, others: Array) -> Array:
    """On a log scale, so that a few heavy pairs do not drown the rest."""
    return np.log1p(np.abs(counts - others))


def _is_beyond_chance(changes: Array) -> bool:
    """Whether a sum of changes is too far above 0 for each to be as likely up as down."""
    standard_error = np.sqrt(np.sum(changes**2))
    return bool(changes.sum() > DRIFT * standard_error)
