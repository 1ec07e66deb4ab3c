"""Text to sympy and back, against a whitelist of Python syntax. Nothing is ever evaluated as code."""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from multiedge_derive.errors import DeclarationError, nearest
from multiedge_derive.language.symbols import Indicator, attribute, is_text, occupied, t

MAX_LENGTH = 4000
MAX_DEPTH = 60
MAX_EXPONENT = 100
MAX_DIGITS = 300

Functions = Mapping[str, tuple[Callable[..., sp.Expr], int, int]]  # name: function, fewest and most arguments

FUNCTIONS: Functions = {
    "log": (sp.log, 1, 1),
    "exp": (sp.exp, 1, 1),
    "sqrt": (sp.sqrt, 1, 1),
    "abs": (sp.Abs, 1, 1),
    "min": (sp.Min, 2, 8),
    "max": (sp.Max, 2, 8),
    "factorial": (sp.factorial, 1, 1),
    "binomial": (sp.binomial, 2, 2),
    "gamma": (sp.gamma, 1, 1),
}
_COMPARISONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge, ast.Eq: sp.Eq, ast.NotEq: sp.Ne}
_PREFIXES = ("source", "target", "node", "intervening")
_ESCAPE = "_keyword_"
QUOTED = r"'[^']*'|\"[^\"]*\""


def syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise DeclarationError(f"it has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Split it up.")
    # Columns such as `class` are Python keywords, which may not follow a dot.
    words = rf"{QUOTED}|\.({'|'.join(keyword.kwlist)})\b"
    escaped = re.sub(words, lambda found: f".{_ESCAPE}{found[1]}" if found[1] else found[0], text.strip())
    if "#" in re.sub(QUOTED, "", escaped):
        raise DeclarationError("it has a '#', which would hide the rest of the line. Remove it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(escaped, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise DeclarationError(
            f"cannot read {shorten(text.strip())!r} as a formula. Check its brackets and operators, "
            "as in 'far = occupied * (distance > 30) per source'."
        ) from None


def parse(text: str) -> sp.Expr:
    """One formula."""
    return to_sympy(syntax_tree(text))


def to_sympy(node: ast.expr, depth: int = 0) -> sp.Expr:
    if depth > MAX_DEPTH:
        raise DeclarationError(f"it is nested more than {MAX_DEPTH} deep. Put part of it in a column of the data.")
    try:
        value = _convert(node, lambda child: to_sympy(child, depth + 1))
    except DeclarationError:
        raise
    except (TypeError, ValueError, ArithmeticError, RecursionError):
        raise DeclarationError(f"{_quote(node)} has no real value. Check its arguments.") from None
    _check_numbers(value, node)
    return value


def _convert(node: ast.expr, child: Callable[[ast.expr], sp.Expr]) -> sp.Expr:
    match node:
        case ast.Constant(value=int() | float() as number) if math.isfinite(number):
            return sp.Rational(repr(number)) if isinstance(number, float) else sp.Integer(int(number))
        case ast.Name(id=name):
            return {"t": t, "occupied": occupied}.get(name, attribute(name))
        case ast.Attribute(value=ast.Name(id=prefix), attr=name):
            if prefix not in _PREFIXES:
                raise DeclarationError(f"{_quote(node)} is not an attribute. {nearest(prefix, _PREFIXES)}")
            return attribute(f"{prefix}.{name.removeprefix(_ESCAPE)}")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return -child(operand) if isinstance(sign, ast.USub) else child(operand)
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
            return _arithmetic(node, child(node.left), child(node.right))
        case ast.BinOp(op=ast.BitXor()):
            raise DeclarationError(f"{_quote(node)} uses '^'. Write a power with '**'.")
        case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
            return _comparison(node, child)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _call(node, name, child)
        case ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            raise DeclarationError(
                f"{_quote(node)} uses and, or or not. Comparisons are worth 0 or 1: "
                "write a * b for 'and', max(a, b) for 'or' and 1 - a for 'not'."
            )
    raise DeclarationError(
        f"{_quote(node)} is not allowed in a formula. Use numbers, names, + - * / **, comparisons "
        "and log, exp, sqrt, abs, min and max."
    )


def _arithmetic(node: ast.BinOp, left: sp.Expr, right: sp.Expr) -> sp.Expr:
    match node.op:
        case ast.Add():
            return left + right
        case ast.Sub():
            return left - right
        case ast.Mult():
            return left * right
        case ast.Div():
            return left / right
    sizes = [right] if right.is_number else right.atoms(sp.Rational) if right.has(t) else []
    if any(abs(size) > MAX_EXPONENT or 0 < abs(size) < 1e-9 for size in sizes):
        raise DeclarationError(
            f"{_quote(node)} has an exponent outside 1e-9 to {MAX_EXPONENT}. Rescale it, or use exp()."
        )
    return left**right


