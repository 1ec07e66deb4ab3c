"""The symbols that declarations are written in."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, ClassVar, Literal

import sympy as sp

t = sp.Symbol("t", integer=True, nonnegative=True)
reverse_t = sp.Symbol("reverse.t", integer=True, nonnegative=True)  # the count of the pair that runs the other way
aggregate_t = sp.Symbol("aggregate.t", integer=True, nonnegative=True)  # the pair's count, summed over the layers
COUNTS = (t, reverse_t, aggregate_t)
REVERSE = "reverse."  # before the name of a pair attribute that is read at (j, i)

Owner = Literal["source", "target", "node", "pair", ""]
_ENDS: tuple[Owner, ...] = ("source", "target", "node")


class Indicator(sp.Function):
    """1 where a comparison holds, and 0 elsewhere."""

    is_integer = True
    is_nonnegative = True

    @classmethod
    def eval(cls, condition: sp.Basic) -> sp.Expr | None:
        if condition in (sp.true, sp.false):
            return sp.Integer(bool(condition))
        return None

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _sympystr(self, printer: Any) -> str:
        return f"[{printer._print(self.args[0])}]"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\left[{printer._print(self.args[0])}\right]"  # any power of it is itself


def indicator(condition: sp.Basic) -> sp.Expr:
    """Turn a sympy comparison into a number, for use in a constraint.

    Parameters
    ----------
    condition : sympy.Basic
        A comparison of `multiedge.t`, or of symbols named after the data.

    Returns
    -------
    sympy.Expr
        1 where the condition holds, and 0 elsewhere.

    Examples
    --------
    >>> import sympy
    >>> far = occupied * indicator(sympy.Symbol("distance") > 30)
    """
    return Indicator(condition)


occupied = Indicator(t >= 1)
reverse_occupied = Indicator(reverse_t >= 1)
aggregate_occupied = Indicator(aggregate_t >= 1)
NAMED = {
    "t": t,
    "occupied": occupied,
    "reverse.t": reverse_t,
    "reverse.occupied": reverse_occupied,
    "aggregate.t": aggregate_t,
    "aggregate.occupied": aggregate_occupied,
}


class ParameterSymbol(sp.Symbol):
    """A number that is the same for all pairs, and is left open until a fit holds or estimates it."""

    rank: ClassVar[int] = 1  # among whole parameters, one of a higher rank is taken to be the larger


class LowEnd(ParameterSymbol):
    """A parameter in the lowest count of a support."""

    rank = 0


class HighEnd(ParameterSymbol):
    """A parameter in the highest count of a support."""

    rank = 2


def in_name_order(symbols: Iterable[ParameterSymbol]) -> tuple[ParameterSymbol, ...]:
    return tuple(sorted(symbols, key=str))


def with_parameters(expression: sp.Basic, symbols: Mapping[str, ParameterSymbol]) -> sp.Basic:
    """The expression in which these names, and no others, are parameters."""
    named = [symbol for symbol in expression.free_symbols if symbol not in COUNTS]
    return expression.xreplace({symbol: symbols.get(symbol.name, attribute(symbol.name)) for symbol in named})


def parameters_in(*expressions: object) -> set[ParameterSymbol]:
    """The parameters in any of these. What is not a sympy expression has none."""
    formulas = [expression for expression in expressions if isinstance(expression, sp.Basic)]
    return {symbol for formula in formulas for symbol in formula.atoms(ParameterSymbol)}


def counts_in(expression: sp.Basic) -> set[sp.Symbol]:
    """Those of t, reverse.t and aggregate.t that an expression has."""
    return set(COUNTS) & expression.free_symbols


def is_coupled(expression: sp.Basic) -> bool:
    """Whether an expression has a count besides the pair's own."""
    return bool(expression.has(reverse_t, aggregate_t))


def attribute(name: str) -> sp.Symbol:
    """Data by name: `distance`, `source.population`, or a quoted text such as `'north'`."""
    return sp.Symbol(name, real=True)


source = attribute("source")
target = attribute("target")
node = attribute("node")


def is_text(symbol: sp.Symbol) -> bool:
    """Whether a symbol stands for quoted text, not for a column of data."""
    return bool(symbol.name.startswith("'"))


def is_data(symbol: sp.Symbol) -> bool:
    """Whether a symbol stands for a column of data: not for a count, a parameter or quoted text."""
    return not (symbol in COUNTS or isinstance(symbol, ParameterSymbol) or is_text(symbol))


@lru_cache(maxsize=4096)
def end_of(symbol: sp.Symbol) -> Owner:
    """What an attribute belongs to: "source", "target", "node" or "pair". It is "" for what is not data."""
    if not is_data(symbol):
        return ""
    prefix = symbol.name.partition(".")[0]
    for end in _ENDS:
        if prefix == end:
            return end
    return "pair"


def ends_of(expression: sp.Basic) -> set[str]:
    """What the attributes in an expression belong to."""
    return {end_of(symbol) for symbol in expression.free_symbols if is_data(symbol)}


def rename_ends(expression: sp.Basic, **ends: str) -> sp.Basic:
    """Move attributes to another end of the pair, as in `rename_ends(e, node="source")`."""
    moved = {}
    for symbol in expression.free_symbols:
        end = end_of(symbol)
        if end in ends:
            moved[symbol] = attribute(ends[end] + symbol.name.removeprefix(end))
    return expression.xreplace(moved)


def reversed_pair(expression: sp.Basic) -> sp.Basic:
    """The expression with source and target exchanged. Counts and pair attributes stay, as if undirected."""
    return rename_ends(expression, source="target", target="source")


def read_in_reverse(symbol: sp.Symbol) -> sp.Symbol | None:
    """The pair attribute that `reverse.NAME` reads at (j, i). None for any other symbol."""
    if is_data(symbol) and symbol.name.startswith(REVERSE):
        return attribute(symbol.name.removeprefix(REVERSE))
    return None


def swapped(expression: sp.Basic) -> sp.Basic:
    """What the expression is worth for the pair (j, i), written in the counts and the data of (i, j)."""
    moved = {t: reverse_t, reverse_t: t}
    for symbol in expression.free_symbols:
        if end_of(symbol) == "pair":
            moved[symbol] = read_in_reverse(symbol) or attribute(REVERSE + symbol.name)
    return reversed_pair(expression.xreplace(moved))
