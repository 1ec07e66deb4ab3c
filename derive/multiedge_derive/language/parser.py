"""Text to sympy and back, against a whitelist of Python syntax. Nothing is ever evaluated as code."""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from multiedge_derive.errors import DeclarationError, nearest
from multiedge_derive.language.numbers import LongNumber, guarded
from multiedge_derive.language.symbols import COUNTS, NAMED, Indicator, attribute, is_text, source, target

# sympy computes in exact arithmetic, so without limits a short formula could keep it busy for ever.
MAX_LENGTH = 4000  # characters
MAX_DEPTH = 60  # levels of nesting
MAX_TERMS = 100  # of a sum, and that a product of sums may multiply out to
MAX_EXPONENT = 100
MIN_EXPONENT = "1e-9"  # as a message spells it
MAX_ARGUMENT = 700  # of a factorial, binomial, gamma function or exponential that sympy evaluates at once
MAX_DIGITS = 300  # also keeps every number within the range of a float
MAX_OPERANDS = 8  # of min and max
SIZE_DIGITS = 5  # the precision at which the size of an irrational number is judged


class AllowedFunction(NamedTuple):
    """A function of the language, and the fewest and the most arguments that it takes."""

    build: Callable[..., sp.Expr]
    fewest: int = 1
    most: int = 1


def _falling(x: sp.Expr, k: sp.Expr) -> sp.Expr:
    """x (x - 1) ..., with k factors. As a binomial it keeps its value where gamma functions would have poles."""
    return sp.factorial(k) * sp.binomial(x, k)


def _rising(x: sp.Expr, k: sp.Expr) -> sp.Expr:
    return _falling(x + k - 1, k)


def _log_gamma(x: sp.Expr) -> sp.Expr:
    return sp.log(sp.gamma(x))


FUNCTIONS = {
    "log": AllowedFunction(sp.log),
    "exp": AllowedFunction(sp.exp),
    "sqrt": AllowedFunction(sp.sqrt),
    "abs": AllowedFunction(sp.Abs),
    "min": AllowedFunction(sp.Min, fewest=2, most=MAX_OPERANDS),
    "max": AllowedFunction(sp.Max, fewest=2, most=MAX_OPERANDS),
    "factorial": AllowedFunction(sp.factorial),
    "binomial": AllowedFunction(sp.binomial, fewest=2, most=2),
    "gamma": AllowedFunction(sp.gamma),
    "loggamma": AllowedFunction(_log_gamma),
    "rf": AllowedFunction(_rising, fewest=2, most=2),
    "ff": AllowedFunction(_falling, fewest=2, most=2),
}
_MADE_OF_FACTORIALS = (sp.factorial, sp.binomial, sp.gamma, _log_gamma, _rising, _falling)
_RESERVED = {**NAMED, "reverse.source": target, "reverse.target": source}
_NAME_OF = {value: name for name, value in NAMED.items()}
_COMPARISONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge, ast.Eq: sp.Eq, ast.NotEq: sp.Ne}
_PREFIXES = ("source", "target", "node", "intervening", "reverse", "aggregate")
# The names that cannot be a parameter's. gamma can, since it is the usual letter for an exponent.
WORDS = {*NAMED, *FUNCTIONS, *_PREFIXES, "distance", "layer", "prior", "bin", "per", "on", "inf", "oo"} - {"gamma"}
_ESCAPE = "_keyword_"
QUOTED = r"'[^']*'|\"[^\"]*\""


def syntax_tree(text: str) -> ast.expr:
    """Python's reading of a formula, before any check of what it contains."""
    if len(text) > MAX_LENGTH:
        raise DeclarationError(f"it has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Split it up.")
    escaped = _escape_keywords(text.strip())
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


def _escape_keywords(text: str) -> str:
    """Disguise columns such as `source.class`: a Python keyword may not follow a dot. Quoted text is left alone.

    `lambda` is disguised wherever it stands, since it is a usual name for a parameter.
    """

    def escape(found: re.Match[str]) -> str:
        return _ESCAPE + found["keyword"] if found["keyword"] else found[0]

    keywords = "|".join(keyword.kwlist)
    return re.sub(rf"{QUOTED}|(?P<keyword>(?<=\.)(?:{keywords})|\blambda(?!\s*:))\b", escape, text)


def parse(text: str) -> sp.Expr:
    """One formula."""
    return to_sympy(syntax_tree(text))


