"""Laws of many pieces, whose kernels are joined in floats."""

import mpmath as mp
import numpy as np
import pytest
from scipy.special import gammaln, softmax

import multiedge as me
from multiedge_derive.laws.pair import temperature
from multiedge_derive.laws.precise_moments import direct_moments
from multiedge_derive.system import System
from multiedge_numeric.kernels import generate


@pytest.mark.parametrize("law", ["multi-edge", "weighted"])
@pytest.mark.parametrize("heat", [1.0, 7.0])
def test_joined_pieces_give_the_derived_moments(law, heat, monkeypatch):
    pair = System.of(["edges", "a = min(t, 4)"], law).pair
    fields = -np.random.default_rng(0).uniform([0.1, -9, -2], [3, 9, 2], (20, 3)).T
    derived = generate.lambdified((*pair.fields, temperature), tuple(pair.moments(pair.free, heat != 1)))
    monkeypatch.setattr(generate, "MAX_NESTED_PIECES", 1)
    joined = generate.kernel.__wrapped__(pair, pair.free, heat != 1)
    assert np.array([*joined(*fields, heat)]) == pytest.approx(np.array(derived(*fields, heat)), rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("statistic", ["t >= {}", "t < {}", "t != {}"])
def test_a_statistic_that_is_all_but_certain_keeps_its_tiny_covariances(statistic, monkeypatch):
    pair = System.of([f"a{step} = {statistic.format(step)}" for step in (2, 5, 9)], "layers:30").pair
    monkeypatch.setattr(generate, "MAX_NESTED_PIECES", 1)
    kernel = generate.kernel.__wrapped__(pair, pair.free, False)
    for fields in np.random.default_rng(0).uniform([-9, -60, -60, -60], [9, 60, 60, 60], (20, 4)):
        with mp.workdps(50):
            true, _ = direct_moments(pair, None, [mp.mpf(field) for field in fields])
        found = kernel(*fields[:, None], 1.0)
        for k, m in pair.field_pairs:
            spread = mp.sqrt(true.covariance(k, k) * true.covariance(m, m))
            assert abs(found.covariance(k, m)[0] - true.covariance(k, m)) < 1e-10 * spread


@pytest.mark.parametrize(("law", "field"), [("multi-edge", 5.0), ("layers:200", 1.0)])
def test_a_cap_that_is_all_but_reached_keeps_its_tiny_variance(law, field):
    pair = System.of(["a = min(t, 20)"], law).pair
    with mp.workdps(50):
        true, _ = direct_moments(pair, None, [mp.mpf(field), mp.mpf(0.25)])
    found = generate.kernel(pair, pair.free)(np.array([field]), np.array([0.25]), 1.0)
    assert found.covariance(1, 1)[0] == pytest.approx(float(true.covariance(1, 1)), rel=1e-10, abs=0)


@pytest.mark.slow
def test_a_dozen_thresholds_meet_their_targets_by_direct_summation():
    counts = np.random.default_rng(0).integers(0, 66, (14, 14))
    steps = np.arange(5, 65, 5)
    fit = me.Model(*[f"a{step} = t >= {step}" for step in steps]).fit(me.read(counts, self_loops=True))
    grid = np.arange(400)
    passed = grid >= steps[:, None]
    heights = fit.multipliers["total"] * grid + [fit.multipliers[f"a{step}"] for step in steps] @ passed
    chances = softmax(heights - gammaln(grid + 1))
    assert passed @ chances == pytest.approx([(counts >= step).mean() for step in steps], rel=1e-7)
    assert grid @ chances == pytest.approx(counts.mean(), rel=1e-7)


def test_too_many_thresholds_are_refused_with_the_limit():
    with pytest.raises(me.DeclarationError, match="26 runs, and the limit is 20"):
        me.Model(*[f"a{n} = t >= {100 * n}" for n in range(1, 26)])


@pytest.mark.parametrize("field", [-2.0, -0.01, -1e-7])
def test_a_far_geometric_tail_has_its_chance_however_slowly_it_falls(field):
    pair = System.of(["a = t >= 100"], "weighted").pair
    found = generate.kernel(pair, pair.free)(np.array([field]), np.array([0.0]), 1.0)
    assert found.means[1][0] == pytest.approx(np.exp(100 * field), rel=1e-12, abs=0)
    assert found.mean[0] == pytest.approx(1 / np.expm1(-field), rel=1e-12)


def test_stable_forms_that_would_take_minutes_to_write_are_left_out_with_the_reason():
    theory = me.Model(*[f"a{n} = t >= {n}" for n in range(2, 11)]).derive()
    assert "up to 8 thresholds" in " ".join(theory.render("text", show=["all"]).split())
    with pytest.raises(me.DeclarationError, match="this model has 9"):
        theory.render("python")
