"""GML: keys, each followed by a number, a "string" or a [ list ] of further keys."""

import html
import re
from typing import Any, NamedTuple

from multiedge.readers.formats.graphs.markup import typed
from multiedge.readers.formats.graphs.records import EdgeRecord, GraphRecords, Record, graph_flows
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows
from multiedge_derive.errors import InputError

SIGNATURE = re.compile(r'(?i)\A(?:\s*(?:#.*\n|[a-z]\w*[ \t]+(?:"[^"]*"|[\d.]+\s)))*\s*graph\s*\[')
_TOKEN = re.compile(r'"[^"]*"|#.*|\n|[\[\]]|[^\s\[\]]+')
_KEY = re.compile(r"[A-Za-z_][\w.-]*")
_CHARACTER = re.compile(r"&#?\w+;")


class _Item(NamedTuple):
    key: str
    value: Any  # a list of items, if it was in brackets
    line: int


def read_gml(file: Opened, text: str) -> Flows:
    graphs = [item.value for item in _parse(file, text) if item.key.lower() == "graph" and isinstance(item.value, list)]
    labels = [str(_record(items).get("name") or _record(items).get("label") or k) for k, items in enumerate(graphs, 1)]
    items = graphs[file.choose(labels, "graphs")]
    directed = str(_record(items).get("directed", 0)).lower() in ("1", "true")
    records = GraphRecords()
    for item in items:
        if item.key == "node":
            attributes = _record(item.value)
            key = _pop(file, item, attributes, "id")
            if key in records.nodes:
                raise file.error(item.line, f"a second node has the id {key}. Give each node its own.")
            records.nodes[key] = attributes
    edges = [item for item in items if item.key == "edge"]
    records.edges = [_edge(file, item, records, directed) for item in edges]
    records.lines = [item.line for item in edges]
    records.use_labels(file, "label")
    return graph_flows(file, records)


def _parse(file: Opened, text: str) -> list[_Item]:
    open_lists: list[list[_Item]] = [[]]
    key = None
    line = 1
    for token in _TOKEN.findall(text):
        line += token.count("\n")
        if token == "\n" or token.startswith("#"):
            continue
        if key is not None and token != "]":
            value = [] if token == "[" else _value(token)
            open_lists[-1].append(_Item(key, value, line))
            if token == "[":
                open_lists.append(value)
            key = None
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif _KEY.fullmatch(token):
            key = token
        else:
            raise file.error(line, f"expected a key and its value, found '{token[:40]}'. Mend it.")
    if key is not None or len(open_lists) > 1:
        raise InputError(f"{file.name} ends inside a list. Check that it was saved in full.")
    return open_lists[0]


def _value(token: str) -> Any:
    if token.startswith('"'):
        return _CHARACTER.sub(lambda found: html.unescape(found[0]), token[1:-1])
    return typed(token, "double")


def _record(items: Any) -> Record:
    """The plain values of a list. A repeated key holds all its values, as networkx writes coordinates."""
    values: dict[str, list[Any]] = {}
    for item in items if isinstance(items, list) else []:
        if not isinstance(item.value, list):  # those describe the drawing
            values.setdefault(item.key, []).append(item.value)
    return {key: found[0] if len(found) == 1 else found for key, found in values.items()}


def _pop(file: Opened, item: _Item, attributes: Record, key: str) -> str:
    if key not in attributes:
        raise file.error(item.line, f"this {item.key} has no '{key}'. Add it.")
    return cells.text_of(attributes.pop(key))


def _edge(file: Opened, item: _Item, records: GraphRecords, directed: bool) -> EdgeRecord:
    attributes = _record(item.value)
    source, target = _pop(file, item, attributes, "source"), _pop(file, item, attributes, "target")
    for end in (source, target):
        if end not in records.nodes:
            raise file.error(item.line, f"no node has the id {end}. Add it, or mend the edge.")
    attributes.pop("key", None)  # networkx's number for one of several parallel edges
    if "directed" in attributes:  # as Gephi writes a mixed graph
        directed = attributes.pop("directed") == 1
    return EdgeRecord(source, target, attributes, directed)
