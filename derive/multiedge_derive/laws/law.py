"""A law is a base measure and a support. sympy sums it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, TypeVar

import sympy as sp

from multiedge_derive.errors import DeclarationError, nearest
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.functions.ranges import first_flaw, gamma_near_pole
from multiedge_derive.language.declarations import MAX_NAME_LENGTH, blaming, formula_of
from multiedge_derive.language.numbers import opened, replaced, values_in
from multiedge_derive.language.parser import WORDS, shorten, write
from multiedge_derive.language.statistics import SWITCHES, Count, as_count, check_sizes, is_whole_line
from multiedge_derive.language.symbols import HighEnd, ParameterSymbol, in_name_order, parameters_in, t, with_parameters
from multiedge_derive.laws.base import base_growth, panjer_line, series_limit
from multiedge_derive.laws.closed.hypergeometric import hypergeometric_sum
from multiedge_derive.laws.closed.hypergeometric import rate as rate
from multiedge_derive.laws.closed.stable_log import stable_log
from multiedge_derive.laws.open_series import log_sum
from multiedge_derive.laws.plain_base import MAX_LISTED_COUNT, plain_base
from multiedge_derive.laws.series import MAX_WRITTEN_HEAD, Series

# NAME: the declaration, in which M is the number after the colon, or a parameter if the letter stands there.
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
MAX_M = 10**5  # in the name of a shipped law

OF_AN_END = r"^(source|target)\."  # before the name of a node's attribute

MAX_SHOWN_VALUE = 40  # characters of a base's value in a message

MAX_WRITTEN_SPAN = 8  # a support up to this wide is summed by writing out its terms
MAX_FACTORED_POWER = 2  # the tail of a rational sum is factored if it has no higher power

Derivation = TypeVar("Derivation", bound=Callable[..., Any])


class Capacity(HighEnd):
    """The highest count of a support, where each pair has its own. Its name is that of the data."""


@dataclass(frozen=True, init=False, repr=False)
class Law:
    """The weight of a count t before any constraint, and the counts that are allowed.

    Parameters
    ----------
    name : str
        Up to 100 letters, digits, ``_``, ``-``, ``.`` and ``:``.
    base : str or sympy.Expr
        The weight: one smooth formula in `multiedge.t`, positive on the whole support. Any other name in it is a
        parameter, which the `Model` must declare.
    support : tuple of (int, int or None), default (0, None)
        The lowest and the highest count, with None for no upper end. An end may also be a parameter, as ``"M"``.
        A highest count that the `Model` does not declare is data: each pair's own capacity, as ``"seats"``.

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
    support: tuple[Count, Count | None]

    def __init__(self, name: str, base: str | sp.Expr, support: tuple[Count, Count | None] = (0, None)) -> None:
        with blaming(f"Law {shorten(str(name))!r}"):
            if not (isinstance(name, str) and re.fullmatch(r"[\w.:-]+", name) and len(name) <= MAX_NAME_LENGTH):
                raise DeclarationError(f"a name has up to {MAX_NAME_LENGTH} letters, digits and the marks _ - . and :.")
            formula = _with_names_as_parameters(formula_of(base))
            support = _checked_support(support)
            _fill(self, name, _checked_base(formula, *support), support)

    def __str__(self) -> str:
        """The line that declares this law."""
        declaration = f"{self.name} = {write(self.base)}"
        if self.support == (0, None):
            return declaration
        low, high = ("" if end is None else write(sp.S(end)) for end in self.support)
        return f"{declaration} on {low}..{high}"

    def __repr__(self) -> str:
        return f"<Law {self}>"


def _fill(blank: Law, name: str, base: sp.Expr, support: tuple[Any, ...]) -> Law:
    """The class is frozen, so plain assignment is closed to it."""
    vars(blank).update(name=name, base=base, support=tuple(map(as_count, support)))
    return blank


def unchecked_law(name: str, base: sp.Expr, support: tuple[Any, ...]) -> Law:
    """A law from parts that come from a checked one."""
    return _fill(object.__new__(Law), name, base, support)


