"""What the checks need of a model that ties counts together. A single count is a unit of one member."""

from collections.abc import Sequence
from functools import lru_cache

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.functions.adaptive import Real
from multiedge_derive.language.symbols import aggregate_t
from multiedge_derive.laws.moments import Moments
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_derive.units.arcs import Patch
from multiedge_derive.units.law import UnitLaw
from multiedge_derive.units.precise import unit_moments
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.units import unit_flat_moments
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.unit.cells import MemberCells, Rules
from multiedge_numeric.problem.unit.members import is_pooled

# In the units of `direct_moments`.
ARC_WORK = 3
PATCH_WORK = 100  # and as much again for each of so many events:
PATCH_EVENTS = 10
FIELDS_PER_WORK = 8  # joining paths costs in proportion to the moments that are carried along

UNRELATED = 1e-12  # a smaller correlation is rounding


def moments_in_mpmath(
    law: PairLaw | UnitLaw, state: int, fields: Sequence[Real], second: bool = True
) -> tuple[Moments[Real], int]:
    """The moments of a unit, and the work that they took."""
    if not isinstance(law, UnitLaw):
        return direct_moments(law, state, fields, second)
    found = unit_moments(law, state, fields, second)
    graph = law.graph(law.states[state].variant)
    arcs = [arc for arc, own in zip(graph.arcs, law.states[state].arcs, strict=True) if own and arc.under is None]
    of_patch = PATCH_WORK * (1 + float(mp.fsum(found.means[: law.size])) / PATCH_EVENTS)
    carried = 1 + (len(law.field_pairs) if second else len(fields)) / FIELDS_PER_WORK
    work = sum(of_patch if isinstance(arc.sum, Patch) else ARC_WORK for arc in arcs[: 1 if graph.pooled else None])
    return found, int(work * carried)


def one_of_each_unit(layout: Layout, i: Array, j: Array) -> Array:
    """A mask of a list of pairs that keeps the first of each unit."""
    if not layout.unit.coupled:
        return np.ones(len(i), bool)
    first, second = layout.unit.named(i, j)
    kept = np.zeros(len(i), bool)
    kept[np.unique(first.astype(np.int64) * layout.data.size + second, return_index=True)[1]] = True
    return kept


def unit_list(layout: Layout) -> tuple[Array, Array]:
    """One modelled pair of each unit."""
    i, j = layout.pair_list()
    kept = one_of_each_unit(layout, i, j)
    return i[kept], j[kept]


def modelled_cells(pairs: Pairs) -> list[Array]:
    """For each member, where it has a count of its own in the model. A self-loop has only its first."""
    return [
        np.broadcast_to(cells.inside & ~(pairs.loops & (number > 0)), pairs.shape)
        for number, cells in enumerate(pairs.members)
    ]


def cells_read(pairs: Pairs, member: int, statistic: sp.Expr, expressions: list[sp.Expr]) -> MemberCells:
    """Where a term reads its data: at the member, or in whichever layer has it if the term is of aggregates alone."""
    layout = pairs.layout
    if not (layout.unit.spans_layers and is_pooled(statistic)):
        return pairs.members[member]
    cells = MemberCells(Rules(layout.system, layout.support, layout.attributes), pairs.i, pairs.j)
    cells.pool(expressions)
    return cells


def statistics_in_mpmath(law: UnitLaw, counts: Array, in_floats: Array) -> list[Real]:
    """At one unit's counts, from the declared statistics themselves. Those that are 0 `in_floats` stay so."""
    values = dict(zip((*law.counts, aggregate_t), map(sp.Integer, (*counts.tolist(), int(counts.sum()))), strict=True))
    return [
        mp.mpmathify(statistic.xreplace(values).evalf(mp.mp.dps + 5)) if rough else mp.mpf(0)
        for statistic, rough in zip(law.statistics, in_floats, strict=True)
    ]


@lru_cache(maxsize=4096)
def spanning_changes(law: UnitLaw, state: int) -> Array:
    """Rows that span the changes of the statistics within a state: their covariances under equal weights."""
    flat = unit_flat_moments(law, state)
    statistics = range(len(law.fields))
    matrix = np.array([[flat.covariance(a, b)[0] for b in statistics] for a in statistics])
    spreads = np.sqrt(matrix.diagonal())
    rows = np.where(np.abs(matrix) > UNRELATED * np.outer(spreads, spreads), matrix, 0.0)[spreads > 0]
    return np.asarray(rows / np.abs(rows).max(axis=1, keepdims=True, initial=0.0))
