"""A small fit refined to any number of digits: residuals in mpmath, corrections by the float Hessian."""

from dataclasses import dataclass, replace

import mpmath as mp
import numpy as np

from multiedge_derive.errors import ConvergenceError, InputError
from multiedge_derive.functions.adaptive import Real
from multiedge_derive.laws.moments import Moments
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.fitted.hessian import Hessian
from multiedge_numeric.precise.sums import Observed, PreciseSums, PreciseTotals, decimal, observed_sums, precise_targets
from multiedge_numeric.precise.units import modelled_cells, unit_list

MAX_PAIRS = 10_000  # every round evaluates each pair in mpmath
MAX_MULTIPLIERS = 2_000  # the Hessian is dense
SPARE = 15  # digits of working precision beyond those asked for
GOAL_SPARE = SPARE // 3  # of those, the ones that the steps try to get right too
SPARE_ROUNDS = 10  # beyond one round a digit
HESSIAN_ROUNDS = 3  # after these the multipliers are right in floats, so the Hessian is kept
LEAST_GAIN = 10  # from then on, a step that has not shrunk by this factor has stalled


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


@dataclass(frozen=True)
class _LastRound:
    """Where Newton's method stopped."""

    multipliers: list[Real]
    moments: list[Moments[Real]]  # of each kind of pair
    totals: PreciseTotals
    gaps: list[Real]  # expectation less target; 0 for a held multiplier
    move: Real  # the most that one more step would change a field


def refine(ensemble: Ensemble, start: Array, digits: int) -> Refined:
    """Solve the saddle equations to this many digits. Call it with `digits` + SPARE in force.

    `start` is the declared multipliers in any gauge.
    """
    layout = ensemble.layout
    free = ensemble.targets.free
    if layout.data.n_pairs > MAX_PAIRS or layout.size > MAX_MULTIPLIERS:
        raise InputError(
            f"Polishing is for up to {MAX_PAIRS:,} pairs and {MAX_MULTIPLIERS:,} multipliers; this fit has "
            f"{layout.data.n_pairs:,} and {layout.size:,}. Use verify() to learn how accurate it is."
        )
    sums = PreciseSums(ensemble.face, np.arange(layout.size), *unit_list(layout), read=decimal)
    observed = observed_sums(sums) if layout.data.observed else Observed({}, None)
    targets = precise_targets(ensemble, observed.sums)
    # A held multiplier was typed by the user, so it is read as a decimal.
    guess = [mp.mpf(float(x)) if is_free else decimal(x) for x, is_free in zip(start, free, strict=True)]
    guess = list(layout.shifts.centred_multipliers(np.array(guess, object)))

    last = _newton(ensemble, sums, targets, guess, digits)
    residuals = [abs(gap) / float(scale) for gap, scale in zip(last.gaps, ensemble.targets.scales, strict=True)]
    if max(last.move, *residuals) > mp.mpf(10) ** -digits:
        raise _stalled(ensemble, residuals, digits)

    log_z, expected = last.totals
    log_likelihood = None
    if ensemble.targets.observed:
        exponent = mp.fdot((last.multipliers[place], value) for place, value in observed.sums.items())
        log_likelihood = observed.log_weight + exponent - log_z
    reached = [target if free[place] else expected.get(place, 0) for place, target in enumerate(targets)]
    i, j, means = _means_of_pairs(sums, last.moments)
    return Refined(
        multipliers=list(layout.shifts.declared_multipliers(np.array(last.multipliers, object))),
        i=i,
        j=j,
        means=means,
        events=targets[0] if free[0] else expected[0],
        entropy=log_z - mp.fdot(last.multipliers, reached),
        log_likelihood=log_likelihood,
        worst_residual=max(residuals),
    )


def _means_of_pairs(sums: PreciseSums, moments: list[Moments[Real]]) -> tuple[Array, Array, list[Real]]:
    """The modelled members of all units, in ascending order."""
    members, units = np.nonzero(modelled_cells(sums.pairs))
    i, j = np.array([(cells.i, cells.j) for cells in sums.pairs.members])[members, :, units].T
    order = np.lexsort((j, i))
    return i[order], j[order], [moments[sums.kinds[units[n]]].means[members[n]] for n in order]


def _newton(
    ensemble: Ensemble, sums: PreciseSums, targets: list[Real], multipliers: list[Real], digits: int
) -> _LastRound:
    """Step until the moves are negligible or stall. Each round gains the digits to which the Hessian is right."""
    free = ensemble.targets.free
    goal = mp.mpf(10) ** -(digits + GOAL_SPARE)
    previous_move = mp.inf
    for turn in range(digits + SPARE_ROUNDS):
        moments = [sums.moments(n, multipliers.__getitem__)[0] for n in sums.examples.tolist()]
        totals = sums.totals(moments)
        gaps = [totals.expected.get(n, 0) - target if free[n] else mp.mpf(0) for n, target in enumerate(targets)]

        if turn < HESSIAN_ROUNDS:
            in_floats = replace(ensemble, multipliers=np.array(multipliers, float))
            hessian = Hessian.of(in_floats, sums.pairs.i, sums.pairs.j)
        steps = _steps(hessian, gaps)
        move = max(abs(step) * float(unit) for step, unit in zip(steps, ensemble.layout.units, strict=True))

        stalled = turn > HESSIAN_ROUNDS and move > previous_move / LEAST_GAIN
        if move < goal or stalled:
            break
        multipliers = [x - step for x, step in zip(multipliers, steps, strict=True)]
        previous_move = move
    return _LastRound(multipliers, moments, totals, gaps, move)


def _steps(hessian: Hessian, gaps: list[Real]) -> list[Real]:
    """H^-1 gaps. The gaps are scaled for the solve, since they may be too small for floats."""
    size = max(map(abs, gaps)) or mp.mpf(1)
    scaled = np.array([gap / size for gap in gaps], float)
    return [size * float(x) for x in hessian.solve(scaled)]


def _stalled(ensemble: Ensemble, residuals: list[Real], digits: int) -> ConvergenceError:
    worst = residuals.index(max(residuals))
    name = ensemble.layout.describe(worst)
    return ConvergenceError(
        f"Cannot polish to {digits} digits: the residual of {name} stays at {mp.nstr(residuals[worst], 2)}. Either "
        "the given targets agree with each other to fewer digits, or a multiplier is unbounded. Ask for fewer digits.",
        name,
        float(residuals[worst]),
    )
