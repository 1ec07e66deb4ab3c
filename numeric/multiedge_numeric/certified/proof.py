"""Krawczyk's test on the saddle-point equations F(x) = 0.

Take a point x, a box X round it, an enclosure J of the Jacobian on X, and any matrix C. If

    K = x - C F(x) + (I - C J) (X - x)

lies strictly inside X, then F has exactly one zero in X, and it lies in K. With x close to the zero and C close to the
inverse Jacobian, K is far smaller than X.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from multiedge_derive.errors import InputError, VerificationError
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.certified.balls import Ball, exactly
from multiedge_numeric.certified.closed_moments import check_closed
from multiedge_numeric.certified.equations import AtPoint, IntervalEquations, OnBox, as_intervals
from multiedge_numeric.certified.intervals import Interval, Unbounded, between, iv
from multiedge_numeric.certified.pair_data import PairData, objects, typed
from multiedge_numeric.certified.redundancy import independent_equations
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.problem.layout import Layout

MAX_PAIRS = 50_000
MAX_MULTIPLIERS = 1_000
MAX_STEPS = 12  # of Newton's method; from a fit at the default tolerance one or two are enough
CLOSE = 1e-16  # a step, in units of the fields, after which the box is small enough
BOX_STEPS = 8  # the box reaches this many times as far as the next step,
LEAST_REACH = 1e-40  # and at least this far, so that it has an inside
FLOAT_ERROR = 1e-12  # what the fit's own sums may hide of a residual
OFFSET_ROUNDING = 1e-15  # and what an offset may, for each unit that it adds to a field


@dataclass(frozen=True, eq=False)
class Enclosures:
    """Intervals that contain the exact solution's figures. The entropy and the likelihood are grand-canonical."""

    multipliers: Array  # finite parts; those that are held or fix a gauge are single numbers
    unknowns: int
    events: Interval
    entropy: Interval
    log_likelihood: Interval | None


def prove(ensemble: Ensemble, start: Array, tolerance: float) -> Enclosures:
    """Enclose the solution next to `start`, the declared multipliers in the gauge that is to be kept."""
    if ensemble.layout.unit.coupled:
        raise InputError(
            "Cannot certify: the model ties counts together by reverse or aggregate, and intervals are derived for "
            "single counts only. Use verify() or polish()."
        )
    _check_size(ensemble.layout)
    data = PairData(ensemble.face)
    for state in np.unique(data.states):
        check_closed(ensemble.layout.pair, int(state))
    if ensemble.targets.observed:
        _check_on_face(data)
    try:
        return _Proof(ensemble, data, start).run(tolerance)
    except (Unbounded, np.linalg.LinAlgError):
        raise _not_proved("the equations or their inverse have no finite enclosure there") from None


