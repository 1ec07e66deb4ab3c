"""A series that has parameters in it, as a sympy function of its fields and of those parameters."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import sympy as sp

from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.functions.primitives import LogGamma, Softplus
from multiedge_derive.language.numbers import LongNumber, guarded, replaced
from multiedge_derive.language.statistics import as_count
from multiedge_derive.language.symbols import ParameterSymbol, in_name_order, parameters_in, t
from multiedge_derive.laws.base import log_base, log_base_at
from multiedge_derive.laws.moments import places
from multiedge_derive.laws.series import LogSeries, Series, log_series

LIGHT_TAIL = -7  # ln of a share of the whole sum, below which the whole less its head would cancel
CUT_SHORT = 50  # taken off the field of a sum whose value is not used, so that it ends at once


def parameters_of(series: Series) -> tuple[ParameterSymbol, ...]:
    return in_name_order(parameters_in(series.base, *series.statistics, series.low, series.high, series.start))


def series_at(series: Series, values: Mapping[ParameterSymbol, sp.Expr]) -> Series:
    """The series with numbers in place of its parameters."""
    formulas = {name: replaced(getattr(series, name), values) for name in ("base", "statistics", "whole")}
    counts = {symbol: value.value if isinstance(value, LongNumber) else value for symbol, value in values.items()}
    ends = {name: as_count(replaced(getattr(series, name), counts)) for name in ("low", "high", "start")}
    return replace(series, **formulas, **ends)


def log_sum(series: Series, fields: tuple[sp.Expr, ...]) -> sp.Expr:
    """ln of any series at these fields."""
    if not parameters_of(series):
        return log_series(series)(*fields)
    if series.whole is None:
        series, fields, constant = _with_parameters_as_fields(series, fields)
        return constant + _derivative(series, ())(*fields)
    return _derivative(series, ())(*fields)


def _derivative(series: Series, orders: tuple[int, ...]) -> Callable[..., sp.Expr]:
    """A derivative of ln of a series, as a function of its fields alone."""
    symbols = parameters_of(series)
    function = _open_log_series(series, orders) if symbols else log_series(series, orders)
    return lambda *fields: function(*fields, *symbols)


def _with_parameters_as_fields(series: Series, fields: tuple[sp.Expr, ...]) -> tuple[Series, tuple[Any, ...], sp.Expr]:
    """The same sum with a field for each factor exp(c f(t)) of the base in which c alone has parameters.

    Also returns ln of the factors without t. So 1 / t!^nu is the base 1 with the field -nu on ln t!.
    """
    field_of = dict(zip(series.statistics, fields, strict=True))
    kept, constant = sp.S.One, sp.S.Zero
    for factor in sp.Mul.make_args(series.base):
        if not factor.has(t):
            constant += log_base(factor)
            continue
        terms = [term.as_independent(t, as_Add=False) for term in sp.Add.make_args(sp.expand_mul(log_base(factor)))]
        if not parameters_in(factor) or parameters_in(*(function for _, function in terms)):
            kept *= factor
            continue
        for field, function in terms:
            if function == 1:
                constant += field
            else:
                statistic = function.replace(LogGamma, lambda x: sp.log(sp.gamma(x)))
                field_of[statistic] = field_of.get(statistic, 0) + field
    return replace(series, base=kept, statistics=tuple(field_of)), tuple(field_of.values()), constant


class OpenLogSeries(LogSeries):
    """A `LogSeries` whose arguments are the fields and then the parameters. Numbers for all of these make it plain."""

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        n_fields = len(cls.series.statistics)
        if not all(value.is_number and value.is_finite for value in arguments[n_fields:]):
            return None
        values = dict(zip(parameters_of(cls.series), map(_exact, arguments[n_fields:]), strict=True))
        return log_series(series_at(cls.series, values), cls.orders)(*arguments[:n_fields])

    @classmethod
    def _should_evalf(cls, argument: sp.Expr) -> int:
        return -1

    @property
    def member(self) -> int:
        moments = places(len(self.series.statistics))
        if len(self.orders) == 2:
            return moments.covariance(*self.orders)
        return moments.means[self.orders[0]] if self.orders else moments.log_z

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        place = argindex - 1  # sympy counts arguments from 1
        n_fields = len(self.series.statistics)
        if place < n_fields:
            return _open_log_series(self.series, tuple(sorted((*self.orders, place))))(*self.args)
        symbol = parameters_of(self.series)[place - n_fields]
        if symbol.is_integer:
            return sp.Function.fdiff(self, argindex)
        return self._from_general(lambda fields: _by_parameter(self.series, symbol, fields))

    def unfolded(self) -> sp.Expr:
        def written_out(fields: tuple[sp.Expr, ...]) -> sp.Expr:
            series = self.series
            summand = series.summand(fields)
            if series.whole is None:
                return sp.log(sp.Sum(summand, (t, series.low, sp.oo if series.high is None else series.high)))
            whole = sp.exp(unfold(series.whole).xreplace({Series.x: fields[0]}))
            return sp.log(whole - sp.Sum(summand, (t, series.start, series.low - 1)))

        return self._from_general(written_out)

    def _from_general(self, of_fields: Callable[[tuple[sp.Expr, ...]], sp.Expr]) -> sp.Expr:
        """A function of the fields, differentiated as this one is, and at its arguments."""
        fields = tuple(sp.Dummy(real=True) for _ in self.series.statistics)
        value = of_fields(fields)
        for place in self.orders:
            value = value.diff(fields[place])
        return value.xreplace(dict(zip((*fields, *parameters_of(self.series)), self.args, strict=True)))

    def latex_head(self) -> str:
        high = sp.oo if self.series.high is None else self.series.high
        derivatives = "".join(rf"\partial_{{{k + 1}}}" for k in self.orders)
        return rf"{derivatives}\ln S_{{{sp.latex(self.series.low)}}}^{{{sp.latex(high)}}}"


def _exact(value: sp.Expr) -> sp.Expr:
    return value if isinstance(value, LongNumber) else guarded(sp.Rational(str(value)) if value.is_Float else value)


@cache
def _open_log_series(series: Series, orders: tuple[int, ...]) -> type[OpenLogSeries]:
    # sympy tells functions apart by name when it sorts and hashes them.
    name = f"OpenLogSeries{_open_log_series.cache_info().misses}"
    function_class: Any = type(OpenLogSeries)
    return function_class(name, (OpenLogSeries,), {"series": series, "orders": orders})


def _by_parameter(series: Series, symbol: ParameterSymbol, fields: tuple[sp.Expr, ...]) -> sp.Expr:
    """The derivative of ln of a series by a parameter: the mean of that of ln of a term."""
    if series.whole is not None:
        return _tail_by_parameter(series, symbol, fields[0])
    logs = zip((1, *fields), (log_base(series.base), *series.statistics), strict=True)
    changes = [(factor, function.diff(symbol)) for factor, function in logs if function.has(symbol)]
    if series.low == 0 and any(change.subs(t, 0).has(sp.nan, sp.zoo) for _, change in changes):  # as t**p ln t has
        return _with_first_term_apart(series, fields).diff(symbol)
    return sp.Add(*(factor * _mean(change, series, fields) for factor, change in changes))


def _mean(function: sp.Expr, series: Series, fields: tuple[sp.Expr, ...]) -> sp.Expr:
    """Of a function of t, as that of one more statistic, whose field is 0."""
    if not function.has(t):
        return function
    wider = replace(series, statistics=(*series.statistics, function))
    return _derivative(wider, (len(fields),))(*fields, sp.S.Zero)


def _with_first_term_apart(series: Series, fields: tuple[sp.Expr, ...]) -> sp.Expr:
    exponents = (field * statistic.subs(t, 0) for field, statistic in zip(fields, series.statistics, strict=True))
    first = log_base_at(series.base, 0) + sp.Add(*exponents)
    return first + Softplus(_derivative(replace(series, low=1), ())(*fields) - first)


def _tail_by_parameter(series: Series, symbol: ParameterSymbol, field: sp.Expr) -> sp.Expr:
    """From the whole less its head where the tail is heavy, and from the tail's own terms where it is light."""
    assert series.whole is not None
    tail = _derivative(series, ())(field)
    whole = series.whole.xreplace({Series.x: field})
    head = log_sum(Series(series.base, series.statistics, series.start, series.low - 1), (field,))
    by_complement = sp.exp(whole - tail) * whole.diff(symbol) - sp.exp(head - tail) * head.diff(symbol)

    light = sp.Lt(tail - whole, LIGHT_TAIL, evaluate=False)
    used_field = sp.Piecewise((field, light), (field - CUT_SHORT, True), evaluate=False)
    by_terms = _by_parameter(replace(series, whole=None), symbol, (used_field,))
    return sp.Piecewise((by_terms, light), (by_complement, True), evaluate=False)
