"""The parts of a layout: blocks of multipliers, the links by which they add to fields, and listed pairs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from multiedge_derive.language.families import Family
from multiedge_derive.language.statistics import Term
from multiedge_derive.language.symbols import occupied, t
from multiedge_numeric.data import PairTable
from multiedge_numeric.problem.groups import Groups


class PlainSum(NamedTuple):
    """`factor` times the sum of `statistic` over all pairs."""

    statistic: sp.Expr
    factor: float


@dataclass(frozen=True, eq=False)
class Block:
    """The multipliers of one family, which lie at `span` in the vector of all multipliers."""

    family: Family
    groups: Groups
    start: int
    binary: bool = False  # the law has no count above 1, so `occupied` is t

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.groups.size)

    @cached_property
    def plain(self) -> PlainSum | None:
        """What the block's constraints add up to, if no data enters it: undirected strengths add up to 2 * sum(t)."""
        term, *others = self.family.constraint.terms
        if others or not term.coefficient.is_number:
            return None
        statistic = t if self.binary and term.statistic == occupied else term.statistic
        return PlainSum(statistic, float(term.coefficient) * len(self.family.parts))


@dataclass(frozen=True, eq=False)
class Link:
    """One term of one part of a block: it adds the group's multiplier times `coefficient` to a statistic's field."""

    block: Block
    part: int  # its place in the family's parts
    statistic: int  # its place in the pair's statistics
    coefficient: sp.Expr  # the term's own, unless the layout is centred
    declared: Term

    @cached_property
    def group_ends(self) -> set[str]:
        """Which of "source", "target" and "pair" decide the group. Either end tells the layer."""
        keys = self.block.family.parts[self.part].keys
        return self.block.groups.attributes.columns.ends_of(key.expression for key in keys)

    @cached_property
    def coefficient_ends(self) -> set[str]:
        """Which of "source", "target" and "pair" decide the coefficient."""
        own_end = "target" if self.group_ends == {"target"} else "source"
        return self.block.groups.attributes.columns.ends_of([self.coefficient], layer_as=own_end)


@dataclass(frozen=True)
class Support:
    """Pairs left out of the model by a list, besides those that the model's own condition forbids."""

    forbidden: PairTable | None = None
    known: PairTable | None = None  # held at these counts

    @property
    def tables(self) -> list[PairTable]:
        """The lists that were given."""
        return [table for table in (self.forbidden, self.known) if table is not None]
