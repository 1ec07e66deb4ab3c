"""What users call a group or a layer, and the labels of pairs."""

from typing import Any

import numpy as np

from multiedge.writers.frames import layer_columns, unused
from multiedge_derive.errors import InputError, nearest
from multiedge_numeric.data import Array, Data

FIGURES = ("observed", "expected", "p_occupied")  # the columns of a table of pairs that follow their labels


def as_label(key: Any) -> str | tuple[str, ...]:
    """A user's key as the text that labels have. A year may come as 2006, as 2006.0 or as "2006"."""
    if isinstance(key, tuple):
        return tuple(map(_as_text, key))
    return _as_text(key)


def _as_text(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float | np.floating) else str(value)


def layer_number(data: Data, layer: Any) -> int:
    """The place of a layer that is given by its label, or by a tuple with a value for each layer column."""
    if data.layers is None:
        raise InputError(f"The network has no layers, so there is no layer {layer!r}. Read it with layer=COLUMN.")
    label = as_label(layer)
    label = label if isinstance(label, str) else ", ".join(label)
    if label not in data.layers.labels:
        raise InputError(f"The network has no layer {label!r}. {nearest(label, data.layers.labels)}")
    return data.layers.labels.index(label)


def pair_labels(data: Data, i: Array, j: Array) -> dict[str, Array]:
    """The columns that name pairs in a table: source and target, and with layers `layer` and the layer columns."""
    columns = {"source": data.ids[i], "target": data.ids[j]}
    if data.layers is None:
        return columns
    own = layer_columns(data, i)
    columns["layer"] = own.pop("layer", np.array(data.layers.labels, object)[data.layer_of[i]])
    for name, values in own.items():
        columns[unused(name, {*columns, *FIGURES})] = values
    return columns
