"""The terms of a series that matter at mpmath's precision, with a proof that the others do not.

The support is cut into runs. Interval arithmetic on each function and on its slope bounds the terms of a run, and the
run with the largest bound is halved or added up, until all that is left is negligible. No shape is assumed.
Floats find their terms by other bounds. The two share only `far_bound`, which is used here beyond `FAR` alone.
"""

import heapq
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import Real
from multiedge_derive.functions.elementary import alternates, elementary
from multiedge_derive.functions.far_out import far_bound
from multiedge_derive.functions.intervals import ANYTHING, Enclosure, arithmetic, enclose, ends
from multiedge_derive.language.symbols import t

MAX_TERMS = 2_000_000  # a longer sum is refused
MAX_HALVINGS = 200_000  # and so is one whose bounds are too loose to end the search
FAR = 2**40  # an endless run that starts beyond this is not cut again
SHORTEST_RUN = 8  # counts, which are added up and not halved
LEVEL = 24  # so is a run on which the logs of the terms differ by less than this
BOUND_BITS = 80  # the precision of the bounds
MARGIN = 4  # added to the log of a bound: far more than its rounding


class TermFormulas(NamedTuple):
    """ln base and then the statistics; and base(t + 1) / base(t), if it is a rational function."""

    functions: tuple[sp.Expr, ...]
    ratio: sp.Expr | None


class _Strip(NamedTuple):
    """On a run, a function is within `radius` of the line through these values at its two ends."""

    at_first: Real
    at_last: Real
    radius: Real


class _Candidate(NamedTuple):
    """A run that has not been added up. They sort by `lightness`: minus the log of a bound on its second moments."""

    lightness: Real
    first: int
    last: int | None
    level: bool = False


def heavy_terms(
    summand: TermFormulas, fields: Sequence[Real], low: int, high: int | None, log_term: Callable[[int], Real]
) -> dict[int, Real]:
    """The log of each term that matters, by its count.

    The terms left out, even times the square of any statistic, add up to less than eps times the second largest term.
    So they are negligible also in a variance, to which the largest term may add nothing.
    """
    if high is not None and high - low < 2 * SHORTEST_RUN:
        return {count: log_term(count) for count in range(low, high + 1)}
    log_eps = mp.log(mp.eps) - MARGIN
    factors = [mp.mpf(1), *fields]
    logs: dict[int, Real] = {}
    two_largest = [-mp.inf, -mp.inf]
    runs = [_Candidate(-mp.inf, low, high)]
    for _ in range(MAX_HALVINGS):
        if not runs or len(runs).bit_length() - runs[0].lightness < two_largest[1] + log_eps:
            return logs
        _, first, last, level = heapq.heappop(runs)
        if last is None or not (level or last - first < SHORTEST_RUN):
            with mp.workprec(BOUND_BITS):
                for half in _halves(first, last, low):
                    heapq.heappush(runs, _candidate(summand, factors, *half))
            continue
        if len(logs) + last - first > MAX_TERMS:
            break
        added = {count: log_term(count) for count in range(first, last + 1)}
        two_largest = heapq.nlargest(2, [*two_largest, *added.values()])
        logs.update(added)
    raise VerificationError(
        f"A sum over t needs more than {MAX_TERMS:,} terms in mpmath, or as many to bound the rest. "
        "Use a law in closed form, or count in larger units."
    )


def _halves(first: int, last: int | None, low: int) -> list[tuple[int, int | None]]:
    if last is None and first > FAR:
        raise VerificationError(
            f"The sum over t diverges at these multipliers, or nothing bounds its terms beyond t = {FAR:.0e}. "
            "These are not the multipliers of a fit."
        )
    middle = 2 * first - low + SHORTEST_RUN if last is None else (first + last + 1) // 2
    return [(first, middle - 1), (middle, last)]


def _candidate(summand: TermFormulas, factors: list[Real], first: int, last: int | None) -> _Candidate:
    if last is None:
        bound = _beyond_far(summand, factors, first) if first > FAR else _endless_bound(summand, factors, first)
        return _Candidate(-bound, first, last)
    strips, log_size = _strips(summand, first, last)
    acting = [(factor, strip) for factor, strip in zip(factors, strips, strict=True) if factor]
    at_first = mp.fdot((factor, strip.at_first) for factor, strip in acting)
    at_last = mp.fdot((factor, strip.at_last) for factor, strip in acting)
    radius = mp.fdot((abs(factor), strip.radius) for factor, strip in acting)
    bound = max(at_first, at_last) + radius + log_size
    if mp.isnan(bound):
        return _Candidate(-mp.inf, first, last)
    return _Candidate(-bound, first, last, level=abs(at_first - at_last) + 2 * radius < LEVEL)


