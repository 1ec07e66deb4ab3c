"""The check of every exact draw. It reads the declarations and the finished edges, and uses no code of any method."""

from collections.abc import Sequence

import numpy as np

from multiedge_derive.errors import VerificationError
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.data import Array, PairTable
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.large_counts import LARGEST_WHOLE
from multiedge_numeric.kernels.units import fixed_states
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Pairs

AGREEMENT = 1e-9  # of a sum of real numbers with its target, relative to the sizes of its terms
TYPED_TARGET = 1e-6  # by so much a given target may miss the whole number that it stands for
SUMS_AT_ONCE = 2_000_000  # draws times groups, which bounds the memory


class Audit:
    """The `exact` blocks must meet their targets, on allowed pairs and with counts that the law allows.

    In a coupled model the last two checks take whole units, whose counts have a row for each member.
    """

    def __init__(self, ensemble: Ensemble, exact: list[Block]) -> None:
        self._ensemble = ensemble
        self._layout = ensemble.layout
        self._exact = exact
        self._n_never_empty = 0
        if self._layout.system.law.support[0] > 0 or ensemble.targets.held_limits is not None:
            for pairs, in_model in self._layout.every_unit():
                self._n_never_empty += int(np.sum(in_model & ~self._allows(pairs, self._no_events(pairs))))

    def check(self, n_draws: int, keys: Array, counts: Array) -> None:
        """Raise unless all these draws are right. A key is (draw * nodes + source) * nodes + target."""
        data = self._layout.data
        if np.any(keys[1:] <= keys[:-1]) or np.any(keys < 0) or np.any(keys >= n_draws * data.size**2):
            raise _failure("lists its pairs out of order, or one of them twice")
        draw, i, j = np.unravel_index(keys, (n_draws, data.size, data.size))
        self._require(self._are_pairs(i, j), i, j, "has events on {}, which is no pair of this network")
        self._require(counts > 0, i, j, "has no positive count on the edge {}")

        pairs = Pairs(self._layout, i, j)
        inside = np.broadcast_to(pairs.own.inside, i.shape)
        self._check_outside(n_draws, i[~inside], j[~inside], counts[~inside])
        if not inside.all():
            pairs = Pairs(self._layout, i[inside], j[inside])
            draw, counts = draw[inside], counts[inside]
        if self._layout.unit.coupled:
            draw, pairs, counts = self._units(draw, pairs, counts)
        self._check_support(n_draws, draw, pairs, counts)
        for block in self._exact:
            step = max(1, SUMS_AT_ONCE // block.groups.size)
            for first in range(0, n_draws, step):
                own = slice(*np.searchsorted(draw, [first, first + step]))
                some = Pairs(self._layout, pairs.i[own], pairs.j[own])
                self._check_sums(block, min(step, n_draws - first), draw[own] - first, some, counts[..., own])

    def _are_pairs(self, i: Array, j: Array) -> Array:
        data = self._layout.data
        in_one_layer = data.layer_of[i] == data.layer_of[j]
        if data.kind == "bipartite":
            return np.asarray(in_one_layer & (i < data.n_sources) & (j >= data.n_sources))
        in_order = (i <= j) | (data.kind == "directed")
        return np.asarray(in_one_layer & in_order & ((i != j) | data.self_loops))

    def _units(self, draw: Array, edges: Pairs, counts: Array) -> tuple[Array, Pairs, Array]:
        """The units of these edges, once in each draw."""
        layout, size = self._layout, self._layout.data.size
        drawn = PairTable(size, (draw * size + edges.i) * size + edges.j, counts)
        i, j = layout.unit.named(edges.i, edges.j)
        rest, j = np.divmod(np.unique((draw * size + i) * size + j), size)
        draw, i = np.divmod(rest, size)
        units = Pairs(layout, i, j)
        members = np.array([drawn.lookup(draw * size + own.i, own.j, 0) for own in units.members])
        members[1:] *= ~units.loops
        return draw, units, units.counts(None) + members

    def _no_events(self, pairs: Pairs) -> Array:
        return pairs.counts(None) if self._layout.unit.coupled else np.zeros(pairs.shape)

    def _check_outside(self, n_draws: int, i: Array, j: Array, counts: Array) -> None:
        """Outside the model, a draw has the known counts and nothing else."""
        known = self._layout.support.known
        wanted = np.zeros(len(i)) if known is None else known.lookup(i, j, 0.0)
        self._require(counts == wanted, i, j, "changes {}, which is forbidden or known")
        _, known_counts = self._layout.known_pairs
        if len(i) != n_draws * np.count_nonzero(known_counts):
            raise _failure("lacks a known pair")

    def _check_support(self, n_draws: int, draw: Array, pairs: Pairs, counts: Array) -> None:
        self._require(self._allows(pairs, counts), pairs.i, pairs.j, "has a count on {} that the law excludes")
        if self._n_never_empty:
            never_empty = ~self._allows(pairs, self._no_events(pairs))
            if np.any(np.bincount(draw[never_empty], minlength=n_draws) != self._n_never_empty):
                raise _failure("leaves a pair empty, though the law excludes that")

    def _allows(self, pairs: Pairs, counts: Array) -> Array:
        """Whether the support has these counts, and the limits too if any is held. The others follow from the sums."""
        if self._ensemble.targets.held_limits is not None or self._ensemble.face.has_capacities:
            return allows(self._layout.pair, self._ensemble.face.states(pairs), counts)
        if (law := self._layout.unit_law) is not None:
            return allows(law, fixed_states(law, pairs.fixed, pairs.loops), counts)
        low, high = self._layout.system.law.support
        return np.asarray((counts >= low) & (counts <= (np.inf if high is None else high)))

    def _check_sums(self, block: Block, n_draws: int, draw: Array, pairs: Pairs, counts: Array) -> None:
        """Sums of whole numbers must be met to the last unit, and others to rounding."""
        layout = self._layout
        at_zero, when_empty = layout.when_empty
        statistics = layout.statistics(counts, pairs)
        empty: Sequence[Array | float] = at_zero
        if layout.unit.coupled and layout.system.law.support[0] == 0:
            empty = layout.statistics(self._no_events(pairs), pairs)
        shape = (n_draws, block.groups.size)
        sums = np.tile(when_empty[block.span], (n_draws, 1))
        sizes = np.abs(sums)
        whole = bool(np.all(sums == np.rint(sums)))
        for link in layout.links:
            if link.block is block:
                gains = (statistics[link.statistic] - empty[link.statistic]) * pairs.coefficient(link)
                terms = np.broadcast_to(gains, draw.shape)
                place = draw * block.groups.size + pairs.group(link)
                sums += np.bincount(place, terms, sums.size).reshape(shape)
                sizes += np.bincount(place, np.abs(terms), sums.size).reshape(shape)
                whole = whole and bool(np.all(terms == np.rint(terms)))

        targets = self._ensemble.targets.values[block.span]
        tolerance = AGREEMENT * np.maximum(sizes, 1) + TYPED_TARGET
        if whole:
            tolerance = np.where(sizes < LARGEST_WHOLE, np.minimum(tolerance, 0.5), tolerance)
        missed = np.argwhere(~(np.abs(sums - targets) <= tolerance))
        if len(missed):
            row, group = missed[0]
            name = layout.describe(block.start + group)
            raise _failure(f"has {name} = {sums[row, group]:.16g} for a target of {targets[group]:.16g}")

    def _require(self, right: Array, i: Array, j: Array, fault: str) -> None:
        if not right.all():
            first = np.argmin(right)
            raise _failure(fault.format(self._layout.data.pair_name(i[first], j[first])))


def _failure(fault: str) -> VerificationError:
    return VerificationError(
        f"An exact draw failed its check and was withheld: it {fault}. This is a fault of multiedge or of a library "
        "under it. Please report it, and use the grand-canonical ensemble meanwhile."
    )
