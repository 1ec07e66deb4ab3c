"""A parameter, the conditions on it, and the names and the values that it may take."""

import keyword
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.declarations import MAX_NAME_LENGTH
from multiedge_derive.language.parser import WORDS, shorten, write
from multiedge_derive.language.symbols import ParameterSymbol

MAX_PARAMETERS = 20
SIGN_DIGITS = 30  # the precision at which a condition is decided


@dataclass(frozen=True)
class Parameter:
    """A number that is the same for all pairs, and is left open.

    `low` and `high` bound the range in which it is searched. A whole one may equal them; for a real one they are open
    ends, and may be infinite. `start` lies in that range: it is `given_start` if there is one. `places` says where it
    stands: "base", "support", "threshold", "statistic", "coefficient", "prior", "group" or "forbid".
    `must_be_held` says why the likelihood has no slope along it, and is empty if it has one.
    """

    symbol: ParameterSymbol
    start: float
    given_start: float | None
    low: float
    high: float
    places: frozenset[str]
    must_be_held: str

    @property
    def name(self) -> str:
        return str(self.symbol.name)

    @property
    def whole(self) -> bool:
        return bool(self.symbol.is_integer)


@dataclass(frozen=True)
class ParameterCondition:
    """That `margin` is above 0, or at least 0 unless `strict`. `reason` follows the words "so that".

    Without a `binding` one there is no model. Another only says which case the formulas in symbols are written for:
    the order of the thresholds, or the side of a pole. A held value may break it, and is then derived on its own.
    """

    margin: sp.Expr
    strict: bool
    reason: str
    binding: bool = True

    @property
    def relation(self) -> sp.Basic:
        """As a person would write it: no term has a minus sign, and a number stands on the right."""
        number, rest = self.margin.as_independent(ParameterSymbol, as_Add=True)
        terms = sp.Add.make_args(rest)
        above = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
        below = above - rest
        if above == 0:
            return (sp.Lt if self.strict else sp.Le)(below, number, evaluate=False)
        return (sp.Gt if self.strict else sp.Ge)(above, below - number, evaluate=False)

    def holds(self, values: Mapping[ParameterSymbol, Any]) -> bool | None:
        """None if a value is lacking."""
        if not self.margin.free_symbols <= values.keys():
            return None
        # Exact where that is safe, so that a value on the edge is seen to be there.
        number = sp.S if self.margin.is_polynomial() else lambda value: sp.Float(value, SIGN_DIGITS)
        margin = self.margin.xreplace({symbol: number(value) for symbol, value in values.items()})
        return bool(margin.is_positive if self.strict else margin.is_nonnegative)

    def __str__(self) -> str:
        return f"{write(self.relation)}, so that {self.reason}"


def exact(value: object, name: str) -> sp.Rational:
    """A parameter's value as a fraction. A float is its shortest decimal, as it would be in a declaration."""
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return sp.Rational(repr(float(value)))
    raise DeclarationError(f"Parameter {name!r} needs a finite number, not {shorten(repr(value))}.")


def checked_starts(parameters: Mapping[str, float | None] | None) -> dict[str, sp.Rational | None]:
    """The declared parameters, each with its start or None."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise DeclarationError("Parameters are given as names with their starts, as in {'p': 1} or {'p': None}.")
    if len(parameters) > MAX_PARAMETERS:
        raise DeclarationError(f"The model has {len(parameters)} parameters; the limit is {MAX_PARAMETERS}.")
    for name in parameters:
        _check_name(name)
    return {name: None if start is None else exact(start, name) for name, start in parameters.items()}


def _check_name(name: object) -> None:
    if not (isinstance(name, str) and name.isidentifier() and len(name) <= MAX_NAME_LENGTH):
        raise DeclarationError(
            f"Parameter {shorten(str(name))!r}: a name has up to {MAX_NAME_LENGTH} letters, digits and _, "
            "and does not start with a digit."
        )
    if name in WORDS or (keyword.iskeyword(name) and name != "lambda"):
        raise DeclarationError(f"Parameter {name!r}: that name has a meaning of its own in a formula. Choose another.")
