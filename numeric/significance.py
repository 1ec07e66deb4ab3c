"""Thresholds for many tests at once, and how much more the counts vary than their laws allow."""

from collections.abc import Iterable

import numpy as np

from numeric.data import Array
from numeric.ensemble import Ensemble, PairLaws
from numeric.sampling.cells import types_of

CORRECTIONS = ("benjamini-hochberg", "bonferroni", "none")
LARGEST_TERM = 1e9  # of an empty pair; a larger one would not cancel when the pair turns out to be occupied


def log_threshold(log_p: Array, tests: int, alpha: float, correction: str) -> float:
    """ln of the largest p-value that is significant. Tests missing from `log_p` have p-values above `alpha`."""
    level = float(np.log(alpha))
    if correction == "none":
        return level
    level -= float(np.log(max(tests, 1)))
    if correction == "bonferroni":
        return level
    limits = level + np.log(np.arange(1, len(log_p) + 1))
    return float(limits[np.sort(log_p) <= limits].max(initial=level))


def pearson(ensemble: Ensemble, occupied: Iterable[tuple[Array, Array, Array]]) -> tuple[float, float]:
    """The sum of (count - mean)^2 / variance over all pairs that can vary, and their number."""
    if ensemble.layout.pair.factorises:  # the variance is the mean, so the empty network's sum is the expected total
        total, cap, free = float(ensemble.expected[0]), np.inf, ensemble.layout.pair.free
        pairs = sum(np.sum(n * (ensemble.face.states(own) == free)) for own, n in types_of(ensemble).tiles())
    else:
        total, cap, pairs = 0.0, LARGEST_TERM, 0.0
        for laws, n in ensemble.tiles():
            total += np.sum(n * np.minimum(_squared(laws, 0.0), cap))
            pairs += np.sum(n * _varies(laws))
    for i, j, counts in occupied:
        laws = ensemble.at(i, j)
        total += np.sum(_squared(laws, counts) - np.minimum(_squared(laws, 0.0), cap))
    return max(float(total), 0.0), float(pairs)


def _varies(laws: PairLaws) -> Array:
    """Whether a pair may take more than one count."""
    single = [1 << n for n, atom in enumerate(laws.pair.atoms) if atom.low == atom.high]
    return ~np.isin(laws.states, [0, *single])


def _squared(laws: PairLaws, counts: Array | float) -> Array:
    with np.errstate(all="ignore"):
        gap = counts - laws.moments[1]
        return np.where(_varies(laws) & (gap != 0), gap * (gap / np.maximum(laws.variance, 1e-290)), 0.0)
