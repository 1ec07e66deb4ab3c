"""Switches on remainders, such as `t % 3 == 0`, as sums of remainders. No cut of the counts into runs would do."""

import math

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import SWITCHES
from multiedge_derive.language.symbols import t

MAX_PERIOD = 24


def without_periodic_switches(expression: sp.Expr) -> sp.Expr:
    return expression.replace(_is_periodic_switch, _as_remainders)


def _is_periodic_switch(part: sp.Basic) -> bool:
    """Whether it is a switch that sees t only through remainders of lines."""
    if not (isinstance(part, SWITCHES) and part.free_symbols == {t}):
        return False
    remainders = [mod for mod in part.atoms(sp.Mod) if _is_line(mod.args[0])]
    return not part.xreplace({remainder: sp.Dummy() for remainder in remainders}).has(t)


def _is_line(dividend: sp.Expr) -> bool:
    return all(part in (1, t) and number.is_Integer for part, number in dividend.as_coefficients_dict().items())


def _as_remainders(switch: sp.Expr) -> sp.Expr:
    """(t - k) % n rises by 1 at each count, and also falls by n where t % n is k. So these add up to any steps."""
    period = math.lcm(*(int(remainder.args[1]) for remainder in switch.atoms(sp.Mod)))
    if period > MAX_PERIOD:
        raise DeclarationError(f"'{write(switch)}' repeats after {period} counts; the limit is {MAX_PERIOD}.")
    values = [switch.xreplace({t: sp.Integer(count)}) for count in range(period)]
    weights = {sp.Mod(t - k, period): (values[k - 1] - values[k]) / period for k in range(period)}
    # The remainders add up to a constant, so one weight can be taken off all. That shortens a sum of two.
    lowest = min(weights.values()) if period == 2 else 0
    steps = sp.Add(*((weight - lowest) * remainder for remainder, weight in weights.items()))
    return steps + values[0] - steps.xreplace({t: sp.S.Zero})
