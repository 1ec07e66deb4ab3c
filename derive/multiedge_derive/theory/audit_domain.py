"""Checks a page's domain of convergence against the terms of the sum, far beyond any real count.

It takes no limit, and so shares nothing with `laws.domain`. It applies the root test in mpmath: the sum converges if
ln(weight) / t ends up negative, and diverges if it ends up positive.
"""

from collections.abc import Iterator, Sequence

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.theory.page import Page
from multiedge_derive.typeset.document import Equation

FAR_DIGITS = (100, 200, 300)  # of the counts at which the terms are looked at
NEAR = 0.01  # how far inside and outside the printed edge they are tried
FIELD_SIZES = (0.5, -0.5, 1000, -1000)  # that each field takes in turn, while the others are 0
STILL = 1e-9  # ln(weight) / t has settled if it changes by less between two of the counts
STEADY = 0.999  # it runs off to infinity if each change is at least this share of the one before
CLEAR = 30  # and otherwise it shows its sign only if it is this many changes away from 0


class PrintedDomain:
    """The inequalities of a page, in its rates. With none, the page says that the sum always converges."""

    def __init__(self, page: Page, inequalities: Sequence[Equation]) -> None:
        self.inequalities = inequalities
        self._pair = page.pair
        self._rates = page.workings.rates

    def holds(self, fields: Sequence[Real]) -> bool:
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
            per_event = self._per_event()
        except OverflowError:  # a tower of exponentials, which not even mpmath holds that far out
            return
        for fields in self._probes():
            converges = _falls([log + mp.fdot(fields, statistics) for log, *statistics in per_event])
            if converges is not None and converges != self.holds(fields):
                truth = "converges" if converges else "diverges"
                at = ", ".join(mp.nstr(field, 6) for field in fields)
                raise VerificationError(
                    f"The page's domain of convergence is wrong: the sum over t {truth} at the fields ({at}). "
                    "Do not rely on the page, and report this."
                )

    def _per_event(self) -> list[list[Real]]:
        """ln base / t and each statistic / t, at each of the far counts."""
        parts = (log_base(self._pair.law.base), *self._pair.segments[-1].formulas)
        evaluate = formulas((t,), parts, may_vanish=True)
        counts = [mp.mpf(10) ** digits for digits in FAR_DIGITS]
        return [[value / count for value in evaluate(count)] for count in counts]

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
                yield from (_moved(start, place, (side - excess) / slope) for side in (NEAR, -NEAR))
                return


def _moved(fields: list[Real], place: int, step: Real) -> list[Real]:
    return [field + step if n == place else field for n, field in enumerate(fields)]


def _falls(roots: list[Real]) -> bool | None:
    """Whether ln(weight) / t, given at three far counts, ends up negative. None if it changes too slowly to tell."""
    near, middle, far = roots
    earlier, later = middle - near, far - middle
    if abs(later) > STILL and abs(later) >= STEADY * abs(earlier):
        return bool(later < 0)
    if abs(far) > CLEAR * abs(later) + STILL:
        return bool(far < 0)
    return None
