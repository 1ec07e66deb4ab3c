"""The saddle-point equations as plain callables."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from multiedge.fitting.solution import Fit
from multiedge.network import Network
from multiedge_derive.errors import InputError
from multiedge_numeric.boundary.bounds import find_face
from multiedge_numeric.data import Array
from multiedge_numeric.inference.identification import Gauges
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.dual import Iterate
from multiedge_numeric.solver.solve import check, first_point, merged, open_dual, restore

if TYPE_CHECKING:
    from multiedge.api import Model


class Equations:
    """One equation and one unknown for each independent constraint, so the Jacobian is not singular.

    Limits are already taken, and redundant multipliers are fixed. `names` lists the unknowns, `start` is a first guess.
    """

    def __init__(self, model: "Model", network: Network, layout: Layout, targets: Targets) -> None:
        self._model, self._network, self._targets = model, network, targets
        self._resources = Resources.of(threads=1)
        self._face = find_face(layout, merged(layout, targets), targets)
        with open_dual(merged(layout, targets, np.arange(layout.size)), self._face, targets, self._resources) as dual:
            self._dual, self._chosen = dual, Gauges(dual).independent()
            dual.engine.single = False
            self._last = dual.at(first_point(dual, targets, tempered=False).multipliers)
        self._base, self._scales = self._last.multipliers, dual.scales[self._chosen]
        self._index = dual.engine.grid.index
        self.start: Array = self._base[self._chosen]
        self.names = tuple(map(layout.describe, dual.engine.grid.shared(np.arange(layout.size))[self._chosen]))

    def residual(self, multipliers: ArrayLike) -> Array:
        """(expected - target) / max(|target|, 1) for each equation; infinite where a sum over t diverges."""
        return self._at(multipliers).gradient[self._chosen] / self._scales

    def jacobian(self, multipliers: ArrayLike) -> Array:
        """The derivative of `residual`: the covariance of the constraints, with its rows scaled alike."""
        self._resources.require(32 * len(self._base) ** 2, "The dense Jacobian")
        sums = self._at(multipliers).sums
        return sums.matrix()[np.ix_(self._chosen, self._chosen)] / self._scales[:, None]

    def fit(self, multipliers: ArrayLike, tolerance: float = 1e-8) -> Fit:
        """The fit at a root that you found. Raises unless every constraint is met."""
        full = self._at(multipliers).multipliers[self._index]
        ensemble = check(restore(self._face.layout, self._targets, self._face, full, self._resources), tolerance, 0)
        return Fit(self._model, self._network, ensemble, tolerance, "your own root-finder", 0, 0.0, Resources.of())

    def _at(self, multipliers: ArrayLike) -> Iterate:
        if np.shape(multipliers) != self.start.shape:
            raise InputError(f"There are {len(self.start)} unknowns, not an array of shape {np.shape(multipliers)}.")
        full = self._base.copy()
        full[self._chosen] = multipliers
        if not np.array_equal(full, self._last.multipliers):
            self._last = self._dual.at(full)
        return self._last
