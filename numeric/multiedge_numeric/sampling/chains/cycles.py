"""Whether *short* moves, which take from two or three pairs, are enough; and if not, which long ones to add."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from multiedge_numeric.data import Array, PairTable
from multiedge_numeric.sampling.chains.parts import SumGraph, adjacency, spanning_forest

SHORTEST_LONG_MOVE = 4  # pairs that it takes from
DENSE_SHARE = 0.03  # of a table's cells; from here dense products are the quicker
DENSE_SPEEDUP = 100  # multiplications of a dense product in the time of one of a sparse product
MOST_PRODUCTS = 2e9  # multiplications of sparse products, which take some seconds; the search then gives up
ROUND_OVERHEAD = 5e5  # what a round costs besides, in the same unit


def short_moves_connect(lacking_by_row: Array, lacking_by_column: Array) -> bool:
    """A proof, from how many pairs each row and column lacks, for counts that have no gaps.

    A cycle with a chord is two shorter ones, of which one adds to the chord and one takes from it. The chord has room
    one way at least, so they can be applied in turn. Only cycles without a chord are therefore needed, and one through
    k rows and k columns lacks k - 2 pairs in each of them.
    """
    lacks = SHORTEST_LONG_MOVE - 2
    lines = min(np.sum(lacking_by_row >= lacks), np.sum(lacking_by_column >= lacks))
    return bool(lines < SHORTEST_LONG_MOVE)


def pairs_lacking(graph: SumGraph) -> tuple[Array, Array]:
    """How many columns each row is not joined to, and how many rows each column."""
    by_row = np.bincount(graph.rows)
    by_column = np.bincount(graph.columns)
    return len(by_column) - by_row, len(by_row) - by_column


def long_cycles(graph: SumGraph, costs: Array) -> list[Array] | None:
    """Cycles of which, with the short ones, every cycle is a sum; each as its pairs in order. None if too hard to find.

    From a spanning forest, each round adds the edges that close a short cycle with those that have been reached. When
    none does, the cheapest edge left closes a long cycle, by the cheapest path. `costs` has an entry for each pair.
    """
    rows, columns = graph.rows, graph.columns
    shape = (int(rows.max()) + 1, int(columns.max()) + 1)
    shifted = columns + shape[0]
    _, parent = spanning_forest(rows, shifted, sum(shape), breadth_first_order)
    reached = (parent[rows] == shifted) | (parent[shifted] == rows)

    is_dense = len(rows) > DENSE_SHARE * shape[0] * shape[1]
    if is_dense:
        work_per_round = min(shape) ** 2 * max(shape) / DENSE_SPEEDUP
    else:
        work_per_round = np.sum(np.bincount(rows) ** 2.0) + np.sum(np.bincount(columns) ** 2.0)
    if shape[0] > shape[1]:  # so that the product of the table with itself is the smaller one
        rows, columns, shape = columns, rows, (shape[1], shape[0])

    cycles: list[Array] = []
    for _ in range(int(MOST_PRODUCTS / (work_per_round + ROUND_OVERHEAD))):
        left = np.flatnonzero(~reached)
        if not len(left):
            return cycles
        table = csr_array((np.ones(reached.sum(), np.float32), (rows[reached], columns[reached])), shape)
        closing = _joined_by_short_path(table.toarray() if is_dense else table, rows[left], columns[left])
        if not closing.any():
            closing[costs[graph.pairs[left]].argmin()] = True
            cycles.append(_cheapest_cycle(graph, costs, reached, edge=left[closing][0]))
        reached[left[closing]] = True
    return None


def _cheapest_cycle(graph: SumGraph, costs: Array, reached: Array, edge: int) -> Array:
    """The pairs of an edge, and of the path of reached edges that leads from its column back to its row."""
    rows = graph.rows
    columns = graph.columns + rows.max() + 1
    size = columns.max() + 1
    pairs = graph.pairs[reached]
    roads = adjacency(rows[reached], columns[reached], size, costs[pairs])
    _, towards_row = dijkstra(roads, directed=False, indices=rows[edge], return_predecessors=True)
    path = [columns[edge]]
    while path[-1] != rows[edge]:
        path.append(towards_row[path[-1]])
    ends = np.sort([path[:-1], path[1:]], axis=0)  # rows come before columns
    on_path = PairTable.of(size, rows[reached], columns[reached], pairs).lookup(*ends)
    return np.append(graph.pairs[edge], on_path.astype(np.intp))


def _joined_by_short_path(table: Array | csr_array, rows: Array, columns: Array) -> Array:
    """Which of these rows reach their column in three steps; or, if none does, in five."""
    two_steps = table @ table.T
    three_steps = two_steps @ table
    joined = three_steps[rows, columns] > 0
    if not joined.any():
        joined = (two_steps @ three_steps)[rows, columns] > 0
    return np.ravel(joined)
