"""A pair's moments in mpmath, straight from the law's sum. No stable primitive and no float kernel is involved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, combinations_with_replacement

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import GUARD, Formulas, Real, formulas
from multiedge_derive.functions.primitives import Primitive
from multiedge_derive.language.statistics import Segment, is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base, series_limit
from multiedge_derive.laws.cumulants import cumulant_terms
from multiedge_derive.laws.law import Law, generating_function, partial_sum, rate
from multiedge_derive.laws.moments import Moments
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.series import LogSeries, Series

MAX_TERMS = 1_000_000
SHORT = 8  # counts, which are quicker to add than to take from a closed form


@dataclass
class PieceMoments:
    """The summed weight of a run of counts, and the mean and covariances of the statistics on it."""

    weight: Real
    log: Real  # of the weight, with the digits that a weight near 1 has lost
    means: list[Real]
    covariances: list[Real]
    work: int = 1  # roughly, the exponentials it took


def direct_moments(
    pair: PairLaw, state: int | None, fields: Sequence[Real], second: bool = True
) -> tuple[Moments[Real], int]:
    """The numbers of `pair.moments(state)`, without the covariances unless `second`; and the work they took."""
    pairs = pair.field_pairs if second else ()
    if not (pieces := _pieces(pair, state)):
        zero = mp.mpf(0)
        return Moments(zero, (zero,) * len(fields), (zero,) * len(pairs)), 0
    with mp.extraprec(GUARD):
        runs = [piece(fields, pairs) for piece in pieces]
        *lighter, heaviest = sorted(runs, key=lambda run: run.weight)
        rest = mp.fsum(run.weight for run in lighter)
        log_z, z = heaviest.log + _log1p(rest / heaviest.weight), heaviest.weight + rest
        means = [mp.fdot((run.weight, run.means[k]) for run in runs) / z for k in range(len(fields))]
        # Within runs and between them, so that nothing cancels.
        covariances = [
            mp.fdot((run.weight, run.covariances[n]) for run in runs) / z
            + mp.fsum(
                a.weight * b.weight * (a.means[k] - b.means[k]) * (a.means[m] - b.means[m])
                for a, b in combinations(runs, 2)
            )
            / z**2
            for n, (k, m) in enumerate(pairs)
        ]
    return Moments(log_z, tuple(means), tuple(covariances)), sum(run.work for run in runs)


def _log1p(x: Real) -> Real:
    return x if x < mp.eps else mp.log(mp.fadd(1, x, exact=True))  # mp.log1p doubles the precision, and the time


class _Piece:
    """One run of counts: by the closed form of its sum if sympy found one, and otherwise term by term."""

    def __init__(self, law: Law, piece: Segment) -> None:
        self.series = Series(law.base, piece.formulas, piece.low, piece.high)
        self.closed = self.whole = None
        if all(map(is_straight, piece.formulas)) and (piece.high is None or piece.high - piece.low >= SHORT):
            self.lines = tuple(part for f in piece.formulas for part in (f.subs(t, 0), f.diff(t)))
            self.closed = _closed(partial_sum(law, piece.low, piece.high))
            if self.closed is None and piece.high == law.support[1]:
                self.whole = _closed(generating_function(law))
                self.head = Series(law.base, (t,), law.support[0], piece.low - 1)

    def __call__(self, fields: Sequence[Real], pairs: Sequence[tuple[int, int]]) -> PieceMoments:
        if self.closed is None and self.whole is None:
            return _added(self.series, fields, pairs)
        lines = _constants(self.lines, mp.mp.prec)
        offsets, slopes = lines[::2], lines[1::2]
        slope = mp.fdot(fields, slopes)
        _check_domain(self.series, slope)
        if (run := self._in_t(slope, bool(pairs))) is None:
            return _added(self.series, fields, pairs)
        lift = mp.fdot(fields, offsets)
        return PieceMoments(
            run.weight * mp.exp(lift),
            run.log + lift,
            [offset + run.means[0] * step for offset, step in zip(offsets, slopes, strict=True)],
            [run.covariances[0] * slopes[k] * slopes[m] for k, m in pairs],
            run.work,
        )

    def _in_t(self, slope: Real, second: bool) -> PieceMoments | None:
        if self.closed is not None:
            weight, log, mean, *variance = self.closed[second](slope)
            return PieceMoments(weight, log, [mean], variance, 2)
        assert self.whole is not None
        weight, log, mean, variance = self.whole[True](slope)
        head = _added(self.head, [slope], [(0, 0)])
        if (share := head.weight / weight) > 0.999:  # the tail is light, and so it is short
            return None
        mean = (mean - share * head.means[0]) / (1 - share)
        variance = (variance - share * head.covariances[0]) / (1 - share) - share * (mean - head.means[0]) ** 2
        return PieceMoments(weight - head.weight, log + mp.log1p(-share), [mean], [variance], head.work + 2)


_piece = cache(_Piece)


@cache
def _pieces(pair: PairLaw, state: int | None) -> tuple[_Piece, ...]:
    return tuple(_piece(pair.law, piece) for piece in pair.pieces(state))


@lru_cache(maxsize=1024)
def _constants(numbers: tuple[sp.Expr, ...], precision: int) -> list[Real]:
    return formulas((), numbers, True)()


def _closed(total: sp.Expr | None) -> tuple[Formulas, Formulas] | None:
    """A sum's value, log and mean, and these with its variance, as functions of the field of t."""
    if total is None:
        return None
    # Symbols without assumptions: sympy would otherwise multiply out a high power to find the sign of a difference.
    x, field = sp.Dummy(), sp.Dummy()
    total = total.xreplace({rate: x})
    mean = x * total.diff(x) / total
    parts = [part.xreplace({x: sp.exp(field)}) for part in (total, sp.log(total), mean, x * mean.diff(x))]
    try:
        return Formulas([field], parts[:3]), Formulas([field], parts)
    except NotImplementedError:
        return None


