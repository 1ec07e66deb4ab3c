"""The soft ensemble conditioned on its constraints, to Gaussian order."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from multiedge_derive.errors import InputError
from multiedge_derive.language.statistics import is_straight
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.hessian import Hessian, covariances
from multiedge_numeric.precise.sums import every_pair

MAX_PAIRS, MAX_MULTIPLIERS = 250_000, 2_000


class Conditioned:
    def __init__(self, ensemble: Ensemble) -> None:
        layout = ensemble.layout
        if layout.data.n_pairs > MAX_PAIRS or layout.size > MAX_MULTIPLIERS:
            raise InputError(
                f"The Gaussian correction is for up to {MAX_PAIRS:,} pairs and {MAX_MULTIPLIERS:,} multipliers; this "
                f"fit has {layout.data.n_pairs:,} and {layout.size:,}. Sample the microcanonical ensemble instead."
            )
        self.ensemble, self._ends = ensemble, every_pair(layout)
        self.hessian = Hessian.of(ensemble, *self._ends)

    def covariance(self, i: Array, j: Array) -> Array:
        """Of the counts of these distinct pairs: V - V A' (A V A')^-1 A V."""
        laws = self.ensemble.at(i, j)
        between = covariances(laws)
        shared = np.sum([m.toarray() * between[0, k][:, None] for k, m in enumerate(laws.pairs.design())], axis=0)
        return np.diag(between[0, 0]) - np.array([shared @ self.hessian.solve(row) for row in shared])

    @cached_property
    def log_p_exact(self) -> float | None:
        """ln of the chance that a draw meets every constraint: the density at the mean times a cell of the lattice."""
        if (cell := self._cell) is None:
            return None
        return math.log(cell) - float(np.log(2 * np.pi * self.hessian.conditional_variances).sum()) / 2

    @cached_property
    def _cell(self) -> int | None:
        """The volume of a cell of the independent constraints' lattice, if they move by whole numbers."""
        if not all(is_straight(f) for segment in self.ensemble.layout.pair.segments for f in segment.formulas):
            return None
        moves = [move[:, self.hessian.independent] for move in self._moves()]
        if not all(np.allclose(m.data, np.round(m.data), rtol=0, atol=1e-9) for m in moves):
            return None
        basis: dict[int, dict[int, int]] = {}
        coarse: set[int] = set(range(len(self.hessian.independent)))  # the places whose step is not known to be 1
        for move in moves:
            for row in np.random.default_rng(0).permutation(move.shape[0]):
                if not coarse:
                    return 1
                span = slice(*move.indptr[row : row + 2])
                vector = {
                    int(k): round(x) for k, x in zip(move.indices[span], move.data[span], strict=True) if round(x)
                }
                coarse -= _insert(basis, vector)
        return math.prod(abs(row[place]) for place, row in basis.items())

    def _moves(self) -> Iterator[csr_array]:
        """How the constraints change as each pair steps between the counts that it may take."""
        layout, laws = self.ensemble.layout, self.ensemble.at(*self._ends)
        design = laws.pairs.design()
        for state, chosen, _ in laws.by_state():
            counts = [n for p in layout.pair.pieces(state) for n in (p.low, p.low + 1) if p.high is None or n <= p.high]
            values = np.array(np.broadcast_arrays(*layout.statistics(np.array(counts))), float)
            for step in np.diff(values, axis=1).T:
                yield csr_array(sum(x * matrix[np.flatnonzero(chosen)] for x, matrix in zip(step, design, strict=True)))


def _insert(basis: dict[int, dict[int, int]], vector: dict[int, int]) -> set[int]:
    """Add a sparse vector to a triangular basis of a lattice by Euclid's algorithm. Returns places of step 1."""
    unit = set()
    while vector:
        place = min(vector)
        row = basis.get(place, {})
        if place not in row or abs(vector[place]) < abs(row[place]):
            basis[place], vector, row = vector, row, vector
            unit |= {place} if abs(row[place]) == 1 else set()
        times = vector.get(place, 0) // row[place]
        vector = {k: x for k in {*vector, *row} if (x := vector.get(k, 0) - times * row.get(k, 0))}
    return unit
