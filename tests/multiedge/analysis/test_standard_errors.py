import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from report_cases import case, town
from scipy.stats import nbinom

import multiedge as me
from multiedge_numeric.inference.variances import sandwich, scores

sm = pytest.importorskip("statsmodels.api")
pytestmark = pytest.mark.filterwarnings("ignore:There are only")

DECAYS = ("strength", "decay = t * far per mode", "tie = t * tie")
NAMES = ["decay[bus]", "decay[rail]", "tie"]


def synthetic(n=14, seed=0, undirected=False):
    """Every pair, with counts that vary more than Poisson's and move together within a route."""
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(np.triu(np.ones((n, n)), 1) if undirected else 1 - np.eye(n))
    route = np.minimum(i, j) * n + np.maximum(i, j)
    table = pd.DataFrame({"source": [f"n{k}" for k in i], "target": [f"n{k}" for k in j], "route": route})
    table["far"], table["tie"] = rng.uniform(0, 3, len(i)), 1.0 * (rng.random(len(i)) < 0.3)
    table["mode"] = np.where(rng.random(len(i)) < 0.5, "bus", "rail")
    size, shock = rng.normal(1, 0.5, n), rng.gamma(3, 1 / 3, n * n)[route]
    table["weight"] = rng.poisson(np.exp(size[i] + size[j] - table.far + table.tie / 2) * shock)
    return table


def design(table, undirected=False):
    ends = [pd.get_dummies(table[end], dtype=float) for end in ("source", "target")]
    effects = ends[0].add(ends[1], fill_value=0) if undirected else pd.concat([ends[0], ends[1].iloc[:, 1:]], axis=1)
    slopes = [table.far * (table["mode"] == mode) for mode in ("bus", "rail")]
    return np.column_stack([*slopes, table.tie, effects])


def regression(table, undirected=False, **options):
    return sm.GLM(table.weight.to_numpy(), design(table, undirected), sm.families.Poisson()).fit(tol=1e-13, **options)


def added_by_pair(table, undirected=False):
    """What each pair adds to the errors of the first three coefficients, from a dense inverse."""
    peer = regression(table, undirected)
    return (peer.model.score_obs(peer.params) @ peer.cov_params())[:, :3]


def variance_over(added, may_depend):
    return np.einsum("ak,ab,bk->k", added, 1.0 * may_depend, added)


def same(first, second=None):
    return first.to_numpy()[:, None] == (first if second is None else second).to_numpy()


@pytest.fixture(scope="module")
def table():
    return synthetic()


@pytest.fixture(scope="module")
def fit(table):
    return me.Model(*DECAYS).fit(table, tolerance=1e-11)


@pytest.mark.parametrize(("errors", "cov_type"), [("classical", "nonrobust"), ("robust", "HC0")])
def test_the_table_is_that_of_a_poisson_regression(table, fit, errors, cov_type):
    peer = regression(table, cov_type=cov_type)
    found = fit.estimates(errors=errors, level=0.9)
    wanted = np.column_stack([peer.params, peer.bse, peer.tvalues, peer.pvalues, peer.conf_int(0.1)])[:3]
    assert found.loc[NAMES].iloc[:, :6].to_numpy() == pytest.approx(wanted, rel=1e-6, abs=0)
    assert found.status.to_dict() == {"total": "not identified", **dict.fromkeys(NAMES, "estimate")}
    assert np.isnan(found.standard_error["total"])


@pytest.mark.parametrize("group", ["route", "source", "(target, tie)", "bin(far, 0.5, 1, 1.5, 2)"])
def test_one_way_clusters_agree_with_statsmodels(table, fit, group):
    columns = {"(target, tie)": table.target + table.tie.astype(str), **table}
    codes, distinct = pd.factorize(columns.get(group, np.digitize(table.far, [0.5, 1, 1.5, 2])))
    peer = regression(table, cov_type="cluster", cov_kwds={"groups": codes, "use_correction": False})
    wanted = peer.bse[:3] * np.sqrt(len(distinct) / (len(distinct) - 1))
    assert list(fit.estimates(cluster=group).standard_error[NAMES]) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("groups", [("source", "target"), ("route", "target")])
