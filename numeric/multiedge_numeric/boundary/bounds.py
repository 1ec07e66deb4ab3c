"""Find the targets that sit at a bound, and what that forces in turn.

Bounds come from each declaration's terms and the law's support, never from a name.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_derive.laws.hull import facets, hull
from multiedge_numeric.boundary.face import Face, extreme, is_nodal
from multiedge_numeric.boundary.infeasible import infeasible
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.layout import Block, Layout, Link, Pairs
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets

TIE = 1e-13  # a target this close to its bound, relatively, is at it
MAX_ROUNDS = 200
MAX_CELLS = 4e8  # work allowed for repeat rounds; a longer chain of consequences is left to the solver


@dataclass(frozen=True, eq=False)
class Bound:
    """A weighted sum of blocks that is bounded above: group by group, or summed over all groups if `overall`."""

    weights: dict[Block, float]
    overall: bool = False

    @property
    def size(self) -> int:
        return 1 if self.overall else next(iter(self.weights)).groups.size

    def target(self, values: Array, absolute: bool = False) -> Array:
        terms = [weight * values[block.span] for block, weight in self.weights.items()]
        terms = [np.abs(term) for term in terms] if absolute else terms
        return np.sum([term.sum(keepdims=True) if self.overall else term for term in terms], axis=0)

    def direction(self, chosen: Array, size: int) -> Array:
        direction = np.zeros(size)
        for block, weight in self.weights.items():
            direction[block.span] = weight * chosen
        return direction

    def parts(self, layout: Layout) -> list[list[Link]]:
        """The links that act together on a pair."""
        links = [link for link in layout.links if link.block in self.weights]
        return [links] if self.overall else [p for n in (0, 1) if (p := [link for link in links if link.part == n])]

    def fields(self, links: list[Link], pairs: Pairs) -> list[Array]:
        fields = [np.zeros(()) for _ in pairs.layout.pair.fields]
        for link in links:
            fields[link.statistic] = fields[link.statistic] + self.weights[link.block] * pairs.coefficient(link)
        return fields

    def gather(self, links: list[Link], pairs: Pairs, values: Array) -> Array:
        return np.array([np.sum(values)]) if self.overall else pairs.by_group(links[0], values)


def find_face(layout: Layout, grid: Grid, targets: Targets) -> Face:
    """The face that single constraints and simple combinations reveal. Raises if a target is beyond its bound."""
    face = Face(layout)
    with generate.deriving():
        bounds = list(_bounds(layout, targets))
    if targets.held_limits is not None:
        if np.isinf(
            extreme(layout.pair, face.states(layout.sample), layout.sample.fields(targets.held_limits))[0]
        ).any():
            raise InputError("A multiplier held at infinity rewards counts without end. Hold it at a finite value.")
        face.add(targets.held_limits)
    by_node = [b for b in bounds if all(is_nodal(link) for links in b.parts(layout) for link in links)]
    # The table knows nothing of forbidden pairs. Its bounds still hold if those look like empty pairs.
    if layout.pair.zero_is_neutral or not layout.has_gaps:
        _tighten(face, grid, targets, by_node, by_pair=False)
    _tighten(face, grid, targets, [bound for bound in bounds if bound not in by_node], by_pair=True)
    if not face.by_node:
        _tighten(face, grid, targets, bounds, by_pair=True)
    return face


def _tighten(face: Face, grid: Grid, targets: Targets, bounds: list[Bound], by_pair: bool) -> None:
    """Go round the bounds until none forces anything new."""
    quiet, work = 0, 0
    taken = {bound: np.zeros(bound.size, bool) for bound in bounds}
    for turn in range(MAX_ROUNDS * len(bounds)):
        bound = bounds[turn % len(bounds)]
        work += 0 if turn < len(bounds) else grid.n_cells if by_pair else face.table.size
        if quiet == len(bounds) or work > MAX_CELLS:
            return
        quiet += 1
        if by_pair and targets.observed and not _may_be_tight(bound, face, taken[bound]):
            continue
        most, forced = _by_pair(bound, face, grid) if by_pair else _by_node(bound, face, grid)
        tight = _tight(bound, most, targets, face)
        taken[bound] |= tight
        if (chosen := tight & (forced > 0.25)).any():
            face.add(bound.direction(chosen, face.layout.size))
            quiet = 1


def _tight(bound: Bound, most: Array, targets: Targets, face: Face) -> Array:
    wanted, slack = bound.target(targets.values), TIE * bound.target(targets.values, absolute=True)
    if len(beyond := np.flatnonzero(wanted > most + slack)):
        direction = bound.direction(np.arange(bound.size) == beyond[0], face.layout.size)
        others = [np.flatnonzero(bound.direction(np.arange(bound.size) == n, face.layout.size)) for n in beyond[1:6]]
        raise infeasible(face.layout, targets, direction, most[beyond[0]], face, [found[0] for found in others])
    return wanted >= most - slack


def _bounds(layout: Layout, targets: Targets) -> Iterator[Bound]:
    """Each block from below and above; then the facets of blocks that differ only in their statistic."""
    pair, shape = layout.pair, hull(layout.pair)
    alike: dict[object, dict[int, tuple[Block, float]]] = defaultdict(dict)
    overall: dict[int, tuple[Block, float]] = {}
    # Finer groups come first, so that a limit is put down to the nodes that cause it.
    for block in sorted(layout.blocks, key=lambda block: -block.groups.size):
        terms = block.family.constraint.terms
        used = [pair.statistics.index(term.statistic) for term in terms]
        if not targets.free[block.span].all() or not all(
            (shape.straight if used[1:] else shape.usable)[k] for k in used
        ):
            continue
        if block.family.keys or not block.plain or used[0] not in overall:  # else a finer block's bounds imply these
            yield from (Bound({block: -1.0}), Bound({block: 1.0}))
        if len(terms) == 1:
            factor, rest = terms[0].coefficient.as_coeff_Mul()
            alike[block.family.keys, rest].setdefault(used[0], (block, float(factor)))
        if block.plain and (used[0] not in overall or not block.family.keys):
            overall[used[0]] = block, block.plain[1]
    for members in [*alike.values(), overall]:
        for facet in facets(pair, tuple(sorted(members))):
            yield Bound({members[k][0]: w / members[k][1] for k, w in facet.items()}, overall=members is overall)


def _by_node(bound: Bound, face: Face, grid: Grid) -> tuple[Array, Array]:
    """Each group's upper bound, and how many of its pairs equality would restrict, from the table alone."""
    layout, rows, columns = face.layout, grid.rows, grid.columns
    row_type, column_type = face.row_type[rows.nodes], face.column_type[columns.nodes]
    twin = np.flatnonzero(grid.twin >= 0)
    sums = np.zeros((3, bound.size))
    for links in bound.parts(layout):
        by_column = not bound.overall and "target" in links[0].group_ends
        side, place = (columns, grid.twin[twin]) if by_column else (rows, twin)
        pairs = Pairs(layout, side.nodes, side.nodes)
        tables = _outcomes(face, face.table, bound.fields(links, pairs))
        if by_column:
            across = (np.bincount(row_type, rows.sizes, len(face.table)) @ tables)[:, column_type]
        else:
            across = (tables @ np.bincount(column_type, columns.sizes, face.table.shape[1]))[:, row_type]
        across = np.asarray(across * (grid.share * side.sizes))
        across[:, place] += grid.extra[twin] * tables[:, row_type[twin], column_type[grid.twin[twin]]]
        sums += [bound.gather(links, pairs, values) for values in across]
    return _per_group(bound, sums, grid)


