"""What every way of drawing has in common, and how its batches are run.

Draws come in batches whose size depends on the fit alone, and each batch has random streams of its own. So a draw
depends on the fit, the seed and its own number, and not on how many are asked for or on who computes them.
For the same reason, a change to a constant that sets the size of batches or bands changes the draws of every seed.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from multiedge_derive.errors import InfeasibleError
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.large_counts import LARGEST_WHOLE, too_large
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.audit import Audit
from multiedge_numeric.sampling.batch import Batch

BATCH_EDGES = 20_000  # small networks are drawn many at a time, up to about this many edges
BATCH_DRAWS = 2000  # and up to this many networks
BYTES_PER_EDGE = 100  # while it is being drawn
MOST_WORK = 1e9  # moves or trial counts, which take a minute or two; a method that needs more is refused
WHOLE_ABSOLUTE = 1e-6  # a target this close to a whole number is one
WHOLE_RELATIVE = 1e-14  # with room for the rounding of a large target

Stream = tuple[int, ...]  # a seed, then the path to one of its independent streams
TRIAL: Stream = (0, 2**32 - 1)  # the stream of trial runs, which no seed changes


def generator(stream: Stream) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(stream[0], spawn_key=stream[1:]))


def dealt(rng: np.random.Generator, events: Array, shares: Array) -> Array:
    """The events of each column, each of which picks a row in proportion to the column's `shares`."""
    counts = np.zeros(shares.shape, np.int64)
    from_here_on = np.cumsum(shares[::-1], axis=0)[::-1]  # so the last row with a share takes all that is left
    for own, share, rest in zip(counts, shares, from_here_on, strict=True):
        own[:] = rng.binomial(events, share / np.where(share > 0, rest, 1.0))
        events = events - own
    return counts


def batch_size(edges: float) -> int:
    """How many networks of about so many edges to draw at a time."""
    return int(np.clip(BATCH_EDGES // max(edges, 1), 1, BATCH_DRAWS))


def most_edges(ensemble: Ensemble) -> float:
    """A bound on the mean number of edges in a draw: each takes an event and a pair."""
    return min(ensemble.events, ensemble.layout.data.n_pairs)


def coefficient_of(block: Block) -> float:
    """The number by which a plain block multiplies its statistic."""
    return float(block.family.constraint.terms[0].coefficient)


def is_partition(blocks: Sequence[Block]) -> bool:
    """Whether each pair counts towards just one of these blocks' sums."""
    return len(blocks) == 1 and len(blocks[0].family.parts) == 1


def whole_targets(ensemble: Ensemble, block: Block) -> Array:
    """The targets of a plain block in events or edges, which must be whole if they are to hold exactly."""
    values = ensemble.targets.values[block.span] / coefficient_of(block)
    if np.abs(values).sum() >= LARGEST_WHOLE:
        raise too_large(np.abs(values).sum(), LARGEST_WHOLE)
    whole = np.rint(values)
    fractional = np.flatnonzero(np.abs(values - whole) > WHOLE_ABSOLUTE + WHOLE_RELATIVE * np.abs(values))
    if len(fractional):
        index = block.start + fractional[0]
        raise InfeasibleError(
            f"No network has {ensemble.layout.describe(index)} exactly "
            f"{ensemble.targets.values[index]:.12g}. Round the targets, or use the grand-canonical ensemble."
        )
    return whole.astype(np.int64)


class Method:
    """A way of drawing `size` networks at a time, without their known pairs. `description` tells the user how."""

    ensemble: Ensemble
    size: int
    description: str

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        """`size` draws, which depend on the stream and not on the number of threads."""
        raise NotImplementedError

    @property
    def draw_numbers(self) -> Array:
        """The numbers of a batch's draws, as a column that broadcasts against a row of pairs."""
        return np.arange(self.size)[:, None]


@dataclass(frozen=True, eq=False)
class Job:
    """The batches of one request. `bands` numbers them, as a cluster expects."""

    method: Method
    seed: int
    bands: range
    audit: Audit | None  # if anything is exact

    def draw(self, number: int, threads: int = 1) -> Batch:
        """One of the job's batches, checked."""
        drawn = self._with_known_pairs(self.method.batch((self.seed, self.bands[number]), threads))
        if self.audit is not None:
            self.audit.check(self.method.size, drawn.keys, drawn.counts)
        return drawn

    def _with_known_pairs(self, drawn: Batch) -> Batch:
        layout = self.method.ensemble.layout
        if layout.support.known is None:
            return drawn
        i, j, counts = layout.data.listed_in(layout.support.known)
        known = Batch.of(layout.data, self.method.draw_numbers, i, j, counts)
        return Batch.joined([drawn, known], drawn.nodes)

    def run(self, resources: Resources) -> Iterator[Batch]:
        """The batches in order, with few of them in memory at a time."""
        n_batches = len(self.bands)
        bytes_per_batch = BYTES_PER_EDGE * self.method.size * max(1.0, most_edges(self.method.ensemble))
        at_once = min(resources.threads, int(resources.memory // bytes_per_batch))
        if resources.client is not None:
            yield from self._on_cluster(resources)
        elif min(n_batches, at_once) > 1:
            yield from self._side_by_side(at_once)
        else:
            for number in range(n_batches):
                yield self.draw(number, resources.threads)

    def _on_cluster(self, resources: Resources) -> Iterator[Batch]:
        workers = resources.workers(self)
        try:
            yield from workers.each(Job.draw)
        finally:
            workers.close()

    def _side_by_side(self, at_once: int) -> Iterator[Batch]:
        """A thread for each batch, a few at a time, so that batches do not pile up ahead of the reader."""
        numbers = range(len(self.bands))
        with ThreadPoolExecutor(at_once) as pool:
            for first in numbers[::at_once]:
                yield from pool.map(self.draw, numbers[first : first + at_once])
