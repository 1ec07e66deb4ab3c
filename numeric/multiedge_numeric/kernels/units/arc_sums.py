"""Each arc's sum on many units at once. Arcs that have the same sum at the same fields share one evaluation."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.moments import Moments, field_pairs
from multiedge_derive.laws.pair import PairLaw, temperature
from multiedge_derive.units.arcs import PATCH_COUNTS, Arc, CountRun, Graph, Patch, Wedge, no_count
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units.patches import patch_sum
from multiedge_numeric.kernels.units.states import EVERY, Places, UnitBatch
from multiedge_numeric.kernels.units.windows import within_reach

CLOSED = -1e200  # the log of a closed arc's weight. It is finite, so that two of them can be subtracted
NEGLIGIBLE = 60.0  # a patch that is proved to weigh under e^-60 of another is not added up


class FloatArc:
    """An arc's numbers as floats."""

    def __init__(self, arc: Arc) -> None:
        self.arc = arc
        self.loads = tuple((load.statistic, load.own, float(load.factor)) for load in arc.loads)
        self.constants = tuple((k, float(value)) for k, value in arc.constants)
        self.log_weight = float(arc.log_weight)
        self.n_own = len(arc.sum.statistics)
        self.is_point = arc.sum == no_count()

    def own_fields(self, fields: Sequence[Array], sizes: bool = False) -> list[Array]:
        """The fields of the sum's own statistics, from the unit's; or the sizes of their terms, from those."""
        terms: list[list[Array]] = [[] for _ in range(self.n_own)]
        for k, own, factor in self.loads:
            terms[own].append(times(abs(factor) if sizes else factor, fields[k]))
        return [sum(own[1:], own[0]) if own else np.zeros(np.shape(fields[0])) for own in terms]

    def height(self, fields: Sequence[Array], sizes: bool = False) -> Array | float:
        """What the fields add to the log of every term, through the statistics that are constant."""
        return sum((times(abs(value) if sizes else value, fields[k]) for k, value in self.constants), 0.0)


def times(factor: float, values: Array) -> Array:
    return values if factor == 1 else factor * values


@cache
def float_arcs(graph: Graph) -> list[FloatArc]:
    with generate.deriving():
        return [FloatArc(arc) for arc in graph.arcs]


class ArcSum(NamedTuple):
    """An arc's log weight on each unit, and the moments of its own statistics; None if it has one term."""

    log_weight: Array
    own: Moments[Any] | None


class _Shared:
    """One sum, in one state and at one set of fields, on the units where some arc needs it."""

    def __init__(self, first: FloatArc, state: int, size: int) -> None:
        self.first, self.state, self.size = first, state, size
        self.needed: Array = np.zeros((), bool)
        self.places: Places = EVERY

    def need(self, marks: Array) -> None:
        self.needed = self.needed | marks
        self.places = EVERY if self.needed.all() else np.flatnonzero(self.needed)

    def fields(self, of_unit: Sequence[Array]) -> list[Array]:
        return [field[self.places] for field in self.first.own_fields(of_unit)]

    def spread(self, values: Any) -> Moments[Any]:
        """On all units, with 0 where it is not needed."""
        if self.places is EVERY:
            return Moments.of(values, self.first.n_own)
        values = list(values)
        full = np.zeros((len(values), self.size))
        for row, own in zip(full, values, strict=True):
            row[self.places] = own
        return Moments.of(full, self.first.n_own)


class _Use(NamedTuple):
    """The units on which an arc is in one state."""

    shared: _Shared
    marks: Array


