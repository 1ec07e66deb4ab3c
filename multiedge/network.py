"""A network of counted events, labelled by node id."""

from dataclasses import dataclass

from numeric.data import Data


@dataclass(frozen=True, eq=False)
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
