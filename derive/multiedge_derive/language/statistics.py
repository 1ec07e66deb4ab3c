"""Statistics: functions of a pair's count alone, and the runs of counts on which they are smooth."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import Indicator, occupied, t

MAX_THRESHOLD = 10**6
MAX_TERMS = 100
_SWITCHES = (Indicator, sp.Min, sp.Max, sp.Abs)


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
    for statistic, coefficient in _products(expression):
        plain = _plainest(statistic)
        collected[plain] = collected.get(plain, 0) + coefficient
    collected = {statistic: c for statistic, c in collected.items() if c != 0 and statistic != 0}
    if not collected:
        raise DeclarationError("it is always zero, so it constrains nothing. Check the formula.")
    for statistic, coefficient in collected.items():
        if not statistic.has(t):
            raise DeclarationError(
                f"the term '{write(statistic * coefficient)}' does not depend on the count. "
                "Multiply it by t or occupied."
            )
    return tuple(Term(statistic, collected[statistic]) for statistic in in_order(collected))


def in_order(statistics: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
    """Distinct statistics: `t`, then `occupied`, then the rest in a fixed order."""
    return tuple(sorted(set(statistics), key=lambda s: (s != t, s != occupied, sp.default_sort_key(s))))


def _products(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    if not expression.has(t):
        return [(sp.S.One, expression)]
    if expression.free_symbols == {t} and not (expression.is_Add or expression.is_Mul):
        return [(expression, sp.S.One)]
    if expression.is_Add:
        return [product for part in expression.args for product in _products(part)]
    if expression.is_Mul:
        products = [(sp.S.One, sp.S.One)]
        for factor in expression.args:
            products = [(s * fs, c * fc) for fs, fc in _products(factor) for s, c in products]
            if len(products) > MAX_TERMS:
                raise DeclarationError(f"it multiplies out to more than {MAX_TERMS} terms. Split it up.")
        return products
    raise DeclarationError(
        f"'{write(expression)}' has the count and data inside one function, so it cannot be summed once for all "
        "pairs. Write it as a function of t alone times a coefficient made of data."
    )


def check_sizes(function: sp.Expr) -> None:
    """sympy works with a function of t in exact arithmetic, which extreme numbers would keep from ending."""
    if any(number != 0 and not 1e-12 < abs(number) < 1e12 for number in function.atoms(sp.Rational)):
        raise DeclarationError("inside a function of t, numbers must lie between 1e-12 and 1e12. Rescale it.")


def _plainest(statistic: sp.Expr) -> sp.Expr:
    """One name for equal statistics: `t > 0` is `occupied`, `t > 4` is `t >= 5`, `t * occupied` is `t`."""
    if statistic in (t, occupied) or not statistic.has(t):
        return statistic
    check_sizes(statistic)
    pieces = segments((statistic,), 0, None)
    formulas = [piece.formulas[0] for piece in pieces]
    if len(pieces) == 1:
        return formulas[0]
    if len(pieces) == 2 and formulas[1] == 1:
        # A step may lie at the end of a first piece that is a line through two counts, as in min(t, 1).
        values = [0] if formulas[0] == 0 else [formulas[0].subs(t, n) for n in range(min(pieces[1].low, 3))]
        if values in ([0], [0, 1]):
            return Indicator(t >= pieces[1].low - (values == [0, 1]))
    return statistic


@cache
def segments(statistics: tuple[sp.Expr, ...], low: int, high: int | None) -> tuple[Segment, ...]:
    """Cut a support into the fewest runs on which no comparison, min, max or abs changes branch."""
    cuts = {cut for statistic in statistics for cut in _cuts(statistic)}
    starts = sorted({low} | {cut for cut in cuts if cut > low and (high is None or cut <= high)})
    found: list[Segment] = []
    for first, last in zip(starts, [*(start - 1 for start in starts[1:]), high], strict=True):
        piece = Segment(first, last, tuple(_branch(statistic, first) for statistic in statistics))
        if found and _continues(piece, found[-1]):
            piece = Segment(found.pop().low, last, piece.formulas)
        elif found and _continues(found[-1], piece):
            before = found.pop()
            piece = Segment(before.low, last, before.formulas)
        found.append(piece)
    return tuple(found)


def _continues(piece: Segment, other: Segment) -> bool:
    """Whether the formulas of one segment also hold on another."""
    differences = [a - b for a, b in zip(piece.formulas, other.formulas, strict=True)]
    return all((d.subs(t, other.low) if other.low == other.high else d) == 0 for d in differences)


def _cuts(statistic: sp.Expr) -> set[int]:
    cuts: set[int] = set()
    for switch in statistic.atoms(*_SWITCHES):
        sides = switch.args[0].args if isinstance(switch, Indicator) else switch.args
        for left, right in combinations(sides if len(sides) > 1 else (*sides, 0), 2):
            cuts |= _crossings(left - right, switch)
    return cuts


def _crossings(difference: sp.Expr, switch: sp.Expr) -> set[int]:
    """The counts at which a difference, straight between its own cuts, can change sign."""
    cuts: set[int] = set()
    for piece in segments((difference,), 0, None) if difference.has(*_SWITCHES) else [Segment(0, None, (difference,))]:
        line = piece.formulas[0]
        slope = line.diff(t)
        if slope.has(t):
            raise DeclarationError(f"'{write(switch)}' compares a curve in t. Compare t itself with a number.")
        if slope != 0:
            root = -line.subs(t, 0) / slope
            if root > MAX_THRESHOLD:
                raise DeclarationError(f"'{write(switch)}' has a threshold above the limit of {MAX_THRESHOLD:,}.")
            cuts |= {int(sp.ceiling(root)), int(sp.floor(root)) + 1}
    return cuts


def _branch(expression: sp.Expr, count: int) -> sp.Expr:
    """The smooth formula that an expression follows at one count."""
    if not expression.has(*_SWITCHES):
        return expression
    if isinstance(expression, Indicator):
        return expression.subs(t, count)
    parts = [_branch(part, count) for part in expression.args]
    if isinstance(expression, sp.Abs):
        return -parts[0] if parts[0].subs(t, count) < 0 else parts[0]
    if isinstance(expression, sp.Min | sp.Max):
        choose = min if isinstance(expression, sp.Min) else max
        return choose(parts, key=lambda part: part.subs(t, count))
    return expression.func(*parts)


def is_straight(formula: sp.Expr) -> bool:
    return not formula.has(t) or bool(formula.is_polynomial(t) and not formula.diff(t).has(t))
