"""A sum over t that has no stable closed form, as a sympy function of its fields."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import sympy as sp

from multiedge_derive.functions.primitives import Primitive, unfold
from multiedge_derive.language.symbols import t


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
        return self.base * sp.exp(sum(x * f for x, f in zip(fields, self.statistics, strict=True)))


class LogSeries(Primitive):
    """The log of a `Series`, or a derivative of it. Floats add its terms until the remainder is negligible."""

    family, latex_name = "log_series", r"\Sigma"
    series: ClassVar[Series]
    orders: ClassVar[tuple[int, ...]]  # the arguments it has been differentiated by, ascending

    @property
    def member(self) -> int:
        n = len(self.args)
        members = [(), *((k,) for k in range(n)), *((k, m) for k in range(n) for m in range(k, n))]
        return members.index(self.orders)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return log_series(self.series, tuple(sorted((*self.orders, argindex - 1))))(*self.args)

    def unfolded(self) -> sp.Expr:
        series, fields = self.series, tuple(sp.Dummy(real=True) for _ in self.args)
        if series.whole is None:
            total = sp.Sum(series.summand(fields), (t, series.low, sp.oo if series.high is None else series.high))
        else:
            head = sp.Sum(series.summand(fields), (t, series.start, series.low - 1))
            total = sp.exp(unfold(series.whole).xreplace({Series.x: fields[0]})) - head
        value = sp.log(total)
        for k in self.orders:
            value = value.diff(fields[k])
        return value.xreplace(dict(zip(fields, self.args, strict=True)))

    def _latex_head(self) -> str:
        high = r"\infty" if self.series.high is None else self.series.high
        slopes = "".join(rf"\partial_{{{k + 1}}}" for k in self.orders)
        return rf"{slopes}\ln S_{{{self.series.low}}}^{{{high}}}"


@cache
def log_series(series: Series, orders: tuple[int, ...] = ()) -> type[LogSeries]:
    """The sympy function of a series. Its definition stays off the arguments, where cse would take it apart."""
    # sympy tells functions apart by name when it sorts and hashes them.
    name = f"LogSeries{log_series.cache_info().misses}"
    function_class: Any = type(LogSeries)
    return function_class(name, (LogSeries,), {"series": series, "orders": orders})
