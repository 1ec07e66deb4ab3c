"""Node-link JSON, as networkx and D3 write it, and its relatives from Cytoscape, graphology and vis.js."""

import json
import re
from collections.abc import Hashable
from typing import Any

from multiedge.readers.formats.graphs.records import EdgeRecord, GraphRecords, Record, graph_flows
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows
from multiedge_derive.errors import InputError

SIGNATURE = re.compile(r'\A\s*\{\s*"')
_EDGE_LISTS = ("links", "edges")
_WRAPPERS = ("graph", "elements")  # under which the two lists may lie
_NESTED = ("data", "attributes", "metadata")  # under which a node or an edge may keep its attributes
_ID_KEYS = ("id", "key", "name", "label")
_END_KEYS = (("source", "target"), ("from", "to"))


def read_node_link(file: Opened, text: str) -> Flows:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise file.error(error.lineno, f"this is not valid JSON ({error.msg}). Check that it is whole.") from None
    graph, links = _find_edges(file, document)
    nodes = _nodes(graph.get("nodes", []))
    edges = [_flat(link) for link in links]
    ends = [end for number, edge in enumerate(edges, 1) for end in _pop_ends(file, edge, number)]
    records = GraphRecords()
    if nodes:
        keys: list[Any] = _positions(file, nodes, ends)
        records.nodes = dict(enumerate(nodes))
        _use_ids(file, records)
    else:
        keys = [cells.text_of(end) for end in ends]
    directed = _direction(graph)
    for source, target, edge in zip(keys[::2], keys[1::2], edges, strict=True):
        records.edges.append(_edge(source, target, edge, directed))
    flows = graph_flows(file, records)
    if graph.get("multigraph") is False:  # then a,b and b,a are no two undirected edges
        flows.mirrors = "guess"
    return flows


def _find_edges(file: Opened, document: Record) -> tuple[Record, list[Any]]:
    """The object that is the graph, and its list of edges."""
    candidates = [("", document), *(("", document.get(key)) for key in _WRAPPERS)]
    if isinstance(document.get("graphs"), list):
        graphs = [graph for graph in document["graphs"] if isinstance(graph, dict)]
        candidates += [(str(graph.get("id") or graph.get("label") or k), graph) for k, graph in enumerate(graphs, 1)]
    found = [
        (label or key, graph, graph[key])
        for label, graph in candidates
        for key in _EDGE_LISTS
        if isinstance(graph, dict) and isinstance(graph.get(key), list) and graph[key]
    ]
    if not found:
        raise InputError(f"{file.name} is JSON with no list of 'links' or 'edges'. Save it as node-link JSON or CSV.")
    _, graph, links = found[file.choose([label for label, _, _ in found], "lists of edges")]
    return graph, links


def _flat(item: Any) -> Record:
    """The attributes of a node or an edge. A bare value is an id."""
    if not isinstance(item, dict):
        return {"id": item}
    record = dict(item)
    for key in _NESTED:
        if isinstance(record.get(key), dict):
            nested = record.pop(key)
            record = nested | record
    return record


def _nodes(listed: Any) -> list[Record]:
    if isinstance(listed, dict):
        return [_flat(attributes) | {"id": key} for key, attributes in listed.items()]
    return [_flat(node) for node in listed]


def _pop_ends(file: Opened, edge: Record, number: int) -> list[Any]:
    for keys in _END_KEYS:
        if all(edge.get(key) is not None for key in keys):
            return [_reference(edge.pop(key)) for key in keys]
    raise InputError(f"{file.name}, edge {number}: expected an object with a 'source' and a 'target'. Add them.")


def _reference(end: Any) -> Any:
    """D3 replaces each end by the whole node."""
    if isinstance(end, dict):
        return next((end[key] for key in (*_ID_KEYS, "index") if key in end), None)
    return end


def _positions(file: Opened, nodes: list[Record], ends: list[Any]) -> list[int]:
    """The node that each end means. Ends are ids where those fit exactly, and else names or positions from 0."""
    texts = [cells.text_of(end) for end in ends]
    readings: dict[str, list[int | None]] = {}
    for key in _ID_KEYS:
        place = {cells.text_of(node[key]): k for k, node in enumerate(nodes) if key in node}
        if len(place) == len(nodes):
            readings[f"by '{key}'"] = [place.get(text) for text in texts]
    position = {str(k): k for k in range(len(nodes))}
    readings["by position"] = [position.get(text) for text in texts]
    whole: dict[str, Any] = {how: places for how, places in readings.items() if None not in places}
    if "by 'id'" in whole and type(nodes[whole["by 'id'"][0]]["id"]) is type(ends[0]):
        return whole["by 'id'"]
    if not whole:
        raise _unknown_end(file, readings, ends)
    (first, places), *others = whole.items()
    for how, other in others:
        if other != places:
            raise InputError(
                f"The edges of {file.name} could name their ends {first} or {how}. Give each node an 'id', and use it."
            )
    return places


def _unknown_end(file: Opened, readings: dict[str, list[int | None]], ends: list[Any]) -> InputError:
    closest = min(readings.values(), key=lambda places: places.count(None))
    if len(readings) == 1 and closest.count(None) == len(ends):  # only positions were tried
        return InputError(f"The nodes of {file.name} have the same or no 'id'. Give each node its own.")
    k = closest.index(None)
    return InputError(f"{file.name}, edge {k // 2 + 1}: there is no node {ends[k]!r}. Add it, or mend the edge.")


def _use_ids(file: Opened, records: GraphRecords) -> None:
    """The first of the usual keys that tells the nodes apart; failing that, their positions."""
    nodes = records.nodes.values()
    present = [key for key in _ID_KEYS if all(key in node for node in nodes)]
    distinct = [key for key in present if len({cells.text_of(node[key]) for node in nodes}) == len(nodes)]
    if present:
        records.use_labels(file, (distinct or present)[0])


def _direction(graph: Record) -> bool | None:
    """D3 and Cytoscape do not say."""
    if isinstance(graph.get("directed"), bool | int):
        return bool(graph["directed"])
    options = graph.get("options")
    stated = options.get("type") if isinstance(options, dict) else None
    return {"directed": True, "mixed": True, "undirected": False}.get(str(stated))


def _edge(source: Hashable, target: Hashable, attributes: Record, directed: bool | None) -> EdgeRecord:
    for key in ("id", "key"):  # they only tell edges apart
        attributes.pop(key, None)
    if isinstance(attributes.get("directed"), bool):
        directed = attributes.pop("directed")
    if attributes.pop("undirected", False) is True:
        directed = False
    return EdgeRecord(source, target, attributes, directed)
