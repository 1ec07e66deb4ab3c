"""Statistics: functions of a pair's count alone, and the runs of counts on which they are smooth."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cmp_to_key
from itertools import combinations, pairwise
from typing import Any

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import Indicator, occupied, parameters_in, t

MAX_THRESHOLD = 10**6  # the largest count at which a statistic may switch
SMALLEST_NUMBER = 1e-12  # inside a function of t; see `check_sizes`
LARGEST_NUMBER = 1e12
SWITCHES = (Indicator, sp.Min, sp.Max, sp.Abs)

Count = Any  # an int, or a sympy expression in whole parameters


@dataclass(frozen=True)
class Term:
    """A statistic of the counts times a coefficient made of data."""

    statistic: sp.Expr
    coefficient: sp.Expr


@dataclass(frozen=True)
class Segment:
    """Counts from `low` to `high` (None: without end), and each statistic's smooth formula on them."""

    low: Count
    high: Count | None
    formulas: tuple[sp.Expr, ...]


def as_count(end: Any) -> Count:
    """The end of a run as an int, unless it is None or has a parameter."""
    return end if end is None or parameters_in(end) else int(end)


def is_below(first: Count, second: Count) -> bool:
    """Whether one count is below another.

    Whole parameters are taken to be far above every number and far apart: the lowest count of the support, then the
    thresholds in the order of their names, then the highest count. `order_of_cuts` says what that assumes.
    """
    return _sign(second - first) > 0


def _sign(difference: Count) -> int:
    symbols = parameters_in(difference)
    if symbols:
        largest = max(symbols, key=lambda symbol: (symbol.rank, symbol.name))
        return _sign(difference.diff(largest))
    return 1 if difference > 0 else -1 if difference < 0 else 0


def _compare(first: Count, second: Count) -> int:
    return _sign(first - second)


_BY_SIZE = cmp_to_key(_compare)


def _rising(counts: Iterable[Count]) -> list[Count]:
    return sorted(counts, key=_BY_SIZE)


