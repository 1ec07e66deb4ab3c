"""How a formula in t changes from one count to the next, and where it tends as t grows."""

from functools import cache

import sympy as sp
from sympy.series.gruntz import gruntz

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.language.smooth import MAX_DEGREE, gamma_powers, is_small
from multiedge_derive.language.symbols import t

MAX_GAMMA_STEP = 4  # the largest k for which the ratio of Gamma(k t + c) is written out as k factors
MAX_RATIO_DEGREE = 1000  # a ratio of a higher degree would take too long to cancel


@cache
def term_ratio(formula: sp.Expr) -> sp.Expr | None:
    """formula(t + 1) / formula(t), if that is a rational function of t, which makes its sum hypergeometric."""
    ratio = sp.Mul(*map(_factor_ratio, sp.Mul.make_args(formula)))
    if ratio.has(sp.factorial, sp.gamma, sp.binomial) and not ratio.is_rational_function(t):
        return None
    if not is_small(ratio, most_degree=MAX_RATIO_DEGREE):
        return None
    if any(power.exp.diff(t).has(t) for power in ratio.atoms(sp.exp, sp.Pow)):
        return None  # `cancel` would take exp(-(t - 3000)**2) for a polynomial of a huge degree
    ratio = sp.cancel(ratio)
    return ratio if ratio.is_rational_function(t) else None


def _factor_ratio(factor: sp.Expr) -> sp.Expr:
    """factor(t + 1) / factor(t), by Gamma(x + 1) = x Gamma(x) where it is made of gamma functions."""
    inner, power = factor.as_base_exp()
    exponents = gamma_powers(inner)
    if exponents and not power.has(t):
        steps = {x: x.diff(t) for x in exponents}
        if all(step.is_Integer and abs(step) <= MAX_GAMMA_STEP for step in steps.values()):
            return sp.Mul(*[sp.rf(x, steps[x]) ** (exponents[x] * power) for x in exponents if x.has(t)])
    if not inner.has(t) and is_small(power):
        return inner ** sp.expand(power.subs(t, t + 1) - power)
    return sp.powsimp(factor.subs(t, t + 1) / factor)


@cache
def at_infinity(formula: sp.Expr) -> sp.Expr | None:
    """The limit as t grows, by Gruntz's algorithm. None if there is none, or sympy cannot find it."""
    n = sp.Dummy(positive=True)
    smooth = unfold(formula).xreplace({t: n}).replace(sp.binomial, _written_binomial)
    if smooth.has(sp.Mod) or any(power.exp.has(n) and power.base.is_negative for power in smooth.atoms(sp.Pow)):
        return None  # it alternates
    smooth = smooth.rewrite([sp.factorial, sp.binomial], sp.gamma)
    smooth = smooth.replace(lambda part: isinstance(part, sp.log) and part.has(sp.gamma), _with_log_gamma)
    try:
        limit = gruntz(smooth, n, sp.oo)
    except (NotImplementedError, ValueError, TypeError, RecursionError, sp.PoleError):
        return None
    return limit if limit.is_extended_real and limit.is_number else None


def _written_binomial(n: sp.Expr, k: sp.Expr) -> sp.Expr:
    """As a polynomial if it is a short one, which spares the series of three gamma functions."""
    return sp.ff(n, k) / sp.factorial(k) if k.is_Integer and k <= MAX_DEGREE else sp.binomial(n, k)


def _with_log_gamma(log: sp.log) -> sp.Expr:
    """The log of a product with ln Gamma for the log of each gamma function, whose series sympy knows."""
    logs = []
    others = []
    for factor in sp.Mul.make_args(log.args[0]):
        inner, power = factor.as_base_exp()
        if isinstance(inner, sp.gamma):
            logs.append(power * sp.loggamma(inner.args[0]))
        else:
            others.append(factor)
    return sp.Add(*logs, sp.log(sp.Mul(*others)))
