"""One pair in the paper's notation: a power series in the rates, which are the exponentials of the fields.

`orders` lists statistics by their places. As x d/dx multiplies each term of a series in the rate x by that rate's
statistic, moments and cumulants are derivatives of z and of ln z.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from math import prod

import sympy as sp

from multiedge_derive.language.statistics import Segment, is_straight
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.cumulants import cumulant_terms
from multiedge_derive.laws.law import partial_sum, rate
from multiedge_derive.laws.pair import PairLaw

MAX_WRITTEN_TERMS = 4  # a longer run stays a sum
MAX_WRITTEN_COUNT = 20  # so does a run that goes beyond this count
MAX_SKIPPED_TERMS = MAX_WRITTEN_TERMS + 1  # the closed form of a run subtracts each term before it
MAX_FACTORED_POWER = 12  # `factor` multiplies powers out first


class Rates:
    """z and its moments as elementary functions of `symbols`, piece by piece as `PairLaw.log_z` has them."""

    def __init__(self, pair: PairLaw) -> None:
        self.pair = pair
        usual = {t: "mu", occupied: "a"}
        numbered = [f"b{number}" for number in range(2, len(pair.statistics) + 2)]
        spare = iter(["b", "c", "u", "v", *numbered])
        names = [usual.get(statistic) or next(spare) for statistic in pair.statistics]
        # Told that they are positive, sympy would seek the roots of (1 + mu)^M - 1 to learn its sign.
        self.symbols = tuple(sp.Symbol(name, real=True) for name in names)

    def _powers(self, exponents: Sequence[sp.Expr]) -> sp.Expr:
        """The product of the rates, each raised to its exponent."""
        return sp.Mul(*(symbol**exponent for symbol, exponent in zip(self.symbols, exponents, strict=True)))

    def _differentiated(self, expression: sp.Expr, orders: tuple[int, ...]) -> sp.Expr:
        """The derivative by these fields, which is x d/dx for each rate x."""
        for k in orders:
            expression = tidy(self.symbols[k] * expression.diff(self.symbols[k]))
        return expression

    def summand(self, statistics: Sequence[sp.Expr]) -> sp.Expr:
        """The weight of the count t, where the statistics have these formulas."""
        return self.pair.law.base * self._powers(statistics)

    @cached_property
    def z(self) -> sp.Expr:
        return self.weighted(())

    @cached_property
    def empty(self) -> sp.Expr:
        """The weight of t = 0."""
        first = self.pair.pieces()[0]
        if first.low != 0:
            return sp.S.Zero
        return self._of_piece(Segment(0, 0, first.formulas), ())

    @cached_property
    def is_simple(self) -> bool:
        """Whether z is one product, whose log splits."""
        return not self.z.is_Add and not self.z.has(sp.Sum) and len(self.pair.pieces()) == 1

    def weighted(self, orders: tuple[int, ...]) -> sp.Expr:
        """The sum over t of the weight times these statistics."""
        return sp.Add(*(self._of_piece(piece, orders) for piece in self.pair.pieces()))

    def _of_piece(self, piece: Segment, orders: tuple[int, ...]) -> sp.Expr:
        """One piece's part of `weighted`: in closed form, else term by term if they are few, else as a sum."""
        closed = self._closed_form(piece)
        if closed is not None:
            return upright(self._differentiated(closed, orders))
        low, high = piece.low, piece.high
        summand = self.summand(piece.formulas) * sp.Mul(*(piece.formulas[k] for k in orders))
        if high is not None and high - low < MAX_WRITTEN_TERMS and high <= MAX_WRITTEN_COUNT:
            terms = [summand.subs(t, count) for count in range(low, high + 1)]
            return sp.factor_terms(sp.Add(*terms))
        constant, varying = summand.as_independent(t, as_Add=False)
        return constant * sum_over_counts(varying, low, high)

    def _closed_form(self, piece: Segment) -> sp.Expr | None:
        """Where every statistic is a line in t, a piece's weights are the law's own at another rate."""
        law = self.pair.law
        skipped = piece.low - law.support[0]
        if not all(map(is_straight, piece.formulas)) or piece.low == piece.high or skipped > MAX_SKIPPED_TERMS:
            return None
        closed = partial_sum(law, piece.low, piece.high)
        if closed is None:
            return None
        at_zero = self._powers([formula.subs(t, 0) for formula in piece.formulas])
        per_event = self._powers([formula.diff(t) for formula in piece.formulas])
        return at_zero * closed.xreplace({rate: per_event})

    def cumulant(self, orders: tuple[int, ...], z: sp.Expr | None = None) -> sp.Expr:
        """A joint cumulant of the statistics at these places. `z` may be a name for `self.z`."""
        if self.is_simple:
            return self._differentiated(sp.log(self.z), orders)
        if z is None:
            z = self.z
        terms = []
        for coefficient, blocks in cumulant_terms(orders):
            terms.append(coefficient * prod(map(self.weighted, blocks)) / z ** len(blocks))
        return sp.Add(*terms)

    def covariance(self, first: int, second: int, means: Sequence[sp.Expr], z: sp.Expr) -> sp.Expr:
        """<f g> - <f> <g>, with one of the means taken out as a factor where that is shorter: m (1 + mu - m)."""
        if self.is_simple:
            return self.cumulant((first, second))
        both = self.weighted((first, second))
        for one, other in ((first, second), (second, first)):
            single = self.weighted((one,))
            if single == 0:
                continue
            ratio = sp.S.One if both == single else both / single
            if not ratio.has(sp.Sum) and sp.count_ops(ratio) < sp.count_ops(both):
                return means[one] * (upright(ratio) - means[other])
        return both / z - means[first] * means[second]


@cache
def rates_of(pair: PairLaw) -> Rates:
    """The one `Rates` of a pair, so that what it has derived is shared."""
    return Rates(pair)


def sum_over_counts(summand: sp.Expr, low: int, high: int | None) -> sp.Sum:
    """The sum over t from `low` to `high`, which is None if there is no end."""
    return sp.Sum(summand, (t, low, sp.oo if high is None else high))


def tidy(expression: sp.Expr) -> sp.Expr:
    """Factored, unless that would multiply out a high power."""
    exponents = [power.exp for power in expression.atoms(sp.Pow)]
    if any(exponent.is_number and abs(exponent) > MAX_FACTORED_POWER for exponent in exponents):
        return upright(sp.factor_terms(expression))
    return upright(sp.factor(expression))


def split_log(product: sp.Expr) -> sp.Expr:
    """The log of a product of positive factors, as a sum. `expand_log` would first try to factor high powers."""
    if product.could_extract_minus_sign():
        return sp.log(product)
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(upright(product))]
    return sp.Add(*(power * sp.log(base) for base, power in factors))


def upright(expression: sp.Expr) -> sp.Expr:
    """1 - x for x - 1 in a denominator or under a minus sign, as it would be written by hand."""
    coefficient, product = expression.as_coeff_Mul()
    factors = []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if _subtracts_a_number(base) and power.is_Integer:
            absorbs_minus = coefficient < 0 and power.is_odd
            if power < 0 or absorbs_minus:
                base = -base
                coefficient *= (-1) ** power
        factors.append(base**power)
    return sp.Mul(coefficient, *factors)


def _subtracts_a_number(base: sp.Expr) -> bool:
    """Whether this is a polynomial like x - 1."""
    return bool(base.is_Add and base.as_coeff_Add()[0] < 0 and base.is_polynomial())
