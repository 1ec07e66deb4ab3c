"""Layered networks, against Poisson regression on their cells and against layers that are fitted one by one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from layered import SHAPES, cells_of, data_of_cells, estimates_of, fitted

from multiedge_derive.errors import InputError
from multiedge_numeric.engines import bands, choice, factorised
from multiedge_numeric.problem import node_classes
from multiedge_numeric.solver.gauges import search as gauges


def dummies(cells, *keys):
    codes = cells.groupby(list(keys)).ngroup().to_numpy()
    return np.eye(codes.max() + 1)[codes]


def node_dummies(cells, kind, by_layer):
    size = cells.b.max() + 1
    first = size * cells.layer * by_layer
    unit = np.eye(first.max() + size)
    out, into = unit[first + cells.a], unit[first + cells.b]
    return out + into if kind == "undirected" else np.hstack([out, into])


MODELS = {
    "main effects": (
        ["strength", "years = t per layer", "cost = t * toll per mode"],
        lambda c, kind: [
            node_dummies(c, kind, False),
            dummies(c, "layer"),
            np.eye(2)[c.layer % 2] * c[["toll"]].values,
        ],
    ),
    "pair effects": (
        ["yearly = t per (node, year)", "pairs = t per pair_id", "late = t * toll * (year > 2002)"],
        lambda c, kind: [
            node_dummies(c, kind, True),
            dummies(c, "pair_id"),
            (c.toll * (c.year > 2002)).values[:, None],
        ],
    ),
    "three ways": (
        ["yearly = t per (layer, node)", "pairs = t per (source, target)"],
        lambda c, kind: [node_dummies(c, kind, True), dummies(c, "a", "b")],
    ),
}


def regression(design, counts):
    """The fitted means of a Poisson regression, and its rank."""
    sm = pytest.importorskip("statsmodels.api")
    left, values, _ = np.linalg.svd(design, full_matrices=False)
    independent = left[:, values > 1e-9]
    return sm.GLM(counts, independent, sm.families.Poisson()).fit(tol=1e-13).mu, independent.shape[1]


@pytest.mark.parametrize(("kind", "self_loops"), SHAPES)
@pytest.mark.parametrize("model", MODELS)
def test_means_and_rank_are_those_of_a_poisson_regression(kind, self_loops, model, monkeypatch):
    monkeypatch.setattr(bands, "BAND", 12)
    monkeypatch.setattr(bands, "TILE", 10)
    cells = cells_of(kind, self_loops, 6, 3, mean=30)
    declarations, columns = MODELS[model]
    ensemble = fitted(declarations, data_of_cells(cells, kind, self_loops))
    means, rank = regression(np.hstack(columns(cells, kind)), cells.t.values)
    assert ensemble.at(cells.i.values, cells.j.values).mean == pytest.approx(means, rel=1e-7)
    assert ensemble.layout.n_pairs == len(cells)
    assert estimates_of(ensemble).n_parameters == rank


@pytest.mark.parametrize("model", ["pair effects", "three ways"])
@pytest.mark.parametrize(("kind", "self_loops"), SHAPES)
def test_the_gauges_of_pair_effects_need_no_search_one_by_one(kind, self_loops, model, monkeypatch):
    monkeypatch.setattr(gauges, "DIRECT_UP_TO", 0)
    monkeypatch.setattr(gauges, "MAX_GAUGES", 1)
    cells = cells_of(kind, self_loops, 7, 3, mean=30)
    declarations, columns = MODELS[model]
    found = estimates_of(fitted(declarations, data_of_cells(cells, kind, self_loops)))
    assert found.complete
    assert found.n_parameters == np.linalg.matrix_rank(np.hstack(columns(cells, kind)))


@pytest.mark.parametrize(("kind", "self_loops"), SHAPES)
@pytest.mark.parametrize("law", ["multi-edge", "weighted"])
def test_layers_that_share_no_multiplier_fit_as_they_do_alone(kind, self_loops, law):
    cells = cells_of(kind, self_loops, 7, 2, mean=1.5)
    declarations = ["s = t per (node, layer)", "k = occupied per (node, layer)"]
    together = fitted(declarations, data_of_cells(cells, kind, self_loops), law=law)
    log_likelihood = 0.0
    for _, own in cells.groupby("layer"):
        alone = own.assign(layer=0, i=own.a, j=own.b + 7 * (kind == "bipartite"))
        single = fitted(["strength", "degree"], data_of_cells(alone, kind, self_loops, layered=False), law=law)
        means = single.at(alone.i.values, alone.j.values).mean
        assert together.at(own.i.values, own.j.values).mean == pytest.approx(means, abs=1e-6)
        log_likelihood += single.log_likelihood
    assert together.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)


@pytest.mark.parametrize(("kind", "self_loops"), SHAPES)
@pytest.mark.parametrize("declarations", [["strength", "years = t per year"], ["s = t per (node, layer)"]])
def test_merging_and_factorising_change_nothing(kind, self_loops, declarations, monkeypatch):
    cells = cells_of(kind, self_loops, 60, 2, mean=0.02)
    data = data_of_cells(cells, kind, self_loops)
    monkeypatch.setattr(factorised, "FEWEST_CELLS", 0)
    monkeypatch.setattr(factorised, "SAVING", 1e-3)
    monkeypatch.setattr(choice, "SweepEngine", None)
    quick = fitted(declarations, data)
    n_parameters = estimates_of(quick).n_parameters
    assert quick.grid.n_cells < len(cells) / 2
    monkeypatch.undo()
    monkeypatch.setattr(node_classes, "FEW_NODES", 100)
    monkeypatch.setattr(choice, "SHORTCUTS", ())
    plain = fitted(declarations, data)
    i, j = cells.i.values, cells.j.values
    assert quick.at(i, j).mean == pytest.approx(plain.at(i, j).mean, abs=1e-8)
    assert n_parameters == estimates_of(plain).n_parameters


def test_pairs_across_layers_and_unlisted_pairs_are_outside_the_model():
    cells = cells_of("directed", False, 6, 3, mean=30).sample(frac=0.8, random_state=0).sort_values(["i", "j"])
    declarations, columns = MODELS["main effects"]
    ensemble = fitted(declarations, data_of_cells(cells, "directed", False, listed=True))
    wanted = np.zeros((18, 18))
    wanted[cells.i, cells.j], _ = regression(np.hstack(columns(cells, "directed")), cells.t.values)
    everyone = np.arange(18)
    assert ensemble.at(everyone[:, None], everyone[None, :]).mean == pytest.approx(wanted, rel=1e-7)
    assert np.array_equal(ensemble.layout.pair_list(), (cells.i, cells.j))


def test_cells_that_the_margins_force_to_be_empty_are_limits():
    cells = cells_of("directed", False, 6, 3, mean=30)
    empty = (cells.pair_id == 1) | ((cells.a == 3) & (cells.layer == 1))
    cells.loc[empty, "t"] = 0
    ensemble = fitted(MODELS["pair effects"][0], data_of_cells(cells, "directed", False))
    assert np.array_equal(ensemble.at(cells.i.values, cells.j.values).mean == 0, empty)
    infinite = np.flatnonzero(np.isinf(estimates_of(ensemble).values))
    assert {"out_yearly[n3, 2004]", "pairs[1]"} <= set(map(ensemble.layout.describe, infinite))


def test_a_sparse_table_has_limits_in_no_empty_margin():
    cells = cells_of("directed", False, 30, 5, mean=0.05)
    declarations, columns = MODELS["three ways"]
    ensemble = fitted(declarations, data_of_cells(cells, "directed", False))
    free = ensemble.at(cells.i.values, cells.j.values).mean > 0
    margins = [cells.groupby(keys).t.transform("sum") for keys in (["a", "b"], ["a", "layer"], ["b", "layer"])]
    assert (~free & (np.min(margins, axis=0) > 0)).any()
    assert free[cells.t > 0].all()
    assert estimates_of(ensemble).n_parameters == np.linalg.matrix_rank(np.hstack(columns(cells, "directed"))[free])


def test_flows_below_one_still_occupy_their_pairs():
    cells = cells_of("directed", False, 6, 3, mean=30)
    cells["t"] = cells.t / (cells.t.max() + 1)
    declarations, columns = MODELS["pair effects"]
    data = data_of_cells(cells, "directed", False)
    means, _ = regression(np.hstack(columns(cells, "directed")), cells.t.values)
    assert fitted(declarations, data).at(cells.i.values, cells.j.values).mean == pytest.approx(means, rel=1e-7)
    with pytest.raises(InputError, match="'degree' is not linear in t"):
        fitted(["degree"], data)
    with pytest.raises(InputError, match="'weighted' needs whole counts"):
        fitted(["strength"], data, law="weighted")


def test_opportunities_intervene_within_a_layer():
    cells = cells_of("directed", False, 5, 2)
    data = data_of_cells(cells, "directed", False)
    data = replace(data, pair_data={"distance": data.pair_data["toll"]}, node_data={"mass": np.ones(10)})
    layout = fitted(["passed = t * intervening.mass"], data).layout
    nearer = cells.groupby(["layer", "a"]).toll.rank() - 1
    assert layout.observed[0][1] == (nearer * cells.t).sum()


def test_a_layer_is_named_only_where_there_are_some():
    cells = pd.DataFrame(cells_of("directed", False, 4, 1))
    with pytest.raises(InputError, match="has no layers"):
        fitted(["years = t per layer"], data_of_cells(cells, "directed", False, layered=False))
