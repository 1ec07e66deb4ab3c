"""The microcanonical ensemble against listing every way to deal out the events."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from theory_cases import network, network_a, nodes_only

import multiedge as me


def dealt(cells, events, keep):
    """The matrix of every configuration of labelled events that `keep` accepts."""
    matrices = (np.bincount(choice, minlength=cells) for choice in itertools.product(range(cells), repeat=events))
    return np.array([counts for counts in matrices if keep(counts)])


def test_enumeration_matches_every_deal_of_labelled_events():
    model = me.Model("out_strength", "edges", "repeat = (t >= 2)")
    found = model.enumeration(nodes_only(3, out_strength=[3, 1, 1]), targets={"edges": 4, "repeat": 1})
    deals = dealt(6, 5, lambda c: c.reshape(3, 2).sum(1).tolist() == [3, 1, 1] and (c > 0).sum() == 4)
    assert found.count == len(deals)
    assert found.mean(1, 2) == Fraction(int(deals[:, 0].sum()), len(deals))
    assert found.p_occupied(2, 1) == Fraction(1, 2)
    assert float(found.covariance((1, 2), (1, 3))) == pytest.approx(np.cov(deals.T, bias=True)[0, 1])
    assert found.n_matrices == len(np.unique(deals, axis=0)) == len(found.matrices())
    assert sum(found.matrices().index) == pytest.approx(1)


def test_a_prior_weights_the_configurations():
    found = me.Model(prior="source.mass").enumeration(nodes_only(2, mass=[1, 3]), targets={"total": 4})
    assert found.count == pytest.approx(4**4)
    assert found.mean(2, 1) == pytest.approx(3)


def test_fractional_costs_match_despite_rounding():
    nodes = nodes_only(3, price=[0.1, 0.2, 0.3])
    found = me.Model("paid = t * source.price").enumeration(nodes, targets={"total": 3, "paid": 0.6})
    assert found.count == len(dealt(6, 3, lambda c: c @ [1, 1, 2, 2, 3, 3] == 6))


@pytest.mark.parametrize(
    ("declarations", "law", "shape"),
    [
        ([], "multi-edge", {}),
        (["edges"], "multi-edge", {}),
        (["edges"], "weighted", {"kind": "undirected", "self_loops": True}),
        (["edges"], "weighted:3", {}),
        (["edges"], "layers:4", {}),
        (["edges"], "binary", {"most": 1, "scale": 0.7}),
        (["bins = t per bin(distance, 1.5)"], "multi-edge", {}),
        (["out_strength", "out_degree"], "multi-edge", {"size": 4, "scale": 0.8}),
        (["in_strength"], "layers:4", {}),
        (["strength"], "multi-edge", {"self_loops": True}),
        (["strength"], "multi-edge", {"kind": "bipartite", "size": 6}),
    ],
)
def test_closed_forms_match_enumeration(declarations, law, shape):
    model, net = me.Model(*declarations, law=law), network(**{"size": 3, "most": 3, **shape})
    closed, listed = model.microcanonical(net), model.enumeration(net)
    assert closed.count == listed.count > 1
    assert closed.log_count() == pytest.approx(math.log(listed.count), rel=1e-14)
    for pair in listed.matrices().columns:
        assert (closed.mean(*pair), closed.variance(*pair)) == (listed.mean(*pair), listed.variance(*pair))


def test_symbolic_counts():
    theory = me.Model("edges").derive()
    exact = theory.microcanonical
    values = dict(zip([*theory.targets.values(), *exact.definitions], (5, 3, 6), strict=True))
    assert exact.count.subs(values).doit() == 3000
    assert exact.variance.subs(values).doit() == sp.Rational(169, 180)
    assert me.Model("cost").derive().microcanonical is None


def test_a_huge_count_has_a_log():
    found = me.Model().microcanonical(nodes_only(1000), targets={"total": 10**9})
    assert found.log_count() == pytest.approx(1e9 * math.log(999_000), rel=1e-15)
    with pytest.raises(me.InputError, match="log_count"):
        _ = found.count


def test_limits_are_stated():
    with pytest.raises(me.InputError, match="64 pairs"):
        me.Model().enumeration(network(10))
    with pytest.raises(me.InputError, match="500,000 matrices"):
        me.Model().enumeration(network(6))
    with pytest.raises(me.InputError, match="no closed form"):
        me.Model("strength").microcanonical(network_a())
    with pytest.raises(me.InputError, match="not in the model"):
        me.Model("strength").enumeration(network_a()).mean(1, 1)


@pytest.mark.slow
def test_the_gaussian_correction_approaches_the_exact_count():
    model, nodes, targets = me.Model("edges"), nodes_only(50), {"total": 1000, "edges": 500}
    fit, exact = model.fit(nodes, targets=targets), model.microcanonical(nodes, targets=targets)
    corrected = fit.gaussian_correction()
    assert fit.entropy - exact.log_count() > 7
    assert corrected.log_count() == pytest.approx(exact.log_count(), abs=1e-3)
    assert corrected.variance(1, 2) == pytest.approx(float(exact.variance(1, 2)), rel=1e-3)
    assert corrected.covariance((1, 2), (3, 4)) == pytest.approx(-float(exact.variance(1, 2)) / 2449, rel=1e-3)


@pytest.mark.parametrize(
    ("declaration", "nodes", "targets"),
    [
        ("strength", nodes_only(4, kind="undirected", strength=[60, 70, 80, 90]), None),  # strengths have an even sum
        ("paid = t * source.price", nodes_only(3, price=[3, 6, 12]), {"total": 24, "paid": 168}),
    ],
)
def test_the_gaussian_correction_knows_the_lattice(declaration, nodes, targets):
    model = me.Model(declaration)
    corrected = model.fit(nodes, targets=targets).gaussian_correction()
    assert corrected.log_count() == pytest.approx(model.enumeration(nodes, targets=targets).log_count(), abs=0.03)


def test_the_gaussian_correction_says_where_it_is_not_valid():
    with pytest.warns(me.MultiedgeWarning, match="large variances"):
        me.Model("strength", "degree").fit(network()).gaussian_correction()
    with pytest.raises(me.InputError, match="whole numbers"):
        me.Model("cost").fit(network()).gaussian_correction().log_count()
