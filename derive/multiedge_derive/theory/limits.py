"""Sparse and dense limits, taken by sympy and confirmed in mpmath; and the model with counts capped at T."""

from dataclasses import dataclass
from functools import cache

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import DeclarationError, VerificationError
from multiedge_derive.functions.adaptive import Formulas
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.law import Law, rate
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.solved.counts import ratio_line
from multiedge_derive.theory.notation import E, T
from multiedge_derive.theory.rates import occupied_sum, tidy

mu, p_hat, share = sp.symbols("mu phat q", positive=True)
_SAMPLE = {mu: sp.Rational(3, 2), p_hat: sp.Rational(3, 10), share: sp.Rational(1, 7), E: sp.Integer(10)}


@dataclass(frozen=True)
class Limit:
    """`expression` tends to `value` as `variable` tends to `point`."""

    expression: sp.Expr
    variable: sp.Symbol
    point: sp.Expr
    value: sp.Expr

    def gap(self, digits: int = 30) -> float:
        """How far the expression is from the limit in mpmath, 10^-digits from the point, at sample parameters."""
        step = sp.Rational(1, 10**digits)
        near = 1 / step if self.point == sp.oo else step if self.point == 0 else self.point - step
        values = {**_SAMPLE, self.variable: near}
        with mp.workdps(4 * digits):
            numbers = [number._to_mpmath(mp.mp.prec) for number in values.values()]
            found, value = Formulas(list(values), [self.expression, self.value], may_vanish=True)(*numbers)
            return float(abs(found - value))


def _check_plain(pair: PairLaw, subject: str) -> None:
    if pair.statistics not in ((t,), (t, occupied)):
        raise DeclarationError(f"{subject} for models of t and occupied alone. Leave out the other statistics.")


@cache
def limits(pair: PairLaw, labelled: bool) -> dict[str, Limit]:
    """Each limit that sympy can take, by name. With `occupied`, the chance of being occupied is held fixed."""
    _check_plain(pair, "The sparse and dense limits are taken")
    if (filled := occupied_sum(pair.law)) is None:
        raise DeclarationError(f"The law {pair.law.name!r} has no sum simple enough for sympy to take its limits.")
    filled, edge = filled.xreplace({rate: mu}), sp.exp(pair.field_limit)
    occupancy = p_hat if occupied in pair.statistics else filled / (filled + pair.law.base.subs(t, 0))
    first = tidy(mu * filled.diff(mu))
    mean, square = occupancy * first / filled, occupancy * tidy(mu * first.diff(mu)) / filled
    wanted = {
        "sparse occupied mean": (first / filled, mu, sp.S.Zero),
        "sparse variance over mean": (square / mean - mean, mu, sp.S.Zero),
        "dense relative fluctuation": (square / mean**2 - 1, mu, edge),
    }
    if labelled and occupied in pair.statistics and pair.law.support[1] is None:
        wanted |= _entropy_limits(filled, first / filled)
    found = {name: Limit(*question, _limit(*question)) for name, question in wanted.items()}
    for name, limit in found.items():
        if not limit.gap() < 1e-20:
            raise VerificationError(f"mpmath does not confirm sympy's {name} limit, {limit.value}.")
    return found


def _entropy_limits(filled: sp.Expr, occupied_mean: sp.Expr) -> dict[str, tuple[sp.Expr, sp.Symbol, sp.Expr]]:
    """S_dist, with the rate kept tied to T: T is E times the mean of an occupied pair."""
    per_edge, events = sp.log(filled) - occupied_mean * sp.log(mu), E * occupied_mean
    entropy = sp.loggamma(events + 1) + E * per_edge
    # A pair with the share q of the events carries that share of ln T!.
    uneven = p_hat * occupied_mean / share
    return {
        "sparse entropy": (entropy, mu, sp.S.Zero),
        "dense entropy per event": (entropy / events, mu, sp.oo),
        "dense entropy of one pair": ((share * sp.loggamma(uneven + 1) + p_hat * per_edge) / uneven, mu, sp.oo),
        "large network entropy per event": (entropy / events - sp.log(E), E, sp.oo),
    }


def _limit(expression: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    side = "+" if point == 0 else "-"

    def log_gamma(argument: sp.Expr) -> sp.Expr:
        """sympy is very slow with exponentials inside ln Gamma. Use its continuity, or its own expansion."""
        if (inner := sp.limit(argument, variable, point, side)).is_finite:
            return sp.loggamma(inner)
        large = sp.Dummy(positive=True)
        return sp.loggamma(large + 1).series(large, sp.oo, 1).removeO().xreplace({large: argument - 1})

    # e^mu - 1 is positive, which sympy cannot tell.
    positive = {sp.exp(mu) - 1: sp.Dummy(positive=True)} if variable != mu else {}
    value = sp.limit(expression.xreplace(positive).replace(sp.loggamma, log_gamma), variable, point, side)
    value = value.xreplace({dummy: part for part, dummy in positive.items()})
    return min(value, sp.factor(value), sp.expand(sp.expand_log(value)), key=sp.count_ops)


@dataclass(frozen=True)
class Capped:
    """One pair whose count may not exceed T, in the rates `mu` and `a` (which is 1 without `occupied`)."""

    z: sp.Expr
    p_occupied: sp.Expr
    mean: sp.Expr
    variance: sp.Expr
    mu: sp.Symbol
    a: sp.Symbol
    T: sp.Symbol


@cache
def capped(pair: PairLaw) -> Capped:
    _check_plain(pair, "The cap at T is derived")
    if pair.law.support != (0, None):
        raise DeclarationError(f"The law {pair.law.name!r} already limits its counts, so there is nothing to cap at T.")
    base, a = pair.law.base, sp.Symbol("a", positive=True)
    switch = a if occupied in pair.statistics else 1
    whole, first, second = (_falling_sum(pair.law, order) for order in range(3))
    z = base.subs(t, 0) + switch * (whole - base.subs(t, 0))
    mean = switch * first / z
    return Capped(z, (z - base.subs(t, 0)) / z, mean, switch * second / z + mean - mean**2, mu, a, T)


def _falling_sum(law: Law, order: int) -> sp.Expr:
    """The sum of t (t - 1) ... base(t) mu^t up to T, with `order` factors in front."""
    last = sp.Dummy(integer=True, positive=True)
    term, line = sp.expand_func(sp.ff(t + order, order)) * law.base.subs(t, t + order), ratio_line(law)
    exponential = line is not None and line[1] == 0  # other sums come out hypergeometric, and are clearer as they are
    term = sp.combsimp(term) if exponential else term
    total = sp.Sum(term * mu**t, (t, 0, last))
    if exponential and not (found := total.doit()).has(sp.hyper, sp.Piecewise):
        upper = found.replace(sp.lowergamma, lambda s, x: sp.gamma(s) - sp.uppergamma(s, x))
        total = sp.gammasimp(sp.expand(upper.rewrite(sp.factorial, sp.gamma)))
    return mu**order * total.xreplace({last: T - order})
