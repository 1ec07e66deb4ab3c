"""The top of a single count: at an end of a segment, along the ray, or on a curve."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.hull import Curve, hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.parameters.capacity import CapacityLaw
from multiedge_numeric.boundary.states import OUTSIDE, capacities_in, has_atom, run_of, statistics_at, window_bits
from multiedge_numeric.boundary.tops.curves import candidates, final_slope, statistics_on
from multiedge_numeric.data import Array

# Heights that differ by less than this, relative to the sizes of their terms, are tied.
ROUNDING = 1e-10  # when a limit is applied, which leaves room for another machine's arithmetic
CURVE_ROUNDING = 1e-13  # at most that, between the counts of a curve, whose heights differ by second differences
STRICT = 64 * float(np.finfo(float).eps)  # when something is proved: what computing a height may lose


class Generators(NamedTuple):
    """What spans the convex hull of one pair's statistics, in floats; with the counts of its curves, if any."""

    points: dict[int, Array]  # by atom, the statistics at each end of a segment
    ray: Array | None  # their slope on the last segment, if it is straight and has no end


class Extreme(NamedTuple):
    """What a direction does to each pair."""

    top: Array  # the least bound on the allowed counts' heights: infinite if none is proved, and 0 for a pair outside
    kept: Array  # the state made of the counts that attain it, which is OUTSIDE if they only come ever closer


class Height(NamedTuple):
    """A height, which is -inf where the count is not allowed, and how far rounding may have moved it."""

    value: Array
    noise: Array


class _OnCurve(NamedTuple):
    """The candidates of a curve, their heights, and the height that it nears beyond them."""

    counts: list[Array]
    heights: list[Height]
    beyond: Array


@cache
def generators(pair: PairLaw) -> Generators:
    """The points and the ray of a pair's hull."""
    shape = hull(pair)
    points = {atom: np.array(point, float) for atom, point in shape.points.items()}
    ray = None if shape.ray is None else np.array(shape.ray, float)
    return Generators(points, ray)


def extreme_of_counts(
    pair: PairLaw, states: Array, fields: Sequence[Array], sizes: Sequence[Array], rounding: float
) -> Extreme:
    curves = hull(pair).curves
    n_states = pair.free + 1
    same_for_all_pairs = all(np.ndim(field) == 0 for field in (*fields, *sizes))
    capacities = capacities_in(pair, states) if isinstance(pair, CapacityLaw) else None
    if same_for_all_pairs and states.size > n_states and not curves and capacities is None:
        # Work out each state once, and look the pairs up.
        by_state = extreme_of_counts(pair, np.arange(n_states, dtype=states.dtype), fields, sizes, rounding)
        return Extreme(by_state.top[states], by_state.kept[states])

    points, ray = generators(pair)
    last = len(pair.atoms) - 1
    if capacities is not None:
        points = {**points, last: np.moveaxis(statistics_at(pair, capacities), -1, 0)}
    noise = [rounding * size for size in sizes]
    fine_noise = [min(rounding, CURVE_ROUNDING) * size for size in sizes] if curves else []
    ends = {atom: height_of(point, fields, noise, has_atom(states, atom)) for atom, point in points.items()}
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
            slope, flat = height_of(ray, fields, noise, has_atom(states, n))
            stays = at_top[n - 1] & (slope >= -flat)
            top = np.where(slope > flat, np.inf, top)
        elif capacities is None:
            stays = at_top[n - 1] & at_top[n + 1]
        else:  # a segment that the capacity cuts short ends at the last atom
            stays = at_top[n - 1] & np.where(capacities <= pair.atoms[n + 1].low, at_top[last], at_top[n + 1])
        kept = kept | (stays.astype(states.dtype) << n)
    kept = kept & states
    for n, own in on_curves.items():
        kept = _with_curve(pair, kept, states, n, own, surely_reached)
    if capacities is not None:  # they take the place of any window
        mask = kept & pair.free
        kept = np.where(mask == OUTSIDE, OUTSIDE, mask | (states & ~pair.free))
    return Extreme(top, kept)


def least_step(fields: Sequence[Array], noise: Sequence[Array] | None = None) -> float:
    """The smallest field that is not 0, or within its `noise` of that: about the least by which two heights differ."""
    floors = noise or [np.zeros(())] * len(fields)
    sizes = [np.where(size > floor, size, np.inf) for size, floor in zip(map(np.abs, fields), floors, strict=True)]
    return float(min(size.min(initial=np.inf) for size in sizes))


def far_slope_of_counts(pair: PairLaw, states: Array, fields: Sequence[Array], noise: Sequence[Array]) -> Array:
    last = len(pair.atoms) - 1
    is_endless = has_atom(states, last) & np.isinf(run_of(pair, states, pair.atoms[last]).last)
    ray = generators(pair).ray
    if ray is not None:
        slope, flat = height_of(ray, fields, noise, is_endless)
        return np.where(np.abs(slope) <= flat, 0.0, slope)
    if not is_endless.any():
        return np.array(-np.inf)
    return np.where(is_endless, final_slope(hull(pair).curves[last].shapes, fields, noise), -np.inf)


def height_of(statistics: Iterable[Array], fields: Sequence[Array], noise: Sequence[Array], allowed: Array) -> Height:
    """The sum of each statistic's value times its field. Zeros are skipped, which keeps the result's shape small."""
    height = error = np.zeros(())
    for value, field, own in zip(statistics, fields, noise, strict=True):
        if (np.ndim(value) or value) and (np.ndim(own) or own or np.any(field)):
            height = height + value * field
            error = error + np.abs(value) * own
    return Height(np.where(allowed, height, -np.inf), error)


def _on_curve(
    pair: PairLaw, states: Array, atom: int, curve: Curve, fields: Sequence[Array], noise: Sequence[Array]
) -> _OnCurve:
    allowed = has_atom(states, atom)
    counts, beyond = candidates(curve, run_of(pair, states, curve.atom), fields, noise)
    heights = []
    for count in counts:
        with np.errstate(invalid="ignore", over="ignore"):
            value, error = height_of(statistics_on(curve, count), fields, noise, allowed)
        beyond = np.where(np.isnan(value), np.inf, beyond)  # a statistic has overflowed, so nothing is proved
        heights.append(Height(np.where(np.isnan(value), -np.inf, value), np.where(np.isfinite(error), error, 0.0)))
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
