"""The directions in which multipliers can move without changing any pair's law."""

import numpy as np
from scipy.linalg import null_space, qr
from scipy.sparse.linalg import LinearOperator, cg

from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.problem.conditioning import Glance
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.linear_step import DIRECT_UP_TO, HOLDING_DAMPING, own_blocks, whiten
from multiedge_numeric.solver.margin_gauges import among_margins, null_by_factoring
from multiedge_numeric.solver.near_gauges import all_but_repeated, is_gauge, likely_gauges, moves_data, with_data

FEW_GAUGES = 8  # found one at a time; for more, factoring is quicker if the matrix is small enough
MAX_GAUGES = 200  # beyond this many, found one at a time, the search of a large system gives up
REDUNDANT = 1e-9  # a constraint repeats others if they explain all but this share of its variance
DOUBTFUL = 1e-6  # a careful search hands the pairs every direction with less than this share
NULL_RTOL = 1e-12  # the relative residual at which conjugate gradients stop
NULL_ATOL = 1e-13  # and the absolute one, for each unit of the random vector's length
NULL_ITERATIONS = 5000  # the most that they take
POLISHING_GAIN = 1e-3  # a gauge that was found is refined until its error is this share of what it was,
POLISHING_ITERATIONS = 20  # in at most this many more
POLISHING_SHIFT = 1e-4  # of the unit diagonal; without it conjugate gradients diverge on a residual that is rounding
NULL_LENGTH = 1e-5  # less than this, left of a random vector, is the error of that solve and no gauge
NEGLIGIBLE_MOVE = 1e-7  # in units of the fields: a gauge that moves a multiplier by less leaves it alone


class Gauges:
    """The directions in which multipliers can move without changing any pair's law: the null space of the Hessian.

    Some lie within one group, as when a constraint is declared twice: its later multiplier is then `dependent`.
    The others are the columns of `basis`. Both are in shared multipliers. The free multipliers that are not dependent
    are `kept`, and those that act on no pair which can vary are `idle`. `complete` says that no gauge is missing.
    """

    def __init__(self, dual: Dual) -> None:
        self._dual = dual
        sums = dual.engine.reference()
        self.idle = dual.free & (sums.local.diagonal() <= 0)
        self._search(sums, dual.free)
        if not self._needs_care(sums):
            return
        if len(dual.free) > DIRECT_UP_TO:
            self._search_without_data(sums)
            return
        self._search_with_care(sums)
        if not is_gauge(dual, sums, mixture := self._mixture()):
            raise all_but_repeated(dual, mixture)

    def _search(self, sums: Sums, among: Array) -> None:
        """Find the gauges that move only these multipliers."""
        dual = self._dual
        damping = np.where(among, 0.0, HOLDING_DAMPING)
        self._whitening, dependent = whiten(sums.local, own_blocks(dual.engine.grid), damping, REDUNDANT)
        self.dependent = dependent & among | self.idle
        self.kept = dual.free & ~self.dependent

        # The search is on W H W', which has a unit diagonal whatever the scale of each constraint.
        whitening = self._whitening[np.flatnonzero(self.kept & among)]
        n_kept = whitening.shape[0]
        whitened = LinearOperator((n_kept, n_kept), lambda v: whitening @ sums.times(whitening.T @ v), dtype=float)
        may_factor = len(dual.free) <= DIRECT_UP_TO
        known = among_margins(dual.engine.grid, sums, whitening, self.kept & among, REDUNDANT)
        most = known.shape[1] + (FEW_GAUGES if may_factor else MAX_GAUGES)
        vectors = null_vectors(whitened, most, known)
        if may_factor and vectors.shape[1] == most:
            vectors = null_by_factoring(whitening @ (whitening @ sums.matrix()).T, REDUNDANT)
        self.complete = may_factor or vectors.shape[1] < most
        self.basis = self._orthonormal(whitening.T @ vectors)

    def _orthonormal(self, vectors: Array) -> Array:
        """In units of the fields, so that small entries can be told from rounding."""
        units = self._dual.units[:, None]
        if not vectors.size:
            return np.zeros((len(units), 0))
        return np.linalg.qr(vectors * self.kept[:, None] * units)[0] / units

    def _mixture(self) -> Array:
        """A random combination of all that was found."""
        rng = np.random.default_rng(0)
        nudge = (self.dependent & ~self.idle) * rng.uniform(1, 2, len(self.kept)) / self._dual.units
        return nudge - self.pinned(nudge) + self.basis @ rng.uniform(1, 2, self.basis.shape[1])

    def _needs_care(self, sums: Sums) -> bool:
        dual = self._dual
        if any(moves_data(dual, vector) for vector in self.basis.T) and Glance(dual.engine.grid.layout).is_delicate:
            return True  # a true gauge may have picked up a little of a near one, which the pairs would not notice
        return not is_gauge(dual, sums, self._mixture())

    def _search_with_care(self, sums: Sums) -> None:
        """Factor the matrix as it is, since whitening magnifies its rounding; and keep what the pairs confirm."""
        dual = self._dual
        self.dependent, self.kept = self.idle, dual.free & ~self.idle
        scales = sums.local.diagonal()[self.kept] ** -0.5
        found = null_by_factoring(sums.matrix()[np.ix_(self.kept, self.kept)] * np.outer(scales, scales), DOUBTFUL)
        candidates = np.zeros((len(dual.free), found.shape[1]))
        candidates[self.kept] = found * scales[:, None]

        self.basis = self._orthonormal(likely_gauges(dual, sums, candidates))

    def _search_without_data(self, sums: Sums) -> None:
        """Where the matrix is too large to factor, the gauges found must be those of the plain blocks."""
        dual = self._dual
        n_found = self.dependent.sum() + self.basis.shape[1]
        doubtful = self._mixture()
        self._search(sums, dual.free & ~with_data(dual))
        if self.dependent.sum() + self.basis.shape[1] < n_found:
            raise all_but_repeated(dual, doubtful)

    def pinned(self, multipliers: Array) -> Array:
        """Equivalent multipliers in which every dependent one is 0."""
        dependent = np.flatnonzero(self.dependent)
        moves = self._whitening[dependent]  # a dependent multiplier's row is the gauge within its group
        amounts = multipliers[dependent] / self._whitening.diagonal()[dependent]
        return np.where(self.dependent, 0.0, multipliers - moves.T @ amounts)

    def independent(self) -> Array:
        """A mask of multipliers that have no gauge left among them."""
        chosen = self.kept.copy()
        if self.basis.size:
            _, pivots = qr(self.basis.T, mode="r", pivoting=True)
            one_for_each_gauge = pivots[: self.basis.shape[1]]
            chosen[one_for_each_gauge] = False
        return chosen


