"""Counts beyond the reach of numpy's and scipy's samplers are drawn with the right law, or refused."""

import subprocess
import sys

import numpy as np
import pytest
from brute_force import BASES, all_matrices, law_of, network_of, p_value, stacked
from scipy import stats

import multiedge as me
from multiedge_derive.errors import ConvergenceError
from multiedge_numeric.fitted import classical_laws, large_counts

SIZE = 4000
TABLE = np.array([[2, 1], [1, 0.9]])


def assert_normal(counts, mean, variance):
    assert stats.kstest((counts - mean) / np.sqrt(variance), "norm").pvalue > 1e-4
    assert np.mean(counts % 2) == pytest.approx(0.5, abs=0.05)  # no last digit is lost


def assert_follows(counts, law):
    assert p_value(counts.tolist(), {k: law.pmf(k) for k in range(int(law.support()[1]) + 1)}) > 1e-4


@pytest.mark.parametrize("mean", [2e10, 1e13, 5e15])
def test_large_poisson_counts(mean):
    assert_normal(large_counts.poisson(np.random.default_rng(0), np.full(SIZE, mean)), mean, mean)


def test_splitting_keeps_the_law_exactly(monkeypatch):
    monkeypatch.setattr(large_counts, "LARGEST_TRIALS", 3)
    rng = np.random.default_rng(0)
    assert_follows(large_counts.binomial(rng, np.full(SIZE, 25), np.array(0.3)), stats.binom(25, 0.3))
    good, bad, taken = (np.full(SIZE, number) for number in (12, 20, 15))
    assert_follows(large_counts.hypergeometric(rng, good, bad, taken), stats.hypergeom(32, 12, 15))

    rows, columns = np.array([3, 1, 2]), np.array([2, 2, 2])
    matrices = all_matrices(np.ones((3, 3), bool), 6)
    matrices = matrices[(matrices.sum(axis=2) == rows).all(axis=1) & (matrices.sum(axis=1) == columns).all(axis=1)]
    tables = large_counts.tables(rng, rows, columns, SIZE)
    assert p_value((table.tobytes() for table in tables), law_of(matrices, BASES["multi-edge"])) > 1e-4


@pytest.mark.slow
def test_a_table_of_billions_does_not_crash_the_interpreter():
    program = """
import multiedge as me, pandas as pd
table = pd.DataFrame([[2_000_000_000, 10**9], [10**9, 900_000_000]], ["a", "b"], ["c", "d"])
fit = me.Model("strength").fit(me.read(table, kind="bipartite"))
print(fit.sample(seed=1, ensemble="microcanonical")[0].n_events)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert int(done.stdout) == 4_900_000_000


@pytest.mark.parametrize("scale", [4.3e8, 1e9, 1e15], ids=["just within scipy's reach", "billions", "near 2**53"])
def test_a_large_table_is_hypergeometric(scale):
    table = np.rint(scale * TABLE).astype(np.int64)
    draws = me.Model("strength").fit(network_of(table, "bipartite")).sample(2000, seed=1, ensemble="microcanonical")
    total, row, column = (float(part.sum()) for part in (table, table[0], table[:, 0]))
    mean = row * column / total
    assert_normal(stacked(draws)[:, 0, 0], mean, mean * (1 - row / total) * (1 - column / total))


@pytest.mark.parametrize("mean", [2**40, 10**14, 5 * 10**15])
def test_a_large_mean_is_drawn_or_refused_and_never_capped(mean):
    fit = me.Model().fit(network_of([[mean]], "bipartite"))
    try:
        counts = stacked(fit.sample(2000, seed=1))[:, 0, 0]
    except me.InputError as error:
        assert mean > 10**15
        assert "larger units" in str(error)
    else:
        assert_normal(counts, mean, mean)


def test_a_chain_refuses_counts_that_floats_cannot_weigh():
    fit = me.Model("strength").fit(network_of(10**12 * np.array([[0, 9, 1], [1, 0, 9], [9, 1, 0]])))
    with pytest.raises(me.InputError, match="larger units"):
        fit.sample(ensemble="microcanonical")


def test_a_continued_fraction_that_has_not_converged_is_refused(monkeypatch):
    law = classical_laws.Poisson(np.log([1e6]))
    count = np.array([1e6 + 5000])
    assert law.above(count) == pytest.approx(np.log(2.93e-7), abs=0.01)
    monkeypatch.setattr(classical_laws, "FRACTION_STEPS", 3)
    with pytest.raises(ConvergenceError, match="did not converge"):
        law.above(count)
