"""A law is a base measure and a support. sympy sums it."""

import re
from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.errors import DeclarationError, nearest
from multiedge_derive.functions.primitives import LogExpm1Exp, LogGeometric, Softplus
from multiedge_derive.language.declarations import blaming, formula_of
from multiedge_derive.language.parser import shorten, write
from multiedge_derive.language.statistics import check_sizes
from multiedge_derive.language.symbols import Indicator, t
from multiedge_derive.laws.base import series_limit, term_ratio
from multiedge_derive.laws.series import Series, log_series

# NAME: the declaration, in which M is the number after the colon.
SHIPPED = {
    "multi-edge": "1 / factorial(t)",
    "weighted": "1",
    "weighted:M": "binomial(t + M - 1, t)",
    "layers:M": "binomial(M, t) on 0..M",
    "binary": "1 on 0..1",
}
MAX_SUPPORT = 10**9
MAX_M = 10**5  # ln C(M, t) is a difference of log-gamma functions, which loses a digit for each digit of M
rate = sp.Symbol("x", positive=True)  # e^field, the variable of a law's power series


@dataclass(frozen=True, init=False, repr=False)
class Law:
    """The weight `base` of a count t before any constraint, and the counts that are allowed.

    `support` is (lowest, highest), with None for no upper end.
    """

    name: str
    base: sp.Expr
    support: tuple[int, int | None]

    def __init__(self, name: str, base: str | sp.Expr, support: tuple[int, int | None] = (0, None)) -> None:
        with blaming(f"Law {shorten(str(name))!r}"):
            if not (isinstance(name, str) and re.fullmatch(r"[\w:-]{1,100}", name)):
                raise DeclarationError("a name has up to 100 letters, digits, _, - and :.")
            fields = {"name": name, "base": formula_of(base), "support": _checked_support(support)}
            for field, value in fields.items():
                object.__setattr__(self, field, value)
            _check_base(self)

    def __str__(self) -> str:
        low, high = self.support
        support = "" if self.support == (0, None) else f" on {low}..{'' if high is None else high}"
        return f"{self.name} = {write(self.base)}{support}"

    def __repr__(self) -> str:
        return f"<Law {self}>"


def _checked_support(support: tuple[int, int | None]) -> tuple[int, int | None]:
    try:
        low, high = support
        high = None if high in (None, sp.oo, float("inf")) else high
        if low == int(low) and 0 <= low <= 1000 and (high is None or (high == int(high) and low < high <= MAX_SUPPORT)):
            return int(low), None if high is None else int(high)
    except (TypeError, ValueError, OverflowError):
        pass
    raise DeclarationError(
        f"a support is two whole numbers, the lowest count (0 to 1,000) and a higher one (up to {MAX_SUPPORT:,}) "
        f"or None, not {support!r}."
    )


def _check_base(law: Law) -> None:
    if extra := law.base.free_symbols - {t}:
        raise DeclarationError(f"a base depends on t alone, not on '{min(map(str, extra))}'. Put data in a prior.")
    check_sizes(law.base)
    if law.base.has(Indicator, sp.Min, sp.Max, sp.Abs):
        raise DeclarationError("a base is one smooth formula. Declare a threshold as a constraint, and hold it.")
    low, high = law.support
    counts = [*range(low, low + 3), low + 30] if high is None else [*range(low, min(low + 3, high)), min(high, 1030)]
    for count in counts:
        if (value := law.base.subs(t, count)).is_positive is not True or not value.is_finite:
            raise DeclarationError(f"its base is {value} at t = {count}. It must be positive on the whole support.")


def law_of(law: str | Law) -> Law:
    """A shipped law by name, or one declared as NAME = BASE [on LOW..HIGH]."""
    if isinstance(law, Law):
        return law
    if not isinstance(law, str):
        raise DeclarationError(f"A law is a name, a line of text or a Law, not a {type(law).__name__}.")
    return _law_of_line(law.strip())


@cache
def _law_of_line(line: str) -> Law:
    name, _, body = (part.strip() for part in line.partition("="))
    if not body:
        family, colon, number = name.partition(":")
        key = f"{family}:M" if colon else family
        if key not in SHIPPED:
            raise DeclarationError(
                f"There is no law {shorten(name)!r}. {nearest(shorten(key), SHIPPED)} "
                "Declare your own as NAME = BASE [on LOW..HIGH]."
            )
        if colon and not (re.fullmatch(r"[0-9]{1,9}", number) and 0 < int(number) <= MAX_M):
            raise DeclarationError(f"Law {shorten(name)!r}: M is a whole number from 1 to {MAX_M:,}, as in {family}:3.")
        body = SHIPPED[key].replace("M", str(int(number or 1)))
    if found := re.fullmatch(r"(.*)\bon\s+([0-9]{1,12})\s*\.\.\s*([0-9]{0,12})", body):
        return Law(name, found[1], (int(found[2]), int(found[3]) if found[3] else None))
    return Law(name, body)


