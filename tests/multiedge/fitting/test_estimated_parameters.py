"""Parameters estimated by a fit, against likelihoods that are written out here and maximised by other means."""

import json
from dataclasses import replace

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.likelihood import profile
from multiedge_numeric.precise.scores import check_scores

N = 12
ROWS, COLUMNS = np.nonzero(~np.eye(N, dtype=bool))
_RNG = np.random.default_rng(1)
KM = _RNG.uniform(1, 30, len(ROWS))
MASS = _RNG.uniform(1, 5, N)
MEANS = np.exp(3.5 + _RNG.normal(0, 0.4, N)[ROWS] + _RNG.normal(0, 0.4, N)[COLUMNS] - 0.5 * np.sqrt(KM))
POISSON = _RNG.poisson(MEANS)
SPREAD = _RNG.poisson(MEANS * _RNG.gamma(2, 0.5, len(KM)))
NARROW = _RNG.binomial(12, 0.3, len(KM))
NODE_EFFECTS = np.hstack([np.eye(N)[ROWS], np.eye(N)[COLUMNS][:, 1:]])
POWER = ("strength", "decay = t * km**p")


def network(counts, **options):
    names = np.array([f"n{k:02}" for k in range(N)])
    edges = pd.DataFrame({"source": names[ROWS], "target": names[COLUMNS], "weight": counts, "km": KM})
    return me.read(edges, weight="weight", nodes=pd.DataFrame({"id": names, "mass": MASS}), **options)


def maximised(log_likelihoods, start):
    """The maximum of a sum over pairs, its place, the inverse information there, and the sandwich."""
    numdiff = pytest.importorskip("statsmodels.tools.numdiff")

    def scores(point):
        return numdiff.approx_fprime_cs(point, log_likelihoods)

    def hessian(point):
        return numdiff.approx_fprime(point, lambda near: scores(near).sum(axis=0), centered=True)

    found = optimize.root(lambda point: scores(point).sum(axis=0), start, jac=hessian, method="lm", tol=1e-14)
    covariance = np.linalg.inv(-hessian(found.x))
    assert np.linalg.eigvalsh(covariance).min() > 0
    influences = scores(found.x) @ covariance
    return log_likelihoods(found.x).sum(), found.x, covariance, influences.T @ influences


def node_effects_near(fit):
    """A start for `maximised`, which must be near since it looks for a root."""
    out, into = (fit.multipliers[f"{side}_strength"].to_numpy() for side in ("out", "in"))
    return np.append(fit.multipliers["total"] + out + into[0], into[1:] - into[0]).round(2)


def statuses(fit):
    return dict(solution_of(fit).parameters.statuses)


@pytest.fixture(scope="module")
def power():
    return me.Model(*POWER, parameters={"p": 1}).fit(network(POISSON))


@pytest.fixture(scope="module")
def shape_and_power():
    return me.Model(*POWER, law="weighted:M", parameters={"p": 1}).fit(network(SPREAD))


