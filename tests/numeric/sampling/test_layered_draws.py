"""Exact draws of layered and coupled networks against the list of all their tables, and soft ones at size."""

import numpy as np
import pytest
from brute_force import p_value
from layered import cells_of, data_of_cells, fitted
from listed_cells import Tiny

import multiedge as me
from multiedge_derive.errors import VerificationError
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.sampling import choice, class_rates, method
from multiedge_numeric.sampling.audit import Audit
from multiedge_numeric.sampling.batch import Batch
from multiedge_numeric.sampling.chains import counting, plan
from multiedge_numeric.sampling.independent import Independent

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

DRAWS = 1500
SHAPES = {
    "directed": ("directed", False, 3),
    "wide": ("directed", False, 4),
    "loops": ("directed", True, 3),
    "undirected": ("undirected", False, 4),
    "undirected loops": ("undirected", True, 3),
    "bipartite": ("bipartite", False, 3),
}
SPELLING = {"a": "source", "b": "target"}


@pytest.fixture(autouse=True)
def one_batch(monkeypatch):
    monkeypatch.setattr(method, "BATCH_DRAWS", DRAWS)


def check(tiny, lines, sums, path, prior=False):
    """The description of the draws, once they are seen to have the listed law."""
    fit = me.Model(*lines, law=tiny.law, prior="toll" if prior else None).fit(tiny.network, **tiny.options)
    draws = fit.sample(DRAWS, seed=1, ensemble="microcanonical")
    tables, weights = tiny.tables(*sums, prior=prior)
    assert len(tables) > 1
    chances = dict(zip(map(bytes, tables), weights / weights.sum(), strict=True))
    drawn = tiny.drawn(draws, path / "draws.csv")
    assert p_value(map(bytes, drawn), chances) > 1e-4, draws.method
    means = weights @ tables / weights.sum()
    errors = np.sqrt(weights @ (tables - means) ** 2 / weights.sum() / DRAWS)
    assert np.all(np.abs(drawn.mean(axis=0) - means) <= 4.5 * errors + 2 / DRAWS)
    return draws.method


def declared(tiny, text):
    """The lines and the sums for a text such as `t:a,year occupied:node`."""
    lines, sums = [], []
    for number, word in enumerate(text.split()):
        statistic, keys = word.split(":")
        keys = keys.split(",")
        lines.append(f"c{number} = {statistic} per ({', '.join(SPELLING.get(key, key) for key in keys)})")
        sums.append(tiny.per(keys) if statistic == "t" else tiny.per(keys, lambda tables: tables > 0))
    return lines, sums


