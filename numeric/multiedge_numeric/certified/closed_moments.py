"""A pair's derived ln z, means and covariances as functions of intervals. Only closed forms have them."""

from functools import lru_cache

import sympy as sp

from multiedge_derive.errors import InputError
from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.series import LogSeries
from multiedge_numeric.certified.intervals import Interval, IntervalFunction, iv

MAX_TERMS = 64  # a finite sum of up to so many terms is written out


@lru_cache(maxsize=256)
def log_z_and_means(pair: PairLaw, state: int) -> IntervalFunction:
    moments = pair.moments(state)
    return IntervalFunction(pair.fields, [_elementary(moment) for moment in (moments.log_z, *moments.means)])


@lru_cache(maxsize=256)
def room_means_and_covariances(pair: PairLaw, state: int) -> IntervalFunction:
    """The closed forms are the sums only where these converge, which is where the first result is positive."""
    moments, last = pair.moments(state), pair.pieces(state)[-1]
    room = sp.S.One
    if last.high is None and pair.field_limit.is_finite:
        room = pair.field_limit - pair.exponent(last).slope
    return IntervalFunction(pair.fields, [room, *map(_elementary, (*moments.means, *moments.covariances))])


def statistics_at(pair: PairLaw, count: int | sp.Rational) -> list[sp.Expr]:
    segment = next(segment for segment in pair.segments if segment.high is None or count <= segment.high)
    return [sp.S(formula).subs(t, count) for formula in segment.formulas]


def log_base_of(pair: PairLaw, count: int) -> Interval:
    return _log_base(pair.law.base)(iv.mpf(count))[0]


@lru_cache(maxsize=256)
def _log_base(base: sp.Expr) -> IntervalFunction:
    return IntervalFunction([t], [log_base(base)])


def check_closed(pair: PairLaw, state: int) -> None:
    """Refuse a law with a sum that has no closed form and is too long to write out."""
    for part in pair.log_z(state).atoms(LogSeries):
        series = part.series
        if series.whole is not None:  # the whole sum, less a head
            terms = series.low - series.start
        else:
            terms = sp.oo if series.high is None else series.high - series.low + 1
        if terms > MAX_TERMS:
            raise InputError(
                f"Cannot certify: under the law {pair.law.name!r} these statistics give a sum over t that has no "
                f"elementary closed form, and more than {MAX_TERMS} terms. Use verify or polish."
            )


def _elementary(expression: sp.Expr) -> sp.Expr:
    return unfold(expression).replace(lambda part: isinstance(part, sp.Sum), _written_out)


def _written_out(total: sp.Sum) -> sp.Expr:
    ((index, low, high),) = total.limits
    return sp.Add(*(total.function.xreplace({index: sp.Integer(count)}) for count in range(low, high + 1)))
