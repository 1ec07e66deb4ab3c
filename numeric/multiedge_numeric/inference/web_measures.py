"""Nestedness, specialisation and checkerboards of a bipartite network, as ecologists define them.

Every node is a row or a column of the table, also if it has no edge.
"""

import heapq
from functools import lru_cache
from math import comb

import numpy as np
from scipy import sparse, special

from multiedge_derive.errors import ConvergenceError, InputError
from multiedge_numeric.data import Array, Data

MOST_STRENGTH_PAIRS = 250_000  # of distinct strengths; the most even table for more would take minutes
Margin = tuple[int, ...]


def nodf(data: Data) -> float:
    """Over all pairs of rows and of columns: the percentage of the poorer one's partners that the richer one has."""
    return _nestedness(data, weighted=False)


def weighted_nodf(data: Data) -> float:
    """As `nodf`, where a partner counts only if the richer one has more events with it."""
    return _nestedness(data, weighted=True)


def _nestedness(data: Data, weighted: bool) -> float:
    total = 0.0
    for nodes, partners in ((data.source, data.target), (data.target, data.source)):
        degrees = np.bincount(nodes)[nodes]
        if weighted:
            richer = _larger_in_both(partners, degrees, data.weight)
        else:
            richer = _larger(partners, degrees, among=np.ones(len(nodes), bool))
        total += np.sum(richer / degrees)
    pairs = comb(len(data.origins), 2) + comb(len(data.destinations), 2)
    return 100 * total / max(pairs, 1)


def _larger(groups: Array, values: Array, among: Array) -> Array:
    """For each item, how many of those `among` the mask are in its group and have a larger value."""
    radix = values.max(initial=0) + 1
    keys = groups * radix + values
    others = np.sort(keys[among])
    return np.searchsorted(others, (groups + 1) * radix) - np.searchsorted(others, keys, side="right")


def _larger_in_both(groups: Array, first: Array, second: Array) -> Array:
    """For each item, how many in its group are larger in both values. Two ranks part at exactly one bit."""
    levels, ranks = np.unique(second, return_inverse=True)
    found = np.zeros(len(groups), np.int64)
    for bit in range(len(levels).bit_length()):
        _, alike_above = np.unique(groups * len(levels) + (ranks >> (bit + 1)), return_inverse=True)
        is_set = (ranks >> bit) & 1 == 1
        found += _larger(alike_above, first, among=is_set) * ~is_set
    return found


def c_score(data: Data) -> float:
    """The mean over pairs of sources of (partners of the first alone) times (partners of the second alone)."""
    # That sum counts the 2 x 2 checkerboards, so the side with fewer nodes gives it too.
    ends = (data.source, data.target) if len(data.origins) <= len(data.destinations) else (data.target, data.source)
    table = sparse.csr_array((np.ones(len(data.weight)), ends), shape=(data.size, data.size))
    degrees = table.sum(axis=1)
    shared = table @ table.T
    # Over ordered pairs. That of a node with itself adds 0.
    boards = degrees.sum() ** 2 - 2 * degrees @ shared.sum(axis=1) + np.sum(shared.data**2)
    return boards / 2 / max(comb(len(data.origins), 2), 1)


def specialisation(data: Data) -> float:
    """H2': where the table's entropy lies between the most, 0, and the least, 1, that its strengths allow."""
    if not len(data.weight):
        return 0.0
    # The entropy is ln T - (the sum of t ln t) / T, so the sums alone give the same ratio.
    own = _t_log_t(data.weight).sum()
    evenest, lumpiest = _extremes(*margins(data))
    lumpiest = max(lumpiest, own)
    return 0.0 if np.isclose(lumpiest, evenest, rtol=1e-12, atol=1e-9) else max(own - evenest, 0) / (lumpiest - evenest)


def margins(data: Data) -> list[Margin]:
    """The strengths of the sources and of the targets, sorted and without zeros."""
    sums = (np.bincount(ends, data.weight) for ends in (data.source, data.target))
    return [tuple(np.sort(side[side > 0]).astype(np.int64).tolist()) for side in sums]


def strength_pairs(rows: Margin, columns: Margin) -> int:
    """What the work of `specialisation` grows with."""
    return len(set(rows)) * len(set(columns))


def _t_log_t(counts: Array) -> Array:
    return special.xlogy(counts, counts)


@lru_cache(maxsize=1)  # draws with exact strengths share them
def _extremes(rows: Margin, columns: Margin) -> tuple[float, float]:
    if (size := strength_pairs(rows, columns)) > MOST_STRENGTH_PAIRS:
        raise InputError(
            f"specialisation takes at most {MOST_STRENGTH_PAIRS:,} pairs of distinct strengths, not {size:,}. Drop it."
        )
    slack = 1
    while (evenest := _evenest(rows, columns, slack)) is None:
        slack *= 2
    return evenest, _lumpiest(rows, columns)


def _evenest(rows: Margin, columns: Margin, slack: int) -> float | None:
    """The least sum of t ln t over whole tables, or None if a count may lie further than `slack` from independence.

    Each further event in a cell costs more than the last, so this is a transport problem, whose best table is whole.
    Nodes of equal strength are merged, which does not change the optimum.
    """
    from scipy.optimize import linprog

    (row_sums, row_copies), (column_sums, column_copies) = (np.unique(m, return_counts=True) for m in (rows, columns))
    independent = np.outer(row_sums, column_sums / sum(rows))
    lowest = np.maximum(np.floor(independent) - slack, 0).ravel()
    copies = np.outer(row_copies, column_copies).ravel()
    steps = 2 * slack + 1
    costs = copies[:, None] * np.diff(_t_log_t(lowest[:, None] + np.arange(steps + 1)))
    by_row = sparse.kron(sparse.eye(len(row_sums)), column_copies[None, :])
    by_column = sparse.kron(row_copies[None, :], sparse.eye(len(column_sums)))
    sums = sparse.vstack([by_row, by_column])
    left = np.append(row_sums, column_sums) - sums @ lowest
    found = linprog(costs.ravel(), A_eq=sparse.kron(sums, np.ones((1, steps))), b_eq=left, bounds=(0, 1))
    if not found.success:
        raise ConvergenceError(f"The most even table was not found ({found.message}). Drop specialisation.")
    added = found.x.reshape(-1, steps).sum(axis=1)
    at_an_end = np.isclose(added, steps) | (np.isclose(added, 0) & (lowest > 0))
    return None if at_an_end.any() else copies @ _t_log_t(lowest) + found.fun


def _lumpiest(rows: Margin, columns: Margin) -> float:
    """The usual greedy table: the largest row that is left meets the largest column. The true extreme is NP-hard."""
    heaps = [[-strength for strength in reversed(side)] for side in (rows, columns)]
    counts = []
    while heaps[0]:
        largest = [-heapq.heappop(heap) for heap in heaps]
        counts.append(min(largest))
        for heap, strength in zip(heaps, largest, strict=True):
            if strength > counts[-1]:
                heapq.heappush(heap, counts[-1] - strength)
    return _t_log_t(np.array(counts)).sum()
