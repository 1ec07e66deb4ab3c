"""The marginal law of one member of a unit: a mixture, over its graph's paths, of one-count laws and their sums."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.series import Series
from multiedge_derive.units.arcs import END, START, Graph, Patch, Wedge
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.log_space import log_sum_exp
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.heavy_runs import searches
from multiedge_numeric.kernels.primitives import EXP_LIMIT
from multiedge_numeric.kernels.units import arc_chances
from multiedge_numeric.kernels.units.arc_sums import float_arcs
from multiedge_numeric.kernels.units.patches import patch_sum


class _OneCount(NamedTuple):
    """A one-count law on some units. `fields` has a row for each statistic."""

    law: PairLaw
    states: Array
    fields: Array

    def at(self, places: Array) -> "_OneCount":
        return _OneCount(self.law, self.states[places], self.fields[:, places])

    def log_weight(self, counts: Array) -> Array:
        function = generate.lambdified((*self.law.fields, t), (self.law.log_weight,))
        return np.where(allows(self.law, self.states, counts), function(*self.fields, counts.astype(float))[0], -np.inf)

    def log_z(self) -> Array:
        logs = np.empty(len(self.states))
        for state in np.unique(self.states).tolist():
            chosen = self.states == state
            logs[chosen] = generate.kernel(self.law, state)(*self.fields[:, chosen], 1.0).log_z
        return logs


def member_log_pmf(law: UnitLaw, states: Array, fields: Sequence[Array], member: int, counts: Array) -> Array:
    """ln P(the member has this count), for arguments that broadcast. A member that is not modelled counts as 0.

    A region whose chance is too small for floats adds nothing.
    """
    states, counts, *fields = np.broadcast_arrays(states, counts, *fields)
    flat, wanted = np.array(fields, float).reshape(len(fields), -1), counts.ravel().astype(np.int64)
    logs = np.where(wanted == 0, 0.0, -np.inf)
    with np.errstate(all="ignore"):
        for graph, places, arc_states, chances in arc_chances(law, states.ravel(), list(flat)):
            of_graph = _of_pool if graph.pooled else _of_paths
            logs[places] = of_graph(graph, arc_states, chances, flat[:, places], member, wanted[places])
    return logs.reshape(counts.shape)


def _deciding(graph: Graph, member: int) -> Iterator[tuple[int, ...]]:
    """Runs of arcs that fix the member's count between them. Every path has one."""
    for n, arc in enumerate(graph.arcs):
        if arc.layer == member:
            yield (n,)
        elif arc.layer is None and arc.start == START:
            yield (n,) if arc.end == END else (n, n + 1)


def _of_paths(graph: Graph, states: Array, chances: Array, fields: Array, member: int, counts: Array) -> Array:
    arcs = float_arcs(graph)
    logs = np.full(len(counts), -np.inf)
    for path in _deciding(graph, member):
        chosen = np.flatnonzero(chances[path[0]])
        if not len(chosen):
            continue
        left = counts[chosen] - round(sum(value for n in path for k, value in arcs[n].constants if k == member))
        log_p = np.where(left == 0, 0.0, -np.inf)
        moving = []
        loads = [(n, own) for n in path for k, own, _ in arcs[n].loads if k == member]
        for n, own in loads:
            own_sum, own_fields = graph.arcs[n].sum, np.array(arcs[n].own_fields(list(fields[:, chosen])))
            if isinstance(own_sum, Patch):
                log_p = _in_patch(own_sum, own_fields, own == 0, left)
            else:
                moving.append(_OneCount(own_sum, states[n, chosen], own_fields))
        if moving:
            log_p = _log_weight_of_sum(moving, left) - sum(own.log_z() for own in moving)
        logs[chosen] = np.logaddexp(logs[chosen], np.log(chances[path[0], chosen]) + log_p)
    return logs