QUICK = [
    ("wide", 2, "multi-edge", "", "t:node,layer", "for each of 2 layers by itself"),
    ("loops", 2, "multi-edge", "", "t:node", "matching of the ends of events; then its events are dealt"),
    ("directed", 2, "multi-edge", "gaps prior", "t:node", "for the sum of the layers"),
    ("directed", 2, "multi-edge", "", "t:a,mode t:b", "swaps the ends of events"),
    ("directed", 2, "binary", "", "t:node", "swaps the ends of edges"),
]
SLOW = [
    ("bipartite", 2, "multi-edge", "", "t:a,layer t:b,layer t:a,b", "rejection"),
    ("loops", 2, "multi-edge", "", "t:a,mode t:b,layer t:mode t:node", "matching"),
    ("undirected", 2, "multi-edge", "", "t:node,layer t:mode", "by itself"),
    ("undirected loops", 2, "multi-edge", "gaps", "t:node,layer", "exact counting"),
    ("bipartite", 2, "multi-edge", "gaps prior", "t:node,layer", "by itself"),
    ("wide", 2, "weighted", "", "t:node,layer", "moves events round cycles"),
    ("undirected", 2, "binary", "", "t:node,layer", "by itself"),
    ("directed", 4, "multi-edge", "", "t:node,year", "2 sets of layers"),
    ("directed", 4, "multi-edge", "", "t:node,mode t:layer", "2 sets of layers"),
    ("undirected", 2, "multi-edge", "", "t:node", "dealt"),
    ("undirected loops", 2, "multi-edge", "gaps", "t:node", "dealt"),
    ("directed", 3, "multi-edge", "", "t:node t:mode", "dealt"),
    ("bipartite", 2, "multi-edge", "gaps", "t:node t:mode", "rejection"),
    ("bipartite", 2, "multi-edge", "", "t:a t:b,mode", "matching"),
    ("directed", 2, "multi-edge", "gaps prior", "t:a t:b,mode", ""),
    ("loops", 2, "weighted", "", "t:a t:b,mode", "round cycles"),
    ("directed", 2, "weighted", "", "t:node", "round cycles"),
    ("undirected loops", 2, "weighted", "", "t:node", "round cycles"),
    ("bipartite", 2, "weighted", "gaps prior", "t:node", ""),
    ("undirected", 2, "binary", "", "t:node", "swaps"),
    ("undirected loops", 2, "binary", "", "t:node", "swaps"),
    ("bipartite", 2, "binary", "gaps", "t:node", ""),
    ("directed", 2, "multi-edge", "", "occupied:node", "then an exact sharing"),
    ("loops", 2, "multi-edge", "", "occupied:node,layer", "by itself"),
    ("loops", 2, "multi-edge", "", "occupied:node,layer t:layer", "by itself"),
    ("undirected loops", 2, "weighted", "", "occupied:layer t:layer", "uniform choice"),
    ("directed", 2, "weighted", "", "t:layer", "exact sharing"),
    ("directed", 2, "weighted", "", "t:a", "within groups"),
    ("directed", 2, "multi-edge", "gaps", "t:a,b", "multinomial"),
    ("bipartite", 2, "multi-edge", "", "t:node,layer occupied:layer", "exact counting of the networks"),
    ("directed", 2, "multi-edge", "", "t:node occupied:node", "rejection"),
]


@pytest.mark.parametrize(
    ("shape", "n_layers", "law", "more", "text", "words"),
    [*QUICK, *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)],
)
def test_exact_layered_draws_have_the_listed_law(shape, n_layers, law, more, text, words, tmp_path, monkeypatch):
    if "counting" not in words:
        monkeypatch.setattr(counting, "MOST_STAGES", 0)
    elif "gaps" in more:  # a chain that is proved to connect would be preferred
        monkeypatch.setattr(plan, "short_moves_connect", lambda *_: False)
    for seed in range(50):
        tiny = Tiny(*SHAPES[shape], n_layers, 5 + (n_layers == 2), law, "gaps" in more, seed)
        lines, sums = declared(tiny, text)
        if len(tiny.tables(*sums)[0]) >= (2 if words == "rejection" else 4):
            break
    assert words in check(tiny, lines, sums, tmp_path, "prior" in more)


@pytest.mark.slow
@pytest.mark.parametrize("text", ["t:node,layer", "t:node"])
def test_small_tables_between_halves_of_the_nodes_keep_the_law(text, tmp_path, monkeypatch):
    monkeypatch.setattr(counting, "MOST_STAGES", 0)
    monkeypatch.setattr(choice, "HEAVY_WITH_TABLES", 0)
    tinies = (Tiny(*SHAPES["wide"], 2, 5, seed=seed) for seed in range(50))
    tiny = next(own for own in tinies if len(own.tables(*declared(own, text)[1])[0]) > 4)
    assert "redraws the pairs between halves" in check(tiny, *declared(tiny, text), tmp_path)