def in_order(statistics: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Distinct statistics: `t`, then `occupied`, then the rest in a fixed order."""
    distinct = set(statistics)
    leading = [statistic for statistic in (t, occupied) if statistic in distinct]
    rest = sorted(distinct - {t, occupied}, key=sp.default_sort_key)
    return (*leading, *rest)


def check_sizes(function: sp.Expr) -> None:
    """sympy works with a function of t in exact arithmetic, which extreme numbers would keep from ending."""
    sizes = [abs(number) for number in function.atoms(sp.Rational) if number != 0]
    if not all(SMALLEST_NUMBER < size < LARGEST_NUMBER for size in sizes):
        raise DeclarationError("inside a function of t, numbers must lie between 1e-12 and 1e12. Rescale it.")


@cache
def segments(statistics: tuple[sp.Expr, ...], low: Count, high: Count | None) -> tuple[Segment, ...]:
    """Cut a support into the fewest runs on which no comparison, min, max or abs changes branch."""
    cuts = {cut for statistic in statistics for cut in _cuts(statistic)}
    inner_cuts = _rising(cut for cut in cuts if is_below(low, cut) and (high is None or not is_below(high, cut)))
    firsts = [low, *inner_cuts]
    lasts = [*(cut - 1 for cut in inner_cuts), high]
    found: list[Segment] = []
    for first, last in zip(firsts, lasts, strict=True):
        formulas = tuple(branch(statistic, first) for statistic in statistics)
        piece = Segment(first, last, formulas)
        if found and _continues(piece, found[-1]):
            found[-1] = replace(piece, low=found[-1].low)
        elif found and _continues(found[-1], piece):
            found[-1] = replace(found[-1], high=last)
        else:
            found.append(piece)
    return tuple(found)


def order_of_cuts(statistics: tuple[sp.Expr, ...], low: Count, high: Count | None) -> list[Count]:
    """What must not be negative for `segments` to hold, and to have no empty run, at given values of the parameters."""
    ends = {low} if high is None else {low, high + 1}
    cuts = _rising(ends.union(*map(_cuts, statistics)))
    margins = [upper - lower for lower, upper in pairwise(cuts)]
    margins += [piece.high - piece.low for piece in segments(statistics, low, high) if piece.high is not None]
    return [*margins, low - 1] if parameters_in(low) else margins  # a support from m is taken to lack the count 0


def _continues(piece: Segment, other: Segment) -> bool:
    """Whether the formulas of one segment also hold on another."""
    differences = [a - b for a, b in zip(piece.formulas, other.formulas, strict=True)]
    if other.low == other.high:
        return all(difference.subs(t, other.low) == 0 for difference in differences)
    return all(difference == 0 for difference in differences)


def _cuts(statistic: sp.Expr) -> set[Count]:
    """The counts at which a statistic may start to follow another formula."""
    cuts: set[Count] = set()
    for switch in (switch for switch in statistic.atoms(*SWITCHES) if switch.has(t)):
        for left, right in combinations(_compared(switch), 2):
            cuts |= _crossings(left - right, switch)
    return cuts


def _compared(switch: sp.Expr) -> tuple[sp.Expr, ...]:
    """The expressions whose order decides a switch's branch. A lone one, as in abs, is compared with 0."""
    sides = switch.args[0].args if isinstance(switch, Indicator) else switch.args
    return sides if len(sides) > 1 else (*sides, sp.S.Zero)


def _crossings(difference: sp.Expr, switch: sp.Expr) -> set[Count]:
    """The counts at which a difference, straight between its own cuts, can change sign."""
    if difference.has(*SWITCHES):
        lines = [piece.formulas[0] for piece in segments((difference,), 0, None)]
    else:
        lines = [difference]
    cuts: set[Count] = set()
    for line in lines:
        slope = line.diff(t)
        if slope.has(t):
            raise DeclarationError(f"'{write(switch)}' compares a curve in t. Compare t itself with a number.")
        if slope != 0:
            root = _checked_root(-line.subs(t, 0) / slope, switch)
            # The first count at or above the root, and the first one above it: a whole root is a run of its own.
            cuts |= {as_count(sp.ceiling(root)), as_count(sp.floor(root)) + 1}
    return cuts


def _checked_root(root: sp.Expr, switch: sp.Expr) -> sp.Expr:
    if parameters_in(root) and not is_whole_line(root - root.as_coeff_Add()[0]):
        raise DeclarationError(
            f"'{write(switch)}' switches at t = {write(root)}. "
            "A threshold is a sum of whole multiples of parameters and a number, as in t >= 2*m + 1."
        )
    if root.is_number and root > MAX_THRESHOLD:
        raise DeclarationError(f"'{write(switch)}' has a threshold above the limit of {MAX_THRESHOLD:,}.")
    return root


def is_whole_line(formula: sp.Expr) -> bool:
    """Whether a formula is a whole number plus whole multiples of parameters."""
    multiples = formula.as_coefficients_dict()
    return all(number.is_Integer and (part == 1 or parameters_in(part) == {part}) for part, number in multiples.items())


def branch(expression: sp.Expr, count: Count) -> sp.Expr:
    """The smooth formula that an expression follows at one count."""
    if not (expression.has(*SWITCHES) and expression.has(t)):
        return expression
    if isinstance(expression, Indicator):
        (comparison,) = expression.args
        gap = branch(comparison.lhs - comparison.rhs, count).xreplace({t: sp.S(count)})
        return Indicator(comparison.func(_sign(gap), 0))
    parts = [branch(part, count) for part in expression.args]
    if isinstance(expression, sp.Abs):
        return -parts[0] if _sign(parts[0].subs(t, count)) < 0 else parts[0]
    if isinstance(expression, sp.Min | sp.Max):
        choose = min if isinstance(expression, sp.Min) else max
        return choose(parts, key=lambda part: _BY_SIZE(part.subs(t, count)))
    return expression.func(*parts)


def is_straight(formula: sp.Expr) -> bool:
    """Whether a formula is a line in t, or a constant."""
    return not formula.has(t) or bool(formula.is_polynomial(t) and not formula.diff(t).has(t))
