"""Telling constraints that repeat each other from those that all but do.

Gauges are sought in a covariance matrix, which has half the digits of the coefficients, and there the two look alike.
So a gauge that rests on data is believed only if it leaves every pair's law as it is, to the rounding of that data.
"""

from collections.abc import Iterator

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.engines.laws import reference_moments
from multiedge_numeric.problem.centring import ROUNDING
from multiedge_numeric.problem.conditioning import Glance
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.linear_step import LinearSolver

SEARCH_ERROR = 1e-9  # a gauge as it is found may move the fields by this share of its terms
REFINEMENTS = 3  # rounds that take that error out
ACCURACY = 1e-4  # of the linear solve in each,
DAMPING = 1e-10  # and its damping, relative to the diagonal
LEAST_DAMPING = 1e-200  # for a diagonal of 0
INVOLVED = 0.01  # of a direction's largest entry; a constraint with less is not blamed for it
MOST_CELLS = 20_000_000  # on a larger grid, a sample of the pairs has to do


def moves_data(dual: Dual, direction: Array) -> bool:
    """Whether a direction, whose largest entry is about one unit, moves a block that is not plain."""
    return bool((np.abs(direction * dual.units)[with_data(dual)] > SEARCH_ERROR).any())


def is_gauge(dual: Dual, reference: Sums, direction: Array) -> bool:
    """Whether the pairs confirm it. Plain blocks hold no data, so their covariance is enough."""
    if not moves_data(dual, direction):
        return True
    grid = dual.engine.grid
    if grid.n_cells > MOST_CELLS:  # a sample cannot refine it
        is_close = (
            direction @ _reference_times(dual, direction) <= _allowed(dual, reference, SEARCH_ERROR) @ direction**2
        )
        return bool(is_close) and not Glance(grid.layout).is_delicate

    variances = reference.local.diagonal()
    linear = LinearSolver(grid, dual.free & (variances > 0), memory=np.inf)
    allowed = _allowed(dual, reference, 0.0)
    for _ in range(REFINEMENTS + 1):
        product = _reference_times(dual, direction)
        if direction @ product <= allowed @ direction**2:
            return True
        direction = direction - linear.solve(reference, DAMPING * np.abs(variances) + LEAST_DAMPING, product, ACCURACY)
    return False


def likely_gauges(dual: Dual, reference: Sums, candidates: Array) -> Array:
    """The combinations of these columns that move the fields by no more than the error of a search."""
    # Orthonormal in what is allowed, so that an eigenvalue below 1 is within it.
    allowed = _allowed(dual, reference, SEARCH_ERROR)
    weights = np.sqrt(np.where(allowed > 0, allowed, 1.0))[:, None]
    candidates = np.linalg.qr(candidates * weights)[0] / weights
    products = np.reshape([_reference_times(dual, vector) for vector in candidates.T], candidates.T.shape)
    excesses, mixtures = np.linalg.eigh(products @ candidates)
    return candidates @ mixtures[:, excesses <= 1]


def _allowed(dual: Dual, reference: Sums, error: float) -> Array:
    """The variance that a unit of each multiplier may leave along a gauge: from this error, and from rounding."""
    grid = dual.engine.grid
    rounding = ROUNDING * np.maximum(grid.shared(grid.layout.declared.units) / dual.units, 1.0)
    return np.abs(reference.local.diagonal()) * (error + rounding) ** 2


def all_but_repeated(dual: Dual, direction: Array) -> ConvergenceError:
    """The error for a direction of the shared multipliers along which floats cannot find the fit."""
    grid = dual.engine.grid
    sizes = np.abs(direction * dual.units)[grid.index]
    by_block = {block: sizes[block.span].max() for block in grid.layout.blocks}
    involved = [block for block, size in by_block.items() if size >= INVOLVED * sizes.max()]
    block = ([block for block in involved if not block.plain] or involved)[-1]
    name = grid.layout.describe(block.start + int(sizes[block.span].argmax()))
    return ConvergenceError(
        f"The fit did not converge: {name} all but repeats other constraints, and floats cannot resolve the "
        "difference. Drop it; subtract from its coefficient what they already fix, such as a typical value in each "
        "group; forbid pairs whose data is a placeholder; or give counts that dwarf the rest as known pairs.",
        name,
    )


def with_data(dual: Dual) -> Array:
    """Marks the shared multipliers of blocks that are not plain."""
    marks = np.zeros(len(dual.free), bool)
    for block in dual.engine.grid.layout.blocks:
        marks[dual.engine.grid.span(block)] = block.plain is None
    return marks


def _reference_times(dual: Dual, vector: Array) -> Array:
    """`Engine.reference` times a vector. Terms cancel in each pair's fields, before anything is squared or summed."""
    grid, face = dual.engine.grid, dual.face
    pair = grid.layout.pair
    statistics = range(len(pair.fields))
    product = np.zeros(grid.layout.size)
    for pairs, weights in _weighted_pairs(dual):
        fields = pairs.fields(vector[grid.index])
        for moments, chosen in reference_moments(grid.layout, face.states(pairs)):
            changes = [sum(moments.covariance(a, b) * fields[b] for b in statistics) for a in statistics]
            product += pairs.gather([change * weights * chosen for change in changes])
    return grid.summed(product)


def _weighted_pairs(dual: Dual) -> Iterator[tuple[Pairs, Array]]:
    grid = dual.engine.grid
    if grid.n_cells <= MOST_CELLS:
        yield from grid.cells()
    else:
        sample = grid.layout.sample
        yield sample, np.full(sample.shape, grid.layout.data.n_pairs / len(sample.i))
