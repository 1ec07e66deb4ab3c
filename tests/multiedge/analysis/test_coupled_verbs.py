"""The verbs of a fit that ties counts together, against a list of each unit's counts."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from unit_enumeration import BASES, STATISTICS

import multiedge
from multiedge.analysis import verification
from multiedge.api.results import solution_of
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.fitted.tails import log_tails

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

MUTUAL = "m = occupied * reverse.occupied"
PARTNERS = "p = aggregate.occupied"
# name: declarations, and options of `fitted`
MODELS = {
    "mutual": (["strength", f"{MUTUAL} per source"], {}),
    "partners": (["strength", f"{PARTNERS} per source"], {"layers": 2}),
    "single": (["strength"], {"gaps": True, "loops": True}),
    "single in layers": (["strength"], {"layers": 2, "gaps": True}),
    "returned": (["strength", "r = min(t, reverse.t)"], {"loops": True, "gaps": True}),
    "geometric": (["edges", "r = min(t, reverse.t)"], {"law": "weighted", "nodes": 14}),
    "product": (["r = t * reverse.t"], {"law": "layers:12", "gaps": True}),
    "classes": (["degree", f"{MUTUAL} per source"], {"law": "binary", "nodes": 14}),
    "loops in classes": ([MUTUAL], {"loops": True, "nodes": 14}),
    "one way": (["o = occupied * (1 - reverse.occupied) * target.size"], {"gaps": True, "prior": "source.size"}),
    "dyads in layers": (["strength", MUTUAL], {"layers": 2}),
    "layers": (["edges", f"{PARTNERS} per source"], {"layers": 2, "gaps": True, "loops": True}),
    "undirected": ([f"{PARTNERS} per node"], {"layers": 2, "kind": "undirected", "loops": True, "nodes": 14}),
}
QUICK = ("mutual", "partners", "single")
NAMES = [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in MODELS]
MOST = 45


@cache
def fitted(name):
    declarations, options = MODELS[name]
    law, n_layers, loops = options.get("law", "multi-edge"), options.get("layers"), options.get("loops", False)
    kind, nodes = options.get("kind", "directed"), range(options.get("nodes", 6))
    rng = np.random.default_rng(1)
    cells = itertools.product(nodes, nodes, range(n_layers or 1))
    edges = pd.DataFrame(
        [(f"n{i}", f"n{j}", layer) for i, j, layer in cells if (loops or i != j) and (kind == "directed" or i <= j)],
        columns=["source", "target", "year"],
    )
    edges["weight"] = (rng.poisson(1.0, len(edges)) * rng.integers(0, 3, len(edges))).clip(0, BASES[law][2])
    edges = edges.drop(columns=[] if n_layers else "year")
    more = {}
    if options.get("gaps"):
        everywhere = edges.groupby(["source", "target"], as_index=False)["weight"].agg(["min", "max"])
        steady = everywhere[everywhere["min"] == everywhere["max"]].rename(columns={"max": "weight"})
        more["forbid_pairs"] = steady[steady["weight"] == 0][["source", "target"]].iloc[:2]
        more["known_pairs"] = steady[steady["weight"] > 0][["source", "target", "weight"]].iloc[:2]
    sizes = pd.DataFrame({"id": [f"n{i}" for i in nodes], "size": [1 + i % 3 / 10 for i in nodes]})
    layer = "year" if n_layers else None
    network = multiedge.read(edges[edges["weight"] > 0], nodes=sizes, kind=kind, self_loops=loops, layer=layer)
    model = multiedge.Model(declarations, law=law, prior=options.get("prior"))
    return model.fit(network, **{key: table for key, table in more.items() if len(table)})


def listed(name, cells):
    """Every combination of counts on some cells that make up whole units, and the log of its chance."""
    ensemble = solution_of(fitted(name)).fitted
    layout = ensemble.layout
    log_base, _, high = BASES[MODELS[name][1].get("law", "multi-edge")]
    laws = [ensemble.at(np.array([i]), np.array([j])) for i, j in cells]
    ranges = [range((high or MOST) + 1) if own.modelled[0] else [int(own.known[0])] for own in laws]
    counts = np.array(list(itertools.product(*ranges))).T
    rows = dict(zip(cells, counts, strict=True))
    logs, done = np.zeros(counts.shape[1]), set()
    for cell, own in zip(cells, laws, strict=True):
        members = [(int(member.i[0]), int(member.j[0])) for member in own.pairs.members]
        if own.modelled[0]:
            logs += log_base(rows[cell])
        if own.states[0] and cell not in done:
            done.update(members)
            values = np.array([rows[member] for member in members])
            values[1:] *= len(set(members)) > 1  # a self-loop has one count
            values = values if layout.unit.coupled else values[0]
            logs += sum(h * f for h, f in zip(own.fields, layout.statistics(values, own.pairs), strict=True))
            logs[~allows(layout.pair, own.states, values)] = -np.inf
    return counts, logs - logsumexp(logs)


def units(name, of_layers):
    data = solution_of(fitted(name)).data
    for i, j in itertools.product(range(data.size), repeat=2):
        if data.layer_of[i] != data.layer_of[j] or (i == j and not data.self_loops):
            continue
        if not of_layers and i <= j:
            yield list(dict.fromkeys([(i, j), (j, i)]))
        elif of_layers and data.layer_of[i] == 0 and (data.kind == "directed" or i <= j):
            yield [(int(data.moved(np.array(i), n)), int(data.moved(np.array(j), n))) for n in range(data.n_layers)]


def spans_layers(name):
    return "layers" in MODELS[name][1] and "dyads" not in name


@pytest.mark.parametrize("name", NAMES)
def test_a_pairs_tails_are_marginal(name):
    ensemble = solution_of(fitted(name)).fitted
    asked = np.array([0, 1, 2, 3, 6, 11])
    for cells in list(units(name, spans_layers(name)))[:12]:
        counts, logs = listed(name, cells)
        for (i, j), own in zip(cells, counts, strict=True):
            found = log_tails(ensemble.at(np.full(len(asked), i), np.full(len(asked), j)), asked)
            true = [side(own, asked[:, None]) @ np.exp(logs) for side in (np.greater_equal, np.less_equal)]
            np.testing.assert_allclose(np.exp(found), true, rtol=1e-8)


@pytest.mark.parametrize("name", ["mutual", "partners", pytest.param("returned", marks=pytest.mark.slow)])
def test_a_tail_is_exact_where_its_chance_underflows(name, monkeypatch):
    monkeypatch.setitem(globals(), "MOST", 330)
    cells = [cells for cells in units(name, spans_layers(name)) if len(cells) > 1][-1]
    counts, logs = listed(name, cells)
    (above,), _ = log_tails(solution_of(fitted(name)).fitted.at(*np.array(cells[:1]).T), np.array([300]))
    assert -np.inf < above < -800
    assert above == pytest.approx(logsumexp(logs[counts[0] >= 300]), rel=1e-11)


@pytest.mark.parametrize("name", NAMES)
def test_a_declared_statistic_has_its_exact_moments(name):
    fit, of_layers = fitted(name), spans_layers(name)
    data, layout = solution_of(fit).data, solution_of(fit).fitted.layout
    lines = ["aggregate.occupied"] if of_layers else ["occupied * reverse.occupied", "min(t, reverse.t)"]
    lines += ["t"] if of_layers else ["t", "occupied * (1 - reverse.occupied)"]
    group = "node" if data.kind == "undirected" else "source"
    true = {line: np.zeros((3, data.n_nodes + 1)) for line in lines}  # the last is the sum over all nodes
    for cells in units(name, of_layers):
        counts, logs = listed(name, cells)
        seen = np.array([data.counts.lookup(np.array([i]), np.array([j]), 0) for i, j in cells])
        counts = np.hstack([counts, seen])
        for line in lines:
            values = np.zeros((data.n_nodes + 1, counts.shape[1]))
            for member, (i, j) in enumerate(cells[: 1 if "aggregate" in line else None]):
                forbidden = layout.support.forbidden
                is_forbidden = forbidden is not None and forbidden.lists(np.array([i]), np.array([j]))[0]
                if not is_forbidden and not (i == j and "reverse" in line):
                    value = STATISTICS[line](counts[member], counts.sum(axis=0) if of_layers else counts[-1 - member])
                    for node in [-1, *data.node_of[[i, j] if group == "node" else [i]]]:
                        values[node] += value
            means = values[:, :-1] @ np.exp(logs)
            true[line] += [values[:, -1], means, (values[:, :-1] - means[:, None]) ** 2 @ np.exp(logs)]
    for line in lines:
        found = fit.test_structure([f"each = {line} per {group}", f"whole = {line}"])
        assert set(found.methods.values()) == {"analytic"}
        frame = pd.concat([found["each"].loc[data.ids[: data.n_nodes]], found["whole"]])
        moments = [frame["observed"], frame["expected"], frame["spread"] ** 2]
        np.testing.assert_allclose(moments, true[line], rtol=1e-8, atol=1e-11, err_msg=line)


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_is_verified_and_polished(name):
    fit = fitted(name)
    assert fit.verify(pairs=100_000).complete
    sampled = fit.verify(pairs=30)
    assert sampled.float_residual < fit.tolerance
    polished = fit.polish(25)
    assert polished.worst_residual < 1e-25
    assert float(polished.log_likelihood) == pytest.approx(fit.log_likelihood, abs=1e-7)
    pairs = fit.pairs(absent=True)
    means = dict(
        zip(map(tuple, pairs.filter(["source", "target", "layer"]).to_numpy()), pairs["expected"], strict=True)
    )
    assert len(polished.expected) == solution_of(fit).fitted.layout.n_pairs
    for pair, mean in polished.expected.items():
        assert float(mean) == pytest.approx(means[pair], abs=1e-6)


@pytest.mark.parametrize("name", ["mutual", "partners"])
def test_a_tampered_fit_is_not_verified(name, monkeypatch):
    solution = solution_of(fitted(name))
    ensemble = solution.fitted
    moved = ensemble.multipliers + 1e-4 * (np.arange(ensemble.layout.size) >= ensemble.layout.blocks[-1].start)
    with pytest.raises(multiedge.VerificationError, match="residual"):
        verification.verify(replace(solution, fitted=replace(ensemble, multipliers=moved)))
    with pytest.raises(multiedge.VerificationError, match="ln Z"):
        verification.verify(replace(solution, fitted=replace(ensemble, log_z=ensemble.log_z + 1e-4)))

    told = verification.as_reported(solution)
    told.multipliers[np.flatnonzero(np.isfinite(told.multipliers))[-1]] = np.inf
    monkeypatch.setattr(verification, "as_reported", lambda _: told)
    with pytest.raises(multiedge.VerificationError, match="still varies"):
        verification.verify(solution)


def test_a_wrong_kernel_is_not_verified(monkeypatch):
    from multiedge_numeric.fitted import ensemble

    fit, kernel = fitted("mutual"), ensemble.unit_kernel
    monkeypatch.setattr(ensemble, "unit_kernel", lambda *law: lambda h, *rest: kernel(*law)(h + 1e-7, *rest))
    with pytest.raises(multiedge.VerificationError, match="in floats"):
        fit.verify()


@pytest.mark.parametrize("name", [name for name in NAMES if not MODELS[name.values[0]][1].get("loops")])
def test_shared_partners_are_expected_from_the_marginal_chances(name):
    fit = fitted(name)
    pairs = fit.pairs(absent=True).assign(layer=lambda table: table.get("layer", ""))
    for row in fit.project("source", absent=True).table.itertuples():
        chances = pairs[pairs["layer"] == getattr(row, "layer", "")].pivot_table("p_occupied", "target", "source")
        assert row.expected == pytest.approx((chances[row.source] * chances[row.target]).sum())


@pytest.mark.slow
def test_what_cannot_be_done_is_refused_with_its_reason():
    with pytest.raises(multiedge.InputError, match="ties counts together"):
        fitted("mutual").certify()
    with pytest.raises(multiedge.InputError, match="each other's shared partners"):
        fitted("loops in classes").project("source")


@pytest.mark.slow
def test_a_statistic_of_another_unit_is_drawn():
    fit = fitted("partners")
    found = fit.test_structure(MUTUAL, n=200, seed=1)
    assert found.methods == {"m": "sampled"}
    chances = fit.pairs(absent=True).set_index(["source", "target", "layer"])["p_occupied"]
    mean = sum(chance * chances[j, i, layer] for (i, j, layer), chance in chances.items())
    assert abs(found["m"]["expected"].iloc[0] - mean) < 4 * found["m"]["spread"].iloc[0] / 200**0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_other_verbs_run_and_survive_saving(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "saved.fit")
    tested = fit.test(absent=True, tail="both")
    pd.testing.assert_frame_equal(
        multiedge.load(tmp_path / "saved.fit").test(absent=True, tail="both").table, tested.table
    )
    assert tested.calibration["found"].notna().all()
    if MODELS[name][1].get("law") not in ("binary", "layers:12"):
        spread = fit.test(absent=True, spread="fitted").table
        np.testing.assert_allclose(spread["expected"], tested.table["expected"])
        assert (spread["log10_p_above"] <= 0).all()
    pairs = fit.pairs(absent=True)
    chance = pairs["p_occupied"][pairs["p_occupied"].between(0, 1, "neither")]
    assert fit.binary_entropy == pytest.approx(-np.sum(chance * np.log(chance) + (1 - chance) * np.log1p(-chance)))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "declaration"), [("geometric", MUTUAL), ("partners", PARTNERS)])
def test_an_estimated_parameter_is_verified(name, declaration, monkeypatch):
    fit = multiedge.Model(declaration, law="weighted:M").fit(fitted(name).network)
    verified = fit.verify(pairs=100_000)
    assert verified.score_pairs == verified.pairs
    assert verified.parameter_errors["M"] < 1e-6
    sensitivity = type(solution_of(fit).sensitivity)
    scores = sensitivity.scores
    monkeypatch.setattr(sensitivity, "scores", lambda *arguments: 1.001 * scores(*arguments))
    with pytest.raises(multiedge.VerificationError, match="the score of M"):
        fit.verify()


@pytest.mark.slow
def test_errors_of_an_aggregate_term_are_those_of_the_listed_units():
    network = fitted("partners").network
    fit = multiedge.Model(PARTNERS).fit(network)
    data = solution_of(fit).data
    counts = np.array(list(itertools.product(range(MOST), repeat=2))).T
    values = np.array([counts.sum(axis=0), counts.any(axis=0)])
    logs = BASES["multi-edge"][0](counts).sum(axis=0) + [fit.multipliers["total"], fit.multipliers["p"]] @ values
    chances = np.exp(logs - logsumexp(logs))
    seen = np.array([data.counts.lookup(*np.array(cells).T, 0).sum() for cells in units("partners", True)])
    inverse = np.linalg.inv(len(seen) * np.cov(values, aweights=chances, ddof=0))
    influences = inverse @ (np.array([seen, seen > 0]) - (values @ chances)[:, None])
    assert fit.standard_errors(errors="classical")["p"] == pytest.approx(inverse[1, 1] ** 0.5, rel=1e-6)
    # The sandwich may be corrected for the number of units.
    robust = fit.standard_errors(errors="robust")["p"] / np.linalg.norm(influences[1])
    assert 1 - 1e-6 < robust < (len(seen) / (len(seen) - 2)) ** 0.5 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mutual", "partners"])
def test_a_report_is_written(name, tmp_path):
    fitted(name).report(tmp_path / "report.html", draws=20)
    assert "Verified at 50 digits" in (tmp_path / "report.html").read_text()
