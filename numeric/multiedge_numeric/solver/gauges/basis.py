"""Moving along a basis of gauges, which has a column for each.

A dense basis is orthonormal in units of the fields. A panel with pair effects has a gauge for each node, and each moves
few of the multipliers. Such a basis is sparse, and its columns only have length 1.
"""

from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_solve, lapack, null_space, solve_triangular
from scipy.sparse import csc_array, issparse

from multiedge_numeric.data import Array

NEGLIGIBLE_MOVE = 1e-7  # in units of the fields: a gauge that moves a multiplier by less leaves it alone
DENSE_WORK = 2_000_000  # rows times columns squared, up to which a dense basis is quicker
DISTINCT = 1e-10  # a sparse column is independent if this share of its squared length lies outside the others
NOISE = 1e-11  # of a column's length; a smaller entry is the rounding of a 0

Basis: TypeAlias = Array | csc_array


def as_basis(columns: Basis, units: Array) -> Basis:
    """From independent gauges. Sparse ones stay so if they are many."""
    n_rows, n_columns = columns.shape
    if not n_columns:
        return np.zeros((n_rows, 0))
    if issparse(columns) and n_rows * n_columns**2 > DENSE_WORK:
        return scaled(cleaned(scaled(columns, units)), 1 / units)
    return np.linalg.qr(as_dense(columns) * units[:, None])[0] / units[:, None]


def as_dense(columns: Basis) -> Array:
    return columns if isinstance(columns, np.ndarray) else columns.toarray()


def scaled(columns: Basis, by_row: Array) -> Basis:
    if isinstance(columns, np.ndarray):
        return columns * by_row[:, None]
    columns = columns.tocsc()
    return csc_array((columns.data * by_row[columns.indices], columns.indices, columns.indptr), columns.shape)


def cleaned(columns: Basis) -> csc_array:
    """Sparse columns of length 1, without their noise."""
    columns = csc_array(columns, copy=True)
    own = np.arange(columns.shape[1]).repeat(np.diff(columns.indptr))
    lengths = np.sqrt(np.bincount(own, columns.data**2))[own]
    columns.data = np.divide(columns.data, lengths, out=np.zeros(len(own)), where=abs(columns.data) > NOISE * lengths)
    columns.eliminate_zeros()
    return columns


def largest_moves(basis: Basis) -> Array:
    """For each multiplier, the most that a column moves it."""
    if isinstance(basis, np.ndarray):
        return np.abs(basis).max(axis=1, initial=0.0)
    moves = np.zeros(basis.shape[0])
    np.maximum.at(moves, basis.indices, np.abs(basis.data))
    return moves


class Overlaps:
    """The products of some columns with each other, factorised. `independent` lists those that span the rest."""

    def __init__(self, columns: Basis, shortest: float = 0.0) -> None:
        self._columns, self._rows = columns, columns.T
        matrix = as_dense(self._rows @ columns)
        lengths = np.sqrt(matrix.diagonal())
        self._scales = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > shortest)
        self._factor, self._order, rank = _pivoted(matrix * np.outer(self._scales, self._scales), DISTINCT)
        self.independent = self._order[:rank]

    def solve(self, products: Array) -> Array:
        """The amounts of the columns whose sum has these products with them."""
        amounts = np.zeros(len(products))
        chosen = self.independent
        if len(chosen):
            factor = self._factor[:, : len(chosen)]
            amounts[chosen] = cho_solve((factor, False), (products * self._scales)[chosen], check_finite=False)
        return amounts * self._scales

    def nearest(self, vector: Array) -> Array:
        """The amounts whose sum is nearest to a vector. Products lose half the digits, so it is refined once."""
        amounts = self.solve(self._rows @ vector)
        return amounts + self.solve(self._rows @ (vector - self._columns @ amounts))

    def removed_from(self, vector: Array) -> Array:
        return vector - self._columns @ self.nearest(vector)

    def cancelling(self) -> csc_array:
        """The amounts whose sum is 0, with a column for each way."""
        amounts = cleaned(_null_of_factor(self._factor, self._order))
        return scaled(amounts, np.where(self._scales > 0, self._scales, 1.0))


def rank_among(basis: Basis, weights: Array) -> int:
    """How many independent gauges move a multiplier that has a weight."""
    if not (basis.size and weights.any()):
        return 0
    if issparse(basis):
        return len(Overlaps(scaled(basis, weights), NEGLIGIBLE_MOVE).independent)
    return int(np.linalg.matrix_rank(scaled(basis, weights)[weights != 0], tol=NEGLIGIBLE_MOVE))


def without_gauges(gradient: Array, basis: Basis, shares: Array) -> Array:
    """Rounding leaves a gradient a part along the gauges, which no step removes. It is taken off in these shares."""
    if not basis.size:
        return gradient
    spread = scaled(basis, shares)
    if issparse(basis):
        return gradient - spread @ Overlaps(scaled(basis, np.sqrt(shares))).solve(basis.T @ gradient)
    return gradient - spread @ np.linalg.lstsq(basis.T @ spread, basis.T @ gradient, rcond=None)[0]


def smallest(vector: Array, basis: Basis, stages: list[Array]) -> Array:
    """Move along the basis to the least weighted norm; spend what freedom remains on the next weights."""
    for number, weights in enumerate(stages, 1):
        if not basis.size or not weights.any():
            continue
        stage = _sparse_stage if issparse(basis) else _dense_stage
        vector, basis = stage(vector, basis, weights, is_last=number == len(stages))
    return vector


def _dense_stage(vector: Array, basis: Array, weights: Array, is_last: bool) -> tuple[Array, Basis]:
    """Least squares by singular values, since the weights need not see every direction; and those that they miss."""
    left, singular, right = np.linalg.svd(basis * weights[:, None], full_matrices=False)
    seen = singular > NEGLIGIBLE_MOVE
    amounts = left[:, seen].T @ (vector * weights) / singular[seen]
    vector = vector - basis @ (right[seen].T @ amounts)
    if is_last or not seen.any():
        return vector, basis
    return vector, basis @ null_space(right[seen])


def _sparse_stage(vector: Array, basis: csc_array, weights: Array, is_last: bool) -> tuple[Array, Basis]:
    overlaps = Overlaps(scaled(basis, weights), NEGLIGIBLE_MOVE)
    vector = vector - basis @ overlaps.nearest(vector * weights)
    return vector, basis if is_last else basis @ cleaned(overlaps.cancelling())


def null_by_factoring(matrix: Array, least_pivot: float) -> Array:
    """From Cholesky's method with pivoting, for a matrix whose diagonal is at most 1."""
    factor, order, _ = _pivoted(matrix, least_pivot)
    return _null_of_factor(factor, order)


def _pivoted(matrix: Array, least_pivot: float) -> tuple[Array, Array, int]:
    """The Cholesky factor's rows up to the rank, the order of its columns, and that rank."""
    size = len(matrix)
    if matrix.diagonal().max(initial=0.0) <= least_pivot:  # LAPACK holds only the later pivots to the tolerance
        return np.zeros((0, size)), np.arange(size), 0
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=least_pivot)
    return factor[:rank], pivots - 1, rank  # LAPACK counts from 1


def _null_of_factor(factor: Array, order: Array) -> Array:
    """The factor is [A B] with A triangular, so the columns of [-A^-1 B; I] span the null space."""
    rank, size = factor.shape
    vectors = np.zeros((size, size - rank))
    vectors[order[rank:]] = np.eye(size - rank)
    if 0 < rank < size:
        vectors[order[:rank]] = -solve_triangular(factor[:, :rank], factor[:, rank:])
    return vectors
