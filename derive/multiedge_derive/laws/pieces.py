"""What the term ratio says about each piece of a law, and the law of statistics that a model does not constrain."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy as sp

from multiedge_derive.language.numbers import ParameterValue, replaced
from multiedge_derive.language.statistics import Count, Segment, segments
from multiedge_derive.language.symbols import ParameterSymbol
from multiedge_derive.laws.base import panjer_line
from multiedge_derive.laws.open_series import series_at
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

    `log_sum` and `log_first` are the logs of the whole weight and of the lowest count's, in the pair's fields
    and in the parameters to which its state gives `values`.
    If there is a `parent`, the piece is that distribution cut to the run.
    """

    series: Series
    arguments: tuple[sp.Expr, ...]
    log_sum: sp.Expr
    log_first: sp.Expr
    parent: ClassicalForm | None
    values: tuple[int, ...] = ()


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
    values = pair.values_in(state)
    return tuple(_with_values(_piece(pair, _in_symbols(pair, run, state)), values) for run in runs)


def _in_symbols(pair: PairLaw, run: Segment, state: int | None) -> Segment:
    """A run whose ends are written in the state's capacity, where they move with it."""
    for symbol, full in pair.values_in(state).items():
        moving: dict[Count | None, Count] = {full: symbol}
        if full - 1 > pair.segments[-1].low + 1:
            moving[full - 1] = symbol - 1
        run = replace(run, low=moving.get(run.low, run.low), high=moving.get(run.high, run.high))
    return run


def _with_values(piece: Piece, values: dict[ParameterSymbol, int]) -> Piece:
    if not values:
        return piece
    numbers = {symbol: sp.Integer(value) for symbol, value in values.items()}
    form = piece.parent
    parent = form and ClassicalForm(form.sign, *replaced((form.size, form.shift), numbers))
    series = series_at(piece.series, {symbol: ParameterValue(number, symbol) for symbol, number in numbers.items()})
    return replace(piece, series=series, parent=parent, values=tuple(values.values()))


@cache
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
class OpenPieces(PairLaw):
    """One state of a law, with its capacity left as a symbol. States that differ in that alone are equal here."""

    runs: tuple[Segment, ...]

    @classmethod
    def of(cls, pair: PairLaw, state: int | None) -> "OpenPieces":
        return cls(pair.law, pair.statistics, tuple(_in_symbols(pair, run, state) for run in pair.pieces(state)))

    def pieces(self, state: int | None = None) -> tuple[Segment, ...]:
        return self.runs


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

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        return segments(self.statistics, self.fitted.segments[0].low, self.fitted.segments[-1].high)

    def values_in(self, state: int | None) -> dict[ParameterSymbol, int]:
        return self.fitted.values_in(state)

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