class _Proof:
    def __init__(self, ensemble: Ensemble, data: PairData, start: Array) -> None:
        self._ensemble, self._data = ensemble, data
        targets = ensemble.targets
        self._equations = IntervalEquations(data, targets)
        self._unknowns = independent_equations(data, targets)
        self._units = ensemble.layout.units[self._unknowns]
        declared = [Fraction(x) if free else typed(x) for x, free in zip(start, targets.free, strict=True)]
        layout = ensemble.layout
        self._point = list(layout.shifts.centred_multipliers(objects(declared)))
        # Large offsets cancel in a field, and the rounding of their data and multipliers does not.
        offsets = np.abs(start * (layout.declared.units - layout.units))
        self._float_error = FLOAT_ERROR + OFFSET_ROUNDING * offsets.max()

    def run(self, tolerance: float) -> Enclosures:
        here = self._equations.at_point(as_intervals(self._point))
        self._check_start(here, tolerance)
        here, reach = self._refine(here)
        radius = reach / self._units
        on_box = self._equations.on_box(self._around(Ball(np.zeros(len(radius)), radius)))
        shift = self._krawczyk(here, on_box, radius)
        return self._enclosures(here, on_box, self._around(shift))

    def _check_start(self, here: AtPoint, tolerance: float) -> None:
        """Newton's method would find the solution from wrong multipliers too, and the proof is to be about the fit."""
        targets = self._ensemble.targets
        residuals = np.abs(Ball.of(here.gaps).middle) / targets.scales * targets.free
        worst = int(residuals.argmax())
        if residuals[worst] > tolerance + self._float_error:
            name = self._ensemble.layout.describe(worst)
            raise VerificationError(
                f"The fit is not certified: the residual of {name} is {residuals[worst]:.1e} "
                f"(tolerance {tolerance:g}). Fit the model again."
            )

    def _refine(self, here: AtPoint) -> tuple[AtPoint, float]:
        """Move the point by Newton's method. Returns the equations there, and how far the box must reach."""
        for _ in range(MAX_STEPS):
            step = -np.linalg.solve(self._float_jacobian(), Ball.of(here.gaps[self._unknowns]).middle)
            length = float(np.abs(step * self._units).max(initial=0.0))
            if length <= CLOSE:
                return here, max(BOX_STEPS * length, LEAST_REACH)
            if not np.isfinite(length):
                break
            for place, change in zip(self._unknowns, step, strict=True):
                self._point[place] += Fraction(change)
            here = self._equations.at_point(as_intervals(self._point))
        raise _not_proved("Newton's method does not settle next to them")

    def _float_jacobian(self) -> Array:
        moved = replace(self._ensemble, multipliers=np.array(self._point, float))
        laws = moved.at(self._data.pairs.i, self._data.pairs.j)
        covariances = dict(zip(laws.pair.field_pairs, map(exactly, laws.moments.covariances), strict=True))
        return self._restricted(self._data.covariance_matrix(covariances).middle)

    def _restricted(self, matrix: Array) -> Array:
        return matrix[np.ix_(self._unknowns, self._unknowns)]

    def _around(self, shift: Ball) -> Array:
        """The point, with each unknown moved by any value of its ball."""
        box = as_intervals(self._point)
        for place, middle, radius in zip(self._unknowns, *shift, strict=True):
            centre = self._point[place] + Fraction(middle)
            box[place] = between(centre - Fraction(radius), centre + Fraction(radius))
        return box

    def _krawczyk(self, here: AtPoint, on_box: OnBox, radius: Array) -> Ball:
        """K - x, if K lies strictly inside the box."""
        jacobian = Ball(*map(self._restricted, on_box.jacobian))
        minus_inverse = -np.linalg.inv(jacobian.middle)
        step = Ball.of(here.gaps[self._unknowns]).mapped(minus_inverse)
        defect = jacobian.mapped(minus_inverse).plus(exactly(np.eye(len(radius))))
        shift = step.plus(Ball(np.zeros(len(radius)), radius).mapped(defect.size))
        if not (shift.size < radius).all():
            raise _not_proved("Krawczyk's test fails, since the equations are too ill-conditioned")
        return shift

    def _enclosures(self, here: AtPoint, on_box: OnBox, solution: Array) -> Enclosures:
        equations, targets = self._equations, self._ensemble.targets
        point, held = as_intervals(self._point), ~targets.free
        # The dual is convex and the solution is its minimum: no higher than at the point, nor lower than its tangent.
        at_point = here.log_z - iv.fsum(point[targets.free] * equations.targets[targets.free])
        tangent = at_point + iv.fsum((here.gaps * (solution - point))[self._unknowns])
        dual = iv.mpf([tangent.a, at_point.b])

        # A held multiplier counts in the entropy as if its target were what its constraint comes to.
        reached = np.where(held, equations.gather(on_box.means), equations.targets) if held.any() else equations.targets
        entropy = dual - iv.fsum(point[held] * reached[held])
        log_likelihood = None
        if targets.observed and not self._ensemble.layout.data.real_valued:
            assert equations.observed is not None
            log_likelihood = equations.log_fixed_weight() + iv.fsum(point[held] * equations.observed[held]) - dual
        declared = self._ensemble.layout.shifts.declared_multipliers(solution)
        return Enclosures(declared, len(self._unknowns), reached[0], entropy, log_likelihood)


def _check_size(layout: Layout) -> None:
    if layout.data.n_pairs > MAX_PAIRS or layout.size > MAX_MULTIPLIERS:
        raise InputError(
            f"Cannot certify: the proof is for up to {MAX_PAIRS:,} pairs and {MAX_MULTIPLIERS:,} multipliers, and this "
            f"fit has {layout.data.n_pairs:,} and {layout.size:,}. Use verify."
        )


def _check_on_face(data: PairData) -> None:
    """The limits are taken as given, but the observed network must be one that they allow."""
    counts = (
        np.sign(data.observed) if data.layout.data.real_valued else data.observed
    )  # a limit allows any flow, or none
    excluded = np.flatnonzero(~allows(data.layout.pair, data.states, counts))
    if len(excluded):
        pair = data.layout.data.pair_name(data.pairs.i[excluded[0]], data.pairs.j[excluded[0]])
        raise VerificationError(f"The fit is not certified: its limits rule out the observed count of {pair}.")


def _not_proved(reason: str) -> VerificationError:
    return VerificationError(
        f"No solution could be proved to lie next to the fit's multipliers: {reason}. That does not show the fit to be "
        "wrong; a multiplier may be unbounded or undetermined. Use verify."
    )
