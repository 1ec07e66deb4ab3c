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
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.lambert import check_digits
from multiedge_numeric.microcanonical.closed_form import Counted
from multiedge_numeric.microcanonical.enumeration import matrices
from multiedge_numeric.microcanonical.gaussian import Conditioned
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.targets import Targets

Pair = Sequence[Any]  # (source, target), by id
SMALL_VARIANCE = 1.0


class Microcanonical:
    """Counts are of configurations: of labelled events if the law is multi-edge. Known pairs are left out."""

    def __init__(self, layout: Layout, targets: Targets) -> None:
        self._layout, self._counted = layout, Counted(layout, targets)

    @cached_property
    def count(self) -> int | Fraction:
        return _whole(self._counted.count())

    def log_count(self, digits: int | None = None) -> Any:
        """ln of the count, however large: a float, or an mpmath number with this many digits."""
        if digits is None:
            return float(self._counted.log_count(20))
        check_digits(digits)
        return with_digits(self._counted.log_count(digits), digits)

    def mean(self, source: Any, target: Any) -> Fraction:
        return self._counted.moments(*_place(self._layout, (source, target)))[0]

    def variance(self, source: Any, target: Any) -> Fraction:
        return self._counted.moments(*_place(self._layout, (source, target)))[1]

    def __repr__(self) -> str:
        return f"<Microcanonical: ln count {self.log_count():.12g}>"


class Enumeration:
    """Counts are of configurations: of labelled events if the law is multi-edge. Known pairs are left out.

    Results are exact fractions. A prior or a held multiplier weights the configurations, and makes them floats.
    """

    def __init__(self, layout: Layout, targets: Targets) -> None:
        self._layout, self._found = layout, matrices(layout, targets)
        self._orders = math.factorial(int(targets.values[0])) if layout.system.distinguishable else 1

    @property
    def n_matrices(self) -> int:
        return len(self._found.counts)

    @property
    def count(self) -> int | Fraction | float:
        total = self._found.total * self._orders
        return _whole(total) if self._found.exact else float(mp.exp(_log(total)))

    def log_count(self, digits: int | None = None) -> Any:
        """The entropy of configurations: a float, or an mpmath number with this many digits."""
        check_digits(20 if digits is None else digits)
        with mp.workdps((digits or 20) + 10):
            value = _log(self._found.total * self._orders)
        return float(value) if digits is None else with_digits(value, digits)

    @property
    def matrix_entropy(self) -> float:
        """-sum of P ln P over the matrices."""
        chances = self._chances
        return 0.0 - float(np.sum(chances * np.log(chances, out=np.zeros(len(chances)), where=chances > 0)))

    def matrices(self) -> pd.DataFrame:
        """A row for each matrix, with a column for each pair; indexed by the matrix's probability."""
        ids, found = self._layout.data.ids, self._found
        columns = pd.MultiIndex.from_arrays([ids[found.i], ids[found.j]], names=["source", "target"])
        chances = self._chances if self.n_matrices else np.zeros(0)
        return pd.DataFrame(found.counts.astype(np.int64), pd.Index(chances, name="probability"), columns)

    def mean(self, source: Any, target: Any) -> Any:
        return self._mean(self._counts((source, target)))

    def variance(self, source: Any, target: Any) -> Any:
        return self.covariance((source, target), (source, target))

    def p_occupied(self, source: Any, target: Any) -> Any:
        return self._mean(self._counts((source, target)) > 0)

    def covariance(self, first: Pair, second: Pair) -> Any:
        """Of the counts of two pairs, each given as (source, target)."""
        a, b = self._counts(first), self._counts(second)
        return self._mean(a * b) - self._mean(a) * self._mean(b)

    def __repr__(self) -> str:
        return f"<Enumeration: {self.n_matrices:,} matrices, ln count {self.log_count():.12g}>"

    @cached_property
    def _chances(self) -> Array:
        self._check_any()
        return np.array([float(weight / self._found.total) for weight in self._found.weights])[self._found.kinds]

    def _counts(self, pair: Pair) -> Array:
        i, j = _place(self._layout, pair)
        return self._found.counts[:, (self._found.i == i) & (self._found.j == j)].astype(np.int64)

    def _mean(self, values: Array) -> Any:
        self._check_any()
        (mean,) = self._found.means(values)
        return mean if self._found.exact else float(mean)

    def _check_any(self) -> None:
        if not self.n_matrices:
            raise InfeasibleError("No network meets these targets exactly, so there is nothing to average over.")


class GaussianCorrection:
    """`smallest_variance` is that of a constraint given the others; the approximation needs it to be well above 1."""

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
                stacklevel=3,
            )

    def log_count(self) -> float:
        """The entropy S, less half the log-determinant of 2 pi times the covariance of the constraints."""
        if (log_p := self._conditioned.log_p_exact) is None:
            raise InputError(
                "The constraints do not move by whole numbers, so the count of exact matches is not a smooth function "
                "of the targets. Round the coefficients to whole numbers, or use the covariances alone."
            )
        # Every constraint is exact here, not just the total.
        terms = replace(self._solution.entropy_terms, log_p_exact=log_p)
        return terms.entropy(self._fitted.dual)

    def variance(self, source: Any, target: Any) -> float:
        return self.covariance((source, target), (source, target))

    def covariance(self, first: Pair, second: Pair) -> float:
        """Of the counts of two pairs, each given as (source, target)."""
        places = dict.fromkeys(_place(self._fitted.layout, pair) for pair in (first, second))
        return float(self._conditioned.covariance(*np.array(list(places)).T)[0, -1])

    def __repr__(self) -> str:
        return f"<GaussianCorrection: smallest variance {self.smallest_variance:.3g}>"


def _place(layout: Layout, pair: Pair) -> tuple[int, int]:
    """The node positions of a pair that is in the model."""
    data, ends = layout.data, []
    if isinstance(pair, str) or np.shape(pair) != (2,):
        raise InputError(f"A pair is (source, target), not {pair!r}.")
    for name, nodes in zip(map(str, pair), (data.origins, data.destinations), strict=True):
        if not len(found := nodes[data.ids[nodes] == name]):
            raise InputError(f"There is no node {name!r} at that end of a pair. {nearest(name, data.ids[nodes])}")
        ends.append(int(found[0]))
    i, j = sorted(ends) if data.kind == "undirected" else ends
    if not np.all(layout.may_pair(np.array([i]), np.array([j])) & Pairs(layout, np.array([i]), np.array([j])).inside):
        raise InputError(f"{data.pair_name(i, j)} is not in the model: it is a self-loop, forbidden or known.")
    return i, j


def _whole(number: Fraction) -> int | Fraction:
    return number.numerator if number.denominator == 1 else number


def _log(number: Fraction) -> Any:
    return mp.log(mp.mpf(number.numerator) / number.denominator)


# Temporary: for tests that call these methods as functions.
def microcanonical(model: Any, network: Any = None, **options: Any) -> Any:
    return model.microcanonical(network, **options)


def enumeration(model: Any, network: Any = None, **options: Any) -> Any:
    return model.enumeration(network, **options)


def gaussian_correction(fit: Any) -> Any:
    return fit.gaussian_correction()
