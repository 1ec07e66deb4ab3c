"""A fit checked in mpmath: the kernels on chosen pairs, and the constraints as far as a budget of work allows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import mpmath as mp
import numpy as np

from multiedge_derive.functions.adaptive import Real
from multiedge_derive.language.declarations import Key
from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import source
from multiedge_derive.laws.moments import Moments
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.data import Array, Data
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.precise.candidates import CANDIDATES, pair_name
from multiedge_numeric.precise.sums import PreciseSums, PreciseTotals
from multiedge_numeric.precise.units import moments_in_mpmath, one_of_each_unit, unit_list
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.node_classes import Grid

KERNEL_TOLERANCE = 1e-10  # the relative error that a moment in floats may have
ROUNDING = 1e-14  # of the fields, whose effect on a moment is not the kernel's fault
ZERO = 1e-270  # kernels floor probabilities near 1e-304, and a variance multiplies that by a squared count
STEADY = 1e-8  # of a squared mean: a unit's sum over paths leaves rounding in the variance of a constant statistic
MOST_STATES = 64  # of those that occur, so many are searched for extremes

RANDOM_CONSTRAINTS = 500  # the most of each family that are summed on a large network

# Work is counted in the units of `direct_moments`.
OVERHEAD = 4  # the work of a pair beyond its sums
WORK_PER_PAIR = 7  # of a hurdle Poisson pair, overhead included: `pairs` are counted in these
LISTING_WORK = 20  # of setting up one constraint's pairs, however few
LISTED_PER_WORK = 50  # pairs that are listed for one more unit
TRIAL_PAIRS = 20  # after this many, their mean work forecasts that of the rest
FIRST_OVERRUN = 3  # the first constraint may take this many budgets, so that a very large network has one
EXTREMES_OVERRUN = 20_000  # the work, a few seconds of it, that the extreme pairs may take beyond the budget
ALWAYS_CHECKED = 2  # of those pairs, whatever they cost


@dataclass
class Worst:
    """The largest of some errors, and where it is. `count` is of the pairs or constraints that were checked."""

    error: float = 0.0
    where: str = ""
    count: int = 0

    def note(self, error: float, where: Callable[[], str]) -> None:
        """Keep this error if it is the largest so far. NaN counts as infinite."""
        if math.isnan(error):
            self.error = np.inf
            self.where = where()
        elif error > self.error:
            self.error = error
            self.where = where()


@dataclass
class KernelCheck:
    """How far the kernels' moments are from mpmath's."""

    worst: Worst = field(default_factory=Worst)
    excess: Worst = field(default_factory=Worst)  # the worst error that rounding does not explain
    searched: int = 0  # pairs among which the extremes were sought


def check_kernels(laws: PairLaws, pairs: int, rng: np.random.Generator) -> KernelCheck:
    """Compare the float moments with mpmath's, at the same fields, on the extreme pairs and a random sample."""
    names = _names(laws.pair)
    check = KernelCheck(searched=len(laws.states))

    extremes = _extremes(laws)
    shuffled = rng.permutation(len(laws.states))
    others = shuffled[~np.isin(shuffled, extremes)]

    def describe(n: int, moment: str) -> str:
        return f"{moment} of {pair_name(laws, n)}"

    budget = pairs * WORK_PER_PAIR
    checked: set[tuple[float, ...]] = set()
    for turn, n in enumerate([*extremes, *others]):
        law = (int(laws.states[n]), *(float(values[n]) for values in laws.fields))
        if law not in checked:
            if budget <= (-EXTREMES_OVERRUN if turn < len(extremes) else 0) and turn >= ALWAYS_CHECKED:
                break
            checked.add(law)
            budget -= _check_pair(check, laws, n, names, partial(describe, n)) + OVERHEAD
        check.worst.count += 1
    return check


def _check_pair(check: KernelCheck, laws: PairLaws, n: int, names: Moments[str], describe: Callable[[str], str]) -> int:
    """Note the error of each moment of pair n. Returns the work that it took."""
    state = int(laws.states[n])
    fields = [float(values[n]) for values in laws.fields]
    true, work = moments_in_mpmath(laws.pair, state, [mp.mpf(h) for h in fields])

    gaps = [_gap(value, float(floats[n])) for value, floats in zip(true, laws.moments, strict=True)]
    errors = [float(gap / scale) for gap, scale in zip(gaps, _scales(laws.pair, true), strict=True)]
    for name, error in zip(names, errors, strict=True):
        check.worst.note(error, partial(describe, name))

    if not all(error <= KERNEL_TOLERANCE for error in errors):
        allowances = _rounding(laws.pair, state, fields, true)
        for name, error, gap, allowance in zip(names, errors, gaps, allowances, strict=True):
            excused = error <= KERNEL_TOLERANCE or gap <= allowance
            if not excused:
                check.excess.note(error, partial(describe, name))
    return work


