"""The sampling variance of single multipliers, from products with the Hessian."""

from collections.abc import Sequence

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.inference.identification import moved_by
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.gauges import Gauges
from multiedge_numeric.solver.linear_step import LinearSolver, rounding_damping
from multiedge_numeric.solver.solve import merged, open_dual

ACCURACY = 1e-9  # relative, of a variance
MOST_ROUNDING = 1e-2  # relative; where constraints all but repeat each other, floats give a variance no better
STEP_ACCURACY = 1e-6  # of each linear solve; refinement supplies the rest
MAX_REFINEMENTS = 40  # a variance that needs more is reported as not converging
DAMPING = 1e-14  # of the Hessian's diagonal; keeps rounding from growing along the gauges
LEAST_DAMPING = 1e-200  # for a diagonal of 0


def variances(ensemble: Ensemble, places: Sequence[int], robust: bool, resources: Resources) -> list[float | None]:
    """For multipliers of global constraints, the diagonal of H^-1, or of the sandwich H^-1 (sum of score^2) H^-1.

    None for one that trades off against a constraint which repeats it. Other gauges must not move these multipliers.
    """
    grid = merged(ensemble.layout, ensemble.targets, ensemble.multipliers, *ensemble.face.directions)
    found: list[float | None] = []
    with open_dual(grid, ensemble.face, ensemble.targets, resources) as dual:
        gauges = Gauges(dual)
        repeated = _repeated(gauges, dual)
        dual.engine.single = False  # single precision would not reach ACCURACY
        sums = dual.at(grid.shared(ensemble.multipliers)).sums
        linear = LinearSolver(dual.engine.grid, gauges.kept, resources.memory)
        for place in places:
            if repeated[place]:
                found.append(None)
                continue
            # The declared multiplier as a combination of the centred ones.
            unit = np.zeros(ensemble.layout.size)
            unit[place] = 1.0
            combination = grid.summed(ensemble.layout.shifts.centred_sums(unit)) * gauges.kept
            column = _inverse_times(sums, linear, combination, ensemble.layout.describe(place))
            if robust:
                found.append(_squared_scores(ensemble, grid, column[grid.index]))
            else:
                found.append(float(column @ combination))
    return found


def _repeated(gauges: Gauges, dual: Dual) -> Array:
    """A mask of the multipliers that take up a change in the dependent ones. It is random, so that none cancels."""
    amounts = np.random.default_rng(0).uniform(1, 2, len(dual.free))
    nudge = gauges.dependent * amounts / dual.units
    return moved_by(gauges.pinned(nudge)[None], dual)


def _inverse_times(sums: Sums, linear: LinearSolver, combination: Array, name: str) -> Array:
    """A solution of H x = combination, by iterative refinement.

    It exists although H is singular, because no gauge moves this combination of multipliers.
    """
    damping = DAMPING * np.abs(sums.local.diagonal()) + LEAST_DAMPING
    column = np.zeros_like(combination)
    for _ in range(MAX_REFINEMENTS):
        step = linear.solve(sums, damping, combination - sums.times(column), STEP_ACCURACY)
        column += step
        variance = column @ combination
        rounding = rounding_damping(sums) @ column**2  # what the rounding of the Hessian's entries may change it by
        if abs(step @ combination) <= max(ACCURACY * variance, rounding) and rounding <= MOST_ROUNDING * variance:
            return column
    raise ConvergenceError(
        f"The standard error of {name} did not converge: the other constraints all but fix its sum. Drop one of them.",
        name,
    )


def _squared_scores(ensemble: Ensemble, grid: Grid, column: Array) -> float:
    """The sum over pairs of (column . score)^2: first as if every pair had the lowest count, then mended on edges."""
    layout = ensemble.layout
    lowest_count, _ = layout.system.law.support
    lowest = layout.statistics(np.array(lowest_count))

    def squared(laws: PairLaws, statistics: list[Array]) -> Array:
        """A pair's score along the column is the sum of each field's change times its statistic's deviation."""
        terms = zip(laws.pairs.fields(column), statistics, laws.moments.means, strict=True)
        score = sum(field * (value - mean) for field, value, mean in terms)
        return np.where(laws.states != 0, score, 0.0) ** 2

    total = 0.0
    for pairs, n_pairs in ensemble.face.live(grid).tiles():
        laws = PairLaws(ensemble, pairs, n_pairs > 0)
        total += np.sum(squared(laws, lowest) * n_pairs)
    for pairs, counts in layout.edges():
        laws = PairLaws(ensemble, pairs)
        total += np.sum(squared(laws, layout.statistics(counts)) - squared(laws, lowest))
    return max(float(total), 0.0)
