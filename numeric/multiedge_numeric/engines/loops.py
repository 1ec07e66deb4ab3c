"""The sums over the self-loops of a model of dyads. Each is a single count, so no cell of the grid can hold it."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array

from multiedge_derive.laws.moments import Moments
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.engines.laws import KernelCells, Weighting
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid


class LoneLoops:
    """The self-loop of each row of a grid. Only that row's multipliers and shared ones reach it, so it is all near."""

    def __init__(self, grid: Grid, face: Face) -> None:
        layout = grid.layout
        pairs = Pairs(layout, grid.rows.nodes, grid.rows.nodes)
        from_shared = csr_array((np.ones(layout.size), (np.arange(layout.size), grid.index)))
        self._to_fields = [matrix @ from_shared for matrix in pairs.design()]
        self._offsets = pairs.offsets()
        self._cells = KernelCells(layout, face.states(pairs))
        self._sizes = grid.rows.sizes

    def added_to(self, sums: Sums, multipliers: Array, weighting: Weighting) -> Sums:
        """The sums over the dyads, with those over the self-loops."""
        fields = [matrix @ multipliers for matrix in self._to_fields]
        for member, offset in enumerate(self._offsets):
            fields[member] += offset
        with np.errstate(all="ignore"):
            moments = Moments.of([own * self._sizes for own in self._cells.moments(fields, weighting)], len(fields))
            expected = sum(matrix.T @ mean for matrix, mean in zip(self._to_fields, moments.means, strict=True))
            log_z = sums.log_z + float(moments.log_z.sum())
            return replace(
                sums, log_z=log_z, expected=sums.expected + expected, near=partial(self._near, sums, moments)
            )

    def _near(self, dyads: Sums, moments: Moments[Array]) -> csr_array:
        near = dyads.near()
        for a, left in enumerate(self._to_fields):
            for b, right in enumerate(self._to_fields):
                if (covariance := moments.covariance(a, b)).any():
                    near = near + left.T @ diags_array(covariance) @ right
        return csr_array(near)
