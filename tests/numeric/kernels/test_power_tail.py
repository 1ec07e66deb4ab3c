"""Sums, tails and draws of power laws, in floats and in mpmath, against zeta functions and Lambert's W."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from multiedge_derive.errors import InputError, VerificationError
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_derive.system import System
from multiedge_numeric.fitted.pieces import runs_of
from multiedge_numeric.kernels import generate


@pytest.fixture(scope="module")
def pair():
    return System.of(["c = log(1 + t)"], "weighted").pair


def in_floats(pair, *fields):
    return np.ravel(list(generate.kernel(pair, pair.free)(*np.array(fields, float)[:, None], 1.0)))


def zeta_moments(s):
    """Those of t and ln(1 + t), where 1 + t has the zeta law."""

    def mean(power, logs):
        return (-1) ** logs * mp.zeta(s - power, 1, logs) / mp.zeta(s) if s - power > 1 else mp.inf

    variance = mean(2, 0) - mean(1, 0) ** 2 if s > 3 else mp.inf
    covariance = mean(1, 1) - mean(1, 0) * mean(0, 1) if s > 2 else mp.inf
    return [mp.log(mp.zeta(s)), mean(1, 0) - 1, mean(0, 1), variance, covariance, mean(0, 2) - mean(0, 1) ** 2]


@pytest.mark.parametrize("s", [1.001, 1.5, 2.0, 2.001, 2.8, 3.0, 3.001, 7.0, 40.0])
def test_a_pure_power_law_has_the_moments_of_zeta_even_where_they_are_infinite(pair, s):
    with mp.workdps(60):
        true = zeta_moments(mp.mpf(s))
    assert in_floats(pair, 0, -s) == pytest.approx(np.array(true, float), rel=2e-13, abs=0)
    with mp.workdps(30):
        found, _ = direct_moments(pair, None, [mp.mpf(0), -mp.mpf(s)])
        assert all(a == b or abs(a / b - 1) < 1e-29 for a, b in zip(found, true, strict=True))


@pytest.mark.parametrize(("rate", "s"), [(-1e-14, 2), (-1e-6, 3), (-1e-3, -3), (-0.029, 1), (-0.049, 0), (-0.051, 2)])
def test_a_power_law_with_a_far_cut_off_is_a_polylogarithm(pair, rate, s):
    with mp.workdps(30):
        z, first, second = (mp.polylog(s - power, mp.exp(rate)).real for power in range(3))
        true = [mp.log(z) - rate, first / z - 1, second / z - (first / z) ** 2]
        found, _ = direct_moments(pair, None, [mp.mpf(rate), mp.mpf(-s)])
        assert all(abs(a / b - 1) < 1e-14 for a, b in zip([found.log_z, found.mean, found.variance], true, strict=True))
    assert in_floats(pair, rate, -s) == pytest.approx(np.array(list(found), float), rel=1e-12)


@pytest.mark.parametrize("gap", [0, 2**-40, 1e-4, 0.5])
def test_the_borel_law_up_to_its_edge(gap):
    borel = System.of([], "borel = t**(t - 1) / factorial(t) on 1..").pair
    with mp.workdps(40):
        tree = -mp.lambertw(-mp.exp(-1 - gap)).real if gap else 1
        true = [mp.log(tree), *([1 / (1 - tree), tree / (1 - tree) ** 3] if gap else [mp.inf] * 2)]
    assert in_floats(borel, -1 - gap) == pytest.approx(np.array(true, float), rel=1e-12, abs=1e-15)


@pytest.mark.parametrize("fields", [(0, -1), (0, 0), (1e-300, -5)])
def test_beyond_the_edge_there_is_no_number(pair, fields):
    assert np.isnan(in_floats(pair, *fields)).all()
    with pytest.raises(VerificationError, match="diverges"):
        direct_moments(pair, None, list(map(mp.mpf, fields)))


@pytest.mark.parametrize("s", [1.2, 2.5, 9.0])
def test_tails_are_hurwitz_zeta_functions(pair, s):
    (run,) = runs_of(pair, pair.free)
    counts = np.array([0, 1, 62, 63, 64, 1000, 10**5, 10**11])
    with np.errstate(all="ignore"):
        split = run.split(np.tile([[0.0], [-s]], len(counts)), counts)
    assert split.more == pytest.approx(np.log(special.zeta(s, counts + 2) / special.zeta(s)), rel=1e-12)
    assert split.equal == pytest.approx(-s * np.log1p(counts) - np.log(special.zeta(s)), rel=1e-12)


@pytest.mark.parametrize(("rate", "s"), [(0, 1.5), (-1e-3, 0.5), (-2e-3, -2)])
def test_draws_follow_the_law(pair, rate, s):
    """The bins cut through the zones, so they test the draw within a zone too."""
    (run,) = runs_of(pair, pair.free)
    drawn = run.draw_above_lowest(np.random.default_rng(0), np.tile([[rate], [-s]], 20_000))
    counts = np.arange(1, 50_000)
    total = special.zeta(s, 2) if rate == 0 else np.sum(np.exp(rate * counts) * (1.0 + counts) ** -s)
    edges = np.unique(np.geomspace(100 if s < 0 else 2, 4000, 40).astype(int))
    below = np.cumsum(np.exp(rate * counts) * (1.0 + counts) ** -s)[edges - 1] / total
    found = np.bincount(np.searchsorted(edges, drawn), minlength=len(edges) + 1)
    assert stats.chisquare(found, len(drawn) * np.diff([0, *below, 1])).pvalue > 1e-3


def test_a_draw_beyond_the_whole_numbers_of_floats_is_refused(pair):
    (run,) = runs_of(pair, pair.free)
    with pytest.raises(InputError, match="tail is so heavy"):
        run.draw_above_lowest(np.random.default_rng(0), np.tile([[0], [-1.05]], 100))


@pytest.mark.parametrize("field", [-2.0, -0.3])
def test_a_stretched_exponential_is_summed_on_the_edge_too(field):
    stretched = System.of(["c = sqrt(t)"], "weighted").pair
    counts = np.arange(60_000)
    weights = np.exp(field * np.sqrt(counts))
    true = [np.log(weights.sum()), counts @ weights / weights.sum()]
    assert in_floats(stretched, 0, field)[:2] == pytest.approx(true, rel=1e-12)
    if field < -1:
        found, _ = direct_moments(stretched, None, [mp.mpf(0), mp.mpf(field)])
        assert [float(found.log_z), float(found.mean)] == pytest.approx(true, rel=1e-12)
    assert np.isnan(in_floats(stretched, 0, 0.0)).all()