def law_with(law: Law, replacements: Mapping[Any, sp.Expr]) -> Law:
    """The law with other symbols, or with numbers, in place of its parameters. Nothing is checked."""
    return unchecked_law(law.name, replaced(law.base, replacements), replaced(law.support, replacements))


def parameters_of(law: Law) -> tuple[ParameterSymbol, ...]:
    return in_name_order(parameters_in(law.base, *law.support))


def capacity_of(law: Law) -> Capacity | None:
    """The symbol of each pair's own highest count, if the law has one."""
    _, high = law.support
    return high if isinstance(high, Capacity) else None


def check_law(law: Law) -> None:
    """Refuse the law of a trial unless its base is proved positive."""
    with blaming(f"Law {law.name!r}"):
        _check_base(law.base, *law.support)


def for_all_values(derivation: Derivation) -> Derivation:
    """Lets a function of a law derive its formula once in symbols, and put in the values of each trial."""

    @wraps(derivation)
    def of_law(law: Law, *arguments: Any) -> Any:
        values = values_in(law.base)
        if not values:
            return derivation(law, *arguments)
        general = law_with(law, {value: symbol for symbol, value in values.items()})
        return replaced(of_law(general, *arguments), values)

    return cache(of_law)  # type: ignore[return-value]


def _with_names_as_parameters(formula: sp.Expr) -> sp.Expr:
    """A name in a law is a parameter, unless the model finds it to be a capacity. That may be a node's attribute."""
    names = sorted(symbol.name for symbol in formula.free_symbols - {t})
    if data := [name for name in names if name in WORDS or not re.sub(OF_AN_END, "", name).isidentifier()]:
        raise DeclarationError(f"a base depends on t alone, not on '{data[0]}'. Put data in a prior.")
    return with_parameters(formula, {name: ParameterSymbol(name, real=True) for name in names})


def _checked_end(end: object) -> Count:
    """An end of a support as an int, a line in parameters, or None if it is infinite."""
    if end is None or end in (sp.oo, float("inf"), "inf", "oo", ""):
        return None
    formula = _with_names_as_parameters(formula_of(end)) if isinstance(end, str | sp.Basic) else sp.Rational(str(end))
    if not is_whole_line(formula):
        raise ValueError(end)
    return as_count(formula)


def _checked_support(support: tuple[Any, Any]) -> tuple[Count, Count | None]:
    """The support with plain integers where it has no parameter, and None for an infinite upper end."""
    try:
        low, high = map(_checked_end, support)
        low_fits = parameters_in(low) or 0 <= low <= MAX_LOWEST
        high_fits = high is None or parameters_in(high) or high <= MAX_SUPPORT
        if low_fits and high_fits and (high is None or parameters_in(high - low) or high > low):
            return low, high
    except (TypeError, ValueError, OverflowError):
        pass
    raise DeclarationError(
        f"a support is two whole numbers, the lowest count (0 to {MAX_LOWEST:,}) and a higher one "
        f"(up to {MAX_SUPPORT:,}) or None, not {support!r}."
    )


def _checked_base(declared: sp.Expr, low: Count, high: Count | None) -> sp.Expr:
    """The base in its plain spelling. Refuses one that has a switch in it, or is not proved positive.

    With parameters, its sign is a condition on them, which the model derives.
    """
    check_sizes(declared)
    if declared.has(*SWITCHES):
        raise DeclarationError("a base is one smooth formula. Declare a threshold as a constraint, and hold it.")
    if parameters_in(declared, low, high):
        return declared
    listed = max(low + 1, MAX_LISTED_COUNT)
    # `plain_base` computes with the first values, so they are checked before it runs.
    _check_positive(declared, low, listed if high is None else min(listed, high))
    base = plain_base(declared, low, high)
    _check_base(base, low, high)
    return base


def _check_base(base: sp.Expr, low: int, high: int | None) -> None:
    _check_positive(base, low, high)
    check_poles(base, low, high)
    _check_powers(base, low, high)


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
    bounded = re.fullmatch(r"(?P<base>.*)\bon\s+(?P<low>\S.*?)\s*\.\.\s*(?P<high>.*)", body)
    if not bounded:
        return Law(name, body)
    ends = (int(end) if re.fullmatch("[0-9]{1,12}", end) else end for end in bounded.group("low", "high"))
    return Law(name, bounded["base"], (next(ends), next(ends)))


