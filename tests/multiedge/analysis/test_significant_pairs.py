"""Corrections, backbones and over-dispersion."""

import numpy as np
import pytest
from brute_force import cells, network_of, synthetic
from scipy.stats import binom, false_discovery_control

import multiedge as me
from multiedge_numeric.inference import significance

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")


@pytest.fixture(scope="module")
def fit():
    return me.Model("strength").fit(synthetic(25, mean=8))


@pytest.mark.parametrize("tail", ["above", "below", "both"])
def test_corrections_count_every_allowed_pair(fit, tail):
    everything = fit.test(absent=True, tail=tail).table
    above, below = (10 ** everything[f"log10_p_{side}"] for side in ("above", "below"))
    p = {"above": above, "below": below, "both": (2 * np.minimum(above, below)).clip(upper=1)}[tail]
    assert len(p) == 25 * 24
    adjusted = {"benjamini-hochberg": false_discovery_control(p), "bonferroni": p * len(p), "none": p}
    for correction, values in adjusted.items():
        result = fit.test(correction=correction, tail=tail, alpha=0.1)
        assert 0 < result.n_significant == np.sum(values <= 0.1) < result.n_tests
        assert list(result.table["significant"]) == list((values <= 0.1)[everything["observed"] > 0])


@pytest.mark.parametrize(
    ("constraints", "options"),
    [(["strength"], {"ensemble": "canonical"}), (["out_strength", "edges"], {}), (["strength"], {"law": "weighted"})],
)
def test_the_error_rate_holds_on_null_draws(constraints, options):
    fit, n, alpha = me.Model(*constraints, **options).fit(synthetic(10, mean=300)), 200, 0.2
    results = [fit.test(network=draw, alpha=alpha) for draw in fit.sample(n, seed=0)]
    # Every discovery is false here, so the false discovery rate is the chance of making any.
    assert binom.ppf(1e-4, n, 0.8 * alpha) <= sum(r.n_significant > 0 for r in results) <= binom.isf(1e-4, n, alpha)
    assert np.mean([result.over_dispersion for result in results[:60]]) == pytest.approx(1, abs=0.12)


def test_planted_edges_are_the_backbone():
    counts = np.random.default_rng(0).poisson(3, (30, 30))
    counts[2, 7] = counts[11, 20] = 60
    network = network_of(np.triu(counts, 1), "undirected")
    result = me.Model("strength").fit(network).test(correction="bonferroni")
    backbone = result.backbone()
    assert backbone.edges().to_numpy().tolist() == [["n02", "n07", 60], ["n11", "n20", 60]]
    assert backbone.nodes().equals(network.nodes())
    assert str(result).startswith("2 of 435 pairs hold more events than expected (Bonferroni")


def test_over_dispersion_is_the_direct_sum(fit):
    means, mask = fit.matrix().to_numpy(), cells(fit.network)
    squares = ((fit.network.to_numpy() - means) ** 2 / (means + 1))[mask].sum()
    expected = (means / (means + 1)).sum() * (1 - 49 / mask.sum())
    assert fit.test().over_dispersion == pytest.approx(squares / expected)
    assert "vary more" in str(fit.test())
    again = me.Model("strength").fit(fit.sample(seed=0)[0])
    assert again.test().over_dispersion == pytest.approx(1, abs=0.2)


def test_over_dispersion_without_visiting_pairs(monkeypatch):
    fit = me.Model("strength").fit(synthetic(520, mean=0.8))
    exact = fit.test().over_dispersion
    monkeypatch.setattr(significance, "MOST_CELLS", 0)
    assert 0 < abs(fit.test().over_dispersion / exact - 1) < 0.01


def test_known_pairs_are_not_tests_and_forbidden_ones_are_impossible():
    network = network_of([[0, 90, 1], [2, 0, 0], [1, 3, 0]])
    fit = me.Model().fit(network, known_pairs=[("n0", "n1", 90)], forbid_pairs=[("n1", "n2")])
    result = fit.test(absent=True)
    assert (result.n_tests, len(result.table)) == (4, 5)
    assert result.table.iloc[0].tolist() == ["n0", "n1", 90, 90.0, 0.0, 0.0, False]
    other = fit.test(network=[("n1", "n2", 1), ("n2", "n0", 1)]).table
    assert other.loc[0, ["log10_p_above", "significant"]].tolist() == [-np.inf, True]


def test_bad_requests(fit):
    for options, message in (
        ({"alpha": 5}, "between 0 and 1"),
        ({"correction": "bonferoni"}, "Did you mean 'bonferroni'"),
        ({"tail": "upper"}, "no tail"),
        ({"network": [("n01", "elsewhere", 2)]}, "lacks: elsewhere"),
        ({"network": synthetic(25, "undirected")}, "is undirected"),
    ):
        with pytest.raises(me.InputError, match=message):
            fit.test(**options)
    with pytest.raises(me.InputError, match="no observed network"):
        me.Model("strength").fit(targets={"out_strength": [2, 2, 3], "in_strength": [2, 3, 2]}).test()


def test_real_flights_are_ranked_far_beyond_floats(real_data):
    table = me.Model("strength").fit(real_data / "flights" / "edges.csv").test().table
    assert np.isfinite(table[["log10_p_above", "log10_p_below"]]).all(axis=None)
    assert table["log10_p_above"].nsmallest(100).is_unique
    assert table["log10_p_above"].nsmallest(100).max() < -324
