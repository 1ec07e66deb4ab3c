"""The microcanonical ensemble of a tiny network, from a list of every matrix."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np
import pandas as pd

from multiedge.analysis.microcanonical.common import FLOAT_DIGITS, Pair, place, simplest
from multiedge.writers.frames import layer_columns, unused
from multiedge_derive.errors import InfeasibleError
from multiedge_derive.functions.adaptive import with_digits
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.lambert import check_digits
from multiedge_numeric.microcanonical.enumeration import matrices
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets

SPARE_DIGITS = 10  # carried beyond those that are asked for


class Enumeration:
    """What `Model.enumeration` returns: exact results from a list of every matrix.

    Counts are of configurations: of labelled events if the law is multi-edge. Known pairs are left out.
    Results are exact fractions. A prior or a held multiplier weights the configurations, and makes them floats.
    """

    def __init__(self, layout: Layout, targets: Targets) -> None:
        self._layout = layout
        self._found = matrices(layout, targets)
        # Labelled events come in T! orders, a factor that the weights of the matrices leave out.
        self._orders = math.factorial(int(targets.values[0])) if layout.system.distinguishable else 1

    @property
    def n_matrices(self) -> int:
        """The number of matrices that meet the targets."""
        return len(self._found.counts)

    @property
    def count(self) -> int | Fraction | float:
        """The number of configurations that meet the targets."""
        total = self._found.total * self._orders
        return simplest(total) if self._found.exact else float(mp.exp(_log(total)))

    def log_count(self, digits: int | None = None) -> Any:
        """ln of `count`, however large: the entropy of configurations.

        Parameters
        ----------
        digits : int, optional
            The precision. By default, that of a float.

        Returns
        -------
        float or mpmath.mpf
            The latter if `digits` is given.
        """
        precision = FLOAT_DIGITS if digits is None else digits
        check_digits(precision)
        with mp.workdps(precision + SPARE_DIGITS):
            value = _log(self._found.total * self._orders)
        return float(value) if digits is None else with_digits(value, digits)

    @property
    def matrix_entropy(self) -> float:
        """-sum of P ln P over the matrices."""
        chances = self._chances
        logs = np.log(chances, out=np.zeros(len(chances)), where=chances > 0)
        return 0.0 - float(np.sum(chances * logs))  # subtracted from 0.0, so that it is never -0.0

    def matrices(self) -> pd.DataFrame:
        """Every matrix that meets the targets.

        Returns
        -------
        pandas.DataFrame
            A row for each matrix, indexed by its probability, with a column for each pair in each layer.
        """
        data, found = self._layout.data, self._found
        levels = {"source": data.ids[found.i], "target": data.ids[found.j]}
        for name, values in layer_columns(data, found.i).items():
            levels[unused(name, levels)] = values
        columns = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
        chances = self._chances if self.n_matrices else np.zeros(0)
        return pd.DataFrame(found.counts.astype(np.int64), pd.Index(chances, name="probability"), columns)

    def mean(self, source: Any, target: Any, layer: Any = None) -> Any:
        """The mean of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.
        layer : str, number or tuple, optional
            Its layer, such as "bus" or 2006, if the network has layers.

        Returns
        -------
        fractions.Fraction or float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        InfeasibleError
            If no matrix meets the targets.
        """
        return self._mean(self._counts((source, target, layer)))

    def variance(self, source: Any, target: Any, layer: Any = None) -> Any:
        """The variance of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.
        layer : str, number or tuple, optional
            Its layer, such as "bus" or 2006, if the network has layers.

        Returns
        -------
        fractions.Fraction or float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        InfeasibleError
            If no matrix meets the targets.
        """
        return self.covariance((source, target, layer), (source, target, layer))

    def p_occupied(self, source: Any, target: Any, layer: Any = None) -> Any:
        """The chance that a pair holds any event.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.
        layer : str, number or tuple, optional
            Its layer, such as "bus" or 2006, if the network has layers.

        Returns
        -------
        fractions.Fraction or float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        InfeasibleError
            If no matrix meets the targets.
        """
        return self._mean(self._counts((source, target, layer)) > 0)

    def covariance(self, first: Pair, second: Pair) -> Any:
        """The covariance of the counts of two pairs.

        Parameters
        ----------
        first, second : (source, target), or (source, target, layer)
            The two pairs, by node id.

        Returns
        -------
        fractions.Fraction or float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        InfeasibleError
            If no matrix meets the targets.
        """
        a, b = self._counts(first), self._counts(second)
        return self._mean(a * b) - self._mean(a) * self._mean(b)

    def __repr__(self) -> str:
        return f"<Enumeration: {self.n_matrices:,} matrices, ln count {self.log_count():.12g}>"

    @cached_property
    def _chances(self) -> Array:
        """The probability of each matrix. Matrices of one kind share a weight."""
        self._check_any()
        by_kind = np.array([float(weight / self._found.total) for weight in self._found.weights])
        return by_kind[self._found.kinds]

    def _counts(self, pair: Pair) -> Array:
        """The pair's count in each matrix, as one column."""
        i, j = place(self._layout, pair)
        column = (self._found.i == i) & (self._found.j == j)
        return self._found.counts[:, column].astype(np.int64)

    def _mean(self, values: Array) -> Any:
        self._check_any()
        (mean,) = self._found.means(values)
        return mean if self._found.exact else float(mean)

    def _check_any(self) -> None:
        if not self.n_matrices:
            raise InfeasibleError("No network meets these targets exactly, so there is nothing to average over.")


def _log(number: Fraction) -> Any:
    return mp.log(mp.mpf(number.numerator) / number.denominator)
