"""The microcanonical ensemble in closed form: counts as coefficients of the partition function."""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.base import term_ratio
from multiedge_derive.laws.law import Law, rate
from multiedge_derive.solved.saddle import Shape, column_sum, grand_sum, row_sum, shape_of, size
from multiedge_derive.system import System

events, edges = sp.symbols("T E", integer=True, nonnegative=True)
held = sp.Symbol("u", integer=True, nonnegative=True)  # the pairs that a term of inclusion-exclusion may use


@cache
def ratio_line(law: Law) -> tuple[sp.Expr, sp.Expr] | None:
    """(a, b) if (t + 1) base(t + 1) / base(t) is a + b t. The law's sum G then has G' / G = a / (1 - b x)."""
    ratio = term_ratio(law.base)
    line = None if ratio is None else sp.cancel(ratio * (t + 1))
    if line is None or line.diff(t).has(t):
        return None
    return line.subs(t, 0), line.diff(t)


def is_uncut(law: Law) -> bool:
    """Whether the support runs from 0 for as long as the base is positive."""
    low, high = law.support
    line = ratio_line(law)
    return low == 0 and (high is None or (line is not None and line[0] + line[1] * high == 0))


def panjer(law: Law) -> tuple[sp.Expr, sp.Expr] | None:
    """`ratio_line` for a whole law. Any law on 0..1 has one, whatever its formula."""
    if law.support == (0, 1):
        first = law.base.subs(t, 1) / law.base.subs(t, 0)
        return first, -first
    return ratio_line(law) if is_uncut(law) else None


def countable(system: System, kind: str, self_loops: bool) -> Shape | None:
    """The model's shape if its microcanonical ensemble has a closed form."""
    shape = shape_of(system, kind, self_loops)
    if shape is None or shape.name == "rate" or system.prior is not None or panjer(system.law) is None:
        return None
    if system.law.base.subs(t, 0) != 1 or system.pair.statistics not in ((t,), (t, occupied)):
        return None
    if shape.name == "product":
        return shape if system.distinguishable and all(family.per_node for family in shape.chosen) else None
    return shape if len({family.keys for family in shape.chosen}) == 1 else None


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
    a, b = line

    def coefficient(pairs: sp.Expr) -> sp.Expr:
        """Of x^events in G^pairs, from the ratio of one coefficient to the next."""
        if b == 0:
            return (a * pairs) ** events / sp.factorial(events)
        top = -a * pairs / b if b < 0 else a * pairs / b + events - 1
        return abs(b) ** events * sp.binomial(top, events)

    def second(pairs: sp.Expr) -> sp.Expr:
        """One pair's share of the second derivative of G^pairs."""
        slope = a / (1 - b * rate)
        return sp.cancel((slope.diff(rate) + slope**2) / (pairs * slope.diff(rate) + (pairs * slope) ** 2))

    falling = events * (events - 1)
    if not with_edges:
        return Count(coefficient(size), events / size, falling * second(size))
    # The occupied pairs have (G - 1)^edges, which the binomial theorem turns into powers of G.
    term = (-1) ** (edges - held) * sp.binomial(edges, held) * coefficient(held)
    filled = sp.Sum(term, (held, 0, edges))
    marked = sp.Sum(sp.powsimp(term * sp.cancel(held * second(held))), (held, 1, edges))
    return Count(sp.binomial(size, edges) * filled, events / size, falling * marked / (size * filled))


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