@lru_cache(maxsize=50_000)
def _strips(summand: TermFormulas, first: int, last: int) -> tuple[list[_Strip], Real]:
    """Each function's strip; and the log of the run's length times the square of the largest statistic."""
    counts = arithmetic.mpf([first, last])
    strips = [_strip(function, slope, counts) for function, slope in _with_slopes(summand)]
    size = max(max(abs(strip.at_first), abs(strip.at_last)) + strip.radius for strip in strips[1:])
    return strips, mp.log((last - first + 1) * (1 + size) ** 2)


def _strip(function: sp.Expr, slope: sp.Expr | None, counts: Enclosure) -> _Strip:
    """The narrower of two strips: a level one about the function's range, and one that follows its mean slope."""
    strips = [_Strip(mp.mpf(0), mp.mpf(0), mp.inf)]
    lowest, highest = ends(enclose(function, counts))
    if mp.isfinite(highest - lowest):
        middle = (lowest + highest) / 2
        strips.append(_Strip(middle, middle, highest - middle))

    least_start, most_start = ends(enclose(function, counts.a))
    least_rise, most_rise = ends(_slopes(slope, counts) * counts.delta)
    radius = (most_start - least_start + most_rise - least_rise) / 2
    if mp.isfinite(radius):
        start = (least_start + most_start) / 2
        strips.append(_Strip(start, start + (least_rise + most_rise) / 2, radius))
    return min(strips, key=lambda strip: strip.radius)


def _slopes(slope: sp.Expr | None, counts: Enclosure) -> Enclosure:
    return ANYTHING if slope is None else enclose(slope, counts)


@cache
def _with_slopes(summand: TermFormulas) -> list[tuple[sp.Expr, sp.Expr | None]]:
    """Each function, with one whose range holds its steps from count to count. An alternating function has none."""
    functions = [elementary(function) for function in summand.functions]
    slopes = [None if alternates(function) else function.diff(t) for function in functions]
    if summand.ratio is not None:  # the slopes of log-gamma functions cancel, which intervals do not see
        top, bottom = sp.fraction(summand.ratio)
        degree = sp.degree(bottom, t)
        slopes[0] = sp.log(sp.expand(top / t**degree) / sp.expand(bottom / t**degree))
    return list(zip(functions, slopes, strict=True))


class _Wedge(NamedTuple):
    """n counts into an endless run, a function is `start` plus n times `slope`, for some numbers in these ranges."""

    start: tuple[Real, Real]
    slope: tuple[Real, Real]


@lru_cache(maxsize=4096)
def _wedges(summand: TermFormulas, first: int) -> list[_Wedge]:
    counts = arithmetic.mpf([first, mp.inf])
    wedges = []
    for function, slope in _with_slopes(summand):
        values = ends(enclose(function, counts))
        if all(map(mp.isfinite, values)):
            wedges.append(_Wedge(values, (mp.mpf(0), mp.mpf(0))))
        else:
            wedges.append(_Wedge(ends(enclose(function, counts.a)), ends(_slopes(slope, counts))))
    return wedges


def _highest(factors: list[Real], ranges: Sequence[tuple[Real, Real]]) -> Real:
    """The most that the sum of factor times value can be, with each value in its range."""
    pairs = zip(factors, ranges, strict=True)
    return mp.fsum(factor * (most if factor > 0 else least) for factor, (least, most) in pairs if factor)


def _endless_bound(summand: TermFormulas, factors: list[Real], first: int) -> Real:
    """By a geometric series: the sum of r^n (1 + n)^2 is below 2 / (1 - r)^3."""
    wedges = _wedges(summand, first)
    slope = _highest(factors, [wedge.slope for wedge in wedges])
    if not slope < 0:
        return mp.inf
    size = max(abs(end) for wedge in wedges[1:] for end in (*wedge.start, *wedge.slope))
    start = _highest(factors, [wedge.start for wedge in wedges])
    bound = start + mp.log(2 * (1 + size) ** 2 / (-mp.expm1(slope)) ** 3)
    return mp.inf if mp.isnan(bound) else bound


def _beyond_far(summand: TermFormulas, factors: list[Real], first: int) -> Real:
    """By the orders of growth, for functions whose slopes have no bound."""
    far = far_bound(summand.functions, first)
    if far is None:
        return _endless_bound(summand, factors, first)
    bounds = [mp.inf]
    for power, gains, lowers, uppers in far.ladders:
        slope = mp.mpf(0)  # no log of a term exceeds slope * t^power
        for gain, lower, upper in zip(gains, lowers, uppers, strict=True):
            slope = mp.inf if slope > 0 else slope * gain + _highest(factors, list(zip(lower, upper, strict=True)))
        log_first = slope * mp.mpf(first) ** power
        if (fall := -power * log_first - (1 - power)) > 0:  # the first term, and a bound on the integral from there
            bounds.append(log_first + mp.log(1 + first / fall))
    return min(bounds)
