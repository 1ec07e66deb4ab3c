"""Layers from columns of cells: their labels and order, and the layers that the rows of a second file are for."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from multiedge.files import PLAIN_NUMBER
from multiedge.guards import counted
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_numeric.data import Array, Layers

LAYER = "layer"  # what declarations call the combination of all the columns
_RESERVED = ("source", "target", "node", "t", "occupied")  # in declarations; such a column gains an underscore
_MIDNIGHT = " 00:00:00"  # which pandas writes after a date
_CODE = re.compile(r"[+-]?0\d.*|\d{16,}|\d+E\d+")  # spelt like a number, but not kept by one


def layers_of(origin: str, columns: Mapping[str, Column]) -> tuple[Layers, Array]:
    """The combinations of values that occur, in order, and the layer of each row."""
    taken = (*_RESERVED, LAYER) if len(columns) > 1 else _RESERVED
    ordered = {f"{name}_" if name in taken else name: _in_order(column) for name, column in columns.items()}
    layer = np.zeros(len(next(iter(ordered.values())).codes), np.int64)
    for column in ordered.values():
        layer = cells.ranks(layer * len(column.values) + column.codes)
    example = np.zeros(layer.max(initial=-1) + 1, np.int64)
    example[layer] = np.arange(len(layer))
    values = {name: column.values[column.codes[example]] for name, column in ordered.items()}
    labels = tuple(", ".join(map(cells.text_of, row)) for row in zip(*values.values(), strict=True))
    if len(set(labels)) < len(labels):
        raise InputError(f"{origin}: two layers would have one label, as their values hold commas. Rename them.")
    return Layers(labels, values), layer


def _in_order(column: Column) -> Column:
    """Numbers by value; text alphabetically, with the numbers in it by value, so that `5-9` comes before `10-14`."""
    values = _values(column.as_text().values)
    if values.dtype == object:
        order = np.array(sorted(range(len(values)), key=lambda k: _natural(str(values[k]))), np.int64)
    else:
        order = np.argsort(values)
    return Column(values[order], np.argsort(order)[column.codes])


def _natural(text: str) -> tuple[list[str | tuple[int, str]], str]:
    parts = re.split(r"([0-9]+)", text.casefold())
    return [(len(part.lstrip("0")), part.lstrip("0")) if k % 2 else part for k, part in enumerate(parts)], text


def _values(texts: Array) -> Array:
    """Floats if each text is a number of its own, else the texts."""
    if all(re.fullmatch(PLAIN_NUMBER, text) and not _CODE.fullmatch(text) for text in texts):
        numbers = texts.astype(float)
        if len(set(numbers)) == len(numbers) and np.isfinite(numbers).all():
            return numbers
    if all(text.endswith(_MIDNIGHT) for text in texts):
        return cells.objects(text.removesuffix(_MIDNIGHT) for text in texts)
    return texts


def layer_columns(table: Table) -> dict[str, Column]:
    """The columns that `--layer` names, by the names that declarations know them by."""
    columns: dict[str, Column] = {}
    for place in table.layers:
        name = table.identifier(place)
        if name in columns:
            raise InputError(f"--layer names two columns of {table.name} that are called '{name}'. Rename one.")
        columns[name] = _filled(table, place)
    return columns


def _filled(table: Table, place: int) -> Column:
    column = table.columns[place].as_text()
    absent = np.isin(column.values, ["", cells.UNCOMPUTED])
    if all(cells.is_number(text) or text.lower() in cells.MISSING for text in column.values):
        absent = np.array([not cells.is_number(text) for text in column.values], bool)
    if (rows := absent[column.codes]).any():
        raise InputError(
            f"{table.where(rows.argmax())}: {table.title(place)} names no layer ({counted(rows.sum(), 'such row')}). "
            "Give every row a layer, or remove it."
        )
    return column


def places_of_layers(table: Table, layers: Layers | None) -> tuple[int, ...]:
    """The columns of a second file that are named like those of the network's layers, or `layer`."""
    if layers is None:
        return ()
    header = enumerate(table.header or [])
    return tuple(place for place, name in header if _column_named(name, layers) is not None)


def _column_named(heading: str, layers: Layers) -> Array | None:
    """Each layer's value in the column that has this heading. `t` may stand for `t_`, but `source` is an end."""
    name = names.identifier(heading)
    name = "t_" if name == "t" else name
    return layers.columns.get(name, cells.objects(layers.labels) if name == LAYER else None)


def rows_in_layers(table: Table, layers: Layers, *, strict: bool = False) -> tuple[Array, Array]:
    """Each row of a second file once for each layer that agrees with it in the columns `table.layers`, and that layer.

    A row for no layer is left out with a note, or refused if `strict`.
    """
    ours, theirs = {"layer_number": np.arange(len(layers))}, {"row_number": np.arange(len(table))}
    for place in table.layers:
        known = _column_named(table.heading(place), layers)
        ours[f"key{place}"], distinct = pd.factorize(known)
        theirs[f"key{place}"] = _matched(table, place, distinct, strict)
    met = pd.DataFrame(theirs).merge(pd.DataFrame(ours))
    rows, layer = met["row_number"].to_numpy(), met["layer_number"].to_numpy()
    unused = np.bincount(rows, minlength=len(table)) == 0
    if unused.any() and (strict or unused.all()):
        raise InputError(
            f"{table.where(unused.argmax())} is for no layer of the network, which has {listed(layers.labels)}. "
            "Spell the layers alike in both."
        )
    if unused.any():
        where = table.where(unused.argmax())
        table.note(f"Left out {counted(unused.sum(), 'row')} for layers that the network lacks ({where}).")
    return rows, layer


def _matched(table: Table, place: int, known: Array, strict: bool) -> Array:
    """For each row, the place of its value among the known ones, or -1."""
    column, labels = _filled(table, place), cells.objects(map(cells.text_of, known))
    found = cells.positions(labels, column.values)
    for k in np.flatnonzero(found < 0):  # 2006.0 for 2006, or a date with its midnight
        text = column.values[k]
        is_number = known.dtype != object and re.fullmatch(PLAIN_NUMBER, text)
        spelt = cells.text_of(float(text)) if is_number else text.removesuffix(_MIDNIGHT)
        found[k] = cells.positions(labels, cells.objects([spelt]))[0]
    near = set(map(cells.loosely, labels))  # another case is a slip, not another layer
    for k in np.flatnonzero(found < 0):
        if strict or cells.loosely(column.values[k]) in near:
            text, row = column.values[k], (column.codes == k).argmax()
            raise InputError(f"{table.where(row)}: the network has no layer '{text}'. {nearest(text, labels)}")
    return found[column.codes]
