"""The public classes as objects: signatures, documentation, copying, and what importing them loads."""

import copy
import dataclasses
import inspect
import pickle
import subprocess
import sys
import typing
from functools import cached_property

import pytest

import multiedge as me
from multiedge.analysis.microcanonical import Enumeration, GaussianCorrection, Microcanonical
from multiedge.analysis.sampling import Draws
from multiedge.analysis.significance import Significance
from multiedge.analysis.structure import Structure
from multiedge.analysis.verification import Polished, Verification
from multiedge.api import Equations
from multiedge.display.plots import Plots
from multiedge.display.theory import Theory
from multiedge.fitting.multipliers import Multipliers

CLASSES = [me.Model, me.Fit, Equations, Multipliers, Draws, Significance, Structure, Plots, Theory]
CLASSES += [Verification, Polished, Microcanonical, Enumeration, GaussianCorrection]
EDGES = [("a", "b", 3), ("b", "a", 1), ("a", "c", 2), ("c", "b", 2), ("b", "c", 1)]


def public_functions():
    yield from (me.load, me.compare)
    for cls in CLASSES:
        for name, member in inspect.getmembers(cls):
            if isinstance(member, property | cached_property):
                member = member.fget if isinstance(member, property) else member.func
            if not name.startswith("_") and inspect.isfunction(member) and member.__module__.startswith("multiedge."):
                yield member


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__qualname__)
def test_every_argument_is_named_typed_and_documented(function):
    hints = typing.get_type_hints(function)
    assert "return" in hints
    text = inspect.getdoc(function)
    assert text
    entries = [line.partition(" : ")[0] for line in text.splitlines() if " : " in line]
    documented = {name.lstrip("*") for entry in entries for name in entry.split(", ")}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    assert documented == {p.name for p in parameters}
    assert all(p.name in hints and p.kind is not p.VAR_KEYWORD for p in parameters)


def test_hints_lead_to_the_real_classes():
    from matplotlib.axes import Axes

    assert typing.get_type_hints(me.Fit)["model"] is me.Model
    assert typing.get_type_hints(me.Model.fit)["return"] is me.Fit
    assert typing.get_type_hints(Plots.flows) == {"ax": Axes | None, "most": int, "return": Axes}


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
