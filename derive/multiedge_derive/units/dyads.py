"""The graph of a dyad: each region of its two counts becomes a path of one arc or two.

a line                                       one sum over one count
a box where statistics are u(a) + v(b)       a product of two sums
a wedge a >= b + gap under a geometric law   a product of two sums, over b and over the excess
any other such wedge, or a box with a b      a patch, which is summed as a series, and its sides
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import segments
from multiedge_derive.language.symbols import reverse_t, t
from multiedge_derive.laws.base import log_base_at
from multiedge_derive.laws.law import Law
from multiedge_derive.units.arcs import END, START, Arc, Crossed, Form, Graph, Load, Wedge, arc_over, run_of, split
from multiedge_derive.units.regions import DIFFERENCE, FIRST, SECOND, Cut, Extent, Region, one_row, smooth_on

MEMBERS = (t, reverse_t)
MAX_REGIONS = 500
FEW_ROWS = 4  # a wedge or a crossed box with no more rows than this is summed row by row

Formulas = tuple[sp.Expr, ...]  # one for each statistic


class _Separated(NamedTuple):
    """By statistic: a function of one count, a function of the other, both in t, and the factor of their product."""

    first: dict[int, sp.Expr]
    second: dict[int, sp.Expr]
    crossed: dict[int, sp.Expr]


def dyad_graph(law: Law, statistics: Formulas) -> Graph:
    """The graph of a dyad with both its counts modelled."""
    low, high = law.support
    support = Extent(low, math.inf if high is None else high)
    builder = _Builder(law, statistics)
    pending = [Region.of(support, support)]
    causes: list[sp.Expr] = []
    while pending:
        region = pending.pop()
        try:
            builder.add(region, tuple(smooth_on(statistic, region) for statistic in statistics))
        except Cut as cut:
            pending += reversed(cut.parts(region))
            causes.append(cut.cause or statistics[-1])
            if len(causes) > MAX_REGIONS:
                raise _too_many(max(set(causes), key=causes.count)) from None
    return Graph(tuple(builder.arcs))


def _too_many(cause: sp.Expr) -> DeclarationError:
    return DeclarationError(
        f"'{write(cause)}' would cut a dyad's counts into more than {MAX_REGIONS} regions. Sums are derived for "
        "thresholds on each count, on their sum or on their difference, for min, max and abs of the two, and for "
        "t * reverse.t without those. Use these, cap the counts with min(t, m), or take a law such as layers:M."
    )


def lone_graph(law: Law, statistics: Formulas, member: int, other: int | None) -> Graph:
    """The graph of one member, beside the other's fixed count; or alone, as a self-loop, if that is None."""
    own, fixed = MEMBERS[member], MEMBERS[1 - member]

    def formula(statistic: sp.Expr) -> sp.Expr:
        if not statistic.has(own) or (other is None and statistic.has(fixed)):
            return sp.S.Zero
        return statistic.xreplace({fixed: sp.Integer(other or 0), own: t})

    pieces = segments(tuple(map(formula, statistics)), *law.support)
    arcs = [
        arc_over(law, (piece.low, piece.high), dict(enumerate(piece.formulas)), Form((member,)), start=START, end=END)
        for piece in pieces
    ]
    return Graph(tuple(arcs))


