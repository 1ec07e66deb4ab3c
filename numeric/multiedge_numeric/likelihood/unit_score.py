"""The derivative of a unit's ln z by a parameter of the base: that of each arc's sum, weighted by the arc's chance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.parameters.score import by_parameter
from multiedge_derive.units.arcs import Patch
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units import unit_kernel
from multiedge_numeric.kernels.units.arc_sums import FloatArc, float_arcs
from multiedge_numeric.kernels.units.kernel import arc_chances
from multiedge_numeric.kernels.units.patches import patch_sum


def unit_score(law: UnitLaw, states: Array, fields: Sequence[Array], name: str) -> Array:
    """At fixed fields, for units in these states. All arrays have one shape."""
    if law.graph().pooled:  # the base is c^t / t!, so the derivative of its log is a multiple of t
        counts = unit_kernel(law, states)(*fields, 1.0).means[: law.size]
        return float(by_parameter(log_base(law.law.base), name).diff(t)) * np.sum(counts, axis=0)
    scores = np.zeros(states.size)
    for graph, places, arc_states, chances in arc_chances(law, states, fields):
        own_fields = [field.ravel()[places] for field in fields]
        for arc, own_states, chance in zip(float_arcs(graph), arc_states, chances, strict=True):
            scores[places] += chance * _of_arc(arc, own_states * (chance > 0), own_fields, name)
    return scores.reshape(states.shape)


def _of_arc(arc: FloatArc, states: Array, fields: Sequence[Array], name: str) -> Array:
    """The derivative of the log of an arc's weight, on the units where its state is not 0."""
    with generate.deriving():
        of_fixed_counts = generate.evaluate(by_parameter(arc.arc.log_weight, name), {})
    scores = np.full(len(states), of_fixed_counts, float)
    summed = arc.arc.sum
    for state in () if arc.is_point else np.unique(states[states != 0]).tolist():
        chosen = states == state
        own = arc.own_fields([field[chosen] for field in fields])
        if isinstance(summed, PairLaw):
            scores[chosen] += generate.score(summed, state, name)(*own)
        else:
            scores[chosen] += _of_patch(summed, np.array(own), name)
    return scores


def _of_patch(patch: Patch, fields: Array, name: str) -> Array:
    """The mean of the derivative of ln base at both counts, each as one more statistic whose field is 0."""
    change = by_parameter(log_base(patch.first.law.base), name)
    if not change.has(t):
        return np.full(fields.shape[1], 2 * float(change))
    first, second = (replace(run, statistics=(*run.statistics, change)) for run in (patch.first, patch.second))
    ends = np.cumsum([len(patch.first.statistics), len(patch.second.statistics)])
    sums = patch_sum(replace(patch, first=first, second=second), np.insert(fields, ends, 0.0, axis=0))
    _, *means = sums.moments(np.ones(fields.shape[1], bool))
    return np.asarray(means[ends[0]] + means[ends[1] + 1])
