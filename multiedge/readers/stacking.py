"""The flows of several layers as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from multiedge.guards import counted
from multiedge.readers.align import Repeats
from multiedge.readers.formats.stacks import Stack
from multiedge.readers.raw import names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.layers import layers_of
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, LabelledPairs, NodeTable, joined_values
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, Layers

_DOUBT = ("sum", "guess", "ask", "log")  # of `Flows.mirrors`, from least to most
_FEWEST_SUMS = 3  # pairs on which a layer must be the sum of the others, to be remarked on
_ROUNDING = 1e-6  # of a sum in 32 bits, relative


def stacked(stack: Stack, parts: Sequence[Flows], options: Options) -> Flows:
    """`parts` are the flows of the stack's parts, each without layers."""
    _check_alike(stack, parts, options)
    columns, parts = _without_total(stack, list(parts))
    layers, layer_of_part = layers_of(stack.name, columns)
    lengths = [len(part.weight) for part in parts]
    starts = np.cumsum([0, *lengths])

    def where(k: int) -> str:
        n = int(starts.searchsorted(k, "right")) - 1
        return parts[n].where(k - starts[n])

    notes = [f"Read {stack.name} as {counted(len(parts), 'layer')}.", *stack.notes, *parts[0].notes]
    notes += [note for part in parts[1:] for note in part.notes if not note.startswith("Read ")]
    nodes = _joined_nodes(stack.name, parts, layer_of_part)
    return replace(
        parts[0],
        name=stack.name,
        pairs=replace(LabelledPairs.joined([part.pairs for part in parts]), layer=np.repeat(layer_of_part, lengths)),
        weight=np.concatenate([part.weight for part in parts]),
        where=where,
        notes=notes,
        mirrors=max((part.mirrors for part in parts), key=_DOUBT.index),
        attributes=_joined_columns([part.attributes for part in parts], lengths),
        nodes=nodes and replace(nodes, layers=layers),
        layers=layers,
        rearranged=_rearranged(stack, layers, layer_of_part),
    )


def _rearranged(stack: Stack, layers: Layers, layer_of_part: Array) -> str:
    if stack.turned:
        return "the counts did not have their layers on the first axis"
    if (np.diff(layer_of_part) < 0).any():
        given = listed(layers.labels[layer] for layer in layer_of_part)
        return f"the counts came in the order {given}, whereas the network has {listed(layers.labels)}"
    return ""


def _check_alike(stack: Stack, parts: Sequence[Flows], options: Options) -> None:
    labels = [", ".join(column.cell(k) for column in stack.columns.values()) for k in range(len(parts))]
    shapes = [part.numbered and (len(part.pairs.origins), len(part.pairs.destinations)) for part in parts]
    kinds = [options.kind or part.kind or "directed" for part in parts]
    for label, shape, kind in zip(labels, shapes, kinds, strict=True):
        if shape != shapes[0]:
            raise InputError(
                f"{stack.name}: the layers '{labels[0]}' and '{label}' cannot be matched node by node. "
                "Give all of them labels, or else the same size."
            )
        if kind != kinds[0]:
            raise InputError(
                f"{stack.name}: the layer '{labels[0]}' is {kinds[0]}, but '{label}' is {kind}. "
                "Say how to read them all with --kind."
            )


def _without_total(stack: Stack, parts: list[Flows]) -> tuple[dict[str, Column], list[Flows]]:
    """A layer that sums the others is dropped if its label says so too, and otherwise gets a note."""
    k = _sum_of_others(parts)
    if k is None:
        return stack.columns, parts
    labels = [column.cell(k) for column in stack.columns.values()]
    if not any(map(names.may_be_total, labels)):
        stack.notes.append(f"The layer '{', '.join(labels)}' is the sum of the other layers, but was kept.")
        return stack.columns, parts
    stack.notes.append(f"Dropped the layer '{', '.join(labels)}', which is the sum of the others.")
    others = np.delete(np.arange(len(parts)), k)
    return {name: column.take(others) for name, column in stack.columns.items()}, [parts[n] for n in others]


def _sum_of_others(parts: Sequence[Flows]) -> int | None:
    weights = [np.nan_to_num(part.weight, posinf=0, neginf=0) for part in parts]
    totals = np.array([weight.sum() for weight in weights])
    k = int(totals.argmax())
    if np.count_nonzero(totals) < 3 or not np.isclose(2 * totals[k], totals.sum(), rtol=_ROUNDING, atol=0):
        return None
    pairs = LabelledPairs.joined([part.pairs for part in parts])
    groups = Repeats(pairs.source.astype(np.int64) * len(pairs.destinations) + pairs.target)
    own = groups.sum(np.concatenate([weight * (n == k) for n, weight in enumerate(weights)]))
    adds_up = np.allclose(2 * own, groups.sum(np.concatenate(weights)), rtol=_ROUNDING, atol=0)
    return k if adds_up and np.count_nonzero(own) >= _FEWEST_SUMS else None


def _joined_columns(tables: Sequence[Mapping[str, Array]], lengths: Sequence[int]) -> dict[str, Array]:
    """Each column of any table, missing on the rows of those that lack it."""
    joined = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        pieces = [table.get(name, np.full(n, np.nan)) for table, n in zip(tables, lengths, strict=True)]
        joined[name] = joined_values(pieces)
    return joined


def _joined_nodes(name: str, parts: Sequence[Flows], layer_of_part: Array) -> NodeTable | None:
    """The nodes that come with graphs. Attributes that agree wherever a node occurs hold in every layer."""
    tables = {layer: part.nodes for layer, part in zip(layer_of_part, parts, strict=True) if part.nodes}
    if not tables:
        return None
    lengths = [len(table.ids) for table in tables.values()]
    sides = [table.side for table in tables.values() if table.side is not None]
    side = np.concatenate(sides) if len(sides) == len(tables) else None
    ids = np.concatenate([table.ids for table in tables.values()])
    nodes = NodeTable(name, ids, _joined_columns([table.columns for table in tables.values()], lengths), side)
    groups = Repeats(2 * pd.factorize(ids)[0] + (0 if side is None else side))
    agreed = {label: groups.agreed(values) for label, values in nodes.columns.items()}
    if any(differs.any() for _, differs in agreed.values()):
        return replace(nodes, layer=np.repeat(list(tables), lengths))
    columns = {label: values for label, (values, _) in agreed.items()}
    return replace(nodes.take(groups.order[groups.starts]), columns=columns)
