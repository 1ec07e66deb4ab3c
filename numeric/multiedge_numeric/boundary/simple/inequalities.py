"""The simple inequalities that are tried before solving. Each moves one group at a time, or whole families.

They come from each declaration's terms and the law's support, never from a name. They are only candidates: what
bounds each of them is worked out on all pairs, in `ceilings`.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.hull import facets, hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.simple.bound import Bound
from multiedge_numeric.boundary.simple.of_units import bounds_of_units, ties_members
from multiedge_numeric.boundary.states import statistics_at
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets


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
        yield from bounds_of_units(layout.pair, layout, _free_blocks(layout, targets))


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
        if ties_members(block):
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
    low, high = pair.segments[0].low, pair.segments[-1].high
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
