"""The first guess types in a logit, which must agree with the derived sums."""

import pytest
from plain_solver import town

import multiedge as me


@pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
@pytest.mark.parametrize("law", ["multi-edge", "weighted"])
@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
def test_the_guess_meets_the_number_of_edges_where_all_pairs_are_alike(kind, law):
    equations = me.Model("edges", law=law).equations(town(kind).network())
    residuals = dict(zip(equations.names, equations.residual(equations.start), strict=True))
    assert residuals["edges"] == pytest.approx(0, abs=1e-12)
