"""A network as pandas frames and as arrays."""

from typing import Any

import numpy as np
import pandas as pd

from multiedge.guards import check_cells
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array, Data, PairTable


def require_edges(data: Data) -> None:
    if not data.observed:
        raise InputError("This network has targets but no edges. Use nodes(), or fit it and draw a sample.")


def edge_frame(data: Data) -> pd.DataFrame:
    """One row for each occupied pair: source, target, weight and the pair attributes."""
    columns = {"source": data.ids[data.source], "target": data.ids[data.target], "weight": data.weight}
    for name, table in data.pair_data.items():
        columns[_unused(name, columns)] = _on_edges(table, data)
    return pd.DataFrame(columns)


def node_frame(data: Data) -> pd.DataFrame:
    """One row for each node: id, its side if the network is bipartite, and the node attributes."""
    columns = {"id": data.ids}
    if data.kind == "bipartite":
        columns["side"] = np.where(np.arange(data.size) < data.n_sources, "source", "target")
    for name, values in data.node_data.items():
        columns[_unused(name, columns)] = values
    return pd.DataFrame(columns)


def sparse_counts(data: Data) -> Any:
    """A csr_array of sources by targets. Symmetric if undirected, with a self-loop counted once."""
    from scipy.sparse import csr_array  # reading a file needs no scipy

    require_edges(data)
    rows = data.source
    columns = data.target - data.n_sources
    counts = data.weight
    if data.kind == "undirected":
        mirrored = rows != columns
        rows, columns = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        counts = np.append(counts, counts[mirrored])
    return csr_array((counts, (rows, columns)), shape=(len(data.origins), len(data.destinations)))


def dense_counts(data: Data) -> Array:
    """As `sparse_counts`, unless it would be too large."""
    sparse = sparse_counts(data)
    check_cells("The network", sparse.shape)
    return sparse.toarray()


def labelled_counts(data: Data) -> pd.DataFrame:
    """The matrix of counts, with the ids as its index and columns."""
    rows = pd.Index(data.ids[data.origins], name="source")
    columns = pd.Index(data.ids[data.destinations], name="target")
    return pd.DataFrame(dense_counts(data), rows, columns)


def _unused(name: str, columns: dict[str, Array]) -> str:
    """An attribute that is named like one of the fixed columns gains an underscore."""
    while name in columns:
        name += "_"
    return name


def _on_edges(table: PairTable, data: Data) -> Array:
    """An attribute's value on each edge: a float or NaN, or else text or None."""
    values = table.lookup(data.source, data.target)
    if table.labels is None:
        return values
    texts = np.array([*table.labels, None], object)
    places = np.nan_to_num(values, nan=len(table.labels)).astype(int)
    return texts[places]
