"""Exact numbers that sympy carries through a formula without computing with them."""

from collections.abc import Mapping
from typing import Any, TypeVar

import sympy as sp

from multiedge_derive.language.symbols import ParameterSymbol

MAX_SHORT = 1000  # a fraction is long if its numerator and its denominator are both above this

Part = TypeVar("Part")  # a formula, or what may stand in for one, such as an int or None at the end of a run


class LongNumber(sp.AtomicExpr):
    """A fraction, kept whole. To raise 24 to a long one, sympy would build an integer as long as its numerator."""

    is_number = True
    is_real = True
    is_commutative = True
    value: sp.Rational

    def __new__(cls, value: sp.Rational) -> "LongNumber":
        number = super().__new__(cls)
        number.value = value
        return number

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._hashable_content()

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.value,)

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set()

    def _eval_evalf(self, prec: int) -> sp.Expr:
        return self.value._eval_evalf(prec)

    # Never False: sympy would conclude that a value is 0, and drop it from a formula that is yet to be differentiated.
    def _eval_is_extended_positive(self) -> bool | None:
        return self.value.is_positive or None

    def _eval_is_extended_negative(self) -> bool | None:
        return self.value.is_negative or None

    def _sympystr(self, printer: Any) -> str:
        return repr(float(self.value))

    _latex = _pythoncode = _numpycode = _scipycode = _sympystr

    def _mpmathcode(self, printer: Any) -> str:
        return f"({printer._print(self.value)})"


class ParameterValue(LongNumber):
    """The value that a search gives a parameter. It remembers the symbol, so that what was derived for that serves."""

    symbol: ParameterSymbol

    def __new__(cls, value: sp.Rational, symbol: ParameterSymbol) -> "ParameterValue":
        number = super().__new__(cls, value)
        number.symbol = symbol
        return number

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.value, self.symbol)

    def sort_key(self, order: Any = None) -> Any:
        return self.symbol.sort_key(order)


def is_long(number: sp.Rational) -> bool:
    return bool(min(abs(number.p), number.q) > MAX_SHORT)


def guarded(exponent: sp.Expr) -> sp.Expr:
    """An exponent in which each long fraction is a `LongNumber`."""
    long = filter(is_long, exponent.atoms(sp.Rational))
    return exponent.xreplace({number: sp.sign(number) * LongNumber(abs(number)) for number in long})


def replaced(part: Part, replacements: Mapping[Any, Any]) -> Part:
    """`xreplace`, also for a tuple of formulas. What is no formula stays as it is."""
    if isinstance(part, tuple):
        return tuple(replaced(item, replacements) for item in part)  # type: ignore[return-value]
    return part.xreplace(replacements) if isinstance(part, sp.Basic) else part  # type: ignore[no-any-return]


def values_in(*formulas: object) -> dict[ParameterSymbol, ParameterValue]:
    """The values that stand in these formulas, by their parameters, in the order of the names."""
    found = {value for formula in formulas if isinstance(formula, sp.Basic) for value in formula.atoms(ParameterValue)}
    return {value.symbol: value for value in sorted(found, key=lambda value: value.symbol.name)}


def opened(part: Part, values: Mapping[ParameterSymbol, ParameterValue]) -> Part:
    """With the parameters' symbols back in place of their values."""
    return replaced(part, {value: symbol for symbol, value in values.items()})
