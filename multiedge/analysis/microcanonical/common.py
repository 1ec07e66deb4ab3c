"""What the three results share: how a pair is named, and how a count is given."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from multiedge.fitting.labels import layer_number
from multiedge_derive.errors import InputError, nearest
from multiedge_numeric.data import Array, Data
from multiedge_numeric.problem.layout import Layout, Pairs

Pair = Sequence[Any]  # (source, target) by id, and then its layer if there are layers
FLOAT_DIGITS = 20  # what a result is computed to before it is rounded to a float


def place(layout: Layout, pair: Pair) -> tuple[int, int]:
    """The node positions of a pair that is in the model."""
    data = layout.data
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) not in (2, 3):
        form = "(source, target)" if data.layers is None else "(source, target, layer)"
        raise InputError(f"A pair is {form}, not {pair!r}.")
    source, target, layer = (*pair, None)[:3]
    if layer is None and data.layers is not None:
        example = (source, target, data.layers.labels[0])
        raise InputError(f"The network has layers, so a pair needs its layer too, as in {example!r}.")
    number = 0 if layer is None else layer_number(data, layer)
    origins, destinations = data.sides_by_layer
    i = _position(data, origins[number], str(source))
    j = _position(data, destinations[number], str(target))
    if data.kind == "undirected":
        i, j = sorted((i, j))
    ends = np.array([i]), np.array([j])
    if not np.all(layout.may_pair(*ends) & Pairs(layout, *ends).own.inside):
        raise InputError(f"{data.pair_name(i, j)} is not in the model: it is a self-loop, forbidden or known.")
    return i, j


def _position(data: Data, side: Array, name: str) -> int:
    found = side[data.ids[side] == name]
    if not len(found):
        raise InputError(f"There is no node {name!r} at that end of a pair. {nearest(name, data.ids[side])}")
    return int(found[0])


def simplest(number: Fraction) -> int | Fraction:
    return number.numerator if number.denominator == 1 else number
