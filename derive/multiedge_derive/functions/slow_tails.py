"""Series whose terms fall as a power of t, with a far cut-off or none, as short weighted sums in mpmath.

From some count N on, the sum is the integral from N - 1/2 on, plus central differences there (the Euler-Maclaurin
formula in Gauss's form). The integral is taken in ln t, by Gauss-Legendre rules. Floats take such sums in another way.
The terms are analytic, so both errors fall geometrically with the number of nodes, which is set from the precision.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import mpmath as mp
import sympy as sp
from mpmath.calculus.quadrature import GaussLegendre

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import GUARD, Real, formulas
from multiedge_derive.functions.asymptotes import power_forms
from multiedge_derive.language.symbols import t

SLOW_RATE = -0.03  # at a lower rate the terms are added one by one
MOST_POWER = 8  # and so they are with a higher power of t, whose peak is narrow
MOST_RADIUS = 1000
ON_EDGE = 2.0**-51  # a rate this small, as a share of its terms, is the float of a rate of 0
HEAD_PER_DIGIT = 4  # counts that are added as they are
HEAD_OVER_RADIUS = 8
DIFFERENCES_PER_DIGIT = 0.4
NODES_PER_DIGIT = 0.7  # on each panel of the integral
SPARE = 40  # the integral ends where the log of what is left is this far below that of the precision


class Node(NamedTuple):
    """A term of the weighted sum."""

    weight: Real
    log: Real
    statistics: list[Real]


class SlowTail(NamedTuple):
    """The `head` has weights of 1. A product of `decay` or more statistics that have `slopes` has no finite mean."""

    head: list[Node]
    others: list[Node]
    decay: Real
    slopes: list[Real]


def slow_tail(functions: tuple[sp.Expr, ...], fields: Sequence[Real], low: int) -> SlowTail | None:
    """The series of ln base and these statistics from `low` on; None if it is not a slow one."""
    forms = _forms(functions, mp.mp.prec)
    if forms is None:
        return None
    slopes, powers, _, radii = forms
    factors = [mp.mpf(1), *fields]
    rate, power = mp.fdot(factors, slopes), mp.fdot(factors, powers)
    if abs(rate) <= ON_EDGE * mp.fdot(map(abs, factors), map(abs, slopes)):
        rate = mp.mpf(0)
    if rate > 0 or (rate == 0 and power >= -1):
        raise VerificationError("The sum over t diverges at these multipliers. These are not the multipliers of a fit.")
    if rate < SLOW_RATE or power > MOST_POWER or max(radii) > MOST_RADIUS:
        return None

    def node(count: Real, weight: Real) -> Node:
        curves, statistics = _values(functions, count, mp.mp.prec)
        return Node(weight, mp.fdot(factors, curves) + rate * count, statistics)

    reach = math.ceil(DIFFERENCES_PER_DIGIT * mp.mp.dps)
    start = max(low + reach + 1, HEAD_PER_DIGIT * mp.mp.dps, int(HEAD_OVER_RADIUS * max(radii)) + reach)
    head = [node(mp.mpf(count), mp.mpf(1)) for count in range(low, start - reach)]
    joint = [node(mp.mpf(count), weight) for count, weight in enumerate(_joint(reach, mp.mp.prec), start - reach)]
    _check_differences(joint, head)
    integral = [node(*point) for panel in _panels(start, rate, power) for point in _points(start, panel, mp.mp.prec)]
    return SlowTail(head, joint + integral, mp.inf if rate else -1 - power, slopes[1:])


@lru_cache(maxsize=256)
def _forms(functions: tuple[sp.Expr, ...], precision: int) -> list[list[Real]] | None:
    """The slopes, powers, levels and radii. `precision` is the one in force, here and below."""
    forms = power_forms(functions)
    if forms is None:
        return None
    columns = zip(*((form.slope, form.power, form.level, form.radius) for form in forms), strict=True)
    return [formulas((), column, may_vanish=True)() for column in columns]


@lru_cache(maxsize=100_000)
def _values(functions: tuple[sp.Expr, ...], count: Real, precision: int) -> tuple[list[Real], list[Real]]:
    """The functions less their slopes times t; and the statistics themselves."""
    size = min(max(mp.mag(count), 0), precision + GUARD)
    with mp.workprec(3 * precision):
        forms = _forms(functions, mp.mp.prec)
    assert forms is not None
    with mp.extraprec(size + GUARD):  # the slopes' terms cancel
        if size < precision + GUARD:
            values = formulas((t,), functions, may_vanish=True)(count)
            return [value - slope * count for value, slope in zip(values, forms[0], strict=True)], values[1:]
        curves = [power * mp.log(count) + level for _, power, level, _ in zip(*forms, strict=True)]
        return curves, [curve + slope * count for curve, slope in zip(curves, forms[0], strict=True)][1:]


@cache
def _difference_series(n_terms: int) -> list[Fraction]:
    """The coefficients of d^2k in d / D, where d = 2 sinh(D / 2) is the central difference and D the derivative."""
    inverse = [Fraction((-1) ** k * math.comb(2 * k, k), 16**k * (2 * k + 1)) for k in range(n_terms)]
    found = [Fraction(1)]
    for k in range(1, n_terms):
        found.append(-sum((inverse[n] * found[k - n] for n in range(1, k + 1)), Fraction(0)))
    return found


@cache
def _joint(reach: int, precision: int) -> list[Real]:
    """The weights of the `reach` counts on each side of the integral's start. Sum less integral is 1/D - 1/d."""
    weights = [Fraction(int(n < reach)) for n in range(2 * reach)]
    for k, coefficient in enumerate(_difference_series(reach + 1)[1:], 1):
        for n in range(2 * k):
            weights[reach - k + n] += coefficient * (-1) ** (n + 1) * math.comb(2 * k - 1, n)
    return [mp.mpf(weight.numerator) / weight.denominator for weight in weights]


