"""The scales on which parameters are searched.

Each maps a parameter's range to the whole line, so that an end of the range is approached by steps of one size.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp
from scipy.special import expit, logit

from multiedge_derive.parameters.parameter import Parameter
from multiedge_derive.system import System

# How far from a maximum others are sought, and how long a first step may be.
BOUNDED_SPAN = BOUNDED_STRIDE = math.log(5)  # for a parameter with a bound, such as a shape: a factor of five
FREE_SPAN, FREE_STRIDE = 1.0, 0.4  # for one without, such as an exponent
NEAR_ZERO = 1e-3  # how close the search comes to a `hole`; floats lose the likelihood's curvature beyond that


class Mapped(NamedTuple):
    """A parameter's value, and its first and second derivative by the coordinate."""

    value: float
    rate: float
    bend: float


@dataclass(frozen=True)
class Axis:
    """One parameter's coordinate: a logit between two bounds, a log beyond one, and an inverse sinh without any.

    The axis has a `hole` if a coefficient loses its data at the value 0, as distance**p does. Its multiplier then goes
    to infinity on the way there.
    """

    parameter: Parameter
    hole: bool = False

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def span(self) -> float:
        return BOUNDED_SPAN if self._bounds else FREE_SPAN

    @property
    def stride(self) -> float:
        return BOUNDED_STRIDE if self._bounds else FREE_STRIDE

    @property
    def start(self) -> float:
        if self.hole and self.parameter.start == 0:
            return FREE_STRIDE
        return self.coordinate(self.parameter.start)

    @property
    def _bounds(self) -> list[float]:
        return [end for end in (self.parameter.low, self.parameter.high) if math.isfinite(end)]

    @property
    def _scale(self) -> float:
        """The start is all that tells a rate per metre from an exponent."""
        return abs(self.parameter.start) or 1.0

    def end(self, direction: float) -> float:
        """The end of the range that lies this way."""
        return self.parameter.high if direction > 0 else self.parameter.low

    def coordinate(self, value: float) -> float:
        low, high = self.parameter.low, self.parameter.high
        if len(self._bounds) == 2:
            return float(logit((value - low) / (high - low)))
        if math.isfinite(low):
            return math.log(value - low)
        if math.isfinite(high):
            return -math.log(high - value)
        return math.asinh(value / self._scale)

    def at(self, x: float) -> Mapped:
        low, high = self.parameter.low, self.parameter.high
        if len(self._bounds) == 2:
            below, above = float(expit(x)), float(expit(-x))
            rate = (high - low) * below * above
            return Mapped(low + (high - low) * below, rate, rate * (above - below))
        if math.isfinite(low):
            return Mapped(low + math.exp(x), math.exp(x), math.exp(x))
        if math.isfinite(high):
            return Mapped(high - math.exp(-x), math.exp(-x), -math.exp(-x))
        value = self._scale * math.sinh(x)
        return Mapped(value, self._scale * math.cosh(x), value)

    def in_hole(self, x: float) -> bool:
        return self.hole and abs(x) < NEAR_ZERO

    def allowed(self, x: float) -> float:
        """The nearest coordinate that is outside the hole."""
        return math.copysign(NEAR_ZERO, x) if self.in_hole(x) else x


def axes_of(system: System) -> list[Axis]:
    """One for each of the system's parameters."""
    return [Axis(parameter, _has_hole(system, parameter)) for parameter in system.parameters]


def _has_hole(system: System, parameter: Parameter) -> bool:
    """Whether some coefficient with data is a constant at the value 0."""
    if math.isfinite(parameter.low) or math.isfinite(parameter.high):
        return False
    symbols = {other.symbol for other in system.parameters}
    coefficients = [term.coefficient for constraint in system.constraints for term in constraint.terms]
    at_zero = [own.xreplace({parameter.symbol: sp.S.Zero}) for own in coefficients if own.free_symbols - symbols]
    return any(own.free_symbols <= symbols for own in at_zero)
