"""Forbidden and known pairs, priors, held multipliers and intervening opportunities."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from ipfn.ipfn import ipfn
from plain_solver import far, solve, town

import multiedge as me

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
KINDS = ["directed", "undirected", "bipartite"]


def without(place, left_out):
    return replace(
        place,
        pairs=[p for p, out in zip(place.pairs, left_out, strict=True) if not out],
        counts=place.counts[~left_out],
    )


def means(place, lines, **options):
    p, log_likelihood = solve(place, lines, **options)
    return p @ np.arange(p.shape[1]), log_likelihood


@pytest.mark.parametrize("kind", KINDS)
def test_pairs_forbidden_by_a_condition_or_by_a_list(kind):
    place = town(kind, size=10)
    barred = np.array([far(a, b) > 0.7 for a, b in place.pairs])
    with pytest.raises(me.InputError, match="forbidden"):
        me.Model(forbid="distance > 0.7").fit(place.network())
    place.counts[barred] = 0
    wanted, log_likelihood = means(without(place, barred), ["strength", "degree"])
    listed = [(a.id, b.id) for (a, b), out in zip(place.pairs, barred, strict=True) if out]
    for fit in (
        me.Model("strength", "degree", forbid="distance > 0.7").fit(place.network()),
        me.Model("strength", "degree").fit(place.network(), forbid_pairs=listed),
    ):
        assert len(fit.pairs(absent=True)) == (~barred).sum()
        assert place.column(fit, "expected")[~barred] == pytest.approx(wanted, abs=1e-6)
        assert fit.log_likelihood == pytest.approx(log_likelihood)


def test_unreachable_pairs_are_forbidden_by_their_infinite_cost():
    counts = np.array([[0, 4, 0, 1], [2, 0, 3, 1], [0, 5, 0, 2], [1, 1, 4, 0]])
    skim = np.array([[0, 1, np.inf, 3], [1, 0, 2, 2], [np.inf, 2, 0, 1], [3, 2, 1, 0]])
    network = me.read(counts, pair_data={"distance": skim})
    with pytest.raises(me.InputError, match=r"0 -> 2.*--forbid"):
        me.Model("cost").fit(network)
    expected = me.Model("cost", forbid="distance > 300").fit(network).matrix().to_numpy()
    assert expected[0, 2] == 0
    assert np.sum(expected * np.nan_to_num(skim, posinf=0)) == pytest.approx(
        np.sum(counts * np.nan_to_num(skim, posinf=0))
    )


@pytest.mark.parametrize("kind", KINDS)
def test_known_pairs_keep_their_counts_and_leave_the_targets(kind):
    place = town(kind, size=10)
    known = np.arange(len(place.pairs)) % 7 == 0
    listed = [(a.id, b.id) for (a, b), chosen in zip(place.pairs, known, strict=True) if chosen]
    fit = me.Model("strength", "edges").fit(place.network(), known_pairs=listed)
    assert list(place.column(fit, "expected")[known]) == list(place.counts[known])
    assert place.column(fit, "expected")[~known] == pytest.approx(
        means(without(place, known), ["strength", "edges"])[0], abs=1e-6
    )
    assert fit.forecast().matrix().to_numpy() == pytest.approx(fit.matrix().to_numpy(), abs=1e-6)


def test_known_pairs_come_off_given_margins():
    margins = {"out_strength": [10, 6, 8, 6], "in_strength": [7, 9, 7, 7]}
    expected = me.Model("strength").fit(targets=margins, known_pairs={("0", "1"): 5}).matrix()
    assert expected.loc["0", "1"] == 5
    assert expected.sum(axis=1).tolist() == pytest.approx(margins["out_strength"])
    with pytest.raises(me.InfeasibleError, match="Known pairs"):
        me.Model("strength").fit(targets=margins, known_pairs={("0", "1"): 11})


def test_strengths_with_a_prior_are_iterative_proportional_fitting():
    rng = np.random.default_rng(0)
    seed = rng.gamma(0.5, 3, (9, 9)) * (rng.random((9, 9)) > 0.2)
    rows, columns = rng.uniform(5, 50, (2, 9))
    columns *= rows.sum() / columns.sum()
    peer = ipfn(seed.copy(), [rows, columns], [[0], [1]], convergence_rate=1e-12, rate_tolerance=0, max_iteration=5000)
    network = me.read(nodes={"out_strength": rows, "in_strength": columns}, self_loops=True)
    assert me.Model("strength").fit(network, prior=seed).matrix().to_numpy() == pytest.approx(
        peer.iteration(), rel=1e-7
    )


@pytest.mark.parametrize("law", ["multi-edge", "weighted", "layers:9"])
def test_a_prior_by_expression(law):
    place = town()
    log_prior = np.log([b.mass / (1 + far(a, b)) for a, b in place.pairs]) - 2
    fit = me.Model("out_strength", "edges", prior="exp(-2) * target.mass / (1 + distance)", law=law).fit(
        place.network()
    )
    wanted, log_likelihood = means(place, ["out_strength", "edges"], law=law, log_prior=log_prior)
    assert place.column(fit, "expected") == pytest.approx(wanted, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(log_likelihood)


def test_a_held_multiplier_is_a_prior():
    place = town()
    fit = me.Model("strength", "cost").fit(place.network(), hold={"cost": -2.5})
    wanted, log_likelihood = means(place, ["strength"], log_prior=np.array([-2.5 * far(a, b) for a, b in place.pairs]))
    assert place.column(fit, "expected") == pytest.approx(wanted, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(log_likelihood)
    assert fit.multipliers["cost"] == -2.5
    assert fit.n_parameters == 15


def test_a_forecast_keeps_the_decay_for_new_margins_and_new_costs():
    place = town()
    fit = me.Model("strength", "cost").fit(place.network())
    rows, columns = np.linspace(10, 30, 8), np.linspace(25, 15, 8)
    for stretch in (1, 3):
        nodes = place.nodes.assign(x=place.nodes.x * stretch, y=place.nodes.y * stretch)
        future = fit.forecast(me.read(nodes=nodes.assign(out_strength=rows, in_strength=columns)))
        distance = np.hypot(*(np.subtract.outer(*[nodes[axis].to_numpy()] * 2) for axis in "xy"))
        seed = np.exp(fit.multipliers["cost"] * distance) * (1 - np.eye(8))
        peer = ipfn(seed, [rows, columns], [[0], [1]], convergence_rate=1e-12, rate_tolerance=0, max_iteration=5000)
        assert future.matrix().to_numpy() == pytest.approx(peer.iteration(), rel=1e-7)


def test_a_forecast_keeps_an_empty_bin_empty():
    place = town()
    beyond = np.array([far(a, b) >= 0.8 for a, b in place.pairs])
    place.counts[beyond] = 0
    fit = me.Model("strength", "bins = t per bin(distance, 0.4, 0.8)").fit(place.network())
    future = fit.forecast(targets={"out_strength": [20] * 8, "in_strength": [20] * 8})
    assert beyond.any()
    assert not place.column(future, "expected")[beyond].any()
    assert future.matrix().sum().tolist() == pytest.approx([20] * 8)


def between(place, a, b):
    return sum(c.mass for c in place.nodes.itertuples() if c != a and far(a, c) < far(a, b))


def test_stouffer_and_radiation_are_declarations():
    place = town(size=10)
    opportunities = np.array([between(place, a, b) for a, b in place.pairs])
    m, n = np.array([(a.mass, b.mass) for a, b in place.pairs]).T
    stouffer = me.Model("out_strength", "passed = t * intervening.mass").fit(place.network())
    assert place.column(stouffer, "expected") @ opportunities == pytest.approx(place.counts @ opportunities)

    prior = "target.mass / ((source.mass + intervening.mass) * (source.mass + target.mass + intervening.mass))"
    radiation = me.Model("out_strength", prior=prior).fit(place.network())
    outflow = pd.Series(place.counts).groupby([a.id for a, _ in place.pairs]).transform("sum")
    share = m * n / ((m + opportunities) * (m + n + opportunities)) / (1 - m / place.nodes.mass.sum())
    assert place.column(radiation, "expected") == pytest.approx((outflow * share).to_numpy())


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"hold": {"cots": 1}}, "Did you mean 'cost'"),
        ({"hold": {"cost": 1}, "targets": {"cost": 5}}, "both"),
        ({"hold": {"cost": np.inf}}, "finite"),
        ({"targets": {"out_strength": [1, 2]}}, "needs 8"),
        ({"targets": {"out_strength": {"n00": 1}}}, "missing.*n01"),
        ({"targets": {"out_strength": {"nobody": 1}}}, "not one of its groups"),
        ({"known_pairs": {("n00", "n01"): 99}}, "was observed"),
        ({"prior": "distance"}, "Model"),
        ({"tolerance": 0}, "tolerance"),
        ({"memory": "lots"}, "memory budget"),
        ({"ensemble": "micro"}, "grand-canonical"),
    ],
)
def test_bad_options_are_named(options, says):
    with pytest.raises(me.InputError, match=says):
        me.Model("strength", "cost").fit(town().network(), **options)


def test_a_prior_matrix_counts_once_in_a_refit_and_carries_over_to_a_forecast():
    network, seed = town().network(), np.random.default_rng(0).uniform(0.2, 3, (8, 8))
    fit = me.Model("strength").fit(network, prior=seed)
    for again in (fit.model.fit(network, prior=seed), fit.forecast(network), fit.forecast(prior=seed)):
        assert again.matrix().to_numpy() == pytest.approx(fit.matrix().to_numpy())


def test_a_prior_too_small_for_floats_forbids_nothing():
    network = town().network()
    fit = me.Model("cost", prior="exp(-2000 * distance)").fit(network)
    assert fit.multipliers["cost"] - 2000 == pytest.approx(me.Model("cost").fit(network).multipliers["cost"], abs=1e-6)


def test_holding_a_fitted_multiplier_keeps_the_entropy():
    fit = me.Model("strength", "cost").fit(town().network())
    assert fit.forecast().entropy == pytest.approx(fit.entropy)


def test_a_multiplier_that_is_infinite_together_with_another_cannot_be_kept():
    fit = me.Model("out_strength", "out_degree").fit(np.array([[0, 1, 0], [4, 0, 0], [0, 3, 0]]))
    with pytest.raises(me.InputError, match=r"Cannot keep out_degree\[0\]"):
        fit.forecast(keep="out_degree")


def test_a_known_pair_needs_its_cost_if_that_comes_off_a_target():
    skim = np.array([[0, np.nan, 3], [1, 0, 2], [3, 2, 0]])
    network = me.read(nodes={"id": ["0", "1", "2"]}, pair_data={"distance": skim})
    with pytest.raises(me.InputError, match=r"distance is missing.*0 -> 1"):
        me.Model("cost").fit(network, targets={"total": 20, "cost": 40}, known_pairs={("0", "1"): 5})
