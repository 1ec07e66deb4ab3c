"""The simple inequalities that are tried before solving. Each moves one group at a time, or whole families.

They come from each declaration's terms and the law's support, never from a name. They are only candidates: what
bounds each of them is worked out on all pairs, in `ceilings`.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import is_coupled, occupied, t
from multiedge_derive.laws.hull import facets, hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.hull import unit_facets
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.face import is_nodal
from multiedge_numeric.boundary.states import statistics_at
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block, Link
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets


@dataclass(frozen=True, eq=False)
class Bound:
    """A weighted sum of blocks that is bounded above: group by group, or summed over all groups if `overall`.

    The weights {out_degree: 1, out_strength: -1} stand for one inequality for each node: degree - strength <= 0.
    Unless it is `overall`, the blocks have the same groups, and a weight may differ from group to group.
    Or else it goes `by_node`, and adds up each node's groups: all of them, or in some blocks `only` its nth.
    """

    weights: dict[Block, float | Array]
    overall: bool = False
    by_node: bool = False
    only: dict[Block, int] = field(default_factory=dict)

    @property
    def first_block(self) -> Block:
        return next(iter(self.weights))

    @cached_property
    def size(self) -> int:
        """The number of inequalities."""
        return len(self.places(self.first_block))

    def places(self, block: Block) -> Array:
        """A row for each inequality, with the places of the block's constraints that it adds up."""
        places = np.arange(block.span.start, block.span.stop)
        if not self.by_node:
            return places[None] if self.overall else places[:, None]
        table = block.groups.by_node(places)
        return table[:, [self.only[block]]] if block in self.only else table

    def target(self, values: Array, absolute: bool = False) -> Array:
        """The weighted sum of the targets in each inequality, or of the terms' `absolute` values."""
        terms = [self._weight(block) * values[self.places(block)] for block in self.weights]
        return np.sum([(np.abs(term) if absolute else term).sum(axis=1) for term in terms], axis=0)

    def _weight(self, block: Block) -> float | Array:
        weight = self.weights[block]
        return weight[self.places(block) - block.start] if isinstance(weight, np.ndarray) else weight

    def direction(self, chosen: Array, layout: Layout) -> Array:
        """The sum of the directions of the inequalities that a mask chooses."""
        direction = np.zeros(layout.size)
        for block in self.weights:
            direction[self.places(block)] = self._weight(block) * chosen[:, None]
        return direction

    def direction_of(self, inequality: int, layout: Layout) -> Array:
        """The direction of one inequality."""
        return self.direction(np.arange(self.size) == inequality, layout)

    def parts(self, layout: Layout) -> list[list[Link]]:
        """The links that act together on a pair. An undirected pair enters two nodes' inequalities, one by one."""
        parts: dict[object, list[Link]] = defaultdict(list)
        for link in layout.links:
            if link.block in self.weights and self._has(link):
                parts[None if self.overall else frozenset(link.group_ends) if self.by_node else link.slot].append(link)
        return list(parts.values())

    def _has(self, link: Link) -> bool:
        if link.block not in self.only:
            return True
        node = link.block.groups.nodes[:1]
        return bool(link.block.start + link.group_at(node, node) == self.places(link.block)[0])

    def fields(self, links: list[Link], pairs: Pairs) -> list[Array]:
        """The fields that each pair has in the direction of its own group, through one of the `parts`."""
        fields = [np.zeros(()) for _ in pairs.layout.pair.fields]
        for link in links:
            weight = self.weights[link.block]
            own = weight[pairs.group(link)] if isinstance(weight, np.ndarray) else weight
            fields[link.statistic] = fields[link.statistic] + own * pairs.coefficient(link)
        return fields

    def inequality(self, links: list[Link], pairs: Pairs) -> Array:
        """The inequality that each pair enters through one of the `parts`."""
        if self.overall:
            return np.zeros((), np.intp)
        block, group = links[0].block, pairs.group(links[0])
        if not self.by_node:
            return group
        node_of = np.zeros(block.groups.size, np.intp)
        node_of[self.places(block) - block.start] = np.arange(self.size)[:, None]
        return node_of[group]

    def gather(self, links: list[Link], pairs: Pairs, values: Array) -> Array:
        """One value for each pair, added up for each inequality."""
        if self.overall:
            return np.array([np.sum(np.broadcast_to(values, pairs.shape))])
        sums = pairs.by_group(links[0], values)
        return sums[self.places(links[0].block) - links[0].block.start].sum(axis=1) if self.by_node else sums

    def is_nodal(self, layout: Layout) -> bool:
        """Whether it acts through nodes alone, so that a face's table is enough to work it out."""
        return all(is_nodal(link) for link in layout.links if link.block in self.weights)


