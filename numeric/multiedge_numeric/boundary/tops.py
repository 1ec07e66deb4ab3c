"""The top of each pair under a direction, and the counts that attain it.

Heights that rounding cannot tell apart are tied. A tie keeps both counts, so it never rules out one too many.

A unit's height is the sum of its arcs' along a path. So its top is that of the highest path, with each arc at its own
top, and it keeps the arcs that lie on such a path.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.hull import Curve, hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.arcs import END, START, Graph, Patch
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.curves import candidates, final_slope, statistics_on
from multiedge_numeric.boundary.states import OUTSIDE, has_atom, run_of, window_bits
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.units.arc_sums import FloatArc, float_arcs
from multiedge_numeric.kernels.units.states import Batch, batches, distinct, numbered

# Heights that differ by less than this, relative to the sizes of their terms, are tied.
ROUNDING = 1e-10  # when a limit is applied, which leaves room for another machine's arithmetic
CURVE_ROUNDING = 1e-13  # at most that, between the counts of a curve, whose heights differ by second differences
STRICT = 64 * float(np.finfo(float).eps)  # when something is proved: what computing a height may lose
FEW_STATES = 2**8  # of an arc, which are then worked out once for all
ARCS_AT_ONCE = 2**20  # on all units together, which bounds the memory


class Generators(NamedTuple):
    """What spans the convex hull of one pair's statistics, in floats; with the counts of its curves, if any."""

    points: dict[int, Array]  # by atom, the statistics at each end of a segment
    ray: Array | None  # their slope on the last segment, if it is straight and has no end


class Extreme(NamedTuple):
    """What a direction does to each pair."""

    top: Array  # the least bound on the allowed counts' heights: infinite if none is proved, and 0 for a pair outside
    kept: Array  # the state made of the counts that attain it, which is OUTSIDE if they only come ever closer


class _Height(NamedTuple):
    """A height, which is -inf where the count is not allowed, and how far rounding may have moved it."""

    value: Array
    noise: Array


class _Sized(NamedTuple):
    """An `Extreme`, with the size of the terms of its top."""

    top: Array
    size: Array
    kept: Array


class _OnCurve(NamedTuple):
    """The candidates of a curve, their heights, and the height that it nears beyond them."""

    counts: list[Array]
    heights: list[_Height]
    beyond: Array


@cache
def generators(pair: PairLaw) -> Generators:
    """The points and the ray of a pair's hull."""
    shape = hull(pair)
    points = {atom: np.array(point, float) for atom, point in shape.points.items()}
    ray = None if shape.ray is None else np.array(shape.ray, float)
    return Generators(points, ray)


def state_type(pair: PairLaw | UnitLaw) -> np.dtype:
    """The smallest type that holds every state."""
    return np.dtype(np.int64) if isinstance(pair, UnitLaw) or hull(pair).curves else np.min_scalar_type(pair.free)


def extreme(
    pair: PairLaw | UnitLaw,
    states: Array,
    fields: Sequence[Array],
    sizes: Sequence[Array] | None = None,
    rounding: float = ROUNDING,
) -> Extreme:
    """The largest value of fields . statistics over the counts that each state allows, and the state that attains it.

    Where fields are sums that may cancel, `sizes` has the sums of their terms' sizes, to tell a tie from rounding.
    """
    if sizes is None:
        sizes = [np.abs(field) for field in fields]
    if isinstance(pair, UnitLaw):
        return _extreme_of_units(pair, states, fields, sizes, rounding)
    curves = hull(pair).curves
    n_states = pair.free + 1
    same_for_all_pairs = all(np.ndim(field) == 0 for field in (*fields, *sizes))
    if same_for_all_pairs and states.size > n_states and not curves:  # work out each state once, and look the pairs up
        by_state = extreme(pair, np.arange(n_states, dtype=states.dtype), fields, sizes, rounding)
        return Extreme(by_state.top[states], by_state.kept[states])

    points, ray = generators(pair)
    noise = [rounding * size for size in sizes]
    fine_noise = [min(rounding, CURVE_ROUNDING) * size for size in sizes] if curves else []
    ends = {atom: _height(point, fields, noise, has_atom(states, atom)) for atom, point in points.items()}
    on_curves = {atom: _on_curve(pair, states, atom, curve, fields, fine_noise) for atom, curve in curves.items()}
    heights = [*ends.values(), *(height for own in on_curves.values() for height in own.heights)]
    beyond = [own.beyond for own in on_curves.values()]
    top = reduce(np.maximum, [*(height.value for height in heights), *beyond])
    top = np.where(states == OUTSIDE, 0.0, top)
    surely_reached = reduce(np.maximum, [*(height.value - height.noise for height in heights), *beyond])
    at_top = {atom: height.value + height.noise >= surely_reached for atom, height in ends.items()}

    # A straight inside, atom n, lies between its ends n - 1 and n + 1. It is at the top only if it is flat there.
    kept = np.zeros(surely_reached.shape, states.dtype)
    for n, atom in enumerate(pair.atoms):
        if n in curves:
            continue
        if not atom.inside:
            stays = at_top[n]
        elif ray is not None and atom.high is None:
            slope, flat = _height(ray, fields, noise, has_atom(states, n))
            stays = at_top[n - 1] & (slope >= -flat)
            top = np.where(slope > flat, np.inf, top)
        else:
            stays = at_top[n - 1] & at_top[n + 1]
        kept = kept | (stays.astype(states.dtype) << n)
    kept = kept & states
    for n, own in on_curves.items():
        kept = _with_curve(pair, kept, states, n, own, surely_reached)
    return Extreme(top, kept)


