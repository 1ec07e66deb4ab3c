"""The canonical ensemble: exactly T events, each dealt to a pair in proportion to its weight w.

Z = (sum of w)^T is typed in, and with it a pair's share of that sum and the change in ln Z as weights move.
The moments and P(t) are derived from that change. Tests tie all of them to the grand-canonical ensemble given T.
"""

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.solved.sums.by_hand import upright
from multiedge_derive.theory.ensembles import GrandCanonical, sources
from multiedge_derive.theory.notation import SECOND_INDEX, Mean, Member, T, ell, i, j, on_pair, second_ell, shown

SHARE = on_pair("p", positive=True)  # the probability that an event falls on the pair
_SHIFT = sources(1)[0]


def _change_in_log_partition(shares: Sequence[sp.Expr], shifts: Sequence[sp.Symbol]) -> sp.Expr:
    """The change in ln Z when the weights of pairs with these shares are multiplied by e^shift."""
    before = sp.Dummy(positive=True)
    gains = [before * share * (sp.exp(shift) - 1) for share, shift in zip(shares, shifts, strict=True)]
    after = before + sum(gains)
    return T * sp.log(sp.factor_terms(after) / before)


def _generating_function() -> sp.Expr:
    """The cumulant generating function of one pair's count, in SHARE."""
    return _change_in_log_partition([SHARE], [_SHIFT])


def _exp(multiple_of_log: sp.Expr) -> sp.Expr:
    """exp(T ln x) as x^T."""
    power, log = multiple_of_log.as_independent(sp.log)
    return sp.exp(log) ** power


def cumulant_by_share(*statistics: sp.Expr) -> sp.Expr:
    """A cumulant of one pair's t, or the mean of occupied, in SHARE and T. Refuses any other."""
    generating = _generating_function()
    if set(statistics) == {t}:
        derivative = generating.diff(_SHIFT, len(statistics)).subs(_SHIFT, 0)
        return upright(sp.factor(derivative))
    if statistics == (occupied,):
        p_empty = _exp(generating.xreplace({sp.exp(_SHIFT): 0}))  # with no weight, the pair is empty
        return 1 - p_empty
    raise DeclarationError(
        f"The canonical ensemble has cumulants of t and the mean of occupied, but not the cumulant of "
        f"({', '.join(map(write, statistics))}). Use the grand-canonical ensemble."
    )


class Canonical(GrandCanonical):
    """The equations that differ when the total is exact, and pairs are therefore not independent."""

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
        """The probability that an event falls on the pair (i, j). The sum under it runs over other indices."""
        u, v = sp.symbols("u v", integer=True, positive=True)
        return self._weight / self.over_pairs(self._weight).xreplace({i: u, j: v, ell: second_ell})

    @cached_property
    def _styled_share(self) -> sp.Expr:
        return SHARE if self.style == "named" else self.share

    def _in_style(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace({SHARE: self._styled_share})

    @cached_property
    def generating_function(self) -> sp.Expr:
        return self._in_style(_generating_function())

    def derived(self, *statistics: sp.Expr) -> sp.Expr:
        return self._in_style(cumulant_by_share(*statistics))

    @cached_property
    def probability(self) -> sp.Expr:
        """The coefficient of x^t in the expectation of x^t, which has the form (miss + hit x)^trials."""
        x = sp.Dummy()
        expectation = _exp(_generating_function()).xreplace({sp.exp(_SHIFT): x})
        one_trial, trials = expectation.as_base_exp()
        hit, miss = sp.Poly(one_trial, x).all_coeffs()
        return self._in_style(sp.binomial(trials, t) * hit**t * miss ** (trials - t))

    @cached_property
    def _cross(self) -> sp.Expr:
        """The covariance of two different pairs, over the product of their shares."""
        shares = sp.symbols("p q", cls=sp.Dummy)
        shifts = sources(2)
        covariance = _change_in_log_partition(shares, shifts).diff(*shifts).subs(dict.fromkeys(shifts, 0))
        return covariance / sp.Mul(*shares)

    @cached_property
    def _own(self) -> sp.Expr:
        """What a pair's variance has beyond the covariance that it would have with a twin."""
        with_twin = self._cross * SHARE**2
        return self._in_style(sp.expand(cumulant_by_share(t, t) - with_twin))

    @cached_property
    def between_pairs(self) -> sp.Expr:
        share = self._styled_share
        other_share = share.xreplace({index: SECOND_INDEX[index] for index in self.notation.cell})
        return self._own * self.notation.same_cell + self._cross * share * other_share

    def covariance(self, *members: Member) -> sp.Expr:
        """`between_pairs` summed over two families. Its part in the product of shares splits into two sums."""
        for family, _ in members:
            for term in family.parts[0].terms:
                cumulant_by_share(t, term.statistic)  # refuses any other statistic
        over_families = self.notation.over_families
        own = over_families(lambda *_: self.allowed * self._own, *members)
        shares = [over_families(lambda _: self.allowed * self._styled_share, member) for member in members]
        return own + self._cross * sp.Mul(*shares)

    @cached_property
    def entropy(self) -> sp.Expr:
        """No ln T! is added, since this Z already counts labelled events."""
        return self.dual

    @cached_property
    def count_entropy(self) -> sp.Expr:
        return self.entropy - self.binary_entropy

    @cached_property
    def mean_minus_log_base(self) -> sp.Expr:
        minus_log_base = sp.log(1 / self.pair.law.base)
        if self.style == "named":
            return Mean(shown(minus_log_base))
        return sp.Sum(minus_log_base * self.probability, (t, 0, T))
