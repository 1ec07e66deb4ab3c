"""Every pair of a model, with its data as exact numbers. A float stands for the shortest decimal that gives it."""

from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import Indicator
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.certified.balls import Ball
from multiedge_numeric.certified.intervals import Exact, IntervalFunction, enclose
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import classify


def typed(value: float) -> Fraction:
    """The decimal that was typed to give this float: 0.1 is 1/10."""
    return Fraction(repr(float(value)))


def simplest(number: sp.Expr) -> Exact:
    """A Fraction where that is possible, since its arithmetic is far quicker than sympy's."""
    return Fraction(number.p, number.q) if number.is_Rational else number


class ExactColumn:
    """An expression of data on a list of pairs. It is evaluated once for each distinct set of inputs."""

    def __init__(self, expression: sp.Expr, pairs: Pairs) -> None:
        self.is_one = expression == 1
        # A comparison is decided in floats, as the fit decided it.
        stand_ins = {comparison: sp.Dummy() for comparison in expression.atoms(Indicator)}
        comparisons = {dummy: comparison for comparison, dummy in stand_ins.items()}
        self._arithmetic = expression.xreplace(stand_ins)
        self._symbols = sorted(self._arithmetic.free_symbols, key=sp.default_sort_key)
        evaluate = pairs.layout.attributes.evaluate
        inputs = [evaluate(comparisons.get(symbol, symbol), pairs.i, pairs.j) for symbol in self._symbols]
        inputs = [np.broadcast_to(values, pairs.shape) for values in inputs]
        self._codes = classify(inputs, len(pairs.i))
        examples = np.unique(self._codes, return_index=True)[1]
        self._inputs = [[typed(values[n]) for values in inputs] for n in examples]

    @cached_property
    def exact(self) -> Array:
        """An `Exact` number for each pair."""
        values = []
        for inputs in self._inputs:
            numbers = dict(zip(self._symbols, map(sp.Rational, inputs), strict=True))
            values.append(simplest(self._arithmetic.xreplace(numbers)))
        return self._by_pair(values)

    @cached_property
    def intervals(self) -> Array:
        """An interval for each pair."""
        function = IntervalFunction(self._symbols, [self._arithmetic])
        return self._by_pair([function(*map(enclose, inputs))[0] for inputs in self._inputs])

    @cached_property
    def ball(self) -> Ball:
        examples = np.unique(self._codes, return_index=True)[1]
        distinct = Ball.of(self.intervals[examples])
        return Ball(distinct.middle[self._codes], distinct.radius[self._codes])

    def _by_pair(self, distinct: list) -> Array:
        return objects(distinct)[self._codes]


def objects(values: list) -> Array:
    return np.fromiter(values, object, len(values))


class ExactLink(NamedTuple):
    """A link of the layout on the list of pairs."""

    statistic: int
    places: Array  # of the multiplier that acts on each pair
    coefficient: ExactColumn


class PairData:
    """The pairs one by one: no two are merged, so nothing rests on the fit's classes of nodes."""

    def __init__(self, face: Face) -> None:
        self.layout = layout = face.layout
        self.pairs = pairs = Pairs(layout, *layout.pair_list())
        self.states = np.broadcast_to(face.states(pairs), pairs.shape)
        prior = layout.system.prior
        self.log_prior = None if prior is None else ExactColumn(sp.log(prior), pairs)
        columns = {link.coefficient: ExactColumn(link.coefficient, pairs) for link in layout.links}
        self.links = []
        for link in layout.links:
            places = np.broadcast_to(link.block.start + pairs.group(link), pairs.shape)
            self.links.append(ExactLink(link.statistic, places, columns[link.coefficient]))

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def observed(self) -> Array:
        """The observed count of each pair."""
        data = self.layout.data
        return data.counts.lookup(self.pairs.i, self.pairs.j, 0).astype(data.weight.dtype)

    def distinct_counts(self, chosen: Array | slice = slice(None)) -> tuple[list[sp.Rational], Array]:
        """The observed counts or flows that occur on these pairs, exactly, and the place of each pair's among them."""
        counts, codes = np.unique(self.observed[chosen], return_inverse=True)
        exact = typed if self.layout.data.real_valued else int
        return [sp.Rational(exact(count)) for count in counts], codes

    def covariance_matrix(self, covariances: dict[tuple[int, int], Ball]) -> Ball:
        """The covariance of the constraints, from that of each two statistics, in ascending order, on each pair."""
        size = self.layout.size
        total = Ball(np.zeros(size * size), np.zeros(size * size))
        for first in self.links:
            for second in self.links:
                statistics = min(first.statistic, second.statistic), max(first.statistic, second.statistic)
                terms = covariances[statistics].times(first.coefficient.ball).times(second.coefficient.ball)
                total = total.plus(terms.summed(first.places * size + second.places, size * size))
        return Ball(total.middle.reshape(size, size), total.radius.reshape(size, size))
