"""A fit checked in mpmath: the kernels on chosen pairs, and the constraints as far as a budget of work allows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache

import mpmath as mp
import numpy as np

from multiedge_derive.functions.adaptive import Real
from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import source
from multiedge_derive.laws.moments import Moments
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.precise.sums import PreciseSums, every_pair
from multiedge_numeric.problem.node_classes import Grid

KERNEL_TOLERANCE = 1e-10
ROUNDING = 1e-14  # of the fields, whose effect on a moment is not the kernel's fault
ZERO = 1e-270  # kernels floor probabilities near 1e-304, and a variance multiplies that by a squared count
CANDIDATES = 60_000  # pairs that are searched for extremes, or listed one by one
OVERHEAD = 4  # the work of a pair beyond its sums, in the units of `direct_moments`
WORK_PER_PAIR = 7  # of a hurdle Poisson pair, overhead included: `pairs` are counted in these


@dataclass
class Worst:
    """The largest of some errors, and where it is."""

    error: float = 0.0
    where: str = ""
    count: int = 0

    def note(self, error: float, where: Callable[[], str]) -> None:
        if not error <= self.error:
            self.error, self.where = error if error == error else np.inf, where()


@dataclass
class KernelCheck:
    worst: Worst = field(default_factory=Worst)
    excess: Worst = field(default_factory=Worst)  # the worst error that rounding does not explain
    searched: int = 0


def check_kernels(ensemble: Ensemble, pairs: int, rng: np.random.Generator) -> KernelCheck:
    """Compare the float moments with mpmath's, at the same fields, on the extreme pairs and a random sample."""
    layout, pair = ensemble.layout, ensemble.layout.pair
    i, j = _candidates(ensemble, rng)
    laws = ensemble.at(i, j)
    names = ["ln z", *(f"the mean of {write(s)}" for s in pair.statistics)]
    names += [f"Cov({write(pair.statistics[a])}, {write(pair.statistics[b])})" for a, b in pair.field_pairs]
    check, budget = KernelCheck(searched=int(np.count_nonzero(laws.states))), pairs * WORK_PER_PAIR
    extremes, others = _extremes(laws), rng.permutation(np.flatnonzero(laws.states))
    known: set[tuple[float, ...]] = set()
    for turn, n in enumerate([*extremes, *others[~np.isin(others, extremes)]]):
        state, fields = int(laws.states[n]), [float(values[n]) for values in laws.fields]
        if (state, *fields) not in known:
            if budget <= 0 and turn >= len(extremes):
                break
            known.add((state, *fields))
            true, work = direct_moments(pair, state, [mp.mpf(h) for h in fields])
            budget -= work + OVERHEAD
            scales = _scales(true, pair.field_pairs)
            for place, (value, floats, scale) in enumerate(zip(true, laws.moments, scales, strict=True)):
                gap, name = abs(value - float(floats[n])), names[place]
                where = lambda: f"{name} of {layout.data.pair_name(i[n], j[n])}"  # noqa: B023, E731
                check.worst.note(error := float(gap / scale), where)
                if not error <= KERNEL_TOLERANCE and not gap <= _rounding(ensemble, state, fields, place, value):
                    check.excess.note(error, where)
        check.worst.count += 1
    return check


def _scales(moments: Moments[Real], field_pairs: tuple[tuple[int, int], ...]) -> list[Real]:
    """What each error is relative to. A covariance may cancel, so it is measured against its two variances."""
    spreads = [mp.sqrt(abs(moments.covariance(a, a) * moments.covariance(b, b))) for a, b in field_pairs]
    return [max(abs(size), ZERO) for size in (moments.log_z, *moments.means, *spreads)]


def _rounding(ensemble: Ensemble, state: int, fields: list[float], place: int, value: Real) -> Real:
    """How far a moment moves when each field is rounded."""
    total = mp.mpf(0)
    for moved in range(len(fields)):
        shifted = [mp.mpf(h) - (n == moved) * ROUNDING * max(abs(h), 1) for n, h in enumerate(fields)]
        total += abs(list(direct_moments(ensemble.layout.pair, state, shifted)[0])[place] - value)
    return total


def _candidates(ensemble: Ensemble, rng: np.random.Generator) -> tuple[Array, Array]:
    """All pairs; or random ones, the heaviest and some other edges, and those of nodes with extreme multipliers."""
    layout, data = ensemble.layout, ensemble.layout.data
    if data.n_pairs <= CANDIDATES:
        return every_pair(layout)
    share = CANDIDATES // 4
    edges = np.append(np.argsort(data.weight)[-share:], rng.permutation(len(data.weight))[:share])
    lists = [(rng.choice(data.origins, share), rng.choice(data.destinations, share))]
    lists.append((data.source[edges], data.target[edges]))
    ranked = [b.groups.nodes[np.argsort(ensemble.multipliers[b.span])] for b in layout.blocks if b.family.per_node]
    if ranked:
        nodes = np.concatenate([[*order[:8], *order[-8:]] for order in ranked])
        rows, columns = np.intersect1d(nodes, data.origins), np.intersect1d(nodes, data.destinations)
        rows, columns = (
            np.append(rows, rng.choice(data.origins, 50)),
            np.append(columns, rng.choice(data.destinations, 50)),
        )
        lists.append((np.repeat(rows, len(columns)), np.tile(columns, len(rows))))
    ends = np.concatenate(lists, axis=1)
    ends = np.sort(ends, axis=0) if data.kind == "undirected" else ends
    return np.divmod(np.unique(ends[0] * data.size + ends[1]), data.size)


