"""Laws whose highest count is each pair's own."""

import math

import numpy as np
import pandas as pd
import pytest

import multiedge as me

SEATED = "seated = binomial(seats, t)"
CAPPED = "capped = 1/factorial(t) on 0..seats"
ENDS = ["source", "target"]


def flights(size=9, most=40, seed=0):
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(~np.eye(size, dtype=bool))
    seats = np.where(rng.random(len(i)) < 0.5, rng.integers(0, 5, len(i)), rng.integers(1, most, len(i)))
    x = rng.random(len(i))
    weight = rng.binomial(seats, 1 / (1 + np.exp(2 * x - 1))) * (rng.random(len(i)) < 0.8)
    ids = np.array([f"n{k}" for k in range(size)])
    return pd.DataFrame({"source": ids[i], "target": ids[j], "weight": weight, "seats": seats, "x": x})


def fitted(table, *constraints, law=SEATED, **options):
    return me.Model(*constraints, law=law).fit(me.read(table, self_loops=False), **options)


def test_it_is_the_binomial_regression():
    sm = pytest.importorskip("statsmodels.api")
    table = flights()
    fit = fitted(table, "strength", "slope = t * x")
    table = table[table.seats > 0]
    design = pd.get_dummies(table[["x", *ENDS]], drop_first=True, dtype=float).assign(one=1.0)
    peer = sm.GLM(np.c_[table.weight, table.seats - table.weight], design, sm.families.Binomial()).fit(tol=1e-13)
    assert fit.multipliers["slope"] == pytest.approx(peer.params["x"], rel=1e-6)
    assert fit.standard_errors()["slope"] == pytest.approx(peer.bse["x"], rel=1e-5)
    assert fit.log_likelihood == pytest.approx(peer.llf, rel=1e-9)
    assert fit.n_parameters == design.shape[1]


@pytest.mark.parametrize(
    ("law", "base"),
    [
        (SEATED, math.comb),
        (CAPPED, lambda _, count: 1 / math.factorial(count)),
        ("even = seats + 1 - t on 0..seats", lambda seats, count: seats + 1 - count),
    ],
)
def test_a_hurdle_and_a_threshold_match_enumeration(law, base):
    table = flights(6)
    fit = fitted(table, "edges", "slope = t * x", "busy = t >= 3", law=law)
    total, edges, slope, busy = (fit.multipliers[name] for name in ("total", "edges", "slope", "busy"))
    means = fit.matrix()
    tails = 10 ** fit.test().table.set_index(ENDS)["log10_p_above"]
    log_likelihood = 0.0
    for row in table[table.seats > 0].itertuples():
        counts = np.arange(row.seats + 1)
        weights = np.exp((total + slope * row.x) * counts + edges * (counts > 0) + busy * (counts >= 3))
        weights *= [float(base(row.seats, int(count))) for count in counts]
        chances = weights / weights.sum()
        log_likelihood += math.log(chances[row.weight])
        assert means.loc[row.source, row.target] == pytest.approx(chances @ counts, rel=1e-9)
        if row.weight:
            assert tails[row.source, row.target] == pytest.approx(chances[row.weight :].sum(), rel=1e-8)
    assert fit.log_likelihood == pytest.approx(log_likelihood, rel=1e-10)
    assert means.to_numpy().sum() == pytest.approx(table.weight.sum(), rel=1e-7)


def test_equal_capacities_are_layers():
    table = flights()
    table = table.assign(seats=3, weight=table.weight.clip(upper=3))
    own, shipped = (fitted(table, "strength", "degree", law=law) for law in (SEATED, "layers:3"))
    assert own.log_likelihood == pytest.approx(shipped.log_likelihood, rel=1e-9)
    np.testing.assert_allclose(own.matrix(), shipped.matrix(), atol=1e-6)


@pytest.mark.slow
def test_a_node_whose_pairs_are_full_is_a_limit(tmp_path):
    table = flights()
    full = table.source == "n2"
    table.loc[full, "weight"] = table.seats[full]
    fit = fitted(table, "strength")
    assert fit.multipliers["out_strength"]["n2"] == np.inf
    assert fit.matrix().loc["n2", table.target[full]].tolist() == table.seats[full].tolist()
    fit.verify()
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(me.load(tmp_path / "fit").matrix(), fit.matrix(), rtol=1e-12)


