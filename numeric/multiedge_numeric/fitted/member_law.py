"""The marginal law of one member of a unit: a mixture, over its graph's paths, of one-count laws and their sums."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from multiedge_derive.laws.law import field_limit
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.pieces import pieces_of
from multiedge_derive.laws.series import Series
from multiedge_derive.units.arcs import END, START, CountRun, Graph, Patch, Wedge
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.classical_laws import Binomial, Poisson
from multiedge_numeric.fitted.log_space import LOG_HALF, LogSplit, log1mexp, log_sum_exp
from multiedge_numeric.fitted.mixtures import OneCount, split_by_terms
from multiedge_numeric.fitted.pieces import runs_of
from multiedge_numeric.fitted.walk import Walk
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units import arc_chances
from multiedge_numeric.kernels.units.arc_sums import ArcSums, float_arcs
from multiedge_numeric.kernels.units.patches import patch_sum
from multiedge_numeric.kernels.units.states import UnitBatch, batches

UNITS_AT_ONCE = 2**14


def member_split(law: UnitLaw, states: Array, fields: Sequence[Array], member: int, counts: Array) -> LogSplit:
    """How these counts split the member's law, for arguments that broadcast. One that is not modelled counts as 0."""
    states, counts, *fields = np.broadcast_arrays(states, counts, *fields)
    flat, wanted = np.array(fields, float).reshape(len(fields), -1), counts.ravel().astype(np.int64)
    split = _certain(np.zeros_like(wanted), wanted)
    with np.errstate(all="ignore"):
        for batch in batches(law, states.ravel()):
            for part in batch.chunks(UNITS_AT_ONCE):
                own = flat[:, part.places], member, wanted[part.places]
                if part.graph.pooled:
                    found = _of_pools(law, states.ravel()[part.places], *own)
                else:
                    found = _of_paths(part, *own)
                split.put(np.arange(len(wanted))[part.places], found)
    return LogSplit(*(logs.reshape(counts.shape) for logs in split))


def _certain(values: Array, counts: Array) -> LogSplit:
    return LogSplit.certain(less=values < counts, equal=values == counts, more=values > counts)


def _deciding(graph: Graph, member: int) -> Iterator[tuple[int, ...]]:
    """Runs of arcs that fix the member's count between them. Every path has one."""
    for n, arc in enumerate(graph.arcs):
        if arc.layer == member:
            yield (n,)
        elif arc.layer is None and arc.start == START:
            yield (n,) if arc.end == END else (n, n + 1)


def _log_path_weights(batch: UnitBatch, states: Array, fields: Array) -> Array:
    """For each arc, ln of the weight of all paths that have it. Unlike its chance, that never underflows."""
    arcs = batch.graph.arcs
    logs = np.full(states.shape, -np.inf)
    for n, (log_weight, _) in ArcSums(batch).at(list(fields), 1.0).items():
        under = arcs[n].under
        logs[n] = np.where((states[n] != 0) & (under is None or states[under] == 0), log_weight, -np.inf)
    before: dict[int, Any] = defaultdict(lambda: -np.inf, {START: 0.0})
    after: dict[int, Any] = defaultdict(lambda: -np.inf, {END: 0.0})
    for arc, own in zip(arcs, logs, strict=True):
        before[arc.end] = np.logaddexp(before[arc.end], before[arc.start] + own)
    for arc, own in zip(arcs[::-1], logs[::-1], strict=True):
        after[arc.start] = np.logaddexp(after[arc.start], own + after[arc.end])
    return np.array([before[arc.start] + own + after[arc.end] for arc, own in zip(arcs, logs, strict=True)])


def _of_paths(batch: UnitBatch, fields: Array, member: int, counts: Array) -> LogSplit:
    graph, states = batch.graph, batch.table[batch.rows].T
    log_weights = _log_path_weights(batch, states, fields)
    sums = np.full((3, len(counts)), -np.inf)
    for path in _deciding(graph, member):
        chosen = np.flatnonzero(log_weights[path[0]] > -np.inf)
        if len(chosen):
            split = _on_path(graph, path, states[:, chosen], fields[:, chosen], member, counts[chosen])
            sums[:, chosen] = np.logaddexp(sums[:, chosen], log_weights[path[0], chosen] + np.array(split))
    return LogSplit.normalised(*sums)


