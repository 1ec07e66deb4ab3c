"""Checks a closed form against its terms, added one by one in mpmath, at several rates and values of its symbols."""

from collections.abc import Callable, Iterator
from functools import cache

import mpmath as mp
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import Formulas, Real
from multiedge_derive.language.symbols import ParameterSymbol, t
from multiedge_derive.laws.law import rate

DIGITS = 20
TOLERANCE = 1e-16  # of the gap, over the sum of the terms' sizes
NEGLIGIBLE = 1e-19  # two terms in a row below this share of the sum end it
MAX_TERMS = 200
AHEAD = 30  # the growth of the terms is measured over this many counts
FALLS = ("0.31", "0.043")  # the rates are such that each term is at most about this much of the one before

# The values that a symbol takes in turn. Each further symbol lies a step higher, so that no two agree by chance.
WHOLE_SAMPLES, WHOLE_STEP = (9, 12, 17), 5
REAL_SAMPLES, REAL_STEP = ("0.713", "1.937", "3.389"), "0.1531"

Term = Callable[[int], Real]


def is_confirmed(closed: sp.Expr, weight: sp.Expr, low: sp.Expr, high: sp.Expr | None) -> bool:
    """Whether `closed` is the sum of weight(t) x^t from `low` to `high` wherever it is tried, and it was tried."""
    bounds = [low] if high is None else [low, high]
    symbols = sorted(sp.Tuple(closed, weight, *bounds).free_symbols - {t, rate}, key=_rank)
    tried = []
    try:
        of_count, of_rate = Formulas([t, *symbols], [weight], may_vanish=True), Formulas([rate, *symbols], [closed])
        ends = Formulas(symbols, bounds, may_vanish=True)
        with mp.workdps(DIGITS):
            for values in _samples(symbols):
                term = cache(lambda count, values=values: of_count(mp.mpf(count), *values)[0])
                for x, total, size in _direct_sums(term, *map(int, ends(*values))):
                    tried.append(abs(of_rate(x, *values)[0] - total) <= TOLERANCE * size)
    except (NotImplementedError, ValueError, ArithmeticError, VerificationError, mp.libmp.NoConvergence):
        return False
    return bool(tried) and all(tried)


def _rank(symbol: sp.Symbol) -> tuple[int, str]:
    """The order in which the formulas take whole parameters to lie."""
    return symbol.rank if isinstance(symbol, ParameterSymbol) else 0, symbol.name


def _samples(symbols: list[sp.Symbol]) -> Iterator[list[Real]]:
    for whole, real in zip(WHOLE_SAMPLES, REAL_SAMPLES, strict=True):
        sizes = [
            mp.mpf(whole + n * WHOLE_STEP) if symbol.is_integer else mp.mpf(real) + n * mp.mpf(REAL_STEP)
            for n, symbol in enumerate(symbols)
        ]
        yield [-size if symbol.is_nonpositive else size for symbol, size in zip(symbols, sizes, strict=True)]
        if not symbols:
            return


def _direct_sums(term: Term, low: int, high: int | None = None) -> Iterator[tuple[Real, Real, Real]]:
    """Rates, each with the sum and the sum of sizes. A run with an end is also summed from there, at a high rate."""
    upwards = range(low, low + MAX_TERMS if high is None else high + 1)
    if not upwards:
        return
    second = upwards if high is None else upwards[::-1]
    for counts, fall in zip((upwards, second), FALLS, strict=True):
        x = (mp.mpf(fall) / _growth(term, counts)) ** counts.step
        yield x, *_added(term, counts, x, is_whole=high is not None and len(counts) <= MAX_TERMS)


def _growth(term: Term, counts: range) -> Real:
    """The largest factor for each step by which the terms rise above the first that is not 0."""
    sizes = [(steps, abs(term(count))) for steps, count in enumerate(counts[:AHEAD])]
    nonzero = [(steps, size) for steps, size in sizes if size]
    factors = [(size / nonzero[0][1]) ** (mp.mpf(1) / (steps - nonzero[0][0])) for steps, size in nonzero[1:]]
    return max(factors, default=mp.mpf(1))


def _added(term: Term, counts: range, x: Real, is_whole: bool) -> tuple[Real, Real]:
    total = size = mp.mpf(0)
    previous = mp.inf
    for count in counts[:MAX_TERMS]:
        value = term(count) * x**count
        total, size = total + value, size + abs(value)
        if abs(value) + previous < NEGLIGIBLE * size:
            return total, size
        previous = abs(value)
    if size and not is_whole:
        raise ArithmeticError("the terms do not fall")
    return total, size
