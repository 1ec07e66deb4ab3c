"""A series that has parameters, summed at whatever values a kernel is called with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from multiedge_derive.laws.moments import n_moments
from multiedge_numeric.data import Array

Routine = Callable[..., Sequence[Array]]  # fields to ln of a sum, its means and its covariances


@dataclass(frozen=True)
class OpenSum:
    """Takes the fields and then the parameters. Each may be an array: pairs with equal values are summed together.

    `at` gives the routine for one set of values. Only the bounds on its terms are new: its code is shared.
    """

    n_fields: int
    at: Callable[[tuple[float, ...]], Routine]

    def __call__(self, *arguments: Array) -> Sequence[Array]:
        fields, values = arguments[: self.n_fields], arguments[self.n_fields :]
        if not any(map(np.ndim, values)):
            return self.at(tuple(map(float, values)))(*fields)

        shaped = np.broadcast_arrays(*arguments)
        flat = np.array([argument.ravel() for argument in shaped], float)
        distinct, which, sizes = np.unique(flat[self.n_fields :], axis=1, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(sizes)[:-1])
        results = np.full((n_moments(self.n_fields), flat.shape[1]), np.nan)
        for own, group in zip(distinct.T, groups, strict=False):
            if np.isfinite(own).all():
                results[:, group] = self.at(tuple(own.tolist()))(*flat[: self.n_fields, group])
        return tuple(result.reshape(shaped[0].shape) for result in results)
