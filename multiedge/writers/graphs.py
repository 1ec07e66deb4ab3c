"""Networks as networkx and igraph graphs."""

from typing import Any

import numpy as np
import pandas as pd

from multiedge.guards import require
from multiedge.writers.frames import edge_frame, node_frame, require_edges
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, Data

MAX_PARALLEL_EDGES = 20_000_000  # networkx keeps a dict for each, so more would take many gigabytes


def to_networkx(data: Data, multigraph: bool) -> Any:
    """A graph with the counts as `weight`, or a multigraph with an edge for each event."""
    networkx = require("networkx", "networkx", "A networkx graph")
    require_edges(data)
    if len(set(data.ids)) < data.size:
        shared = sorted(set(data.ids[data.origins]) & set(data.ids[data.destinations]))
        raise InputError(
            f"networkx needs distinct ids, and {listed(shared)} are on both sides. Rename them, or use igraph."
        )
    if data.kind == "directed":
        graph = networkx.MultiDiGraph() if multigraph else networkx.DiGraph()
    else:
        graph = networkx.MultiGraph() if multigraph else networkx.Graph()
    nodes = _node_attributes(data, "bipartite", int)
    graph.add_nodes_from(zip(data.ids, _records(nodes), strict=True))
    source, target, attributes = _edges(data, multigraph)
    graph.add_edges_from(zip(data.ids[source], data.ids[target], _records(attributes), strict=True))
    return graph


def to_igraph(data: Data, multigraph: bool) -> Any:
    """As `to_networkx`. igraph keeps the ids as `name`, so an attribute of that name gains an underscore."""
    igraph = require("igraph", "igraph", "An igraph graph")
    require_edges(data)
    source, target, attributes = _edges(data, multigraph)
    nodes = _node_attributes(data, "type", bool).rename(columns={"name": "name_"}).assign(name=data.ids)
    return igraph.Graph(
        n=data.size,
        edges=np.column_stack([source, target]).tolist(),
        directed=data.kind == "directed",
        vertex_attrs=nodes.to_dict("list"),
        edge_attrs=attributes.to_dict("list"),
    )


def _node_attributes(data: Data, side_name: str, side_type: type) -> pd.DataFrame:
    """The attributes of the nodes, with the sides of a bipartite network as the library names and types them."""
    nodes = node_frame(data).drop(columns="id")
    if data.kind != "bipartite":
        return nodes
    side = (nodes.pop("side") == "target").astype(side_type)
    return nodes.rename(columns={side_name: f"{side_name}_"}).assign(**{side_name: side})


def _edges(data: Data, multigraph: bool) -> tuple[Array, Array, pd.DataFrame]:
    """The sources, targets and attributes of the graph's edges."""
    attributes = edge_frame(data).drop(columns=["source", "target"])
    if not multigraph:
        return data.source, data.target, attributes
    n_events = int(data.weight.sum())
    if n_events > MAX_PARALLEL_EDGES:
        raise InputError(
            f"A multigraph would have {n_events:,} edges, and the limit is {MAX_PARALLEL_EDGES:,}. "
            "Leave out multigraph=True to get the counts as weights."
        )
    rows = np.repeat(np.arange(len(data.weight)), data.weight)
    return data.source[rows], data.target[rows], attributes.drop(columns="weight").iloc[rows]


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Each row's attributes, without the missing ones."""
    rows = frame.to_dict("records") if frame.shape[1] else [{}] * len(frame)
    return [{name: value for name, value in row.items() if not pd.isna(value)} for row in rows]
