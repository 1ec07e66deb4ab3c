"""The fields of some pairs, from the declarations as they were written and the data as it was given.

The layout's links are not used: they belong to the fit, which may work with other coefficients.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.system import split_prior
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.unit.pairs import LayoutOfPairs


class DeclaredPart(NamedTuple):
    """One way in which each pair enters a family."""

    places: Array  # of the multiplier that acts on each pair
    coefficients: Array  # a row for each pair, a column for each statistic


class DeclaredPairs:
    """A list of pairs that are all in the model."""

    def __init__(self, layout: Layout, i: Array, j: Array) -> None:
        self.layout = layout
        self.i, self.j = i, j
        statistics = layout.pair.statistics
        self.parts = []
        for block in layout.blocks:
            for number, part in enumerate(block.family.parts):
                coefficients = np.zeros((len(i), len(statistics)))
                for term in part.terms:
                    coefficients[:, statistics.index(term.statistic)] += self._values(term.coefficient)
                places = np.broadcast_to(block.start + block.groups.of(number, i, j), i.shape)
                self.parts.append(DeclaredPart(places, coefficients))

    def _values(self, expression: sp.Expr) -> Array:
        return self.layout.attributes.evaluate(expression, self.i, self.j)

    def fields(self, multipliers: Array) -> Array:
        """A row for each pair and a column for each statistic, with the prior."""
        fields = np.sum([multipliers[part.places, None] * part.coefficients for part in self.parts], axis=0)
        prior = self.layout.system.prior
        if prior is not None:
            _, log_prior = split_prior(prior)
            fields[:, 0] += self._values(log_prior)
        return fields

    def sizes(self, multipliers: Array) -> Array:
        """The sizes of the terms of each field, added up. The field's rounding is relative to this."""
        return np.sum([np.abs(multipliers[part.places, None] * part.coefficients) for part in self.parts], axis=0)


def statistics_at(layout: LayoutOfPairs, counts: list[int]) -> Array:
    """A row for each count, a column for each statistic."""
    columns = layout.statistics(np.array(counts))
    return np.column_stack([np.broadcast_to(column, len(counts)) for column in columns]).astype(float)
