"""The sections of a page that has parameters."""

from collections import defaultdict
from collections.abc import Iterator

import sympy as sp

from multiedge_derive.laws.law import rate
from multiedge_derive.parameters.parameter import Parameter
from multiedge_derive.theory import limits
from multiedge_derive.theory.ensembles import Z_PAIR
from multiedge_derive.theory.law_names import as_phrase
from multiedge_derive.theory.notation import Slope, shown
from multiedge_derive.theory.page import Page, line
from multiedge_derive.theory.parametric.ends import laws_at_ends, special_cases
from multiedge_derive.theory.parametric.scores import score
from multiedge_derive.theory.parametric.stated import stated
from multiedge_derive.typeset.document import Equation, Section
from multiedge_derive.typeset.markup import greek

LIKELIHOOD = sp.Symbol("P", positive=True)

_PLACES = {
    "base": "the base",
    "support": "the support",
    "threshold": "a threshold",
    "statistic": "a statistic",
    "coefficient": "a coefficient",
    "prior": "the prior",
    "group": "a grouping",
    "forbid": "the forbidden pairs",
}


def parameters(page: Page) -> Section:
    """Each parameter, the conditions, and the laws that special values give."""
    system = page.system
    rows = [line(parameter.symbol, remark=_described(parameter)) for parameter in system.parameters]
    rows += _conditions(page)
    sentences = ["A parameter is the same for all pairs."]
    if system.conditions:
        sentences.append("The formulas hold under these conditions.")
    if not system.proved:
        sentences.append("Further conditions are not ruled out, so a fit checks each value that it tries.")
    for parameter in system.parameters:
        if "base" in parameter.places:
            sentences += _special_cases(page, parameter)
            rows += _ends(page, parameter)
    if any(row.relation == "→" for row in rows):
        sentences.append("The limits are of the law's sum, with the rate written in terms of a fixed x.")
    return Section("Parameters", " ".join(sentences), tuple(rows))


def _conditions(page: Page) -> Iterator[Equation]:
    """Those with one reason share a line."""
    by_reason = defaultdict(list)
    for condition in stated(page.system.conditions):
        reason = f"so that {condition.reason}" if condition.binding else "the case that the formulas are written for"
        by_reason[reason].append(condition.relation)
    for reason, relations in by_reason.items():
        yield line(*relations, relation=",", remark=reason)


def _described(parameter: Parameter) -> str:
    places = " and ".join(words for place, words in _PLACES.items() if place in parameter.places)
    held = ", which a fit must hold" if parameter.must_be_held else ""
    return f"a {'whole' if parameter.whole else 'real'} number in {places}{held}"


def _special_cases(page: Page, parameter: Parameter) -> Iterator[str]:
    letter = greek(parameter.name) or parameter.name
    for value, name in special_cases(page.system.law, parameter).items():
        yield f"At {letter} = {value} the base gives {as_phrase(name)}."


def _ends(page: Page, parameter: Parameter) -> Iterator[Equation]:
    for name, limit in laws_at_ends(page.system.law, parameter):
        sides = (side.xreplace({limits.mu: rate}) for side in (limit.expression, limit.value))
        point = "infinity" if limit.point == sp.oo else limit.point
        remark = f"{greek(parameter.name) or parameter.name} tends to {point}: the {name} law"
        if name == "logarithmic":
            remark += ", given an event"
        yield line(*sides, relation="→", remark=remark)


def likelihood_equations(page: Page) -> Iterator[Section]:
    """The section, if some parameter can be estimated."""
    equations: list[Equation] = []
    for parameter in page.system.parameters:
        if not parameter.must_be_held:
            equations += _likelihood_equation(page, parameter.symbol)
    text = (
        "P is the probability of the observed counts t. At the saddle point its slope by every multiplier is 0, and"
        " the estimate of a parameter makes its own slope 0 too. These equations may have several roots, or none."
    )
    if any(equation.sides[0].has(Z_PAIR) for equation in equations):
        text += " The slope of ln z is taken at fixed rates."
    if equations:
        yield Section("Likelihood equations", text, tuple(equations))


def _likelihood_equation(page: Page, symbol: sp.Symbol) -> Iterator[Equation]:
    found = score(page.workings, symbol)
    name = Slope(sp.log(Z_PAIR), symbol)
    summand = shown(found.of_fields)
    if found.of_weight != 0:
        summand += shown(found.of_weight) - name
    yield Equation((Slope(sp.log(LIKELIHOOD), symbol), page.workings.over_pairs(summand), sp.S.Zero))
    if found.of_weight != 0:
        yield line(name, found.of_sum)
