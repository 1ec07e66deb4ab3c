"""GraphML: <key> declares an attribute, and <data> gives its value on a node or an edge."""

import re
from xml.etree.ElementTree import Element

from multiedge.readers.formats.graphs.markup import choose_graph, parse_xml, required, typed
from multiedge.readers.formats.graphs.records import EdgeRecord, GraphRecords, Record, graph_flows
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw.parts import Flows
from multiedge_derive.errors import InputError

SIGNATURE = re.compile(r"\A\s*(?=<)(?s:.*?)<(?:[\w.-]+:)?graphml[\s>]")


def read_graphml(file: Opened, text: str) -> Flows:
    root = parse_xml(file, text)
    top = choose_graph(file, root)
    if top.find(".//hyperedge") is not None:
        raise InputError(f"{file.name} has hyperedges, which are not pairs. Turn them into edges.")
    if top.find(".//graph") is not None:
        file.notes.append(f"Read the graphs that are nested in {file.name} as one, in which their groups are nodes.")
    keys = {required(file, key, "id"): key for key in root.findall("key")}
    records = GraphRecords(node_defaults=_defaults(keys, "node"), edge_defaults=_defaults(keys, "edge"))
    for graph in top.iter("graph"):
        for node in graph.findall("node"):
            records.nodes.setdefault(required(file, node, "id"), {}).update(_attributes(file, node, keys))
        by_default = graph.get("edgedefault", top.get("edgedefault")) == "directed"
        for edge in graph.findall("edge"):
            directed = edge.get("directed", str(by_default)).lower() in ("true", "1")
            attributes = _attributes(file, edge, keys)
            attributes.pop("id", None)
            source, target = required(file, edge, "source"), required(file, edge, "target")
            records.edges.append(EdgeRecord(source, target, attributes, directed))
    records.use_igraph_names()
    return graph_flows(file, records)


def _name(key: Element) -> str:
    return key.get("attr.name") or key.attrib["id"]


def _defaults(keys: dict[str, Element], domain: str) -> Record:
    return {
        _name(key): typed(key.findtext("default"), key.get("attr.type"))
        for key in keys.values()
        if key.get("for", "all") in (domain, "all") and key.findtext("default")
    }


def _attributes(file: Opened, element: Element, keys: dict[str, Element]) -> Record:
    attributes: Record = {}
    for data in element.findall("data"):
        key = keys.get(required(file, data, "key"))
        if key is None:
            raise InputError(f"{file.name} uses the key '{data.get('key')}' and does not declare it. Add its <key>.")
        if len(data):
            attributes.update(_drawn(data))
        else:
            attributes[_name(key)] = typed(data.text, key.get("attr.type"))
    return attributes


def _drawn(data: Element) -> Record:
    """The label and the position in a drawing of yEd's."""
    attributes: Record = {}
    for tag in ("NodeLabel", "EdgeLabel"):
        if label := data.findtext(f".//{tag}"):
            attributes["label"] = label
    geometry = data.find(".//Geometry")
    if geometry is not None:
        attributes.update(x=geometry.get("x"), y=geometry.get("y"))
    return attributes
