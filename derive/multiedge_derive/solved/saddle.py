"""Saddle equations that can be solved, recognised by their structure and solved by sympy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import sympy as sp

from multiedge_derive.functions.adaptive import unfold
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
LAMBERT = run_mean + sp.LambertW(-run_mean * sp.exp(-run_mean))  # the rate of a zero-truncated Poisson law


@dataclass(frozen=True)
class Shape:
    """How a model's families lie, if that lets its equations be solved.

    "alike": `chosen` has one family for each statistic. They share their groups, unless t has only the total.
    "product": `chosen` is a family of the source and one of the target, both of t.
    "rate": t has only the total, and `chosen[1]` fixes the occupied pairs. Only the field of t can be solved for.
    Any other family repeats what these fix.
    """

    name: Literal["alike", "product", "rate"]
    chosen: tuple[Family, ...]


@cache
def shape_of(system: System, kind: str, self_loops: bool) -> Shape | None:
    """The model's shape on this kind of network, or None if it has none that can be solved."""
    pair = system.pair
    every = [family for constraint in system.constraints for family in families(constraint, kind)]
    by_statistic = [_families_with(statistic, every) for statistic in pair.statistics]
    if not all(_is_plain(family) and len(family.parts) == 1 for family in every):
        return _rate_shape(system, by_statistic)

    groupings = {family.keys for family in every if family.keys}
    finest = tuple(max(found, key=lambda family: len(family.keys)) for found in by_statistic)
    shared_grouping = next(iter(groupings), ())
    if len(groupings) <= 1 and all(family.keys == shared_grouping for family in finest[1:]):
        # A prior makes the pairs of a group differ, unless it factors out of their sum.
        return Shape("alike", finest) if system.prior is None or pair.factorises else None

    rectangle = kind == "bipartite" or (kind == "directed" and self_loops)
    uniform = system.prior is None and system.forbid is None
    if len(groupings) == 2 and rectangle and uniform and pair.factorises:
        return _product_shape(every)
    return _rate_shape(system, by_statistic)


def _product_shape(every: list[Family]) -> Shape | None:
    of_source = [family for family in every if _ends(family) == {"source"}]
    of_target = [family for family in every if _ends(family) == {"target"}]
    if not (of_source and of_target):
        return None
    return Shape("product", (of_source[0], of_target[0]))


def _rate_shape(system: System, by_statistic: list[list[Family]]) -> Shape | None:
    if len(by_statistic) != 2 or system.prior is not None:
        return None
    of_t, of_other = by_statistic
    counting = [family for family in of_other if _is_plain(family)]
    if len(of_t) != 1 or not counting:
        return None
    return Shape("rate", (of_t[0], counting[0]))


def _families_with(statistic: sp.Expr, every: list[Family]) -> list[Family]:
    return [family for family in every if any(term.statistic == statistic for term in family.parts[0].terms)]


def _is_plain(family: Family) -> bool:
    """Whether it sums one statistic, with no coefficient."""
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
    long_runs = [piece for piece in pieces if piece.low != piece.high]
    if len(long_runs) > 1 or len(pieces) != len(pair.statistics):
        return None
    levels = sp.Matrix([_levels(piece) for piece in pieces]).T
    solved_rate = _solve_rate(pair, long_runs[0]) if long_runs else sp.S.One  # with no long run, t repeats the others
    if levels.has(t) or levels.det() == 0 or solved_rate is None:
        return None

    # The pairs on each piece add up to `size`, and their levels to the sums of the statistics other than t.
    sums = sp.symbols(f"C:{len(pieces)}", positive=True)
    solution = levels.inv() * sp.Matrix([size, *sums[1:]])
    pairs_on = dict(zip(pieces, solution, strict=True))
    shares = tuple(pairs / size for pairs in solution)

    mean = sp.S.One
    if long_runs:
        (long_run,) = long_runs
        events_elsewhere = sum(piece.low * pairs_on[piece] for piece in pieces if piece != long_run)
        mean = (sums[0] - events_elsewhere) / pairs_on[long_run]

    # The odds of each piece against the first are the ratio of their numbers of pairs.
    first, *others = pieces
    zeros = []
    for piece in others:
        log_odds = pair.log_piece(piece) - pair.log_piece(first)
        zeros.append(log_odds - sp.log(pairs_on[piece]) + sp.log(pairs_on[first]))
    fields = _solve_linear(zeros, pair.fields[1:])
    return Alike(sums, shares, mean, solved_rate, fields)


