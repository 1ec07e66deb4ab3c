"""Lists of forbidden or known pairs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from multiedge.network import Network, data_of, reading_of
from multiedge.readers.align import Index, Repeats
from multiedge.readers.detect import edgelist
from multiedge.readers.detect.counts import named_counts
from multiedge.readers.flags import other_file
from multiedge.readers.formats.sources import load
from multiedge.readers.pairs import pairs_by_layer, plain_ends
from multiedge.readers.raw import names
from multiedge.readers.raw.layers import places_of_layers
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.table import Ends, Table
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_numeric.data import Array, Data, PairTable


def read_pairs(source: Any, network: Network, *, counts: bool) -> PairTable:
    """Listed pairs at the network's positions, both ways if undirected.

    `source` is a file, a frame, a list of (source, target[, count]) or a dict {(source, target): count}.
    Values are 1, or with `counts` the counts: where none is given, the observed one.
    A table with the columns of the network's layers, or one called `layer`, lists pairs in those layers; any other
    source lists them in every layer.
    """
    data = data_of(network)
    index = Index.of(data)
    reading = reading_of(network)
    options = Options(layout="list", decimal=reading.decimal, encoding=reading.encoding)
    with other_file():
        table = load(_listed_pairs(source), options, "pairs")
    if not isinstance(table, Table):
        raise InputError("A list of pairs needs a table with the columns source and target, not a matrix or a graph.")
    table = replace(table, layers=places_of_layers(table, data.layers), real_valued=data.real_valued)
    ends = plain_ends(table)
    rows, keys = _keys_of_rows(table, ends, index)
    groups = Repeats(keys)
    given = _known_counts(table, ends, rows, keys, data) if counts else np.ones(len(keys))
    values, differs = groups.agreed(given)
    if differs.any():
        pair = index.label(groups.keys[differs.argmax()])
        raise InputError(f"{table.name} gives {pair} two different counts. Keep one.")
    return index.table(groups.keys, values)


def _keys_of_rows(table: Table, ends: Ends, index: Index) -> tuple[Array, Array]:
    """The rows, once for each of their layers, and their keys. Here a node that the network lacks is an error."""
    rows, pairs = pairs_by_layer(table, edgelist.pairs_of(table, ends), index, strict=True)
    rows, located = index.repeated(rows, pairs.layer), index.locate(pairs)
    for side, places in enumerate(located):
        if (places < 0).any():
            row = int(rows[places.argmin()])
            label = table.columns[ends[side]].cell(row)
            role = ("source", "target")[side] if index.kind == "bipartite" else "node"
            raise InputError(
                f"{table.where(row)}: the network has no {role} '{label}'. {nearest(label, index.side(side))}"
            )
    return rows, index.keys(*located)


def _listed_pairs(source: Any) -> Any:
    """Pairs in a Python collection as a frame; any other source as it is."""
    if isinstance(source, Mapping):
        source = [(*pair, count) if isinstance(pair, tuple) else pair for pair, count in source.items()]
    if not isinstance(source, list | tuple | set | frozenset | np.ndarray | zip):
        return source
    rows = list(source)
    for row in rows:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) not in (2, 3):
            raise InputError(f"{row!r} is not a pair. Give (source, target) or (source, target, count).")
    return pd.DataFrame([(*row, None)[:3] for row in rows], columns=["source", "target", "count"], dtype=object)


def _count_column(table: Table, ends: Ends) -> int | None:
    """The column named like a count, else `observed`, else the only one of numbers that is not named like a measure."""
    taken = (*ends, *table.layers)
    others = [place for place in range(table.width) if place not in taken and not table.is_row_number(place)]
    places = named_counts(table, ends) or [
        place for place in others if table.header and names.identifier(table.header[place]) == "observed"
    ]
    if not places:
        header = table.header or [""] * table.width
        places = [place for place in others if table.columns[place].mostly_numbers()]
        places = [place for place in places if not names.has_word(header[place], names.MEASURE_WORDS)]
    if len(places) > 1:
        raise InputError(
            f"{table.name}: any of {listed(map(table.title, places))} could be the counts. Call it 'weight'."
        )
    return places[0] if places else None


def _known_counts(table: Table, ends: Ends, rows: Array, keys: Array, data: Data) -> Array:
    """The count on each of the rows, or the observed one where the row has none."""
    place = _count_column(table, ends)
    values = np.full(len(rows), np.nan) if place is None else edgelist.numbers_of(table, place)[rows]
    missing = np.isnan(values)
    if missing.any() and not data.observed:
        raise InputError(
            f"{table.where(rows[missing.argmax()])} has no count, and there are no edges to take it from. Add it."
        )
    values = np.where(missing, data.counts.lookup(*np.divmod(keys, data.size), default=0.0), values)
    wrong = ~np.isfinite(values) | (values < 0) | ((values != np.rint(values)) & (not data.real_valued))
    if wrong.any():
        k = wrong.argmax()
        remedy = "Give a whole number, 0 or more, or read the network with --fractional keep."
        remedy = "Give a finite number, 0 or more." if data.real_valued else remedy
        raise InputError(f"{table.where(rows[k])}: the count is {values[k]:.15g}. {remedy}")
    return values
