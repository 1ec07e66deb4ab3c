"""Refining a small fit to any number of digits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from multiedge.fitting.entropy import EntropyTerms, in_mpmath
from multiedge.fitting.multipliers import by_family, finite_parts
from multiedge.fitting.parameters import fixed_in_words
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import ConvergenceError
from multiedge_derive.functions.adaptive import Real
from multiedge_numeric.kernels.lambert import check_digits
from multiedge_numeric.precise.polish import MAX_PAIRS, SPARE, refine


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
        The expected count by (source, target), or (source, target, layer), without forbidden and known pairs.
    log_likelihood, entropy : sympy.Float or None
        As in `Fit`.
    worst_residual : sympy.Float
        As in `Fit`.
    parameters : mapping
        The values at which the model's parameters were fixed. They are not refined.
    """

    digits: int
    multipliers: Mapping[str, Any]
    expected: Mapping[tuple[str, ...], sp.Float]
    log_likelihood: sp.Float | None
    entropy: sp.Float | None
    worst_residual: sp.Float
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        rows = {name: value for name, value in self.multipliers.items() if not isinstance(value, dict)}
        rows |= {"log-likelihood": self.log_likelihood, "entropy": self.entropy}
        lines = [f"{name:<16}{value!s}" for name, value in rows.items() if value is not None]
        lines += fixed_in_words(self.parameters)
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
        data = solution.data
        layers = [] if data.layers is None else [np.array(data.layers.labels, object)[data.layer_of[refined.i]]]
        pairs = zip(data.ids[refined.i], data.ids[refined.j], *layers, strict=True)
        log_likelihood = None
        if solution.log_likelihood is not None:
            log_likelihood = rounded(terms.log_likelihood(refined.log_likelihood))
        return Polished(
            digits=int(digits),
            multipliers=by_family(fitted, estimates, multipliers),
            expected={pair: rounded(mean) for pair, mean in zip(pairs, refined.means, strict=True)},
            log_likelihood=log_likelihood,
            entropy=None if data.real_valued else rounded(terms.entropy(refined.entropy)),
            worst_residual=sp.Float(refined.worst_residual, 2),
            parameters=solution.parameter_values,
        )
