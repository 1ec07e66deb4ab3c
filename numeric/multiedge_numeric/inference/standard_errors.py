"""The sampling variance of single multipliers, from products with the Hessian."""

from collections.abc import Sequence

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.inference.identification import Gauges
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.solver.linear_step import LinearSolver
from multiedge_numeric.solver.solve import merged, open_dual

ACCURACY = 1e-9  # relative, of a variance
MAX_REFINEMENTS = 40


def variances(ensemble: Ensemble, places: Sequence[int], robust: bool, resources: Resources) -> list[float | None]:
    """For multipliers of global constraints, the diagonal of H^-1, or of the sandwich H^-1 (sum of score^2) H^-1.

    None for one that trades off against a constraint which repeats it. Other gauges must not move these multipliers.
    """
    grid = merged(ensemble.layout, ensemble.targets, ensemble.multipliers, *ensemble.face.directions)
    found: list[float | None] = []
    with open_dual(grid, ensemble.face, ensemble.targets, resources) as dual:
        gauges = Gauges(dual)
        nudge = gauges.dependent * np.random.default_rng(0).uniform(1, 2, len(dual.free)) / dual.units
        repeated = np.abs(gauges.pinned(nudge) * dual.units) > 1e-7
        dual.engine.single = False
        sums = dual.at(grid.shared(ensemble.multipliers)).sums
        linear = LinearSolver(dual.engine.grid, gauges.kept, resources.memory)
        for place in places:
            if repeated[own := int(grid.index[place])]:
                found.append(None)
                continue
            column = _inverse_column(sums, linear, own, ensemble.layout.describe(place))
            found.append(_squared_scores(ensemble, grid, column[grid.index]) if robust else float(column[own]))
    return found


def _inverse_column(sums: Sums, linear: LinearSolver, place: int, name: str) -> Array:
    """A solution of H x = e. It exists although H is singular, because no gauge moves this multiplier."""
    unit, column = np.zeros((2, len(sums.expected)))
    unit[place] = 1.0
    damping = 1e-13 * np.abs(sums.local.diagonal()) + 1e-200  # keeps rounding from growing along the gauges
    for _ in range(MAX_REFINEMENTS):
        step = linear.solve(sums, damping, unit - sums.times(column), 1e-6)
        column += step
        if abs(step[place]) <= ACCURACY * column[place]:
            return column
    raise ConvergenceError(
        f"The standard error of {name} did not converge: the other constraints all but fix its sum. Drop one of them.",
        name,
    )


def _squared_scores(ensemble: Ensemble, grid: Grid, column: Array) -> float:
    """The sum over pairs of (column . score)^2: first as if every pair had the lowest count, then mended on edges."""
    layout = ensemble.layout
    lowest = layout.statistics(np.array(layout.system.law.support[0]))

    def squared(laws: PairLaws, statistics: list[Array]) -> Array:
        terms = zip(laws.pairs.fields(column), statistics, laws.moments.means, strict=True)
        return np.where(laws.states != 0, sum(field * (value - mean) for field, value, mean in terms), 0.0) ** 2

    tiles = ensemble.face.live(grid).tiles()
    total = sum(np.sum(squared(PairLaws(ensemble, pairs, n > 0), lowest) * n) for pairs, n in tiles)
    for pairs, counts in layout.edges():
        laws = PairLaws(ensemble, pairs)
        total += np.sum(squared(laws, layout.statistics(counts)) - squared(laws, lowest))
    return max(float(total), 0.0)
