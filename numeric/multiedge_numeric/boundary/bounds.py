"""Before solving, find the targets that sit at a simple bound, and what that forces in turn.

The directions tried here move one group at a time: a node's degree alone, say, or its degree against its strength.
Each is compared with the most that it can be, the sum of its pairs' tops. A target at that bound narrows the states of
its pairs, which lowers other bounds, so the search goes round until nothing changes.

Bounds come from each declaration's terms and the law's support, never from a name.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_derive.laws.hull import facets, hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.boundary.face import Face, extreme, is_nodal
from multiedge_numeric.boundary.infeasible import infeasible
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.blocks import Block, Link
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

TIE = 1e-13  # a target this close to its bound, relatively, is at it
MAX_ROUNDS = 200  # times round all the bounds
MAX_CELLS = 4e8  # work allowed for repeat rounds; a longer chain of consequences is left to the solver
ANY_PAIR = 0.25  # a weighted count of pairs above this is not 0: the least that a pair weighs is 0.5
GLANCE_EVERY = 50  # a first look at the observed edges takes one in this many
OTHERS_NAMED = 5  # further groups beyond the same bound that are passed to the error

# What is summed over a group's pairs. The three are stacked in one array, so that each step handles them together.
FINITE_TOP = 0  # the pair's top, or 0 if that is infinite
ENDLESS = 1  # 1 if it is infinite
NARROWED = 2  # 1 if being held at its top would rule out some of the pair's counts
N_OUTCOMES = 3


@dataclass(frozen=True, eq=False)
class Bound:
    """A weighted sum of blocks that is bounded above: group by group, or summed over all groups if `overall`.

    The weights {out_degree: 1, out_strength: -1} stand for one inequality for each node: degree - strength <= 0.
    Unless it is `overall`, the blocks have the same groups.
    """

    weights: dict[Block, float]
    overall: bool = False

    @property
    def first_block(self) -> Block:
        return next(iter(self.weights))

    @property
    def size(self) -> int:
        """The number of inequalities."""
        return 1 if self.overall else self.first_block.groups.size

    def target(self, values: Array, absolute: bool = False) -> Array:
        """The weighted sum of the targets in each inequality, or of the terms' `absolute` values."""
        terms = [weight * values[block.span] for block, weight in self.weights.items()]
        if absolute:
            terms = [np.abs(term) for term in terms]
        if self.overall:
            terms = [term.sum(keepdims=True) for term in terms]
        return np.sum(terms, axis=0)

    def direction(self, chosen: Array, layout: Layout) -> Array:
        """The sum of the directions of the inequalities that a mask chooses."""
        direction = np.zeros(layout.size)
        for block, weight in self.weights.items():
            direction[block.span] = weight * chosen
        return direction

    def direction_of(self, inequality: int, layout: Layout) -> Array:
        """The direction of one inequality."""
        return self.direction(np.arange(self.size) == inequality, layout)

    def parts(self, layout: Layout) -> list[list[Link]]:
        """The links that act together on a pair. An undirected pair enters two nodes' inequalities, one by one."""
        links = [link for link in layout.links if link.block in self.weights]
        if self.overall:
            return [links]
        parts = sorted({link.part for link in links})
        return [[link for link in links if link.part == part] for part in parts]

    def fields(self, links: list[Link], pairs: Pairs) -> list[Array]:
        """The fields that each pair has in the direction of its own group, through one of the `parts`."""
        fields = [np.zeros(()) for _ in pairs.layout.pair.fields]
        for link in links:
            term = self.weights[link.block] * pairs.coefficient(link)
            fields[link.statistic] = fields[link.statistic] + term
        return fields

    def gather(self, links: list[Link], pairs: Pairs, values: Array) -> Array:
        """One value for each pair, added up for each inequality."""
        if self.overall:
            return np.array([np.sum(values)])
        return pairs.by_group(links[0], values)

    def is_nodal(self, layout: Layout) -> bool:
        """Whether it acts through nodes alone, so that a face's table is enough to work it out."""
        return all(is_nodal(link) for link in layout.links if link.block in self.weights)


class _Ceiling(NamedTuple):
    """For each inequality of a bound, its right side, and whether equality would rule out any further count."""

    most: Array
    narrows: Array


class _Scaled(NamedTuple):
    """A block of one statistic, and the number that multiplies that statistic in it."""

    block: Block
    factor: float


