"""Which equations follow from the others.

Along a gauge v, each pair's weights all change by one factor, so v . constraints is the same on every network. If
v . targets is that number too, any one equation that v involves follows from the rest, and can be dropped. Floats find
the gauges, but they cannot tell a true one from a near one, so each is then checked in exact arithmetic.
"""

from fractions import Fraction
from functools import cache

import numpy as np
import sympy as sp
from scipy.linalg import lapack, solve_triangular

from multiedge_derive.errors import InputError
from multiedge_derive.language.statistics import is_straight
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.certified.balls import exactly
from multiedge_numeric.certified.closed_moments import statistics_at
from multiedge_numeric.certified.intervals import Exact
from multiedge_numeric.certified.pair_data import PairData, objects, simplest, typed
from multiedge_numeric.data import Array
from multiedge_numeric.problem.targets import Targets, measured

RANK = 1e-11  # a constraint looks redundant if the others explain all but this share of its variance
LARGEST_DENOMINATOR = 10**5  # of a gauge's entries; a larger one would fit the rounding errors too


def independent_equations(data: PairData, targets: Targets) -> Array:
    """The places of free multipliers whose equations imply all the others."""
    spread = _spread(data)
    free = np.flatnonzero(targets.free)
    independent, gauges = _guess_gauges(spread[np.ix_(free, free)])
    for dropped, entries in gauges.items():
        gauge = np.full(data.layout.size, Fraction(0), object)
        gauge[free[dropped]] = Fraction(1)
        gauge[free[independent]] = [Fraction(entry).limit_denominator(LARGEST_DENOMINATOR) for entry in entries]
        _prove(data, targets, gauge, data.layout.describe(free[dropped]))
    return free[independent]


@cache
def telling_counts(pair: PairLaw, state: int) -> list[list[Exact]]:
    """The statistics at so many counts that a combination which is constant on these is constant on the state."""
    counts: list[int] = []
    for piece in pair.pieces(state):
        if all(map(is_straight, piece.formulas)):
            counts += [piece.low] if piece.low == piece.high else [piece.low, piece.low + 1]
        else:
            assert piece.high is not None  # an endless curved piece has no closed form
            counts += range(piece.low, piece.high + 1)
    return [[simplest(value) for value in statistics_at(pair, count)] for count in counts]


def _spread(data: PairData) -> Array:
    """The covariance of the constraints if each pair took its telling counts evenly. It is singular along gauges."""
    pair = data.layout.pair
    states, codes = np.unique(data.states, return_inverse=True)
    by_state = []
    for state in states:
        values = np.array(telling_counts(pair, int(state)), float)
        by_state.append(np.atleast_2d(np.cov((values - values[0]).T, bias=True)))
    on_pairs = np.array(by_state)[codes]
    matrix = data.covariance_matrix({(k, m): exactly(on_pairs[:, k, m]) for k, m in pair.field_pairs})
    return np.where(np.abs(matrix.middle) > matrix.radius, matrix.middle, 0.0)


def _guess_gauges(matrix: Array) -> tuple[Array, dict[int, Array]]:
    """The independent rows; and for each other row, the entries on those of a null vector that has 1 on it."""
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    factor, order, rank, _ = lapack.dpstrf(matrix / np.outer(scale, scale), tol=RANK)
    independent, dropped = order[:rank] - 1, order[rank:] - 1
    entries = np.zeros((rank, len(dropped)))
    if entries.size:
        scaled = -solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
        entries = scaled * scale[dropped] / scale[independent, None]
    return independent, dict(zip(dropped.tolist(), entries.T, strict=True))


def _prove(data: PairData, targets: Targets, gauge: Array, name: str) -> None:
    touched = _touched(data, gauge)
    fields = _fields(data, gauge, touched)
    always = _constant_sum(data, fields, touched)
    if always is None:
        raise InputError(
            f"Cannot certify: {name} all but repeats other constraints, and that it does so exactly cannot be shown. "
            "Drop the constraint that repeats them, or centre its data."
        )
    shifts = data.layout.shifts
    declared = shifts.declared_multipliers(gauge)
    given = (declared != 0) & ~measured(data.layout, targets)
    if not given.any():  # the observed network is one of those on which the sum is constant
        return
    values = targets.declared.values
    wanted = sum(entry * typed(value) for entry, value in zip(declared[given], values[given], strict=True))
    of_measured = shifts.centred_multipliers(declared * ~given)
    if (of_measured != 0).any():
        touched = _touched(data, of_measured)
        wanted += _observed_sum(data, _fields(data, of_measured, touched), touched)
    if not _is_zero(wanted - always):
        raise InputError(
            f"Cannot certify: the target of {name} agrees with the others only to rounding, so the equations have no "
            "exact solution. Give targets that agree exactly, such as whole numbers."
        )


def _touched(data: PairData, vector: Array) -> Array:
    """The pairs on which a vector of multipliers acts."""
    involved = vector != 0
    return np.flatnonzero(np.any([involved[link.places] for link in data.links], axis=0))


def _fields(data: PairData, gauge: Array, chosen: Array) -> Array:
    """What a vector of multipliers adds to each field of the chosen pairs: a row for each pair."""
    fields = np.zeros((len(chosen), len(data.layout.pair.fields)), object)
    for statistic, places, coefficient in data.links:
        entries = gauge[places[chosen]]
        acting = np.flatnonzero(entries != 0)
        if len(acting):
            terms = entries[acting] if coefficient.is_one else entries[acting] * coefficient.exact[chosen[acting]]
            fields[acting, statistic] += terms
    return fields


def _constant_sum(data: PairData, fields: Array, chosen: Array) -> Exact | None:
    """The sum of field times statistic over the chosen pairs, if it is the same at all the counts that they allow."""
    total: Exact = Fraction(0)
    acting = (fields != 0).any(axis=1)
    for state, own in zip(data.states[chosen][acting], fields[acting], strict=True):
        first, *others = (own @ objects(values) for values in telling_counts(data.layout.pair, int(state)))
        if not all(_is_zero(other - first) for other in others):
            return None
        total += first
    return total


def _observed_sum(data: PairData, fields: Array, chosen: Array) -> Exact:
    counts, codes = data.distinct_counts(chosen)
    values = [[simplest(value) for value in statistics_at(data.layout.pair, count)] for count in counts]
    return (fields * np.array(values, object)[codes]).sum()


def _is_zero(number: Exact) -> bool:
    return bool((sp.expand(number) if isinstance(number, sp.Expr) else number) == 0)
