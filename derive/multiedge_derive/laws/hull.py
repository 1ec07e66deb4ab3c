"""The convex hull of a pair's statistics over its counts, and the inequalities that are its facets.

`t >= occupied` is one. Summed over a node's pairs it is strength >= degree, and equality there forces t <= 1.

Where every statistic is straight, the ends of a segment span its hull. Where one is curved, any count inside may be a
corner. What keeps the search for it finite is the statistic's *bend*, the sign of its second derivative, which is
proved here for all real t from some count on.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import combinations

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from multiedge_derive.functions.growth import at_infinity
from multiedge_derive.language.smooth import is_small
from multiedge_derive.language.statistics import is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import Atom, PairLaw

MAX_TRIALS = 1000  # lines tried for one set of statistics; the facets of a larger hull are left to a linear program
MAX_WHOLE_WEIGHT = 10**6  # a facet is cleared of fractions if that takes no larger factor
SHORT_RUN = 32  # a run of up to this many counts is listed, whatever the shapes on it
HEADS = (0, 4, 32, 256)  # numbers of first counts to list, tried in turn until the bends are proved on the rest

Generator = tuple[Fraction, ...]  # in homogeneous coordinates: a point ends in 1 and a ray in 0


@dataclass(frozen=True)
class TailShape:
    """What is proved of one statistic on the tail of a curve. None is what could not be proved.

    `bend` and `trend` are the signs of its second and first derivatives. On an endless tail it nears the line
    `intercept + slope * t`, where either may be infinite.
    """

    bend: int | None
    trend: int | None
    slope: sp.Expr | None
    intercept: sp.Expr | None


@dataclass(frozen=True)
class Curve:
    """The inside of a segment on which a statistic is curved.

    The counts before `tail` are listed one by one, and `shapes` hold from there on. It has none if all are listed.
    """

    atom: Atom
    formulas: tuple[sp.Expr, ...]
    tail: int
    shapes: tuple[TailShape, ...]


@dataclass(frozen=True)
class Hull:
    """By atom, the statistics at each end of a segment, and the curves. `ray` is where they head if there is no end."""

    points: dict[int, tuple[sp.Expr, ...]]
    curves: dict[int, Curve]
    ray: tuple[sp.Expr, ...] | None  # None also if the last segment is curved
    straight: tuple[bool, ...]  # by statistic, whether it is so on every segment that has an inside


@cache
def hull(pair: PairLaw) -> Hull:
    """The hull of the statistics over the whole support."""
    points, curves = {}, {}
    ray = None
    for n, atom in enumerate(pair.atoms):
        formulas = pair.segments[atom.segment].formulas
        if not atom.inside:
            points[n] = _at(formulas, pair.corner(atom))
        elif not all(map(is_straight, formulas)):
            curves[n] = _curve(atom, formulas)
        elif atom.high is None:
            ray = tuple(formula.diff(t) for formula in formulas)
    statistics = range(len(pair.statistics))
    straight = tuple(all(is_straight(curve.formulas[k]) for curve in curves.values()) for k in statistics)
    return Hull(points, curves, ray, straight)


def _at(formulas: tuple[sp.Expr, ...], count: int) -> tuple[sp.Expr, ...]:
    return tuple(_with_log_gamma(formula).subs(t, count) for formula in formulas)


def _with_log_gamma(formula: sp.Expr) -> sp.Expr:
    """The formula with ln Gamma for the log of a factorial, which is quick to evaluate and to differentiate."""
    logs = [log for log in formula.atoms(sp.log) if isinstance(log.args[0], sp.factorial | sp.gamma | sp.binomial)]
    return formula.xreplace({log: log_base(log.args[0]) for log in logs})


def _curve(atom: Atom, formulas: tuple[sp.Expr, ...]) -> Curve:
    """List as few counts as will leave a tail whose bends are proved; or, failing that, whose trends are."""
    n_counts = math.inf if atom.high is None else atom.high - atom.low + 1
    if n_counts > SHORT_RUN:
        for order in (2, 1):
            for head in (head for head in HEADS if head < n_counts):
                if all(_sign_of_derivative(formula, order, atom.low + head) is not None for formula in formulas):
                    return _with_tail(atom, formulas, atom.low + head)
            if n_counts <= HEADS[-1]:
                break
    if atom.high is not None and n_counts <= HEADS[-1]:
        return Curve(atom, formulas, tail=atom.high + 1, shapes=())
    return _with_tail(atom, formulas, atom.low)


def _with_tail(atom: Atom, formulas: tuple[sp.Expr, ...], tail: int) -> Curve:
    return Curve(atom, formulas, tail, tuple(_shape(formula, tail, atom.high is None) for formula in formulas))


def _shape(formula: sp.Expr, low: int, endless: bool) -> TailShape:
    bend, trend = (_sign_of_derivative(formula, order, low) for order in (2, 1))
    if bend == 0:
        return TailShape(bend, trend, formula.diff(t), formula.subs(t, 0))
    if not endless or bend is None:
        return TailShape(bend, trend, None, None)
    slope = at_infinity(formula / t)
    if slope is None:
        return TailShape(None, trend, None, None)
    return TailShape(bend, trend, slope, at_infinity(formula - slope * t) if slope.is_finite else None)


@cache
def _sign_of_derivative(formula: sp.Expr, order: int, low: int) -> int | None:
    """The sign that a derivative has at every real t above `low`, if sympy can show that it keeps one."""
    if formula.has(sp.Mod):
        return None
    real, above = sp.Dummy(positive=True), sp.Dummy(positive=True)
    derivative = _with_log_gamma(formula).xreplace({t: real}).diff(real, order)
    if derivative == 0:
        return 0
    shifted = derivative.xreplace({real: low + above})
    for rewritten in (lambda: shifted, lambda: _in_factors(shifted)):
        value = rewritten()
        if value.is_positive or value.is_negative:
            return 1 if value.is_positive else -1
    return None


def _in_factors(formula: sp.Expr) -> sp.Expr:
    """A product whose factors are multiplied out, so that one whose terms all have one sign is seen to have it."""
    product = sp.factor_terms(sp.together(formula))
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(product)]
    return sp.Mul(*[(sp.expand(inner) if is_small(inner) else inner) ** power for inner, power in factors])


@cache
def facets(pair: PairLaw, chosen: tuple[int, ...]) -> tuple[dict[int, float], ...]:
    """Weights on two or more of the chosen statistics whose weighted sum is largest on a whole facet.

    A curve has a facet between any two neighbouring counts. Only those at a segment's ends are looked for, so with a
    curved statistic these are candidates, whose tops must still be found.
    """
    straight = tuple(k for k in chosen if hull(pair).straight[k])
    subsets: list[tuple[int, ...]] = [*combinations(chosen, 2), straight]
    subsets += [tuple(sorted((*straight, k))) for k in chosen if k not in straight]
    found = []
    for subset in dict.fromkeys(subset for subset in subsets if len(subset) > 1):
        for normal in _normals(_generators(hull(pair), subset)):
            found.append(dict(zip(subset, normal, strict=True)))
    return tuple(found)


def _generators(shape: Hull, subset: tuple[int, ...]) -> list[Generator]:
    """The distinct generators in the space of these statistics. An irrational number is taken as its float."""
    points = list(shape.points.values())
    ray = None if shape.ray is None else [shape.ray[k] for k in subset]
    for curve in shape.curves.values():
        if not all(shape.straight[k] for k in subset):
            points.append(_at(curve.formulas, curve.atom.low))
        if curve.atom.high is None:
            ray = heading([curve.shapes[k] for k in subset])
    generators = _outermost({(*(_fraction(point[k]) for k in subset), Fraction(1)) for point in points})
    if ray is not None:
        generators.add((*map(_fraction, ray), Fraction(0)))
    return sorted(generators)


def _outermost(points: set[Generator]) -> set[Generator]:
    """Of the points that differ in their first statistic alone, the least and the greatest. They span the rest."""
    lines = defaultdict(list)
    for point in points:
        lines[point[1:]].append(point)
    return {end(line) for line in lines.values() for end in (min, max)}


def heading(shapes: list[TailShape]) -> list[sp.Expr] | None:
    """The direction in which these statistics go off along an endless tail, if that is known."""
    slopes = [shape.slope for shape in shapes if shape.slope is not None]
    n_infinite = sum(not slope.is_finite for slope in slopes)
    if len(slopes) < len(shapes) or n_infinite > 1:
        return None
    return [sp.S.Zero if slope.is_finite else sp.sign(slope) for slope in slopes] if n_infinite else slopes


def _fraction(number: sp.Expr) -> Fraction:
    return Fraction(number.p, number.q) if number.is_Rational else Fraction(float(number))


def _normals(generators: list[Generator]) -> list[tuple[float, ...]]:
    """The outward normals of the facets that involve every statistic.

    In d dimensions, d generators span a plane. It is a facet if all the generators lie on one side of it.
    """
    dimension = len(generators[0]) - 1
    if math.comb(len(generators), dimension) * (dimension / 2) ** 2 > MAX_TRIALS:  # larger planes take longer
        return []
    found = []
    for plane in dict.fromkeys(map(_plane_through, combinations(generators, dimension))):
        if plane is None:
            continue
        heights = [sum(a * b for a, b in zip(generator, plane, strict=True)) for generator in generators]
        for sign in (1, -1):
            if all(sign * height <= 0 for height in heights):
                found.append(tuple(float(sign * weight) for weight in plane[:-1]))
    return list(dict.fromkeys(found))


def _plane_through(generators: tuple[Generator, ...]) -> Generator | None:
    """A weight for each statistic and then a constant, in small whole numbers if it can be.

    None unless it is unique, with no weight 0.
    """
    rows = [[(entry.numerator, entry.denominator) for entry in generator] for generator in generators]
    basis = DomainMatrix.from_list(rows, sp.QQ).nullspace().to_list()
    if len(basis) != 1 or not all(basis[0][:-1]):
        return None
    plane = [Fraction(int(entry.numerator), int(entry.denominator)) for entry in basis[0]]
    plane = [entry / plane[-2] for entry in plane]
    whole = math.lcm(*(entry.denominator for entry in plane))
    return tuple(entry * whole for entry in plane) if whole <= MAX_WHOLE_WEIGHT else tuple(plane)
