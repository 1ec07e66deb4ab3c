import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from report_cases import case

import multiedge as me
from multiedge.display.maps import Places
from multiedge.network import data_of


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, name):
    return next(line for line in ax.lines if line.get_label().startswith(name)).get_xydata()


def test_observed_expected_has_every_edge_and_the_mean_of_all_pairs(city, gravity, ax):
    assert gravity.plot.observed_expected(ax) is ax
    points = np.concatenate([line(ax, "edge"), line(ax, "backbone")])
    assert sorted(map(tuple, points)) == sorted(zip(*map(gravity.pairs().get, ["expected", "observed"]), strict=True))
    pairs = gravity.pairs(absent=True).query("1 <= expected < 100")
    means = pairs.groupby(np.floor(4 * np.log10(pairs.expected)))[["expected", "observed"]].mean()
    drawn = line(ax, "mean")
    assert drawn[(drawn[:, 0] >= 1) & (drawn[:, 0] < 100)] == pytest.approx(means.to_numpy())
    flat = me.Model().fit(city).plot.observed_expected(Figure().subplots())
    assert line(flat, "mean") == pytest.approx(np.full((1, 2), city.n_events / (60 * 59)))


def test_distributions_hold_all_edges_and_events(city, gravity):
    plots, (left, right) = gravity.plot, Figure().subplots(1, 2)
    assert line(plots.count_distribution(left, n=5), "observed")[:, 1].sum() == city.n_edges
    assert line(plots.cost_distribution(right, n=5), "observed")[:, 1].sum() == city.n_events
    high, _, low = right.patches[0].get_data()
    assert (low <= high).all() and low.sum() < city.n_events < high.sum()


def test_a_statistic_has_a_point_for_each_node(gravity, ax):
    by_source = gravity.pairs(absent=True).assign(degree=lambda pairs: pairs.observed > 0).groupby("source")
    expected = by_source[["p_occupied", "degree"]].sum().to_numpy()
    assert line(gravity.plot.statistic("degree", ax), "out degree") == pytest.approx(expected)


def ends(ax, network):
    names = {(row.x, row.y): row.id for row in network.nodes().itertuples()}
    return {tuple(names[tuple(path[n].round(2))] for n in (0, -1)) for path in ax.collections[0].get_segments()}


def test_maps_join_the_right_places(city, gravity):
    plots, axes = gravity.plot, Figure().subplots(1, 3)
    backbone = gravity.test().backbone().edges()
    assert ends(plots.backbone(axes[0]), city) == set(zip(backbone.source, backbone.target, strict=True))
    assert len(ends(plots.backbone(axes[1], most=3), city)) == 3
    assert f"3 most surprising of {len(backbone)}" in axes[1].get_xlabel()
    assert ends(plots.flows(axes[2], most=7), city) == set(gravity.matrix().stack().nlargest(7).index)


def test_maps_say_what_they_cannot_place_and_cross_the_date_line(ax):
    nodes = pd.DataFrame({"id": list("abc"), "lon": [178, -179, None], "lat": [-17, -18, None]})
    edges = pd.DataFrame({"source": list("aac"), "target": list("abb"), "weight": [4, 2, 1]})
    network = me.read(edges, nodes=nodes)
    assert np.ptp(Places.of(data_of(network)).points[:2, 0]) == 3
    assert "5 of them lack coordinates" in me.Model().fit(network).plot.flows(ax).get_xlabel()


@pytest.mark.parametrize("name", ["own-law", "undirected"])
def test_the_matrix_is_labelled_in_its_own_order(name, ax):
    fit = case(name)
    fit.plot.matrix(ax, most=5, correction="none", alpha=0.3)
    rows, columns = ([tick.get_text() for tick in ticks] for ticks in (ax.get_yticklabels(), ax.get_xticklabels()))
    ratio = ((fit.network.to_pandas() + 1) / (fit.matrix() + 1)).loc[rows, columns]
    assert ax.images[0].get_array().filled(1) == pytest.approx(ratio.to_numpy())
    backbone = fit.test(correction="none", alpha=0.3).backbone().to_pandas().loc[rows, columns]
    assert sorted(ax.lines[0].get_xydata()[:, ::-1].tolist()) == np.argwhere(backbone.to_numpy()).tolist() != []


def test_without_axes_a_figure_is_made():
    pyplot.switch_backend("agg")
    ax = case("margins").plot.matrix()
    assert ax.figure is pyplot.gcf() and ax.images[0].get_array().sum() == pytest.approx(35.5)
    pyplot.close(ax.figure)


def test_what_cannot_be_drawn_is_refused(ax):
    for draw, says in [
        (lambda: case("own-law").plot.backbone(ax), "lon and lat"),
        (lambda: case("own-law").plot.cost_distribution(ax), "needs a distance"),
        (lambda: case("margins").plot.observed_expected(ax), "no observed network"),
        (lambda: case("margins").plot.statistic("degree", ax), "no observed network"),
        (lambda: case("margins").plot.flows(ax, most=0), "whole number"),
        (lambda: case("margins").plot.flows("ax"), "Axes"),
    ]:
        with pytest.raises(me.InputError, match=says):
            draw()
