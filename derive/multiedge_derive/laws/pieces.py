"""What the term ratio says about each piece of a law, and the law of statistics that a model does not constrain."""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.language.statistics import Segment, is_straight
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import term_ratio
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.series import Series


@dataclass(frozen=True)
class ClassicalForm:
    """A base whose term ratio is (a + b t) / (t + 1): Poisson if b = 0, negative binomial above, binomial below.

    `size` is |a / b|. The field of t plus `shift` is the log of the rate, of the ratio's limit, or of the odds.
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
    if (ratio := term_ratio(base)) is None:
        return None
    line = sp.cancel(ratio * (t + 1))
    if not is_straight(line):
        return None
    a, b = line.subs(t, 0), line.diff(t)
    if not a.is_positive or (b < 0 and not (a / b).is_integer):
        return None
    return (
        ClassicalForm(0, sp.S.Zero, sp.log(a)) if b == 0 else ClassicalForm(int(sp.sign(b)), abs(a / b), sp.log(abs(b)))
    )


@cache
def pieces_of(pair: PairLaw, state: int, occupied: bool = False) -> tuple[Piece, ...]:
    """The pieces that a state allows; with `occupied`, without the count 0."""
    runs = [run for run in pair.pieces(state) if not (occupied and run.high == 0)]
    return tuple(_piece(pair, Segment(max(run.low, int(occupied)), run.high, run.formulas)) for run in runs)


def _piece(pair: PairLaw, run: Segment) -> Piece:
    terms = list(zip(pair.fields, run.formulas, strict=True))
    slope = sp.Add(*(h * f.diff(t) for h, f in terms if is_straight(f)))
    curved = [(h, f) for h, f in terms if not is_straight(f)]
    return Piece(
        Series(pair.law.base, (t, *(f for _, f in curved)), run.low, run.high),
        (slope, *(h for h, _ in curved)),
        pair.log_piece(run),
        pair.log_piece(Segment(run.low, run.low, run.formulas)),
        None if curved else parent_of(pair.law.base),
    )


@dataclass(frozen=True)
class Probed(PairLaw):
    """A fitted law with more statistics after its own. At fields of 0 they leave it as it is, and get their moments.

    States keep the meaning that they have in `fitted`.
    """

    fitted: PairLaw

    @classmethod
    def of(cls, fitted: PairLaw, statistics: tuple[sp.Expr, ...]) -> PairLaw:
        more = tuple(statistic for statistic in statistics if statistic not in fitted.statistics)
        return cls(fitted.law, fitted.statistics + more, fitted) if more else fitted

    def pieces(self, state: int | None = None) -> tuple[Segment, ...]:
        found = []
        for run in self.fitted.pieces(state):
            for segment in self.segments:
                low = max(run.low, segment.low)
                high = min((end for end in (run.high, segment.high) if end is not None), default=None)
                if high is None or low <= high:
                    found.append(Segment(low, high, segment.formulas))
        return tuple(found)
