"""The number of parameters is the rank of the constraints' covariance, and infinity is reported only when proved."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multinomial, poisson
from worlds import World

import multiedge as me
from multiedge_numeric.solver import newton

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")


def margins(size):
    """For the pairs of a directed network without self-loops, their coefficients in the out- and the in-sums."""
    i, j = np.nonzero(1 - np.eye(size))
    return i, j, np.hstack([np.eye(size)[i], np.eye(size)[j]])


@pytest.mark.parametrize("lines", [[], ["out_strength"], ["strength"]])
def test_the_canonical_rank_is_that_of_all_ways_to_deal_the_events(lines):
    counts = np.array([[0, 2, 1], [1, 0, 1], [1, 1, 0]])
    fit = me.Model(*lines, ensemble="canonical").fit(me.read(counts))
    i, j, design = margins(3)
    used = {(): 0, ("out_strength",): 3, ("strength",): 6}[tuple(lines)]
    design = np.column_stack([np.ones(6), design[:, :used]])
    deals = np.array([np.bincount(deal, minlength=6) for deal in itertools.combinations_with_replacement(range(6), 7)])
    shares = fit.matrix().to_numpy()[i, j]
    chances = multinomial.pmf(deals, 7, shares / shares.sum())
    covariance = np.atleast_2d(np.cov((deals @ design).T, aweights=chances, bias=True))
    assert fit.n_parameters == np.linalg.matrix_rank(covariance, tol=1e-9)
    assert fit.n_parameters == me.Model(*lines).fit(me.read(counts)).n_parameters - 1


def hurdle_covariance(fit, size):
    """Of strengths and degrees, by summing each pair's law over its counts."""
    i, j, design = margins(size)
    found = fit.constraints().groupby("constraint").finite_part.apply(np.array)
    rates = np.exp(found.total + found.out_strength[i] + found.in_strength[j])
    occupied = fit.pairs(absent=True).p_occupied.to_numpy()
    counts = np.arange(int(2 * rates.max()) + 50)
    covariance = np.zeros((4 * size, 4 * size))
    for rate, chance, row in zip(rates, occupied, design, strict=True):
        law = np.append(1 - chance, chance * poisson.pmf(counts[1:], rate) / -np.expm1(-rate))
        covariance += np.kron(np.cov([counts, counts > 0], aweights=law, bias=True), np.outer(row, row))
    return covariance


def test_undetermined_multipliers_are_no_parameters():
    size, lost = 7, 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        counts = (rng.random((size, size)) < 0.5) * rng.integers(2, 3000, (size, size)) * (1 - np.eye(size, dtype=int))
        fit = me.Model("strength", "degree").fit(me.read(counts))
        values = np.linalg.eigvalsh(hurdle_covariance(fit, size))
        assert np.sum(values > 1e-7) <= fit.n_parameters <= np.sum(values > 2e-10)
        lost += "undetermined" in set(fit.constraints().status)
    assert lost


def test_a_limit_that_the_solver_only_approached_is_proved_and_is_no_parameter(monkeypatch):
    """No event lies on a pair with a fare above the least, which only the total and the fares together show."""
    world = World.random(0)
    pairs = world.pairs.assign(fare=1.0 + (world.pairs.weight == 0) * (world.pairs.wait < 0.5))
    world = World(pairs, world.nodes, world.kind, world.law)
    taken = world.fit("strength", "x = t * fare")
    monkeypatch.setattr(newton, "PATIENCE", 1000)  # the solver never looks for a limit
    approached = world.fit("strength", "x = t * fare")
    rows = pd.DataFrame([fit.constraints().iloc[-1] for fit in (taken, approached)])
    assert rows.status.tolist() == ["limit", "unbounded"]
    assert rows.multiplier.tolist() == [-np.inf, -np.inf]
    assert approached.n_parameters == taken.n_parameters == 2 * len(world.nodes) - 1
