"""Microcanonical draws in two steps, for models in which all pairs share one law of counts once they are occupied.

The occupied pairs are drawn first. Their counts are then independent draws from that law, given their sum.
"""

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.pieces import Run, runs_of
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.sampling.batch import Batch
from multiedge_numeric.sampling.method import (
    BYTES_PER_EDGE,
    MOST_WORK,
    Method,
    Stream,
    generator,
)
from multiedge_numeric.sampling.sums.pair_list import PairNumbering
from multiedge_numeric.sampling.sums.scope import Scope

NUMBERS_AT_ONCE = 1_000_000  # random numbers in one round of attempts, which bounds its memory
MOST_OVERRUN = 100  # times the estimated attempts, after which a sharing is given up


class Shares:
    """`parts` counts with the sum `total`. With `occupied`, none is 0.

    All but one are drawn freely. The last is what is left, and is accepted in proportion to its chance. That is exact,
    and takes about the square root of `parts` attempts.
    """

    def __init__(self, scope: Scope, parts: int, total: int, occupied: bool) -> None:
        self._parts = parts
        self._total = total
        pair = scope.ensemble.layout.pair
        (run,) = runs_of(pair, pair.free, occupied)
        self._forced = parts < 2 or total in (parts * run.low, parts * run.high)
        if self._forced:  # there is one way only: every part the same
            return

        self._counts, self._heights = _law_of_one_part(scope, run, total)
        self._chances = self._heights / self._heights.sum()
        # The sum is about normal, and hits its mean with the chance 1 / sqrt(2 pi parts variance).
        variance = self._chances @ (self._counts - total / parts) ** 2
        self._attempts_per_draw = 1 + np.sqrt(2 * np.pi * parts * variance) * self._chances.max()
        self._numbers_per_attempt = min(parts, len(self._counts))
        if self._attempts_per_draw * self._numbers_per_attempt > MOST_WORK:
            raise self._refusal()

    def _refusal(self) -> InputError:
        return InputError(
            f"Sharing {self._total:,} events exactly among {self._parts:,} pairs would take too long under this law. "
            "Use the grand-canonical ensemble."
        )

    def draw(self, rng: np.random.Generator, size: int) -> list[Array]:
        """For each of `size` draws, the counts that are not 0, in random order."""
        if self._forced:
            n_occupied = self._parts if self._total else 0
            each = self._total // max(self._parts, 1)
            return [np.full(n_occupied, each)] * size

        attempt = self._attempt_by_tally if len(self._counts) < self._parts else self._attempt_by_part
        most_attempts = NUMBERS_AT_ONCE // self._numbers_per_attempt + 1
        found: list[Array] = []
        tried = 0
        while len(found) < size:
            # The estimate takes the sum for normal, which it is not if the law has two peaks.
            if tried > MOST_OVERRUN * self._attempts_per_draw * size:
                raise self._refusal()
            attempts = int(min(most_attempts, self._attempts_per_draw * (size - len(found))))
            tried += attempts
            for counts in attempt(rng, attempts):
                found.append(rng.permutation(counts[counts > 0]))
        return found[:size]

    def _attempt_by_part(self, rng: np.random.Generator, attempts: int) -> list[Array]:
        """The counts of the attempts that succeed, drawn part by part."""
        others = rng.choice(self._counts, (attempts, self._parts - 1), p=self._chances)
        last = self._total - others.sum(axis=1)
        return [np.append(others[n], last[n]) for n in self._accepted(rng, last)]

    def _attempt_by_tally(self, rng: np.random.Generator, attempts: int) -> list[Array]:
        """The same, drawn as how many parts take each count. That is quicker if the parts outnumber the counts."""
        tallies = rng.multinomial(self._parts - 1, self._chances, attempts)
        last = self._total - tallies @ self._counts
        positive = self._counts > 0
        found = []
        for n in self._accepted(rng, last):
            others = np.repeat(self._counts[positive], tallies[n, positive])
            found.append(np.append(others, last[n]))
        return found

    def _accepted(self, rng: np.random.Generator, last: Array) -> Array:
        """The attempts that succeed, each with the height of the count that it leaves for the last part."""
        place = np.searchsorted(self._counts, last).clip(max=len(self._counts) - 1)
        possible = self._counts[place] == last
        lucky = rng.random(len(last)) < self._heights[place]
        return np.flatnonzero(possible & lucky)


