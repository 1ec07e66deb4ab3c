"""Graphs of networkx and igraph."""

from typing import Any

from multiedge.readers.formats.graphs.records import EdgeRecord, GraphRecords, graph_flows
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw.parts import Flows


def of_networkx(file: Opened, graph: Any) -> Flows:
    directed = graph.is_directed()
    records = GraphRecords(
        nodes={node: dict(attributes) for node, attributes in graph.nodes(data=True)},
        edges=[EdgeRecord(a, b, attributes, directed) for a, b, attributes in graph.edges(data=True)],
        node_defaults=graph.graph.get("node_default", {}),
        edge_defaults=graph.graph.get("edge_default", {}),
    )
    records.use_igraph_names()
    return graph_flows(file, records)


def of_igraph(file: Opened, graph: Any) -> Flows:
    directed = graph.is_directed()
    records = GraphRecords(
        nodes={vertex.index: vertex.attributes() for vertex in graph.vs},
        edges=[EdgeRecord(edge.source, edge.target, edge.attributes(), directed) for edge in graph.es],
        side_attribute="type",
    )
    label = next((label for label in ("name", "id") if label in graph.vs.attributes()), None)
    if label is not None:
        given = [record.pop(label) for record in records.nodes.values()]
        records.ids = [k if node in (None, "") else node for k, node in enumerate(given)]
    return graph_flows(file, records)