def _comparison(node: ast.Compare, child: Callable[[ast.expr], sp.Expr]) -> sp.Expr:
    def side(operand: ast.expr) -> sp.Expr:
        if isinstance(operand, ast.Constant) and isinstance(operand.value, str):
            return attribute(f"'{operand.value}'")
        return child(operand)

    sides = [side(operand) for operand in (node.left, *node.comparators)]
    pairs = zip(node.ops, pairwise(sides), strict=True)
    return sp.Mul(*[Indicator(_COMPARISONS[type(op)](*pair)) for op, pair in pairs])


def _call(node: ast.Call, name: str, child: Callable[[ast.expr], sp.Expr]) -> sp.Expr:
    if name.lower() in ("sum", "prod", "product"):
        raise DeclarationError(
            f"{_quote(node)} ties pairs together, so the partition function would not factorise. "
            "Write one pair's term: the sum over pairs is implied."
        )
    if name not in FUNCTIONS:
        raise DeclarationError(f"there is no function {shorten(name)!r}. {nearest(name, FUNCTIONS)}")
    function, fewest, most = FUNCTIONS[name]
    if not fewest <= len(node.args) <= most:
        counts = fewest if fewest == most else f"{fewest} to {most}"
        raise DeclarationError(f"{_quote(node)} has {len(node.args)} arguments; {name} takes {counts}.")
    arguments = [child(argument) for argument in node.args]
    # sympy evaluates these at once, in exact arithmetic, which for large numbers does not end.
    exact = function in (sp.factorial, sp.binomial, sp.gamma) and all(a.is_number for a in arguments[-1:])
    powers = function is sp.exp and any(a.has(sp.log) or a.is_number for a in arguments)
    if (exact or powers) and any(abs(n) > 700 for n in arguments[-1].atoms(sp.Rational) | _whole(arguments)):
        raise DeclarationError(f"{_quote(node)} is too large. Rescale it.")
    return function(*arguments)


def _whole(arguments: list[sp.Expr]) -> set[sp.Expr]:
    """The top of a binomial whose bottom is a fraction, where sympy takes its factorial."""
    return {arguments[0]} if arguments[0].is_Rational and not arguments[-1].is_Integer else set()


def _check_numbers(value: sp.Expr, node: ast.expr) -> None:
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) or (value.is_number and value.is_real is False):
        raise DeclarationError(f"{_quote(node)} has no finite real value. Check for a zero or a negative number.")
    if any(max(abs(n.p), n.q) > 10**MAX_DIGITS for n in value.atoms(sp.Rational)) or (
        value.is_number and not value.is_Rational and not abs(value.evalf(5)) < 10.0**MAX_DIGITS
    ):
        raise DeclarationError(f"{_quote(node)} has a number of more than {MAX_DIGITS} digits. Rescale it.")


def shorten(text: str, width: int = 80) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def _quote(node: ast.expr) -> str:
    try:
        return '"' + shorten(ast.unparse(node).replace(_ESCAPE, "")) + '"'
    except (RecursionError, ValueError):
        return "part of it"


class _Writer(StrPrinter):
    """Writes sympy expressions in the language that `parse` reads."""

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, Indicator):
            return "occupied" if expr == occupied else f"({self._print(expr.args[0])})"
        return str(super()._print(expr, **settings))

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if is_text(symbol):
            return repr(symbol.name[1:-1])
        if not all(part.isidentifier() for part in symbol.name.split(".")):
            raise DeclarationError(f"the symbol {shorten(symbol.name)!r} is not a name. Use letters, digits and _.")
        return str(symbol.name)

    def _print_Relational(self, relation: sp.Basic) -> str:
        left, right = (self.parenthesize(side, PRECEDENCE["Relational"]) for side in relation.args)
        return f"{left} {relation.rel_op} {right}"

    def _print_And(self, condition: sp.Basic) -> str:
        return "(" + "*".join(f"({self._print(part)})" for part in condition.args) + ")"

    def _print_Or(self, condition: sp.Basic) -> str:
        return f"max({self.stringify(condition.args, ', ')})"

    def _print_Piecewise(self, pieces: sp.Piecewise) -> str:
        (value, condition), *rest = pieces.args
        if not rest and condition != sp.true:
            raise DeclarationError("a Piecewise needs a last case whose condition is True.")
        chosen = Indicator(condition)
        return f"({self._print(value * chosen + (1 - chosen) * sp.Piecewise(*rest))})"

    def _print_Rational(self, number: sp.Rational) -> str:
        decimal = repr(float(number))
        return decimal if number.q > 1 and sp.Rational(decimal) == number else str(super()._print_Rational(number))

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sp.Basic) -> str:
        return "exp(1)"

    def _print_Pi(self, _: sp.Basic) -> str:
        return "(gamma(1/2)**2)"  # the language has no name for it

    def _print_Function(self, call: sp.Basic) -> str:
        return f"{call.func.__name__.lower()}({self.stringify(call.args, ', ')})"

    _print_Min = _print_Max = _print_Abs = _print_Function


def write(expression: sp.Basic) -> str:
    """The text that `parse` reads back as this expression."""
    return str(_Writer().doprint(expression))
