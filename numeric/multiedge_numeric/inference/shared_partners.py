"""How many partners each two nodes of one side share, against what an ensemble expects.

Two nodes share a partner with the product of their two chances of holding it, independently of other partners. All
pairs of nodes from two classes have one distribution, so each number is looked at once for each pair of classes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array, Data
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.log_space import log1mexp
from multiedge_numeric.inference.pair_tests import TestedPairs
from multiedge_numeric.inference.poisson_binomial import Trials, log_tails
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.parallel.workers import Threads
from multiedge_numeric.problem.edges import CountedPairs
from multiedge_numeric.progress import tracked

BLOCK_PAIRS = 1_000_000  # of nodes, counted at a time
BAND_CELLS = 100_000  # pairs of classes times classes of partners, whose tails are computed at a time
LEAST_ROW_CELLS = 100  # a row costs as much as this many cells, however few classes the partners have
MOST_CELLS = 5e10  # some hours of work
BYTES_PER_CASE = 100
BYTES_PER_PAIR = 24  # of those that are kept between visits
KEPT_SHARE = 0.25  # of the memory budget, for those


class Chances:
    """For each class of one side's nodes, ln of the chance of holding a partner of each class."""

    def __init__(self, ensemble: Ensemble, of_sources: bool, layer: int, resources: Resources) -> None:
        whole = ensemble.whole_grid
        data = ensemble.layout.data
        # The classes of a unit that spans the layers are listed in the first, and hold for all.
        self.sheet = 0 if ensemble.layout.unit.spans_layers else layer
        grid = whole.take(*(np.flatnonzero(side.layers == self.sheet) for side in (whole.rows, whole.columns)))
        resources.require(8 * grid.n_cells, "The chances of all pairs")
        cells = ((data.moved(pairs.i, layer), data.moved(pairs.j, layer)) for pairs, _ in grid.tiles())
        log_p = np.concatenate([_log_p_occupied(ensemble, i, j) for i, j in cells])
        self.log_p = log_p if of_sources else np.ascontiguousarray(log_p.T)
        self.nodes, self.partners = (grid.rows, grid.columns) if of_sources else (grid.columns, grid.rows)
        self._sides_alike = bool((grid.twin >= 0).any())

    def trials(self, first: Array, second: Array) -> Trials:
        """A row for each pair of classes."""
        copies = np.tile(self.partners.sizes, (len(first), 1))
        if self._sides_alike:  # neither of the two nodes can be their shared partner
            for own in (first, second):
                copies[np.arange(len(own)), own] -= 1
        return Trials.of(self.log_p[first] + self.log_p[second], copies)


def _log_p_occupied(ensemble: Ensemble, i: Array, j: Array) -> Array:
    laws = ensemble.at(i, j)
    with np.errstate(divide="ignore"):
        return np.where(laws.known > 0, 0.0, log1mexp(laws.log_p_empty))


def _incidence(data: Data, of_sources: bool) -> sparse.csr_array:
    """A row for each position, with a 1 for each of its partners."""
    i, j = data.source, data.target
    if data.kind == "undirected":  # a self-loop is no partner here, or the pair of the two nodes would count twice
        i, j = np.append(i[i != j], j[i != j]), np.append(j[i != j], i[i != j])
    ends = (i, j) if of_sources else (j, i)
    return sparse.csr_array((np.ones(len(i), np.int32), ends), shape=(data.size, data.size))


@dataclass(frozen=True, eq=False)
class _Cases:
    """Each distinct pair of classes with each number of partners that such a pair shares, in ascending order."""

    chances: Chances
    class_pairs: Array
    shared: Array
    bands: list[slice]

    def tails(self, band: int) -> Array:
        """The mean and the two log tails of the cases in one band."""
        own = self.bands[band]
        class_pairs, rows = np.unique(self.class_pairs[own], return_inverse=True)
        trials = self.chances.trials(*np.divmod(class_pairs, len(self.chances.nodes)))
        means = trials.total(np.exp(trials.log_p))
        return np.array([means[rows], *log_tails(trials, rows, self.shared[own])])


