"""Putting labelled things at the positions of a network's nodes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from multiedge.guards import counted
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import LabelledPairs, NodeTable
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, PairTable

_NODE_ID = "--node-id names a node table's column"


@dataclass(frozen=True, eq=False)
class Index:
    """The ids of a network in their final order."""

    kind: str
    ids: Array
    n_sources: int = 0

    @property
    def size(self) -> int:
        return len(self.ids)

    def side(self, side: int) -> Array:
        """The labels that can be a source (0) or a target (1)."""
        if self.kind != "bipartite":
            return self.ids
        return self.ids[self.n_sources :] if side else self.ids[: self.n_sources]

    def find(self, labels: Array, side: int) -> Array:
        places = cells.positions(self.side(side), labels)
        return np.where(places < 0, -1, places + side * self.n_sources)

    def locate(self, pairs: LabelledPairs) -> tuple[Array, Array]:
        """Positions of both ends, -1 if unknown."""
        return self.find(pairs.origins, 0)[pairs.source], self.find(pairs.destinations, 1)[pairs.target]

    def keys(self, source: Array, target: Array) -> Array:
        """One number for each pair, the same both ways if undirected."""
        if self.kind == "undirected":
            source, target = np.minimum(source, target), np.maximum(source, target)
        return source * self.size + target

    def label(self, key: int) -> str:
        arrow = "--" if self.kind == "undirected" else "->"
        return f"{self.ids[key // self.size]} {arrow} {self.ids[key % self.size]}"

    def table(self, keys: Array, values: Array) -> PairTable:
        """From ascending, distinct keys, and floats or text."""
        labels = None
        if (absent := pd.isna(values)).any():
            keys, values = keys[~absent], values[~absent]
        if values.dtype == object:
            codes, distinct = pd.factorize(values, sort=True)
            values, labels = codes.astype(float), tuple(distinct)
        if self.kind != "undirected":
            return PairTable(self.size, keys, values, labels)
        low, high = np.divmod(keys, self.size)
        apart = low != high
        source, target = np.concatenate([low, high[apart]]), np.concatenate([high, low[apart]])
        return PairTable.of(self.size, source, target, np.concatenate([values, values[apart]]), labels)


class Repeats:
    """Rows gathered by key."""

    def __init__(self, keys: Array) -> None:
        self.order = np.argsort(keys, kind="stable") if (keys[1:] < keys[:-1]).any() else np.arange(len(keys))
        ordered = keys[self.order]
        self.starts = np.flatnonzero(np.diff(ordered, prepend=-1))
        self.keys = ordered[self.starts]
        self.repeats = len(keys) - len(self.keys)

    def sum(self, values: Array) -> Array:
        ordered = values[self.order]
        if not self.repeats:
            return ordered
        if (ordered != np.rint(ordered)).any():  # rounding errors must not depend on the order of the rows
            ordered = ordered[np.lexsort((ordered, self._group_of_row()))]
        return np.add.reduceat(ordered, self.starts)

    def agreed(self, values: Array) -> tuple[Array, Array]:
        """Each group's value, blanks aside; and the groups whose rows disagree."""
        ordered = values[self.order]
        if not self.repeats:
            return ordered, np.zeros(len(ordered), bool)
        if ordered.dtype == object:
            codes, labels = pd.factorize(ordered)
            chosen, differs = self._agreed(np.where(codes < 0, np.nan, codes))
            return np.append(labels, np.array(None))[np.nan_to_num(chosen, nan=-1).astype(int)], differs
        return self._agreed(ordered)

    def _agreed(self, ordered: Array) -> tuple[Array, Array]:
        low, high = np.fmin.reduceat(ordered, self.starts), np.fmax.reduceat(ordered, self.starts)
        return low, ~np.isclose(low, high, rtol=1e-12, atol=0, equal_nan=True)

    def _group_of_row(self) -> Array:
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self.order)))


def check_spelling(name: str, theirs: set[str], ours: set[str], remedy: str = _NODE_ID) -> None:
    """Refuse a second file whose ids miss the network's altogether, or only by case or leading zeros."""
    lacking = ours - theirs
    spare = {cells.loosely(label): label for label in sorted(theirs - ours)} if lacking else {}
    for label in sorted(lacking) if spare else ():
        if (other := spare.get(cells.loosely(label))) is not None:
            raise InputError(
                f"{name} has '{other}' where the network has '{label}'. Ids are matched as text: "
                "spell them alike, and keep spreadsheets from dropping leading zeros."
            )
    if ours and lacking == ours:
        raise InputError(
            f"{name} shares no id with the network: it has {listed(cells.in_order(theirs), 3)}, and the network has "
            f"{listed(cells.in_order(ours), 3)}. Use the same ids in both ({remedy})."
        )


def node_columns(nodes: NodeTable, index: Index, notes: list[str]) -> dict[str, Array]:
    """The table's columns with one value for each node of the network."""
    rows, places = [], []
    for side in (0, 1) if index.kind == "bipartite" else (0,):
        found = index.find(nodes.ids, side)
        on_side = nodes.side == side if nodes.side is not None and index.kind == "bipartite" else True
        rows.append(np.flatnonzero((found >= 0) & on_side))
        places.append(found[rows[-1]])
    used, groups = np.concatenate(rows), Repeats(np.concatenate(places))
    columns = {}
    for name, values in nodes.columns.items():
        agreed, differs = groups.agreed(values[used])
        if differs.any():
            raise InputError(
                f"{nodes.name} lists {index.ids[groups.keys[differs.argmax()]]} more than once, with different "
                f"values of '{name}'. Keep one row for each node, or name the column of ids with --node-id."
            )
        columns[name] = np.full(index.size, None if values.dtype == object else np.nan, values.dtype)
        columns[name][groups.keys] = agreed
    if groups.repeats:
        notes.append(f"Merged {counted(groups.repeats, 'repeated row')} of {nodes.name}.")
    if len(unused := np.delete(nodes.ids, used)):
        notes.append(f"Left out {counted(len(unused), 'node')} with no edge and no 'side': {listed(sorted(unused))}.")
    if len(absent := np.delete(index.ids, groups.keys)) and columns:
        notes.append(f"{nodes.name} has no attributes for {counted(len(absent), 'node')}: {listed(absent)}.")
    return columns
