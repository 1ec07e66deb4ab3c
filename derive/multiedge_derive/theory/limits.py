"""Sparse and dense limits, taken by sympy and confirmed in mpmath; and the model with counts capped at T."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import DeclarationError, VerificationError
from multiedge_derive.functions.adaptive import Formulas, unfold
from multiedge_derive.language.symbols import occupied, parameters_in, t
from multiedge_derive.laws.law import Law, generating_function, partial_sum, rate
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.solved.sums.by_hand import TruncatedExp
from multiedge_derive.solved.sums.forms import power_sum
from multiedge_derive.theory.notation import E, T
from multiedge_derive.theory.rates import tidy

# A pair's rates of t and of occupied, its chance of being occupied, and its share of all events.
mu, a, p_hat, share = sp.symbols("mu a phat q", positive=True)

_SAMPLE = {mu: sp.Rational(3, 2), p_hat: sp.Rational(3, 10), share: sp.Rational(1, 7), E: sp.Integer(10)}
_PARAMETER_SAMPLES = (sp.Rational(4, 5), sp.Rational(7, 2))
MAX_GAP = 1e-20  # between a confirmed limit and its expression
GAP_DIGITS = (30, 300, 3000)  # of the distances that are tried: a gap may close only as a small power of the distance
PRECISION_FACTOR = 4  # working digits for each digit of that distance, since the expressions cancel near the point
MAX_POWER = 30  # the highest power in a sum whose limits sympy is asked for


@dataclass(frozen=True)
class Limit:
    """`expression` tends to `value` as `variable` tends to `point`.

    Attributes
    ----------
    expression : sympy.Expr
        In the rate mu, the chance phat of being occupied, a pair's share q of the events, and the edges E.
    variable : sympy.Symbol
        mu, E or a parameter.
    point : sympy.Expr
        0, infinity, the rate at which the law's sum diverges, or an end of the parameter's range.
    value : sympy.Expr
        The limit.
    """

    expression: sp.Expr
    variable: sp.Symbol
    point: sp.Expr
    value: sp.Expr

    def gap(self, digits: int = 30) -> float:
        """How far the expression is from the limit near the point, in mpmath, at sample values of the other symbols.

        Parameters
        ----------
        digits : int
            The variable is 10^-digits from the point, or 10^digits if that is infinity.

        Returns
        -------
        float
            The absolute difference.
        """
        step = sp.Rational(1, 10**digits)
        if self.point == sp.oo:
            near = 1 / step
        elif self.point == 0 or parameters_in(self.variable):
            near = self.point + step
        else:
            near = self.point - step
        gaps = []
        others = parameters_in(self.expression)
        for size in _PARAMETER_SAMPLES if others else (0,):
            values = _SAMPLE | {symbol: _sample(symbol, size) for symbol in others}
            if self.variable in others:  # then the rate stays, and must lie inside every domain
                values[mu] = 1 / _SAMPLE[mu]
            values[self.variable] = near.xreplace(values)
            gaps.append(self._gap_at(values, digits))
        return max(gaps)

    def _gap_at(self, values: dict[sp.Symbol, sp.Expr], digits: int) -> float:
        with mp.workdps(PRECISION_FACTOR * digits):
            numbers = [number._to_mpmath(mp.mp.prec) for number in values.values()]
            formulas = Formulas(list(values), [self.expression, self.value], may_vanish=True)
            found, value = formulas(*numbers)
            return float(abs(found - value))


def _sample(parameter: sp.Symbol, size: sp.Expr) -> sp.Expr:
    """A value of about this size that a parameter's symbol allows."""
    return (-1 if parameter.is_nonpositive else 1) * (sp.ceiling(size) + 1 if parameter.is_integer else size)


class _Question(NamedTuple):
    """A limit that is still to be taken."""

    expression: sp.Expr
    variable: sp.Symbol
    point: sp.Expr


