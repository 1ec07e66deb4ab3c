"""Real-valued flows: the Poisson pseudo-likelihood estimates, in any unit."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import multiedge as me
from multiedge.api import solution_of

N = 9
UNITS = [1e-9, 1e-3, 1e12]
GRAVITY = me.Model("strength", "decay = t * log(km)")


@pytest.fixture(scope="module")
def flows():
    """Synthetic flows over six orders of magnitude, with some zeros and a node that sends nothing."""
    rng = np.random.default_rng(3)
    i, j = np.nonzero(~np.eye(N, dtype=bool))
    mass = np.exp(rng.normal(0, 2, N))
    km = rng.uniform(1, 30, len(i))
    value = mass[i] * mass[j] / km * rng.gamma(2, 0.5, len(i)) * (rng.random(len(i)) > 0.15) * (i != 4)
    names = np.array([f"n{k}" for k in range(N)])
    seed = rng.uniform(0.5, 2, len(i))
    return pd.DataFrame({"source": names[i], "target": names[j], "weight": value, "km": km, "seed": seed})


def network(flows, unit=1.0):
    return me.read(flows.assign(weight=flows.weight * unit), weight="weight", fractional="keep")


def test_the_multipliers_are_those_of_a_poisson_regression(flows):
    glm = pytest.importorskip("statsmodels.formula.api").glm
    poisson = pytest.importorskip("statsmodels.api").families.Poisson()
    senders = flows[flows.source != "n4"]
    peer = glm("weight ~ C(source) + C(target) + np.log(km)", senders, family=poisson).fit(tol=1e-13)
    fit = GRAVITY.fit(network(flows))
    assert fit.multipliers["decay"] == pytest.approx(peer.params["np.log(km)"], rel=1e-7)
    expected = senders.merge(fit.pairs(absent=True), on=["source", "target"]).expected
    np.testing.assert_allclose(expected, peer.fittedvalues, rtol=1e-6)
    assert fit.multipliers["out_strength"]["n4"] == -np.inf


def fits_in(flows, unit):
    """One fit of each kind, with every amount in this unit."""
    net = network(flows, unit)
    plain = GRAVITY.fit(net)
    first = flows[flows.weight > 0].iloc[0]
    sent = flows.groupby("source").weight.sum() * unit * np.linspace(1, 2, N)
    received = flows.groupby("target").weight.sum() * unit
    margins = {"out_strength": sent, "in_strength": received}
    known = GRAVITY.fit(net, known_pairs={(first.source, first.target): first.weight * unit})
    return {
        "plain": plain,
        "closed form": me.Model().fit(net),
        "few multipliers": me.Model("decay = t * log(km)").fit(net),
        "centred": me.Model("strength", "decay = t * (km + 1e6)").fit(net),
        "held decay": GRAVITY.fit(net, hold={"decay": -1.5}),
        "held total": me.Model("decay = t * log(km)").fit(net, hold={"total": np.log(unit)}),
        "prior": me.Model("strength", prior="seed / km").fit(net),
        "known": known,
        "given": me.Model("strength").fit(net, targets=margins, rescale=True),
        "forecast": known.forecast(targets=margins, rescale=True),
    }


@pytest.fixture(scope="module")
def in_ones(flows):
    return fits_in(flows, 1.0)


@pytest.mark.parametrize("unit", UNITS)
def test_neither_results_nor_steps_depend_on_the_unit(flows, in_ones, unit):
    for name, fit in fits_in(flows, unit).items():
        same = in_ones[name]
        np.testing.assert_allclose(fit.matrix() / unit, same.matrix(), rtol=1e-9, err_msg=name)
        assert solution_of(fit).steps == solution_of(same).steps, name
        assert fit.n_parameters == same.n_parameters, name
        ours, theirs = fit.constraints(), same.constraints()
        assert ours.status.equals(theirs.status), name
        ours.loc[0, "multiplier"] -= np.log(unit)
        np.testing.assert_allclose(ours.multiplier, theirs.multiplier, rtol=1e-8, atol=1e-8, err_msg=name)


def test_a_tiny_margin_is_met_to_a_relative_tolerance(flows):
    uneven = flows.assign(weight=flows.weight * np.where(flows.source == "n2", 1e-13, 1))
    sent = GRAVITY.fit(network(uneven)).matrix().sum(axis=1)
    assert sent["n2"] / uneven.weight[uneven.source == "n2"].sum() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_impossible_targets_are_refused_in_the_unit_of_the_user(flows, unit):
    with pytest.raises(me.InfeasibleError, match=f"<= {unit:g}".replace("+", r"\+")):
        me.Model("far = t * km").fit(network(flows, unit), targets={"total": unit, "far": 100 * unit})


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_a_root_finder_of_your_own_works_in_any_unit(flows, in_ones, unit):
    equations = GRAVITY.equations(network(flows, unit))
    found = root(equations.residual, equations.start, jac=equations.jacobian, method="lm", tol=1e-14)
    np.testing.assert_allclose(equations.fit(found.x).matrix() / unit, in_ones["plain"].matrix(), rtol=1e-6)


def test_what_needs_counts_is_absent(flows, in_ones):
    fit = in_ones["plain"]
    assert fit.log_likelihood is fit.entropy is fit.binary_entropy is fit.distinguishable_entropy is None
    pairs = fit.pairs(absent=True)
    assert list(pairs) == ["source", "target", "observed", "expected"]
    assert pairs.observed.sum() == pytest.approx(flows.weight.sum(), rel=1e-14)


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda net: me.Model("edges").fit(net), "'edges' is not linear in t"),
        (lambda net: me.Model("heavy = t >= 3").fit(net), "'heavy' is not linear in t"),
        (lambda net: me.Model(law="weighted").fit(net), "'weighted' needs whole counts"),
        (lambda net: me.Model(ensemble="canonical").fit(net), "canonical ensemble"),
        (lambda net: me.Model().microcanonical(net), "configurations"),
        (lambda net: me.Model().enumeration(net), "all matrices"),
    ],
)
def test_what_needs_counts_is_refused(flows, attempt, reason):
    with pytest.raises(me.InputError, match=reason) as refusal:
        attempt(network(flows))
    assert "real-valued" in str(refusal.value)
