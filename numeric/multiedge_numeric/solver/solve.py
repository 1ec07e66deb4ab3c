"""From targets to a fitted ensemble: merge nodes, take the limits, solve, and check."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.boundary.bounds import find_face
from multiedge_numeric.boundary.diagnosis import Inspector, NewLimit
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.engines.choice import engine_for, nodes_kept_apart
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.kernels import generate
from multiedge_numeric.parallel.blas import serial_blas
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Block, Layout
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.closed_form import closed_form
from multiedge_numeric.solver.coarse import coarse_grid, corrected
from multiedge_numeric.solver.dual import Dual, Iterate
from multiedge_numeric.solver.first_guess import Start
from multiedge_numeric.solver.linear_step import LinearSolver
from multiedge_numeric.solver.newton import Newton, Progress

FEW_MULTIPLIERS = 30
MAX_ATTEMPTS = 20
COARSE_TOLERANCE = 1e-2  # the coarse model is itself about this far from the true one
COARSE_STEPS = 60


@contextmanager
def open_dual(grid: Grid, face: Face, targets: Targets, resources: Resources) -> Iterator[Dual]:
    """The dual on a grid, through the quickest engine that the model's structure allows."""
    engine = engine_for(face.live(grid), face, resources)
    with closing(engine), serial_blas():
        yield Dual(engine, targets)


def merged(layout: Layout, targets: Targets, *vectors: Array) -> Grid:
    limits = [] if targets.held_limits is None else [targets.held_limits]
    return Grid.of(layout, [targets.values, targets.held, *limits, *vectors], nodes_kept_apart(layout, targets))


def solve(
    layout: Layout, targets: Targets, tolerance: float, resources: Resources, progress: Progress
) -> tuple[Ensemble, str, int]:
    """The ensemble, the method that found it, and its number of steps. Raises unless every residual is in tolerance."""
    grid = merged(layout, targets)
    face, steps = find_face(layout, grid, targets), 0
    inspector = Inspector(grid, face, targets, tolerance)
    for attempt in range(MAX_ATTEMPTS):
        with open_dual(grid, face, targets, resources) as dual:
            linear = LinearSolver(dual.engine.grid, dual.free, resources.memory)
            inspect = inspector if attempt + 1 < MAX_ATTEMPTS else inspector.refute
            newton = Newton(dual, linear, tolerance, progress, inspect)
            try:
                method, here = _minimise(dual, newton, face, targets, resources)
                break
            except NewLimit:
                continue
            finally:
                steps += newton.steps
    return check(_ensemble(grid, face, targets, here), tolerance, steps), method, steps


def _minimise(dual: Dual, newton: Newton, face: Face, targets: Targets, resources: Resources) -> tuple[str, Iterate]:
    """Try the cheap ways first. Whichever is used, the last point is computed afresh from its multipliers."""
    grid, goal = dual.engine.grid, newton.goal
    if not grid.n_cells:
        return "taking limits alone", dual.at(grid.shared(targets.held))
    if (solved := closed_form(grid.layout, targets)) is not None and (
        here := dual.at(grid.shared(solved))
    ).worst <= goal:
        return "the closed form", here
    if (coarse := coarse_grid(dual, face, targets)) is not None:
        with open_dual(coarse, face, targets, resources) as rough:
            near = _from_coarse(dual, rough, newton, targets, resources)
        if near is not None and near.worst < 0.1:
            return "Newton-Krylov", newton.run(near)
    first = first_point(dual, targets)
    few = len(dual.free) <= FEW_MULTIPLIERS and not any(block.family.per_node for block in grid.layout.blocks)
    if few and first.temperature == 1 and dual.free.any():
        here, newton.steps = _root(dual, first, goal)
        if here.worst <= goal:
            return "scipy.optimize.root", here
    return "Newton-Krylov", newton.run(first)


def _from_coarse(dual: Dual, rough: Dual, newton: Newton, targets: Targets, resources: Resources) -> Iterate | None:
    """Solve on the coarse grid and correct; None if that solve is not an easy one."""

    def give_up(*_: object) -> None:
        if solver.steps > COARSE_STEPS:
            raise NewLimit

    linear = LinearSolver(rough.engine.grid, rough.free, resources.memory)
    solver = Newton(rough, linear, COARSE_TOLERANCE, lambda _, worst: newton.stepped(worst), give_up)
    try:
        solved = solver.run(first_point(rough, targets))
    except NewLimit:
        return None
    return corrected(dual, rough, solved, linear, newton.goal, newton.stepped) if solved.sums.finite else None


