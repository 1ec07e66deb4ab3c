"""Fit seeded random networks under random constraints, and recompute every residual from the fitted pairs.

python benchmarks/stress.py                 2,000 networks
python benchmarks/stress.py --first 17 -n 1 one of them again
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import multiedge as me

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
        network = me.read(self.edges, nodes=self.nodes, kind=self.kind, self_loops=self.self_loops)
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


def worst_residual(case: Case, pairs: pd.DataFrame) -> float:
    """From a table of every pair's expected count and chance of being occupied."""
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
    observed = pairs["observed"].to_numpy()
    assert observed.sum() == case.edges["weight"].sum()
    statistics = {"t": (pairs["expected"], observed), "occupied": (pairs["p_occupied"], observed > 0)}
    worst = 0.0
    for statistic, coefficient, group in [("t", "one", "all"), *(MENU[line] for line in case.menu)]:
        terms = pd.DataFrame(np.array(statistics[statistic], float).T * np.c_[coefficients[coefficient]])
        sums = [terms.groupby(groups[name]).sum() for name in (("source", "target") if group == "node" else (group,))]
        if group == "node" and case.kind == "undirected":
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
    options = parser.parse_args()
    warnings.simplefilter("ignore", me.MultiedgeWarning)
    failed, worst, seconds = 0, 0.0, []
    for seed in range(options.first, options.first + options.n):
        case, began = make_case(seed, options.nodes, options.laws), time.perf_counter()
        try:
            fit = case.fit()
            seconds.append(time.perf_counter() - began)
            outcome = residual = worst_residual(case, fit.pairs(absent=True))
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