def test_two_ways_sum_over_pairs_that_share_either_cluster(table, fit, groups, monkeypatch):
    monkeypatch.setattr(sandwich, "ROWS_BEFORE_MERGING", 10)
    wanted = variance_over(added_by_pair(table), same(table[groups[0]]) | same(table[groups[1]])) * 14 / 13
    assert list(fit.estimates(cluster=groups).standard_error[NAMES]) == pytest.approx(wanted**0.5, rel=1e-6)


@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_clusters_of_nodes_sum_over_pairs_that_share_a_node(kind):
    table = synthetic(undirected=kind == "undirected")
    i, j = table.source, table.target
    wanted = variance_over(added_by_pair(table, kind == "undirected"), same(i) | same(j) | same(i, j) | same(j, i))
    found = me.Model(*DECAYS).fit(me.read(table, kind=kind)).estimates(cluster="node")
    assert list(found.standard_error[NAMES]) == pytest.approx((wanted * 14 / 13) ** 0.5, rel=1e-6)


def test_a_two_way_variance_that_is_not_positive_gives_way_to_the_sum():
    for seed in range(40):
        table = synthetic(6, seed)
        added = added_by_pair(table)
        negative = variance_over(added, same(table.source) | same(table.target)) < 0
        if negative.any():
            break
    wanted = (variance_over(added, same(table.source)) + variance_over(added, same(table.target))) * 6 / 5
    with pytest.warns(me.MultiedgeWarning, match="only 6 clusters|is not positive") as caught:
        found = me.Model(*DECAYS).fit(table).estimates(cluster=["source", "target"])
    assert len(caught) == 2
    assert list(found.standard_error[NAMES][negative]) == pytest.approx(wanted[negative] ** 0.5, rel=1e-6)


def test_scores_that_the_fit_cancels_give_no_error(table):
    fit = me.Model("out_strength", "decay = t * far per source").fit(table)
    with pytest.warns(me.MultiedgeWarning, match="add up to 0 in each cluster"):
        found = fit.estimates("decay", cluster="source")
    assert set(found.status) == {"cancels in each cluster"}
    assert found.standard_error.isna().all()
    busiest = table.loc[table.weight.idxmax()]
    alone = me.Model(f"one = t * (source == '{busiest.source}') * (target == '{busiest.target}')").fit(table)
    classical = alone.standard_errors()["one"]
    assert classical == pytest.approx((1 / busiest.weight + 1 / (table.weight.sum() - busiest.weight)) ** 0.5)
    saturated = me.Model().fit(np.array([[0, 5], [5, 0]]))
    assert saturated.estimates(errors="robust").status["total"] == "fitted exactly"


def test_an_estimate_that_rests_on_one_cluster_is_doubted(table):
    fit = me.Model("strength", "own = t * far * (source == 'n3')").fit(table)
    with pytest.warns(me.MultiedgeWarning, match="only 14 clusters|known of own comes from one cluster") as caught:
        fit.estimates(cluster="source")
    assert len(caught) == 2