class SharedPartners:
    """The tails of all pairs of one side's `nodes` that share a partner in a layer, and with `absent` of the rest.

    `log_p_above`, `log_p_below` and `copies` have an entry for each case: a number shared by a pair of classes.
    """

    def __init__(self, ensemble: Ensemble, of_sources: bool, layer: int, absent: bool, resources: Resources) -> None:
        data = ensemble.layout.data
        self.nodes = data.sides_by_layer[0 if of_sources else 1][layer]
        self._absent = absent
        self._resources = resources
        self._incidence = _incidence(data, of_sources)[self.nodes]
        self._chances = Chances(ensemble, of_sources, layer, resources)
        self._classes = self._chances.nodes.of_node[data.moved(self.nodes, self._chances.sheet)]
        self._radix = int(self._incidence.sum(axis=1).max(initial=0)) + 1
        self._kept: list[CountedPairs] | None = None
        self._keys, self.copies = self._distinct_cases()
        self._means, self.log_p_above, self.log_p_below = self._tails()

    def pairs(self) -> Iterator[TestedPairs]:
        """With the nodes as places in `nodes`, in ascending order."""
        for block in self._blocks() if self._kept is None else self._kept:
            cases = np.searchsorted(self._keys, self._keys_of(block))
            yield TestedPairs(*block, self._means[cases], self.log_p_above[cases], self.log_p_below[cases])

    def _blocks(self) -> Iterator[CountedPairs]:
        n_nodes = len(self.nodes)
        step = max(BLOCK_PAIRS // n_nodes, 1)
        by_partner = self._incidence.T.tocsr()
        for first in tracked(range(0, n_nodes, step), "Counting shared partners"):
            product = self._incidence[first : first + step] @ by_partner
            if self._absent:
                i, j = np.nonzero(np.triu(np.ones(product.shape, bool), first + 1))
                shared = product.toarray()[i, j]
            else:
                upper = sparse.triu(product, first + 1, format="csr").sorted_indices().tocoo()
                i, j, shared = upper.row, upper.col, upper.data
            yield CountedPairs(i.astype(np.int64) + first, j.astype(np.int64), shared.astype(np.int64))

    def _keys_of(self, block: CountedPairs) -> Array:
        first, second = self._classes[block.i], self._classes[block.j]
        class_pairs = np.minimum(first, second) * len(self._chances.nodes) + np.maximum(first, second)
        return class_pairs * self._radix + block.counts

    def _distinct_cases(self) -> tuple[Array, Array]:
        """Their keys, and how many pairs each has. The pairs are kept for later visits if they fit."""
        keys, copies = np.zeros((2, 0), np.int64)
        kept: list[CountedPairs] | None = []
        for block in self._blocks():
            own_keys, own_copies = np.unique(self._keys_of(block), return_counts=True)
            keys, places = np.unique(np.append(keys, own_keys), return_inverse=True)
            copies = np.bincount(places, np.append(copies, own_copies)).astype(np.int64)
            self._resources.require(BYTES_PER_CASE * len(keys), "The projection")
            fits = BYTES_PER_PAIR * copies.sum() <= KEPT_SHARE * self._resources.memory
            kept = [*kept, block] if kept is not None and fits else None
        self._kept = kept
        return keys, copies

    def _tails(self) -> Array:
        class_pairs, shared = np.divmod(self._keys, self._radix)
        _, starts = np.unique(class_pairs, return_index=True)
        n_partners = len(self._chances.partners)
        if len(starts) * n_partners > MOST_CELLS:
            raise InputError(
                f"The projection would sum {n_partners:,} kinds of partner for each of {len(starts):,} kinds of pair, "
                "which takes many hours. Use a model under which more nodes are alike, such as degree alone."
            )
        step = max(BAND_CELLS // max(n_partners, LEAST_ROW_CELLS), 1)
        bands = [slice(*ends) for ends in pairwise([*starts[::step], len(shared)])]
        workers = Threads(_Cases(self._chances, class_pairs, shared, bands), self._resources.threads)
        try:
            tails = tracked(workers.each(_Cases.tails), "Computing tails", len(bands))
            return np.concatenate([np.zeros((3, 0)), *tails], axis=1)
        finally:
            workers.close()
