"""The one place where sympy expressions become numpy functions."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import SciPyPrinter

from multiedge_derive.functions.primitives import Primitive
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base, series_limit
from multiedge_derive.laws.moments import Moments
from multiedge_derive.laws.pair import PairLaw, temperature
from multiedge_derive.laws.series import LogSeries, Series
from multiedge_numeric.kernels import primitives
from multiedge_numeric.kernels.series import SeriesSum

Function = Callable[..., list[Any]]

_lock = threading.RLock()  # sweeps meet new states on several threads, and sympy's caches are not thread-safe
_seconds = [0.0]


@contextmanager
def deriving() -> Iterator[None]:
    """Marks work that is done once for a model and not for a network, such as differentiating and lambdifying."""
    with _lock:
        began, before = time.perf_counter(), _seconds[0]
        yield
        _seconds[0] = before + time.perf_counter() - began


def seconds_deriving() -> float:
    """The time this process has spent `deriving`, which is not time spent solving."""
    return _seconds[0]


class _Member(sp.Function):
    """One result of a primitive's family."""


class _Printer(SciPyPrinter):
    def _print__Member(self, member: _Member) -> str:
        return f"{self._print(member.args[0])}[{member.args[1]}]"

    def _print_Indicator(self, indicator: sp.Expr) -> str:
        return f"(1.0*{self._print(indicator.args[0])})"

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number.p) if abs(number.p) < 2**31 else repr(float(number))

    def _print_binomial(self, call: sp.Expr) -> str:
        return f"{self._module_format('scipy.special.binom')}({', '.join(map(self._print, call.args))})"


@lru_cache(maxsize=1024)
def lambdified(arguments: tuple[sp.Symbol, ...], expressions: tuple[sp.Expr, ...]) -> Function:
    """A numpy function of the arguments that returns a list of the expressions' values.

    Arguments are renamed first, so users' names never reach the generated code. A constant comes back as a scalar,
    and equal expressions as the same array.
    """
    with deriving():
        namespace: dict[str, Any] = {}
        plain = sp.symbols(f"a:{len(arguments)}", real=True)
        renamed = [sp.S(e).xreplace(dict(zip(arguments, plain, strict=True))) for e in expressions]
        renamed = [e.replace(_is_log_of_gamma, lambda call: log_base(call.args[0])) for e in renamed]
        routed = [e.replace(lambda p: isinstance(p, Primitive), lambda p: _routed(p, namespace)) for e in renamed]
        printer = _Printer({"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True})
        return sp.lambdify(plain, routed, modules=[namespace], printer=printer, cse=True, docstring_limit=0)


def _is_log_of_gamma(call: sp.Basic) -> bool:
    """The gamma function overflows long before its log does."""
    return isinstance(call, sp.log) and isinstance(call.args[0], sp.factorial | sp.gamma | sp.binomial)


def _routed(primitive: Primitive, namespace: dict[str, Any]) -> sp.Expr:
    """Call the primitive's whole family, so that cse computes it once for the value and its derivatives."""
    if isinstance(primitive, LogSeries):
        routine = series_sum(primitive.series)
        name = next((key for key, known in namespace.items() if known is routine), f"series_{len(namespace)}")
        namespace[name] = routine
    else:
        name = primitive.family
        namespace[name] = getattr(primitives, name)
    return _Member(sp.Function(name)(*primitive.inputs), primitive.member)


@lru_cache(maxsize=256)
def series_sum(series: Series) -> SeriesSum:
    terms = lambdified((t,), (log_base(series.base), *series.statistics))
    whole = None
    if series.whole is not None:
        whole = lambdified((Series.x,), tuple(series.whole.diff(Series.x, order) for order in range(3)))
    limit = np.inf if series.high is not None else float(series_limit(series.base))
    return SeriesSum(terms, series.low, series.high, limit, whole, series.start)


@lru_cache(maxsize=1024)
def kernel(pair: PairLaw, state: int, tempered: bool = False) -> Callable[..., Moments[Any]]:
    """(fields..., temperature) to the values of `pair.moments(state)`."""
    with deriving():
        function = lambdified((*pair.fields, temperature), tuple(pair.moments(state, tempered)))
    n_fields = len(pair.fields)
    return lambda *arguments: Moments.of(function(*arguments), n_fields)


def prepare(pair: PairLaw) -> None:
    """Derive what every fit of this law needs."""
    with deriving():
        kernel(pair, pair.free)
        _ = pair.factorises, pair.by_terms_alone, pair.zero_is_neutral, pair.values


@lru_cache(maxsize=1024)
def flat_moments(pair: PairLaw, state: int) -> Moments[float]:
    """Like a kernel's results, for equal weights on the first few counts of each atom in the state."""
    atoms = [atom for n, atom in enumerate(pair.atoms) if state >> n & 1]
    reach = len(pair.fields)  # enough counts to tell curved statistics apart
    counts = [n for a in atoms for n in range(a.low, a.low + reach) if a.high is None or n <= a.high] or [0]
    with np.errstate(all="ignore"):
        values = np.array(lambdified((t,), pair.values)(np.array(counts, float)))
    covariance = np.atleast_2d(np.cov(values - values[:, :1], bias=True))
    return Moments(0.0, (0.0,) * len(pair.fields), tuple(covariance[k, m] for k, m in pair.field_pairs))


def evaluate(expression: sp.Expr, values: dict[sp.Symbol, Any]) -> Any:
    """One expression at these values of its symbols."""
    with np.errstate(all="ignore"):
        return lambdified(tuple(values), (expression,))(*values.values())[0]
