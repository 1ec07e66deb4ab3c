"""A unit's z as one formula, in the *rates* e^field of its statistics. A sum that has no closed form stays a sum."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from multiedge_derive.language.statistics import Segment
from multiedge_derive.language.symbols import aggregate_occupied, occupied, t
from multiedge_derive.laws.law import Law, partial_sum, rate
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.arcs import END, PATCH_COUNTS, START, Arc, Patch, Wedge, split
from multiedge_derive.units.law import UnitLaw, unit_law

MAX_WRITTEN_TERMS = 8  # of a bounded sum
MAX_FACTORED_SIZE = 200  # operations in a formula that is worth bringing over one denominator

layer = sp.Symbol("l", integer=True, positive=True)
n_layers = sp.Symbol("L", integer=True, positive=True)


def rates_of(law: UnitLaw) -> tuple[sp.Symbol, ...]:
    """A symbol for the rate of each statistic."""
    return sp.symbols(f"x_:{len(law.statistics)}", positive=True)


def partition_function(law: UnitLaw, rates: Sequence[sp.Expr]) -> sp.Expr:
    """z of a unit with all its members modelled. For layers, `for_any_layers` is the shorter one where it exists."""
    graph = law.graph()
    if graph.pooled:
        return _tidy(_of_arc(graph.arcs[0], [sp.Add(*rates[: law.size]), *rates[1:]]))
    reached: dict[int, sp.Expr] = defaultdict(int, {START: sp.S.One})
    for arc in _summed(law):
        reached[arc.end] += reached[arc.start] * _of_arc(arc, rates)
    return _tidy(reached[END])


class DyadWeights(NamedTuple):
    """The parts of z by which members are occupied. Over z, each is the chance of that kind of dyad."""

    empty: sp.Expr
    only_forward: sp.Expr
    only_back: sp.Expr
    mutual: sp.Expr


def dyad_weights(law: UnitLaw, rates: Sequence[sp.Expr]) -> DyadWeights:
    """From the same law with a threshold at 1 on both counts, so that each path is of one kind."""
    cut = unit_law(law.law, [*law.declared, occupied])
    by_statistic = dict(zip(law.statistics, rates, strict=True))
    own_rates = [by_statistic.get(statistic, sp.S.One) for statistic in cut.statistics]
    marks = [cut.place(occupied, member) for member in range(cut.size)]
    reached: dict[int, dict[int, sp.Expr]] = defaultdict(lambda: defaultdict(int), {START: {0: sp.S.One}})
    for arc in _summed(cut):
        kind = sum(2**member for member, k in enumerate(marks) if k in dict(arc.constants))
        for so_far, weight in reached[arc.start].items():
            reached[arc.end][so_far | kind] += weight * _of_arc(arc, own_rates)
    return DyadWeights(*(_tidy(sp.S(reached[END][kind])) for kind in range(len(DyadWeights._fields))))


def covariance_of_counts(z: sp.Expr, rates: Sequence[sp.Symbol]) -> sp.Expr:
    """Of the first two members, from z."""
    first, second = rates[:2]
    return _tidy(first * second * (z * z.diff(first, second) - z.diff(first) * z.diff(second)) / z**2)


def for_any_layers(law: UnitLaw, rates: Sequence[sp.Expr]) -> sp.Expr | None:
    """z for `n_layers` layers, if the graph is pooled or the layers are tied by aggregate.occupied alone.

    `rates` has one for each *declared* statistic. Those of a layer's own statistics are expressions in `layer`.
    """
    by_statistic = dict(zip(law.declared, rates, strict=True))
    every_layer = (layer, 1, n_layers)
    if law.graph().pooled:
        own = {law.place(statistic, 0): value for statistic, value in by_statistic.items()}
        whole = sp.Dummy(positive=True)
        z = _of_arc(law.graph().arcs[0], [whole, *(own.get(k, sp.S.One) for k in range(1, len(law.statistics)))])
        return z.xreplace({whole: sp.Sum(by_statistic[t], every_layer)})
    single = law.single
    if law.is_dyad or set(law.declared) - set(single.statistics) != {aggregate_occupied}:
        return None
    own_rates = [by_statistic[statistic] for statistic in single.statistics]
    first = single.segments[0]
    at_zero = _of_segment(law.law, Segment(0, 0, first.formulas), own_rates) if first.low == 0 else sp.S.Zero
    empty = sp.Product(at_zero, every_layer) if at_zero.has(layer) else at_zero**n_layers * (at_zero != 0)
    return empty + by_statistic[aggregate_occupied] * (
        sp.Product(_tidy(_of_count(single, own_rates)), every_layer) - empty
    )


def _summed(law: UnitLaw) -> list[Arc]:
    return [arc for arc in law.graph().arcs if arc.under is None and not arc.stands_in]


def _of_arc(arc: Arc, rates: Sequence[sp.Expr]) -> sp.Expr:
    own = [sp.S.One] * len(arc.sum.statistics)
    for load in arc.loads:
        own[load.own] *= rates[load.statistic] ** load.factor
    total = _of_patch(arc.sum, own) if isinstance(arc.sum, Patch) else _of_count(arc.sum, own)
    return sp.exp(arc.log_weight) * _powers(rates, arc.constants) * total


def _powers(rates: Sequence[sp.Expr], exponents: Sequence[tuple[int, sp.Expr]]) -> sp.Expr:
    return sp.Mul(*(rates[k] ** exponent for k, exponent in exponents))


def _of_count(law: PairLaw, rates: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(*(_of_segment(law.law, segment, rates) for segment in law.segments))


def _of_segment(law: Law, segment: Segment, rates: Sequence[sp.Expr]) -> sp.Expr:
    low, high = segment.low, segment.high
    parts = split(dict(enumerate(segment.formulas)))
    closed = partial_sum(law, low, high) if len(parts.statistics) == 1 and low != high else None
    if closed is not None:
        slope = _powers(rates, [(load.statistic, load.factor) for load in parts.loads])
        return _powers(rates, parts.constants) * closed.xreplace({rate: slope})
    term = law.base * _powers(rates, list(enumerate(segment.formulas)))
    if high is not None and high - low < MAX_WRITTEN_TERMS:
        return sp.Add(*(term.subs(t, count) for count in range(low, high + 1)))
    return sp.Sum(term, (t, low, _end(high)))


def _of_patch(patch: Patch, rates: Sequence[sp.Expr]) -> sp.Expr:
    first, second = PATCH_COUNTS
    base = patch.first.law.base
    term = base.subs(t, first) * base.subs(t, second) * _powers(rates, list(enumerate(patch.statistics)))
    lowest = second + patch.gap if isinstance(patch, Wedge) else patch.first.low
    return sp.Sum(term, (first, lowest, _end(patch.first.high)), (second, patch.second.low, _end(patch.second.high)))


def _end(high: int | None) -> sp.Expr:
    return sp.oo if high is None else sp.Integer(high)


def _tidy(formula: sp.Expr) -> sp.Expr:
    """In factors, if that is shorter."""
    if formula.has(sp.Sum) or sp.count_ops(formula) > MAX_FACTORED_SIZE:
        return formula
    return min(formula, sp.factor(formula), key=sp.count_ops)
