"""Which multipliers the constraints determine, and one fixed choice for the rest."""

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, null_space, qr, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from multiedge_numeric.boundary.tops import ROUNDING, extreme
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.linear_step import DIRECT_UP_TO, HOLDING_DAMPING, LinearSolver, own_blocks, whiten
from multiedge_numeric.solver.solve import merged, open_dual

# Finding gauges.
FEW_GAUGES = 8  # found one at a time; for more, factoring is quicker if the matrix is small enough
MAX_GAUGES = 200  # beyond this the search of a large system gives up
REDUNDANT = 1e-9  # a constraint repeats others if they explain all but this share of its variance
NULL_RTOL = 1e-12  # the relative residual at which conjugate gradients stop
NULL_ATOL = 1e-13  # and the absolute one, for each unit of the random vector's length
NULL_ITERATIONS = 5000  # the most that they take
POLISHING_GAIN = 1e-3  # a gauge that was found is refined until its error is this share of what it was,
POLISHING_ITERATIONS = 20  # in at most this many more
POLISHING_SHIFT = 1e-4  # of the unit diagonal; without it conjugate gradients diverge on a residual that is rounding
NULL_LENGTH = 1e-5  # less than this, left of a random vector, is the error of that solve and no gauge
NEGLIGIBLE_MOVE = 1e-7  # in units of the fields: a gauge that moves a multiplier by less leaves it alone

# Finding flat directions.
FLAT = 0.1  # a direction is flat if a unit step along it moves no residual by this share of the tolerance
LEAST_TOLERANCE = 1e-10  # a fit to a finer tolerance is judged by this one
FLAT_ACCURACY = 1e-4  # of the linear solve that filters out the flat part
FLAT_SIZE = 1e-3  # a multiplier is flat if this much of a random unit move of its field passes the filter
OUTWARD_SHARE = 0.02  # of the largest entry of the outward direction; smaller ones are dropped
RECEDE_SLACK = 0.05  # the outward direction is rough, so this much of a unit field counts as a tie
REWEIGHTINGS = 60  # rounds in the search for the sparsest direction
MANY_GAUGES = 100  # from here on each round is costly
QUICK_REWEIGHTINGS = 10  # rounds for that many
LEAST_ENTRY = 1e-6  # keeps the weight of a zero entry finite


class Gauges:
    """The directions in which multipliers can move without changing any pair's law: the null space of the Hessian.

    Some lie within one group, as when a constraint is declared twice: its later multiplier is then `dependent`.
    The others are the columns of `basis`. Both are in shared multipliers. The free multipliers that are not dependent
    are `kept`, and those that act on no pair which can vary are `idle`. `complete` says that no gauge is missing.
    """

    def __init__(self, dual: Dual) -> None:
        sums = dual.engine.reference()
        damping = np.where(dual.free, 0.0, HOLDING_DAMPING)
        self._whitening, dependent = whiten(sums.local, own_blocks(dual.engine.grid), damping, REDUNDANT)
        self.dependent = dependent & dual.free
        self.kept = dual.free & ~dependent
        self.idle = dual.free & (sums.local.diagonal() <= 0)

        # The search is on W H W', which has a unit diagonal whatever the scale of each constraint.
        whitening = self._whitening[np.flatnonzero(self.kept)]
        n_kept = whitening.shape[0]
        whitened = LinearOperator((n_kept, n_kept), lambda v: whitening @ sums.times(whitening.T @ v), dtype=float)
        may_factor = len(dual.free) <= DIRECT_UP_TO
        vectors = _null_vectors(whitened, FEW_GAUGES if may_factor else MAX_GAUGES)
        if may_factor and vectors.shape[1] == FEW_GAUGES:
            vectors = _null_by_factoring(whitening @ (whitening @ sums.matrix()).T)
        self.complete = may_factor or vectors.shape[1] < MAX_GAUGES

        # Orthonormal in units of the fields, so that small entries can be told from rounding.
        in_fields = whitening.T @ vectors * (self.kept * dual.units)[:, None]
        if in_fields.size:
            orthonormal, _ = np.linalg.qr(in_fields)
            self.basis = orthonormal / dual.units[:, None]
        else:
            self.basis = np.zeros((len(dual.free), 0))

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


def _null_vectors(operator: LinearOperator, most: int) -> Array:
    """Conjugate gradients recover all of a random vector but its part in the null space. Repeat until none is left."""
    rng = np.random.default_rng(0)
    size = operator.shape[0]
    found = np.zeros((size, 0))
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


