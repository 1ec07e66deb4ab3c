"""The exact change of variables between a model as it was declared and the same model with centred coefficients.

A shift takes a multiple of one block's constraints off another's. The two sets of constraints span the same space, so
they give the same ensemble. The maps here take vectors of floats, or of objects such as fractions and intervals.
"""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from multiedge_derive.language.symbols import ends_of, occupied, t
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block, Link

CANCELLED = 1e-9  # an entry of a direction that is this small against its terms is 0 but for rounding


@dataclass(frozen=True, eq=False)
class Shift:
    """Each constraint of `block` loses `amount` times the sum of those constraints of `absorber` that lie within it."""

    block: Block
    statistic: int  # of the block's term whose coefficient changes, at a unit's first member
    absorber: Block
    amount: sp.Rational
    parents: Array  # for each group of the absorber, the group of the block that holds all its pairs

    def applied(self, links: list[Link]) -> list[Link]:
        """The links with one coefficient shifted in each part of the block, at each member."""
        own = (link for link in links if link.block is self.block and not link.member)
        changed = next(link.declared.statistic for link in own if link.statistic == self.statistic)
        shifted = []
        for link in links:
            if link.block is self.block and link.declared.statistic == changed:
                absorbed = absorbed_coefficient(link, self.absorber, links)
                link = replace(link, coefficient=link.coefficient - self.amount * absorbed)
            shifted.append(link)
        return shifted

    def of_sums(self, sums: Array) -> Array:
        """What each of the block's constraints loses."""
        within = sums[self.block.span] * 0  # zeros of the entries' own type
        np.add.at(within, self.parents, sums[self.absorber.span])
        return self._times_amount(within)

    def of_multipliers(self, multipliers: Array) -> Array:
        """What each of the absorber's multipliers gains."""
        return self._times_amount(multipliers[self.block.span][self.parents])

    def _times_amount(self, values: Array) -> Array:
        if values.dtype != object:
            return values * float(self.amount)
        return np.fromiter((value * self.amount.p / self.amount.q for value in values), object, len(values))


class Shifts(tuple[Shift, ...]):
    """Shifts in the order in which they are made. A block is shifted before it absorbs, and not after."""

    def centred_sums(self, declared: Array) -> Array:
        sums = declared.copy()
        for shift in self:
            sums[shift.block.span] -= shift.of_sums(sums)
        return sums

    def declared_sums(self, centred: Array) -> Array:
        sums = centred.copy()
        for shift in reversed(self):
            sums[shift.block.span] += shift.of_sums(sums)
        return sums

    def centred_multipliers(self, declared: Array) -> Array:
        multipliers = declared.copy()
        for shift in self:
            multipliers[shift.absorber.span] += shift.of_multipliers(multipliers)
        return multipliers

    def declared_multipliers(self, centred: Array) -> Array:
        multipliers = centred.copy()
        for shift in reversed(self):
            multipliers[shift.absorber.span] -= shift.of_multipliers(multipliers)
        return multipliers

    def declared_direction(self, centred: Array) -> Array:
        """As `declared_multipliers`, where it matters which entries are exactly 0."""
        direction = centred.copy()
        for shift in reversed(self):
            taken = shift.of_multipliers(direction)
            left = direction[shift.absorber.span] - taken
            direction[shift.absorber.span] = np.where(np.abs(left) > CANCELLED * np.abs(taken), left, 0.0)
        return direction

    def declared_marks(self, centred: Array) -> Array:
        """The declared multipliers that depend on any of the marked centred ones."""
        marks = centred.copy()
        for shift in reversed(self):
            marks[shift.absorber.span] |= marks[shift.block.span][shift.parents]
        return marks


def statistic_of(link: Link) -> sp.Expr:
    """The link's statistic, under one name where the law makes two equal."""
    return t if link.block.binary and link.declared.statistic == occupied else link.declared.statistic


def sole_statistic(block: Block) -> sp.Expr | None:
    """The statistic of a block that has one term."""
    term, *others = block.family.constraint.terms
    if others:
        return None
    return t if block.binary and term.statistic == occupied else term.statistic


def absorbed_coefficient(link: Link, absorber: Block, links: list[Link]) -> sp.Expr:
    """A pair's coefficient in the sum of the absorber's constraints that lie within the link's group."""
    is_global = not link.block.family.keys
    at_member = [other for other in links if other.block is absorber and other.member == link.member]
    own = [other for other in at_member if is_global or other.part == link.part]
    return sp.Add(*(other.coefficient for other in own))


def parent_groups(block: Block, absorber: Block) -> Array | None:
    """`Shift.parents`; or None unless the declarations prove that each group of the absorber lies within one group."""
    outer, inner = block.family, absorber.family
    every_group = np.arange(absorber.groups.size)
    if not outer.keys:
        return np.zeros_like(every_group)
    if len(outer.parts) != len(inner.parts) or outer.unordered != inner.unordered:
        return None
    if set(outer.keys) <= set(inner.keys):
        codes = np.unravel_index(every_group, absorber.groups.shape)
        own_codes = [codes[inner.keys.index(key)] for key in outer.keys]
        return block.groups.canonical(np.ravel_multi_index(own_codes, block.groups.shape))
    if inner.per_node and all(ends_of(key.expression) == ends_of(inner.keys[0].expression) for key in outer.keys):
        return block.groups.of(0, absorber.groups.nodes, absorber.groups.nodes)
    return None