def restore(layout: Layout, targets: Targets, face: Face, multipliers: Array, resources: Resources) -> Ensemble:
    """The ensemble at given multipliers, with its expectations computed afresh."""
    grid = merged(layout, targets, multipliers, *face.directions)
    with open_dual(grid, face, targets, resources) as dual:
        return _ensemble(grid, face, targets, dual.at(grid.shared(multipliers), keep=False))


def _ensemble(grid: Grid, face: Face, targets: Targets, here: Iterate) -> Ensemble:
    multipliers, expected = here.multipliers[grid.index], (here.sums.expected / grid.copies)[grid.index]
    for vector in (multipliers, expected, targets.values, *face.directions):
        vector.flags.writeable = False
    return Ensemble(grid.layout, face, targets, multipliers, expected, here.sums.log_z)


def first_point(dual: Dual, targets: Targets, tempered: bool = True) -> Iterate:
    """The first guess, drawn back until it lies where the sums over t converge."""
    start = Start(dual.engine.grid, targets, tempered)
    for share in (1.0, 0.5, 0.0):
        here = dual.at(start.flat + share * start.spread, start.temperature)
        if here.worst < 1e3:
            return here
    for lowering in 2.0 ** np.arange(-2, 12):
        if here.sums.finite or not dual.free[0]:
            break
        here = dual.at(start.flat - lowering * (np.arange(len(start.flat)) == 0), start.temperature)
    if not here.sums.finite:
        raise ConvergenceError(
            "The sum over t diverges on some pair at the held multipliers and the prior. Hold smaller values."
        )
    return here


def _root(dual: Dual, first: Iterate, goal: float) -> tuple[Iterate, int]:
    """Powell's hybrid method with the derived Jacobian, stopped by the residual."""
    with generate.deriving():
        from scipy.optimize import root

    free, units, scales = dual.free, dual.units[dual.free], dual.scales[dual.free]
    seen = [first]

    def at(x: Array) -> Iterate:
        multipliers = first.multipliers.copy()
        multipliers[free] += x / units
        if not np.array_equal(multipliers, seen[-1].multipliers):
            seen.append(dual.at(multipliers))
        if seen[-1].worst <= goal or not seen[-1].sums.finite:
            raise StopIteration
        return seen[-1]

    def jacobian(x: Array) -> Array:
        matrix = at(x).sums.matrix()[np.ix_(free, free)] / units / scales[:, None]
        return matrix + 1e-13 * np.eye(len(x))  # redundant constraints make it singular

    try:
        options = {"xtol": 0.0, "maxfev": 40, "factor": 1.0, "diag": np.ones(len(units))}
        root(lambda x: at(x).gradient[free] / scales, np.zeros(len(units)), jac=jacobian, options=options)
    except StopIteration:
        pass
    return seen[-1], len(seen) - 1


def check(ensemble: Ensemble, tolerance: float, steps: int) -> Ensemble:
    """The ensemble, if it meets every target."""
    residuals = np.nan_to_num(ensemble.residuals, nan=np.inf, posinf=np.inf)
    worst = int(residuals.argmax())
    if residuals[worst] <= tolerance:
        return ensemble
    name = ensemble.layout.describe(worst)
    raise ConvergenceError(
        f"The fit did not converge: after {steps} steps {name} is {ensemble.expected[worst]:.12g} against a target of "
        f"{ensemble.targets.values[worst]:.12g}, a residual of {residuals[worst]:.1e} (tolerance {tolerance:g}). "
        + _advice(ensemble.layout, residuals[worst]),
        name,
        float(residuals[worst]),
        {block.family.name: _labelled(block, ensemble.multipliers) for block in ensemble.layout.blocks},
    )


def _advice(layout: Layout, residual: float) -> str:
    if residual < 1e-4:
        return (
            "Floats may come no closer, with counts this large or a target that is a small difference of large terms. "
            f"To accept it, give --tolerance 1e{math.ceil(math.log10(3 * residual))}."
        )
    if layout.pair.by_terms_alone:
        return "This law and these functions of t may have no ensemble with such targets. Try min(t, m) in their place."
    return "Rescale any coefficient that spans many orders of magnitude, or remove a constraint."


def _labelled(block: Block, multipliers: Array) -> float | dict[object, float]:
    own = multipliers[block.span].tolist()
    return dict(zip(block.groups.labels(), own, strict=True)) if block.family.keys else own[0]
