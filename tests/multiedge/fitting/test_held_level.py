"""A held total that only a trend can take up, and margins that leave a constraint without a target."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from multiedge import InputError, Model, read

YEARS = np.array([2000, 2001, 2002])
TRIPS = pd.DataFrame(itertools.product(YEARS, "abc", "abc"), columns=["year", "source", "target"])
TRIPS["trips"] = np.random.default_rng(2).poisson(30, len(TRIPS))


@pytest.mark.parametrize("fractional", [None, "keep"])
@pytest.mark.parametrize("level", [-900, 0, 800])
def test_a_trend_takes_up_a_held_total(level, fractional):
    def excess(trend):
        return TRIPS.year @ (np.exp(level + trend * TRIPS.year) - TRIPS.trips)

    fit = Model("trend = t * year").fit(read(TRIPS, layer="year", fractional=fractional), hold={"total": level})
    assert fit.multipliers["trend"] == pytest.approx(brentq(excess, -level / 2001, (9 - level) / 2001), rel=1e-8)


def test_a_missing_margin_is_not_taken_for_zeros():
    margins = read(TRIPS, layer="year", fractional="margins")
    with pytest.raises(InputError, match="no target for pairs"):
        Model("strength", "pairs = t per (source, target)").fit(margins)
