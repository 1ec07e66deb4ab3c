"""A law whose names are parameters: how a model declares them, and the law at given values."""

from collections.abc import Mapping

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.numbers import ParameterValue, replaced
from multiedge_derive.language.symbols import ParameterSymbol
from multiedge_derive.laws.law import SHIPPED, Law, law_with, parameters_of, unchecked_law
from multiedge_derive.laws.plain_base import plain_base
from multiedge_derive.parameters.capacity import with_capacity


def with_symbols(law: Law, symbols: Mapping[str, ParameterSymbol]) -> Law:
    """The law in these symbols, by name. Of the other names, one may be its capacity, and the rest are refused."""
    undeclared = [symbol for symbol in parameters_of(law) if symbol.name not in symbols]
    law = law_with(law, {symbol: symbols[symbol.name] for symbol in parameters_of(law) if symbol not in undeclared})
    for symbol in undeclared:
        if (capped := with_capacity(law, symbol)) is None:
            raise _undeclared(law, symbol.name)
        law = capped
    return law


def _undeclared(law: Law, name: str) -> DeclarationError:
    remedy = f"If that is one number for all pairs, declare it: --parameter {name}. " if name.isidentifier() else ""
    return DeclarationError(
        f"Law {law.name!r}: a base depends on t alone, not on '{name}'. {remedy}Put data in a prior, unless it is "
        f"each pair's highest count, as in 'on 0..{name}'."
    )


def in_plain_spelling(law: Law) -> Law:
    """A law with parameters, once their symbols know their signs."""
    return unchecked_law(law.name, plain_base(law.base, *law.support), law.support)


def implied_parameters(law: Law) -> list[str]:
    """The parameters that the name of a shipped law declares, as `weighted:M` does M."""
    return [symbol.name for symbol in parameters_of(law) if law.name in SHIPPED and law.name.endswith(f":{symbol}")]


def line_at(law: Law, values: Mapping[ParameterSymbol, ParameterValue]) -> str:
    """The line that declares the law at these values. `weighted:M` takes the value into its name."""
    name = law.name
    for symbol, number in values.items():
        if symbol.name in implied_parameters(law):
            name = name.removesuffix(symbol.name) + repr(float(number)).removesuffix(".0").replace("+", "")
    support = replaced(law.support, {symbol: number.value for symbol, number in values.items()})
    return str(unchecked_law(name, replaced(law.base, values), support))
