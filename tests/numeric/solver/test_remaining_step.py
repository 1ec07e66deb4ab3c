"""Where a small residual could hide a large error, the fit is right or is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root
from worlds import World, means

import multiedge as me
from multiedge_numeric.solver.gauges import search as gauges

WORLD = World.random(1)
STAYERS = ("strength", "stay = t * (source == target) per source")
REFUSAL = "all but repeats other constraints.*Drop it"


def stayers(loops, size=8):
    rng = np.random.default_rng(0)
    counts = rng.poisson(4, (size, size))
    np.fill_diagonal(counts, loops * rng.uniform(0.2, 1, size))
    return counts


def movers(matrix):
    return np.where(np.eye(len(matrix), dtype=bool), 0, matrix)


@pytest.mark.parametrize("loops", [1e6, 1e9, 1e11, 1e12])
def test_huge_self_loops_do_not_hide_the_movers(loops):
    counts = stayers(loops)
    fit = me.Model(*STAYERS).fit(me.read(counts))
    wanted = me.Model("strength").fit(me.read(movers(counts)))
    assert movers(fit.matrix().to_numpy()) == pytest.approx(wanted.matrix().to_numpy(), abs=2e-3)
    assert fit.n_parameters == wanted.n_parameters + len(counts)
    assert set(fit.constraints().status) == {"estimate", "normalised"}


def test_a_root_that_hides_an_error_is_refused():
    equations = me.Model("stay = t * (source == target)").equations(me.read(stayers(1e11)))
    found = root(equations.residual, equations.start, jac=equations.jacobian, tol=1e-15).x
    twice_the_movers = found + np.log(2) * np.array([1, -1])
    assert np.abs(equations.residual(twice_the_movers)).max() < 1e-8
    with pytest.raises(me.ConvergenceError, match=REFUSAL):
        equations.fit(twice_the_movers)


def islands(placeholder):
    """Two zones whose pairs with each other have a placeholder for a fare, and one trip between them."""
    zone = WORLD.nodes.set_index("id").zone
    across = zone[WORLD.pairs.source].to_numpy() != zone[WORLD.pairs.target].to_numpy()
    pairs = WORLD.pairs.assign(fare=np.where(across, placeholder, WORLD.pairs.fare))
    pairs.loc[across, "weight"] = [1] + [0] * (across.sum() - 1)
    return World(pairs, WORLD.nodes, WORLD.kind, WORLD.law)


@pytest.mark.parametrize("placeholder", [9999, 999_999])
def test_one_trip_at_a_placeholder_cost_leaves_the_multiplier_finite(placeholder):
    """The strengths force that trip, so the placeholder's size is immaterial once no trip goes the other way."""
    fit, wanted = (islands(size).fit("strength", "x = t * fare") for size in (placeholder, 100))
    assert fit.multipliers["x"] == pytest.approx(wanted.multipliers["x"], rel=1e-5)
    assert fit.standard_errors()["x"] == pytest.approx(wanted.standard_errors()["x"], rel=1e-3)
    assert fit.n_parameters == wanted.n_parameters


@pytest.mark.parametrize("placeholder", [1e9, 1e10, 1e12, 1e20])
def test_a_placeholder_beyond_floats_is_refused(placeholder):
    with pytest.raises(me.ConvergenceError, match=REFUSAL):
        islands(placeholder).fit("strength", "x = t * fare")


# An offset that no one number takes off, and the same model written without the cancellation.
UNCENTRED = [
    (["strength", "x = t * (fare + {} * source.size)"], ["strength", "x = t * fare"]),
    (["out_strength", "x = t * (fare + {} * source.size) per source"], ["out_strength", "x = t * fare per source"]),
    (["x = t * (fare + {}) per source.zone"], ["x = t * (fare + {}) * (source.zone == 'a')", "y = t * fare"]),
]


@pytest.mark.parametrize(("lines", "plain"), UNCENTRED)
def test_offsets_that_cannot_be_centred_are_resolved_or_refused(lines, plain):
    for offset in (1e3, 1e5):
        fit, wanted = (WORLD.fit(*(line.format(offset) for line in model)) for model in (lines, plain))
        assert means(fit) == pytest.approx(means(wanted), rel=1e-5)
        assert fit.n_parameters == wanted.n_parameters
        assert set(fit.constraints().query("constraint == 'x'").status) == {"estimate"}
    for offset in (1e9, 1e12):
        with pytest.raises(me.ConvergenceError, match=REFUSAL):
            WORLD.fit(*(line.format(offset) for line in lines))


def test_a_system_too_large_to_factor_takes_no_near_gauge_for_a_true_one(monkeypatch):
    monkeypatch.setattr(gauges, "DIRECT_UP_TO", 0)
    wanted = WORLD.fit("strength", "x = t * fare").multipliers["x"]
    for offset in (1e3, 1e4):
        table = WORLD.fit("strength", f"x = t * (fare + {offset} * source.size)").constraints()
        assert table[["multiplier", "status"]].iloc[-1].tolist() == [pytest.approx(wanted, rel=1e-6), "estimate"]
    with pytest.raises(me.ConvergenceError, match=REFUSAL):
        WORLD.fit("strength", "x = t * (fare + 1e10 * source.size)")


def test_loose_tolerances_and_rounded_targets_are_not_refused():
    network = me.read(movers(stayers(0)) * 10**9)
    assert me.Model("strength").fit(network, tolerance=1e-2).worst_residual < 1e-2
    strengths = pd.Series([3e12, 2e12, 2e12, 1e12], list("abcd"))
    targets = {"out_strength": strengths, "in_strength": strengths * (1 + 5e-11)}
    assert me.Model("strength").fit(targets=targets).worst_residual < 1e-8


def test_what_is_resolved_is_verified():
    fits = [
        me.Model(*STAYERS).fit(me.read(stayers(1e11))),
        islands(9999).fit("strength", "x = t * fare"),
        WORLD.fit("strength", "x = t * (fare + 1e4 * source.size)"),
        WORLD.moved(1.7e9).fit("out_strength", "x = t * fare per source"),
    ]
    for fit in fits:
        assert fit.verify().float_residual <= fit.tolerance
