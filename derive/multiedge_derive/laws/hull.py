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
    points = {
        n: tuple(formula.subs(t, atom.low) for formula in pair.segments[atom.segment].formulas)
        for n, atom in enumerate(pair.atoms)
        if not atom.inside
    }
    by_statistic = list(zip(*(segment.formulas for segment in pair.segments), strict=True))
    trends = [[_trend(f, s.low) for f, s in zip(formulas, pair.segments, strict=True)] for formulas in by_statistic]
    return Hull(
        points,
        tuple(trend[-1] or sp.S.Zero for trend in trends) if pair.law.support[1] is None else None,
        tuple(all(map(is_straight, formulas)) for formulas in by_statistic),
        tuple(None not in trend for trend in trends),
    )


def _trend(formula: sp.Expr, low: int) -> sp.Expr | None:
    """The slope of a line; for a curve, the sign of its slope if sympy can show that it keeps one."""
    slope = formula.diff(t)
    if not slope.has(t):
        return slope
    slope = slope.xreplace({t: low + sp.Dummy(positive=True)})
    return sp.S.One if slope.is_positive else sp.S.NegativeOne if slope.is_negative else None


@cache
def facets(pair: PairLaw, chosen: tuple[int, ...]) -> tuple[dict[int, float], ...]:
    """Weights on two or more of the chosen statistics whose weighted sum is largest on a whole facet."""
    shape = hull(pair)
    straight = tuple(k for k in chosen if shape.straight[k])
    subsets = dict.fromkeys([*combinations(straight, 2), *([straight] if len(straight) > 2 else [])])
    return tuple(dict(zip(subset, normal, strict=True)) for subset in subsets for normal in _normals(shape, subset))


def _normals(shape: Hull, subset: tuple[int, ...]) -> list[tuple[float, ...]]:
    # Homogeneous coordinates: a point ends in 1 and a ray in 0.
    generators = {(*(point[k] for k in subset), 1) for point in shape.points.values()}
    generators |= {(*(shape.ray[k] for k in subset), 0)} if shape.ray else set()
    rows = sorted(generators)
    found: dict[tuple[float, ...], None] = {}
    for chosen in islice(combinations(rows, len(subset)), MAX_TRIALS):
        basis = sp.Matrix(chosen).nullspace()
        if len(basis) != 1 or 0 in basis[0][:-1]:
            continue
        normal = basis[0] * math.lcm(*(entry.q for entry in basis[0] if entry.is_Rational))
        heights = sp.Matrix(rows) * normal
        for sign in (1, -1):
            if all(sign * height <= 0 for height in heights):
                found[tuple(float(sign * entry) for entry in normal[:-1])] = None
    return list(found)
