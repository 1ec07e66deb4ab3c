"""Arrays of states, and the counts that they allow. `PairLaw` and `UnitLaw` say how a state is written.

The counts of units have a first axis for the members.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import MAX_SUPPORT
from multiedge_derive.laws.pair import MAX_ATOMS, Atom, PairLaw
from multiedge_derive.parameters.capacity import CapacityLaw
from multiedge_derive.units.arcs import END, START, CountRun, Graph, Patch, Wedge, no_count
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units.states import batches, distinct

OUTSIDE = 0  # the state of a forbidden or known pair: no atom at all
LOWEST_ONLY = 1  # the state with the first atom alone, which is the law's smallest count


class Stretch(NamedTuple):
    """The counts that states leave to an atom, if they include it, and whether that is by a window."""

    first: Array
    last: Array  # infinite if there is no end
    is_window: Array


def has_atom(states: Array, atom: int | Array) -> Array:
    """Whether each state includes this atom. Atom n is bit n of a state."""
    return ((states >> atom) & 1) != 0


def capacities_in(pair: CapacityLaw, states: Array) -> Array:
    """Each state's capacity, as `CapacityLaw.capacity_in` reads it; but 0 for a pair outside."""
    capacities = np.asarray(states, np.int64) >> len(pair.atoms)
    return np.where((capacities == 0) & (states != OUTSIDE), MAX_SUPPORT, capacities)


def free_states(pair: CapacityLaw, capacities: Array) -> Array:
    """The states that allow every count up to these capacities. An atom that has no such count is left out."""
    capacities = np.asarray(capacities).astype(np.int64)
    n_below = np.searchsorted([atom.low for atom in pair.atoms[:-1]], capacities)
    states = (capacities << len(pair.atoms)) | (1 << (len(pair.atoms) - 1)) | ((1 << n_below) - 1)
    return np.where(capacities > 0, states, OUTSIDE)


def before_limits(pair: PairLaw, states: Array) -> Array:
    """The states that these pairs had before any limit."""
    return free_states(pair, capacities_in(pair, states)) if isinstance(pair, CapacityLaw) else np.array(pair.free)


def with_shared_formulas(pair: CapacityLaw, states: Array) -> Array:
    """For each state, the one with the least capacity that has the same `generate.open_kernel`."""
    return np.asarray(
        (np.minimum(states >> len(pair.atoms), pair.usual_from) << len(pair.atoms)) | (states & pair.free)
    )


def run_of(pair: PairLaw, states: Array, atom: Atom) -> Stretch:
    """An atom's counts, cut down to the window of each state that has one there, or to below its capacity."""
    if isinstance(pair, CapacityLaw):
        last = np.clip(capacities_in(pair, states) - 1.0, atom.low, atom.high)
        return Stretch(np.array(float(atom.low)), np.asarray(last), np.zeros((), bool))
    high = np.inf if atom.high is None else atom.high
    first, more = np.divmod(states.astype(np.int64) >> len(pair.atoms), 2)
    if not first.any():
        return Stretch(np.array(float(atom.low)), np.array(float(high)), np.zeros((), bool))
    is_window = (first >= atom.low) & (first <= high)
    return Stretch(
        np.where(is_window, first, float(atom.low)), np.where(is_window, first + more, float(high)), is_window
    )


def window_bits(pair: PairLaw, first: Array, last: Array) -> Array:
    """What a window of these counts adds to a state; 0 if they are more than two, or if it has no room for them."""
    fits = (first <= last) & (last <= first + 1) & (2 * last < 2.0 ** (MAX_ATOMS - len(pair.atoms)))
    return (np.where(fits, first, 0) + np.where(fits, last, 0)).astype(np.int64) << len(pair.atoms)


def atom_of(pair: PairLaw, counts: Array) -> Array:
    """The number of the atom of each count in the law's support. Any real-valued flow above 0 occupies its pair."""
    return np.searchsorted([atom.low for atom in pair.atoms], np.ceil(counts), "right") - 1


def allows(pair: PairLaw | UnitLaw, states: Array, counts: Array) -> Array:
    """Whether each state allows its count, or its members' counts."""
    states = np.asarray(states, np.int64)
    if isinstance(pair, UnitLaw):
        return _unit_allows(pair, states, counts)
    if isinstance(pair, CapacityLaw):
        capacities = capacities_in(pair, states)
        atoms = np.where(counts == capacities, len(pair.atoms) - 1, atom_of(pair, np.maximum(counts, 0)))
        return (counts >= 0) & (counts <= capacities) & has_atom(states, atoms)
    supported = np.clip(counts, pair.atoms[0].low, pair.atoms[-1].high)
    atoms = atom_of(pair, supported)
    allowed = (counts == supported) & has_atom(states, atoms)
    if states.max(initial=0) <= pair.free:
        return allowed
    first, more = np.divmod(states >> len(pair.atoms), 2)
    beside_window = (first > 0) & (atom_of(pair, first) == atoms) & ((counts < first) | (counts > first + more))
    return allowed & ~beside_window


