"""A law is a base measure and a support. sympy sums it."""

import re
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import sympy as sp

from multiedge_derive.errors import DeclarationError, nearest
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.functions.primitives import LogExpm1Exp, LogGeometric, Softplus
from multiedge_derive.functions.ranges import first_flaw, gamma_near_pole
from multiedge_derive.language.declarations import MAX_NAME_LENGTH, blaming, formula_of
from multiedge_derive.language.parser import shorten, write
from multiedge_derive.language.statistics import SWITCHES, check_sizes
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import panjer_line, series_limit
from multiedge_derive.laws.plain_base import MAX_LISTED_COUNT, plain_base
from multiedge_derive.laws.series import MAX_WRITTEN_HEAD, Series, log_series

# NAME: the declaration, in which M is the number after the colon.
SHIPPED = {
    "multi-edge": "1 / factorial(t)",
    "weighted": "1",
    "weighted:M": "binomial(t + M - 1, t)",
    "layers:M": "binomial(M, t) on 0..M",
    "binary": "1 on 0..1",
}
LABELLED_BASE = 1 / sp.factorial(t)  # the base of events that can be told apart

MAX_LOWEST = 1000  # the limit on a support's lower end
MAX_SUPPORT = 10**9  # and on its upper end
MIN_M = 1e-6
MAX_M = 10**5  # ln C(M, t) is a difference of log-gamma functions, which loses a digit for each digit of M

MAX_SHOWN_VALUE = 40  # characters of a base's value in a message

MAX_WRITTEN_SPAN = 8  # a support up to this wide is summed by writing out its terms
MAX_HYPER_PARAMETERS = 4  # with more, no closed form is sought
MAX_PLAIN_PARAMETER = 2  # a larger one is summed as a symbol: sympy would step down from it, one unit at a time
MAX_GAMMA_ORDER = 20  # of an incomplete gamma function, which sympy writes out in as many terms
MAX_FACTORED_POWER = 2  # the tail of a rational sum is factored if it has no higher power

rate = sp.Symbol("x", positive=True)  # e^field, the variable of a law's power series


@dataclass(frozen=True, init=False, repr=False)
class Law:
    """The weight of a count t before any constraint, and the counts that are allowed.

    Parameters
    ----------
    name : str
        Up to 100 letters, digits, ``_``, ``-``, ``.`` and ``:``.
    base : str or sympy.Expr
        The weight: one smooth formula in `multiedge.t` alone, positive on the whole support.
    support : tuple of (int, int or None), default (0, None)
        The lowest and the highest count, with None for no upper end.

    Attributes
    ----------
    name : str
        The name as given.
    base : sympy.Expr
        The weight, in one spelling for equal weights: ``1 / gamma(t + 1)`` is ``1/factorial(t)``.
    support : tuple of (int, int or None)
        The lowest and the highest count.

    Raises
    ------
    DeclarationError
        If the name, the base or the support cannot be used.

    Examples
    --------
    >>> Law("capped", "1 / factorial(t)", (0, 5))
    <Law capped = 1/factorial(t) on 0..5>
    """

    name: str
    base: sp.Expr
    support: tuple[int, int | None]

    def __init__(self, name: str, base: str | sp.Expr, support: tuple[int, int | None] = (0, None)) -> None:
        with blaming(f"Law {shorten(str(name))!r}"):
            if not (isinstance(name, str) and re.fullmatch(r"[\w.:-]+", name) and len(name) <= MAX_NAME_LENGTH):
                raise DeclarationError(f"a name has up to {MAX_NAME_LENGTH} letters, digits and the marks _ - . and :.")
            # The class is frozen, so plain assignment is closed to it.
            object.__setattr__(self, "name", name)
            formula = formula_of(base)
            object.__setattr__(self, "support", _checked_support(support))
            object.__setattr__(self, "base", _checked_base(formula, *self.support))

    def __str__(self) -> str:
        """The line that declares this law."""
        declaration = f"{self.name} = {write(self.base)}"
        if self.support == (0, None):
            return declaration
        low, high = self.support
        upper_end = "" if high is None else high
        return f"{declaration} on {low}..{upper_end}"

    def __repr__(self) -> str:
        return f"<Law {self}>"


def _checked_support(support: tuple[int, int | None]) -> tuple[int, int | None]:
    """The support as plain integers, with None for an infinite upper end."""
    try:
        low, high = support
        if low == int(low) and 0 <= low <= MAX_LOWEST:
            if high is None or high in (sp.oo, float("inf")):
                return int(low), None
            if high == int(high) and low < high <= MAX_SUPPORT:
                return int(low), int(high)
    except (TypeError, ValueError, OverflowError):
        pass
    raise DeclarationError(
        f"a support is two whole numbers, the lowest count (0 to {MAX_LOWEST:,}) and a higher one "
        f"(up to {MAX_SUPPORT:,}) or None, not {support!r}."
    )


