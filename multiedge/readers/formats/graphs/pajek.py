"""Pajek networks (.net) and projects (.paj).

A network is *Vertices and then sections of *Arcs, *Edges, *Arcslist, *Edgeslist or *Matrix. `:2 "name"` after such a
heading, or `2:` before a line, puts lines in a relation. A project holds several networks, partitions and vectors.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from multiedge.guards import check_cells, check_nodes, counted
from multiedge.readers.formats.entries import COMMENTS, Line, lines_of, number_of, numbers_in, skip_title
from multiedge.readers.formats.graphs.records import EdgeRecord, GraphRecords, Record, graph_flows
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows
from multiedge_derive.errors import InputError, listed

SIGNATURE = re.compile(r"(?im)^[ \t]*\*[ \t]*vertices[ \t]+\d")
_HEADING = re.compile(r"\*\s*([A-Za-z]*)\s*(.*)")
_RELATION = re.compile(r':\s*(\d+)\s*"?([^"]*)"?.*')
_IN_RELATION = re.compile(r"(\d+)\s*:\s*(.*)")
_WORD = re.compile(r'"[^"]*"|%.*|\[[^\]]*\]|\S+')
_PLAIN_WORDS = re.compile(r'[^"%\[]*')
_LINE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_OF_VERTICES = ("partition", "vector", "permutation")  # each has a *Vertices of its own


@dataclass
class _Section:
    """A heading and the lines under it."""

    kind: str
    rest: str  # of the heading
    heading: Line
    lines: list[Line] = field(default_factory=list)


@dataclass
class _Network:
    """A network's sections, not yet read. Relation "" holds the lines that name none."""

    name: str
    vertices: _Section
    size: int
    first_mode: int  # the number of vertices in the first of two modes, or 0
    relations: dict[str, list[_Section]] = field(default_factory=lambda: defaultdict(list))
    relation_names: dict[str, str] = field(default_factory=dict)


def read_pajek(file: Opened, text: str) -> Flows:
    networks, columns = _project(file, _sections(file, text))
    network, sections = _choose(file, networks)
    graph = GraphRecords(nodes={number: {} for number in range(1, network.size + 1)})
    _label_vertices(file, network, graph)
    is_only_one_of_its_size = [other.size for other in networks].count(network.size) == 1
    _add_columns(file, graph, columns, is_only_one_of_its_size)
    graph.lines = []
    for section in sections:
        for line, edge in _edges(file, network, section):
            graph.edges.append(edge)
            graph.lines.append(line)
    if any("weight" in edge.attributes for edge in graph.edges):
        graph.edge_defaults["weight"] = 1
    if any("[" in line.text for section in sections for line in section.lines):
        file.notes.append(f"The times in {file.name} were left out: each line counts once.")
    return graph_flows(file, graph)


def _sections(file: Opened, text: str) -> list[_Section]:
    sections: list[_Section] = []
    for line in lines_of(text, (*COMMENTS, "%", "/*")):
        if line.text[0] == "*" and (heading := _HEADING.fullmatch(line.text)):
            sections.append(_Section(heading[1].lower(), heading[2], line))
        elif sections:
            sections[-1].lines.append(line)
        else:
            skip_title(file, line)
    return sections


def _project(file: Opened, sections: list[_Section]) -> tuple[list[_Network], dict[str, list[Line]]]:
    """The networks, and the lines of each partition and vector by its name."""
    networks: list[_Network] = []
    columns: dict[str, list[Line]] = {}
    previous = _Section("", "", Line(0, ""))
    for section in sections:
        if section.kind == "vertices" and previous.kind in _OF_VERTICES:
            label = re.sub(r"(?i)\.(clu|vec|per)$", "", previous.rest.strip('"')) or previous.kind
            columns[label if label not in columns else f"{label} {len(columns) + 1}"] = section.lines
        elif section.kind == "vertices":
            name = previous.rest.strip('"') if previous.kind == "network" else ""
            networks.append(_network(file, name or str(len(networks) + 1), section))
        elif section.kind in _LINE_SECTIONS and networks:
            _add_section(networks[-1], section)
        elif section.kind in ("cluster", "hierarchy", "description", "network") and section.lines:
            file.notes.append(f"Left out the lines under {section.heading.quoted} in {file.name}.")
        elif section.lines:
            problem = f"multiedge cannot read {section.heading.quoted} here. Give *Vertices, then *Arcs or *Edges."
            raise file.error(section.heading.number, problem)
        previous = section
    return networks, columns


