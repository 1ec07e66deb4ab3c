"""A unit's moments in mpmath, by adding up the weights of its paths.

It shares the graph with the kernels in floats, and nothing else: one-count sums come from `laws.precise_moments`,
patches are added term by term, and paths are joined by their plain sums and sums of squares, from start to end.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import GUARD, Real, formulas
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.functions.heavy_terms import TermFormulas, heavy_terms
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.moments import Moments, field_pairs
from multiedge_derive.laws.pair import MAY_BE_EMPTY, PairLaw
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_derive.units.arcs import END, START, Arc, CountRun, Crossed, Graph, Patch, Wedge
from multiedge_derive.units.law import UnitLaw

SQUARES_GUARD = 96  # bits: a variance is a difference of sums of squares
SPARE = 24  # bits by which a patch may fall short of the bound that chose its terms


@dataclass
class _Totals:
    """Over some counts: the sum of the weights, and of those times each statistic and each product of two."""

    weight: Real
    first: list[Real]
    second: list[Real]  # empty if not wanted

    @classmethod
    def of(cls, weight: Real, means: Sequence[Real], second: bool, covariances: Sequence[Real] = ()) -> "_Totals":
        pairs = field_pairs(len(means)) if second else ()
        spreads = covariances or [0] * len(pairs)
        products = [weight * (means[k] * means[m] + spread) for (k, m), spread in zip(pairs, spreads, strict=True)]
        return cls(weight, [weight * mean for mean in means], products)

    def __add__(self, other: "_Totals") -> "_Totals":
        return _Totals(
            self.weight + other.weight,
            [a + b for a, b in zip(self.first, other.first, strict=True)],
            [a + b for a, b in zip(self.second, other.second, strict=True)],
        )

    def __mul__(self, other: "_Totals") -> "_Totals":
        """Over all combinations of the counts of both, with their statistics added."""
        first = [a * other.weight + self.weight * b for a, b in zip(self.first, other.first, strict=True)]
        second = [
            a * other.weight + self.weight * b + self.first[k] * other.first[m] + self.first[m] * other.first[k]
            for (k, m), a, b in zip(field_pairs(len(first)), self.second, other.second, strict=False)
        ]
        return _Totals(self.weight * other.weight, first, second)

    def mapped(self, loads: Sequence[tuple[int, int, Real]], size: int) -> "_Totals":
        """For `size` other statistics. A load (k, own, factor) adds a multiple of one of these to the kth."""
        first = [mp.mpf(0)] * size
        for k, own, factor in loads:
            first[k] += factor * self.first[own]
        if not self.second:
            return _Totals(self.weight, first, [])
        products = dict(zip(field_pairs(len(self.first)), self.second, strict=True))
        second: dict[tuple[int, int], Real] = defaultdict(int)
        for k, a, by_a in loads:
            for m, b, by_b in loads:
                second[k, m] += by_a * by_b * products[min(a, b), max(a, b)]
        return _Totals(self.weight, first, [second[pair] for pair in field_pairs(size)])

    def moments(self) -> Moments[Real]:
        means = tuple(total / self.weight for total in self.first)
        products = zip(field_pairs(len(means)), self.second, strict=False)
        return Moments(
            mp.log(self.weight), means, tuple(s / self.weight - means[k] * means[m] for (k, m), s in products)
        )


def unit_moments(law: UnitLaw, state: int, fields: Sequence[Real], second: bool = True) -> Moments[Real]:
    """ln z, the means and, if `second`, the covariances. ln z is right to the precision in force against 1."""
    size = len(fields)
    if not state:
        return Moments(mp.mpf(0), (mp.mpf(0),) * size, (mp.mpf(0),) * len(law.field_pairs) * second)
    graph, arc_states = law.graph(law.states[state].variant), law.states[state].arcs
    with mp.extraprec(GUARD + SQUARES_GUARD * second):
        if graph.pooled:
            return _of_pool(graph, arc_states, fields, second)
        reached = {START: _Totals.of(mp.mpf(1), [0] * size, second)}
        for arc, own in zip(graph.arcs, arc_states, strict=True):
            if own and (arc.under is None or not arc_states[arc.under]):
                paths = reached[arc.start] * _of_arc(arc, own, fields, second)
                reached[arc.end] = reached[arc.end] + paths if arc.end in reached else paths
        return reached[END].moments()


def _number(value: sp.Expr) -> Real:
    return mp.mpmathify(sp.S(value).evalf(mp.mp.dps + 5))


def _of_arc(arc: Arc, state: int, fields: Sequence[Real], second: bool) -> _Totals:
    loads = [(load.statistic, load.own, _number(load.factor)) for load in arc.loads]
    own_fields = [mp.mpf(0)] * len(arc.sum.statistics)
    for k, own, factor in loads:
        own_fields[own] += factor * fields[k]
    if isinstance(arc.sum, PairLaw):
        totals = _of_count(arc.sum, state, own_fields, second)
    else:
        totals = _of_patch(arc.sum, own_fields, second)
    constants = [mp.mpf(0)] * len(fields)
    for k, value in arc.constants:
        constants[k] += _number(value)
    weight = mp.exp(_number(arc.log_weight) + mp.fdot(constants, fields))
    return totals.mapped(loads, len(fields)) * _Totals.of(weight, constants, second)


def _of_count(law: PairLaw, state: int | None, fields: Sequence[Real], second: bool) -> _Totals:
    found, _ = direct_moments(law, state, fields, second)
    return _Totals.of(mp.exp(found.log_z), found.means, second, found.covariances)


def _of_pool(graph: Graph, states: list[int], fields: Sequence[Real], second: bool) -> Moments[Real]:
    """Given the aggregate S, a layer has S times its share, and a multinomial's covariances."""
    n_layers, of_aggregate = len(states), max(states)
    rates = [
        mp.exp(field) * (own > MAY_BE_EMPTY or own == of_aggregate) for field, own in zip(fields, states, strict=False)
    ]
    shares = [own / mp.fsum(rates) for own in rates]
    in_first_layer = _of_arc(graph.arcs[0], of_aggregate, [mp.log(mp.fsum(rates)), *fields[1:]], second)
    loads = [(k, 0, shares[k]) if k < n_layers else (k, k, 1) for k in range(len(fields))]
    totals = in_first_layer.mapped(loads, len(fields))
    for place, (k, m) in enumerate(field_pairs(len(fields)) if second else ()):
        if m < n_layers:
            totals.second[place] += in_first_layer.first[0] * shares[k] * ((k == m) - shares[m])
    return totals.moments()


