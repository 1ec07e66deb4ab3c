"""The symbols that declarations are written in."""

from typing import Any

import sympy as sp

t = sp.Symbol("t", integer=True, nonnegative=True)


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
    """A sympy comparison as a number, 1 or 0: `occupied * indicator(Symbol("distance") > 30)`."""
    return Indicator(condition)


occupied = Indicator(t >= 1)


def attribute(name: str) -> sp.Symbol:
    """Data by name: `distance`, `source.population`, or a quoted text such as `'north'`."""
    return sp.Symbol(name, real=True)


source, target, node = attribute("source"), attribute("target"), attribute("node")


def is_text(symbol: sp.Symbol) -> bool:
    return bool(symbol.name.startswith("'"))


def end_of(symbol: sp.Symbol) -> str:
    """What an attribute belongs to: "source", "target", "node", "pair", or "" for quoted text."""
    head = symbol.name.partition(".")[0]
    return "" if is_text(symbol) else head if head in ("source", "target", "node") else "pair"


def ends_of(expression: sp.Basic) -> set[str]:
    return {end_of(symbol) for symbol in expression.free_symbols - {t}} - {""}


def rename_ends(expression: sp.Basic, **ends: str) -> sp.Basic:
    """Move attributes to another end of the pair, as in `rename_ends(e, node="source")`."""
    moved = {
        symbol: attribute(ends[end] + symbol.name.removeprefix(end))
        for symbol in expression.free_symbols
        if (end := end_of(symbol)) in ends
    }
    return expression.xreplace(moved)


def reversed_pair(expression: sp.Basic) -> sp.Basic:
    return rename_ends(expression, source="target", target="source")
