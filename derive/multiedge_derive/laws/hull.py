"""The inequalities that a pair's statistics obey whatever its count: the facets of their convex hull.

`t >= occupied` is one. Summed over a node's pairs it is strength >= degree, and equality there forces t <= 1.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations, islice

import sympy as sp

from multiedge_derive.language.statistics import is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.pair import PairLaw

MAX_TRIALS = 500  # facets beyond these are left to the solver, which approaches them instead of taking them exactly


@dataclass(frozen=True)
class Hull:
    """Generators of the convex hull, by atom: the statistics at each end of a segment, and their slope on the last.

    A curved statistic has no finite hull. `usable` marks those that a bound can rest on when they stand alone,
    the monotone ones, and `straight` those that can be combined.
    """

    points: dict[int, tuple[sp.Expr, ...]]
    ray: tuple[sp.Expr, ...] | None
    straight: tuple[bool, ...]
    usable: tuple[bool, ...]


@cache
def hull(pair: PairLaw) -> Hull:
    """The hull of the statistics over the whole support."""
    points = {}
    for n, atom in enumerate(pair.atoms):
        if not atom.inside:
            segment = pair.segments[atom.segment]
            points[n] = tuple(formula.subs(t, atom.low) for formula in segment.formulas)

    last_trends, straight, usable = [], [], []
    for k in range(len(pair.statistics)):
        trends = [_trend(segment.formulas[k], segment.low) for segment in pair.segments]
        last_trends.append(trends[-1] or sp.S.Zero)
        straight.append(all(is_straight(segment.formulas[k]) for segment in pair.segments))
        usable.append(None not in trends)

    endless = pair.law.support[1] is None
    ray = tuple(last_trends) if endless else None
    return Hull(points, ray, tuple(straight), tuple(usable))


def _trend(formula: sp.Expr, low: int) -> sp.Expr | None:
    """The slope of a line; for a curve, the sign of its slope if sympy can show that it keeps one."""
    slope = formula.diff(t)
    if not slope.has(t):
        return slope
    slope = slope.xreplace({t: low + sp.Dummy(positive=True)})
    if slope.is_positive:
        return sp.S.One
    if slope.is_negative:
        return sp.S.NegativeOne
    return None


@cache
def facets(pair: PairLaw, chosen: tuple[int, ...]) -> tuple[dict[int, float], ...]:
    """Weights on two or more of the chosen statistics whose weighted sum is largest on a whole facet."""
    shape = hull(pair)
    straight = tuple(k for k in chosen if shape.straight[k])
    subsets: list[tuple[int, ...]] = list(combinations(straight, 2))
    if len(straight) > 2:
        subsets.append(straight)
    found = []
    for subset in dict.fromkeys(subsets):
        for normal in _normals(shape, subset):
            found.append(dict(zip(subset, normal, strict=True)))
    return tuple(found)


def _normals(shape: Hull, subset: tuple[int, ...]) -> list[tuple[float, ...]]:
    """The outward normals of the facets, in the space of these statistics, that involve every one of them.

    In d dimensions, d generators span a plane. It is a facet if all the generators lie on one side of it.
    """
    generators = _generators(shape, subset)
    found = []
    for spanning in islice(combinations(generators, len(subset)), MAX_TRIALS):
        plane = _plane_through(spanning)
        if plane is None:
            continue
        heights = sp.Matrix(generators) * plane
        for sign in (1, -1):
            if all(sign * height <= 0 for height in heights):
                found.append(tuple(float(sign * weight) for weight in plane[:-1]))
    return list(dict.fromkeys(found))


def _generators(shape: Hull, subset: tuple[int, ...]) -> list[tuple[sp.Expr, ...]]:
    """The distinct generators in homogeneous coordinates: a point ends in 1 and a ray in 0."""
    generators = {(*(point[k] for k in subset), 1) for point in shape.points.values()}
    if shape.ray:
        direction = [shape.ray[k] for k in subset]
        generators.add((*direction, 0))
    return sorted(generators)


def _plane_through(generators: tuple[tuple[sp.Expr, ...], ...]) -> sp.Matrix | None:
    """A weight for each statistic and then a constant, cleared of fractions. None unless unique, with no weight 0."""
    basis = sp.Matrix(generators).nullspace()
    if len(basis) != 1:
        return None
    (plane,) = basis
    if 0 in plane[:-1]:
        return None
    denominators = [entry.q for entry in plane if entry.is_Rational]
    return plane * math.lcm(*denominators)
