"""Every verb on a power law whose total is held at 0, where the variance or even the mean is infinite."""

import json

import numpy as np
import pytest
from plain_solver import town
from scipy.special import zeta

import multiedge as me

pytestmark = [pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning"), pytest.mark.slow]


@pytest.fixture(scope="module", params=[1.7, 2.5])
def place(request):
    found = town(size=12)
    found.counts = np.random.default_rng(3).zipf(request.param, len(found.pairs)) - 1
    return found


def fitted(place, *more):
    return me.Model("tail = log(1 + t)", *more, law="weighted").fit(place.network(), hold={"total": 0})


def test_it_is_the_likeliest_zeta_law_with_its_means_and_tails(place):
    fit = fitted(place)
    s = -fit.multipliers["tail"]

    def log_likelihood(s):
        return -s * np.log1p(place.counts).sum() - len(place.counts) * np.log(zeta(s))

    assert fit.log_likelihood == pytest.approx(log_likelihood(s)) == -fit.entropy
    assert max(log_likelihood(s - 1e-5), log_likelihood(s + 1e-5)) < log_likelihood(s)
    assert place.column(fit, "expected") == pytest.approx(zeta(s - 1) / zeta(s) - 1 if s > 2 else np.inf)
    tested = fit.test()
    assert 10 ** tested.table["log10_p_above"].to_numpy() == pytest.approx(
        zeta(s, tested.table["observed"] + 1) / zeta(s)
    )
    assert tested.over_dispersion is None


@pytest.mark.parametrize("more", [(), ("degree",)])
def test_it_is_summarised_verified_drawn_and_saved(place, more, tmp_path):
    fit = fitted(place, *more)
    assert "nan" not in fit.summary()
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["multipliers"]["total"] == 0
    assert fit.verify().worst_residual < 1e-8

    sums = [np.log1p(draw.to_numpy()).sum() for draw in fit.sample(200, seed=1)]
    assert np.mean(sums) == pytest.approx(np.log1p(place.counts).sum(), abs=4 * np.std(sums) / np.sqrt(200))

    strengths = fit.test_structure("strength", n=20, seed=1)["out_strength"]
    assert strengths["z"].isna().all()
    assert strengths["p"].between(0, 1).all()

    fit.save(tmp_path / "fit")
    assert me.load(tmp_path / "fit").pairs().equals(fit.pairs())
