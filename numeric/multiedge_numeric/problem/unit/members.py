"""Which unit a model needs on a network, and where the members of a unit lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.language.symbols import aggregate_t, counts_in, reverse_t
from multiedge_derive.system import System
from multiedge_numeric.data import Array, Data


class Member(NamedTuple):
    """How to get from the cell that names a unit to one of its cells."""

    number: int = 0
    swapped: bool = False  # the pair runs the other way
    layers_on: int = 0  # it lies so many layers further, counting on from the first after the last

    def cell(self, data: Data, i: Array, j: Array) -> tuple[Array, Array]:
        if self.layers_on:
            i, j = (data.moved(end, (data.layers_at(end) + self.layers_on) % data.n_layers) for end in (i, j))
        return (j, i) if self.swapped else (i, j)


OWN = Member()


@dataclass(frozen=True, eq=False)
class Unit:
    """The unit of a model on one network. By default it is a single count."""

    data: Data
    is_dyad: bool = False
    spans_layers: bool = False

    @classmethod
    def of(cls, system: System, data: Data) -> "Unit":
        """The smallest that the declarations need. Refuses one that the network does not have."""
        if not system.coupled:
            return cls(data)
        reversing, aggregating = (_first_with(count, system) for count in (reverse_t, aggregate_t))
        if reversing:
            require_direction(data, f"Constraint {reversing!r}")
        if aggregating and data.layers is None:
            raise InputError(
                f"Constraint {aggregating!r} sums a pair's counts over the layers, but the network has none. "
                "Read it with --layer COLUMN, or leave out 'aggregate.'."
            )
        return cls(data, bool(reversing), bool(aggregating))

    @property
    def coupled(self) -> bool:
        return self.is_dyad or self.spans_layers

    @cached_property
    def members(self) -> tuple[Member, ...]:
        if self.is_dyad:
            return OWN, Member(1, swapped=True)
        n_layers = self.data.n_layers if self.spans_layers else 1
        return tuple(Member(layer, layers_on=layer) for layer in range(n_layers))

    @property
    def n_sheets(self) -> int:
        """The layers, from the first on, whose cells name every unit."""
        return 1 if self.spans_layers else self.data.n_layers

    def named(self, i: Array, j: Array) -> tuple[Array, Array]:
        """The cell by which each one's unit is listed: that in the first layer, or a dyad's from its lower node."""
        if self.spans_layers:
            return self.data.moved(i, 0), self.data.moved(j, 0)
        return (np.minimum(i, j), np.maximum(i, j)) if self.is_dyad else (i, j)

    def names(self, i: Array, j: Array) -> Array:
        """Where the cell is that by which its unit is listed."""
        if self.spans_layers:
            return self.data.layers_at(i) == 0
        return i <= j if self.is_dyad else np.ones((), bool)

    def cells(self, i: Array, j: Array) -> Iterator[tuple[Array, Array]]:
        """The cells of these units, member by member."""
        return (member.cell(self.data, i, j) for member in self.members)


def is_pooled(statistic: sp.Expr) -> bool:
    """Whether it reads the aggregate alone, so that it belongs to no one layer."""
    return counts_in(statistic) == {aggregate_t}


def require_direction(data: Data, subject: str) -> None:
    """Refuse to read the reverse of a pair on a network that has none."""
    if data.kind == "undirected":
        raise InputError(
            f"{subject} reads the reverse of a pair, but on an undirected network that is the pair itself. "
            "Read the network as directed, or leave out 'reverse.'."
        )
    if data.kind == "bipartite":
        raise InputError(
            f"{subject} reads the reverse of a pair, but a bipartite network has no pair from a target to a source. "
            "Read the network as directed, or leave out 'reverse.'."
        )


def _first_with(count: sp.Symbol, system: System) -> str:
    """The name of the first constraint that has this count, or ""."""
    return next((own.name for own in system.constraints if any(term.statistic.has(count) for term in own.terms)), "")