def _by_pair(bound: Bound, face: Face, grid: Grid) -> tuple[Array, Array]:
    sums = np.zeros((3, bound.size))
    for pairs, weights in face.live(grid).tiles():
        states = face.states(pairs)
        for links in bound.parts(face.layout):
            outcomes = _outcomes(face, states, bound.fields(links, pairs))
            sums += [bound.gather(links, pairs, values * weights) for values in outcomes]
    return _per_group(bound, sums, grid)


def _outcomes(face: Face, states: Array, fields: list[Array]) -> Array:
    """For each pair: its finite largest value, whether it has none, and whether taking it narrows the state."""
    top, kept = extreme(face.pair, states, fields)
    endless = np.isinf(top)
    return np.array([np.where(endless, 0.0, top), endless, kept != states], float)


def _per_group(bound: Bound, sums: Array, grid: Grid) -> tuple[Array, Array]:
    block = next(iter(bound.weights))
    if block.family.per_node and not bound.overall:
        shared = grid.index[block.span]
        sums = np.array([np.bincount(shared, values)[shared] / grid.copies[shared] for values in sums])
    return np.where(sums[1] > 0.25, np.inf, sums[0]), sums[2]


def _may_be_tight(bound: Bound, face: Face, taken: Array) -> bool:
    """One observed pair short of its largest value shows that its group is not at the bound, without a sweep."""
    layout, settled = face.layout, taken.copy()
    for pairs, counts in chain(layout.edges(every=50), layout.edges()):  # a few edges usually settle it
        states, values = face.states(pairs), layout.statistics(counts)
        for links in bound.parts(layout):
            fields = bound.fields(links, pairs)
            reached = sum(field * value for field, value in zip(fields, values, strict=True))
            short = extreme(face.pair, states, fields)[0] > reached + TIE * np.abs(reached)
            settled |= bound.gather(links, pairs, short) > 0
        if settled.all():
            return False
    return not settled.all()
