"""Proved bounds on a fit's multipliers, entropy and likelihood."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from multiedge.fitting.entropy import EntropyTerms
from multiedge.fitting.multipliers import by_family, finite_parts
from multiedge.fitting.parameters import fixed_in_words
from multiedge.fitting.solution import Solution
from multiedge.progress import in_progress
from multiedge_derive.errors import InputError
from multiedge_derive.laws.entropy import total
from multiedge_numeric.certified.intervals import Interval, IntervalFunction, ends
from multiedge_numeric.certified.proof import prove

Bounds = tuple[Fraction, Fraction]

MOST_PLACES = 40  # decimal places of a bound, unless the number is itself that small
SPARE_PLACES = 2  # beyond the first in which the two bounds differ


@dataclass(frozen=True)
class Certificate:
    """What `Fit.certify` proved. Each figure of the exact solution lies in its `(low, high)`, which are Fractions.

    Attributes
    ----------
    multipliers : mapping
        By constraint, and by side if it has two: `(low, high)`, or a dict of these by group. A multiplier at a limit
        has two infinite floats.
    entropy, log_likelihood : tuple
        The likelihood is None if the targets are not those of an observed network. Real-valued flows have neither.
    unknowns : int
        The multipliers that were solved for. The others are held, or fix a gauge at their fitted values.
    fit_error : float
        How far any finite multiplier of the fit can be from the exact one.
    parameters : mapping
        The values at which the model's parameters were fixed. Nothing is proved about them.
    """

    multipliers: Mapping[str, Any]
    entropy: Bounds | None
    log_likelihood: Bounds | None
    unknowns: int
    fit_error: float
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        rows = {name: bounds for name, bounds in self.multipliers.items() if not isinstance(bounds, dict)}
        rows |= {"log-likelihood": self.log_likelihood, "entropy": self.entropy}
        width = max(map(len, rows))
        lines = [
            f"Certified: with gauges fixed and limits as taken, the {self.unknowns:,} independent equations have "
            "exactly one solution in a box.",
            f"Every finite multiplier of the fit is within {self.fit_error:.1e} of it. The exact values lie between:",
        ]
        for name, bounds in rows.items():
            if bounds is not None:
                low, high = map(_text, bounds)
                lines += [f"  {name:<{width}}  {low}"] + ([f"  {'':<{width}}  {high}"] if high != low else [])
        return "\n".join([*lines, *fixed_in_words(self.parameters)])


def figures(certificate: Certificate) -> dict[str, Any]:
    """As `verify --certify --json` prints it. Bounds are text, since JSON readers would round numbers."""

    def texts(bounds: Bounds | None) -> list[str] | None:
        return None if bounds is None else [_text(bound) for bound in bounds]

    single = {name: bounds for name, bounds in certificate.multipliers.items() if not isinstance(bounds, dict)}
    return {
        "multipliers": {name: texts(bounds) for name, bounds in single.items()},
        "entropy": texts(certificate.entropy),
        "log_likelihood": texts(certificate.log_likelihood),
        "unknowns": certificate.unknowns,
        "fit_error": certificate.fit_error,
        "parameters": dict(certificate.parameters),
    }


@in_progress("Certifying")
def certify(solution: Solution) -> Certificate:
    solution.system.refuse_capacity("A certificate")
    fitted, estimates = solution.fitted, solution.estimates
    if estimates.drift.any():
        name = fitted.layout.describe(int(np.flatnonzero(estimates.drift)[0]))
        raise InputError(
            f"Cannot certify: the multiplier of {name} is unbounded, so no box holds it. "
            "Forbid the pairs that it empties."
        )
    start = finite_parts(fitted, estimates)
    proved = prove(fitted, start, solution.tolerance)
    terms = EntropyTerms.of(solution.system, solution.ensemble, proved.events, _in_intervals)

    multipliers: list[tuple[Any, Any]] = []
    fit_error = Fraction(0)
    for interval, limit, value in zip(proved.multipliers, estimates.limit, start, strict=True):
        if limit:
            multipliers.append((math.copysign(math.inf, limit),) * 2)
            continue
        multipliers.append(_bounds(interval))
        fit_error = max(fit_error, *(abs(bound - Fraction(value)) for bound in multipliers[-1]))
    log_likelihood = None
    if proved.log_likelihood is not None:
        log_likelihood = _bounds(terms.log_likelihood(proved.log_likelihood))
    return Certificate(
        multipliers=by_family(fitted, estimates, multipliers),
        entropy=None if solution.data.real_valued else _bounds(terms.entropy(proved.entropy)),
        log_likelihood=log_likelihood,
        unknowns=proved.unknowns,
        fit_error=math.nextafter(float(fit_error), math.inf),
        parameters=solution.parameter_values,
    )


def _in_intervals(formula: sp.Expr, events: Interval) -> Interval:
    return IntervalFunction([total], [formula])(events)[0]


def _bounds(interval: Interval) -> Bounds:
    """The ends, rounded outwards to decimals that are no longer than the width calls for."""
    low, high = ends(interval)
    finest = max(abs(low), abs(high)) / 10**MOST_PLACES
    width = max(high - low, min(finest, Fraction(1, 10**MOST_PLACES)))
    if width == 0:
        return low, high
    places = SPARE_PLACES + math.ceil(math.log10(width.denominator) - math.log10(width.numerator))
    scale = Fraction(10) ** places
    return math.floor(low * scale) / scale, math.ceil(high * scale) / scale


def _text(bound: Fraction | float) -> str:
    """A decimal with all its digits."""
    if isinstance(bound, float):
        return f"{bound:+}"
    places = 0
    while (bound * 10**places).denominator > 1:
        places += 1
    return str(Decimal(f"{int(bound * 10**places)}e-{places}"))
