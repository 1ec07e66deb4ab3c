"""Which multipliers the constraints determine, and one fixed choice for the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, null_space, qr, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from multiedge_numeric.boundary.face import ROUNDING, extreme
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.linear_step import DIRECT_UP_TO, LinearSolver, own_blocks, whiten
from multiedge_numeric.solver.solve import merged, open_dual

FEW_GAUGES = 8  # found one at a time; for more, factoring is quicker if the matrix is small enough
MAX_GAUGES = 200
FLAT = 0.1  # a direction is flat if a unit step along it moves no residual by this share of the tolerance


class Gauges:
    """The directions in which multipliers can move without changing any pair's law.

    Some lie within one group, as when a constraint is declared twice: its later multiplier is then `dependent`.
    The others are the columns of `basis`. Both are in shared multipliers.
    """

    def __init__(self, dual: Dual) -> None:
        sums, size = dual.engine.reference(), len(dual.free)
        self._forward, dependent = whiten(sums.local, own_blocks(dual.engine.grid), 1e100 * ~dual.free, 1e-9)
        self.dependent = dependent & dual.free
        self.kept = dual.free & ~dependent
        self.idle = dual.free & (sums.local.diagonal() <= 0)
        forward = self._forward[np.flatnonzero(self.kept)]
        operator = LinearOperator((forward.shape[0],) * 2, lambda v: forward @ sums.times(forward.T @ v), dtype=float)
        small = size <= DIRECT_UP_TO
        vectors = _null_vectors(operator, FEW_GAUGES if small else MAX_GAUGES)
        if small and vectors.shape[1] == FEW_GAUGES:
            vectors = _null_by_factoring(forward @ (forward @ sums.matrix()).T)
        self.complete = small or vectors.shape[1] < MAX_GAUGES
        found = forward.T @ vectors * (self.kept * dual.units)[:, None]
        # Orthonormal in units of the fields, so that small entries can be told from rounding.
        self.basis = np.linalg.qr(found)[0] / dual.units[:, None] if found.size else np.zeros((size, 0))

    def pinned(self, multipliers: Array) -> Array:
        """Equivalent multipliers in which every dependent one is 0."""
        own = np.flatnonzero(self.dependent)
        moves = self._forward[own]
        return np.where(self.dependent, 0.0, multipliers - moves.T @ (multipliers[own] / self._forward.diagonal()[own]))

    def independent(self) -> Array:
        """A mask of multipliers that have no gauge left among them."""
        chosen = self.kept.copy()
        if self.basis.size:
            chosen[qr(self.basis.T, mode="r", pivoting=True)[1][: self.basis.shape[1]]] = False
        return chosen


def _null_vectors(operator: LinearOperator, most: int) -> Array:
    """Conjugate gradients recover all of a random vector but its part in the null space. Repeat until none is left."""
    rng, size = np.random.default_rng(0), operator.shape[0]
    found = np.zeros((size, 0))
    while found.shape[1] < min(size, most):
        probe = rng.standard_normal(size)
        probe -= found @ (found.T @ probe)
        floor = 1e-13 * np.linalg.norm(probe)
        probe -= cg(operator, operator @ probe, rtol=1e-12, atol=floor, maxiter=5000)[0]
        probe -= found @ (found.T @ probe)
        if (length := np.linalg.norm(probe)) < 1e-5:
            break
        found = np.column_stack([found, probe / length])
    return found


def _null_by_factoring(matrix: Array) -> Array:
    """From Cholesky's method with pivoting, for a matrix with a unit diagonal."""
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=1e-9)
    vectors = np.empty((len(matrix), len(matrix) - rank))
    vectors[order - 1] = np.vstack(
        [-solve_triangular(factor[:rank, :rank], factor[:rank, rank:]), np.eye(len(matrix) - rank)]
    )
    return vectors


@dataclass(frozen=True, eq=False)
class Estimates:
    """Normalised multipliers in the layout's order, and what is known of each."""

    finite: Array  # with the face, these give the fitted ensemble
    limit: Array  # +1 or -1 where a target is at its bound
    drift: Array  # +1 or -1 where the solver came within tolerance of a limit without taking it
    flat: Array  # the fit hardly changes with the multiplier, so the tolerance leaves it undetermined
    idle: Array  # acts on no pair that is free to change
    gauged: Array  # fixed by the normalisation, not by the targets
    n_parameters: int
    n_gauges: int  # those that move some estimate, and multipliers that repeat another
    complete: bool  # False if there were too many gauges to find them all

    @cached_property
    def values(self) -> Array:
        signs = np.where(self.limit != 0, self.limit, self.drift)
        return np.where(signs == 0, self.finite, np.copysign(np.inf, signs))


