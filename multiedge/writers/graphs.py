"""Networks as networkx and igraph graphs."""

from typing import Any

import numpy as np
import pandas as pd

from multiedge.network import Network
from multiedge.readers.raw.options import require
from multiedge_derive.errors import InputError, listed

MAX_PARALLEL_EDGES = 20_000_000


def to_networkx(network: Network, multigraph: bool) -> Any:
    networkx = require("networkx", "networkx", "A networkx graph")
    data = network._observed()
    if len(set(data.ids)) < data.size:
        shared = sorted(set(data.ids[data.origins]) & set(data.ids[data.destinations]))
        raise InputError(
            f"networkx needs distinct ids, and {listed(shared)} are on both sides. Rename them, or use igraph."
        )
    graph = getattr(networkx, f"{'Multi' * multigraph}{'Di' * (data.kind == 'directed')}Graph")()
    graph.add_nodes_from(zip(data.ids, _records(_node_attributes(network, "bipartite", int)), strict=True))
    source, target, attributes = _edges(network, multigraph)
    graph.add_edges_from(zip(data.ids[source], data.ids[target], _records(attributes), strict=True))
    return graph


def to_igraph(network: Network, multigraph: bool) -> Any:
    igraph = require("igraph", "igraph", "An igraph graph")
    data = network._observed()
    source, target, attributes = _edges(network, multigraph)
    nodes = _node_attributes(network, "type", bool).rename(columns={"name": "name_"}).assign(name=data.ids)
    return igraph.Graph(
        n=data.size,
        edges=np.column_stack([source, target]).tolist(),
        directed=data.kind == "directed",
        vertex_attrs=nodes.to_dict("list"),
        edge_attrs=attributes.to_dict("list"),
    )


def _node_attributes(network: Network, side_name: str, side_type: type) -> pd.DataFrame:
    nodes = network.nodes().drop(columns="id")
    if network.kind != "bipartite":
        return nodes
    side = (nodes.pop("side") == "target").astype(side_type)
    return nodes.rename(columns={side_name: f"{side_name}_"}).assign(**{side_name: side})


def _edges(network: Network, multigraph: bool) -> tuple[Any, Any, pd.DataFrame]:
    data = network._data
    attributes = network.edges().drop(columns=["source", "target"])
    if not multigraph:
        return data.source, data.target, attributes
    if network.n_events > MAX_PARALLEL_EDGES:
        raise InputError(
            f"A multigraph would have {network.n_events:,} edges, and the limit is {MAX_PARALLEL_EDGES:,}. "
            "Leave out multigraph=True to get the counts as weights."
        )
    rows = np.repeat(np.arange(network.n_edges), data.weight)
    return data.source[rows], data.target[rows], attributes.drop(columns="weight").iloc[rows]


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Each row's attributes, without the missing ones."""
    rows = frame.to_dict("records") if frame.shape[1] else [{}] * len(frame)
    return [{name: value for name, value in row.items() if not pd.isna(value)} for row in rows]