def _check_domain(series: Series, slope: Real) -> None:
    if series.high is None and not slope < _limit(series.base):
        raise VerificationError(
            f"The sum over t diverges where the field of t is {mp.nstr(slope, 8)}: it must be below "
            f"{series_limit(series.base)}. These are not the multipliers of a fit."
        )


@cache
def _limit(base: sp.Expr) -> Real:
    return mp.inf if (limit := series_limit(base)) == sp.oo else limit._to_mpmath(400)


def _added(series: Series, fields: Sequence[Real], pairs: Sequence[tuple[int, int]]) -> PieceMoments:
    log_peak, at_peak, terms = _terms(series, fields)
    if len(terms) == 1:
        return PieceMoments(mp.exp(log_peak), log_peak, at_peak, [0] * len(pairs))
    rest = mp.fsum(weight for weight, _ in terms[1:])
    total = 1 + rest
    shifts = [mp.fdot((weight, change[k]) for weight, change in terms) / total for k in range(len(fields))]
    covariances = [
        mp.fdot((weight, change[k] * change[m]) for weight, change in terms) / total - shifts[k] * shifts[m]
        for k, m in pairs
    ]
    means = [value + shift for value, shift in zip(at_peak, shifts, strict=True)]
    return PieceMoments(mp.exp(log_peak) * total, log_peak + _log1p(rest), means, covariances, len(terms))


@lru_cache(maxsize=100_000)
def _at(series: Series, count: int, precision: int) -> list[Real]:
    """ln base(count), then the statistics."""
    return formulas((t,), (log_base(series.base), *series.statistics), True)(mp.mpf(count))


