"""Saddle equations that can be solved, recognised by their structure and solved by sympy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.functions.primitives import unfold
from multiedge_derive.language.families import Family, families
from multiedge_derive.language.statistics import Segment
from multiedge_derive.language.symbols import ends_of, t
from multiedge_derive.laws.law import rate
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.series import LogSeries
from multiedge_derive.system import System

size = sp.Symbol("L", positive=True)  # the pairs that share one set of fields
run_mean = sp.Symbol("m", positive=True)  # the mean count on the one run that has several counts
lambert_rate = sp.Symbol("rho", positive=True)
LAMBERT = run_mean + sp.LambertW(-run_mean * sp.exp(-run_mean))


@dataclass(frozen=True)
class Shape:
    """How a model's families lie, if that lets its equations be solved.

    "alike": `chosen` has one family for each statistic. They share their groups, unless t has only the total.
    "product": `chosen` is a family of the source and one of the target, both of t.
    "rate": t has only the total, and `chosen[1]` fixes the occupied pairs. Only the field of t can be solved for.
    Any other family repeats what these fix.
    """

    name: str
    chosen: tuple[Family, ...]


@cache
def shape_of(system: System, kind: str, self_loops: bool) -> Shape | None:
    pair = system.pair
    every = [family for constraint in system.constraints for family in families(constraint, kind)]
    by_statistic = [
        [f for f in every if any(term.statistic == s for term in f.parts[0].terms)] for s in pair.statistics
    ]
    if all(_is_plain(family) and len(family.parts) == 1 for family in every):
        groupings = {family.keys for family in every} - {()}
        finest = tuple(max(found, key=lambda family: len(family.keys)) for found in by_statistic)
        if len(groupings) <= 1 and all(family.keys in (groupings or {()}) for family in finest[1:]):
            return Shape("alike", finest) if system.prior is None or pair.factorises else None
        whole = (self_loops and kind == "directed") or kind == "bipartite"
        if len(groupings) == 2 and whole and system.prior is None and system.forbid is None and pair.factorises:
            sides = [[f for f in every if _ends(f) == {end}] for end in ("source", "target")]
            return Shape("product", (sides[0][0], sides[1][0])) if all(sides) else None
    uniform = len(by_statistic) == 2 and len(by_statistic[0]) == 1 and system.prior is None
    counting = next(filter(_is_plain, by_statistic[-1]), None)
    return Shape("rate", (every[0], counting)) if uniform and counting else None


def _is_plain(family: Family) -> bool:
    terms = family.parts[0].terms
    return len(terms) == 1 and terms[0].coefficient == 1


def _ends(family: Family) -> set[str]:
    return {end for key in family.keys for end in ends_of(key.expression)}


@dataclass(frozen=True)
class Alike:
    """The fields of `size` alike pairs whose statistics sum to `sums`.

    `mean` gives `run_mean`; `rate` gives e^(field of t) from that, by way of `lambert_rate` = LAMBERT if need be;
    `fields` gives each other field from the field of t. `shares` are the probabilities of the law's pieces.
    """

    sums: tuple[sp.Symbol, ...]
    shares: tuple[sp.Expr, ...]
    mean: sp.Expr
    rate: sp.Expr
    fields: tuple[sp.Expr, ...]


@cache
def solve_alike(pair: PairLaw) -> Alike | None:
    """Solve if the statistics other than t just tell the pieces apart, so that they fix each piece's probability."""
    pieces = pair.pieces()
    long = [piece for piece in pieces if piece.low != piece.high]
    if len(long) > 1 or len(pieces) != len(pair.statistics):
        return None
    levels = [[f if piece in long else f.subs(t, piece.low) for f in piece.formulas[1:]] for piece in pieces]
    matrix = sp.Matrix([[1, *row] for row in levels]).T
    solved_rate = _solve_rate(pair, long[0]) if long else sp.S.One  # with no long run, t repeats the others
    if matrix.has(t) or matrix.det() == 0 or solved_rate is None:
        return None
    sums = sp.symbols(f"C:{len(pieces)}", positive=True)
    counts = dict(zip(pieces, matrix.inv() * sp.Matrix([size, *sums[1:]]), strict=True))
    elsewhere = sum(piece.low * count for piece, count in counts.items() if piece not in long)
    mean = (sums[0] - elsewhere) / counts[long[0]] if long else sp.S.One
    odds = [
        pair.log_piece(piece) - pair.log_piece(pieces[0]) - sp.log(counts[piece]) + sp.log(counts[pieces[0]])
        for piece in pieces[1:]
    ]
    fields = _solve_linear(odds, pair.fields[1:])
    return Alike(sums, tuple(count / size for count in counts.values()), mean, solved_rate, fields)


def _solve_linear(zeros: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> tuple[sp.Expr, ...]:
    if not zeros:
        return ()
    system = sp.Matrix(zeros)
    return tuple(-system.jacobian(unknowns).inv() * system.xreplace(dict.fromkeys(unknowns, sp.S.Zero)))


def _solve_rate(pair: PairLaw, piece: Segment) -> sp.Expr | None:
    """The rate at which the mean count on a run is `run_mean`."""
    mean = pair.log_piece(piece).diff(pair.fields[0])
    if mean.has(LogSeries):
        return None
    zero = sp.numer(sp.together(unfold(mean).xreplace({pair.fields[0]: sp.log(rate)}) - run_mean))
    if zero.is_polynomial(rate):
        return sp.factor(_solve_linear([zero], [rate])[0].cancel()) if sp.degree(zero, rate) == 1 else None
    waves = zero.atoms(sp.exp)
    lead = sp.expand(zero).coeff(*waves) if len(waves) == 1 else sp.S.Zero
    if not lead.is_polynomial(rate) or sp.degree(lead, rate) != 1:
        return None
    # sympy knows y e^y = c, so measure the rate from where the exponential's coefficient vanishes.
    y, (origin,) = sp.Dummy(), _solve_linear([lead], [rate])
    try:
        shifted = sp.expand(zero.xreplace({rate: origin + y}))
        roots = [origin + root for root in sp.solve(shifted, y, check=False, simplify=False)]
    except NotImplementedError:
        return None
    # The principal branch is the one that `solve` writes without an index; the other gives the false root 0.
    named = [sp.expand(root.xreplace({LAMBERT - run_mean: lambert_rate - run_mean})) for root in roots]
    return next((root for root in named if root.free_symbols == {lambert_rate}), None)


row_sum, column_sum, grand_sum = sp.symbols("R C T", positive=True)
rows, columns = sp.symbols("n_r n_c", positive=True)  # the nodes in a group of sources, and of targets


@cache
def solve_product(pair: PairLaw) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The total's, a source group's and a target group's multipliers, if every source pairs with every target.

    The mean is a product w x y, so a row sums to w x Y and a column to w X y. The gauge is X = Y = 1.
    """
    w, x, y = sp.symbols("w x y", positive=True)

    def mean(factor: sp.Expr) -> sp.Expr:
        return pair.moments().mean.xreplace({pair.fields[0]: sp.log(factor)})

    (scale,) = _solve_linear([mean(w) - grand_sum], [w])
    margins = _solve_linear([rows * mean(scale * x) - row_sum, columns * mean(scale * y) - column_sum], [x, y])
    return sp.log(scale), sp.log(margins[0]), sp.log(margins[1])
