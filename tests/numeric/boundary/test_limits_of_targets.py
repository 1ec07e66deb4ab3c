"""Targets at a bound, gauges, and targets beyond reach."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_solver import features, solve, town
from scipy.optimize import linprog

import multiedge as me
from multiedge_numeric.boundary import diagnosis
from multiedge_numeric.solver import newton

quiet = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")


def occupation(fit):
    return fit.pairs(absent=True).pivot(index="source", columns="target", values="p_occupied").fillna(0).to_numpy()


def test_zero_saturated_and_single_event_nodes_are_exact():
    counts = np.array([[0, 4, 2, 3, 7], [1, 0, 1, 0, 0], [0, 0, 0, 0, 0], [5, 0, 2, 0, 0], [0, 3, 0, 6, 0]])
    fit = me.Model("s = t per source", "k = occupied per source").fit(counts)
    p, mean = occupation(fit), fit.matrix().to_numpy()
    assert list(p[0]) == [0, 1, 1, 1, 1]
    assert mean[1] == pytest.approx(p[1], rel=1e-15)
    assert not mean[2].any()
    assert list(fit.multipliers["s"][["1", "2"]]) == [-np.inf, -np.inf]
    assert list(fit.multipliers["k"][["0", "1"]]) == [np.inf, np.inf]
    assert "k is the most it can be: 0" in fit.summary()
    assert "s is the least it can be for k: 1" in fit.summary()


def test_as_many_events_as_edges_leaves_a_binary_network():
    counts = (np.random.default_rng(0).random((9, 9)) < 0.4) * (1 - np.eye(9, dtype=int))
    fit, binary = me.Model("degree").fit(counts), me.Model("degree", law="binary").fit(counts)
    assert fit.multipliers["total"] == -np.inf
    assert fit.to_dict()["multipliers"]["total"] is None
    assert fit.to_dict()["limits"] == {"total": "-inf"}
    assert fit.log_likelihood == pytest.approx(binary.log_likelihood)


def test_limits_force_further_limits():
    nested = np.fliplr(np.triu(np.ones((30, 30), int))) * 3
    fit = me.Model("degree").fit(me.read(nested, kind="bipartite"))
    assert set(fit.pairs()["p_occupied"]) == {1}
    assert fit.binary_entropy == 0


def test_an_empty_bin_and_a_full_layer():
    place = town(most=2)
    place.counts[[np.hypot(a.x - b.x, a.y - b.y) >= 0.6 for a, b in place.pairs]] = 0
    fit = me.Model("strength", "bins = t per bin(distance, 0.3, 0.6)").fit(place.network())
    assert fit.multipliers["bins"]["[0.6, inf)"] == -np.inf
    full = me.Model("out_strength", "out_degree", law="layers:3").fit(np.array([[0, 3, 0], [1, 0, 2], [2, 0, 0]]))
    assert full.matrix().iloc[0].tolist() == pytest.approx([0, 1.5, 1.5])
    assert "out_degree is the least it can be for out_strength" in full.summary().replace("3 * ", "")


def star(leaves):
    counts = np.zeros((leaves + 1, leaves + 1), int)
    counts[0, 1:], counts[1:, 0] = np.arange(1, leaves + 1), np.arange(leaves, 0, -1) ** 2
    return counts


def test_a_small_star_is_taken_exactly():
    fit = me.Model("strength").fit(star(5))
    assert not fit.matrix().to_numpy()[1:, 1:].any()
    assert fit.multipliers["out_strength"]["0"] == np.inf


@pytest.mark.slow
def test_a_large_star_reaches_the_tolerance_and_shows_no_infinite_multiplier_as_an_estimate():
    fit = me.Model("strength").fit(star(300))
    assert fit.matrix().to_numpy() == pytest.approx(star(300), rel=1e-6, abs=1e-6)
    with pytest.warns(me.MultiedgeWarning, match="infinite"):
        table = fit.constraints()
    assert table.loc[np.isinf(table["multiplier"]), "group"].tolist() == ["", "0", "0"]


@quiet
@given(st.integers(0, 10_000), st.sampled_from(["directed", "undirected", "bipartite"]))
@pytest.mark.slow
def test_on_tiny_networks_the_forced_pairs_are_those_of_the_plain_solver(seed, kind):
    place = town(kind, size=5, seed=seed)
    place.counts[0] += 1
    fit = me.Model("strength", "degree").fit(place.network())
    p, log_likelihood = solve(place, ["strength", "degree"])
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-7)
    assert place.column(fit, "p_occupied") == pytest.approx(1 - p[:, 0], abs=1e-6)


def test_metres_and_kilometres_fit_alike():
    place = town(size=12)
    near = me.Model("strength", "degree", "cost").fit(place.network())
    for unit in (1e-9, 1e6):
        scaled = me.Model("strength", "degree", f"cost = t * distance * {unit}").fit(place.network())
        assert scaled.multipliers["cost"] * unit == pytest.approx(near.multipliers["cost"], rel=1e-7)


def test_multipliers_are_normalised_and_rebuild_the_fit():
    place = town(size=14)
    fit = me.Model("strength", "cost").fit(place.network())
    own = fit.multipliers
    assert [own["out_strength"].mean(), own["strength"]["in"].mean()] == pytest.approx([0, 0], abs=1e-9)
    rebuilt = [
        own["total"]
        + own["out_strength"][a.id]
        + own["in_strength"][b.id]
        + own["cost"] * np.hypot(a.x - b.x, a.y - b.y)
        for a, b in place.pairs
    ]
    assert np.exp(rebuilt) == pytest.approx(place.column(fit, "expected"), rel=1e-9)
    with pytest.warns(me.MultiedgeWarning, match="not identified"):
        again = me.Model("cost", "strength", "twice = 2 * t per source").fit(place.network()).multipliers
    assert again["strength"].to_numpy() == pytest.approx(own["strength"].to_numpy(), abs=1e-7)
    assert not again["twice"].any()


def test_a_global_multiplier_that_others_imply_is_flagged():
    fit = me.Model("strength", "pull = t * target.mass", "cost").fit(town().network())
    with pytest.warns(me.MultiedgeWarning, match="pull is not identified"):
        assert fit.to_dict()["not_identified"] == ["total", "pull"]


def test_separate_parts_have_a_gauge_each():
    place = town(size=12)
    place.counts[[a.team != b.team for a, b in place.pairs]] = 0
    fit = me.Model("strength", forbid="source.team != target.team").fit(place.network())
    with pytest.warns(me.MultiedgeWarning, match="separate parts"):
        assert fit.n_parameters == 2 * (2 * 6 - 1)


@quiet
@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
def test_the_number_of_parameters_is_the_rank_of_the_constraints(kind):
    place = town(kind, size=16, seed=1)
    lines = ["strength", "cost", "edges", "teams = t per node.team", "mix = occupied per (source.team, target.team)"]
    terms = features(place, lines, np.arange(3.0))
    assert me.Model(*lines).fit(place.network()).n_parameters == np.linalg.matrix_rank(terms.reshape(len(terms), -1))


def test_fractional_margins_need_no_network():
    rows, columns = np.array([0.5, 2.25, 7.25]), np.array([1.0, 3.5, 5.5])
    network = me.read(nodes={"out_strength": rows, "in_strength": columns}, self_loops=True)
    fit = me.Model("strength").fit(network)
    assert fit.matrix().to_numpy() == pytest.approx(np.outer(rows, columns) / 10)
    assert fit.log_likelihood is None
    by_label = {"out_strength": pd.Series([4, 3, 2], list("abc")), "in_strength": {"c": 4, "b": 3, "a": 2}}
    assert me.Model("strength").fit(targets=by_label).matrix().loc["a", "b"] == pytest.approx(1.84487710514)


def test_totals_that_disagree_are_refused_with_both_figures_or_rescaled():
    margins = {"out_strength": [40, 25, 35], "in_strength": [30, 50, 41]}
    with pytest.raises(me.InfeasibleError, match=r"100.*121.*--rescale"):
        me.Model("strength").fit(targets=margins)
    fit = me.Model("strength").fit(targets=margins, rescale=True)
    assert fit.matrix().sum().tolist() == pytest.approx(np.array(margins["in_strength"]) / 1.21)
    assert "Rescaled in_strength" in fit.summary()


@pytest.mark.parametrize(
    ("lines", "targets", "says"),
    [
        (
            ["strength"],
            {"out_strength": [9, 2, 3], "in_strength": [8, 3, 3]},
            r"\[0\] \+ in_strength\[0\] <= total.*17 <= 14",
        ),
        (["out_strength"], {"out_strength": [1, 2, 3], "total": -6}, r"is -6"),
        (["out_degree"], {"out_degree": [3, 1, 1], "total": 9}, r"out_degree\[0\] <= 2"),
        (["out_degree"], {"out_degree": [2, 1, 1], "total": 3}, r"<= total.*4 <= 3"),
        (
            ["out_strength", "out_degree"],
            {"out_strength": [1, 5, 5], "out_degree": [2, 2, 2]},
            r"out_degree\[0\] <= out_s",
        ),
        (
            ["out_strength", "out_degree"],
            {"out_strength": [1, 5, 5], "out_degree": [0, 2, 2]},
            r"out_strength\[0\] <= 0",
        ),
        (
            ["strength", "degree"],
            {"out_strength": [8, 3, 3, 3], "in_strength": [8, 3, 3, 3], "out_degree": [2] * 4, "in_degree": [2] * 4},
            r"out_strength\[0\]",
        ),
    ],
)
def test_infeasible_targets_name_the_inequality(lines, targets, says):
    with pytest.raises(me.InfeasibleError, match=says):
        me.Model(*lines).fit(targets=targets)


@given(st.lists(st.integers(0, 6), min_size=4, max_size=7).filter(lambda k: sum(k) and sum(k) % 2 == 0))
def test_a_degree_sequence_fits_exactly_when_a_graph_has_it(degrees):
    network = me.read(nodes={"degree": degrees}, kind="undirected")
    try:
        fit = me.Model("degree").fit(network, targets={"total": 3 * sum(degrees)})
    except me.InfeasibleError:
        assert not nx.is_graphical(degrees)
    else:
        assert nx.is_graphical(degrees)
        assert fit.matrix().sum().tolist() == pytest.approx(6 * np.array(degrees), abs=1e-6)


@pytest.mark.parametrize("size", [8, 70])
def test_a_mean_cost_is_in_reach_exactly_between_two_transport_problems(size):
    place = town(size=size)
    sums = features(place, ["strength"], np.ones(1))[:, :, 0]
    costs = np.array([np.hypot(a.x - b.x, a.y - b.y) for a, b in place.pairs])
    model, network = me.Model("strength", "cost"), place.network()
    for sign in (1, -1):
        edge = sign * linprog(sign * costs, A_eq=sums, b_eq=sums @ place.counts).fun
        inside = model.fit(network, targets={"cost": edge * (1 + sign * 0.01)})
        assert place.column(inside, "expected") @ costs == pytest.approx(edge * (1 + sign * 0.01))
        with pytest.raises(me.InfeasibleError, match="cost"):
            model.fit(network, targets={"cost": edge * (1 - sign * 0.01)})


def test_the_drift_of_the_multipliers_is_a_certificate_where_a_program_would_be_too_large(monkeypatch):
    rng = np.random.default_rng(0)
    rows, columns = rng.uniform(1, 2, (2, 3000))
    rows[7], columns[7] = 9000, 9000 + rows[:7].sum() + rows[8:].sum() - columns[:7].sum() - columns[8:].sum()
    with pytest.raises(me.InfeasibleError, match=r"out_strength\[7\] \+ in_strength\[7\] <= total"):
        me.Model("strength").fit(targets={"out_strength": rows, "in_strength": columns})
    monkeypatch.setattr(diagnosis, "QUICK_CELLS", 0)
    monkeypatch.setattr(diagnosis, "COARSE_CELLS", 0)
    monkeypatch.setattr(diagnosis, "PROGRAM_CELLS", 0)
    with pytest.raises(me.InfeasibleError, match="cost"):
        me.Model("strength", "cost").fit(town(size=30).network(), targets={"cost": 10})


def test_a_fit_that_stops_short_raises_with_its_worst_constraint_and_last_iterate(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    with pytest.raises(me.ConvergenceError, match="did not converge") as caught:
        me.Model("strength", "degree").fit(town().network())
    error = caught.value
    assert error.constraint in str(error)
    assert error.residual > 1e-8
    assert np.isfinite(error.iterate["out_strength"]["n00"])


def test_bad_attributes_name_the_constraint_and_the_pairs():
    place = town(self_loops=True)
    with pytest.raises(me.InputError, match=r"'decay'.*n0\d -> n0\d.*distance = 0.*--no-self-loops"):
        me.Model("decay = t * log(distance)").fit(place.network())
    place.nodes.loc[3, "x"] = np.nan
    with pytest.raises(me.InputError, match=r"'far'.*distance is missing.*n00 -> n03.*x and y.*n03"):
        me.Model("far = occupied * (distance > 0.5)").fit(place.network())


def test_a_pair_attribute_must_cover_the_empty_pairs_too():
    edges = pd.DataFrame({"source": list("abc"), "target": list("bca"), "weight": [1, 2, 3], "distance": [1.0, 2, 3]})
    with pytest.raises(me.InputError, match=r"distance is missing.*a -> c"):
        me.Model("cost").fit(edges)


def test_two_merged_nodes_at_one_place_are_a_pair_at_distance_zero():
    nodes = pd.DataFrame({"id": range(20), "x": [0, 0, *range(1, 19)], "y": 0})
    edges = pd.DataFrame({"source": range(2, 19), "target": range(3, 20), "weight": 2})
    with pytest.raises(me.InputError, match="0 -> 1"):
        me.Model("decay = t * log(distance)").fit(me.read(edges, nodes=nodes))


def test_heavy_pairs_leave_multipliers_undetermined_but_not_infinite():
    place = town(size=12)
    place.counts *= np.random.default_rng(0).integers(500, 5000, len(place.counts))
    with pytest.warns(me.MultiedgeWarning, match="undetermined"):
        table = me.Model("strength", "degree").fit(place.network()).constraints()
    assert np.isfinite(table["multiplier"]).all()


@quiet
def test_many_gauges_are_all_counted():
    nodes = pd.DataFrame({"id": range(120), "island": np.arange(120) // 4})
    edges = [(a, b, 1 + (a + 2 * b) % 5) for a in range(120) for b in range(120) if a != b and a // 4 == b // 4]
    network = me.read(pd.DataFrame(edges, columns=["source", "target", "weight"]), nodes=nodes)
    assert me.Model("strength", forbid="source.island != target.island").fit(network).n_parameters == 30 * 7


def test_the_binary_configuration_model_needs_only_degrees():
    fit = me.Model("degree", law="binary").fit(me.read(nodes={"degree": [3, 2, 2, 2, 1]}, kind="undirected"))
    assert fit.matrix().sum().tolist() == pytest.approx([3, 2, 2, 2, 1])


def test_targets_of_nodes_and_of_groups_come_together_and_from_a_frame():
    margins = pd.DataFrame({"out_strength": [4, 3, 2], "in_strength": [2, 3, 4]}, list("abc"))
    assert me.Model("strength").fit(targets=margins).matrix().sum().tolist() == pytest.approx([2, 3, 4])
    fit = me.Model("out_strength", "x = t per target == 'a'").fit(
        targets={"out_strength": margins.out_strength, "x": [8, 1]}
    )
    assert fit.matrix()["a"].sum() == pytest.approx(1)


@pytest.mark.parametrize("pair", [("n03", "n41"), ("n41", "n03"), ("n17", "n58")])
def test_one_pair_with_a_direction_is_found_in_an_undirected_network(pair):
    with pytest.raises(me.InputError, match="Make it symmetric"):
        me.Model(f"x = t * (source == '{pair[0]}') * (target == '{pair[1]}')").fit(
            town("undirected", size=60).network()
        )