def _check_plain(pair: PairLaw, subject: str) -> None:
    if pair.statistics not in ((t,), (t, occupied)):
        raise DeclarationError(f"{subject} for models of t and occupied alone. Leave out the other statistics.")


@cache
def limits(pair: PairLaw, labelled: bool) -> dict[str, Limit]:
    """Each finite limit that sympy takes and mpmath confirms, by name.

    With `occupied`, the chance of being occupied is held fixed.
    """
    _check_plain(pair, "The sparse and dense limits are taken")
    found = {}
    for name, question in _questions(pair, labelled).items():
        try:
            limit = _answer(question)
        except NotImplementedError:  # it depends on the value of a parameter
            continue
        if is_confirmed(name, limit):
            found[name] = limit
    return found


def is_confirmed(name: str, limit: Limit) -> bool:
    """False if the limit is not finite, or is approached too slowly to tell. Raises if the gap does not close."""
    if limit.value.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.Limit):
        return False
    gaps = []
    for digits in GAP_DIGITS:
        gaps.append(limit.gap(digits))
        if gaps[-1] < MAX_GAP:
            return True
    if gaps[-1] < gaps[0] or parameters_in(limit.expression):  # with parameters, sympy may have taken one case
        return False
    raise VerificationError(f"mpmath does not confirm sympy's {name} limit, {limit.value}.")


def _occupied_sum(law: Law) -> sp.Expr | None:
    """The law's sum from t = 1, if it is elementary and small enough for sympy's limits."""
    whole = generating_function(law)
    low, high = law.support
    if whole is None or low != 0:
        return None
    if not all(isinstance(function, sp.exp) for function in whole.atoms(sp.Function)):
        return None
    if any(power.exp.is_number and abs(power.exp) > MAX_POWER for power in whole.atoms(sp.Pow)):
        return None
    return partial_sum(law, 1, high)


def _questions(pair: PairLaw, labelled: bool) -> dict[str, _Question]:
    """The limits to take. Sparse is a rate that tends to 0, and dense one that tends to its largest value."""
    law = pair.law
    filled = _occupied_sum(law)
    if filled is None:
        raise DeclarationError(f"The law {law.name!r} has no sum simple enough for sympy to take its limits.")
    filled = filled.xreplace({rate: mu})
    has_hurdle = occupied in pair.statistics
    p_occupied = p_hat if has_hurdle else filled / (filled + law.base.subs(t, 0))
    first = tidy(mu * filled.diff(mu))  # the sum of t times the weight
    second = tidy(mu * first.diff(mu))  # of t^2 times the weight
    occupied_mean = first / filled
    mean = p_occupied * first / filled
    mean_square = p_occupied * second / filled
    questions = {
        "sparse occupied mean": _Question(occupied_mean, mu, sp.S.Zero),
        "sparse variance over mean": _Question(mean_square / mean - mean, mu, sp.S.Zero),
        "dense relative fluctuation": _Question(mean_square / mean**2 - 1, mu, sp.exp(pair.field_limit)),
    }
    if labelled and has_hurdle and law.support[1] is None and law.base.subs(t, 0) == 1:  # empty pairs add nothing
        questions |= _entropy_questions(filled, occupied_mean)
    return questions


def _entropy_questions(filled: sp.Expr, occupied_mean: sp.Expr) -> dict[str, _Question]:
    """S_dist, with the rate kept tied to T: T is E times the mean of an occupied pair.

    It is typed in for alike pairs, and a test ties it to the derived S_dist.
    """
    per_edge = sp.log(filled) - occupied_mean * sp.log(mu)
    events = E * occupied_mean
    entropy = sp.loggamma(events + 1) + E * per_edge
    # With unequal rates, a pair with the share q of the events carries that share of ln T!.
    events_by_share = p_hat * occupied_mean / share
    pair_entropy = share * sp.loggamma(events_by_share + 1) + p_hat * per_edge
    return {
        "sparse entropy": _Question(entropy, mu, sp.S.Zero),
        "dense entropy per event": _Question(entropy / events, mu, sp.oo),
        "dense entropy of one pair": _Question(pair_entropy / events_by_share, mu, sp.oo),
        "large network entropy per event": _Question(entropy / events - sp.log(E), E, sp.oo),
    }


