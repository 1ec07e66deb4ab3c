"""Moves that keep a table exact, many at once in each chain. They make the chain quick, and prove nothing.

Each takes some events from one vertex to another. A *bridge*, which is a path of edges between the two vertices,
carries as many back, and none of its edges may become empty. Arrays have the axes: place in a move, chain, move.
"""

from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.sampling.chains.chain import metropolis_accepts
from multiedge_numeric.sampling.with_edges.space import Space

PARTNERS = 64  # kept for each vertex, to build bridges from
EDGES_PER_MOVE = 8  # in a round; more moves would mostly overlap
LONG_BRIDGE_CHANCE = 0.35  # that a round's bridges have four edges and not two
LONG_BRIDGE_CHANCE_IF_FREE = 0.1  # where degrees may change, hubs form, and short bridges are enough
LEAST_MERIT = 0.01  # so that a pair or a partner which the fit all but rules out still comes up
SHIFT_REACH = 1.5  # the spread of a shift, in that of the counts which it changes
ALTERNATING = np.array([1, -1, 1, -1])[:, None, None]


class Moves(NamedTuple):
    """What each move adds to its pairs. The first `n_moved` are edges that go, to as many empty pairs that follow."""

    pairs: Array
    changes: Array
    n_moved: int
    log_ratio: Array | None = None  # of the chance of the way back to that of the way there, if they differ


