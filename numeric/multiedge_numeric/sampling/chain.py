"""What the Markov chains share: the margins that they keep, a network to start from, and how long they run.

Each draw is a chain of its own from the same start, so draws are independent of each other.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from multiedge_derive.errors import InfeasibleError, InputError
from multiedge_numeric.data import Array, PairTable
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Block, Layout, Pairs
from multiedge_numeric.sampling.method import Batch, Method, Stream, generator, whole_targets

MOST_WORK = 1e9  # moves proposed for one batch, which is a minute or two
FEWEST_SWEEPS, PATIENCE = 24, 2000
DRIFT = 2.5  # standard errors
MOST_VARIABLES = 250_000
SEARCH_SECONDS = 60
TRIAL: Stream = (0, 2**32 - 1)  # the stream of trial runs, which no seed changes


@dataclass(frozen=True, eq=False)
class Margins:
    """Exact sums by source and by target, indexed by node. Undirected, both are the one sum per node."""

    blocks: tuple[Block, ...]
    out: Array
    into: Array

    @classmethod
    def of(cls, ensemble: Ensemble, blocks: list[Block]) -> "Margins":
        data, blocks = ensemble.layout.data, sorted(blocks, key=lambda block: str(block.family.keys[0]))
        sums = np.zeros((2, data.size), np.int64)
        for line, block in zip(sums, (blocks[0], blocks[-1]), strict=True):
            line[block.groups.nodes] = whole_targets(ensemble, block)
        if data.kind == "undirected" and sums[0].sum() % 2:
            raise InfeasibleError(
                f"No network has these values of {blocks[0].family.name}: they add up to {sums[0].sum():,}, "
                "and each edge has two ends. Mend one, or use the grand-canonical ensemble."
            )
        return cls(tuple(blocks), *sums)

    @property
    def total(self) -> int:
        return int(self.out.sum()) // (3 - len(self.blocks))


def allowed_pairs(layout: Layout, resources: Resources) -> tuple[Array, Array]:
    """The sources and targets of all pairs in the model, in ascending order."""
    resources.require(150 * layout.data.n_pairs, "A list of all pairs, for microcanonical draws,")
    blocks = [[ends[mask] for ends in np.broadcast_arrays(p.i, p.j)] for p, mask in layout.every_pair()]
    i, j = map(np.concatenate, zip(*blocks, strict=True))
    return i, j


def observed_edges(layout: Layout) -> tuple[Array, Array, Array]:
    data = layout.data
    inside = np.broadcast_to(Pairs(layout, data.source, data.target).inside, data.source.shape)
    return data.source[inside], data.target[inside], data.weight[inside]


def search(ensemble: Ensemble, blocks: tuple[Block, ...], i: Array, j: Array, low: Any, high: Any) -> Array:
    """Whole numbers on these pairs, within bounds, that add up to the blocks' targets. An integer program."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    if len(i) > MOST_VARIABLES:
        raise no_start()
    constraints, cells = [], np.arange(len(i))
    for block in blocks:
        groups = [np.broadcast_to(block.groups.of(n, i, j), i.shape) for n in range(len(block.family.parts))]
        matrix = sum(csr_array((np.ones(len(i)), (g, cells)), (block.groups.size, len(i))) for g in groups)
        constraints.append(LinearConstraint(matrix, *[whole_targets(ensemble, block)] * 2))
    options = {"time_limit": SEARCH_SECONDS}
    found = milp(0.0 * cells, constraints=constraints, integrality=1, bounds=Bounds(low, high), options=options)
    if found.status == 2:
        raise InfeasibleError(
            "No network meets these targets exactly, though an ensemble meets them on average. "
            "Use the grand-canonical ensemble."
        )
    if found.x is None or any((c.A @ np.rint(found.x) != c.lb).any() for c in constraints):
        raise no_start()
    return np.rint(found.x).astype(np.int64)


def no_start() -> InputError:
    return InputError(
        "Found no network with exactly these targets to start the Markov chain from. "
        "Fit an observed network, or use the grand-canonical ensemble."
    )


def move_length(rng: np.random.Generator, longest: int) -> int:
    """How many pairs a move takes from. Mostly 2; but 3 turns a triangle, and gaps can call for any number."""
    return min(longest, 1 + int(rng.geometric(0.7)))


class Chain(Method):
    """`size` chains side by side. A sweep proposes about one move for each of a chain's `units`."""

    units: int
    sweeps: int

    def begin(self) -> Any:
        raise NotImplementedError

    def sweep(self, rng: np.random.Generator, state: Any) -> int:
        """Change the state in place, and say how many units moved."""
        raise NotImplementedError

    def read(self, state: Any) -> Batch:
        raise NotImplementedError

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        rng, state = generator(stream), self.begin()
        for _ in range(self.sweeps):
            self.sweep(rng, state)
        return self.read(state)

    def tune(self, moves: str, sweeps: int | None) -> None:
        self.sweeps, moved = (sweeps, True) if sweeps else self._trial()
        self.description = f"a Markov chain that {moves}, {self.sweeps:,} sweeps for each draw"
        if not moved:
            self.description += "; a trial run never left the starting network, which may be the only one"

    def _trial(self) -> tuple[int, bool]:
        """Run until each unit has moved several times and the second half of the run shows no drift."""
        rng, state, units = generator(TRIAL), self.begin(), self.size * max(self.units, 1)
        wanted, start = 4 + np.log(units) / 2, self.read(state)
        done, moved, goal, before = 0, 0, FEWEST_SWEEPS // 2, start
        while True:
            needed = min(wanted * units * done / max(moved, 1), PATIENCE)
            if max(goal, needed, FEWEST_SWEEPS) * units > MOST_WORK:
                raise InputError(
                    f"The Markov chain would need over {int(max(goal, needed)):,} sweeps of {self.units:,} moves for "
                    "each draw. Set their number with --sweeps, or use the canonical or grand-canonical ensemble."
                )
            moved += sum(self.sweep(rng, state) for _ in range(goal - done))
            done, now = goal, self.read(state)
            enough = done >= FEWEST_SWEEPS and (moved >= wanted * units or done >= PATIENCE)
            if enough and not self._drifts(start, before, now):
                return done, not (start.equals(before) and start.equals(now))
            goal, before = 2 * done, now

    def _drifts(self, start: Batch, before: Batch, now: Batch) -> bool:
        """Whether the counts have gone further from the start, or nearer to their means, beyond chance.

        Once the chain has forgotten its start, `before` and `now` could be exchanged, so each change has the mean 0.
        """
        union = Batch.joined([before, now], start.nodes)
        first, earlier, later = (
            PairTable(start.nodes, batch.keys, batch.counts).lookup(np.zeros(1), union.keys, 0)
            for batch in (start, before, now)
        )
        changes = [np.log1p(np.abs(later - first)) - np.log1p(np.abs(earlier - first))]
        if later.max(initial=0) > 1:  # a chain on edges has no counts to compare
            means = self.ensemble.at(*union.ends()[1:]).mean
            changes.append(np.log1p(np.abs(earlier - means)) - np.log1p(np.abs(later - means)))
        return any(change.sum() > DRIFT * np.sqrt(np.sum(change**2)) for change in changes)