def to_sympy(node: ast.expr, depth: int = 0) -> sp.Expr:
    """A syntax tree as sympy. Each part is checked as it is built, before sympy computes with it."""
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
    """The whitelist: one case for each kind of syntax. `child` converts an operand."""
    match node:
        case ast.Constant(value=int() | float() as number) if math.isfinite(number):
            # By its text, so that 0.1 is 1/10 and not the nearest float.
            return sp.Rational(repr(number)) if isinstance(number, float) else sp.Integer(int(number))
        case ast.Name(id=name):
            return _RESERVED.get(name, attribute(name.removeprefix(_ESCAPE)))
        case ast.Attribute(value=ast.Name(id=prefix), attr=name):
            return _prefixed(node, prefix, name.removeprefix(_ESCAPE))
        case ast.Attribute(value=ast.Attribute(value=ast.Name(id="reverse"))):
            raise DeclarationError(
                f"{_quote(node)} has two prefixes. The source of the reverse pair is 'target', and its target 'source'."
            )
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -child(operand)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return child(operand)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _chain(node, (ast.Add, ast.Sub), child)
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            return _chain(node, (ast.Mult, ast.Div), child)
        case ast.BinOp(op=ast.Pow() | ast.Mod()):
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
        f"{_quote(node)} is not allowed in a formula. Use numbers, names, + - * / ** %, comparisons "
        "and log, exp, sqrt, abs, min and max."
    )


def _prefixed(node: ast.expr, prefix: str, name: str) -> sp.Expr:
    """Another count, or data, by a name with a dot in it."""
    if prefix not in _PREFIXES:
        raise DeclarationError(f"{_quote(node)} is not an attribute. {nearest(prefix, _PREFIXES)}")
    dotted = f"{prefix}.{name}"
    if prefix == "aggregate" and dotted not in _RESERVED:
        raise DeclarationError(
            f"{_quote(node)} is not known: only the count is summed over layers. Use aggregate.t or aggregate.occupied."
        )
    return _RESERVED.get(dotted, attribute(dotted))


def _chain(node: ast.BinOp, operators: tuple[type, ...], child: Callable[[ast.expr], sp.Expr]) -> sp.Expr:
    """A flat sum or product, from left to right. Python nests it to the left, which is no depth of the user's."""
    links = []
    first: ast.expr = node
    while isinstance(first, ast.BinOp) and isinstance(first.op, operators):
        links.append(first)
        first = first.left
    if len(links) >= MAX_TERMS:
        raise DeclarationError(
            f"it has {len(links) + 1} terms or factors in a row; the limit is {MAX_TERMS}. Split it up."
        )
    value = child(first)
    for link in reversed(links):
        value = _arithmetic(link, value, child(link.right))
        _check_numbers(value, link)
    return value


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
        case ast.Mod():
            return _remainder(node, left, right)
    _check_exponent(right, node)
    if left == 0 and right.has(*COUNTS) and right.is_nonnegative:  # a switch in disguise
        return Indicator(sp.Eq(right, 0))
    return left ** guarded(right)


def _remainder(node: ast.BinOp, dividend: sp.Expr, modulus: sp.Expr) -> sp.Expr:
    if not (modulus.is_Integer and modulus > 0):
        raise DeclarationError(f"{_quote(node)} needs a whole number above 0 after the %, as in t % 2.")
    return sp.Mod(dividend, modulus)


def _check_exponent(exponent: sp.Expr, node: ast.BinOp) -> None:
    """Refuse an extreme number as an exponent, or in one that depends on t."""
    if exponent.is_number:
        numbers = {exponent}
    elif exponent.has(*COUNTS):
        numbers = exponent.atoms(sp.Rational)
    else:
        return
    if any(abs(number) > MAX_EXPONENT or 0 < abs(number) < float(MIN_EXPONENT) for number in numbers):
        raise DeclarationError(
            f"{_quote(node)} has an exponent outside {MIN_EXPONENT} to {MAX_EXPONENT}. Rescale it, or use exp()."
        )


def _comparison(node: ast.Compare, child: Callable[[ast.expr], sp.Expr]) -> sp.Expr:
    """A chain such as `2 < t <= 5` as a product of indicators. Only here may quoted text stand."""

    def side(operand: ast.expr) -> sp.Expr:
        if isinstance(operand, ast.Constant) and isinstance(operand.value, str):
            return attribute(f"'{operand.value}'")
        return child(operand)

    sides = [side(operand) for operand in (node.left, *node.comparators)]
    indicators = []
    for operator, (left, right) in zip(node.ops, pairwise(sides), strict=True):
        relation = _COMPARISONS[type(operator)]
        indicators.append(Indicator(relation(left, right)))
    return sp.Mul(*indicators)


