"""Posing a system on a network, solving it, and timing the two."""

import time

from multiedge.fitting.pose import Conditions, pose
from multiedge.fitting.solution import MAX_TOLERANCE, MIN_TOLERANCE, Solution
from multiedge.network import Network
from multiedge.progress import in_progress
from multiedge_derive.errors import InputError
from multiedge_derive.system import System
from multiedge_numeric.kernels import generate
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.progress import doing
from multiedge_numeric.solver.solve import solve


def check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, float | int) and MIN_TOLERANCE <= tolerance <= MAX_TOLERANCE):
        raise InputError(f"The tolerance is {tolerance!r}. Give a number from {MIN_TOLERANCE:g} to {MAX_TOLERANCE:g}.")


def find_solution(
    system: System,
    ensemble: str,
    network: Network,
    conditions: Conditions,
    tolerance: float,
    resources: Resources,
    progress: bool | None,
) -> Solution:
    """Raises unless every target is met."""
    with in_progress("Fitting", progress):
        if not system.coupled:  # which unit it has depends on the network
            generate.prepare(system.pair)
        began = _clock()
        layout, targets = pose(system, ensemble, network, conditions)
        fitted, method, steps = solve(layout, targets, tolerance, resources, _report_step)
        seconds = _clock() - began
    return Solution(system, ensemble, network, fitted, tolerance, method, steps, seconds, resources)


def _report_step(step: int, worst: float) -> None:
    doing(f"Fitting: step {step}, worst residual {worst:.1e}")


def _clock() -> float:
    """Seconds on a clock that stands still while sympy derives kernels."""
    return time.perf_counter() - generate.seconds_deriving()
