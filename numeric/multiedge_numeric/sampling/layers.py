"""Exact draws of a layered network, put together from draws of tables of two ways.

Layers that share no sum are drawn each by itself. Where the sums per node run over several layers and the events are
labelled, the layers are *pooled*: the aggregate is drawn as one network, and its events are then dealt out.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import PairLaws
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.sampling.batch import Batch, EdgeCounts
from multiedge_numeric.sampling.method import Method, Stream, batch_size, dealt, generator, most_edges
from multiedge_numeric.sampling.multinomial import EVENTS_PER_CELL, random_tables
from multiedge_numeric.sampling.sums.scope import Scope, layer_classes

MOST_BATCH_EDGES = 2_000_000  # of all layers together
RATES_AT_ONCE = 1_000_000  # edges times layers, which bounds the memory


class LayerByLayer(Method):
    """Independent sets of layers, each by a method of its own. Those without events need none."""

    def __init__(self, parts: Sequence[Scope], methods: Sequence[Method]) -> None:
        self.ensemble = parts[0].ensemble
        self._methods = methods
        affordable = max(1, int(MOST_BATCH_EDGES / max(most_edges(self.ensemble), 1)))
        self.size = min(affordable, batch_size(0), *(method.size for method in methods))

        descriptions = {method.description for method in methods}
        kinds = {re.sub(r"[\d,]+", "", text): text for text in sorted(descriptions)}  # one example of each
        sets = "layers" if all(len(part.layers) == 1 for part in parts) else "sets of layers"
        examples = "; or ".join(kinds.values()) or "no choice of counts: the targets allow only one"
        such_as = "a method such as " if len(descriptions) > 1 else ""
        self.description = f"for each of {len(parts):,} {sets} by itself, {such_as}{examples}"

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        parts = [method.batch((*stream, n), threads).first(self.size) for n, method in enumerate(self._methods)]
        return Batch.joined(parts, self.ensemble.layout.data.size)


class _PooledLaws(PairLaws):
    """Labelled events in several layers, whose rates add up."""

    def __init__(self, scope: Scope, i: Array, j: Array) -> None:
        super().__init__(scope.ensemble, Pairs(scope.ensemble.layout, i, j))
        log_rates, states = np.full(self.pairs.shape, -np.inf), np.zeros_like(self.states)
        for laws in _in_each_layer(scope, i, j):
            log_rates = np.logaddexp(log_rates, _log_rates(laws))
            states = np.maximum(states, laws.states)  # free, else empty, else outside the model
        self.fields, self.states = [np.where(states == self.pair.free, log_rates, 0.0)], states
        self.known = np.zeros(self.pairs.shape)


def _in_each_layer(scope: Scope, i: Array, j: Array) -> Iterator[PairLaws]:
    return (scope.at(scope.data.moved(i, layer), scope.data.moved(j, layer)) for layer in scope.layers)


def _log_rates(laws: PairLaws) -> Array:
    return np.where(laws.states == laws.pair.free, laws.fields[0], -np.inf)


@dataclass(frozen=True, eq=False)
class Aggregate(Scope):
    """The sum of the `pooled` layers, for which the first of them stands."""

    pooled: Scope

    @classmethod
    def of(cls, pooled: Scope) -> "Aggregate":
        return cls(pooled.ensemble, pooled.layers[:1], pooled)

    def batch_size(self, edges: float) -> int:
        return self.pooled.batch_size(edges)

    def is_modelled(self, i: Array, j: Array) -> Array:
        if not self.ensemble.layout.has_gaps:
            return super().is_modelled(i, j)
        moved = self.data.moved
        by_layer = (self.pooled.is_modelled(moved(i, layer), moved(j, layer)) for layer in self.pooled.layers)
        return reduce(np.logical_or, by_layer)

    def at(self, i: Array, j: Array) -> PairLaws:
        return _PooledLaws(self.pooled, i, j)

    def observed_edges(self) -> EdgeCounts:
        data, (first,) = self.data, self.layers
        i, j, counts = self.pooled.observed_edges()
        return Batch.of(data, np.zeros_like(i), data.moved(i, first), data.moved(j, first), counts).split(1)[0]


class DealtByRates(Method):
    """A method for the aggregate, each event of which then picks its layer by the layers' rates on its pair."""

    def __init__(self, pooled: Scope, aggregate: Method) -> None:
        self.ensemble = pooled.ensemble
        self.size = aggregate.size
        self.description = f"for the sum of the layers, {aggregate.description}; then its events are dealt out exactly"
        self._pooled = pooled
        self._aggregate = aggregate

    def batch(self, stream: Stream, threads: int = 1) -> Batch:
        summed = self._aggregate.batch((*stream, 0), threads)
        parts = list(self._dealt_out(generator((*stream, 1)), summed))
        return Batch.joined(parts, summed.nodes)

    def _dealt_out(self, rng: np.random.Generator, summed: Batch) -> Iterator[Batch]:
        data, layers = self._pooled.data, self._pooled.layers[:, None]
        step = max(1, RATES_AT_ONCE // len(layers))
        ends = summed.ends()
        for first in range(0, len(summed.keys), step):
            draw, i, j, counts = (column[first : first + step] for column in (*ends, summed.counts))
            logs = np.array([_log_rates(laws) for laws in _in_each_layer(self._pooled, i, j)])
            by_layer = dealt(rng, counts, np.exp(logs - logs.max(axis=0)))
            yield Batch.of(data, draw, data.moved(i, layers), data.moved(j, layers), by_layer)


class DealtEvenly(DealtByRates):
    """The same where no pair favours a layer, so that the events are matched at random with the layers' totals.

    A block of `totals` fixes those of its classes of layers. Within a class, each event picks any layer.
    """

    def __init__(self, pooled: Scope, aggregate: Method, events: int, totals: Block | None = None) -> None:
        super().__init__(pooled, aggregate)
        self._totals, self._shares = np.array([events]), np.ones((len(pooled.layers), 1))
        if totals is None:
            return
        origins, destinations = pooled.sides
        _, first, class_of = np.unique(layer_classes(totals)[pooled.layers], return_index=True, return_inverse=True)
        groups = np.broadcast_to(totals.groups.of(0, origins[first, 0], destinations[first, 0]), first.shape)
        self._totals = pooled.targets(totals)[groups]
        self._shares = 1.0 * (class_of[:, None] == np.arange(len(first)))

    def _dealt_out(self, rng: np.random.Generator, summed: Batch) -> Iterator[Batch]:
        data, layers = self._pooled.data, self._pooled.layers
        in_layers = dealt(rng, np.tile(self._totals, self.size), np.tile(self._shares, self.size))
        by_draw = in_layers.reshape(len(layers), self.size, -1).sum(axis=2).T
        for draw, ((i, j, counts), totals) in enumerate(zip(summed.split(self.size), by_draw, strict=True)):
            if counts.sum() > EVENTS_PER_CELL * len(counts) * len(layers):
                (table,) = random_tables(rng, totals, counts, size=1)
                yield Batch.of(data, draw, data.moved(i, layers[:, None]), data.moved(j, layers[:, None]), table)
            else:
                layer = rng.permutation(np.repeat(layers, totals))
                yield Batch.of(data, draw, *(data.moved(np.repeat(end, counts), layer) for end in (i, j)))