class ArcSums:
    """The arcs of a batch, sorted by their states once, for many evaluations."""

    def __init__(self, batch: UnitBatch) -> None:
        self.size = len(batch)
        self.arcs = float_arcs(batch.graph)
        self._batch = batch
        covered = np.zeros(batch.table.shape, bool)
        for n, arc in enumerate(batch.graph.arcs):
            if arc.under is not None:
                covered[:, n] = batch.table[:, arc.under] != 0
        summed = np.where(covered, 0, batch.table)
        self.open = np.flatnonzero(summed.any(axis=0)).tolist()  # the arcs that some unit takes
        self._closed = {n: CLOSED * self._marks(summed[:, n] == 0) for n in self.open if not summed[:, n].all()}
        self._shared, self._uses = self._sorted(summed)
        self._barriers: list[_Shared] | None = None

    def _marks(self, by_row: Array) -> Array:
        return np.ones((), bool) if by_row.all() else by_row[self._batch.rows]

    def _sorted(self, table: Array) -> tuple[list[_Shared], dict[int, list[_Use]]]:
        shared: dict[object, _Shared] = {}
        uses: dict[int, list[_Use]] = {}
        for n, (own, column) in enumerate(zip(self.arcs, table.T, strict=True)):
            for state in () if own.is_point else np.unique(column[column != 0]).tolist():
                key = (id(own.arc.sum), own.loads, state, n if isinstance(own.arc.sum, Patch) else None)
                use = _Use(shared.setdefault(key, _Shared(own, state, self.size)), self._marks(column == state))
                use.shared.need(use.marks)
                uses.setdefault(n, []).append(use)
        return list(shared.values()), uses

    def at(self, fields: Sequence[Array], heat: float) -> dict[int, ArcSum]:
        """Each open arc's sum at these fields of the units."""
        found = dict(self._of_patches(fields, heat))
        for shared in self._shared:
            if isinstance(law := shared.first.arc.sum, PairLaw):
                own = shared.fields(fields)
                if isinstance(law, CountRun) and _is_endless_series(law, shared.state):
                    own = within_reach(law, own)
                found[shared] = shared.spread(generate.kernel(law, shared.state)(*own, 1.0))
        return {n: self._of_arc(n, found, self._offset(self.arcs[n], fields)) for n in self.open}

    def flat(self) -> dict[int, ArcSum]:
        """The same if every open arc has the weight 1, shared equally among its first few counts."""
        found = {shared: flat_sum(shared.first.arc.sum, shared.state) for shared in self._shared}
        return {n: self._of_arc(n, found, 0.0) for n in self.open}

    @staticmethod
    def _offset(arc: FloatArc, fields: Sequence[Array]) -> Array | float:
        return arc.height(fields) + arc.log_weight if arc.log_weight else arc.height(fields)

    def _of_patches(self, fields: Sequence[Array], heat: float) -> Iterator[tuple[_Shared, Moments[Any]]]:
        """A patch is a path on its own, so one patch's weight is a floor under the unit's."""
        floor = np.full(self.size, -np.inf)
        bounded = []
        for shared in self._shared:
            if isinstance(patch := shared.first.arc.sum, Patch):
                sums = patch_sum(patch, np.array(shared.fields(fields)))
                offset = np.broadcast_to(self._offset(shared.first, fields), self.size)[shared.places]
                floor[shared.places] = np.fmax(floor[shared.places], offset + sums.least)
                bounded.append((shared, sums, offset))
        for shared, sums, offset in bounded:
            yield shared, shared.spread(sums.moments(offset + sums.most > floor[shared.places] - NEGLIGIBLE * heat))

    def _of_arc(self, n: int, found: dict[_Shared, Moments[Any]], offset: Array | float) -> ArcSum:
        if n in self._closed:
            offset = offset + self._closed[n]
        if n not in self._uses:
            return ArcSum(np.asarray(offset), None)
        first, *others = self._uses[n]
        own = found[first.shared]
        for shared, marks in others:
            own = Moments.of((np.where(marks, *both) for both in zip(found[shared], own, strict=True)), len(own.means))
        return ArcSum(offset + own.log_z, own)

    def barriers(self, fields: Sequence[Array], heat: float) -> Iterator[tuple[FloatArc, Moments[Any]]]:
        """What tempering adds to ln z at the limit of convergence of each endless sum. A patch's is on its sides."""
        if self._barriers is None:
            of_counts = [own for own in self._sorted(self._batch.table)[0] if isinstance(own.first.arc.sum, PairLaw)]
            self._barriers = [own for own in of_counts if _barrier(own.first.arc.sum, own.state)]
        for shared in self._barriers:
            barrier = _barrier(shared.first.arc.sum, shared.state)
            assert barrier is not None
            yield shared.first, shared.spread(barrier(*shared.fields(fields), heat))


@cache
def _is_endless_series(run: CountRun, state: int) -> bool:
    with generate.deriving():
        return run.by_terms_alone and run.pieces(state)[-1].high is None


@cache
def _barrier(law: PairLaw, state: int) -> Callable[..., Any] | None:
    with generate.deriving():
        barrier = law.barrier(law.pieces(state)[-1])
        if barrier == sp.S.Zero:
            return None
        return generate.lambdified((*law.fields, temperature), tuple(law.differentiated(barrier)))


@cache
def flat_sum(own: PairLaw | Patch, state: int) -> Moments[float]:
    """The moments for equal weights on the first few counts of each atom in the state, or of a patch."""
    reach = len(own.statistics) + 1  # enough counts to tell curved statistics apart

    def first_few(low: int, high: int | None) -> range:
        return range(low, low + reach if high is None else min(low + reach, high + 1))

    with np.errstate(all="ignore"):
        if isinstance(own, Patch):
            first, second = (first_few(run.low, run.high) for run in (own.first, own.second))
            points = [(a, b) for a in first for b in second if not isinstance(own, Wedge) or a >= b + own.gap]
            values = generate.lambdified(PATCH_COUNTS, own.statistics)(*np.array(points, float).T)
        else:
            counts = [count for atom in own.allowed(state) for count in first_few(atom.low, atom.high)]
            values = generate.lambdified((t,), own.values)(np.array(counts, float))
    table = np.array(np.broadcast_arrays(*values), float)
    shifted = table - table[:, :1]  # so that a constant statistic has a variance of exactly 0
    matrix = np.atleast_2d(np.cov(shifted, bias=True))
    means = table[:, 0] + shifted.mean(axis=1)
    return Moments(0.0, tuple(means), tuple(matrix[k, m] for k, m in field_pairs(len(table))))