def _unit_allows(law: UnitLaw, states: Array, counts: Array) -> Array:
    states, *members = np.broadcast_arrays(states, *counts)
    flat = np.reshape(members, (law.size, -1))
    allowed = np.zeros(states.size, bool)
    for batch in batches(law, states.ravel()):
        taken = arcs_taken(batch.graph, batch.arc_states(), flat[:, batch.places])
        allowed[batch.places] = np.any(taken, axis=0)
    return allowed.reshape(states.shape)


def arcs_taken(graph: Graph, arc_states: Sequence[Array], counts: Array) -> Array:
    """For a list of units, whether their counts lie on each arc. None does if they are not allowed.

    Counts on the side of a patch lie on both. In a pooled graph they lie on the arcs of the occupied layers, or on
    all open arcs if there is no event.
    """
    fits = np.zeros((len(graph.arcs), counts.shape[1]), bool)
    for row, arc, states in zip(fits, graph.arcs, arc_states, strict=True):
        if arc.sum == no_count():
            row[:] = states != OUTSIDE
        elif isinstance(arc.sum, CountRun) and states.ndim == 0 and states == arc.sum.free:
            row[:] = _on_run(arc.sum, arc.counts[0].at(counts))
        elif states.any():
            own = [form.at(counts) for form in arc.counts]
            if isinstance(arc.sum, Patch):
                row[:] = (states != OUTSIDE) & _within(arc.sum, *own)
            else:
                row[:] = allows(arc.sum, states, np.maximum(own[0], 0) if graph.pooled else np.asarray(own[0]))
        for form in arc.zeros:
            row &= form.at(counts) == 0
    if not graph.pooled:
        return np.array(graph.on_paths(list(fits)))
    aggregate = np.maximum(graph.arcs[0].counts[0].at(counts), 0)
    return fits & ((counts > 0) | (aggregate == 0)) & ((counts * fits).sum(axis=0) == aggregate)


def _on_run(run: CountRun, counts: Array) -> Array:
    return np.asarray((counts >= run.low) & (counts <= (np.inf if run.high is None else run.high)))


def _within(patch: Patch, first: Array, second: Array) -> Array:
    inside = _on_run(patch.first, first) & _on_run(patch.second, second)
    return inside & (first >= second + patch.gap) if isinstance(patch, Wedge) else inside


def needs_event(pair: PairLaw | UnitLaw, states: Array) -> Array:
    """Whether each state rules out the count 0; for a unit, that it is 0 on all its modelled members."""
    if isinstance(pair, UnitLaw):
        return _unit_needs_event(pair, states)
    return ~has_atom(states, 0) | (pair.law.support[0] > 0)


def _unit_needs_event(law: UnitLaw, states: Array) -> Array:
    numbers, which = distinct(np.ravel(states))
    may_be_empty = np.zeros(len(numbers), bool)
    for batch in batches(law, numbers):
        reached: dict[int, Any] = defaultdict(bool, {START: np.ones(len(batch.table), bool)})
        for n in np.flatnonzero(_has_zeros(batch.graph, law.size)):
            arc = batch.graph.arcs[n]
            reached[arc.end] |= reached[arc.start] & has_atom(batch.table[:, n], 0)
        may_be_empty[batch.places] = np.broadcast_to(reached[END], len(batch.table))[batch.rows]
    return ~may_be_empty[which].reshape(np.shape(states))


@lru_cache(maxsize=256)
def _has_zeros(graph: Graph, size: int) -> Array:
    """The arcs of the paths without events. Those counts are the lowest of each."""
    free = [np.array(arc.sum.free) for arc in graph.arcs]
    return arcs_taken(graph, free, np.zeros((size, 1), np.int64))[:, 0]


def statistics_at(pair: PairLaw, counts: Array) -> Array:
    """The statistics at these counts, along a new last axis."""
    counts = np.asarray(counts, float)
    with np.errstate(all="ignore"):
        values = generate.lambdified((t,), pair.values)(counts)
    return np.stack([np.broadcast_to(value, counts.shape) for value in values], axis=-1)