class Rewiring:
    """`free_sides` are those, of source 0 and target 1, whose degrees may change.

    A move is picked by places in a list of the edges, and by chances that do not depend on the table. An edge keeps
    its place when it moves, so the move back is as likely, and has the same pairs. Of moves that share a pair only the
    last is tried, which is thus the same one on the way back. So a round is reversible.
    """

    def __init__(self, space: Space, free_sides: list[int]) -> None:
        self._space = space
        self._free_sides = free_sides
        occupied = -np.expm1(space.laws.log_p_empty)
        self._partners = _likely_partners(space, occupied)
        in_doubt = occupied * (1 - occupied) + LEAST_MERIT * occupied.mean()
        self._ladder = np.cumsum(in_doubt)  # from which pairs to open are picked
        self._log_merits = np.log(in_doubt)
        mean_if_occupied = space.laws.mean / np.maximum(occupied, np.finfo(float).tiny)
        self._stopping = 1 / np.maximum(mean_if_occupied, 1 + LEAST_MERIT)  # of the geometric count of a new edge
        self._vertices = [np.unique(space.ends if space.undirected else own) for own in space.ends]

    def run(self, rng: np.random.Generator, tables: Array, rounds: int, coldness: float) -> None:
        """Change the tables in place. They follow the weights to the power of the `coldness`."""
        edges = self._space.edges_of(rng, tables)
        n_edges = edges.shape[1]
        if n_edges < 2:
            return
        n_moves = max(n_edges // EDGES_PER_MOVE, 1)
        offsets = np.arange(len(tables))[:, None] * tables.shape[1]
        claims = np.empty(tables.size, np.int32)
        kinds = [self._shifts, self._swaps, self._bridged_swaps]
        kinds.append(self._relocations if self._free_sides else self._bridged_swaps)
        if len(self._free_sides) == 2:
            kinds += [self._relocations, self._replacements, self._replacements]
        for kind in rng.integers(len(kinds), size=rounds):
            places = rng.permutation(n_edges)[: 2 * n_moves].reshape(2, n_moves)
            picked = edges[:, places].swapaxes(0, 1)
            moves = kinds[kind](rng, picked, tables.take(picked + offsets))
            chain, move = self._take(rng, moves, tables, moves.pairs + offsets, claims, coldness)
            for n in range(moves.n_moved):
                edges[chain, places[n, move]] = moves.pairs[moves.n_moved + n, chain, move]

    def _take(
        self, rng: np.random.Generator, moves: Moves, tables: Array, cells: Array, claims: Array, coldness: float
    ) -> tuple[Array, Array]:
        """Apply Metropolis's rule to these flat `cells`, and give the chain and the number of each move taken."""
        space, n = self._space, moves.n_moved
        old = tables.take(cells)
        new = old + moves.changes
        possible = (old[n : 2 * n] == 0).all(axis=0) & (np.minimum(old[2 * n :], new[2 * n :]) > 0).all(axis=0)
        possible &= moves.changes.sum(axis=0) == 0
        chain, move = np.nonzero(possible & _are_last(cells, claims))

        pairs, old, new = moves.pairs[:, chain, move], old[:, chain, move], new[:, chain, move]
        gain = coldness * (space.logs(new, pairs) - space.logs(old, pairs)).sum(axis=0)
        if moves.log_ratio is None:
            gain += space.log_orientation(pairs[n : 2 * n]) - space.log_orientation(pairs[:n])
        else:
            gain += moves.log_ratio[chain, move]
        taken = metropolis_accepts(rng, gain)
        chain, move = chain[taken], move[taken]
        tables.put(cells[:, chain, move], new[:, taken])
        return chain, move

    def _swaps(self, rng: np.random.Generator, edges: Array, counts: Array) -> Moves:
        """Two edges of equal counts exchange their ends. If the counts differ, the changes do not add up to 0."""
        kept, left = self._space.oriented(rng, edges)
        pairs = np.concatenate([edges, self._space.pair_at(kept, left[::-1])])
        return Moves(pairs, np.concatenate([-counts, counts[[0, 0]]]), n_moved=2)

    def _bridged_swaps(self, rng: np.random.Generator, edges: Array, counts: Array) -> Moves:
        """Two edges exchange their ends, and a bridge makes up the difference of their counts."""
        kept, left = self._space.oriented(rng, edges, side=int(rng.integers(2)))
        bridge, signs = self._bridges(rng, left[0], left[1])
        pairs = np.concatenate([edges, self._space.pair_at(kept, left[::-1]), bridge])
        return Moves(pairs, np.concatenate([-counts, counts, signs * (counts[0] - counts[1])]), n_moved=2)

    def _relocations(self, rng: np.random.Generator, edges: Array, counts: Array) -> Moves:
        """One end of an edge goes to any other vertex."""
        side = self._free_sides[rng.integers(len(self._free_sides))]
        left, kept = self._space.oriented(rng, edges[0], side)
        reached = self._vertices[side].take(_below(rng, len(self._vertices[side]), left.shape))
        bridge, signs = self._bridges(rng, left, reached)
        pairs = np.concatenate([edges[:1], self._space.pair_at(kept, reached)[None], bridge])
        return Moves(pairs, np.concatenate([-counts[:1], counts[:1], signs * counts[0]]), n_moved=1)

    def _replacements(self, rng: np.random.Generator, edges: Array, counts: Array) -> Moves:
        """An edge is emptied round one cycle, and a pair anywhere else is opened round another. They share a pair."""
        opened = np.searchsorted(self._ladder[:-1], rng.random(edges[0].shape) * self._ladder[-1])
        size = rng.geometric(self._stopping.take(opened))
        both, changes = np.array([edges[0], opened]), np.array([-counts[0], size])
        first, last = self._space.oriented(rng, both)
        hubs = self._partner_of_either(rng, *first), self._partner_of_either(rng, *last)
        pair_at = self._space.pair_at
        pairs = np.concatenate([both, pair_at(first, hubs[0]), pair_at(last, hubs[1]), pair_at(*hubs)[None]])
        log_ratio = self._log_opening(edges[0], counts[0]) - self._log_opening(opened, size)
        all_changes = np.concatenate([changes, -changes, -changes, changes.sum(axis=0, keepdims=True)])
        return Moves(pairs, all_changes, n_moved=1, log_ratio=log_ratio)

    def _log_opening(self, pairs: Array, counts: Array) -> Array:
        """ln of the chance that a replacement opens these pairs with these counts, less a constant."""
        stopping = self._stopping.take(pairs)
        return np.asarray(self._log_merits.take(pairs) + np.log(stopping) + (counts - 1) * np.log1p(-stopping))

    def _shifts(self, rng: np.random.Generator, edges: Array, counts: Array) -> Moves:
        """Events go round a cycle of edges. Their number does not depend on the counts, and has either sign."""
        kept, left = self._space.oriented(rng, edges[0], side=int(rng.integers(2)))
        reached = self._partner(rng, kept)
        bridge, signs = self._bridges(rng, left, reached)
        pairs = np.concatenate([edges[:1], self._space.pair_at(kept, reached)[None], bridge])
        reach = SHIFT_REACH * self._space.spreads.take(pairs).min(axis=0) * rng.standard_normal(left.shape)
        step = np.copysign(np.ceil(np.abs(reach)), reach).astype(np.int64)
        return Moves(pairs, np.concatenate([-step[None], step[None], signs * step]), n_moved=0)

    def _bridges(self, rng: np.random.Generator, first: Array, last: Array) -> tuple[Array, Array]:
        """The pairs of paths that are as likely from either end, and the signs that take events to the first."""
        if rng.random() < (LONG_BRIDGE_CHANCE_IF_FREE if self._free_sides else LONG_BRIDGE_CHANCE):
            second, fourth = self._partner(rng, first), self._partner(rng, last)
            path = np.array([first, second, self._partner_of_either(rng, second, fourth), fourth, last])
        else:
            path = np.array([first, self._partner_of_either(rng, first, last), last])
        return self._space.pair_at(path[:-1], path[1:]), ALTERNATING[: len(path) - 1]

    def _partner(self, rng: np.random.Generator, vertices: Array) -> Array:
        return self._partners.take(vertices * PARTNERS + _below(rng, PARTNERS, vertices.shape))

    def _partner_of_either(self, rng: np.random.Generator, one: Array, other: Array) -> Array:
        return self._partner(rng, np.where(rng.random(one.shape) < 1 / 2, one, other))


def _below(rng: np.random.Generator, stop: int, shape: tuple[int, ...]) -> Array:
    """Uniform whole numbers from 0. On small arrays `rng.integers` takes several times as long."""
    return (stop * rng.random(shape)).astype(np.intp)


def _are_last(cells: Array, claims: Array) -> Array:
    """Which moves have no cell twice, and share none with a later move. `claims` is room for a number in each cell."""
    by_move = cells.reshape(len(cells), -1).T.ravel()
    numbers = np.arange(len(by_move), dtype=np.int32)
    claims.put(by_move, numbers)  # in order, so the last claim stays
    in_place = numbers.reshape(-1, len(cells)).T.reshape(cells.shape)
    return np.asarray((claims.take(cells) == in_place).all(axis=0))


def _likely_partners(space: Space, occupied: Array) -> Array:
    """A row of partners for each vertex. Those come up often that the fit joins to it, and to others as well."""
    of_pairs = np.append(occupied * np.log(2 + space.laws.mean), 0)
    degrees = sum(np.bincount(ends[:-1], occupied, space.n_vertices) for ends in space.ends)
    leads_on = np.sqrt(np.maximum(degrees - 1, LEAST_MERIT**2))
    vertices = np.arange(space.n_vertices)
    levels = (np.arange(PARTNERS) + 0.5) / PARTNERS
    ladders = (np.cumsum(of_pairs[space.pair_at(vertex, vertices)] * leads_on) for vertex in vertices[:, None])
    return np.array([np.searchsorted(ladder, levels * ladder[-1]) for ladder in ladders])
