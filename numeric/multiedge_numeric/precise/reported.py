"""Whether the multipliers that a user is given, with their limits, reproduce the means that the user is given.

`unit` is 1 for counts, and what stands for one event among real-valued flows.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.moments import Moments
from multiedge_numeric.boundary.states import allows, before_limits
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import PairLaws
from multiedge_numeric.fitted.hessian import covariances
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.endless import with_stand_ins
from multiedge_numeric.kernels.units import fixed_states, unit_kernel
from multiedge_numeric.precise.candidates import pair_name
from multiedge_numeric.precise.declared import DeclaredPairs, statistics_at
from multiedge_numeric.precise.units import one_of_each_unit, spanning_changes
from multiedge_numeric.precise.verify import ROUNDING, Worst
from multiedge_numeric.problem.targets import Targets

MEAN_TOLERANCE = 1e-8  # relative
NORMALISING = 1e-13  # of the largest multiplier: the error that its share in a gauge may leave in any other
MOST_ROUNDING = 1e-4  # multipliers whose rounding alone moves a mean by more than this no longer describe the fit
LEAST_MEAN = 1e-12  # the error of a smaller mean is relative to this
LIVELY = 1e-3  # a pair whose statistics all have this much variance is far from any limit
CANCELLED = 1e-12  # a sum this much smaller than its terms is 0
MOST_UNITS = 2000  # of several counts, on which the infinite multipliers are followed one by one


class Reported(NamedTuple):
    """The columns of `Fit.constraints`, in the layout's order."""

    multipliers: Array  # infinite at a limit
    finite_parts: Array
    statuses: Array

    @property
    def finite(self) -> Array:
        """Each multiplier, or its finite part if it is infinite."""
        return np.where(np.isinf(self.multipliers), self.finite_parts, self.multipliers)


class MeanCheck(NamedTuple):
    """How far the means at the reported multipliers are from the reported means."""

    worst: Worst
    excess: Worst  # the worst error that the rounding of the multipliers does not explain


def check_means(laws: PairLaws, declared: DeclaredPairs, reported: Reported, unit: float) -> MeanCheck:
    """Compare the mean of every statistic on these pairs. `check_limits` answers for the counts that they may take."""
    found = with_stand_ins(_moments(laws, declared.fields(reported.finite)))
    largest = np.abs(reported.finite * declared.layout.units).max()
    slack = ROUNDING * declared.sizes(reported.finite) + NORMALISING * largest  # of each field
    spreads = _finite_covariances(laws)
    check = MeanCheck(Worst(count=len(declared.i)), Worst())
    for a, (ours, theirs) in enumerate(zip(found.means, with_stand_ins(laws.moments).means, strict=True)):
        # The mean of a statistic that takes both signs may cancel, so its spread counts too, up to 1.
        scale = np.maximum(np.abs(theirs) + np.minimum(spreads[a, a], unit), LEAST_MEAN * unit)
        errors = np.nan_to_num(np.abs(ours - theirs) / scale, nan=np.inf, posinf=np.inf)
        rounding = sum(np.abs(spreads[a, b]) * own for b, own in enumerate(slack.T)) / scale
        excess = np.where(errors > MEAN_TOLERANCE + np.minimum(rounding, MOST_ROUNDING), errors, 0.0)
        for worst, values in ((check.worst, errors), (check.excess, excess)):
            if values.any():
                worst.note(float(values.max()), partial(pair_name, laws, int(values.argmax())))
    return check


def check_targets(laws: PairLaws, declared: DeclaredPairs, targets: Targets) -> Worst:
    """How far the declared sums of the means of all pairs are from the targets, relative to their terms."""
    once = one_of_each_unit(declared.layout, declared.i, declared.j)
    means = np.column_stack(with_stand_ins(laws.moments).means) * once[:, None]
    sums, sizes = np.zeros((2, len(targets.values)))
    for part in declared.parts:
        terms = part.coefficients * means
        sums += np.bincount(part.places, terms.sum(axis=1), len(sums))
        sizes += np.bincount(part.places, np.abs(terms).sum(axis=1), len(sums))
    misses = np.where(targets.free, np.abs(sums - targets.values), 0.0) / np.maximum(sizes, targets.floors)
    worst = Worst(count=len(misses))
    worst.note(float(misses.max()), partial(declared.layout.describe, int(misses.argmax())))
    return worst


def _finite_covariances(laws: PairLaws) -> dict[tuple[int, int], Array]:
    """A statistic whose variance is infinite counts as one with a variance of 1 that is unrelated to the others."""
    spreads = covariances(laws)
    finite = [np.isfinite(spreads[a, a]) for a in range(len(laws.pair.fields))]
    return {(a, b): np.where(finite[a] & finite[b], entry, float(a == b)) for (a, b), entry in spreads.items()}


def _moments(laws: PairLaws, fields: Array) -> Moments[Array]:
    """The moments of these pairs, in their own states, at other fields."""
    if laws.unit_law is not None:
        return unit_kernel(laws.unit_law, laws.states)(*fields.T, 1.0)
    pair = laws.pair
    values = np.zeros((len(tuple(laws.moments)), len(fields)))
    for state, chosen, _ in laws.by_state():
        with np.errstate(all="ignore"):
            found = generate.kernel(pair, state)(*fields[chosen].T, 1.0)
        for row, value in zip(values, found, strict=True):
            row[chosen] = value
    return Moments.of(values, len(pair.fields))


