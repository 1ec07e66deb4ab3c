"""What a formula needs of its parameters in order to have a value, or a positive one, on a run of counts.

Each function that has a limited domain asks that some part be positive. Where that part is straight in t, its values at
the ends of the run decide, which gives exact conditions. Any other part must be proved positive under the conditions
that the others give, or else it is checked at each value of the parameters.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from multiedge_derive.functions.ranges import first_flaw
from multiedge_derive.language.parser import write
from multiedge_derive.language.smooth import gamma_powers
from multiedge_derive.language.statistics import Count, is_straight
from multiedge_derive.language.symbols import ParameterSymbol, ends_of, parameters_in, t
from multiedge_derive.parameters.parameter import ParameterCondition


class Requirement(NamedTuple):
    """That `part` is positive at each count from `low` to `high`. `reason` and `binding` go into its conditions."""

    part: sp.Expr
    low: Count
    high: Count | None
    reason: str
    binding: bool
    either_sign: bool = False  # whether a part that is negative throughout would do as well

    def conditions(self) -> Iterator[ParameterCondition]:
        """What the parameters must meet. That is also enough, if the part is straight."""
        if not (parameters_in(self.part, self.low, self.high) and self.part.has(t)):
            margins = [] if self.part.has(t) else [(self.part, True)]
        elif self.high is not None:
            margins = [(self.part.subs(t, end), True) for end in (self.low, self.high)]
        else:
            slopes = [(self.part.diff(t), False)] if is_straight(self.part) else []
            margins = [(self.part.subs(t, self.low), True), *slopes]
        for margin, strict in margins:
            if parameters_in(margin):
                yield ParameterCondition(margin, strict, self.reason, self.binding)

    def is_proved(self, symbols: Mapping[ParameterSymbol, ParameterSymbol]) -> bool:
        """Whether it follows from its conditions, or from the signs that these symbols are known to have."""
        if not parameters_in(self.part, self.low, self.high):
            return first_flaw(self.part, self.low, self.high, positive=True) is None
        if is_straight(self.part):
            ends = [self.part.subs(t, end) for end in (self.low, self.high) if end is not None]
            keeps_up = self.high is not None or not self.part.diff(t).is_negative
            return keeps_up and all(parameters_in(end) or end.is_positive for end in ends)
        return bool(self.part.xreplace({t: t + self.low}).xreplace(symbols).is_positive)

    def on_the_side_of(self, starts: Mapping[ParameterSymbol, sp.Expr]) -> "Requirement":
        """If either sign would do, the one that the part has at the start."""
        at_start = self.part.subs(t, self.low).xreplace({symbol: sp.Float(start) for symbol, start in starts.items()})
        return self._replace(part=-self.part) if self.either_sign and at_start.is_negative else self


def of_value(formula: sp.Expr, low: Count = 0, high: Count | None = None) -> Iterator[Requirement]:
    """For a formula to be real and finite. What depends on the data is left to the check of each pair."""
    for function in sp.preorder_traversal(formula):
        for part, binding in _positive_parts(function, low):
            if not (ends_of(part) or part.is_number):
                is_pole = bool(function.is_Pow and function.exp.is_Integer)
                yield Requirement(part, low, high, f"{write(function)} has a value", binding, is_pole)


def _positive_parts(function: sp.Basic, low: Count) -> Iterator[tuple[sp.Expr, bool]]:
    """The parts of one function that must be positive, each with whether the other sign is ruled out."""
    yield from ((argument, True) for argument in gamma_powers(function))
    if isinstance(function, sp.log):
        yield function.args[0], True
    if not function.is_Pow or (function.exp.is_Integer and function.exp > 0):
        return
    inner, power = function.args
    if inner.is_nonnegative and inner.subs(t, low) == 0:
        yield power, True
    elif not (inner.is_positive or gamma_powers(inner)):  # those are positive, as their arguments must be
        yield inner, False


def of_base(base: sp.Expr, low: Count, high: Count | None) -> Iterator[Requirement]:
    """For a base to be positive."""
    yield from of_value(base, low, high)
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(base)]
    doubtful = [(inner, power) for inner, power in powers if not (gamma_powers(inner) or inner.is_positive)]
    signed = [inner for inner, power in doubtful if power.is_odd]
    for inner, power in doubtful:
        may_be_negative = power.is_even or (power.is_odd and len(signed) > 1)
        yield Requirement(inner, low, high, "the base is positive", not may_be_negative, bool(may_be_negative))