def _null_by_factoring(matrix: Array) -> Array:
    """From Cholesky's method with pivoting, for a matrix with a unit diagonal.

    The factor's rows up to the rank are [A B] with A triangular, so the columns of [-A^-1 B; I] span the null space.
    """
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=REDUNDANT)
    nullity = len(matrix) - rank
    leading = -solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    vectors = np.empty((len(matrix), nullity))
    vectors[pivots - 1] = np.vstack([leading, np.eye(nullity)])  # LAPACK counts from 1
    return vectors


@dataclass(frozen=True, eq=False)
class Estimates:
    """The declared constraints' normalised multipliers in the layout's order, and what is known of each."""

    finite: Array  # with the face, these give the fitted ensemble from the declared coefficients
    limit: Array  # +1 or -1 where a target is at its bound
    drift: Array  # +1 or -1 where the solver came within tolerance of a limit without taking it
    flat: Array  # the fit hardly changes with the multiplier, so the tolerance leaves it undetermined
    idle: Array  # acts on no pair that is free to change
    gauged: Array  # fixed by the normalisation, not by the targets
    n_parameters: int
    n_gauges: int  # those that move some estimate, and multipliers that repeat another
    complete: bool  # False if there were too many gauges to find them all
    gauge_basis: Array  # `Gauges.basis`, in shared multipliers; it can take longer to find than the fit
    kept: Array  # `Gauges.kept`, likewise

    @cached_property
    def values(self) -> Array:
        """The multipliers as they are reported: infinite at a limit, or on the way to one."""
        signs = np.where(self.limit != 0, self.limit, self.drift)
        return np.where(signs == 0, self.finite, np.copysign(np.inf, signs))


class _Priority(IntEnum):
    """The order in which the normalisation keeps multipliers small."""

    NODES = 0
    OTHER_GROUPS = 1
    GLOBAL = 2
    TOTAL = 3

    @classmethod
    def of(cls, block: Block) -> "_Priority":
        if block.family.per_node:
            return cls.NODES
        if block.family.keys:
            return cls.OTHER_GROUPS
        return cls.TOTAL if block.start == 0 else cls.GLOBAL


class _Flatness(NamedTuple):
    """Where the dual is flat at the fit, though no gauge explains it."""

    flat: Array  # a mask of the multipliers
    outward: Array  # the flat part of the fitted multipliers: how far out they lie


def estimates(ensemble: Ensemble, tolerance: float, resources: Resources) -> Estimates:
    """Fix the gauges of a fit, and find which multipliers its targets leave undetermined."""
    face, shifts = ensemble.face, ensemble.layout.shifts
    grid = merged(ensemble.layout, ensemble.targets, ensemble.multipliers, *face.directions)
    with open_dual(grid, face, ensemble.targets, resources) as dual:
        gauges = Gauges(dual)
        multipliers = gauges.pinned(grid.shared(ensemble.multipliers))
        flat, outward = _flatness(dual, gauges, multipliers, tolerance, resources)

    drifts = outward.any() and _recedes(ensemble, outward[grid.index])
    drift = np.sign(shifts.declared_direction(outward[grid.index])) * drifts
    limit = grid.shared(face.signs)
    estimated = gauges.kept & (limit == 0) & ~flat

    weights = np.sqrt(grid.copies) * dual.units
    priorities = _priorities(ensemble, grid)
    stages = [weights * (estimated & (priorities == priority)) for priority in _Priority]
    stages.append(weights * gauges.kept)
    finite = _smallest(multipliers, gauges.basis, stages)
    if shifts:  # the absorbers take the offsets back, and pass what their groups have in common on to the total
        declared = grid.shared(shifts.declared_multipliers(finite[grid.index]))
        finite = _smallest(declared, _usual_gauges(dual, gauges), stages)

    moves = gauges.basis * dual.units[:, None]
    repeats = gauges.dependent & ~gauges.idle
    n_moving = np.linalg.matrix_rank(moves[estimated], tol=NEGLIGIBLE_MOVE) if moves[estimated].size else 0
    n_repeating = np.sum(repeats & (limit == 0))
    return Estimates(
        finite=finite[grid.index],
        limit=ensemble.declared.face.signs,
        drift=drift,
        flat=shifts.declared_marks(flat[grid.index]),
        idle=gauges.idle[grid.index],
        gauged=moved_by(gauges.basis.T, dual) | repeats[grid.index],
        n_parameters=int(grid.copies[gauges.kept].sum()) - gauges.basis.shape[1],
        n_gauges=int(n_moving + n_repeating),
        complete=gauges.complete,
        gauge_basis=gauges.basis,
        kept=gauges.kept,
    )


