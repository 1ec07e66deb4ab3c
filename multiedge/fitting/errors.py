"""The estimated errors of the figures that a fit reports."""

from dataclasses import replace

from multiedge.fitting.entropy import EntropyTerms
from multiedge.fitting.solution import Solution
from multiedge_numeric.data import Array
from multiedge_numeric.inference.accuracy import Accuracy, accuracy


def errors(solution: Solution, gradient: Array | None = None) -> Accuracy:
    """`accuracy`, with the entropy of the fit's own ensemble."""
    fitted = solution.fitted
    found = accuracy(fitted, solution.normalised, solution.resources, gradient)
    if fitted.targets.free[0] or solution.data.real_valued:
        return found
    # With the total's multiplier held, the number of events is itself a result.
    moved = EntropyTerms.of(solution.system, solution.ensemble, fitted.events + found.expected[0])
    return replace(found, entropy=found.entropy + abs(moved.entropy(0.0) - solution.entropy_terms.entropy(0.0)))