def least_step(fields: Sequence[Array], noise: Sequence[Array] | None = None) -> float:
    """The smallest field that is not 0, or within its `noise` of that: about the least by which two heights differ."""
    floors = noise or [np.zeros(())] * len(fields)
    sizes = [np.where(size > floor, size, np.inf) for size, floor in zip(map(np.abs, fields), floors, strict=True)]
    return float(min(size.min(initial=np.inf) for size in sizes))


def far_slope(pair: PairLaw | UnitLaw, states: Array, fields: Sequence[Array], noise: Sequence[Array]) -> Array:
    """What one more event adds to the height of a huge count; 0 within `noise`, and -inf if the counts have an end."""
    if isinstance(pair, UnitLaw):
        return _far_slope_of_units(pair, states, fields, noise)
    last = len(pair.atoms) - 1
    is_endless = has_atom(states, last) & np.isinf(run_of(pair, states, pair.atoms[last]).last)
    ray = generators(pair).ray
    if ray is not None:
        slope, flat = _height(ray, fields, noise, is_endless)
        return np.where(np.abs(slope) <= flat, 0.0, slope)
    if not is_endless.any():
        return np.array(-np.inf)
    return np.where(is_endless, final_slope(hull(pair).curves[last].shapes, fields, noise), -np.inf)


def _height(statistics: Iterable[Array], fields: Sequence[Array], noise: Sequence[Array], allowed: Array) -> _Height:
    """The sum of each statistic's value times its field. Zeros are skipped, which keeps the result's shape small."""
    height = error = np.zeros(())
    for value, field, own in zip(statistics, fields, noise, strict=True):
        if (np.ndim(value) or value) and (np.ndim(own) or own or np.any(field)):
            height = height + value * field
            error = error + np.abs(value) * own
    return _Height(np.where(allowed, height, -np.inf), error)


def _on_curve(
    pair: PairLaw, states: Array, atom: int, curve: Curve, fields: Sequence[Array], noise: Sequence[Array]
) -> _OnCurve:
    allowed = has_atom(states, atom)
    counts, beyond = candidates(curve, run_of(pair, states, curve.atom), fields, noise)
    heights = []
    for count in counts:
        with np.errstate(invalid="ignore", over="ignore"):
            value, error = _height(statistics_on(curve, count), fields, noise, allowed)
        beyond = np.where(np.isnan(value), np.inf, beyond)  # a statistic has overflowed, so nothing is proved
        heights.append(_Height(np.where(np.isnan(value), -np.inf, value), np.where(np.isfinite(error), error, 0.0)))
    return _OnCurve(counts, heights, np.where(allowed, beyond, -np.inf))


def _with_curve(pair: PairLaw, kept: Array, states: Array, atom: int, own: _OnCurve, surely_reached: Array) -> Array:
    """`kept` with a curved inside where it is at the top, cut to a window if that holds its highest counts."""
    first, last = np.array(np.inf), np.array(-np.inf)
    for count, height in zip(own.counts, own.heights, strict=True):
        at_top = height.value + height.noise >= surely_reached
        first = np.where(at_top, np.minimum(first, count), first)
        last = np.where(at_top, np.maximum(last, count), last)
    stays = has_atom(states, atom) & (first <= last)

    # A state has room for one window. Any other inside stays whole, which rules out too little and never too much.
    run = run_of(pair, states, pair.atoms[atom])
    has_room = (kept <= pair.free) & (states <= pair.free)
    narrower = (first > run.first) | (last < run.last)
    window = np.where(stays & (run.is_window | (has_room & narrower)), window_bits(pair, first, last), 0)
    return kept | (stays.astype(np.int64) << atom) | window