def _call(node: ast.Call, name: str, child: Callable[[ast.expr], sp.Expr]) -> sp.Expr:
    """A call of one of `FUNCTIONS`."""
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
    if _is_evaluated_at_once(function, arguments) and _has_large_argument(arguments):
        raise DeclarationError(f"{_quote(node)} is too large. Rescale it.")
    if function is sp.exp and arguments[0].has(sp.log, *COUNTS):
        return sp.exp(guarded(arguments[0]))
    return function(*arguments)


def _is_evaluated_at_once(function: Callable[..., sp.Expr], arguments: list[sp.Expr]) -> bool:
    """Whether sympy works the call out in exact arithmetic, which for large numbers does not end."""
    last = arguments[-1]
    if function is sp.exp:
        return bool(last.has(sp.log) or last.is_number)  # exp(n log(a)) becomes a ** n
    return function in _MADE_OF_FACTORIALS and bool(last.is_number)


def _has_large_argument(arguments: list[sp.Expr]) -> bool:
    first, last = arguments[0], arguments[-1]
    numbers = set(last.atoms(sp.Rational))
    if first.is_Rational and not last.is_Integer:
        numbers.add(first)  # sympy takes the factorial of the top of a binomial whose bottom is a fraction
    return any(abs(number) > MAX_ARGUMENT for number in numbers)


def _check_numbers(value: sp.Expr, node: ast.expr) -> None:
    """Refuse a value that is infinite, complex or too long."""
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) or (value.is_number and value.is_real is False):
        raise DeclarationError(f"{_quote(node)} has no finite real value. Check for a zero or a negative number.")
    if _has_too_many_digits(value):
        raise DeclarationError(f"{_quote(node)} has a number of more than {MAX_DIGITS} digits. Rescale it.")


def _has_too_many_digits(value: sp.Expr) -> bool:
    limit = 10**MAX_DIGITS
    if any(abs(number.p) > limit or number.q > limit for number in value.atoms(sp.Rational)):
        return True
    if value.is_number and not value.is_Rational:
        return not abs(value.evalf(SIZE_DIGITS)) < float(limit)
    return False


def shorten(text: str, width: int = 80) -> str:
    """A user's text, cut to fit in a message."""
    if len(text) <= width:
        return text
    dots = "..."
    return text[: width - len(dots)] + dots


def _quote(node: ast.expr) -> str:
    """Part of a formula, as a message cites it."""
    try:
        return '"' + shorten(ast.unparse(node).replace(_ESCAPE, "")) + '"'
    except (RecursionError, ValueError):
        return "part of it"


class _Writer(StrPrinter):
    """Writes sympy expressions in the language that `parse` reads."""

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, Indicator):
            return _NAME_OF.get(expr) or f"({self._print(expr.args[0])})"
        if isinstance(expr, LongNumber):
            text = self._print(expr.value)
            return text if text.replace(".", "").isdigit() else f"({text})"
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
        factors = [f"({self._print(part)})" for part in condition.args]
        return f"({'*'.join(factors)})"

    def _print_Or(self, condition: sp.Basic) -> str:
        return f"max({self.stringify(condition.args, ', ')})"

    def _print_Piecewise(self, pieces: sp.Piecewise) -> str:
        (value, condition), *rest = pieces.args
        if not rest and condition != sp.true:
            raise DeclarationError("a Piecewise needs a last case whose condition is True.")
        chosen = Indicator(condition)
        either = value * chosen + (1 - chosen) * sp.Piecewise(*rest)
        return f"({self._print(either)})"

    def _print_Rational(self, number: sp.Rational) -> str:
        decimal = repr(float(number))
        if not number.is_Integer and sp.Rational(decimal) == number:
            return decimal
        return str(super()._print_Rational(number))

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Mod(self, remainder: sp.Mod) -> str:
        dividend, modulus = remainder.args
        return f"({self.parenthesize(dividend, PRECEDENCE['Mul'])} % {self._print(modulus)})"

    def _print_Exp1(self, _: sp.Basic) -> str:
        return "exp(1)"

    def _print_Pi(self, _: sp.Basic) -> str:
        return "(gamma(1/2)**2)"  # the language has no name for it

    def _print_Function(self, call: sp.Basic) -> str:
        return f"{call.func.__name__.lower()}({self.stringify(call.args, ', ')})"

    def _print_RisingFactorial(self, call: sp.Basic) -> str:
        return f"rf({self.stringify(call.args, ', ')})"

    def _print_FallingFactorial(self, call: sp.Basic) -> str:
        return f"ff({self.stringify(call.args, ', ')})"

    _print_Min = _print_Max = _print_Abs = _print_Function


def write(expression: sp.Basic) -> str:
    """The text that `parse` reads back as this expression."""
    return str(_Writer().doprint(expression))
