"""multiedge beside hand-written solvers. Needs the `bench` extra.

    python benchmarks/peers.py DATA [gravity] [degrees] [enhanced]

DATA has a folder for each network, with edges.csv and nodes.csv. Each tool gets its input ready in memory, and is
timed without its first run. Every residual is recomputed here, from the tool's fitted values.
"""

import argparse
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import apart, fastest, heading, row

import multiedge as me

CONVERGED = 1e-6  # a peer this close counts as having solved the problem


def load(folder: Path) -> me.Network:
    nodes = folder / "nodes.csv" if folder.name in ("flights", "tracts", "counties") else None
    kind = "undirected" if folder.name == "contacts" else "directed"
    return me.read(folder / "edges.csv", nodes=nodes, kind=kind, self_loops=folder.name == "tracts")


def residual(expected: np.ndarray, observed: np.ndarray, costs: np.ndarray | None = None) -> float:
    sums = [(expected.sum(axis), observed.sum(axis)) for axis in (0, 1)]
    sums += [] if costs is None else [((expected * costs).sum(), (observed * costs).sum())]
    return float(np.max([np.max(np.abs(got - wanted) / np.maximum(wanted, 1)) for got, wanted in sums]))


def kilometres(network: me.Network) -> np.ndarray:
    lon, lat = (np.radians(network.nodes()[axis].to_numpy()) for axis in ("lon", "lat"))
    north, east = (np.sin(np.subtract.outer(angle, angle) / 2) ** 2 for angle in (lat, lon))
    return 2 * 6371.0088 * np.arcsin(np.sqrt(north + np.outer(np.cos(lat), np.cos(lat)) * east))


def gravity(folder: Path, tool: str, tolerance: float = 1e-8) -> tuple[float, float]:
    network = load(folder)
    observed, costs = network.to_numpy().astype(float), kilometres(network)
    if tool == "multiedge":
        model = me.Model("strength", "cost")
        seconds, fit = fastest(lambda: model.fit(network, tolerance=tolerance))
        return seconds, residual(fit.matrix().to_numpy(), observed, costs)
    # The regressions cannot have an origin or a destination with no events.
    live = np.outer(observed.any(axis=1), observed.any(axis=0)) & (network.self_loops | ~np.eye(len(costs), dtype=bool))
    i, j = np.nonzero(live)
    if tool == "pyfixest":
        from pyfixest import fepois

        table = pd.DataFrame({"flow": observed[i, j], "cost": costs[i, j], "i": i, "j": j})
        seconds, found = fastest(lambda: fepois("flow ~ cost | i + j", table, vcov="iid"))
        values = found.predict(type="response")
    else:
        from spint.gravity import Doubly

        seconds, found = fastest(lambda: Doubly(observed[i, j].astype(int), i, j, costs[i, j], "exp"))
        values = found.yhat
    expected = np.zeros(observed.shape)
    expected[i, j] = np.ravel(values)
    return seconds, residual(expected, observed, costs)


def ours(folder: Path, enhanced: bool) -> tuple[float, float, np.ndarray]:
    network = load(folder)
    model = me.Model("strength", "degree", law="weighted") if enhanced else me.Model("degree")
    seconds, fit = fastest(lambda: model.fit(network))
    pairs, place = fit.pairs(absent=True), pd.Index(network.ids)
    p = np.zeros((len(place), len(place)))
    p[place.get_indexer(pairs["source"]), place.get_indexer(pairs["target"])] = pairs["p_occupied"]
    p = p + p.T if network.kind == "undirected" else p
    return seconds, _worst(network.to_numpy(), p, fit.matrix().to_numpy() if enhanced else None), p


def nemtropy(folder: Path, enhanced: bool, form: str, method: str) -> tuple[float, float, np.ndarray]:
    from NEMtropy import DirectedGraph, UndirectedGraph

    network = load(folder)
    observed, directed = network.to_numpy().astype(float), network.kind == "directed"
    sequences = {"degree_sequence": 1.0 * (observed > 0)} | ({"strength_sequence": observed} if enhanced else {})
    sequences = {name: np.concatenate([m.sum(1), m.sum(0)][: 1 + directed]) for name, m in sequences.items()}
    model = "d" * directed + "e" * enhanced + "cm" + form

    def solve() -> object:
        graph = (DirectedGraph if directed else UndirectedGraph)(**sequences)
        guess = "uniform" if enhanced else "chung_lu" if form else "degrees_minor"
        graph.solve_tool(model, method=method, initial_guess=guess, max_steps=1000)
        return graph

    seconds, graph = fastest(solve)
    odds, rates = np.outer(graph.x, graph.y if directed else graph.x), None
    if enhanced:
        rates = np.outer(graph.b_out, graph.b_in) if directed else np.outer(graph.y, graph.y)
        odds = odds * rates / (1 - rates)
    np.fill_diagonal(odds, 0)
    p = odds / (1 + odds)
    return seconds, _worst(observed, p, p / (1 - rates) if enhanced else None), p


def _worst(observed: np.ndarray, p: np.ndarray, expected: np.ndarray | None) -> float:
    worst = np.max([residual(p, observed > 0), 0.0 if expected is None else residual(expected, observed)])
    return float(np.nan_to_num(worst, nan=np.inf))


def shown(result: tuple | str) -> str:
    return result if isinstance(result, str) else f"{result[0]:.3g} s, {result[1]:.0e}"


def compare_gravity(data: Path, limit: float) -> None:
    heading("Gravity", "pyfixest", "spint", "multiedge", "Times faster", "At the peers' best residual", "Times faster")
    for name in ("flights", "tracts", "counties"):
        peers = [apart(limit, gravity, data / name, tool) for tool in ("pyfixest", "spint")]
        done = [peer for peer in peers if not isinstance(peer, str)]
        cells = []
        for tolerance in (1e-8, float(np.clip(min((peer[1] for peer in done), default=1e-8), 1e-14, 1e-3))):
            own = apart(limit, gravity, data / name, "multiedge", tolerance)
            cells += [shown(own), f"{min(done)[0] / own[0]:.3g}" if done else ""]
        row(name, *map(shown, peers), *cells)


def compare_configurations(enhanced: bool, names: list[str]) -> Callable[[Path, float], None]:
    def compare(data: Path, limit: float) -> None:
        title = "Strengths and degrees, weighted law" if enhanced else "Degrees"
        heading(title, "multiedge", "NEMtropy's best", "Its method", "Times faster", "Largest gap in p")
        for name in names:
            own = apart(limit, ours, data / name, enhanced)
            ways = product(("", "_exp"), ("newton", "quasinewton", "fixed-point"))
            tried = {way: apart(limit, nemtropy, data / name, enhanced, *way) for way in ways}
            done = {way: result for way, result in tried.items() if not isinstance(result, str)}
            if not done:
                row(name, shown(own), ", ".join(sorted(set(tried.values()))), "", "", "")
                continue
            # The fastest method that converges, or else the one that comes closest.
            (form, method), best = min(done.items(), key=lambda found: (max(found[1][1], CONVERGED), found[1][0]))
            gap = f"{np.abs(own[2] - best[2]).max():.0e}"
            row(name, shown(own), shown(best), method + form, f"{best[0] / own[0]:.3g}", gap)

    return compare


TABLES = {
    "gravity": compare_gravity,
    "degrees": compare_configurations(False, ["flights", "messages", "contacts"]),
    "enhanced": compare_configurations(True, ["contacts", "flights"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("--limit", type=float, default=200, help="seconds for one tool on one network, both runs")
    options = parser.parse_args()
    for table in options.tables or TABLES:
        TABLES[table](options.data, options.limit)