def _on_path(graph: Graph, path: tuple[int, ...], states: Array, fields: Array, member: int, counts: Array) -> LogSplit:
    """There the member is a constant, plus no count, one or two; or one of the counts of a patch."""
    arcs = float_arcs(graph)
    left = counts - round(sum(value for n in path for k, value in arcs[n].constants if k == member))
    moving = []
    loads = [(n, own) for n in path for k, own, _ in arcs[n].loads if k == member]
    for n, own in loads:
        own_sum, own_fields = graph.arcs[n].sum, np.array(np.broadcast_arrays(*arcs[n].own_fields(list(fields))))
        if isinstance(own_sum, Patch):
            run = own_sum.first if own == 0 else own_sum.second
            nearest = np.clip(left, run.low, run.high)
            split, in_run = _certain(nearest, left), nearest == left
            if in_run.any():
                split.put(in_run, _in_patch(own_sum, own_fields[:, in_run], own == 0, left[in_run]))
            return split
        moving.append(OneCount(own_sum, states[n], own_fields))
    if not moving:
        return _certain(np.zeros_like(left), left)
    return moving[0].split(left) if len(moving) == 1 else _of_sum(moving[0], moving[1], left)


def _of_sum(first: OneCount, second: OneCount, totals: Array) -> LogSplit:
    def terms(units: Array, counts: Array) -> Array:
        return np.asarray(first.at(units).log_weight(counts) + np.array(second.at(units).split(totals[units] - counts)))

    return split_by_terms(terms, first, 0.0, np.maximum(totals, 0))


def _in_patch(patch: Patch, fields: Array, is_first: bool, counts: Array) -> LogSplit:
    """Given one count, the other has a one-count law: on part of its run in a wedge, and at another rate in a box."""
    size = len(patch.first.statistics)
    first = OneCount.whole(patch.first, fields[:size])
    second = OneCount.whole(patch.second, fields[size : size + len(patch.second.statistics)])
    own, other = (first, second) if is_first else (second, first)
    own_run, other_run = (patch.first, patch.second) if is_first else (patch.second, patch.first)

    def terms(units: Array, values: Array) -> Array:
        if not isinstance(patch, Wedge):
            log_other = other.at(units).tilted(fields[-1, units] * values).log_z()
        elif is_first:
            log_other = _log_up_to(other_run, other.at(units), values - patch.gap)
        else:
            log_other = other.at(units).log_z() + other.at(units).split(values + patch.gap).log_tails()[0]
        log_own = own.at(units).log_weight(values)
        logs = np.where(log_own > -np.inf, log_own + log_other, -np.inf)
        return np.asarray(logs + np.array(_certain(values, counts[units])))

    if isinstance(patch, Wedge):
        # In the wedge, a factor exp(tilt (first - second - gap)) is at least 1. With it both sums converge alone.
        tilt = np.maximum(fields[size] - fields[0], 0) / 2 * (1 if is_first else -1)
        log_scale = other.tilted(-tilt).log_z() - np.abs(tilt) * patch.gap
    else:
        tilt, log_scale = _bound_in_box(own_run, other_run, other, fields[-1])

    def sharpen(side: int, units: Array, values: Array) -> Array | float:
        """Towards the other count, a wedge leaves that ever less room."""
        if not isinstance(patch, Wedge) or is_first != (side < 0):
            return 0.0
        above, below = other.tilted(-tilt).at(units).split(values + side * patch.gap).log_tails()
        return below if is_first else above

    log_total = patch_sum(patch, fields).moments(np.ones(len(counts), bool))[0]
    return split_by_terms(terms, own.tilted(tilt), log_scale, counts, log_total, sharpen)


def _bound_in_box(own_run: CountRun, other_run: CountRun, other: OneCount, field: Array) -> tuple[Array, Array]:
    """The slope and the offset of a line in the own count that lies above the other's ln z: a tangent at a corner."""
    rewarded = field > 0
    if other_run.high is not None:
        own_end, other_end = np.array(own_run.low), np.where(rewarded, other_run.high, other_run.low)
    else:
        own_end, other_end = np.where(rewarded, own_run.high or 0, own_run.low), np.array(other_run.low)
    slope = field * other_end
    return slope, other.tilted(field * own_end).log_z() - slope * own_end


def _log_up_to(run: CountRun, count: OneCount, highest: Array) -> Array:
    """ln of the weight of a run's counts up to these. The lower side of a wedge need not converge alone."""
    if run.high is not None or not field_limit(run.law).is_finite:
        return np.asarray(count.log_z() + count.split(highest).log_tails()[1])
    walk = Walk(generate.summand(Series(run.law.base, run.statistics, run.low, run.high)))
    return walk.between(count.fields, run.low, highest)


