"""The textbook name of a law, from the ratio of its terms. The rate is free, so a factor c^t changes no name."""

import sympy as sp

from multiedge_derive.solved.sums.ratios import TermRatio, ratio_of

MAX_DENOMINATOR = 100  # a fraction with a larger one is given as a decimal


def family_name(weight: sp.Expr, low: int | sp.Expr, high: int | sp.Expr | None) -> str | None:
    """The law with these weights on these counts, or None if it has no name."""
    if (low, high) == (0, 1):
        return "Bernoulli"
    ratio = ratio_of(weight)
    if ratio is None:
        return None
    bounded = None if high is None else _bounded(ratio, sp.S(high))
    if bounded is not None:
        return bounded if low == 0 else f"truncated {bounded}"
    name = _from_zero(ratio)
    is_cut = high is not None or (name is not None and low != 0)
    name = name or _from_first_count(ratio.shifted(sp.S(low)), low)
    return f"truncated {name}" if name is not None and is_cut else name


def _with(name: str, **values: sp.Expr) -> str:
    """A name with the law's numbers, unless one of them is left open."""
    if not all(value.is_number for value in values.values()):
        return name
    return f"{name} ({', '.join(f'{letter} = {_short(value)}' for letter, value in values.items())})"


def _short(number: sp.Expr) -> str:
    return str(number) if number.is_Rational and number.q <= MAX_DENOMINATOR else f"{float(number):.6g}"


def _bounded(ratio: TermRatio, n: sp.Expr) -> str | None:
    """The laws whose weights vanish beyond some count, which may lie beyond `n`, the end of the support."""
    if ratio.towers:
        return None
    power = ratio.steps.get(-n)
    if power is not None and ratio.steps == {-n: power, 1: -power}:
        return _with("binomial", n=n) if power == 1 else _with("Conway-Maxwell-binomial", n=n, nu=power)
    upper, lower = ratio.hypergeometric() or ([], [])
    if len(upper) == 1 and not lower and upper[0].is_negative:
        return _with("truncated binomial", n=-upper[0])
    if len(upper) != 2 or len(lower) != 1 or -n not in upper:
        return None
    other = sum(upper) + n
    if other.is_negative:
        return "Fisher's noncentral hypergeometric"
    return _with("beta-binomial", n=n, alpha=other, beta=sp.expand(1 - n - lower[0]))


def _from_zero(ratio: TermRatio) -> str | None:
    """The laws of which a support from a later count is a truncation."""
    if ratio.towers:
        return None
    if not ratio.steps:
        return "geometric"
    if list(ratio.steps) == [1]:
        nu = -ratio.steps[sp.S.One]
        return "Poisson" if nu == 1 else _with("Conway-Maxwell-Poisson", nu=nu)
    upper, lower = ratio.hypergeometric() or ([], [])
    if len(upper) == 1 and not lower and not upper[0].is_nonpositive:
        return _with("negative binomial", r=upper[0])
    return None


def _from_first_count(ratio: TermRatio, low: int | sp.Expr) -> str | None:
    """The laws that are known by their ratio from the first count on. `ratio` has been shifted to start there."""
    if ratio.towers:
        a, degree = ratio.abel() or (None, None)
        if degree != -1:
            return None
        if a == low:
            return "Borel" if a == 1 else _with("Borel-Tanner", k=a)
        return _starting("generalised Poisson", 0, low)
    if (power_law := ratio.power_law()) is not None:
        a, s = power_law
        if a != 1:
            return _with("Hurwitz zeta", s=s, q=a - low)
        return _starting("logarithmic" if s == 1 else _with("zeta", s=s), 1, low)
    upper, lower = ratio.hypergeometric() or ([], [])
    if len(lower) != 1:
        return None
    if upper == [1, 1] and not (lower[0] - 2).is_nonpositive:
        return _starting(_with("Yule-Simon", rho=lower[0] - 2), 1, low)
    if len(upper) == 2 and not (lower[0] - sum(upper)).is_nonpositive:
        return _starting("Waring" if 1 in upper else "beta negative binomial", 0, low)
    return _starting("hyper-Poisson", 0, low) if upper == [1] else None


def _starting(name: str, usual: int, low: int | sp.Expr) -> str:
    return name if low == usual else f"shifted {name}"
