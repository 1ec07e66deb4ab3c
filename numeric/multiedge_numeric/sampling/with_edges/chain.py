"""The chain for exact strengths with exact sums of edges, and when it is refused."""

import copy
from collections.abc import Sequence

import numpy as np

from multiedge_derive.errors import listed
from multiedge_derive.language.symbols import source, target
from multiedge_numeric.data import Array
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.batch import Batch, keys_of
from multiedge_numeric.sampling.chains.chain import MixingError
from multiedge_numeric.sampling.chains.counting import counted
from multiedge_numeric.sampling.chains.starts import no_start, search_counts
from multiedge_numeric.sampling.method import TRIAL, Method, Stream, generator
from multiedge_numeric.sampling.sums.margins import Margins
from multiedge_numeric.sampling.with_edges.detours import Detours
from multiedge_numeric.sampling.with_edges.rewiring import EDGES_PER_MOVE, Rewiring
from multiedge_numeric.sampling.with_edges.space import Space
from multiedge_numeric.sampling.with_edges.trial import Trial

ROUNDS_PER_EDGE = 2  # of rewiring in a sweep,
MOST_ROUNDS = 96  # up to so many: in a larger network each round has more moves
DETOURS = 4  # of each chain in a sweep
BATCH_SHARE = 3  # batches are so many times smaller than other methods', since each draw is dear
FEWEST_CHAINS = 64  # in a batch, and so in the trial, whose checks need them
SHORTEST_ANNEALING = 24  # sweeps
WATCHES = (2, 3, 5, 8, 13)  # the lengths of the runs that are checked after an annealing, in its own
LONGER_ANNEALING = 8  # so many times, if none of them passes
MOST_TRIAL_WORK = 3e8  # moves, which take a minute or two
LEAST_TRIAL = 100  # sweeps; real networks take more, so one that cannot afford these is refused at once
SWEEP_OVERHEAD = 100_000  # a sweep takes the time of so many moves more than it makes
PAIRS_PER_MOVE = 50  # and of one for so many pairs of its tables
BYTES_PER_CELL = 80  # for each pair in each chain of a trial


