"""The plane of a dyad's two counts, cut into regions on which no comparison, min, max or abs changes branch.

Cuts run along one count, along the other, or along their difference. What no such cut settles is taken one row of
counts at a time, which ends if the law or the comparison does.
"""

import math
from typing import NamedTuple

import sympy as sp

from multiedge_derive.language.statistics import MAX_THRESHOLD, SWITCHES
from multiedge_derive.language.symbols import Indicator, reverse_t, t

FIRST, SECOND, DIFFERENCE = range(3)  # the axes: t, reverse.t, and t - reverse.t


class Extent(NamedTuple):
    """Whole numbers, or an infinite end."""

    low: float
    high: float

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    @property
    def run(self) -> tuple[int, int | None]:
        """As a run of counts."""
        return int(self.low), None if math.isinf(self.high) else int(self.high)

    def within(self, low: float, high: float) -> "Extent":
        return Extent(max(self.low, low), min(self.high, high))


class Region(NamedTuple):
    """The counts whose three axes lie in these ranges. Each end is reached by some counts."""

    first: Extent
    second: Extent
    difference: Extent

    @classmethod
    def of(cls, first: Extent, second: Extent, difference: Extent | None = None) -> "Region":
        """With each range narrowed to what the other two leave it."""
        d = (difference or Extent(-math.inf, math.inf)).within(first.low - second.high, first.high - second.low)
        return cls(
            first.within(second.low + d.low, second.high + d.high),
            second.within(first.low - d.high, first.high - d.low),
            d,
        )

    def narrowed(self, axis: int, low: float, high: float) -> "Region":
        ranges = list(self)
        ranges[axis] = ranges[axis].within(low, high)
        return Region.of(*ranges)

    @property
    def is_line(self) -> bool:
        return any(own.is_point for own in self)

    @property
    def pinned(self) -> dict[sp.Symbol, sp.Expr]:
        """What leaves a formula on a line with one count, and on a point with none."""
        ranges = {t: self.first, reverse_t: self.second}
        fixed = {count: sp.Integer(int(own.low)) for count, own in ranges.items() if own.is_point}
        if self.difference.is_point and not fixed:
            return {t: reverse_t + int(self.difference.low)}
        return fixed


class Cut(Exception):
    """A region must be cut along an axis, with `at` the first value of its upper part. `cause` is to blame."""

    def __init__(self, axis: int, at: float, cause: sp.Expr | None = None) -> None:
        self.axis, self.at, self.cause = axis, at, cause

    def parts(self, region: Region) -> tuple[Region, Region]:
        return region.narrowed(self.axis, -math.inf, self.at - 1), region.narrowed(self.axis, self.at, math.inf)


def one_row(region: Region, cause: sp.Expr | None) -> Cut:
    """The cut that takes off the lowest row of the count with the fewest values."""
    axes = [axis for axis in (FIRST, SECOND) if not region[axis].is_point]
    axis = min(axes, key=lambda axis: region[axis].high - region[axis].low)
    return Cut(axis, region[axis].low + 1, cause)


def smooth_on(expression: sp.Expr, region: Region) -> sp.Expr:
    """The one formula that an expression follows on a region. Raises the `Cut` that is needed if there is none."""
    return _smooth(expression, region).xreplace(region.pinned)


def _smooth(expression: sp.Expr, region: Region) -> sp.Expr:
    if not expression.has(*SWITCHES):
        return expression
    if isinstance(expression, Indicator):
        condition = expression.args[0]
        left, right = (_smooth(side, region) for side in condition.args)
        return sp.Integer(_holds(condition.func, left - right, region, expression))
    parts = [_smooth(part, region) for part in expression.args]
    if isinstance(expression, sp.Abs):
        parts = [parts[0], -parts[0]]
    elif not isinstance(expression, sp.Min | sp.Max):
        return expression.func(*parts)
    sign = -1 if isinstance(expression, sp.Min) else 1
    best, *others = parts
    for other in others:
        if _is_never_negative(sign * (other - best), region, expression):
            best = other
    return best


class _Line(NamedTuple):
    """A straight formula's least and greatest value on a region; and its axis and root, if it follows one axis."""

    least: sp.Expr
    most: sp.Expr
    axis: int | None = None
    root: sp.Expr = sp.S.Zero
    slope: sp.Expr = sp.S.Zero


def _line(formula: sp.Expr, region: Region, switch: sp.Expr) -> _Line:
    formula = formula.xreplace(region.pinned)
    slopes = [formula.diff(count) for count in (t, reverse_t)]
    if not all(slope.is_number for slope in slopes):
        raise one_row(region, switch)
    constant = formula.xreplace({t: sp.S.Zero, reverse_t: sp.S.Zero})
    along = {DIFFERENCE: slopes[0]} if slopes[0] == -slopes[1] else dict(enumerate(slopes))
    along = {axis: slope for axis, slope in along.items() if slope != 0}
    ends = [sorted(slope * _exact(end) for end in region[axis]) for axis, slope in along.items()]
    least, most = (constant + sum(own[side] for own in ends) for side in (0, 1))
    if len(along) != 1:
        return _Line(least, most)
    ((axis, slope),) = along.items()
    return _Line(least, most, axis, -constant / slope, slope)


def _exact(end: float) -> sp.Expr:
    return sp.S(end) if math.isinf(end) else sp.Integer(int(end))


def _is_never_negative(formula: sp.Expr, region: Region, switch: sp.Expr) -> bool:
    """False if it is never positive."""
    line = _line(formula, region, switch)
    if line.least >= 0 or line.most <= 0:
        return bool(line.least >= 0)
    if line.axis is None or abs(line.root) > MAX_THRESHOLD:
        raise one_row(region, switch)
    raise Cut(line.axis, int(sp.ceiling(line.root)), switch)


def _holds(relation: type, formula: sp.Expr, region: Region, switch: sp.Expr) -> bool:
    """Whether the formula stands in this relation to 0."""
    line = _line(formula, region, switch)
    if line.axis is None or abs(line.root) > MAX_THRESHOLD:
        values = [line.least, line.most, *([sp.S.Zero] if line.least <= 0 <= line.most else [])]
        verdicts = {bool(relation(value, 0)) for value in values}
        if len(verdicts) > 1:
            raise one_row(region, switch)
        return verdicts.pop()

    def holds_at(value: int) -> bool:
        return bool(relation(line.slope * (value - line.root), 0))

    low, high = region[line.axis]
    for at in (int(sp.ceiling(line.root)), int(sp.floor(line.root)) + 1):
        if low < at <= high and holds_at(at - 1) != holds_at(at):
            raise Cut(line.axis, at, switch)
    return holds_at(int(min(max(0, low), high)))
