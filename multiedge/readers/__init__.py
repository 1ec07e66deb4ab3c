"""Reading networks from files, frames, arrays and graphs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from multiedge.network import Network, Reading, data_of, reading_of
from multiedge.progress import in_progress
from multiedge.readers import build, flags
from multiedge.readers.align import Index
from multiedge.readers.detect.edgelist import read_list
from multiedge.readers.detect.matrix import labelled, matrix_flows
from multiedge.readers.detect.shape import shaped
from multiedge.readers.formats.omx import Omx
from multiedge.readers.formats.opened import Opened
from multiedge.readers.formats.sources import Loaded, load_whole
from multiedge.readers.listed_pairs import read_pairs
from multiedge.readers.nodes import read_nodes
from multiedge.readers.pairs import place_skim, read_skims
from multiedge.readers.placeholders import is_placeholder_note, placeholder_notes
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, LabelledPairs, NodeTable, Skim
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Data

__all__ = ["read", "read_pairs"]


def read(
    edges: Any = None,
    *,
    nodes: Any = None,
    kind: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | None = None,
    count_rows: bool = False,
    where: str | None = None,
    self_loops: bool | None = None,
    pair_data: Any = None,
    node_id: str | int | None = None,
    layout: str | None = None,
    header: bool | None = None,
    transpose: bool = False,
    fractional: str | None = None,
    both_directions: str | None = None,
    missing_as_zero: bool = False,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    lookup: str | None = None,
) -> Network:
    """Read a network. Its `notes` say how; input that could mean two things raises `InputError`.

    Parameters
    ----------
    edges : optional
        A path ("-" for standard input), an open file, a pandas or polars frame, an array, a sparse matrix, a networkx
        or igraph graph, or a `Network`. None makes a network of the targets in `nodes`.
    nodes : optional
        A node table: a path, a frame, a GeoDataFrame or a dict of columns.
    kind : {"directed", "undirected", "bipartite"}, optional
        By default, what the input says or shows.
    source, target, weight : str or int, optional
        A column's name, or its position from 1.
    count_rows : bool
        Each row is one event.
    where : str, optional
        Read only the rows of a list on which this holds, as in "year == 2006 and sex == 'Male'".
    self_loops : bool, optional
        Whether a node can pair with itself. By default, exactly when the data has such a pair.
    pair_data : optional
        Attributes of pairs, long or wide: a path, a frame, "NAME=FILE:PART", a list of those, or a dict from names to
        paths, frames or arrays.
    node_id : str or int, optional
        The column of `nodes` that holds the ids.
    layout : {"list", "matrix"}, optional
        How a table holds the counts.
    header : bool, optional
        Whether the first row names the columns.
    transpose : bool
        Swap sources and targets.
    fractional : {"round", "margins"}, optional
        Round counts that are not whole, or keep only their sums, as targets.
    both_directions : {"sum", "once"}, optional
        What an undirected pair that is given both ways holds.
    missing_as_zero : bool
        A missing count is 0.
    separator : str, optional
        The character between fields, "tab" or "space".
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1.234.
    encoding : str, optional
        The code page of files that are not Unicode.
    sheet : str, optional
        The sheet of a workbook.
    lookup : str, optional
        The zone lookup of an OMX file.

    Returns
    -------
    Network
    """
    options = Options(
        kind=kind,
        source=source,
        target=target,
        weight=weight,
        count_rows=count_rows,
        where=where,
        self_loops=self_loops,
        node_id=node_id,
        layout=layout,
        header=header,
        transpose=transpose,
        fractional=fractional,
        both_directions=both_directions,
        missing_as_zero=missing_as_zero,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        lookup=lookup,
    )
    reading = Reading()
    if isinstance(edges, Network):
        data, notes = _of_network(edges, nodes, options)
        reading = reading_of(edges)
    elif edges is not None:
        data, flows = _of_edges(edges, nodes, options)
        notes, reading = flows.notes, Reading(flows.roles)
    elif nodes is not None:
        flags.check_no_edges(options)
        notes = []
        data = build.targets_only([read_nodes(nodes, options, None, notes)], options, notes)
    else:
        raise InputError("There is nothing to read. Give the edges, or a table of targets with --nodes.")
    if pair_data is not None:
        data = _with_pair_data(data, pair_data, options, notes)
    flags.check_result(data, options)
    reading = _with_stated(reading, options)
    if isinstance(edges, Network) and data is data_of(edges):
        return edges if reading == reading_of(edges) else Network(data, edges.notes, reading)
    notes = [note for note in notes if not is_placeholder_note(note)] + placeholder_notes(data)
    notes += flags.idle_notes(options)
    return Network(_frozen(data), tuple(dict.fromkeys(notes)), reading)


def _with_stated(reading: Reading, options: Options) -> Reading:
    return Reading(
        reading.roles,
        reading.self_loops_stated or options.self_loops is not None,
        options.decimal or reading.decimal,
        options.encoding or reading.encoding,
    )


@in_progress("Reading the edges")
def _of_edges(edges: Any, nodes: Any, options: Options) -> tuple[Data, Flows]:
    file = Opened("", options, "edges")
    found = load_whole(file, edges)
    flags.check_edges(found, options)
    flows = _flows(found, options)
    flags.check_rows(flows, options)
    flows.kind = flows.kind or file.kind
    if nodes is None and file.node_sheet is not None:
        with _advising(f"To read the edges without the sheet of nodes, write '{flows.name}'.", f"{file.name}:nodes"):
            data = build.observed(flows, _nodes_beside(flows, file.node_sheet(), options), options)
    else:
        data = build.observed(flows, _nodes_beside(flows, nodes, options), options)
    return replace(data, left_out=tuple(name for name in flows.attributes if name not in data.pair_data)), flows


@contextmanager
def _advising(advice: str, subject: str) -> Iterator[None]:
    """Add advice to an error that names the subject."""
    try:
        yield
    except InputError as error:
        if subject.casefold() not in str(error).casefold():
            raise
        raise InputError(f"{error} {advice}") from None


def _of_network(network: Network, nodes: Any, options: Options) -> tuple[Data, list[str]]:
    """The network's own data, unless the options change it."""
    flags.check_network(data_of(network), options)
    same = options.kind in (None, network.kind) and options.self_loops in (None, network.self_loops)
    if same and nodes is None and not options.transpose and options.fractional != "margins":
        return data_of(network), list(network.notes)
    return _read_again(network, nodes, options)


