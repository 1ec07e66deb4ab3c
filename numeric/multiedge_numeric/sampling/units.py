"""Draws of whole units of a coupled model, given that they hold an event.

A unit walks its graph from the start to the end, and each arc that it takes has its count drawn as a single count is.
An arc on the way of the empty unit is taken as two: its count 0, and the others. A unit that has had no event yet
weighs only the ways that still bring one.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.series import Series
from multiedge_derive.units.arcs import END, START, CountRun, Crossed, Graph, Patch
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.states import LOWEST_ONLY, arcs_taken, has_atom
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.log_space import log1mexp
from multiedge_numeric.fitted.pieces import runs_of
from multiedge_numeric.fitted.tails import draw_from_runs, pick_by_weight
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units import arc_chances
from multiedge_numeric.kernels.units.arc_sums import ArcSum, ArcSums, FloatArc, float_arcs
from multiedge_numeric.kernels.units.patches import UNTIED, patch_sum
from multiedge_numeric.kernels.units.states import Places, UnitBatch, batches
from multiedge_numeric.sampling.method import dealt

UNITS_AT_ONCE = 2**15
NUMBERS_AT_ONCE = 2**21  # units times arcs, which bounds the memory


def unit_rates(law: UnitLaw, states: Array, fields: Sequence[Array]) -> Array:
    """-ln P(no modelled member has an event), for states and fields of one shape. It is 0 outside the model."""
    rates = np.zeros(states.size)
    with np.errstate(all="ignore"):
        for places, units in _by_graph(law, states, fields):
            rates[places] = units.rates()
    return rates.reshape(states.shape)


def draw_units(law: UnitLaw, states: Array, fields: Sequence[Array], rng: np.random.Generator) -> Array:
    """A row of counts for each member of a list of units, none of them empty. A member outside the model has 0."""
    counts = np.zeros((law.size, states.size), np.int64)
    with np.errstate(all="ignore"):
        for places, units in _by_graph(law, states, fields):
            counts[:, places] = units.draw(rng)
    return counts


def _by_graph(law: UnitLaw, states: Array, fields: Sequence[Array]) -> Iterator[tuple[Places, "_Ways | _Pooled"]]:
    states, flat = states.ravel(), [field.ravel() for field in fields]
    for whole in batches(law, states):
        for batch in whole.chunks(min(UNITS_AT_ONCE, 1 + NUMBERS_AT_ONCE // len(whole.graph.arcs))):
            own = [field[batch.places] for field in flat]
            if batch.graph.pooled:
                yield batch.places, _Pooled(law, states[batch.places], own)
            else:
                yield batch.places, _Ways(batch, own, law.size)


class _Step(NamedTuple):
    """A way to leave a node: by an arc's count 0, which keeps an empty unit so, or by its other counts."""

    arc: int
    is_empty: bool
    log_weight: Array


class _Ways:
    """Some units on a graph of paths."""

    def __init__(self, batch: UnitBatch, fields: list[Array], n_members: int) -> None:
        self._fields = fields
        self._shape = (n_members, len(batch))
        self._arcs = float_arcs(batch.graph)
        self._states = [np.broadcast_to(own, len(batch)) for own in batch.arc_states()]
        self._may_be_empty = _arcs_of_empty_unit(batch.graph, n_members)
        self._steps: dict[int, list[_Step]] = defaultdict(list)  # by node, with the nodes in order
        for n, summed in ArcSums(batch).at(fields, 1.0).items():
            self._steps[self._arcs[n].arc.start] += self._split(n, summed)

        # From each node on, the log of the weight of the ways without an event, and of those with one.
        never = np.full(len(batch), -np.inf)
        self._empty, self._occupied = {END: np.zeros(len(batch))}, {END: never}
        self._any = dict(self._empty)
        for node, steps in reversed(self._steps.items()):
            empty = occupied = never
            for step in steps:
                occupied = np.logaddexp(occupied, self._through(step, needs_event=True))
                if step.is_empty:
                    empty = np.logaddexp(empty, step.log_weight + self._empty[self._end(step)])
            self._empty[node], self._occupied[node], self._any[node] = empty, occupied, np.logaddexp(empty, occupied)

    def _split(self, n: int, summed: ArcSum) -> list[_Step]:
        arc, (log_weight, moments) = self._arcs[n], summed
        if not self._may_be_empty[n] or moments is None:
            return [_Step(n, bool(self._may_be_empty[n]), log_weight)]
        log_share = np.minimum(_log_lowest(arc.arc.sum, arc.own_fields(self._fields)) - moments.log_z, 0.0)
        log_share = np.where(has_atom(self._states[n], 0), log_share, -np.inf)
        if isinstance(arc.arc.sum, CountRun):
            log_share = np.where(self._states[n] == LOWEST_ONLY, 0.0, log_share)
        return [_Step(n, True, log_weight + log_share), _Step(n, False, log_weight + log1mexp(log_share))]

    def _end(self, step: _Step) -> int:
        return self._arcs[step.arc].arc.end

    def _through(self, step: _Step, needs_event: Array | bool) -> Array:
        """The log of the weight of the ways that begin with a step."""
        after = self._any[self._end(step)]
        if step.is_empty:
            after = np.where(needs_event, self._occupied[self._end(step)], after)
        return np.asarray(step.log_weight + after)

    def rates(self) -> Array:
        return np.asarray(np.logaddexp(0.0, self._occupied[START] - self._empty[START]))

    def draw(self, rng: np.random.Generator) -> Array:
        counts = np.zeros(self._shape, np.int64)
        at = np.full(counts.shape[1], START)
        needs_event = np.ones(len(at), bool)
        for node, steps in self._steps.items():
            here = np.flatnonzero(at == node)
            logs = np.array([self._through(step, needs_event)[here] for step in steps])
            picked = pick_by_weight(rng, logs)
            for number in np.unique(picked):
                step, units = steps[number], here[picked == number]
                at[units] = self._end(step)
                if not step.is_empty:
                    needs_event[units] = False
                    counts[:, units] += self._on_arc(rng, step.arc, units)
        return counts

    def _on_arc(self, rng: np.random.Generator, n: int, units: Array) -> Array:
        """What an arc adds to the members' counts, which are the first statistics."""
        arc, n_members = self._arcs[n], self._shape[0]
        added = np.zeros((n_members, len(units)), np.int64)
        for k, value in arc.constants:
            if k < n_members:
                added[k] += round(value)
        if not arc.is_point:
            own = self._own_counts(rng, arc, n, units)
            for k, place, factor in arc.loads:
                if k < n_members:
                    added[k] += round(factor) * own[place]
        return added

    def _own_counts(self, rng: np.random.Generator, arc: FloatArc, n: int, units: Array) -> dict[int, Array]:
        """The counts of an arc's sum, by their place among its statistics."""
        fields = np.array(arc.own_fields([field[units] for field in self._fields]))
        own, occupied = arc.arc.sum, bool(self._may_be_empty[n])
        if isinstance(own, Patch):
            first, second = _draw_patch(rng, own, fields, occupied)
            return {0: first, len(own.first.statistics): second}
        return {0: _draw_counts(rng, own, self._states[n][units], fields, occupied)}


