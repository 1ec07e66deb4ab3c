"""What a page's brackets and special functions mean, each said once, where it is first met."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from multiedge_derive.typeset.document import Section
from multiedge_derive.typeset.order import runs_on

# By the name of the function's class.
_MEANINGS = {
    "Indicator": "A condition in square brackets is 1 if it holds, and else 0.",
    "PowerCoefficient": "A power of x in square brackets takes its coefficient in what follows.",
    "Mean": "Angle brackets are an expectation.",
    "TruncatedExp": "With an index, e is the exponential series up to that power, and 0 below the first.",
    "polylog": "Li is the polylogarithm.",
    "lerchphi": "Φ with three arguments is Lerch's transcendent.",
    "zeta": "ζ is Riemann's zeta function, or Hurwitz's if it has two arguments.",
    "hyper": "F is the hypergeometric function.",
    "LambertW": "W is Lambert's function, on its principal branch.",
    "besseli": "I is the modified Bessel function of the first kind.",
    "polygamma": "ψ is the digamma function.",
    "uppergamma": "Γ with two arguments is the upper incomplete gamma function.",
}


def with_legend(sections: Iterable[Section]) -> Iterator[Section]:
    unexplained = dict(_MEANINGS)
    for section in sections:
        used = {name for equation in section.equations for side in equation.sides for name in _functions(side)}
        sentences = [unexplained.pop(name) for name in list(unexplained) if name in used]
        yield replace(section, text=" ".join(filter(None, [section.text, *sentences])))


def _functions(expression: sp.Basic) -> Iterator[str]:
    """The names of the functions in it, but for the conditions that stand under a sum over nodes."""
    if isinstance(expression, sp.Function):
        yield type(expression).__name__
    parts = expression.args
    if runs_on(expression) and expression.variables[0].is_positive:
        parts = [part for part in sp.Mul.make_args(expression.function) if type(part).__name__ != "Indicator"]
    for part in parts:
        yield from _functions(part)
