"""Checks a page's domain of convergence against the terms of the sum, far beyond any real count.

It takes no limit, and so shares nothing with `laws.domain`. It applies the root test in mpmath: with ln(weight)
divided by the largest of t, |ln base| and the statistics, the sum converges if that ends up negative,
and diverges if positive. A point at which it still changes too much to tell is passed over.
On a printed edge, the terms must fall faster than 1 / t on one side of the next condition, and slower on the other.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.theory.page import Page
from multiedge_derive.typeset.document import Equation

FAR_DIGITS = (100, 200, 300)  # of the counts at which the terms are looked at
NEAR = (0.01, -0.01, 0.1, -0.1)  # how far outside and inside the printed edge they are tried
FIELD_SIZES = (0.5, -0.5, 1000, -1000)  # that each field takes in turn, while the others are 0
STILL = 1e-20  # a smaller change or distance is rounding
EDGE_DIGITS = (30, 60, 90)  # of the counts at which the terms are looked at on an edge
EDGE_STEP = 0.1  # how far to each side of its condition they are tried
CAUTION = 10  # a trend may go this many times further than a geometric series of its changes would


class _Trend(NamedTuple):
    """A value at the farthest count, and how much it may yet change."""

    value: Real
    doubt: Real

    @classmethod
    def of(cls, near: Real, middle: Real, far: Real) -> "_Trend":
        earlier, later = abs(middle - near), abs(far - middle)
        if later < STILL:
            return cls(far, mp.mpf(STILL))
        return cls(far, CAUTION * later / (1 - later / earlier) if later < earlier else mp.inf)


class PrintedDomain:
    """The inequalities of a page, in its rates. With none, the page says that the sum always converges."""

    def __init__(self, page: Page, printed: Sequence[Equation]) -> None:
        self.inequalities = [equation for equation in printed if equation.relation in ("<", "≤")]
        self._edges = [equation.sides for equation in printed if isinstance(equation.sides[-1], sp.Lt | sp.Le)]
        self._pair = page.pair
        self._rates = page.workings.rates

    def holds(self, fields: Sequence[Real]) -> bool:
        """Whether the fields are inside the domain, and on none of its edges."""
        return all(self._excess(inequality, fields) < 0 for inequality in self.inequalities)

    def _excess(self, inequality: Equation, fields: Sequence[Real]) -> Real:
        """The left side less the right, or their logs if they are products of rates: a line in the fields."""
        left, right = formulas(self._rates, inequality.sides, may_vanish=True)(*map(mp.exp, fields))
        in_logs = any(log.has(*self._rates) for log in inequality.sides[0].atoms(sp.log))
        return left - right if in_logs else mp.log(left / right)

    def check(self) -> None:
        """Raise VerificationError unless the terms fall inside the domain, and rise outside it."""
        if self._pair.law.support[1] is not None:
            if self.inequalities:
                raise VerificationError("The page prints a domain of convergence for a finite sum. Report this.")
            return
        try:
            trends = self._trends()
        except OverflowError:  # a tower of exponentials, which not even mpmath holds that far out
            return
        for fields in self._probes():
            converges = _falls(trends, fields)
            if converges is not None and converges != self.holds(fields):
                raise _wrong(converges, fields)
        with mp.workdps(3 * EDGE_DIGITS[-1]):
            for relations in self._edges:
                self._check_edge([Equation(relation.args) for relation in relations])

    def _check_edge(self, conditions: list[Equation]) -> None:
        """All but the last of these are equalities."""
        origin = [mp.mpf(0)] * len(self._rates)
        at_origin = mp.matrix([self._excess(condition, origin) for condition in conditions])
        moved = [[self._excess(c, _moved(origin, place, 1)) for place in range(len(origin))] for c in conditions]
        slopes = mp.matrix(moved) - at_origin * mp.ones(1, len(origin))
        powers = {}
        for step in (-EDGE_STEP, EDGE_STEP):
            wanted = mp.matrix([*[0] * (len(conditions) - 1), step]) - at_origin
            fields = list(slopes.T * mp.lu_solve(slopes * slopes.T, wanted))  # the nearest to the origin
            powers[step] = fields, self._powers(fields)
        (_, inside), (_, outside) = powers.values()
        if abs(inside[-1] - outside[-1]) < EDGE_STEP:  # the condition's scale is too slow to show this far out
            return
        for step, (fields, (near, far)) in powers.items():
            is_settled = abs(far - near) < abs(far + 1) / CAUTION or abs(far) > abs(near) > 1 / STILL
            if is_settled and (far < -1) != (step < 0):
                raise _wrong(far < -1, fields)

    def _powers(self, fields: list[Real]) -> list[Real]:
        """The power of t as which the terms grow, between far counts."""
        counts = [mp.mpf(10) ** digits for digits in EDGE_DIGITS]
        logs = [mp.fdot([1, *fields], self._parts(count)) for count in counts]
        return [(after - before) / mp.log(counts[1] / counts[0]) for before, after in pairwise(logs)]

    def _parts(self, count: Real) -> list[Real]:
        """ln base and each statistic, far out."""
        parts = (log_base(self._pair.law.base), *self._pair.segments[-1].formulas)
        return formulas((t,), parts, may_vanish=True)(count)

    def _trends(self) -> list[_Trend]:
        """Of ln base and of each statistic, over the largest of them and t."""
        rows = []
        for digits in FAR_DIGITS:
            count = mp.mpf(10) ** digits
            values = self._parts(count)
            scale = max(count, *map(abs, values))
            rows.append([value / scale for value in values])
        return [_Trend.of(*column) for column in zip(*rows, strict=True)]

    def _probes(self) -> Iterator[list[Real]]:
        """Points along each field's axis, and the points next to the printed edge that one field leads to from them."""
        places = range(len(self._rates))
        for place in places:
            for size in FIELD_SIZES:
                start = _moved([mp.mpf(0)] * len(places), place, size)
                if all(abs(self._excess(inequality, start)) > STILL for inequality in self.inequalities):
                    yield start
                for inequality in self.inequalities:
                    yield from self._beside_edge(inequality, start)

    def _beside_edge(self, inequality: Equation, start: list[Real]) -> Iterator[list[Real]]:
        excess = self._excess(inequality, start)
        for place, name in enumerate(self._rates):
            if inequality.sides[0].has(name):
                slope = self._excess(inequality, _moved(start, place, 1)) - excess
                yield from (_moved(start, place, (side - excess) / slope) for side in NEAR)
                return


def _wrong(converges: bool, fields: list[Real]) -> VerificationError:
    truth = "converges" if converges else "diverges"
    at = ", ".join(mp.nstr(field, 6) for field in fields)
    return VerificationError(
        f"The page's domain of convergence is wrong: the sum over t {truth} at the fields ({at}). "
        "Do not rely on the page, and report this."
    )


def _moved(fields: list[Real], place: int, step: Real) -> list[Real]:
    return [field + step if n == place else field for n, field in enumerate(fields)]


def _falls(trends: list[_Trend], fields: list[Real]) -> bool | None:
    """Whether ln(weight) ends up negative on its scale. None if that is in doubt."""
    weighted = [(weight, trend) for weight, trend in zip([1, *fields], trends, strict=True) if weight]
    value = mp.fsum(weight * trend.value for weight, trend in weighted)
    doubt = mp.fsum(abs(weight) * trend.doubt for weight, trend in weighted)
    return bool(value < 0) if abs(value) > doubt else None
