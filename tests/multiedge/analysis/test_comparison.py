import json

import numpy as np
import pandas as pd
import pytest
from report_cases import case, town
from threadpoolctl import threadpool_limits

import multiedge as me
from multiedge import compare
from multiedge.api import solution_of
from multiedge.network import data_of
from multiedge_numeric.data import Data

sm = pytest.importorskip("statsmodels.api")


def long_table(fit):
    pairs, nodes = fit.pairs(absent=True)[["source", "target", "observed"]], fit.network.nodes().set_index("id")
    a, b = (nodes.loc[pairs[end]].reset_index() for end in ("source", "target"))
    return pairs.assign(distance=np.hypot(a.x - b.x, a.y - b.y), local=1.0 * (a.district == b.district))


def glm(formula, table, family=None, **options):
    with threadpool_limits(1):
        return sm.GLM.from_formula(formula, table, family=family or sm.families.Poisson()).fit(tol=1e-12, **options)


@pytest.mark.parametrize("robust", [False, True])
def test_gravity_agrees_with_a_poisson_regression(gravity, robust):
    table = long_table(gravity)
    peer = glm("observed ~ distance + local + C(source) + C(target)", table, cov_type="HC0" if robust else "nonrobust")
    cost, local = (pytest.approx(peer.bse[name], rel=1e-6) for name in ("distance", "local"))
    expected = {"total": None, "cost": cost, "local": local}
    assert gravity.standard_errors(robust=robust) == expected
    row = compare(gravity).iloc[0]
    assert row.parameters == peer.df_model + 1
    assert [row.log_likelihood, row.aic, row.bic] == pytest.approx([peer.llf, peer.aic, peer.bic_llf], rel=1e-9)
    assert row.cpc == pytest.approx(np.minimum(table.observed, peer.mu).sum() / table.observed.sum(), rel=1e-7)


@pytest.mark.parametrize("robust", [False, True])
def test_austria_agrees_with_statsmodels(real_data, robust):
    edges = pd.read_csv(real_data / "austria" / "edges.csv")
    peer = glm("weight ~ distance + C(source) + C(target)", edges, cov_type="HC0" if robust else "nonrobust")
    found = me.Model("strength", "cost").fit(edges).standard_errors(robust=robust)
    assert found["cost"] == pytest.approx(peer.bse["distance"], rel=1e-8)


def test_a_binary_undirected_model_agrees_with_a_logit(city):
    edges = city.edges().query("source < target").assign(weight=1)
    fit = me.Model("cost", law="binary").fit(me.read(edges, nodes=city.nodes(), kind="undirected"))
    for robust, kind in ((False, "nonrobust"), (True, "HC0")):
        peer = glm("observed ~ distance", long_table(fit), sm.families.Binomial(), cov_type=kind)
        assert list(fit.standard_errors(robust=robust).values()) == pytest.approx(list(peer.bse), rel=1e-6)


def test_the_error_is_the_curvature_of_the_profile_likelihood(quiet):
    """On a boundary, with two statistics, where no regression applies."""
    fit = case("boundary")
    best, error = fit.multipliers["cost"], fit.standard_errors()["cost"]
    step = error / 50
    sides = [fit.model.fit(fit.network, hold={"cost": best + s}, tolerance=1e-12).log_likelihood for s in (-step, step)]
    assert (2 * fit.log_likelihood - sum(sides)) / step**2 == pytest.approx(error**-2, rel=1e-3)