def check_limits(laws: PairLaws, declared: DeclaredPairs, reported: Reported, unit: float) -> str | None:
    """What is wrong with the infinite multipliers on these pairs, if anything.

    Each pushes the odds of one count against another up or down without end. So a count is ruled out only if some
    push it down, and two counts both stay possible only if there are no pushes between them, or pushes both ways.
    """
    if laws.unit_law is not None:
        return _check_limits_of_units(laws, declared, reported, unit)
    layout = declared.layout
    at_first = before_limits(laws.pair, laws.states)
    states = [*np.unique(at_first), *np.unique(laws.states)]
    counts = sorted({atom.low for state in states for atom in laws.pair.allowed(state)})
    statistics = statistics_at(layout, counts)
    allowed = np.array([allows(laws.pair, laws.states, np.array(count)) for count in counts])
    lowest = allowed.argmax(axis=0)
    signs = np.where(np.isinf(reported.multipliers), np.sign(reported.multipliers), 0.0)
    # An unbounded multiplier has ruled out nothing yet. It claims only that its pairs are all but certain.
    is_limit = reported.statuses != "unbounded"
    is_lively = lively(laws, LIVELY * unit)

    for n, count in enumerate(counts):
        change = statistics[n] - statistics[lowest]
        pushes = np.array([signs[part.places] * _sign_of_sum(part.coefficients * change) for part in declared.parts])
        binding = np.array([is_limit[part.places] | is_lively for part in declared.parts])
        one_way = (pushes > 0).any(axis=0) != (pushes < 0).any(axis=0)
        for at in np.flatnonzero(allowed[n] & one_way & (pushes * binding).any(axis=0))[:1]:
            place = declared.parts[np.abs(pushes * binding)[:, at].argmax()].places[at]
            return (
                f"the multiplier of {layout.describe(place)} is reported as {reported.multipliers[place]:+}, but "
                f"{pair_name(laws, at)} may hold {counts[lowest[at]]} or {count} events, "
                f"and has a mean of {laws.mean[at]:.6g}"
            )
        ruled_out = allows(laws.pair, at_first, np.array(count)) & ~allowed[n]
        for at in np.flatnonzero(ruled_out & ~(pushes < 0).any(axis=0))[:1]:
            return f"{pair_name(laws, at)} cannot have a count of {count}, but no infinite multiplier rules that out"
    return None


def _check_limits_of_units(laws: PairLaws, declared: DeclaredPairs, reported: Reported, unit: float) -> str | None:
    """A unit loses counts only to an infinite multiplier. One that no other can offset leaves its own sum constant."""
    assert laws.unit_law is not None
    places = np.array([part.places for part in declared.parts])
    acts = np.isinf(reported.multipliers)[places] & np.array([part.coefficients.any(axis=1) for part in declared.parts])
    touched = acts.any(axis=0)
    narrowed = laws.states != fixed_states(laws.unit_law, laws.pairs.fixed, laws.pairs.loops)
    for at in np.flatnonzero(narrowed & ~touched)[:1]:
        return f"some counts of {pair_name(laws, at)} are ruled out, but by no infinite multiplier"

    chosen = np.flatnonzero(touched)
    is_lively = "unbounded" in reported.statuses and lively(laws, LIVELY * unit)
    for at in chosen[:: len(chosen) // MOST_UNITS + 1].tolist():
        changes = spanning_changes(laws.unit_law, int(laws.states[at]))
        pushing = []
        for place in np.unique(places[acts[:, at], at]).tolist():
            own = sum(declared.parts[n].coefficients[at] for n in np.flatnonzero(places[:, at] == place))
            if _sign_of_sum(changes * own).any():
                pushing.append(place)
        if len(pushing) == 1 and (reported.statuses[pushing[0]] != "unbounded" or np.asarray(is_lively)[at]):
            return (
                f"the multiplier of {declared.layout.describe(pushing[0])} is reported as "
                f"{reported.multipliers[pushing[0]]:+}, but what {pair_name(laws, at)} adds to it still varies"
            )
    return None


def _sign_of_sum(terms: Array) -> Array:
    sums = terms.sum(axis=1)
    return np.sign(sums) * (np.abs(sums) > CANCELLED * np.abs(terms).sum(axis=1))


def lively(laws: PairLaws, least: float) -> Array:
    """The pairs on which every combination of statistics that can vary at all has a variance above `least`."""
    spreads = _finite_covariances(laws)
    statistics = range(len(laws.pair.fields))
    matrices = np.moveaxis(np.array([[spreads[a, b] for b in statistics] for a in statistics]), -1, 0)
    found = np.zeros(len(matrices), bool)
    for state in np.unique(laws.states).tolist():
        chosen = laws.states == state
        changes = possible_changes(laws, state)
        if len(changes):
            # The variances of the amounts of each change.
            amounts = np.linalg.pinv(changes)
            own = np.nan_to_num(amounts.T @ matrices[chosen] @ amounts)
            found[chosen] = np.linalg.eigvalsh(own)[:, 0] > least
    return found


def possible_changes(laws: PairLaws, state: int) -> Array:
    """Independent rows that span the differences of the statistics between the counts that a state allows."""
    changes = _changes_of_count(laws, state) if laws.unit_law is None else spanning_changes(laws.unit_law, state)
    scaled = changes / np.abs(changes).max(axis=0, initial=np.finfo(float).tiny)
    kept: list[int] = []
    for row in range(len(changes)):
        if np.linalg.matrix_rank(scaled[[*kept, row]], tol=CANCELLED) > len(kept):
            kept.append(row)
    return changes[kept]


def _changes_of_count(laws: PairLaws, state: int) -> Array:
    counts: list[int] = []
    for piece in laws.pair.pieces(state):
        last = piece.low + len(laws.pair.fields)
        counts += range(piece.low, 1 + (last if piece.high is None else min(last, piece.high)))
    return np.diff(statistics_at(laws.pairs.layout, counts), axis=0)