def _network(file: Opened, name: str, vertices: _Section) -> _Network:
    sizes = _words(vertices.rest)
    if len(sizes) not in (1, 2) or not all(map(str.isdecimal, sizes)) or int(sizes[-1]) > int(sizes[0]):
        problem = f"expected the number of vertices, and perhaps of the first mode, in {vertices.heading.quoted}."
        raise file.error(vertices.heading.number, f"{problem} Mend it.")
    check_nodes(file.name, int(sizes[0]))
    return _Network(name, vertices, int(sizes[0]), int(sizes[1]) if len(sizes) == 2 else 0)


def _add_section(network: _Network, section: _Section) -> None:
    """Share out the lines of a section among their relations."""
    relation = ""
    if named := _RELATION.fullmatch(section.rest):
        relation = named[1]
        if named[2].strip():
            network.relation_names[relation] = _label(named[2].strip())
    shares = defaultdict(list)
    for line in section.lines:
        if prefixed := _IN_RELATION.fullmatch(line.text):
            shares[prefixed[1]].append(Line(line.number, prefixed[2]))
        else:
            shares[relation].append(line)
    for relation, lines in shares.items():
        network.relations[relation].append(_Section(section.kind, section.rest, section.heading, lines))


def _choose(file: Opened, networks: list[_Network]) -> tuple[_Network, list[_Section]]:
    """A relation goes by its own name, a network with one relation by the network's, and others by NETWORK/RELATION."""
    labels, choices = [], []
    for network in networks:
        for relation, sections in network.relations.items():
            label = network.relation_names.get(relation, relation or "unnamed")
            if len(network.relations) == 1 and (len(networks) > 1 or not relation):
                label = network.name
            elif len(networks) > 1:
                label = f"{network.name}/{label}"
            labels.append(label)
            choices.append((network, sections))
    if not choices:
        raise InputError(f"{file.name} has no *Arcs, *Edges or *Matrix. Check that it is a network, saved in full.")
    return choices[file.choose(labels, "networks")]


def _words(text: str) -> list[str]:
    """Quoted labels and [times] are one word each, and % starts a comment."""
    if _PLAIN_WORDS.fullmatch(text):
        return text.split()
    return [word for word in _WORD.findall(text) if not word.startswith("%")]


def _label(word: str) -> str:
    """Pajek writes a quote, and any letter outside ASCII, as &#34;."""

    def character(found: re.Match[str]) -> str:
        return chr(int(found[1])) if int(found[1]) <= sys.maxunicode else found[0]

    return re.sub(r"&#(\d{1,7});", character, word.removeprefix('"').removesuffix('"'))


def _vertex(file: Opened, network: _Network, word: str, line: Line) -> int:
    if not word.isdecimal() or not 1 <= int(word) <= network.size:
        raise file.error(line.number, f"'{word}' is not a vertex from 1 to {network.size:,}. Mend it.")
    return int(word)