def find_face(layout: Layout, grid: Grid, targets: Targets) -> Face:
    """The face that single constraints and simple combinations reveal. Raises if a target is beyond its bound."""
    face = Face(layout)
    with generate.deriving():
        bounds = list(_bounds(layout, targets))
    if targets.held_limits is not None:
        _add_held_limits(face, targets.held_limits)

    nodal = [bound for bound in bounds if bound.is_nodal(layout)]
    others = [bound for bound in bounds if bound not in nodal]
    # The table knows nothing of forbidden pairs. Its bounds still hold if those look like empty pairs.
    if layout.pair.zero_is_neutral or not layout.has_gaps:
        _tighten(face, grid, targets, nodal, by_pair=False)
    _tighten(face, grid, targets, others, by_pair=True)
    if not face.by_node:  # the table has missed something, so the nodal bounds may be lower than it showed
        _tighten(face, grid, targets, bounds, by_pair=True)
    return face


def _add_held_limits(face: Face, direction: Array) -> None:
    """Take the limit that multipliers held at infinity ask for."""
    sample = face.layout.sample
    tops = extreme(face.pair, face.states(sample), sample.fields(direction)).top
    if np.isinf(tops).any():
        raise InputError("A multiplier held at infinity rewards counts without end. Hold it at a finite value.")
    face.add(direction)


def _bounds(layout: Layout, targets: Targets) -> Iterator[Bound]:
    """Each block from below and above; then the facets of blocks that differ only in their statistic."""
    pair = layout.pair
    # Blocks that can be combined, by the place of their statistic.
    with_same_groups: dict[object, dict[int, _Scaled]] = defaultdict(dict)  # under their keys and their data
    plain_sums: dict[int, _Scaled] = {}

    # Finer groups come first, so that a limit is put down to the nodes that cause it.
    for block in sorted(layout.blocks, key=lambda block: -block.groups.size):
        terms = block.family.constraint.terms
        statistics = [pair.statistics.index(term.statistic) for term in terms]
        if not targets.free[block.span].all() or not _has_known_top(pair, statistics):
            continue
        statistic = statistics[0]
        is_global = not block.family.keys
        follows_from_finer = is_global and block.plain and statistic in plain_sums
        if not follows_from_finer:
            yield Bound({block: -1.0})
            yield Bound({block: 1.0})
        if len(terms) == 1:
            factor, of_data = terms[0].coefficient.as_coeff_Mul()
            with_same_groups[block.family.keys, of_data].setdefault(statistic, _Scaled(block, float(factor)))
        if block.plain and (is_global or statistic not in plain_sums):
            plain_sums[statistic] = _Scaled(block, block.plain.factor)

    for members in with_same_groups.values():
        yield from _facet_bounds(pair, members, overall=False)
    yield from _facet_bounds(pair, plain_sums, overall=True)


def _has_known_top(pair: PairLaw, statistics: list[int]) -> bool:
    """Whether a weighted sum of these statistics peaks at a segment's end: all are straight, or one is monotone."""
    shape = hull(pair)
    if len(statistics) == 1:
        return shape.usable[statistics[0]]
    return all(shape.straight[statistic] for statistic in statistics)


def _facet_bounds(pair: PairLaw, members: dict[int, _Scaled], overall: bool) -> Iterator[Bound]:
    """Each inequality between these statistics on one pair, such as occupied <= t, as one between their blocks."""
    for facet in facets(pair, tuple(sorted(members))):
        weights = {}
        for statistic, weight in facet.items():
            block, factor = members[statistic]
            weights[block] = weight / factor
        yield Bound(weights, overall)


def _tighten(face: Face, grid: Grid, targets: Targets, bounds: list[Bound], by_pair: bool) -> None:
    """Go round the bounds, adding limits to the face, until none forces anything new.

    The bounds are worked out from the face's table, or `by_pair` in a sweep of the grid, which is exact but costly.
    """
    known_tight = {bound: np.zeros(bound.size, bool) for bound in bounds}
    up_to_date = 0  # how many bounds have been looked at since the face last grew
    repeated_work = 0
    for turn in range(MAX_ROUNDS * len(bounds)):
        round_number, place = divmod(turn, len(bounds))
        if round_number > 0:
            repeated_work += grid.n_cells if by_pair else face.table.size
        if up_to_date == len(bounds) or repeated_work > MAX_CELLS:
            return
        bound = bounds[place]
        up_to_date += 1
        if by_pair and targets.observed and not _may_be_tight(bound, face, known_tight[bound]):
            continue
        ceiling = _ceiling_by_pair(bound, face, grid) if by_pair else _ceiling_by_node(bound, face, grid)
        tight = _tight(bound, ceiling.most, targets, face)
        known_tight[bound] |= tight
        new_limits = tight & ceiling.narrows
        if new_limits.any():
            face.add(bound.direction(new_limits, face.layout))
            up_to_date = 1  # this one alone


