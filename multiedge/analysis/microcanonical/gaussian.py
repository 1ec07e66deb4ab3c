"""The microcanonical ensemble, approximated from a fit."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from multiedge.analysis.microcanonical.common import Pair, place
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import InputError, MultiedgeWarning
from multiedge_numeric.microcanonical.gaussian import Conditioned

SMALL_VARIANCE = 1.0  # below this, a constraint takes too few values for its law to look normal


class GaussianCorrection:
    """What `Fit.gaussian_correction` returns: the fit, given that every constraint is exact, taken to be normal.

    Attributes
    ----------
    smallest_variance : float
        Of a constraint given the others. The approximation needs it to be well above 1.
    """

    def __init__(self, solution: Solution) -> None:
        solution.system.refuse_capacity("The microcanonical ensemble")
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
            If the constraints do not move by whole numbers, or the model ties counts together.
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

    def variance(self, source: Any, target: Any, layer: Any = None) -> float:
        """The variance of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.
        layer : str, number or tuple, optional
            Its layer, such as "bus" or 2006, if the network has layers.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        return self.covariance((source, target, layer), (source, target, layer))

    def covariance(self, first: Pair, second: Pair) -> float:
        """The covariance of the counts of two pairs.

        Parameters
        ----------
        first, second : (source, target), or (source, target, layer)
            The two pairs, by node id.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        one = place(self._fitted.layout, first)
        other = place(self._fitted.layout, second)
        sources, targets = np.array([one] if one == other else [one, other]).T
        return float(self._conditioned.covariance(sources, targets)[0, -1])

    def __repr__(self) -> str:
        return f"<GaussianCorrection: smallest variance {self.smallest_variance:.3g}>"