def _label_vertices(file: Opened, network: _Network, graph: GraphRecords) -> None:
    """What follows a label is its place on the page and its shape, which are not coordinates."""
    labels: dict[int, str] = {}
    for line in network.vertices.lines:
        number, *rest = _words(line.text)
        vertex = _vertex(file, network, number, line)
        if vertex in labels:
            raise file.error(line.number, f"vertex {vertex} is listed again. Remove it, or add the heading *Arcs.")
        labels[vertex] = cells.text_of(_label(rest[0])) if rest else ""
    ids = [labels.get(number) or str(number) for number in range(1, network.size + 1)]
    modes = ids[: network.first_mode], ids[network.first_mode :]
    if all(len(set(mode)) == len(mode) for mode in modes):
        graph.ids = ids
    else:
        file.notes.append(f"The ids are the numbers of the vertices in {file.name}, as some share a label.")
    for place, record in enumerate(graph.nodes.values()):
        if graph.ids is None:
            record["label"] = ids[place]
        if network.first_mode:
            record["bipartite"] = int(place >= network.first_mode)


def _add_columns(file: Opened, graph: GraphRecords, columns: dict[str, list[Line]], size_tells: bool) -> None:
    """Partitions and vectors become attributes of the nodes. Only their length says which network they are of."""
    left_out = []
    for label, lines in columns.items():
        values, _ = numbers_in(file, lines)
        if size_tells and len(values) == len(graph.nodes):
            for record, value in zip(graph.nodes.values(), values.tolist(), strict=True):
                record.setdefault(label, value)
        else:
            left_out.append(label)
    if left_out:
        file.notes.append(f"Left out {listed(left_out)} of {file.name}, which may be of another network.")


def _edges(file: Opened, network: _Network, section: _Section) -> Iterator[tuple[int, EdgeRecord]]:
    """The edges of a section, each with its line."""
    if section.kind == "matrix":
        yield from _matrix_edges(file, network, section)
        return
    directed = section.kind.startswith("arcs")
    for line in section.lines:
        words = _words(line.text)
        if section.kind.endswith("list"):  # a minus sign only hides a line in the drawing
            source, *targets = (_vertex(file, network, word.removeprefix("-"), line) for word in words)
            yield from ((line.number, EdgeRecord(source, target, {}, directed)) for target in targets)
            continue
        if len(words) < 2:
            raise file.error(line.number, f"expected two vertices, found {line.quoted}. Mend it.")
        source = _vertex(file, network, words[0], line)
        target = _vertex(file, network, words[1], line)
        yield line.number, EdgeRecord(source, target, _line_attributes(file, words[2:], line), directed)


def _line_attributes(file: Opened, words: list[str], line: Line) -> Record:
    """A value, and then parameters of the drawing such as `c Red`, of which the label `l` is kept."""
    if len(words) == 1 and words[0].isdecimal():  # as most lines are
        return {"weight": float(words[0])}
    words = [word for word in words if not word.startswith("[")]
    attributes: Record = {}
    if words and (not words[0][0].isalpha() or words[0].lower() in (*cells.MISSING, "inf")):
        attributes["weight"] = number_of(file, words.pop(0), line.number)
    if len(words) % 2 or not all(word[0].isalpha() or word[0] == '"' for word in words[::2]):
        raise file.error(line.number, f"expected two vertices and one value, found {line.quoted}. Mend it.")
    parameters = dict(zip(words[::2], words[1::2], strict=True))
    if "l" in parameters:
        attributes["label"] = _label(parameters["l"])
    return attributes


def _matrix_edges(file: Opened, network: _Network, section: _Section) -> Iterator[tuple[int, EdgeRecord]]:
    """In a network of two modes, the rows are the first and the columns the second."""
    n_rows = network.first_mode or network.size
    n_columns = network.size - network.first_mode
    check_cells(file.name, (n_rows, n_columns))
    values, lines = numbers_in(file, section.lines)
    if len(values) != n_rows * n_columns:
        problem = f"this matrix has {counted(len(values), 'value')}, not {n_rows:,} by {n_columns:,}."
        raise file.error(section.heading.number, f"{problem} Check that it is whole.")
    kept = np.flatnonzero(values).tolist() if file.role == "edges" else range(len(values))
    for cell in kept:
        row, column = divmod(cell, n_columns)
        yield int(lines[cell]), EdgeRecord(row + 1, network.first_mode + column + 1, {"weight": values[cell]}, True)
