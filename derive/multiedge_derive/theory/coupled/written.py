"""A unit's z as a formula in the *rates* e^field of its statistics. A sum that has no closed form stays a sum."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.statistics import in_order
from multiedge_derive.language.symbols import aggregate_occupied, aggregate_t, occupied, parameters_in, reverse_t, t
from multiedge_derive.laws.law import Law
from multiedge_derive.laws.pair import PairLaw, pair_law
from multiedge_derive.theory.notation import N_LAYERS
from multiedge_derive.theory.rates import rates_of, sum_over_counts, tidy
from multiedge_derive.units.arcs import END, START, Arc
from multiedge_derive.units.dyads import MEMBERS
from multiedge_derive.units.law import UnitLaw, unit_law
from multiedge_derive.units.layers import is_pooled

MAX_WRITTEN_ARCS = 24  # with more, the sum over both counts is easier to read than its regions
MAX_FACTORED_SIZE = 120  # operations in a formula that is worth bringing over one denominator

BACK = sp.Symbol("tprime", integer=True, nonnegative=True)  # in a sum, the count of the pair (j, i)
AGGREGATE = sp.Symbol("s", integer=True, nonnegative=True)  # in a sum, the aggregate
MARK = sp.Symbol("x", real=True)  # its power counts events

ByStatistic = Mapping[sp.Expr, sp.Expr]


class PowerCoefficient(sp.Function):
    """PowerCoefficient(series, x, s) is the coefficient of x^s."""


def is_cut(law: Law, declared: Sequence[sp.Expr]) -> bool:
    """Whether the counts can be cut into regions now. A parameter in a threshold or the support must have a value."""
    return not parameters_in(*declared, *law.support)


def from_behind(statistic: sp.Expr) -> sp.Expr:
    """A statistic as the pair (j, i) has it."""
    return statistic.xreplace({t: reverse_t, reverse_t: t})


def rate_symbols(statistics: Iterable[sp.Expr]) -> dict[sp.Expr, sp.Symbol]:
    return {statistic: sp.Dummy(real=True) for statistic in statistics}


class DyadSum:
    """z of a dyad, in the `rates` of its statistics as both pairs have them."""

    def __init__(self, law: Law, declared: tuple[sp.Expr, ...]) -> None:
        self.law, self.declared = law, declared
        self.rates = rate_symbols(seen for own in declared for seen in (own, from_behind(own)))

    def over_counts(self, runs: Sequence[tuple[int, int | None]]) -> sp.Expr:
        """The definition: the weights added up over a run of each count."""
        weight = self.law.base * from_behind(self.law.base) * _powers(self.rates)
        for count, (low, high) in zip(MEMBERS[::-1], runs[::-1], strict=True):
            own = BACK if count == reverse_t else t
            weight = weight.xreplace({count: own})
            weight = weight.subs(own, low) if low == high else sp.Sum(weight, (own, low, _end(high)))
        return weight

    @cached_property
    def definition(self) -> sp.Expr:
        return self.over_counts([self.law.support] * len(MEMBERS))

    @cached_property
    def z(self) -> sp.Expr:
        unit = self._written_unit(self.declared)
        return self.definition if unit is None else _shortest(sp.Add(*self._by_kind(unit).values()))

    @cached_property
    def kinds(self) -> dict[tuple[bool, bool], sp.Expr]:
        """The parts of z, by whether each of the two pairs is occupied."""
        low, high = self.law.support
        marks = (True,) if low != 0 else (False, True)
        kinds = [(first, second) for first in marks for second in marks]
        unit = self._written_unit((*self.declared, occupied))
        if unit is not None:
            found = self._by_kind(unit)
            return {kind: _shortest(found.get(kind, sp.S.Zero)) for kind in kinds}
        runs = {False: (0, 0), True: (low or 1, high)}
        return {kind: self.over_counts([runs[mark] for mark in kind]) for kind in kinds}

    def _written_unit(self, declared: tuple[sp.Expr, ...]) -> UnitLaw | None:
        """The unit, if it is a few products of sums over one count."""
        if not is_cut(self.law, declared):
            return None
        unit = unit_law(self.law, declared)
        return None if unit.has_patches or len(unit.graph().arcs) > MAX_WRITTEN_ARCS else unit

    def _by_kind(self, unit: UnitLaw) -> dict[tuple[bool, ...], sp.Expr]:
        """The weights of the paths, by whether they add to the statistic `occupied` of each pair."""
        rates = [self.rates.get(statistic, sp.S.One) for statistic in unit.statistics]
        reached: dict[int, dict[tuple[bool, ...], sp.Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
        reached[START][False, False] = sp.S.One
        for arc in unit.graph().arcs:
            added = {unit.statistics[k] for k, _ in arc.constants}
            for (first, second), weight in reached[arc.start].items():
                kind = first or occupied in added, second or from_behind(occupied) in added
                reached[arc.end][kind] += weight * _of_arc(arc, rates)
        return reached[END]


class LayerSum:
    """z of a pair's counts in any number of layers, in the `rates` of its statistics.

    Those of a layer's own statistics enter z only through a few symbols. Each of the `sums` stands for a formula summed
    over the layers, and each of the `products` for one multiplied over them. `is_closed` says whether z is a formula in
    these. If not, it picks a coefficient from its one product, for each value of the aggregate.
    """

    def __init__(self, law: Law, declared: tuple[sp.Expr, ...]) -> None:
        self.law = law
        self.rates = rate_symbols(declared)
        self.own = {statistic: rate for statistic, rate in self.rates.items() if statistic.has(t)}
        self.sums: dict[sp.Symbol, sp.Expr] = {}
        self.products: dict[sp.Symbol, sp.Expr] = {}
        self.is_closed = True
        if not parameters_in(law.base, *law.support) and is_pooled(law, declared):
            self.z = self._pooled()
        elif [statistic for statistic in declared if statistic.has(aggregate_t)] == [aggregate_occupied]:
            self.z = self._with_hurdle()
        else:
            self.z, self.is_closed = self._by_aggregate(), False

    def _pooled(self) -> sp.Expr:
        """The aggregate has the layers' law, with the sum of their rates."""
        whole = sp.Dummy(real=True)
        self.sums[whole] = self.rates[t]
        rates: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.One)
        for statistic, rate in (self.rates | {t: whole}).items():
            rates[statistic.xreplace({aggregate_t: t})] *= rate
        return single_sum(self.law, rates)

    def _with_hurdle(self) -> sp.Expr:
        """Every term of the independent layers has the rate of aggregate.occupied, but the one with no event."""
        single = pair_law(self.law, tuple(self.own))
        of_layer = rates_of(single)
        put = dict(zip(of_layer.symbols, map(self.own.get, single.statistics), strict=True))
        whole, empty = (self._product(formula.xreplace(put)) for formula in (of_layer.z, of_layer.empty))
        return empty + self.rates[aggregate_occupied] * (whole - empty)

    def _by_aggregate(self) -> sp.Expr:
        of_layer = sum_over_counts(self.law.base * MARK**t * _powers(self.own), *self.law.support)
        series = self._product(of_layer.xreplace({aggregate_t: AGGREGATE}))
        once = _powers({statistic: rate for statistic, rate in self.rates.items() if statistic not in self.own})
        low, high = (None if end is None else end * N_LAYERS for end in self.law.support)
        term = once.xreplace({aggregate_t: AGGREGATE}) * PowerCoefficient(series, MARK, AGGREGATE)
        return sp.Sum(term, (AGGREGATE, low, _end(high)))

    def _product(self, of_layer: sp.Expr) -> sp.Expr:
        if of_layer in (0, 1):
            return of_layer
        whole = sp.Dummy(real=True)
        self.products[whole] = of_layer
        return whole

    def require_closed(self) -> None:
        if not self.is_closed:
            raise DeclarationError(
                "For any number of layers this has a formula only if aggregate.occupied alone ties them, or under the "
                "multi-edge law with no statistic of a layer but t. A fit sums it for the layers that it has."
            )

    def by_layer(self, formula: sp.Expr, statistic: sp.Expr, rates: ByStatistic) -> sp.Expr:
        """The derivative by the field of a statistic in the one layer whose own rates are these."""
        self.require_closed()
        rate = self.rates[statistic]
        moved = {self.own[own]: rates[own] for own in self.own}
        slope = by_field(formula, moved.get(rate, rate))
        for whole, of_layer in (self.sums | self.products).items():
            share = by_field(of_layer, rate) / (whole if whole in self.sums else of_layer)
            slope += by_field(formula, whole) * _shortest(share).xreplace(moved)
        return slope