@cache
def generating_function(law: Law) -> sp.Expr | None:
    """The sum of base(t) x^t over the support in closed form, if sympy finds one."""
    low, high = law.support
    ratio = term_ratio(law.base)
    if ratio is not None and (high is None or ratio.subs(t, high) == 0):
        return _hypergeometric_sum(ratio.subs(t, t + low), law.base.subs(t, low) * rate**low)
    if high is not None and high - low <= 8:
        return sp.factor(sum(law.base.subs(t, n) * rate**n for n in range(low, high + 1)))
    return None


def _hypergeometric_sum(ratio: sp.Expr, first: sp.Expr) -> sp.Expr | None:
    """Sum the series with this first term and this ratio of terms, as `sympy.summation` would, but sooner."""
    top, bottom = (sp.Poly(part, t) for part in sp.fraction(sp.cancel(ratio * (t + 1))))
    upper, lower = ([-root for root in sp.roots(part, multiple=True)] for part in (top, bottom))
    if (len(upper), len(lower)) != (top.degree(), bottom.degree()) or len(upper) + len(lower) > 4:
        return None
    # A large parameter is summed as a symbol: sympy would otherwise step down from it, one unit at a time.
    large = {value: sp.Dummy() for value in upper + lower if abs(value) > 2 or value < 0}
    series = sp.hyper([large.get(a, a) for a in upper], [large.get(b, b) for b in lower], top.LC() / bottom.LC() * rate)
    closed = sp.hyperexpand(series).xreplace({symbol: value for value, symbol in large.items()})
    if closed.has(sp.hyper, sp.exp_polar, sp.nan, sp.zoo):
        return None
    return sp.expand_mul(first * closed) if closed.has(sp.exp) else first * closed


def field_limit(law: Law) -> sp.Expr:
    """The sum over t converges when the field of t is below this number."""
    limit = series_limit(law.base) if law.support[1] is None else sp.oo
    if limit is None or limit == -sp.oo:
        raise DeclarationError(
            f"Law {law.name!r}: its base grows too fast for any sum over t to converge. Give its support an upper end."
        )
    return limit


@cache
def partial_sum(law: Law, low: int, high: int | None) -> sp.Expr | None:
    """The sum of base(t) x^t from `low` to `high` in closed form: the whole sum, less a short head."""
    whole, start = generating_function(law), law.support[0]
    if whole is None or high != law.support[1] or low - start > 64:
        return None
    tail = whole - sum(law.base.subs(t, n) * rate**n for n in range(start, low))
    simple = whole.is_rational_function(rate) and all(abs(p.exp) <= 2 for p in whole.atoms(sp.Pow))
    return sp.factor(tail) if simple and low > start else tail


@cache
def log_partial_sum(law: Law, low: int, high: int | None) -> sp.Expr:
    """The log of `partial_sum` in stable primitives, as a function of `Series.x` = ln x."""
    if (closed := _stable_log(partial_sum(law, low, high))) is not None:
        return closed
    whole = _stable_log(generating_function(law)) if high == law.support[1] else None
    return log_series(Series(law.base, (t,), low, high, whole, law.support[0]))(Series.x)


def _stable_log(closed: sp.Expr | None) -> sp.Expr | None:
    """Take the log of a product factor by factor, if each factor has a primitive."""
    if closed is None:
        return None
    total, constant = sp.S.Zero, sp.S.One
    for factor in sp.Mul.make_args(closed):
        inner, power = (factor, 1) if isinstance(factor, sp.exp) else factor.as_base_exp()
        if not factor.has(rate):
            constant *= factor
        elif (found := _log_of_factor(inner)) is not None and not sp.S(power).has(rate):
            total, constant = total + power * found[0], constant * found[1] ** power
        else:
            return None
    return total + sp.log(constant) if constant.is_positive else None


def _log_of_factor(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(L, c) such that the factor is c e^L."""
    offset, rest = factor.as_independent(rate, as_Add=True)
    scale, shape = (rest.args[0] if isinstance(rest, sp.exp) else rest).as_independent(rate, as_Add=False)
    if shape != rate:
        return None
    if isinstance(rest, sp.exp):
        if offset == -1 and scale > 0:
            return LogExpm1Exp(Series.x + sp.log(scale), 0), sp.S.One
        return (scale * sp.exp(Series.x), sp.S.One) if offset == 0 else None
    if offset == 0:
        return Series.x, scale
    shifted = Series.x + sp.log(abs(scale / offset))
    return (Softplus(shifted) if scale / offset > 0 else -LogGeometric(shifted, 0)), offset
