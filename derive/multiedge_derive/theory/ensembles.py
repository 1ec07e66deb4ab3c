"""The grand-canonical ensemble: from one pair's partition function to the equations of the whole network.

A `style` says how a pair's moments are written. "folded" is what the numerics evaluate, in stable primitives;
"unfolded" is the same in exp and log; "named" leaves them as names, for a page that defines them once.
"""

from functools import cache, cached_property
from typing import Literal

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.adaptive import unfold
from multiedge_derive.language.families import Family
from multiedge_derive.language.statistics import in_order
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.domain import Convergent, Domain, domain_of
from multiedge_derive.laws.pair import PairLaw, pair_law
from multiedge_derive.theory.notation import Cov, Mean, Member, Notation, T, Var, on_pair, shown
from multiedge_derive.theory.rates import rates_of, split_log, sum_over_counts

Style = Literal["folded", "unfolded", "named"]

P_HAT = on_pair("phat", positive=True)  # the probability that the pair is occupied
Z_PAIR = on_pair("z", positive=True)
Z = sp.Symbol("Z", positive=True)
S = sp.Symbol("S", real=True)
_SPARE_RATES = ("y", "rho", "f", "d", "omega")  # for a rate whose letter a parameter has


def name_of(*statistics: sp.Expr) -> sp.Expr:
    """The name of a pair's mean, variance or covariance."""
    if statistics == (occupied,):
        return P_HAT
    if len(statistics) == 1:
        return Mean(shown(statistics[0]))
    distinct = [shown(statistic) for statistic in in_order(statistics)]
    return Var(*distinct) if len(distinct) == 1 else Cov(*distinct)


def sources(count: int) -> tuple[sp.Symbol, ...]:
    """The arguments of a cumulant generating function."""
    if count == 1:
        return (sp.Symbol("x", real=True),)
    return tuple(sp.Symbol(f"x_{place + 1}", real=True) for place in range(count))


def has_domain(pair: PairLaw) -> bool:
    """Whether the domain of convergence can be derived. With parameters, that may take their values."""
    try:
        domain_of(pair)
    except DeclarationError:
        return False
    return True


