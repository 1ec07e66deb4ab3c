"""Errors, comparisons, plots and reports of a synthetic panel of real-valued flows."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.linalg import orth

import multiedge as me
from multiedge.display.page.numbers import number

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

N, YEARS = 8, (2000, 2005, 2010)
MARGINS = ("exports = t per (source, year)", "imports = t per (target, year)")
GRAVITY = (*MARGINS, "decay = t * log(km) per year")
DECAYS = [f"decay[{year}]" for year in YEARS]


@cache
def panel():
    rng = np.random.default_rng(1)
    nodes = pd.DataFrame({"id": list("abcdefgh"), "x": rng.uniform(0, 99, N), "y": rng.uniform(0, 99, N)})
    layer, i, j = np.nonzero(np.tile(1 - np.eye(N), (len(YEARS), 1, 1)))
    x, y, ids = (nodes[name].to_numpy() for name in ("x", "y", "id"))
    km, size = np.hypot(x[i] - x[j], y[i] - y[j]), rng.lognormal(2, 1, N)
    weight = size[i] * size[j] / km * rng.gamma(2, 1, len(i)) * (rng.random(len(i)) > 0.1)
    columns = {"source": ids[i], "target": ids[j], "year": np.array(YEARS)[layer], "km": km, "weight": weight}
    return pd.DataFrame(columns).assign(pact=1.0 * (rng.random(len(i)) < 0.4)), nodes


@cache
def fitted(constraints=GRAVITY, unit=1.0, placed=True):
    table, nodes = panel()
    scaled = table.assign(weight=table.weight * unit)
    return me.Model(*constraints).fit(me.read(scaled, nodes=nodes if placed else None, layer="year", fractional="keep"))


def regression(formula, **options):
    sm = pytest.importorskip("statsmodels.api")
    return sm.GLM.from_formula(formula, panel()[0], family=sm.families.Poisson()).fit(tol=1e-13, **options)


def gravity_regression(**options):
    return regression("weight ~ C(year) * (C(source) + C(target)) + C(year):np.log(km)", **options)


def axes():
    return Figure().subplots()


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_errors_are_those_of_pseudo_likelihood_in_any_unit(unit):
    fit = fitted(unit=unit)
    robust, scaled = gravity_regression(cov_type="HC0"), gravity_regression(scale="X2")
    assert list(fit.estimates().standard_error[DECAYS]) == pytest.approx(list(robust.bse[-3:]), rel=1e-6)
    assert list(fit.estimates(errors="classical").standard_error[DECAYS]) == pytest.approx(list(scaled.bse[-3:]))
    assert f"dispersion {scaled.scale * unit:.6g}" in fit.estimates_latex(errors="classical")
    figures = fit.to_dict()
    assert figures["standard_errors"]["decay[2005]"] == pytest.approx(robust.bse.iloc[-2], rel=1e-6)
    assert figures["multipliers"]["decay[2005]"] == pytest.approx(robust.params.iloc[-2], rel=1e-6)
    assert (figures["layers"], figures["log_likelihood"], figures["entropy"]) == (3, None, None)
    assert "Standard errors robust (HC0)" in fit.summary() and "Entropy" not in fit.summary()


def test_pair_effects_are_partialled_out():
    table, _ = panel()
    pair = pd.factorize(table.source + table.target)[0]
    sm = pytest.importorskip("statsmodels.api")
    groups = (pair, table.source + table.year.astype(str), table.target + table.year.astype(str))
    effects = orth(np.column_stack([pd.get_dummies(group, dtype=float) for group in groups]))
    model = sm.GLM(table.weight, np.column_stack([table.pact, effects]), sm.families.Poisson())
    peer = model.fit(tol=1e-13, cov_type="cluster", cov_kwds={"groups": pair, "use_correction": False})
    fit = fitted((*MARGINS, "pairs = t per (source, target)", "pact = t * pact"))
    wanted = peer.bse.iloc[0] * np.sqrt(56 / 55)
    assert fit.standard_errors(cluster="(source, target)")["pact"] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_compare_has_the_deviance_and_no_likelihood(unit):
    peer = gravity_regression()
    table = me.compare(fitted(MARGINS, unit), fitted(unit=unit))
    assert table[["log_likelihood", "aic", "bic", "delta_aic"]].isna().all(axis=None)
    row = table.iloc[1]
    assert row.parameters == peer.df_model + 1
    assert row.deviance_per_flow == pytest.approx(peer.deviance / panel()[0].weight.sum(), rel=1e-7)
    assert row.deviance_explained == pytest.approx(1 - peer.deviance / peer.null_deviance, rel=1e-7)


def test_compare_matches_layers_by_name_and_refuses_other_flows():
    table, _ = panel()

    def fit(rows, **options):
        return me.Model("strength").fit(me.read(rows, layer="year", **{"fractional": "keep"} | options))

    assert len(me.compare(fitted(), fit(table[::-1]))) == 2
    nudged = table.assign(weight=table.weight * np.where(table.index == table.weight.idxmax(), 1 + 1e-9, 1))
    for other, says in [
        (fit(nudged), r"count of \w -> \w in 20"),
        (fit(table[table.year > 2000]), "only one has the layers 2000"),
        (fit(table, fractional="round"), "real-valued flows and the other counts"),
    ]:
        with pytest.raises(me.InputError, match=says):
            me.compare(fitted(), other)


def test_what_needs_whole_counts_is_refused(tmp_path):
    fit = fitted()
    plot = fit.plot
    verbs = [fit.sample, fit.test, fit.test_structure, fit.gaussian_correction, lambda: fit.project("source")]
    verbs += [plot.calibration, plot.count_distribution, plot.cost_distribution, plot.backbone]
    for verb in [*verbs, lambda: plot.statistic("degree"), lambda: fit.report(tmp_path / "a.html", draws=5)]:
        with pytest.raises(me.InputError, match="needs whole counts"):
            verb()


def test_the_matrix_shows_one_layer_or_their_sum():
    table, _ = panel()
    fit = fitted(placed=False)
    both = table.assign(expected=gravity_regression().mu)
    for layer, rows in ((None, both), (2005, both[both.year == 2005])):
        ax = fit.plot.matrix(axes(), layer=layer)
        sums = rows.groupby(["source", "target"])[["weight", "expected"]].sum()
        names = [label.get_text() for label in ax.get_yticklabels()]
        wanted = (sums.weight / sums.expected).unstack().loc[names, names].to_numpy()
        assert ax.images[0].get_array().filled(np.nan) == pytest.approx(wanted, abs=1e-6, nan_ok=True)
    with pytest.raises(me.InputError, match="no layer '1999'"):
        fit.plot.matrix(axes(), layer=1999)


def test_a_map_draws_each_pair_once_between_its_own_nodes():
    table, nodes = panel()
    gaps = (table.weight - gravity_regression().mu)[table.year == 2010]
    top = table.loc[gaps.idxmax(), ["source", "target"]]
    lines = fitted().plot.excesses(axes(), layer="2010", most=3).collections[0].get_segments()
    assert len(lines) == 3
    assert lines[-1][[0, -1]] == pytest.approx(nodes.set_index("id").loc[top].to_numpy())
    assert len(fitted().plot.flows(axes()).collections[0].get_segments()) == N * (N - 1)


def test_the_decay_sets_each_bin_against_the_product_of_the_margins():
    table, _ = panel()
    expected, observed = fitted().plot.decay(axes(), against="pact", layer=2000).lines
    rows = table.assign(expected=gravity_regression().mu)[table.year == 2000]
    product = rows.groupby("source").weight.transform("sum") * rows.groupby("target").weight.transform("sum")
    sums = rows.assign(by_size=product * rows.weight.sum() / product.sum()).groupby("pact").sum()
    assert list(observed.get_ydata()) == pytest.approx(list(sums.weight / sums.by_size))
    assert list(expected.get_ydata()) == pytest.approx(list(sums.expected / sums.by_size))
    assert fitted().plot.decay(axes()).get_xlabel() == "km"


@pytest.mark.slow
def test_the_report_and_the_comparison_of_a_saved_panel(run, tmp_path):
    table, _ = panel()
    fitted().save(tmp_path / "a.fit")
    assert run("report", tmp_path / "a.fit", "-o", tmp_path / "a.html", "--cluster", "(source, target)")[0] == 0
    page = re.sub(r"<(style|math).*?</\1>|<[^>]*>", "", (tmp_path / "a.html").read_text("utf-8"), flags=re.DOTALL)
    gaps = table.weight - gravity_regression().mu
    for row in (table.loc[gaps.idxmax()], table.loc[gaps.idxmin()]):
        assert f"{row.source} → {row.target} in&nbsp;{row.year}{number(row.weight)}" in page
    assert "clustered by (source, target) (56 clusters)" in page
    assert "Decay" in page and "AIC" not in page and not re.search(r"\b(nan|None)\b", page)
    (row,) = json.loads(run("compare", tmp_path / "a.fit", "--json")[1])["fits"]
    assert row["aic"] is None and f"{row['deviance_explained']:.2%}" in run("compare", tmp_path / "a.fit")[1]