def _check_differences(joint: list[Node], head: list[Node]) -> None:
    """The last difference that is used must be negligible."""
    top = max(node.log for node in head + joint)
    order = len(joint) - 1
    last = mp.fsum((-1) ** n * math.comb(order, n) * mp.exp(node.log - top) for n, node in enumerate(joint))
    if abs(last) > mp.ldexp(mp.eps, order + GUARD):
        raise VerificationError("A slowly falling sum over t cannot be taken to this precision. Ask for fewer digits.")


def _panels(start: int, rate: Real, power: Real) -> Iterator[tuple[int, int]]:
    """The ends of the integral's panels, in ln(t / start). They double in width unless there is a cut-off."""
    negligible = SPARE - mp.log(mp.eps)
    if rate:
        end = mp.log((negligible + 4 * (max(power, 0) + 3)) / -rate / start)
        yield from ((n, n + 1) for n in range(max(int(end), 0) + 1))
        return
    decay = -1 - power
    slowest = decay - min(mp.ceil(decay) - 1, 4)  # of the moments of t that are finite, up to the fourth
    yield 0, 1
    yield from ((2**n, 2 ** (n + 1)) for n in range(max(mp.mag(negligible / slowest), 0)))


@lru_cache(maxsize=1024)
def _points(start: int, panel: tuple[int, int], precision: int) -> list[tuple[Real, Real]]:
    """A panel's values of t, and their weights."""
    degree = math.ceil(math.log2(NODES_PER_DIGIT * mp.mp.dps / 3)) + 1  # mpmath's rule has 3 * 2^(degree - 1) nodes
    points = []
    for place, weight in _LEGENDRE.get_nodes(*panel, degree, precision):
        count = (start - mp.mpf(1) / 2) * mp.exp(place)
        points.append((count, weight * count))
    return points


_LEGENDRE = GaussLegendre(mp.mp)
