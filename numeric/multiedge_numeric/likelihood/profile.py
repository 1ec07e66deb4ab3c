"""The profile likelihood: the log-likelihood at given parameters, with the multipliers at their best.

With A the covariance of the constraints and B the mixed derivatives, the best multipliers move along the *tangents*
D = B A^-1 as the parameters change. The profile's slope is the partial derivative, and its second derivative is the
partial one plus D B'. For real-valued flows all this is of the pseudo-likelihood, in the solver's unit of flow.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from multiedge_derive.errors import ConvergenceError, DeclarationError
from multiedge_derive.system import System
from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.flow_unit import FlowUnit
from multiedge_numeric.kernels import generate
from multiedge_numeric.likelihood import warm_start
from multiedge_numeric.likelihood.axes import Axis
from multiedge_numeric.likelihood.derivatives import Derivatives, Nudge, ParameterScore
from multiedge_numeric.likelihood.extended import Extended
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.linear_step import LinearSolver
from multiedge_numeric.solver.newton import MARGIN, Progress
from multiedge_numeric.solver.solve import Hint, Minimum, check, minimum

NUDGE = 1e-4  # of a coordinate, either way, for a central difference
LAW_PLACES = {"base", "statistic"}
ENGINE_CELLS = 300_000  # on a smaller grid, setting up an engine for the derivatives costs more than it saves
TIGHTEST_GOAL = 1e-11  # for the residuals of a trial
USABLE_RESIDUAL = 1e-7  # a trial that rounding stops short of its goal will do if it comes this close
RESIDUAL_SHARE = 0.1  # of the efficiency; larger residuals would drown the profile's curvature
TIGHTENING = 0.01  # a trial that had such residuals is repeated, with this share of the efficiency as its goal
WARM_STEPS = 12  # a warm start is given up after this many steps,
WARM_SHARE = 0.5  # or this share of those of the first fit
CLOSE = 0.1  # a residual
COLD_SHARE = 2  # a fit that can be done without gets this many times those, and WARM_STEPS more
STEP_ACCURACY = 1e-3  # of each linear solve for a tangent
CURVATURE_GOALS = 10  # the solves go on until the curvature's relative error is this many times the goal,
MAX_REFINEMENTS = 5  # or this many are made
LEAST_DAMPING = 1e-14  # of the Hessian's diagonal; keeps rounding from growing along the gauges
TINY = 1e-200  # stands in for a variance of 0
VALUE_ROUNDINGS = 10  # how many times the solver's estimate of its rounding a value may be off by

Pose = Callable[[System], tuple[Layout, Targets]]


@dataclass(frozen=True, eq=False)
class ProfilePoint:
    """The profile at the coordinates `x`. Derivatives are by the coordinates."""

    x: Array
    ensemble: Ensemble  # of the trial system, in the user's unit
    value: float
    noise: float  # how far the value may be off
    slope: Array
    curvature: Array  # minus the second derivative
    gross: Array  # the size of the terms that cancel in each parameter's curvature
    rates: Array  # the derivative of each parameter by its coordinate
    tangents: Array  # a row for each coordinate
    score: ParameterScore

    @property
    def efficiency(self) -> float:
        """The least share of a parameter's effect that the multipliers cannot make up for."""
        shares = np.maximum(np.abs(self.curvature.diagonal()), np.abs(self.slope)) / np.maximum(self.gross, TINY)
        return float(np.min(shares, where=self.gross > 0, initial=1.0))


