"""Statistics: functions of a pair's count alone, and the runs of counts on which they are smooth."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import MAX_TERMS, write
from multiedge_derive.language.symbols import Indicator, occupied, t

MAX_THRESHOLD = 10**6  # the largest count at which a statistic may switch
SMALLEST_NUMBER = 1e-12  # inside a function of t; see `check_sizes`
LARGEST_NUMBER = 1e12
SWITCHES = (Indicator, sp.Min, sp.Max, sp.Abs)


@dataclass(frozen=True)
class Term:
    """A statistic of `t` times a coefficient made of data."""

    statistic: sp.Expr
    coefficient: sp.Expr


@dataclass(frozen=True)
class Segment:
    """Counts from `low` to `high` (None: without end), and each statistic's smooth formula on them."""

    low: int
    high: int | None
    formulas: tuple[sp.Expr, ...]


def split_terms(expression: sp.Expr) -> tuple[Term, ...]:
    """Write an expression as a sum of terms, one for each statistic."""
    collected: dict[sp.Expr, sp.Expr] = {}
    for term in _multiplied_out(expression):
        statistic = _plainest(term.statistic)
        collected[statistic] = collected.get(statistic, 0) + term.coefficient
    nonzero = {
        statistic: coefficient for statistic, coefficient in collected.items() if coefficient != 0 and statistic != 0
    }
    if not nonzero:
        raise DeclarationError("it is always zero, so it constrains nothing. Check the formula.")
    for statistic, coefficient in nonzero.items():
        if not statistic.has(t):
            raise DeclarationError(
                f"the term '{write(statistic * coefficient)}' does not depend on the count. "
                "Multiply it by t or occupied."
            )
    return tuple(Term(statistic, nonzero[statistic]) for statistic in in_order(nonzero))