@pytest.mark.slow
def test_a_shape_is_that_of_a_negative_binomial_regression():
    api = pytest.importorskip("statsmodels.api")
    peer = api.NegativeBinomial(SPREAD, np.ones(len(SPREAD))).fit(disp=0).params
    peer = api.NegativeBinomial(SPREAD, np.ones(len(SPREAD))).fit(peer, method="newton", tol=1e-12, disp=0)
    fit = me.Model(law="weighted:M").fit(network(SPREAD), errors="classical")
    alpha = peer.params[1]
    assert fit.parameters["M"] == pytest.approx(1 / alpha, rel=1e-7)
    assert fit.to_dict()["standard_errors"]["M"] == pytest.approx(peer.bse[1] / alpha**2, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(peer.llf, rel=1e-11)
    assert fit.n_parameters == 2


@pytest.mark.slow
def test_two_parameters_and_all_errors_are_those_of_the_joint_likelihood(shape_and_power):
    def log_likelihoods(point):
        shape, exponent, decay = point[:3]
        field = NODE_EFFECTS @ point[3:] + decay * KM**exponent
        base = special.loggamma(SPREAD + shape) - special.loggamma(shape) - special.gammaln(SPREAD + 1)
        return base + SPREAD * field + shape * np.log(1 - np.exp(field))

    fit = shape_and_power
    ours = [fit.parameters["M"], fit.parameters["p"], fit.multipliers["decay"]]
    most, point, classical, robust = maximised(log_likelihoods, [*np.round(ours, 2), *node_effects_near(fit)])
    np.testing.assert_allclose(ours, point[:3], rtol=1e-6)
    assert fit.log_likelihood == pytest.approx(most, rel=1e-11)
    assert fit.n_parameters == len(point)
    for kind, covariance in (("classical", classical), ("robust", robust)):
        errors = fit.model.fit(fit.network, errors=kind).to_dict()["standard_errors"]
        np.testing.assert_allclose([errors[name] for name in ("M", "p", "decay")], np.diag(covariance)[:3] ** 0.5, 1e-4)


@pytest.mark.slow
def test_the_exponent_of_a_series_is_that_of_direct_summation():
    counts = np.arange(80)

    def log_likelihoods(point):
        weights = point[1] * counts - point[0] * special.gammaln(counts + 1)
        return weights[NARROW] - np.log(np.exp(weights).sum())

    _, point, covariance, _ = maximised(log_likelihoods, [1.4, 1.9])
    fit = me.Model(law="cmp = 1 / factorial(t)**nu", parameters={"nu": 1}).fit(network(NARROW))
    assert fit.parameters["nu"] == pytest.approx(point[0], rel=1e-7)
    assert solution_of(fit).sensitivity.covariance[0, 0] == pytest.approx(covariance[0, 0], rel=1e-5)


@pytest.mark.parametrize("start", [None, -2, 0, 5])
def test_the_estimate_does_not_depend_on_the_start(power, start):
    fit = me.Model(*POWER, parameters={"p": start}).fit(power.network)
    assert fit.parameters["p"] == pytest.approx(power.parameters["p"], rel=1e-6)


@pytest.mark.slow
def test_a_start_far_out_on_the_flat_is_left():
    near, far = (me.Model(law="weighted:M", parameters={"M": start}).fit(network(SPREAD)) for start in (1, 1e9))
    assert far.parameters["M"] == pytest.approx(near.parameters["M"], rel=1e-6)


def test_a_parameter_of_the_prior_is_the_multiplier_that_it_stands_for():
    declared = me.Model("strength", "decay = t * log(km)").fit(network(POISSON))
    fit = me.Model("strength", prior="km**g", parameters={"g": None}).fit(network(POISSON))
    assert fit.parameters["g"] == pytest.approx(declared.multipliers["decay"], rel=1e-6)


@pytest.mark.parametrize(
    ("constraints", "prior"),
    [(("out_strength", "pull = t * target.mass**p"), "km**q"), (("strength", "decay = t * km**p per source"), None)],
)
def test_an_engine_sums_the_same_derivatives_as_the_pairs_do(constraints, prior, monkeypatch):
    fit = me.Model(*constraints, prior=prior, parameters={"p": 1, "q": -1} if prior else {"p": 1}).fit(network(POISSON))
    by_pairs = solution_of(fit).sensitivity
    monkeypatch.setattr(profile, "ENGINE_CELLS", 0)
    monkeypatch.setattr(profile.ParameterScore, "summed", None)
    by_engine = replace(solution_of(fit)).sensitivity
    np.testing.assert_allclose(by_engine.slope, by_pairs.slope, atol=1e-8)
    np.testing.assert_allclose(by_engine.covariance, by_pairs.covariance, rtol=1e-7)
    np.testing.assert_allclose(by_engine.tangents, by_pairs.tangents, atol=1e-5)


@pytest.mark.slow
def test_a_higher_maximum_beyond_a_valley_is_found_and_the_lower_one_named():
    bumps = np.exp(-(((KM - 7) / 2) ** 2)) + 2 * np.exp(-(((KM - 23) / 2) ** 2))
    model = me.Model("bump = t * exp(-((km - c) / 2)**2)", parameters={"c": 7.5})
    fit = model.fit(network(np.round(20 * np.exp(bumps)).astype(int)))
    assert fit.parameters["c"] == pytest.approx(23, abs=0.2)
    assert "lower maximum at c = " in solution_of(fit).parameters.notes[0]


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_an_exponent_of_real_flows_does_not_depend_on_their_unit(power, unit):
    fit = power.model.fit(network(POISSON * unit, fractional="keep"))
    assert fit.parameters["p"] == pytest.approx(power.parameters["p"], rel=1e-6)
    counted = power.model.fit(power.network, errors="robust")
    assert fit.to_dict()["standard_errors"]["p"] == pytest.approx(counted.to_dict()["standard_errors"]["p"], rel=1e-5)


def test_narrow_counts_send_the_shape_to_infinity_and_the_fit_to_poisson():
    fit = me.Model(law="weighted:M").fit(network(NARROW))
    assert (fit.parameters, statuses(fit)) == ({"M": np.inf}, {"M": "limit"})
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(NARROW, NARROW.mean()).sum(), abs=1e-5)
    assert fit.to_dict()["limits"] == {"M": "+inf"}