def _of_pools(law: UnitLaw, states: Array, fields: Array, member: int, counts: Array) -> LogSplit:
    split = _certain(np.zeros_like(counts), counts)
    for graph, places, arc_states, shares in arc_chances(law, states, list(fields)):
        takes_events = shares[member] > 0
        chosen = np.arange(len(counts))[places][takes_events]
        if len(chosen):
            own = arc_states[:, takes_events], shares[:, takes_events], fields[:, chosen]
            split.put(chosen, _of_pool(graph, *own, member, counts[chosen]))
    return split


def _of_pool(graph: Graph, states: Array, shares: Array, fields: Array, member: int, counts: Array) -> LogSplit:
    """Each event of the aggregate picks its layer, so given the aggregate the member's count is binomial."""
    arc = float_arcs(graph)[0]
    assert isinstance(arc.arc.sum, PairLaw)
    log_rates = np.where(shares > 0, fields[: len(shares)], -np.inf)
    own_fields = np.array(np.broadcast_arrays(*arc.own_fields([log_sum_exp(log_rates), *fields[1:]])))
    aggregate = OneCount(arc.arc.sum, states.max(axis=0), own_fields)
    log_odds = log_rates[member] - np.logaddexp.reduce(np.delete(log_rates, member, axis=0), initial=-np.inf)

    split = LogSplit(*np.full((3, len(counts)), np.nan))
    for state in np.unique(aggregate.states).tolist():
        chosen = np.flatnonzero(aggregate.states == state)
        split.put(chosen, _thinned(aggregate.at(chosen), np.log(shares[member, chosen]), counts[chosen]))
    left = np.flatnonzero(np.isnan(split.less))
    if len(left):
        split.put(left, _over_aggregates(aggregate.at(left), log_odds[left], counts[left]))
    return split


def _thinned(aggregate: OneCount, log_share: Array, counts: Array) -> LogSplit:
    """In closed form, for units in one state whose last run is an endless part of a Poisson law; NaN where that fails.

    A share of a Poisson count is one too. Aggregates before that run add only to `less`, if the count is in the run.
    """
    split = LogSplit(*np.full((3, len(counts)), np.nan))
    state = int(aggregate.states[0])
    form, run = pieces_of(aggregate.law, state)[-1].parent, runs_of(aggregate.law, state)[-1]
    chosen = np.flatnonzero(counts >= max(run.low, 1))
    if form is None or form.sign != 0 or run.high < np.inf or not len(chosen):
        return split
    aggregate, first = aggregate.at(chosen), np.full(len(chosen), run.low)
    log_mean = run.values(list(aggregate.fields)).arguments[0] + float(form.shift)
    true, parent = aggregate.split(first), Poisson(log_mean, 0.0).split(first, 0, np.inf)
    log_factor = true.log_tails()[0] - parent.log_tails()[0]
    own = Poisson(log_mean + log_share[chosen], 0.0).split(counts[chosen], 0, np.inf)
    log_replaced = parent.less - own.less
    less = np.logaddexp(true.less, log_factor + own.less + log1mexp(log_replaced))
    less[~(log_replaced < LOG_HALF)] = np.nan  # the difference would cancel
    split.put(chosen, LogSplit(less, log_factor + own.equal, log_factor + own.more))
    return split


def _over_aggregates(aggregate: OneCount, log_odds: Array, counts: Array) -> LogSplit:
    def terms(units: Array, totals: Array) -> Array:
        given = _binomial_split(log_odds[units], totals, counts[units])
        return np.asarray(aggregate.at(units).log_weight(totals) + np.array(given))

    return split_by_terms(terms, aggregate, 0.0, counts)


def _binomial_split(log_odds: Array, trials: Array, counts: Array) -> LogSplit:
    def among(chosen: Array) -> Binomial:
        sizes: Any = trials[chosen].astype(float)
        return Binomial(log_odds[chosen], sizes)

    split = _certain(trials, counts)  # right if the trials are too few, or if none can fail
    varies = (trials >= np.maximum(counts, 1)) & (log_odds < np.inf)
    has_less, has_more = varies & (counts > 0), varies & (counts < trials)
    split.less[has_less] = among(has_less).below(counts[has_less] - 1.0)
    split.equal[varies] = among(varies).at(counts[varies].astype(float))
    split.more[has_more] = among(has_more).above(counts[has_more] + 1.0)
    return split
