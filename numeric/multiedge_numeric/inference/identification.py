"""Which multipliers the constraints determine, and one fixed choice for the rest."""

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.inference.flatness import approached_limits, flatness
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.gauges import Gauges
from multiedge_numeric.solver.gauges.basis import NEGLIGIBLE_MOVE, Basis, as_dense, largest_moves, rank_among, smallest
from multiedge_numeric.solver.solve import merged, open_dual


@dataclass(frozen=True, eq=False)
class Estimates:
    """The declared constraints' normalised multipliers in the layout's order, and what is known of each."""

    finite: Array  # with the face, these give the fitted ensemble from the declared coefficients
    limit: Array  # +1 or -1 where a target is at its bound
    drift: Array  # +1 or -1 where a limit is proved, and the solver came within tolerance of it without taking it
    flat: Array  # the fit hardly changes with the multiplier, so the tolerance leaves it undetermined
    idle: Array  # acts on no pair that is free to change
    gauged: Array  # fixed by the normalisation, not by the targets
    repeated: Array  # takes up a change in a multiplier that repeats it, so it has no standard error
    n_parameters: int  # the rank of the constraints' covariance in the grand-canonical ensemble
    n_gauges: int  # those that move some estimate, and multipliers that repeat another
    complete: bool  # False if there were too many gauges to find them all
    gauge_basis: Basis  # `Gauges.basis`, in shared multipliers; it can take longer to find than the fit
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
        if block.groups.node_key is not None:
            return cls.NODES
        if block.family.keys:
            return cls.OTHER_GROUPS
        return cls.TOTAL if block.start == 0 else cls.GLOBAL


def estimates(ensemble: Ensemble, tolerance: float, resources: Resources) -> Estimates:
    """Fix the gauges of a fit, and find which multipliers its targets leave undetermined."""
    face, shifts = ensemble.face, ensemble.layout.shifts
    grid = merged(ensemble.layout, ensemble.targets, ensemble.multipliers, *face.directions)
    with open_dual(grid, face, ensemble.targets, resources) as dual:
        gauges = Gauges(dual)
        multipliers = gauges.pinned(grid.shared(ensemble.multipliers))
        flat, outward, n_flat = flatness(ensemble, dual, gauges, tolerance, resources)
        drift = approached_limits(ensemble, dual, gauges, outward, tolerance)

    limit = grid.shared(face.signs)
    estimated = gauges.kept & (limit == 0) & ~flat

    weights = np.sqrt(grid.copies) * dual.units
    priorities = _priorities(ensemble, grid)
    stages = [weights * (estimated & (priorities == priority)) for priority in _Priority]
    stages.append(weights * gauges.kept)
    finite = smallest(multipliers, gauges.basis, stages)
    if shifts:  # the absorbers take the offsets back, and pass what their groups have in common on to the total
        declared = grid.shared(shifts.declared_multipliers(finite[grid.index]))
        finite = smallest(declared, _usual_gauges(dual, gauges), stages)

    repeats = gauges.dependent & ~gauges.idle
    n_moving = rank_among(gauges.basis, dual.units * estimated)
    n_repeating = np.sum(repeats & (limit == 0))
    nudge = gauges.dependent * np.random.default_rng(0).uniform(1, 2, len(dual.free)) / dual.units  # so none cancels
    return Estimates(
        finite=finite[grid.index],
        limit=ensemble.declared.face.signs,
        drift=drift,
        flat=shifts.declared_marks(flat[grid.index]),
        idle=gauges.idle[grid.index],
        gauged=moved_by(gauges.basis, dual) | repeats[grid.index],
        repeated=moved_by(gauges.pinned(nudge)[:, None], dual),
        n_parameters=int(grid.copies[gauges.kept].sum()) - gauges.basis.shape[1] - n_flat,
        n_gauges=int(n_moving + n_repeating),
        complete=gauges.complete,
        gauge_basis=gauges.basis,
        kept=gauges.kept,
    )


def moved_by(directions: Basis, dual: Dual) -> Array:
    """A mask of the declared multipliers that any of these shared directions, one in each column, moves."""
    grid = dual.engine.grid
    if not grid.layout.shifts:
        return (largest_moves(directions) * dual.units > NEGLIGIBLE_MOVE)[grid.index]
    moved = np.zeros(grid.layout.size, bool)
    for column in range(directions.shape[1]):
        direction = as_dense(directions[:, column : column + 1]).ravel()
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
