"""Networks as networkx and igraph graphs."""

from typing import Any

import numpy as np
import pandas as pd

from multiedge.guards import require
from multiedge.writers.frames import attributes_by_layer, edge_frame, node_frame, pairs_to_write, require_edges
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, Data

MAX_PARALLEL_EDGES = 20_000_000  # networkx keeps a dict for each, so more would take many gigabytes


def to_networkx(data: Data, multigraph: bool) -> Any:
    """A graph with the counts as `weight`, or a multigraph with an edge for each event."""
    networkx = require("networkx", "networkx", "A networkx graph")
    require_edges(data)
    ids = data.ids[data.positions[0]]
    if len(set(ids)) < len(ids):
        shared = sorted(set(data.ids[data.origins]) & set(data.ids[data.destinations]))
        raise InputError(
            f"networkx needs distinct ids, and {listed(shared)} are on both sides. Rename them, or use igraph."
        )
    parallel = multigraph or data.layers is not None
    if data.kind == "directed":
        graph = networkx.MultiDiGraph() if parallel else networkx.DiGraph()
    else:
        graph = networkx.MultiGraph() if parallel else networkx.Graph()
    nodes = _node_attributes(data, "bipartite", int)
    graph.add_nodes_from(zip(ids, _records(nodes), strict=True))
    source, target, attributes = _edges(data, multigraph)
    graph.add_edges_from(zip(ids[source], ids[target], _records(attributes), strict=True))
    return graph


def to_igraph(data: Data, multigraph: bool) -> Any:
    """As `to_networkx`. igraph keeps the ids as `name`, so an attribute of that name gains an underscore."""
    igraph = require("igraph", "igraph", "An igraph graph")
    require_edges(data)
    source, target, attributes = _edges(data, multigraph)
    nodes = _node_attributes(data, "type", bool).rename(columns={"name": "name_"})
    nodes = nodes.assign(name=data.ids[data.positions[0]])
    return igraph.Graph(
        n=data.n_nodes,
        edges=np.column_stack([source, target]).tolist(),
        directed=data.kind == "directed",
        vertex_attrs=nodes.to_dict("list"),
        edge_attrs=attributes.to_dict("list"),
    )


def _node_attributes(data: Data, side_name: str, side_type: type) -> pd.DataFrame:
    """The attributes of the nodes, with the sides of a bipartite network as the library names and types them."""
    if varying := attributes_by_layer(data):
        raise InputError(
            f"A graph has each node once, but {listed(map(repr, varying))} of the nodes differs by layer. "
            "Use edges() and nodes(), or write tables."
        )
    nodes = node_frame(data).drop(columns="id")
    if data.kind != "bipartite":
        return nodes
    side = (nodes.pop("side") == "target").astype(side_type)
    return nodes.rename(columns={side_name: f"{side_name}_"}).assign(**{side_name: side})


def _edges(data: Data, multigraph: bool) -> tuple[Array, Array, pd.DataFrame]:
    """The sources, targets and attributes of the graph's edges."""
    pairs = None if multigraph else pairs_to_write(data)
    attributes = edge_frame(data, pairs).drop(columns=["source", "target"])
    source, target = (data.node_of[end] for end in pairs or (data.source, data.target))
    if not multigraph:
        return source, target, attributes
    if data.real_valued:
        raise InputError("Real-valued flows are no events, so they cannot be single edges. Leave out multigraph=True.")
    n_events = int(data.weight.sum())
    if n_events > MAX_PARALLEL_EDGES:
        raise InputError(
            f"A multigraph would have {n_events:,} edges, and the limit is {MAX_PARALLEL_EDGES:,}. "
            "Leave out multigraph=True to get the counts as weights."
        )
    rows = np.repeat(np.arange(len(data.weight)), data.weight)
    return source[rows], target[rows], attributes.drop(columns="weight").iloc[rows]


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Each row's attributes, without the missing ones."""
    rows = frame.to_dict("records") if frame.shape[1] else [{}] * len(frame)
    return [{name: value for name, value in row.items() if not pd.isna(value)} for row in rows]
