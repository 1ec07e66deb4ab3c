"""The soft ensembles: from one pair's partition function to the equations of the whole network.

A `style` says how a pair's moments are written. "folded" is what the numerics evaluate, in stable primitives;
"unfolded" is the same in exp and log; "named" leaves them as names, for a page that defines them once.
"""

from functools import cached_property

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.families import Family
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import in_order
from multiedge_derive.language.symbols import Indicator, occupied, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import PairLaw, pair_law
from multiedge_derive.theory.notation import Cov, Mean, Notation, T, Var, i, j, k, l, on_pair, shown
from multiedge_derive.theory.rates import rates_of, split_log, upright

P_HAT, Z_PAIR, SHARE = on_pair("phat", positive=True), on_pair("z", positive=True), on_pair("p", positive=True)
Z, S = sp.Symbol("Z", positive=True), sp.Symbol("S", real=True)


def name_of(*statistics: sp.Expr) -> sp.Expr:
    """The name of a pair's mean, variance or covariance."""
    if len(statistics) == 1:
        return P_HAT if statistics == (occupied,) else Mean(shown(statistics[0]))
    distinct = [shown(statistic) for statistic in in_order(statistics)]
    return Var(*distinct) if len(distinct) == 1 else Cov(*distinct)


def sources(count: int) -> tuple[sp.Symbol, ...]:
    """The arguments of a cumulant generating function."""
    return tuple(sp.Symbol(f"x_{place + 1}" if count > 1 else "x", real=True) for place in range(count))


