"""The catalogue's models on layers and from margins, as the page writes them, against plain computations."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import multiedge as me

PAGE = Path(__file__).parents[1] / "docs" / "catalogue.md"
N = 7


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The names that those sections of the page define, on a small synthetic city."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(3)
    pd.DataFrame({"id": range(N), "x": rng.uniform(0, 9, N), "y": rng.uniform(0, 9, N)}).to_csv(
        "nodes.csv", index=False
    )
    names = {"me": me, "Model": me.Model, "city": me.read(rng.poisson(rng.gamma(4, 8, (N, N))) * (1 - np.eye(N)))}
    text = PAGE.read_text("utf-8")
    sections = text[text.index("## Layers and real-valued flows") : text.index("## Other laws")]
    for block in re.findall(r"^```python\n(.*?)^```", sections, re.DOTALL | re.MULTILINE):
        exec(block, names)
    return names


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("structural gravity (PPML)", "(source + target) * C(layer) + np.log(distance)"),
        ("modal split (Wilson)", "source + target + C(layer) * distance"),
    ],
)
def test_regressions_agree_with_statsmodels(page, name, formula):
    sm = pytest.importorskip("statsmodels.api")
    pairs = page["layered"][name].fit(page["panel"]).pairs(absent=True)
    places = page["panel"].nodes().set_index("id")[["x", "y"]]
    pairs["distance"] = np.hypot(*(places.loc[pairs.source].to_numpy() - places.loc[pairs.target].to_numpy()).T)
    peer = sm.GLM.from_formula(f"observed ~ {formula}", pairs, family=sm.families.Poisson()).fit(tol=1e-12)
    np.testing.assert_allclose(pairs["expected"], peer.fittedvalues, rtol=1e-6)


def test_three_way_fitting_agrees_with_scaling_in_turn(page):
    observed = page["panel"].to_numpy()
    seed = np.random.default_rng(4).random(observed.shape) * (1 - np.eye(N))
    scaled = seed.copy()
    for axis in [0, 1, 2] * 500:
        scaled *= observed.sum(axis, keepdims=True) / scaled.sum(axis, keepdims=True).clip(1e-300)
    fit = page["layered"]["three-way proportional fitting"].fit(page["panel"], prior=seed)
    np.testing.assert_allclose(fit.matrix().to_numpy().reshape(observed.shape), scaled, rtol=1e-6)


def test_the_fitness_model_agrees_with_its_one_equation(page):
    counts, links = page["city"].to_numpy(), 15
    products = np.outer(counts.sum(axis=1), counts.sum(axis=0)) * (1 - np.eye(N))
    z = brentq(lambda z: (z * products / (1 + z * products)).sum() - links, 0, 1, xtol=1e-20)
    fit = page["fitness"].fit(page["margins"], targets={"total": links})
    np.testing.assert_allclose(fit.matrix(), z * products / (1 + z * products), rtol=1e-6)
