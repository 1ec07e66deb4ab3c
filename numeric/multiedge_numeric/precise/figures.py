"""A fit's likelihood, entropy and gradient, worked out again from the pairs' fields and the observed counts."""

from typing import NamedTuple

import mpmath as mp
import numpy as np

from multiedge_derive.functions.adaptive import Real
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.precise.sums import PreciseSums, PreciseTotals, observed_sums, precise_targets
from multiedge_numeric.precise.units import modelled_cells
from multiedge_numeric.problem.unit.capacities import log_bases


class Figures(NamedTuple):
    """Those of the grand-canonical ensemble. `log_likelihood` is None unless the targets are observed."""

    log_z: Real
    log_likelihood: Real | None
    entropy: Real
    events: Real
    gradient: Array  # expectation less target; 0 for a held multiplier


def recompute(in_floats: Ensemble, totals: PreciseTotals | None, listed: PreciseSums | None) -> Figures:
    """From the `totals` in mpmath if there are any, and from the `listed` pairs if that is all of them, one by one."""
    layout, free = in_floats.layout, in_floats.targets.free
    multipliers = in_floats.multipliers.tolist()
    if totals is None:
        log_z, expected = mp.mpf(in_floats.log_z), in_floats.expected.tolist()
    else:
        log_z, expected = totals.log_z, [totals.expected.get(place, 0) for place in range(layout.size)]

    targets = in_floats.targets.values.tolist()
    log_weight = None
    if listed is not None and layout.data.observed:
        observed = observed_sums(listed)
        targets = precise_targets(in_floats, observed.sums)
        log_weight = observed.log_weight + mp.fdot((multipliers[n], value) for n, value in observed.sums.items())
    elif in_floats.targets.observed:
        log_weight = _observed_log_weight(in_floats)

    reached = [target if is_free else value for target, value, is_free in zip(targets, expected, free, strict=True)]
    return Figures(
        log_z=log_z,
        log_likelihood=log_weight - log_z if in_floats.targets.observed else None,
        entropy=log_z - mp.fdot(term for term in zip(multipliers, reached, strict=True) if term[0]),  # not 0 * inf
        events=mp.mpf(reached[0]),
        gradient=np.where(
            free, np.array([value - goal for value, goal in zip(expected, reached, strict=True)], float), 0
        ),
    )


def _observed_log_weight(ensemble: Ensemble) -> Real:
    """The log of the observed network's weight, pair by pair in floats: that of the edges, then of the empty pairs."""
    layout = ensemble.layout

    def log_weights(laws: PairLaws, counts: Array) -> Array:
        values = layout.statistics(counts, laws.pairs)
        logs = log_bases(layout.pair.law, counts, laws.pairs.own)
        if layout.unit.coupled:
            logs = np.where(modelled_cells(laws.pairs), logs, 0.0).sum(axis=0)
        return sum((field * value for field, value in zip(laws.fields, values, strict=True)), logs)

    def when_empty(laws: PairLaws) -> Array:
        return log_weights(laws, laws.pairs.counts(None) if layout.unit.coupled else np.zeros(1))

    smallest_count, _ = layout.pair.law.support
    empty_pairs_add = smallest_count == 0 and (not layout.pair.zero_is_neutral or ensemble.face.has_odd_units)
    parts = []
    for pairs, counts in layout.edges():
        laws = PairLaws(ensemble, pairs)
        parts.append(np.sum(log_weights(laws, counts)))
        if empty_pairs_add:
            parts.append(-np.sum(when_empty(laws)))
    if empty_pairs_add:
        parts += [np.sum(when_empty(laws) * copies * (laws.states != 0)) for laws, copies in ensemble.unit_tiles()]
    return mp.fsum(map(float, parts))
