"""Draw noisy counts about a real network's gravity fit, plant some pairs, and count what each test discovers.

python benchmarks/false_discoveries.py DATA [--networks tracts flights] [--repeats 20]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import multiedge as me

GRAVITY = me.Model("strength", "cost")
VARIANCES = {"2m": (1.0, 1.0), "m + 0.5 m^1.5": (0.5, 1.5), "m + 0.5 m²": (0.5, 2.0), "m + 1.5 m²": (1.5, 2.0)}
PLANTED = 50
PLANTED_P = 1e-9  # a planted count is the least that the true law reaches so rarely


def trial(network: me.Network, means: pd.DataFrame, variance: str, planted: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    phi, power = VARIANCES[variance]
    allowed = means.to_numpy() > 0
    mean = means.to_numpy()[allowed]
    size = mean ** (2 - power) / phi
    counts = rng.poisson(rng.gamma(size, mean / size))
    chosen = rng.choice(np.flatnonzero(mean > 0.5), planted, replace=False)
    counts[chosen] = stats.nbinom.isf(PLANTED_P, size[chosen], (size / (size + mean))[chosen]) + 1

    sources, targets = np.nonzero(allowed)
    edges = pd.DataFrame({"source": means.index[sources], "target": means.columns[targets], "weight": counts})
    true = set(zip(edges["source"][chosen], edges["target"][chosen], strict=True))
    fit = GRAVITY.fit(me.read(edges[counts > 0], nodes=network.nodes(), self_loops=network.self_loops))
    result = fit.test(spread="fitted")
    backbone = result.backbone().edges()
    hits = len(true & set(zip(backbone["source"], backbone["target"], strict=True)))
    false = result.n_significant - hits
    return {
        "by the law": fit.test().n_significant,
        "false": false,
        "false discovery rate": false / max(result.n_significant, 1),
        "planted found": hits / planted if planted else np.nan,
        "calibrated": bool(result.calibrated),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--networks", nargs="+", default=["tracts", "flights"])
    parser.add_argument("--variances", nargs="+", default=list(VARIANCES), choices=list(VARIANCES))
    parser.add_argument("--repeats", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", me.MultiedgeWarning)
    rows = {}
    for name in arguments.networks:
        network = me.read(arguments.data / name / "edges.csv", nodes=arguments.data / name / "nodes.csv")
        means = GRAVITY.fit(network).matrix()
        for variance in arguments.variances:
            for planted in (0, PLANTED):
                trials = [trial(network, means, variance, planted, seed) for seed in range(arguments.repeats)]
                rows[name, variance, planted] = pd.DataFrame(trials).mean()
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
