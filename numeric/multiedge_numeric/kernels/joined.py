"""The moments of a law of many pieces, put together from those of each piece by the chain rule.

ln z nests one softplus for each piece. Written out, its second derivatives grow as the fourth power of the number of
thresholds, and sympy needs minutes for a dozen. Applied to numbers one level at a time, the same rule needs none.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from multiedge_derive.laws.moments import Moments, field_pairs
from multiedge_numeric.kernels.primitives import softplus


def joined(pieces: Sequence[Moments[Any]], temperature: float) -> Moments[Any]:
    """The moments of `PairLaw.log_z`, without its barrier, from those of its pieces in order of count."""
    *lower_pieces, whole = pieces
    with np.errstate(invalid="ignore"):  # outside the law's domain the result is no number, as it should be
        for lower in reversed(lower_pieces):
            whole = _joined_two(lower, whole, temperature)
    return whole


def _joined_two(lower: Moments[Any], upper: Moments[Any], temperature: float) -> Moments[Any]:
    """The value and derivatives of a + K softplus((b - a) / K), from those of a and b."""
    log_odds = (upper.log_z - lower.log_z) / temperature
    gain, chance, rest = softplus(np.asarray(log_odds, float))
    spread = chance * rest / temperature

    def mixed(of_lower: Sequence[Any], of_upper: Sequence[Any]) -> list[Any]:
        return [rest * a + chance * b for a, b in zip(of_lower, of_upper, strict=True)]

    gaps = [b - a for a, b in zip(lower.means, upper.means, strict=True)]
    within = mixed(lower.covariances, upper.covariances)
    between = [spread * gaps[k] * gaps[m] for k, m in field_pairs(len(gaps))]
    return Moments(
        log_z=lower.log_z + temperature * gain,
        means=tuple(mixed(lower.means, upper.means)),
        covariances=tuple(a + b for a, b in zip(within, between, strict=True)),
    )
