"""Exact sums at the two ends of each pair."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from multiedge_derive.errors import InfeasibleError
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.sums.scope import Scope


def are_margins(scope: Scope, blocks: Sequence[Block]) -> bool:
    """Whether the sums are those at the two ends of each pair, each in one layer of the scope or over all of them."""
    if sum(len(block.family.parts) for block in blocks) != 2 or any(own.groups.node_key is None for own in blocks):
        return False
    one_on_each_side = len({block.groups.node_key for block in blocks}) == len(blocks)
    return one_on_each_side and all(scope.n_classes(block) in (1, len(scope.layers)) for block in blocks)


@dataclass(frozen=True, eq=False)
class Margins:
    """Exact sums by source and by target, indexed by position. Undirected, both are the one sum per node.

    A sum over several layers stands at its node's position in the first. One end at most has a sum in each of several
    layers, since the scope would else have been split. If none has, pairs are *parallel*: they enter the same two sums.
    """

    scope: Scope
    blocks: tuple[Block, ...]
    out: Array
    into: Array
    end_with_layer: int | None  # 0 for the source, 1 for the target; None if pairs are parallel

    @classmethod
    def of(cls, scope: Scope, blocks: Sequence[Block]) -> "Margins":
        """From a block per source and one per target, in either order, or from the one undirected block."""
        source_first = sorted(blocks, key=lambda block: str(block.groups.node_key))
        ends = source_first[0], source_first[-1]
        out, into = (_by_position(scope, block, side) for block, side in zip(ends, scope.sides, strict=True))
        if scope.data.kind == "undirected" and out.sum() % 2:
            where = "" if scope.data.layers is None else f" in {scope.data.layers.labels[scope.layers[0]]}"
            raise InfeasibleError(
                f"No network has these values of {source_first[0].family.name}{where}: they add up to {out.sum():,}, "
                "and each edge has two ends. Mend one, or use the grand-canonical ensemble."
            )
        with_layer = (end for end, block in enumerate(ends) if scope.n_classes(block) == len(scope.layers))
        return cls(scope, tuple(source_first), out, into, next(with_layer, None))

    @property
    def total(self) -> int:
        """The number of events or edges. A single block counts each at both of its ends."""
        ends = int(self.out.sum())
        return ends // 2 if len(self.blocks) == 1 else ends

    @property
    def are_parallel(self) -> bool:
        return self.end_with_layer is None

    def joined(self, rng: np.random.Generator, i: Array, j: Array) -> tuple[Array, Array]:
        """The pairs that enter the sums of these sources and targets; of parallel ones, any with the same chance."""
        data, layers = self.scope.data, self.scope.layers
        if len(layers) == 1:
            return i, j
        if self.end_with_layer is None:
            layer = layers[rng.integers(len(layers), size=np.broadcast_shapes(i.shape, j.shape))]
        else:
            layer = data.layer_of[(i, j)[self.end_with_layer]]
        return data.moved(i, layer), data.moved(j, layer)


def _by_position(scope: Scope, block: Block, side: Array) -> Array:
    positions = side[: scope.n_classes(block)].ravel()
    sums = np.zeros(scope.data.size, np.int64)
    sums[positions] = scope.targets(block)[block.groups.of(0, positions, positions)]
    return sums
