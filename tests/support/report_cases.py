"""Small synthetic fits that cover every kind, law, support and sort of target."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import multiedge as me

IDS = ["01001", "NA", "0E0", "Zürich", "a b", "f", "g", "h"]


def town(kind="directed", self_loops=False, cap=None, seed=3, ids=IDS):
    """Eight nodes, one of them isolated and one with only single events, with node and pair attributes."""
    rng, n = np.random.RandomState(seed), len(ids)
    counts = rng.poisson(rng.gamma(0.8, 4, (n, n)))
    counts[-2], counts[-1], counts[:, -1] = np.minimum(counts[-2], 1), 0, 0
    counts = np.minimum(counts if self_loops else counts * (1 - np.eye(n, dtype=int)), cap or 99)
    i, j = np.nonzero(np.triu(counts) if kind == "undirected" else counts)
    names = np.array(ids)
    edges = pd.DataFrame({"source": names[i], "target": names[j], "weight": counts[i, j]})
    if kind == "bipartite":
        return me.read(edges, kind=kind)
    nodes = pd.DataFrame({"id": ids, "x": rng.uniform(0, 9, n).round(1), "y": rng.uniform(0, 9, n).round(1)})
    nodes["region"], nodes["note"] = np.resize(["north", "south", "west"], n), ["port", *[None] * (n - 1)]
    i, j = np.divmod(np.arange(n * n), n)
    modes = pd.DataFrame({"source": names[i], "target": names[j], "mode": np.where((i + j) % 3, "road", "rail")})
    return me.read(edges, nodes=nodes, kind=kind, self_loops=self_loops, pair_data=modes)


def _supports():
    network = town()
    counts = network.to_pandas()
    empty = [(a, b) for a in IDS[:5] for b in IDS[:5] if a != b and counts.loc[a, b] == 0]
    prior = pd.DataFrame(1 + np.arange(64).reshape(8, 8) % 5, IDS, IDS)
    model = me.Model("strength", "cost", "modes = t per mode", forbid="source.id == 'h'")
    known = [tuple(network.edges().iloc[0, :2])]
    return model.fit(network, prior=prior, forbid_pairs=empty[:1], known_pairs=known, hold={"cost": -0.1})


def _margins():
    nodes = pd.DataFrame({"id": list("abcd"), "x": [0, 1, 3, 4], "y": [0, 2, 1, 3]})
    nodes["out_strength"], nodes["in_strength"] = [10.5, 20, 5, 0], [16, 20, 14, 21]
    return me.Model("strength", "cost").fit(me.read(nodes=nodes), hold={"cost": -0.4}, rescale=True)


MIXING = "mix = t per (source.region, target.region)"
CASES = {
    "boundary": lambda: me.Model("strength", "degree", "cost").fit(town()),
    "undirected": lambda: me.Model("strength", MIXING, law="weighted:2").fit(town("undirected", self_loops=True)),
    "own-law": lambda: me.Model("strength", "repeat = (t >= 2)", law="squared = 1 / factorial(t)**2").fit(
        town("bipartite")
    ),
    "supports": _supports,
    "margins": _margins,
    "canonical": lambda: me.Model("strength", "bins = t per bin(distance, 2.5, 5)", ensemble="canonical").fit(town()),
    "binary": lambda: me.Model("degree", law="binary").fit(town("undirected", cap=1)),
    "layers": lambda: me.Model("out_strength", "edges", law="layers:4").fit(town(self_loops=True, cap=4)),
    "held-at-infinity": lambda: me.Model("strength", "far = t * (distance > 6)").fit(town(), hold={"far": -np.inf}),
    "given-target": lambda: me.Model("cost").fit(town(), targets={"cost": 500}),
    "total": lambda: me.Model().fit(np.array([[0, 5], [0, 0]])),
}


@cache
def case(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", me.MultiedgeWarning)
        fit = CASES[name]()
        _ = fit.n_parameters
    return fit
