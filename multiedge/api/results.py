"""The figures and tables of a `Fit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from multiedge.display.summary import figures, summary
from multiedge.fitting.multipliers import Multipliers, table
from multiedge.fitting.solution import Solution
from multiedge.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class FitResults:
    """The part of `Fit` that shows what was found."""

    _solution: Solution

    @property
    def network(self) -> Network:
        """The network that was fitted. It has no edges if only targets were given."""
        return self._solution.network

    @property
    def ensemble(self) -> str:
        """Either "grand-canonical" or "canonical"."""
        return self._solution.ensemble

    @property
    def tolerance(self) -> float:
        """The largest residual that was to be accepted."""
        return self._solution.tolerance

    @property
    def solve_seconds(self) -> float:
        """How long solving took, without reading the data and deriving the kernels."""
        return self._solution.seconds

    @property
    def worst_residual(self) -> float:
        """The largest |expected - target| / max(|target|, 1)."""
        return self._solution.worst_residual

    @property
    def log_likelihood(self) -> float | None:
        """ln P(observed matrix), base measure included. None if the targets are not those of an observed network."""
        return self._solution.log_likelihood

    @property
    def entropy(self) -> float:
        """The minimum of the dual; for distinguishable events, the entropy of their configurations."""
        return self._solution.entropy

    @property
    def binary_entropy(self) -> float:
        """The part of the entropy that lies in which pairs are occupied, each pair taken on its own."""
        return self._solution.binary_entropy

    @property
    def distinguishable_entropy(self) -> float:
        """The rest of the entropy: how events fall on the occupied pairs."""
        return self._solution.distinguishable_entropy

    @property
    def multipliers(self) -> Mapping[str, Any]:
        """By constraint: a float, or a Series by node or group. One at a limit is infinite."""
        return Multipliers(self._solution.fitted, self._solution.estimates)

    @property
    def n_parameters(self) -> int:
        """The number of multipliers that the targets identify: the rank of the constraints' covariance."""
        return self._solution.n_parameters

    def constraints(self) -> pd.DataFrame:
        """Each constraint's target and multiplier.

        Returns
        -------
        pandas.DataFrame
            A row for each group of each constraint, with the columns constraint, group, target, expected, residual,
            multiplier, status and finite_part.
        """
        return table(self._solution.fitted, self._solution.estimates)

    def pairs(self, absent: bool = False) -> pd.DataFrame:
        """What is observed and expected of each occupied pair.

        Parameters
        ----------
        absent : bool, default False
            List every allowed pair. A fit with no observed network always does.

        Returns
        -------
        pandas.DataFrame
            The columns source, target, observed, expected and p_occupied.

        Raises
        ------
        InputError
            If a table of all pairs would exceed the memory budget.
        """
        return self._solution.pairs(absent)

    def matrix(self) -> pd.DataFrame:
        """The expected counts as a labelled matrix.

        Returns
        -------
        pandas.DataFrame
            Origins by destinations.

        Raises
        ------
        InputError
            If it would exceed the memory budget.
        """
        return self._solution.matrix()

    def summary(self) -> str:
        """What was fixed, over which pairs, how closely, and what came out.

        Returns
        -------
        str
            The text that printing the fit shows.
        """
        return summary(self._solution)

    def to_dict(self) -> dict[str, Any]:
        """The headline figures.

        Returns
        -------
        dict
            What `multiedge fit --json` prints. A multiplier at a limit is None, and "limits" gives its sign.
        """
        return figures(self._solution)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        names = ", ".join(constraint.name for constraint in self._solution.system.constraints)
        return f"<Fit of {names} on {self.network.n_nodes:,} nodes, worst residual {self.worst_residual:.1e}>"


def solution_of(fit: FitResults) -> Solution:
    """The state under a fit, for the command line, the benchmarks and the tests. It is no part of the public API."""
    return fit._solution