def null_vectors(operator: LinearOperator, most: int, known: Array | None = None) -> Array:
    """Conjugate gradients recover all of a random vector but its part in the null space. Repeat until none is left.

    The search starts from the orthonormal null vectors that are `known`.
    """
    rng = np.random.default_rng(0)
    size = operator.shape[0]
    found = np.zeros((size, 0)) if known is None else known
    while found.shape[1] < min(size, most):
        vector = rng.standard_normal(size)
        vector -= found @ (found.T @ vector)
        floor = NULL_ATOL * np.linalg.norm(vector)
        recovered, _ = cg(operator, operator @ vector, rtol=NULL_RTOL, atol=floor, maxiter=NULL_ITERATIONS)
        vector -= recovered
        vector -= found @ (found.T @ vector)
        length = np.linalg.norm(vector)
        if length < NULL_LENGTH:
            break
        vector = _polished(operator, vector)
        vector -= found @ (found.T @ vector)
        found = np.column_stack([found, vector / np.linalg.norm(vector)])
    return found


def _polished(operator: LinearOperator, vector: Array) -> Array:
    """Normalising follows a gauge a long way if multipliers are large, so its last digits count too."""
    shifted = LinearOperator(operator.shape, lambda v: operator @ v + POLISHING_SHIFT * v, dtype=float)
    error, _ = cg(shifted, operator @ vector, rtol=POLISHING_GAIN, maxiter=POLISHING_ITERATIONS)
    return vector - error


def without_gauges(gradient: Array, basis: Array, shares: Array) -> Array:
    """Rounding leaves a gradient a part along the gauges, which no step removes. It is taken off in these shares."""
    if not basis.size:
        return gradient
    spread = basis * shares[:, None]
    return gradient - spread @ np.linalg.lstsq(basis.T @ spread, basis.T @ gradient, rcond=None)[0]


def smallest(vector: Array, basis: Array, stages: list[Array]) -> Array:
    """Move along the basis to the least weighted norm; spend what freedom remains on the next weights."""
    for weights in stages:
        if not basis.size or not weights.any():
            continue
        # Least squares by singular values, since these weights need not see every direction of the basis.
        left, singular, right = np.linalg.svd(basis * weights[:, None], full_matrices=False)
        seen = singular > NEGLIGIBLE_MOVE
        amounts = left[:, seen].T @ (vector * weights) / singular[seen]
        vector = vector - basis @ (right[seen].T @ amounts)

        unseen = null_space(right[seen]) if seen.any() else np.eye(len(right))
        basis = basis @ unseen
    return vector
