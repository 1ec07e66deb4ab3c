"""The simple inequalities of constraints that tie a unit's members together."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import is_coupled
from multiedge_derive.units.hull import unit_facets
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.boundary.simple.bound import Bound
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout


class _Summand(NamedTuple):
    """A block in an inequality of units, or `only` one of each node's groups in it."""

    block: Block
    only: int | None = None


def bounds_of_units(law: UnitLaw, layout: Layout, blocks: list[Block]) -> Iterator[Bound]:
    """The inequalities on one unit, such as mutual <= occupied, that have a constraint which ties its members."""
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
    tied = [_Summand(block) for block in blocks if ties_members(block) and block.family.per_node]
    by_keys = defaultdict(list)
    for block in blocks:
        if not block.family.per_node:
            by_keys[block.family.keys].append(block)
    for alike in by_keys.values():
        groups = alike[0].groups
        for nth in range(groups.by_node(np.arange(groups.size)).shape[1]):
            yield [*tied, *(_Summand(block, nth) for block in alike)]


def ties_members(block: Block) -> bool:
    return any(is_coupled(term.statistic) for term in block.family.constraint.terms)


def _facets_between(
    law: UnitLaw, layout: Layout, summands: list[_Summand], overall: bool = False, by_node: bool = False
) -> Iterator[Bound]:
    if not any(ties_members(block) for block, _ in summands):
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
        if any(map(ties_members, weights)):
            yield Bound(dict(weights), overall, by_node, only)