class GrandCanonical:
    """Independent pairs."""

    def __init__(self, notation: Notation, style: str) -> None:
        self.notation, self.style, self.pair = notation, style, notation.pair
        self.allowed = sp.S.One if style == "named" else notation.allowed  # a page says so once, in words

    def over_pairs(self, summand: sp.Expr) -> sp.Expr:
        return self.notation.over_pairs(self.allowed * summand)

    def widened(self, *statistics: sp.Expr) -> PairLaw:
        """The pair's law with a field, which will be 0, for statistics that no constraint has."""
        return pair_law(self.pair.law, in_order([*self.pair.statistics, *statistics]))

    def at_fields(self, pair: PairLaw, expression: sp.Expr) -> sp.Expr:
        """An expression of a pair's fields or rates, in this model's multipliers (or named rates)."""
        own = dict(zip(self.pair.statistics, self.notation.fields, strict=True))
        named = dict(zip(self.pair.statistics, self.rates, strict=True))
        values = {}
        for statistic, field, rate in zip(pair.statistics, pair.fields, rates_of(pair).symbols, strict=True):
            if self.style == "named":
                values[rate] = named.get(statistic, sp.S.One)
                values[field] = sp.log(values[rate])
            else:
                values[field] = own.get(statistic, sp.S.Zero)
                values[rate] = sp.exp(values[field])
        return expression.xreplace(values)

    @cached_property
    def rates(self) -> tuple[sp.Expr, ...]:
        return tuple(on_pair(symbol.name) for symbol in rates_of(self.pair).symbols)

    @cached_property
    def log_z(self) -> sp.Expr:
        if self.style == "named":
            return sp.log(Z_PAIR)
        log_z = self.pair.moments().log_z if self.style == "folded" else split_log(rates_of(self.pair).z)
        return self.at_fields(self.pair, log_z)

    def cumulant(self, *statistics: sp.Expr) -> sp.Expr:
        """A joint cumulant of one pair's statistics: a derivative of ln z by their fields."""
        return name_of(*statistics) if self.style == "named" and len(statistics) <= 2 else self.derived(*statistics)

    def derived(self, *statistics: sp.Expr) -> sp.Expr:
        pair = self.widened(*statistics)
        orders = tuple(sorted(pair.statistics.index(statistic) for statistic in statistics))
        if self.style == "folded":
            known = [(), *((place,) for place in range(len(pair.fields))), *pair.field_pairs]
            value = list(pair.moments())[known.index(orders[:2])]
            for place in orders[2:]:
                value = value.diff(pair.fields[place])
            return self.at_fields(pair, value)
        if statistics == (occupied,) and occupied not in self.pair.statistics:
            z = Z_PAIR if self.style == "named" else rates_of(self.pair).z
            return self.at_fields(self.pair, 1 - rates_of(self.pair).empty / z)
        if self.style == "named" and len(orders) == 2:
            means = sp.symbols(f"m:{len(pair.fields)}", cls=sp.Dummy)
            value = self.at_fields(pair, rates_of(pair).covariance(*orders, means, Z_PAIR))
            return value.xreplace(dict(zip(means, map(name_of, pair.statistics), strict=True)))
        return self.at_fields(pair, rates_of(pair).cumulant(orders, Z_PAIR if self.style == "named" else None))

    @cached_property
    def probability(self) -> sp.Expr:
        """P(t) of one pair, for t in the law's support."""
        if self.style == "named":
            return self.at_fields(self.pair, rates_of(self.pair).summand(self.pair.statistics)) / Z_PAIR
        exponent = sum(h * f for h, f in zip(self.notation.fields, self.pair.values, strict=True))
        return self.pair.law.base * sp.exp(exponent - self.log_z)

    @cached_property
    def generating_function(self) -> sp.Expr:
        """ln of the expectation of exp(sum of source times statistic): the change in ln z as the fields move."""
        rates, shifts = rates_of(self.pair), sources(len(self.pair.fields))
        if self.style == "folded":
            moved = self.pair.log_z().xreplace({h: h + by for h, by in zip(self.pair.fields, shifts, strict=True)})
            return self.at_fields(self.pair, moved) - self.log_z
        moved = rates.z.xreplace({x: x * sp.exp(by) for x, by in zip(rates.symbols, shifts, strict=True)})
        if rates.is_simple:
            change = split_log(moved) - split_log(rates.z)
            return self.at_fields(self.pair, sp.factor_terms(change))
        return sp.log(self.at_fields(self.pair, moved)) - self.log_z

    @cached_property
    def log_partition(self) -> sp.Expr:
        return self.over_pairs(self.log_z)

    def expected(self, family: Family, index: sp.Expr | None) -> sp.Expr:
        return self.notation.over_families(lambda *s: self.allowed * self.cumulant(*s), (family, index))

    def covariance(self, *members: tuple[Family, sp.Expr | None]) -> sp.Expr:
        """Of two families' sums, which is also the derivative of one's expectation by the other's multiplier."""
        return self.notation.over_families(lambda *s: self.allowed * self.cumulant(*s), *members)

    @cached_property
    def between_pairs(self) -> sp.Expr:
        """The covariance of the counts of (i, j) and (k, l)."""
        return self.cumulant(t, t) * Indicator(sp.Eq(i, k)) * Indicator(sp.Eq(j, l))

    @cached_property
    def labelling(self) -> sp.Expr:
        """ln T! if events are labelled."""
        if not self.notation.system.distinguishable:
            return sp.S.Zero
        return sp.log(sp.factorial(T)) if self.style == "named" else sp.loggamma(T + 1)

    @cached_property
    def dual(self) -> sp.Expr:
        """ln Z less each multiplier times its target."""
        notation = self.notation
        paid = [
            notation.over_groups(family, notation.multiplier(family, notation.index(family)) * notation.target(family))
            for family in notation.families
        ]
        return (sp.log(Z) if self.style == "named" else self.log_partition) - sp.Add(*paid)

    @cached_property
    def entropy(self) -> sp.Expr:
        return self.labelling + self.dual

    @cached_property
    def binary_entropy(self) -> sp.Expr:
        if self.pair.law.support[0] > 0:
            return sp.S.Zero
        p = self.cumulant(occupied)
        return -self.over_pairs(p * sp.log(p) + (1 - p) * sp.log(1 - p))

    @cached_property
    def count_entropy(self) -> sp.Expr:
        """S less the entropy of which pairs are occupied, at the saddle, where the targets are sums of means."""
        rates, p = rates_of(self.pair), self.cumulant(occupied)
        if self.style == "folded":
            filled = self.pair.log_z(self.pair.free - (self.pair.law.support[0] == 0))
        else:
            filled = split_log(rates.z - rates.empty)
        logs = self.pair.fields if self.style == "folded" else [sp.log(x) for x in rates.symbols]
        empty = sp.S.Zero if rates.empty == 0 else self.at_fields(self.pair, split_log(rates.empty))
        terms = [p * self.at_fields(self.pair, term) for term in sp.Add.make_args(filled)]
        terms += [
            -self.cumulant(statistic) * self.at_fields(self.pair, log)
            for statistic, log in zip(self.pair.statistics, logs, strict=True)
        ]
        prior = self.cumulant(t) * sp.log(self.notation.prior)
        return self.labelling + self.over_pairs(sp.Add(*terms, (1 - p) * empty, prior))

    @cached_property
    def matrix_entropy(self) -> sp.Expr:
        """-sum of P ln P over matrices of counts, at the saddle."""
        prior = self.cumulant(t) * sp.log(self.notation.prior)
        whole = S if self.style == "named" else self.entropy
        return whole - self.labelling + self.over_pairs(self._mean_log_multiplicity - prior)

    @cached_property
    def _mean_log_multiplicity(self) -> sp.Expr:
        base, (low, high) = self.pair.law.base, self.pair.law.support
        if base == 1:
            return sp.S.Zero
        if self.style == "named":
            return Mean(shown(sp.log(1 / base)))
        return sp.Sum(-log_base(base) * self.probability, (t, low, sp.oo if high is None else high))


