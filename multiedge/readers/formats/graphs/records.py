"""A graph as records of nodes and edges, and the flows that it stands for."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from multiedge.guards import counted
from multiedge.readers.detect.attributes import node_table
from multiedge.readers.detect.layered import count_places, in_layers, with_layer_columns
from multiedge.readers.formats.entries import refuse_direction
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.parts import Flows, LabelledPairs
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

Record = dict[Any, Any]  # the attributes of one node or edge
Attributes = dict[str, list[Any]]  # each attribute, for all nodes or all edges


class EdgeRecord(NamedTuple):
    """An edge between the keys of two nodes."""

    source: Hashable
    target: Hashable
    attributes: Record
    directed: bool | None  # None if the file does not say


@dataclass
class GraphRecords:
    """Nodes by their keys, and edges. The keys are the ids unless `ids` gives others, in the same order."""

    nodes: dict[Hashable, Record] = field(default_factory=dict)
    edges: list[EdgeRecord] = field(default_factory=list)
    node_defaults: Record = field(default_factory=dict)
    edge_defaults: Record = field(default_factory=dict)
    ids: list[Any] | None = None
    side_attribute: str = "bipartite"  # is 0 or 1 in a graph of two sides
    lines: list[int] | None = None  # of the edges

    def use_labels(self, file: Opened, attribute: str) -> None:
        """Make an attribute the ids if it tells all the nodes apart. Otherwise it stays an attribute."""
        labels = [cells.text_of(record.get(attribute)) for record in self.nodes.values()]
        if all(labels) and len(set(labels)) == len(labels):
            self.ids = [record.pop(attribute) for record in self.nodes.values()]
        elif any(labels):
            file.notes.append(
                f"The ids are the numbers of the nodes in {file.name}, as '{attribute}' does not tell them all apart."
            )

    def use_igraph_names(self) -> None:
        """igraph writes the keys n0, n1..., with the ids as `name` and the sides as `type`."""
        records = self.nodes.values()
        if all(re.fullmatch(r"n\d+", str(key)) for key in self.nodes) and any("name" in record for record in records):
            self.ids = [record.pop("name", None) for record in records]
            if not any("bipartite" in record for record in records):
                self.side_attribute = "type"


def graph_flows(file: Opened, graph: GraphRecords) -> Flows:
    _add_undeclared_nodes(file, graph)
    size = f"{counted(len(graph.nodes), 'node')} and {counted(len(graph.edges), 'edge')}"
    edges, rows, directed = _of_one_kind(file, graph.edges)
    place = {key: k for k, key in enumerate(graph.nodes)}
    source = np.array([place[edge.source] for edge in edges], np.int64)
    target = np.array([place[edge.target] for edge in edges], np.int64)

    node_data = _by_column(graph.nodes.values(), graph.node_defaults)
    side = _sides(file, _pop_sides(node_data, graph.side_attribute), source, target, directed)
    ids = _distinct_ids(file, graph.ids or graph.nodes, side)
    pairs = LabelledPairs(ids, ids, source, target) if side is None else _across(ids, side, source, target)

    edge_data = _by_column([edge.attributes for edge in edges], graph.edge_defaults)
    if graph.lines is None:
        table = _table(file, edge_data, rows + 1, "edge")
    else:
        table = _table(file, edge_data, np.array(graph.lines, int)[rows], "line")
    flows = _counted_flows(file, pairs, table, size)
    if side is not None:
        flows.kind = "bipartite"
    elif directed is not None:
        flows.kind = "directed" if directed else "undirected"
    if directed is False:
        refuse_direction(file)
        flows.mirrors = "sum"

    _unpack_positions(node_data)
    nodes = _table(file, node_data, np.arange(1, len(ids) + 1), "node")
    flows.nodes = replace(node_table(nodes, ids, ()), side=side)
    return flows


def _add_undeclared_nodes(file: Opened, graph: GraphRecords) -> None:
    ends = dict.fromkeys(end for edge in graph.edges for end in (edge.source, edge.target))
    undeclared = [end for end in ends if end not in graph.nodes]
    if undeclared and graph.nodes:
        file.notes.append(f"The edges of {file.name} name nodes that it does not declare: {listed(undeclared)}.")
    graph.nodes.update({end: {} for end in undeclared})
    if graph.ids:
        graph.ids.extend(undeclared)


def _of_one_kind(file: Opened, edges: list[EdgeRecord]) -> tuple[list[EdgeRecord], Array, bool | None]:
    """The edges, the place of each in the file, and whether they are directed. A mix needs `--kind`."""
    rows = np.arange(len(edges))
    stated = {edge.directed for edge in edges} - {None}
    if len(stated) <= 1:
        return edges, rows, next(iter(stated), None)
    if file.options.kind is None and file.role == "edges":
        raise InputError(
            f"{file.name} mixes directed with undirected edges. Pass --kind directed to count each undirected edge "
            "both ways, or --kind undirected to drop the directions."
        )
    if file.options.kind in ("undirected", "bipartite"):
        return edges, rows, False
    both_ways = [k for k, edge in enumerate(edges) if edge.directed is False and edge.source != edge.target]
    returns = [EdgeRecord(edges[k].target, edges[k].source, edges[k].attributes, True) for k in both_ways]
    file.notes.append(f"Took the {counted(len(returns), 'undirected edge')} of {file.name} both ways.")
    return edges + returns, np.append(rows, np.array(both_ways, int)), True


def _by_column(records: Iterable[Record], defaults: Record) -> Attributes:
    records = list(records)
    labels = dict.fromkeys([*defaults, *(label for record in records for label in record)])
    return {str(label): [record.get(label, defaults.get(label)) for record in records] for label in labels}


def _table(file: Opened, data: Attributes, places: Array, unit: str) -> Table:
    columns = [Column.of(cells.objects(values)) for values in data.values()]
    return Table(file.name, list(data), columns, places, unit, notes=file.notes)


def _pop_sides(node_data: Attributes, attribute: str) -> Array | None:
    """The sides, if the attribute holds both 0 and 1 and nothing else."""
    values = node_data.get(attribute, [])
    is_sides = all(value in (0, 1) for value in values) and len(set(values)) == 2
    if is_sides or attribute == "bipartite":
        node_data.pop(attribute, None)
    return np.array(values, int) if is_sides else None


def _sides(file: Opened, side: Array | None, source: Array, target: Array, directed: bool | None) -> Array | None:
    """0 for each origin and 1 for each destination, if the network is bipartite."""
    kind = file.options.kind
    if kind not in (None, "bipartite"):
        return None
    if side is not None:
        # Arcs that run both ways between the sides are a directed network, whatever its nodes are.
        runs_both_ways = directed and len(set(side[source])) > 1
        if (side[source] != side[target]).all() and not runs_both_ways:
            return 1 - side if directed and side[source].any() else side
        file.notes.append(
            f"The nodes of {file.name} have two sides, but its edges do not all run from one to the other."
        )
    if kind == "bipartite" and directed is False:
        raise InputError(
            f"{file.name} does not split into two sides. Give each node the attribute 'bipartite' (networkx) or "
            "'type' (igraph), 0 or 1, with every edge between the sides."
        )
    return None


def _distinct_ids(file: Opened, labels: Iterable[Any], side: Array | None) -> Array:
    """A label may occur once on each side."""
    ids = cells.objects(map(cells.text_of, labels))
    times = Counter(zip(ids, [0] * len(ids) if side is None else side, strict=True))
    if unusable := [label for (label, _), count in times.items() if count > 1 or not label]:
        raise InputError(
            f"{file.name} has nodes with the same or no label: {listed(map(repr, unusable))}. Rename them."
        )
    return ids


def _across(ids: Array, side: Array, source: Array, target: Array) -> LabelledPairs:
    """Each edge from its end on side 0 to its end on side 1."""
    rank_on_side = np.where(side == 0, np.cumsum(side == 0), np.cumsum(side == 1)) - 1
    backwards = side[source] == 1
    start = np.where(backwards, target, source)
    end = np.where(backwards, source, target)
    return LabelledPairs(ids[side == 0], ids[side == 1], rank_on_side[start], rank_on_side[end])


def _counted_flows(file: Opened, pairs: LabelledPairs, table: Table, size: str) -> Flows:
    """One attribute of the edges holds the counts, and the others become attributes of pairs."""
    if (file.options.layer or file.options.weights) and not table.width:
        flag = "--layer" if file.options.layer else "--weight"
        raise InputError(f"The edges of {table.name} have no attributes. Leave out {flag}.")
    table = with_layer_columns(table, file.options)
    places = count_places(table, file.options) or _unnamed_counts(file, table)
    counts = {place: _numbers(file, table, place) for place in places}
    for place, values in counts.items():
        _refuse_unweighted(file, table, place, np.isnan(values))
    origin = f"counts from {listed(map(table.title, places), 12)}" if places else "each edge is one event"
    file.introduce(f", with {size}: {origin}")
    weight = counts[places[0]] if places else np.ones(len(table))
    flows = Flows(file.name, pairs, weight, table.where, file.notes, mirrors="guess", rows=True)
    flows.roles = {table.heading(place): "count" for place in places}
    flows.roles |= {table.heading(place): "layer" for place in table.layers}
    for label, other in table.attribute_names(places).items():
        flows.attributes[label] = table.attribute(other)
        flows.roles[label] = "attribute"
    return in_layers(flows, table, counts, file.options)


def _unnamed_counts(file: Opened, table: Table) -> list[int]:
    """The attribute `weight`, else the one that is named like a count, if there is one."""
    if file.options.count_rows:
        return []
    place = _pair_attribute(file, table) if file.role == "pairs" else _named_count(table, "--weight")
    return [] if place is None or place in table.layers else [place]


def _pair_attribute(file: Opened, table: Table) -> int | None:
    """For pair data: FILE:ATTRIBUTE, else the attribute of the data's own name, else the weight."""
    if part := file.take_part():
        return table.find(part, "--pair-data")
    places = table.attribute_names(())
    if file.attribute in places:
        return places[file.attribute]
    place = _named_count(table, "FILE:ATTRIBUTE")
    if place is None and places and file.attribute == "distance":  # a cost of 1 on each edge is hardly what is meant
        raise InputError(
            f"Which attribute of {file.name} is 'distance': {listed(places, 12)}? Write distance=FILE:ATTRIBUTE."
        )
    return place