@cache
def _arcs_of_empty_unit(graph: Graph, n_members: int) -> Array:
    free = [np.array(arc.sum.free) for arc in graph.arcs]
    return arcs_taken(graph, free, np.zeros((n_members, 1), np.int64))[:, 0]


def _log_lowest(own: PairLaw | Patch, fields: list[Array]) -> Array:
    """The log of the term of a run or a patch at the count 0."""
    if isinstance(own, Patch):
        n_first = len(own.first.statistics)
        return _log_lowest(own.first, fields[:n_first]) + _log_lowest(own.second, fields[n_first:])
    assert isinstance(own, CountRun)
    summand = generate.summand(Series(own.law.base, own.statistics, own.low, own.high))
    log_base, *statistics = summand.rows_at(np.zeros(1, np.int64))
    return np.asarray(log_base + sum(value * field for value, field in zip(statistics, fields, strict=False)))


def _draw_counts(rng: np.random.Generator, law: PairLaw, states: Array, fields: Array, occupied: bool) -> Array:
    """One count for each column of fields."""
    counts = np.zeros(len(states), np.int64)
    for state in np.unique(states).tolist():
        chosen = np.flatnonzero(states == state)
        counts[chosen] = draw_from_runs(rng, runs_of(law, state, occupied), list(fields[:, chosen]))
    return counts


def _draw_patch(rng: np.random.Generator, patch: Patch, fields: Array, occupied: bool) -> Array:
    """The patch draws what ties its two counts. Any count that it leaves has a law of its own, given the other."""
    counts = patch_sum(patch, fields).draw(rng, np.full(fields.shape[1], occupied))
    n_first = len(patch.first.statistics)
    for row, run, first_field in ((1, patch.second, n_first), (0, patch.first, 0)):
        own = fields[first_field : first_field + len(run.statistics)].copy()
        if isinstance(patch, Crossed):
            own[0] += fields[-1] * counts[1 - row]
        left, last_chance = counts[row] == UNTIED, occupied & (counts[1 - row] == 0)
        for must_occupy in (False, True):
            chosen = left & (last_chance == must_occupy)
            counts[row, chosen] = _draw_counts(rng, run, np.full(chosen.sum(), run.free), own[:, chosen], must_occupy)
    return counts


class _Pooled:
    """Some units whose aggregate is one count, each event of which picks its layer."""

    def __init__(self, law: UnitLaw, states: Array, fields: list[Array]) -> None:
        parts = list(arc_chances(law, states, fields))
        self._shares = np.hstack([part.chances for part in parts])
        self._states = np.concatenate([part.states.max(axis=0) for part in parts])
        arc = float_arcs(parts[0].graph)[0]
        assert isinstance(arc.arc.sum, PairLaw)
        self._law = arc.arc.sum

        busiest = self._shares.argmax(axis=0), np.arange(len(states))
        log_rate = np.array(fields[: law.size])[busiest] - np.log(self._shares[busiest])
        self._fields = np.array(arc.own_fields([log_rate, *fields[1:]]))

    def rates(self) -> Array:
        rates = np.zeros(len(self._states))
        for state in np.unique(self._states).tolist():
            chosen = self._states == state
            with generate.deriving():
                log_p_empty = generate.lambdified(self._law.fields, (self._law.log_p_empty(state),))
            (log_p,) = log_p_empty(*self._fields[:, chosen])
            rates[chosen] = -np.minimum(log_p, 0.0)
        return rates

    def draw(self, rng: np.random.Generator) -> Array:
        return dealt(rng, _draw_counts(rng, self._law, self._states, self._fields, occupied=True), self._shares)