def _gap(true: Real, in_floats: float) -> Real:
    """A power law's infinite moment must be so in floats too. Beside an infinite mean, a covariance may be NaN."""
    if mp.isfinite(true) or math.isfinite(in_floats):
        return abs(true - in_floats)
    return mp.inf if true == -in_floats else mp.mpf(0)


def _names(pair: PairLaw) -> Moments[str]:
    """What each moment is called in a message."""
    written = [write(statistic) for statistic in pair.statistics]
    means = tuple(f"the mean of {statistic}" for statistic in written)
    covariances = tuple(f"Cov({written[a]}, {written[b]})" for a, b in pair.field_pairs)
    return Moments("ln z", means, covariances)


def _scales(pair: PairLaw, moments: Moments[Real]) -> Moments[Real]:
    """What each error is relative to. A covariance may cancel, so it is measured against its two variances."""
    variances = [abs(moments.covariance(a, a)) for a in range(len(pair.fields))]
    log_z = moments.log_z
    if isinstance(pair, UnitLaw):  # its ln z is right against 1
        variances = [own + STEADY * mean**2 for own, mean in zip(variances, moments.means, strict=True)]
        log_z = max(abs(log_z), 1)
    spreads = tuple(mp.sqrt(variances[a] * variances[b]) for a, b in pair.field_pairs)
    sizes = replace(moments, log_z=log_z, covariances=spreads)
    finite = (next(filter(mp.isfinite, (size, own, 1))) for size, own in zip(sizes, moments, strict=True))
    return Moments.of((max(abs(size), ZERO) for size in finite), len(pair.fields))


def _rounding(pair: PairLaw, state: int, fields: list[float], true: Moments[Real]) -> Moments[Real]:
    """How far each moment moves when the fields are rounded, added over the fields."""
    totals = [mp.mpf(0) for _ in true]
    for moved, value in enumerate(fields):
        shifted = [mp.mpf(h) for h in fields]
        shifted[moved] -= ROUNDING * max(abs(value), 1)
        nearby, _ = moments_in_mpmath(pair, state, shifted)
        totals = [total + abs(new - old) for total, new, old in zip(totals, nearby, true, strict=True)]
    return Moments.of(totals, len(fields))


def _extremes(laws: PairLaws) -> Array:
    """In each state, the pairs with the least and the greatest of each field and moment. NaN counts as greatest.

    Those of the mean come first, since sums of many terms may leave no time for all.
    """
    found = []
    states, sizes = np.unique(laws.states, return_counts=True)
    if laws.unit_law is not None:  # it may have thousands
        states = states[np.argsort(sizes, kind="stable")[-MOST_STATES:]]
    by_state = [np.flatnonzero(laws.states == state) for state in states[::-1]]
    for values in (laws.mean, *laws.fields, *laws.moments):
        for members in by_state:
            own = values[members]
            found += [members[own.argmin()], members[own.argmax()]]
    return np.array(list(dict.fromkeys(found)), np.intp)


@dataclass
class ResidualCheck:
    """How far the constraints, summed in mpmath, are from their targets."""

    worst: Worst = field(default_factory=Worst)
    totals: PreciseTotals | None = None  # known only if every pair was summed
    listed: PreciseSums | None = None  # all pairs one by one, if that is how

    def note(self, ensemble: Ensemble, place: int, expected: Real) -> None:
        """Count the constraint at this place as checked."""
        targets = ensemble.targets
        residual = abs(expected - float(targets.values[place])) / float(targets.scales[place])
        self.worst.count += 1
        self.worst.note(float(residual), partial(ensemble.layout.describe, place))


class _Evaluator:
    """Evaluates lists of pairs at the fit's multipliers, and charges the work to a budget."""

    def __init__(self, ensemble: Ensemble, budget: int) -> None:
        self.budget = budget
        self._multiplier = cache(lambda place: mp.mpf(float(ensemble.multipliers[place])))

    def moments(self, sums: PreciseSums) -> list[Moments[Real]] | None:
        """The moments of each kind of pair, unless they would take more work than is left."""
        at_start = self.budget
        found = []
        for done, n in enumerate(sums.examples.tolist()):
            work_each = OVERHEAD if done < TRIAL_PAIRS else (at_start - self.budget) / done
            if self.budget < (len(sums.examples) - done) * work_each:
                return None
            moments, work = sums.moments(n, self._multiplier)
            self.budget -= work + OVERHEAD
            found.append(moments)
        return found