def estimates(ensemble: Ensemble, tolerance: float, resources: Resources) -> Estimates:
    layout, face = ensemble.layout, ensemble.face
    grid = merged(layout, ensemble.targets, ensemble.multipliers, *face.directions)
    with open_dual(grid, face, ensemble.targets, resources) as dual:
        gauges = Gauges(dual)
        multipliers = gauges.pinned(grid.shared(ensemble.multipliers))
        flat, outward = _flat(dual, gauges, multipliers, tolerance, resources)
    drift = np.sign(outward) if outward.any() and _recedes(ensemble, outward[grid.index]) else np.zeros(len(flat))
    limit = grid.shared(face.signs)
    estimated = gauges.kept & (limit == 0) & ~flat
    rank = np.zeros(layout.size, int)  # who is kept small first: nodes, other groups, global constraints, total
    for block in layout.blocks:
        rank[block.span] = 0 if block.family.per_node else 1 if block.family.keys else 2 if block.start else 3
    weights = np.sqrt(grid.copies) * dual.units
    stages = [weights * (estimated & (grid.shared(rank) == n)) for n in range(4)]
    finite = _smallest(multipliers, gauges.basis, [*stages, weights * gauges.kept])
    moves = gauges.basis * dual.units[:, None]
    gauged = (np.abs(moves).max(axis=1, initial=0.0) > 1e-7) | (gauges.dependent & ~gauges.idle)
    n_gauges = np.linalg.matrix_rank(moves[estimated], tol=1e-7) if moves[estimated].size else 0
    n_gauges += np.sum(gauges.dependent & ~gauges.idle & (limit == 0))
    finite, limit, drift, flat, idle, gauged = (
        v[grid.index] for v in (finite, limit, drift, flat, gauges.idle, gauged)
    )
    n_parameters = int(grid.copies[gauges.kept].sum()) - moves.shape[1]
    return Estimates(finite, limit, drift, flat, idle, gauged, n_parameters, int(n_gauges), gauges.complete)


def _smallest(vector: Array, basis: Array, stages: list[Array]) -> Array:
    """Move along the basis to the least weighted norm; spend what freedom remains on the next weights."""
    for weights in stages:
        if basis.size and weights.any():
            left, sizes, right = np.linalg.svd(basis * weights[:, None], full_matrices=False)
            used = sizes > 1e-7
            vector = vector - basis @ (right[used].T @ (left[:, used].T @ (vector * weights) / sizes[used]))
            basis = basis @ (null_space(right[used]) if used.any() else np.eye(len(right)))
    return vector


def _flat(
    dual: Dual, gauges: Gauges, multipliers: Array, tolerance: float, resources: Resources
) -> tuple[Array, Array]:
    """The multipliers along which the dual is flat at the fit, though they are no gauge; and how far out they lie.

    (H + e)^-1 e keeps the flat part of a vector.
    """
    if not gauges.complete:
        return np.zeros(len(multipliers), bool), np.zeros(len(multipliers))
    dual.engine.single = False
    sums, grid = dual.at(multipliers).sums, dual.engine.grid
    floor = FLAT * max(tolerance, 1e-10) * dual.scales * dual.units
    linear = LinearSolver(grid, gauges.kept, resources.memory)

    def flat_part(vector: Array) -> Array:
        vector = _smallest(vector * gauges.kept, gauges.basis, [np.sqrt(floor / floor.min()) * dual.units.min()])
        return linear.solve(sums, floor, floor * vector, 1e-4)

    found = flat_part(np.random.default_rng(0).standard_normal(len(floor)) / dual.units)
    if np.abs(_smallest(found, gauges.basis, [dual.units]) * dual.units).max() < 1e-3:
        return np.zeros(len(floor), bool), np.zeros(len(floor))
    found, outward = (_sparsest(v, gauges.basis, dual) for v in (flat_part(flat_part(found)), flat_part(multipliers)))
    flat = np.abs(found * dual.units) > 1e-3
    sizes = np.abs(outward * dual.units) * flat
    return flat, np.where(sizes > 0.02 * sizes.max(), outward, 0.0)


def _recedes(ensemble: Ensemble, direction: Array) -> bool:
    """Whether every pair already has the counts that this direction favours most, so that it leads to a limit."""
    direction = direction / np.abs(direction * ensemble.layout.units).max()
    for laws, _ in ensemble.tiles():
        fields = laws.pairs.fields(direction)
        tops = extreme(laws.pair, laws.states, fields, [np.array(0.05 / ROUNDING)] * len(fields))[0]
        reached = sum(field * mean for field, mean in zip(fields, laws.moments.means, strict=True))
        if (tops - reached > 0.05 * (1 + np.abs(fields[0]) * laws.moments.mean)).any():
            return False
    return True


def _sparsest(vector: Array, basis: Array, dual: Dual) -> Array:
    """The equivalent direction that moves the fewest multipliers: least absolute sum, by reweighted least squares."""
    for _ in range(60 if basis.shape[1] < 100 else 10):
        sizes = np.abs(vector * dual.units) + 1e-6
        vector = _smallest(vector, basis, [dual.units * np.sqrt(dual.engine.grid.copies / sizes)])
    return vector