def in_order(statistics: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Distinct statistics: `t`, then `occupied`, then the rest in a fixed order."""
    distinct = set(statistics)
    leading = [statistic for statistic in (t, occupied) if statistic in distinct]
    rest = sorted(distinct - {t, occupied}, key=sp.default_sort_key)
    return (*leading, *rest)


def _multiplied_out(expression: sp.Expr) -> list[Term]:
    """Terms that add up to the expression. A statistic may come more than once."""
    if not expression.has(t):
        return [Term(sp.S.One, expression)]
    if expression.is_Add:
        return [term for part in expression.args for term in _multiplied_out(part)]
    if expression.is_Mul:
        terms = [Term(sp.S.One, sp.S.One)]
        for factor in expression.args:
            terms = [
                Term(left.statistic * right.statistic, left.coefficient * right.coefficient)
                for right in _multiplied_out(factor)
                for left in terms
            ]
            if len(terms) > MAX_TERMS:
                raise DeclarationError(f"it multiplies out to more than {MAX_TERMS} terms. Split it up.")
        return terms
    if expression.free_symbols == {t}:
        return [Term(expression, sp.S.One)]
    raise DeclarationError(
        f"'{write(expression)}' has the count and data inside one function, so it cannot be summed once for all "
        "pairs. Write it as a function of t alone times a coefficient made of data."
    )


def check_sizes(function: sp.Expr) -> None:
    """sympy works with a function of t in exact arithmetic, which extreme numbers would keep from ending."""
    sizes = [abs(number) for number in function.atoms(sp.Rational) if number != 0]
    if not all(SMALLEST_NUMBER < size < LARGEST_NUMBER for size in sizes):
        raise DeclarationError("inside a function of t, numbers must lie between 1e-12 and 1e12. Rescale it.")


def _plainest(statistic: sp.Expr) -> sp.Expr:
    """One name for equal statistics: `t > 0` is `occupied`, `t > 4` is `t >= 5`, `t * occupied` is `t`."""
    if statistic in (t, occupied) or not statistic.has(t):
        return statistic
    check_sizes(statistic)
    pieces = segments((statistic,), 0, None)
    if len(pieces) == 1:
        return pieces[0].formulas[0]
    if len(pieces) == 2:
        step = _step_from_0_to_1(*pieces)
        if step is not None:
            return Indicator(t >= step)
    return statistic


def _step_from_0_to_1(first: Segment, second: Segment) -> int | None:
    """The count at which a statistic with these two segments steps from 0 to 1, if that is all it does."""
    (before,), (after,) = first.formulas, second.formulas
    if after != 1:
        return None
    if before == 0:
        return second.low
    # The first segment may also be a curve through one or two counts, as in min(t, 1).
    if second.low <= 2:
        values = [before.subs(t, count) for count in range(second.low)]
        if values in ([0], [0, 1]):
            return 1
    return None


@cache
def segments(statistics: tuple[sp.Expr, ...], low: int, high: int | None) -> tuple[Segment, ...]:
    """Cut a support into the fewest runs on which no comparison, min, max or abs changes branch."""
    cuts = {cut for statistic in statistics for cut in _cuts(statistic)}
    inner_cuts = sorted(cut for cut in cuts if cut > low and (high is None or cut <= high))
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


def _continues(piece: Segment, other: Segment) -> bool:
    """Whether the formulas of one segment also hold on another."""
    differences = [a - b for a, b in zip(piece.formulas, other.formulas, strict=True)]
    if other.low == other.high:
        return all(difference.subs(t, other.low) == 0 for difference in differences)
    return all(difference == 0 for difference in differences)


def _cuts(statistic: sp.Expr) -> set[int]:
    """The counts at which a statistic may start to follow another formula."""
    cuts: set[int] = set()
    for switch in statistic.atoms(*SWITCHES):
        for left, right in combinations(_compared(switch), 2):
            cuts |= _crossings(left - right, switch)
    return cuts


def _compared(switch: sp.Expr) -> tuple[sp.Expr, ...]:
    """The expressions whose order decides a switch's branch. A lone one, as in abs, is compared with 0."""
    sides = switch.args[0].args if isinstance(switch, Indicator) else switch.args
    return sides if len(sides) > 1 else (*sides, sp.S.Zero)


def _crossings(difference: sp.Expr, switch: sp.Expr) -> set[int]:
    """The counts at which a difference, straight between its own cuts, can change sign."""
    if difference.has(*SWITCHES):
        lines = [piece.formulas[0] for piece in segments((difference,), 0, None)]
    else:
        lines = [difference]
    cuts: set[int] = set()
    for line in lines:
        slope = line.diff(t)
        if slope.has(t):
            raise DeclarationError(f"'{write(switch)}' compares a curve in t. Compare t itself with a number.")
        if slope != 0:
            root = -line.subs(t, 0) / slope
            if root > MAX_THRESHOLD:
                raise DeclarationError(f"'{write(switch)}' has a threshold above the limit of {MAX_THRESHOLD:,}.")
            # The first count at or above the root, and the first one above it: a whole root is a run of its own.
            cuts |= {int(sp.ceiling(root)), int(sp.floor(root)) + 1}
    return cuts


def branch(expression: sp.Expr, count: int) -> sp.Expr:
    """The smooth formula that an expression follows at one count."""
    if not expression.has(*SWITCHES):
        return expression
    if isinstance(expression, Indicator):
        return expression.subs(t, count)
    parts = [branch(part, count) for part in expression.args]
    if isinstance(expression, sp.Abs):
        return -parts[0] if parts[0].subs(t, count) < 0 else parts[0]
    if isinstance(expression, sp.Min | sp.Max):
        choose = min if isinstance(expression, sp.Min) else max
        return choose(parts, key=lambda part: part.subs(t, count))
    return expression.func(*parts)


def is_straight(formula: sp.Expr) -> bool:
    """Whether a formula is a line in t, or a constant."""
    return not formula.has(t) or bool(formula.is_polynomial(t) and not formula.diff(t).has(t))
