"""The top of a unit. Its height is the sum of its arcs' along a path.

So its top is that of the highest path, with each arc at its own top, and it keeps the arcs that lie on such a path.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.hull import hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.arcs import END, START, Graph, Patch
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.states import OUTSIDE, has_atom
from multiedge_numeric.boundary.tops.counts import (
    Extreme,
    Height,
    extreme_of_counts,
    far_slope_of_counts,
    generators,
    height_of,
)
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.units.arc_sums import FloatArc, float_arcs
from multiedge_numeric.kernels.units.states import UnitBatch, batches, distinct, numbered

FEW_STATES = 2**8  # of an arc, which are then worked out once for all
ARCS_AT_ONCE = 2**20  # on all units together, which bounds the memory
DIRECTIONS_KEPT = 256


class _Sized(NamedTuple):
    """An `Extreme`, with the size of the terms of its top."""

    top: Array
    size: Array
    kept: Array


def _in_batches(
    law: UnitLaw, states: Array, *vectors: Sequence[Array]
) -> Iterator[tuple[UnitBatch, list[list[Array]]]]:
    """The units by graph, each time with their own part of some fields. One that is the same for all stays a number."""
    flat = [
        [own if np.ndim(own) == 0 else np.broadcast_to(own, states.shape).ravel() for own in one] for one in vectors
    ]
    for whole in batches(law, states.ravel()):
        for batch in whole.chunks(1 + ARCS_AT_ONCE // len(whole.graph.arcs)):
            yield batch, [[own if np.ndim(own) == 0 else own[batch.places] for own in one] for one in flat]


def extreme_of_units(
    law: UnitLaw, states: Array, fields: Sequence[Array], sizes: Sequence[Array], rounding: float
) -> Extreme:
    shape = np.broadcast_shapes(states.shape, *{np.shape(own) for own in (*fields, *sizes)})
    if any(map(np.ndim, (*fields, *sizes))):
        return _unit_by_unit(law, np.broadcast_to(states, shape), fields, sizes, rounding)

    # One direction for all: work out each state once, and look the units up.
    numbers, which = distinct(states.ravel())
    known = _known_tops(law, tuple(map(float, fields)), tuple(map(float, sizes)), rounding)
    if new := [number for number in numbers.tolist() if number not in known]:
        found = _unit_by_unit(law, np.array(new), fields, sizes, rounding)
        known.update(zip(new, zip(found.top.tolist(), found.kept.tolist(), strict=True), strict=True))
    top = np.array([known[number][0] for number in numbers.tolist()], float)
    kept = np.array([known[number][1] for number in numbers.tolist()], np.int64)
    return Extreme(top[which].reshape(shape), kept[which].reshape(shape))


@lru_cache(maxsize=DIRECTIONS_KEPT)
def _known_tops(
    law: UnitLaw, fields: tuple[float, ...], sizes: tuple[float, ...], rounding: float
) -> dict[int, tuple[float, int]]:
    """The top and what it keeps, for each state met so far. The search for limits asks the same, round after round."""
    return {}


def _unit_by_unit(
    law: UnitLaw, states: Array, fields: Sequence[Array], sizes: Sequence[Array], rounding: float
) -> Extreme:
    is_moved = reduce(np.logical_or, [field != 0 for field in fields])
    top, kept = np.zeros(states.size), states.astype(np.int64).ravel()
    for batch, (own_fields, own_sizes) in _in_batches(law, states * is_moved, fields, sizes):
        top[batch.places], arc_states = _highest_paths(batch, own_fields, own_sizes, rounding)
        kept[batch.places] = numbered(law, batch.variant, arc_states, len(batch))
    return Extreme(top.reshape(states.shape), kept.reshape(states.shape))


def _highest_paths(
    batch: UnitBatch, fields: list[Array], sizes: list[Array], rounding: float
) -> tuple[Array, list[Array]]:
    """The top of some units, and what each arc keeps."""
    graph, before = batch.graph, batch.arc_states()
    found = [_top_of_arc(*own, fields, sizes, rounding) for own in zip(float_arcs(graph), before, strict=True)]
    is_endless = reduce(np.logical_or, [height.value == np.inf for height, _ in found])
    heights = [Height(np.where(value == np.inf, 0.0, value), noise) for (value, noise), _ in found]

    top = _longest(graph, [height.value for height in heights])[END]
    surely_reached = _longest(graph, [height.value - height.noise for height in heights])[END]
    at_most = [height.value + height.noise for height in heights]
    up_to, on_from = _longest(graph, at_most), _longest(graph, at_most, backwards=True)
    kept = [
        own if isinstance(arc.sum, Patch) else own * (up_to[arc.start] + most + on_from[arc.end] >= surely_reached)
        for arc, most, (_, own) in zip(graph.arcs, at_most, found, strict=True)
    ]
    for arc, old, new in zip(graph.arcs, before, list(kept), strict=True):
        if arc.under is not None:  # a patch is at the top only if all its sides are
            kept[arc.under] = kept[arc.under] * (new == old)
    return np.where(is_endless, np.inf, top), kept


def _top_of_arc(
    arc: FloatArc, states: Array, fields: list[Array], sizes: list[Array], rounding: float
) -> tuple[Height, Array]:
    """An arc's top, which is -inf where it is closed, and the state that attains it. A patch's top is on its sides."""
    is_open = states != OUTSIDE
    own = arc.arc.sum
    top, size, kept = arc.height(fields), arc.height(sizes, sizes=True), states
    if not is_open.any() or not any(np.any(fields[k]) for k, _, _ in arc.loads):
        return Height(np.where(is_open, top, -np.inf), np.asarray(rounding * size)), kept

    own_fields, own_sizes = arc.own_fields(fields), arc.own_fields(sizes, sizes=True)
    if isinstance(own, Patch):
        rises = np.zeros((), bool)
        for k, sign in own.guards:
            rises = rises | (sign * own_fields[k] > rounding * own_sizes[k])
            kept = kept * (np.abs(own_fields[k]) <= rounding * own_sizes[k])
        return Height(np.where(is_open & rises, np.inf, -np.inf), np.zeros(())), kept

    if any(map(np.ndim, (*own_fields, *own_sizes))) or hull(own).curves or own.free > FEW_STATES:
        own_top, own_size, kept = _sized_extreme(own, states, own_fields, own_sizes, rounding)
    else:
        by_state = _of_every_state(own, tuple(map(float, own_fields)), tuple(map(float, own_sizes)), rounding)
        own_top, own_size, kept = (values[states] for values in by_state)
    return Height(np.where(is_open, top + own_top, -np.inf), rounding * (size + own_size)), kept


@lru_cache(maxsize=4096)
def _of_every_state(law: PairLaw, fields: tuple[float, ...], sizes: tuple[float, ...], rounding: float) -> _Sized:
    """Many arcs and many bounds ask the same."""
    return _sized_extreme(law, np.arange(law.free + 1), [*map(np.array, fields)], [*map(np.array, sizes)], rounding)


def _sized_extreme(law: PairLaw, states: Array, fields: list[Array], sizes: list[Array], rounding: float) -> _Sized:
    top, kept = extreme_of_counts(law, states, fields, sizes, rounding)
    at_ends = [
        height_of(np.abs(end), sizes, sizes, has_atom(kept, n)).value for n, end in generators(law).points.items()
    ]
    return _Sized(top, reduce(np.maximum, at_ends, np.where(np.isinf(top), 0.0, np.abs(top))), kept)


def _longest(graph: Graph, lengths: list[Array], backwards: bool = False) -> list[Array]:
    """For each node, the greatest length of a path from the start to it, or else from it to the end."""
    best = [np.array(0.0 if node == (END if backwards else START) else -np.inf) for node in range(graph.n_nodes)]
    steps = [(arc.start, arc.end, length) for arc, length in zip(graph.arcs, lengths, strict=True)]
    for here, there, length in [(end, start, own) for start, end, own in reversed(steps)] if backwards else steps:
        best[there] = np.maximum(best[there], best[here] + length)
    return best


def far_slope_of_units(law: UnitLaw, states: Array, fields: Sequence[Array], noise: Sequence[Array]) -> Array:
    shape = np.broadcast_shapes(states.shape, *{np.shape(own) for own in (*fields, *noise)})
    steepest = np.full(int(np.prod(shape)), -np.inf)
    for batch, (own_fields, own_noise) in _in_batches(law, np.broadcast_to(states, shape), fields, noise):
        for arc, arc_states in zip(float_arcs(batch.graph), batch.arc_states(), strict=True):
            if isinstance(arc.arc.sum, PairLaw) and not arc.is_point:
                slope = far_slope_of_counts(
                    arc.arc.sum, arc_states, arc.own_fields(own_fields), arc.own_fields(own_noise, True)
                )
                events = sum(factor for k, _, factor in arc.loads if k < law.size)  # that one step along it adds
                steepest[batch.places] = np.maximum(steepest[batch.places], slope / events)
    return steepest.reshape(shape)