def test_merged_nodes_give_the_errors_of_unmerged_ones(quiet):
    counts = np.random.default_rng(0).poisson(0.08, (40, 40)) * (1 - np.eye(40, dtype=int))
    network = me.read(counts)
    merged = me.Model("strength", "edges").fit(network)
    apart = me.Model("strength", "edges").fit(network, prior=1 - np.eye(40))
    assert solution_of(merged).fitted.grid.n_cells < solution_of(apart).fitted.grid.n_cells
    for robust in (False, True):
        errors = [fit.standard_errors(robust=robust)["edges"] for fit in (merged, apart)]
        assert errors[0] > 0 and errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_multipliers_without_an_error(quiet):
    network = town()
    repeated = me.Model("cost", "again = 2 * t * distance", "edges").fit(network)
    assert [error is None for error in repeated.standard_errors().values()] == [False, True, True, False]
    absorbed = me.Model("strength", "east = t * source.x").fit(network)
    at_limit = me.Model("edges").fit(town(cap=1))
    for fit in (absorbed, at_limit, case("supports"), case("held-at-infinity")):
        assert set(fit.standard_errors().values()) == {None}
    grand, canonical = (me.Model("cost", ensemble=name).fit(network) for name in ("grand-canonical", "canonical"))
    assert canonical.standard_errors() == pytest.approx({"total": None, "cost": grand.standard_errors()["cost"]})
    with pytest.raises(me.InputError, match="Robust errors need"):
        case("given-target").standard_errors(robust=True)


def test_the_table_keeps_the_order_and_measures_from_the_best(city, gravity):
    table = compare(me.Model().fit(city), gravity, me.Model("strength", law="weighted").fit(city))
    assert list(table.index) == ["total", "strength + cost + local", "strength (weighted)"]
    assert list(table.delta_aic) == list(table.aic - table.aic.iloc[1])
    assert list(table.parameters) == [1, 121, 119]
    assert list(compare([gravity, gravity], names=["a", "a"]).index) == ["a #1", "a #2"]


def test_the_order_of_nodes_does_not_matter():
    network = town("undirected")
    data = data_of(network)
    source, target = data.size - 1 - data.target, data.size - 1 - data.source
    order, places = np.lexsort([target, source]), {axis: data.node_data[axis][::-1] for axis in "xy"}
    edges = source[order], target[order], data.weight[order]
    turned = me.Network(Data("undirected", data.ids[::-1], *edges, node_data=places))
    assert compare(*(me.Model("cost").fit(one) for one in (network, turned))).delta_aic.max() < 1e-6


def test_fits_of_different_data_are_refused():
    network, model = town(), me.Model()
    edges, nodes = network.edges().iloc[:, :3], network.nodes()
    changed = edges.assign(weight=edges.weight + (edges.index == 3))
    others = {
        f"count of {edges.source[3]} -> {edges.target[3]}": model.fit(me.read(changed, nodes=nodes)),
        "only one has the nodes h": model.fit(edges),
        "self-loops": model.fit(me.read(edges, nodes=nodes, self_loops=True)),
        "undirected": model.fit(town("undirected")),
        "known pairs": model.fit(network, known_pairs=[tuple(edges.iloc[0, :2])]),
        "no likelihood": case("given-target"),
        "takes one or more fits": "a.fit",
    }
    for says, other in others.items():
        with pytest.raises(me.InputError, match=says):
            compare(model.fit(network), other)
    with pytest.warns(me.MultiedgeWarning, match="canonical"):
        compare(model.fit(network), model.fit(network, ensemble="canonical"))


def test_the_command(city, gravity, run, tmp_path):
    paths = [tmp_path / name for name in ("plain.fit", "gravity.fit", "other.fit")]
    for fit, path in zip((me.Model("strength").fit(city), gravity, case("total")), paths, strict=True):
        fit.save(path)
    status, out, _ = run("compare", *paths[:2], "--json")
    plain, best = json.loads(out)["fits"]
    assert (status, best["delta_bic"], best["parameters"]) == (0, 0, 121)
    assert plain["delta_bic"] > 1000
    assert best["multipliers"]["cost"]["standard_error"] == pytest.approx(gravity.standard_errors()["cost"])
    assert f"{gravity.log_likelihood:,.1f}" in run("compare", *paths[:2])[1]
    status, _, error = run("compare", *paths)
    assert status == 2 and "other.fit" in error
