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
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.problem.blocks import Link
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import classify
from multiedge_numeric.problem.targets import exact_targets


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
    """An expression of data on a list of pairs. Pairs with the same inputs have the same `code`."""

    def __init__(self, expression: sp.Expr, pairs: Pairs, read: Callable[[float], Real]) -> None:
        self._read = read
        # A comparison is decided in floats, as the fit decided it; only arithmetic gains digits.
        stand_ins = {comparison: sp.Dummy() for comparison in expression.atoms(Indicator)}
        comparisons = {dummy: comparison for comparison, dummy in stand_ins.items()}
        arithmetic = expression.xreplace(stand_ins)
        symbols = tuple(sorted(arithmetic.free_symbols, key=sp.default_sort_key))

        self._inputs = []
        for symbol in symbols:
            values = pairs.layout.attributes.evaluate(comparisons.get(symbol, symbol), pairs.i, pairs.j)
            self._inputs.append(np.broadcast_to(values, pairs.shape))
        self._formula = (lambda x: [x]) if arithmetic.is_Symbol else formulas(symbols, (arithmetic,), True)
        self.code = classify(self._inputs, len(pairs.i))
        self._known: dict[tuple[int, int], Real] = {}

    def __getitem__(self, n: int) -> Real:
        """The value on pair n, at the precision in force."""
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
    """These pairs, each standing for `weights` of them. Pairs with the same law are evaluated once.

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
        expressions = [log_prior, *(link.coefficient for link in layout.links)]
        columns = {expression: PreciseColumn(expression, self.pairs, read) for expression in expressions}
        self.offset = columns[log_prior]
        self._links = []
        for link in layout.links:
            places = np.broadcast_to(link.block.start + self.pairs.group(link), self.pairs.shape)
            self._links.append(PreciseLink(link, places, columns[link.coefficient]))

    @cached_property
    def kinds(self) -> Array:
        """The same number for pairs that have the same law."""
        coefficients = [link.coefficient.code for link in self._links]
        multipliers = [self._labels[link.places] for link in self._links]
        return classify([self.states, self.offset.code, *coefficients, *multipliers], len(self.states))

    @cached_property
    def examples(self) -> Array:
        """A pair of each kind."""
        return _first_of_each(self.kinds)

    def moments(self, n: int, multiplier: Callable[[int], Real]) -> tuple[Moments[Real], int]:
        """ln z and the means of pair n, and the work they took. `multiplier` gives the value at a place."""
        pair = self.layout.pair
        fields = [mp.mpf(0)] * len(pair.fields)
        fields[0] = self.offset[n]
        for link, places, coefficient in self._links:
            fields[link.statistic] += multiplier(places[n]) * coefficient[n]
        return direct_moments(pair, int(self.states[n]), fields, second=False)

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
                factor = times if link.coefficient == 1 else times * coefficient[n]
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
    data = sums.layout.data
    distinct, kinds = np.unique(data.counts.lookup(sums.pairs.i, sums.pairs.j, 0), return_inverse=True)
    counts = [sums.read(count) if data.real_valued else int(count) for count in distinct]
    log_bases, statistics = [], []
    for count in counts:
        own_log_base, *own_statistics = at_count(sums.layout.pair, count)
        log_bases.append(own_log_base)
        statistics.append(own_statistics)
    log_weight = mp.fsum(log_bases[kind] + sums.offset[n] * counts[kind] for n, kind in enumerate(kinds))
    return Observed(sums.gather(statistics, kinds), log_weight)


def at_count(pair: PairLaw, count: int | Real) -> list[Real]:
    """ln base(count), then the statistics."""
    segment = next(segment for segment in pair.segments if segment.high is None or count <= segment.high)
    expressions = (log_base(pair.law.base), *map(sp.S, segment.formulas))
    return formulas((t,), expressions, True)(mp.mpf(count))


def precise_targets(ensemble: Ensemble, observed: dict[int, Real]) -> list[Real]:
    """Those measured on the network to all digits, and the given ones as the decimals that they were typed as."""
    layout = ensemble.layout
    on_network = np.array([observed.get(place, mp.mpf(0)) for place in range(layout.size)], object)
    return list(exact_targets(layout, ensemble.targets, on_network, decimal))