class _Scaled(NamedTuple):
    """A block of one statistic, and the number that multiplies that statistic in it."""

    block: Block
    factor: float


class Siblings(NamedTuple):
    """Blocks that differ only in their statistic, by its place: group by group, or in their sums if `overall`."""

    members: dict[int, _Scaled]
    overall: bool

    def bound(self, weights: dict[int, float] | dict[int, Array]) -> Bound:
        """The inequality with these weights on the statistics."""
        scaled = {self.members[k].block: weight / self.members[k].factor for k, weight in weights.items()}
        return Bound(scaled, self.overall)


def fixed_bounds(layout: Layout, targets: Targets) -> Iterator[Bound]:
    """Each block from below and above; then each inequality on one pair, such as occupied <= t, between blocks."""
    summed = set()
    for block in _free_blocks(layout, targets):
        follows_from_finer = block.plain and not block.family.keys and block.plain.statistic in summed
        if not follows_from_finer:
            yield Bound({block: -1.0})
            yield Bound({block: 1.0})
        if block.plain:
            summed.add(block.plain.statistic)
    for siblings in sibling_blocks(layout, targets):
        yield from map(siblings.bound, facets(of_one_count(layout), tuple(sorted(siblings.members))))
    if isinstance(layout.pair, UnitLaw):
        yield from _bounds_of_units(layout.pair, layout, targets)


def of_one_count(layout: Layout) -> PairLaw:
    """The law that has the statistics of one count, and none that ties it to others."""
    return layout.pair.single if isinstance(layout.pair, UnitLaw) else layout.pair


def _free_blocks(layout: Layout, targets: Targets) -> list[Block]:
    """Finer groups come first, so that a limit is put down to the nodes that cause it."""
    blocks = [block for block in layout.blocks if targets.free[block.span].all()]
    return sorted(blocks, key=lambda block: -block.groups.size)


def sibling_blocks(layout: Layout, targets: Targets) -> list[Siblings]:
    """The sets of blocks of one count's statistics that can be combined."""
    with_same_groups: dict[object, dict[int, _Scaled]] = defaultdict(dict)  # under their keys and their data
    plain_sums: dict[int, _Scaled] = {}
    for block in _free_blocks(layout, targets):
        if _ties_members(block):
            continue
        first, *more = block.family.constraint.terms
        statistic = of_one_count(layout).statistics.index(first.statistic)
        if not more:
            factor, of_data = first.coefficient.as_coeff_Mul()
            with_same_groups[block.family.keys, of_data].setdefault(statistic, _Scaled(block, float(factor)))
        if block.plain and (not block.family.keys or statistic not in plain_sums):
            plain_sums[statistic] = _Scaled(block, block.plain.factor)
    found = [Siblings(members, overall=False) for members in with_same_groups.values()]
    if any(member.block.family.keys for member in plain_sums.values()):  # else they have the same groups
        found.append(Siblings(plain_sums, overall=True))
    return found


def curved_members(pair: PairLaw, siblings: Siblings) -> list[int]:
    """The curved statistics that can be set against t."""
    has_count = pair.statistics.index(t) in siblings.members
    return [k for k in siblings.members if has_count and not hull(pair).straight[k]]


