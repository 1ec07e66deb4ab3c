"""Exact draws of a part, by adding up the weights of all its networks, one pair at a time.

A *stage* lists what the open sums may still lack before a pair gets its count. Networks that leave the same amounts
are merged, so the cost follows the number of sums open at once: a ring of any length is cheap, a large table is not.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.sampling.batch import is_first, starts_of
from multiedge_numeric.sampling.chains.parts import renumbered
from multiedge_numeric.sampling.chains.weights import UNLIMITED, Weights

MOST_CHOICES = 2_000_000  # in all the stages of a part, which take under a second
MOST_STAGES = 20_000  # and so do these


class Stage(NamedTuple):
    """The choices for one pair. Each leads from an entry of this stage, in ascending order, to one of the next."""

    before: Array
    counts: Array
    after: Array


class CountedPart:
    """The `pairs` of a part, in the order of their stages."""

    def __init__(self, pairs: Array, stages: list[Stage], weights: Weights) -> None:
        self.pairs = pairs
        self._stages: list[Stage] = []
        self._ladders: list[Array] = []  # the running sum of the chances of a stage's choices, given their entries
        log_rest = np.zeros(1)  # for each entry of the next stage, ln of the weight of all the ways to finish
        n_entries = [1] + [stage.after.max() + 1 for stage in stages[:-1]]
        for pair, stage, size in reversed(list(zip(pairs, stages, n_entries, strict=True))):
            logs = weights.logs(stage.counts, np.array([pair])) + log_rest[stage.after]
            possible = np.isfinite(logs)
            kept = Stage(*(column[possible] for column in stage))
            firsts = np.flatnonzero(is_first(kept.before))
            log_rest = np.full(size, -np.inf)
            log_rest[kept.before[firsts]] = np.logaddexp.reduceat(logs[possible], firsts)
            self._stages.append(kept)
            self._ladders.append(np.cumsum(np.append(0.0, np.exp(logs[possible] - log_rest[kept.before]))))
        self._stages.reverse()
        self._ladders.reverse()

    @property
    def n_choices(self) -> int:
        return sum(len(stage.counts) for stage in self._stages)

    @property
    def is_forced(self) -> bool:
        """Whether the part has one network only."""
        return self.n_choices == len(self.pairs)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """The counts of the pairs, with a row for each draw."""
        counts = np.zeros((size, len(self.pairs)), np.int64)
        entry = np.zeros(size, np.intp)
        for place, (stage, ladder) in enumerate(zip(self._stages, self._ladders, strict=True)):
            first = np.searchsorted(stage.before, entry)
            stop = np.searchsorted(stage.before, entry, side="right")
            level = ladder[first] + rng.random(size) * (ladder[stop] - ladder[first])
            choice = (np.searchsorted(ladder, level, side="right") - 1).clip(first, stop - 1)
            counts[:, place] = stage.counts[choice]
            entry = stage.after[choice]
        return counts


class EdgeSums:
    """Exact sums of edges beside those of events. `lacking` has, by open sum, a value for each entry of a stage."""

    def __init__(self, sums: Array, start: Array, low: Array) -> None:
        self._entered = sums.T.tolist()
        self._low = low
        self._targets = Counter(sums[:, start > 0].ravel().tolist())
        self._pairs_left = Counter(sums.ravel().tolist())
        self.lacking: dict[int, Array] = {}

    def choose(self, place: int, before: Array, above_low: Array) -> Array:
        """Go on to these choices for the pair at this place, and say after which the sums can still be met."""
        self.lacking = {end: own[before] for end, own in self.lacking.items()}
        possible = np.ones(len(before), bool)
        for end in self._entered[place]:
            self._pairs_left[end] -= 1
            own = self.lacking.pop(end, self._targets[end]) - (above_low + self._low[place] > 0)
            possible &= (own >= 0) & (own <= self._pairs_left[end])
            if self._pairs_left[end]:
                self.lacking[end] = own
        return possible

    def keep(self, chosen: Array) -> None:
        self.lacking = {end: own[chosen] for end, own in self.lacking.items()}


def counted(
    pairs: Array, sums: Array, start: Array, weights: Weights, of_edges: Array | None = None
) -> CountedPart | None:
    """The part with these pairs, which enter these sums and start at these counts. None if it is too large.

    `of_edges` has the sums of edges that each pair enters, if any are exact too.
    """
    if len(pairs) > MOST_STAGES:
        return None
    sums = renumbered(sums)
    order = _closing_order(sums)
    pairs = pairs[order]
    low = weights.low[pairs]
    edges = EdgeSums((sums[:0] if of_edges is None else of_edges)[:, order], start[order], low)
    stages = _stages(sums[:, order], start[order] - low, weights.high[pairs] - low, edges)
    if stages is None:
        return None
    weights.require_digits(start)
    raised = [Stage(stage.before, stage.counts + least, stage.after) for stage, least in zip(stages, low, strict=True)]
    return CountedPart(pairs, raised, weights)


def _closing_order(sums: Array) -> Array:
    """An order of the pairs that keeps few sums open: it always finishes the open sum with the fewest pairs left."""
    ends = sums.T.tolist()
    waiting: dict[int, set[int]] = defaultdict(set)
    for pair, own in enumerate(ends):
        for end in own:
            waiting[end].add(pair)

    order = []
    open_sums: set[int] = set()
    while waiting:
        closing = min(open_sums or waiting, key=lambda end: (len(waiting[end]), end))
        for pair in sorted(waiting[closing]):
            order.append(pair)
            for end in ends[pair]:
                waiting[end].discard(pair)
                open_sums.add(end)
        open_sums.discard(closing)
        del waiting[closing]
    return np.array(order)


def _stages(sums: Array, start: Array, room: Array, edges: EdgeSums) -> list[Stage] | None:
    """The choices of counts from 0 to `room` that can give the sums of `start`. None if there are too many."""
    targets = np.zeros(sums.max() + 1, np.int64)
    for own in sums:
        np.add.at(targets, own, start)
    room = np.minimum(room, targets[sums].min(axis=0))
    room_left: dict[int, int] = defaultdict(int)  # in Python's integers, which cannot overflow
    for ends, own_room in zip(sums.T.tolist(), room.tolist(), strict=True):
        for end in ends:
            room_left[end] += own_room

    lacking: dict[int, Array] = {}  # by open sum, with a value for each entry
    n_entries = 1
    budget = MOST_CHOICES
    stages = []
    for place, (ends, own_room) in enumerate(zip(sums.T.tolist(), room.tolist(), strict=True)):
        fewest = np.zeros(n_entries, np.int64)
        most = np.full(n_entries, own_room)
        for end in set(ends):
            times = ends.count(end)  # an undirected self-loop enters its sum twice
            room_left[end] -= times * own_room
            own = lacking.setdefault(end, np.full(n_entries, targets[end]))
            targets[end] = 0  # what a closed sum lacks, if pairs without room still follow
            beyond_the_others = own - min(room_left[end], UNLIMITED)
            fewest = np.maximum(fewest, -(-beyond_the_others // times))
            most = np.minimum(most, own // times)

        n_choices = np.maximum(most - fewest + 1, 0)
        budget -= int(n_choices.sum(dtype=float))
        if budget < 0 or n_choices.sum() * (len(lacking) + len(edges.lacking)) > MOST_CHOICES * 2:
            return None
        before = np.repeat(np.arange(n_entries), n_choices)
        counts = fewest[before] + np.arange(len(before)) - starts_of(n_choices)[before]
        possible = edges.choose(place, before, counts)
        before, counts = before[possible], counts[possible]
        edges.keep(possible)
        lacking = {end: own[before] - ends.count(end) * counts for end, own in lacking.items() if room_left[end]}
        examples, after = _merged([*lacking.values(), *edges.lacking.values()], len(before))
        edges.keep(examples)
        lacking = {end: own[examples] for end, own in lacking.items()}
        n_entries = len(examples)
        stages.append(Stage(before, counts, after))
    return stages


def _merged(columns: list[Array], n_rows: int) -> tuple[Array, Array]:
    """One example of each distinct row, and for each row the number of its example."""
    keys = np.zeros(n_rows, np.int64)
    n_keys = 1
    for column in columns:
        digits = column - column.min()
        radix = int(digits.max()) + 1
        if n_keys * radix > UNLIMITED:
            keys = np.unique(keys, return_inverse=True)[1]
            n_keys = n_rows
        keys = keys * radix + digits
        n_keys *= radix
    _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return examples, numbers
