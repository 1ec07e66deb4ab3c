"""The attributes of a node table, and the sides of a bipartite network."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from multiedge.readers.raw import cells, names
from multiedge.readers.raw.parts import NodeTable
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array

_SIDES = (
    {"source", "origin", "row", "from", "left", "top", "0", "false"},
    {"target", "destination", "column", "to", "right", "bottom", "1", "true"},
)
_RANGES = {"lon": (-180, 360), "lat": (-90, 90)}


def node_table(table: Table, ids: Array, used: tuple[int, ...], numbered: bool = False) -> NodeTable:
    places = table.attribute_names(used)
    columns: dict[str, Array] = {}
    for name, place in places.items():
        name = _coordinate(name, places)
        strict = name in (*_RANGES, *names.TARGET_COLUMNS)
        columns[name] = _measured(table, place, name, ids) if strict else table.attribute(place)
    return NodeTable(table.name, ids, columns, numbered=numbered)


def _coordinate(name: str, present: Mapping[str, int]) -> str:
    """`lon` or `lat` for the one column that says so: `Longitude`, `stop_lat`, `Latitude (deg)`."""

    def meaning(other: str) -> str | None:
        words = [names.SYNONYMS.get(word, word) for word in other.split("_")]
        if other != "long" and "long" in other.split("_") and not any("lat" in x.split("_") for x in present):
            return None
        return next((word for word in words if word in _RANGES), None)

    meanings = [meaning(other) for other in present]
    short = meaning(name)
    if short is None or short in present:
        return name
    paired = meanings.count("lon") == meanings.count("lat") == 1
    return short if paired or name in ("longitude", "latitude") else name


def _measured(table: Table, place: int, name: str, ids: Array) -> Array:
    """A column that is of no use unless it holds numbers."""
    values, wrong = table.numbers(table.columns[place], counts=name not in _RANGES)
    low, high = _RANGES.get(name, (0, np.finfo(float).max))
    outside = (values < low) | (values > high)
    if (wrong | outside).any():
        row = int((wrong | outside).argmax())
        if wrong[row]:
            problem = "which is not a number. Mend it or leave it blank."
        elif name in _RANGES:
            problem = f"outside {low} to {high}. Check for swapped columns; call projected coordinates x and y."
        else:
            problem = "but a target must be finite and not negative. Mend it."
        cell = table.columns[place].cell(row)
        raise InputError(f"{table.where(row)}: {table.title(place)} of {ids[row]} is '{cell}', {problem}")
    return values


def with_sides(nodes: NodeTable, insist: bool) -> NodeTable:
    """Sides from a `side` column, or from which of the out_ and in_ targets each row has."""
    if nodes.side is not None:
        return nodes
    if "side" in nodes.columns:
        words = [cells.text_of(value).lower() for value in nodes.columns["side"]]
        words = [word.removesuffix("s") for word in words]
        side = np.array([0 if word in _SIDES[0] else 1 if word in _SIDES[1] else -1 for word in words])
        if (side >= 0).all():
            return replace(nodes, side=side, columns={k: v for k, v in nodes.columns.items() if k != "side"})
        if insist:
            k = int(side.argmin())
            raise InputError(f"{nodes.name}: the side of {nodes.ids[k]} is '{words[k]}'. Write 'source' or 'target'.")
    gives, takes = (_targets(nodes, prefix) for prefix in ("out_", "in_"))
    if gives is None or takes is None:
        return nodes
    on = [~np.isnan(gives), ~np.isnan(takes)]
    if not (on[0] | on[1]).all() or not (on[0].any() and on[1].any()) or ((on[0] & on[1]).any() and not insist):
        return nodes
    if not ((gives > 0) & (takes > 0)).any():  # zeros stand in for blanks
        on = [on[0] & ~(takes > 0), on[1] & ~(gives > 0)]
    rows = np.concatenate([np.flatnonzero(mask) for mask in on])
    side = np.repeat([0, 1], [mask.sum() for mask in on])
    nodes = nodes.take(rows)
    for name, values in nodes.columns.items():
        if name.startswith(("out_", "in_")) and values.dtype != object:
            values[side == name.startswith("out_")] = np.nan
    return replace(nodes, side=side)


def _targets(nodes: NodeTable, prefix: str) -> Array | None:
    found = [values for name, values in nodes.columns.items() if name.startswith(prefix) and values.dtype != object]
    return np.fmax.reduce(found) if found else None