def _levels(piece: Segment) -> list[sp.Expr]:
    """What one pair on a piece adds to the number of pairs, and to each statistic other than t."""
    others = piece.formulas[1:]
    if piece.low == piece.high:
        others = tuple(formula.subs(t, piece.low) for formula in others)
    return [sp.S.One, *others]


def _solve_linear(zeros: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> tuple[sp.Expr, ...]:
    """The unknowns at which these expressions, which are linear in them, all vanish."""
    if not zeros:
        return ()
    system = sp.Matrix(zeros)
    constants = system.xreplace(dict.fromkeys(unknowns, sp.S.Zero))
    return tuple(-system.jacobian(unknowns).inv() * constants)


def _solve_rate(pair: PairLaw, piece: Segment) -> sp.Expr | None:
    """The rate at which the mean count on a run is `run_mean`."""
    field = pair.fields[0]
    mean = pair.log_piece(piece).diff(field)
    if mean.has(LogSeries):
        return None
    mean_at_rate = unfold(mean).xreplace({field: sp.log(rate)})
    zero = sp.numer(sp.together(mean_at_rate - run_mean))
    if not zero.is_polynomial(rate):
        return _solve_by_lambert(zero)
    if sp.degree(zero, rate) != 1:
        return None
    (root,) = _solve_linear([zero], [rate])
    return sp.factor(root.cancel())


def _solve_by_lambert(zero: sp.Expr) -> sp.Expr | None:
    """The root, in terms of `lambert_rate`, of an expression with one exponential whose coefficient is a line."""
    exponentials = zero.atoms(sp.exp)
    if len(exponentials) != 1:
        return None
    coefficient = sp.expand(zero).coeff(*exponentials)
    if not coefficient.is_polynomial(rate) or sp.degree(coefficient, rate) != 1:
        return None
    # sympy knows y e^y = c, so measure the rate from where the exponential's coefficient vanishes.
    (origin,) = _solve_linear([coefficient], [rate])
    y = sp.Dummy()
    try:
        shifted = sp.expand(zero.xreplace({rate: origin + y}))
        roots = [origin + root for root in sp.solve(shifted, y, check=False, simplify=False)]
    except NotImplementedError:
        return None
    # The principal branch is the one that `solve` writes without an index; the other gives the false root 0.
    principal_branch = LAMBERT - run_mean
    for root in roots:
        named = sp.expand(root.xreplace({principal_branch: lambert_rate - run_mean}))
        if named.free_symbols == {lambert_rate}:
            return named
    return None


row_sum, column_sum, grand_sum = sp.symbols("R C T", positive=True)
rows, columns = sp.symbols("n_r n_c", positive=True)  # the nodes in a group of sources, and of targets


class ProductMultipliers(NamedTuple):
    """The multipliers of the total, of one group of sources and of one group of targets."""

    total: sp.Expr
    source: sp.Expr
    target: sp.Expr


@cache
def solve_product(pair: PairLaw) -> ProductMultipliers:
    """Solve for a family of the source and one of the target, if every source pairs with every target.

    The mean is a product w x y, so a row sums to w x Y and a column to w X y. The gauge is X = Y = 1.
    """
    w, x, y = sp.symbols("w x y", positive=True)

    def mean(factor: sp.Expr) -> sp.Expr:
        return pair.moments().mean.xreplace({pair.fields[0]: sp.log(factor)})

    (scale,) = _solve_linear([mean(w) - grand_sum], [w])
    row_equation = rows * mean(scale * x) - row_sum
    column_equation = columns * mean(scale * y) - column_sum
    of_source, of_target = _solve_linear([row_equation, column_equation], [x, y])
    return ProductMultipliers(sp.log(scale), sp.log(of_source), sp.log(of_target))
