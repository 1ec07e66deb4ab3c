"""Families that keep a finite mean on the edge of their domain: a fit just inside it, and none just outside."""

import re

import numpy as np
import pytest
from plain_solver import town
from scipy.special import zeta

import multiedge as me

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

PAIRS = 100
NETWORK = np.ones((10, 10), int)
CUBE_EDGE = zeta(2) / zeta(3) - 1  # the largest mean under the base 1 / (t + 1)**3


def fit_means(model, **means):
    targets = {name: PAIRS * mean for name, mean in means.items()}
    return model.fit(me.read(NETWORK, kind="directed"), targets=targets)


@pytest.mark.parametrize("margin", [0.3, 1e-3])
@pytest.mark.parametrize(
    ("declarations", "law", "given", "name", "edge"),
    [
        (["c = t**2"], "multi-edge", {"total": 3}, "c", 3 + 3**2),
        (["c = t * (t - 1)"], "weighted", {"total": 2}, "c", 2 * 2**2),
        ([], "cube = 1 / (t + 1)**3", {}, "total", CUBE_EDGE),
        ([], "slow = 1 / (t + 1)**2.5", {}, "total", zeta(1.5) / zeta(2.5) - 1),
    ],
)
def test_the_last_fit_is_the_law_on_the_edge(declarations, law, given, name, edge, margin):
    model = me.Model(*declarations, law=law)
    assert fit_means(model, **given, **{name: edge * (1 - margin / 10)}).worst_residual <= 1e-8
    with pytest.raises(me.InfeasibleError, match="on the edge") as refusal:
        fit_means(model, **given, **{name: edge * (1 + margin)})
    reached = re.search(rf"{name} comes to (\S+) against", str(refusal.value))[1]
    assert float(reached) == pytest.approx(PAIRS * edge, rel=2e-3)


@pytest.mark.parametrize("mean", [5, 20, 3000])
def test_a_mean_that_grows_without_end_towards_the_edge_is_never_called_unreachable(mean):
    """Under 1 / (t + 1)**2 it is about the log of the distance to the edge, so floats cannot hold a large one's."""
    try:
        assert fit_means(me.Model(law="square = 1 / (t + 1)**2"), total=mean).worst_residual <= 1e-8
    except me.ConvergenceError:
        assert mean > 5


def test_one_node_with_dispersed_counts_is_named():
    place = town(size=10)
    place.counts = np.random.default_rng(0).binomial(5, 0.65, len(place.pairs))
    place.counts[27:36] = [1, 0, 9, 1, 0, 2, 11, 0, 1]
    with pytest.raises(me.InfeasibleError, match=r"c\[n03\] comes to"):
        me.Model("out_strength", "c = t**2 per source").fit(place.network())


def test_a_coefficient_of_both_signs_leaves_a_fast_statistic_no_multiplier():
    with pytest.raises(me.DeclarationError, match="takes both signs"):
        me.Model("c = t**2 * (distance - 0.5)").fit(town().network())