class _Builder:
    """Collects the arcs of regions on which the statistics are smooth."""

    def __init__(self, law: Law, statistics: Formulas) -> None:
        self.law = law
        self.statistics = statistics
        self.arcs: list[Arc] = []

    def add(self, region: Region, formulas: Formulas) -> None:
        """Add a region's arcs, or raise the `Cut` that brings it nearer to a shape that can be summed."""
        if region.is_line:
            self._add_line(region, formulas)
            return
        box = Region.of(region.first, region.second)
        from_below = region.difference.low > box.difference.low
        from_above = region.difference.high < box.difference.high
        if from_below and from_above:  # a band, which is taken one diagonal at a time
            raise Cut(DIFFERENCE, region.difference.low + 1)
        if from_below:
            self._add_wedge(region, formulas, FIRST, int(region.difference.low))
        elif from_above:
            self._add_wedge(region, formulas, SECOND, -int(region.difference.high))
        else:
            self._add_box(region, formulas)

    def _add_line(self, region: Region, formulas: Formulas, under: int | None = None) -> None:
        on_line = {k: formula.xreplace(region.pinned).xreplace({reverse_t: t}) for k, formula in enumerate(formulas)}
        more: dict[str, Any] = {"start": START, "end": END, "under": under}
        fixed = next(axis for axis, own in enumerate(region) if own.is_point)
        value = int(region[fixed].low)
        if fixed == DIFFERENCE:
            law = _diagonal_law(self.law, abs(value))
            moving = SECOND if value >= 0 else FIRST  # the smaller count
            on_line = {k: formula.xreplace({t: t - min(value, 0)}) for k, formula in on_line.items()}
            more["zeros"] = (Form((FIRST,), (SECOND,), -value),)
        else:
            law, moving = self.law, 1 - fixed
            more |= {"zeros": (Form((fixed,), (), -value),), "log_weight": log_base_at(law.base, value)}
        self.arcs.append(arc_over(law, region[moving].run, on_line, Form((moving,)), **more))

    def _add_box(self, region: Region, formulas: Formulas) -> None:
        parts = self._separated(region, formulas, *MEMBERS)
        runs = [region.first.run, region.second.run]
        if not parts.crossed:
            self._add_product([self.law] * 2, runs, parts, [Form((FIRST,)), Form((SECOND,))])
            return
        if min(own.high - own.low for own in region[:2]) < FEW_ROWS:
            raise one_row(region, None)
        place = self._add_patch(runs, parts, (FIRST, SECOND))
        inner = region.narrowed(FIRST, region.first.low + 1, region.first.high - 1)
        for side in (*_ends(region, FIRST), *_ends(inner, SECOND)):
            self._add_line(side, formulas, under=place)

    def _add_wedge(self, region: Region, formulas: Formulas, upper: int, gap: int) -> None:
        """A region in which the `upper` member is at least `gap` above the other."""
        lower = 1 - upper
        if region[upper].low > region[lower].low + gap:  # boxes are cut off, until a triangle is left
            raise Cut(lower, region[upper].low - gap)
        if region[upper].high > region[lower].high + gap:
            raise Cut(upper, region[lower].high + gap + 1)
        if gap >= 0 and math.isinf(region[lower].high) and self._add_geometric(region, formulas, upper, gap):
            return
        parts = self._separated(region, formulas, MEMBERS[upper], MEMBERS[lower])
        if parts.crossed or region[lower].high - region[lower].low < FEW_ROWS:
            raise one_row(region, next((self.statistics[k] for k in parts.crossed), None))
        place = self._add_patch([region[upper].run, region[lower].run], parts, (upper, lower), gap)

        low, high = region[lower]
        rest = region.narrowed(lower, low + 1, high)
        difference = gap if upper == FIRST else -gap
        sides = [region.narrowed(lower, low, low), rest.narrowed(DIFFERENCE, difference, difference)]
        if not math.isinf(high):
            sides.append(rest.narrowed(lower, low, high - 1).narrowed(upper, high + gap, high + gap))
        for side in sides:
            self._add_line(side, formulas, under=place)

    def _add_geometric(self, region: Region, formulas: Formulas, upper: int, gap: int) -> bool:
        """If base(b + gap + excess) is a product, and the statistics are sums, in b and the excess: add that."""
        ratio = term_ratio(self.law.base)
        if ratio is None or ratio.has(t):
            return False
        lower, excess = 1 - upper, sp.Dummy(integer=True, nonnegative=True)
        moved = tuple(formula.xreplace({MEMBERS[upper]: MEMBERS[lower] + gap + excess}) for formula in formulas)
        parts = _separated(moved, MEMBERS[lower], excess)
        if isinstance(parts, int) or parts.crossed:
            return False
        laws = [_diagonal_law(self.law, gap), Law("excess", ratio**t)]
        self._add_product(laws, [region[lower].run, (0, None)], parts, [Form((lower,)), Form((upper,), (lower,), -gap)])
        return True

    def _separated(self, region: Region, formulas: Formulas, first: sp.Symbol, second: sp.Symbol) -> _Separated:
        parts = _separated(formulas, first, second)
        if isinstance(parts, int):
            raise one_row(region, self.statistics[parts])
        return parts

    def _add_product(self, laws: list[Law], runs: list[Any], parts: _Separated, counts: list[Form]) -> None:
        between = 1 + max([END, *(arc.end for arc in self.arcs)])
        self.arcs.append(arc_over(laws[0], runs[0], parts.first, counts[0], start=START, end=between))
        self.arcs.append(arc_over(laws[1], runs[1], parts.second, counts[1], start=between, end=END))

    def _add_patch(self, runs: list[Any], parts: _Separated, members: tuple[int, int], gap: int | None = None) -> int:
        """Add a wedge, or without a gap a crossed box. Return its place."""
        first, second = split(parts.first), split(parts.second)
        own = [run_of(self.law, side.statistics, *run) for side, run in zip((first, second), runs, strict=True)]
        patch = Crossed(*own) if gap is None else Wedge(own[0], own[1], gap)
        loads = [*first.loads, *(Load(k, own + len(first.statistics), by) for k, own, by in second.loads)]
        loads += [Load(k, len(patch.statistics) - 1, factor) for k, factor in parts.crossed.items()]
        counts = tuple(Form((member,)) for member in members)
        self.arcs.append(Arc(START, END, patch, tuple(loads), first.constants + second.constants, counts=counts))
        return len(self.arcs) - 1


def _ends(region: Region, axis: int) -> Iterator[Region]:
    return (region.narrowed(axis, end, end) for end in region[axis] if not math.isinf(end))


def _separated(formulas: Formulas, first: sp.Symbol, second: sp.Symbol) -> _Separated | int:
    """The formulas taken apart by count; or the place of one that cannot be."""
    parts = _Separated({}, {}, {})
    for k, formula in enumerate(formulas):
        terms = [
            part
            for term in sp.Add.make_args(formula)
            for part in sp.Add.make_args(sp.expand(term) if term.has(first) and term.has(second) else term)
        ]
        of_second = [term for term in terms if term.has(second)]
        factor = sp.Add(*(term / (first * second) for term in of_second if term.has(first)))
        if not factor.is_number:
            return k
        parts.first[k] = sp.Add(*(term for term in terms if not term.has(second))).xreplace({first: t})
        parts.second[k] = sp.Add(*(term for term in of_second if not term.has(first))).xreplace({second: t})
        if factor != 0:
            parts.crossed[k] = factor
    return parts


@cache
def _diagonal_law(law: Law, gap: int) -> Law:
    """The law of the smaller of two counts that are `gap` apart."""
    low, high = law.support
    return Law("diagonal", law.base * law.base.subs(t, t + gap), (low, None if high is None else high - gap))
