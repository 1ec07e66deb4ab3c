"""Every network with given sums per node on given pairs, and the moves between them. Nothing here uses the package."""

from typing import NamedTuple

import numpy as np
from brute_force import BASES, cells, law_of, network_of
from scipy.sparse.csgraph import connected_components

import multiedge as me

HIGHEST = {"binary": 1, "layers:3": 3}


class Case(NamedTuple):
    """A matrix on a mask of allowed pairs. Both are upper triangular if undirected."""

    matrix: np.ndarray
    allowed: np.ndarray
    kind: str = "directed"
    law: str = "multi-edge"

    def fit(self, constraint="strength", **model):
        self_loops = self.kind != "bipartite" and bool(np.trace(self.allowed))
        network = network_of(self.matrix, self.kind, self_loops)
        rows, columns = network.ids[: len(self.matrix)], network.ids[-self.matrix.shape[1] :]
        forbidden = [(rows[i], columns[j]) for i, j in np.argwhere(cells(network) & ~self.allowed)]
        return me.Model(constraint, law=self.law, **model).fit(network, forbid_pairs=forbidden or None)

    def draws(self, n, constraint="strength", **options):
        return self.fit(constraint).sample(n, seed=1, ensemble="microcanonical", **options)

    def matrices(self):
        """All with the same sums, found by filling one cell after another."""
        pairs = np.argwhere(self.allowed)
        first_column = 0 if self.kind == "undirected" else len(self.matrix)
        enters = np.zeros((len(pairs), sum(self.matrix.shape)), int)
        for place, (i, j) in enumerate(pairs):
            np.add.at(enters[place], [i, first_column + j], 1)
        wanted = self.matrix[self.allowed] @ enters

        filled = np.zeros((1, 0), int)
        for place in range(len(pairs)):
            counts = np.arange(HIGHEST.get(self.law, wanted.max()) + 1)
            filled = np.column_stack([np.repeat(filled, len(counts), axis=0), np.tile(counts, len(filled))])
            lacking = wanted - filled @ enters[: place + 1]
            closed = ~enters[place + 1 :].any(axis=0)
            filled = filled[(lacking >= 0).all(axis=1) & (lacking[:, closed] == 0).all(axis=1)]
        matrices = np.zeros((len(filled), *self.matrix.shape), np.int64)
        matrices[:, self.allowed] = filled
        return matrices

    def chances(self):
        return law_of(self.matrices(), BASES[self.law])

    def is_connected_by_short_moves(self):
        """Whether moves of at most three events lead from any of the matrices to any other."""
        counts = self.matrices()[:, self.allowed].astype(np.int8)
        events_moved = np.abs(counts[:, None] - counts).sum(axis=2) // 2
        return connected_components(events_moved <= 3)[0] == 1


def random_case(rng, kind, law, size, density, mean=0.6):
    """Random counts on a random mask. Half of the square ones may have self-loops."""
    allowed = rng.random((size, size)) < density
    if kind != "bipartite" and rng.random() < 0.5:
        np.fill_diagonal(allowed, False)
    if kind == "undirected":
        allowed = np.triu(allowed)
    counts = np.minimum(rng.poisson(mean, allowed.shape), HIGHEST.get(law, 3))
    return Case(counts * allowed, allowed, kind, law)


def ring(size, events=1):
    """Nodes that may pair only with their neighbours, and the events on each clockwise pair."""
    clockwise = np.roll(np.eye(size, dtype=np.int64), 1, axis=1)
    return Case(events * clockwise, (clockwise + clockwise.T) > 0)
