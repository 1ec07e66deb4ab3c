"""The derivatives by parameters of coefficients and of the prior, summed by an engine.

The derivative of a constraint by a parameter is a sum over pairs like any other. So the model is extended by a
constraint for each first and second derivative, with its multipliers held at 0. That changes no pair's law, and the
engine's gradient and Hessian then hold every derivative, with the shortcuts and threads of a plain fit.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.language.declarations import Constraint
from multiedge_derive.language.symbols import t
from multiedge_derive.parameters.score import by_parameter
from multiedge_derive.system import System, split_prior
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.kernels import generate
from multiedge_numeric.likelihood.derivatives import Derivatives
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.solve import merged, open_dual


class _Added(NamedTuple):
    """A constraint that is a derivative."""

    constraint: Constraint
    by: tuple[int, ...]  # the numbers of one parameter or of two
    of: str | None  # the constraint's name, or None for the log of the prior


class Extended:
    """A system of single counts, whose law has no parameter, with its derivatives as further constraints."""

    def __init__(self, system: System) -> None:
        names = [parameter.name for parameter in system.parameters]
        numbers = range(len(names))
        orders = [*((a,) for a in numbers), *combinations_with_replacement(numbers, 2)]
        sums = {own.name: (own.terms, [str(key) for key in own.per]) for own in system.constraints}
        self._added: list[_Added] = []
        for by in orders:
            for name, (terms, per) in sums.items():
                formula = sum(term.statistic * _by(term.coefficient, names, by) for term in terms)
                self._add(formula, per, by, name)
            if system.prior is not None:
                self._add(t * _by(split_prior(system.prior)[1], names, by), [], by, None)
        self._names = names
        constraints = [*system.constraints, *(added.constraint for added in self._added)]
        starts = {parameter.name: parameter.start for parameter in system.parameters}
        self._system = System.of(constraints, system.law, system.prior, system.forbid, starts)

    def _add(self, formula: sp.Expr, per: list[str], by: tuple[int, ...], of: str | None) -> None:
        if formula != 0:
            self._added.append(_Added(Constraint(f"derivative__{len(self._added)}", formula, per or None), by, of))

    def derivatives(
        self, ensemble: Ensemble, values: Mapping[str, float], unit: float, resources: Resources
    ) -> Derivatives:
        """At an ensemble of the trial with these values, in whose unit of flow the observed sums are taken."""
        declared = ensemble.declared
        with generate.deriving():
            trial = self._system.trial(values)
        layout = Layout(trial, declared.layout.data, declared.layout.support)
        size, n = declared.layout.size, len(self._names)

        def padded(vector: Array) -> Array:
            return np.pad(vector, (0, layout.size - size))

        multipliers = padded(declared.multipliers)
        face = Face(layout, [padded(direction) for direction in declared.face.directions])
        targets = Targets(padded(declared.targets.values), np.zeros(layout.size, bool), multipliers, observed=False)
        moves = self._moves(layout, multipliers)
        grid = merged(layout, targets, *face.directions)
        with open_dual(grid, face, targets, resources) as dual:
            dual.engine.single = False
            sums = dual.at(grid.shared(multipliers)).sums
            gaps = layout.observed[0] / unit - (sums.expected / grid.copies)[grid.index]
            changes = [(sums.times(grid.shared(moves[(a,)])) / grid.copies)[grid.index] for a in range(n)]

        second = [[moves[min(a, b), max(a, b)] @ gaps - moves[(a,)] @ changes[b] for b in range(n)] for a in range(n)]
        mixed = -np.array(changes)[:, :size]
        for added in self._added:
            if len(added.by) == 1 and added.of is not None:
                mixed[added.by[0], _places(layout, added.of)] += gaps[_places(layout, added.constraint.name)]
        centred = [ensemble.layout.shifts.centred_sums(row) for row in mixed]
        return Derivatives(np.array([moves[(a,)] @ gaps for a in range(n)]), np.array(second), np.array(centred))

    def _moves(self, layout: Layout, multipliers: Array) -> dict[tuple[int, ...], Array]:
        """For each derivative, the multipliers of the added constraints that give that derivative of the fields."""
        moves: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros(layout.size))
        for constraint, by, of in self._added:
            moves[by][_places(layout, constraint.name)] = 1.0 if of is None else multipliers[_places(layout, of)]
        return moves


def _by(expression: sp.Expr, names: list[str], numbers: tuple[int, ...]) -> sp.Expr:
    for number in numbers:
        expression = by_parameter(expression, names[number])
    return expression


def _places(layout: Layout, name: str) -> Array:
    """Those of a constraint's multipliers."""
    spans = [block.span for block in layout.blocks if block.family.constraint.name == name]
    return np.concatenate([np.arange(span.start, span.stop) for span in spans])
