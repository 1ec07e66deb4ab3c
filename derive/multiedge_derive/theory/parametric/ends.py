"""The laws that a family becomes at special values of a parameter, and at the ends of its range."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import Law, rate
from multiedge_derive.parameters.parameter import Parameter
from multiedge_derive.solved.sums.forms import power_sum
from multiedge_derive.solved.sums.names import family_name
from multiedge_derive.solved.sums.ratios import ratio_of
from multiedge_derive.theory.limits import Limit, is_confirmed, mu

SPECIAL_VALUES = (0, 1)


class LawAtEnd(NamedTuple):
    """The law's sum, in a rate mu that is held fixed, tends to that of the law of this name."""

    name: str
    limit: Limit


def special_cases(law: Law, parameter: Parameter) -> dict[int, str]:
    """The values at which the law has another name, as the negative binomial of shape 1 is geometric."""
    general = family_name(law.base, *law.support)
    found = {}
    for value in SPECIAL_VALUES:
        base = law.base.subs(parameter.symbol, value)
        low, high = (sp.S(end).subs(parameter.symbol, value) if end else end for end in law.support)
        in_range = parameter.low < value < parameter.high or (value == parameter.low and parameter.whole)
        name = family_name(base, low, high) if in_range or (base.is_positive and not base.has(t)) else None
        if name is not None and general is not None and not name.startswith(general):
            found[value] = name
    return found


@cache
def laws_at_ends(law: Law, parameter: Parameter) -> tuple[LawAtEnd, ...]:
    """Those that sympy finds and mpmath confirms."""
    found = []
    for name, expression, end in _questions(law, parameter):
        variable = sp.Dummy(positive=True)
        nearing = variable if end == sp.oo else end + variable
        try:
            value = sp.limit(expression.xreplace({parameter.symbol: nearing}), variable, end if end == sp.oo else 0)
        except (NotImplementedError, ValueError, TypeError):
            continue
        limit = Limit(expression, parameter.symbol, end, value)
        if is_confirmed(name, limit):
            found.append(LawAtEnd(name, limit))
    return tuple(found)


def _questions(law: Law, parameter: Parameter) -> Iterator[tuple[str, sp.Expr, sp.Expr]]:
    """A sum (1 - c x)^-r is Poisson's as r grows at a fixed c r x. As r vanishes, its tail is the logarithmic law's."""
    ratio, whole = ratio_of(law.base), power_sum(law.base, *law.support)
    upper, lower = (ratio and ratio.hypergeometric()) or ([], [])
    if ratio is None or whole is None or law.support[0] != 0 or len(upper) != 1 or lower:
        return
    (shape,) = upper
    if shape.free_symbols != {parameter.symbol}:
        return
    unscaled = (whole / law.base.subs(t, 0)).xreplace({rate: rate / ratio.scale})
    for end in (parameter.high, parameter.low):
        if end == -math.inf or (parameter.whole and end != math.inf):
            continue
        point = sp.oo if end == math.inf else sp.Rational(str(end))
        at_end = sp.limit(shape, parameter.symbol, point)
        if at_end.is_infinite:
            yield "Poisson", unscaled.xreplace({rate: mu / shape}), point
        elif at_end == 0:
            yield "logarithmic", (unscaled.xreplace({rate: mu}) - 1) / shape, point
