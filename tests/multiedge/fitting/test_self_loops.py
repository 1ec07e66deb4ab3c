"""A seed's diagonal is data, unless the user says otherwise."""

import json

import numpy as np
import pandas as pd
import pytest

import multiedge as me

ZONES = ["a", "b", "c"]
SEED = pd.DataFrame([[4.0, 1, 2], [3, 5, 1], [1, 2, 6]], ZONES, ZONES)
OUT, INTO = [30, 20, 25], [20, 35, 20]
MARGINS = {"out_strength": dict(zip(ZONES, OUT, strict=True)), "in_strength": dict(zip(ZONES, INTO, strict=True))}
TRIPS = [("a", "b", 3), ("b", "a", 1), ("a", "c", 2), ("c", "b", 2), ("b", "c", 1), ("c", "a", 4)]
HOLLOW = SEED * (1 - np.eye(3))


def furness(seed):
    table = np.array(seed)
    for _ in range(2000):
        table *= (OUT / table.sum(axis=1))[:, None]
        table *= INTO / table.sum(axis=0)
    return pytest.approx(table, rel=1e-6)


@pytest.mark.parametrize("network", [None, TRIPS])
@pytest.mark.parametrize(("self_loops", "seed"), [(None, SEED), (True, SEED), (False, HOLLOW)])
def test_a_seed_is_fitted_with_its_diagonal_unless_that_is_refused(network, self_loops, seed):
    fit = me.Model("strength").fit(network, prior=SEED, targets=MARGINS, self_loops=self_loops)
    assert fit.matrix().to_numpy() == furness(seed)
    assert any("positive diagonal" in note for note in fit.network.notes) == (self_loops is None)


@pytest.mark.parametrize(
    ("prior", "loops"), [("seed", True), ("2 * sqrt(Seed)", True), ("exp(-seed)", False), ("1 / seed", False)]
)
def test_only_a_matrix_that_multiplies_the_rate_is_a_seed(prior, loops):
    network = me.read(TRIPS, pair_data={"seed": SEED})
    model = me.Model("strength", prior=prior)
    assert model.fit(network).network.self_loops == loops
    equations = model.equations(network)
    assert equations.fit(equations.start, tolerance=np.inf).network.self_loops == loops


def test_a_seed_without_a_diagonal_changes_nothing():
    assert not me.Model("strength").fit(TRIPS, prior=HOLLOW).network.self_loops


@pytest.mark.parametrize("network", [None, TRIPS])
@pytest.mark.parametrize(("self_loops", "seed"), [(None, SEED), (False, HOLLOW)])
def test_a_forecast_treats_the_diagonal_as_its_fit_did(network, self_loops, seed):
    fit = me.Model("strength").fit(TRIPS, prior=SEED, self_loops=self_loops)
    assert fit.forecast(network, targets=MARGINS).matrix().to_numpy() == furness(seed)


def test_self_loops_can_be_asked_for_without_a_prior():
    fit = me.Model("strength").fit(targets=MARGINS, self_loops=True)
    assert fit.matrix().to_numpy() == pytest.approx(np.outer(OUT, INTO) / sum(OUT))
    with pytest.raises(me.InputError, match="self_loops is 'no'"):
        me.Model("strength").fit(targets=MARGINS, self_loops="no")


@pytest.mark.parametrize(("flags", "seed"), [([], SEED), (["--no-self-loops"], HOLLOW)])
def test_the_command(flags, seed, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(MARGINS).to_csv("nodes.csv", index_label="id")
    SEED.to_csv("seed.csv")
    line = "fit --nodes nodes.csv -c strength --pair-data seed=seed.csv --prior seed --pairs pairs.csv --json"
    status, out, _ = run(*line.split(), *flags)
    assert status == 0
    table = pd.read_csv("pairs.csv").pivot(index="source", columns="target", values="expected").fillna(0)
    assert table.to_numpy() == furness(seed)
    assert ("positive diagonal" in " ".join(json.loads(out)["notes"])) == (not flags)


def test_what_was_said_to_read_wins_over_the_seed():
    stated = me.read(TRIPS, self_loops=False)
    later = [me.read(me.read(TRIPS), self_loops=False), me.read(stated, nodes=ZONES), me.read(stated, transpose=True)]
    for network in (stated, *later):
        assert me.Model("strength").fit(network, prior=SEED, targets=MARGINS).matrix().to_numpy() == furness(HOLLOW)
    assert me.Model("strength").fit(stated, prior=SEED, self_loops=True).network.self_loops
    assert me.Model("strength").fit(me.read(me.read(TRIPS), nodes=ZONES), prior=SEED).network.self_loops
    assert not me.Model("strength").fit(TRIPS, prior=SEED).forecast(stated, targets=MARGINS).network.self_loops
