"""Checking a fit in high precision, and refining a small one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge.fitting.entropy import EntropyTerms, in_mpmath
from multiedge.fitting.multipliers import finite_parts, real_groups
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import ConvergenceError, InputError, VerificationError
from multiedge_derive.functions.adaptive import Real
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.kernels.lambert import check_digits
from multiedge_numeric.precise.polish import MAX_PAIRS, SPARE, refine
from multiedge_numeric.precise.verify import KERNEL_TOLERANCE, check_kernels, check_residuals
from multiedge_numeric.solver.solve import restore

MIN_DIGITS = 20  # clearly more than a float's 16
PAIRS_PER_KERNEL_CHECK = 8  # the kernels are checked on one pair for so many that the residuals may use


@dataclass(frozen=True)
class Verification:
    """What `Fit.verify` found. A fit that fails raises instead.

    Attributes
    ----------
    digits, seed : int
        As given to `Fit.verify`.
    tolerance : float
        That of the fit.
    worst_residual : float or None
        The worst of the `constraints_checked` in mpmath, or None if there are none.
    worst_constraint : str
        Where it is.
    float_residual : float
        The worst of all `constraints`, recomputed in floats.
    constraints_checked, constraints : int
        How many targets were summed in mpmath, and how many there are.
    kernel_error : float
        The worst relative error of the float moments on the `pairs_checked`.
    worst_moment : str
        Where it is.
    pairs_checked, pairs_searched, pairs : int
        The pairs checked include the extremes of those searched, out of all the allowed pairs.
    """

    digits: int
    seed: int
    tolerance: float
    worst_residual: float | None
    worst_constraint: str
    float_residual: float
    constraints_checked: int
    constraints: int
    kernel_error: float
    worst_moment: str
    pairs_checked: int
    pairs_searched: int
    pairs: int

    @property
    def complete(self) -> bool:
        """Whether every constraint was summed in mpmath."""
        return self.constraints_checked == self.constraints

    def __str__(self) -> str:
        heading = f"Verified at {self.digits} digits (tolerance {self.tolerance:g})."
        return "\n".join([heading, *self._residual_lines(), self._kernel_line()])

    def _residual_lines(self) -> list[str]:
        where = f" ({self.worst_constraint})" if self.worst_constraint else ""
        if self.complete:
            return [f"Residuals: worst {self.worst_residual or 0:.1e}{where} of all {self.constraints:,}."]
        in_floats = f"Residuals in floats: worst {self.float_residual:.1e} of all {self.constraints:,}."
        if self.worst_residual is None:
            in_mpmath = (
                "Residuals in mpmath: none, as each constraint has too many distinct pairs. Raise `pairs` to sum them."
            )
        else:
            in_mpmath = (
                f"Residuals in mpmath: worst {self.worst_residual:.1e}{where} of a sample of "
                f"{self.constraints_checked:,} (the worst in floats, the largest, then by seed {self.seed})."
            )
        return [in_floats, in_mpmath]

    def _kernel_line(self) -> str:
        chosen = f"all {self.pairs:,} pairs"
        if self.pairs_checked < self.pairs:
            chosen = (
                f"a sample of {self.pairs_checked:,} of {self.pairs:,} pairs "
                f"(the extremes among {self.pairs_searched:,}, then by seed {self.seed})"
            )
        where = f" ({self.worst_moment})" if self.worst_moment else ""
        return f"Kernels: worst relative error {self.kernel_error:.1e}{where} on {chosen}."


def verify(solution: Solution, digits: int = 50, *, pairs: int = 8000, seed: int = 0) -> Verification:
    """Check the float kernels against mpmath, then the residuals in both, then ln Z. Raises at the first failure."""
    _check_arguments(digits, pairs, seed)
    fitted = solution.fitted
    layout = fitted.layout
    _check_finite(fitted)

    rng = np.random.default_rng(seed)
    with mp.workdps(digits):
        kernels = check_kernels(fitted, math.ceil(pairs / PAIRS_PER_KERNEL_CHECK), rng)
        if kernels.excess.where:
            raise VerificationError(
                f"The fit is not verified: {kernels.excess.where} has a relative error of {kernels.excess.error:.1e} "
                f"in floats (limit {KERNEL_TOLERANCE:g}). This is a fault in multiedge; please report the model."
            )
        recomputed = restore(layout, fitted.targets, fitted.face, fitted.multipliers, solution.resources)
        in_floats = np.nan_to_num(recomputed.residuals, nan=np.inf, posinf=np.inf)
        in_mpmath = check_residuals(fitted, in_floats, pairs, rng)

    worst = int(in_floats.argmax())
    _check_residual(in_mpmath.worst.error, in_mpmath.worst.where, solution.tolerance)
    _check_residual(in_floats[worst], layout.describe(worst), solution.tolerance)
    log_z = recomputed.log_z if in_mpmath.log_z is None else float(in_mpmath.log_z)
    _check_log_z(fitted, recomputed, log_z)
    return Verification(
        digits=int(digits),
        seed=int(seed),
        tolerance=solution.tolerance,
        worst_residual=in_mpmath.worst.error if in_mpmath.worst.count else None,
        worst_constraint=in_mpmath.worst.where,
        float_residual=float(in_floats[worst]),
        constraints_checked=in_mpmath.worst.count,
        constraints=int(fitted.targets.free.sum()),
        kernel_error=kernels.worst.error,
        worst_moment=kernels.worst.where,
        pairs_checked=kernels.worst.count,
        pairs_searched=kernels.searched,
        pairs=int(layout.n_pairs),
    )


def _check_arguments(digits: int, pairs: int, seed: int) -> None:
    check_digits(digits)
    if digits < MIN_DIGITS:
        raise InputError(f"Verifying needs more digits than floats have. Give at least {MIN_DIGITS}, not {digits}.")
    for name, value, least in (("pairs", pairs, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")


def _check_finite(fitted: Ensemble) -> None:
    not_finite = np.flatnonzero(~np.isfinite(fitted.multipliers))
    if len(not_finite):
        first = not_finite[0]
        raise _failure(f"the multiplier of {fitted.layout.describe(first)} is {fitted.multipliers[first]}")


def _check_residual(residual: float, name: str, tolerance: float) -> None:
    if residual > tolerance:
        raise _failure(f"the residual of {name} is {residual:.1e} (tolerance {tolerance:g})")


def _check_log_z(fitted: Ensemble, recomputed: Ensemble, log_z: float) -> None:
    """The fit's own ln Z must agree with this one, relative to the size of the terms of the dual."""
    size = abs(log_z) + np.abs(fitted.multipliers) @ np.abs(recomputed.expected) + 1
    if not abs(log_z - fitted.log_z) <= KERNEL_TOLERANCE * size:
        raise _failure(f"ln Z is {log_z:.15g}, but the likelihood and entropy use {fitted.log_z:.15g}")


