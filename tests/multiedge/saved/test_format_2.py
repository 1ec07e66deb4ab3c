"""Saved fits with layers, real values, listed pairs, parameters and coupled counts. All data are synthetic."""

import itertools
import json
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import multiedge as me

pytestmark = pytest.mark.usefixtures("quiet")
FIXTURES = Path(__file__).parent / "fixtures" / "format-2"
RANDOM = np.random.default_rng(3)
ROWS = pd.DataFrame(itertools.product([2001, 2002], "abcd", "abcd"), columns=["year", "source", "target"])
ROWS = ROWS[ROWS.source != ROWS.target].assign(
    weight=RANDOM.negative_binomial(1, 0.2, 24), distance=RANDOM.uniform(1, 5, 24)
)
SPARSE = RANDOM.negative_binomial(0.6, 0.25, (8, 8)) * (1 - np.eye(8, dtype=int))
SIZES = {"id": list("abcd") * 2, "year": [2001] * 4 + [2002] * 4, "size": range(1, 9)}
MAKERS = {
    "panel": lambda: me.Model("strength = t per (node, year)", "cost").fit(
        me.read(ROWS.assign(weight=ROWS.weight * 1e-9 / 3)[1:], layer="year", fractional="keep", listed_only=True),
        known_pairs=pd.DataFrame({"source": ["b"], "target": ["a"], "year": [2002]}),
        cluster="(source, target)",
    ),
    "two-sides": lambda: me.Model("strength", "mass = t * source.size per layer").fit(
        me.read(ROWS.assign(mode="bus"), layer=["year", "mode"], kind="bipartite", nodes=SIZES)
    ),
    "margins": lambda: me.Model("strength = t per (node, year)").fit(
        me.read(ROWS, layer="year", kind="undirected", both_directions="sum", fractional="margins")
    ),
    "shape": lambda: me.Model("total", law="weighted:M").fit(me.read(SPARSE)),
    "limit": lambda: me.Model("total", law="weighted:M").fit(me.read(2 - 2 * np.eye(4))),
    "held": lambda: me.Model("heavy = (t >= k)", parameters={"k": 3}).fit(me.read(SPARSE), hold={"k": 2}),
    "mutual": lambda: me.Model("links = occupied", "mutual = occupied * reverse.occupied").fit(me.read(SPARSE)),
    "aggregate": lambda: me.Model("partners = aggregate.occupied per source", "size = t per year").fit(
        me.read(ROWS[(ROWS.source > "a") | (ROWS.target > "b")], layer="year")
    ),
    "power-law": lambda: me.Model("tail = log(1 + t)", law="weighted").fit(me.read(SPARSE), hold={"total": 0}),
}


@cache
def case(name):
    return MAKERS[name]()


def figures(fit):
    """What the fixtures record of a fit."""
    likelihood = {} if fit.log_likelihood is None else {"log_likelihood": fit.log_likelihood}
    row = {f"last but one to {target}": mean for target, mean in fit.matrix().iloc[-2].items()}
    return {**likelihood, **row, **fit.parameters}


def version(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("fit.json"))["version"]


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_a_loaded_fit_is_the_saved_one(name, tmp_path):
    fit = case(name)
    fit.save(tmp_path / "a.fit")
    again = me.load(tmp_path / "a.fit")
    assert version(tmp_path / "a.fit") == 2
    assert (again.model, again.parameters, repr(again.network)) == (fit.model, fit.parameters, repr(fit.network))
    for table in (me.Network.nodes, me.Network.edges):
        pd.testing.assert_frame_equal(table(again.network), table(fit.network), check_exact=True)
    pd.testing.assert_frame_equal(again.pairs(absent=True), fit.pairs(absent=True), rtol=1e-12, atol=0)
    again.save(tmp_path / "b.fit")
    assert (tmp_path / "a.fit").read_bytes() == (tmp_path / "b.fit").read_bytes()


@pytest.mark.parametrize("name", MAKERS)
def test_files_of_format_2_still_open(name):
    """These files stand for what users have saved. Never write them again."""
    recorded = json.loads((FIXTURES / "recorded.json").read_text())[name]
    assert figures(me.load(FIXTURES / f"{name}.fit")) == pytest.approx(recorded, rel=1e-7, abs=0)


def test_the_choice_of_errors_is_kept_and_needs_no_new_format(tmp_path):
    network = me.read(ROWS[ROWS.year == 2001])
    fit = me.Model("cost").fit(network, cluster=["source", "target"])
    fit.save(tmp_path / "a.fit")
    assert version(tmp_path / "a.fit") == 1
    errors = me.load(tmp_path / "a.fit").standard_errors()
    assert errors == pytest.approx(fit.standard_errors())
    assert errors != pytest.approx(fit.standard_errors(errors="classical"))


@pytest.mark.parametrize(
    ("name", "path", "value", "error", "says"),
    [
        ("panel", ("version",), 1, me.InputError, "damaged"),
        ("panel", ("network", "layers", "labels", 0), "2002", me.InputError, "a layer is repeated"),
        ("panel", ("layers/0.f64", 0), np.nan, me.InputError, "no value in some column"),
        ("panel", ("edges/target.i64", -1), 0, me.InputError, "out of order|two layers"),
        ("panel", ("edges/weight.f64", 0), -1e-9, me.InputError, "not positive"),
        ("panel", ("listed_pairs/pairs.i64", 0), 1, me.InputError, "not among the listed"),
        ("panel", ("known_pairs/pairs.i64", 0), 7, me.InputError, "two layers"),
        ("panel", ("errors", "clusters", 0), "nothing", me.InputError, "nothing"),
        ("panel", ("edges/weight.f64", 0), 1e-13, me.VerificationError, "the network has"),
        ("shape", ("parameters", "outcomes", 0, "value"), 3.0, me.VerificationError, "residual"),
        ("shape", ("parameters", "outcomes", 0, "value"), -1.0, me.InputError, "M"),
        ("shape", ("parameters", "outcomes", 0, "name"), "N", me.InputError, "not those of the model"),
        ("shape", ("parameters", "outcomes", 0, "status"), "guess", me.InputError, "status"),
        ("shape", ("parameters",), None, me.InputError, "parameters is not an object"),
        ("limit", ("parameters", "outcomes", 0, "limit"), "far", me.InputError, "limit"),
    ],
)
def test_damage_is_named(name, path, value, error, says, tmp_path):
    with zipfile.ZipFile(FIXTURES / f"{name}.fit") as archive:
        header = json.loads(archive.read("fit.json"))
        arrays = {n: np.frombuffer(archive.read(n), f"<{n[-3]}8").copy() for n in archive.namelist()[1:]}
    place = arrays if path[0] in arrays else header
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    with zipfile.ZipFile(tmp_path / "edited.fit", "w") as archive:
        archive.writestr("fit.json", json.dumps(header))
        for member, values in arrays.items():
            archive.writestr(member, values.tobytes())
    with pytest.raises(error, match=says):
        me.load(tmp_path / "edited.fit")
