"""The sum of a series that starts with 1, from the ratio of its terms. The formulas are typed in; see `confirm`."""

import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import rate
from multiedge_derive.solved.sums.by_hand import MAX_LISTED_DEGREE, MAX_WRITTEN_TERMS, TruncatedExp, with_polynomial
from multiedge_derive.solved.sums.ratios import TermRatio

MAX_HEAD = 5  # terms that are subtracted from a whole series
MAX_PARAMETERS = 5  # of a hypergeometric function
MAX_DEGREE = 4  # of a polynomial factor that is had by differentiation
MAX_EXPANDED_PARAMETER = 3  # sympy reaches a larger one in steps of 1
MAX_EXPANDED_OPERATIONS = 14  # a longer elementary form is no clearer than the hypergeometric function
_FAMILIAR = (sp.exp, sp.log, sp.cosh, sp.sinh, sp.besseli)


def series_sum(ratio: TermRatio, last: sp.Expr | None) -> sp.Expr | None:
    """The sum from t = 0 to `last`, which is None if there is no end, over its first term."""
    y = ratio.scale * rate
    if last is not None:
        return _terminating(ratio, last) or _cut_short(ratio, last)
    if (abel := ratio.abel()) is not None:
        return _by_lambert(y, *abel)
    if not ratio.towers and (power_law := ratio.power_law()) is not None:
        return _by_polylogarithm(y, *power_law)
    return _hypergeometric(ratio)


def _terminating(ratio: TermRatio, last: sp.Expr) -> sp.Expr | None:
    """The endless series serves if its terms vanish beyond the last."""
    return _hypergeometric(ratio) if ratio.steps.get(sp.expand(-last), sp.S.Zero).is_positive else None


def _cut_short(ratio: TermRatio, last: sp.Expr) -> sp.Expr | None:
    """The start of a geometric or an exponential series."""
    y = ratio.scale * rate
    if ratio.towers or (last.is_Integer and last < MAX_WRITTEN_TERMS):
        return None
    if not ratio.steps:
        return (1 - y ** (last + 1)) / (1 - y)
    is_long = last.is_Integer and last > MAX_LISTED_DEGREE
    return TruncatedExp(last, y) if ratio.steps == {1: -1} and not is_long else None


def _by_lambert(y: sp.Expr, a: sp.Expr, degree: sp.Expr) -> sp.Expr | None:
    """The terms (t + a)^(t + degree) y^t / t!. By Lagrange's inversion, a times those of degree -1 sum to (w / y)^a."""
    if not (degree.is_Integer and -1 <= degree <= MAX_DEGREE):
        return None
    tree = -sp.LambertW(-y)  # w, which is y e^w
    lowest = (tree / y) ** a if a.is_Integer and y == rate else sp.exp(a * tree)
    return with_polynomial(lowest, (1 + t / a) ** (degree + 1))


def _by_polylogarithm(y: sp.Expr, a: sp.Expr, order: sp.Expr) -> sp.Expr | None:
    """The terms y^t / (t + a)^order. With a small whole a, they are the tail of a polylogarithm."""
    if order.is_Integer and order < 0:
        return with_polynomial(1 / (1 - y), (1 + t / a) ** -order) if -order <= MAX_DEGREE else None
    if a.is_nonpositive:
        return None
    if not (a.is_Integer and a <= MAX_HEAD):
        return a**order * sp.lerchphi(y, order, a)
    whole = -sp.log(1 - y) if order == 1 else sp.polylog(order, y)
    head = sp.Add(*(y**n / sp.Integer(n) ** order for n in range(1, a)))
    return sp.Mul(a**order, whole - head, y**-a)


def _hypergeometric(ratio: TermRatio) -> sp.Expr | None:
    found = ratio.hypergeometric()
    if found is None:
        return None
    upper, lower = found
    y = ratio.scale * rate
    if not lower and len(upper) <= 1:
        return (1 - y) ** -upper[0] if upper else sp.exp(y)
    if len(upper) + len(lower) > MAX_PARAMETERS:
        return None
    return _familiar(upper, lower, y) or sp.hyper(upper, lower, y)


def _familiar(upper: list[sp.Expr], lower: list[sp.Expr], y: sp.Expr) -> sp.Expr | None:
    """A short form in better known functions, such as the square root that generates Catalan's numbers."""
    if not upper and len(lower) == 1 and not (lower[0] - sp.S.Half).is_Integer:
        (b,) = lower
        return sp.gamma(b) * y ** ((1 - b) / 2) * sp.besseli(b - 1, 2 * sp.sqrt(y))
    if len(lower) > 1 or not all((2 * a).is_Integer and 0 < a <= MAX_EXPANDED_PARAMETER for a in (*upper, *lower)):
        return None
    expanded = sp.hyperexpand(sp.hyper(upper, lower, y))
    is_plain = all(isinstance(part, _FAMILIAR) for part in expanded.atoms(sp.Function)) and not expanded.has(sp.I)
    if not is_plain:
        return None
    shortest = min(sp.together(expanded), expanded, key=sp.count_ops)
    return shortest if sp.count_ops(shortest) <= MAX_EXPANDED_OPERATIONS else None
