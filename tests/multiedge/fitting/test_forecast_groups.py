"""Forecasts on networks with other groups than the fit had."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

from multiedge import InputError, Model, MultiedgeWarning, read

RNG = np.random.default_rng(2)
TRIPS = pd.DataFrame(itertools.product([2000, 2001, 2002], "abcd", "abcd"), columns=["year", "source", "target"])
TRIPS = TRIPS.assign(trips=RNG.poisson(30, 48), toll=RNG.random(48), km=np.tile(RNG.random(16), 3))
PAIR_EFFECTS = ("sides = t per (node, year)", "pairs = t per (source, target)", "tolls = t * toll")


def panel(rows=TRIPS, **flags):
    return read(rows, weight="trips", layer="year", **flags)


@pytest.mark.parametrize("group", ["year", "(node, year)", "(source, year)"])
def test_a_layer_may_close(group):
    fit = Model("sides = t per (node, year)", f"tolls = t * toll per {group}").fit(panel())
    forecast = fit.forecast(panel(TRIPS[TRIPS.year > 2000]))
    np.testing.assert_allclose(forecast.matrix(2002), fit.matrix(2002), rtol=1e-6)


def test_a_new_layer_has_no_multiplier():
    fit = Model("tolls = t * toll per year").fit(panel(TRIPS[TRIPS.year > 2000]))
    with pytest.raises(InputError, match="no multiplier of tolls for 2000 to carry over"):
        fit.forecast(panel())


def test_a_new_pair_is_not_given_an_effect_in_silence():
    fit = Model(*PAIR_EFFECTS).fit(panel(TRIPS[TRIPS.source + TRIPS.target != "ab"], listed_only=True))
    with pytest.warns(MultiedgeWarning, match=r"no multiplier of pairs for \(?a, b\)?, so 0"):
        fit.forecast(panel())


@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_the_same_groups_need_no_warning(kind):
    rows = TRIPS[TRIPS.source < TRIPS.target] if kind == "undirected" else TRIPS
    fit = Model(*PAIR_EFFECTS).fit(panel(rows, kind=kind))
    with warnings.catch_warnings():
        warnings.simplefilter("error", MultiedgeWarning)
        forecast = fit.forecast(panel(rows, kind=kind))
    np.testing.assert_allclose(forecast.matrix(), fit.matrix(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The multiplier of decay")
def test_an_absorbed_covariate_does_not_move_a_forecast_in_silence():
    fit = Model(*PAIR_EFFECTS, "decay = t * km").fit(panel())
    nearer = panel(TRIPS.assign(km=TRIPS.km / 2))
    with pytest.warns(MultiedgeWarning, match="does not identify decay"):
        fit.forecast(nearer)
    with warnings.catch_warnings():
        warnings.simplefilter("error", MultiedgeWarning)
        assert fit.forecast(nearer, hold={"decay": -1}).multipliers["decay"] == -1
