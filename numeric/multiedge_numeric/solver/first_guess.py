"""A first guess: treat each node's pairs as alike, and match their mean count and their share occupied."""

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import occupied, source, t
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.layout import Block
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

HEAVY = 12  # the log-weight of a typical pair from which tempering saves steps
LEAST = 1e-12  # stands in for a target of 0, whose own multiplier no longer acts on any pair


class Start:
    """`flat` has every pair alike, and `spread` is what the nodes' own targets add. Both are shared multipliers."""

    def __init__(self, grid: Grid, targets: Targets, tempered: bool = True) -> None:
        layout = grid.layout
        self._grid, self._targets, self._pair = grid, targets, layout.pair
        self._plain = [(block, *block.plain) for block in layout.blocks if block.plain and targets.free[block.start]]
        sums = self._sum_of(t), self._sum_of(occupied)
        self._hurdle = sums[1] is not None and layout.pair.law.support[0] == 0
        self._state = layout.pair.free - self._hurdle  # with a hurdle, the law of the occupied pairs
        self._pairs = max(grid.share * grid.rows.sizes.sum() * grid.columns.sizes.sum() + grid.extra.sum(), 1.0)
        self._events, self._edges = (
            np.array([targets.values[found[0].span].sum() / found[1] if found else self._pairs / 2]) for found in sums
        )
        self.temperature = self._temperature() if tempered else 1.0
        self._centre = self._fields(self._events, self._edges, self._pairs)
        flat = targets.held.copy()
        for found, field in zip(sums, (self._centre[0] - self._offset(), self._centre[1]), strict=True):
            if found:
                flat[found[0].span] = field / found[1]
        self.flat, self.spread = grid.shared(flat), np.zeros(len(grid.copies))
        for is_row in (True, False):
            self._spread(is_row)

    def _sum_of(self, statistic: sp.Expr, is_row: bool | None = None) -> tuple[Block, float] | None:
        """The first block that is a multiple of the statistic's sum, or of its sums by row or by column."""
        for block, own, factor in self._plain:
            family = block.family
            if own == statistic and is_row is None:
                return block, factor
            if own == statistic and family.per_node and (family.keys[0].expression == source) == is_row:
                return block, factor / len(family.parts)
        return None

    def _offset(self) -> float:
        """The level of the field of t that comes from the prior and from held multipliers."""
        layout = self._grid.layout
        if layout.system.prior is None and self._targets.free.all():
            return 0.0
        sample = layout.sample
        prior = sample.offset()
        field = sample.fields(self._targets.held)[0] + (0.0 if prior is None else prior)
        field = np.broadcast_to(field, sample.shape)[np.broadcast_to(sample.inside, sample.shape)]
        if not field.size:
            return 0.0
        top = field.max()
        return top if self._pair.field_limit.is_finite else top + np.log(np.mean(np.exp(field - top)))

    def _temperature(self) -> float:
        """Where rates differ, the log-odds between pieces differ by about the log of a typical pair's weight."""
        layout = self._grid.layout
        varies = any(link.group_ends or link.coefficient_ends for link in layout.links if link.statistic == 0)
        one_rate = not varies and layout.system.prior is None and len(self._pair.fields) == 2 and self._hurdle
        if len(self._pair.segments) == 1 or one_rate:
            return 1.0
        means = self._events / np.maximum(self._edges if self._hurdle else self._pairs, LEAST)
        log_weight = float(_invert(self._pair, self._state, means, 1.0)[1][0])
        return log_weight / 2 if log_weight > HEAVY else 1.0

    def _fields(self, events: Array, edges: Array, pairs: float) -> tuple[Array, Array]:
        """The fields of t and of occupied, kept a little off the bounds."""
        events, edges = np.maximum(events, LEAST), np.maximum(edges, LEAST)
        if not self._hurdle:
            return _invert(self._pair, self._state, events / pairs, self.temperature)[0], np.zeros(1)
        means = np.maximum(events / edges, 1 + 0.5 / np.maximum(edges, 1))
        field, log_weight = _invert(self._pair, self._state, means, self.temperature)
        return field, self._log_odds(edges, pairs) - log_weight

    def _log_odds(self, edges: Array, pairs: float) -> Array:
        return self.temperature * np.log(np.maximum(edges, LEAST) / np.maximum(pairs - edges, 0.5))

    def _spread(self, is_row: bool) -> None:
        grid, sums = self._grid, (self._sum_of(t, is_row), self._sum_of(occupied, is_row))
        partners = max((grid.columns if is_row else grid.rows).sizes.sum() - bool(grid.extra.sum() < 0), 1.0)
        targets = grid.shared(self._targets.values)
        strengths, degrees = (found and targets[grid.span(found[0])] / found[1] for found in sums)
        if strengths is not None:
            typical = np.minimum(partners * self._edges / self._pairs, strengths)
            fields = self._fields(strengths, typical if degrees is None else degrees, partners)
        elif degrees is not None:
            change = self._log_odds(degrees, partners) - self._log_odds(self._edges, self._pairs)
            fields = self._centre[0], self._centre[1] + change
        else:
            return
        for found, field, centre in zip(sums, fields, self._centre, strict=True):
            if found:
                self.spread[grid.span(found[0])] = (field - centre) / found[1]


def _invert(pair: PairLaw, state: int, means: Array, temperature: float) -> tuple[Array, Array]:
    """The field of t that gives these means, the other fields being 0; and ln z there."""
    function = generate.kernel(pair, state, temperature != 1)

    def at(field: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            results = function(field, *np.zeros((len(pair.fields) - 1, 1)), temperature)
        return [np.broadcast_to(values, field.shape) for values in (results.log_z, results.mean, results.variance)]

    limit, steps = float(pair.field_limit), np.arange(-40.0, 41.0)
    trial = steps if np.isinf(limit) else limit - np.log1p(np.exp(-steps))
    reached = np.empty(0)
    for part in np.split(trial, range(44, 81, 4)):  # stop early: a series is long where the mean is large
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
        field = np.clip(field + (means - mean) / np.maximum(variance, 1e-100), trial[above - 1], trial[above])
    return field, at(field)[0]