def _named_count(table: Table, flag: str) -> int | None:
    header = table.header or []
    named = [place for place, label in enumerate(header) if names.identifier(label) == "weight"]
    named = named or [place for place, label in enumerate(header) if names.is_count(label)]
    if len(named) > 1:
        which = listed(map(table.title, named))
        raise InputError(f"{table.name}: any of {which} could hold the counts. Name one with {flag}.")
    return named[0] if named else None


def _numbers(file: Opened, table: Table, place: int) -> Array:
    column = table.columns[place]
    values, wrong = table.numbers(column, counts=True)
    if wrong.any():
        row = int(wrong.argmax())
        remedy = "Mend it, name the counts with --weight, or pass --count-rows" if file.role == "edges" else "Mend it"
        raise InputError(
            f"{table.where(row)}: {table.title(place)} holds '{column.cell(row)[:60]}', which is not a number. "
            f"{remedy}."
        )
    return values


def _refuse_unweighted(file: Opened, table: Table, place: int, missing: Array) -> None:
    """An edge is there even if its weight is not, so the message says what each way out does to it."""
    if missing.any() and file.role == "edges" and not file.options.missing_as_zero:
        raise InputError(
            f"{table.where(missing.argmax())}: {table.title(place)} is missing, as on {missing.sum():,} of "
            f"{counted(len(table), 'edge')}. Fill it in, pass --count-rows to count every edge as 1, "
            "or pass --missing-as-zero to drop those edges."
        )


def _unpack_positions(node_data: Attributes) -> None:
    """networkx keeps coordinates as `pos`."""
    points = node_data.get("pos", [None])
    are_points = all(isinstance(point, tuple | list | np.ndarray) and len(point) == 2 for point in points)
    if are_points and "x" not in node_data:
        del node_data["pos"]
        node_data["x"] = [point[0] for point in points]
        node_data["y"] = [point[1] for point in points]
