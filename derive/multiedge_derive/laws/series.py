"""A sum over t that has no stable closed form: its value in mpmath, and its log as a sympy function of its fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from typing import Any, ClassVar, NamedTuple

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import Formulas, Real, formulas, unfold
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.functions.heavy_terms import TermFormulas, heavy_terms
from multiedge_derive.functions.primitives import Primitive
from multiedge_derive.functions.slow_tails import ON_EDGE, SlowTail, slow_tail
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base, series_limit
from multiedge_derive.laws.cumulants import cumulant_terms
from multiedge_derive.laws.moments import field_pairs

MAX_WRITTEN_HEAD = 64  # the longest head that is written out, term by term, in a closed form
MAX_HEAD_SHARE = 0.999  # subtracting a heavier head would cancel; the tail is then light, and so it is short
LIMIT_BITS = 400  # the precision of the limit of convergence
VARIANCE_OF_T = ((0, 0),)  # as a list of covariances to compute


@dataclass(frozen=True)
class Series:
    """The sum of base(t) exp(sum of x_k f_k(t)) over t from `low` to `high` (None: without end). f_0 is t.

    If the base's sum over its whole support, from `start`, has a stable log and the series is a tail of it,
    `whole` holds that log as a function of `Series.x`. A heavy tail is then the whole less its head.
    """

    x: ClassVar[sp.Symbol] = sp.Symbol("x", real=True)

    base: sp.Expr
    statistics: tuple[sp.Expr, ...]
    low: int
    high: int | None
    whole: sp.Expr | None = None
    start: int = 0

    def summand(self, fields: tuple[sp.Expr, ...]) -> sp.Expr:
        exponent = sum(field * statistic for field, statistic in zip(fields, self.statistics, strict=True))
        return self.base * sp.exp(exponent)


@dataclass
class RunMoments:
    """The summed weight of a run of counts, and the means and covariances of the statistics on it."""

    weight: Real
    log: Real  # of the weight, with the digits that a weight near 1 has lost
    means: list[Real]
    covariances: list[Real]
    work: int = 1  # roughly, the exponentials it took


class _Term(NamedTuple):
    """A term's weight divided by the largest term's, and its statistics less the largest term's."""

    weight: Real
    changes: list[Real]


class _Terms(NamedTuple):
    """The terms that matter, with the largest first. They are measured from it, so that no moment cancels."""

    log_peak: Real
    at_peak: list[Real]  # the largest term's statistics
    relative: list[_Term]
    tail: SlowTail | None = None  # if the terms are its nodes; the first is then the largest of its head

    def or_infinite(self, cumulant: Real, orders: Sequence[int]) -> Real:
        """A cumulant of these statistics that was computed from the terms, unless it is in truth infinite."""
        slopes = [] if self.tail is None else [self.tail.slopes[k] for k in orders if self.tail.slopes[k]]
        if self.tail is None or len(slopes) < self.tail.decay:
            return cumulant
        return mp.inf * mp.fprod(slopes)

    def rest(self) -> Real:
        """The relative weight of all but the largest term."""
        return mp.fsum(term.weight for term in self.relative[1:])


def added_moments(series: Series, fields: Sequence[Real], pairs: Sequence[tuple[int, int]]) -> RunMoments:
    """A series' moments, by adding up its terms. `pairs` lists the covariances that are wanted."""
    found = _terms(series, fields)
    terms = found.relative
    peak_weight = mp.exp(found.log_peak)
    if len(terms) == 1:
        return RunMoments(peak_weight, found.log_peak, found.at_peak, [0] * len(pairs))
    rest = found.rest()
    total = 1 + rest
    shifts = [mp.fdot((weight, changes[k]) for weight, changes in terms) / total for k in range(len(fields))]
    means = [found.or_infinite(found.at_peak[k] + shift, [k]) for k, shift in enumerate(shifts)]
    covariances = []
    for k, m in pairs:
        product = mp.fdot((weight, changes[k] * changes[m]) for weight, changes in terms) / total
        covariances.append(found.or_infinite(product - shifts[k] * shifts[m], [k, m]))
    return RunMoments(peak_weight * total, found.log_peak + log1p(rest), means, covariances, work=len(terms))


