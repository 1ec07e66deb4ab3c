"""What the term ratio says about each piece of a law, and the law of statistics that a model does not constrain."""

from dataclasses import dataclass, replace
from functools import cache

import sympy as sp

from multiedge_derive.language.statistics import Segment
from multiedge_derive.laws.base import panjer_line
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.series import Series


@dataclass(frozen=True)
class ClassicalForm:
    """A base whose term ratio is (a + b t) / (t + 1): Poisson if b = 0, negative binomial above, binomial below.

    `sign` is that of b, and `size` is |a / b|.
    The field of t plus `shift` is the log of the rate, of the ratio's limit, or of the odds.
    """

    sign: int
    size: sp.Expr
    shift: sp.Expr


@dataclass(frozen=True)
class Piece:
    """A run of counts whose weights are the terms of `series` at `arguments`, up to a common factor.

    `log_sum` and `log_first` are the logs of the whole weight and of the lowest count's, in the pair's fields.
    If there is a `parent`, the piece is that distribution cut to the run.
    """

    series: Series
    arguments: tuple[sp.Expr, ...]
    log_sum: sp.Expr
    log_first: sp.Expr
    parent: ClassicalForm | None


@cache
def parent_of(base: sp.Expr) -> ClassicalForm | None:
    """The classical distribution that has this base, if there is one."""
    line = panjer_line(base)
    if line is None or not line.a.is_positive:
        return None
    a, b = line
    if b == 0:
        return ClassicalForm(sign=0, size=sp.S.Zero, shift=sp.log(a))
    if b < 0 and not (a / b).is_integer:  # a binomial has a whole number of trials
        return None
    return ClassicalForm(sign=int(sp.sign(b)), size=abs(a / b), shift=sp.log(abs(b)))


@cache
def pieces_of(pair: PairLaw, state: int, occupied: bool = False) -> tuple[Piece, ...]:
    """The pieces that a state allows; with `occupied`, without the count 0."""
    runs = pair.pieces(state)
    if occupied:
        runs = tuple(replace(run, low=max(run.low, 1)) for run in runs if run.high != 0)
    return tuple(_piece(pair, run) for run in runs)


def _piece(pair: PairLaw, run: Segment) -> Piece:
    exponent = pair.exponent(run)
    return Piece(
        series=exponent.series,
        arguments=exponent.arguments,
        log_sum=pair.log_piece(run),
        log_first=pair.log_piece(replace(run, high=run.low)),
        parent=None if exponent.curved_fields else parent_of(pair.law.base),
    )


@dataclass(frozen=True)
class Probed(PairLaw):
    """A fitted law with more statistics after its own. At fields of 0 they leave it as it is, and get their moments.

    States keep the meaning that they have in `fitted`.
    """

    fitted: PairLaw

    @classmethod
    def of(cls, fitted: PairLaw, statistics: tuple[sp.Expr, ...]) -> PairLaw:
        """`fitted` with those of the statistics that it lacks."""
        more = tuple(statistic for statistic in statistics if statistic not in fitted.statistics)
        return cls(fitted.law, fitted.statistics + more, fitted) if more else fitted

    def pieces(self, state: int | None = None) -> tuple[Segment, ...]:
        """The fitted law's pieces, cut again where an added statistic changes its formula."""
        found = []
        for run in self.fitted.pieces(state):
            for segment in self.segments:
                low = max(run.low, segment.low)
                ends = [end for end in (run.high, segment.high) if end is not None]
                high = min(ends, default=None)
                if high is None or low <= high:
                    found.append(Segment(low, high, segment.formulas))
        return tuple(found)
