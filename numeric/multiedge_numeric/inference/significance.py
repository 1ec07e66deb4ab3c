"""Thresholds for many tests at once, and how much more the counts vary than their laws allow."""

from collections.abc import Iterable

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.sampling.class_rates import Ladder, cells_of

CORRECTIONS = ("benjamini-hochberg", "bonferroni", "none")
MOST_CELLS = 20_000_000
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


def dispersion(ensemble: Ensemble, occupied: Iterable[tuple[Array, Array, Array]]) -> tuple[float, float, float]:
    """The sum of (count - mean)^2 / (variance + 1) over all pairs, its expectation, and the pairs that can vary.

    This is Pearson's chi-squared but for the 1, without which one event on a very unlikely pair outweighs the rest.
    The sum is taken for the empty network, class by class, and then corrected on the occupied pairs.
    """
    cap, large = LARGEST_TERM, ensemble.grid.n_cells > MOST_CELLS
    if large and isinstance(cells := cells_of(ensemble), Ladder):
        # Here the variance is the mean m, and m^2 / (m + 1) is m less the term of the expectation.
        means, pairs = cells.typical_rates()
        expected, cap = np.sum(pairs * means / (means + 1)), np.inf
        total, varying = ensemble.expected[0] - expected, np.sum(pairs * (means > 0))
    else:
        total = expected = varying = 0.0
        for laws, pairs in ensemble.tiles():
            total += np.sum(pairs * np.minimum(_squared(laws, 0.0), cap))
            expected += np.sum(pairs * laws.variance / (laws.variance + 1))
            varying += np.sum(pairs * (laws.variance > 0))
    for i, j, counts in occupied:
        laws = ensemble.at(i, j)
        total += np.sum(_squared(laws, counts - laws.known) - np.minimum(_squared(laws, 0.0), cap))
    return max(float(total), 0.0), float(expected), float(varying)


def _squared(laws: PairLaws, counts: Array | float) -> Array:
    return (counts - laws.moments.mean) ** 2 / (laws.variance + 1)