class WithEdges(Method):
    """A small network is counted. Otherwise each draw is a chain of its own, from a table that the trial has left.

    Those tables depend on the fit alone.
    """

    def __init__(self, margins: Margins, of_edges: Sequence[Block], resources: Resources, sweeps: int | None) -> None:
        self._scope = margins.scope
        self.ensemble = margins.scope.ensemble
        self._margins = margins
        self._of_edges = of_edges
        self._n_edges = self._scope.total(of_edges[0])
        self.size = max(self._scope.batch_size(BATCH_SHARE * self._n_edges), FEWEST_CHAINS)
        self._rounds = min(ROUNDS_PER_EDGE * self._n_edges, MOST_ROUNDS)
        if not sweeps and self._work(LEAST_TRIAL) > MOST_TRIAL_WORK:
            raise self._too_slow(f"{self._n_edges:,} edges are too many to check that a Markov chain mixes")
        if not self._n_edges:
            raise self._refusal("there are no events to move", "Use the grand-canonical ensemble.")
        n_cells = self.size * self._scope.n_pairs
        resources.require(BYTES_PER_CELL * n_cells, "A draw with exact strengths and edges")

        space = self._space = Space(margins, of_edges, resources)
        first = self._first_table()
        pairs = np.arange(space.nowhere)
        self._counted = counted(pairs, space.ends[:, pairs], first[pairs], space.weights, space.sums[:, pairs])
        if self._counted is None:
            self._prepare_chain(first, sweeps)
        elif self._counted.is_forced:
            self.description = "no choice of counts: the targets allow only one"
        else:
            self.description = "exact counting of the networks"

    def _prepare_chain(self, first: Array, sweeps: int | None) -> None:
        self._require_smooth()
        self._rewiring = Rewiring(self._space, self._free_sides())
        trial = Trial(self._space, self._sweep, first, self.size)
        self._starts, self._sweeps = (
            (trial.annealed(generator(TRIAL), sweeps), sweeps) if sweeps else self._tuned(trial)
        )
        mixing = "is not checked" if sweeps else "is checked by a trial run, not proved"
        self.description = (
            f"a Markov chain that rewires edges with their events, {self._sweeps:,} sweeps for each draw "
            "(its detours through networks with other edges provably connect all the networks; "
            f"that it mixes in so many sweeps {mixing})"
        )

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng = generator(stream)
        data, space = self.ensemble.layout.data, self._space
        if self._counted is not None:
            pairs = self._counted.pairs
            return Batch.of(data, self.draw_numbers, space.i[pairs], space.j[pairs], self._counted.draw(rng, self.size))
        tables = self._starts[rng.integers(len(self._starts), size=self.size)]
        for _ in range(self._sweeps):
            self._sweep(rng, tables, coldness=1.0)
        return Batch.of(data, self.draw_numbers, space.i, space.j, tables[:, :-1])

    def _sweep(self, rng: np.random.Generator, tables: Array, coldness: float) -> None:
        self._rewiring.run(rng, tables, self._rounds, coldness)
        Detours(self._space, rng, tables, coldness).run(DETOURS)

    def _tuned(self, trial: Trial) -> tuple[Array, int]:
        """The starts, and the sweeps for a draw, from the first of ever longer runs that passes."""
        rng = generator(TRIAL)
        annealing = SHORTEST_ANNEALING
        spent = 0
        while True:
            starts = trial.annealed(rng, annealing)
            trial.settle(rng, starts, annealing)
            spent += 2 * annealing
            for length in (annealing * times for times in WATCHES):
                self._require_affordable(spent, length)
                if trial.passes(rng, starts, length):
                    return starts, length
                spent += length
            if not trial.has_moved:
                raise self._too_slow("a Markov chain found no second network, and the targets may allow only one")
            annealing *= LONGER_ANNEALING
            self._require_affordable(spent, (2 + WATCHES[0]) * annealing)

    def _require_affordable(self, spent: int, more: int) -> None:
        if self._work(spent + more) > MOST_TRIAL_WORK:
            raise self._too_slow(f"a Markov chain had not mixed after {spent:,} sweeps")

    def _work(self, sweeps: int) -> float:
        """The cost of so many sweeps of a trial, in moves."""
        n_moves = self._rounds * max(self._n_edges // EDGES_PER_MOVE, 1)
        per_chain = n_moves + self._scope.n_pairs / PAIRS_PER_MOVE
        return sweeps * (self.size * per_chain + SWEEP_OVERHEAD)

    def _free_sides(self) -> list[int]:
        """The ends of an edge, source 0 and target 1, that can move to another node without changing a sum of edges."""
        keys = {key.expression for block in self._of_edges for part in block.family.parts for key in part.keys}
        return [side for side, end in enumerate((source, target)) if end not in keys]

    def _require_smooth(self) -> None:
        """A gap would void the proof. A valley next to the count 0 does no harm: the sums of edges make one."""
        space = self._space
        occupied = copy.copy(space.weights)
        occupied.low = np.maximum(occupied.low, 1)
        pairs = np.flatnonzero(occupied.high > 0)
        if occupied.are_rough(pairs, space.most[pairs]):
            reason = "the law of a count has a gap or two peaks, which a Markov chain may not cross"
            raise self._refusal(reason, "Use the grand-canonical ensemble.")

    def _first_table(self) -> Array:
        """The observed network, or else the answer of an integer program."""
        space, layout = self._space, self.ensemble.layout
        table = np.zeros(space.nowhere + 1, np.int64)
        if self.ensemble.targets.observed:
            i, j, counts = self._scope.observed_edges()
            all_keys = keys_of(layout.data, 0, space.i, space.j)
            table[np.searchsorted(all_keys, keys_of(layout.data, 0, i, j))] = counts
        else:
            high = np.minimum(space.weights.high, space.most)
            blocks = self._margins.blocks
            table[:-1] = search_counts(self._scope, blocks, space.i, space.j, space.weights.low, high, self._of_edges)
        if not np.isfinite(space.log_weights(table[None])).all():
            raise no_start()
        space.weights.require_digits(space.most)
        return table

    def _too_slow(self, reason: str) -> MixingError:
        remedy = "Set the number of sweeps with --sweeps, which is not checked, or keep only the strengths exact."
        return self._refusal(reason, remedy)

    def _refusal(self, reason: str, remedy: str) -> MixingError:
        names = dict.fromkeys(block.family.constraint.name for block in (*self._margins.blocks, *self._of_edges))
        return MixingError(f"Cannot draw networks with {listed(names)} all exact: {reason}. {remedy}")
