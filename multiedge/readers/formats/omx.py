"""Open Matrix files: HDF5 with matrices under /data and zone numbers under /lookup."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from multiedge.guards import check_cells, require
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.options import blaming
from multiedge.readers.raw.parts import Matrix, numbered_ids
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_numeric.data import Array


class Omx:
    """An OMX file, whose matrices are read only when asked for."""

    def __init__(self, name: str, file: Any, part: str | None, lookup: str | None) -> None:
        self.name, self.file, self.part, self.lookup = name, file, part, lookup
        self.notes: list[str] = []
        with self._open() as store:
            self.matrices = [label for label, data in self._stored(store, "data").items() if data.ndim == 2]
        if not self.matrices:
            raise InputError(f"{name} is HDF5 but has no matrix under /data, so it is not an OMX file.")

    @contextmanager
    def _open(self) -> Iterator[Any]:
        h5py = require("h5py", "omx", f"Reading {self.name}")
        with blaming(self.name), h5py.File(self.file, "r") as store:
            yield store

    @staticmethod
    def _stored(store: Any, group: str) -> dict[str, Any]:
        """The arrays of a group, without any that point into other files."""

        def own(parent: Any, label: str) -> bool:
            return type(parent.get(label, getlink=True)).__name__ == "HardLink"

        found = (
            {label: store[group][label] for label in store[group] if own(store[group], label)}
            if own(store, group)
            else {}
        )
        return {k: v for k, v in found.items() if hasattr(v, "shape") and not v.external and not v.is_virtual}

    def choose(self, wanted: str | None, form: str) -> str:
        wanted = self.part or wanted
        if wanted is None and len(self.matrices) > 1:
            raise InputError(f"{self.name} holds the matrices {listed(self.matrices, 12)}. Name one, as in {form}.")
        if wanted is None or wanted in self.matrices:
            return wanted or self.matrices[0]
        for label in self.matrices:
            if names.identifier(label) == names.identifier(wanted):
                return label
        raise InputError(f"{self.name} has no matrix '{wanted}'. {nearest(wanted, self.matrices)}")

    def read(self, label: str) -> Matrix:
        name = f"{self.name}:{label}"
        with self._open() as store:
            data = store["data"][label]
            check_cells(name, data.shape)
            values = data[()].astype(float, copy=False)
            if "NA" in data.attrs and (code := cells.number(cells.text_of(data.attrs["NA"].item()))):
                values[values == code] = float("nan")
            rows, columns = (self._zones(store, data.shape, axis) for axis in (0, 1))
        if rows is None or columns is None:
            rows, columns = (numbered_ids(name, size, 1) for size in values.shape)
            return Matrix(name, rows, columns, values, self.notes, numbered=True)
        return Matrix(name, rows, columns, values, self.notes)

    def _zones(self, store: Any, shape: tuple[int, int], axis: int) -> Array | None:
        """The lookup that labels this axis. Those that repeat a value are districts, not zones."""
        lookups = {
            label: cells.objects(map(cells.text_of, data[()].tolist()))
            for label, data in self._stored(store, "lookup").items()
            if data.shape == (shape[axis],) and data.attrs.get("DIM", axis) == axis
        }
        usable = [label for label, ids in lookups.items() if len(set(ids)) == len(ids)]
        if self.lookup in usable:
            usable = [self.lookup]
        elif lookups and not usable:
            raise InputError(f"{self.name}: the lookup {listed(lookups)} repeats a zone. Give each zone its own id.")
        elif len({tuple(lookups[label]) for label in usable}) > 1:
            raise InputError(f"{self.name} has the zone lookups {listed(usable, 12)}. Name one with --lookup.")
        if not usable:
            return None
        if (note := f"The zones of {self.name} come from its lookup '{usable[0]}'.") not in self.notes:
            self.notes.append(note)
        return lookups[usable[0]]
