"""Derivatives of the log-likelihood by the parameters at fixed multipliers, from the derived score.

A pair's ln P is ln base(t) + sum of field * statistic(t) - ln z. A parameter acts on it through the *law* (the base, a
statistic and z), and through the *fields* (a coefficient or the prior). Every derivative is linear in the `Terms` of
the law, which are an observed part less an expected one. So one sweep of the grid and one of the edges give them all.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.parameters.score import by_parameter
from multiedge_derive.system import split_prior
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.fitted.hessian import covariances
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units import unit_kernel
from multiedge_numeric.likelihood.unit_score import unit_score
from multiedge_numeric.problem.blocks import Link
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid

Value = Any  # an array over some pairs, or one number for all of them


class Nudge(NamedTuple):
    """The law of a pair with one parameter a little lower and a little higher, and how far apart those values are."""

    below: PairLaw | UnitLaw
    above: PairLaw | UnitLaw
    width: float


@dataclass(frozen=True, eq=False)
class Terms:
    """What the law puts into the derivatives on some pairs. Keys are the numbers of parameters that the law has."""

    statistics: list[Value]
    scores: dict[int, Value]  # the derivative of the log of a count's weight, or of ln z
    statistics_by: dict[int, list[Value]]
    scores_by: dict[tuple[int, int], Value]


class Derivatives(NamedTuple):
    """Of the log-likelihood: by each parameter, by each two, and by each parameter and each multiplier."""

    slope: Array
    second: Array
    mixed: Array

    @classmethod
    def zeros(cls, n: int, n_multipliers: int) -> "Derivatives":
        return cls(np.zeros(n), np.zeros((n, n)), np.zeros((n, n_multipliers)))


class ParameterScore:
    """The derivatives at one ensemble of a trial system. Observed flows are divided by `unit`, as its own are.

    `nudges` has an entry for each of the `names` that the law depends on.
    """

    def __init__(self, ensemble: Ensemble, names: Sequence[str], nudges: Mapping[str, Nudge], unit: float) -> None:
        self.ensemble = ensemble
        self.names = names
        self._layout = ensemble.layout
        self._unit = unit
        self._nudges = {names.index(name): nudge for name, nudge in nudges.items()}
        self._in_fields = [a for a, name in enumerate(names) if set(self._parts_by(name)) != {0}]

    @property
    def moves_law(self) -> bool:
        return bool(self._nudges)

    @property
    def moves_fields(self) -> bool:
        return bool(self._in_fields)

    def summed(self, grid: Grid) -> Derivatives:
        """Over all pairs: first as if each were empty, and then mended on the edges."""
        sums = Derivatives.zeros(len(self.names), self._layout.size)
        for pairs, weights in grid.tiles():
            laws = PairLaws(self.ensemble, pairs, weights > 0)
            weights = weights * (laws.states != 0)
            gaps = _difference(self._when_empty(pairs, laws.fields), self._expected(laws))
            self._add(sums, pairs, weights, gaps, covariances(laws))
        for pairs, counts in self._layout.edges():
            fields = pairs.fields(self.ensemble.multipliers) if self._nudges else []
            gains = _difference(self._observed(pairs, counts / self._unit, fields), self._when_empty(pairs, fields))
            self._add(sums, pairs, np.ones(pairs.shape), gains, {})
        return sums._replace(mixed=np.array([grid.per_member(row) for row in sums.mixed]))

    def along(self, laws: PairLaws, counts: Array, tangents: Array) -> Array:
        """Each pair's derivative of ln P by each parameter, while the multipliers move along its tangent."""
        gaps = _difference(self._observed(laws.pairs, counts / self._unit, laws.fields), self._expected(laws))
        scores = np.zeros((len(self.names), *laws.pairs.shape))
        for a, (name, tangent) in enumerate(zip(self.names, tangents, strict=True)):
            moves = map(np.add, laws.pairs.fields(tangent), self.fields_by(laws.pairs, name))
            scores[a] = np.where(laws.states != 0, gaps.scores.get(a, 0.0) + _dot(list(moves), gaps.statistics), 0.0)
        return scores

    def fields_by(self, pairs: Pairs, *names: str) -> list[Value]:
        """The derivative of each field by these parameters, one after the other."""
        fields: list[Value] = [0.0] * len(self._layout.pair.fields)
        *of_links, of_prior = self._parts_by(*names)
        for link, derivative in zip(self._layout.links, of_links, strict=True):
            if derivative != 0:
                multipliers = self.ensemble.multipliers[link.block.span][pairs.group(link)]
                fields[link.statistic] = fields[link.statistic] + multipliers * _on(pairs, link, derivative)
        for member, cells in enumerate(pairs.members if of_prior != 0 else ()):
            fields[member] = fields[member] + cells.value(of_prior, "The derivative of the prior by a parameter")
        return fields

    def _parts_by(self, *names: str) -> list[sp.Expr]:
        """The derivatives of the links' coefficients, and last that of the log of the prior."""
        prior = self._layout.system.prior
        log_prior = sp.S.Zero if prior is None else split_prior(prior)[1]
        return [_by(part, *names) for part in (*(link.coefficient for link in self._layout.links), log_prior)]

    def _add(
        self, sums: Derivatives, pairs: Pairs, weights: Array, gaps: Terms, spread: Mapping[tuple[int, int], Array]
    ) -> None:
        """Add what these pairs contribute. `spread` has the covariances of their statistics, if those are to count."""

        def total(values: Value) -> float:
            return float(np.sum(weights * values))

        moves = {a: self.fields_by(pairs, self.names[a]) for a in self._in_fields}
        for a, score in gaps.scores.items():
            sums.slope[a] += total(score)
        for (a, b), score in gaps.scores_by.items():
            sums.second[a, b] += total(score)
        for a, move in moves.items():
            sums.slope[a] += total(_dot(move, gaps.statistics))
            for b in moves:
                bend = self.fields_by(pairs, self.names[a], self.names[b])
                sums.second[a, b] += total(_dot(bend, gaps.statistics))
            for b, through_law in gaps.statistics_by.items():
                sums.second[b, a] += total(_dot(move, through_law))
            for link, derivative in zip(self._layout.links, self._parts_by(self.names[a]), strict=False):
                if derivative != 0:
                    terms = weights * gaps.statistics[link.statistic] * _on(pairs, link, derivative)
                    sums.mixed[a, link.block.span] += pairs.by_group(link, terms)
        for a in range(len(self.names)):
            changes = _gap_changes(gaps, spread, a, moves.get(a))
            if changes is not None:
                sums.mixed[a] += pairs.gather([weights * change for change in changes])
                for b, move in moves.items():
                    sums.second[b, a] += total(_dot(move, changes))

    def _observed(self, pairs: Pairs, counts: Array, fields: Sequence[Value]) -> Terms:
        """The terms at these counts, which in a coupled model have a row for each member."""
        pair = self._layout.pair
        of_base = log_base(self._layout.system.law.base)

        distinct = np.unique(counts) if self._nudges else counts  # gamma functions are slow, and counts repeat
        places = np.searchsorted(distinct, counts) if self._nudges else ...

        def at_counts(expression: sp.Expr) -> Value:
            if expression == 0:
                return 0.0
            return np.broadcast_to(generate.evaluate(expression, {t: distinct}), distinct.shape)[places]

        def statistics_by(*names: str) -> list[Value]:
            if self._layout.unit.coupled:  # no parameter of their statistics is estimated
                return [0.0] * len(pair.fields)
            return [at_counts(_by(value, *names)) for value in pair.values]

        def score(*names: str) -> Value:
            of_counts = at_counts(_by(of_base, *names))
            if self._layout.unit.coupled:
                return _over_members(pairs, np.broadcast_to(of_counts, counts.shape))
            return of_counts + _dot(statistics_by(*names), fields)

        names = {a: self.names[a] for a in self._nudges}
        return Terms(
            statistics=self._layout.statistics(counts, pairs),
            scores={a: score(name) for a, name in names.items()},
            statistics_by={a: statistics_by(name) for a, name in names.items()},
            scores_by={(a, b): score(names[a], names[b]) for a, b in product(names, names)},
        )

    def _when_empty(self, pairs: Pairs, fields: Sequence[Value]) -> Terms:
        """The terms at the count 0; zeros if that adds nothing, or if no pair is empty."""
        pair = self._layout.pair
        coupled = self._layout.unit.coupled
        beside_known = coupled and self._layout.support.known is not None
        if (pair.zero_is_neutral and not beside_known) or pair.law.support[0] > 0:
            zeros: list[Value] = [0.0] * len(pair.fields)
            laws = self._nudges
            return Terms(
                zeros, dict.fromkeys(laws, 0.0), dict.fromkeys(laws, zeros), dict.fromkeys(product(laws, laws), 0.0)
            )
        return self._observed(pairs, pairs.counts(None).astype(float) if coupled else np.zeros(1), fields)

    def _expected(self, laws: PairLaws) -> Terms:
        """The terms' expectations. Their derivatives by a parameter of the law are central differences."""
        n_fields = len(laws.fields)
        statistics_by = {}
        scores_by: dict[tuple[int, int], Value] = {}
        for b, nudge in self._nudges.items():
            changes = (self._under(nudge.above, laws, True) - self._under(nudge.below, laws, True)) / nudge.width
            statistics_by[b] = list(changes[-n_fields:])
            scores_by |= {(a, b): change for a, change in zip(self._nudges, changes, strict=False)}
        scores = dict(zip(self._nudges, self._under(laws.pair, laws, False), strict=True)) if self._nudges else {}
        return Terms(list(laws.moments.means), scores, statistics_by, scores_by)

    def _under(self, pair: PairLaw | UnitLaw, laws: PairLaws, with_means: bool) -> Array:
        """The derivatives of ln z, and then the means if they are wanted, at these pairs' fields under this law."""
        if isinstance(pair, UnitLaw):
            return self._under_unit_law(pair, laws, with_means)
        results = np.zeros((len(self._nudges) + with_means * len(laws.fields), *laws.pairs.shape))
        for state, chosen, fields in _live_states(laws):
            with np.errstate(all="ignore"):
                values = [generate.score(pair, state, self.names[a])(*fields) for a in self._nudges]
                values += generate.kernel(pair, state)(*fields, 1.0).means if with_means else ()
            for result, value in zip(results, values, strict=True):
                result[chosen] = value
        return results

    def _under_unit_law(self, law: UnitLaw, laws: PairLaws, with_means: bool) -> Array:
        assert laws.unit_law is not None
        law.states.update(laws.unit_law.states)  # all trials have the same graphs
        with np.errstate(all="ignore"):
            values = [unit_score(law, laws.states, laws.fields, self.names[a]) for a in self._nudges]
            values += unit_kernel(law, laws.states)(*laws.fields, 1.0).means if with_means else ()
        return np.array(values)


