"""What the sections of a page are written from."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

from multiedge_derive.language.symbols import parameters_in
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.theory.derivation import Derivation, restyled, system_of, workings_of
from multiedge_derive.theory.ensembles import name_of
from multiedge_derive.theory.notation import Notation, k, l
from multiedge_derive.typeset.document import Equation, Section
from multiedge_derive.typeset.names import Marked, letter_of
from multiedge_derive.typeset.printing import letters_in

MAX_EXPONENT_OPERATIONS = 10  # a longer field is shown as a sum, which can be broken over lines as an exponent cannot

# With layers the second pair is (i', j'), since l would be taken for the layer.
_PRIMED = dict(zip((k, l), sp.symbols("iprime jprime", integer=True, positive=True), strict=True))


class Page:
    """A derivation in the named style, and its working parts."""

    def __init__(self, theory: Derivation) -> None:
        self.theory = restyled(theory, "named")
        self.workings = workings_of(self.theory)
        self.notation = self.workings.notation
        self.system = system_of(theory)
        self.canonical = theory.ensemble == "canonical"

    @property
    def pair(self) -> PairLaw:
        return self.system.pair

    @property
    def title(self) -> str:
        theory = self.theory
        layered = "layered " if self.notation.layer_columns else ""
        title = f"{theory.ensemble.capitalize()} ensemble of {layered}{theory.kind} networks"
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


def rate_line(name: sp.Expr, field: sp.Expr, prior: sp.Expr) -> Equation:
    """A rate in terms of the multipliers."""
    if sp.count_ops(field) > MAX_EXPONENT_OPERATIONS:
        return line(sp.log(name), field + sp.log(prior))
    return line(name, prior * sp.exp(field))


def in_final_letters(notation: Notation, sections: Sequence[Section]) -> Sequence[Section]:
    """With the layer's index on every name of a count, and a tilde on each parameter whose letter is not free."""
    if notation.layer_columns:
        sections = _rewritten(sections, lambda side: notation.placed(side).xreplace(_PRIMED))
    elif notation.capacity:
        sections = _rewritten(sections, notation.placed)
    sides = [side for section in sections for equation in section.equations for side in equation.sides]
    letters = {symbol: found[0] for symbol in parameters_in(*sides) if (found := letter_of(symbol.name))}
    if not letters:
        return sections
    used = letters_in(sides)
    marked = {symbol: Marked(symbol.name, real=True) for symbol in letters if letters[symbol] in used}
    if not marked:
        return sections
    first, *others = _rewritten(sections, lambda side: side.xreplace(marked))
    return [replace(first, text=f"{first.text} A tilde marks a parameter whose letter has another use here."), *others]


def _rewritten(sections: Sequence[Section], change: Callable[[sp.Expr], sp.Expr]) -> list[Section]:
    def changed(equation: Equation) -> Equation:
        return replace(equation, sides=tuple(map(change, equation.sides)))

    return [replace(section, equations=tuple(map(changed, section.equations))) for section in sections]
