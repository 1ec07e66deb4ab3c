"""The sum of a power series whose terms have a rational ratio."""

import sympy as sp

from multiedge_derive.language.symbols import t

MAX_HYPER_PARAMETERS = 4  # with more, no closed form is sought
MAX_PLAIN_PARAMETER = 2  # a larger one is summed as a symbol: sympy would step down from it, one unit at a time
MAX_GAMMA_ORDER = 20  # of an incomplete gamma function, which sympy writes out in as many terms

rate = sp.Symbol("x", positive=True)  # e^field, the variable of a law's power series


def hypergeometric_sum(ratio: sp.Expr, first: sp.Expr) -> sp.Expr | None:
    """Sum the series with this first term and this ratio of terms, as `sympy.summation` would, but sooner.

    If the ratio is c (t + a_1)...(t + a_p) / ((t + b_1)...(t + b_q) (t + 1)), the sum is first * pFq(a; b; c x).
    """
    numerator, denominator = sp.fraction(sp.cancel(ratio * (t + 1)))
    top, bottom = sp.Poly(numerator, t), sp.Poly(denominator, t)
    upper = [-root for root in sp.roots(top, multiple=True)]
    lower = [-root for root in sp.roots(bottom, multiple=True)]
    all_roots_found = len(upper) == top.degree() and len(lower) == bottom.degree()
    if not all_roots_found or len(upper) + len(lower) > MAX_HYPER_PARAMETERS:
        return None

    stand_ins = {value: sp.Dummy() for value in upper + lower if not _is_plain(value)}
    series = sp.hyper(
        [stand_ins.get(a, a) for a in upper],
        [stand_ins.get(b, b) for b in lower],
        top.LC() / bottom.LC() * rate,
    )
    parameters = {symbol: value for value, symbol in stand_ins.items()}
    general = sp.hyperexpand(series)
    if general.has(sp.lowergamma) and any(value.is_number and abs(value) > MAX_GAMMA_ORDER for value in stand_ins):
        return None
    closed = general.xreplace(parameters)
    if closed.has(sp.hyper, sp.exp_polar, sp.nan, sp.zoo):
        return None
    return sp.expand_mul(first * closed) if closed.has(sp.exp) else first * closed


def _is_plain(value: sp.Expr) -> bool:
    return bool(value.is_number and abs(value) <= MAX_PLAIN_PARAMETER and not value < 0)
