"""A network in the file format that a suffix names."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from multiedge.files import PathLike, atomic
from multiedge.guards import require
from multiedge.writers.frames import dense_counts, edge_frame, node_frame, sparse_counts
from multiedge.writers.graphs import to_igraph, to_networkx
from multiedge.writers.tables import COMPRESSED, write_csv
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, Data

_TEXT = (".csv", ".tsv", ".txt")
_TABLES = (*_TEXT, ".parquet", ".xlsx")
_SHEET_ROWS = 2**20 - 1


def write_network(data: Data, path: PathLike, nodes: PathLike | None) -> None:
    suffix = _suffix(path, (*_TABLES, *_WRITERS))
    node_suffix = "" if nodes is None else _suffix(nodes, _TABLES)
    if suffix in _WRITERS:
        with atomic(path) as scratch:
            _WRITERS[suffix](data, scratch)
    elif not data.observed:
        _write_table({"nodes": node_frame(data)}, path, suffix)
    else:
        _write_table({"edges": edge_frame(data), "nodes": node_frame(data)}, path, suffix)
    if nodes is not None:
        _write_table({"nodes": node_frame(data)}, nodes, node_suffix)


def _suffix(path: PathLike, known: tuple[str, ...]) -> str:
    name = Path(Path(path).name.lower())
    packed = name.suffix in COMPRESSED
    suffix = Path(name.stem).suffix if packed else name.suffix
    if suffix not in (_TEXT if packed else known):
        raise InputError(f"Cannot tell the format of {path}. End its name in one of {listed(known, 20)} or .csv.gz.")
    return suffix


def _write_table(sheets: dict[str, pd.DataFrame], path: PathLike, suffix: str) -> None:
    """A workbook takes every table; the other formats hold the first."""
    first = next(iter(sheets.values()))
    if suffix in _TEXT:
        write_csv(first, path)
        return
    with atomic(path) as scratch:
        if suffix == ".xlsx":
            _write_workbook(sheets, scratch)
        else:
            require("pyarrow", "parquet", "Writing Parquet")
            first.to_parquet(scratch, index=False)


def _write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    openpyxl = require("openpyxl", "excel", "Writing a workbook")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, frame in sheets.items():
        if len(frame) > _SHEET_ROWS:
            raise InputError(f"A sheet holds {_SHEET_ROWS:,} rows, not {len(frame):,}. Write CSV or Parquet.")
        sheet = book.create_sheet(title)
        plain = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
        try:
            for row in (frame.columns, *plain):
                sheet.append([str(value) if value in (np.inf, -np.inf) else value for value in row])
        except openpyxl.utils.exceptions.IllegalCharacterError:
            raise InputError("A label holds a control character, which a workbook cannot. Write CSV.") from None
        for cell in (cell for row in sheet.iter_rows() for cell in row if isinstance(cell.value, str)):
            cell.data_type = "s"  # never a formula
    book.save(path)


def _write_omx(data: Data, path: Path) -> None:
    """The counts as `weight`, each numeric pair attribute as a matrix, and the ids as lookups."""
    h5py = require("h5py", "omx", "Writing OMX")
    counts = dense_counts(data)
    with h5py.File(path, "w") as store:
        store.attrs["OMX_VERSION"] = np.bytes_("0.2")
        store.attrs["OMX_CREATED_WITH"] = np.bytes_("multiedge")
        store.attrs["SHAPE"] = np.array(counts.shape, np.int32)

        def add(name: str, values: Array) -> None:
            matrix = store.create_dataset(f"data/{name}", data=values, compression="gzip", compression_opts=1)
            matrix.attrs["CLASS"] = np.bytes_("CARRAY")  # PyTables, under the openmatrix package, lists only these

        add("weight", counts.astype(float))
        for name, table in data.pair_data.items():
            if table.labels is None:
                add(f"{name}_" if name == "weight" else name, table.lookup(data.origins[:, None], data.destinations))
        if data.kind != "bipartite":
            store["lookup/zone"] = _lookup(data.ids)
            return
        for axis, (name, side) in enumerate((("source", data.origins), ("target", data.destinations))):
            store[f"lookup/{name}"] = _lookup(data.ids[side])
            store[f"lookup/{name}"].attrs["DIM"] = axis


def _lookup(ids: Array) -> Array:
    """Integers, which modelling packages expect, unless that would change an id."""
    if all(label.isascii() and label.isdigit() and len(label) < 19 and str(int(label)) == label for label in ids):
        numbers = ids.astype(np.int64)
        return numbers.astype(np.int32) if numbers.max() < 2**31 else numbers
    return np.array([label.encode() for label in ids])


def _write_graphml(data: Data, path: Path) -> None:
    require("networkx", "networkx", "Writing GraphML").write_graphml(to_networkx(data, multigraph=False), path)


def _write_pajek(data: Data, path: Path) -> None:
    require("igraph", "igraph", "Writing Pajek")
    graph = to_igraph(data, multigraph=False)
    for name in set(graph.vs.attributes()) - ({"name", "type"} if data.kind == "bipartite" else {"name"}):
        del graph.vs[name]
    for name in set(graph.es.attributes()) - {"weight"}:
        del graph.es[name]
    graph.vs["id"] = graph.vs["name"]  # where igraph before 1.0 looks for labels
    graph.write_pajek(str(path))


def _write_matrix_market(data: Data, path: Path) -> None:
    from scipy.io import mmwrite

    with open(path, "wb") as stream:
        mmwrite(stream, sparse_counts(data), symmetry="symmetric" if data.kind == "undirected" else "general")


_WRITERS: dict[str, Callable[[Data, Path], None]] = {
    ".omx": _write_omx,
    ".graphml": _write_graphml,
    ".net": _write_pajek,
    ".mtx": _write_matrix_market,
}
