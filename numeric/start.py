"""A first guess: treat each node's pairs as alike, and match their mean count and their share occupied."""

import numpy as np
import sympy as sp

from derive.pair import PairLaw
from derive.symbols import occupied, source, t
from numeric import gate
from numeric.data import Array
from numeric.grid import Grid
from numeric.layout import Block
from numeric.targets import Targets


class Start:
    """`flat` has every pair alike, and `spread` is what the nodes' own targets add. Both are shared multipliers."""

    def __init__(self, grid: Grid, targets: Targets, tempered: bool = True) -> None:
        layout = self._layout = grid.layout
        self._grid, self._targets = grid, targets
        self._plain = [b for b in layout.blocks if b.plain and b.plain[0] in (t, occupied) and targets.free[b.start]]
        counting, linking = self._first(t), self._first(occupied)
        self._hurdle = linking is not None and layout.pair.law.support[0] == 0
        pairs = max(grid.share * grid.rows.sizes.sum() * grid.columns.sizes.sum() + grid.extra.sum(), 1.0)
        events, edges = (np.array([self._total(block, pairs / 2)]) for block in (counting, linking))
        self._edges_per_pair = edges / pairs
        self.temperature = self._temperature(events, edges, pairs) if tempered else 1.0
        self._centre = self._fields(events, edges, pairs)
        flat, spread = targets.held.copy(), np.zeros(layout.size)
        for block, field in zip((counting, linking), (self._centre[0] - self._offset(), self._centre[1]), strict=True):
            if block is not None and block.plain:
                flat[block.span] = field / block.plain[1]
        self.flat, self.spread = grid.shared(flat), grid.shared(spread)
        for is_row in (True, False):
            self._spread(is_row, events, edges)

    def _first(self, statistic: sp.Expr, is_row: bool | None = None) -> Block | None:
        def fits(block: Block) -> bool:
            return is_row is None or (block.family.per_node and (block.family.keys[0].expression == source) == is_row)

        return next((b for b in self._plain if b.plain and b.plain[0] == statistic and fits(b)), None)

    def _total(self, block: Block | None, default: float) -> float:
        return float(self._targets.values[block.span].sum() / block.plain[1]) if block and block.plain else default

    def _offset(self) -> float:
        """The level of the field of t that comes from the prior and from held multipliers."""
        layout = self._layout
        if layout.system.prior is None and self._targets.free.all():
            return 0.0
        sample = layout.sample
        prior = sample.offset()
        field = sample.fields(self._targets.held)[0] + (0.0 if prior is None else prior)
        field = np.broadcast_to(field, sample.shape)[np.broadcast_to(sample.inside, sample.shape)]
        top = field.max() if field.size else 0.0
        bounded = layout.pair.field_limit.is_finite
        return top if bounded or not field.size else top + np.log(np.mean(np.exp(field - top)))

    def _temperature(self, events: Array, edges: Array, pairs: float) -> float:
        """The log-odds between pieces differ from pair to pair by about the log of a typical pair's weight."""
        layout, pair = self._layout, self._layout.pair
        uniform = all(not (link.group_ends or link.coefficient_ends) for link in layout.links if link.statistic == 0)
        if len(pair.segments) == 1 or (
            uniform and layout.system.prior is None and len(pair.fields) == 2 and self._hurdle
        ):
            return 1.0
        means = events / np.maximum(edges if self._hurdle else pairs, 1e-300)
        weight = float(_invert(pair, self._state, means, 1.0)[1][0])
        return weight if weight > 4 else 1.0

    @property
    def _state(self) -> int:
        return self._layout.pair.free - self._hurdle

    def _fields(self, events: Array, edges: Array, pairs: float) -> tuple[Array, Array]:
        """The fields of t and of occupied. Half an event and half a pair are added, to stay off the bounds."""
        pair, heat = self._layout.pair, self.temperature
        if not self._hurdle:
            return _invert(pair, self._state, np.maximum(events, 1e-9) / pairs, heat)[0], np.zeros(1)
        edges = np.maximum(edges, 1e-9)
        field, log_weight = _invert(pair, self._state, np.maximum(events, edges + 0.5) / edges, heat)
        return field, heat * np.log(edges / np.maximum(pairs - edges, 0.5)) - log_weight

    def _spread(self, is_row: bool, events: Array, edges: Array) -> None:
        grid = self._grid
        blocks = self._first(t, is_row), self._first(occupied, is_row)
        if (some := blocks[0] or blocks[1]) is None:
            return
        places = np.unique(grid.index[some.span]) - grid.index[some.span].min()
        partners = max((grid.columns if is_row else grid.rows).sizes.sum() - bool(grid.extra.sum() < 0), 1.0)
        shared = grid.shared(self._targets.values)
        spans = [None if b is None else grid.index[b.span].min() + places for b in blocks]
        factors = [float(b.family.constraint.terms[0].coefficient) if b else 1.0 for b in blocks]
        strengths, degrees = (None if s is None else shared[s] / f for s, f in zip(spans, factors, strict=True))
        if degrees is None:
            degrees = np.minimum(partners * self._edges_per_pair, np.maximum(strengths, 1e-9))  # type: ignore[arg-type]
        if strengths is None:
            field = self._centre[0] + np.zeros(len(places))
            odds = np.maximum(degrees, 1e-9) / np.maximum(partners - degrees, 0.5)
            centre = np.maximum(self._edges_per_pair, 1e-300) / np.maximum(1 - self._edges_per_pair, 0.5 / partners)
            fields = field, self._centre[1] + self.temperature * np.log(odds / centre)
        else:
            fields = self._fields(strengths, degrees, partners)
        for span, field, centre, factor in zip(spans, fields, self._centre, factors, strict=True):
            if span is not None:
                self.spread[span] = (field - centre) / factor


def _invert(pair: PairLaw, state: int, means: Array, temperature: float) -> tuple[Array, Array]:
    """The field of t that gives these means, the other fields being 0; and ln z there."""
    function = gate.kernel(pair, state, temperature != 1)

    def at(field: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            results = function(field, *np.zeros((len(pair.fields) - 1, 1)), temperature)
        return [np.broadcast_to(results[n], field.shape) for n in (0, 1, 1 + len(pair.fields))]

    limit, steps = float(pair.field_limit), np.arange(-40.0, 41.0)
    trial = steps if np.isinf(limit) else limit - np.log1p(np.exp(-steps))
    reached = np.empty(0)
    for part in np.split(trial, [42, *range(45, 81, 3)]):  # stop early: a series is long where the mean is large
        reached = np.append(reached, at(part)[1])
        if not reached[-1] < means.max():
            break
    rising = np.flatnonzero(np.isfinite(reached) & (reached > np.append(0, reached[:-1]) * (1 + 1e-9)))
    if len(rising) < 2:
        field = np.full(means.shape, trial[40])
        return field, at(field)[0]
    trial, reached = trial[rising], reached[rising]
    field = np.interp(np.log(means.clip(1e-300)), np.log(reached), trial)
    above = np.searchsorted(trial, field).clip(1, len(trial) - 1)
    for _ in range(2):
        _, mean, variance = at(field)
        field = np.clip(field + (means - mean) / np.maximum(variance, 1e-300), trial[above - 1], trial[above])
    return field, at(field)[0]
