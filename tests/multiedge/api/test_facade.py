"""The public classes as objects: type hints, copying, and what importing them loads."""

import copy
import dataclasses
import pickle
import subprocess
import sys
import typing

import pytest

import multiedge as me
from multiedge.display.plots import Plots

EDGES = [("a", "b", 3), ("b", "a", 1), ("a", "c", 2), ("c", "b", 2), ("b", "c", 1)]


def test_hints_lead_to_the_real_classes():
    from matplotlib.axes import Axes

    assert typing.get_type_hints(me.Fit)["model"] is me.Model
    assert typing.get_type_hints(me.Model.fit)["return"] is me.Fit
    hints = {"ax": Axes | None, "most": int, "layer": str | float | None, "return": Axes}
    assert typing.get_type_hints(Plots.flows) == hints


def test_fitting_loads_nothing_that_draws():
    code = (
        f"import sys, multiedge as me; fit = me.Model('strength').fit({EDGES}); fit.summary(), fit.plot; "
        "print(sorted({'matplotlib', 'jinja2'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_a_fit_is_frozen_and_survives_copying():
    model = me.Model("strength")
    fit = model.fit(EDGES)
    assert fit.model is model
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.tolerance = 0.1
    for twin in (copy.copy(fit), copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert twin != fit
        assert (twin.model, hash(twin.model)) == (model, hash(model))
        assert twin.pairs().equals(fit.pairs())


def test_a_forecast_keeps_forbidden_pairs_unless_told_none():
    fit = me.Model().fit(EDGES, forbid_pairs=[("c", "a")])
    assert fit.forecast().matrix().loc["c", "a"] == 0
    assert fit.forecast(forbid_pairs=None).matrix().loc["c", "a"] == pytest.approx(9 / 6)
