"""The sections of a page that are shown on request, and the whole page for a request."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import sympy as sp

from multiedge_derive.errors import DeclarationError, InputError, nearest
from multiedge_derive.functions import primitives
from multiedge_derive.language.declarations import Constraint, declare
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.series import LogSeries, log_series
from multiedge_derive.solved.counts import counts_configurations
from multiedge_derive.theory import limits
from multiedge_derive.theory.ensembles import P_HAT, Z_PAIR, S, Z, name_of, sources
from multiedge_derive.theory.law_names import as_phrase
from multiedge_derive.theory.notation import E, Mean, T, Var, shown
from multiedge_derive.theory.page import Page, in_final_letters, line
from multiedge_derive.theory.rates import from_moments, rates_of, sum_over_counts
from multiedge_derive.theory.sections import ENTROPY_PARTS, S_DIST, entropy_parts, standard_sections
from multiedge_derive.typeset.document import Equation, Section
from multiedge_derive.typeset.legend import with_legend
from multiedge_derive.typeset.markup import greek

OMEGA, S_MATRIX, S_PAIR = sp.symbols("Omega S_matrix S_pair", positive=True)
KAPPA = sp.Symbol("kappa", real=True)  # the letter of cumulants, unless a multiplier has it
MAX_ORDER = 8  # of a cumulant, which has a term for each partition of that many things
_INDEPENDENT = ("limits", "finite", "kernels")  # these sections are about independent pairs
_OF_ONE_COUNT = ("cumulants", "fluctuations", "entropies", *_INDEPENDENT)


def sections(
    page: Page, show: Sequence[str], statistics: Sequence[str | Constraint], nodes: int | None, order: int
) -> Iterator[Section]:
    """The standard sections, those named in `show`, the moments of `statistics`, and the system on `nodes` nodes.

    A section that the model does not have is an error if it is asked for by name. Under "all" it says why not.
    """
    return with_legend(in_final_letters(page.notation, list(_requested(page, show, statistics, nodes, order))))


def _requested(
    page: Page, show: Sequence[str], statistics: Sequence[str | Constraint], nodes: int | None, order: int
) -> Iterator[Section]:
    extras = _extras(order)
    _check_request(page, show, ("jacobian", *extras, "all"), order)
    everything = "all" in show
    yield from standard_sections(page, with_jacobian=everything or "jacobian" in show)
    for name, section in extras.items():
        if name in show:
            yield section(page)
        elif everything and _applies(page, name):
            try:
                yield section(page)
            except DeclarationError as error:
                yield Section(name.capitalize(), str(error), ())
    if statistics:
        yield _fluctuations(page, statistics, "Other statistics")
    if nodes is not None:
        yield _written_out(page, nodes)


def _extras(order: int) -> dict[str, Callable[[Page], Section]]:
    """By the names that users give them, in the order of the page."""
    return {
        "cumulants": partial(_cumulants, order=order),
        "fluctuations": _constraint_fluctuations,
        "entropies": _entropies,
        "limits": _sparse_and_dense,
        "finite": _finite,
        "microcanonical": _microcanonical,
        "kernels": _kernels,
    }


def _applies(page: Page, name: str) -> bool:
    return not (page.canonical and name in _INDEPENDENT) and not (page.system.coupled and name in _OF_ONE_COUNT)


def _check_request(page: Page, show: Sequence[str], known: Sequence[str], order: int) -> None:
    for name in show:
        if name not in known:
            raise InputError(f"There is no section {name!r}. {nearest(str(name), known)}")
        if page.system.coupled and name in ("jacobian", *_OF_ONE_COUNT):
            raise InputError(
                f"The section {name!r} is written for single counts, and this model ties several together."
            )
        if not _applies(page, name):
            raise InputError(f"The section {name!r} is about independent pairs. Use the grand-canonical ensemble.")
    if not isinstance(order, int) or not 2 <= order <= MAX_ORDER:
        raise InputError(f"A page shows cumulants up to an order from 2 to {MAX_ORDER}, not {order!r}.")


def _cumulants(page: Page, order: int) -> Section:
    """The generating function, and the cumulants of t that come after the variance."""
    statistics = page.pair.statistics
    arguments = sources(len(statistics))
    exponent = sum(argument * shown(statistic) for argument, statistic in zip(arguments, statistics, strict=True))
    definition = sp.log(Mean(sp.exp(exponent)))
    equations = [line(sp.Function("K")(*arguments), definition, page.workings.generating_function)]
    letter = "c" if any(field.has(KAPPA) for field in page.notation.fields) else KAPPA.name
    for size in range(3, order + 1):
        equations += _cumulant(page, sp.IndexedBase(letter)[size], size)
    text = f"K generates the cumulants of {as_phrase(page.theory.law_name)}. Those of t are {greek(letter) or letter}."
    return Section("Cumulants", text, tuple(equations))


def _cumulant(page: Page, name: sp.Expr, size: int) -> Iterator[Equation]:
    """As one formula where that is short. Otherwise by way of the moments, each defined before its first use."""
    rates = rates_of(page.pair)
    if page.canonical or rates.is_simple:
        yield line(name, page.workings.derived(*[t] * size))
        return
    for power in (2, 3) if size == 3 else (size,):
        yield line(Mean(shown(t) ** power), page.workings.at_fields(rates.weighted((0,) * power)) / Z_PAIR)
    yield line(name, from_moments((0,) * size, lambda block: Mean(shown(t) ** len(block))))


def _constraint_fluctuations(page: Page) -> Section:
    constraints = page.system.constraints
    fluctuating = constraints[1:] if page.canonical else constraints  # the first is the total
    return _fluctuations(page, fluctuating, "Fluctuations")


def _fluctuations(page: Page, declarations: Sequence[str | Constraint], caption: str) -> Section:
    """The moments of declared sums, then those of a pair that they use and the page has not yet defined."""
    equations = []
    used: set[tuple[sp.Expr, ...]] = set()
    for constraint in map(declare, declarations):
        moments_of = page.theory.moments(constraint)
        for family in page.notation.families_of(constraint):
            name = page.notation.target(family)
            moments = moments_of[family.name]
            equations += [
                line(Mean(name), moments.mean, remark=str(family.constraint)),
                line(Var(name), moments.variance),
                line(Var(name) / Mean(name) ** 2, moments.relative_fluctuation),
            ]
            own = [term.statistic for term in family.parts[0].terms]
            used.update((statistic,) for statistic in own if statistic != occupied)  # every page has its mean
            used.update(product(own, repeat=2))
    defined = set(page.pair.statistics)
    undefined = [chosen for chosen in sorted(used, key=sp.default_sort_key) if not set(chosen) <= defined]
    equations += dict.fromkeys(page.moment(*chosen) for chosen in undefined)  # a covariance comes in both orders
    return Section(caption, "Mean, variance and squared relative fluctuation.", tuple(equations))


def _entropies(page: Page) -> Section:
    equations = []
    already_split = occupied in page.pair.statistics
    if not already_split:
        equations += entropy_parts(page)
    equations.append(line(S_MATRIX, page.theory.matrix_entropy))
    text = "The entropy of matrices of counts leaves out the configurations that share one matrix."
    if not counts_configurations(page.system.law):
        text = "The entropy of matrices of counts leaves out the weight that the law gives each matrix."
    if not already_split:
        text += f" {ENTROPY_PARTS}"
    if page.canonical:
        text += " S_bin adds up the pairs one by one. They are not independent, so it is an upper bound on the entropy"
        text += " of which pairs are occupied."
    return Section("Matrices and configurations", text, tuple(equations))


def _sparse_and_dense(page: Page) -> Section:
    page.system.refuse_capacity("A limit")
    mean, variance = name_of(t), name_of(t, t)
    left_sides = {
        "sparse occupied mean": mean / P_HAT,
        "sparse variance over mean": variance / mean,
        "dense relative fluctuation": variance / mean**2,
        "sparse entropy": S_DIST,
        "dense entropy per event": S_DIST / T,
        "dense entropy of one pair": S_PAIR / T,
        "large network entropy per event": S_DIST / T - sp.log(E),
    }
    on_page = {limits.p_hat: P_HAT, limits.share: mean / T, limits.mu: page.rate}
    on_page[sp.loggamma(E + 1)] = sp.log(sp.factorial(E))
    equations = []
    found = limits.limits(page.pair, page.system.distinguishable)
    for name, limit in found.items():
        point = "infinity" if limit.point == sp.oo else limit.point
        remark = "E grows at a fixed rate" if limit.variable == E else f"the rate tends to {point}"
        equations.append(line(left_sides[name], limit.value.xreplace(on_page), relation="→", remark=remark))
    text = "Taken by sympy and confirmed in mpmath, for independent pairs."
    if occupied in page.pair.statistics:
        text += " The chance of being occupied is held fixed, and T follows the rate."
    if "sparse entropy" in found:
        text += " S_dist is for one rate on all pairs; with unequal rates it is the sum of each pair's S_pair."
    return Section("Sparse and dense limits", text, tuple(equations))


def _finite(page: Page) -> Section:
    """The capped pair, with each line written in the names of the lines before it."""
    z, first, second = limits.capped_sums(page.pair)
    mean = name_of(t)
    formulas = {
        Z_PAIR: z,
        P_HAT: 1 - page.system.law.base.subs(t, 0) / Z_PAIR,
        mean: first / Z_PAIR,
        name_of(t, t): second / Z_PAIR + mean - mean**2,
    }
    rates = dict(zip((limits.mu, limits.a), page.workings.rates, strict=False))  # only a hurdle has the second
    equations = tuple(line(name, formula.xreplace(rates)) for name, formula in formulas.items())
    text = (
        "Independent pairs whose counts stop at T. The saddle equations keep their form. The total still fluctuates, "
        "so this is not the ensemble of exact T, on which a cap has no effect."
    )
    return Section("Finite T", text, equations)


def _microcanonical(page: Page) -> Section:
    """The exact count if there is one, and the Gaussian one, which is typed in and tied to it by a test."""
    covariance, cell = sp.Symbol("V"), sp.Symbol("D")
    gaussian = S + sp.log(cell) - sp.log(sp.Function("det")(2 * sp.pi * covariance)) / 2
    approximation = line(sp.log(OMEGA), gaussian, relation="≈", remark="for a few constraints with large variances")
    legend = "V is the covariance of a set of independent constraints, and D the volume of a cell of their lattice."
    exact = page.theory.microcanonical
    if exact is None:
        text = f"With every constraint exact, this model has no closed form; tiny networks can be enumerated. {legend}"
        return Section("Microcanonical ensemble", text, (approximation,))
    equations = [line(name, value) for name, value in exact.definitions.items()]
    equations += [line(OMEGA, exact.count), line(name_of(t), exact.mean), line(name_of(t, t), exact.variance)]
    legend = f"L counts the pairs that are alike. {legend}" if exact.definitions else legend
    meaning = "the Ω configurations are equally likely"
    if not counts_configurations(page.system.law):
        meaning = "a matrix's chance is its weight under the law, over the sum Ω of those weights"
    text = f"With every constraint exact, {meaning}. {legend}"
    return Section("Microcanonical ensemble", text, (*equations, approximation))


def _kernels(page: Page) -> Section:
    """The fields, the moments in stable primitives, and what each primitive stands for."""
    pair = page.pair
    pair.check_writable()
    names = [sp.log(Z_PAIR), *map(name_of, pair.statistics)]
    names += [name_of(pair.statistics[first], pair.statistics[second]) for first, second in pair.field_pairs]
    equations = [line(symbol, field) for symbol, field in zip(pair.fields, page.notation.fields, strict=True)]
    equations += [line(name, value) for name, value in zip(names, pair.moments(), strict=True)]
    used = sorted(sp.Tuple(*pair.moments()).atoms(primitives.Primitive), key=sp.default_sort_key)
    used = [primitive for primitive in used if not isinstance(primitive, primitives.ExpitRest)]  # shown as sigma(-x)
    equations += dict.fromkeys(map(_definition, used))
    text = "The same moments as a fit evaluates them, in functions that lose no digits at extreme rates."
    text += " Each h is the log of a rate."
    if used:
        text += " Primes and partial signs mark derivatives."
    return Section("Stable forms", text, tuple(equations))


def _definition(primitive: primitives.Primitive) -> Equation:
    """The function that a primitive is, or is a derivative of, in elementary terms."""
    if isinstance(primitive, LogSeries):
        series = primitive.series
        fields = sources(len(series.statistics))
        total = sum_over_counts(series.summand(fields), series.low, series.high)
        return line(log_series(series)(*fields, *primitive.args[len(fields) :]), sp.log(total))
    no_derivative = [0 for _ in primitive.args[1:]]
    general = primitive.func(*sources(1), *no_derivative)
    return line(general, general.unfolded())


def _written_out(page: Page, nodes: int) -> Section:
    written = page.theory.unfolded.written_out(nodes)
    equations = [line(sp.log(Z), written.log_partition)]
    equations += [line(*equation.args) for equation in written.saddle_equations]
    return Section(f"The whole system on {nodes} nodes", "", tuple(equations))
