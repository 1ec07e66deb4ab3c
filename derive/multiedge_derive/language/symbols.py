"""The symbols that declarations are written in."""

from typing import Any, Literal

import sympy as sp

t = sp.Symbol("t", integer=True, nonnegative=True)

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


def attribute(name: str) -> sp.Symbol:
    """Data by name: `distance`, `source.population`, or a quoted text such as `'north'`."""
    return sp.Symbol(name, real=True)


source = attribute("source")
target = attribute("target")
node = attribute("node")


def is_text(symbol: sp.Symbol) -> bool:
    """Whether a symbol stands for quoted text, not for a column of data."""
    return bool(symbol.name.startswith("'"))


def end_of(symbol: sp.Symbol) -> Owner:
    """What an attribute belongs to: "source", "target", "node", "pair", or "" for quoted text."""
    if is_text(symbol):
        return ""
    prefix = symbol.name.partition(".")[0]
    for end in _ENDS:
        if prefix == end:
            return end
    return "pair"


def ends_of(expression: sp.Basic) -> set[str]:
    """What the attributes in an expression belong to."""
    return {end_of(symbol) for symbol in expression.free_symbols - {t} if not is_text(symbol)}


def rename_ends(expression: sp.Basic, **ends: str) -> sp.Basic:
    """Move attributes to another end of the pair, as in `rename_ends(e, node="source")`."""
    moved = {}
    for symbol in expression.free_symbols:
        end = end_of(symbol)
        if end in ends:
            moved[symbol] = attribute(ends[end] + symbol.name.removeprefix(end))
    return expression.xreplace(moved)


def reversed_pair(expression: sp.Basic) -> sp.Basic:
    """The same expression for the pair that runs the other way."""
    return rename_ends(expression, source="target", target="source")
