"""The many gauges of a model with several keys, found together.

With `t per (source, year)` and `t per (source, target)`, a source's multipliers can rise in every year while those of
its pairs fall. So there is a gauge for each node, and each is constant along one key: it lies among the *margins* of
the blocks. Those are few. The largest grouping needs no margins, since its groups share no pair, and so the best
answer of each to a move of the others is known at once.

This only saves time. The search in `gauges` goes on from here, and finds any gauge that is of another kind.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.sparse import csc_matrix, csr_array, hstack
from scipy.sparse.linalg import splu

from multiedge_numeric.data import Array
from multiedge_numeric.engines.interface import Sums
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.node_classes import Grid

MOST_CANDIDATES = 4000  # their covariance is factorised
MOST_ENTRIES = 100_000_000  # in a dense array with a column for each candidate
DISTINCT = 1e-6  # a direction is new if this share of its squared length lies outside the others


def among_margins(grid: Grid, sums: Sums, whitening: csr_array, kept: Array, least_pivot: float) -> Array:
    """Orthonormal null vectors of W H W', where `whitening` is W and has a row for each `kept` multiplier."""
    blocks = grid.layout.blocks
    nothing = np.zeros((whitening.shape[0], 0))
    if grid.layout.data.layers is None or all(len(block.family.keys) < 2 for block in blocks):
        return nothing
    largest = max((block for block in blocks if len(block.family.parts) == 1), key=lambda block: block.groups.size)
    answers = np.zeros(len(kept), bool)
    for block in blocks:
        answers[grid.span(block)] = block.family.keys == largest.family.keys
    moves = _margins(grid, [block for block in blocks if block.family.keys != largest.family.keys], kept)
    if not moves.shape[1]:
        return nothing

    products = (sums.local @ moves).toarray()
    for product, move in zip(products.T, moves.T.tocsr(), strict=True):
        product += sums.far(move.toarray().ravel())
    covariance = moves.T @ products
    answering = np.flatnonzero(answers[kept])
    explained = whitening[answering] @ products  # whitened, the answering multipliers' covariance is the identity
    scales = np.maximum(covariance.diagonal(), np.finfo(float).tiny) ** -0.5
    left = (covariance - explained.T @ explained) * np.outer(scales, scales)
    amounts = null_by_factoring(left, least_pivot) * scales[:, None]
    if not amounts.size:
        return nothing

    to_multipliers = csc_matrix(whitening[:, np.flatnonzero(kept)].T)  # unlike an array, it has the indices splu needs
    vectors = splu(to_multipliers, permc_spec="NATURAL").solve((moves @ amounts)[kept])
    vectors[answering] = -explained @ amounts
    return np.linalg.qr(vectors)[0]


def _margins(grid: Grid, blocks: list[Block], kept: Array) -> csr_array:
    """Independent columns of 0 and 1, each of which marks the groups of a block that differ in one key alone."""
    found = [margin for block in blocks for margin in _margins_of(grid, block, kept)]
    found.sort(key=lambda margin: margin.shape[1])
    room = min(MOST_CANDIDATES, MOST_ENTRIES // len(kept))
    n_fitting = np.searchsorted(np.cumsum([margin.shape[1] for margin in found]), room, "right")
    moves = csr_array(hstack([csr_array((len(kept), 0)), *found[:n_fitting]], format="csr"))
    if not moves.shape[1]:
        return moves
    overlaps = (moves.T @ moves).toarray()
    lengths = np.sqrt(overlaps.diagonal())
    _, pivots, rank, _ = lapack.dpstrf(overlaps / np.outer(lengths, lengths), tol=DISTINCT)
    return moves[:, pivots[:rank] - 1]  # LAPACK counts from 1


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


def null_by_factoring(matrix: Array, least_pivot: float) -> Array:
    """From Cholesky's method with pivoting, for a matrix whose diagonal is at most 1.

    The factor's rows up to the rank are [A B] with A triangular, so the columns of [-A^-1 B; I] span the null space.
    """
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=least_pivot)
    if matrix.diagonal().max(initial=0.0) <= least_pivot:  # LAPACK holds only the later pivots to the tolerance
        return np.eye(len(matrix))
    nullity = len(matrix) - rank
    leading = -solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    vectors = np.empty((len(matrix), nullity))
    vectors[pivots - 1] = np.vstack([leading, np.eye(nullity)])  # LAPACK counts from 1
    return vectors
