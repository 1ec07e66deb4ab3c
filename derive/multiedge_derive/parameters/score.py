"""Derivatives by a parameter, of which the slope of the likelihood is made."""

from functools import cache

import sympy as sp

from multiedge_derive.language.numbers import opened, values_in
from multiedge_derive.language.symbols import Indicator, parameters_in
from multiedge_derive.laws.pair import PairLaw


def by_parameter(expression: sp.Expr, name: str) -> sp.Expr:
    """The derivative of an expression in parameters, or in a trial's values, as an expression in the same."""
    values = values_in(expression)
    return _derivative(opened(sp.S(expression), values), name).xreplace(values)


@cache
def _derivative(expression: sp.Expr, name: str) -> sp.Expr:
    symbol = next((symbol for symbol in parameters_in(expression) if symbol.name == name), None)
    if symbol is None:
        return sp.S.Zero
    # sympy writes x**p ln x, which tends to 0 where x does, but has no value there.
    bases = {power.base for power in expression.atoms(sp.Pow) if power.exp.has(symbol) and not power.base.is_positive}
    safe_logs = {sp.log(base): sp.log(base + Indicator(sp.Eq(base, 0))) for base in bases}
    # A comparison has no slope, and sympy cannot say so.
    comparisons = {comparison: sp.Dummy(real=True) for comparison in expression.atoms(Indicator)}
    slope = expression.xreplace(comparisons).diff(symbol)
    return slope.xreplace({dummy: comparison for comparison, dummy in comparisons.items()}).xreplace(safe_logs)


@cache
def log_z_by_parameter(pair: PairLaw, state: int | None, name: str) -> sp.Expr:
    """The derivative of ln z by one of a law's parameters, at fixed fields."""
    symbols = [symbol for symbol in pair.parameters if symbol.name == name]
    return pair.log_z(state).diff(*symbols) if symbols else sp.S.Zero