dyad_sum, layer_sum = cache(DyadSum), cache(LayerSum)


def single_sum(law: Law, rates: ByStatistic) -> sp.Expr:
    """z of one count."""
    single = pair_law(law, in_order(rates))
    return _of_count(single, [rates[statistic] for statistic in single.statistics])


def by_field(formula: sp.Expr, rate: sp.Symbol) -> sp.Expr:
    """The derivative by the log of a rate. In a sum over counts it brings down the rate's statistic."""
    if not formula.has(rate):
        return sp.S.Zero
    if formula.is_Add:
        return sp.Add(*(by_field(term, rate) for term in formula.args))
    if formula.is_Mul:
        factors = formula.args
        return sp.Add(*(sp.Mul(*factors[:k], by_field(own, rate), *factors[k + 1 :]) for k, own in enumerate(factors)))
    if isinstance(formula, sp.Sum):
        return sp.Sum(by_field(formula.function, rate), *formula.limits)
    if formula.is_Pow and not formula.exp.has(rate):
        growth = sp.cancel(by_field(formula.base, rate) / formula.base) if formula.base.is_Mul else None
        if formula.base == rate or growth is not None:
            return formula.exp * formula * (growth or 1)
        return formula.exp * formula.base ** (formula.exp - 1) * by_field(formula.base, rate)
    return rate * formula.diff(rate)