def _law_of_one_part(scope: Scope, run: Run, total: int) -> tuple[Array, Array]:
    """The counts that matter, in ascending order, and the *height* of each: its chance over the largest chance."""
    origins, destinations = scope.sides
    any_pair = Pairs(scope.ensemble.layout, origins[0, :1], destinations[0, -1:], strict=False)
    fields_of_t = any_pair.fields(scope.ensemble.multipliers)[0]
    shared_field = np.ravel(fields_of_t)[:1]
    with np.errstate(all="ignore"):
        blocks = run.walk.terms_between(shared_field[None], run.low, min(run.high, total))
    counts = np.concatenate([block.counts.ravel() for block in blocks])
    logs = np.concatenate([block.logs.ravel() for block in blocks])
    order = np.argsort(counts)
    order = order[np.isfinite(logs[order])]
    return counts[order], np.exp(logs[order] - logs.max())


class Subset(Method):
    """Occupied pairs chosen uniformly: exactly as many as one block asks for in each of its groups."""

    def __init__(self, scope: Scope, block: Block, resources: Resources) -> None:
        self.ensemble = scope.ensemble
        self._n_pairs = scope.n_pairs
        self._wanted = scope.targets(block)
        self.size = scope.batch_size(self._wanted.sum())
        self.description = "a uniform choice of pairs"
        self._grouped = block.groups.size > 1 and not scope.is_total(block)
        self._numbering = PairNumbering(scope, resources, listed=self._grouped)
        if not self._grouped:
            return

        self.description += f" for each group of {block.family.name}"
        i, j = self._numbering.at(np.arange(self._n_pairs))
        self._group = np.broadcast_to(block.groups.of(0, i, j), i.shape)
        # With the pairs sorted by group, a draw takes the first few of each.
        ascending = np.sort(self._group)
        rank_in_group = np.arange(len(ascending)) - np.searchsorted(ascending, ascending)
        self._taken = rank_in_group < self._wanted[ascending]

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng = generator(stream)
        numbers = np.array([self._choose_pairs(rng) for _ in range(self.size)])
        i, j = self._numbering.at(numbers)
        return Batch.of(self.ensemble.layout.data, self.draw_numbers, i, j)

    def _choose_pairs(self, rng: np.random.Generator) -> Array:
        """The numbers of the occupied pairs of one draw."""
        if not self._grouped:
            return rng.choice(self._n_pairs, self._wanted.sum(), replace=False)
        shuffled_within_groups = np.argsort(self._group + rng.random(self._n_pairs))
        return shuffled_within_groups[self._taken]


class Weighted(Method):
    """A method for the occupied pairs, and then the events shared out among them."""

    def __init__(self, scope: Scope, graphs: Method, edges: int, events: int, resources: Resources) -> None:
        resources.require(BYTES_PER_EDGE * edges, "A draw")
        self.ensemble = graphs.ensemble
        self.size = graphs.size
        self.description = graphs.description
        if events > edges:
            self.description += ", then an exact sharing of the events among them"
        self._graphs = graphs
        self._shares = Shares(scope, edges, events, occupied=True)

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        graphs = self._graphs.batch((*stream, 0), threads)
        counts = self._shares.draw(generator(stream), self.size)
        return Batch(graphs.nodes, graphs.keys, np.concatenate(counts))


class Spread(Method):
    """The total alone: the events are shared out among all pairs."""

    description = "an exact sharing of the events among the pairs"

    def __init__(self, scope: Scope, events: int, resources: Resources) -> None:
        self._n_pairs = scope.n_pairs
        edges = min(events, self._n_pairs)
        resources.require(BYTES_PER_EDGE * edges, "A draw")
        self.ensemble = scope.ensemble
        self.size = scope.batch_size(edges)
        self._numbering = PairNumbering(scope, resources)
        self._shares = Shares(scope, self._n_pairs, events, occupied=False)

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng = generator(stream)
        layout = self.ensemble.layout
        counts = self._shares.draw(rng, self.size)
        n_edges = [len(own) for own in counts]
        numbers = np.concatenate([rng.choice(self._n_pairs, edges, replace=False) for edges in n_edges])
        i, j = self._numbering.at(numbers)
        draw = np.repeat(np.arange(self.size), n_edges)
        return Batch.of(layout.data, draw, i, j, np.concatenate(counts))
