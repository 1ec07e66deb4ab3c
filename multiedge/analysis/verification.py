"""Checking a fit in high precision, and refining a small one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge.fitting import multipliers as labelled
from multiedge.fitting.entropy import EntropyTerms, in_mpmath
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import ConvergenceError, InputError, VerificationError
from multiedge_derive.functions.adaptive import Real
from multiedge_numeric.kernels.lambert import check_digits
from multiedge_numeric.precise import polish as refinement
from multiedge_numeric.precise.verify import KERNEL_TOLERANCE, check_kernels, check_residuals
from multiedge_numeric.solver.solve import restore


@dataclass(frozen=True)
class Verification:
    """What `Fit.verify` found. A fit that fails raises instead.

    `worst_residual` is the worst of the `constraints_checked` in mpmath, or None if there are none;
    `float_residual` is the worst of all `constraints`, recomputed in floats. `kernel_error` is the worst relative error
    of the float moments on the `pairs_checked`, which include the extremes of `pairs_searched`.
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
        lines = [f"Verified at {self.digits} digits (tolerance {self.tolerance:g})."]
        where = f" ({self.worst_constraint})" if self.worst_constraint else ""
        if self.complete:
            lines.append(f"Residuals: worst {self.worst_residual or 0:.1e}{where} of all {self.constraints:,}.")
        else:
            lines.append(f"Residuals in floats: worst {self.float_residual:.1e} of all {self.constraints:,}.")
            lines.append(
                "Residuals in mpmath: none, as each constraint has too many distinct pairs. Raise `pairs` to sum them."
                if self.worst_residual is None
                else f"Residuals in mpmath: worst {self.worst_residual:.1e}{where} of a sample of "
                f"{self.constraints_checked:,} (the worst in floats, the largest, then by seed {self.seed})."
            )
        chosen = f"all {self.pairs:,} pairs"
        if self.pairs_checked < self.pairs:
            chosen = (
                f"a sample of {self.pairs_checked:,} of {self.pairs:,} pairs "
                f"(the extremes among {self.pairs_searched:,}, then by seed {self.seed})"
            )
        where = f" ({self.worst_moment})" if self.worst_moment else ""
        return "\n".join([*lines, f"Kernels: worst relative error {self.kernel_error:.1e}{where} on {chosen}."])


def verify(solution: Solution, digits: int = 50, *, pairs: int = 8000, seed: int = 0) -> Verification:
    """Sum the law again in mpmath, by a path that shares no kernel with the fit. Raises VerificationError.

    `pairs` bounds the work: about that many distinct pairs are evaluated for the residuals, and an eighth as many for
    the kernels. Beyond that it checks a sample, which `seed` chooses, and recomputes every residual in floats.
    """
    solution = getattr(solution, "_solution", solution)  # temporary: for tests that pass a Fit
    check_digits(digits)
    if digits < 20:
        raise InputError(f"Verifying needs more digits than floats have. Give at least 20, not {digits}.")
    for name, value, least in (("pairs", pairs, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number from {least}, not {value!r}.")
    fitted, rng = solution.fitted, np.random.default_rng(seed)
    layout = fitted.layout
    if len(bad := np.flatnonzero(~np.isfinite(fitted.multipliers))):
        raise _failure(f"the multiplier of {layout.describe(bad[0])} is {fitted.multipliers[bad[0]]}")
    with mp.workdps(digits):
        kernels = check_kernels(fitted, math.ceil(pairs / 8), rng)
        if kernels.excess.where:
            raise VerificationError(
                f"The fit is not verified: {kernels.excess.where} has a relative error of {kernels.excess.error:.1e} "
                f"in floats (limit {KERNEL_TOLERANCE:g}). This is a fault in multiedge; please report the model."
            )
        again = restore(layout, fitted.targets, fitted.face, fitted.multipliers, solution.resources)
        floats = np.nan_to_num(again.residuals, nan=np.inf, posinf=np.inf)
        residuals = check_residuals(fitted, floats, pairs, rng)
    worst = int(floats.argmax())
    for error, name in ((residuals.worst.error, residuals.worst.where), (floats[worst], layout.describe(worst))):
        if error > solution.tolerance:
            raise _failure(f"the residual of {name} is {error:.1e} (tolerance {solution.tolerance:g})")
    log_z = again.log_z if residuals.log_z is None else float(residuals.log_z)
    size = abs(log_z) + np.abs(fitted.multipliers) @ np.abs(again.expected) + 1
    if not abs(log_z - fitted.log_z) <= KERNEL_TOLERANCE * size:
        raise _failure(f"ln Z is {log_z:.15g}, but the likelihood and entropy use {fitted.log_z:.15g}")
    return Verification(
        digits=int(digits),
        seed=int(seed),
        tolerance=solution.tolerance,
        worst_residual=residuals.worst.error if residuals.worst.count else None,
        worst_constraint=residuals.worst.where,
        float_residual=float(floats[worst]),
        constraints_checked=residuals.worst.count,
        constraints=int(fitted.targets.free.sum()),
        kernel_error=kernels.worst.error,
        worst_moment=kernels.worst.where,
        pairs_checked=kernels.worst.count,
        pairs_searched=kernels.searched,
        pairs=int(layout.n_pairs),
    )


def _failure(reason: str) -> VerificationError:
    return VerificationError(f"The fit is not verified: {reason}. Fit the model again.")


@dataclass(frozen=True)
class Polished:
    """A fit to `digits` digits, as sympy Floats.

    `multipliers` has, by constraint, a number or a dict by group. `expected` is by (source, target), and leaves out
    forbidden and known pairs.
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
    """Solve a small system's saddle equations to any number of digits. Data is read as decimals: 0.1 is 1/10."""
    solution = getattr(solution, "_solution", solution)  # temporary: for tests that pass a Fit
    check_digits(digits)
    fitted, layout, estimates = solution.fitted, solution.fitted.layout, solution.estimates
    if layout.data.n_pairs <= refinement.MAX_PAIRS and estimates.drift.any():
        name = layout.describe(int(np.flatnonzero(estimates.drift)[0]))
        raise ConvergenceError(
            f"Cannot polish: the multiplier of {name} is unbounded. Forbid the pairs that it empties.",
            name,
        )

    def rounded(value: Real) -> sp.Float:
        return sp.Float(mp.mpf(value), digits)

    with mp.workdps(digits + refinement.SPARE):
        refined = refinement.refine(fitted, np.where(fitted.targets.free, estimates.finite, fitted.multipliers), digits)
        terms = EntropyTerms.of(solution.system, solution.ensemble, refined.events, in_mpmath)
        values = [
            sp.oo * int(sign) if sign else rounded(x)
            for x, sign in zip(refined.multipliers, estimates.limit, strict=True)
        ]
        multipliers = {
            block.family.name: {
                block.groups.label(n): values[block.start + n] for n in labelled.real_groups(block, estimates)
            }
            if block.family.keys
            else values[block.start]
            for block in layout.blocks
        }
        ends = zip(layout.data.ids[refined.i], layout.data.ids[refined.j], strict=True)
        return Polished(
            int(digits),
            multipliers,
            dict(zip(ends, map(rounded, refined.means), strict=True)),
            None if refined.log_likelihood is None else rounded(terms.log_likelihood(refined.log_likelihood)),
            rounded(terms.entropy(refined.entropy)),
            sp.Float(refined.worst_residual, 2),
        )