class Profile:
    """Fits `system` at values of its parameters, each of which has an axis. It keeps every point."""

    def __init__(
        self,
        system: System,
        axes: Sequence[Axis],
        pose: Pose,
        resources: Resources,
        progress: Progress,
    ) -> None:
        self.axes = axes
        self.visited: list[ProfilePoint] = []
        self.steps = 0
        self._first_steps = 0
        self._system = system
        self._pose = pose
        self._resources = resources
        self._progress = progress

    def values(self, x: Array) -> dict[str, float]:
        """The parameters by name."""
        return {axis.name: axis.at(own).value for axis, own in zip(self.axes, x, strict=True)}

    def describe(self, x: Array) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.values(x).items())

    def at(self, x: Array, goal: float, near: ProfilePoint | None = None) -> ProfilePoint:
        """Solved from a point `near` it until no residual is above `goal`, and further if the curvature needs that."""
        if near is None:
            point = self.roughly(x, goal, None)
            self._first_steps = self.steps
        else:
            point = self._from_near(x, goal, near, np.inf)
        while point.ensemble.residuals.max() > RESIDUAL_SHARE * point.efficiency and goal > TIGHTEST_GOAL:
            goal = TIGHTENING * min(goal, point.efficiency)
            point = self.roughly(x, goal, self.hint(point, x))
        self.visited.append(point)
        return point

    def glance(self, x: Array, goal: float, near: ProfilePoint) -> ProfilePoint:
        """A point that the search can do without. It is not solved further, nor for much longer than the first was.

        On a large grid it has a value alone, and its derivatives are given as 0.
        """
        point = self._from_near(x, goal, near, WARM_STEPS + COLD_SHARE * self._first_steps, brief=True)
        self.visited.append(point)
        return point

    def _from_near(
        self, x: Array, goal: float, near: ProfilePoint, most_steps: float, brief: bool = False
    ) -> ProfilePoint:
        """A warm start is not tempered, and may stick where the first guess would not."""
        hint = self.hint(near, x)
        with suppress(ConvergenceError):
            return self.roughly(x, goal, hint, max(WARM_STEPS, WARM_SHARE * self._first_steps), brief)
        return self.roughly(x, goal, hint._replace(guesses=lambda _: []), most_steps, brief)

    def roughly(
        self, x: Array, goal: float, hint: Hint | None, most_steps: float = np.inf, brief: bool = False
    ) -> ProfilePoint:
        """As `at`, whatever the curvature needs. A fit that has come close gets twice the `most_steps`."""

        def stepped(taken: int, worst: float) -> None:
            self.stepped(taken, worst)
            if taken > most_steps * (2 if worst < CLOSE else 1):
                raise ConvergenceError(f"The fit did not converge in {taken} steps.")

        goal = max(goal, TIGHTEST_GOAL)
        layout, targets = self._pose(self._trial(x))
        with minimum(layout, targets, goal / MARGIN, self._resources, stepped, hint, settle=False) as found:
            check(found.solved.ensemble, max(goal / MARGIN, USABLE_RESIDUAL), found.solved.steps, found.findings)
            return self._point(x, found, goal, brief)

    def hint(self, near: ProfilePoint, x: Array) -> Hint:
        """What a point tells a fit at `x`. Its limits still hold if they rest on nothing that a parameter changes."""
        unit = FlowUnit.of(near.ensemble.layout, near.ensemble.targets)
        score = near.score

        def guesses(layout: Layout) -> list[Array]:
            found = warm_start.guesses(score, near.tangents / near.rates[:, None], (x - near.x) * near.rates, layout)
            return [unit.inverse.multipliers(guess) for guess in found]

        directions = near.ensemble.face.directions
        places = {place for axis in self.axes for place in axis.parameter.places}
        with_data = [block for block in near.ensemble.layout.blocks if not block.plain]
        rest_on_data = any(direction[block.span].any() for direction in directions for block in with_data)
        still_hold = places == {"base"} or not (rest_on_data or "statistic" in places)
        return Hint(guesses, directions if still_hold else None)

    def stepped(self, _: int, worst: float) -> None:
        """Count a step of the solver, and report it."""
        self.steps += 1
        self._progress(self.steps, worst)

    def _trial(self, x: Array) -> System:
        with generate.deriving():
            trial = self._system.trial(self.values(x))
            if not trial.coupled:
                generate.prepare(trial.single)
        return trial

    def _nudges(self, x: Array, n_layers: int) -> dict[str, Nudge]:
        nudges = {}
        for axis, step in zip(self.axes, NUDGE * np.eye(len(x)), strict=True):
            if axis.parameter.places & LAW_PLACES:
                width = self.values(x + step)[axis.name] - self.values(x - step)[axis.name]
                with generate.deriving():
                    below, above = (self._trial(near).unit(n_layers) for near in (x - step, x + step))
                nudges[axis.name] = Nudge(below, above, width)
        return nudges

    @cached_property
    def _extended(self) -> Extended | None:
        """None if a derivative is nothing that a constraint may say."""
        with generate.deriving(), suppress(DeclarationError):
            return Extended(self._system)
        return None

    def _partials(self, score: ParameterScore, grid: Grid, x: Array, unit: float) -> Derivatives:
        suits_engine = grid.n_cells > ENGINE_CELLS and not (score.moves_law or self._system.coupled)
        if suits_engine and self._extended is not None:
            return self._extended.derivatives(score.ensemble, self.values(x), unit, self._resources)
        return score.summed(grid)

    def _point(self, x: Array, found: Minimum, goal: float, brief: bool) -> ProfilePoint:
        ensemble, dual, here = found.solved.ensemble, found.dual, found.here
        grid = dual.engine.grid
        unit = FlowUnit.of(ensemble.layout, ensemble.targets)
        nudges = self._nudges(x, ensemble.layout.data.n_layers)
        score = ParameterScore(unit.ensemble(ensemble), [axis.name for axis in self.axes], nudges, unit.size)
        if brief and grid.n_cells > ENGINE_CELLS:
            partials = Derivatives.zeros(len(x), ensemble.layout.size)
        else:
            partials = self._partials(score, grid, x, unit.size)

        sums = here.sums
        if sums.precision > goal:  # the curvature is a small difference of large terms
            dual.engine.single = False
            sums = dual.at(here.multipliers).sums
        mixed = np.array([np.where(dual.free, grid.summed(row), 0.0) for row in partials.mixed])
        tangents, regained = _tangents(dual, sums, partials._replace(mixed=mixed), goal, self._resources)
        slope = partials.slope - tangents @ here.gradient  # as it would be with no residual left
        second = partials.second + regained

        _, rates, bends = np.transpose([axis.at(own) for axis, own in zip(self.axes, x, strict=True)])
        unsolved = np.sum(here.gradient**2 / np.maximum(np.abs(sums.local.diagonal()), TINY))
        return ProfilePoint(
            x=x,
            ensemble=ensemble,
            value=ensemble.log_likelihood / unit.size,
            noise=VALUE_ROUNDINGS * (here.noise + float(unsolved)),
            slope=slope * rates,
            curvature=-(second + second.T) / 2 * np.outer(rates, rates) - np.diag(slope * bends),
            gross=np.maximum(np.abs(partials.second.diagonal()), np.abs(regained.diagonal())) * rates**2,
            rates=rates,
            tangents=tangents[:, grid.index] * rates[:, None],
            score=score,
        )


