"""What the sections of a page are written from."""

import sympy as sp

from multiedge_derive.theory.derivation import Derivation, restyled, system_of, workings_of
from multiedge_derive.theory.ensembles import name_of
from multiedge_derive.typeset.document import Equation


class Page:
    """A derivation in the named style, and its working parts."""

    def __init__(self, theory: Derivation) -> None:
        self.theory = restyled(theory, "named")
        self.workings = workings_of(self.theory)
        self.notation = self.workings.notation
        self.system = system_of(theory)
        self.pair = self.system.pair
        self.canonical = theory.ensemble == "canonical"

    @property
    def title(self) -> str:
        theory = self.theory
        title = f"{theory.ensemble.capitalize()} ensemble of {theory.kind} networks"
        if theory.kind == "bipartite":
            return title
        return f"{title} with self-loops" if theory.self_loops else f"{title} without self-loops"

    @property
    def rate(self) -> sp.Expr:
        """The name of the rate of t on the pair (i, j)."""
        return self.workings.rates[0]

    def moment(self, *statistics: sp.Expr) -> Equation:
        """The line that defines a pair's mean, variance or covariance."""
        return line(name_of(*statistics), self.workings.derived(*statistics))


def line(*sides: sp.Expr, remark: str = "", relation: str = "=") -> Equation:
    """An equation in which no side is repeated."""
    distinct = dict.fromkeys(map(sp.S, sides))
    return Equation(tuple(distinct), relation, remark)
