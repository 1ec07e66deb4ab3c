"""Validated projections beside the bicm package. Needs the `bench` extra.

    python benchmarks/projections.py DATA [--networks phrygana senate synthetic] [--limit SECONDS]

Each figure is processor time, from a table in memory to the validated links between its rows, on one thread.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from harness import apart, heading, row
from scipy import sparse

import multiedge as me

SYNTHETIC_SHAPE = (5_000, 50_000)
SYNTHETIC_DRAWS = 500_000  # of edges, of which a few coincide
WARM_UP = np.random.default_rng(0).integers(0, 2, (20, 30))  # a first run compiles


def table(data: Path, name: str) -> sparse.csr_array:
    if name != "synthetic":
        edges = next((data / name).glob("edges.csv*"))
        return sparse.csr_array(me.read(edges, kind="bipartite", header=True).to_scipy())
    rng = np.random.default_rng(0)
    activities = [rng.lognormal(0, 1, size) for size in SYNTHETIC_SHAPE]
    ends = tuple(rng.choice(len(own), SYNTHETIC_DRAWS, p=own / own.sum()) for own in activities)
    return sparse.csr_array((np.ones(SYNTHETIC_DRAWS), ends), shape=SYNTHETIC_SHAPE).sign()


def ours(links: sparse.csr_array) -> str:
    fit = me.Model("degree", law="binary").fit(me.read(links, kind="bipartite"), threads=1)
    return f"{fit.project('source').backbone().n_edges:,} links"


def theirs(links: sparse.csr_array, method: str) -> str:
    from bicm import BipartiteGraph

    graph = BipartiteGraph(edgelist=np.column_stack(links.nonzero()))
    try:
        found = graph.get_rows_projection(method=method, threads_num=1, progress_bar=False)
    except KeyError:  # bicm 3.4 computes its exact p-values, and then fails to look them up
        return "then a KeyError"
    return f"{len({frozenset((node, other)) for node, others in found.items() for other in others}):,} links"


def timed(data: Path, name: str, method: str | None) -> str:
    def run(links: sparse.csr_array) -> str:
        return theirs(links, method) if method else ours(links)

    run(sparse.csr_array(WARM_UP))
    links = table(data, name)
    began = time.process_time()
    found = run(links)
    return f"{time.process_time() - began:.3g} s, {found}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--networks", nargs="+", default=["phrygana", "senate", "synthetic"])
    parser.add_argument("--limit", type=float, default=200)
    arguments = parser.parse_args()
    heading("Network", "multiedge, exact", "bicm, exact", "bicm, Poisson approximation")
    for name in arguments.networks:
        row(name, *(apart(arguments.limit, timed, arguments.data, name, how) for how in (None, "poibin", "poisson")))


if __name__ == "__main__":
    main()
