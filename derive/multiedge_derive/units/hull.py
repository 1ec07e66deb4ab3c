"""Inequalities between sums of a unit's statistics, such as mutual <= occupied: the facets of their convex hull.

They are candidates. What bounds each of them is worked out on the units themselves.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import sympy as sp

from multiedge_derive.language.statistics import is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.hull import hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.arcs import END, START, Arc, Crossed, Graph

MAX_POINTS = 400  # on the way through a graph; the facets of a larger hull are left to a linear program
MAX_FACETS = 60

Sum = tuple[tuple[int, sp.Expr], ...]  # places of statistics, with their factors
Gains = list[tuple[int, Fraction]]  # likewise, with what they gain
Vector = tuple[Fraction, ...]
Whole = tuple[int, ...]  # in homogeneous coordinates: a point ends in a positive number, and a ray in 0


@cache
def unit_facets(graph: Graph, sums: tuple[Sum, ...]) -> list[Whole]:
    """Weights on two or more of these sums whose weighted total is largest on a whole facet: of each two, or of all."""
    curved = {k for step in _steps(graph) for k in step.curved}
    straight = [n for n, own in enumerate(sums) if curved.isdisjoint(dict(own))]
    found = []
    for subset in dict.fromkeys([*combinations(straight, 2), tuple(straight)]):
        for normal in _normals(_generators(graph, [sums[k] for k in subset])):
            weights = dict(zip(subset, normal, strict=False))
            if sum(weight != 0 for weight in weights.values()) > 1:
                found.append(_reduced(tuple(weights.get(k, 0) for k in range(len(sums)))))
    return list(dict.fromkeys(found))


class _Step(NamedTuple):
    """What an arc adds to the unit's statistics at each of its corners, and for each step along its rays."""

    arc: Arc
    corners: list[Gains]
    rays: list[Gains]
    curved: set[int]


@cache
def _steps(graph: Graph) -> list[_Step]:
    return [_step(arc) for arc in graph.arcs if not arc.stands_in]


def _step(arc: Arc) -> _Step:
    own = arc.sum
    if not isinstance(own, PairLaw):  # a patch's corners are on its sides
        along_product = (*(sp.S.Zero for _ in own.statistics[1:]), sp.S.One)
        return _Step(
            arc, [], [_gains(arc, along_product)] if isinstance(own, Crossed) and own.is_endless else [], set()
        )
    shape, last = hull(own), own.segments[-1]
    slopes = [formula.diff(t) if is_straight(formula) else sp.S.Zero for formula in last.formulas]
    return _Step(
        arc,
        corners=[_gains(arc, corner, arc.constants) for corner in shape.points.values()],
        rays=[_gains(arc, slopes)] if last.high is None else [],
        curved={load.statistic for load in arc.loads if not shape.straight[load.own]},
    )


def _gains(arc: Arc, own: Sequence[sp.Expr], constants: Sum = ()) -> Gains:
    return [(k, _fraction(value)) for k, value in (*((k, by * own[place]) for k, place, by in arc.loads), *constants)]


def _fraction(number: sp.Expr) -> Fraction:
    return Fraction(number.p, number.q) if number.is_Rational else Fraction(float(number))


def _generators(graph: Graph, sums: list[Sum]) -> list[Whole]:
    """The values of the sums at the corners of every path, and their slopes along every endless arc."""
    factors = [{k: _fraction(factor) for k, factor in own} for own in sums]

    def projected(gains: Gains) -> Vector:
        return tuple(sum((own[k] * gain for k, gain in gains if k in own), Fraction(0)) for own in factors)

    reached: dict[int, set[Vector]] = defaultdict(set, {START: {projected([])}})
    rays = set()
    for arc, corners, own_rays, _ in _steps(graph):
        rays |= {(*projected(ray), Fraction(0)) for ray in own_rays}
        paths = product(reached[arc.start], set(map(projected, corners)))
        reached[arc.end] |= {tuple(map(Fraction.__add__, so_far, step)) for so_far, step in paths}
        if len(reached[arc.end]) > MAX_POINTS:
            return []
    generators = [*((*point, Fraction(1)) for point in sorted(reached[END])), *sorted(filter(any, rays))]
    return [_whole(generator) for generator in generators]


def _whole(vector: Vector) -> Whole:
    scale = math.lcm(*(entry.denominator for entry in vector))
    return tuple(int(entry * scale) for entry in vector)


def _reduced(vector: Whole) -> Whole:
    divisor = math.gcd(*vector) or 1
    return tuple(entry // divisor for entry in vector)


def _dot(first: Whole, second: Whole) -> int:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _cancelled(first: Whole, second: Whole, generator: Whole) -> Whole:
    """`first` plus the multiple of `second` that makes it 0 on the generator, times a positive number."""
    a, b = _dot(first, generator), _dot(second, generator)
    sign = 1 if b > 0 else -1
    return _reduced(tuple(sign * (b * x - a * y) for x, y in zip(first, second, strict=True)))


def _normals(generators: list[Whole]) -> list[Whole]:
    """The outward normals of the facets, by the method of double description: the generators are added one by one."""
    size = len(generators[0]) if generators else 0
    level = [tuple(int(k == m) for m in range(size)) for k in range(size)]  # those that are 0 on all generators so far
    facets: list[tuple[Whole, frozenset[int]]] = []  # each with the generators that lie on it
    for n, generator in enumerate(generators):
        pivot = next((line for line in level if _dot(line, generator)), None)
        if pivot is not None:
            level = [_cancelled(line, pivot, generator) for line in level if line != pivot]
            facets = [(_cancelled(normal, pivot, generator), on | {n}) for normal, on in facets]
            outward = pivot if _dot(pivot, generator) < 0 else tuple(-entry for entry in pivot)
            facets.append((outward, frozenset(range(n))))
            continue
        broken = [facet for facet in facets if _dot(facet[0], generator) > 0]
        slack = [facet for facet in facets if _dot(facet[0], generator) < 0]
        new = [
            (_cancelled(first, second, generator), on_first & on_second | {n})
            for (first, on_first), (second, on_second) in product(broken, slack)
            if sum(on_first & on_second <= on for _, on in facets) == 2  # they are neighbours
        ]
        facets = [*slack, *((normal, on | {n}) for normal, on in facets if not _dot(normal, generator)), *new]
        if len(facets) > MAX_FACETS:
            return []
    return [normal for normal, _ in facets]