def _shipped_body(name: str) -> str:
    """The declaration that a name such as `layers:3` stands for."""
    family, colon, number = name.partition(":")
    key = f"{family}:M" if colon else family
    if key not in SHIPPED:
        raise DeclarationError(
            f"There is no law {shorten(name)!r}. {nearest(shorten(key), SHIPPED)} "
            "Declare your own as NAME = BASE [on LOW..HIGH]."
        )
    if name == key:
        return SHIPPED[key]
    whole = "..M" in SHIPPED[key]  # an end of the support
    pattern = r"[0-9]{1,9}" if whole else r"([0-9]{1,9}\.?[0-9]{0,17}|\.[0-9]{1,17})(e-?[0-9]{1,2})?"
    if not (re.fullmatch(pattern, number) and MIN_M <= float(number) <= MAX_M):
        kind = "a whole number from 1" if whole else f"a number from {MIN_M:.6f}"
        raise DeclarationError(f"Law {shorten(name)!r}: M is {kind} to {MAX_M:,}, as in {family}:3, or the letter M.")
    return SHIPPED[key].replace("M", str(sp.Rational(number)))


@for_all_values
def generating_function(law: Law) -> sp.Expr | None:
    """The sum of base(t) x^t over the support in closed form, if sympy finds one."""
    low, high = law.support
    ratio = term_ratio(law.base)
    # An endless series also serves for a bounded support, if its terms vanish beyond the upper end.
    if ratio is not None and (high is None or ratio.subs(t, high) == 0):
        return hypergeometric_sum(ratio.subs(t, t + low), first=_term(law, low))
    if high is not None and not parameters_in(high - low) and high - low <= MAX_WRITTEN_SPAN:
        return sp.factor(sum(_term(law, low + step) for step in range(high - low + 1)))
    return None


def _term(law: Law, count: int) -> sp.Expr:
    return law.base.subs(t, count) * rate**count


def field_limit(law: Law) -> sp.Expr:
    """The law's own sum converges when the field of t is below this number. Other fields move that: see `domain`."""
    with blaming(f"Law {law.name!r}"):
        values = values_in(law.base)
        general = opened(law.base, values)
        base = general if values and base_growth(general) is not None else law.base
        limit = series_limit(base).xreplace(values) if law.support[1] is None else sp.oo
        if limit == -sp.oo:
            raise DeclarationError(
                "its base grows too fast for any sum over t to converge. Give its support an upper end."
            )
    return limit


@for_all_values
def partial_sum(law: Law, low: Count, high: Count | None) -> sp.Expr | None:
    """The sum of base(t) x^t from `low` to `high` in closed form: the whole sum, less a short head."""
    whole = generating_function(law)
    start, end = law.support
    if whole is None or high != end:
        return None
    if parameters_in(low - start) or low - start > MAX_WRITTEN_HEAD:
        is_geometric = end is None and not law.base.has(t)  # then every tail is a multiple of the whole
        return rate ** (low - start) * whole if is_geometric else None
    tail = whole - sum(_term(law, start + step) for step in range(low - start))
    if low != start and _is_simple_fraction(whole):
        return sp.factor(tail)
    return tail


def _is_simple_fraction(total: sp.Expr) -> bool:
    if not total.is_rational_function(rate):
        return False
    return all(abs(power.exp) <= MAX_FACTORED_POWER for power in total.atoms(sp.Pow))


@for_all_values
def log_partial_sum(law: Law, low: Count, high: Count | None) -> sp.Expr:
    """The log of `partial_sum` in stable primitives, as a function of `Series.x` = ln x."""
    closed = stable_log(partial_sum(law, low, high))
    if closed is not None:
        return closed
    start, end = law.support
    whole = stable_log(generating_function(law)) if high == end else None
    series = Series(law.base, (t,), low, high, whole, start)
    return log_sum(series, (Series.x,))