def _over_members(units: Pairs, values: Array) -> Value:
    """The sum of a row for each member, over those that are modelled. A self-loop has one."""
    own, *others = (np.where(cells.inside, row, 0.0) for cells, row in zip(units.members, values, strict=True))
    return own + np.where(units.loops, 0.0, sum(others))


def _live_states(laws: PairLaws) -> Iterator[tuple[int, Array, list[Array]]]:
    return (in_state for in_state in laws.by_state() if in_state.state != 0)


def _gap_changes(
    gaps: Terms, spread: Mapping[tuple[int, int], Array], a: int, move: list[Value] | None
) -> list[Value] | None:
    """The derivative by parameter `a` of each statistic less its mean; None if that is 0."""
    changes = gaps.statistics_by.get(a)
    if move is None or not spread:
        return changes
    statistics = range(len(move))
    through_fields = [-_dot(move, [spread[k, m] for m in statistics]) for k in statistics]
    return through_fields if changes is None else list(map(np.add, changes, through_fields))


def _difference(first: Terms, second: Terms) -> Terms:
    def each(ours: list[Value], theirs: list[Value]) -> list[Value]:
        return list(map(np.subtract, ours, theirs))

    return Terms(
        statistics=each(first.statistics, second.statistics),
        scores={a: score - second.scores[a] for a, score in first.scores.items()},
        statistics_by={a: each(values, second.statistics_by[a]) for a, values in first.statistics_by.items()},
        scores_by={key: score - second.scores_by[key] for key, score in first.scores_by.items()},
    )


def _dot(factors: Sequence[Value], values: Sequence[Value]) -> Value:
    """The sum of the products, without the work for a factor that is 0 on all pairs."""
    return sum(factor * values[k] for k, factor in enumerate(factors) if np.ndim(factor) or factor != 0)


@lru_cache(maxsize=1024)
def _by(expression: sp.Expr, *names: str) -> sp.Expr:
    with generate.deriving():
        for name in names:
            expression = by_parameter(expression, name)
    return expression


def _on(pairs: Pairs, link: Link, derivative: sp.Expr) -> Array:
    """The derivative of a link's coefficient, read where that is."""
    return pairs.coefficient(replace(link, coefficient=derivative))