def _tangents(dual: Dual, sums: Sums, partials: Derivatives, goal: float, resources: Resources) -> tuple[Array, Array]:
    """D in shared multipliers, and B A^-1 B' in a form whose error is the square of that of D.

    Away from the exact minimum B has a part along the gauges, as large as the residual. Damping keeps it in check.
    """
    damping = max(goal**2, LEAST_DAMPING) * np.abs(sums.local.diagonal()) + TINY
    solve = partial(LinearSolver(dual.engine.grid, dual.free, resources.memory).solve, sums, damping)
    tangents, products = np.zeros_like(partials.mixed), np.zeros_like(partials.mixed)
    for tangent, product, right, own in zip(
        tangents, products, partials.mixed, partials.second.diagonal(), strict=True
    ):
        for _ in range(MAX_REFINEMENTS if right.any() else 0):
            left = right - product - damping * tangent
            step = solve(left, STEP_ACCURACY)
            tangent += step
            product[:] = np.where(dual.free, sums.times(tangent), 0.0)
            curvature = own + tangent @ (2 * right - product)
            if STEP_ACCURACY**2 * abs(step @ left) <= CURVATURE_GOALS * goal * abs(curvature):
                break
    one_way = tangents @ partials.mixed.T
    return tangents, one_way + one_way.T - tangents @ products.T