def test_nodes_that_are_merged_have_errors_of_their_own(monkeypatch):
    monkeypatch.setattr(scores, "WORTH_MERGING", 0)
    n = 40
    i, j = np.triu_indices(n, 1)
    ring = (j - i == 1) | (j - i == n - 1)
    linked = 1 * (ring | (np.random.default_rng(0).random(len(i)) < 0.08))
    edges = pd.DataFrame({"source": i, "target": j, "weight": linked})
    fit = me.Model("degree", law="binary").fit(me.read(edges, kind="undirected"), hold={"total": 0})
    for errors, cov_type in (("classical", "nonrobust"), ("robust", "HC0")):
        peer = sm.GLM(linked, np.eye(n)[i] + np.eye(n)[j], sm.families.Binomial()).fit(tol=1e-13, cov_type=cov_type)
        found = fit.estimates("degree", errors=errors).standard_error
        assert [found[f"degree[{k}]"] for k in range(n)] == pytest.approx(peer.bse, rel=1e-6)
    cost = me.Model("strength", "edges").fit(
        np.random.default_rng(0).poisson(0.08, (n, n)) * (1 - np.eye(n, dtype=int))
    )
    merged = cost.standard_errors(robust=True)["edges"]
    monkeypatch.setattr(scores, "WORTH_MERGING", np.inf)
    assert merged == pytest.approx(cost.standard_errors(robust=True)["edges"], rel=1e-9)


def test_a_hurdle_has_the_errors_of_its_logit(table):
    """Two statistics. Beside a free law of the positive counts, being occupied is a logit with its own intercept."""
    fit = me.Model("edges", "reach = occupied * far", law="weighted").fit(table)
    codes = pd.factorize(table.route)[0]
    logit = sm.GLM(1.0 * (table.weight > 0), sm.add_constant(table.far), sm.families.Binomial())
    peer = logit.fit(tol=1e-13, cov_type="cluster", cov_kwds={"groups": codes, "use_correction": False})
    assert fit.standard_errors(cluster="route")["reach"] == pytest.approx(peer.bse["far"] * (91 / 90) ** 0.5, rel=1e-6)


def sandwiches(log_p, point, clusters):
    """Classical and clustered errors by differences of `log_p`, which has an entry for each independent unit."""
    from statsmodels.tools.numdiff import approx_fprime, approx_hess3

    inverse = np.linalg.inv(-approx_hess3(np.array(point), lambda x: log_p(x).sum(), epsilon=1e-3))
    added = pd.DataFrame(approx_fprime(np.array(point), log_p, centered=True) @ inverse).groupby(clusters).sum()
    return np.sqrt(inverse.diagonal()), np.sqrt((added**2).sum().to_numpy() * len(added) / (len(added) - 1))


@pytest.mark.slow
def test_errors_allow_for_a_shape_and_an_exponent(table):
    def log_p(point):
        total, decay, shape, power = point
        return nbinom.logpmf(table.weight, shape, 1 - np.exp(total + decay * table.far**power))

    fit = me.Model("decay = t * far**p", law="weighted:M", parameters={"p": 1}).fit(table, tolerance=1e-11)
    names = ["total", "decay", "M", "p"]
    classical, clustered = sandwiches(log_p, fit.estimates().estimate[names], table.route.to_numpy())
    assert list(fit.estimates().standard_error[names]) == pytest.approx(classical, rel=1e-3)
    assert list(fit.estimates(cluster="route").standard_error[names]) == pytest.approx(clustered, rel=1e-3)
    assert fit.to_dict()["standard_errors"]["M"] == pytest.approx(classical[2], rel=1e-3)
    assert f"M = {fit.parameters['M']:.6g} (estimated)" in fit.summary()


@pytest.mark.slow
def test_the_scores_of_a_dyad_are_taken_together(table):
    back = table.set_index(["source", "target"]).loc[list(zip(table.target, table.source, strict=True))]
    once = (table.source < table.target).to_numpy()
    (a, b), (far_a, far_b) = ((table[name].to_numpy()[once], back[name].to_numpy()[once]) for name in ("weight", "far"))

    def log_p(point):
        total, decay, mutual = point
        x, y = np.exp(total + decay * far_a), np.exp(total + decay * far_b)
        z = np.exp(x + y) + np.expm1(2 * mutual) * np.expm1(x) * np.expm1(y)
        return a * np.log(x) + b * np.log(y) + 2 * mutual * (a * b > 0) - np.log(z)

    fit = me.Model("decay = t * far", "mutual = occupied * reverse.occupied").fit(table, tolerance=1e-11)
    classical, by_dyad = sandwiches(log_p, list(fit.multipliers.values()), np.arange(91))
    assert list(fit.standard_errors().values()) == pytest.approx(classical, rel=1e-4)
    assert list(fit.standard_errors(robust=True).values()) == pytest.approx(by_dyad * (90 / 91) ** 0.5, rel=1e-4)
    assert list(fit.standard_errors(cluster="route").values()) == pytest.approx(by_dyad, rel=1e-4)
    with pytest.raises(me.InputError, match="clusters by source would part them"):
        fit.standard_errors(cluster="source")