def test_a_node_that_fills_its_largest_pairs_is_a_limit():
    table = flights()
    own = table.source == "n2"
    table.loc[own, "seats"] = np.arange(2, 10)
    table.loc[own, "weight"] = np.where(table.seats[own] > 6, table.seats[own], 0)
    fit = fitted(table, "out_strength", "out_degree")
    assert fit.multipliers["out_strength"]["n2"] == np.inf
    np.testing.assert_allclose(fit.matrix().loc["n2", table.target[own]], table.weight[own], atol=1e-7)


def test_no_ensemble_has_more_events_than_seats():
    table = flights()
    with pytest.raises(me.InfeasibleError):
        fitted(table, targets={"total": table.seats.sum() + 1})


def test_draws_keep_within_the_capacities_and_have_the_means():
    table, n_draws = flights(5), 400
    fit = fitted(table, "strength", "edges")
    draws = np.array([draw.to_numpy() for draw in fit.sample(n_draws, seed=0)])
    seats = table.pivot(index="source", columns="target", values="seats").fillna(0).to_numpy()
    assert (draws <= seats).all()
    assert (np.abs(draws.mean(axis=0) - fit.matrix().to_numpy()) <= 4.5 * seats / 2 / n_draws**0.5).all()


def test_a_capacity_may_belong_to_a_node():
    table = flights().drop(columns="seats")
    nodes = table.groupby("source").weight.max().rename("beds").rename_axis("id").reset_index()
    network = me.read(table, nodes=nodes, self_loops=False)
    by_node = me.Model("in_strength", law="wards = binomial(source.beds, t)").fit(network)
    by_pair = fitted(table.assign(seats=table.source.map(nodes.set_index("id").beds)), "in_strength")
    assert by_node.log_likelihood == pytest.approx(by_pair.log_likelihood, rel=1e-10)


@pytest.mark.slow
def test_a_parameter_in_a_coefficient_is_estimated():
    network = me.read(flights(), self_loops=False)
    model = me.Model("slope = t * x**p", law=SEATED, parameters={"p": 1})
    fit = model.fit(network)
    fit.verify()
    for step in (-0.05, 0.05):
        assert model.fit(network, hold={"p": fit.parameters["p"] + step}).log_likelihood < fit.log_likelihood


def test_a_parameter_in_the_base_is_held():
    network = me.read(flights(5), self_loops=False)
    model = me.Model(law="shaped = binomial(seats, t)**nu on 0..seats", parameters={"nu": None})
    plain = me.Model(law=SEATED).fit(network)
    assert model.fit(network, hold={"nu": 1}).log_likelihood == pytest.approx(plain.log_likelihood)
    with pytest.raises(me.InputError, match="nu cannot be estimated"):
        model.fit(network)


@pytest.mark.parametrize(
    ("seats", "message"),
    [(np.nan, "seats is missing"), (7.5, "seats is 7.5"), (-1, "seats is -1"), (1, "above its"), (0, "above its")],
)
def test_a_bad_capacity_is_refused_by_pair(seats, message):
    table = flights(4).astype({"seats": float})
    table.loc[0, ["weight", "seats"]] = 2, seats
    with pytest.raises(me.InputError, match=message) as raised:
        fitted(table)
    assert "n0" in str(raised.value)


def test_an_undirected_capacity_is_symmetric():
    table = flights(5)
    network = me.read(table[table.source < table.target], kind="undirected", self_loops=False)
    model = me.Model("strength", law=SEATED)
    assert model.fit(network).matrix().to_numpy().sum() == pytest.approx(2 * network.n_events)
    nodes = pd.DataFrame({"id": network.ids, "beds": np.arange(50, 55)})
    with pytest.raises(me.InputError, match="comes first"):
        me.Model(law="wards = binomial(source.beds, t)").fit(me.read(network.edges(), nodes=nodes, kind="undirected"))


def test_a_name_that_the_data_lacks_may_be_a_parameter():
    with pytest.raises(me.InputError, match="--parameter M"):
        fitted(flights(4), law="own = binomial(M, t) on 0..M")


def test_the_base_is_positive_at_each_capacity():
    with pytest.raises(me.DeclarationError, match=r"With seats = .*must be positive"):
        fitted(flights(), law="short = 10 - t on 0..seats")


def test_what_needs_one_support_says_so():
    fit = fitted(flights(4))
    for refused in (
        lambda: me.Model("both = t * reverse.occupied", law=SEATED),
        lambda: me.Model(law=CAPPED, ensemble="canonical"),
        lambda: fit.sample(1, ensemble="microcanonical"),
        lambda: me.Model(law=SEATED).derive().render("python"),
        fit.certify,
        fit.gaussian_correction,
    ):
        with pytest.raises(me.InputError, match="each pair's own seats"):
            refused()
