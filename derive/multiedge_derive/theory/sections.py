"""The sections that every page has."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import sympy as sp

from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.domain import Domain, domain_of
from multiedge_derive.laws.law import rate
from multiedge_derive.laws.series import LogSeries
from multiedge_derive.laws.slopes import FieldCondition
from multiedge_derive.solved.counts import counts_configurations
from multiedge_derive.solved.saddle import LAMBERT, run_mean, size
from multiedge_derive.solved.sums.forms import power_sum
from multiedge_derive.theory.canonical import SHARE, Canonical
from multiedge_derive.theory.closed_forms import ClosedForm
from multiedge_derive.theory.coupled.section import further_counts, unit_sections
from multiedge_derive.theory.ensembles import P_HAT, Z_PAIR, S, Z, has_domain, name_of
from multiedge_derive.theory.law_names import as_phrase
from multiedge_derive.theory.notation import LAYER, Cov, Notation, Slope, T, each_index, ell, i, j, k, l, on_pair, shown
from multiedge_derive.theory.page import Page, line, rate_line
from multiedge_derive.theory.parametric.section import likelihood_equations, parameters
from multiedge_derive.theory.rates import rates_of, sum_over_counts
from multiedge_derive.typeset.document import Equation, Section

S_BIN, S_DIST = sp.symbols("S_bin S_dist", real=True)
HAS_EVENT = sp.Function("P")(shown(t) > 0)
JACOBIAN_UP_TO = 5  # families; a larger one is shown on request
ENTROPY_PARTS = "S_bin is the entropy of which pairs are occupied, and S_dist that of how the events fall on them."

_SIDES = {"out": ", as source", "in": ", as target", "": ""}


def standard_sections(page: Page, with_jacobian: bool) -> Iterator[Section]:
    """From the model to its entropy. `with_jacobian` shows the Jacobian however large it is."""
    families = page.notation.families
    yield _model(page)
    if page.system.parameters:
        yield parameters(page)
    if page.system.coupled:
        yield from (*unit_sections(page), _saddle_equations(page), _entropy(page))
        return
    yield from pair_sections(page)
    if families:
        yield _saddle_equations(page)
    yield from likelihood_equations(page)
    if page.theory.closed_form is not None:
        yield _closed_form(page, page.theory.closed_form)
    if families and (with_jacobian or len(families) <= JACOBIAN_UP_TO):
        yield _jacobian(page)
    yield _entropy(page)


def pair_sections(page: Page) -> Iterator[Section]:
    """The sections with the formulas of one pair, which `audit` checks."""
    if isinstance(page.workings, Canonical):
        yield _multinomial(page, page.workings.share)
    else:
        yield _partition_function(page)
    yield _moments(page)


def _model(page: Page) -> Section:
    """The list of symbols."""
    notation, system = page.notation, page.system
    rows = []
    if page.canonical:
        rows.append(line(T, remark="total = t, exactly"))
    for family in notation.families:
        multiplier = notation.multiplier(family, notation.index(family))
        remark = f"{family.constraint}{_SIDES[family.side]}"
        rows.append(line(multiplier, notation.target(family), relation=",", remark=remark))
    rows += _groupings(notation)
    if occupied in notation.statistics:
        rows.append(line(shown(occupied), remark="occupied: 1 if the pair has an event, else 0"))
    rows.append(line(shown(t), remark=f"the pair's count, under the law {system.law}"))
    rows += further_counts(page)
    rows += _attributes(notation)
    if system.prior is not None:
        rows.append(line(notation.prior, notation.declared_prior, remark="the prior, which scales the pair's rate"))
    if system.forbid is not None:
        remark = f"1 on the pairs that every sum runs over; forbidden: {write(system.forbid)}"
        rows.append(line(notation.allowed, remark=remark))
    return Section("Model", f"{_indices(notation)} Each constraint has a multiplier and a target.", tuple(rows))


def _indices(notation: Notation) -> str:
    pair = "joins the nodes i and j" if notation.kind == "undirected" else "runs from the source i to the target j"
    if not notation.layer_columns:
        return f"A pair {pair}."
    columns = [name for name in notation.layer_columns if name != LAYER.name]
    of_columns = f", one for each {' and '.join(columns)}" if columns else ""
    return f"A pair {pair}, and has a count in each layer ℓ{of_columns}."


def _attributes(notation: Notation) -> Iterator[Equation]:
    """The data in the formulas. An attribute of the nodes is listed once, though both ends may use it."""
    kinds = {i: "a node", ell: "a layer"}
    listed = dict.fromkeys(
        entry.xreplace({j: i}) if entry.rank == 1 else entry
        for entry in notation.data.values()
        if isinstance(entry, sp.Indexed)
    )
    for entry in listed:
        yield line(entry, remark=f"data of {kinds[entry.indices[0]] if entry.rank == 1 else 'a pair'}")


def _groupings(notation: Notation) -> Iterator[Equation]:
    """What each of g, g2 and so on groups by."""
    labels = [notation.label(part) for family in notation.families for part in family.parts]
    for keys, symbol in notation.groups.items():
        label = next((label for label in labels if isinstance(label, sp.Indexed) and label.base == symbol), None)
        if label is None:  # of a sum that is not constrained
            continue
        remark = f"group by {', '.join(map(str, keys))}; n is one of these groups"
        if not label.has(i):
            label = label.xreplace({j: i})
        elif label.has(j) and notation.kind == "undirected" and len(keys) > 1:
            remark = remark.replace(";", ", in either order;")
        yield line(label, remark=remark)


def _rates(page: Page) -> Iterator[Equation]:
    """Each rate in terms of the multipliers. The prior scales the first, which is that of t."""
    for name, field in zip(page.workings.rates, page.notation.own_fields, strict=True):
        prior = page.notation.prior if name == page.rate else sp.S.One
        yield rate_line(name, field, prior)


def _partition_function(page: Page) -> Section:
    pair, law = page.pair, page.system.law
    rates = rates_of(pair)
    weight = page.workings.at_fields(rates.summand(pair.statistics))
    z = page.workings.at_fields(rates.z)
    equations = [*_rates(page), line(Z_PAIR, sum_over_counts(weight, *law.support), z)]
    counts = "Counts" if page.notation.layer_columns else "Pairs"
    text = f"{counts} are independent, and each count follows {as_phrase(page.theory.law_name)}."
    text += " The multipliers set its rates, z sums its weights, and Z is the product of all z."
    domain = domain_of(pair) if has_domain(pair) else None
    if not has_domain(pair):
        text += " Where it converges is derived once the parameters have values."
    if domain is not None:
        equations += _convergence(page, domain)
        equations += _on_the_edge(page, domain, z)
    if rates.has_finite_geometric:
        text += " Where a fraction is 0/0, it stands for its limit."
    if pair.log_z().has(LogSeries):
        reason = "Part of the sum has no closed form" if z.has(sp.Sum) else "Closed forms can lose digits"
        text += f" {reason}, so a fit adds its terms numerically, with a proved bound on the remainder."
    whole = power_sum(law.base, *law.support) if z.has(sp.Sum) else None
    if whole is not None:
        plain = sum_over_counts(law.base * rate**t, *law.support)
        equations.append(line(plain, whole, remark="the sum of the law alone"))
    equations.append(line(sp.log(Z), page.theory.log_partition))
    return Section("Partition function", text, tuple(equations))


def _convergence(page: Page, domain: Domain) -> Iterator[Equation]:
    """The first condition; then a line for each edge, with the equalities that make it and the condition there."""
    first, *edges = (_sides(page, condition) for condition in domain.chain)
    yield Equation(first, "≤" if domain.closed and not edges else "<", "where the sum converges")
    equalities = [sp.Eq(*first, evaluate=False)]
    for sides in edges:
        relation = sp.Le if domain.closed and sides == edges[-1] else sp.Lt
        inequality = relation(*sides, evaluate=False)
        yield Equation(
            (*equalities, inequality.reversed if sides[0].is_number else inequality), ",", "where it converges too"
        )
        equalities.append(sp.Eq(*sides, evaluate=False))


def _sides(page: Page, condition: FieldCondition) -> tuple[sp.Expr, sp.Expr]:
    """A condition as a bound on a product of rates; or on their logs, the fields, if its scale is not t."""
    powers = list(zip(page.workings.rates, condition.slopes, strict=True))
    if all(slope == 0 for slope in condition.slopes):  # it is one on a parameter
        number, rest = condition.bound.as_coeff_Add()
        return -number, rest
    if condition.scale == t:
        return sp.Mul(*(name**slope for name, slope in powers)), sp.exp(condition.bound)
    return sp.Add(*(slope * sp.log(name) for name, slope in powers)), condition.bound


def _on_the_edge(page: Page, domain: Domain, z: sp.Expr) -> Iterator[Equation]:
    """A pure power law: at the edge of its domain a polylogarithm is a zeta function."""
    left, right = _sides(page, domain)
    if left == page.rate and (domain.edges or domain.closed) and z.has(sp.polylog, sp.lerchphi):
        value = z.xreplace({left: right}).replace(sp.lerchphi, lambda _, order, a: sp.zeta(order, a))
        sides = sp.Eq(left, right, evaluate=False), sp.Eq(Z_PAIR, value, evaluate=False)
        yield Equation(sides, ",", "the pure power law")


def _multinomial(page: Page, share: sp.Expr) -> Section:
    """The partition function of the canonical ensemble."""
    equations = (*_rates(page), line(sp.log(Z), page.theory.log_partition), line(SHARE, share))
    text = "Each of the T events picks a pair independently, with a chance p in proportion to its weight w."
    text += " The counts are therefore multinomial."
    return Section("Partition function", text, equations)


def _moments(page: Page) -> Section:
    statistics = page.pair.statistics
    equations = [page.moment(t), line(P_HAT, HAS_EVENT, page.workings.derived(occupied))]
    equations += [page.moment(statistic) for statistic in statistics if statistic not in (t, occupied)]
    equations += [page.moment(first, second) for first, second in combinations_with_replacement(statistics, 2)]
    if page.canonical:
        other_count = on_pair("t").base[k, l]
        # The only conditions in the named style are that the two pairs are the same.
        between = page.theory.pair_covariance.replace(lambda part: part.is_Relational, lambda _: sp.false)
        equations.append(line(Cov(shown(t), other_count), between, remark="for two different pairs"))
    text = "These follow from the derivatives of ln Z by the logs of the rates."
    return Section("Moments of a pair", text, tuple(equations))


def _saddle_equations(page: Page) -> Section:
    text = "Each target equals its expectation."
    if page.theory.closed_form is None:
        text += " The multipliers are found numerically."
    equations = tuple(line(*equation.args) for equation in page.theory.saddle_equations)
    return Section("Saddle-point equations", text, equations)


def _closed_form(page: Page, found: ClosedForm) -> Section:
    notation = page.notation
    by_lambert = found.rate.has(sp.LambertW)
    equations = [line(name, value) for name, value in found.definitions.items()]
    if found.mean is not None:
        equations.append(line(name_of(t), found.mean))
    if found.p_occupied is not None:
        equations.append(line(P_HAT, found.p_occupied))
    if by_lambert:
        equations += _lambert_rate(page, found.rate)
    elif not page.canonical and found.rate != found.mean:
        equations.append(line(page.rate, found.rate))
    for family in notation.families:
        value = found.multipliers.get(family.name)
        if value is None:
            continue
        index = notation.index(family)
        if index is not None and _lacks(value, index):
            index = notation.index(family, second=True)
        if by_lambert:
            value = value.xreplace({found.rate: page.rate})
        equations.append(line(notation.multiplier(family, index), value))
    return Section("Closed form", _closed_form_text(page, found), tuple(equations))


def _lacks(value: sp.Expr, index: sp.Symbol) -> bool:
    """Whether a group's solution is written with the second letter, as that of the target's group is."""
    return value != 0 and not value.has(*each_index(index))


def _lambert_rate(page: Page, solved_rate: sp.Expr) -> list[Equation]:
    """A rate that holds m + W(-m e^-m), in two lines: the mean m, then the rate in terms of it."""
    (lambert_w,) = solved_rate.atoms(sp.LambertW)
    (decay,) = lambert_w.atoms(sp.exp)
    mean = -decay.exp
    m = sp.Symbol("m", positive=True)
    short = solved_rate.xreplace({lambert_w + mean: LAMBERT.xreplace({run_mean: m})})
    return [line(m, mean), line(page.rate, short)]


def _closed_form_text(page: Page, found: ClosedForm) -> str:
    families = page.notation.families
    text = "The equations can be solved."
    if len(found.multipliers) < len(families) and page.system.law.support == (0, 1):
        text = "A count is its pair's occupation, so the total repeats the other constraints, and its rate is set to 1."
    elif len(found.multipliers) < len(families):
        text = "The rate can be solved for. What remains is a binary model, which does not involve T."
    elif len(families) > len(page.pair.statistics):
        text += " Redundant multipliers are fixed by a choice of gauge."
    if any(name.has(size) for name in found.definitions):
        weighted = "" if page.system.prior is None else ", each weighted by the prior"
        text += f" L counts the pairs that are alike{weighted}."
    if page.notation.groups:
        text += " The pair belongs to the group that the index names."
    if found.rate.has(sp.LambertW):
        text += " m is the mean of an occupied pair."
    return text


def _jacobian(page: Page) -> Section:
    notation = page.notation
    equations = []
    for row, column in combinations_with_replacement(notation.families, 2):
        multiplier = notation.multiplier(column, notation.index(column, second=True))
        equations.append(line(Slope(notation.target(row), multiplier), page.theory.jacobian[row.name, column.name]))
    text = "The Jacobian of the expectations is their covariance matrix, so it is symmetric."
    return Section("Jacobian", text, tuple(equations))


def _entropy(page: Page) -> Section:
    equations = [line(S, page.theory.entropy)]
    is_split = not page.system.coupled and occupied in page.pair.statistics
    if is_split:
        equations += entropy_parts(page)
    counted = "configurations of labelled events" if page.system.distinguishable else "the law's configurations"
    if not counts_configurations(page.system.law):
        counted = "matrices of counts, each weighted by the law's base"
    prior = "" if page.system.prior is None else ", weighted by the prior"
    text = f"At the saddle point S measures {counted}{prior}."
    if is_split:
        text += f" {ENTROPY_PARTS}"
    return Section("Entropy", text, tuple(equations))


def entropy_parts(page: Page) -> list[Equation]:
    """S split into the entropy of which pairs are occupied and that of their counts."""
    return [
        line(S, S_BIN + S_DIST),
        line(S_BIN, page.theory.binary_entropy),
        line(S_DIST, page.theory.distinguishable_entropy),
    ]
