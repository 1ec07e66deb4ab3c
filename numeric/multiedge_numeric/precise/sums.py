"""Sums over a list of pairs in mpmath."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.language.symbols import Indicator, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.moments import Moments
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.precise.units import cells_read, modelled_cells, moments_in_mpmath, statistics_in_mpmath
from multiedge_numeric.problem.blocks import Link
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import classify
from multiedge_numeric.problem.targets import exact_targets
from multiedge_numeric.problem.unit.cells import MemberCells


def decimal(value: float) -> Real:
    """The shortest decimal that gives this float: 0.1 is 1/10."""
    return mp.mpf(repr(float(value)))


def binary(value: float) -> Real:
    """The float itself, as a fit reads it. At 1.7e9 it may be 1e-7 from its decimal, which centring lays bare."""
    return mp.mpf(float(value))


def _first_of_each(labels: Array) -> Array:
    """Where each distinct label first occurs, in the order of the labels."""
    return np.unique(labels, return_index=True)[1]


class PreciseColumn:
    """An expression of data on a list of pairs. Pairs with the same inputs have the same `code`.

    It is read at the pairs themselves, or at other `cells` of their units. It is 0 where it is not `needed`.
    """

    def __init__(
        self,
        expression: sp.Expr,
        pairs: Pairs,
        read: Callable[[float], Real],
        cells: MemberCells | None = None,
        needed: Array | bool = True,
    ) -> None:
        self._read = read
        self._needed = np.broadcast_to(needed, pairs.shape)
        cells = cells or pairs.own
        # A comparison is decided in floats, as the fit decided it; only arithmetic gains digits.
        stand_ins = {comparison: sp.Dummy() for comparison in expression.atoms(Indicator)}
        comparisons = {dummy: comparison for comparison, dummy in stand_ins.items()}
        arithmetic = expression.xreplace(stand_ins)
        symbols = tuple(sorted(arithmetic.free_symbols, key=sp.default_sort_key))

        self._inputs = []
        for symbol in symbols:
            values = pairs.layout.attributes.evaluate(comparisons.get(symbol, symbol), cells.i, cells.j, cells.inputs)
            self._inputs.append(np.where(self._needed, values, 0.0))
        self._formula = (lambda x: [x]) if arithmetic.is_Symbol else formulas(symbols, (arithmetic,), True)
        self.code = classify([*self._inputs, self._needed], len(pairs.i))
        self._known: dict[tuple[int, int], Real] = {}

    def __getitem__(self, n: int) -> Real:
        """The value on pair n, at the precision in force."""
        if not self._needed[n]:
            return mp.mpf(0)
        key = (self.code[n], mp.mp.prec)
        if key not in self._known:
            arguments = [self._read(values[n]) for values in self._inputs]
            self._known[key] = self._formula(*arguments)[0]
        return self._known[key]


class PreciseLink(NamedTuple):
    """A link of the layout on a list of pairs."""

    link: Link
    places: Array  # of the multiplier that acts on each pair
    coefficient: PreciseColumn


class PreciseTotals(NamedTuple):
    """Sums over all the listed pairs."""

    log_z: Real
    expected: dict[int, Real]  # by the constraint's place; one that no pair adds to is left out


class PreciseSums:
    """The units of these pairs, each standing for `weights` of them. Those with one law are evaluated once.

    `labels` numbers the multipliers, and is equal only where they are. Pairs outside the model are dropped.
    `read` says which number a float of the data stands for.
    """

    def __init__(
        self,
        face: Face,
        labels: Array,
        i: Array,
        j: Array,
        weights: Array | float = 1.0,
        read: Callable[[float], Real] = binary,
    ) -> None:
        layout = face.layout
        self.layout = layout
        self.read = read
        self._labels = labels

        states = np.broadcast_to(face.states(Pairs(layout, i, j)) * layout.may_pair(i, j), i.shape)
        weights = np.broadcast_to(weights, i.shape)
        keep = (states != 0) & (weights != 0)
        self.pairs = Pairs(layout, i[keep], j[keep])
        self.states = states[keep]
        self.weights = weights[keep]

        prior = layout.system.prior
        log_prior = sp.S.Zero if prior is None else sp.log(prior)
        self.offsets = [PreciseColumn(log_prior, self.pairs, read, own, own.inside) for own in self.pairs.members]
        self._columns: dict[sp.Expr, PreciseColumn] = {}
        self._links = []
        for link in layout.links:
            places = np.broadcast_to(link.block.start + self.pairs.group(link), self.pairs.shape)
            self._links.append(PreciseLink(link, places, self._coefficient(link)))

    def _coefficient(self, link: Link) -> PreciseColumn:
        expression, pairs = link.coefficient, self.pairs
        if self.layout.unit.coupled:
            cells = cells_read(pairs, link.member, link.declared.statistic, [expression])
            return PreciseColumn(expression, pairs, self.read, cells, pairs.coefficient(link) != 0)
        if expression not in self._columns:
            self._columns[expression] = PreciseColumn(expression, pairs, self.read)
        return self._columns[expression]

    @cached_property
    def kinds(self) -> Array:
        """The same number for pairs that have the same law."""
        coefficients = [link.coefficient.code for link in self._links]
        multipliers = [self._labels[link.places] for link in self._links]
        offsets = [offset.code for offset in self.offsets]
        return classify([self.states, *offsets, *coefficients, *multipliers], len(self.states))

    @cached_property
    def examples(self) -> Array:
        """A pair of each kind."""
        return _first_of_each(self.kinds)

    def fields(self, n: int, multiplier: Callable[[int], Real]) -> list[Real]:
        """Those of pair n. `multiplier` gives the value at a place."""
        fields = [mp.mpf(0)] * len(self.layout.pair.fields)
        fields[: len(self.offsets)] = [offset[n] for offset in self.offsets]
        for link, places, coefficient in self._links:
            fields[link.statistic] += multiplier(places[n]) * coefficient[n]
        return fields

    def moments(self, n: int, multiplier: Callable[[int], Real]) -> tuple[Moments[Real], int]:
        """ln z and the means of pair n, and the work they took."""
        return moments_in_mpmath(self.layout.pair, int(self.states[n]), self.fields(n, multiplier), second=False)

    def gather(self, values: Sequence[Sequence[Real]], kinds: Array, only: int | None = None) -> dict[int, Real]:
        """For each constraint (or `only` one), the sum of coefficient times statistic; `values` are by kind."""
        terms = defaultdict(list)
        for link, places, coefficient in self._links:
            chosen = np.arange(len(kinds)) if only is None else np.flatnonzero(places == only)
            # Pairs that add the same amount to the same constraint make one term.
            alike = classify([places[chosen], kinds[chosen], coefficient.code[chosen]], len(chosen))
            examples = chosen[_first_of_each(alike)].tolist()
            repeats = np.bincount(alike, self.weights[chosen]).tolist()
            for n, times in zip(examples, repeats, strict=True):
                factor = times if link.coefficient == 1 and not link.skips_forbidden else times * coefficient[n]
                statistic = values[kinds[n]][link.statistic]
                terms[int(places[n])].append((factor, statistic))
        return {place: mp.fdot(products) for place, products in terms.items()}

    def totals(self, moments: Sequence[Moments[Real]], only: int | None = None) -> PreciseTotals:
        """ln Z and the expectations, from the `moments` of the `examples`."""
        repeats = np.bincount(self.kinds, self.weights).tolist()
        log_z = mp.fdot(zip(repeats, (found.log_z for found in moments), strict=True))
        expected = self.gather([found.means for found in moments], self.kinds, only)
        return PreciseTotals(log_z, expected)


class Observed(NamedTuple):
    """What the observed network contributes to its own ln P."""

    sums: dict[int, Real]  # the constraints' values, by place
    log_weight: Real  # the part that no multiplier touches


def observed_sums(sums: PreciseSums) -> Observed:
    if sums.layout.unit.coupled:
        return _observed_on_units(sums)
    data = sums.layout.data
    observed = data.counts.lookup(sums.pairs.i, sums.pairs.j, 0)
    kinds = classify([observed, sums.states], len(observed))
    examples = _first_of_each(kinds)
    counts = [sums.read(count) if data.real_valued else int(count) for count in observed[examples]]
    log_bases, statistics = [], []
    for count, state in zip(counts, sums.states[examples].tolist(), strict=True):
        own_log_base, *own_statistics = at_count(sums.layout.pair, count, state)
        log_bases.append(own_log_base)
        statistics.append(own_statistics)
    log_weight = mp.fsum(log_bases[kind] + sums.offsets[0][n] * counts[kind] for n, kind in enumerate(kinds))
    return Observed(sums.gather(statistics, kinds), log_weight)


def _observed_on_units(sums: PreciseSums) -> Observed:
    layout, pairs = sums.layout, sums.pairs
    assert layout.unit_law is not None
    counts = pairs.counts(layout.data.counts)
    kinds = classify([sums.states, *counts], len(sums.states))
    in_floats = np.array(layout.statistics(counts, pairs))
    statistics = [statistics_in_mpmath(layout.unit_law, counts[:, n], in_floats[:, n]) for n in _first_of_each(kinds)]
    members, units = np.nonzero(modelled_cells(pairs))
    own = counts[members, units].tolist()
    log_bases = {count: at_count(layout.unit_law.single, count)[0] for count in set(own)}
    terms = zip(members.tolist(), units.tolist(), own, strict=True)
    log_weight = mp.fsum(log_bases[count] + sums.offsets[member][n] * count for member, n, count in terms)
    return Observed(sums.gather(statistics, kinds), log_weight)


def at_count(pair: PairLaw, count: int | Real, state: int | None = None) -> list[Real]:
    """ln base(count), then the statistics. The base may need the capacity in the pair's `state`."""
    segment = next(segment for segment in pair.segments if segment.high is None or count <= segment.high)
    expressions = (log_base(pair.law.base), *map(sp.S, segment.formulas))
    values = {t: count, **pair.values_in(state)}
    return formulas(tuple(values), expressions, True)(*map(mp.mpf, values.values()))


def precise_targets(ensemble: Ensemble, observed: dict[int, Real]) -> list[Real]:
    """Those measured on the network to all digits, and the given ones as the decimals that they were typed as."""
    layout = ensemble.layout
    on_network = np.array([observed.get(place, mp.mpf(0)) for place in range(layout.size)], object)
    return list(exact_targets(layout, ensemble.targets, on_network, decimal))