class _NodeConstraint(NamedTuple):
    """A constraint of one node, and the pairs (i, j) that it sums over."""

    place: int
    i: Array
    j: Array


def check_residuals(ensemble: Ensemble, suspects: Array, pairs: int, rng: np.random.Generator) -> ResidualCheck:
    """Every constraint if the budget allows; else constraints of single nodes, starting from the worst `suspects`."""
    _, labels = np.unique(ensemble.multipliers, return_inverse=True)
    evaluator = _Evaluator(ensemble, pairs * WORK_PER_PAIR)
    check = ResidualCheck()

    if ensemble.layout.data.n_pairs <= max(CANDIDATES, pairs):
        sums = PreciseSums(ensemble.face, labels, *unit_list(ensemble.layout))
        if (moments := evaluator.moments(sums)) is not None:
            check.totals, check.listed = sums.totals(moments), sums
    else:
        check.totals = _sum_by_class(ensemble, labels, pairs, evaluator)
    if check.totals is not None:
        for place in np.flatnonzero(ensemble.targets.free).tolist():
            check.note(ensemble, place, check.totals.expected.get(place, 0))
        return check

    for place, i, j in _node_constraints(ensemble, suspects, rng):
        if evaluator.budget <= 0:
            break
        evaluator.budget -= LISTING_WORK + len(i) // LISTED_PER_WORK
        sums = PreciseSums(ensemble.face, labels, i, j)
        if check.worst.count == 0:
            allowed = min(len(sums.examples), FIRST_OVERRUN * pairs)
            evaluator.budget = max(evaluator.budget, allowed * WORK_PER_PAIR)
        moments = evaluator.moments(sums)
        if moments is None:
            break
        expected = sums.totals(moments, only=place).expected
        check.note(ensemble, place, expected.get(place, 0))
    return check


def _sum_by_class(ensemble: Ensemble, labels: Array, pairs: int, evaluator: _Evaluator) -> PreciseTotals | None:
    """Over all pairs, by classes of nodes. None if it is too much work."""
    grid = ensemble.whole_grid
    if grid.n_cells > pairs:
        return None
    tiles = [np.broadcast_arrays(cells.i, cells.j, weights) for cells, weights in grid.tiles()]
    i, j, weights = (np.concatenate([own.ravel() for own in column]) for column in zip(*tiles, strict=True))
    sums = PreciseSums(ensemble.face, labels, i, j, weights)
    moments = evaluator.moments(sums)
    if moments is None:
        return None
    log_z, by_class = sums.totals(moments)
    return PreciseTotals(log_z, _per_member(grid, by_class))


def _per_member(grid: Grid, expected: dict[int, Real]) -> dict[int, Real]:
    """Share out each class's sum equally among its members."""
    shares = [mp.mpf(0)] * len(grid.copies)
    for place, value in expected.items():
        shared = grid.index[place]
        shares[shared] += value / int(grid.copies[shared])
    return {place: shares[shared] for place, shared in enumerate(grid.index.tolist())}


def _node_constraints(ensemble: Ensemble, suspects: Array, rng: np.random.Generator) -> Iterator[_NodeConstraint]:
    """Constraints of one node with their pairs: each family's worst, then its largest, then others at random."""
    data = ensemble.layout.data
    targets = ensemble.targets
    blocks = [block for block in ensemble.layout.node_blocks if targets.free[block.start]]
    blocks.sort(key=lambda block: -suspects[block.span].max())

    queue: list[tuple[Block, int]] = []
    for scores in (suspects, np.abs(targets.values)):
        queue += [(block, int(np.argmax(scores[block.span]))) for block in blocks]
    shuffled = [rng.permutation(block.groups.size)[:RANDOM_CONSTRAINTS] for block in blocks]
    for one_of_each in zip(*shuffled, strict=False):  # the families take turns
        queue += [(block, int(group)) for block, group in zip(blocks, one_of_each, strict=True)]

    for block, group in dict.fromkeys(queue):
        i, j = _pairs_of_node(data, block, group)
        kept = one_of_each_unit(ensemble.layout, i, j)
        yield _NodeConstraint(block.start + group, i[kept], j[kept])


def _pairs_of_node(data: Data, block: Block, group: int) -> tuple[Array, Array]:
    """Those of the group's node, in each layer that the group takes in."""
    positions = data.moved(block.groups.nodes[group], np.arange(data.n_layers))
    layers = np.flatnonzero(block.groups.of(0, positions, positions) == group)
    is_source = block.groups.node_key == Key(source)
    origins, destinations = data.sides_by_layer
    partners = (destinations if is_source else origins)[layers]
    own = positions[layers].repeat(partners.shape[1])
    return (own, partners.ravel()) if is_source else (partners.ravel(), own)
