"""Where the height peaks on the inside of a segment that has a curved statistic.

The shapes that `laws.hull` proves decide it. If all terms of the height bend upwards, it peaks at an end. If all bend
downwards, it peaks at the first count from which it falls, and bisection finds that. If they bend both ways and do not
all rise or all fall, nothing is proved, and the top counts as infinite: no limit or inequality can then rest on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.hull import Curve, TailShape
from multiedge_numeric.boundary.states import Stretch
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate

MAX_PEAK = 2.0**30  # beyond it, floats do not tell one count's height from the next, and no peak is looked for
AROUND_PEAK = (-2, -1, 0, 1, 2)  # enough neighbours to see whether more than two counts tie


class Candidates(NamedTuple):
    """Counts among which a curve's highest ones are, unless it rises for ever."""

    counts: list[Array]
    beyond: Array  # the height that it then nears, which may be infinite; and -inf if it does not


class _Signs(NamedTuple):
    """Whether some term of a sum may be positive, and whether some may be negative."""

    up: Array
    down: Array


def candidates(curve: Curve, run: Stretch, fields: Sequence[Array], noise: Sequence[Array]) -> Candidates:
    """The candidates within each pair's run. A field, or a slope made of fields, is 0 if it is within its `noise`."""
    counts = [np.array(float(count)) for count in range(curve.atom.low, curve.tail)]
    beyond = np.array(-np.inf)
    if curve.shapes:
        peak, beyond = _peak_of_tail(curve, fields, noise)
        counts += [np.array(float(curve.tail)), *(peak + step for step in AROUND_PEAK)]
        counts.append(np.where(np.isfinite(run.last), run.last, peak))
    within_run = [np.clip(count, run.first, run.last) for count in counts]
    return Candidates(within_run, np.where(run.is_window, -np.inf, beyond))


def statistics_on(curve: Curve, counts: Array) -> list[Array]:
    """Each statistic at these counts of the curve."""
    with np.errstate(all="ignore"):
        return generate.lambdified((t,), curve.formulas)(counts)


def _peak_of_tail(curve: Curve, fields: Sequence[Array], noise: Sequence[Array]) -> tuple[Array, Array]:
    """The tail's highest count, if that is not one of its ends; and what it nears beyond all counts."""
    shapes = curve.shapes
    fields = _beyond_noise(fields, noise)
    bends = _signs(fields, [shape.bend for shape in shapes])
    trends = _signs(fields, [shape.trend for shape in shapes])
    unproved = bends.up & bends.down
    concave = bends.down & ~bends.up
    if curve.atom.high is not None:
        peak = _first_fall(curve, fields, concave, float(curve.atom.high))
        return peak, np.where(unproved & trends.up & trends.down, np.inf, -np.inf)

    slope = final_slope(shapes, fields, noise)
    peak = _first_fall(curve, fields, concave & (slope < 0), MAX_PEAK)
    asymptote = np.nan_to_num(_sum(fields, [shape.intercept for shape in shapes]), nan=np.inf, posinf=np.inf)
    endless = unproved | (slope > 0) | (peak >= MAX_PEAK)
    beyond = np.select([~trends.up, endless, concave & (slope == 0)], [-np.inf, np.inf, asymptote], -np.inf)
    return peak, beyond


def _beyond_noise(fields: Sequence[Array], noise: Sequence[Array]) -> list[Array]:
    return [np.where(np.abs(field) > own, field, 0.0) for field, own in zip(fields, noise, strict=True)]


def _signs(fields: Sequence[Array], signs: Sequence[int | None]) -> _Signs:
    """Of the terms field * sign, where a sign of None may be either."""
    up = down = np.zeros((), bool)
    for field, sign in zip(fields, signs, strict=True):
        up = up | (field != 0 if sign is None else sign * field > 0)
        down = down | (field != 0 if sign is None else sign * field < 0)
    return _Signs(up, down)


def _sum(fields: Sequence[Array], numbers: Sequence[sp.Expr | None]) -> Array:
    """Of field * number over the fields that are not 0. It is NaN where that needs a number that is not known."""
    values = [np.nan if number is None else float(number) for number in numbers]
    with np.errstate(invalid="ignore"):
        terms = [np.where(field != 0, field * value, 0.0) for field, value in zip(fields, values, strict=True)]
        return np.asarray(sum(terms))


def final_slope(shapes: Sequence[TailShape], fields: Sequence[Array], noise: Sequence[Array]) -> Array:
    """The slope of the height far out. It is NaN if that is not known."""
    slopes = [shape.slope for shape in shapes]
    slope = _sum(_beyond_noise(fields, noise), slopes)
    sizes = [abs(own) if own is not None and own.is_finite else sp.S.Zero for own in slopes]
    return np.where(np.abs(slope) <= _sum(noise, sizes), 0.0, slope)


def _first_fall(curve: Curve, fields: Sequence[Array], concave: Array, last: float) -> Array:
    """Where the height is `concave`, the first count of the tail that is no lower than the next, or else `last`."""
    concave, *fields = np.broadcast_arrays(concave, *fields)
    peak = np.full(concave.shape, float(curve.tail))
    if not concave.any():
        return peak
    fields = [field[concave] for field in fields]

    def rises(counts: Array) -> Array:
        terms = zip(fields, statistics_on(curve, counts), statistics_on(curve, counts + 1), strict=True)
        with np.errstate(invalid="ignore"):
            gain = sum(np.where(field != 0, field * (after - here), 0.0) for field, here, after in terms)
        return (gain > 0) & (counts < last)

    low = high = peak[concave]
    while (rising := rises(high)).any():
        low, high = np.where(rising, high + 1, low), np.where(rising, np.minimum(2 * high, last), high)
    while (low < high).any():
        middle = np.floor((low + high) / 2)
        rising = rises(middle)
        low, high = np.where(rising, middle + 1, low), np.where(rising, high, middle)
    peak[concave] = high
    return peak