def _log_weight_of_sum(parts: list[_OneCount], totals: Array) -> Array:
    """ln of the weight with which one count, or two together, come to these totals."""
    if len(parts) == 1:
        return parts[0].log_weight(totals)
    n_ways = np.maximum(totals, 0) + 1
    starts = np.cumsum(n_ways) - n_ways
    owners = np.repeat(np.arange(len(totals)), n_ways)
    first = np.arange(len(owners)) - starts[owners]
    logs = parts[0].at(owners).log_weight(first) + parts[1].at(owners).log_weight(totals[owners] - first)
    return np.asarray(np.logaddexp.reduceat(logs, starts))


def _in_patch(patch: Patch, fields: Array, is_first: bool, counts: Array) -> Array:
    """Given one count, the other has a one-count law: on part of its run in a wedge, and at another rate in a box."""
    size = len(patch.first.statistics)
    sides = [(patch.first, fields[:size]), (patch.second, fields[size : size + len(patch.second.statistics)])]
    (own, own_fields), (other, other_fields) = sides if is_first else sides[::-1]
    low, high = np.array(other.low), np.array(np.inf if other.high is None else other.high)
    if not isinstance(patch, Wedge):
        other_fields = np.vstack([other_fields[0] + fields[-1] * counts, other_fields[1:]])
    elif is_first:
        high = np.minimum(high, counts - patch.gap)
    else:
        low = np.maximum(low, counts + patch.gap)
    log_own = _OneCount(own, np.full(len(counts), own.free), own_fields).log_weight(counts)
    log_other = _log_sum(Series(other.law.base, other.statistics, other.low, other.high), other_fields, low, high)
    return np.asarray(log_own + log_other - patch_sum(patch, fields).moments(np.ones(len(counts), bool))[0])


def _log_sum(series: Series, fields: Array, low: Array, high: Array) -> Array:
    """ln of a series' terms from each `low` to each `high`; NaN where they are too many."""
    logs = np.full(fields.shape[1], -np.inf)
    for batch, search in searches(generate.summand(series), fields, low, high):
        for block in search.blocks():
            np.logaddexp.at(logs[batch], block.owners, log_sum_exp(block.logs))
        logs[batch][search.refused] = np.nan
    return logs


def _of_pool(graph: Graph, states: Array, shares: Array, fields: Array, member: int, counts: Array) -> Array:
    """A piece of the aggregate's law is that of the member's count times that of the others' sum, on a run."""
    arc = float_arcs(graph)[0]
    law = arc.arc.sum
    assert isinstance(law, PairLaw)
    heaviest = shares.argmax(axis=0), np.arange(len(counts))
    log_rate = fields[heaviest] - np.log(shares[heaviest])
    aggregate = _OneCount(law, states.max(axis=0), np.array(arc.own_fields([log_rate, *fields[1:]])))
    log_others = np.log(np.delete(shares, member, axis=0).sum(axis=0)).clip(-EXP_LIMIT)
    log_own = generate.evaluate(log_base(law.law.base), {t: counts.astype(float)})
    log_own = log_own + np.where(counts > 0, counts * np.log(shares[member]), 0.0)

    logs = np.empty(len(counts))
    for state in np.unique(aggregate.states).tolist():
        chosen = np.flatnonzero(aggregate.states == state)
        own, parts = counts[chosen], []
        for piece in law.pieces(state):
            exponent = law.exponent(piece)
            if exponent.curved_fields:
                raise DeclarationError(
                    "The law of one layer's count is not derived beside a curved function of aggregate.t. "
                    "Use thresholds or a cap on the aggregate, or judge the layers by draws."
                )
            line = generate.lambdified(law.fields, (exponent.offset, exponent.slope))
            offset, slope = line(*aggregate.fields[:, chosen])
            low, high = np.maximum(piece.low - own, 0), (np.inf if piece.high is None else piece.high) - own
            rest = _log_sum(Series(law.law.base, (t,), 0, None), (slope + log_others[chosen])[None], low, high)
            parts.append(offset + slope * own + rest)
        logs[chosen] = reduce(np.logaddexp, parts)
    return np.asarray(logs + log_own - aggregate.log_z())
