"""The microcanonical ensemble in closed form: counts as coefficients of the partition function.

With G the law's generating function, L alike pairs hold T events with the weight [x^T] G^L. sympy cannot take that
coefficient for symbolic L and T, so it is typed in, as are the inclusion-exclusion over occupied pairs and the weight
of a table with fixed margins. Tests tie each to the series of G.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.language.symbols import occupied, parameters_in, t
from multiedge_derive.laws.base import PanjerLine, panjer_line
from multiedge_derive.laws.law import Law, is_labelled, rate
from multiedge_derive.solved.saddle import Shape, column_sum, grand_sum, row_sum, shape_of, size
from multiedge_derive.system import System

MAX_LISTED_SPAN = 16  # on a support up to this wide, the base is looked at count by count

events, edges = sp.symbols("T E", integer=True, nonnegative=True)
held = sp.Symbol("u", integer=True, nonnegative=True)  # the pairs that a term of inclusion-exclusion may use


def is_uncut(law: Law) -> bool:
    """Whether the support runs from 0 for as long as the base is positive."""
    low, high = law.support
    if low != 0:
        return False
    if high is None:
        return True
    line = panjer_line(law.base)
    return line is not None and line.a + line.b * high == 0


def panjer(law: Law) -> PanjerLine | None:
    """The Panjer line of a whole law. Any law on 0..1 has one, whatever its formula."""
    if law.support == (0, 1):
        odds = law.base.subs(t, 1) / law.base.subs(t, 0)
        return PanjerLine(a=odds, b=-odds)
    line = panjer_line(law.base) if is_uncut(law) else None
    return None if line is None or sp.sign(line.b) not in (-1, 0, 1) else line  # a parameter may leave the sign open


def counts_configurations(law: Law) -> bool:
    """Whether the base is proved to be a whole number of ways at every count, over t! if events are labelled.

    Otherwise, as for a negative binomial of shape 0.3, it is only a weight, and nothing is equally likely.
    """
    line = panjer_line(law.base)
    low, high = law.support
    ways = law.base * sp.factorial(t) if is_labelled(law) else law.base
    if high is not None and not parameters_in(low, high) and high - low <= MAX_LISTED_SPAN:
        return all(ways.subs(t, count).is_integer for count in range(low, high + 1))
    if line is not None and line.a.is_positive and line.b != 0:  # the base is base(0) |b|^t times a binomial
        return all(number.is_integer for number in (law.base.subs(t, 0), line.b, line.a / line.b))
    return bool(ways.is_integer)


def countable(system: System, kind: str, self_loops: bool) -> Shape | None:
    """The model's shape if its microcanonical ensemble has a closed form."""
    shape = shape_of(system, kind, self_loops)
    if shape is None or shape.name == "rate" or system.prior is not None:
        return None
    if panjer(system.law) is None or system.law.base.subs(t, 0) != 1:
        return None
    if system.pair.statistics not in ((t,), (t, occupied)):
        return None
    if shape.name == "product":
        fixes_margins = all(family.per_node for family in shape.chosen)
        return shape if system.distinguishable and fixes_margins else None
    groupings = {family.keys for family in shape.chosen}
    return shape if len(groupings) == 1 else None


@dataclass(frozen=True)
class Count:
    """The summed weight of the matrices that meet the targets, and one pair's moments among them."""

    weight: sp.Expr
    mean: sp.Expr
    factorial_moment: sp.Expr  # of t (t - 1)

    @property
    def variance(self) -> sp.Expr:
        return self.factorial_moment + self.mean - self.mean**2


@cache
def count_alike(law: Law, with_edges: bool) -> Count:
    """`size` alike pairs that hold `events`, on exactly `edges` of them if `with_edges`."""
    line = panjer(law)
    assert line is not None
    mean = events / size
    falling = events * (events - 1)
    if not with_edges:
        return Count(_coefficient(line, size), mean, falling * _second_share(line, size))

    # The occupied pairs have (G - 1)^edges, which the binomial theorem turns into powers of G.
    term = (-1) ** (edges - held) * sp.binomial(edges, held) * _coefficient(line, held)
    filled = sp.Sum(term, (held, 0, edges))
    # The same sum, with each matrix weighted by its sum of t (t - 1) over the pairs, as a share of T (T - 1).
    share_of_all = sp.cancel(held * _second_share(line, held))
    marked = sp.Sum(sp.powsimp(term * share_of_all), (held, 1, edges))
    placements = sp.binomial(size, edges)
    return Count(placements * filled, mean, falling * marked / (size * filled))


def _coefficient(line: PanjerLine, pairs: sp.Expr) -> sp.Expr:
    """The coefficient of x^events in G^pairs, where G is e^(a x) if b = 0, and (1 - b x)^(-a / b) otherwise."""
    a, b = line
    if b == 0:
        return (a * pairs) ** events / sp.factorial(events)
    if b < 0:
        return abs(b) ** events * sp.binomial(-a * pairs / b, events)
    return b**events * sp.binomial(a * pairs / b + events - 1, events)


def _second_share(line: PanjerLine, pairs: sp.Expr) -> sp.Expr:
    """One pair's share of the second derivative of G^pairs. It is free of x, and so holds for each coefficient."""
    slope = line.a / (1 - line.b * rate)  # of ln G
    curvature = slope.diff(rate)
    of_one = curvature + slope**2
    of_all = pairs * curvature + (pairs * slope) ** 2
    return sp.cancel(of_one / of_all)


@cache
def count_product() -> Count:
    """One row and one column of labelled events whose sources and targets are dealt out independently.

    `weight` leaves out the factorials of the other rows and columns. Taking n events off the pair gives its moments.
    """
    weight = sp.factorial(grand_sum) / (sp.factorial(row_sum) * sp.factorial(column_sum))

    def falling_moment(n: int) -> sp.Expr:
        fewer = weight.xreplace({symbol: symbol - n for symbol in (grand_sum, row_sum, column_sum)})
        return sp.factor(sp.gammasimp(fewer / weight))

    return Count(weight, falling_moment(1), falling_moment(2))
