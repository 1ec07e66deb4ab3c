"""Reading networks from files, frames, arrays and graphs."""

from dataclasses import replace
from typing import Any

import numpy as np

from multiedge.network import Network, data_of
from multiedge.readers import build
from multiedge.readers.align import Index
from multiedge.readers.detect.edgelist import read_list
from multiedge.readers.detect.matrix import is_matrix, labelled, labels_first, matrix_flows, matrix_of
from multiedge.readers.formats.omx import Omx
from multiedge.readers.formats.sources import Loaded, load
from multiedge.readers.nodes import read_nodes
from multiedge.readers.pairs import place_skim, read_pairs, read_skims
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
    if isinstance(edges, Network):
        same = kind in (None, edges.kind) and self_loops in (None, edges.self_loops)
        if same and nodes is None and not transpose and fractional != "margins":
            data, notes = data_of(edges), list(edges.notes)
            if pair_data is None:
                return edges
        else:
            data, notes = _read_again(edges, nodes, options)
    elif edges is not None:
        flows = _flows(edges, options)
        data, notes = build.observed(flows, _nodes_beside(flows, nodes, options), options), flows.notes
    elif nodes is not None:
        notes = []
        data = build.targets_only([read_nodes(nodes, options, None, notes)], options, notes)
    else:
        raise InputError("There is nothing to read. Give the edges, or a table of targets with --nodes.")
    if where is not None and not any(note.startswith("Kept ") for note in notes):
        raise InputError("--where chooses rows of a list of pairs, and this input is not one. Leave it out.")
    if pair_data is not None:
        data = _with_pair_data(data, pair_data, options, notes)
    notes = [note for note in notes if not is_placeholder_note(note)] + placeholder_notes(data)
    return Network(_frozen(data), tuple(dict.fromkeys(notes)))


def _flows(edges: Any, options: Options) -> Flows:
    found = load(edges, options, "edges")
    _check_flags_apply(found, options)
    if isinstance(found, Flows):
        return found
    if isinstance(found, Omx):
        label = found.choose(None if options.weight is None else str(options.weight), "FILE:MATRIX or --weight MATRIX")
        found = found.read(label)
        found = found if found.numbered else labelled(found, counts=False)
    elif isinstance(found, Table):
        if not len(found):
            raise InputError(f"{found.name} has no rows of data. Check that it was saved in full.")
        if not (options.layout or options.names_columns) and names.describes_nodes(found.header or []):
            raise InputError(f"{found.name} looks like a table of nodes, not of edges. Pass it with --nodes.")
        found = found if options.names_columns or options.layout == "list" else labels_first(found)
        if not is_matrix(found, options):
            return read_list(found, options)
        found = matrix_of(found, options, counts=True)
    return matrix_flows(found, options)


def _check_flags_apply(found: Loaded, options: Options) -> None:
    if isinstance(found, Table) or (isinstance(found, Flows) and found.rows):
        return
    if (replace(options, weight=None) if isinstance(found, Omx) else options).names_columns:
        raise InputError(f"{found.name} is a matrix. Leave out --source, --target, --weight and --count-rows.")


def _nodes_beside(flows: Flows, nodes: Any, options: Options) -> NodeTable | None:
    if nodes is None:
        return None
    known = set() if flows.numbered else {*flows.pairs.origins, *flows.pairs.destinations}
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
    return replace(data, pair_data=tables), notes


def _with_pair_data(data: Data, given: Any, options: Options, notes: list[str]) -> Data:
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
