"""Several matrices, tables or graphs that are the layers of one network, before each is read."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from multiedge.network import Network
from multiedge.readers.detect.matrix import array_matrix
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.layers import LAYER
from multiedge.readers.raw.parts import Flows, Matrix
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array


@dataclass(frozen=True, eq=False)
class Stack:
    """One part for each layer."""

    name: str
    columns: dict[str, Column]  # that label the layers, with a row for each part
    parts: Sequence[Table | Matrix | Flows]
    notes: list[str]
    numbered: bool = False  # the labels are only positions
    turned: bool = False  # the layers lay along a later axis of an array, which its shape does not show


def stack_of(
    name: str, labels: Sequence[Any], parts: Sequence[Any], axes: Sequence[str | int], notes: list[str]
) -> Stack:
    """`axes` are the names for the labels. Each label is a tuple if there are several."""
    titles = [names.identifier(axis) for axis in axes] or [LAYER]
    rows = [label if isinstance(label, tuple) else (label,) for label in labels]
    if any(len(row) != len(titles) for row in rows) or len(set(titles) - {""}) < len(titles):
        raise InputError(f"The layers of {name} are told apart by {len(rows[0])} name(s). Give --layer that many.")
    texts = [tuple(map(cells.text_of, row)) for row in rows]
    if len(set(texts)) < len(texts) or not all(map(all, texts)):
        raise InputError(f"The parts of {name} cannot be layers, as some have the same name or none. Rename them.")
    if not all(isinstance(part, Table | Matrix | Flows) for part in parts):
        raise InputError(f"A layer of {name} holds several matrices. Give one for each layer, as FILE:MATRIX.")
    columns = {title: Column.of(cells.objects(row[k] for row in texts)) for k, title in enumerate(titles)}
    return Stack(name, columns, parts, notes)


def are_layers(source: Any, is_told: bool) -> bool:
    """Whether this is a list of matrices, or a mapping whose values are each a network.

    Unless it `is_told` that there are layers, a mapping to lists of tuples could as well list each node's neighbours.
    """
    if isinstance(source, list | tuple):
        return bool(source) and all(map(_is_two_dimensional, source))
    if not isinstance(source, Mapping) or not source:
        return False
    return all(
        _is_two_dimensional(value) or _is_path(value) or (is_told and _is_rows(value)) for value in source.values()
    )


def _is_two_dimensional(value: Any) -> bool:
    if isinstance(value, list):
        return _is_rows(value) and all(isinstance(row, list) and row and isinstance(row[0], Real) for row in value)
    return len(getattr(value, "shape", ())) == 2 or hasattr(value, "is_directed") or isinstance(value, Network)


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, list | tuple) for row in value)


def _is_path(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and bool(re.search(r"\.[A-Za-z]", value)))


def axis_and_titles(file: Opened) -> tuple[int | None, list[str | int]]:
    """For an array, `--layer` gives the number of the layers' axis, a name for it, or both."""
    numbers = [int(given) for given in file.options.layer if re.fullmatch(r"-?\d+", str(given))]
    titles = [given for given in file.options.layer if not re.fullmatch(r"-?\d+", str(given))]
    if len(numbers) > 1 or any(not -3 <= number < 3 for number in numbers):
        raise InputError(f"--layer gives the axis of {file.name} that holds the layers: one of 0, 1 and 2.")
    return numbers[0] % 3 if numbers else None, titles


def array_stack(file: Opened, array: Array) -> Stack:
    """An array of three dimensions."""
    stated, titles = axis_and_titles(file)
    if 0 in array.shape:
        raise InputError(f"{file.name} has shape {array.shape}, and so no cell. Check how it was made.")
    axis = _layer_axis(file, array.shape) if stated is None else stated
    reason = ", as the other two are equally long; --layer changes that" if stated is None else ""
    file.notes.append(f"The layers of {file.name} are numbered from 0, and lie along its axis {axis}{reason}.")
    parts = [array_matrix(matrix, file.name) for matrix in np.moveaxis(array, axis, 0)]
    turned = axis != 0 and np.moveaxis(array, axis, 0).shape == array.shape
    return replace(stack_of(file.name, range(len(parts)), parts, titles, file.notes), numbered=True, turned=turned)


def _layer_axis(file: Opened, shape: tuple[int, ...]) -> int:
    """Pair data is laid out as `to_numpy` gives it. Counts show the axis only if one choice leaves squares."""
    if file.role != "edges":
        return 0
    axes = [axis for axis in (0, 2) if len(set(np.delete(shape, axis))) == 1]
    if len(axes) == 1 and file.options.kind != "bipartite":
        return axes[0]
    raise InputError(
        f"{file.name} has shape {shape}, which does not show the axis of the layers. "
        "Give its number: --layer 0 for layers by sources by targets, or --layer 2 if the layers come last."
    )
