"""A small fit refined to any number of digits: residuals in mpmath, corrections by the float Hessian."""

from dataclasses import dataclass, replace

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge_derive.errors import ConvergenceError, InputError
from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.hessian import Hessian
from multiedge_numeric.precise.sums import PreciseSums, decimal, every_pair

MAX_PAIRS, MAX_MULTIPLIERS = 10_000, 2_000
SPARE = 15  # digits


@dataclass(frozen=True)
class Refined:
    """`means` are those of the pairs (i, j). `log_likelihood` and `entropy` are grand-canonical."""

    multipliers: list[Real]
    i: Array
    j: Array
    means: list[Real]
    events: Real
    entropy: Real
    log_likelihood: Real
    worst_residual: Real


def refine(ensemble: Ensemble, start: Array, digits: int) -> Refined:
    """`start` is the ensemble's multipliers in any gauge. Call it with `digits` + SPARE in force."""
    layout, free = ensemble.layout, ensemble.targets.free
    if layout.data.n_pairs > MAX_PAIRS or layout.size > MAX_MULTIPLIERS:
        raise InputError(
            f"Polishing is for up to {MAX_PAIRS:,} pairs and {MAX_MULTIPLIERS:,} multipliers; this fit has "
            f"{layout.data.n_pairs:,} and {layout.size:,}. Use verify() to learn how accurate it is."
        )
    sums = PreciseSums(ensemble.face, np.arange(layout.size), *every_pair(layout))
    i, j = sums.pairs.i, sums.pairs.j
    observed, log_weight = _observed(sums) if layout.data.observed else ({}, None)
    targets = _targets(ensemble, observed)
    multipliers = [mp.mpf(float(x)) if is_free else decimal(x) for x, is_free in zip(start, free, strict=True)]
    goal, before = mp.mpf(10) ** -(digits + SPARE // 3), mp.inf
    for turn in range(digits + 10):
        moments = [sums.moments(place, multipliers.__getitem__)[0] for place in sums.examples.tolist()]
        log_z, expected = sums.totals(moments)
        gaps = [expected.get(n, 0) - target if free[n] else mp.mpf(0) for n, target in enumerate(targets)]
        if turn < 3:  # by then the multipliers are right in floats
            hessian = Hessian.of(replace(ensemble, multipliers=np.array(multipliers, float)), i, j)
        size = max(map(abs, gaps)) or mp.mpf(1)
        steps = [size * float(x) for x in hessian.solve(np.array([gap / size for gap in gaps], float))]
        move = max(abs(step) * float(unit) for step, unit in zip(steps, layout.units, strict=True))
        if move < goal or (turn > 3 and move > before / 10):
            break
        multipliers, before = [x - step for x, step in zip(multipliers, steps, strict=True)], move
    residuals = [abs(gap) / max(abs(target), 1) for gap, target in zip(gaps, targets, strict=True)]
    if max(move, *residuals) > mp.mpf(10) ** -digits:
        raise _stalled(ensemble, residuals, digits)
    likelihood = None
    if ensemble.targets.observed:
        likelihood = log_weight + mp.fdot((multipliers[n], value) for n, value in observed.items()) - log_z
    means, events = [moments[kind].mean for kind in sums.kinds], targets[0] if free[0] else expected[0]
    reached = [target if free[n] else expected.get(n, 0) for n, target in enumerate(targets)]
    return Refined(multipliers, i, j, means, events, log_z - mp.fdot(multipliers, reached), likelihood, max(residuals))


def _observed(sums: PreciseSums) -> tuple[dict[int, Real], Real]:
    """The constraints' values on the observed network, and the part of its ln P that no multiplier touches."""
    pair = sums.layout.pair
    counts = sums.layout.data.counts.lookup(sums.pairs.i, sums.pairs.j, 0).astype(np.int64)
    distinct, kinds = np.unique(counts, return_inverse=True)
    values = [at_count(pair, int(count)) for count in distinct]
    log_weight = mp.fsum(values[kind][0] + sums.offset[n] * int(counts[n]) for n, kind in enumerate(kinds))
    return sums.gather([row[1:] for row in values], kinds), log_weight


def at_count(pair: PairLaw, count: int) -> list[Real]:
    """ln base(count), then the statistics."""
    piece = next(piece for piece in pair.segments if piece.high is None or count <= piece.high)
    return formulas((t,), (log_base(pair.law.base), *map(sp.S, piece.formulas)), True)(mp.mpf(count))


def _targets(ensemble: Ensemble, observed: dict[int, Real]) -> list[Real]:
    """Those measured on the network to all digits, and the given ones as the decimals that they were typed as."""
    targets, layout = ensemble.targets, ensemble.layout
    measured = np.zeros(layout.size, bool)
    for block in layout.blocks if layout.data.observed else ():
        measured[block.span] = np.array_equal(targets.values[block.span], layout.observed[0][block.span])
    measured &= targets.free
    return [observed.get(n, mp.mpf(0)) if measured[n] else decimal(x) for n, x in enumerate(targets.values)]


def _stalled(ensemble: Ensemble, residuals: list[Real], digits: int) -> ConvergenceError:
    worst = residuals.index(max(residuals))
    name = ensemble.layout.describe(worst)
    return ConvergenceError(
        f"Cannot polish to {digits} digits: the residual of {name} stays at {mp.nstr(residuals[worst], 2)}. Either "
        "the given targets agree with each other to fewer digits, or a multiplier is unbounded. Ask for fewer digits.",
        name,
        float(residuals[worst]),
    )