def tail_moments(series: Series, whole: RunMoments, field: Real) -> RunMoments | None:
    """The moments of t on a series, from those on the whole support less the head. None if that would cancel."""
    head_series = Series(series.base, (t,), series.start, series.low - 1)
    head = added_moments(head_series, [field], VARIANCE_OF_T)
    share = head.weight / whole.weight
    if share > MAX_HEAD_SHARE:
        return None
    # The whole is a mixture of head and tail: solve the laws of total mean and total variance for the tail.
    mean = (whole.means[0] - share * head.means[0]) / (1 - share)
    within = (whole.covariances[0] - share * head.covariances[0]) / (1 - share)
    between = share * (mean - head.means[0]) ** 2
    log = whole.log + mp.log1p(-share)
    return RunMoments(whole.weight - head.weight, log, [mean], [within - between], work=head.work + whole.work)


def log1p(x: Real) -> Real:
    """ln(1 + x) for x >= 0. `mp.log1p` doubles the precision, and the time."""
    return x if x < mp.eps else mp.log(mp.fadd(1, x, exact=True))


def is_on_edge(series: Series, field: Real) -> bool:
    """Whether the field of t is at its limit, to the rounding of a float. Closed forms may have no value there."""
    return (
        series.high is None and mp.isfinite(limit := _limit(series.base)) and abs(field - limit) <= ON_EDGE * abs(limit)
    )


def check_converges(series: Series, field: Real) -> None:
    """Refuse a field of t at which an endless series with straight statistics diverges."""
    if series.high is None and not field < _limit(series.base):
        raise VerificationError(
            f"The sum over t diverges where the field of t is {mp.nstr(field, 8)}: it must be below "
            f"{series_limit(series.base)}. These are not the multipliers of a fit."
        )


@cache
def _limit(base: sp.Expr) -> Real:
    limit = series_limit(base)
    return mp.inf if limit == sp.oo else limit._to_mpmath(LIMIT_BITS)


class _Values(NamedTuple):
    """What a term is made of, apart from the fields."""

    log_base: Real
    statistics: list[Real]


@lru_cache(maxsize=100_000)
def _values_at(series: Series, count: int, precision: int) -> _Values:
    """`precision` is the one in force. It is an argument so that the cache tells precisions apart."""
    evaluate = formulas((t,), _summand(series).functions, may_vanish=True)
    log, *statistics = evaluate(mp.mpf(count))
    if any(map(mp.isnan, (log, *statistics))):
        raise VerificationError(f"The term at t = {count} has no value in mpmath. Write the law more simply.")
    return _Values(log, statistics)


@cache
def _summand(series: Series) -> TermFormulas:
    return TermFormulas((log_base(series.base), *series.statistics), term_ratio(series.base))


def _terms(series: Series, fields: Sequence[Real]) -> _Terms:
    """The terms that matter, wherever on the support they are."""
    tail = slow_tail(_summand(series).functions, fields, series.low) if series.high is None else None
    if tail is not None:
        return _terms_of_tail(tail)

    def log_term(count: int) -> Real:
        values = _values_at(series, count, mp.mp.prec)
        return values.log_base + mp.fdot(fields, values.statistics)

    logs = heavy_terms(_summand(series), fields, series.low, series.high, log_term)
    best = max(logs, key=lambda count: logs[count])
    log_peak = logs.pop(best)
    at_best = _values_at(series, best, mp.mp.prec).statistics
    relative = [_Term(mp.mpf(1), [mp.mpf(0)] * len(at_best))]
    for count, log in logs.items():
        statistics = _values_at(series, count, mp.mp.prec).statistics
        changes = [value - reference for value, reference in zip(statistics, at_best, strict=True)]
        relative.append(_Term(mp.exp(log - log_peak), changes))
    return _Terms(log_peak, at_best, relative)


def _terms_of_tail(tail: SlowTail) -> _Terms:
    peak, *others = sorted(tail.head, key=lambda node: node.log, reverse=True)
    relative = []
    for weight, log, statistics in [peak, *others, *tail.others]:
        changes = [value - reference for value, reference in zip(statistics, peak.statistics, strict=True)]
        relative.append(_Term(weight * mp.exp(log - peak.log), changes))
    return _Terms(peak.log, peak.statistics, relative, tail)


