"""Small networks, and the models that every part of the theory is tried on."""

import numpy as np
import pandas as pd

import multiedge as me
from multiedge_derive.theory.derivation import workings_of
from multiedge_derive.theory.written_out import expand_sums

LAWS = ["multi-edge", "weighted", "weighted:3", "layers:12", "thin = 1 / factorial(t)**2"]


def network(size=6, kind="directed", self_loops=False, seed=1, scale=1.5, most=None):
    """Synthetic counts on nodes with a place, a mass and a side."""
    rng = np.random.default_rng(seed)
    ids = [f"n{k}" for k in range(size)]
    nodes = pd.DataFrame({"id": ids, "x": rng.uniform(0, 3, size), "y": rng.uniform(0, 3, size)})
    nodes["mass"], nodes["side"] = rng.integers(1, 5, size), ["east", "west"] * (size // 2) + ["east"] * (size % 2)
    counts = rng.poisson(scale * rng.gamma(2, 0.5, (size, size))).clip(0, most)
    if not self_loops:
        np.fill_diagonal(counts, 0)
    if kind == "undirected":
        counts = np.triu(counts)
    if kind == "bipartite":
        counts[size // 2 :], counts[:, : size // 2] = 0, 0
    rows = [(ids[a], ids[b], counts[a, b]) for a, b in zip(*np.nonzero(counts), strict=True)]
    edges = pd.DataFrame(rows, columns=["source", "target", "weight"])
    return me.read(edges, nodes=nodes, kind=kind, **({} if kind == "bipartite" else {"self_loops": self_loops}))


def nodes_only(size, self_loops=False, kind="directed", **columns):
    """Nodes 1 to `size` with no edges. Columns named after constraints are their targets."""
    table = pd.DataFrame({"id": [str(k + 1) for k in range(size)], **columns})
    return me.read(nodes=table, self_loops=self_loops, kind=kind)


def network_a(self_loops=False):
    return nodes_only(3, self_loops, out_strength=[4, 3, 2], in_strength=[2, 3, 4])


def system_b():
    """Three pairs with costs 1, 2 and 3, and 6 events that cost 10."""
    edges = pd.DataFrame({"source": list("aab"), "target": list("bcc"), "weight": [3, 2, 1], "distance": [1, 2, 3]})
    return me.read(edges, kind="undirected")


def expanded(theory, expression, sizes):
    """Any of a theory's expressions with its sums over nodes written out."""
    return expand_sums(expression, sizes, workings_of(theory).notation)
