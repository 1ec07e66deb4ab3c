"""A network as the bytes of an OMX, GraphML, Pajek or Matrix Market file.

Each is made in memory, so that it is Python that writes it: a library may not notice that the disk is full.
"""

import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from multiedge.guards import require
from multiedge.writers.frames import dense_counts, require_edges, sparse_counts
from multiedge.writers.graphs import to_networkx
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array, Data

_PLAIN_INTEGER = re.compile(r"0|[1-9][0-9]{0,17}")  # reads back the same, and fits in 64 bits
_NOT_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_NOT_PAJEK = re.compile(r'["\x00-\x1f]|&(?=#)')  # within a quoted label


def _omx(data: Data) -> bytes:
    """The counts as `weight`, each numeric pair attribute as a matrix, and the ids as lookups."""
    h5py = require("h5py", "omx", "Writing OMX")
    counts = dense_counts(data)
    content = io.BytesIO()
    with h5py.File(content, "w") as store:
        store.attrs["OMX_VERSION"] = np.bytes_("0.2")
        store.attrs["OMX_CREATED_WITH"] = np.bytes_("multiedge")
        store.attrs["SHAPE"] = np.array(counts.shape, np.int32)
        _add_matrix(store, "weight", counts.astype(float))
        for name, table in data.pair_data.items():
            if table.labels is None:
                values = table.lookup(data.origins[:, None], data.destinations)
                _add_matrix(store, "weight_" if name == "weight" else name, values)
        if data.kind == "bipartite":
            for axis, (name, side) in enumerate([("source", data.origins), ("target", data.destinations)]):
                store[f"lookup/{name}"] = _lookup(data.ids[side])
                store[f"lookup/{name}"].attrs["DIM"] = axis
        else:
            store["lookup/zone"] = _lookup(data.ids)
    return content.getvalue()


def _add_matrix(store: Any, name: str, values: Array) -> None:
    matrix = store.create_dataset(f"data/{name}", data=values, compression="gzip", compression_opts=1)
    matrix.attrs["CLASS"] = np.bytes_("CARRAY")  # PyTables, under the openmatrix package, lists only these


def _lookup(ids: Array) -> Array:
    """Integers, which modelling packages expect, unless that would change an id."""
    if not all(map(_PLAIN_INTEGER.fullmatch, ids)):
        return np.array([label.encode() for label in ids])
    numbers = ids.astype(np.int64)
    return numbers.astype(np.int32) if numbers.max() <= np.iinfo(np.int32).max else numbers


def _graphml(data: Data) -> bytes:
    networkx = require("networkx", "networkx", "Writing GraphML")
    content = io.BytesIO()
    networkx.write_graphml_xml(to_networkx(data, multigraph=False), content)
    if _NOT_XML.search(content.getvalue()):
        raise InputError("A label holds a control character, which GraphML cannot. Write CSV.")
    return content.getvalue()


def _pajek(data: Data) -> bytes:
    require_edges(data)
    lines = [f"*Vertices {data.size} {data.n_sources}" if data.kind == "bipartite" else f"*Vertices {data.size}"]
    for number, label in enumerate(data.ids, 1):
        escaped = _NOT_PAJEK.sub(lambda found: f"&#{ord(found[0])};", label)
        lines.append(f'{number} "{escaped}"')
    lines.append("*Arcs" if data.kind == "directed" else "*Edges")
    edges = np.column_stack([data.source + 1, data.target + 1, data.weight])
    lines.extend(f"{source} {target} {count}" for source, target, count in edges.tolist())
    return "\n".join([*lines, ""]).encode()


def _matrix_market(data: Data) -> bytes:
    from scipy.io import mmwrite

    content = io.BytesIO()
    mmwrite(content, sparse_counts(data), symmetry="symmetric" if data.kind == "undirected" else "general")
    return content.getvalue()


NETWORK_FORMATS: dict[str, Callable[[Data], bytes]] = {
    ".omx": _omx,
    ".graphml": _graphml,
    ".net": _pajek,
    ".mtx": _matrix_market,
}
