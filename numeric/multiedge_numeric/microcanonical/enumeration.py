"""Every matrix of counts that meets the targets exactly, on a tiny network."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from multiedge_derive.errors import InputError
from multiedge_derive.language.symbols import t
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets

# These bound the time and memory of the search.
MAX_PAIRS = 64
MAX_EVENTS = 1000  # so a count also fits in 16 bits
MAX_MATRICES = 500_000  # partial ones included
MAX_OPTIONS = 30_000  # combinations of the counts of a unit, whose numbers fit in 16 bits too
MAX_TABLE = 10_000_000  # units times their options times the constraints
MAX_SCANNED = 10**6  # pairs of the network, among which those in the model are counted
MAX_WORK = 300_000_000  # comparisons of a partial sum with its bounds
SLACK = 1e-12  # sums of fractional coefficients that differ by less than this, relatively, are equal
BASE_DIGITS = 20  # of an irrational base weight: more than a float has


@dataclass(frozen=True, eq=False)
class Matrices:
    """A row of `counts` for each matrix, on the pairs (i, j). Matrices of one `kind` have the same weight.

    Weights are exact unless a prior, a held multiplier or an irrational base makes them floats.
    """

    i: Array
    j: Array
    counts: Array
    kinds: Array
    weights: Sequence[Fraction]
    exact: bool

    @cached_property
    def total(self) -> Fraction:
        """The weight of all the matrices."""
        return self.sums(np.ones((len(self.counts), 1), np.int64))[0]

    def sums(self, values: Array) -> list[Fraction]:
        """The weighted sum over matrices of each column of whole numbers."""
        n_matrices = len(self.kinds)
        membership = csr_array(
            (np.ones(n_matrices, np.int64), (self.kinds, np.arange(n_matrices))), shape=(len(self.weights), n_matrices)
        )
        by_kind = membership @ values.astype(np.int64)

        # Over a common denominator the rest is a product of Python's integers, which do not overflow.
        denominator = math.lcm(*(weight.denominator for weight in self.weights))
        numerators = [weight.numerator * (denominator // weight.denominator) for weight in self.weights]
        totals = np.array(numerators, object) @ by_kind.astype(object)
        return [Fraction(int(total), denominator) for total in totals]

    def means(self, values: Array) -> list[Fraction]:
        """The weighted mean over matrices of each column of whole numbers."""
        return [value / self.total for value in self.sums(values)]


def matrices(layout: Layout, targets: Targets) -> Matrices:
    """Find the matrices that meet the targets, and weigh them."""
    events = targets.values[0]
    if not targets.free[0] or targets.held_limits is not None:
        raise InputError("Enumeration needs a target for the total, and finite held multipliers.")
    if layout.data.n_pairs > MAX_SCANNED or layout.n_pairs > MAX_PAIRS or events > MAX_EVENTS:
        raise _too_large(f"this network has {layout.data.n_pairs:,} pairs and {events:,.0f} events")
    i, j = layout.pair_list()
    units = Pairs(layout, *np.unique(layout.unit.named(i, j), axis=1))
    options = _options(layout, int(events), len(units.i))
    counts, possible = _counts_of_units(layout, units, options)

    # adds[u, o, c] is what option o of unit u adds to constraint c, through all statistics s.
    by_option = Pairs(layout, units.i[:, None], units.j[:, None])
    values = layout.statistics(counts if layout.unit.coupled else counts[0], by_option)
    statistics = np.array([np.broadcast_to(own, possible.shape) for own in values], float)
    design = np.array([matrix.toarray() for matrix in units.design()])
    adds = np.einsum("suo,suc->uoc", statistics, design)
    chosen = _search(adds[:, :, targets.free], possible, targets.values[targets.free])

    # tilts[u, o] is ln of the weight that the held multipliers and the prior give to that option.
    tilts = adds @ targets.held
    for log_prior, own in zip(units.offsets(), options, strict=False):
        tilts = tilts + np.broadcast_to(log_prior, units.shape)[:, None] * own
    log_tilts = tilts[np.arange(len(units.i)), chosen].sum(axis=1) if tilts[possible].any() else None
    return _weighed(layout, i, j, _by_pair(units, options, chosen, i, j), log_tilts)


def _options(layout: Layout, events: int, n_units: int) -> Array:
    """The counts that a unit may have, with a row for each member. A member outside the model has 0."""
    low, high = layout.system.law.support
    n_members = len(layout.unit.members)
    most = max(events, low * n_members)
    counts = np.arange(0 if n_members > 1 else low, min(most, high or most) + 1)
    options = np.zeros((0, 1), np.int64)
    for _ in range(n_members):
        before, count = np.nonzero(options.sum(axis=0)[:, None] + counts <= most)
        options = np.vstack([options[:, before], counts[count]])
        if n_members > 1 and (len(before) > MAX_OPTIONS or len(before) * n_units * layout.size > MAX_TABLE):
            raise _too_large("the counts that depend on each other have too many combinations")
    return options


def _counts_of_units(layout: Layout, units: Pairs, options: Array) -> tuple[Array, Array]:
    """The counts by member, unit and option, known ones included; and which options each unit can take.

    One that it cannot take has the lowest counts in its place, so that every statistic is finite.
    """
    low, _ = layout.system.law.support
    modelled = np.array([np.broadcast_to(cells.inside, units.shape) for cells in units.members])
    modelled[1:] &= ~units.loops
    is_modelled, counts = modelled[:, :, None], options[:, None, :]
    possible = np.where(is_modelled, counts >= low, counts == 0).all(axis=0)
    return units.counts(None)[:, :, None] + np.where(possible, counts, low * is_modelled), possible


def _by_pair(units: Pairs, options: Array, chosen: Array, i: Array, j: Array) -> Array:
    """The counts of the pairs (i, j), from the option that each unit has in each matrix."""
    counts = np.zeros((len(chosen), len(i)), np.int16)
    for cells, own in zip(units.members, options.astype(np.int16), strict=True):
        unit, pair = np.nonzero((cells.i[:, None] == i) & (cells.j[:, None] == j))
        counts[:, pair] += own[chosen[:, unit]]
    return counts


def _search(adds: Array, possible: Array, wanted: Array) -> Array:
    """Extend partial matrices unit by unit, keeping those that the remaining units could still complete.

    `adds` is by unit, option and constraint. Returns a row for each matrix, with the option of each unit.
    """
    slack = SLACK * np.abs(adds).max(axis=1).sum(axis=0)
    usable = possible & _usable(adds, wanted + slack)
    if not usable.any(axis=1).all():
        return np.zeros((0, len(adds)), np.int16)
    usable_adds = [own[mask] for own, mask in zip(adds, usable, strict=True)]
    least = np.array([own.min(axis=0) for own in usable_adds])
    most = np.array([own.max(axis=0) for own in usable_adds])

    chosen = np.zeros((1, 0), np.int16)
    missing = wanted[None, :]  # what each partial matrix still lacks of each target
    work = 0
    for unit, own in enumerate(adds):
        # The later units can add anything between these.
        floor = least[unit + 1 :].sum(axis=0) - slack
        ceiling = most[unit + 1 :].sum(axis=0) + slack
        parents, options = [], []
        for option in np.flatnonzero(usable[unit]):
            in_reach = (missing >= floor + own[option]) & (missing <= ceiling + own[option])
            extended = np.flatnonzero(in_reach.all(axis=1))
            parents.append(extended)
            options.append(np.full(len(extended), option, np.int16))
            work += missing.size
            if work > MAX_WORK or sum(map(len, parents)) > MAX_MATRICES:
                raise _too_large("these targets allow more")
        parent = np.concatenate(parents)
        taken = np.concatenate(options)
        chosen = np.column_stack([chosen[parent], taken])
        missing = missing[parent] - own[taken]
    return chosen


def _usable(adds: Array, ceiling: Array) -> Array:
    """By unit and option: whether it stays under every ceiling when all the other units add their least."""
    least = adds.min(axis=1)
    lowest_sums = adds + least.sum(axis=0) - least[:, None]
    return (lowest_sums <= ceiling).all(axis=2)


def _weighed(layout: Layout, i: Array, j: Array, counts: Array, log_tilts: Array | None) -> Matrices:
    """A matrix weighs the product of its counts' base weights, times its tilt."""
    bases = {count: layout.system.law.base.subs(t, count) for count in np.unique(counts).tolist()}
    exact = log_tilts is None and all(base.is_Rational for base in bases.values())
    fractions = {count: _as_fraction(base) for count, base in bases.items()}

    # The product does not depend on which pair has which count.
    multisets, kinds = np.unique(np.sort(counts, axis=1), axis=0, return_inverse=True)
    kinds = kinds.ravel()
    weights = [math.prod((fractions[count] for count in row), start=Fraction(1)) for row in multisets.tolist()]

    if log_tilts is not None:  # the tilts do, so each matrix is a kind of its own
        weights = [weights[kind] * factor for kind, factor in zip(kinds, _exponentials(log_tilts), strict=True)]
        kinds = np.arange(len(counts))
    return Matrices(i, j, counts, kinds, weights, exact)


def _as_fraction(base: sp.Expr) -> Fraction:
    if base.is_Rational:
        return Fraction(base.p, base.q)
    return Fraction(str(base.evalf(BASE_DIGITS)))


def _exponentials(logs: Array) -> Iterator[Fraction]:
    """e to each of these. The power of 2 is kept apart, since the result may be beyond floats."""
    powers = np.floor(logs / math.log(2))
    mantissas = np.exp(logs - powers * math.log(2))
    for mantissa, power in zip(mantissas, powers, strict=True):
        yield Fraction(mantissa) * Fraction(2) ** int(power)


def _too_large(reason: str) -> InputError:
    return InputError(
        f"Enumeration is for up to {MAX_PAIRS} pairs, {MAX_EVENTS:,} events and {MAX_MATRICES:,} matrices, partial "
        f"ones included; {reason}. Use the Gaussian correction, or sample the microcanonical ensemble."
    )
