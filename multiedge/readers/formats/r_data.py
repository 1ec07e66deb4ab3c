"""R's .rds and .rda files: their data frames, matrices and tables.

The rdata package parses the file. Its own conversion is not used, since it fails on a whole file for one object that
it cannot convert, such as a factor with a missing value.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multiedge.guards import require
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

_WORKSPACE = rb"RD[XAB][23]\r?\n"
# One object, as XDR, native binary or text, with the version of the format.
SIGNATURE = re.compile(_WORKSPACE + rb"|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_VECTORS = ("LGL", "INT", "REAL", "STR")
_LATIN_1 = 1 << 2  # the flag on a string in that encoding
_TIME_UNITS = {"Date": "D", "POSIXct": "s"}  # since 1970


@dataclass
class _Value:
    """An R object, as rdata parsed it."""

    parsed: Any
    encoding: str  # of strings that are not UTF-8 and do not say

    def __post_init__(self) -> None:
        self.parsed = self.parsed.referenced_object or self.parsed
        self.type: str = self.parsed.info.type.name
        self.attributes = dict(self._child(self.parsed.attributes).tagged()) if self.parsed.attributes else {}

    def _child(self, parsed: Any) -> "_Value":
        return _Value(parsed, self.encoding)

    def tagged(self) -> Iterator[tuple[str, "_Value"]]:
        """The items of a pairlist, which is how attributes and workspaces are kept."""
        link = self.parsed
        while link.info.type.name == "LIST":
            item, rest = link.value
            symbol = link.tag.referenced_object or link.tag
            yield self._text(symbol.value) or "", self._child(item)
            link = rest

    def items(self) -> list["_Value"]:
        return [self._child(item) for item in self.parsed.value] if self.type == "VEC" else []

    def array(self) -> Array:
        """A vector: text with None, or numbers with NaN."""
        values = self.parsed.value
        if self.type == "STR":
            return cells.objects(map(self._text, values))
        if np.ma.is_masked(values):
            return values.astype(float).filled(np.nan)
        return np.asarray(values)

    def attribute(self, name: str) -> list[Any]:
        """An attribute that is a vector, or an empty list."""
        found = self.attributes.get(name)
        return found.array().tolist() if found is not None and found.type in _VECTORS else []

    def _text(self, string: Any) -> str | None:
        if string.value is None:
            return None
        try:
            return string.value.decode("latin-1" if string.info.gp & _LATIN_1 else "utf-8")
        except UnicodeDecodeError:
            return string.value.decode(self.encoding, "backslashreplace")


class _Candidate(NamedTuple):
    """A data frame, a matrix, or one matrix of an array with three dimensions."""

    label: str
    value: _Value
    axis: int | None = None
    level: int = 0


def r_table(file: Opened, data: bytes) -> pd.DataFrame | Array:
    """The object that is meant, as a frame, or as an array if it is a matrix of numbers without names."""
    parser = require("rdata.parser", "r", f"Reading {file.name}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the suffix, which it is not told
        root = _Value(parser.parse_data(data).object, file.options.encoding or "cp1252")
    objects = list(root.tagged()) if re.match(_WORKSPACE, data) else [("", root)]
    others: list[str] = []
    candidates = [found for label, value in objects for found in _candidates(label, value, others)]
    if not candidates:
        raise InputError(
            f"{file.name} holds no data frame, matrix or table, only {listed(others) or 'an empty list'}. "
            "In R, save its edges with as.data.frame(), as.matrix() or igraph::as_data_frame()."
        )
    if others and file.part is None:
        file.notes.append(f"Left out what is no data frame or matrix in {file.name}: {listed(others)}.")
    chosen = candidates[file.choose([candidate.label or "1" for candidate in candidates], "objects")]
    return _frame(file, chosen.value) if chosen.value.type == "VEC" else _matrix(chosen)


def _candidates(label: str, value: _Value, others: list[str]) -> Iterator[_Candidate]:
    """Whatever could be a table, in plain lists too, as LIST/ITEM. The rest is described in `others`."""
    classes = value.attribute("class")
    shape = value.attribute("dim") if value.type in _VECTORS else []
    prefix = f"{label}/" if label else ""
    if (value.type == "VEC" and "data.frame" in classes) or len(shape) == 2:
        yield _Candidate(label, value)
    elif len(shape) == 3:
        axis = _stacking_axis(shape, _dimnames(value))
        levels = _dimnames(value)[axis] or range(1, shape[axis] + 1)
        yield from (_Candidate(f"{prefix}{level}", value, axis, k) for k, level in enumerate(levels))
    elif value.type == "VEC" and (not classes or "list" in classes):
        names = value.attribute("names")
        for k, item in enumerate(value.items()):
            name = names[k] if names and names[k] else k + 1
            yield from _candidates(f"{prefix}{name}", item, others)
    else:
        others.append(f"{label or 'an object'} ({classes[0]})" if classes else label or "a vector")


def _dimnames(value: _Value) -> list[list[Any]]:
    """The labels along each dimension; empty where there are none."""
    if "dimnames" not in value.attributes:
        return [[] for _ in value.attribute("dim")]
    return [item.array().tolist() if item.type in _VECTORS else [] for item in value.attributes["dimnames"].items()]


def _stacking_axis(shape: list[int], labels: list[list[Any]]) -> int:
    """Matrices are stacked along the last dimension, unless it is the last two that hold the same nodes."""
    first, second, third = (labels[axis] or shape[axis] for axis in range(3))
    return 0 if second == third != first else 2


def _column(value: _Value) -> Any:
    classes = value.attribute("class")
    values = value.array()
    if "factor" in classes:
        levels = cells.objects([None, *value.attribute("levels")])
        return levels[np.nan_to_num(values).astype(int)]
    if "integer64" in classes:  # its bits are kept in doubles
        whole = values.astype(np.float64).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    for name, unit in _TIME_UNITS.items():
        if name in classes:
            return pd.to_datetime(values, unit=unit, errors="coerce")
    return values


def _frame(file: Opened, value: _Value) -> pd.DataFrame:
    items = value.items()
    names = value.attribute("names") or [""] * len(items)
    is_plain = [item.type in _VECTORS and item.attribute("dim")[1:] in ([], [1]) for item in items]
    if nested := [name for name, plain in zip(names, is_plain, strict=True) if not plain]:
        file.notes.append(f"Left out {listed(nested)} of {file.name}, whose cells are lists or matrices.")
    frame = pd.DataFrame({k: _column(item) for k, item in enumerate(items) if is_plain[k]})
    frame.columns = pd.Index([names[k] or "" for k in frame.columns], dtype=object)
    row_names = value.attribute("row.names")
    only_counts_rows = not row_names or pd.isna(row_names[0]) or row_names == list(range(1, len(frame) + 1))
    if not only_counts_rows:
        frame.index = pd.Index(row_names)
    return frame


def _matrix(chosen: _Candidate) -> pd.DataFrame | Array:
    value = chosen.value
    values = np.asarray(_column(value)).reshape(value.attribute("dim"), order="F")
    labels = _dimnames(value)
    titles = value.attributes["dimnames"].attribute("names") if "dimnames" in value.attributes else []
    if chosen.axis is not None:
        values = values.take(chosen.level, chosen.axis)
        del labels[chosen.axis]
        titles = [title for axis, title in enumerate(titles) if axis != chosen.axis]
    rows, columns = labels
    if not rows and not columns:
        return pd.DataFrame(values) if value.type == "STR" else values
    if not rows:
        return pd.DataFrame(values, columns=pd.Index(columns, dtype=object))
    if not columns:
        columns = rows if len(rows) == values.shape[1] else [str(k + 1) for k in range(values.shape[1])]
    corner = "\\".join(titles) if titles and all(titles) else None  # as a sheet would name the two axes
    return pd.DataFrame(values, pd.Index(rows, dtype=object, name=corner), pd.Index(columns, dtype=object))