class GrandCanonical:
    """The equations of independent pairs, in one notation and one style."""

    def __init__(self, notation: Notation, style: Style) -> None:
        self.notation = notation
        self.style = style
        self.allowed = sp.S.One if style == "named" else notation.allowed  # a page says so once, in words

    # One pair

    @property
    def pair(self) -> PairLaw:
        return self.notation.pair

    @property
    def domain(self) -> sp.Basic:
        """The condition on the multipliers under which the sum converges."""
        domain = domain_of(self.pair)
        return sp.true if domain is None else domain.holds(self.notation.fields)

    @cached_property
    def rates(self) -> tuple[sp.Expr, ...]:
        """The names of the rates of the pair (i, j), one for each statistic."""
        taken = self.notation.taken
        spare = (name for name in _SPARE_RATES if name not in taken)
        usual = [symbol.name for symbol in rates_of(self.pair).symbols]
        return tuple(on_pair(next(spare, name) if name in taken else name) for name in usual)

    def widened(self, *statistics: sp.Expr) -> PairLaw:
        """The pair's law with a field, which will be 0, for statistics that no constraint has."""
        return pair_law(self.pair.law, in_order([*self.pair.statistics, *statistics]))

    def at_fields(self, expression: sp.Expr, widened: PairLaw | None = None) -> sp.Expr:
        """An expression of the pair's fields or rates, in this model's multipliers (or named rates)."""
        pair = self.pair if widened is None else widened
        own = dict(zip(self.pair.statistics, self.notation.fields, strict=True))
        named = dict(zip(self.pair.statistics, self.rates, strict=True))
        values = {} if self.style == "named" else dict(self.notation.capacity)  # a page places it last
        for statistic, field, rate in zip(pair.statistics, pair.fields, rates_of(pair).symbols, strict=True):
            if self.style == "named":
                values[rate] = named.get(statistic, sp.S.One)
                values[field] = sp.log(values[rate])
            else:
                values[field] = own.get(statistic, sp.S.Zero)
                values[rate] = sp.exp(values[field])
        if self.style == "folded":
            values[pair.fields[0]] = self._guarded_field
        return (unfold(expression) if self.style == "unfolded" else expression).xreplace(values)

    @cached_property
    def _domain(self) -> Domain | None:
        return domain_of(self.pair) if has_domain(self.pair) else None

    @cached_property
    def _guarded_field(self) -> sp.Expr:
        """The field of t, in a form that has no value where the sum over t diverges."""
        fields = self.notation.fields
        domain = self._domain
        return fields[0] if domain is None else Convergent(fields[0], domain.excess(fields))

    @cached_property
    def log_z(self) -> sp.Expr:
        if self.style == "named":
            return sp.log(Z_PAIR)
        if self.style == "folded":
            return self.at_fields(self.pair.log_z())
        return self.at_fields(split_log(rates_of(self.pair).z))

    def cumulant(self, *statistics: sp.Expr) -> sp.Expr:
        """A joint cumulant of one pair's statistics, or its name if the style gives it one."""
        if self.style == "named" and len(statistics) <= 2:
            return name_of(*statistics)
        return self.derived(*statistics)

    def derived(self, *statistics: sp.Expr) -> sp.Expr:
        """A joint cumulant as a formula in any style: a derivative of ln z by the statistics' fields."""
        pair = self.widened(*statistics)
        orders = tuple(sorted(pair.statistics.index(statistic) for statistic in statistics))
        if self.style == "folded":
            return self.at_fields(_folded_cumulant(pair, orders), pair)
        z_name = Z_PAIR if self.style == "named" else None
        has_many_terms = self.style == "named" and len(pair.pieces()) > 2
        if statistics == (occupied,) and (occupied not in self.pair.statistics or has_many_terms):
            rates = rates_of(self.pair)  # shorter than a sum over the pieces from t = 1
            z = rates.z if z_name is None else z_name
            return self.at_fields(1 - rates.empty / z)
        if self.style == "named" and len(orders) == 2:
            return self._named_covariance(pair, *orders)
        return self.at_fields(rates_of(pair).cumulant(orders, z_name), pair)

    def _named_covariance(self, pair: PairLaw, first: int, second: int) -> sp.Expr:
        """A covariance in terms of the names of the means."""
        means = sp.symbols(f"m:{len(pair.fields)}", cls=sp.Dummy)
        covariance = rates_of(pair).covariance(first, second, means, Z_PAIR)
        names = {mean: name_of(statistic) for mean, statistic in zip(means, pair.statistics, strict=True)}
        return self.at_fields(covariance, pair).xreplace(names)

    @cached_property
    def probability(self) -> sp.Expr:
        """P(t) of one pair, for t in the law's support."""
        if self.style == "named":
            weight = rates_of(self.pair).summand(self.pair.statistics)
            return self.at_fields(weight) / Z_PAIR
        exponent = sum(field * value for field, value in zip(self.notation.fields, self.pair.values, strict=True))
        return self.pair.law.base.xreplace(self.notation.capacity) * sp.exp(exponent - self.log_z)

    @cached_property
    def generating_function(self) -> sp.Expr:
        """ln of the expectation of exp(sum of source times statistic): the change in ln z as the fields move."""
        shifts = sources(len(self.pair.fields))
        if self.style == "folded":
            moved_fields = {field: field + shift for field, shift in zip(self.pair.fields, shifts, strict=True)}
            domain = self._domain
            if domain is not None:
                first = self.pair.fields[0]
                moved_fields[first] = Convergent(moved_fields[first], domain.excess(list(moved_fields.values())))
            own = dict(zip(self.pair.fields, self.notation.fields, strict=True))
            return self.pair.log_z().xreplace(moved_fields).xreplace(own | self.notation.capacity) - self.log_z
        rates = rates_of(self.pair)
        moved_rates = {rate: rate * sp.exp(shift) for rate, shift in zip(rates.symbols, shifts, strict=True)}
        moved_z = rates.z.xreplace(moved_rates)
        if rates.is_simple:
            change = split_log(moved_z) - split_log(rates.z)
            return self.at_fields(sp.factor_terms(change))
        moved_logs = {sp.log(moved_rates[x]): sp.log(x) + shift for x, shift in zip(rates.symbols, shifts, strict=True)}
        joined = sp.powsimp(moved_z.xreplace(moved_logs), deep=True, combine="exp")
        return sp.log(self.at_fields(joined)) - self.log_z

    # The network

    def over_pairs(self, summand: sp.Expr) -> sp.Expr:
        """The sum over the pairs that are not forbidden."""
        return self.notation.over_pairs(self.allowed * summand)

    @cached_property
    def log_partition(self) -> sp.Expr:
        return self.over_pairs(self.log_z)

    def _allowed_cumulant(self, *statistics: sp.Expr) -> sp.Expr:
        return self.allowed * self.cumulant(*statistics)

    def expected(self, family: Family, index: sp.Expr | None) -> sp.Expr:
        """The expectation of one of a family's sums."""
        return self.notation.over_families(self._allowed_cumulant, (family, index))

    def covariance(self, *members: Member) -> sp.Expr:
        """Of two families' sums, which is also the derivative of one's expectation by the other's multiplier."""
        return self.notation.over_families(self._allowed_cumulant, *members)

    @cached_property
    def between_pairs(self) -> sp.Expr:
        """The covariance of the counts of (i, j) and (k, l)."""
        return self.cumulant(t, t) * self.notation.same_cell

    # Entropies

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
        products = []
        for family in notation.families:
            multiplier = notation.multiplier(family, notation.index(family))
            products.append(notation.over_groups(family, multiplier * notation.target(family)))
        log_partition = sp.log(Z) if self.style == "named" else self.log_partition
        return log_partition - sp.Add(*products)

    @cached_property
    def entropy(self) -> sp.Expr:
        return self.labelling + self.dual

    @cached_property
    def binary_entropy(self) -> sp.Expr:
        """The sum over pairs of the entropy of being occupied or not."""
        if self.pair.law.support[0] != 0:
            return sp.S.Zero
        p = self.cumulant(occupied)
        return -self.over_pairs(p * sp.log(p) + (1 - p) * sp.log(1 - p))

    @cached_property
    def count_entropy(self) -> sp.Expr:
        """S less the entropy of which pairs are occupied, at the saddle, where the targets are sums of means.

        A pair adds p ln(weight of t > 0) + (1 - p) ln(weight of t = 0), less each mean times its field.
        The prior is a part of the field of t but no multiplier, so its share is given back.
        """
        rates = rates_of(self.pair)
        p = self.cumulant(occupied)
        if self.style == "folded":
            log_filled = self.pair.log_z(_occupied_state(self.pair))
            fields = self.pair.fields
        else:
            log_filled = split_log(rates.filled)
            fields = tuple(sp.log(rate) for rate in rates.symbols)
        log_empty = sp.S.Zero if rates.empty == 0 else self.at_fields(split_log(rates.empty))
        terms = [p * self.at_fields(term) for term in sp.Add.make_args(log_filled)]
        for statistic, field in zip(self.pair.statistics, fields, strict=True):
            terms.append(-self.cumulant(statistic) * self.at_fields(field))
        return self.labelling + self.over_pairs(sp.Add(*terms, (1 - p) * log_empty, self._mean_log_prior))

    @cached_property
    def matrix_entropy(self) -> sp.Expr:
        """-sum of P ln P over matrices of counts, at the saddle: S without the configurations that share a matrix."""
        whole = S if self.style == "named" else self.entropy
        per_pair = self.mean_minus_log_base - self._mean_log_prior
        sign = -1 if per_pair.could_extract_minus_sign() else 1
        return whole - self.labelling + sign * self.over_pairs(sign * per_pair)

    @property
    def _mean_log_prior(self) -> sp.Expr:
        """The expectation of ln(prior^t)."""
        return self.cumulant(t) * sp.log(self.notation.prior)

    @cached_property
    def mean_minus_log_base(self) -> sp.Expr:
        """The expectation of -ln base(t), which is that of ln t! for labelled events."""
        law = self.pair.law
        if law.base == 1:
            return sp.S.Zero
        if self.style == "named":
            return _mean_minus_log(law.base)
        return sum_over_counts(-log_base(law.base) * self.probability, *law.support)


def _mean_minus_log(base: sp.Expr) -> sp.Expr:
    """The expectation of -ln base by name, with no 1 over anything in it."""
    return Mean(shown(sp.log(1 / base))) if sp.numer(base) == 1 else -Mean(shown(sp.log(base)))


@cache
def _folded_cumulant(pair: PairLaw, orders: tuple[int, ...]) -> sp.Expr:
    """A derivative of the kernels' own ln z. With many thresholds, a page cannot wait for those it does not show."""
    if not orders:
        return pair.log_z()
    return _folded_cumulant(pair, orders[:-1]).diff(pair.fields[orders[-1]])


def _occupied_state(pair: PairLaw) -> int:
    """The state that allows every count but 0."""
    if pair.law.support[0] != 0:
        return pair.free
    return pair.free - 1  # clears the lowest bit, which is the atom t = 0
