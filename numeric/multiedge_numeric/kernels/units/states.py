"""Arrays of units' states, and the states of their arcs. `UnitLaw` says how a state is written as a number."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from multiedge_derive.units.arcs import Graph
from multiedge_derive.units.law import SELF_LOOP, UnitLaw, UnitState, Variant
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate

Places = Array | slice  # in a flat array
EVERY = slice(None)


@dataclass(frozen=True)
class UnitBatch:
    """Those of a flat array of units that have one graph."""

    variant: Variant
    graph: Graph
    places: Places
    table: Array  # a row for each distinct state, with each arc's state
    rows: Array  # each unit's row

    def __len__(self) -> int:
        return len(self.rows)

    def arc_states(self) -> list[Array]:
        """Each arc's state on each unit, or one number if it is the same on all."""
        return [column[self.rows] if (column != column[0]).any() else np.asarray(column[0]) for column in self.table.T]

    def chunks(self, most: int) -> Iterator["UnitBatch"]:
        """In about equal parts of at most so many units."""
        if len(self) <= most:
            yield self
            return
        step = -(-len(self) // -(-len(self) // most))
        for first in range(0, len(self), step):
            part = slice(first, first + step)
            used = np.bincount(self.rows[part], minlength=len(self.table)) > 0
            rows = (np.cumsum(used) - 1)[self.rows[part]]
            places = part if isinstance(self.places, slice) else self.places[part]
            yield UnitBatch(self.variant, self.graph, places, self.table[used], rows)


def batches(law: UnitLaw, states: Array) -> Iterator[UnitBatch]:
    """The units of a flat array that are in the model, by graph."""
    numbers, which = distinct(states)
    by_variant = defaultdict(list)
    for n, number in enumerate(numbers.tolist()):
        if number:
            by_variant[law.states[number].variant].append(n)
    for variant, own in by_variant.items():
        packed = b"".join(law.states[number].packed for number in numbers[own].tolist())
        table = np.frombuffer(packed, np.int64).reshape(len(own), -1)
        if len(own) == len(numbers):
            yield UnitBatch(variant, law.graph(variant), EVERY, table, which)
            continue
        row_of = np.full(len(numbers), -1)
        row_of[own] = np.arange(len(own))
        places = np.flatnonzero(row_of[which] >= 0)
        yield UnitBatch(variant, law.graph(variant), places, table, row_of[which[places]])


def distinct(values: Array) -> tuple[Array, Array]:
    """The distinct entries of a flat array, and each entry's place among them. Quick where they come in runs."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
    found, which = np.unique(values[starts], return_inverse=True)
    return found, np.repeat(which, np.diff(np.append(starts, len(values))))


def numbered(law: UnitLaw, variant: Variant, arc_states: Sequence[Array], size: int) -> Array:
    """The states of so many units whose arcs have these states. Arcs that are left on no path are closed."""
    kinds, n_kinds = np.zeros(size, np.int64), 1
    for own in arc_states:
        if np.ndim(own) and (most := int(own.max(initial=0))) != own.min(initial=most):
            codes = own if most < size else distinct(own)[1]
            if n_kinds * size >= 2**62:
                kinds, n_kinds = distinct(kinds)[1], size
            base = min(most + 1, size)
            kinds, n_kinds = kinds * base + codes, n_kinds * base
    found, rows = distinct(kinds)
    one_of_each = np.empty(len(found), np.intp)
    one_of_each[rows] = np.arange(size)

    table = np.empty((len(found), len(arc_states)), np.int64)
    for column, own in zip(table.T, arc_states, strict=True):
        column[:] = own[one_of_each] if np.ndim(own) else own
    table *= np.transpose(law.graph(variant).on_paths(list(table.T != 0)))
    return np.array([law.number(UnitState(variant, row.tobytes())) for row in table], np.int64)[rows]


def fixed_states(law: UnitLaw, fixed: Sequence[Array] | None, loops: Array | bool = False) -> Array:
    """The states before any limit, in a shape that broadcasts with the arguments.

    `fixed` has an array for each member: NaN where it is modelled, 0 where it is forbidden, and else its known count.
    `loops` marks the dyads that are self-loops. A unit with no modelled member has the state 0.
    """
    members = [np.array(np.nan)] * law.size if fixed is None else fixed
    is_loop, *counts = np.broadcast_arrays(loops, *members)
    flat = np.array(counts, float).reshape(law.size, -1)
    modelled = np.isnan(flat)
    known = np.where(modelled, 0, flat).sum(axis=0).astype(np.int64)
    with generate.deriving():
        of_units = _of_dyads(law, modelled, known, is_loop.ravel()) if law.is_dyad else _of_layers(law, modelled, known)
    return of_units.reshape(is_loop.shape)


def _of_dyads(law: UnitLaw, modelled: Array, known: Array, loops: Array) -> Array:
    states = np.where(modelled.all(axis=0) & ~loops, law.free, 0)
    for member in range(law.size):
        alone = modelled[member] & ~modelled[1 - member] & ~loops
        for count in np.unique(known[alone]).tolist():
            states[alone & (known == count)] = law.free_state(Variant(member, count))
    if loops.any():
        states[loops & modelled[0]] = law.free_state(SELF_LOOP)
    return states


def _of_layers(law: UnitLaw, modelled: Array, known: Array) -> Array:
    states = np.zeros(len(known), np.int64)
    inside = modelled.any(axis=0)
    for count in np.unique(known[inside]).tolist():
        chosen = inside & (known == count)
        own = modelled[:, chosen]
        variant = Variant(known=count)
        arc_states = [
            np.asarray(arc.sum.free * (True if arc.layer is None else own[arc.layer] != arc.stands_in))
            for arc in law.graph(variant).arcs
        ]
        states[chosen] = numbered(law, variant, arc_states, own.shape[1])
    return states


def modelled_members(law: UnitLaw, states: Array) -> Array:
    """Whether each member has arcs of its own, along a new first axis. A forbidden or known one has none."""
    marks = np.zeros((law.size, states.size), bool)
    for batch in batches(law, states.ravel()):
        by_row = np.zeros((law.size, len(batch.table)), bool)
        if law.is_dyad:
            by_row[EVERY if batch.variant.alone is None else batch.variant.alone] = True
        for arc, column in zip(batch.graph.arcs, batch.table.T, strict=True):
            if arc.layer is not None and not arc.stands_in:
                by_row[arc.layer] |= column != 0
        marks[:, batch.places] = by_row[:, batch.rows]
    return marks.reshape(law.size, *states.shape)
