"""The equations of a network of independent units. Their formulas are elementary in every style.

What is inherited and needs the law of a single count refuses, as `System.pair` does.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import count

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.families import Family
from multiedge_derive.language.statistics import in_order
from multiedge_derive.language.symbols import Indicator, aggregate_t, is_coupled, reverse_t, t
from multiedge_derive.theory.coupled.domain import RateBound, rate_bounds
from multiedge_derive.theory.coupled.written import (
    DyadSum,
    LayerSum,
    by_field,
    dyad_sum,
    from_behind,
    is_cut,
    layer_sum,
    rate_symbols,
    single_sum,
)
from multiedge_derive.theory.ensembles import Z_PAIR, GrandCanonical, Style, name_of
from multiedge_derive.theory.notation import (
    N_LAYERS,
    Member,
    Notation,
    ell,
    i,
    j,
    k,
    l,
    on_pair,
    over_layers,
    second_ell,
)
from multiedge_derive.theory.rates import from_moments, split_log
from multiedge_derive.units.law import unit_law

_LETTERS = ("a", "b", "c", "u", "v")  # of the rates after that of t
_BOUND_LAYER = sp.Symbol("ell2", integer=True, positive=True)  # of a sum within a formula that is about the layer ell

Derivative = Callable[[sp.Expr, sp.Expr], sp.Expr]  # of a formula, by the field of a statistic


def turned(expression: sp.Expr) -> sp.Expr:
    """For the pair (j, i)."""
    return expression.xreplace({i: j, j: i})


class OfUnits(GrandCanonical):
    """What dyads and layers share. `fields` and `names` have the field and the rate's name of each statistic."""

    fields: dict[sp.Expr, sp.Expr]
    names: dict[sp.Expr, sp.Expr]
    z_name: sp.Expr

    def __init__(self, notation: Notation, style: Style) -> None:
        super().__init__(notation, style)
        self.law = notation.system.law
        self.declared = notation.statistics

    def _letters(self) -> Iterator[str]:
        usual = (name + (str(number) if number > 1 else "") for number in count(1) for name in _LETTERS)
        return (name for name in usual if name not in self.notation.taken)

    def rate(self, statistic: sp.Expr) -> sp.Expr:
        """In this style. It is 1 for a statistic that no constraint has."""
        if statistic not in self.fields:
            return sp.S.One
        return self.names[statistic] if self.style == "named" else sp.exp(self.fields[statistic])

    def _cumulant_of(self, z: sp.Expr, statistics: Sequence[sp.Expr], by: Derivative) -> sp.Expr:
        """From the log of z if that is a product, and otherwise from the moments. It is still in the sum's symbols."""
        if not z.is_Add and not z.has(sp.Sum):
            return reduce(by, statistics, split_log(z))
        named = self.style == "named"

        def moment(places: tuple[int, ...]) -> sp.Expr:
            chosen = [statistics[place] for place in places]
            if named and len(chosen) == 1 < len(statistics):
                return name_of(*chosen)
            return reduce(by, chosen, z) / (self.z_name if named else z)

        return from_moments(tuple(range(len(statistics))), moment)

    def bounds(self) -> list[RateBound]:
        """Those of the rates, or of the fields if the style does not name the rates."""
        if not is_cut(self.law, self.declared):
            raise DeclarationError("Where the sum converges is derived once the parameters have values.")
        return list(dict.fromkeys(rate_bounds(unit_law(self.law, self.declared), self._bounded_fields())))

    def _bounded_fields(self) -> dict[sp.Expr, sp.Expr]:
        return {own: sp.log(self.names[own]) for own in self.fields} if self.style == "named" else self.fields

    @property
    def domain(self) -> sp.Basic:
        return sp.And(*(bound.domain.holds(bound.fields) for bound in self.bounds()))

    def _require_whole_units(self) -> None:
        if self.allowed != 1:
            raise DeclarationError(
                "A unit with a forbidden count has a sum of its own, so the sums over the network are not written. "
                "Derive the model without forbid."
            )

    def covariance(self, *members: Member) -> sp.Expr:
        raise DeclarationError(
            "The covariances of sums over the network are not written for coupled counts. "
            "A fit has them as numbers, in its standard errors and its tests of structure."
        )


