"""Differences such as ln Gamma(t + M) - ln Gamma(M) as single functions, which keep their digits however large M is."""

from itertools import combinations

import sympy as sp

from multiedge_derive.functions.primitives import DigammaRise, LogGamma, LogRising
from multiedge_derive.language.symbols import parameters_in

LARGE = 1000  # below it the plain difference is right to 1e-12


def with_gammas_paired(expression: sp.Expr) -> sp.Expr:
    if not expression.has(LogGamma, sp.polygamma):
        return expression
    return expression.replace(lambda part: part.is_Add, _paired)


def _paired(total: sp.Add) -> sp.Expr:
    """A sum in which each two terms c f(x) and -c f(y) with a large x and y, but a small x - y, are one."""
    terms = {term: call for term in total.args if (call := _gamma_factor(term)) is not None}
    for (first, upper), (second, lower) in combinations(terms.items(), 2):
        step = upper.args[-1] - lower.args[-1]
        if upper.func == lower.func and first / upper == -second / lower and not _may_be_large(step):
            difference = LogRising if isinstance(upper, LogGamma) else DigammaRise
            if step.could_extract_minus_sign():  # so that a step of t is not taken off a small M again
                joined = second / lower * difference(upper.args[-1], -step)
            else:
                joined = first / upper * difference(lower.args[-1], step)
            rest = total - first - second
            return joined + (_paired(rest) if rest.is_Add else rest)
    return total


def _gamma_factor(term: sp.Expr) -> sp.Expr | None:
    """A factor that is ln Gamma, or its derivative, of what may be large."""
    for factor in sp.Mul.make_args(term):
        is_digamma = isinstance(factor, sp.polygamma) and factor.args[0] == 0
        if (is_digamma or isinstance(factor, LogGamma)) and _may_be_large(factor.args[-1]):
            return factor
    return None


def _may_be_large(argument: sp.Expr) -> bool:
    return bool(parameters_in(argument) or abs(argument.as_coeff_Add()[0]) > LARGE)
