"""A network of counted events, labelled by node id."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from multiedge.files import PathLike
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, Data

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """What `multiedge.read` returns. `notes` says how the input was read."""

    _data: Data
    notes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return self._data.kind

    @property
    def self_loops(self) -> bool:
        return self._data.self_loops

    @property
    def n_nodes(self) -> int:
        return self._data.size

    @property
    def n_edges(self) -> int:
        return len(self._data.weight)

    @property
    def n_events(self) -> int:
        return int(self._data.weight.sum())

    @property
    def ids(self) -> tuple[str, ...]:
        """The nodes in the order of every array. A bipartite network has its sources first."""
        return tuple(self._data.ids)

    def edges(self) -> "pd.DataFrame":
        """One row for each occupied pair: source, target, weight and the pair attributes."""
        import pandas as pd

        data = self._data
        columns = {"source": data.ids[data.source], "target": data.ids[data.target], "weight": data.weight}
        for name, table in data.pair_data.items():
            values = table.lookup(data.source, data.target)
            if table.labels is not None:
                values = np.array([*table.labels, None], object)[np.nan_to_num(values, nan=-1).astype(int)]
            columns[f"{name}_" if name in columns else name] = values
        return pd.DataFrame(columns)

    def nodes(self) -> "pd.DataFrame":
        """One row for each node: id, its side if the network is bipartite, and the node attributes."""
        import pandas as pd

        data = self._data
        columns = {"id": data.ids}
        if data.kind == "bipartite":
            columns["side"] = np.where(np.arange(data.size) < data.n_sources, "source", "target")
        for name, values in data.node_data.items():
            columns[f"{name}_" if name in columns else name] = values
        return pd.DataFrame(columns)

    def to_scipy(self) -> Any:
        """The counts as a sparse array, sources by targets. Symmetric if undirected, with a self-loop counted once."""
        from scipy.sparse import csr_array

        data = self._observed()
        source, target, weight = data.source, data.target - data.n_sources, data.weight
        if data.kind == "undirected":
            apart = source != target
            source, target = np.concatenate([source, target[apart]]), np.concatenate([target, source[apart]])
            weight = np.concatenate([weight, weight[apart]])
        return csr_array((weight, (source, target)), shape=(len(data.origins), len(data.destinations)))

    def to_numpy(self) -> Array:
        """The counts as a dense array, laid out as in `to_scipy`."""
        from multiedge.readers.raw.parts import check_cells

        sparse = self.to_scipy()
        check_cells("The network", sparse.shape)
        return sparse.toarray()

    def to_pandas(self) -> "pd.DataFrame":
        """The counts as a labelled matrix. `edges()` gives them as a list."""
        import pandas as pd

        data = self._data
        rows, columns = pd.Index(data.ids[data.origins], name="source"), data.ids[data.destinations]
        return pd.DataFrame(self.to_numpy(), rows, pd.Index(columns, name="target"))

    def to_networkx(self, multigraph: bool = False) -> Any:
        """A networkx graph with a `weight` on each edge, or a multigraph with one edge for each event."""
        from multiedge.writers.graphs import to_networkx

        return to_networkx(self, multigraph)

    def to_igraph(self, multigraph: bool = False) -> Any:
        """An igraph graph with a `weight` on each edge, or with one edge for each event."""
        from multiedge.writers.graphs import to_igraph

        return to_igraph(self, multigraph)

    def write(self, path: PathLike, *, nodes: PathLike | None = None) -> None:
        """Write the network in the format that the suffix names, and the node table to `nodes` if given."""
        from multiedge.writers.formats import write_network

        write_network(self, path, nodes)

    def _observed(self) -> Data:
        if not self._data.observed:
            raise InputError("This network has targets but no edges. Use nodes(), or fit it and draw a sample.")
        return self._data

    def __repr__(self) -> str:
        from multiedge.readers.raw.options import counted

        data = self._data
        size = f"{data.n_sources:,} + {len(data.destinations):,}" if data.kind == "bipartite" else f"{data.size:,}"
        counts = f"{counted(self.n_edges, 'edge')}, {counted(self.n_events, 'event')}"
        counts = counts if data.observed else "targets only"
        parts = [f"{data.kind}, {size} nodes, {counts}{', self-loops' * data.self_loops}"]
        for what, attributes in (("node", data.node_data), ("pair", data.pair_data)):
            if attributes:
                parts.append(f"{what} attributes: {listed(attributes, 8)}")
        return f"<Network: {'; '.join(parts)}>"


def data_of(network: Network) -> Data:
    """The arrays behind a network. A function and not a member, since members are promised to users."""
    return network._data


def observed_data(network: Network) -> Data:
    """As `data_of`, for work that needs edges."""
    return network._observed()
