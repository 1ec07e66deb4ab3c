"""Small systems go to scipy's root finder first: Powell's hybrid method, with the derived Jacobian."""

from contextlib import suppress

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.solver.dual import Dual, Iterate

FEW_MULTIPLIERS = 30
MAX_EVALUATIONS = 40  # before Newton's method takes over
FIRST_RADIUS = 1.0  # of the trust region: the first step moves the fields by about this much at most
RIDGE = 1e-13  # added to the Jacobian's diagonal, since redundant constraints make it singular


class _Finished(Exception):
    """Ends scipy's iteration, which has no test on the residual."""


def suits_root_finder(dual: Dual, first: Iterate) -> bool:
    """Whether the system is small, has something to solve for, and needs no tempering."""
    per_node = any(block.family.per_node for block in dual.engine.grid.layout.blocks)
    is_small = len(dual.free) <= FEW_MULTIPLIERS and not per_node
    return is_small and first.temperature == 1 and bool(dual.free.any())


def find_root(dual: Dual, first: Iterate, goal: float) -> tuple[Iterate, int]:
    """The last point tried, which may or may not meet the goal, and the number of steps.

    The unknowns are the free multipliers' moves from `first`, in units that make them moves of a typical field.
    """
    with generate.deriving():
        from scipy.optimize import root

    free = dual.free
    units, scales = dual.units[free], dual.scales[free]
    latest = first
    steps = 0

    def at(moves: Array) -> Iterate:
        nonlocal latest, steps
        multipliers = first.multipliers.copy()
        multipliers[free] += moves / units
        if not np.array_equal(multipliers, latest.multipliers):  # scipy asks for residuals and Jacobian apart
            latest = dual.at(multipliers)
            steps += 1
        if latest.worst <= goal or not latest.sums.finite:
            raise _Finished
        return latest

    def residuals(moves: Array) -> Array:
        return at(moves).gradient[free] / scales

    def jacobian(moves: Array) -> Array:
        hessian = at(moves).sums.matrix()[np.ix_(free, free)]
        return hessian / units / scales[:, None] + RIDGE * np.eye(len(moves))

    options = {"xtol": 0.0, "maxfev": MAX_EVALUATIONS, "factor": FIRST_RADIUS, "diag": np.ones(len(units))}
    with suppress(_Finished):
        root(residuals, np.zeros(len(units)), jac=jacobian, options=options)
    return latest, steps
