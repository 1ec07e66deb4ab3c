"""Fits of units at their limits: the counts that are ruled out, and the targets that are refused."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.boundary.diagnosis import Inspector, NewLimit
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

MUTUAL = "mutual = occupied * reverse.occupied per source"
RETURNED = "returned = min(t, reverse.t) per source"
PARTNERS = "partners = aggregate.occupied per node"
BY_LAYER = "own = occupied per (node, layer)"


def random_network(seed, size, most, n_layers=1, self_loops=False):
    rng = np.random.default_rng(seed)
    cells = [cell for cell in np.ndindex(size, size, n_layers) if self_loops or cell[0] != cell[1]]
    frame = pd.DataFrame(cells, columns=["source", "target", "layer"]).astype(str)
    frame["weight"] = rng.integers(1, most + 1, len(frame)) * (rng.random(len(frame)) < 0.5)
    if n_layers == 1:
        return me.read(frame.drop(columns="layer"), kind="directed", self_loops=self_loops)
    return me.read(frame, kind="directed", layer="layer", self_loops=self_loops)


def possible_counts(layout, most):
    """Every unit with every combination of counts, and whether any ensemble with the observed sums can give it."""
    listed = []
    for pairs, in_model in layout.every_unit():
        for i, j in zip(*(np.broadcast_to(end, pairs.shape)[in_model] for end in (pairs.i, pairs.j)), strict=True):
            combinations = itertools.product(range(most + 1), repeat=layout.pair.size)
            listed += [(i, j, *counts) for counts in combinations if i != j or not counts[1]]
    i, j, *counts = np.transpose(listed)
    units = Pairs(layout, i, j)
    values = layout.statistics(np.array(counts), units)
    sums = sum(matrix.toarray().T * value for matrix, value in zip(units.design(), values, strict=True))
    one_each = np.unique(i * layout.data.size + j)[:, None] == i * layout.data.size + j
    # Chances times a common scale, so that all those which can be positive can be at least 1 at once.
    rows = np.vstack([sums, one_each])
    scaled = np.hstack([rows, rows, -np.append(layout.observed[0], np.ones(len(one_each)))[:, None]])
    costs = np.append(-np.ones(len(i)), np.zeros(len(i) + 1))
    found = linprog(costs, A_eq=scaled, b_eq=np.zeros(len(rows)), bounds=[(0, 1)] * len(i) + [(0, None)] * (len(i) + 1))
    return units, np.array(counts), found.x[: len(i)] > 0.5


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1))])
@pytest.mark.parametrize(
    ("lines", "most", "shape"),
    [
        (["degree", MUTUAL], 1, {"size": 5, "self_loops": True}),
        (["strength", "degree", MUTUAL], 3, {"size": 4}),
        (["strength", RETURNED], 6, {"size": 3}),
        (["strength", "both = t * reverse.t per source"], 5, {"size": 3}),
        ([BY_LAYER, PARTNERS], 1, {"size": 4, "n_layers": 3}),
    ],
)
def test_linear_programs_alone_rule_out_exactly_the_impossible_counts(seed, lines, most, shape):
    fitted = solution_of(me.Model(*lines, law=f"layers:{most}").fit(random_network(seed, most=most, **shape))).fitted
    layout = fitted.layout
    units, counts, possible = possible_counts(layout, most)
    assert allows(layout.pair, fitted.face.states(units), counts)[possible].all()

    face = Face(layout)
    inspect = Inspector(Grid.of(layout, [fitted.targets.values]), face, fitted.targets, 1e-8)
    with pytest.raises(NewLimit) if not possible.all() else np.errstate():
        inspect(np.zeros(layout.size), np.zeros(layout.size), stuck=True)
    np.testing.assert_array_equal(allows(layout.pair, face.states(units), counts), possible)


def test_simple_bounds_find_the_usual_limits_of_nodes():
    edges = [("a", "b", 3), ("b", "a", 5), ("a", "c", 2), ("c", "a", 2), ("d", "b", 1), ("d", "c", 1), ("b", "e", 4)]
    network = me.read(pd.DataFrame(edges, columns=["source", "target", "weight"]))
    pairs = me.Model("strength", "degree", MUTUAL).fit(network).pairs(absent=True).set_index(["source", "target"])
    assert (pairs.loc["e", "expected"] == 0).all()
    assert pairs.loc[("d", "a"), "expected"] == 0  # all of a's partners are mutual, and none of d's is
    np.testing.assert_allclose(pairs.loc["d", "expected"], pairs.loc["d", "p_occupied"], rtol=1e-12)


def node_targets(**columns):
    return me.read(nodes=pd.DataFrame({"id": list("abcd"), **columns}))


def test_a_mutual_degree_above_the_out_degree_is_refused_with_its_inequality():
    network = node_targets(out_degree=[1, 2, 2, 2], in_degree=[2, 2, 2, 1], mutual=[1.5, 1, 1, 0.5])
    with pytest.raises(me.InfeasibleError, match=r"mutual\[a\] <= out_degree\[a\]"):
        me.Model("degree", MUTUAL, law="binary").fit(network)


def test_mutual_degrees_that_no_dyads_add_up_to_are_refused_by_a_linear_program():
    network = node_targets(out_degree=[2, 1.5, 1.5, 1.5], in_degree=[2, 1.5, 1.5, 1.5], mutual=[1.8, 0.4, 0.4, 0.4])
    with pytest.raises(me.InfeasibleError, match=r"mutual\[a\] <= mutual\[b, c"):
        me.Model("degree", MUTUAL, law="binary").fit(network)
