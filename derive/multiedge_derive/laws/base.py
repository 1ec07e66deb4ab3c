"""What follows from a base measure alone: its log, the ratio of its terms, and where its series converges."""

from functools import cache

import sympy as sp

from multiedge_derive.functions.primitives import LogGamma, unfold
from multiedge_derive.language.symbols import t


def log_base(base: sp.Expr) -> sp.Expr:
    """ln base(t), in log-gamma functions so that large counts do not overflow."""
    if base.is_Mul and base.as_coeff_Mul()[0] > 0 and not any(f.is_Add and f.is_negative for f in base.args):
        return sp.Add(*map(log_base, base.args))
    if base.is_Pow or isinstance(base, sp.exp):
        inner, power = base.as_base_exp()
        return power * log_base(inner)
    if isinstance(base, sp.binomial):
        n, k = base.args
        return LogGamma(n + 1) - LogGamma(k + 1) - LogGamma(n - k + 1)
    if isinstance(base, sp.factorial | sp.gamma):
        return LogGamma(base.args[0] + int(isinstance(base, sp.factorial)))
    return sp.log(base)


def log_base_at(base: sp.Expr, count: int) -> sp.Expr:
    """ln base(count); exact for small counts, where log-gamma functions would cancel."""
    return sp.log(base.subs(t, count)) if count <= 16 else log_base(base).subs(t, count)


@cache
def term_ratio(base: sp.Expr) -> sp.Expr | None:
    """base(t + 1) / base(t) if that is a rational function of t, which makes the law's sum hypergeometric."""
    ratio = sp.cancel(sp.Mul(*map(_factor_ratio, sp.Mul.make_args(base))))
    return ratio if ratio.is_rational_function(t) else None


def _factor_ratio(factor: sp.Expr) -> sp.Expr:
    """factor(t + 1) / factor(t), by Gamma(x + 1) = x Gamma(x) where it is made of gamma functions."""
    inner, power = factor.as_base_exp()
    if isinstance(inner, sp.binomial | sp.factorial | sp.gamma) and not power.has(t):
        gammas = [(gamma.args[0], times) for gamma, times in log_base(inner).as_coefficients_dict().items()]
        if all(x.diff(t).is_Integer and abs(x.diff(t)) <= 4 for x, _ in gammas):
            return sp.Mul(*[sp.rf(x, x.diff(t)) ** (times * power) for x, times in gammas if x.has(t)])
    return sp.powsimp(factor.subs(t, t + 1) / factor)


@cache
def series_limit(base: sp.Expr) -> sp.Expr:
    """ln of the radius of convergence of the sum of base(t) x^t: by the ratio test, or else the root test."""
    if (ratio := term_ratio(base)) is None:
        return _at_infinity(-log_base(base) / t)
    top, bottom = (sp.Poly(part, t) for part in sp.fraction(ratio))
    excess = bottom.degree() - top.degree()
    return sp.log(bottom.LC() / top.LC()) if excess == 0 else sp.oo * excess


def _at_infinity(expression: sp.Expr) -> sp.Expr | None:
    """The limit as t grows, or None if sympy cannot find one."""
    n = sp.Dummy(positive=True)
    try:
        limit = sp.limit(unfold(expression).xreplace({t: n}), n, sp.oo)
    except (NotImplementedError, ValueError, RecursionError, sp.PoleError):
        return None
    return limit if limit.is_extended_real and limit.is_number else None
