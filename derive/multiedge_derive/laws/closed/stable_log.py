"""The log of a closed form in the rate, as primitives of the field that floats can evaluate at any size."""

from typing import NamedTuple

import sympy as sp

from multiedge_derive.functions.primitives import LogExpm1Exp, LogGeometric, LogLogarithmic, Softplus
from multiedge_derive.laws.closed.hypergeometric import rate
from multiedge_derive.laws.series import Series


def stable_log(closed: sp.Expr | None) -> sp.Expr | None:
    """Take the log of a product factor by factor, if each factor has a primitive."""
    if closed is None:
        return None
    log = sp.S.Zero
    constant = sp.S.One  # kept out of the log until the end, since single factors may be negative
    for factor in sp.Mul.make_args(closed):
        if not factor.has(rate):
            constant *= factor
            continue
        if isinstance(factor, sp.exp):
            inner, power = factor, sp.S.One
        else:
            inner, power = factor.as_base_exp()
        found = _log_of_factor(inner)
        if found is None or power.has(rate):
            return None
        log += power * found.log
        constant *= found.constant**power
    return log + sp.log(constant) if constant.is_positive else None


class _FactorLog(NamedTuple):
    """A factor as constant * e^log."""

    log: sp.Expr
    constant: sp.Expr


def _log_of_factor(factor: sp.Expr) -> _FactorLog | None:
    """The stable log of exp(c x), exp(c x) - 1, (1 - c x)^-M - 1, c x or d + c x: x is the rate, and d the offset."""
    offset, rest = factor.as_independent(rate, as_Add=True)
    if offset == -1 and rest.is_Pow and rest.exp.is_negative:
        return _log_of_shape_less_one(*rest.args)
    exponential = isinstance(rest, sp.exp)
    scaled_rate = rest.args[0] if exponential else rest
    scale, variable = scaled_rate.as_independent(rate, as_Add=False)
    if variable != rate:
        return None
    if exponential:
        if offset == 0:
            return _FactorLog(scale * sp.exp(Series.x), sp.S.One)
        if offset == -1 and scale.is_positive:
            return _FactorLog(LogExpm1Exp(Series.x + sp.log(scale), 0), sp.S.One)
        return None
    if offset == 0:
        return _FactorLog(Series.x, scale)
    # d + c x is d (1 + e^shifted) or d (1 - e^shifted), by the sign of c / d.
    shifted = Series.x + sp.log(abs(scale / offset))
    if (scale / offset).is_positive:
        return _FactorLog(Softplus(shifted), offset)
    return _FactorLog(-LogGeometric(shifted, 0), offset) if (scale / offset).is_negative else None


def _log_of_shape_less_one(inner: sp.Expr, power: sp.Expr) -> _FactorLog | None:
    """(1 - c x)^-M - 1 is e^r - 1, at the rate r = -M ln(1 - c x)."""
    scale = sp.expand((1 - inner) / rate)
    if scale.has(rate) or not scale.is_positive or power.has(rate):
        return None
    log_rate = sp.log(-power) + LogLogarithmic(Series.x + sp.log(scale), 0)
    return _FactorLog(LogExpm1Exp(log_rate, 0), sp.S.One)
