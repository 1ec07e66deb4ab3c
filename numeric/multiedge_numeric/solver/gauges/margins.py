"""The many gauges of a model with several keys, found together.

With `t per (source, year)`, `t per (target, year)` and a multiplier for each unordered pair, a node's multipliers can
rise in every year while those of its pairs fall. So there is a gauge for each node, and each is constant along one key:
it lies among the *margins* of the blocks. Those are few. The largest grouping needs no margins, since its groups share
no pair, and so the best answer of each to a move of the others is known at once.

This only saves time. The `search` goes on from here, and finds any gauge that is of another kind.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.engines.listed.engine import ListedSums
from multiedge_numeric.engines.own_blocks import largest_grouping
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.solver.gauges.basis import Overlaps, cleaned, null_by_factoring, scaled

MOST_CANDIDATES = 4000  # their covariance is factorised
FULL = 0.1  # a sparse column with this share of its entries is multiplied as a dense one


def has_margins(grid: Grid) -> bool:
    layout = grid.layout
    return layout.data.layers is not None and any(len(block.family.keys) > 1 for block in layout.blocks)


def among_margins(grid: Grid, sums: Sums, whitening: csr_array, kept: Array, least_pivot: float) -> csc_array:
    """Gauges, with a column for each. `whitening` has a row for each `kept` multiplier."""
    largest = largest_grouping(grid.layout)
    answers = np.zeros(len(kept), bool)
    for block in largest:
        answers[grid.span(block)] = True
    moves = _margins(grid, [block for block in grid.layout.blocks if block not in largest], kept)
    if not moves.shape[1]:
        return csc_array(moves)

    products = _products(sums, moves)
    covariance = (moves.T @ products).toarray()
    answering = whitening[np.flatnonzero(answers[kept])]
    explained = csc_array(answering @ products)  # whitened, the answering multipliers' covariance is the identity
    scales = np.maximum(covariance.diagonal(), np.finfo(float).tiny) ** -0.5
    left = (covariance - _with_itself(explained)) * np.outer(scales, scales)
    amounts = scaled(cleaned(null_by_factoring(left, least_pivot)), scales)
    return csc_array(moves @ amounts - answering.T @ (explained @ amounts))


def _products(sums: Sums, moves: csr_array) -> csr_array:
    """The Hessian times each column."""
    if isinstance(sums, ListedSums):
        return sums.hessian().times_sparse(moves)
    far = [csc_array(sums.far(move.toarray().ravel())[:, None]) for move in moves.T.tocsr()]
    return csr_array(sums.local @ moves + hstack(far, format="csc"))


def _with_itself(columns: csc_array) -> Array:
    """columns' columns. The margin of a layer meets every pair, and that of a node few."""
    is_full = np.diff(columns.indptr) > FULL * columns.shape[0]
    full, thin = np.flatnonzero(is_full), np.flatnonzero(~is_full)
    dense, sparse = columns[:, full].toarray(), columns[:, thin]
    across = sparse.T @ dense
    matrix = np.block([[dense.T @ dense, across.T], [across, (sparse.T @ sparse).toarray()]])
    order = np.argsort(np.append(full, thin))
    return matrix[np.ix_(order, order)]


def _margins(grid: Grid, blocks: list[Block], kept: Array) -> csr_array:
    """Independent columns of 0 and 1, each of which marks the groups of a block that differ in one key alone."""
    found = [margin for block in blocks for margin in _margins_of(grid, block, kept)]
    found.sort(key=lambda margin: margin.shape[1])
    n_fitting = np.searchsorted(np.cumsum([margin.shape[1] for margin in found]), MOST_CANDIDATES, "right")
    moves = csr_array(hstack([csr_array((len(kept), 0)), *found[:n_fitting]], format="csr"))
    return moves[:, Overlaps(moves).independent] if moves.shape[1] else moves


def _margins_of(grid: Grid, block: Block, kept: Array) -> list[csr_array]:
    """One matrix for each key. A block of one key has its multipliers one by one too."""
    groups = np.arange(block.groups.size).reshape(block.groups.shape)
    by_key = [np.broadcast_to(groups.min(axis, keepdims=True), groups.shape) for axis in range(groups.ndim)]
    shared, firsts = np.unique(grid.index[block.span], return_index=True)
    places, firsts = shared[kept[shared]], firsts[kept[shared]]
    matrices = []
    for margins in by_key if groups.ndim > 1 else [*by_key, groups]:
        distinct, columns = np.unique(margins.ravel()[firsts], return_inverse=True)
        matrices.append(csr_array((np.ones(len(places)), (places, columns)), (len(kept), len(distinct))))
    return matrices
