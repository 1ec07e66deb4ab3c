"""Sums over a list of pairs in mpmath. Data is read as the shortest decimal that gives its float."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.language.symbols import Indicator
from multiedge_derive.laws.moments import Moments
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.node_classes import classify


def decimal(value: float) -> Real:
    return mp.mpf(repr(float(value)))


def every_pair(layout: Layout) -> tuple[Array, Array]:
    """The sources and targets of all pairs in the model."""
    lists = [[end[mask] for end in np.broadcast_arrays(pairs.i, pairs.j)] for pairs, mask in layout.every_pair()]
    i, j = np.concatenate(lists, axis=1)
    return i, j


class PreciseColumn:
    """An expression of data on a list of pairs. Pairs with the same inputs have the same `code`."""

    def __init__(self, expression: sp.Expr, pairs: Pairs) -> None:
        # A comparison is decided in floats, as the fit decided it; only arithmetic gains digits.
        tests = {test: sp.Dummy() for test in expression.atoms(Indicator)}
        plain = expression.xreplace(tests)
        inputs = {symbol: symbol for symbol in plain.free_symbols} | {dummy: test for test, dummy in tests.items()}
        symbols = tuple(sorted(plain.free_symbols, key=sp.default_sort_key))
        evaluate = pairs.layout.attributes.evaluate
        self._inputs = [np.broadcast_to(evaluate(inputs[s], pairs.i, pairs.j), pairs.shape) for s in symbols]
        self._formula = (lambda x: [x]) if plain.is_Symbol else formulas(symbols, (plain,), True)
        self.code = classify(self._inputs, len(pairs.i))
        self._known: dict[tuple[int, int], Real] = {}

    def __getitem__(self, place: int) -> Real:
        if (key := (self.code[place], mp.mp.prec)) not in self._known:
            self._known[key] = self._formula(*(decimal(values[place]) for values in self._inputs))[0]
        return self._known[key]


class PreciseSums:
    """These pairs, each standing for `weights` of them. Pairs with the same law are evaluated once.

    `labels` numbers the multipliers, and is equal only where they are.
    """

    def __init__(self, face: Face, labels: Array, i: Array, j: Array, weights: Array | float = 1.0) -> None:
        self.layout = layout = face.layout
        states = np.broadcast_to(face.states(Pairs(layout, i, j)) * layout.may_pair(i, j), i.shape)
        keep = (states != 0) & (np.broadcast_to(weights, i.shape) != 0)
        self.pairs = pairs = Pairs(layout, i[keep], j[keep])
        self.states, self.weights, self._labels = states[keep], np.broadcast_to(weights, i.shape)[keep], labels
        prior = layout.system.prior
        expressions = [sp.S.Zero if prior is None else sp.log(prior), *(link.coefficient for link in layout.links)]
        columns = {expression: PreciseColumn(expression, pairs) for expression in expressions}
        self.offset, *self.coefficients = (columns[expression] for expression in expressions)
        self.places = [np.broadcast_to(link.block.start + pairs.group(link), pairs.shape) for link in layout.links]

    @cached_property
    def kinds(self) -> Array:
        """The same number for pairs that have the same law."""
        codes = [self.states, self.offset.code, *(column.code for column in self.coefficients)]
        return classify([*codes, *(self._labels[places] for places in self.places)], len(self.states))

    @cached_property
    def examples(self) -> Array:
        """A pair of each kind."""
        return np.unique(self.kinds, return_index=True)[1]

    def moments(self, place: int, multiplier: Callable[[int], Real]) -> tuple[Moments[Real], int]:
        """ln z and the means of one pair, and the work they took."""
        fields = [self.offset[place], *[mp.mpf(0)] * (len(self.layout.pair.fields) - 1)]
        for link, places, coefficient in zip(self.layout.links, self.places, self.coefficients, strict=True):
            fields[link.statistic] += multiplier(places[place]) * coefficient[place]
        return direct_moments(self.layout.pair, int(self.states[place]), fields, second=False)

    def gather(self, values: Sequence[Sequence[Real]], kinds: Array, only: int | None = None) -> dict[int, Real]:
        """For each constraint (or `only` one), the sum of coefficient times statistic; `values` are by kind."""
        terms = defaultdict(list)
        for link, places, coefficient in zip(self.layout.links, self.places, self.coefficients, strict=True):
            chosen = np.arange(len(kinds)) if only is None else np.flatnonzero(places == only)
            cells = classify([places[chosen], kinds[chosen], coefficient.code[chosen]], len(chosen))
            firsts = chosen[np.unique(cells, return_index=True)[1]]
            for n, times in zip(firsts.tolist(), np.bincount(cells, self.weights[chosen]).tolist(), strict=True):
                factor = times if link.coefficient == 1 else times * coefficient[n]
                terms[int(places[n])].append((factor, values[kinds[n]][link.statistic]))
        return {place: mp.fdot(products) for place, products in terms.items()}

    def totals(self, moments: Sequence[Moments[Real]], only: int | None = None) -> tuple[Real, dict[int, Real]]:
        """ln Z and the expectations, from the `moments` of the `examples`."""
        times = np.bincount(self.kinds, self.weights).tolist()
        log_z = mp.fdot(zip(times, (found.log_z for found in moments), strict=True))
        return log_z, self.gather([found.means for found in moments], self.kinds, only)
