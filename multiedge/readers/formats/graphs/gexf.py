"""GEXF, Gephi's format. Edges are undirected and weigh 1 unless they say otherwise."""

import re
from collections import defaultdict
from xml.etree.ElementTree import Element

from multiedge.readers.formats.graphs.markup import choose_graph, parse_xml, required, typed
from multiedge.readers.formats.graphs.records import EdgeRecord, GraphRecords, Record, graph_flows
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw.parts import Flows
from multiedge_derive.errors import InputError

SIGNATURE = re.compile(r"\A\s*(?=<)(?s:.*?)<(?:[\w.-]+:)?gexf[\s>]")
_OWN_ATTRIBUTES = ("label", "start", "end", "pid", "kind")  # those that need no declaration, besides the weight


def read_gexf(file: Opened, text: str) -> Flows:
    graph = choose_graph(file, parse_xml(file, text))
    node_keys, edge_keys = _declared(file, graph, "node"), _declared(file, graph, "edge")
    records = GraphRecords(node_defaults=_defaults(node_keys), edge_defaults=_defaults(edge_keys))
    for node in graph.iter("node"):
        records.nodes.setdefault(required(file, node, "id"), {}).update(_attributes(file, node, node_keys))
    default_type = graph.get("defaultedgetype", "undirected").lower()
    for edge in graph.iter("edge"):
        records.edges.extend(_edges(file, edge, edge_keys, default_type))
    if any("weight" in edge.attributes for edge in records.edges):
        records.edge_defaults.setdefault("weight", 1)
    if graph.get("mode") == "dynamic":
        file.notes.append(f"{file.name} is dynamic. Each edge counts once, whenever and however long it exists.")
    records.use_igraph_names()
    return graph_flows(file, records)


def _declared(file: Opened, graph: Element, domain: str) -> dict[str, Element]:
    declarations = graph.findall(f"attributes[@class='{domain}']/attribute")
    return {required(file, key, "id"): key for key in declarations}


def _title(key: Element) -> str:
    """Gephi declares a weight that changes over time under the title Weight."""
    title = key.get("title") or key.attrib["id"]
    return "weight" if title.lower() == "weight" else title


def _defaults(keys: dict[str, Element]) -> Record:
    with_default = [key for key in keys.values() if key.findtext("default")]
    return {_title(key): typed(key.findtext("default"), key.get("type")) for key in with_default}


def _attributes(file: Opened, element: Element, keys: dict[str, Element]) -> Record:
    """An attribute that changes over time becomes the text of all its values, so that none passes for the whole."""
    values = defaultdict(list)
    for given in element.findall("attvalues/attvalue"):
        label = given.get("for") or required(file, given, "id")  # the first version had `id`
        if label in keys:
            values[_title(keys[label])].append(typed(given.get("value"), keys[label].get("type")))
        elif label == "weight":
            values[label].append(typed(given.get("value"), "double"))
        else:
            raise InputError(f"{file.name} uses the attribute '{label}' and does not declare it. Add its <attribute>.")
    attributes = {title: found[0] if len(found) == 1 else "; ".join(map(str, found)) for title, found in values.items()}
    attributes.pop("networkx_key", None)
    return attributes | {label: element.attrib[label] for label in _OWN_ATTRIBUTES if label in element.attrib}


def _edges(file: Opened, edge: Element, keys: dict[str, Element], default_type: str) -> list[EdgeRecord]:
    """One edge, or an arc each way if it is mutual in a graph that has directions."""
    source, target = required(file, edge, "source"), required(file, edge, "target")
    attributes = _attributes(file, edge, keys)
    if "weight" in edge.attrib:
        attributes["weight"] = typed(edge.get("weight"), "double")
    edge_type = edge.get("type", default_type).lower()
    if edge_type not in ("directed", "undirected", "mutual"):
        raise InputError(f"{file.name} has the edge type '{edge_type}'. Write directed, undirected or mutual.")
    if edge_type == "mutual" and default_type == "directed":
        ends = dict.fromkeys([(source, target), (target, source)])
        return [EdgeRecord(start, end, attributes, True) for start, end in ends]
    return [EdgeRecord(source, target, attributes, edge_type == "directed")]