class OfDyads(OfUnits):
    """A formula of one pair is for i other than j."""

    z_name = Z_PAIR

    def __init__(self, notation: Notation, style: Style) -> None:
        super().__init__(notation, style)
        self.fields, self.names = {}, {}
        letters = self._letters()
        for statistic, field in zip(self.declared, notation.fields, strict=True):
            behind = from_behind(statistic)
            if statistic not in self.names:
                name = on_pair("mu" if statistic == t else next(letters))
                self.names |= {behind: turned(name), statistic: name}
            for seen, part in ((statistic, field), (behind, turned(field))):
                self.fields[seen] = self.fields.get(seen, sp.S.Zero) + part

    def sum_with(self, *statistics: sp.Expr) -> DyadSum:
        """The dyad's sum, with a rate for these statistics too."""
        if any(statistic.has(aggregate_t) for statistic in statistics):
            raise DeclarationError("A dyad lies within one layer, so it has no aggregate.")
        more = [statistic for statistic in statistics if statistic not in self.fields]
        return dyad_sum(self.law, in_order([*self.declared, *more]))

    def written(self, formula: sp.Expr, of: DyadSum) -> sp.Expr:
        return formula.xreplace({symbol: self.rate(statistic) for statistic, symbol in of.rates.items()})

    @cached_property
    def log_z(self) -> sp.Expr:
        whole = self.sum_with()
        return sp.log(self.z_name if self.style == "named" else self.written(whole.z, whole))

    def derived(self, *statistics: sp.Expr) -> sp.Expr:
        whole = self.sum_with(*statistics)
        found = self._cumulant_of(whole.z, statistics, lambda formula, own: by_field(formula, whole.rates[own]))
        return self.written(found, whole)

    def of_self_loop(self, statistic: sp.Expr | None = None) -> sp.Expr:
        """z of a self-loop, or the mean of a statistic there. It is one count, without the terms that read two."""
        own = dict(zip(self.declared, self.notation.fields, strict=True))
        symbols = rate_symbols(single for single in own if not is_coupled(single))
        z = single_sum(self.law, symbols)
        found = z if statistic is None else by_field(z, symbols[statistic]) / z
        # If reverse.t is declared, a dyad's rate of t has a part that a self-loop's lacks.
        rates = {x: self.rate(s) if self.fields[s] == own[s] else sp.exp(own[s]) for s, x in symbols.items()}
        return found.xreplace(rates).xreplace({j: i})

    @cached_property
    def log_partition(self) -> sp.Expr:
        self._require_whole_units()
        notation = self.notation
        of_j, of_i, *further = [(index, 1, notation.last(index)) for index in (j, i, *notation.cell[2:])]
        total = sp.Sum(Indicator(i < j) * notation.placed(self.log_z), of_j, of_i, *further)
        if not notation.self_loops:
            return total
        z = self.z_name.xreplace({j: i}) if self.style == "named" else self.of_self_loop()
        return total + sp.Sum(notation.placed(sp.log(z)), of_i, *further)

    def expected(self, family: Family, index: sp.Expr | None) -> sp.Expr:
        self._require_whole_units()
        return self.notation.over_families(self._mean_on_any_pair, (family, index))

    def _mean_on_any_pair(self, statistic: sp.Expr) -> sp.Expr:
        mean = self.cumulant(statistic)
        if not self.notation.self_loops or (self.style == "named" and not is_coupled(statistic)):
            return mean
        on_loop = sp.S.Zero if is_coupled(statistic) else self.of_self_loop(statistic)
        return Indicator(sp.Ne(i, j)) * mean + Indicator(sp.Eq(i, j)) * on_loop

    @cached_property
    def between_pairs(self) -> sp.Expr:
        same = self.notation.same_cell
        return self.cumulant(t, t) * same + self.cumulant(t, reverse_t) * same.xreplace({k: l, l: k})


