"""What the theory says in words, or only for some laws, it says where it is true."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from theory_cases import expanded, network

import multiedge as me
from multiedge_derive.system import System
from multiedge_derive.theory import limits

SHAPE = "a = binomial(t - 0.7, t)"  # a negative binomial of shape 0.3


def test_the_binary_entropy_of_a_canonical_fit_is_the_theorys():
    model = me.Model("out_strength", ensemble="canonical")
    fit, theory = model.fit(network(3, seed=2)), model.derive()
    means = fit.matrix().to_numpy()[~np.eye(3, dtype=bool)]
    events = round(means.sum())
    (i, _), alpha = theory.indices, theory.multipliers["out_strength"]
    values = {alpha.subs(i, n): value for n, value in enumerate(fit.multipliers["out_strength"], start=1)}
    values[theory.targets["total"]] = events
    derived = expanded(theory, theory.binary_entropy, dict.fromkeys(theory.sizes, 3)).xreplace(values)
    pair_by_pair = stats.bernoulli(stats.binom.pmf(0, events, means / events)).entropy().sum()
    assert fit.binary_entropy == pytest.approx(float(derived), rel=1e-7)
    assert fit.binary_entropy == pytest.approx(pair_by_pair, rel=1e-7)
    assert "upper bound" in theory.render(show=["entropies"])


@pytest.mark.parametrize(
    ("law", "counts"),
    [
        ("multi-edge", True),
        ("weighted:3", True),
        ("layers:40", True),
        ("a = 2**t / factorial(t)", True),
        (SHAPE, False),
        ("a = binomial(t + 1.5, t)", False),
        ("a = 0.5**t / factorial(t)", False),
        ("a = 0.5**t", False),
    ],
)
def test_configurations_are_spoken_of_only_if_their_number_is_whole(law, counts):
    page = me.Model(law=law).derive().render(show=["microcanonical", "entropies"])
    assert ("equally likely" in page) == counts
    assert ("configurations" in page.replace("Matrices and configurations", "")) == counts


def test_a_limit_that_is_approached_slowly_is_confirmed():
    dense = me.Model("edges", law=SHAPE).derive().limits["dense relative fluctuation"]
    shape = sp.Rational(3, 10)  # the count of an occupied pair tends to a gamma law of this shape
    assert sp.simplify(dense.value - ((1 + 1 / shape) / limits.p_hat - 1)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("law", ["a = binomial(2*t, t) / (t + 1)", "a = binomial(t - 0.9999999, t)"])
def test_a_limit_that_is_infinite_or_cannot_be_confirmed_is_left_out(law):
    assert set(me.Model("edges", law=law).derive().limits) == {"sparse occupied mean", "sparse variance over mean"}


def test_a_wrong_limit_is_caught(monkeypatch):
    taken = sp.limit
    monkeypatch.setattr(sp, "limit", lambda *arguments: taken(*arguments) + sp.Rational(1, 10**9))
    with pytest.raises(me.VerificationError, match="does not confirm"):
        limits.limits.__wrapped__(System.of([], "weighted").pair, False)
