"""The sections that every derivation has."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import sympy as sp

from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.law import generating_function, rate
from multiedge_derive.laws.series import LogSeries
from multiedge_derive.solved.saddle import LAMBERT, run_mean
from multiedge_derive.theory.derivation import Derivation
from multiedge_derive.theory.ensembles import P_HAT, SHARE, Z_PAIR, Canonical, S, Z, name_of
from multiedge_derive.theory.notation import Cov, Slope, T, i, j, k, l, on_pair, shown
from multiedge_derive.theory.rates import rates_of, upright
from multiedge_derive.typeset.document import Equation, Section

S_BIN, S_DIST = sp.symbols("S_bin S_dist", real=True)
JACOBIAN_UP_TO = 5  # families; a larger one is shown on request


def line(*sides: sp.Expr, remark: str = "", relation: str = "=") -> Equation:
    return Equation(tuple(dict.fromkeys(map(sp.S, sides))), relation, remark)


class Page:
    def __init__(self, theory: Derivation) -> None:
        self.theory = theory._restyled("named")
        self.soft, self.notation, self.system = self.theory._soft, theory._notation, theory._system
        self.pair = self.system.pair
        self.canonical = theory.ensemble == "canonical"

    @property
    def title(self) -> str:
        kind = self.theory.kind
        loops = "" if kind == "bipartite" else " with self-loops" if self.theory.self_loops else " without self-loops"
        return f"{self.theory.ensemble.capitalize()} ensemble of {kind} networks{loops}"

    def sections(self, jacobian: bool = False) -> Iterator[Section]:
        yield self.model()
        yield self.multinomial() if self.canonical else self.partition_function()
        yield self.moments()
        if self.notation.families:
            yield self.saddle_equations()
        if self.theory.closed_form is not None:
            yield self.closed_form()
        if self.notation.families and (jacobian or len(self.notation.families) <= JACOBIAN_UP_TO):
            yield self.jacobian()
        yield self.entropy()

    def model(self) -> Section:
        notation, rows = self.notation, []
        if self.canonical:
            rows.append(line(T, remark="total = t, exactly"))
        for family in notation.families:
            multiplier = notation.multiplier(family, notation.index(family))
            side = {"out": ", as source", "in": ", as target", "": ""}[family.side]
            rows.append(line(multiplier, notation.target(family), relation=",", remark=f"{family.constraint}{side}"))
        for keys, base in notation.groups.items():
            of_node = any("node" in str(key) for key in keys) and base[i, j] not in self._labels()
            order = ", in either order" if notation.kind == "undirected" and len(keys) > 1 and not of_node else ""
            rows.append(line(base[i] if of_node else base[i, j], remark=f"group by {', '.join(map(str, keys))}{order}"))
        if occupied in self.pair.statistics:
            rows.append(line(shown(occupied), remark="occupied: 1 if the pair has an event, else 0"))
        rows.append(line(shown(t), remark=f"the pair's count, under the law {self.system.law}"))
        if self.system.prior is not None:
            rows.append(line(notation.prior, remark="the prior, which scales the pair's rate"))
        if self.system.forbid is not None:
            remark = f"1 on the pairs that every sum runs over; forbidden: {write(self.system.forbid)}"
            rows.append(line(notation.allowed, remark=remark))
        return Section("Model", "Each constraint has a multiplier and a target.", tuple(rows))

    def _labels(self) -> set[sp.Expr]:
        return {self.notation.label(part) for family in self.notation.families for part in family.parts}

    def _rates(self) -> Iterator[Equation]:
        for place, (name, field) in enumerate(zip(self.soft.rates, self.notation.own_fields, strict=True)):
            prior = self.notation.prior if place == 0 else sp.S.One
            if sp.count_ops(field) > 10:  # a sum can be broken over lines, and an exponent cannot
                yield line(sp.log(name), field + sp.log(prior))
            else:
                yield line(name, prior * sp.exp(field))

    def partition_function(self) -> Section:
        law, rates, at = self.system.law, rates_of(self.pair), lambda e: self.soft.at_fields(self.pair, e)
        low, high = law.support
        weight = at(rates.summand([t, *self.pair.statistics[1:]]))
        series = sp.Sum(weight, (t, low, sp.oo if high is None else high))
        equations = [*self._rates(), line(Z_PAIR, series, at(rates.z))]
        text = f"Pairs are independent, and each count is {self.theory.law_name}."
        if self.pair.field_limit != sp.oo:
            bound = sp.exp(self.pair.field_limit)
            equations.append(line(self.soft.rates[0], bound, relation="<", remark="where the sum converges"))
        if self.pair.log_z().has(LogSeries):
            text += " Part of the sum has no stable closed form, so a fit adds its terms numerically until a bound on"
            text += " the remainder is below 1e-17 of the sum."
            if (whole := generating_function(law)) is not None and rates.z.has(sp.Sum):
                plain = sp.Sum(law.base * rate**t, series.limits[0])
                equations.append(line(plain, upright(whole), remark="the sum of the law alone"))
        equations.append(line(sp.log(Z), self.theory.log_partition))
        return Section("Partition function", text, tuple(equations))

    def multinomial(self) -> Section:
        assert isinstance(self.soft, Canonical)
        equations = (*self._rates(), line(sp.log(Z), self.theory.log_partition), line(SHARE, self.soft.share))
        text = "Each of the T events picks a pair independently, so the counts are multinomial."
        return Section("Partition function", text, equations)

    def moments(self) -> Section:
        statistics = self.pair.statistics
        wanted: list[tuple[sp.Expr, ...]] = [(s,) for s in dict.fromkeys([t, occupied, *statistics])]
        wanted += combinations_with_replacement(statistics, 2)
        equations = [line(name_of(*chosen), self.soft.derived(*chosen)) for chosen in wanted]
        equations[1] = line(P_HAT, sp.Function("P")(shown(t) > 0), equations[1].sides[-1])
        if self.canonical:
            other = on_pair("t").base[k, l]
            between = self.theory.pair_covariance.replace(lambda part: part.is_Relational, lambda _: sp.false)
            equations.append(line(Cov(shown(t), other), between, remark="for two different pairs"))
        return Section("Moments of a pair", "These are the first and second derivatives of ln Z.", tuple(equations))

    def saddle_equations(self) -> Section:
        text = "Each target equals its expectation."
        if self.theory.closed_form is None:
            text += " The multipliers are found numerically."
        return Section("Saddle-point equations", text, tuple(line(*eq.args) for eq in self.theory.saddle_equations))

    def closed_form(self) -> Section:
        found, notation = self.theory.closed_form, self.notation
        assert found is not None
        equations = [line(name, value) for name, value in found.definitions.items()]
        known = [(name_of(t), found.mean), (P_HAT, found.p_occupied)]
        if found.rate.has(sp.LambertW):
            (call,) = found.rate.atoms(sp.LambertW)
            (decay,) = call.atoms(sp.exp)
            mean = sp.Symbol("m", positive=True)
            short = found.rate.xreplace({call - decay.exp: LAMBERT.xreplace({run_mean: mean})})
            known += [(mean, -decay.exp), (self.soft.rates[0], short)]
        elif not self.canonical and found.rate != found.mean:
            known.append((self.soft.rates[0], found.rate))
        equations += [line(name, value) for name, value in known if value is not None]
        for family in notation.families:
            if (value := found.multipliers.get(family.name)) is not None:
                index = notation.index(family)
                index = notation.index(family, second=True) if index is not None and _lacks(value, index) else index
                short = value.xreplace({found.rate: self.soft.rates[0]}) if found.rate.has(sp.LambertW) else value
                equations.append(line(notation.multiplier(family, index), short))
        text = "The equations can be solved."
        if len(found.multipliers) < len(notation.families):
            text = "The rate can be solved for. What remains is a binary model, which does not involve T."
        elif len(notation.families) > len(self.pair.statistics):
            text += " Redundant multipliers are fixed by a choice of gauge."
        if notation.groups:
            text += " The pair belongs to the group that the index names."
        if found.rate.has(sp.LambertW):
            text += " m is the mean of an occupied pair, and W is Lambert's function, on its principal branch."
        return Section("Closed form", text, tuple(equations))

    def jacobian(self) -> Section:
        notation, equations = self.notation, []
        for a, b in combinations_with_replacement(notation.families, 2):
            slope = Slope(notation.target(a), notation.multiplier(b, notation.index(b, second=True)))
            equations.append(line(slope, self.theory.jacobian[a.name, b.name]))
        text = "The Jacobian of the expectations is their covariance matrix, so it is symmetric."
        return Section("Jacobian", text + " A condition in square brackets is 1 or 0.", tuple(equations))

    def entropy(self) -> Section:
        equations = [line(S, self.theory.entropy)]
        if occupied in self.pair.statistics:
            equations += self.entropy_parts()
        counted = "configurations of labelled events" if self.system.distinguishable else "the law's configurations"
        prior = "" if self.system.prior is None else ", weighted by the prior"
        return Section("Entropy", f"At the saddle point S measures {counted}{prior}.", tuple(equations))

    def entropy_parts(self) -> list[Equation]:
        parts = (S_BIN, self.theory.binary_entropy), (S_DIST, self.theory.distinguishable_entropy)
        return [line(S, S_BIN + S_DIST), *(line(*part) for part in parts)]


def _lacks(value: sp.Expr, index: sp.Symbol) -> bool:
    """Whether a group's solution is written with the second letter, as that of the target's group is."""
    return value != 0 and not value.has(index)
