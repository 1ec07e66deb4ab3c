"""The linear system of a step, with the largest grouping eliminated.

Given a move of the other multipliers, each of its groups has a best answer of its own. Conjugate gradients then work
on the *rest* alone, with the Schur complement, which is never formed.
"""

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.engines.listed.hessian import ListedHessian
from multiedge_numeric.engines.own_blocks import inverse_cholesky


class Eliminated:
    """H + damping in whitened variables, in which the eliminated part is the identity."""

    def __init__(self, hessian: ListedHessian, damping: Array, floor: float) -> None:
        self._hessian = hessian
        self._damping = damping
        blocks = hessian.pattern.blocks
        damped = hessian.local.data.copy()
        damped[blocks.diagonal] += damping
        factors = np.empty(len(damped))
        for slots in blocks.slots:
            factors[slots], _ = inverse_cholesky(damped[slots], floor)
        # The eliminated come first in a block. So its factor's corners whiten them, and what they leave of the rest.
        self._of_own, self._to_own = blocks.places.filled(factors * blocks.in_eliminated_row)
        self._of_rest, self._to_rest = blocks.places.filled(factors * ~blocks.in_eliminated_column)

    def is_of(self, hessian: ListedHessian, damping: Array) -> bool:
        return hessian is self._hessian and np.array_equal(damping, self._damping)

    def reduced(self, right: Array) -> tuple[Array, float]:
        """The whitened right side of the rest, and the length of the whole whitened right side."""
        own = self._of_own @ right
        rest = self._of_rest @ (right - self._hessian.into_rest(self._to_own @ own))
        return rest, float(np.hypot(np.linalg.norm(own), np.linalg.norm(rest)))

    def times(self, whitened: Array) -> Array:
        """The whitened Schur complement times a vector."""
        move = self._to_rest @ whitened
        product = self._hessian.times_rest(move)
        product -= self._hessian.into_rest(self._answer(product))
        return self._of_rest @ (product + self._damping * move)

    def solution(self, whitened: Array, right: Array) -> Array:
        """All multipliers, from the whitened solution for the rest."""
        move = self._to_rest @ whitened
        return move + self._answer(right - self._hessian.times_rest(move))

    def _answer(self, right: Array) -> Array:
        """The solution for the eliminated multipliers alone."""
        return self._to_own @ (self._of_own @ right)
