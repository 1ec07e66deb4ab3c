"""What follows from a base measure alone: its log, the ratio of its terms, and where its series converges."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.functions.primitives import LogGamma
from multiedge_derive.language.statistics import is_straight
from multiedge_derive.language.symbols import t

MAX_EXACT_COUNT = 16  # up to here the base is evaluated exactly; log-gamma functions would cancel
MAX_GAMMA_STEP = 4  # the largest k for which the ratio of Gamma(k t + c) is written out as k factors


def log_base(base: sp.Expr) -> sp.Expr:
    """ln base(t), in log-gamma functions so that large counts do not overflow."""
    if _log_splits(base):
        return sp.Add(*map(log_base, base.args))
    if base.is_Pow or isinstance(base, sp.exp):
        inner, power = base.as_base_exp()
        return power * log_base(inner)
    if isinstance(base, sp.binomial):
        n, k = base.args
        return LogGamma(n + 1) - LogGamma(k + 1) - LogGamma(n - k + 1)
    if isinstance(base, sp.factorial):
        return LogGamma(base.args[0] + 1)
    if isinstance(base, sp.gamma):
        return LogGamma(base.args[0])
    return sp.log(base)


def _log_splits(base: sp.Expr) -> bool:
    """Whether this is a product with no factor that is known to be negative."""
    if not base.is_Mul:
        return False
    coefficient, _ = base.as_coeff_Mul()
    return bool(coefficient > 0) and not any(factor.is_Add and factor.is_negative for factor in base.args)


def log_base_at(base: sp.Expr, count: int) -> sp.Expr:
    """ln base(count)."""
    if count <= MAX_EXACT_COUNT:
        return sp.log(base.subs(t, count))
    return log_base(base).subs(t, count)


@cache
def term_ratio(base: sp.Expr) -> sp.Expr | None:
    """base(t + 1) / base(t) if that is a rational function of t, which makes the law's sum hypergeometric."""
    ratios = [_factor_ratio(factor) for factor in sp.Mul.make_args(base)]
    ratio = sp.cancel(sp.Mul(*ratios))
    return ratio if ratio.is_rational_function(t) else None


def _factor_ratio(factor: sp.Expr) -> sp.Expr:
    """factor(t + 1) / factor(t), by Gamma(x + 1) = x Gamma(x) where it is made of gamma functions."""
    inner, power = factor.as_base_exp()
    if isinstance(inner, sp.binomial | sp.factorial | sp.gamma) and not power.has(t):
        # `inner` is the product of Gamma(x) ** exponents[x].
        log_gammas = log_base(inner).as_coefficients_dict()
        exponents = {log_gamma.args[0]: exponent for log_gamma, exponent in log_gammas.items()}
        steps = {x: x.diff(t) for x in exponents}
        if all(step.is_Integer and abs(step) <= MAX_GAMMA_STEP for step in steps.values()):
            return sp.Mul(*[sp.rf(x, steps[x]) ** (exponents[x] * power) for x in exponents if x.has(t)])
    return sp.powsimp(factor.subs(t, t + 1) / factor)


class PanjerLine(NamedTuple):
    """The line a + b t that (t + 1) base(t + 1) / base(t) equals.

    The base is Poisson if b = 0, negative binomial above and binomial below. Its sum G has G' / G = a / (1 - b x).
    """

    a: sp.Expr
    b: sp.Expr


@cache
def panjer_line(base: sp.Expr) -> PanjerLine | None:
    """The base's line, if it has one."""
    ratio = term_ratio(base)
    if ratio is None:
        return None
    line = sp.cancel(ratio * (t + 1))
    if not is_straight(line):
        return None
    return PanjerLine(a=line.subs(t, 0), b=line.diff(t))


@cache
def series_limit(base: sp.Expr) -> sp.Expr:
    """ln of the radius of convergence of the sum of base(t) x^t: by the ratio test, or else the root test."""
    ratio = term_ratio(base)
    if ratio is None:
        return _at_infinity(-log_base(base) / t)
    top, bottom = (sp.Poly(part, t) for part in sp.fraction(ratio))
    if top.degree() == bottom.degree():
        return sp.log(bottom.LC() / top.LC())
    return sp.oo if top.degree() < bottom.degree() else -sp.oo


def _at_infinity(expression: sp.Expr) -> sp.Expr | None:
    """The limit as t grows, or None if sympy cannot find one."""
    n = sp.Dummy(positive=True)
    try:
        limit = sp.limit(unfold(expression).xreplace({t: n}), n, sp.oo)
    except (NotImplementedError, ValueError, RecursionError, sp.PoleError):
        return None
    return limit if limit.is_extended_real and limit.is_number else None
