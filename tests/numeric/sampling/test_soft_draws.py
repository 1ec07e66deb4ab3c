"""Grand-canonical draws have the fit's means, and depend on the seed alone."""

import numpy as np
import pandas as pd
import pytest
from brute_force import BASES, cells, network_of, stacked, synthetic

import multiedge as me
from multiedge.api import solution_of
from multiedge.network import data_of
from multiedge_numeric.sampling.class_rates import Ladder, cells_of

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
STATISTICS = {
    "t": lambda t: t,
    "occupied": lambda t: t > 0,
    "(t >= 2)": lambda t: t >= 2,
    "(t == 1)": lambda t: t == 1,
    "min(t, 2)": lambda t: np.minimum(t, 2),
    "log(1 + t)": np.log1p,
}


def assert_means(values, expected):
    """Within five standard errors, with room for an outcome too rare to have been drawn."""
    error = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 5 * error + 5 / len(values))


def assert_pair_means(fit, n=1500, **options):
    """Each pair has its expected count and its chance of being occupied. Returns the draws as matrices."""
    matrices = stacked(fit.sample(n, seed=0, **options))
    pairs = fit.pairs(absent=True)
    data = data_of(fit.network)
    i = pd.Index(data.ids[data.origins]).get_indexer(pairs["source"])
    j = pd.Index(data.ids[data.destinations]).get_indexer(pairs["target"])
    assert matrices[:, i, j].sum() == matrices.sum()
    assert_means(matrices[:, i, j], pairs["expected"])
    assert_means(matrices[:, i, j] > 0, pairs["p_occupied"])
    return matrices


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("law", BASES)
def test_sample_means_are_the_fits(law, statistic):
    network = synthetic(4, mean=2, most={"binary": 1, "layers:3": 3}.get(law))
    lines = ["out_strength"]
    always_zero = law == "binary" and statistic == "(t >= 2)"
    if not always_zero:
        lines.append(f"probe = {statistic} per target")
    matrices = assert_pair_means(me.Model(*lines, law=law).fit(network))
    measure = STATISTICS[statistic]
    assert_means(measure(matrices).sum(axis=1), measure(network.to_numpy()).sum(axis=0))


@pytest.mark.parametrize("mean", [0.15, 3])
@pytest.mark.parametrize(
    ("kind", "self_loops"),
    [("directed", False), ("directed", True), ("undirected", False), ("undirected", True), ("bipartite", False)],
)
def test_merged_nodes_on_every_kind_of_network(kind, self_loops, mean):
    fit = me.Model("degree", "mix = t per (source.district, target.district)")
    fit = fit.fit(synthetic(24, kind, self_loops, mean))
    assert solution_of(fit).fitted.grid.n_cells < 24 * 24
    assert_pair_means(fit)


def test_priors_and_forbidden_and_known_pairs():
    network = network_of([[0, 2, 1, 0], [3, 0, 0, 2], [0, 4, 0, 1], [0, 1, 5, 0]])
    model = me.Model("out_strength", "edges", prior="1 / distance", forbid="distance > 2")
    matrices = assert_pair_means(model.fit(network, known_pairs=[("n2", "n1", 4)], forbid_pairs=[("n1", "n2")]))
    assert set(matrices[:, 2, 1]) == {4}
    assert not matrices[:, [0, 3, 1], [3, 0, 2]].any()


@pytest.mark.parametrize(("kind", "ensemble"), [("directed", "canonical"), ("undirected", "grand-canonical")])
def test_factorised_rates_are_drawn_without_visiting_pairs(kind, ensemble):
    rng = np.random.default_rng(0)
    size = 900
    strengths = np.rint(rng.pareto(1.2, size) * 10)
    strengths[0] += strengths.sum() % 2
    columns = {"strength": strengths}
    if kind == "directed":
        columns = {"out_strength": strengths, "in_strength": rng.permutation(strengths)}
    nodes = pd.DataFrame({"id": [f"n{k}" for k in range(size)], "side": rng.choice(["a", "b"], size), **columns})
    model = me.Model("strength", "same = t * (source.side == target.side)", ensemble=ensemble)
    fit = model.fit(me.read(nodes=nodes, kind=kind), hold={"same": 1.0})
    assert isinstance(cells_of(solution_of(fit).fitted), Ladder)
    expected = fit.matrix().to_numpy()
    n = 40
    total = sum(draw.to_numpy() for draw in fit.sample(n, seed=1))
    assert not total[expected == 0].any()
    # Summed over the draws, any set of pairs holds a Poisson count.
    upper = np.triu_indices(size, 1)
    by_mean = np.argsort(expected[upper]).reshape(50, -1)
    for seen, mean in (
        (total.sum(axis=1), expected.sum(axis=1)),
        (total[upper][by_mean].sum(axis=1), expected[upper][by_mean].sum(axis=1)),
    ):
        assert np.all(np.abs(seen - n * mean) <= 5 * np.sqrt(n * mean))


def test_counts_of_a_hundred_million():
    network = network_of([[0, 10**8, 3], [1, 0, 10**4], [5, 0, 0]])
    for law in ("multi-edge", "weighted"):
        assert_pair_means(me.Model("out_strength", law=law).fit(network))


@pytest.fixture(scope="module")
def banded():
    """A fit with several bands, and one draw to a batch."""
    return me.Model("cost", "out_strength", "edges").fit(synthetic(300, mean=0.5))


def edges_of(draws):
    """The draws in a form that can be compared and hashed."""
    return [(data.counts.keys.tobytes(), data.weight.tobytes()) for data in map(data_of, draws)]


def test_a_seed_gives_the_same_draws_however_they_are_asked_for(banded):
    draws = banded.sample(4, seed=9, threads=1)
    first = edges_of(draws)
    assert len(set(first)) == 4
    assert edges_of(draws) == edges_of(banded.sample(4, seed=9, threads=3)) == first
    assert edges_of(banded.sample(1, seed=9, threads=3)) == first[:1]
    assert edges_of([draws[-1], draws[1]]) == edges_of(draws[::-2]) == first[::-2]
    assert edges_of(banded.sample(1, seed=10)) != first[:1]


@pytest.mark.slow
def test_dask_gives_the_same_draws(banded):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    series = me.Model("strength", law="squared = 1 / factorial(t)**2").fit(synthetic(4, mean=1))
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for fit, ensemble in ((banded, None), (series, None), (series, "microcanonical")):
            asked = {"n": 3, "seed": 9, "ensemble": ensemble}
            assert edges_of(fit.sample(**asked, client=client)) == edges_of(fit.sample(**asked))


def test_draws_are_a_lazy_sequence_of_whole_networks():
    network = network_of([[0, 2, 0], [1, 0, 0], [0, 0, 0]])
    fit = me.Model("strength").fit(network)
    draws = fit.sample(10**12)
    assert len(draws) == 10**12
    assert draws[-1].nodes().equals(network.nodes())
    assert edges_of(draws[1990:2010]) == edges_of(fit.sample(2010, seed=draws.seed))[1990:]
    assert min(draw.n_edges for draw in draws[:200]) == 0
    assert "On average: total, strength." in str(draws)
    assert not (stacked(draws[:200]) * ~cells(network)).any()
    with pytest.raises(IndexError):
        draws[10**12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "number of draws"),
        ({"n": 2.5}, "number of draws"),
        ({"seed": -1}, "seed"),
        ({"ensemble": "microcannonical"}, "Did you mean 'microcanonical'"),
        ({"memory": "1MB"}, "--memory"),
    ],
)
def test_bad_requests(banded, options, message):
    with pytest.raises(me.InputError, match=message):
        list(banded.sample(**options))
