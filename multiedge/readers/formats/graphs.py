"""Graphs of networkx and igraph, and the file formats that those libraries read."""

import io
import re
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from multiedge.guards import check_nodes, counted, require
from multiedge.readers.detect import edgelist
from multiedge.readers.detect.attributes import node_table
from multiedge.readers.raw import cells
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, LabelledPairs
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

Attributes = dict[str, list[Any]]


def of_networkx(graph: Any, name: str, options: Options, notes: list[str]) -> Flows:
    place = {node: k for k, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = [(place[a], place[b]) for a, b, _ in edges]
    node_data = _by_column([data for _, data in graph.nodes(data=True)], graph.graph.get("node_default", {}))
    edge_data = _by_column([data for _, _, data in edges], graph.graph.get("edge_default", {}))
    sides = node_data.pop("bipartite", None)
    ids = list(graph)
    if all(re.fullmatch(r"n\d+", str(node)) for node in ids) and "name" in node_data:  # as igraph writes GraphML
        ids = node_data.pop("name")
        sides = sides or _igraph_sides(node_data)
    return _flows(name, ids, ends, graph.is_directed(), sides, node_data, edge_data, options, notes)


def of_igraph(graph: Any, name: str, options: Options, notes: list[str], first: int = 0) -> Flows:
    node_data = {label: graph.vs[label] for label in graph.vs.attributes()}
    edge_data = {label: graph.es[label] for label in graph.es.attributes()}
    label = next((label for label in ("name", "id") if label in node_data), None)
    given = node_data.pop(label) if label else [None] * graph.vcount()
    ids = [k + first if node in (None, "") else node for k, node in enumerate(given)]
    if first:
        node_data.pop("id", None)  # igraph keeps a Pajek label under both names
    sides = _igraph_sides(node_data)
    return _flows(name, ids, graph.get_edgelist(), graph.is_directed(), sides, node_data, edge_data, options, notes)


def _igraph_sides(node_data: Attributes) -> list[Any] | None:
    return node_data.pop("type") if set(node_data.get("type", ())) == {False, True} else None


def _by_column(records: list[dict[Any, Any]], defaults: dict[Any, Any]) -> Attributes:
    labels = dict.fromkeys([*defaults, *(label for record in records for label in record)])
    return {str(label): [record.get(label, defaults.get(label)) for record in records] for label in labels}


def _table(name: str, data: Attributes, size: int, unit: str, notes: list[str]) -> Table:
    columns = [Column.of(cells.objects(values)) for values in data.values()]
    return Table(name, list(data), columns, np.arange(1, size + 1), unit, notes=notes)


def _flows(
    name: str,
    nodes: list[Any],
    ends: list[tuple[int, int]],
    directed: bool,
    sides: list[Any] | None,
    node_data: Attributes,
    edge_data: Attributes,
    options: Options,
    notes: list[str],
) -> Flows:
    if options.source is not None or options.target is not None:
        raise InputError(f"{name} knows the ends of its edges. Leave out --source and --target.")
    ids = cells.objects(map(cells.text_of, nodes))
    source, target = np.array(ends, np.int64).reshape(-1, 2).T
    side = _sides(name, sides, source, target, directed, options)
    labelled = list(zip(ids, [0] * len(ids) if side is None else side, strict=True))
    if twice := [label for (label, _), times in Counter(labelled).items() if times > 1 or not label]:
        raise InputError(f"{name} has nodes with the same or no label: {listed(map(repr, twice))}. Rename them.")
    pairs = LabelledPairs(ids, ids, source, target) if side is None else _across(ids, side, source, target)

    table = _table(name, edge_data, len(ends), "edge", notes)
    place = _weight_attribute(table, options)
    weight = np.ones(len(ends)) if place is None else edgelist.numbers_of(table, place)
    counts = "each edge is one event" if place is None else f"counts from {table.title(place)}"
    notes.insert(0, f"Read {name}, with {counted(len(ids), 'node')} and {counted(len(ends), 'edge')}: {counts}.")
    kind = "bipartite" if side is not None else "directed" if directed else "undirected"
    flows = Flows(name, pairs, weight, table.where, notes, kind, "guess" if directed else "sum", rows=True)
    for label, other in table.attribute_names(() if place is None else (place,)).items():
        flows.attributes[label] = table.attribute(other)
    _unpack_positions(node_data)
    flows.nodes = replace(node_table(_table(name, node_data, len(ids), "node", notes), ids, ()), side=side)
    if not directed and options.kind == "directed":
        raise InputError(f"{name} is undirected, so its edges have no direction to keep. Leave out --kind directed.")
    return flows


def _unpack_positions(node_data: Attributes) -> None:
    """networkx keeps coordinates as `pos`."""
    points = node_data.get("pos", [None])
    if all(isinstance(p, tuple | list | np.ndarray) and len(p) == 2 for p in points) and "x" not in node_data:
        node_data["x"], node_data["y"] = map(list, zip(*node_data.pop("pos"), strict=True))


def _sides(
    name: str, given: list[Any] | None, source: Array, target: Array, directed: bool, options: Options
) -> Array | None:
    if options.kind not in (None, "bipartite"):
        return None
    if given is not None and set(given) == {0, 1}:
        side = np.array(given, int)
        # Arcs that run both ways between the sides are a directed network, whatever its nodes are.
        if (side[source] != side[target]).all() and not (directed and len(set(side[source])) > 1):
            return 1 - side if directed and side[source].any() else side
    if options.kind == "bipartite" and not directed:
        raise InputError(
            f"{name} does not split into two sides. Give each node the attribute 'bipartite' (networkx) or "
            "'type' (igraph), 0 or 1, with every edge between the sides."
        )
    return None


def _across(ids: Array, side: Array, source: Array, target: Array) -> LabelledPairs:
    rank = np.where(side == 0, np.cumsum(side == 0), np.cumsum(side == 1)) - 1
    backwards = side[source] == 1
    start, end = np.where(backwards, target, source), np.where(backwards, source, target)
    return LabelledPairs(ids[side == 0], ids[side == 1], rank[start], rank[end])


def _weight_attribute(table: Table, options: Options) -> int | None:
    if options.weight is not None:
        if not table.width:
            raise InputError(f"The edges of {table.name} have no attributes. Leave out --weight.")
        return table.find(options.weight, "--weight")
    named = [] if options.count_rows else edgelist.named_counts(table, (-1, -1))
    if len(named) > 1:
        which = listed(map(table.title, named))
        raise InputError(f"{table.name}: any of {which} could hold the counts. Name one with --weight.")
    return named[0] if named else None


def read_markup(name: str, data: bytes, form: str, options: Options, notes: list[str]) -> Flows:
    """GraphML, GEXF or GML, already in UTF-8."""
    networkx = require("networkx", "networkx", f"Reading {name}")
    if b"<!ENTITY" in data:
        raise InputError(f"{name} defines XML entities, which multiedge does not expand. Export it again without.")
    if form == "gml":
        graph = networkx.parse_gml(data.decode(), label="label" if re.search(rb"\blabel\s", data) else "id")
        return of_networkx(graph, name, options, notes)
    if len(re.findall(rb"<graph[\s>]", data)) > 1:
        raise InputError(f"{name} holds several graphs, or nested ones. Save the one you want on its own.")
    stream = io.BytesIO(re.sub(rb"\A\s*<\?xml[^>]*\?>", b"", data))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about keys without a type, which are read as text
        graph = networkx.read_graphml(stream) if form == "graphml" else networkx.read_gexf(stream)
    for _, _, attributes in graph.edges(data=True):
        attributes.pop("id", None)
    return of_networkx(graph, name, options, notes)


def read_pajek(name: str, data: bytes, options: Options, notes: list[str]) -> Flows:
    """Through igraph, which knows two-mode networks, lists and matrices."""
    igraph = require("igraph", "igraph", f"Reading {name}")
    if announced := re.search(rb"(?i)\*vertices\s+(\d+)", data):
        check_nodes(name, int(announced[1]))
    # Pajek writes both headings even when one has nothing under it, and igraph would go by the last.
    data = re.sub(rb"(?im)^\*(arcs|edges)(list)?[ \t]*\n\s*(?=\*|\Z)", b"", data.strip() + b"\n")
    if re.search(rb"(?im)^\*arcs", data) and re.search(rb"(?im)^\*edges", data):
        raise InputError(f"{name} mixes directed *Arcs with undirected *Edges. Turn them all into one kind.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        path = Path(folder, "graph.net")
        path.write_bytes(data)
        graph = igraph.Graph.Read_Pajek(str(path))
    if "weight" in graph.es.attributes():  # a line with no value counts 1 in Pajek
        graph.es["weight"] = [1 if value != value else value for value in graph.es["weight"]]
    for drawing in set(graph.vs.attributes()) - {"name", "id", "type"}:  # places on the page are not coordinates
        del graph.vs[drawing]
    return of_igraph(graph, name, options, notes, first=1)
