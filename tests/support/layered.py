"""Small layered networks as plain arrays, and their cells as a table, built without the readers."""

import numpy as np
import pandas as pd

from multiedge_derive.system import System
from multiedge_numeric.data import Data, Layers, PairTable
from multiedge_numeric.inference.identification import estimates
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import make_targets
from multiedge_numeric.solver.solve import solve

SHAPES = [("directed", False), ("directed", True), ("undirected", False), ("undirected", True), ("bipartite", False)]
TOLERANCE = 1e-10


def cells_of(kind, self_loops, n_nodes, n_layers, seed=0, mean=4.0, most=None):
    """A row for each cell: positions i and j, nodes a and b, its layer, some data and a count."""
    rng = np.random.default_rng(seed)
    layer, a, b = np.indices((n_layers, n_nodes, n_nodes)).reshape(3, -1)
    x, size = rng.random((2, n_nodes))
    cells = pd.DataFrame({"layer": layer, "a": a, "b": b, "i": layer * n_nodes + a, "j": layer * n_nodes + b})
    if kind == "bipartite":
        cells["j"] += n_layers * n_nodes
    elif not self_loops:
        cells = cells[a != b]
    if kind == "undirected":
        cells = cells[cells.a <= cells.b]
    cells = cells.reset_index(drop=True)
    cells["year"] = 2000.0 + 4 * cells.layer
    cells["pair_id"] = np.minimum(cells.a, cells.b) * n_nodes + np.maximum(cells.a, cells.b)
    cells["toll"] = np.abs(x[cells.a] - x[cells.b]) + rng.random(len(cells))
    counts = rng.poisson(mean * (size[cells.a] + 0.3) * (size[cells.b] + 0.3) * np.exp(1 - cells.toll))
    cells["t"] = counts if most is None else np.minimum(counts, most)
    return cells


def table_of(cells, column, kind, size):
    both = cells
    if kind == "undirected":
        both = pd.concat([cells, cells.rename(columns={"i": "j", "j": "i"})]).drop_duplicates(["i", "j"])
    return PairTable.of(size, both.i.to_numpy(), both.j.to_numpy(), both[column].to_numpy())


def data_of_cells(cells, kind, self_loops, listed=False, layered=True):
    n_nodes, n_layers = max(cells.a.max(), cells.b.max()) + 1, cells.layer.max() + 1
    ids = np.tile(np.array([f"n{node}" for node in range(n_nodes)], object), n_layers * (1 + (kind == "bipartite")))
    years = 2000.0 + 4 * np.arange(n_layers)
    modes = np.array([f"m{layer % 2}" for layer in range(n_layers)], object)
    layers = Layers(
        tuple(f"{year:g}, {mode}" for year, mode in zip(years, modes, strict=True)), {"year": years, "mode": modes}
    )
    edges = cells[cells.t > 0].sort_values(["i", "j"])
    return Data(
        kind,
        ids,
        edges.i.to_numpy(),
        edges.j.to_numpy(),
        edges.t.to_numpy(),
        self_loops,
        n_sources=n_nodes * n_layers * (kind == "bipartite"),
        pair_data={name: table_of(cells, name, kind, len(ids)) for name in ("toll", "pair_id")},
        layers=layers if layered else None,
        listed=table_of(cells, "t", kind, len(ids)) if listed else None,
    )


def fitted(declarations, data, support=None, **options):
    layout = Layout(System.of(declarations, **options), data, support)
    layout.check_data()
    return solve(layout, make_targets(layout, {}, {}), TOLERANCE, Resources.of(), lambda *_: None).ensemble


def estimates_of(ensemble):
    return estimates(ensemble, TOLERANCE, Resources.of())
