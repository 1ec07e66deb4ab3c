"""The typed-in variances at a fixed total, against derivatives of the derived canonical ln Z."""

import numpy as np
import pytest
import sympy as sp
from theory_cases import nodes_only

import multiedge as me
from multiedge_derive.system import System

EVENTS = 60
MASSES = [1, 2, 7]
PRICES = [3, -1, 5]
PAIRS = [(i, j) for i in range(3) for j in range(3) if i != j]


@pytest.fixture(scope="module")
def fit():
    nodes = nodes_only(3, mass=MASSES, price=PRICES)
    return me.Model(prior="source.mass").fit(nodes, targets={"total": EVENTS})


@pytest.fixture(scope="module")
def covariance():
    """Of the counts of PAIRS."""
    weights = [MASSES[i] for i, _ in PAIRS]
    shares = tuple(sp.Rational(weight, sum(weights)) for weight in weights)
    shifts = sp.symbols(f"h:{len(PAIRS)}", real=True)
    pair = System.of([]).pair
    log_zs = [pair.log_z().subs(pair.fields[0], sp.log(share) + h) for share, h in zip(shares, shifts, strict=True)]
    # Each ln z is linear in e^field, so the part of Z = exp(their sum) that has exactly EVENTS is this term of it.
    log_z = sp.log(sum(log_zs) ** EVENTS / sp.factorial(EVENTS))
    return np.array(sp.hessian(log_z, shifts).xreplace(dict.fromkeys(shifts, sp.S.Zero)), float)


def test_the_canonical_variance_of_a_declared_statistic(fit, covariance):
    result = fit.test_structure(["paid = t * target.price"], ensemble="canonical")
    prices = np.array([PRICES[j] for _, j in PAIRS])
    assert result.methods["paid"] != "sampled"
    assert result["paid"]["spread"].iloc[0] ** 2 == pytest.approx(prices @ covariance @ prices, rel=1e-12)


def test_the_gaussian_covariance_is_exact_when_only_the_total_is_fixed(fit, covariance):
    corrected = fit.gaussian_correction()
    ids = [(i + 1, j + 1) for i, j in PAIRS]
    found = [[corrected.covariance(first, second) for second in ids] for first in ids]
    assert np.array(found) == pytest.approx(covariance, rel=1e-12)