def _failure(reason: str) -> VerificationError:
    return VerificationError(f"The fit is not verified: {reason}. Fit the model again.")


@dataclass(frozen=True)
class Polished:
    """What `Fit.polish` returns. Its numbers are sympy Floats.

    Attributes
    ----------
    digits : int
        How many digits they have.
    multipliers : mapping
        By constraint, a number or a dict by group.
    expected : mapping
        The expected count by (source, target), without forbidden and known pairs.
    log_likelihood : sympy.Float or None
        As in `Fit`.
    entropy, worst_residual : sympy.Float
        As in `Fit`.
    """

    digits: int
    multipliers: Mapping[str, Any]
    expected: Mapping[tuple[str, str], sp.Float]
    log_likelihood: sp.Float | None
    entropy: sp.Float
    worst_residual: sp.Float

    def __str__(self) -> str:
        rows = {name: value for name, value in self.multipliers.items() if not isinstance(value, dict)}
        rows |= {"log-likelihood": self.log_likelihood, "entropy": self.entropy}
        lines = [f"{name:<16}{value!s}" for name, value in rows.items() if value is not None]
        return "\n".join([f"Polished to {self.digits} digits; worst residual {self.worst_residual!s}.", *lines])


def polish(solution: Solution, digits: int = 50) -> Polished:
    """Refine the normalised multipliers in mpmath, and round what follows from them to `digits`."""
    check_digits(digits)
    fitted, estimates = solution.fitted, solution.estimates
    # A fit that is too large is refused for its size, by `refine`.
    if solution.data.n_pairs <= MAX_PAIRS and estimates.drift.any():
        name = fitted.layout.describe(int(np.flatnonzero(estimates.drift)[0]))
        raise ConvergenceError(
            f"Cannot polish: the multiplier of {name} is unbounded. Forbid the pairs that it empties.",
            name,
        )

    def rounded(value: Real) -> sp.Float:
        return sp.Float(mp.mpf(value), digits)

    with mp.workdps(digits + SPARE):
        refined = refine(fitted, finite_parts(fitted, estimates), digits)
        terms = EntropyTerms.of(solution.system, solution.ensemble, refined.events, in_mpmath)
        multipliers = [
            sp.oo * int(limit) if limit else rounded(value)
            for value, limit in zip(refined.multipliers, estimates.limit, strict=True)
        ]
        ids = solution.data.ids
        pairs = zip(ids[refined.i], ids[refined.j], strict=True)
        log_likelihood = None
        if refined.log_likelihood is not None:
            log_likelihood = rounded(terms.log_likelihood(refined.log_likelihood))
        return Polished(
            digits=int(digits),
            multipliers=_by_family(solution, multipliers),
            expected={pair: rounded(mean) for pair, mean in zip(pairs, refined.means, strict=True)},
            log_likelihood=log_likelihood,
            entropy=rounded(terms.entropy(refined.entropy)),
            worst_residual=sp.Float(refined.worst_residual, 2),
        )


def _by_family(solution: Solution, values: list[sp.Expr]) -> dict[str, Any]:
    """Values in the layout's order, as a number or a dict by group for each family."""
    labelled: dict[str, Any] = {}
    for block in solution.fitted.layout.blocks:
        if block.family.keys:
            groups = real_groups(block, solution.estimates)
            labelled[block.family.name] = {block.groups.label(group): values[block.start + group] for group in groups}
        else:
            labelled[block.family.name] = values[block.start]
    return labelled
