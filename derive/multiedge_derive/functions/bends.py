"""The range of functions of t on a long run of counts, and that of their second differences: their bends."""

from functools import cache, lru_cache

import sympy as sp

from multiedge_derive.functions.elementary import alternates, elementary
from multiedge_derive.functions.intervals import ANYTHING, arithmetic, enclose
from multiedge_derive.language.symbols import t


@lru_cache(maxsize=4096)
def zone_ranges(functions: tuple[sp.Expr, ...], first: int, last: int) -> tuple[tuple[float, ...], ...]:
    """Four rows, with an entry for each function: its lowest and highest value, and its least and most bend."""
    counts = arithmetic.mpf([first, last])
    columns = []
    for function in map(elementary, functions):
        values = enclose(function, counts)
        bends = ANYTHING if alternates(function) else enclose(_second_derivative(function), counts)
        columns.append([float(end) for end in (values.a, values.b, bends.a, bends.b)])
    return tuple(zip(*columns, strict=True))


@cache
def _second_derivative(function: sp.Expr) -> sp.Expr:
    """A second difference is a mean of it."""
    return function.diff(t).diff(t)