@pytest.mark.slow
def test_a_heavy_tail_sends_the_shape_to_0_and_the_fit_to_the_logarithmic_law():
    counts = np.random.default_rng(2).zipf(2.2, len(KM)) * (ROWS % 2)
    fit = me.Model("edges", law="weighted:M").fit(network(counts))
    occupied = counts[counts > 0]
    rate = optimize.brentq(lambda rate: stats.logser.mean(rate) - occupied.mean(), 0.01, 0.9999)
    most = stats.logser.logpmf(occupied, rate).sum() + stats.bernoulli.logpmf(counts > 0, np.mean(counts > 0)).sum()
    assert (fit.parameters, statuses(fit)) == ({"M": 0}, {"M": "limit"})
    assert fit.log_likelihood == pytest.approx(most, abs=1e-5)


def test_a_power_that_tends_to_a_log_is_a_limit(power):
    flows = MASS[ROWS] * MASS[COLUMNS] / KM**1.3
    fit = power.model.fit(network(flows, fractional="keep"))
    assert (fit.parameters, statuses(fit)) == ({"p": 0}, {"p": "limit"})
    np.testing.assert_allclose(fit.pairs().expected, flows, rtol=3e-3)


@pytest.mark.parametrize("line", ["decay = t * p * km", "pull = t * source.mass**p"])
def test_a_parameter_that_multipliers_make_up_for_is_undetermined(line, quiet):
    model = me.Model("strength", line, parameters={"p": 1})
    fit, held = model.fit(network(POISSON)), model.fit(network(POISSON), hold={"p": 2})
    assert statuses(fit) == {"p": "undetermined"}
    assert fit.n_parameters == held.n_parameters
    assert fit.log_likelihood == pytest.approx(held.log_likelihood, rel=1e-10)


def test_a_held_parameter_gives_the_fit_of_that_number(power):
    held = power.model.fit(power.network, hold={"p": 0.5})
    plain = me.Model("strength", "decay = t * km**0.5").fit(power.network)
    assert held.multipliers["decay"] == pytest.approx(plain.multipliers["decay"], rel=1e-9)
    assert held.n_parameters == plain.n_parameters == power.n_parameters - 1
    equations = power.model.equations(power.network, hold={"p": 0.5})
    root = optimize.root(equations.residual, equations.start, jac=equations.jacobian, method="lm", tol=1e-14)
    assert equations.fit(root.x).parameters == {"p": 0.5}


def test_a_forecast_holds_the_estimates(power):
    later = power.forecast(network(SPREAD))
    assert later.parameters == power.parameters and statuses(later) == {"p": "held"}
    assert later.multipliers["decay"] == power.multipliers["decay"]
    assert later.model.constraints == power.model.constraints


@pytest.mark.slow
def test_the_score_equations_are_checked_and_a_wrong_estimate_fails(shape_and_power):
    def checked(solution):
        with mp.workdps(40):
            rng = np.random.default_rng(0)
            return check_scores(solution.fitted, solution.parameters, solution.sensitivity, 1000, rng)

    fit = shape_and_power
    found = checked(solution_of(fit))
    assert not found.fault and found.pairs == len(KM) and max(found.errors.values()) < 1e-6
    moved = solution_of(fit.model.fit(fit.network, hold={**fit.parameters, "M": 1.01 * fit.parameters["M"]}))
    claimed = replace(moved, parameters=replace(moved.parameters, statuses=statuses(fit)))
    assert "the likeliest M is about" in checked(claimed).fault


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda net: me.Model(law="layers:M").fit(net), "whole number. Fix it with --hold M=X"),
        (lambda net: me.Model(law="weighted:M").fit(net, targets={"total": 9}), "needs the likelihood of an observed"),
        (lambda net: me.Model(law="weighted:M").fit(net, hold={"M": np.inf}), "one finite number"),
        (lambda net: me.Model(law="weighted:M").equations(net), "needs a value for each parameter"),
        (lambda net: me.Model(law="weighted:M").fit(network(MEANS, fractional="keep")), "needs whole counts"),
    ],
)
def test_what_cannot_be_estimated_is_refused(attempt, reason):
    with pytest.raises(me.InputError, match=reason):
        attempt(network(NARROW))


def test_the_command_line_declares_estimates_and_holds(run, power, tmp_path):
    pairs = power.pairs(absent=True)[["source", "target"]]
    pairs.assign(weight=POISSON, km=KM).to_csv(tmp_path / "edges.csv", index=False)
    command = ["fit", tmp_path / "edges.csv", "-c", POWER[0], "-c", POWER[1], "--json", "--parameter"]
    status, figures, message = run(*command, "p=2")
    assert status == 0, message
    assert json.loads(figures)["parameters"] == pytest.approx(power.parameters, rel=1e-6)
    assert json.loads(run(*command, "p", "--hold", "p=0.5")[1])["parameters"] == {"p": 0.5}
    status, _, message = run(*command, "p=fast")
    assert status == 2 and "NAME=START" in message
