"""The soft ensemble conditioned on its constraints, to Gaussian order.

The counts and the constraints are treated as jointly normal, with the covariances of the fit. The formulas for that
are typed in; tests hold them to the derived exact counts, which they approach as the variances grow.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from multiedge_derive.errors import InputError
from multiedge_derive.language.statistics import is_straight
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.hessian import Hessian

MAX_PAIRS = 250_000  # all are listed at once
MAX_MULTIPLIERS = 2_000  # the Hessian is dense
WHOLE = 1e-9  # a move this near a whole number is one

SparseVector = dict[int, int]  # the entries that are not 0, by place


class Conditioned:
    """A fit, given that its constraints hold exactly."""

    def __init__(self, ensemble: Ensemble) -> None:
        layout = ensemble.layout
        if layout.data.n_pairs > MAX_PAIRS or layout.size > MAX_MULTIPLIERS:
            raise InputError(
                f"The Gaussian correction is for up to {MAX_PAIRS:,} pairs and {MAX_MULTIPLIERS:,} multipliers; this "
                f"fit has {layout.data.n_pairs:,} and {layout.size:,}. Sample the microcanonical ensemble instead."
            )
        self.ensemble = ensemble
        self._ends = layout.pair_list()
        self.hessian = Hessian.of(ensemble, *self._ends)

    def covariance(self, i: Array, j: Array) -> Array:
        """Of the counts of these distinct pairs: V - C H^-1 C'.

        V has the soft covariances, which are 0 between units, C is the covariance of each count with
        each constraint, and H that of the constraints.
        """
        laws = self.ensemble.at(i, j)
        by_statistic = [
            design.toarray() * laws.moments.covariance(0, statistic)[:, None]
            for statistic, design in enumerate(laws.pairs.design())
        ]
        with_constraints = np.sum(by_statistic, axis=0)
        explained = np.array([with_constraints @ self.hessian.solve(row) for row in with_constraints])
        soft = np.diag(laws.moments.variance)
        for member, cells in enumerate(laws.pairs.members[1:], start=1):
            is_member = (cells.i[:, None] == i) & (cells.j[:, None] == j) & ~np.eye(len(i), dtype=bool)
            soft += is_member * laws.moments.covariance(0, member)[:, None]
        return np.asarray(soft - explained)

    @cached_property
    def log_p_exact(self) -> float | None:
        """ln of the chance that a draw meets every constraint: the density at the mean times a cell of the lattice."""
        if self.ensemble.layout.unit.coupled:
            raise InputError(
                "The count needs the lattice on which the constraints move, which is not derived for counts that "
                "depend on each other. Use the covariances alone, or enumerate a tiny network."
            )
        cell = self._cell_volume()
        if cell is None:
            return None
        log_determinant = float(np.log(2 * np.pi * self.hessian.conditional_variances).sum())
        return math.log(cell) - log_determinant / 2

    def _cell_volume(self) -> int | None:
        """The volume of a cell of the independent constraints' lattice, if they move by whole numbers."""
        segments = self.ensemble.layout.pair.segments
        if not all(is_straight(formula) for segment in segments for formula in segment.formulas):
            return None
        moves = [move[:, self.hessian.independent] for move in self._moves()]
        if not all(np.allclose(move.data, np.round(move.data), rtol=0, atol=WHOLE) for move in moves):
            return None

        lattice = _Lattice(len(self.hessian.independent))
        for move in moves:
            # Neighbouring pairs move the same constraints, so a random order fills the lattice sooner.
            for row in np.random.default_rng(0).permutation(move.shape[0]):
                if lattice.has_every_point:
                    return 1
                lattice.add(_whole_row(move, row))
        return lattice.cell_volume

    def _moves(self) -> Iterator[csr_array]:
        """How the constraints change as each pair steps between the counts that it may take. A row is a pair."""
        layout = self.ensemble.layout
        laws = self.ensemble.at(*self._ends)
        design = laws.pairs.design()
        for state, chosen, _ in laws.by_state():
            counts = []  # the statistics are straight on each piece, so its first two counts show all its steps
            for piece in layout.pair.pieces(state):
                counts.append(piece.low)
                if piece.high is None or piece.high > piece.low:
                    counts.append(piece.low + 1)
            statistics = np.array(np.broadcast_arrays(*layout.statistics(np.array(counts))), float)
            rows = np.flatnonzero(chosen)
            for step in np.diff(statistics, axis=1).T:
                yield csr_array(sum(change * matrix[rows] for change, matrix in zip(step, design, strict=True)))


def _whole_row(matrix: csr_array, row: int) -> SparseVector:
    """A row, rounded to whole numbers."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    entries = zip(matrix.indices[span], matrix.data[span], strict=True)
    return {int(place): round(value) for place, value in entries if round(value)}


class _Lattice:
    """The whole-number combinations of some vectors, kept as a triangular basis."""

    def __init__(self, dimension: int) -> None:
        self._basis: dict[int, SparseVector] = {}  # by the place of the first entry, which is the step at that place
        self._coarse = set(range(dimension))  # the places whose step is not known to be 1

    @property
    def has_every_point(self) -> bool:
        return not self._coarse

    @property
    def cell_volume(self) -> int:
        return math.prod(abs(row[place]) for place, row in self._basis.items())

    def add(self, vector: SparseVector) -> None:
        """Reduce the vector to nothing by Euclid's algorithm, leaving each smaller step in the basis."""
        while vector:
            place = min(vector)
            row = self._basis.get(place, {})
            if not row or abs(vector[place]) < abs(row[place]):
                row, vector = vector, row
                self._basis[place] = row
                if abs(row[place]) == 1:
                    self._coarse.discard(place)
            times = vector.get(place, 0) // row[place]
            difference = {k: vector.get(k, 0) - times * row.get(k, 0) for k in {*vector, *row}}
            vector = {k: value for k, value in difference.items() if value}
