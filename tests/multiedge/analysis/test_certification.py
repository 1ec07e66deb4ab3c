"""Certificates against solutions found another way, and what they must not certify."""

import json
from dataclasses import replace
from fractions import Fraction

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import sympy as sp

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.certified import proof, redundancy

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

COUNTS = np.array([[0, 3, 0, 1, 2], [2, 0, 4, 0, 1], [0, 1, 0, 2, 0], [5, 0, 1, 0, 1], [1, 2, 0, 3, 0]])
NODES = pd.DataFrame({"id": list("01234"), "size": [1.5, 2.25, 0.7, 3.1, 1.2], "year": [3, 1, 4, 1, 5]})
DISTANCE = np.abs(np.subtract.outer(*[np.array([0.0, 1.3, 2.1, 4.7, 6.2])] * 2)).round(1)
MARGINS = {"out_strength": {"a": 4.5, "b": 2.25, "c": 3}, "in_strength": {"a": 3.75, "b": 4, "c": 2}}


def town(counts=COUNTS, **options):
    return me.read(counts, nodes=NODES, pair_data={"distance": DISTANCE}, **options)


def holds(bounds, value, width=1e-20):
    low, high = bounds
    return low <= sp.Rational(str(value)) <= high and high - low < width


def gravity_by_hand(counts, distance):
    """The decay and the likelihood, by Furness's loop inside mpmath's root-finder."""
    cells = [(i, j) for i in range(len(counts)) for j in range(len(counts)) if i != j]
    cost = {cell: mp.mpf(repr(float(distance[cell]))) for cell in cells}

    def means(decay):
        table = {cell: mp.exp(decay * cost[cell]) for cell in cells}
        worst = 1
        while worst > 1e-50:
            worst = 0
            for end in (0, 1):
                for node, wanted in enumerate(counts.sum(axis=1 - end).tolist()):
                    own = [cell for cell in cells if cell[end] == node]
                    factor = wanted / mp.fsum(table[cell] for cell in own)
                    table |= {cell: table[cell] * factor for cell in own}
                    worst = max(worst, abs(factor - 1))
        return table

    def excess_cost(decay):
        return mp.fsum((mean - int(counts[cell])) * cost[cell] for cell, mean in means(decay).items())

    decay = mp.findroot(excess_cost, (-0.007, -0.008), tol=1e-80)
    terms = (int(counts[cell]) * mp.log(m) - m - mp.loggamma(int(counts[cell]) + 1) for cell, m in means(decay).items())
    return mp.nstr(decay, 55), mp.nstr(mp.fsum(terms), 55)


def check_gravity(network, distance):
    certificate = me.Model("strength", "cost").fit(network).certify()
    with mp.workdps(60):
        decay, log_likelihood = gravity_by_hand(network.to_numpy(), distance)
    assert holds(certificate.multipliers["cost"], decay)
    assert holds(certificate.log_likelihood, log_likelihood)
    assert all(isinstance(bound, Fraction) for bound in certificate.multipliers["cost"])
    assert certificate.unknowns == 2 * network.n_nodes
    assert certificate.fit_error < 1e-7


def test_gravity_holds_the_solution_found_by_hand():
    check_gravity(town(), DISTANCE)


@pytest.mark.slow
def test_the_decay_of_austria(real_data):
    network = me.read(real_data / "austria" / "edges.csv")
    distance = network.edges().pivot(index="source", columns="target", values="distance")
    check_gravity(network, distance.loc[list(network.ids), list(network.ids)].to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind", "lines"), [("pollinators", None, ["strength", "degree"]), ("contacts", "undirected", ["strength"])]
)
def test_real_networks(real_data, name, kind, lines):
    fit = me.Model(*lines).fit(me.read(real_data / name / "edges.csv", kind=kind))
    low, high = fit.certify().entropy
    assert (high - low < 1e-18, float(low)) == (True, pytest.approx(fit.entropy, rel=1e-12))


def test_the_total_alone_has_its_closed_form():
    certificate, events = me.Model().fit(town()).certify(), int(COUNTS.sum())
    assert holds(certificate.multipliers["total"], sp.log(sp.Rational(events, 20)).evalf(70))
    entropy = events - events * sp.log(sp.Rational(events, 20)) + sp.log(sp.factorial(events))
    assert holds(certificate.entropy, entropy.evalf(70))


