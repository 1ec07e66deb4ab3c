"""The runs of counts on which the terms of a series matter, with a proof that the others do not.

No shape is assumed. The support is cut into *zones* that double in length, and each function of t has a known range and
bend on each. These bound the terms of any run within a zone. A run is dropped if its bound is negligible, and else
halved or kept. Many sums are searched at once: `factors` has a column for each, with 1 and then its fields.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from multiedge_numeric.kernels.zones import FARTHEST, NARROWEST, Floats, Summand, Zone

REMAINDER = 1e-17  # bound on what is left out, relative to the second largest term
MAX_TERMS = 2**22  # a sum that needs more is refused
UNDERFLOW = -745.0  # ln of the smallest float
WIDEST = 256  # a longer run is always halved
SUMS_AT_ONCE = 2**14  # these three bound the memory
RUNS_AT_ONCE = 2**19
TERMS_AT_ONCE = 2**17


class Runs(NamedTuple):
    """Runs of counts, each for one of the sums, which `owners` names by its column."""

    owners: Floats
    first: Floats
    last: Floats
    zones: Floats

    def where(self, chosen: Floats | slice) -> "Runs":
        return Runs(*(values[chosen] for values in self))

    def halved(self, width: int) -> "Runs":
        """These runs of at most twice the width, cut into runs of at most the width."""
        lower = Runs(self.owners, self.first, np.minimum(self.last, self.first + width - 1), self.zones)
        upper = Runs(self.owners, self.first + width, self.last, self.zones)
        return _joined([lower, upper.where(upper.first <= upper.last)])


def _joined(parts: list[Runs]) -> Runs:
    return Runs(*map(np.concatenate, zip(*parts, strict=True)))


class TermBlock(NamedTuple):
    """Terms, with a column for each run. A short run is filled up with terms whose log is -inf."""

    owners: Floats
    counts: Floats
    rows: Floats  # ln base, and then each statistic
    logs: Floats


class _TooManyRuns(Exception):
    """These sums must be searched in smaller batches."""


class Search:
    """The terms that matter in a batch of sums, each from its own `low` to its own `high`, which may be inf.

    Those left out, even times the square of any statistic, add up to less than REMAINDER times the second largest term.
    So they are negligible also in a variance. A sum is `refused` if it may diverge, or needs too many terms.
    """

    def __init__(self, summand: Summand, factors: Floats, low: Floats, high: Floats) -> None:
        self.factors = factors
        self.refused = np.asarray(~np.isfinite(factors).all(axis=0))
        self._summand = summand
        self._low = low
        self._high = high
        self._floor = np.full(len(low), -np.inf)  # ln of what is negligible in each sum; it rises as terms are met
        self._zones: list[Zone] = []
        self._kept: list[Runs] = []
        self._n_kept = np.zeros(len(low), int)
        self._narrow(self._scan())

    def blocks(self) -> Iterator[TermBlock]:
        """Each term that matters, once."""
        for kept in self._kept:
            runs = kept.where(~self.refused[kept.owners])
            width = (runs.last - runs.first).max(initial=0) + 1
            step = TERMS_AT_ONCE // width
            for start in range(0, len(runs.owners), step):
                owners, first, last, _ = runs.where(slice(start, start + step))
                counts = first + np.arange(width)[:, None]
                rows = self._summand.rows_at(np.minimum(counts, last))
                logs = _dot(rows, self._factors_of(owners))
                logs[counts > last] = -np.inf
                yield TermBlock(owners, counts, rows, logs)

    def _factors_of(self, owners: Floats) -> Floats:
        return np.take(self.factors, owners, axis=1)

    def _scan(self) -> dict[int, list[Runs]]:
        """The zones that may matter, as runs, by their width. Each sum stops where the rest is negligible."""
        summand = self._summand
        endless = np.isinf(self._high) & ~self.refused
        if endless.any():
            self.refused |= endless & (summand.log_rest(summand.spans[-1], self.factors) == np.inf)
        active = np.flatnonzero(~self.refused & (self._low <= self._high))
        self._meet_lowest(active)

        found: dict[int, list[Runs]] = {}
        for span in summand.spans:
            if not len(active):
                break
            zone = summand.zone(span)
            factors = self._factors_of(active)
            found.setdefault(zone.width, []).append(self._heavy_in(zone, active, factors))
            self._zones.append(zone)
            goes_on = self._high[active] > zone.last
            if summand.high is None:
                goes_on &= ~(summand.log_rest(span, factors) < self._floor[active])
            active = active[goes_on]
        self.refused[active] = True
        return found

    def _meet_lowest(self, active: Floats) -> None:
        """Set the floor from the first two terms of each sum."""
        owners = active[(self._low[active] < self._high[active]) & (self._low[active] < FARTHEST)]
        counts = self._low[owners].astype(np.int64) + np.arange(2)[:, None]
        self._floor[owners] = _floor_under(_dot(self._summand.rows_at(counts), self._factors_of(owners)))

    def _heavy_in(self, zone: Zone, active: Floats, factors: Floats) -> Runs:
        """A zone's run for each of these sums in which it may matter."""
        first = np.maximum(self._low[active], zone.first)
        last = np.minimum(self._high[active], zone.last)
        matters = first <= last
        if self._zones:  # the first zone is too short to be worth a bound
            whole = (first == zone.first) & (last == zone.last)
            floor = np.where(whole, _floor_under(zone.probes.T @ factors), -np.inf)
            floor = self._floor[active] = np.fmax(self._floor[active], floor)
            matters &= ~(zone.log_bound(factors) < floor)
        zones = np.full(np.count_nonzero(matters), len(self._zones))
        return Runs(active[matters], first[matters].astype(np.int64), last[matters].astype(np.int64), zones)

    def _narrow(self, by_width: dict[int, list[Runs]]) -> None:
        """Halve the runs, from the widest down, until each is dropped or kept."""
        width = max(by_width, default=0)
        while width > NARROWEST:
            runs = _joined(by_width[width]) if width in by_width else None
            if runs is not None and len(runs.owners):
                undecided = self._sift(runs.where(~self.refused[runs.owners]), width)
                by_width.setdefault(width // 2, []).append(undecided.halved(width // 2))
            width //= 2
        if NARROWEST in by_width:
            self._kept.append(_joined(by_width[NARROWEST]))

    def _sift(self, runs: Runs, width: int) -> Runs:
        """Drop the negligible runs, keep the short ones that are heavy at both ends, and return the others."""
        factors = self._factors_of(runs.owners)
        probes = self._summand.rows_at(np.array([runs.first, np.minimum(runs.first + 1, runs.last), runs.last]))
        logs = _dot(probes, factors)
        np.fmax.at(self._floor, runs.owners, np.where(runs.first < runs.last, _floor_under(logs), -np.inf))

        floor = self._floor[runs.owners]
        strips = np.take(np.stack([zone.strip(width) for zone in self._zones], axis=-1), runs.zones, axis=-1)
        follows, above, below = strips
        on_chords = _dot(probes[:, ::2], factors * follows).max(axis=0)
        off_chords = np.where(factors == 0, 0.0, factors * np.where(factors > 0, above, below)).sum(axis=0)
        matters = ~(on_chords + off_chords < floor)
        keep = matters & (np.minimum(logs[0], logs[-1]) > floor) & (width <= WIDEST)
        self._kept.append(runs.where(keep))

        undecided = runs.where(matters & ~keep)
        self._n_kept += np.bincount(runs.owners[keep], minlength=len(self._low))
        n_runs = self._n_kept + np.bincount(undecided.owners, minlength=len(self._low))
        if width >= WIDEST:
            self.refused |= n_runs > MAX_TERMS // WIDEST
        if n_runs.sum() > RUNS_AT_ONCE and len(n_runs) > 1:
            raise _TooManyRuns
        return undecided


def _dot(rows: Floats, factors: Floats) -> Floats:
    """The log of each term, from its rows and the factors of its column."""
    return np.einsum("kij,kj->ij", rows, factors)


def _floor_under(logs: Floats) -> Floats:
    """ln of what is negligible in a sum that has these terms, of which the first two are at different counts."""
    second_largest = np.minimum(logs[0], logs[1])  # at least
    return np.maximum(second_largest, logs.max(axis=0) + UNDERFLOW) + np.log(REMAINDER)


def searches(summand: Summand, fields: Floats, low: Any, high: Any) -> Iterator[tuple[slice, Search]]:
    """The sums in batches that fit in memory: each batch's columns, and its search."""
    n_sums = fields.shape[1]
    factors = np.vstack([np.ones(n_sums), fields])
    low, high = (np.broadcast_to(np.asarray(end, float), n_sums) for end in (low, high))
    start, size = 0, min(n_sums, SUMS_AT_ONCE)
    while start < n_sums:
        batch = slice(start, start + size)
        try:
            search = Search(summand, factors[:, batch], low[batch], high[batch])
        except _TooManyRuns:
            size = max(size // 4, 1)
            continue
        yield batch, search
        start += size


def largest_of_each(owners: Floats, scores: Floats, n_sums: int) -> Floats:
    """For each sum, the place of the largest of the scores that it owns; 0 if it owns none."""
    largest = np.full(n_sums, -np.inf)
    np.fmax.at(largest, owners, scores)
    winners = np.flatnonzero(scores == largest[owners])
    places = np.zeros(n_sums, np.intp)
    places[owners[winners]] = winners
    return places
