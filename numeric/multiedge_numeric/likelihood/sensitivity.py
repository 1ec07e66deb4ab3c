"""What the standard errors of a fit need to know of its estimated parameters."""

from dataclasses import dataclass

import numpy as np

from multiedge_derive.errors import ConvergenceError, listed
from multiedge_derive.system import System
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.fitted.flow_unit import FlowUnit
from multiedge_numeric.likelihood.axes import axes_of
from multiedge_numeric.likelihood.outcome import FittedParameters
from multiedge_numeric.likelihood.profile import Profile, ProfilePoint
from multiedge_numeric.likelihood.warm_start import carried
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets, make_targets
from multiedge_numeric.solver.solve import Hint

GOAL = 1e-9  # for the residuals at which the curvature is taken


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Of the parameters whose status is "estimate", with any others fixed. All is in the user's unit of flow."""

    names: list[str]
    covariance: Array  # their block of the inverse of the joint observed information
    tangents: Array  # how the fit's own multipliers move along the profile: a row for each parameter
    _point: ProfilePoint

    @classmethod
    def of(cls, fitted: Ensemble, parameters: FittedParameters, resources: Resources) -> "Sensitivity":
        """Computed afresh from a fit, so a loaded one has it too."""
        names = parameters.estimated
        fixed = {name: value for name, value in parameters.values.items() if name not in names}
        system = parameters.system.at(fixed) if fixed else parameters.system
        axes = axes_of(system)
        profile = Profile(system, axes, lambda trial: _posed_alike(fitted, trial), resources, lambda *_: None)
        x = np.array([axis.coordinate(parameters.values[axis.name]) for axis in axes])
        point = profile.roughly(x, GOAL, Hint(lambda layout: [carried(fitted.multipliers, fitted.layout, layout)]))
        if not np.linalg.eigvalsh(point.curvature).min() > 0:
            raise ConvergenceError(f"The likelihood has no maximum at these values of {listed(names)}. Fit it again.")
        unit = FlowUnit.of(fitted.layout, fitted.targets).size
        tangents = [carried(tangent, point.ensemble.layout, fitted.layout) for tangent in point.tangents]
        covariance = np.linalg.inv(point.curvature) * np.outer(point.rates, point.rates) / unit
        return cls(names, covariance, np.array(tangents) / point.rates[:, None], point)

    @property
    def slope(self) -> Array:
        """Of the profile likelihood, by each parameter. It is 0 at exact estimates."""
        return self._unit * self._point.slope / self._point.rates

    @property
    def _unit(self) -> float:
        return FlowUnit.of(self._point.ensemble.layout, self._point.ensemble.targets).size

    def scores(self, laws: PairLaws, counts: Array | int) -> Array:
        """Each pair's derivative of ln P(count) by each parameter along the profile; 0 outside the model."""
        point = self._point
        own = PairLaws(point.score.ensemble, Pairs(point.ensemble.layout, laws.pairs.i, laws.pairs.j), laws.states != 0)
        return self._unit * point.score.along(own, np.asarray(counts, float), point.tangents / point.rates[:, None])


def _posed_alike(fitted: Ensemble, trial: System) -> tuple[Layout, Targets]:
    """The trial on the fit's network, with the same multipliers held."""
    layout = Layout(trial, fitted.layout.data, fitted.layout.support)
    targets = fitted.targets.declared
    held = {block: targets.held[block.span] for block in layout.blocks if not targets.free[block.start]}
    return layout, make_targets(layout, {}, held)
