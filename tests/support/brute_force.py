"""Tiny networks, and their ensembles by enumeration. Nothing here uses the package's formulas."""

import itertools
import math
from collections import Counter

import numpy as np
import pandas as pd
from scipy.stats import chi2

import multiedge as me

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
    ids = [f"n{k:0{len(str(size - 1))}}" for k in range(size)]
    rows, columns = ids[: len(matrix)], ids[-matrix.shape[1] :]
    nodes = pd.DataFrame({"id": ids, "x": np.arange(len(ids)), "y": 0.0, "district": np.resize(["a", "b"], len(ids))})
    matrix = np.triu(matrix) + np.triu(matrix, 1).T if kind == "undirected" else matrix
    options = {} if kind == "bipartite" else {"self_loops": self_loops}
    return me.read(pd.DataFrame(matrix, rows, columns), nodes=nodes, kind=kind, **options)


def synthetic(size, kind="directed", self_loops=False, mean=1.5, most=None, seed=0):
    rng = np.random.default_rng(seed)
    width = size + 2 * (kind == "bipartite")
    counts = rng.poisson(mean * np.outer(rng.uniform(0.4, 1.6, size), rng.uniform(0.4, 1.6, width)))
    counts = np.minimum(counts * (rng.random(counts.shape) < 0.7), most or np.inf).astype(int)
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
        data = draw._data
        if matrices is None:
            matrices = np.zeros((len(draws), len(data.origins), len(data.destinations)), np.int64)
        matrices[n, data.source, data.target - data.n_sources] = data.weight
    return matrices


def all_matrices(mask, total):
    """Every way to put `total` events on the cells of a mask."""
    size = mask.sum()
    picks = np.array(list(itertools.combinations_with_replacement(np.flatnonzero(mask), total))).reshape(-1, total)
    assert len(picks) == math.comb(size + total - 1, total)
    flat = np.zeros((len(picks), mask.size), np.int8)
    for column in picks.T:
        flat[np.arange(len(picks)), column] += 1
    return flat.reshape(-1, *mask.shape)


def law_of(matrices, base, tilt=1.0):
    """The chance of each matrix, by its bytes."""
    table = np.array([base(t) for t in range(matrices.max() + 1)], float)
    weights = (table[matrices] * np.asarray(tilt, float) ** matrices).prod(axis=(1, 2))
    return {m.astype(np.int64).tobytes(): w / weights.sum() for m, w in zip(matrices, weights, strict=True) if w}


def p_value(seen, chances):
    """Pearson's test of outcomes against their chances, with the rare ones pooled. 0 if one is impossible."""
    seen = Counter(seen)
    if not set(seen) <= set(chances):
        return 0.0
    observed = np.array([seen[key] for key in chances], float)
    expected = np.array(list(chances.values())) * observed.sum()
    if (rare := expected < 5).any():
        observed = np.append(observed[~rare], observed[rare].sum())
        expected = np.append(expected[~rare], max(expected[rare].sum(), 1.0))
    return chi2.sf(np.sum((observed - expected) ** 2 / expected), max(len(expected) - 1, 1))
