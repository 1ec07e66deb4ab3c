"""The microcanonical ensemble in closed form."""

from fractions import Fraction
from functools import cached_property
from typing import Any

from multiedge.analysis.microcanonical.common import FLOAT_DIGITS, place, simplest
from multiedge_derive.functions.adaptive import with_digits
from multiedge_numeric.kernels.lambert import check_digits
from multiedge_numeric.microcanonical.closed_form import Counted
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets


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
        return simplest(self._counted.count())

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

    def mean(self, source: Any, target: Any, layer: Any = None) -> Fraction:
        """The mean of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.
        layer : str, number or tuple, optional
            Its layer, such as "bus" or 2006, if the network has layers.

        Returns
        -------
        fractions.Fraction

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        mean, _ = self._counted.moments(*place(self._layout, (source, target, layer)))
        return mean

    def variance(self, source: Any, target: Any, layer: Any = None) -> Fraction:
        """The variance of a pair's count.

        Parameters
        ----------
        source, target : node id
            The ends of the pair.
        layer : str, number or tuple, optional
            Its layer, such as "bus" or 2006, if the network has layers.

        Returns
        -------
        fractions.Fraction

        Raises
        ------
        InputError
            If a node is unknown, or a pair is not in the model.
        """
        _, variance = self._counted.moments(*place(self._layout, (source, target, layer)))
        return variance

    def __repr__(self) -> str:
        return f"<Microcanonical: ln count {self.log_count():.12g}>"