def _terms(series: Series, fields: Sequence[Real]) -> tuple[Real, list[Real], list[tuple[Real, list[Real]]]]:
    """The largest term's log and statistics, and each term that matters with its statistics, relative to those."""

    def log_term(count: int) -> Real:
        log, *values = _at(series, count, mp.mp.prec)
        return log + mp.fdot(fields, values)

    def outwards(step: int, end: int | None) -> Iterator[tuple[int, Real]]:
        count, total = peak, mp.mpf(0)
        while count != end:
            count += step
            weight = mp.exp(log_term(count) - log_peak)
            total += weight
            yield count, weight
            if abs(count - peak) > MAX_TERMS:
                raise VerificationError(f"A sum over t needs more than {MAX_TERMS:,} terms in mpmath.")
            if weight < mp.eps * total and (end is None or log_term(end) - log_peak < mp.log(mp.eps * total)):
                return

    if series.high is None:
        _check_domain(series, fields[0])
    peak = series.low if series.low == series.high else _peak(log_term, series.low, series.high)
    if log_term(peak) < log_term(series.low) - 1000:  # too far below the first term to matter to any moment
        peak = series.low
    log_peak = log_term(peak)
    found = [(peak, mp.mpf(1)), *outwards(1, series.high), *outwards(-1, series.low)]
    found.sort(key=lambda term: -term[1])
    best, largest = found[0]
    at_best = _at(series, best, mp.mp.prec)[1:]
    terms = [
        (weight / largest, [a - b for a, b in zip(_at(series, count, mp.mp.prec)[1:], at_best, strict=True)])
        for count, weight in found
    ]
    return log_term(best), at_best, terms


def _peak(log_term: Real, low: int, high: int | None) -> int:
    """The count at which the terms last stop rising: from a doubling grid, then by bisection."""
    last = low + 2**40 if high is None else high

    def rising(count: int) -> bool:
        return bool(log_term(count + 1) > log_term(count))

    grid = [count for power in range(41) if (count := low - 1 + 2**power) < last]
    left = next((count + 1 for count in reversed(grid) if rising(count)), low)
    right = min(2 * left - low, last)
    while left < right:
        middle = (left + right) // 2
        left, right = (middle + 1, right) if rising(middle) else (left, middle)
    return left if high is None else max(left, high, key=log_term)


def primitive_value(primitive: Primitive, precision: int) -> sp.Expr | None:
    """A primitive at numbers, right to `precision` bits where its unfolded form would cancel."""
    if not all(argument.is_number for argument in primitive.inputs):
        return None
    if not all(argument.is_finite for argument in primitive.inputs):  # a multiplier at a limit
        return None if isinstance(primitive, LogSeries) else primitive.unfolded()._eval_evalf(precision)
    with mp.workprec(precision + GUARD):
        inputs = [argument._to_mpmath(mp.mp.prec) for argument in primitive.inputs]
        if isinstance(primitive, LogSeries):
            value = _series_cumulant(primitive.series, primitive.orders, inputs)
        else:
            general = primitive.func(Series.x, *primitive.args[1:])
            value = formulas((Series.x,), (general,))(*inputs)[0]
    return sp.Float(value, precision=precision)


def _series_cumulant(series: Series, orders: tuple[int, ...], fields: list[Real]) -> Real:
    if series.whole is not None and len(orders) <= 2:
        law = Law("series", series.base, (series.start, series.high))
        run = _piece(law, Segment(series.low, series.high, (t,)))(fields, [(0, 0)])
        return [run.log, *run.means, *run.covariances][len(orders)]
    log_peak, at_peak, terms = _terms(series, fields)
    rest = mp.fsum(weight for weight, _ in terms[1:])
    if not orders:
        return log_peak + mp.log1p(rest)
    moments = {
        block: mp.fdot((weight, mp.fprod(change[k] for k in block)) for weight, change in terms) / (1 + rest)
        for size in range(1, len(orders) + 1)
        for block in combinations_with_replacement(sorted(set(orders)), size)
    }
    cumulant = mp.fsum(
        term.coefficient * mp.fprod(moments[block] for block in term.blocks) for term in cumulant_terms(orders)
    )
    return cumulant + (at_peak[orders[0]] if len(orders) == 1 else 0)
