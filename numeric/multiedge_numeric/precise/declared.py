"""The fields of some pairs, from the declarations as they were written and the data as it was given.

The layout's links are not used: they belong to the fit, which may work with other coefficients.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.statistics import Term
from multiedge_derive.system import split_prior
from multiedge_numeric.data import Array
from multiedge_numeric.precise.units import cells_read
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.unit.cells import MemberCells
from multiedge_numeric.problem.unit.members import is_pooled
from multiedge_numeric.problem.unit.pairs import LayoutOfPairs


class DeclaredPart(NamedTuple):
    """One way in which each pair enters a family."""

    places: Array  # of the multiplier that acts on each pair
    coefficients: Array  # a row for each pair, a column for each statistic


class DeclaredPairs:
    """A list of pairs that are all in the model. Each stands for its unit, and has parts for all its members."""

    def __init__(self, layout: Layout, i: Array, j: Array) -> None:
        self.layout = layout
        self.i, self.j = i, j
        self._pairs = Pairs(layout, i, j)
        self.parts = [
            self._part(block, number, member, terms)
            for block in layout.blocks
            for number, part in enumerate(block.family.parts)
            for member in range(len(layout.unit.members))
            # A term of aggregates alone is counted once.
            if (terms := [term for term in part.terms if not (member and is_pooled(term.statistic))])
        ]

    def _part(self, block: Block, number: int, member: int, terms: list[Term]) -> DeclaredPart:
        layout, law = self.layout, self.layout.unit_law
        coefficients = np.zeros((len(self.i), len(layout.pair.statistics)))
        for term in terms:
            cells = cells_read(self._pairs, member, term.statistic, [term.coefficient])
            column = layout.pair.statistics.index(term.statistic) if law is None else law.place(term.statistic, member)
            coefficients[:, column] += self._values(term.coefficient, cells, is_pooled(term.statistic) or cells.allowed)
        keys = [key.expression for key in block.family.parts[number].keys]
        cells = cells_read(self._pairs, member, terms[0].statistic, keys)
        groups = block.groups.of(number, cells.i, cells.j, cells.inputs)
        return DeclaredPart(np.broadcast_to(block.start + groups, self.i.shape), coefficients)

    def _values(self, expression: sp.Expr, cells: MemberCells, acts: Array | bool) -> Array:
        """0 where a term does not act. A member that is not modelled need not have the data."""
        values = self.layout.attributes.evaluate(expression, cells.i, cells.j, cells.inputs)
        return np.where(acts & np.isfinite(values), values, 0.0)

    def fields(self, multipliers: Array) -> Array:
        """A row for each pair and a column for each statistic, with the prior."""
        fields = np.asarray(sum(multipliers[part.places, None] * part.coefficients for part in self.parts))
        prior = self.layout.system.prior
        if prior is not None:
            _, log_prior = split_prior(prior)
            for member, cells in enumerate(self._pairs.members):
                fields[:, member] += self._values(log_prior, cells, cells.inside)
        return fields

    def sizes(self, multipliers: Array) -> Array:
        """The sizes of the terms of each field, added up. The field's rounding is relative to this."""
        return np.sum([np.abs(multipliers[part.places, None] * part.coefficients) for part in self.parts], axis=0)


def statistics_at(layout: LayoutOfPairs, counts: list[int]) -> Array:
    """A row for each count, a column for each statistic."""
    columns = layout.statistics(np.array(counts))
    return np.column_stack([np.broadcast_to(column, len(counts)) for column in columns]).astype(float)