def chord(pair: PairLaw, siblings: Siblings, curved: int, means: Array, of_edges: bool) -> Bound:
    """The line through a curved statistic at the two whole numbers around each group's mean count.

    Of all the facets along a curve, this is the one that the group's targets can reach: a concave statistic, say, has
    its largest sum when the events are spread evenly. `of_edges` is for means over the occupied pairs, with the weight
    on `occupied` that puts an empty pair on the facet too.
    """
    low, high = pair.law.support
    top = np.inf if high is None else high
    lower = np.clip(np.floor(np.nan_to_num(means, posinf=0.0)), max(low, int(of_edges)), top - 1)
    third = np.where(lower + 2 <= top, lower + 2, lower - 1)
    at_lower, at_upper, at_third = statistics_at(pair, np.array([lower, lower + 1, third]))[..., curved]
    with np.errstate(invalid="ignore"):
        slope = at_upper - at_lower
        side = np.sign(at_lower + slope * (third - lower) - at_third)  # on which the third count lies below the line
        weights = {pair.statistics.index(t): -side * slope, curved: side}
        if of_edges:
            at_zero = statistics_at(pair, np.zeros(()))[curved]
            weights[pair.statistics.index(occupied)] = side * (at_zero - at_lower + slope * lower)
    is_finite = np.isfinite(list(weights.values())).all(axis=0)
    finite = {k: np.where(is_finite, weight, 0.0) for k, weight in weights.items()}
    return siblings.bound({k: weight.item() for k, weight in finite.items()} if len(means) == 1 else finite)


class _Summand(NamedTuple):
    """A block in an inequality of units, or `only` one of each node's groups in it."""

    block: Block
    only: int | None = None


def _bounds_of_units(law: UnitLaw, layout: Layout, targets: Targets) -> Iterator[Bound]:
    """The inequalities on one unit, such as mutual <= occupied, that have a constraint which ties its members."""
    blocks = _free_blocks(layout, targets)
    by_node, by_group = defaultdict(list), defaultdict(list)
    for block in blocks:
        of_data, *others = {term.coefficient.as_coeff_Mul()[1] for term in block.family.constraint.terms}
        if not others and block.groups.node_key is None:
            by_group[block.family.keys, of_data].append(block)
        elif not others:  # both ends of a dyad are sources, and both are targets
            by_node[law.is_dyad or block.groups.node_key, of_data].append(block)

    for alike in by_node.values():
        yield from _facets_between(law, layout, list(map(_Summand, alike)), by_node=True)
        for summands in () if law.is_dyad else _with_single_layers(alike):
            yield from _facets_between(law, layout, summands, by_node=True)
    for alike in by_group.values():
        yield from _facets_between(law, layout, list(map(_Summand, alike)))
    plain = [block for block in blocks if block.plain]
    if any(block.family.keys for block in plain):  # else they have the same groups
        yield from _facets_between(law, layout, list(map(_Summand, plain[::-1])), overall=True)


def _with_single_layers(blocks: list[Block]) -> Iterator[list[_Summand]]:
    """The blocks that tie a node's layers, beside one layer at a time of those that go by node and layer."""
    tied = [_Summand(block) for block in blocks if _ties_members(block) and block.family.per_node]
    by_keys = defaultdict(list)
    for block in blocks:
        if not block.family.per_node:
            by_keys[block.family.keys].append(block)
    for alike in by_keys.values():
        groups = alike[0].groups
        for nth in range(groups.by_node(np.arange(groups.size)).shape[1]):
            yield [*tied, *(_Summand(block, nth) for block in alike)]


def _ties_members(block: Block) -> bool:
    return any(is_coupled(term.statistic) for term in block.family.constraint.terms)


def _facets_between(
    law: UnitLaw, layout: Layout, summands: list[_Summand], overall: bool = False, by_node: bool = False
) -> Iterator[Bound]:
    if not any(_ties_members(block) for block, _ in summands):
        return
    only = {block: nth for block, nth in summands if nth is not None}
    parts = Bound({block: 1.0 for block, _ in summands}, overall, by_node, only).parts(layout)
    factors: dict[Block, dict[int, sp.Expr]] = defaultdict(lambda: defaultdict(int))
    for link in parts[0]:
        factors[link.block][link.statistic] += link.declared.coefficient.as_coeff_Mul()[0]
    # Of blocks that are the same sum, the first one stands for all.
    sums = {tuple(factors[block].items()): block for block, _ in reversed(summands) if block in factors}
    for facet in unit_facets(law.graph(), tuple(sums)):
        weights = {block: float(weight) for block, weight in zip(sums.values(), facet, strict=True) if weight}
        if any(map(_ties_members, weights)):
            yield Bound(dict(weights), overall, by_node, only)
