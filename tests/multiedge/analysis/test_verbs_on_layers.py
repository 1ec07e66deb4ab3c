"""A model whose constraints are all within layers is a model of each layer alone, and every verb must agree."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import multiedge as me
from multiedge.analysis import verification
from multiedge.api import solution_of
from multiedge_numeric.precise import candidates
from multiedge_numeric.precise import verify as precise

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

KINDS = ["directed", "undirected", "bipartite"]
MODES = ("bus", "rail")
N = 16  # enough for nodes to be merged
WITHIN = "strength = t per (node, layer)"


@cache
def rows(kind, seed=0):
    rng = np.random.default_rng(seed)
    allowed = np.triu(np.ones((N, N))) if kind == "undirected" else np.ones((N, N))
    counts = rng.poisson(rng.gamma(1, [[[0.4]], [[0.8]]], (2, N, N)) * allowed)
    counts[:, :2], counts[:, :, :2] = 0, 0
    counts[:, [0, 1], [2, 3]] = 1  # two nodes that are alike in every layer
    layer, i, j = np.nonzero(counts + allowed * (kind == "bipartite"))
    names = np.array([f"n{k:02}" for k in range(N)])
    columns = {"source": names[i], "target": names[j], "mode": np.array(MODES)[layer], "weight": counts[layer, i, j]}
    return pd.DataFrame(columns)


def read(table, kind, **options):
    nodes = None if kind == "bipartite" else pd.DataFrame({"id": [f"n{k:02}" for k in range(N)]})
    return me.read(table, kind=kind, nodes=nodes, self_loops=None if kind == "bipartite" else True, **options)


@cache
def fits(kind):
    """The layered fit, and that of each layer."""
    table = rows(kind)
    apart = {mode: me.Model("strength").fit(read(own, kind), tolerance=1e-11) for mode, own in table.groupby("mode")}
    return me.Model(WITHIN).fit(read(table, kind, layer="mode"), tolerance=1e-11), apart


def assert_same_tables(layered, apart):
    wanted = pd.concat(apart, names=["layer"]).reset_index(0)
    keys, figures = ["layer", "source", "target"], ["observed", "expected", "log10_p_above", "log10_p_below"]
    found, wanted = (table.sort_values(keys) for table in (layered, wanted))
    assert found[keys].to_numpy().tolist() == wanted[keys].to_numpy().tolist()
    assert found[figures].to_numpy() == pytest.approx(wanted[figures].to_numpy(), abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_pairs_are_tested_in_each_layer(kind):
    fit, apart = fits(kind)
    result = fit.test(absent=True, correction="none")
    tests = {mode: own.test(absent=True, correction="none") for mode, own in apart.items()}
    assert_same_tables(result.table, {mode: own.table for mode, own in tests.items()})
    assert result.n_tests == sum(own.n_tests for own in tests.values())
    assert result.backbone().edges()["mode"].value_counts().to_dict() == {m: tests[m].n_significant for m in MODES}


def test_another_network_is_matched_by_its_layers_and_nodes():
    fit, apart = fits("directed")
    later = rows("directed", seed=1)
    found = fit.test(network=me.read(later[::-1], layer="mode")).table
    assert_same_tables(found, {mode: apart[mode].test(network=own).table for mode, own in later.groupby("mode")})
    for other, says in [
        (later, "Only one"),
        (me.read(later.replace("bus", "tram"), layer="mode"), "the fit lacks: tram"),
        (me.read(later, layer="mode", fractional="keep"), "needs whole counts"),
    ]:
        with pytest.raises(me.InputError, match=says):
            fit.test(network=other)


@pytest.mark.parametrize("constraints", [["strength"], ["strength", "edges"]])
def test_a_fitted_spread_is_that_of_the_layers_stacked_by_hand(constraints):
    table = rows("directed")
    table = table.assign(weight=table.weight**2)
    stacked = table.assign(source=table["mode"] + table.source, target=table["mode"] + table.target)
    nodes = pd.DataFrame([(f"{mode}n{k:02}", mode) for mode in MODES for k in range(N)], columns=["id", "part"])
    by_hand = me.Model(*constraints, forbid="source.part != target.part").fit(me.read(stacked, nodes=nodes))
    layered = me.Model(WITHIN, *constraints[1:]).fit(read(table, "directed", layer="mode"))
    found, wanted = (fit.test(spread="fitted") for fit in (layered, by_hand))
    assert found.fitted_spread.phi == pytest.approx(wanted.fitted_spread.phi, rel=1e-4)
    assert found.fitted_spread.phi > 0
    assert list(found.table.log10_p_above) == pytest.approx(list(wanted.table.log10_p_above), rel=1e-4)
    assert found.over_dispersion == pytest.approx(wanted.over_dispersion)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("side", ["source", "target"])
def test_each_layer_is_projected_apart(kind, side):
    fit, apart = fits(kind)
    options = {"correction": "none", "alpha": 0.3}
    result, each = fit.project(side, **options), {mode: own.project(side, **options) for mode, own in apart.items()}
    assert_same_tables(result.table, {mode: own.table for mode, own in each.items()})
    assert result.n_tests == sum(own.n_tests for own in each.values())
    assert (result.backbone().to_numpy() == [each[mode].backbone().to_numpy() for mode in MODES]).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_structure_is_measured_in_each_layer(kind):
    fit, apart = fits(kind)
    found = fit.test_structure(n=2, seed=0)
    degrees = fit.test_structure("degree = occupied per (node, layer)")
    for mode, own in apart.items():
        wanted = own.test_structure(n=2, seed=0)
        for name in (name for name in wanted if "layer" in found[name].index.names):
            ours = found[name].observed
            ours = ours.xs(mode, level="layer") if ours.index.nlevels > 1 else ours[[mode]]
            assert list(ours) == pytest.approx(list(wanted[name].observed))
        for name, frame in degrees.items():
            ours = frame.xs(mode, level="layer")[["observed", "expected", "spread"]]
            assert ours.to_numpy() == pytest.approx(wanted[name][list(ours)].to_numpy(), abs=1e-7)
    assert list(found["nodf" if kind == "bipartite" else "mean_clustering"].index) == list(MODES)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("constraints", [[WITHIN], ["strength", "modes = t per layer"]])
@pytest.mark.slow
def test_verify_takes_all_pairs_or_classes_or_single_nodes(kind, constraints, monkeypatch):
    fit = me.Model(*constraints).fit(read(rows(kind), kind, layer="mode"))
    assert fit.verify(20).complete
    for module in (candidates, precise):
        monkeypatch.setattr(module, "CANDIDATES", 100)
    n_cells = solution_of(fit).fitted.whole_grid.n_cells
    assert fit.verify(20, pairs=n_cells).complete
    sampled = fit.verify(20, pairs=40)
    assert 0 < sampled.constraints_checked < sampled.constraints


@cache
def flows(unit):
    table = rows("directed").query("source < 'n07' and target < 'n07'")
    network = me.read(table.assign(weight=table.weight * 0.37 * unit), layer="mode", fractional="keep")
    return me.Model("strength", "bus = t * (mode == 'bus')", "own = t * (source == target)").fit(network)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_real_valued_flows_are_verified_in_any_unit(unit):
    found = flows(unit).verify(20)
    assert found.complete and (found.entropy_error, found.log_likelihood_error) == (None, None)
    solution = solution_of(flows(unit))
    nudged = solution.fitted.multipliers.copy()
    nudged[-1] += 1e-6
    with pytest.raises(me.VerificationError, match="residual"):
        verification.verify(replace(solution, fitted=replace(solution.fitted, multipliers=nudged)), 20)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.slow
def test_real_valued_layers_are_polished_and_certified(unit):
    """Beside strengths over both layers, the multiplier of one layer is the log of the ratio of their totals."""
    fit = flows(unit)
    totals = fit.network.edges().groupby("mode").weight.sum()
    polished, proved = fit.polish(30), fit.certify()
    low, high = proved.multipliers["bus"]
    assert float(low) == pytest.approx(np.log(totals["bus"] / totals["rail"]), abs=1e-13)
    assert high - low < 1e-20 and abs(polished.multipliers["bus"] - low) < 1e-20
    assert (polished.entropy, polished.log_likelihood, proved.entropy, proved.log_likelihood) == (None,) * 4
    row = fit.pairs().iloc[-1]
    assert float(polished.expected[row.source, row.target, "rail"]) == pytest.approx(row.expected, rel=1e-6, abs=0)
