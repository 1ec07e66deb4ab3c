"""What every engine gives the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from multiedge_numeric.data import Array
from multiedge_numeric.problem.node_classes import Grid

BYTES_PER_PLACE = 400  # the solver's vectors and sparse matrices, for each multiplier and each entry of a lane


@dataclass(frozen=True, eq=False)
class Sums:
    """`near` builds the sparse part of the Hessian, which has each node's own block. `far` applies the rest."""

    log_z: float
    expected: Array
    near: Callable[[], csr_array]
    far: Callable[[Array], Array]
    far_matrix: Callable[[], Array]
    precision: float = 1e-16  # of the Hessian's entries
    loops: Callable[[], csr_array] | None = None  # the part of `far` that self-loops make, if they are heavy

    @cached_property
    def local(self) -> csr_array:
        return self.near()

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.log_z) and np.isfinite(self.expected).all())

    def times(self, vector: Array) -> Array:
        return self.local @ vector + self.far(vector)

    def matrix(self) -> Array:
        matrix = self.far_matrix()
        matrix += self.local.toarray()
        return matrix


class Engine(Protocol):
    """Sums over all pairs, as a function of a grid's shared multipliers."""

    grid: Grid
    single: bool  # whether the Hessian may be kept in single precision
    visits_cells: bool  # whether its work grows with the cells of the grid, so that a coarser grid saves time

    def at(self, multipliers: Array, temperature: float = 1.0, keep: bool = True) -> Sums:
        """Without `keep`, no memory goes to the Hessian's dense part, and applying it takes a sweep."""

    def reference(self) -> Sums:
        """Sums whose Hessian is well scaled and is singular exactly where the constraints are redundant."""

    def close(self) -> None: ...