def _checked_base(declared: sp.Expr, low: int, high: int | None) -> sp.Expr:
    """The base in its plain spelling. Refuses one that has data or a switch in it, or is not proved positive."""
    if extra := declared.free_symbols - {t}:
        raise DeclarationError(f"a base depends on t alone, not on '{min(map(str, extra))}'. Put data in a prior.")
    check_sizes(declared)
    if declared.has(*SWITCHES):
        raise DeclarationError("a base is one smooth formula. Declare a threshold as a constraint, and hold it.")
    listed = max(low + 1, MAX_LISTED_COUNT)
    # `plain_base` computes with the first values, so they are checked before it runs.
    _check_positive(declared, low, listed if high is None else min(listed, high))
    base = plain_base(declared, low, high)
    _check_positive(base, low, high)
    check_poles(base, low, high)
    _check_powers(base, low, high)
    return base


def _check_powers(base: sp.Expr, low: int, high: int | None) -> None:
    """A positive base may have the factor 0**0, but its log is taken factor by factor, and 0 ln 0 has no value."""
    for factor in sp.Mul.make_args(base):
        inner, power = factor.as_base_exp()
        if inner.is_nonnegative:  # `log_base` knows that 0**0 is 1
            continue
        if inner.has(t) and power.has(t) and first_flaw(inner**2, low, high, positive=True) is not None:
            raise DeclarationError(f"'{write(factor)}' may be 0**0 at some count. Shift it, as in (1 + t)**t.")


def check_poles(formula: sp.Expr, low: int, high: int | None) -> None:
    """Refuse a formula that has a value at some count of a run only as a limit of gamma functions."""
    function = gamma_near_pole(formula, low, high)
    if function is not None:
        raise DeclarationError(
            f"'{write(function)}' may meet a pole of the gamma function at some count. "
            "Write it with positive arguments, as in t / factorial(t) for 1 / gamma(t)."
        )


def _check_positive(base: sp.Expr, low: int, high: int | None) -> None:
    flaw = first_flaw(base, low, high, positive=True)
    if flaw is None:
        return
    if flaw.value is None:
        raise DeclarationError(
            "cannot prove that its base is positive on the whole support. "
            "Write it as a product of positive factors, or end the support sooner."
        )
    value = shorten(str(flaw.value), MAX_SHOWN_VALUE)
    raise DeclarationError(f"its base is {value} at t = {flaw.at}. It must be positive on the whole support.")


def is_labelled(law: Law) -> bool:
    """Whether the base is C c^t / t!. On two counts every base has that form, so there it says nothing."""
    low, high = law.support
    line = panjer_line(law.base)
    return line is not None and line.b == 0 and high != low + 1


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
    body = body or _shipped_body(name)
    bounded = re.fullmatch(r"(?P<base>.*)\bon\s+(?P<low>[0-9]{1,12})\s*\.\.\s*(?:(?P<high>[0-9]{1,12})|inf|oo)?", body)
    if not bounded:
        return Law(name, body)
    high = int(bounded["high"]) if bounded["high"] else None
    return Law(name, bounded["base"], (int(bounded["low"]), high))


def _shipped_body(name: str) -> str:
    """The declaration that a name such as `layers:3` stands for."""
    family, colon, number = name.partition(":")
    key = f"{family}:M" if colon else family
    if key not in SHIPPED:
        raise DeclarationError(
            f"There is no law {shorten(name)!r}. {nearest(shorten(key), SHIPPED)} "
            "Declare your own as NAME = BASE [on LOW..HIGH]."
        )
    if not colon:
        return SHIPPED[key]
    whole = "..M" in SHIPPED[key]  # an end of the support
    pattern = r"[0-9]{1,9}" if whole else r"([0-9]{1,9}\.?[0-9]{0,17}|\.[0-9]{1,17})(e-?[0-9]{1,2})?"
    if not (re.fullmatch(pattern, number) and MIN_M <= float(number) <= MAX_M):
        kind = "a whole number from 1" if whole else f"a number from {MIN_M:.6f}"
        raise DeclarationError(f"Law {shorten(name)!r}: M is {kind} to {MAX_M:,}, as in {family}:3.")
    return SHIPPED[key].replace("M", str(sp.Rational(number)))


