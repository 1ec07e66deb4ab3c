"""The one place where the dual's minimum becomes the entropy, or the likelihood, of an ensemble."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.laws.entropy import log_labellings, log_p_exact_total, total
from multiedge_derive.system import System
from multiedge_numeric.kernels import generate

Number = Any  # a float, or an mpmath number


def in_floats(formula: sp.Expr, events: float) -> float:
    """A formula of the total T, at this number of events."""
    return float(generate.evaluate(formula, {total: events}))


def in_mpmath(formula: sp.Expr, events: Real) -> Real:
    """As `in_floats`, to the precision in force."""
    (value,) = formulas((total,), (formula,), may_vanish=True)(events)
    return value


@dataclass(frozen=True)
class EntropyTerms:
    """What an entropy has beyond the grand-canonical dual.

    `labellings` is ln T! if events are distinguishable. `log_p_exact` is ln of the grand-canonical chance that
    whatever the ensemble fixes exactly comes out so. Each is 0 where it does not apply.
    """

    labellings: Number
    log_p_exact: Number

    @classmethod
    def of(
        cls, system: System, ensemble: str, events: Number, evaluate: Callable[[sp.Expr, Number], Number] = in_floats
    ) -> "EntropyTerms":
        labellings = log_p_exact = 0.0
        if events > 0 and system.distinguishable:
            labellings = evaluate(log_labellings(), events)
        if events > 0 and ensemble == "canonical":
            log_p_exact = evaluate(log_p_exact_total(), events)
        return cls(labellings, log_p_exact)

    def entropy(self, dual: Number) -> Number:
        return dual + self.labellings + self.log_p_exact

    def log_likelihood(self, grand_canonical: Number) -> Number:
        """Conditioning on what is exact divides each probability by the chance of that."""
        return grand_canonical - self.log_p_exact
