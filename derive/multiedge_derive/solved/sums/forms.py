"""The sum of weight(t) x^t over a run of counts, in a closed form that direct summation has confirmed."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from multiedge_derive.language.smooth import is_small
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import rate
from multiedge_derive.solved.sums.by_hand import MAX_LISTED_DEGREE, TruncatedExp, gathered, value_at, with_polynomial
from multiedge_derive.solved.sums.confirm import is_confirmed
from multiedge_derive.solved.sums.ratios import TermRatio, as_powers, ratio_of
from multiedge_derive.solved.sums.series import MAX_HEAD, series_sum


class _Counts(NamedTuple):
    """Counts from `low` to `high`, which is None if there is no end."""

    low: sp.Expr
    high: sp.Expr | None


@cache
def power_sum(
    weight: sp.Expr, low: int | sp.Expr, high: int | sp.Expr | None, times: sp.Expr = sp.S.One
) -> sp.Expr | None:
    """The sum of times(t) weight(t) x^t, where x is `rate`. None if no form is found, or the one found is wrong.

    `times` is kept apart so that a law's moments come out in the same functions as its sum.
    """
    run = _Counts(sp.S(low), None if high is None else sp.S(high))
    if times == 0:
        return sp.S.Zero
    is_periodic = bool(_periodic_parts(weight) or _periodic_parts(times))
    closed = _by_parity(weight, run, times) if is_periodic else _summed(weight, run, times)
    return closed if closed is not None and is_confirmed(closed, times * weight, *run) else None


def _summed(weight: sp.Expr, run: _Counts, times: sp.Expr) -> sp.Expr | None:
    """By the weight's ratio; or else with its polynomial factors moved to `times`, if that avoids an endless pFq."""
    constant, weight = as_powers(weight).as_independent(t, as_Add=False)
    if not (times.is_polynomial(t) and is_small(times)):
        return None
    polynomial = sp.Mul(*(part for part in sp.Mul.make_args(weight) if part.is_polynomial(t) and is_small(part)))
    found = _from_a_start(weight, run, times)
    if polynomial != 1 and (found is None or (found.has(sp.hyper) and run.high is None)):
        found = _from_a_start(weight / polynomial, run, times * polynomial) or found
    if found is not None and times.has(t) and found.has(sp.Function):
        found = sp.gcd_terms(found, clear=False, fraction=False)
    return None if found is None else constant * found


def _from_a_start(weight: sp.Expr, run: _Counts, times: sp.Expr) -> sp.Expr | None:
    """A series that starts at or before the run, less the terms before the run. The first without a pFq is taken."""
    ratio = ratio_of(weight)
    if ratio is None:
        return None
    found = []
    for start in _starts(ratio, run.low):
        whole = _whole(weight, _Counts(start, run.high))
        head = None if whole is None else _head(weight, _Counts(start, run.low - 1), times)
        if whole is not None and head is not None:
            found.append(with_polynomial(whole, times) - head)
            if not whole.has(sp.hyper):
                return found[-1]
    return found[0] if found else None


def _starts(ratio: TermRatio, low: sp.Expr) -> list[sp.Expr]:
    """Where a known series may start. Every tail of a geometric one is geometric, and a far tail is no known series."""
    if not ratio.steps and not ratio.towers:
        return [low]
    if not low.is_Integer:
        return [sp.S.Zero]
    starts = range(low + 1) if low <= MAX_LISTED_DEGREE else ()
    return [sp.Integer(start) for start in starts if ratio.is_regular(start, low)]


@cache
def _whole(weight: sp.Expr, run: _Counts) -> sp.Expr | None:
    """The sum over a run that is a known series from its first term on."""
    ratio = ratio_of(weight)
    assert ratio is not None
    if run.low != 0 and ratio.steps == {1: -1} and not ratio.towers:
        return None  # the tail of an exponential is clearer as a difference, or as a sum
    series = series_sum(ratio.shifted(run.low), None if run.high is None else run.high - run.low)
    if series is None:
        return None
    return _term(weight, run.low) * series


def _term(weight: sp.Expr, count: sp.Expr) -> sp.Expr:
    """With Gamma(a + 1) / Gamma(a) and its like cancelled, where that is shorter."""
    value = value_at(weight, count)
    if value.has(sp.gamma, sp.binomial, sp.factorial):
        value = min(value, sp.gammasimp(value), sp.factor(sp.expand_func(value)), key=_length)
    return value * rate**count


def _length(value: sp.Expr) -> tuple[int, int]:
    return len(value.atoms(sp.Function)), sp.count_ops(value)


def _head(weight: sp.Expr, run: _Counts, times: sp.Expr) -> sp.Expr | None:
    """The terms before a run: a truncated exponential, or else written out if they are few."""
    size = run.high - run.low + 1
    if size == 0:
        return sp.S.Zero
    closed = _whole(weight, run)
    if closed is not None and closed.has(TruncatedExp):
        return with_polynomial(closed, times)
    if size.is_Integer and size <= MAX_HEAD:
        return sp.Add(*(_term(times * weight, run.low + n) for n in range(size)))
    return None


def _periodic_parts(formula: sp.Expr) -> list[sp.Expr]:
    """Those that tell even counts from odd ones."""
    remainders = [part for part in formula.atoms(sp.Mod) if part.args[1] == 2 and (part.args[0] - t).is_Integer]
    signs = [part for part in formula.atoms(sp.Pow) if part.base.is_negative and (part.exp - t).is_Integer]
    return [*remainders, *signs]


def _at_parity(formula: sp.Expr, parity: int) -> sp.Expr:
    """The smooth formula that holds on the even counts, or on the odd ones."""
    values = {}
    for part in _periodic_parts(formula):
        if isinstance(part, sp.Mod):
            values[part] = part.subs(t, parity)
        else:
            values[part] = (-1) ** part.exp.subs(t, parity) * (-part.base) ** part.exp
    return formula.xreplace(values)


def _by_parity(weight: sp.Expr, run: _Counts, times: sp.Expr) -> sp.Expr | None:
    """The even part of one series and the odd part of another."""
    total = sp.S.Zero
    for parity in (0, 1):
        constant, smooth = _at_parity(weight, parity).as_independent(t, as_Add=False)
        closed = _summed(smooth, run, _at_parity(times, parity))
        if closed is None or closed.has(TruncatedExp):  # half of one is clearer as a sum
            return None
        hyperbolic = closed.replace(sp.exp, lambda y: sp.cosh(y) + sp.sinh(y))
        part = (hyperbolic + (-1) ** parity * hyperbolic.xreplace({rate: -rate})) / 2
        is_binomial = any(power.base.is_Add and power.exp.is_positive for power in closed.atoms(sp.Pow))
        total += constant * (part if is_binomial else gathered(part, [rate]))  # which would multiply it out
    return total
