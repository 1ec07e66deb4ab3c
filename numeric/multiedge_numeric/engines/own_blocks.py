"""The small blocks on the Hessian's diagonal: the multipliers that belong to one node or group."""

from collections import defaultdict

import numpy as np
from scipy.linalg import lapack

from multiedge_derive.language.declarations import Key
from multiedge_derive.language.symbols import source, target
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.node_classes import Grid

LEAST_PIVOT = 1e-300  # keeps a block of zeros from being divided by


def own_blocks(grid: Grid) -> list[Array]:
    """For each way of grouping, a table of shared multipliers: a row for each group, a column for each family."""
    return list(_tables_by_grouping(grid).values())


def joined_blocks(grid: Grid) -> list[Array]:
    """As `own_blocks`, with the two sides of each node that has a self-loop in one block."""
    tables = _tables_by_grouping(grid)
    by_size = sorted(grid.layout.node_blocks, key=lambda block: block.groups.size)
    finest = {block.groups.node_key: block for block in by_size}
    if len(finest) < 2:
        return list(tables.values())
    sides = [finest[Key(source)], finest[Key(target)]]
    looped = grid.rows.nodes[grid.loops >= 0]
    for block in sides:  # a group that spans several layers is joined once
        _, firsts = np.unique(block.groups.of(0, looped, looped), return_index=True)
        looped = looped[np.sort(firsts)]
    halves = []
    for block in sides:
        keys = block.family.keys
        looped_rows = grid.index[block.span][block.groups.of(0, looped, looped)] - grid.span(block).start
        halves.append(tables[keys][looped_rows])
        tables[keys] = np.delete(tables[keys], looped_rows, axis=0)
    return [table for table in (*tables.values(), np.hstack(halves)) if len(table)]


def _tables_by_grouping(grid: Grid) -> dict[tuple[Key, ...], Array]:
    columns = defaultdict(list)
    for block in grid.layout.blocks:
        span = grid.span(block)
        keys = block.family.keys
        if grid.symmetric and block.groups.node_key is not None:  # a dyad ties a node's two sides
            keys = tuple(Key(source) if key == Key(target) else key for key in keys)
        columns[keys].append(np.arange(span.start, span.stop))
    return {keys: np.column_stack(own) for keys, own in columns.items()}


def largest_grouping(layout: Layout) -> list[Block]:
    """The blocks of the grouping with the most groups, among those that put each pair in one group alone."""
    disjoint = [block for block in layout.blocks if block.family.keys and len(block.family.parts) == 1]
    if not disjoint:
        return []
    largest = max(disjoint, key=lambda block: block.groups.size)
    return [block for block in disjoint if block.family.keys == largest.family.keys]


def inverse_cholesky(matrices: Array, floor: float) -> tuple[Array, Array]:
    """The inverses of the Cholesky factors of a stack of small matrices, and where their pivots were too weak to use.

    This is Gaussian elimination on all of them at once, and overwrites them. Unlike LAPACK it takes singular ones.
    """
    n_groups, size, _ = matrices.shape
    least_pivots = floor * matrices.diagonal(axis1=1, axis2=2) + LEAST_PIVOT
    if n_groups == 1 and size > 1:  # LAPACK is quicker, if no pivot is weak
        factor, failed = lapack.dpotrf(matrices[0], lower=True)
        if not failed and (factor.diagonal() ** 2 > least_pivots[0]).all():
            return lapack.dtrtri(factor, lower=True)[0][None], np.zeros((1, size), bool)
    inverses = np.tile(np.eye(size), (n_groups, 1, 1))
    weak = np.zeros((n_groups, size), bool)
    for n in range(size):
        below = slice(n + 1, None)
        weak[:, n] = matrices[:, n, n] <= least_pivots[:, n]
        pivots = np.maximum(matrices[:, n, n], least_pivots[:, n])
        if n + 1 < size:
            ratios = matrices[:, below, n] / pivots[:, None]
            ratios[weak[:, n]] = 0.0
            matrices[:, below] -= ratios[:, :, None] * matrices[:, None, n]
            inverses[:, below] -= ratios[:, :, None] * inverses[:, None, n]
        inverses[:, n] /= np.sqrt(pivots)[:, None]
    return inverses, weak
