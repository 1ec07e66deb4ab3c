"""A series and its derivatives at numbers, against a plain sum of its terms."""

import mpmath as mp
import pytest
import sympy as sp

from multiedge_derive.errors import VerificationError
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import law_of, log_partial_sum
from multiedge_derive.laws.series import LogSeries, Series

DIGITS = 30


def plain_cumulants(law, low, field):
    """ln of the sum, and the first three cumulants of t."""
    base = sp.lambdify(t, law.base, "mpmath")
    weights = {n: base(mp.mpf(n)) * mp.exp(field * n) for n in range(low, (law.support[1] or 600) + 1)}
    total = mp.fsum(weights.values())
    mean = mp.fsum(n * weight for n, weight in weights.items()) / total
    central = [mp.fsum((n - mean) ** k * weight for n, weight in weights.items()) / total for k in (2, 3)]
    return [mp.log(total), mean, *central]


@pytest.mark.parametrize(
    ("law", "low", "field"),
    [
        ("multi-edge", 3, 1),  # a short head
        ("multi-edge", 3, -40),  # which is nearly all of the sum
        ("multi-edge", 70, 5),  # a long head and a heavy tail
        ("multi-edge", 70, 1),  # a long head and a light tail
        ("weighted:3", 2, -1),
        ("layers:100", 70, 1),
        ("layers:5", 2, 0),
        ("odd = 1 / (factorial(t) + 1)", 0, 1),  # no closed form
    ],
)
def test_a_series_evaluates_to_the_sum_of_its_terms(law, low, field):
    law = law_of(law)
    derivative = log_partial_sum(law, low, law.support[1])
    assert isinstance(derivative, LogSeries)
    with mp.workdps(2 * DIGITS):
        for expected in plain_cumulants(law, low, field):
            value = mp.mpf(derivative.subs(Series.x, field).evalf(DIGITS))
            assert abs(value / expected - 1) < mp.mpf(10) ** (1 - DIGITS)
            derivative = derivative.diff(Series.x)


def test_a_series_that_diverges_is_refused():
    with pytest.raises(VerificationError, match="diverges"):
        log_partial_sum(law_of("weighted:3"), 2, None).subs(Series.x, 1).evalf()
