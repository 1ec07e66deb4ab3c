"""How closely the expected flows follow the observed ones, by measures that do not depend on the unit."""

from typing import NamedTuple

import numpy as np

from multiedge.fitting.solution import Solution

ALL_EQUAL = 1e-12  # a deviance from equal flows that is below this share of their total is rounding


class Agreement(NamedTuple):
    """All without the known pairs. The deviance is Poisson's, 2 sum of (t ln(t / mean) - t + mean)."""

    cpc: float  # the common part: 2 sum of min(observed, expected) / (sum of observed + sum of expected)
    deviance: float  # over the total flow
    explained: float | None  # the share of the deviance of equal flows that is gone; None if the flows are equal


def agreement(solution: Solution) -> Agreement:
    """Forbidden pairs count among those with equal flows, so that all models of a network have one yardstick."""
    fitted = solution.fitted
    expected_total = float(fitted.expected[0])
    total = shared = from_fit = from_equal = 0.0
    equal = float(solution.data.weight.mean()) if len(solution.data.weight) else 1.0  # any amount of the right size
    for pairs, counts in fitted.layout.edges():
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
