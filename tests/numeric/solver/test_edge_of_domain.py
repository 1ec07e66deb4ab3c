"""A law whose mean stays finite at the edge of its domain: 1 / (t + 1)^3 has at most 0.368 events on a pair."""

import mpmath as mp
import pytest

import multiedge as me

MODEL = me.Model(law="cubic = 1 / (t + 1)**3")
NETWORK = me.read([("a", "b", 1)])


@pytest.mark.parametrize("mean", [0.2, 0.36])
def test_a_mean_within_reach_is_met(mean):
    rate = mp.exp(MODEL.fit(NETWORK, targets={"total": 2 * mean}).multipliers["total"])
    assert float(mp.re(mp.polylog(2, rate) / mp.polylog(3, rate))) - 1 == pytest.approx(mean, rel=1e-7)


@pytest.mark.slow
def test_a_mean_beyond_reach_is_refused_with_the_most_that_can_be_had():
    with pytest.raises(me.InfeasibleError, match=r"total comes to 0\.7369 against a target of 6"):
        MODEL.fit(NETWORK, targets={"total": 6})