LIMITS = np.array([[0, 1, 1, 1, 1], [2, 0, 4, 0, 1], [0, 0, 0, 0, 0], [5, 0, 1, 0, 3], [1, 2, 0, 3, 0]])
CASES = {
    "hurdle": (["strength", "edges", "cost"], {}, {}),
    "geometric": (["strength", "cost", "edges"], {"law": "weighted"}, {}),
    "negative binomial": (["cost", "edges"], {"law": "weighted:3"}, {}),
    "binomial": (["strength", "cost"], {"law": "layers:6"}, {}),
    "threshold": (["cost", "many = t >= 3"], {}, {}),
    "curved on a short support": (["cost", "square = t**2"], {"law": "layers:6"}, {}),
    "canonical": (["strength", "power = t * log(distance)"], {"ensemble": "canonical"}, {}),
    "prior and forbidden": (["strength"], {"prior": "sqrt(distance)"}, {"forbid_pairs": [("0", "2")]}),
    "held": (["strength", "cost"], {}, {"hold": {"cost": -0.1}}),
    "held total": (["cost"], {}, {"hold": {"total": 0.3}}),
    "known": (["strength", "cost"], {}, {"known_pairs": [("3", "0")]}),
    "given": (["cost"], {}, {"targets": {"cost": 60.5}}),
    "repeated": (["strength", "a = t * log(distance)", "b = 2 * t * log(distance)", "s = t * source.size"], {}, {}),
    "grouped": (["b = t per bin(distance, 2, 4)", "near = occupied * (distance < 3)"], {}, {}),
    "loose tolerance": (["strength", "cost"], {}, {"tolerance": 1e-2}),
}


@pytest.mark.parametrize("case", CASES)
def test_enclosures_hold_the_polished_fit(case):
    lines, model, options = CASES[case]
    check_against_polish(me.Model(*lines, **model).fit(town(), **options))


@pytest.mark.parametrize(
    "network",
    [
        lambda: town(LIMITS),
        lambda: town(np.triu(COUNTS) + np.triu(COUNTS).T + np.diag([2, 0, 1, 0, 0]), kind="undirected"),
        lambda: me.read(COUNTS[:3], kind="bipartite"),
        lambda: me.read([("a", "b", 1), ("b", "a", 1)]),
    ],
)
def test_limits_and_every_kind_of_network(network):
    check_against_polish(me.Model("strength", "degree").fit(network()))


def check_against_polish(fit):
    certificate, polished = fit.certify(), fit.polish(60)
    assert holds(certificate.entropy, polished.entropy, 1e-12)
    if fit.log_likelihood is None:
        assert certificate.log_likelihood is None
    else:
        assert holds(certificate.log_likelihood, polished.log_likelihood)
    for row in fit.constraints().query("group == ''").itertuples():
        if row.status == "estimate":
            assert holds(certificate.multipliers[row.constraint], polished.multipliers[row.constraint])
        if row.status == "limit":
            assert certificate.multipliers[row.constraint] == (row.multiplier, row.multiplier)


def test_given_margins_must_agree_exactly():
    assert me.Model("strength").fit(targets=MARGINS).certify().unknowns == 5
    rounded = MARGINS | {"in_strength": {"a": 3.75, "b": 4, "c": 2.00000000001}}
    with pytest.raises(me.InputError, match="agrees with the others only to rounding"):
        me.Model("strength").fit(targets=rounded).certify()


def test_a_constraint_that_only_nearly_repeats_others_is_not_dropped(monkeypatch):
    fit = me.Model("out_strength", "nearly = t * (source.year + distance / 100)").fit(town())
    assert fit.certify().unknowns == 6
    monkeypatch.setattr(redundancy, "RANK", 1e-3)  # so that floats mistake it for a gauge
    with pytest.raises(me.InputError, match="all but repeats other constraints"):
        fit.certify()


def test_wrong_multipliers_are_not_certified():
    fit = me.Model("strength", "cost").fit(town())
    fitted = solution_of(fit).fitted
    wrong = replace(fitted, multipliers=fitted.multipliers + 1e-6 * (np.arange(fitted.layout.size) == 3))
    with pytest.raises(me.VerificationError, match="not certified: the residual of"):
        me.Fit(replace(solution_of(fit), fitted=wrong), fit.model).certify()


def test_a_box_that_misses_the_solution_proves_nothing(monkeypatch):
    monkeypatch.setattr(proof, "BOX_STEPS", 0.9)
    with pytest.raises(me.VerificationError, match="Krawczyk's test fails"):
        me.Model("strength", "cost").fit(town()).certify()


def test_what_is_not_covered_is_refused_with_the_reason():
    with pytest.raises(me.InputError, match="no elementary closed form"):
        me.Model("curve = log(1 + t)").fit(town()).certify()
    with pytest.raises(me.InputError, match="up to 50,000 pairs and 1,000 multipliers, and this fit has 89,700 and 1"):
        me.Model().fit(np.ones((300, 300)) - np.eye(300)).certify()


def test_the_command(run, tmp_path):
    fit = me.Model("strength", "cost").fit(town())
    fit.save(tmp_path / "a.fit")
    certificate = fit.certify()
    status, out, _ = run("verify", tmp_path / "a.fit", "--certify", "--json")
    low, high = map(Fraction, json.loads(out)["certificate"]["multipliers"]["cost"])
    assert (status, low <= certificate.multipliers["cost"][1], 0 < high - low < 1e-20) == (0, True, True)
    assert high >= certificate.multipliers["cost"][0]
    assert "exactly one solution" in run("verify", tmp_path / "a.fit", "--certify")[1]
