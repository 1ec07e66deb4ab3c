"""Counts, enumeration and the Gaussian correction with layers and with coupled counts, against lists of tables."""

import math

import numpy as np
import pandas as pd
import pytest
from listed_cells import Tiny

import multiedge as me

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")


def assert_as_listed(result, tiny, sums, prior=False):
    tables, weights = tiny.tables(*sums, prior=prior)
    cells = tiny.cells[~tiny.cells.known]
    orders = math.factorial(cells.t.sum()) if tiny.law == "multi-edge" else 1
    assert float(result.count) == pytest.approx(orders * weights.sum())
    assert result.log_count() == pytest.approx(np.log(orders * weights.sum()))
    means = weights @ tables / weights.sum()
    variances = weights @ (tables - means) ** 2 / weights.sum()
    for cell in cells.itertuples():
        pair = cell.source, cell.target, (cell.year, cell.mode) if tiny.n_layers > 1 else None
        assert float(result.mean(*pair)) == pytest.approx(means[cell.Index])
        assert float(result.variance(*pair)) == pytest.approx(variances[cell.Index], abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "n_layers", "law", "gaps", "lines", "groups"),
    [
        ("directed", 2, "multi-edge", False, ["strength"], [["node"]]),
        ("directed", 3, "multi-edge", False, ["s = t per (node, year)", "strength"], [["node", "year"]]),
        ("bipartite", 3, "multi-edge", False, ["s = t per (node, layer)", "m = t per mode"], [["node", "layer"]]),
        ("undirected", 2, "weighted", True, ["m = t per mode"], [["mode"]]),
        ("directed", 2, "weighted", False, ["s = t per (source, mode)"], [["a", "mode"]]),
        ("directed", 2, "multi-edge", False, ["out_strength"], [["a"]]),
    ],
)
def test_closed_forms_and_enumeration_count_layered_tables(kind, n_layers, law, gaps, lines, groups):
    tiny = Tiny(kind, True, 3, n_layers, 5, law, gaps)
    model = me.Model(*lines, law=law)
    for verb in (model.microcanonical, model.enumeration):
        assert_as_listed(verb(tiny.network, **tiny.options), tiny, list(map(tiny.per, groups)))


@pytest.mark.parametrize(
    "lines",
    [["strength", "m = t per mode"], ["a = t per (source, mode)", "in_strength"], ["tie = min(t, reverse.t)"]],
)
def test_no_closed_form_is_claimed_for_other_sums(lines):
    with pytest.raises(me.InputError, match="no closed form"):
        me.Model(*lines).microcanonical(Tiny("directed", True, 3, 2, 5).network)


@pytest.mark.parametrize(("law", "gaps"), [("multi-edge", False), ("multi-edge", True), ("weighted", True)])
@pytest.mark.parametrize("tie", ["min(t, reverse.t)", "(t == 0) * reverse.t", "aggregate.occupied"])
def test_enumeration_lists_whole_units(law, gaps, tie):
    tiny = Tiny("directed", True, 3, 2, 5, law, gaps, seed=2)
    values = {
        "min(t, reverse.t)": lambda tables: np.minimum(tables, tiny.reverse(tables)),
        "(t == 0) * reverse.t": lambda tables: (tables == 0) * tiny.reverse(tables),
        "aggregate.occupied": lambda tables: tiny.aggregate(tables) > 0,
    }
    model = me.Model(f"tie = {tie} per source", law=law, prior="toll" if gaps else None)
    found = model.enumeration(tiny.network, **tiny.options)
    assert_as_listed(found, tiny, [tiny.per(["a"], values[tie])], prior=gaps)
    assert found.matrices().columns.names == tiny.names


def test_a_pair_of_a_layered_network_needs_its_layer():
    found = me.Model("strength").enumeration(Tiny("directed", True, 3, 2, 4).network)
    with pytest.raises(me.InputError, match="needs its layer too"):
        found.mean("n0", "n1")
    with pytest.raises(me.InputError, match="no layer 'tram'"):
        found.covariance(("n0", "n1", "2001, bus"), ("n0", "n1", "tram"))


def heavy(n_nodes, n_layers, mean):
    cells = pd.DataFrame(
        np.indices((n_nodes, n_nodes, n_layers)).reshape(3, -1).T, columns=["source", "target", "year"]
    )
    return cells.assign(weight=np.random.default_rng(0).poisson(mean, len(cells)))


@pytest.mark.parametrize("line", ["strength", "s = t per (node, year)"])
def test_the_gaussian_correction_approaches_the_layered_closed_form(line):
    network, model = me.read(heavy(3, 2, 200), layer="year", self_loops=True), me.Model(line)
    exact, normal = model.microcanonical(network), model.fit(network).gaussian_correction()
    assert normal.log_count() == pytest.approx(exact.log_count(), abs=0.01)
    assert normal.variance(0, 1, 1) == pytest.approx(float(exact.variance(0, 1, 1)), rel=0.01)


def test_the_gaussian_correction_has_the_covariance_within_a_dyad():
    edges = pd.DataFrame({"source": list("ababcc"), "target": list("baccab"), "weight": [5, 4, 4, 3, 4, 4]})
    network, model = me.read(edges), me.Model("tie = min(t, reverse.t)", law="layers:8")
    exact, normal = model.enumeration(network), model.fit(network).gaussian_correction()
    for other in ("ab", "ba", "ac"):
        pairs = ("a", "b"), tuple(other)
        assert normal.covariance(*pairs) == pytest.approx(float(exact.covariance(*pairs)), rel=0.2)
    assert normal.covariance(("a", "b"), ("b", "a")) > 0
    with pytest.raises(me.InputError, match="lattice"):
        normal.log_count()