def _exp(multiple_of_log: sp.Expr) -> sp.Expr:
    """exp(T ln x) as x^T."""
    power, log = multiple_of_log.as_independent(sp.log)
    return sp.exp(log) ** power


class Canonical(GrandCanonical):
    """Exactly T events, each dealt to a pair in proportion to its weight w. Z is (sum of w)^T."""

    @cached_property
    def rates(self) -> tuple[sp.Expr, ...]:
        return (on_pair("w", positive=True),)

    @cached_property
    def _weight(self) -> sp.Expr:
        return self.rates[0] if self.style == "named" else sp.exp(self.notation.fields[0])

    @cached_property
    def log_partition(self) -> sp.Expr:
        return T * sp.log(self.over_pairs(self._weight))

    @cached_property
    def share(self) -> sp.Expr:
        """The probability that an event falls on the pair."""
        apart = dict(zip((i, j), sp.symbols("u v", integer=True, positive=True), strict=True))
        return self._weight / self.over_pairs(self._weight).xreplace(apart)

    @cached_property
    def _p(self) -> sp.Expr:
        return SHARE if self.style == "named" else self.share

    @staticmethod
    def moved(shares: tuple[sp.Expr, ...], shifts: tuple[sp.Symbol, ...]) -> sp.Expr:
        """The change in ln Z when some pairs' weights are multiplied by e^shift."""
        whole = sp.Dummy(positive=True)
        after = whole + sum(whole * p * (sp.exp(h) - 1) for p, h in zip(shares, shifts, strict=True))
        return T * sp.log(sp.factor_terms(after) / whole)

    @cached_property
    def generating_function(self) -> sp.Expr:
        return self.moved((SHARE,), sources(1)).xreplace({SHARE: self._p})

    def derived(self, *statistics: sp.Expr) -> sp.Expr:
        (h,) = sources(1)
        generating = self.moved((SHARE,), (h,))
        if set(statistics) == {t}:
            value = upright(sp.factor(generating.diff(h, len(statistics)).subs(h, 0)))
        elif statistics == (occupied,):
            value = 1 - _exp(generating.xreplace({sp.exp(h): 0}))  # with no weight, the pair is empty
        else:
            raise DeclarationError(
                f"The canonical ensemble has cumulants of t and the mean of occupied, but not the cumulant of "
                f"({', '.join(map(write, statistics))}). Use the grand-canonical ensemble."
            )
        return value.xreplace({SHARE: self._p})

    @cached_property
    def _cross(self) -> sp.Expr:
        """The covariance of two different pairs, over the product of their shares."""
        shares, shifts = sp.symbols("p q", cls=sp.Dummy), sources(2)
        return self.moved(shares, shifts).diff(*shifts).subs(dict.fromkeys(shifts, 0)) / sp.Mul(*shares)

    @cached_property
    def _own(self) -> sp.Expr:
        """What a pair's variance has beyond the covariance that it would have with a twin."""
        variance = Canonical(self.notation, "named").derived(t, t)
        return sp.expand(variance - self._cross * SHARE**2).xreplace({SHARE: self._p})

    @cached_property
    def between_pairs(self) -> sp.Expr:
        same = Indicator(sp.Eq(i, k)) * Indicator(sp.Eq(j, l))
        return self._own * same + self._cross * self._p * self._p.xreplace({i: k, j: l})

    def covariance(self, *members: tuple[Family, sp.Expr | None]) -> sp.Expr:
        for family, _ in members:
            for term in family.parts[0].terms:
                self.derived(t, term.statistic)  # refuses any other statistic
        own = self.notation.over_families(lambda *_: self.allowed * self._own, *members)
        sums = [self.notation.over_families(lambda _: self.allowed * self._p, member) for member in members]
        return own + self._cross * sp.Mul(*sums)

    @cached_property
    def probability(self) -> sp.Expr:
        (shift,), z = sources(1), sp.Dummy()
        inside, power = _exp(self.moved((SHARE,), (shift,))).xreplace({sp.exp(shift): z}).as_base_exp()
        hit, miss = sp.Poly(inside, z).all_coeffs()
        return (sp.binomial(power, t) * hit**t * miss ** (power - t)).xreplace({SHARE: self._p})

    @cached_property
    def entropy(self) -> sp.Expr:
        return self.dual

    @cached_property
    def binary_entropy(self) -> sp.Expr:
        raise DeclarationError(
            "In the canonical ensemble pairs are not independent, so the entropy does not split by pair. "
            "Use the grand-canonical ensemble."
        )

    @cached_property
    def count_entropy(self) -> sp.Expr:
        return self.entropy - self.binary_entropy

    @cached_property
    def _mean_log_multiplicity(self) -> sp.Expr:
        if self.style == "named":
            return Mean(shown(sp.log(sp.factorial(t))))
        return sp.Sum(sp.log(sp.factorial(t)) * self.probability, (t, 0, T))
