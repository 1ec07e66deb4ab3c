"""How closely the expected flows follow the observed ones: in all, by layer and pair by pair. It needs no counts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from multiedge.fitting.labels import pair_labels
from multiedge.fitting.solution import Solution
from multiedge_numeric.data import Array

ALL_EQUAL = 1e-12  # a deviance from equal flows that is below this share of their total is rounding
MATCHED = 1e-6  # flows that differ by less than this share have no excess or shortfall

Amount = Callable[[Array, Array], Array]  # of pairs, from their observed and expected flows


class Agreement(NamedTuple):
    """Measures that do not depend on the unit, without the known pairs.

    The deviance is Poisson's, 2 sum of (t ln(t / mean) - t + mean).
    """

    cpc: float  # the common part: 2 sum of min(observed, expected) / (sum of observed + sum of expected)
    deviance: float  # over the total flow
    explained: float | None  # the share of the deviance of equal flows that is gone; None if the flows are equal


def agreement(solution: Solution) -> Agreement:
    """Forbidden pairs count among those with equal flows, so that all models of a network have one yardstick."""
    fitted = solution.fitted
    expected_total = float(fitted.expected[0])
    if np.isinf(expected_total):  # a power law with no mean matches no share of the flow
        return Agreement(0.0, np.inf, None)
    total = shared = from_fit = from_equal = 0.0
    equal = float(solution.data.weight.mean()) if len(solution.data.weight) else 1.0  # any amount of the right size
    for pairs, counts in fitted.layout.occupied_cells():
        expected = fitted.at(pairs.i, pairs.j).mean
        total += float(counts.sum())
        shared += float(np.minimum(counts, expected).sum())
        from_fit += float(counts @ np.log(counts / np.maximum(expected, counts * np.finfo(float).tiny)))
        from_equal += float(counts @ np.log(counts / equal))
    if not total:
        return Agreement(0.0 if expected_total else 1.0, 0.0, None)
    deviance = 2 * max(from_fit + expected_total - total, 0.0) / total
    yardstick = 2 * (from_equal / total + float(np.log(equal * n_observations(solution) / total)))
    explained = 1 - deviance / yardstick if yardstick > ALL_EQUAL else None
    return Agreement(min(2 * shared / (total + expected_total), 1.0), deviance, explained)


def n_observations(solution: Solution) -> int:
    """The pairs that are not known. Forbidden ones count, as a model's claim that they are empty."""
    layout = solution.fitted.layout
    known, _ = layout.known_pairs
    n_known = int(np.broadcast_to(layout.may_pair(known.i, known.j), known.shape).sum())
    data = solution.data
    n_pairs = data.n_pairs if data.listed is None else len(data.listed_in(data.listed)[0])
    return max(n_pairs - n_known, 1)


def largest(solution: Solution, amount: Amount, most: int, layer: int | None = None) -> pd.DataFrame:
    """The pairs on which an amount is largest and positive, in falling order, found a block at a time."""
    data = solution.data
    kept = [np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0)]
    for i, j, observed in solution.all_pairs():
        if layer is not None:
            i, j, observed = (values[data.layer_of[i] == layer] for values in (i, j, observed))
        if not len(i):
            continue
        expected = solution.fitted.at(i, j).mean
        amounts = amount(observed, expected)
        bar = kept[-1][-1] if len(kept[-1]) == most else 0.0  # once the list is full, little need be sorted
        above = amounts > bar
        kept = [np.append(old, new[above]) for old, new in zip(kept, (i, j, observed, expected, amounts), strict=True)]
        order = np.argsort(-kept[-1], kind="stable")[:most]
        kept = [values[order] for values in kept]
    i, j, observed, expected, _ = kept
    return pd.DataFrame({**pair_labels(data, i, j), "observed": observed, "expected": expected})


def expected_flow(_observed: Array, expected: Array) -> Array:
    return expected


def excess(observed: Array, expected: Array) -> Array:
    return observed - expected * (1 + MATCHED)


def shortfall(observed: Array, expected: Array) -> Array:
    return expected - observed * (1 + MATCHED)


def by_layer(solution: Solution) -> pd.DataFrame:
    """For each layer, without the known pairs: its edges, its observed and expected flow, and their common part."""
    data, fitted = solution.data, solution.fitted
    assert data.layers is not None
    expected, edges, observed, shared = np.zeros((4, data.n_layers))
    for pairs, in_model in fitted.layout.every_pair():
        layers = np.broadcast_to(data.layer_of[pairs.i], pairs.shape)[in_model]
        expected += np.bincount(layers, fitted.at(pairs.i, pairs.j).mean[in_model], data.n_layers)
    for pairs, counts in fitted.layout.occupied_cells():
        layers = data.layer_of[pairs.i]
        edges += np.bincount(layers, minlength=data.n_layers)
        observed += np.bincount(layers, counts, data.n_layers)
        shared += np.bincount(layers, np.minimum(counts, fitted.at(pairs.i, pairs.j).mean), data.n_layers)
    both = observed + expected
    cpc = np.divide(2 * shared, both, out=np.ones(data.n_layers), where=both > 0)
    columns = {"edges": edges, "observed": observed, "expected": expected, "cpc": np.minimum(cpc, 1.0)}
    return pd.DataFrame(columns, pd.Index(data.layers.labels, name="layer"))