def moved_by(directions: Array, dual: Dual) -> Array:
    """A mask of the declared multipliers that any of these shared directions, one in each row, moves."""
    grid = dual.engine.grid
    moved = np.zeros(grid.layout.size, bool)
    for direction in directions:
        without_noise = np.where(np.abs(direction * dual.units) > NEGLIGIBLE_MOVE, direction, 0.0)
        moved |= grid.layout.shifts.declared_direction(without_noise[grid.index]) != 0
    return moved


def _usual_gauges(dual: Dual, gauges: Gauges) -> Array:
    """The trade of a constant between plain blocks of one statistic. It is exact, so it may be followed a long way."""
    grid = dual.engine.grid
    levels = defaultdict(list)  # by statistic, each block's way of raising its field by 1
    for block in grid.layout.blocks:
        span = grid.span(block)
        if block.plain and gauges.kept[span].any():
            level = np.zeros(len(dual.free))
            level[span] = ~gauges.idle[span] / block.plain.factor
            levels[block.plain.statistic].append(level)
    trades = [other - first for first, *others in levels.values() for other in others]
    in_fields = np.reshape(trades, (len(trades), len(dual.free))).T * dual.units[:, None]
    return np.linalg.qr(in_fields)[0] / dual.units[:, None]


def _priorities(ensemble: Ensemble, grid: Grid) -> Array:
    """The `_Priority` of each shared multiplier."""
    priorities = np.zeros(ensemble.layout.size, int)
    for block in ensemble.layout.blocks:
        priorities[block.span] = _Priority.of(block)
    return grid.shared(priorities)


def _smallest(vector: Array, basis: Array, stages: list[Array]) -> Array:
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


def _flatness(dual: Dual, gauges: Gauges, multipliers: Array, tolerance: float, resources: Resources) -> _Flatness:
    """Filter a random vector to see which multipliers are flat, and the fitted ones to see how far out they lie.

    With a small diagonal e, (H + e)^-1 e keeps the part of a vector along which H is less than e, and removes the rest.
    """
    size = len(multipliers)
    nowhere = _Flatness(np.zeros(size, bool), np.zeros(size))
    if not gauges.complete:
        return nowhere

    dual.engine.single = False  # curvatures this small need double precision
    sums = dual.at(multipliers).sums
    floor = FLAT * max(tolerance, LEAST_TOLERANCE) * dual.scales * dual.units
    linear = LinearSolver(dual.engine.grid, gauges.kept, resources.memory)
    floor_weights = np.sqrt(floor / floor.min()) * dual.units.min()

    def flat_part(vector: Array) -> Array:
        without_gauges = _smallest(vector * gauges.kept, gauges.basis, [floor_weights])  # they would pass too
        return linear.solve(sums, floor, floor * without_gauges, FLAT_ACCURACY)

    noise = np.random.default_rng(0).standard_normal(size) / dual.units
    passed = flat_part(noise)
    in_fields = _smallest(passed, gauges.basis, [dual.units]) * dual.units
    if np.abs(in_fields).max() < FLAT_SIZE:
        return nowhere

    passed = flat_part(flat_part(passed))  # each pass removes more of what is only nearly flat
    outward = _sparsest(flat_part(multipliers), gauges.basis, dual)
    flat = np.abs(_sparsest(passed, gauges.basis, dual) * dual.units) > FLAT_SIZE
    distances = np.abs(outward * dual.units) * flat
    return _Flatness(flat, np.where(distances > OUTWARD_SHARE * distances.max(), outward, 0.0))


def _recedes(ensemble: Ensemble, direction: Array) -> bool:
    """Whether every pair already has the counts that this direction favours most, so that it leads to a limit."""
    direction = direction / np.abs(direction * ensemble.layout.units).max()
    tie_size = np.array(RECEDE_SLACK / ROUNDING)  # `extreme` takes ROUNDING times this for a tie
    for laws, _ in ensemble.tiles():
        fields = laws.pairs.fields(direction)
        most, _ = extreme(laws.pair, laws.states, fields, [tie_size] * len(fields))
        reached = sum(field * mean for field, mean in zip(fields, laws.moments.means, strict=True))
        slack = RECEDE_SLACK * (1 + np.abs(fields[0]) * laws.moments.mean)
        if (most - reached > slack).any():
            return False
    return True


def _sparsest(vector: Array, basis: Array, dual: Dual) -> Array:
    """The equivalent direction that moves the fewest multipliers: least absolute sum, by reweighted least squares."""
    rounds = REWEIGHTINGS if basis.shape[1] < MANY_GAUGES else QUICK_REWEIGHTINGS
    for _ in range(rounds):
        sizes = np.abs(vector * dual.units) + LEAST_ENTRY
        weights = dual.units * np.sqrt(dual.engine.grid.copies / sizes)
        vector = _smallest(vector, basis, [weights])
    return vector
