"""The simple inequalities that are tried before solving. Each moves one group at a time, or whole families.

They come from each declaration's terms and the law's support, never from a name. They are only candidates: what
bounds each of them is worked out on all pairs, in `ceilings`.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.hull import facets, hull
from multiedge_derive.laws.pair import PairLaw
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
    """

    weights: dict[Block, float | Array]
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
            weight = self.weights[link.block]
            own = weight[pairs.group(link)] if isinstance(weight, np.ndarray) else weight
            fields[link.statistic] = fields[link.statistic] + own * pairs.coefficient(link)
        return fields

    def inequality(self, links: list[Link], pairs: Pairs) -> Array:
        """The inequality that each pair enters through one of the `parts`."""
        return np.zeros((), np.intp) if self.overall else pairs.group(links[0])

    def gather(self, links: list[Link], pairs: Pairs, values: Array) -> Array:
        """One value for each pair, added up for each inequality."""
        if self.overall:
            return np.array([np.sum(values)])
        return pairs.by_group(links[0], values)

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
        yield from map(siblings.bound, facets(layout.pair, tuple(sorted(siblings.members))))


def _free_blocks(layout: Layout, targets: Targets) -> list[Block]:
    """Finer groups come first, so that a limit is put down to the nodes that cause it."""
    blocks = [block for block in layout.blocks if targets.free[block.span].all()]
    return sorted(blocks, key=lambda block: -block.groups.size)


def sibling_blocks(layout: Layout, targets: Targets) -> list[Siblings]:
    """The sets of blocks that can be combined."""
    with_same_groups: dict[object, dict[int, _Scaled]] = defaultdict(dict)  # under their keys and their data
    plain_sums: dict[int, _Scaled] = {}
    for block in _free_blocks(layout, targets):
        first, *more = block.family.constraint.terms
        statistic = layout.pair.statistics.index(first.statistic)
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