class OfLayers(OfUnits):
    """A formula of one count is for the layer ell. A term of aggregates alone reads its data in the first layer."""

    z_name = over_layers("z")

    def __init__(self, notation: Notation, style: Style) -> None:
        super().__init__(notation, style)
        self.fields, self.names = {}, {}
        letters = self._letters()
        for statistic, field in zip(self.declared, notation.fields, strict=True):
            letter = "mu" if statistic == t else next(letters)
            if statistic.has(t):
                self.fields[statistic], self.names[statistic] = map(notation.placed, (field, on_pair(letter)))
            else:
                self.fields[statistic], self.names[statistic] = _in_first_layer(field), over_layers(letter)

    def sum_with(self, *statistics: sp.Expr) -> LayerSum:
        """The pair's sum, with a rate for these statistics too."""
        if any(statistic.has(reverse_t) for statistic in statistics):
            raise DeclarationError("A unit of layers holds one pair, so it has no reverse.")
        return layer_sum(self.law, in_order([*self.declared, *statistics]))

    def totals(self, of: LayerSum) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        """The name and the value of each sum and product over the layers."""
        index = ell if self.style == "named" else _BOUND_LAYER
        rates = {symbol: self.rate(statistic).xreplace({ell: index}) for statistic, symbol in of.own.items()}
        found = {}
        for operation, formulas, letters in ((sp.Sum, of.sums, ["m"]), (sp.Product, of.products, ["y", "w"])):
            for (symbol, formula), letter in zip(formulas.items(), letters, strict=False):
                found[symbol] = over_layers(letter), operation(formula.xreplace(rates), (index, 1, N_LAYERS))
        return found

    def written(self, formula: sp.Expr, of: LayerSum) -> sp.Expr:
        if self.style != "named":
            of.require_closed()
        by_name = self.style == "named" and of.is_closed
        put = {symbol: name if by_name else value for symbol, (name, value) in self.totals(of).items()}
        return formula.xreplace(put | {symbol: self.rate(statistic) for statistic, symbol in of.rates.items()})

    @cached_property
    def log_z(self) -> sp.Expr:
        whole = self.sum_with()
        return sp.log(self.z_name if self.style == "named" else self.written(whole.z, whole))

    def derived(self, *statistics: sp.Expr) -> sp.Expr:
        whole = self.sum_with(*statistics)
        found = self._cumulant_of(whole.z, statistics, lambda formula, own: whole.by_layer(formula, own, whole.own))
        return self.written(found, whole)

    @cached_property
    def between_layers(self) -> sp.Expr:
        """The covariance of a pair's counts in the layer ell and in a second one."""
        whole = self.sum_with()
        second = rate_symbols(whole.own)
        both = whole.by_layer(whole.by_layer(whole.z, t, whole.own), t, second)
        moved = {symbol: self.rate(statistic).xreplace({ell: second_ell}) for statistic, symbol in second.items()}
        z = self.z_name if self.style == "named" else whole.z
        mean = self.notation.placed(self.cumulant(t))
        return self.written(both / z, whole).xreplace(moved) - mean * mean.xreplace({ell: second_ell})

    def _bounded_fields(self) -> dict[sp.Expr, sp.Expr]:
        whole = self.sum_with()
        fields = dict(super()._bounded_fields())
        if whole.sums:
            (summed_rates,) = whole.sums
            fields[t] = sp.log(self.written(summed_rates, whole))
        return fields

    @cached_property
    def log_partition(self) -> sp.Expr:
        self._require_whole_units()
        return self.notation.over_pairs(self.log_z, each_layer=False)

    def expected(self, family: Family, index: sp.Expr | None) -> sp.Expr:
        self._require_whole_units()

        def terms(of_a_layer: bool) -> sp.Expr:
            def mean(statistic: sp.Expr) -> sp.Expr:
                return self.cumulant(statistic) if statistic.has(t) == of_a_layer else sp.S.Zero

            return self.notation.over_families(mean, (family, index), each_layer=of_a_layer)

        return terms(of_a_layer=True) + terms(of_a_layer=False).xreplace({ell: sp.S.One})

    @cached_property
    def between_pairs(self) -> sp.Expr:
        same_pair = self.notation.same_cell.xreplace({second_ell: ell})
        other_layer = same_pair * Indicator(sp.Ne(ell, second_ell))
        return self.cumulant(t, t) * self.notation.same_cell + self.between_layers * other_layer


def _in_first_layer(field: sp.Expr) -> sp.Expr:
    """The field of an aggregate. A fit checks that the pair's data in it are the same in all layers."""
    if any(ell in entry.indices and not {i, j} <= set(entry.indices) for entry in field.atoms(sp.Indexed)):
        raise DeclarationError(
            "A term of aggregates alone is counted once for each pair, so it cannot depend on the layer. "
            "Leave the layer out of its coefficient and its group."
        )
    return field.xreplace({ell: sp.S.One})


def of_units(notation: Notation, style: Style) -> OfUnits:
    """The workings for a model's unit. Refuses one that this kind of network does not have."""
    if not any(statistic.has(reverse_t) for statistic in notation.statistics):
        return OfLayers(notation, style)
    if notation.kind != "directed":
        raise DeclarationError(f"A pair has a reverse only on a directed network, and this one is {notation.kind}.")
    return OfDyads(notation, style)