def _tight(bound: Bound, most: Array, targets: Targets, face: Face) -> Array:
    """Which of the inequalities the targets meet with equality. Raises if they break one."""
    wanted = bound.target(targets.values)
    slack = TIE * bound.target(targets.values, absolute=True)
    broken = np.flatnonzero(wanted > most + slack)
    if len(broken):
        layout = face.layout
        first, rest = broken[0], broken[1:]
        # Each of the others is named by its first constraint.
        others = [np.flatnonzero(bound.direction_of(other, layout))[0] for other in rest[:OTHERS_NAMED]]
        raise infeasible(layout, targets, bound.direction_of(first, layout), most[first], face, others)
    return wanted >= most - slack


def _ceiling_by_node(bound: Bound, face: Face, grid: Grid) -> _Ceiling:
    """The ceiling of a nodal bound, from the table alone.

    A pair's outcomes depend only on the types of its ends. So their sum along a row of the grid is the sum over types
    of the table's entry times the number of nodes of that type, and no pair needs a visit.
    """
    rows, columns = grid.rows, grid.columns
    row_type = face.row_type[rows.nodes]
    column_type = face.column_type[columns.nodes]
    n_row_types, n_column_types = face.table.shape
    twin_rows = np.flatnonzero(grid.twin >= 0)  # the cells where a class meets itself
    twin_columns = grid.twin[twin_rows]

    sums = np.zeros((N_OUTCOMES, bound.size))
    for links in bound.parts(face.layout):
        by_column = not bound.overall and "target" in links[0].group_ends
        side = columns if by_column else rows
        classes = Pairs(face.layout, side.nodes, side.nodes)  # only the end that decides the group is read
        outcomes = _outcomes(face, face.table, bound.fields(links, classes))  # by outcome, row type and column type
        if by_column:
            nodes_of_type = np.bincount(row_type, rows.sizes, n_row_types)
            per_node = (nodes_of_type @ outcomes)[:, column_type]
        else:
            nodes_of_type = np.bincount(column_type, columns.sizes, n_column_types)
            per_node = (outcomes @ nodes_of_type)[:, row_type]
        per_class = np.asarray(per_node * (grid.share * side.sizes))
        with_itself = outcomes[:, row_type[twin_rows], column_type[twin_columns]]
        per_class[:, twin_columns if by_column else twin_rows] += grid.extra[twin_rows] * with_itself
        sums += [bound.gather(links, classes, values) for values in per_class]
    return _ceiling(bound, sums, grid)


def _ceiling_by_pair(bound: Bound, face: Face, grid: Grid) -> _Ceiling:
    """The ceiling of any bound, from a sweep of the grid."""
    sums = np.zeros((N_OUTCOMES, bound.size))
    for pairs, weights in face.live(grid).tiles():
        states = face.states(pairs)
        for links in bound.parts(face.layout):
            outcomes = _outcomes(face, states, bound.fields(links, pairs))
            sums += [bound.gather(links, pairs, values * weights) for values in outcomes]
    return _ceiling(bound, sums, grid)


def _outcomes(face: Face, states: Array, fields: list[Array]) -> Array:
    """FINITE_TOP, ENDLESS and NARROWED for each pair. Infinity is kept apart since some weights are 0 or negative."""
    top, kept = extreme(face.pair, states, fields)
    endless = np.isinf(top)
    return np.array([np.where(endless, 0.0, top), endless, kept != states], float)


def _ceiling(bound: Bound, sums: Array, grid: Grid) -> _Ceiling:
    """From the summed outcomes. Those of a class of nodes were gathered at its representatives, and are shared out."""
    block = bound.first_block
    if block.family.per_node and not bound.overall:
        shared = grid.index[block.span]
        sums = np.array([np.bincount(shared, values)[shared] / grid.copies[shared] for values in sums])
    most = np.where(sums[ENDLESS] > ANY_PAIR, np.inf, sums[FINITE_TOP])
    return _Ceiling(most, narrows=sums[NARROWED] > ANY_PAIR)


def _may_be_tight(bound: Bound, face: Face, known_tight: Array) -> bool:
    """Whether observed targets may meet one more of the inequalities with equality.

    One observed pair short of its top shows that its group is not at the bound, without a sweep.
    """
    layout = face.layout
    settled = known_tight.copy()
    for pairs, counts in chain(layout.edges(every=GLANCE_EVERY), layout.edges()):  # a few edges usually settle it
        states = face.states(pairs)
        statistics = layout.statistics(counts)
        for links in bound.parts(layout):
            fields = bound.fields(links, pairs)
            height = sum(field * value for field, value in zip(fields, statistics, strict=True))
            short_of_top = extreme(face.pair, states, fields).top > height + TIE * np.abs(height)
            settled |= bound.gather(links, pairs, short_of_top) > 0
        if settled.all():
            return False
    return not settled.all()
