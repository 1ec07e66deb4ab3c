"""The sections of a derivation that are shown on request."""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from multiedge_derive.errors import DeclarationError, InputError, nearest
from multiedge_derive.functions import primitives
from multiedge_derive.language.declarations import Constraint
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.series import LogSeries, log_series
from multiedge_derive.theory import limits
from multiedge_derive.theory.derivation import MAX_ORDER
from multiedge_derive.theory.ensembles import P_HAT, Z_PAIR, S, Z, name_of, sources
from multiedge_derive.theory.notation import E, Mean, T, Var, shown
from multiedge_derive.theory.page import S_DIST, Page, line
from multiedge_derive.typeset.document import Equation, Section

OMEGA, S_MATRIX, S_PAIR = sp.symbols("Omega S_matrix S_pair", positive=True)


def cumulants(page: Page, order: int) -> Section:
    statistics = page.pair.statistics
    generating = page.soft.generating_function
    arguments = sources(len(statistics))
    exponent = sum(h * shown(statistic) for h, statistic in zip(arguments, statistics, strict=True))
    equations = [line(sp.Function("K")(*arguments), sp.log(Mean(sp.exp(exponent))), generating)]
    for size in range(3, order + 1):
        name = sp.IndexedBase("kappa")[size]
        equations.append(line(name, page.soft.derived(*[t] * size)))
    text = f"K generates the cumulants, such as the kappa of t, and shows that the law is {page.theory.law_name}."
    return Section("Cumulants", text, tuple(equations))


def fluctuations(page: Page, declarations: Sequence[str | Constraint], caption: str) -> Section:
    equations, named = [], set()
    for declaration in declarations:
        for family in page.theory._families(declaration):
            name, moments = page.notation.target(family), page.theory._moments(family)
            equations += [
                line(Mean(name), moments.mean, remark=str(family.constraint)),
                line(Var(name), moments.variance),
                line(Var(name) / Mean(name) ** 2, moments.relative_fluctuation),
            ]
            own = [term.statistic for term in family.parts[0].terms]
            named |= {(a,) for a in own if a != occupied} | {(a, b) for a in own for b in own}
    new = [chosen for chosen in sorted(named, key=sp.default_sort_key) if not set(chosen) <= set(page.pair.statistics)]
    equations += dict.fromkeys(line(name_of(*chosen), page.soft.derived(*chosen)) for chosen in new)
    return Section(caption, "Mean, variance and squared relative fluctuation.", tuple(equations))


def entropies(page: Page) -> Section:
    equations = [] if page.canonical or occupied in page.pair.statistics else page.entropy_parts()
    equations.append(line(S_MATRIX, page.theory.matrix_entropy))
    text = "The entropy of matrices of counts leaves out the configurations that share one matrix."
    return Section("Matrices and configurations", text, tuple(equations))


def sparse_and_dense(page: Page) -> Section:
    mean, variance = name_of(t), name_of(t, t)
    names = {
        "sparse occupied mean": mean / P_HAT,
        "sparse variance over mean": variance / mean,
        "dense relative fluctuation": variance / mean**2,
        "sparse entropy": S_DIST,
        "dense entropy per event": S_DIST / T,
        "dense entropy of one pair": S_PAIR / T,
        "large network entropy per event": S_DIST / T - sp.log(E),
    }
    equations = []
    for name, limit in page.theory.limits.items():
        value = limit.value.xreplace({limits.p_hat: P_HAT, limits.share: mean / T, limits.mu: page.soft.rates[0]})
        where = "E grows at a fixed rate" if limit.variable == E else f"the rate tends to {limit.point}"
        equations.append(line(names[name], value, relation="→", remark=where.replace("oo", "infinity")))
    text = "Taken by sympy and confirmed in mpmath, for independent pairs."
    if occupied in page.pair.statistics:
        text += " The chance of being occupied is held fixed, and T follows the rate."
    if "sparse entropy" in page.theory.limits:
        text += " S_dist is for one rate on all pairs; with unequal rates it is the sum of each pair's S_pair."
    return Section("Sparse and dense limits", text, tuple(equations))


def finite(page: Page) -> Section:
    capped = page.theory.capped
    names = {capped.mean: name_of(t), capped.z: Z_PAIR}
    second = (capped.variance - capped.mean + capped.mean**2).xreplace(names)
    rates = dict(zip((capped.mu, capped.a), page.soft.rates, strict=False))
    equations = [
        line(Z_PAIR, capped.z),
        line(P_HAT, 1 - page.system.law.base.subs(t, 0) / Z_PAIR),
        line(name_of(t), capped.mean.xreplace({capped.z: Z_PAIR})),
        line(name_of(t, t), second + name_of(t) - name_of(t) ** 2),
    ]
    text = (
        "Independent pairs whose counts stop at T. The saddle equations keep their form. The total still fluctuates, "
        "so this is not the ensemble of exact T, on which a cap has no effect."
    )
    if capped.z.has(sp.uppergamma):
        text += " Gamma with two arguments is the upper incomplete gamma function."
    return Section("Finite T", text, tuple(line(*(side.xreplace(rates) for side in e.sides)) for e in equations))


