"""What every way of drawing has in common, and how its batches are run.

Draws come in batches whose size depends on the fit alone, and each batch has random streams of its own. So a draw
depends on the fit, the seed and its own number, and not on how many are asked for or on who computes them.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from multiedge_derive.errors import InfeasibleError
from multiedge_numeric.data import Array, Data
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Block

BATCH_EDGES = 20_000  # small networks are drawn many at a time, up to about this many edges
BYTES_PER_EDGE = 100  # while it is being drawn

Stream = tuple[int, ...]  # a seed, then the path to one of its independent streams


def generator(stream: Stream) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(stream[0], spawn_key=stream[1:]))


@dataclass(frozen=True, eq=False)
class Batch:
    """The edges of several draws. A key is (draw * nodes + source) * nodes + target; keys ascend and are distinct."""

    nodes: int
    keys: Array
    counts: Array

    @classmethod
    def of(cls, data: Data, draw: Array, i: Array, j: Array, counts: Array | None = None) -> "Batch":
        """From arrays that broadcast, in any order. Repeated pairs add up; without `counts`, each is one event."""
        keys = keys_of(data, draw, i, j)
        if counts is None:
            return cls(data.size, *np.unique(keys, return_counts=True))
        keys, counts = (values.ravel() for values in np.broadcast_arrays(keys, counts))
        return cls.joined([cls(data.size, keys[counts > 0], counts[counts > 0].astype(np.int64))], data.size)

    @classmethod
    def joined(cls, parts: Iterable["Batch"], nodes: int) -> "Batch":
        """The sum of several batches, whose keys may come in any order."""
        empty = np.zeros(0, np.int64)
        keys, counts = map(np.concatenate, zip((empty, empty), *((p.keys, p.counts) for p in parts), strict=True))
        order = np.argsort(keys, kind="stable")
        keys, counts = keys[order], counts[order]
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        return cls(nodes, keys[first], counts if len(first) == len(keys) else np.add.reduceat(counts, first))

    def equals(self, other: "Batch") -> bool:
        return np.array_equal(self.keys, other.keys) and np.array_equal(self.counts, other.counts)

    def ends(self) -> tuple[Array, Array, Array]:
        """The draw, the source and the target of each edge."""
        rest, j = np.divmod(self.keys, self.nodes)
        return *np.divmod(rest, self.nodes), j

    def split(self, size: int) -> list[tuple[Array, Array, Array]]:
        """Sources, targets and counts, draw by draw."""
        draw, i, j = self.ends()
        cuts = np.searchsorted(draw, np.arange(size + 1)).tolist()
        return [(i[a:b], j[a:b], self.counts[a:b]) for a, b in pairwise(cuts)]


def keys_of(data: Data, draw: Array | int, i: Array, j: Array) -> Array:
    if data.kind == "undirected":
        i, j = np.minimum(i, j), np.maximum(i, j)
    return (np.asarray(draw, np.int64) * data.size + i) * data.size + j


def batch_size(edges: float) -> int:
    return int(np.clip(BATCH_EDGES // max(edges, 1), 1, 2000))


def whole_targets(ensemble: Ensemble, block: Block) -> Array:
    """The targets of a plain block in events or edges, which must be whole if they are to hold exactly."""
    values = ensemble.targets.values[block.span] / float(block.family.constraint.terms[0].coefficient)
    whole = np.rint(values)
    for n in np.flatnonzero(np.abs(values - whole) > 1e-6 + 1e-14 * np.abs(values))[:1]:
        raise InfeasibleError(
            f"No network has {ensemble.layout.describe(block.start + n)} exactly "
            f"{ensemble.targets.values[block.start + n]:.12g}. Round the targets, or use the grand-canonical ensemble."
        )
    return whole.astype(np.int64)


class Method:
    """A way of drawing `size` networks at a time, without their known pairs."""

    ensemble: Ensemble
    size: int
    description: str

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Job:
    """The batches of one request. `bands` numbers them, as a cluster expects."""

    method: Method
    seed: int
    bands: range

    def draw(self, number: int, threads: int = 1) -> Batch:
        batch, layout = self.method.batch((self.seed, self.bands[number]), threads), self.method.ensemble.layout
        if (known := layout.support.known) is None:
            return batch
        i, j, counts = layout.data.listed_in(known)
        fixed = Batch.of(layout.data, np.arange(self.method.size)[:, None], i, j, counts)
        return Batch.joined([batch, fixed], batch.nodes)

    def run(self, resources: Resources) -> Iterator[Batch]:
        """The batches in order, with few of them in memory at a time."""
        count, ensemble = len(self.bands), self.method.ensemble
        each = BYTES_PER_EDGE * self.method.size * max(1.0, min(ensemble.events, ensemble.layout.data.n_pairs))
        at_once = min(resources.threads, int(resources.memory // each))
        if resources.client is not None:
            workers = resources.workers(self)
            try:
                yield from workers.each(Job.draw)
            finally:
                workers.close()
        elif min(count, at_once) < 2:
            yield from (self.draw(number, resources.threads) for number in range(count))
        else:
            with ThreadPoolExecutor(at_once) as pool:
                for first in range(0, count, at_once):
                    yield from pool.map(self.draw, range(first, min(first + at_once, count)))
