"""Posing a system on a network, solving it, and timing the two."""

import time
from functools import partial

from multiedge.fitting.parameters import split_held, with_values
from multiedge.fitting.pose import Conditions, pose
from multiedge.fitting.solution import MAX_TOLERANCE, MIN_TOLERANCE, Solution
from multiedge.network import Network
from multiedge.progress import in_progress
from multiedge_derive.errors import InputError
from multiedge_derive.system import System
from multiedge_numeric.kernels import generate
from multiedge_numeric.likelihood.estimate import estimate, held_only
from multiedge_numeric.likelihood.outcome import FittedParameters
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
    """Raises unless every target is met. Parameters that are not held are estimated."""
    held, conditions = split_held(system, conditions)
    posed = partial(pose, ensemble=ensemble, network=network, conditions=conditions)
    parameters: FittedParameters | None
    with in_progress("Fitting", progress):
        if len(held) < len(system.parameters):
            began = _clock()
            solved, parameters = estimate(system, held, posed, tolerance, resources, _report_step)
        else:
            plain = with_values(system, held)
            if not plain.coupled:  # which unit it has depends on the network
                generate.prepare(plain.single)
            began = _clock()
            solved, parameters = solve(*posed(plain), tolerance, resources, _report_step), held_only(system, held)
        seconds = _clock() - began
    fitted, method, steps = solved
    plain = fitted.layout.system
    return Solution(plain, ensemble, network, fitted, tolerance, method, steps, seconds, resources, parameters)


def _report_step(step: int, worst: float) -> None:
    doing(f"Fitting: step {step}, worst residual {worst:.1e}")


def _clock() -> float:
    """Seconds on a clock that stands still while sympy derives kernels."""
    return time.perf_counter() - generate.seconds_deriving()
