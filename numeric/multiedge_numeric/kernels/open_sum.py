"""A series that has parameters, summed at whatever values a kernel is called with. Exported modules copy this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Routine = Callable[..., Sequence[Any]]  # fields to ln of a sum, its means and its covariances

MOST_TERMS = 2**22  # a sum that needs more is refused
PROBES = np.unique(np.floor(2 ** np.arange(-1, 40, 1 / 16)))  # counts above the lowest: 16 for each doubling
LOG_NEGLIGIBLE = np.log(1e-17)


@dataclass(frozen=True)
class OpenSum:
    """Takes the fields and then the parameters. Each may be an array: pairs with equal values are summed together.

    `at` gives the routine for one set of values. Only the bounds on its terms are new: its code is shared.
    """

    n_fields: int
    at: Callable[[tuple[float, ...]], Routine]
    series: Any = None  # what it is the sum of

    def __call__(self, *arguments: Any) -> Sequence[Any]:
        fields, values = arguments[: self.n_fields], arguments[self.n_fields :]
        if not any(map(np.ndim, values)):
            return self.at(tuple(map(float, values)))(*fields)

        shaped = np.broadcast_arrays(*arguments)
        flat = np.array([argument.ravel() for argument in shaped], float)
        distinct, which, sizes = np.unique(flat[self.n_fields :], axis=1, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(sizes)[:-1])
        results = np.full((_n_results(self.n_fields), flat.shape[1]), np.nan)
        for own, group in zip(distinct.T, groups, strict=False):
            if np.isfinite(own).all():
                results[:, group] = self.at(tuple(own.tolist()))(*flat[: self.n_fields, group])
        return tuple(result.reshape(shaped[0].shape) for result in results)


def _n_results(n_fields: int) -> int:
    return (n_fields + 1) * (n_fields + 2) // 2


@dataclass(frozen=True)
class ProbedSum:
    """A series at one set of values, for an exported module: without sympy, it cannot prove bounds for new values.

    A run of up to MOST_TERMS counts is added whole. A longer one is added up to the last of PROBES whose term matters,
    so a narrow peak between two later probes would be missed. The result is NaN if that takes too many terms.
    """

    terms: Callable[..., Any]  # (t, values...) to ln base and the statistics
    ends: Callable[..., Any]  # the values to the lowest and the highest count
    values: tuple[float, ...]

    def __call__(self, *fields: Any) -> Sequence[Any]:
        shaped = np.broadcast_arrays(*map(np.atleast_1d, fields))
        factors = np.array([np.ones(shaped[0].size), *(field.ravel() for field in shaped)], float)
        results = np.full((_n_results(len(fields)), shaped[0].size), np.nan)
        with np.errstate(all="ignore"):
            lengths = self._lengths(factors)
            summed = np.flatnonzero(lengths <= MOST_TERMS)
            rows = self._rows(np.arange(lengths[summed].max(initial=0)))
            for place in summed:
                results[:, place] = _moments_of_terms(rows[:, : lengths[place]], factors[:, place])
        return tuple(result.reshape(shaped[0].shape) for result in results)

    def _rows(self, steps: Any) -> Any:
        low, _ = self.ends(*self.values)
        return np.array(np.broadcast_arrays(*self.terms(low + steps.astype(float), *self.values)), float)

    def _lengths(self, factors: Any) -> Any:
        """How many terms each sum needs."""
        low, high = self.ends(*self.values)
        if high - low < MOST_TERMS:
            return np.full(factors.shape[1], max(int(high - low) + 1, 0))
        probes = PROBES[high - low >= PROBES]
        rows = self._rows(probes)
        logs = factors.T @ rows
        # A probe stands for the terms about it, each times the square of a statistic.
        bounds = logs + np.log1p(probes) + 2 * np.log1p(np.abs(rows[1:]).max(axis=0))
        second_largest = np.sort(logs, axis=1)[:, -2:-1]
        matters = ~(bounds < second_largest + LOG_NEGLIGIBLE)
        last = len(probes) - 1 - matters[:, ::-1].argmax(axis=1)
        return np.append(probes, 2 * MOST_TERMS)[last + 1].astype(np.int64)


def _moments_of_terms(rows: Any, factors: Any) -> Any:
    """ln of the sum, the means and the covariances. They are measured from the largest term, so nothing cancels."""
    if not rows.size:
        return [-np.inf, *np.zeros(_n_results(len(rows) - 1) - 1)]
    logs = factors @ rows
    peak = logs.argmax()
    weights = np.exp(logs - logs[peak])
    weights[peak] = 0.0
    rest = weights.sum()
    changes = rows[1:] - rows[1:, peak, None]
    weighted = changes * weights / (1 + rest)
    shifts = weighted.sum(axis=1)
    covariances = weighted @ changes.T - np.outer(shifts, shifts)
    return [logs[peak] + np.log1p(rest), *(rows[1:, peak] + shifts), *covariances[np.triu_indices(len(shifts))]]