@cache
def generating_function(law: Law) -> sp.Expr | None:
    """The sum of base(t) x^t over the support in closed form, if sympy finds one."""
    low, high = law.support
    ratio = term_ratio(law.base)
    # An endless series also serves for a bounded support, if its terms vanish beyond the upper end.
    if ratio is not None and (high is None or ratio.subs(t, high) == 0):
        return _hypergeometric_sum(ratio.subs(t, t + low), first=_term(law, low))
    if high is not None and high - low <= MAX_WRITTEN_SPAN:
        return sp.factor(sum(_term(law, count) for count in range(low, high + 1)))
    return None


def _term(law: Law, count: int) -> sp.Expr:
    return law.base.subs(t, count) * rate**count


def _hypergeometric_sum(ratio: sp.Expr, first: sp.Expr) -> sp.Expr | None:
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

    stand_ins = {value: sp.Dummy() for value in upper + lower if abs(value) > MAX_PLAIN_PARAMETER or value < 0}
    series = sp.hyper(
        [stand_ins.get(a, a) for a in upper],
        [stand_ins.get(b, b) for b in lower],
        top.LC() / bottom.LC() * rate,
    )
    parameters = {symbol: value for value, symbol in stand_ins.items()}
    general = sp.hyperexpand(series)
    if general.has(sp.lowergamma) and any(abs(value) > MAX_GAMMA_ORDER for value in stand_ins):
        return None
    closed = general.xreplace(parameters)
    if closed.has(sp.hyper, sp.exp_polar, sp.nan, sp.zoo):
        return None
    return sp.expand_mul(first * closed) if closed.has(sp.exp) else first * closed


def field_limit(law: Law) -> sp.Expr:
    """The law's own sum converges when the field of t is below this number. Other fields move that: see `domain`."""
    with blaming(f"Law {law.name!r}"):
        limit = series_limit(law.base) if law.support[1] is None else sp.oo
        if limit == -sp.oo:
            raise DeclarationError(
                "its base grows too fast for any sum over t to converge. Give its support an upper end."
            )
    return limit


@cache
def partial_sum(law: Law, low: int, high: int | None) -> sp.Expr | None:
    """The sum of base(t) x^t from `low` to `high` in closed form: the whole sum, less a short head."""
    whole = generating_function(law)
    start, end = law.support
    if whole is None or high != end:
        return None
    if low - start > MAX_WRITTEN_HEAD:
        is_geometric = end is None and not law.base.has(t)  # then every tail is a multiple of the whole
        return rate ** (low - start) * whole if is_geometric else None
    tail = whole - sum(_term(law, count) for count in range(start, low))
    if low > start and _is_simple_fraction(whole):
        return sp.factor(tail)
    return tail


def _is_simple_fraction(total: sp.Expr) -> bool:
    if not total.is_rational_function(rate):
        return False
    return all(abs(power.exp) <= MAX_FACTORED_POWER for power in total.atoms(sp.Pow))


@cache
def log_partial_sum(law: Law, low: int, high: int | None) -> sp.Expr:
    """The log of `partial_sum` in stable primitives, as a function of `Series.x` = ln x."""
    closed = _stable_log(partial_sum(law, low, high))
    if closed is not None:
        return closed
    start, end = law.support
    whole = _stable_log(generating_function(law)) if high == end else None
    series = Series(law.base, (t,), low, high, whole, start)
    return log_series(series)(Series.x)


def _stable_log(closed: sp.Expr | None) -> sp.Expr | None:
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
    """The stable log of exp(c x), exp(c x) - 1, c x or d + c x, where x is the rate, d the offset and c the scale."""
    offset, rest = factor.as_independent(rate, as_Add=True)
    exponential = isinstance(rest, sp.exp)
    scaled_rate = rest.args[0] if exponential else rest
    scale, variable = scaled_rate.as_independent(rate, as_Add=False)
    if variable != rate:
        return None
    if exponential:
        if offset == 0:
            return _FactorLog(scale * sp.exp(Series.x), sp.S.One)
        if offset == -1 and scale > 0:
            return _FactorLog(LogExpm1Exp(Series.x + sp.log(scale), 0), sp.S.One)
        return None
    if offset == 0:
        return _FactorLog(Series.x, scale)
    # d + c x is d (1 + e^shifted) or d (1 - e^shifted), by the sign of c / d.
    shifted = Series.x + sp.log(abs(scale / offset))
    if scale / offset > 0:
        return _FactorLog(Softplus(shifted), offset)
    return _FactorLog(-LogGeometric(shifted, 0), offset)
