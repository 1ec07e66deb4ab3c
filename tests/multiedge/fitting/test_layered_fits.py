"""Tables, targets and forecasts of fits with layers, against three-way proportional fitting."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import multiedge as me

NODES, YEARS = list("abcde"), [2001, 2002, 2003]
MARGINS = ("sent = t per (source, year)", "received = t per (target, year)")
PANEL = me.Model(*MARGINS, "pairs = t per (source, target)")


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(5)
    rows = [(i, j, year) for year in YEARS for i, j in itertools.permutations(NODES, 2)]
    frame = pd.DataFrame(rows, columns=["source", "target", "year"])
    return frame.assign(weight=1 + rng.poisson(rng.uniform(1, 30, len(frame))), km=rng.uniform(1, 9, len(frame)))


@pytest.fixture(scope="module")
def network(table):
    return me.read(table, weight="weight", layer="year")


@pytest.fixture(scope="module")
def panel(network):
    return PANEL.fit(network)


def scaled_to(table, seed, *margins):
    """Iterative proportional fitting of the seed to the table's sums by these groups."""
    fitted = pd.Series(seed, table.index, float)
    for groups in margins * 200:
        keys = [table[name] for name in groups]
        fitted *= table.weight.groupby(keys).transform("sum") / fitted.groupby(keys).transform("sum")
    return fitted.to_numpy()


def expected_on(table, fit):
    return table.merge(fit.pairs(absent=True), on=["source", "target", "year"], how="left").expected.fillna(0)


def test_pairs_name_their_layer(table, panel):
    pairs = panel.pairs()
    assert list(pairs) == ["source", "target", "layer", "year", "observed", "expected", "p_occupied"]
    assert (pairs.layer == pairs.year.astype(str)).all()
    three_way = scaled_to(table, 1.0, ("source", "year"), ("target", "year"), ("source", "target"))
    np.testing.assert_allclose(expected_on(table, panel), three_way, rtol=1e-7)


def test_the_matrix_has_every_layer_or_the_one_asked_for(network, panel):
    whole = panel.matrix()
    assert whole.index.equals(network.to_pandas().index)
    row = panel.pairs().iloc[25]
    assert whole.loc[(row.year, row.source), row.target] == pytest.approx(row.expected)
    for label in (2002, "2002", 2002.0, (2002,)):
        np.testing.assert_array_equal(panel.matrix(label), whole.loc[2002])
    with pytest.raises(me.InputError, match="no layer '2020'"):
        panel.matrix(2020)


def test_overlapping_margins_give_no_warning(network):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert PANEL.fit(network).multipliers["sent"].index.names == ["source", "year"]


def test_a_forecast_meets_new_margins_by_layer_and_keeps_the_pairs(table, panel):
    later = table.assign(weight=table.weight * np.where((table.source == "a") & (table.year == 2003), 3, 1))
    targets = {
        "sent": later.groupby(["source", "year"]).weight.sum(),
        "received": later.astype({"year": float}).groupby(["target", "year"]).weight.sum(),
    }
    wanted = scaled_to(later, expected_on(table, panel), ("source", "year"), ("target", "year"))
    np.testing.assert_allclose(expected_on(table, panel.forecast(targets=targets)), wanted, rtol=1e-7)


def test_a_forecast_keeps_known_pairs_in_their_own_layer(table, network):
    known = table.iloc[[22]].drop(columns="km")
    fit = me.Model(*MARGINS, "decay = t * km").fit(network, known_pairs=known)
    again = expected_on(table, fit.forecast())
    np.testing.assert_allclose(again, expected_on(table, fit), rtol=1e-7)
    assert list(np.flatnonzero(again == table.weight)) == [22]


@pytest.mark.parametrize("by_year", [True, False])
def test_margins_come_from_a_node_table_with_layers(table, by_year):
    sums = {"out_strength": "source", "in_strength": "target"}
    sums = {name: table.groupby([end, "year"]).weight.sum().rename_axis(["id", "year"]) for name, end in sums.items()}
    network = me.read(nodes=pd.DataFrame(sums).reset_index(), layer="year")
    fit = me.Model(*MARGINS if by_year else ["strength"]).fit(network)
    margins = [(end, "year") if by_year else (end,) for end in ("source", "target")]
    np.testing.assert_allclose(expected_on(table, fit), scaled_to(table, 1.0, *margins), rtol=1e-7)


def test_the_equations_of_a_panel_have_its_fit_as_their_root(network, panel):
    equations = PANEL.equations(network)
    assert len(equations.names) == panel.n_parameters
    root = equations.start
    for _ in range(12):
        root = root - np.linalg.solve(equations.jacobian(root), equations.residual(root))
    np.testing.assert_allclose(equations.fit(root).matrix(), panel.matrix(), rtol=1e-7)