def microcanonical(page: Page) -> Section:
    covariance, density = sp.Symbol("V"), sp.Symbol("D")
    gaussian = S + sp.log(density) - sp.log(sp.Function("det")(2 * sp.pi * covariance)) / 2
    approximation = line(sp.log(OMEGA), gaussian, relation="≈", remark="for a few constraints with large variances")
    text = "V is the covariance of a set of independent constraints, and D the volume of a cell of their lattice."
    if (exact := page.theory.microcanonical) is None:
        text = f"With every constraint exact, this model has no closed form; tiny networks can be enumerated. {text}"
        return Section("Microcanonical ensemble", text, (approximation,))
    equations = [line(name, value) for name, value in exact.definitions.items()]
    equations += [line(OMEGA, exact.count), line(name_of(t), exact.mean), line(name_of(t, t), exact.variance)]
    text = f"With every constraint exact, the Omega configurations are equally likely. {text}"
    return Section("Microcanonical ensemble", text, (*equations, approximation))


def kernels(page: Page) -> Section:
    pair, x = page.pair, sp.Symbol("x", real=True)
    names = [sp.log(Z_PAIR), *map(name_of, pair.statistics)]
    names += [name_of(pair.statistics[a], pair.statistics[b]) for a, b in pair.field_pairs]
    equations = [line(h, field) for h, field in zip(pair.fields, page.notation.fields, strict=True)]
    equations += [line(name, value) for name, value in zip(names, pair.moments(), strict=True)]
    used = sorted(sp.Tuple(*pair.moments()).atoms(primitives.Primitive), key=sp.default_sort_key)
    used = [primitive for primitive in used if not isinstance(primitive, primitives.ExpitRest)]  # shown as sigma(-x)
    equations += dict.fromkeys(_definition(primitive, x) for primitive in used)
    text = "The same moments as a fit evaluates them, in functions that lose no digits at extreme rates."
    return Section("Stable forms", text + " Primes and partial signs mark derivatives." * bool(used), tuple(equations))


def _definition(primitive: primitives.Primitive, x: sp.Symbol) -> Equation:
    if isinstance(primitive, LogSeries):
        series = primitive.series
        arguments = sp.symbols(f"x_1:{len(primitive.args) + 1}", real=True) if primitive.args[1:] else (x,)
        total = sp.Sum(series.summand(arguments), (t, series.low, sp.oo if series.high is None else series.high))
        return line(log_series(series)(*arguments), sp.log(total))
    general = primitive.func(x, *[0] * (len(primitive.args) - 1))
    return line(general, general.unfolded())


def written_out(page: Page, nodes: int) -> Section:
    written = page.theory.unfolded.written_out(nodes)
    equations = [line(sp.log(Z), written.log_partition), *(line(*eq.args) for eq in written.saddle_equations)]
    return Section(f"The whole system on {nodes} nodes", "", tuple(equations))


EXTRAS: dict[str, Callable[[Page, int], Section]] = {
    "cumulants": cumulants,
    "fluctuations": lambda page, _: fluctuations(page, page.system.constraints[page.canonical :], "Fluctuations"),
    "entropies": lambda page, _: entropies(page),
    "limits": lambda page, _: sparse_and_dense(page),
    "finite": lambda page, _: finite(page),
    "microcanonical": lambda page, _: microcanonical(page),
    "kernels": lambda page, _: kernels(page),
}
_INDEPENDENT = ("limits", "finite", "kernels")  # these are about independent pairs
SHOWN = ("jacobian", *EXTRAS, "all")


def sections(
    page: Page, show: Sequence[str], statistics: Sequence[str | Constraint], nodes: int | None, order: int
) -> Iterator[Section]:
    for name in show:
        if name not in SHOWN:
            raise InputError(f"There is no section {name!r}. {nearest(str(name), SHOWN)}")
        if name in _INDEPENDENT and page.canonical:
            raise InputError(f"The section {name!r} is about independent pairs. Use the grand-canonical ensemble.")
    if not isinstance(order, int) or not 2 <= order <= MAX_ORDER:
        raise InputError(f"A page shows cumulants up to an order from 2 to {MAX_ORDER}, not {order!r}.")
    yield from page.sections(jacobian="jacobian" in show or "all" in show)
    for name, section in EXTRAS.items():
        if name in show or ("all" in show and not (name in _INDEPENDENT and page.canonical)):
            try:
                yield section(page, order)
            except DeclarationError as error:
                if name in show:
                    raise
                yield Section(name.capitalize(), str(error), ())
    if statistics:
        yield fluctuations(page, statistics, "Other statistics")
    if nodes is not None:
        yield written_out(page, nodes)