def _answer(question: _Question) -> Limit:
    """Take a limit, and write it in the shortest of three forms."""
    expression, variable, point = question
    side = "+" if point == 0 else "-"

    def log_gamma(argument: sp.Expr) -> sp.Expr:
        """sympy is very slow with exponentials inside ln Gamma. Use its continuity, or its own expansion."""
        inner = sp.limit(argument, variable, point, side)
        if inner.is_finite:
            return sp.loggamma(inner)
        large = sp.Dummy(positive=True)
        stirling = sp.loggamma(large + 1).series(large, sp.oo, 1).removeO()
        return stirling.xreplace({large: argument - 1})

    # e^mu - 1 is positive, which sympy cannot tell.
    positive = {sp.exp(mu) - 1: sp.Dummy(positive=True)} if variable != mu else {}
    prepared = expression.xreplace(positive).replace(sp.loggamma, log_gamma)
    if prepared.has(sp.exp) and not prepared.has(sp.log, sp.loggamma):
        prepared = sp.cancel(prepared)  # sympy can take minutes over terms that cancel
    value = sp.limit(prepared, variable, point, side)
    value = value.xreplace({dummy: part for part, dummy in positive.items()})
    expanded = sp.expand(sp.expand_log(value))
    by_logs = sp.collect(expanded, sorted(expanded.atoms(sp.log), key=sp.default_sort_key))
    shortest = min(value, sp.factor(value), expanded, by_logs, key=sp.count_ops)
    return Limit(expression, variable, point, shortest)


@dataclass(frozen=True)
class Capped:
    """One pair whose count may not exceed T.

    Attributes
    ----------
    z : sympy.Expr
        Its partition function.
    p_occupied, mean, variance : sympy.Expr
        The probability that it has an event, and the moments of its count.
    mu, a : sympy.Symbol
        The rates of t and of occupied. Without a constraint on occupied, `a` does not appear.
    T : sympy.Symbol
        The cap.
    """

    z: sp.Expr
    p_occupied: sp.Expr
    mean: sp.Expr
    variance: sp.Expr
    mu: sp.Symbol
    a: sp.Symbol
    T: sp.Symbol


@cache
def capped(pair: PairLaw) -> Capped:
    """The pair with its sum over t stopped at T."""
    z, first, second = map(unfold, capped_sums(pair))
    mean = first / z
    variance = second / z + mean - mean**2
    p_occupied = (z - pair.law.base.subs(t, 0)) / z
    return Capped(z=z, p_occupied=p_occupied, mean=mean, variance=variance, mu=mu, a=a, T=T)


def capped_sums(pair: PairLaw) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The sums up to T of the weight, of t times it, and of t (t - 1) times it."""
    _check_plain(pair, "The cap at T is derived")
    law = pair.law
    if law.support != (0, None):
        raise DeclarationError(f"The law {law.name!r} already limits its counts, so there is nothing to cap at T.")
    hurdle = a if occupied in pair.statistics else 1
    empty = law.base.subs(t, 0)
    whole, first, second = (_up_to_total(law, times) for times in (sp.S.One, t, t * (t - 1)))
    return empty + hurdle * (whole - empty), hurdle * first, hurdle * second


def _up_to_total(law: Law, times: sp.Expr) -> sp.Expr:
    """The start of an exponential series has a name. Others are clearer as sums."""
    last = sp.Symbol("T", integer=True, positive=True)
    closed = power_sum(law.base, 0, last, times)
    if closed is None or not closed.has(TruncatedExp):
        return sp.Sum(times * law.base * mu**t, (t, 0, T))
    return closed.xreplace({rate: mu, last: T})