@pytest.mark.parametrize("gaps", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("tie", ["min(t, reverse.t)", "aggregate.occupied"])
def test_coupled_counts_are_drawn_exactly_by_rejection(tie, gaps, tmp_path):
    tiny = Tiny("directed", True, 3, 2, 5, gaps=gaps, seed=2)
    values = {
        "min(t, reverse.t)": lambda tables: np.minimum(tables, tiny.reverse(tables)),
        "aggregate.occupied": lambda tables: tiny.aggregate(tables) > 0,
    }
    sums = [tiny.per(["a"]), tiny.per([], values[tie])]
    assert "rejection" in check(tiny, ["out_strength", f"tie = {tie}"], sums, tmp_path)


def test_a_node_attribute_that_differs_by_layer_does_not_follow_from_the_strengths(tmp_path):
    tiny = Tiny("directed", False, 3, 2, 5)
    stops = tiny.cells.groupby(["source", "year", "mode"]).size().reset_index().drop(columns=0)
    stops = stops.rename(columns={"source": "id"}).assign(stops=lambda table: 1 + (table["mode"] == "car"))
    tiny.network = me.read(tiny.network, nodes=stops)
    sums = [tiny.per(["a"]), tiny.per(["mode"])]
    assert "rejection" in check(tiny, ["out_strength", "x = t * source.stops"], sums, tmp_path)


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["s = t per (node, layer)", "p = t per (source, target)"], "no Markov chain is proved to connect"),
        (["strength", "m = occupied * reverse.occupied"], "counts that depend on each other"),
    ],
)
def test_sums_that_no_chain_is_proved_for_are_refused_at_size(lines, reason):
    cells = cells_of("directed", False, 30, 3, mean=1.0)
    fit = me.Model(*lines).fit(
        me.read(cells[["a", "b", "year", "t"]], source="a", target="b", weight="t", layer="year")
    )
    with pytest.raises(me.InputError, match=reason):
        fit.sample(ensemble="microcanonical")


def test_the_audit_withholds_an_edge_between_layers_and_a_broken_tie():
    data = data_of_cells(cells_of("directed", False, 4, 2, mean=0.7), "directed", False)
    ensemble = fitted(["m = min(t, reverse.t)"], data)
    audit = Audit(ensemble, ensemble.layout.blocks)

    def audited(i, j, counts):
        batch = Batch.of(data, 0, np.array(i), np.array(j), np.array(counts))
        audit.check(1, batch.keys, batch.counts)

    audited(data.source, data.target, data.weight)
    with pytest.raises(VerificationError, match="no pair of this network"):
        audited([0], [5], [data.weight.sum()])
    with pytest.raises(VerificationError, match="has m = 0 for a target"):
        audited([0], [1], [data.weight.sum()])


@pytest.mark.parametrize(("kind", "self_loops"), [("directed", False), ("undirected", True), ("bipartite", False)])
@pytest.mark.parametrize("lines", [["s = t per (node, year)"], ["strength", "y = t per mode"]])
def test_a_ladder_of_rates_has_a_sheet_for_each_layer(kind, self_loops, lines, monkeypatch):
    monkeypatch.setattr(class_rates, "FEW_CELLS", 0)
    cells = cells_of(kind, self_loops, 30, 3, mean=0.1)
    cells["t"] *= 1 + cells.layer
    ensemble = fitted(lines, data_of_cells(cells, kind, self_loops))
    ladder = class_rates.cells_of(ensemble)
    assert isinstance(ladder, class_rates.Ladder)
    assert len(ladder.sheets) == 3

    soft = Independent(ensemble, Resources.of(), edges_at_once=200_000)
    batch = soft.batch((1, 0))
    sums = np.zeros((ensemble.layout.data.size,) * 2)
    np.add.at(sums, batch.ends()[1:], batch.counts)
    found, wanted = sums[cells.i, cells.j], soft.size * ensemble.at(cells.i.values, cells.j.values).mean
    assert found.sum() == batch.counts.sum()
    assert not found[wanted == 0].any()
    assert np.mean((found - wanted)[wanted > 0] ** 2 / wanted[wanted > 0]) == pytest.approx(1, abs=0.15)
