"""Microcanonical draws in two steps, for models in which all pairs share one law of counts once they are occupied.

The occupied pairs are drawn first. Their counts are then independent draws from that law, given their sum.
"""

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.pieces import runs_of
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Block
from multiedge_numeric.sampling.chain import MOST_WORK, allowed_pairs
from multiedge_numeric.sampling.method import (
    BYTES_PER_EDGE,
    Batch,
    Method,
    Stream,
    batch_size,
    generator,
    whole_targets,
)

AT_ONCE = 1_000_000


class Shares:
    """`parts` counts with the sum `total`. With `occupied`, none is 0.

    All but one are drawn freely. The last is what is left, and is accepted in proportion to its chance. That is exact,
    and takes about the square root of `parts` attempts.
    """

    def __init__(self, ensemble: Ensemble, parts: int, total: int, occupied: bool) -> None:
        layout, self._parts, self._total = ensemble.layout, parts, total
        (run,) = runs_of(layout.pair, layout.pair.free, occupied)
        self._even = parts < 2 or total in (parts * run.low, parts * run.high)
        if self._even:
            return
        slope = np.ravel(layout.sample.fields(ensemble.multipliers)[0])[:1]
        with np.errstate(all="ignore"):
            blocks = list(run.walk.terms_between(slope[None], run.low, min(run.high, total)))
        counts, logs = (np.concatenate([block[n].ravel() for block in blocks]) for n in (1, 2))
        order = np.argsort(counts)[np.isfinite(logs[np.argsort(counts)])]
        self._counts, self._heights = counts[order], np.exp(logs[order] - logs.max())
        self._chances = self._heights / self._heights.sum()
        variance = self._chances @ (self._counts - total / parts) ** 2
        self._attempts = 1 + np.sqrt(2 * np.pi * parts * variance) * self._chances.max()
        if self._attempts * min(parts, len(order)) > MOST_WORK:
            raise InputError(
                f"Sharing {total:,} events exactly among {parts:,} pairs would take too long under this law. "
                "Use the grand-canonical ensemble."
            )

    def draw(self, rng: np.random.Generator, size: int) -> list[Array]:
        """For each of `size` draws, the counts that are not 0, in random order."""
        if self._even:
            return [np.full(self._parts if self._total else 0, self._total // max(self._parts, 1))] * size
        found: list[Array] = []
        by_value, some = len(self._counts) < self._parts, self._counts > 0
        while len(found) < size:
            most = AT_ONCE // min(self._parts, len(self._counts)) + 1
            tries = int(min(most, self._attempts * (size - len(found))))
            if by_value:  # how many parts take each count
                drawn = rng.multinomial(self._parts - 1, self._chances, tries)
            else:
                drawn = rng.choice(self._counts, (tries, self._parts - 1), p=self._chances)
            last = self._total - (drawn @ self._counts if by_value else drawn.sum(axis=1))
            place = np.searchsorted(self._counts, last).clip(max=len(self._counts) - 1)
            for n in np.flatnonzero((self._counts[place] == last) & (rng.random(tries) < self._heights[place])):
                counts = np.append(np.repeat(self._counts[some], drawn[n, some]) if by_value else drawn[n], last[n])
                found.append(rng.permutation(counts[counts > 0]))
        return found[:size]


class Subset(Method):
    """Occupied pairs chosen uniformly: exactly as many as one block asks for in each of its groups."""

    def __init__(self, ensemble: Ensemble, block: Block, resources: Resources) -> None:
        self.ensemble, self._wanted, layout = ensemble, whole_targets(ensemble, block), ensemble.layout
        self.size = batch_size(self._wanted.sum())
        self.description = "a uniform choice of pairs" + f" for each group of {block.family.name}" * (
            block.groups.size > 1
        )
        self._places = PairNumbering(ensemble, resources, listed=block.groups.size > 1)
        self._group = None
        if block.groups.size > 1:
            ends = self._places.at(np.arange(layout.n_pairs))
            self._group = np.broadcast_to(block.groups.of(0, *ends), ends[0].shape)
            ranked = np.sort(self._group)
            self._taken = np.arange(len(ranked)) - np.searchsorted(ranked, ranked) < self._wanted[ranked]

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng, layout = generator(stream), self.ensemble.layout
        if self._group is None:
            places = [rng.choice(layout.n_pairs, self._wanted[0], replace=False) for _ in range(self.size)]
        else:
            places = [np.argsort(self._group + rng.random(layout.n_pairs))[self._taken] for _ in range(self.size)]
        return Batch.of(layout.data, np.arange(self.size)[:, None], *self._places.at(np.array(places)))


class PairNumbering:
    """The pairs of the model by number. They are listed only if they must be."""

    def __init__(self, ensemble: Ensemble, resources: Resources, listed: bool = False) -> None:
        layout, self._data = ensemble.layout, ensemble.layout.data
        self._listed = allowed_pairs(layout, resources) if listed or layout.has_gaps else None

    def at(self, place: Array) -> tuple[Array, Array]:
        data = self._data
        if self._listed is not None:
            return self._listed[0][place], self._listed[1][place]
        skip = int(data.kind != "bipartite" and not data.self_loops)
        if data.kind == "undirected":
            starts = np.cumsum(np.append(0, data.size - skip - data.origins))
            i = np.searchsorted(starts, place, side="right") - 1
            return i, i + skip + place - starts[i]
        i, j = np.divmod(place, len(data.destinations) - skip)
        return i, data.n_sources + j + skip * (j >= i)


class Weighted(Method):
    """A method for the occupied pairs, and then the events shared out among them."""

    def __init__(self, graphs: Method, edges: int, events: int, resources: Resources) -> None:
        resources.require(BYTES_PER_EDGE * edges, "A draw")
        self.ensemble, self.size, self._graphs = graphs.ensemble, graphs.size, graphs
        self.description = graphs.description + ", then an exact sharing of the events among them" * (events > edges)
        self._shares = Shares(graphs.ensemble, edges, events, occupied=True)

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        graphs = self._graphs.batch((*stream, 0), threads)
        return Batch(graphs.nodes, graphs.keys, np.concatenate(self._shares.draw(generator(stream), self.size)))


class Spread(Method):
    """The total alone: the events are shared out among all pairs."""

    description = "an exact sharing of the events among the pairs"

    def __init__(self, ensemble: Ensemble, events: int, resources: Resources) -> None:
        self.ensemble, pairs = ensemble, ensemble.layout.n_pairs
        resources.require(BYTES_PER_EDGE * min(events, pairs), "A draw")
        self.size, self._places = batch_size(min(events, pairs)), PairNumbering(ensemble, resources)
        self._shares = Shares(ensemble, pairs, events, occupied=False)

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng, layout = generator(stream), self.ensemble.layout
        counts = self._shares.draw(rng, self.size)
        places = np.concatenate([rng.choice(layout.n_pairs, len(own), replace=False) for own in counts])
        draw = np.repeat(np.arange(self.size), list(map(len, counts)))
        return Batch.of(layout.data, draw, *self._places.at(places), np.concatenate(counts))