def _of_patch(patch: Patch, fields: list[Real], second: bool) -> _Totals:
    """Its terms are chosen from a product that bounds it, with as many more bits as it is lighter than that."""
    assert isinstance(patch, Wedge | Crossed)
    more_bits = SPARE
    while True:
        with mp.extraprec(more_bits):
            if isinstance(patch, Wedge):
                totals, bound = _of_wedge(patch, fields, second)
            else:
                totals, bound = _of_crossed(patch, fields, second)
        lost = mp.log(bound / totals.weight, 2) if totals.weight else 2 * more_bits
        if lost <= more_bits:
            return totals
        more_bits = min(int(lost) + SPARE, 4 * more_bits)


@cache
def _term_of(run: CountRun) -> tuple[TermFormulas, Callable[..., Sequence[Real]]]:
    functions = (log_base(run.law.base), *run.statistics)
    return TermFormulas(functions, term_ratio(run.law.base)), formulas((t,), (run.law.base, *run.statistics))


def _terms(run: CountRun, fields: Sequence[Real], tilt: Real) -> tuple[dict[int, tuple[Real, list[Real]]], Real]:
    """By count, the weight and the statistics of the terms that matter once `tilt` is added to the field of t.

    Also the sum of the weights so tilted.
    """
    summand, evaluate = _term_of(run)
    tilted = [fields[0] + tilt, *fields[1:]]
    bound = _of_count(run, None, tilted, second=False).weight  # refuses fields at which it diverges
    at = cache(lambda count: evaluate(mp.mpf(count)))
    logs = heavy_terms(summand, tilted, run.low, run.high, lambda n: mp.log(at(n)[0]) + mp.fdot(tilted, at(n)[1:]))
    return {n: (mp.exp(log - tilt * n), list(at(n)[1:])) for n, log in logs.items()}, bound


def _of_wedge(wedge: Wedge, fields: list[Real], second: bool) -> tuple[_Totals, Real]:
    n_first = len(wedge.first.statistics)
    tilt = max((fields[n_first] - fields[0]) / 2, 0)
    upper, bound_above = _terms(wedge.first, fields[:n_first], tilt)
    lower, bound_below = _terms(wedge.second, fields[n_first:], -tilt)
    totals = above = _Totals.of(mp.mpf(0), [0] * len(fields), second)
    waiting = sorted(upper)
    for count in sorted(lower, reverse=True):
        while waiting and waiting[-1] >= count + wedge.gap:
            weight, values = upper[waiting.pop()]
            above = above + _Totals.of(weight, [*values, *[0] * (len(fields) - n_first)], second)
        weight, values = lower[count]
        totals = totals + above * _Totals.of(weight, [*[0] * n_first, *values], second)
    return totals, bound_above * bound_below * mp.exp(-tilt * wedge.gap)


def _of_crossed(box: Crossed, fields: list[Real], second: bool) -> tuple[_Totals, Real]:
    size, n_first, field = len(fields), len(box.first.statistics), fields[-1]
    sides = [(box.first, range(n_first)), (box.second, range(n_first, size - 1))]
    (inner, at_inner), (outer, at_outer) = sides if box.second.high is not None else sides[::-1]
    end = outer.high if field > 0 else outer.low
    if end is None:
        raise VerificationError("The sum over a dyad diverges where the product of its counts has a positive field.")

    def given(count: int) -> _Totals:
        first, *others = (fields[k] for k in at_inner)
        loads = [*((k, own, 1) for own, k in enumerate(at_inner)), (size - 1, 0, count)]
        return _of_count(inner, None, [first + field * count, *others], second).mapped(loads, size)

    terms, bound = _terms(outer, [fields[k] for k in at_outer], field * inner.low)
    totals = _Totals.of(mp.mpf(0), [0] * size, second)
    for count, (weight, values) in terms.items():
        by_place = dict(zip(at_outer, values, strict=True))
        totals = totals + given(count) * _Totals.of(weight, [by_place.get(k, 0) for k in range(size)], second)
    return totals, bound * given(end).weight * mp.exp(-field * inner.low * end)
