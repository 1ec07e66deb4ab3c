"""Verification passes right fits, and catches wrong multipliers and wrong kernels."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from theory_cases import LAWS, network, nodes_only

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.kernels import generate, primitives


@pytest.mark.parametrize("law", LAWS)
def test_every_law_verifies(law):
    found = me.Model("strength", "degree", "cost", "repeat = (t >= 3)", law=law).fit(network(7)).verify()
    assert found.complete
    assert found.pairs_checked == found.pairs == 42
    assert 0 < found.worst_residual < 1e-8
    assert 0 < found.kernel_error < 1e-12
    assert "all 42 pairs" in str(found)


CASES = {
    "boundaries": (me.Model("strength", "degree"), {"size": 14, "scale": 0.2}, {}),
    "undirected": (
        me.Model("strength", "mix = t per (source.side, target.side)"),
        {"kind": "undirected", "self_loops": True},
        {},
    ),
    "bipartite": (me.Model("strength", "edges"), {"kind": "bipartite"}, {}),
    "canonical": (me.Model("strength", "decay = t * log(distance)", ensemble="canonical"), {}, {}),
    "prior": (me.Model("out_strength", prior="target.mass / distance", forbid="distance > 9"), {}, {}),
    "known": (me.Model("strength", "edges"), {}, {"known_pairs": [("n0", "n1"), ("n2", "n3")]}),
    # With a held multiplier the entropy is no longer stationary, so it is only as good as the residual.
    "held": (me.Model("strength", "cost"), {}, {"hold": {"cost": -0.3}, "tolerance": 1e-13}),
    "curved": (me.Model("x = sqrt(t)"), {}, {}),
    "heavy": (me.Model("strength", "edges"), {"scale": 1e5}, {}),
    "binary": (me.Model("degree", law="binary"), {"most": 1, "size": 8, "scale": 0.7}, {}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:.*not identified")
def test_every_kind_of_fit_verifies_and_polishes(case):
    model, shape, options = CASES[case]
    fit = model.fit(network(**shape), **options)
    assert fit.verify().worst_residual == pytest.approx(fit.worst_residual, abs=1e-13)
    polished, finer = fit.polish(30), fit.polish(45)
    assert float(polished.entropy) == pytest.approx(fit.entropy, rel=1e-12)
    assert float(polished.log_likelihood) == pytest.approx(fit.log_likelihood, rel=1e-9)
    assert all(abs(mean - finer.expected[pair]) <= 1e-29 * mean for pair, mean in polished.expected.items())


def test_a_large_network_is_sampled_and_says_so():
    fit = me.Model("strength", "cost").fit(network(40))
    found = fit.verify(pairs=300, seed=5)
    assert 0 < found.constraints_checked < found.constraints
    assert "a sample of" in str(found)
    assert "seed 5" in str(found)
    assert found == fit.verify(pairs=300, seed=5)
    assert me.Model("cost").fit(network(40)).verify(pairs=100).worst_residual is None


@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_equal_nodes_are_summed_by_class(kind):
    names = ["strength"] if kind == "undirected" else ["out_strength", "in_strength"]
    nodes = nodes_only(600, kind=kind, **{name: [2, 4, 10] * 200 for name in names})
    assert me.Model("strength").fit(nodes).verify().complete


def corrupted(fit, place, by):
    multipliers = solution_of(fit).fitted.multipliers.copy()
    multipliers[place] += by
    return me.Fit(
        replace(solution_of(fit), fitted=replace(solution_of(fit).fitted, multipliers=multipliers)), fit.model
    )


@pytest.mark.parametrize("pairs", [8000, 100])
@pytest.mark.parametrize("by", [1e-6, np.nan])
def test_a_corrupted_multiplier_is_caught(pairs, by):
    fit = me.Model("strength", "degree").fit(network(20))
    with pytest.raises(me.VerificationError, match=r"out_strength\[n4\]"):
        corrupted(fit, solution_of(fit).fitted.layout.blocks[1].start + list(fit.network.ids).index("n4"), by).verify(
            pairs=pairs
        )


def test_a_corrupted_likelihood_is_caught():
    fit = me.Model("strength").fit(network())
    with pytest.raises(me.VerificationError, match="ln Z"):
        me.Fit(
            replace(
                solution_of(fit), fitted=replace(solution_of(fit).fitted, log_z=solution_of(fit).fitted.log_z + 1e-5)
            ),
            fit.model,
        ).verify()


def test_a_corrupted_kernel_is_caught(monkeypatch):
    right = primitives.log_expm1_exp

    def wrong(x):
        value, first, second = right(x)
        return value, first * (1 + 1e-9), second

    monkeypatch.setattr(primitives, "log_expm1_exp", wrong)
    caches = (generate.lambdified, generate.kernel)
    try:
        for cached in caches:
            cached.cache_clear()
        fit = me.Model("strength", "edges").fit(network())  # converges: it agrees with itself
        with pytest.raises(me.VerificationError, match="in floats"):
            fit.verify()
    finally:
        for cached in caches:
            cached.cache_clear()


def test_polishing_matches_mpmaths_own_root():
    nodes = nodes_only(3, price=[0.1, 0.2, 0.7])
    fit = me.Model("paid = t * log(source.price)").fit(nodes, targets={"total": 10, "paid": -12.3})
    with mp.workdps(230):
        prices = [mp.mpf(n) / 10 for n in (1, 2, 7)]
        root = mp.findroot(lambda x: sum(p**x * (10 * mp.log(p) + mp.mpf("12.3")) for p in prices), 0.2)
        assert abs(fit.polish(200).multipliers["paid"] - sp.Float(root, 230)) < sp.Float(10) ** -200


def test_bad_arguments_and_large_systems_are_refused():
    fit = me.Model().fit(nodes_only(200), targets={"total": 5})
    for call in (
        lambda: fit.verify(10),
        lambda: fit.verify(pairs=0),
        lambda: fit.verify(seed=-1),
        lambda: fit.polish(0),
    ):
        with pytest.raises(me.InputError):
            call()
    with pytest.raises(me.InputError, match="10,000 pairs"):
        fit.polish()
