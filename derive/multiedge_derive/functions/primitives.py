"""Named functions that keep a derivation short and its numbers stable.

Each knows its derivative, its LaTeX, and how it unfolds into the elementary functions that mpmath evaluates.
`family` and `member` name the numpy routine, and the place in its result, that computes it in floats.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import mpmath as mp
import sympy as sp

from multiedge_derive.functions.adaptive import GUARD, Real, formulas

_INPUT = sp.Symbol("x", real=True)


class Primitive(sp.Function):
    """A function that stays whole in a derivation, because floats have a stable routine for it."""

    family: ClassVar[str]
    latex_name: ClassVar[str]
    is_real = True

    @property
    def member(self) -> int:
        """Its place among the results of its family's routine."""
        raise NotImplementedError

    @property
    def inputs(self) -> tuple[sp.Expr, ...]:
        """The arguments that it is a function of, without those that only select a member."""
        return tuple(self.args)

    def unfolded(self) -> sp.Expr:
        """Its definition in exp, log and sums."""
        raise NotImplementedError

    def precise_value(self, inputs: Sequence[Real]) -> Real:
        """Its value at finite inputs, right to the precision in force even where its unfolded form cancels."""
        general = self.func(_INPUT, *self.args[1:])
        return formulas((_INPUT,), (general,))(*inputs)[0]

    def value_at_limit(self, precision: int) -> sp.Expr | None:
        """Its value where an input is infinite, as at a multiplier that has gone to its limit."""
        return self.unfolded()._eval_evalf(precision)

    def latex_head(self) -> str:
        """What stands before the brackets."""
        return self.latex_name

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.inputs):
            return None
        if not all(argument.is_finite for argument in self.inputs):
            return self.value_at_limit(prec)
        with mp.workprec(prec + GUARD):
            inputs = [argument._to_mpmath(mp.mp.prec) for argument in self.inputs]
            value = self.precise_value(inputs)
        return sp.Float(value, precision=prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        inputs = ", ".join(map(printer._print, self.inputs))
        call = rf"{self.latex_head()}\left({inputs}\right)"
        return call if exp is None else f"{call}^{{{exp}}}"


class Softplus(Primitive):
    """ln(1 + e^x)."""

    family = "softplus"
    member = 0
    latex_name = r"\operatorname{softplus}"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Expit(*self.args)

    def unfolded(self) -> sp.Expr:
        return sp.log(1 + sp.exp(self.args[0]))


class Expit(Primitive):
    """1 / (1 + e^-x)."""

    family = "softplus"
    member = 1
    latex_name = r"\sigma"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * ExpitRest(*self.args)

    def unfolded(self) -> sp.Expr:
        return 1 / (1 + sp.exp(-self.args[0]))


class ExpitRest(Primitive):
    """1 - Expit(x), without the subtraction."""

    family = "softplus"
    member = 2
    latex_name = r"\bar\sigma"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self * Expit(*self.args)

    def unfolded(self) -> sp.Expr:
        return 1 / (1 + sp.exp(self.args[0]))


class LogGamma(Primitive):
    """ln Gamma(x), which sympy would write out as the log of a huge integer."""

    family = "log_gamma"
    member = 0
    latex_name = r"\ln\Gamma"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.polygamma(0, *self.args)

    def unfolded(self) -> sp.Expr:
        return sp.loggamma(self.args[0], evaluate=False)


class _WithOrder(Primitive):
    """f(x, n) is the n-th derivative of a function of x. Floats go up to n = 2."""

    @staticmethod
    def definition(x: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    @property
    def member(self) -> int:
        return int(self.args[1])

    @property
    def inputs(self) -> tuple[sp.Expr, ...]:
        return (self.args[0],)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.func(self.args[0], self.args[1] + 1)

    def unfolded(self) -> sp.Expr:
        x = sp.Dummy(real=True)
        return sp.diff(self.definition(x), x, self.member).xreplace({x: self.args[0]})

    def latex_head(self) -> str:
        return self.latex_name + "'" * self.member


class LogExpm1Exp(_WithOrder):
    """ln(exp(e^x) - 1), the log of the exponential series without its first term."""

    family = "log_expm1_exp"
    latex_name = r"\Lambda"

    @staticmethod
    def definition(x: sp.Expr) -> sp.Expr:
        return sp.log(sp.exp(sp.exp(x)) - 1)


class LogGeometric(_WithOrder):
    """-ln(1 - e^x) for x < 0, the log of the geometric series."""

    family = "log_geometric"
    latex_name = r"\operatorname{lgeom}"

    @staticmethod
    def definition(x: sp.Expr) -> sp.Expr:
        return -sp.log(1 - sp.exp(x))


class LogLogarithmic(_WithOrder):
    """ln(-ln(1 - e^x)) for x < 0, the log of the logarithmic series."""

    family = "log_logarithmic"
    latex_name = r"\operatorname{llog}"

    @staticmethod
    def definition(x: sp.Expr) -> sp.Expr:
        return sp.log(-sp.log(1 - sp.exp(x)))


class LogRising(Primitive):
    """ln Gamma(x + n) - ln Gamma(x), a difference that loses a digit for each digit of x."""

    family = "log_rising"
    member = 0
    latex_name = r"\operatorname{lrf}"

    def unfolded(self) -> sp.Expr:
        x, n = self.args
        return sp.loggamma(x + n, evaluate=False) - sp.loggamma(x, evaluate=False)


class DigammaRise(Primitive):
    """psi(x + n) - psi(x), the derivative of `LogRising` by x."""

    family = "digamma_rise"
    member = 0
    latex_name = r"\Delta\psi"

    def unfolded(self) -> sp.Expr:
        x, n = self.args
        return sp.polygamma(0, x + n, evaluate=False) - sp.polygamma(0, x, evaluate=False)