def _in_batches(law: UnitLaw, states: Array, *vectors: Sequence[Array]) -> Iterator[tuple[Batch, list[list[Array]]]]:
    """The units by graph, each time with their own part of some fields. One that is the same for all stays a number."""
    flat = [
        [own if np.ndim(own) == 0 else np.broadcast_to(own, states.shape).ravel() for own in one] for one in vectors
    ]
    for whole in batches(law, states.ravel()):
        for batch in whole.chunks(1 + ARCS_AT_ONCE // len(whole.graph.arcs)):
            yield batch, [[own if np.ndim(own) == 0 else own[batch.places] for own in one] for one in flat]


def _extreme_of_units(
    law: UnitLaw, states: Array, fields: Sequence[Array], sizes: Sequence[Array], rounding: float
) -> Extreme:
    shape = np.broadcast_shapes(states.shape, *{np.shape(own) for own in (*fields, *sizes)})
    which = np.arange(int(np.prod(shape)))
    if all(np.ndim(own) == 0 for own in (*fields, *sizes)):  # work out each state once, and look the units up
        states, which = distinct(states.ravel())
    else:
        states = np.broadcast_to(states, shape)
    is_moved = reduce(np.logical_or, [field != 0 for field in fields])
    top, kept = np.zeros(states.size), states.astype(np.int64).ravel()
    for batch, (own_fields, own_sizes) in _in_batches(law, states * is_moved, fields, sizes):
        top[batch.places], arc_states = _highest_paths(batch, own_fields, own_sizes, rounding)
        kept[batch.places] = numbered(law, batch.variant, arc_states, len(batch))
    return Extreme(top[which].reshape(shape), kept[which].reshape(shape))


def _highest_paths(batch: Batch, fields: list[Array], sizes: list[Array], rounding: float) -> tuple[Array, list[Array]]:
    """The top of some units, and what each arc keeps."""
    graph, before = batch.graph, batch.arc_states()
    found = [_top_of_arc(*own, fields, sizes, rounding) for own in zip(float_arcs(graph), before, strict=True)]
    is_endless = reduce(np.logical_or, [height.value == np.inf for height, _ in found])
    heights = [_Height(np.where(value == np.inf, 0.0, value), noise) for (value, noise), _ in found]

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
) -> tuple[_Height, Array]:
    """An arc's top, which is -inf where it is closed, and the state that attains it. A patch's top is on its sides."""
    is_open = states != OUTSIDE
    own = arc.arc.sum
    top, size, kept = arc.height(fields), arc.height(sizes, sizes=True), states
    if not is_open.any() or not any(np.any(fields[k]) for k, _, _ in arc.loads):
        return _Height(np.where(is_open, top, -np.inf), np.asarray(rounding * size)), kept

    own_fields, own_sizes = arc.own_fields(fields), arc.own_fields(sizes, sizes=True)
    if isinstance(own, Patch):
        rises = np.zeros((), bool)
        for k, sign in own.guards:
            rises = rises | (sign * own_fields[k] > rounding * own_sizes[k])
            kept = kept * (np.abs(own_fields[k]) <= rounding * own_sizes[k])
        return _Height(np.where(is_open & rises, np.inf, -np.inf), np.zeros(())), kept

    if any(map(np.ndim, (*own_fields, *own_sizes))) or hull(own).curves or own.free > FEW_STATES:
        own_top, own_size, kept = _sized_extreme(own, states, own_fields, own_sizes, rounding)
    else:
        by_state = _of_every_state(own, tuple(map(float, own_fields)), tuple(map(float, own_sizes)), rounding)
        own_top, own_size, kept = (values[states] for values in by_state)
    return _Height(np.where(is_open, top + own_top, -np.inf), rounding * (size + own_size)), kept


@lru_cache(maxsize=4096)
def _of_every_state(law: PairLaw, fields: tuple[float, ...], sizes: tuple[float, ...], rounding: float) -> _Sized:
    """Many arcs and many bounds ask the same."""
    return _sized_extreme(law, np.arange(law.free + 1), [*map(np.array, fields)], [*map(np.array, sizes)], rounding)


def _sized_extreme(law: PairLaw, states: Array, fields: list[Array], sizes: list[Array], rounding: float) -> _Sized:
    top, kept = extreme(law, states, fields, sizes, rounding)
    at_ends = [_height(np.abs(end), sizes, sizes, has_atom(kept, n)).value for n, end in generators(law).points.items()]
    return _Sized(top, reduce(np.maximum, at_ends, np.where(np.isinf(top), 0.0, np.abs(top))), kept)


def _longest(graph: Graph, lengths: list[Array], backwards: bool = False) -> list[Array]:
    """For each node, the greatest length of a path from the start to it, or else from it to the end."""
    best = [np.array(0.0 if node == (END if backwards else START) else -np.inf) for node in range(graph.n_nodes)]
    steps = [(arc.start, arc.end, length) for arc, length in zip(graph.arcs, lengths, strict=True)]
    for here, there, length in [(end, start, own) for start, end, own in reversed(steps)] if backwards else steps:
        best[there] = np.maximum(best[there], best[here] + length)
    return best


def _far_slope_of_units(law: UnitLaw, states: Array, fields: Sequence[Array], noise: Sequence[Array]) -> Array:
    shape = np.broadcast_shapes(states.shape, *{np.shape(own) for own in (*fields, *noise)})
    steepest = np.full(int(np.prod(shape)), -np.inf)
    for batch, (own_fields, own_noise) in _in_batches(law, np.broadcast_to(states, shape), fields, noise):
        for arc, arc_states in zip(float_arcs(batch.graph), batch.arc_states(), strict=True):
            if isinstance(arc.arc.sum, PairLaw) and not arc.is_point:
                slope = far_slope(arc.arc.sum, arc_states, arc.own_fields(own_fields), arc.own_fields(own_noise, True))
                events = sum(factor for k, _, factor in arc.loads if k < law.size)  # that one step along it adds
                steepest[batch.places] = np.maximum(steepest[batch.places], slope / events)
    return steepest.reshape(shape)
