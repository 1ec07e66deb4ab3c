"""The microcanonical ensemble, in which every constraint holds exactly: counted, enumerated or approximated."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np
import pandas as pd

from multiedge.fitting.solution import Solution
from multiedge_derive.errors import InfeasibleError, InputError, MultiedgeWarning, nearest
from multiedge_derive.functions.adaptive import with_digits
from multiedge_numeric.data import Array, Data
from multiedge_numeric.kernels.lambert import check_digits
from multiedge_numeric.microcanonical.closed_form import Counted
from multiedge_numeric.microcanonical.enumeration import matrices
from multiedge_numeric.microcanonical.gaussian import Conditioned
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets

Pair = Sequence[Any]  # (source, target), by id
SMALL_VARIANCE = 1.0  # below this, a constraint takes too few values for its law to look normal
FLOAT_DIGITS = 20  # what a result is computed to before it is rounded to a float
SPARE_DIGITS = 10  # carried beyond those that are asked for


class Microcanonical:
    """What `Model.microcanonical` returns: exact results in closed form.

    Counts are of configurations: of labelled events if the law is multi-edge. Known pairs are left out.
    """

    def __init__(self, layout: Layout, targets: Targets) -> None:
        self._layout = layout
        self._counted = Counted(layout, targets)

    @cached_property
    def count(self) -> int | Fraction:
        """The number of configurations that meet the targets."""
        return _whole(self._counted.count())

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
        if digits is None:
            return float(self._counted.log_count(FLOAT_DIGITS))
        check_digits(digits)
        return with_digits(self._counted.log_count(digits), digits)

    def mean(self, source: Any, target: Any) -> Fraction:
        """The mean of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.

        Returns
        -------
        fractions.Fraction

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        mean, _ = self._counted.moments(*_place(self._layout, (source, target)))
        return mean

    def variance(self, source: Any, target: Any) -> Fraction:
        """The variance of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.

        Returns
        -------
        fractions.Fraction

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        _, variance = self._counted.moments(*_place(self._layout, (source, target)))
        return variance

    def __repr__(self) -> str:
        return f"<Microcanonical: ln count {self.log_count():.12g}>"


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
        return _whole(total) if self._found.exact else float(mp.exp(_log(total)))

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
            A row for each matrix, indexed by its probability, with a column for each pair.
        """
        ids = self._layout.data.ids
        found = self._found
        columns = pd.MultiIndex.from_arrays([ids[found.i], ids[found.j]], names=["source", "target"])
        chances = self._chances if self.n_matrices else np.zeros(0)
        return pd.DataFrame(found.counts.astype(np.int64), pd.Index(chances, name="probability"), columns)

    def mean(self, source: Any, target: Any) -> Any:
        """The mean of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.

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
        return self._mean(self._counts((source, target)))

    def variance(self, source: Any, target: Any) -> Any:
        """The variance of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.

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
        return self.covariance((source, target), (source, target))

    def p_occupied(self, source: Any, target: Any) -> Any:
        """The chance that a pair holds any event.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.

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
        return self._mean(self._counts((source, target)) > 0)

    def covariance(self, first: Pair, second: Pair) -> Any:
        """The covariance of the counts of two pairs.

        Parameters
        ----------
        first, second : (source, target)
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
        i, j = _place(self._layout, pair)
        column = (self._found.i == i) & (self._found.j == j)
        return self._found.counts[:, column].astype(np.int64)

    def _mean(self, values: Array) -> Any:
        self._check_any()
        (mean,) = self._found.means(values)
        return mean if self._found.exact else float(mean)

    def _check_any(self) -> None:
        if not self.n_matrices:
            raise InfeasibleError("No network meets these targets exactly, so there is nothing to average over.")


class GaussianCorrection:
    """What `Fit.gaussian_correction` returns: the fit, given that every constraint is exact, taken to be normal.

    Attributes
    ----------
    smallest_variance : float
        Of a constraint given the others. The approximation needs it to be well above 1.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._fitted = solution.fitted
        self._conditioned = Conditioned(solution.fitted)
        self.smallest_variance = float(self._conditioned.hessian.conditional_variances.min(initial=np.inf))
        if self.smallest_variance < SMALL_VARIANCE:
            warnings.warn(
                "The Gaussian correction needs constraints with large variances, but one has "
                f"{self.smallest_variance:.2g} given the others. Do not rely on it.",
                MultiedgeWarning,
                stacklevel=3,  # the caller of Fit.gaussian_correction
            )

    def log_count(self) -> float:
        """The microcanonical entropy.

        Returns
        -------
        float
            The entropy S, less half the log-determinant of 2 pi times the covariance of the constraints.

        Raises
        ------
        InputError
            If the constraints do not move by whole numbers.
        """
        log_p = self._conditioned.log_p_exact
        if log_p is None:
            raise InputError(
                "The constraints do not move by whole numbers, so the count of exact matches is not a smooth function "
                "of the targets. Round the coefficients to whole numbers, or use the covariances alone."
            )
        # Every constraint is exact here, not just the total.
        terms = replace(self._solution.entropy_terms, log_p_exact=log_p)
        return terms.entropy(self._fitted.dual)

    def variance(self, source: Any, target: Any) -> float:
        """The variance of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        return self.covariance((source, target), (source, target))

    def covariance(self, first: Pair, second: Pair) -> float:
        """The covariance of the counts of two pairs.

        Parameters
        ----------
        first, second : (source, target)
            The two pairs, by node id.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        one = _place(self._fitted.layout, first)
        other = _place(self._fitted.layout, second)
        sources, targets = np.array([one] if one == other else [one, other]).T
        return float(self._conditioned.covariance(sources, targets)[0, -1])

    def __repr__(self) -> str:
        return f"<GaussianCorrection: smallest variance {self.smallest_variance:.3g}>"


def _place(layout: Layout, pair: Pair) -> tuple[int, int]:
    """The node positions of a pair that is in the model."""
    data = layout.data
    if isinstance(pair, str) or np.shape(pair) != (2,):
        raise InputError(f"A pair is (source, target), not {pair!r}.")
    source, target = pair
    i = _position(data, data.origins, str(source))
    j = _position(data, data.destinations, str(target))
    if data.kind == "undirected":
        i, j = sorted((i, j))
    ends = np.array([i]), np.array([j])
    if not np.all(layout.may_pair(*ends) & Pairs(layout, *ends).inside):
        raise InputError(f"{data.pair_name(i, j)} is not in the model: it is a self-loop, forbidden or known.")
    return i, j


def _position(data: Data, side: Array, name: str) -> int:
    found = side[data.ids[side] == name]
    if not len(found):
        raise InputError(f"There is no node {name!r} at that end of a pair. {nearest(name, data.ids[side])}")
    return int(found[0])


def _whole(number: Fraction) -> int | Fraction:
    return number.numerator if number.denominator == 1 else number


def _log(number: Fraction) -> Any:
    return mp.log(mp.mpf(number.numerator) / number.denominator)
