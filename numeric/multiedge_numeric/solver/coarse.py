"""A shortcut for large, sparse, directed networks without self-loops.

A node's row and column then depend on each other only through the one pair that is left out, yet that alone ties
them into far more classes. So solve the model with that pair put back, on the few classes that this leaves, and
correct the answer with sweeps of the true model: the coarse Hessian is nearly right, and each sweep gains digits.
"""

from collections.abc import Callable

import numpy as np

from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.dual import Dual, Iterate
from multiedge_numeric.solver.linear_step import LinearSolver, own_blocks, whiten

FEWEST_CELLS = 150_000
SAVING = 2.5  # how many times smaller the coarse grid must be
CORRECT_FROM = 5_000_000  # cells; on fewer the true Hessian is cheap, and Newton's own steps gain more
MAX_CORRECTIONS = 12


def coarse_grid(dual: Dual, face: Face, targets: Targets) -> Grid | None:
    """The grid with rows and columns merged apart, if that is worth solving first."""
    fine, layout = dual.engine.grid, face.layout
    if layout.data.kind != "directed" or layout.data.self_loops or fine.n_cells < FEWEST_CELLS:
        return None
    # A pair that must be occupied would have to be so on the diagonal too, which the targets leave no room for.
    if not dual.engine.visits_cells or not face.by_node or not (face.table & 1).all():
        return None
    coarse = Grid.of(layout, [targets.values, targets.held, *face.directions], loose=True)
    return coarse if SAVING * coarse.n_cells <= fine.n_cells else None


def corrected(
    dual: Dual, coarse: Dual, solved: Iterate, linear: LinearSolver, goal: float, stepped: Callable[[float], None]
) -> Iterate:
    """The coarse answer on the true grid, corrected for as long as each sweep cuts the residual fivefold."""
    fine, classes = dual.engine.grid, coarse.engine.grid
    parent = fine.shared(classes.index)
    share = fine.copies / classes.copies[parent]
    rounding = 4 * solved.sums.precision * np.abs(solved.sums.local.diagonal())
    damping = 1e-10 * coarse.scales * coarse.units + rounding

    def step(here: Iterate) -> Array:
        """Each class's common part needs the whole Hessian; what a member has beyond it needs only its own block."""
        common = np.bincount(parent, here.gradient)
        beyond = here.gradient - share * common[parent]
        within = whiten(here.sums.local, own_blocks(fine), share * damping[parent], 1e-12)[0]
        return -linear.solve(solved.sums, damping, common, 1e-4)[parent] - within.T @ (within @ beyond) * dual.free

    best = dual.at(solved.multipliers[parent], keep=fine.n_cells < CORRECT_FROM)
    for _ in range(MAX_CORRECTIONS if fine.n_cells >= CORRECT_FROM else 0):
        if not goal < best.worst < 1:
            break
        here = dual.at(best.multipliers + step(best), keep=False)
        stepped(here.worst)
        if here.worst > max(0.2 * best.worst, goal):
            return dual.at(min(best, here, key=lambda point: point.worst).multipliers)
        best = here
    return best