def _flows(found: Loaded, options: Options) -> Flows:
    if isinstance(found, Flows):
        return found
    if isinstance(found, Omx):
        label = found.choose(None if options.weight is None else str(options.weight), "FILE:MATRIX or --weight MATRIX")
        found = found.read(label)
        found = found if found.numbered else labelled(found, counts=False)
    elif isinstance(found, Table):
        only_names = found.saved and len(found) == 1 and found.width > 2 and not found.header
        if not len(found) or (only_names and options.header is None and all(map(cells.is_word, found.row(0)))):
            raise InputError(f"{found.name} has a header but no rows of data. Check that it was saved in full.")
        if not (options.layout or options.names_columns) and names.describes_nodes(found.header or []):
            raise InputError(f"{found.name} looks like a table of nodes, not of edges. Pass it with --nodes.")
        found = shaped(found, options)
        if isinstance(found, Table):
            return read_list(found, options)
    return matrix_flows(found, options)


def _nodes_beside(flows: Flows, nodes: Any, options: Options) -> NodeTable | None:
    if nodes is None:
        return None
    known = set() if flows.numbered else {*flows.pairs.origins, *flows.pairs.destinations}
    with flags.other_file():
        return read_nodes(nodes, options.for_other_files(), known, flows.notes)


def _read_again(network: Network, nodes: Any, options: Options) -> tuple[Data, list[str]]:
    """A network taken apart into labelled pieces and built again, since new nodes move the positions."""
    old, name = data_of(network), "the network"
    index = Index(old.kind, old.ids, old.n_sources)

    def pairs(source: Any, target: Any) -> LabelledPairs:
        return LabelledPairs(index.side(0), index.side(1), source, target - old.n_sources)

    if old.kind == "undirected" and options.kind not in (None, "undirected"):
        raise InputError("An undirected network has no direction to keep. Read the data again with that kind.")
    kind = options.kind or old.kind
    self_loops = old.self_loops and kind != "bipartite" if options.self_loops is None else options.self_loops
    options = replace(options, kind=kind, self_loops=self_loops)
    notes = [note for note in network.notes if not build.describes_result(note)]
    side = (np.arange(old.size) >= old.n_sources) ^ options.transpose if old.kind == "bipartite" else None
    own = NodeTable(name, old.ids, dict(old.node_data), side)
    flows = Flows(name, pairs(old.source, old.target), old.weight.astype(float), lambda _: name, notes, mirrors="guess")
    flows.nodes = own
    table = _nodes_beside(flows, nodes, options)
    if old.observed:
        data = build.observed(flows, table, options)
    else:
        data = build.targets_only([own, table] if table else [own], options, notes)
    tables, new = {}, Index(data.kind, data.ids, data.n_sources)
    for label, held in old.pair_data.items():
        values = held.values if held.labels is None else cells.objects(held.labels)[held.values.astype(int)]
        listed = pairs(*np.divmod(held.keys, old.size))
        tables[label] = place_skim(
            Skim(label, name, listed.reversed() if options.transpose else listed, values), new, []
        )
    return replace(data, pair_data=tables, left_out=old.left_out), notes


@in_progress("Reading the pair data")
def _with_pair_data(data: Data, given: Any, options: Options, notes: list[str]) -> Data:
    with flags.other_file():
        tables = read_skims(given, Index(data.kind, data.ids, data.n_sources), options.for_other_files(), notes)
    notes.extend(
        f"This '{name}' replaces the one that came with the edges." for name in tables if name in data.pair_data
    )
    merged = {**data.pair_data, **tables}
    if tables and "distance" not in merged:
        notes.append("No pair attribute is called 'distance'; to use one as the cost, write --pair-data distance=FILE.")
    return replace(data, pair_data=merged)


def _frozen(data: Data) -> Data:
    arrays = [data.ids, data.source, data.target, data.weight, *data.node_data.values()]
    for array in arrays + [array for table in data.pair_data.values() for array in (table.keys, table.values)]:
        array.setflags(write=False)
    return data
