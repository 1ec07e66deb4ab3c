"""One pair in the paper's notation: a power series in the rates, which are the exponentials of the fields."""

from collections.abc import Sequence
from functools import cache, cached_property
from math import factorial, prod

import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import Segment, is_straight
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.laws.law import Law, generating_function, partial_sum, rate
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.solved.counts import panjer, ratio_line

WRITTEN_OUT = 4  # terms; a longer run stays a sum


class Rates:
    """z and its moments as elementary functions of `symbols`, piece by piece as `PairLaw.log_z` has them."""

    def __init__(self, pair: PairLaw) -> None:
        self.pair = pair
        others = iter([*"bcuv", *(f"b{number}" for number in range(2, len(pair.statistics) + 2))])
        names = ["mu" if s == t else "a" if s == occupied else next(others) for s in pair.statistics]
        # Told that they are positive, sympy would seek the roots of (1 + mu)^M - 1 to learn its sign.
        self.symbols = tuple(sp.Symbol(name, real=True) for name in names)

    def summand(self, statistics: Sequence[sp.Expr]) -> sp.Expr:
        return self.pair.law.base * sp.Mul(*(x**f for x, f in zip(self.symbols, statistics, strict=True)))

    @cached_property
    def z(self) -> sp.Expr:
        return self.weighted(())

    @cached_property
    def empty(self) -> sp.Expr:
        """The weight of t = 0."""
        first = self.pair.pieces()[0]
        return self._of_piece(Segment(0, 0, first.formulas), ()) if first.low == 0 else sp.S.Zero

    def weighted(self, orders: tuple[int, ...]) -> sp.Expr:
        """The sum over t of the weight times these statistics."""
        return sp.Add(*(self._of_piece(piece, orders) for piece in self.pair.pieces()))

    def _of_piece(self, piece: Segment, orders: tuple[int, ...]) -> sp.Expr:
        law, low, high = self.pair.law, piece.low, piece.high
        summand = self.summand(piece.formulas) * sp.Mul(*(piece.formulas[k] for k in orders))
        closed = None
        if all(map(is_straight, piece.formulas)) and low != high and low - law.support[0] <= WRITTEN_OUT + 1:
            closed = partial_sum(law, low, high)
        if closed is not None:
            offset, slope = (
                sp.Mul(*(x ** part(f) for x, f in zip(self.symbols, piece.formulas, strict=True)))
                for part in (lambda f: f.subs(t, 0), lambda f: f.diff(t))
            )
            value = offset * closed.xreplace({rate: slope})
            for k in orders:
                value = tidy(self.symbols[k] * value.diff(self.symbols[k]))
            return upright(value)
        if high is not None and high - low < WRITTEN_OUT and high <= 20:
            return sp.factor_terms(sp.Add(*(summand.subs(t, count) for count in range(low, high + 1))))
        constant, varying = summand.as_independent(t, as_Add=False)
        return constant * sp.Sum(varying, (t, low, sp.oo if high is None else high))

    def cumulant(self, orders: tuple[int, ...], z: sp.Expr | None = None) -> sp.Expr:
        """A joint cumulant of the statistics at these places. `z` may be a name for `self.z`."""
        if self.is_simple:
            value = sp.log(self.z)
            for k in orders:
                value = tidy(self.symbols[k] * value.diff(self.symbols[k]))
            return value
        return sp.Add(
            *(
                (-1) ** (len(blocks) - 1)
                * factorial(len(blocks) - 1)
                * prod(self.weighted(tuple(orders[n] for n in block)) for block in blocks)
                / (self.z if z is None else z) ** len(blocks)
                for blocks in multiset_partitions(len(orders))
            )
        )

    def covariance(self, first: int, second: int, means: Sequence[sp.Expr], z: sp.Expr) -> sp.Expr:
        """In terms of the means, where that is shorter: m (1 + mu - m)."""
        if self.is_simple:
            return self.cumulant((first, second))
        both = self.weighted((first, second))
        for one, other in ((first, second), (second, first)):
            single = self.weighted((one,))
            ratio = sp.S.One if both == single else both / single if single != 0 else both
            if single != 0 and not ratio.has(sp.Sum) and sp.count_ops(ratio) < sp.count_ops(both):
                return means[one] * (upright(ratio) - means[other])
        return both / z - means[first] * means[second]

    @cached_property
    def is_simple(self) -> bool:
        """Whether z is one product, whose log splits."""
        return not self.z.is_Add and not self.z.has(sp.Sum) and len(self.pair.pieces()) == 1


@cache
def rates_of(pair: PairLaw) -> Rates:
    return Rates(pair)


def tidy(expression: sp.Expr) -> sp.Expr:
    """Factored, unless that would multiply out a high power."""
    if any(power.exp.is_number and abs(power.exp) > 12 for power in expression.atoms(sp.Pow)):
        return upright(sp.factor_terms(expression))
    return upright(sp.factor(expression))


def split_log(product: sp.Expr) -> sp.Expr:
    """The log of a product of positive factors, as a sum. `expand_log` would first try to factor high powers."""
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(upright(product))]
    return sp.log(product) if product.could_extract_minus_sign() else sp.Add(*(n * sp.log(x) for x, n in factors))


def upright(expression: sp.Expr) -> sp.Expr:
    """1 - x for x - 1 in a denominator or under a minus sign, as it would be written by hand."""
    sign, product = expression.as_coeff_Mul()
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(product)]
    for place, (base, power) in enumerate(factors):
        falls = base.is_Add and base.as_coeff_Add()[0] < 0 and base.is_polynomial() and power.is_Integer
        if falls and (power < 0 or (sign < 0 and power.is_odd)):
            factors[place], sign = (-base, power), sign * (-1) ** power
    return sp.Mul(sign, *(base**power for base, power in factors))


def law_name(pair: PairLaw) -> str:
    """The name of a pair's law. The ratio of successive weights fixes the generating function, and so the family."""
    law = pair.law
    name, thresholds = _family(law), [s for s in pair.statistics[1:] if s != occupied]
    if occupied in pair.statistics and law.support[0] == 0 and law.support[1] != 1:
        name = f"hurdle {name}"
    return f"{name}, reweighted by {', '.join(map(write, thresholds))}" if thresholds else name


def _family(law: Law) -> str:
    if (line := panjer(law) or ratio_line(law)) is None or line[0] <= 0:
        return "power-series"
    a, b = line
    if b > 0:
        name = "geometric" if a == b else f"negative binomial (r = {a / b})"
    else:
        name = "Poisson" if b == 0 else "Bernoulli" if a == -b else f"binomial (n = {-a / b})"
    return name if panjer(law) else f"truncated {name}"


def occupied_sum(law: Law) -> sp.Expr | None:
    """The law's sum from t = 1, if it is elementary and small enough for sympy's limits."""
    whole = generating_function(law)
    if whole is None or law.support[0] != 0 or any(not isinstance(f, sp.exp) for f in whole.atoms(sp.Function)):
        return None
    return partial_sum(law, 1, law.support[1]) if all(abs(p.exp) <= 30 for p in whole.atoms(sp.Pow)) else None
