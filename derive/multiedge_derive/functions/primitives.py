"""Named functions that keep a derivation short and its numbers stable.

Each knows its derivative, its LaTeX, and how it unfolds into the elementary functions that mpmath evaluates.
`family` and `member` name the numpy routine, and the place in its result, that computes it in floats.
"""

from typing import Any, ClassVar

import sympy as sp


class Primitive(sp.Function):
    family: ClassVar[str]
    latex_name: ClassVar[str]
    is_real = True

    @property
    def member(self) -> int:
        raise NotImplementedError

    @property
    def inputs(self) -> tuple[sp.Expr, ...]:
        return tuple(self.args)

    def unfolded(self) -> sp.Expr:
        raise NotImplementedError

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        from multiedge_derive.laws.precise_moments import (
            primitive_value,  # which needs the laws, which need this module
        )

        return primitive_value(self, prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        call = rf"{self._latex_head()}\left({', '.join(map(printer._print, self.inputs))}\right)"
        return call if exp is None else f"{call}^{{{exp}}}"

    def _latex_head(self) -> str:
        return self.latex_name


def unfold(expression: sp.Basic) -> sp.Basic:
    """The same expression in the paper's notation: exp, log and sums."""
    return expression.replace(lambda part: isinstance(part, Primitive), lambda part: part.unfolded())


class Softplus(Primitive):
    """ln(1 + e^x)."""

    family, member, latex_name = "softplus", 0, r"\operatorname{softplus}"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Expit(*self.args)

    def unfolded(self) -> sp.Expr:
        return sp.log(1 + sp.exp(self.args[0]))


class Expit(Primitive):
    """1 / (1 + e^-x)."""

    family, member, latex_name = "softplus", 1, r"\sigma"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * ExpitRest(*self.args)

    def unfolded(self) -> sp.Expr:
        return 1 / (1 + sp.exp(-self.args[0]))


class ExpitRest(Primitive):
    """1 - Expit(x), without the subtraction."""

    family, member, latex_name = "softplus", 2, r"\bar\sigma"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self * Expit(*self.args)

    def unfolded(self) -> sp.Expr:
        return 1 / (1 + sp.exp(self.args[0]))


class LogGamma(Primitive):
    """ln Gamma(x), which sympy would write out as the log of a huge integer."""

    family, member, latex_name = "log_gamma", 0, r"\ln\Gamma"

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

    def _latex_head(self) -> str:
        return self.latex_name + "'" * self.member


class LogExpm1Exp(_WithOrder):
    """ln(exp(e^x) - 1), the log of the exponential series without its first term."""

    family, latex_name = "log_expm1_exp", r"\Lambda"

    @staticmethod
    def definition(x: sp.Expr) -> sp.Expr:
        return sp.log(sp.exp(sp.exp(x)) - 1)


class LogGeometric(_WithOrder):
    """-ln(1 - e^x) for x < 0, the log of the geometric series."""

    family, latex_name = "log_geometric", r"\operatorname{lgeom}"

    @staticmethod
    def definition(x: sp.Expr) -> sp.Expr:
        return -sp.log(1 - sp.exp(x))
