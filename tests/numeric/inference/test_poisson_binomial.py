"""The tails of a sum of unequal trials, against the plain recursion in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from multiedge_numeric.inference.poisson_binomial import Trials, log_tails


def by_recursion(log_p, copies):
    """Both log tails at every count up to one more than the number of trials."""
    with mp.workdps(40):
        chances = [mp.mpf(1), mp.mpf(0)]
        for log in np.repeat(log_p, copies):
            p, q = mp.exp(log), -mp.expm1(log)
            chances = [q * stay + p * rise for stay, rise in zip([*chances, 0], [0, *chances], strict=True)]
        sums = [(mp.fsum(chances[v:]), mp.fsum(chances[: v + 1])) for v in range(len(chances))]
        return np.array([[float(mp.log(tail)) for tail in both] for both in sums]).T


def all_tails(log_p, copies):
    counts = np.arange(sum(copies) + 2)
    return np.array(log_tails(Trials.of(np.array([log_p]), np.array(copies, float)), 0 * counts, counts))


LOG_CHANCES = st.sampled_from([0.0, -np.inf, -np.log(2)]) | st.floats(-14, 3.3).map(lambda power: -(10**power))


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.lists(st.tuples(LOG_CHANCES, st.integers(0, 12)), min_size=1, max_size=6))
def test_every_count_of_any_trials(entries):
    log_p, copies = zip(*entries, strict=True)
    assert all_tails(log_p, copies) == pytest.approx(by_recursion(log_p, copies), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("p", [1e-6, 0.049, 0.051, 0.5])
def test_many_trials_against_the_binomial(p):
    n = 50_000
    counts = np.unique(np.clip(n * p + np.arange(-20, 21) * np.sqrt(n * p + 1), 0, n).astype(int))
    above, below = log_tails(Trials.of(np.log([[p]]), np.array([float(n)])), 0 * counts, counts)
    assert above == pytest.approx(stats.binom.logsf(counts - 1, n, p), rel=1e-9, abs=1e-8)
    assert below == pytest.approx(stats.binom.logcdf(counts, n, p), rel=1e-9, abs=1e-8)
