"""The score of a parameter: the derivative by it of ln P(t), at fixed multipliers."""

from typing import NamedTuple

import sympy as sp

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.language.symbols import Indicator, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.theory.ensembles import Z_PAIR, GrandCanonical
from multiedge_derive.theory.rates import rates_of


class ScoreParts(NamedTuple):
    """The score of one pair with the count t is `of_weight - of_sum + of_fields`.

    The first two are the derivatives of ln(weight) and of ln z at fixed rates. The third is what the rates add.
    """

    of_weight: sp.Expr
    of_sum: sp.Expr
    of_fields: sp.Expr


def score(workings: GrandCanonical, parameter: sp.Symbol) -> ScoreParts:
    pair, notation = workings.pair, workings.notation
    fields = (notation.own_fields[0] + sp.log(notation.declared_prior), *notation.own_fields[1:])
    of_fields = sp.S.Zero
    for statistic, field in zip(pair.statistics, fields, strict=True):
        if field.has(parameter):
            slope = sp.factor_terms(_slope(field, parameter))
            of_fields += slope * (statistic - workings.cumulant(statistic))
    if not sp.Tuple(pair.law.base, *pair.statistics).has(parameter):
        return ScoreParts(sp.S.Zero, sp.S.Zero, of_fields)

    rates = rates_of(pair)
    of_weight = _slope(unfold(log_base(pair.law.base)), parameter).replace(sp.loggamma, _log_factorial)
    for rate, statistic in zip(rates.symbols, pair.statistics, strict=True):
        of_weight += sp.log(rate) * _slope(statistic, parameter)
    of_sum = rates.log_slope(parameter, of_weight, Z_PAIR if workings.style == "named" else rates.z)
    return ScoreParts(workings.at_fields(of_weight), workings.at_fields(of_sum), of_fields)


def _slope(expression: sp.Expr, parameter: sp.Symbol) -> sp.Expr:
    """The derivative. A comparison holds no parameter that has one, and sympy cannot tell that it is constant."""
    constants = {part: sp.Dummy(real=True) for part in expression.atoms(Indicator, sp.Indexed, sp.Mod)}
    constants = {part: dummy for part, dummy in constants.items() if not part.has(parameter)}
    slope = sp.powsimp(expression.xreplace(constants).diff(parameter), combine="exp")
    return slope.xreplace({dummy: part for part, dummy in constants.items()})


def _log_factorial(argument: sp.Expr) -> sp.Expr:
    return sp.log(sp.factorial(argument - 1)) if (argument - t).is_Integer else sp.loggamma(argument)