def rates_on(arc: Arc, rates: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The rates of an arc's own statistics, from those of the unit's."""
    own = [sp.S.One] * len(arc.sum.statistics)
    for load in arc.loads:
        own[load.own] *= rates[load.statistic] ** load.factor
    return own


def _of_arc(arc: Arc, rates: Sequence[sp.Expr]) -> sp.Expr:
    assert isinstance(arc.sum, PairLaw)
    constant = sp.Mul(*(rates[k] ** exponent for k, exponent in arc.constants))
    return _base_of(arc) * constant * _of_count(arc.sum, rates_on(arc, rates))


def _base_of(arc: Arc) -> sp.Expr:
    """The base at the counts that an arc fixes."""
    return sp.gammasimp(sp.exp(sp.expand(arc.log_weight).replace(sp.loggamma, lambda of: sp.log(sp.gamma(of)))))


def _of_count(law: PairLaw, rates: Sequence[sp.Expr]) -> sp.Expr:
    written = rates_of(law)
    return written.z.xreplace(dict(zip(written.symbols, rates, strict=True)))


def _powers(rates: ByStatistic) -> sp.Expr:
    return sp.Mul(*(rate**statistic for statistic, rate in rates.items()))


def _end(high: int | sp.Expr | None) -> sp.Expr:
    return sp.oo if high is None else sp.S(high)


def _shortest(formula: sp.Expr) -> sp.Expr:
    """In factors, if that is shorter."""
    if formula.has(sp.Sum) or sp.count_ops(formula) > MAX_FACTORED_SIZE:
        return formula
    return min(formula, tidy(formula), key=sp.count_ops)
