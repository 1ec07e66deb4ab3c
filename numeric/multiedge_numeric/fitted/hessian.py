"""The covariance of the constraints as a dense matrix, for small systems."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws

RANK = 1e-11  # a constraint is redundant if the others explain all but this share of its variance


def covariances(laws: PairLaws) -> dict[tuple[int, int], Array]:
    """Of each two statistics on each pair, in either order."""
    pair = laws.pair
    found = dict(zip(pair.field_pairs, laws.moments.covariances, strict=True))
    return found | {(b, a): values for (a, b), values in found.items()}


@dataclass(frozen=True, eq=False)
class Hessian:
    """Of the free multipliers that are `independent`, as `factor` @ `factor`.T with `factor` lower triangular."""

    independent: Array
    factor: Array
    size: int

    @classmethod
    def of(cls, ensemble: Ensemble, i: Array, j: Array) -> "Hessian":
        """From all the pairs of the model."""
        laws = ensemble.at(i, j)
        design, size = laws.pairs.design(), ensemble.layout.size
        matrix = np.zeros((size, size))
        for (a, b), values in covariances(laws).items():
            matrix += (design[a].T @ design[b].multiply(values[:, None])).toarray()
        # Each variance is measured against its terms, which cancel if the face makes the constraint constant.
        terms = sum(design[a].power(2).T @ covariances(laws)[a, a] for a in range(len(design)))
        free = np.flatnonzero(ensemble.targets.free & (terms > 0))
        if len(free) == 0:
            return cls(free, np.zeros((0, 0)), size)
        scale = np.sqrt(np.asarray(terms)[free])
        scaled = matrix[np.ix_(free, free)] / np.outer(scale, scale)
        factor, order, rank, _ = lapack.dpstrf(scaled, tol=RANK, lower=True)
        chosen = order[: rank * (scaled.diagonal().max() > RANK)] - 1
        return cls(free[chosen], np.tril(factor)[: len(chosen), : len(chosen)] * scale[chosen, None], size)

    @cached_property
    def conditional_variances(self) -> Array:
        """Of each independent constraint given those before it. Their product is the determinant."""
        return self.factor.diagonal() ** 2

    def solve(self, vector: Array) -> Array:
        """A solution of H x = vector, which is 0 on the redundant multipliers."""
        result = np.zeros(self.size)
        if len(self.independent):
            result[self.independent] = lapack.dpotrs(self.factor, vector[self.independent], lower=True)[0]
        return result