def test_rows_without_an_error_say_why(quiet):
    assert case("supports").estimates().status["cost"] == "held"
    assert me.Model("edges").fit(town(cap=1)).estimates().status["edges"] == "at a limit"
    twice = me.Model("cost", "again = 2 * t * distance").fit(town()).estimates()
    assert list(twice.status) == ["estimate", "not identified", "not identified"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "HC1"}, "Give classical or robust"),
        ({"errors": "classical", "cluster": "source"}, "not classical"),
        ({"cluster": ["source", "target", "route"]}, "one way or two"),
        ({"cluster": ["source", "source"]}, "given twice"),
        ({"cluster": ["node", "route"]}, "Give it alone"),
        ({"cluster": "rout"}, "The cluster.*route"),
        ({"cluster": "t"}, "The cluster: cannot group"),
        ({"cluster": "far > 100"}, "all lie in one cluster"),
        ({"level": 95}, "between 0 and 1"),
        ({"constraints": "decays"}, "no constraint 'decays'"),
    ],
)
def test_refusals(fit, options, message):
    with pytest.raises(me.MultiedgeError, match=message):
        fit.estimates(**options)


def test_a_cluster_that_empty_pairs_lack_is_refused(table):
    with pytest.raises(me.InputError, match="The cluster: route is missing"):
        me.Model("strength", "edges").fit(table[table.weight > 0]).estimates(cluster="route")


def test_the_command_gives_one_table_in_every_form(table, fit, run, saved, tmp_path):
    command = ["fit", saved(table.to_csv(index=False)), *(f"-c{line}" for line in DECAYS), "--cluster", "route"]
    wanted = fit.estimates(cluster="route")
    _, out, _ = run(*command, "--json", "--estimates", tmp_path / "table.csv")
    errors = json.loads(out)["standard_errors"]
    assert errors == pytest.approx({"total": None, **wanted.standard_error[NAMES]})
    written = pd.read_csv(tmp_path / "table.csv", index_col="name")
    assert list(written.low[NAMES]) == pytest.approx(list(wanted.low[NAMES]))
    _, out, _ = run(*command, "--estimates", tmp_path / "table.tex")
    assert "clustered by route (91 clusters)" in out
    _, estimate, error, _, _, low, high = [line for line in out.splitlines() if line.startswith("tie")][-1].split()
    figures = wanted.loc["tie", ["estimate", "standard_error", "low", "high"]]
    assert list(map(float, (estimate, error, low, high))) == pytest.approx(list(figures), abs=1e-3)
    assert f"{{tie}} & ${estimate}$ & ${error}$" in (tmp_path / "table.tex").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler")
def test_the_latex_compiles_and_names_stay_text(table, tmp_path):
    odd = table.assign(mode=table["mode"].map({"bus": r"\relax{&}_100%$#", "rail": "Zürich 北"}), tie=table.tie * 1e9)
    tabular = me.Model(*DECAYS).fit(odd).estimates_latex(cluster="source")
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}\tiny{tabular}\end{{document}}", "utf-8"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, capture_output=True, input=b"")
    text = subprocess.run(["pdftotext", "a.pdf", "-"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert r"decay[\relax{&}_100%$#]" in text
