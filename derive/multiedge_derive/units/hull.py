"""Inequalities between sums of a unit's statistics, such as mutual <= occupied: the facets of their convex hull.

They are candidates. What bounds each of them is worked out on the units themselves.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations, product

import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.hull import hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.arcs import END, START, Arc, Crossed, Graph

MAX_POINTS = 400  # on the way through a graph; the facets of a larger hull are left to a linear program
MAX_FACETS = 60

Sum = tuple[tuple[int, sp.Expr], ...]  # places of statistics, with their factors
Vector = tuple[Fraction, ...]
Whole = tuple[int, ...]  # in homogeneous coordinates: a point ends in a positive number, and a ray in 0


@cache
def unit_facets(graph: Graph, sums: tuple[Sum, ...]) -> list[Whole]:
    """Weights on two or more of these sums whose weighted total is largest on a whole facet: of each two, or of all."""
    straight = [k for k, own in enumerate(sums) if _is_straight(graph, own)]
    found = []
    for subset in dict.fromkeys([*combinations(straight, 2), tuple(straight)]):
        for normal in _normals(_generators(graph, [sums[k] for k in subset])):
            weights = dict(zip(subset, normal, strict=False))
            if sum(weight != 0 for weight in weights.values()) > 1:
                found.append(_reduced(tuple(weights.get(k, 0) for k in range(len(sums)))))
    return list(dict.fromkeys(found))


def _is_straight(graph: Graph, own: Sum) -> bool:
    places = dict(own)
    arcs = [(arc, hull(arc.sum)) for arc in graph.arcs if isinstance(arc.sum, PairLaw)]
    return all(shape.straight[load.own] for arc, shape in arcs for load in arc.loads if load.statistic in places)


def _generators(graph: Graph, sums: list[Sum]) -> list[Whole]:
    """The values of the sums at the corners of every path, and their slopes along every endless arc."""
    factors = [dict(own) for own in sums]
    reached: dict[int, set[Vector]] = defaultdict(set, {START: {(Fraction(0),) * len(sums)}})
    rays = set()
    for arc in graph.arcs:
        if arc.stands_in:
            continue
        for own in _slopes(arc):
            rays.add((*_projected(arc, own, factors, constants=False), Fraction(0)))
        corners = hull(arc.sum).points.values() if isinstance(arc.sum, PairLaw) else ()  # a patch's are on its sides
        steps = {_projected(arc, corner, factors, constants=True) for corner in corners}
        reached[arc.end] |= {tuple(map(Fraction.__add__, *both)) for both in product(reached[arc.start], steps)}
        if len(reached[arc.end]) > MAX_POINTS:
            return []
    generators = [*((*point, Fraction(1)) for point in sorted(reached[END])), *sorted(filter(any, rays))]
    return [_whole(generator) for generator in generators]


def _slopes(arc: Arc) -> Iterator[tuple[sp.Expr, ...]]:
    """The directions in which an arc's own straight statistics go off."""
    own = arc.sum
    if isinstance(own, PairLaw) and own.segments[-1].high is None:
        yield tuple(
            slope if (slope := formula.diff(t)).is_number else sp.S.Zero for formula in own.segments[-1].formulas
        )
    elif isinstance(own, Crossed) and own.is_endless:
        yield (*(sp.S.Zero for _ in own.statistics[1:]), sp.S.One)


def _projected(arc: Arc, own: tuple[sp.Expr, ...], factors: list[dict[int, sp.Expr]], constants: bool) -> Vector:
    terms = [(load.statistic, load.factor * own[load.own]) for load in arc.loads]
    terms += arc.constants if constants else ()
    totals = [sp.Add(*(by_place[k] * value for k, value in terms if k in by_place)) for by_place in factors]
    return tuple(Fraction(total.p, total.q) if total.is_Rational else Fraction(float(total)) for total in totals)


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
