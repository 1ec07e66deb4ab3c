"""Functions of t in few kinds of operation, so that each way of bounding them needs few rules."""

from functools import cache
from typing import Any, NamedTuple

import sympy as sp

from multiedge_derive.functions.primitives import LogGamma
from multiedge_derive.language.symbols import t

MAX_FALLING_FACTORS = 16  # binomial(x, k) is written as a polynomial up to this k


class PowerLog(sp.Function):
    """PowerLog(y, x) is ln(x**y) = y ln x. As 0**0 is 1, it is 0 where both are 0."""

    is_real = True

    @classmethod
    def eval(cls, power: sp.Expr, inner: sp.Expr) -> sp.Expr | None:
        if power == 0:
            return sp.S.Zero
        return power * sp.log(inner) if inner.is_positive else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        power, inner = self.args
        return sp.log(inner) if argindex == 1 else power / inner

    def unfolded(self) -> sp.Expr:
        power, inner = self.args
        return power * sp.log(inner)

    def _numpycode(self, printer: Any) -> str:
        return f"{printer._module_format('scipy.special.xlogy')}({', '.join(map(printer._print, self.args))})"


@cache
def elementary(formula: sp.Expr) -> sp.Expr:
    """The same function in sums, products, constant powers, exp, log, `LogGamma`, remainders and powers of -1."""
    if not formula.has(t) or formula.is_Atom:
        return formula
    parts = [elementary(part) for part in formula.args]
    if isinstance(formula, sp.binomial):
        return _binomial(*parts)
    if isinstance(formula, PowerLog):
        return parts[0] * _log(parts[1])
    if isinstance(formula, sp.factorial):
        return sp.exp(LogGamma(parts[0] + 1))
    if isinstance(formula, sp.gamma):
        return sp.exp(LogGamma(parts[0]))
    if isinstance(formula, sp.log):
        return _log(parts[0])
    if formula.is_Pow and parts[1].has(t):
        base, power = parts
        if base.is_negative:
            return sp.S.NegativeOne**power * sp.exp(power * _log(-base))
        return sp.exp(power * _log(base))
    if formula.is_Pow and parts[0].is_Add:
        return _power_of_sum(*parts)
    rebuilt = formula.func(*parts)
    if rebuilt.is_Mul:
        factor, exponent = split_exponential(rebuilt)
        return factor * sp.exp(exponent)
    return rebuilt


def alternates(function: sp.Expr) -> bool:
    """Whether an elementary function has a remainder or a power of -1, and so no derivative."""
    return function.has(sp.Mod) or any(power.exp.has(t) for power in function.atoms(sp.Pow))


def _binomial(n: sp.Expr, k: sp.Expr) -> sp.Expr:
    for factors in (k, n - k):
        if factors.is_Integer and 0 <= factors <= MAX_FALLING_FACTORS:
            return sp.Mul(*(n - step for step in range(factors))) / sp.factorial(factors)
    return sp.exp(LogGamma(n + 1) - LogGamma(k + 1) - LogGamma(n - k + 1))


def _power_of_sum(total: sp.Expr, power: sp.Expr) -> sp.Expr:
    """With the fastest rising exp(c t) taken out, so that it cancels in a quotient such as 2^t / (1 + 2^t)."""
    terms = [split_exponential(term) for term in total.args]
    rates = [exponent.diff(t) for _, exponent in terms]
    if not all(rate.is_comparable for rate in rates) or not max(rates) > 0:
        return total**power
    leader = max(rates) * t
    rest = sp.Add(*(factor * sp.exp(sp.collect(exponent - leader, t)) for factor, exponent in terms))
    return sp.exp(power * leader) * rest**power


def _log(argument: sp.Expr) -> sp.Expr:
    factor, exponent = split_exponential(argument)
    return sp.log(factor) + exponent


def split_exponential(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A product as factor * exp(exponent)."""
    factor, exponent = sp.S.One, sp.S.Zero
    for part in sp.Mul.make_args(product):
        if isinstance(part, sp.exp):
            exponent += part.exp
        elif part.is_Pow and isinstance(part.base, sp.exp):
            exponent += part.base.exp * part.exp
        else:
            factor *= part
    return factor, sp.collect(exponent, t)


class LogForm(NamedTuple):
    """A logarithm as shift + log(argument)."""

    shift: sp.Expr
    argument: sp.Expr


@cache
def log_forms(argument: sp.Expr) -> tuple[LogForm, ...]:
    """Ways to write the log of an elementary sum, or of a power of one: each takes out one of its exponentials.

    Where that exponential is the largest, what is left stays small, though the sum itself would overflow.
    """
    total, power = argument.args if argument.is_Pow else (argument, sp.S.One)
    terms = [split_exponential(term) for term in sp.Add.make_args(total)]
    forms = []
    for leader in dict.fromkeys(exponent for _, exponent in terms):
        rest = sp.Add(*(factor * sp.exp(sp.collect(exponent - leader, t)) for factor, exponent in terms))
        forms.append(LogForm(power * leader, rest**power))
    return tuple(forms)


def without_overflow(formula: sp.Expr) -> sp.Expr:
    """The same function, with the largest exponential taken out of each log of a sum, so that floats can hold it."""
    return formula.replace(lambda part: isinstance(part, sp.log) and part.has(t), _shifted_log)


def _shifted_log(log: sp.log) -> sp.Expr:
    argument = log.args[0]
    total, power = argument.args if argument.is_Pow else (argument, sp.S.One)
    terms = [split_exponential(elementary(term)) for term in sp.Add.make_args(total)]
    exponents = [exponent for _, exponent in terms]
    if len(terms) == 1 or power.has(t) or not any(exponent.has(t) for exponent in exponents):
        return log
    largest = sp.Max(*exponents, evaluate=False)
    rest = sp.Add(*(factor * sp.exp(exponent - largest) for factor, exponent in terms))
    return power * largest + sp.log(rest**power)