def _added_cumulant(series: Series, orders: tuple[int, ...], fields: Sequence[Real]) -> Real:
    """The derivative of a series' log by the fields at `orders`, by adding up its terms."""
    found = _terms(series, fields)
    rest = found.rest()
    if not orders:
        return found.log_peak + mp.log1p(rest)

    moments = {}
    for size in range(1, len(orders) + 1):
        for block in combinations_with_replacement(sorted(set(orders)), size):
            products = ((weight, mp.fprod(changes[k] for k in block)) for weight, changes in found.relative)
            moments[block] = mp.fdot(products) / (1 + rest)
    cumulant = mp.fsum(
        term.coefficient * mp.fprod(moments[block] for block in term.blocks) for term in cumulant_terms(orders)
    )
    if len(orders) == 1:  # only a mean depends on where the statistics are measured from
        cumulant += found.at_peak[orders[0]]
    return found.or_infinite(cumulant, orders)


def _tail_cumulant(series: Series, order: int, field: Real) -> Real:
    """The log (order 0), mean (1) or variance (2) of a series that has a `whole`."""
    check_converges(series, field)
    if series.low - series.start <= MAX_WRITTEN_HEAD:
        return _written_tail(series, order)(field)[0]
    log, mean, variance = _whole_cumulants(series.whole)(field)
    whole = RunMoments(mp.exp(log), log, [mean], [variance])
    tail = tail_moments(series, whole, field) or added_moments(series, [field], VARIANCE_OF_T)
    return (tail.log, tail.means[0], tail.covariances[0])[order]


@cache
def _written_tail(series: Series, order: int) -> Formulas:
    """A derivative of ln(whole - head), with the head written out. `Formulas` makes up for what cancels."""
    x = sp.Dummy()  # no assumptions, or sympy would try to find the sign of the difference
    summand = series.summand((x,))
    head = sp.Add(*(summand.subs(t, count) for count in range(series.start, series.low)))
    assert series.whole is not None
    value = sp.log(sp.exp(series.whole.xreplace({Series.x: x})) - head)
    for _ in range(order):
        value = value.diff(x)
    return Formulas([x], [value])


@cache
def _whole_cumulants(log: sp.Expr) -> Formulas:
    mean = log.diff(Series.x)
    return Formulas([Series.x], [log, mean, mean.diff(Series.x)])


class LogSeries(Primitive):
    """The log of a `Series`, or a derivative of it. Floats add its terms until the remainder is negligible."""

    family = "log_series"
    latex_name = r"\Sigma"
    series: ClassVar[Series]
    orders: ClassVar[tuple[int, ...]]  # the arguments it has been differentiated by, ascending

    @property
    def member(self) -> int:
        n_fields = len(self.args)
        first_derivatives = [(k,) for k in range(n_fields)]
        members = [(), *first_derivatives, *field_pairs(n_fields)]
        return members.index(self.orders)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        orders = sorted((*self.orders, argindex - 1))  # sympy counts arguments from 1
        return log_series(self.series, tuple(orders))(*self.args)

    def unfolded(self) -> sp.Expr:
        series = self.series
        fields = tuple(sp.Dummy(real=True) for _ in self.args)
        summand = series.summand(fields)
        if series.whole is None:
            high = sp.oo if series.high is None else series.high
            total = sp.Sum(summand, (t, series.low, high))
        else:
            log_whole = unfold(series.whole).xreplace({Series.x: fields[0]})
            total = sp.exp(log_whole) - sp.Sum(summand, (t, series.start, series.low - 1))
        value = sp.log(total)
        for k in self.orders:
            value = value.diff(fields[k])
        return value.xreplace(dict(zip(fields, self.args, strict=True)))

    def precise_value(self, inputs: Sequence[Real]) -> Real:
        if self.series.whole is not None and len(self.orders) <= 2:
            return _tail_cumulant(self.series, len(self.orders), inputs[0])
        return _added_cumulant(self.series, self.orders, inputs)

    def value_at_limit(self, precision: int) -> None:
        """A sum is left unevaluated there."""
        return None

    def latex_head(self) -> str:
        high = r"\infty" if self.series.high is None else self.series.high
        derivatives = "".join(rf"\partial_{{{k + 1}}}" for k in self.orders)
        return rf"{derivatives}\ln S_{{{self.series.low}}}^{{{high}}}"


@cache
def log_series(series: Series, orders: tuple[int, ...] = ()) -> type[LogSeries]:
    """The sympy function of a series. Its definition stays off the arguments, where cse would take it apart."""
    # sympy tells functions apart by name when it sorts and hashes them.
    name = f"LogSeries{log_series.cache_info().misses}"
    function_class: Any = type(LogSeries)
    return function_class(name, (LogSeries,), {"series": series, "orders": orders})