def _extremes(laws: PairLaws) -> Array:
    """In each state, the pairs with the least and the greatest of each field and moment. NaN counts as greatest."""
    found = []
    for state in np.unique(laws.states[laws.states != 0]):
        members = np.flatnonzero(laws.states == state)
        for values in (*laws.fields, *laws.moments):
            found += [members[values[members].argmin()], members[values[members].argmax()]]
    return np.unique(np.array(found, np.intp))


@dataclass
class ResidualCheck:
    worst: Worst = field(default_factory=Worst)
    log_z: Real = None  # known only if every pair was summed


def check_residuals(ensemble: Ensemble, suspects: Array, pairs: int, rng: np.random.Generator) -> ResidualCheck:
    """Every constraint if the budget allows; else constraints of single nodes, starting from the worst `suspects`."""
    layout, targets, check = ensemble.layout, ensemble.targets, ResidualCheck()
    labels = np.unique(ensemble.multipliers, return_inverse=True)[1]
    multiplier = cache(lambda place: mp.mpf(float(ensemble.multipliers[place])))
    budget = pairs * WORK_PER_PAIR

    def evaluated(sums: PreciseSums) -> list[Moments[Real]] | None:
        """The moments of each kind of pair, unless they would take more work than is left."""
        nonlocal budget
        found, began = [], budget
        for done, place in enumerate(sums.examples.tolist()):
            if budget < (len(sums.examples) - done) * (OVERHEAD if done < 20 else (began - budget) / done):
                return None
            moments, work = sums.moments(place, multiplier)
            budget -= work + OVERHEAD
            found.append(moments)
        return found

    def note(place: int, expected: Real) -> None:
        check.worst.count += 1
        residual = abs(expected - float(targets.values[place])) / float(targets.scales[place])
        check.worst.note(float(residual), lambda: layout.describe(place))

    sums, grid = _whole(ensemble, labels, pairs)
    if sums is not None and (moments := evaluated(sums)) is not None:
        check.log_z, expected = sums.totals(moments)
        expected = expected if grid is None else _per_member(grid, expected)
        for place in np.flatnonzero(targets.free).tolist():
            note(place, expected.get(place, 0))
        return check
    for place, i, j in _rows(ensemble, suspects, rng):
        if budget <= 0:
            break
        budget -= 20 + len(i) // 50  # listing the pairs is work too
        sums = PreciseSums(ensemble.face, labels, i, j)
        if not check.worst.count:  # the first may run over, so that a very large network has one
            budget = max(budget, min(len(sums.examples), 3 * pairs) * WORK_PER_PAIR)
        if (moments := evaluated(sums)) is None:
            break
        note(place, sums.totals(moments, only=place)[1].get(place, 0))
    return check


def _whole(ensemble: Ensemble, labels: Array, pairs: int) -> tuple[PreciseSums | None, Grid | None]:
    """All pairs: one by one if they are few, and otherwise by classes of nodes if those are."""
    layout = ensemble.layout
    if layout.data.n_pairs <= max(CANDIDATES, pairs):
        return PreciseSums(ensemble.face, labels, *every_pair(layout)), None
    grid = Grid.of(layout, [ensemble.multipliers, *ensemble.face.directions])
    if grid.n_cells > pairs:
        return None, None
    ((cells, weights),) = grid.tiles(grid.n_cells)
    i, j = (ends.ravel() for ends in np.broadcast_arrays(cells.i, cells.j))
    return PreciseSums(ensemble.face, labels, i, j, weights.ravel()), grid


def _per_member(grid: Grid, expected: dict[int, Real]) -> dict[int, Real]:
    shared = [mp.mpf(0)] * len(grid.copies)
    for place, value in expected.items():
        shared[grid.index[place]] += value / int(grid.copies[grid.index[place]])
    return {place: shared[index] for place, index in enumerate(grid.index.tolist())}


def _rows(ensemble: Ensemble, suspects: Array, rng: np.random.Generator) -> Iterator[tuple[int, Array, Array]]:
    """Constraints of one node with their pairs: each family's worst, then its largest, then others at random."""
    data, targets = ensemble.layout.data, ensemble.targets
    blocks = [block for block in ensemble.layout.blocks if block.family.per_node and targets.free[block.start]]
    blocks.sort(key=lambda block: -suspects[block.span].max())
    first = [(b, int(np.argmax(by[b.span]))) for by in (suspects, np.abs(targets.values)) for b in blocks]
    rest = [
        (b, int(n))
        for row in zip(*(rng.permutation(b.groups.size)[:500] for b in blocks), strict=False)
        for b, n in zip(blocks, row, strict=True)
    ]
    for block, group in dict.fromkeys(first + rest):
        node, is_row = block.groups.nodes[group], block.family.keys[0].expression == source
        others = data.destinations if is_row else data.origins
        own = np.full(len(others), node)
        yield (block.start + group, own, others) if is_row else (block.start + group, others, own)
