"""Tiny networks, and their ensembles by enumeration. Nothing here uses the package's formulas."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
from scipy.stats import chi2

import multiedge as me
from multiedge.network import data_of

OCCUPIED_SHARE = 0.7  # of a synthetic network's pairs keep their Poisson count; the others are emptied
FEWEST_EXPECTED = 5  # the usual least expectation of a class in Pearson's test

BASES = {
    "multi-edge": lambda t: 1 / math.factorial(t),
    "weighted": lambda t: 1,
    "weighted:3": lambda t: math.comb(t + 2, t),
    "layers:3": lambda t: math.comb(3, t),
    "binary": lambda t: int(t <= 1),
    "squared = 1 / factorial(t)**2": lambda t: 1 / math.factorial(t) ** 2,
}


def network_of(matrix, kind="directed", self_loops=False):
    """Nodes n0, n1... stand on a line, a unit apart, in two alternating districts."""
    matrix = np.array(matrix)
    size = sum(matrix.shape) if kind == "bipartite" else len(matrix)
    digits = len(str(size - 1))
    ids = [f"n{k:0{digits}}" for k in range(size)]
    rows = ids[: len(matrix)]
    columns = ids[-matrix.shape[1] :]
    nodes = pd.DataFrame({"id": ids, "x": np.arange(len(ids)), "y": 0.0, "district": np.resize(["a", "b"], len(ids))})
    if kind == "undirected":
        matrix = np.triu(matrix) + np.triu(matrix, 1).T
    options = {} if kind == "bipartite" else {"self_loops": self_loops}
    return me.read(pd.DataFrame(matrix, rows, columns), nodes=nodes, kind=kind, **options)


def synthetic(size, kind="directed", self_loops=False, mean=1.5, most=None, seed=0):
    """A random network with uneven nodes and more empty pairs than a Poisson law gives. `most` caps the counts."""
    rng = np.random.default_rng(seed)
    width = size + 2 if kind == "bipartite" else size
    row_factors = rng.uniform(0.4, 1.6, size)
    column_factors = rng.uniform(0.4, 1.6, width)
    counts = rng.poisson(mean * np.outer(row_factors, column_factors))
    counts[rng.random(counts.shape) >= OCCUPIED_SHARE] = 0
    if most:
        counts = np.minimum(counts, most)
    if kind != "bipartite" and not self_loops:
        np.fill_diagonal(counts, 0)
    return network_of(counts, kind, self_loops)


def cells(network):
    """The allowed pairs, as a mask on `to_numpy()`."""
    mask = np.ones(network.to_numpy().shape, bool)
    if network.kind != "bipartite" and not network.self_loops:
        np.fill_diagonal(mask, False)
    return np.triu(mask) if network.kind == "undirected" else mask


def stacked(draws):
    """The draws as one array of matrices, upper triangular if undirected."""
    matrices = None
    for n, draw in enumerate(draws):
        data = data_of(draw)
        if matrices is None:
            matrices = np.zeros((len(draws), len(data.origins), len(data.destinations)), np.int64)
        matrices[n, data.source, data.target - data.n_sources] = data.weight
    return matrices


def all_matrices(mask, total):
    """Every way to put `total` events on the cells of a mask."""
    size = mask.sum()
    ways = itertools.combinations_with_replacement(np.flatnonzero(mask), total)
    picks = np.array(list(ways)).reshape(-1, total)  # a row for each matrix: the cell of each event
    assert len(picks) == math.comb(size + total - 1, total)
    flat = np.zeros((len(picks), mask.size), np.int8)
    for column in picks.T:
        flat[np.arange(len(picks)), column] += 1
    return flat.reshape(-1, *mask.shape)


def law_of(matrices, base, tilt=1.0):
    """The chance of each possible matrix, by its bytes. A cell with the count t weighs base(t) tilt^t."""
    table = np.array([base(t) for t in range(matrices.max() + 1)], float)
    weights = (table[matrices] * np.asarray(tilt, float) ** matrices).prod(axis=(1, 2))
    keys = [matrix.astype(np.int64).tobytes() for matrix in matrices]
    chances = weights / weights.sum()
    return {key: chance for key, chance in zip(keys, chances, strict=True) if chance}


def p_value(seen, chances):
    """Pearson's test of outcomes against their chances, with the rare ones pooled. 0 if one is impossible."""
    seen = Counter(seen)
    if not set(seen) <= set(chances):
        return 0.0
    observed = np.array([seen[key] for key in chances], float)
    expected = np.array(list(chances.values())) * observed.sum()
    rare = expected < FEWEST_EXPECTED
    if rare.any():
        observed = np.append(observed[~rare], observed[rare].sum())
        expected = np.append(expected[~rare], max(expected[rare].sum(), 1.0))
    statistic = np.sum((observed - expected) ** 2 / expected)
    degrees_of_freedom = max(len(expected) - 1, 1)
    return chi2.sf(statistic, degrees_of_freedom)
