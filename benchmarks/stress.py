"""Fit seeded random networks under random constraints, and recompute every residual from the fitted pairs.

python benchmarks/stress.py                 2,000 networks
python benchmarks/stress.py --first 17 -n 1 one of them again
python benchmarks/stress.py --coupled       with constraints of dyads, or of a pair's layers, mixed in
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import multiedge as me
from multiedge.api import solution_of
from multiedge_derive.language.declarations import declare

TOLERANCE = 1e-8

# declaration: (statistic, coefficient, group), each spelt out again so that the check owes nothing to the package
MENU = {
    "strength": ("t", "one", "node"),
    "degree": ("occupied", "one", "node"),
    "edges": ("occupied", "one", "all"),
    "cost": ("t", "distance", "all"),
    "out_strength": ("t", "one", "source"),
    "in_strength": ("t", "one", "target"),
    "out_degree": ("occupied", "one", "source"),
    "in_degree": ("occupied", "one", "target"),
    "decay = t * log(1 + distance)": ("t", "log", "all"),
    "reach = occupied * distance": ("occupied", "distance", "all"),
    "access = t * distance per node": ("t", "distance", "node"),
    "far = occupied * (distance > {far}) per node": ("occupied", "far", "node"),
    "bins = t per bin(distance, {near}, {far})": ("t", "one", "bin"),
    "mix = t per (source.side_of_town, target.side_of_town)": ("t", "one", "block"),
    "ties = occupied per (source.side_of_town, target.side_of_town)": ("occupied", "one", "block"),
}
CHANCES = dict.fromkeys(MENU, 0.1) | {"strength": 0.65, "degree": 0.5, "edges": 0.2, "cost": 0.25}


# The same for constraints that tie counts together. Each statistic is a function of the count, and of the reverse count
# or the aggregate.
OF_DYADS = {
    "mutual = occupied * reverse.occupied per source": ("mutual", "one", "source"),
    "reciprocity = occupied * reverse.occupied": ("mutual", "one", "all"),
    "one_way = occupied * (1 - reverse.occupied) per target": ("one-way", "one", "target"),
    "answered = t * reverse.occupied * (distance > {far})": ("answered", "far", "all"),
    "returned = min(t, reverse.t)": ("least", "one", "all"),
    "returns = min(t, reverse.t) per source": ("least", "one", "source"),
}
OF_LAYERS = {
    "partners = aggregate.occupied per node": ("linked", "one", "node"),
    "links = aggregate.occupied": ("linked", "one", "all"),
    "repeated = aggregate.t >= 2": ("repeated", "one", "all"),
}
BY_LAYER = {
    "sizes = t per layer": ("t", "one", "layer"),
    "layer_degree = occupied per (node, layer)": ("occupied", "one", "node and layer"),
    "layer_strength = t per (node, layer)": ("t", "one", "node and layer"),
}
TIED = {
    "mutual": lambda own, other: (own > 0) & (other > 0),
    "one-way": lambda own, other: (own > 0) & (other == 0),
    "answered": lambda own, other: own * (other > 0),
    "least": np.minimum,
    "linked": lambda own, other: other > 0,
    "repeated": lambda own, other: other >= 2,
}
LINES = MENU | OF_DYADS | OF_LAYERS | BY_LAYER
SWAPPED = {"source": "target", "target": "source"}
MIXED_IN = 0.25  # the chance of each


@dataclass
class Case:
    kind: str
    self_loops: bool
    edges: pd.DataFrame
    nodes: pd.DataFrame
    unit: float  # of length
    menu: list[str]
    law: str

    @property
    def declarations(self) -> list[str]:
        return [line.format(near=0.25 * self.unit, far=0.6 * self.unit) for line in self.menu]

    def fit(self) -> me.Fit:
        layer = "layer" if "layer" in self.edges else None
        network = me.read(self.edges, nodes=self.nodes, kind=self.kind, self_loops=self.self_loops, layer=layer)
        return me.Model(*self.declarations, law=self.law).fit(network)


def make_case(seed: int, most_nodes: int = 200, laws: bool = False) -> Case:
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(["directed", "undirected", "bipartite"]))
    size = int(np.exp(rng.uniform(np.log(2), np.log(most_nodes + 1))))
    self_loops = kind != "bipartite" and bool(rng.random() < 0.3)
    split = int(rng.integers(1, size))
    i, j = (ends.ravel() for ends in np.indices((size, size)))
    allowed = {"directed": i >= 0, "undirected": i <= j, "bipartite": (i < split) & (j >= split)}[kind]
    i, j = (ends[allowed & (self_loops | (i != j))] for ends in (i, j))

    pull = np.exp(rng.normal(0, rng.choice([0, 1, 2]), size))
    chosen = _occupied(rng, pull[i] * pull[j], i, j, size)
    counts = _counts(rng, (pull[i] * pull[j])[chosen])
    law = str(rng.choice(["weighted", "weighted:3", "layers:20", "binary"])) if laws else "multi-edge"
    counts = np.minimum(counts, {"layers:20": 20, "binary": 1}.get(law, 10**6))

    ids, unit = np.array([f"n{n}" for n in range(size)]), float(rng.choice([1, 100, 100_000]))
    nodes = pd.DataFrame({"id": ids, "x": unit * rng.random(size), "y": unit * rng.random(size)})
    nodes["side_of_town"] = rng.choice(["east", "west", "north"], size)
    if kind == "bipartite":
        nodes["side"] = np.where(np.arange(size) < split, "source", "target")
    menu = [line for line, chance in CHANCES.items() if rng.random() < chance]
    menu = [line for line in menu if kind != "undirected" or MENU[line][2] not in ("source", "target")]
    edges = pd.DataFrame({"source": ids[i[chosen]], "target": ids[j[chosen]], "weight": counts})
    return Case(kind, self_loops, edges, nodes, unit, menu, law)


def coupled(case: Case, seed: int) -> Case:
    """The case with some of its edges answered and constraints of dyads, or else spread over layers that are tied."""
    rng = np.random.default_rng([seed, 1])
    edges = case.edges
    if case.kind == "directed" and rng.random() < 0.8:
        back = edges[rng.random(len(edges)) < rng.choice([0, 0.3, 1])].rename(columns=SWAPPED)
        back["weight"] = np.ceil(back["weight"] * rng.random(len(back)) ** rng.choice([0, 1])).astype(int)
        edges = pd.concat([edges, back]).drop_duplicates(["source", "target"], keep="last")
        tied, others = OF_DYADS, {}
    else:
        n_layers = rng.integers(2, 5)
        copies = [edges[rng.random(len(edges)) < rng.choice([0, 0.3, 0.7])] for _ in range(n_layers)]
        copies = [own.assign(layer=n, weight=rng.permutation(own["weight"].tolist())) for n, own in enumerate(copies)]
        edges = pd.concat([edges.assign(layer=rng.integers(n_layers, size=len(edges))), *copies])
        edges = edges.drop_duplicates(["source", "target", "layer"])
        tied, others = OF_LAYERS, BY_LAYER
    first = rng.choice(list(tied))
    lines = [line for line in tied | others if rng.random() < MIXED_IN or line == first]
    return replace(case, edges=edges, menu=case.menu + lines)


def _occupied(rng: np.random.Generator, pull: np.ndarray, i: np.ndarray, j: np.ndarray, size: int) -> np.ndarray:
    density = np.exp(rng.uniform(np.log(min(1, 1 / size)), 0))
    match rng.choice(["random", "complete", "nested", "star"], p=[0.76, 0.08, 0.08, 0.08]):
        case "complete":
            chosen = np.ones(len(i), bool)
        case "nested":
            chosen = pull + 1e-9 * (i + j) >= np.quantile(pull + 1e-9 * (i + j), 1 - density)
        case "star":
            chosen = (np.minimum(i, j) < max(1, size // 10)) & (rng.random(len(i)) < rng.choice([0.5, 1]))
        case _:
            chosen = rng.random(len(i)) < density * pull / np.median(pull)
    chosen[rng.integers(len(i))] |= not chosen.any()
    return chosen


def _counts(rng: np.random.Generator, pull: np.ndarray) -> np.ndarray:
    """Heavy-tailed counts from 1 to 1e6."""
    match rng.choice(["pareto", "log-uniform", "gravity", "single"], p=[0.4, 0.25, 0.3, 0.05]):
        case "pareto":
            counts = 1 + rng.pareto(rng.choice([0.3, 0.6, 1, 2]), len(pull))
        case "log-uniform":
            counts = 10 ** rng.uniform(0, rng.uniform(1, 6), len(pull))
        case "gravity":
            counts = 1 + 10 ** rng.uniform(-1, 4) * pull * rng.lognormal(0, 1, len(pull))
        case _:
            counts = np.ones(len(pull))
    return counts.clip(1, 1e6).astype(int)


def tied_statistics(case: Case, fit: me.Fit, pairs: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """On each pair, the expected and the observed value of the statistics that tie counts together."""
    lines = dict(zip(case.menu, case.declarations, strict=True))
    tied = [line for line in lines if LINES[line][0] in TIED]
    if not tied:
        return {}
    ensemble = solution_of(fit).fitted
    data, unit = ensemble.layout.data, ensemble.layout.pair
    first_layer = pd.Series(data.positions[0], data.ids[data.positions[0]])
    means = ensemble.at(*(first_layer[pairs[end]].to_numpy() for end in SWAPPED)).moments.means
    if unit.is_dyad:
        counts = pairs.set_index(["source", "target"])["observed"]
        other = counts.reindex(pd.MultiIndex.from_frame(pairs[["target", "source"]])).to_numpy()
        counted = (pairs["source"] != pairs["target"]).to_numpy()
    else:
        other = pairs.groupby(["source", "target"])["observed"].transform("sum").to_numpy()
        counted = ~pairs.duplicated(["source", "target"]).to_numpy()
    found = {}
    for line in tied:
        name, (term,) = LINES[line][0], declare(lines[line]).terms
        found[name] = means[unit.place(term.statistic, 0)] * counted, TIED[name](pairs["observed"], other) * counted
    return found


def worst_residual(case: Case, pairs: pd.DataFrame, tied: dict | None = None) -> float:
    """From a table of every pair's expected count and chance of being occupied, and any `tied_statistics`."""
    nodes = case.nodes.set_index("id")
    a, b = nodes.loc[pairs["source"]], nodes.loc[pairs["target"]]
    distance = np.hypot(a["x"].to_numpy() - b["x"].to_numpy(), a["y"].to_numpy() - b["y"].to_numpy())
    coefficients = {"one": 1.0, "distance": distance, "log": np.log(1 + distance), "far": distance > 0.6 * case.unit}
    towns = np.array([a["side_of_town"], b["side_of_town"]], object)
    groups = {
        "all": np.zeros(len(pairs)),
        "source": pairs["source"].to_numpy(),
        "target": pairs["target"].to_numpy(),
        "bin": np.digitize(distance, [0.25 * case.unit, 0.6 * case.unit]),
        "block": (np.sort(towns, axis=0) if case.kind == "undirected" else towns).sum(axis=0),
    }
    if "layer" in pairs:
        groups["layer"] = pairs["layer"].to_numpy()
        groups |= {f"{end} and layer": (pairs[end] + pairs["layer"].astype(str)).to_numpy() for end in SWAPPED}
    observed = pairs["observed"].to_numpy()
    assert observed.sum() == case.edges["weight"].sum()
    statistics = {"t": (pairs["expected"], observed), "occupied": (pairs["p_occupied"], observed > 0)} | (tied or {})
    worst = 0.0
    for statistic, coefficient, group in [("t", "one", "all"), *(LINES[line] for line in case.menu)]:
        terms = pd.DataFrame(np.array(statistics[statistic], float).T * np.c_[coefficients[coefficient]])
        sums = [terms.groupby(groups[name]).sum() for name in {group.replace("node", end) for end in SWAPPED}]
        if "node" in group and case.kind == "undirected":
            sums = [sums[0].add(sums[1], fill_value=0)]
        for expected, target in (table.to_numpy().T for table in sums):
            worst = np.max([worst, *(np.abs(expected - target) / np.maximum(np.abs(target), 1))])
    return float(worst)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-n", type=int, default=2000, help="how many networks")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--nodes", type=int, default=200, help="the most nodes")
    parser.add_argument("--laws", action="store_true", help="the other shipped laws in place of multi-edge")
    parser.add_argument("--coupled", action="store_true", help="mix in constraints that tie counts together")
    options = parser.parse_args()
    warnings.simplefilter("ignore", me.MultiedgeWarning)
    failed, worst, seconds = 0, 0.0, []
    for seed in range(options.first, options.first + options.n):
        case = make_case(seed, options.nodes, options.laws)
        case, began = coupled(case, seed) if options.coupled else case, time.perf_counter()
        try:
            fit = case.fit()
            seconds.append(time.perf_counter() - began)
            pairs = fit.pairs(absent=True)
            outcome = residual = worst_residual(case, pairs, tied_statistics(case, fit, pairs))
        except me.MultiedgeError as error:
            outcome, residual = error, np.inf
        if residual <= TOLERANCE:
            worst = max(worst, residual)
        else:
            failed += 1
            print(f"seed {seed}, {case.kind}, {len(case.nodes)} nodes, {case.law}, {case.declarations}: {outcome}")
    print(f"worst residual {worst:.1e}; median {np.median(seconds):.3f} s, slowest {max(seconds):.1f} s")
    print(f"{options.n - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
