"""The central path: the minima of the dual plus a barrier at the edge of the domain, as the barrier fades.

A law may keep a finite mean on that edge. The dual can then be least on the edge with a target still unmet, and no
ensemble has the targets. Newton's method alone jams against the edge both then and where the fit is merely near it.
The path tells the two apart. It ends at the dual's minimum over the whole domain, and no point of it is above that
minimum by more than the barrier's weight times the number of pairs, the *gap*.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Protocol

import numpy as np

from multiedge_derive.errors import InfeasibleError
from multiedge_derive.laws.pair import BARRIER
from multiedge_numeric.data import Array
from multiedge_numeric.solver.dual import Dual, Iterate

EXCESSES = 10.0 ** -np.arange(1, 13)  # of the temperature over 1, which sets the barrier's weight
CENTRING = 1e-6  # a stage aims at residuals of this share of the *miss*, the worst residual without the barrier,
LOOSEST_CENTRING = 1e-3  # and the path is given up if rounding keeps them above this share
FADING = 0.2  # a miss that falls to this share in one stage may be the barrier's alone

# What shows that the miss stays.
LAST_EXCESS = 1e-5  # the path is followed at least so far
STILL = 1e-5  # the residuals have stopped if they move by this share of the miss,
SLOWEST_DECAY = 0.95  # or if each move is at most this share of the last,
STILL_TO_COME = 0.1  # and all that would follow add up to this share of the miss
OVER_GAP = 100  # what a free Newton step promises, over the gap; near a fit that would be 1 at most


class Stepper(Protocol):
    """What the path needs of Newton's method."""

    dual: Dual
    goal: float
    tolerance: float

    def settle(self, here: Iterate, done: Callable[[Iterate], bool]) -> Iterate: ...

    def tangent(self, here: Iterate) -> Array: ...

    def promised_gain(self, here: Iterate) -> float: ...


def follow_path(newton: Stepper, inside: Array) -> Iterate | None:
    """The fit, from these multipliers off the edge; None if nothing is settled. Raises if there is none."""
    dual = newton.dual
    here = dual.at(inside, 1 + EXCESSES[0])
    misses: list[Array] = []  # the signed residuals without the barrier, at each stage
    for excess, next_excess in pairwise(EXCESSES):
        if not here.sums.finite:
            return None
        last_miss = min(np.abs(misses[-1]).max(), 1.0) if misses else 1.0
        here = newton.settle(here, _within(CENTRING * last_miss))
        if here.worst > LOOSEST_CENTRING * last_miss:
            return None
        plain = dual.at(here.multipliers)
        misses.append(plain.gradient / dual.scales)
        if plain.worst < FADING * last_miss or plain.worst <= newton.tolerance:
            end = newton.settle(plain, _within(newton.goal))
            if end.worst <= newton.tolerance:
                return end
        elif excess <= LAST_EXCESS and _stays(misses):
            gap = float(BARRIER) * excess * dual.engine.grid.n_pairs
            if newton.promised_gain(plain) > OVER_GAP * gap:
                raise _beyond_edge(dual, plain)
        here = _predicted(newton, here, next_excess)
    return None


def _within(residual: float) -> Callable[[Iterate], bool]:
    return lambda point: point.worst <= residual


def _predicted(newton: Stepper, here: Iterate, excess: float) -> Iterate:
    """The next stage's first point: along the tangent, as far as that stays inside the domain."""
    move = (1 - excess / (here.temperature - 1)) * newton.tangent(here)
    for share in (1.0, 0.9, 0.5, 0.0):
        there = newton.dual.at(here.multipliers + share * move, 1 + excess)
        if there.sums.finite:
            break
    return there


def _stays(misses: list[Array]) -> bool:
    """Whether the residuals have all but reached their values on the edge."""
    miss = np.abs(misses[-1]).max()
    earlier, later = np.abs(np.diff(misses[-3:], axis=0)).max(axis=1)
    if later <= STILL * miss:
        return True
    return bool(later <= SLOWEST_DECAY * earlier and later**2 / (earlier - later) <= STILL_TO_COME * miss)


def _beyond_edge(dual: Dual, edge: Iterate) -> InfeasibleError:
    grid = dual.engine.grid
    worst = int(edge.residuals.argmax())
    name = grid.layout.describe(int(np.flatnonzero(grid.index == worst)[0]))
    target, shortfall = dual.targets[worst] / grid.copies[worst], -edge.gradient[worst] / grid.copies[worst]
    miss = f"comes to {target - shortfall:.4g} against a target of {target:.6g}"
    if grid.layout.shifts:  # the target is that of a centred constraint
        miss = f"misses its target by {abs(shortfall):.3g}"
    return InfeasibleError(
        "No ensemble of this model has these targets. The likeliest multipliers lie on the edge beyond which the sum "
        f"over t diverges, and there {name} {miss}. The counts are larger or more dispersed than any law of this "
        "family. Take a law with a heavier tail, such as weighted:M, or one with an upper end, or cap the statistic "
        "with min(t, m)."
    )
