"""One spelling for bases that are equal on their support, so that nothing downstream depends on how one was written.

A base is fixed by its first value and the ratio of its terms. Where that ratio is a classical law's, the base is
written as the shipped law's, times any factor C c^t. Any other base is factored, if that makes it shorter.
"""

from itertools import pairwise

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.declarations import formula_of
from multiedge_derive.language.smooth import factored, respelt
from multiedge_derive.language.statistics import check_sizes
from multiedge_derive.language.symbols import parameters_in, t, with_parameters
from multiedge_derive.laws.base import PanjerLine, panjer_line

MAX_LISTED_COUNT = 16  # on a support that ends by here, the ratios are read from the values


def plain_base(declared: sp.Expr, low: int, high: int | None) -> sp.Expr:
    """The same weights from `low` to `high`, in the spelling that all equal bases share."""
    product = factored(declared)
    line = _line_of_values(declared, low, high) or panjer_line(declared) or panjer_line(product)
    shape = None if line is None else _classical(line, high)
    if shape is None:
        plain = min(product, respelt(declared), key=sp.count_ops)
    else:
        plain = _number(declared.subs(t, low) / shape.subs(t, low)) * shape
    return plain if plain == declared or _can_be_declared(plain) else declared


def _number(value: sp.Expr) -> sp.Expr:
    """A number in which gamma functions and logs have cancelled, so that 1 is seen to be 1."""
    return value if value.is_Rational else sp.simplify(value)


def _line_of_values(base: sp.Expr, low: int, high: int | None) -> PanjerLine | None:
    """On a few counts, unlike formulas agree. The line of a shipped law that has these ratios, if there is one."""
    if high is None or parameters_in(base, low, high) or high > MAX_LISTED_COUNT:
        return None
    values = [base.subs(t, count) for count in range(low, high + 1)]
    heights = [_number(n * after / before) for n, (before, after) in enumerate(pairwise(values), start=low + 1)]
    if len(heights) == 1:  # every law on two counts is geometric
        return PanjerLine(a=heights[0], b=heights[0]) if low == 0 else None
    slope = heights[1] - heights[0]
    if slope not in (-1, 0, 1) or any(after - before != slope for before, after in pairwise(heights)):
        return None
    return PanjerLine(a=heights[0] - slope * low, b=slope)


def _classical(line: PanjerLine, high: int | None) -> sp.Expr | None:
    """The Poisson, negative binomial or binomial base that has this line and is 1 at t = 0."""
    a, b = map(_number, line)
    if not a.is_positive:
        return None
    if b == 0:
        return a**t / sp.factorial(t)
    size = _number(a / abs(b))
    if b.is_positive:
        return b**t * sp.binomial(t + size - 1, t)
    if size.is_integer and high is not None and (size - high).is_nonnegative:
        return (-b) ** t * sp.binomial(size, t)
    return None


def _can_be_declared(base: sp.Expr) -> bool:
    """Whether the language reads the base back from its text, as it must from a saved fit."""
    try:
        check_sizes(base)
        return bool(with_parameters(formula_of(base), {s.name: s for s in parameters_in(base)}) == base)
    except DeclarationError:
        return False
