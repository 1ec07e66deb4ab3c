"""The conditions on a model's parameters that are worth stating."""

from collections.abc import Sequence

import sympy as sp

from multiedge_derive.parameters.parameter import ParameterCondition


def stated(conditions: Sequence[ParameterCondition]) -> list[ParameterCondition]:
    """The highest lower bound of each parameter, and the other conditions unless those bounds imply them."""
    bounds = sorted(filter(_is_lower_bound, conditions), key=lambda bound: (_least(bound), bound.strict))
    highest = {_symbol(bound): bound for bound in bounds}
    above = {symbol: _least(bound) + _excess(bound) for symbol, bound in highest.items()}

    def is_implied(condition: ParameterCondition) -> bool:
        margin = condition.margin.xreplace(above)
        return bool(margin.is_positive if condition.strict else margin.is_nonnegative)

    return [condition for condition in conditions if condition in highest.values() or not is_implied(condition)]


def _is_lower_bound(condition: ParameterCondition) -> bool:
    return bool(_symbol(condition).is_Symbol)


def _symbol(bound: ParameterCondition) -> sp.Expr:
    return bound.margin.as_coeff_Add()[1]


def _least(bound: ParameterCondition) -> sp.Expr:
    return -bound.margin.as_coeff_Add()[0]


def _excess(bound: ParameterCondition) -> sp.Dummy:
    return sp.Dummy(positive=True) if bound.strict else sp.Dummy(nonnegative=True)
