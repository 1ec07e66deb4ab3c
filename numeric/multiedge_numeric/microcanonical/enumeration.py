"""Every matrix of counts that meets the targets exactly, on a tiny network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from multiedge_derive.errors import InputError
from multiedge_derive.language.symbols import t
from multiedge_numeric.data import Array
from multiedge_numeric.precise.sums import every_pair
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets

MAX_PAIRS, MAX_EVENTS, MAX_MATRICES = 64, 1000, 500_000
MAX_WORK = 300_000_000  # comparisons of a partial sum with its bounds
SLACK = 1e-12  # sums of fractional coefficients that differ by less than this, relatively, are equal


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
        return self.sums(np.ones((len(self.counts), 1), np.int64))[0]

    def sums(self, values: Array) -> list[Fraction]:
        """The weighted sum over matrices of each column of whole numbers."""
        rows = len(self.kinds)
        by_kind = csr_array((np.ones(rows, np.int64), (self.kinds, np.arange(rows))), (len(self.weights), rows))
        below = math.lcm(*(weight.denominator for weight in self.weights))
        above = np.array([weight.numerator * (below // weight.denominator) for weight in self.weights], object)
        return [Fraction(int(x), below) for x in above @ (by_kind @ values.astype(np.int64)).astype(object)]

    def means(self, values: Array) -> list[Fraction]:
        return [value / self.total for value in self.sums(values)]


def matrices(layout: Layout, targets: Targets) -> Matrices:
    events = targets.values[0]
    if not targets.free[0] or targets.held_limits is not None:
        raise InputError("Enumeration needs a target for the total, and finite held multipliers.")
    if layout.data.n_pairs > 10**6 or layout.n_pairs > MAX_PAIRS or events > MAX_EVENTS:
        raise _too_large(f"this network has {layout.data.n_pairs:,} pairs and {events:,.0f} events")
    pairs = Pairs(layout, *every_pair(layout))
    low, high = layout.system.law.support
    options = np.arange(low, max(min(int(events), high or MAX_EVENTS), low) + 1)
    statistics = np.array(np.broadcast_arrays(*layout.statistics(options)), float)
    # What each count of each pair adds to each constraint.
    adds = np.einsum("kc,kpq->pcq", statistics, np.array([matrix.toarray() for matrix in pairs.design()]))
    chosen = _search(adds[:, :, targets.free], targets.values[targets.free])
    offset = pairs.offset()
    tilts = adds @ targets.held + (0.0 if offset is None else np.broadcast_to(offset, pairs.shape)[:, None] * options)
    return _weighed(layout, pairs, options, chosen, tilts)


def _search(adds: Array, wanted: Array) -> Array:
    """Extend partial matrices pair by pair, keeping those that the remaining pairs could still complete."""
    slack = SLACK * np.abs(adds).max(axis=1).sum(axis=0)
    usable = (adds + adds.min(axis=1).sum(axis=0) - adds.min(axis=1, keepdims=True) <= wanted + slack).all(axis=2)
    if not usable.any(axis=1).all():
        return np.zeros((0, len(adds)), np.int16)
    least, most = (
        np.array([pick(a[u], axis=0) for a, u in zip(adds, usable, strict=True)]) for pick in (np.min, np.max)
    )
    chosen, left, work = np.zeros((1, 0), np.int16), wanted[None, :], 0
    for place, own in enumerate(adds):
        floor, ceiling = least[place + 1 :].sum(axis=0) - slack, most[place + 1 :].sum(axis=0) + slack
        parents, counts = [], []
        for option in np.flatnonzero(usable[place]):
            parents.append(
                np.flatnonzero(((left >= floor + own[option]) & (left <= ceiling + own[option])).all(axis=1))
            )
            counts.append(np.full(len(parents[-1]), option, np.int16))
            work += left.size
            if work > MAX_WORK or sum(map(len, parents)) > MAX_MATRICES:
                raise _too_large("these targets allow more")
        parent, count = np.concatenate(parents), np.concatenate(counts)
        chosen, left = np.column_stack([chosen[parent], count]), left[parent] - own[count]
    return chosen


def _weighed(layout: Layout, pairs: Pairs, options: Array, chosen: Array, tilts: Array) -> Matrices:
    bases = {int(option): layout.system.law.base.subs(t, int(options[option])) for option in np.unique(chosen)}
    exact = not tilts.any() and all(base.is_Rational for base in bases.values())
    fractions = {n: Fraction(b.p, b.q) if b.is_Rational else Fraction(str(b.evalf(20))) for n, b in bases.items()}
    multisets, kinds = np.unique(np.sort(chosen, axis=1), axis=0, return_inverse=True)
    weights = [math.prod((fractions[option] for option in row), start=Fraction(1)) for row in multisets.tolist()]
    if tilts.any() and len(chosen):
        logs = tilts[np.arange(chosen.shape[1]), chosen].sum(axis=1)
        powers = np.floor(logs / math.log(2))  # kept apart, since the product may be beyond floats
        rests = np.exp(logs - powers * math.log(2))
        factors = (Fraction(rest) * Fraction(2) ** int(power) for rest, power in zip(rests, powers, strict=True))
        weights = [weights[kind] * factor for kind, factor in zip(kinds.ravel(), factors, strict=True)]
        kinds = np.arange(len(chosen))
    return Matrices(pairs.i, pairs.j, options.astype(np.int16)[chosen], kinds.ravel(), weights, exact)


def _too_large(reason: str) -> InputError:
    return InputError(
        f"Enumeration is for up to {MAX_PAIRS} pairs, {MAX_EVENTS:,} events and {MAX_MATRICES:,} matrices, partial "
        f"ones included; {reason}. Use the Gaussian correction, or sample the microcanonical ensemble."
    )
