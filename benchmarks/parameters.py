"""What estimating one parameter costs, in plain fits of the same model with the parameter held at its estimate.

    python benchmarks/parameters.py DATA [--cases NAME...] [--limit SECONDS]

Each figure is the least `solve_seconds` of repeated fits on one thread.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

from harness import apart, heading, row

import multiedge as me

REPEATS = 3


class Case(NamedTuple):
    network: str
    kind: str
    constraints: tuple[str, ...]
    law: str = "multi-edge"
    parameters: dict[str, float] | None = None


POWER = ("strength", "decay = t * distance**p")
CASES = {
    "pollinators-shape": Case("pollinators", "bipartite", ("strength",), "weighted:M"),
    "contacts-shape": Case("contacts", "undirected", ("strength",), "weighted:M"),
    "tracts-hurdle-shape": Case("tracts", "directed", ("strength", "degree", "cost"), "weighted:M"),
    "tracts-exponent": Case("tracts", "directed", POWER, parameters={"p": 1}),
    "flights-shape": Case("flights", "directed", ("strength",), "weighted:M"),
    "flights-hurdle-shape": Case("flights", "directed", ("strength", "degree"), "weighted:M"),
    "flights-exponent": Case("flights", "directed", POWER, parameters={"p": 1}),
}


def timed(data: Path, name: str) -> tuple[Any, ...]:
    case = CASES[name]
    folder = data / case.network
    needs_nodes = any("cost" in line or "distance" in line for line in case.constraints)
    network = me.read(folder / "edges.csv", nodes=folder / "nodes.csv" if needs_nodes else None, kind=case.kind)
    model = me.Model(*case.constraints, law=case.law, parameters=case.parameters)
    fits = [model.fit(network, threads=1) for _ in range(REPEATS)]
    estimates = fits[0].parameters
    plain = min(model.fit(network, hold=estimates, threads=1).solve_seconds for _ in range(REPEATS))
    searched = min(fit.solve_seconds for fit in fits)
    found = ", ".join(f"{parameter} = {value:.6g}" for parameter, value in estimates.items())
    return found, f"{searched:.3g} s", f"{plain:.3g} s", f"{searched / plain:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--limit", type=float, default=600)
    options = parser.parse_args()
    heading("Case", "Estimate", "Estimated", "Held", "Ratio")
    for name in options.cases:
        found = apart(options.limit, timed, options.data, name)
        row(name, *([found] if isinstance(found, str) else found))


if __name__ == "__main__":
    main()
