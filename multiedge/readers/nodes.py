"""Node tables: finding the ids."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from multiedge.guards import counted
from multiedge.readers.detect.attributes import node_table
from multiedge.readers.detect.edgelist import refuse_damaged_ids
from multiedge.readers.detect.headers import with_header
from multiedge.readers.detect.layered import with_layer_columns
from multiedge.readers.detect.totals import sums_other_nodes
from multiedge.readers.flags import other_file
from multiedge.readers.formats.sources import load
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.layers import layer_columns, layers_of, places_of_layers, rows_in_layers
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, NodeTable, numbered_ids
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, Layers

_ID_WORDS = ("id", "node", "zone", "taz", "geoid", "vertex", "code")  # as in TAZ_NO


def read_nodes(
    source: Any, options: Options, known: set[str] | None, notes: list[str], layers: Layers | None = None
) -> NodeTable:
    """`known` and `layers` are those of the edges, if there are any. Without edges, `--layer` names columns here."""
    options.heeded.add("node_id")
    table = source if isinstance(source, Table) else load(_as_frame(source), options, "nodes")
    if not isinstance(table, Table):
        raise InputError("--nodes needs a table with one row for each node, not a matrix or a graph.")
    if table.header is None and len(table) and table.row(0)[0] not in (known or ()):
        table = table if any(map(cells.is_number, table.row(0))) else with_header(table)
    if not len(table):
        raise InputError(f"{table.name} has no rows of nodes. Check that it was saved in full.")
    _refuse_unsplit(table, known)
    table = replace(table, layers=places_of_layers(table, layers)) if layers else with_layer_columns(table, options)
    table = replace(table, real_valued=options.real_valued)
    place = _find_ids(table, options, known)
    if table.layers and (place is None or place in table.layers):
        raise InputError(f"{table.name} has a column of layers but none of ids. Add one, or name it with --node-id.")
    if place is None:
        numbered = table.saved or table.lines.tolist() == list(range(len(table)))
        ids = numbered_ids(table.name, len(table)) if numbered else cells.objects(map(str, table.lines))
        nodes = node_table(table, ids, (), numbered)
    else:
        table = _without_strays(table, place, known)
        refuse_damaged_ids(table, table.columns[place].as_text())
        nodes = node_table(table, _ids(table, place), (place,))
    origin = "their positions" if place is None else table.title(place)
    size = len(table)
    if table.layers:
        origin += f" and layers from {listed(map(table.title, table.layers))}"
        size, nodes = len(set(nodes.ids)), _by_layer(nodes, table, layers)
    notes.append(f"Read {counted(size, 'node')} from {table.name}, with ids from {origin}.")
    notes.extend(table.notes)
    return nodes


def nodes_beside(flows: Flows, nodes: Any, options: Options) -> NodeTable | None:
    """The node table that is given with some edges, if any."""
    if nodes is None:
        return None
    known = set() if flows.numbered else {*flows.pairs.origins, *flows.pairs.destinations}
    with other_file():
        return read_nodes(nodes, options.for_other_files(), known, flows.notes, flows.layers)


def _by_layer(nodes: NodeTable, table: Table, layers: Layers | None) -> NodeTable:
    if layers is None:
        layers, layer = layers_of(table.name, layer_columns(table))
        _refuse_layer_of_totals(table, layers)
        return replace(nodes, layer=layer, layers=layers)
    rows, layer = rows_in_layers(table, layers)
    return replace(nodes.take(rows), layer=layer, layers=layers)


def _refuse_layer_of_totals(table: Table, layers: Layers) -> None:
    for name, values in layers.columns.items():
        if len(set(values)) > 1 and (label := next(filter(names.is_total, map(str, values)), None)):
            raise InputError(f"{table.name}: '{label}' in '{name}' would count other layers twice. Remove its rows.")


def _refuse_unsplit(table: Table, known: set[str] | None) -> None:
    """One column that names no node of the network may be several, with a separator that was not recognised."""
    if table.separator and table.width == 1 and known and known.isdisjoint(_ids(table, 0)):
        raise InputError(
            f"{table.name} has one column, and it names none of the nodes. Use the ids of the edges or, if it has "
            "more columns, name the separator in a first line such as sep=;"
        )


def _as_frame(source: Any) -> Any:
    if isinstance(source, list | tuple | np.ndarray) and not getattr(getattr(source, "dtype", None), "names", None):
        return pd.DataFrame(source) if len(source) and isinstance(source[0], Mapping) else _as_frame({"id": source})
    if not isinstance(source, Mapping):
        return source
    try:
        return pd.DataFrame(dict(source))
    except (ValueError, TypeError) as error:
        raise InputError(f"The nodes do not form a table ({error}). Give one value for each node.") from None


def _ids(table: Table, place: int) -> Array:
    column = table.columns[place].as_text()
    return cells.whole_ids(column.values)[0][column.codes]


def _find_ids(table: Table, options: Options, known: set[str] | None) -> int | None:
    """The column that names most of the network's nodes; None if the ids are a frame's integer index."""
    if options.node_id is not None:
        return table.find(options.node_id, "--node-id")
    header = [names.identifier(name) for name in table.header or [""] * table.width]
    named = [header.index(name) for name in names.ID_NAMES if name in header]
    named = [place for place in named if place not in table.layers]
    not_ids = (*names.TARGET_COLUMNS, *names.SYNONYMS, "lon", "lat", "x", "y", "side")
    rest = [place for place, name in enumerate(header) if place not in (*named, *table.layers) and name not in not_ids]
    rest.sort(key=table.is_row_number)
    in_memory = not table.saved
    candidates: list[int | None] = [*named, *rest]
    if in_memory and "id" not in header:
        candidates.insert(len(named), None)
    if known:
        best, most = None, 0
        for place in candidates:
            found = len(known.intersection(_labels(table, place)))
            if found > most:
                best, most = place, found
            if 2 * most > len(known) and (most == len(known) or header[place or 0] == "id"):
                break
        if most:
            _refuse_rivals(table, best, candidates, known)
            return best
    if named:
        return named[0]
    first = table.columns[rest[0]] if rest else None
    rows = len(table) / (table.group_codes(list(table.layers)).max() + 1 if table.layers else 1)  # in each layer
    leads = first and (first.is_text or bool(table.layers)) and rest[0] <= len(table.layers)
    if first and len(first.values) + 1 >= rows / 2 and (not in_memory or leads):
        return rest[0]
    if known and not in_memory:
        raise InputError(f"{table.name} has no column with the ids of the nodes. Add one, or name it with --node-id.")
    return None


def _refuse_rivals(table: Table, best: int | None, candidates: list[int | None], known: set[str]) -> None:
    """Refuse if another column names as many of the nodes, but puts them on other rows.

    A column with the name of an id is rivalled only by another that sounds like one.
    """
    header = table.header or [""] * table.width
    is_named = best is not None and names.identifier(header[best]) in names.ID_NAMES
    chosen = _labels(table, best)
    most = len(known.intersection(chosen))
    for place in candidates:
        if place is None or place == best or not _could_be_ids(table, place):
            continue
        if is_named and not names.has_word(header[place], _ID_WORDS):
            continue
        labels = _labels(table, place)
        differ = [row for row in np.flatnonzero(labels != chosen) if labels[row] in known or chosen[row] in known]
        if differ and len(known.intersection(labels)) >= most:
            first = "the index (reset_index() makes it a column)" if best is None else table.title(best)
            raise InputError(
                f"{table.name}: both {first} and {table.title(place)} could hold the ids of the nodes, and they "
                f"disagree ({table.unit} {table.lines[differ[0]]}). Name one with --node-id."
            )


def _labels(table: Table, place: int | None) -> Array:
    return cells.objects(map(str, table.lines)) if place is None else _ids(table, place)


def _could_be_ids(table: Table, place: int) -> bool:
    column = table.columns[place]
    is_whole = column.is_text or not (column.values != np.round(column.values.astype(float))).any()
    return len(column.values) == len(table) and is_whole and not table.is_row_number(place)


def _without_strays(table: Table, place: int, known: set[str] | None) -> Table:
    """Without a first or last row of totals, nor, beside edges, rows that have no id."""
    column = table.columns[place]
    drop = column.blank()
    last = column.cell(len(table) - 1)
    totals = names.is_total(last) or (not last and any(map(names.is_total, table.row(len(table) - 1))))
    if table.layers and not drop.any():
        return _without_layer_totals(table, place, known)
    if (totals or sums_other_nodes(table, place, -1)) and last not in (known or ()):
        table.note(f"Dropped the row of totals ({table.where(-1)}).")
        return _without_strays(table.take(np.arange(len(table) - 1)), place, known) if len(table) > 1 else table
    if column.cell(0) not in (known or ()) and sums_other_nodes(table, place, 0):
        table.note(f"Dropped the row of totals ({table.where(0)}).")
        return _without_strays(table.take(np.arange(1, len(table))), place, known)
    if drop.any():
        if known is None or drop.all():
            raise InputError(f"{table.where(drop.argmax())}: {table.title(place)} is empty. Give every node an id.")
        table.note(f"Dropped {counted(drop.sum(), 'row')} with no id ({table.where(drop.argmax())}).")
    return _without_strays(table.take(~drop), place, known) if table.layers else table.take(~drop)


def _without_layer_totals(table: Table, place: int, known: set[str] | None) -> Table:
    """Each layer may have a first or last row of totals."""
    layer, column = table.group_codes(list(table.layers)), table.columns[place].as_text()
    drop = np.zeros(len(table), bool)
    for label in filter(names.may_be_total, set(column.values).difference(known or ())):
        rows = column.equals(label)
        own = np.flatnonzero(layer == layer[rows.argmax()])
        if names.is_total(label) or sums_other_nodes(table.take(own), place, int(rows[own].argmax())):
            drop |= rows
    if drop.any() and not drop.all():
        table.note(f"Dropped {counted(drop.sum(), 'row')} of totals ({table.where(drop.argmax())}).")
        return table.take(~drop)
    return table
