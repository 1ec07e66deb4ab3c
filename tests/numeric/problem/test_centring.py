"""A fit whose coefficients are centred tells everything in the terms that were declared."""

import json
import zipfile
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from worlds import World, assert_same, means

import multiedge as me
from multiedge.api import solution_of
from multiedge_numeric.solver.solve import restore

WORLD = World.random(1)
GRAVITY = ("strength", "x = t * fare")
OFFSETS = [1000, 1_700_000_000]


@pytest.mark.parametrize("offset", OFFSETS)
def test_the_total_takes_the_offset_back(offset):
    plain, fit = WORLD.fit("x = t * fare"), WORLD.moved(offset).fit("x = t * fare")
    slope, events = plain.multipliers["x"], WORLD.pairs.weight.sum()
    assert fit.multipliers["total"] == pytest.approx(plain.multipliers["total"] - offset * slope, rel=1e-7)
    row = fit.constraints().set_index("constraint").loc["x"]
    wanted = WORLD.pairs.weight @ WORLD.pairs.fare + offset * events
    assert [row.target, row.expected] == pytest.approx([wanted, wanted], rel=1e-9)
    assert f"{wanted:,.10g}" in fit.summary()

    # The variance of the intercept of a weighted regression.
    weights, fare = np.array(list(means(plain).values())), WORLD.pairs.fare.to_numpy()
    centre = np.average(fare, weights=weights)
    variance = 1 / events + (centre + offset) ** 2 / (weights @ (fare - centre) ** 2)
    assert fit.standard_errors()["total"] == pytest.approx(variance**0.5, rel=1e-6)


def test_an_offset_in_the_formula_is_taken_off_exactly():
    assert_same(WORLD.fit("strength", "x = t * (fare + 1e17)"), WORLD.fit(*GRAVITY))


def test_node_multipliers_take_the_offset_back_and_still_average_zero():
    world = WORLD.moved(10_000)
    fit = world.fit("out_strength", "x = t * fare per source")
    found, pairs = fit.multipliers, world.pairs
    fields = (
        found["total"] + found["out_strength"][pairs.source].to_numpy() + found["x"][pairs.source] * pairs.fare.values
    )
    assert np.exp(fields.to_numpy()) == pytest.approx(list(means(fit).values()), rel=1e-9)
    assert found["out_strength"].mean() == pytest.approx(0, abs=1e-9)


def test_the_square_of_a_year_is_the_square_of_its_distance_from_any_other():
    lines = ("strength", "y = t * fare", "x = t * fare**2")
    assert_same(WORLD.moved(2000).fit(*lines), WORLD.fit(*lines))


@pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
def test_two_offsets_that_nothing_absorbs_are_told_apart():
    far = WORLD.fit("y = occupied * (fare + 1e7)", "x = occupied * (wait + 1e7)")
    assert_same(far, WORLD.fit("y = occupied * (fare + 1e7)", "x = occupied * (wait - fare)"))


def test_arithmetic_that_rounds_the_spread_away_is_refused():
    with pytest.raises(me.InputError, match=r"'x'.*floats cannot resolve.*Subtract a typical value"):
        WORLD.moved(1e12).fit("x = t * fare / 3")


def test_a_held_absorber_absorbs_nothing():
    fit = WORLD.moved(50).fit("x = t * fare", hold={"total": 0.5})
    assert list(means(fit).values()) == pytest.approx(np.exp(0.5 + fit.multipliers["x"] * (WORLD.pairs.fare + 50)))


@pytest.mark.parametrize("offset", OFFSETS)
def test_given_targets_and_forecasts(offset):
    far = WORLD.moved(offset)
    wanted = WORLD.fit("x = t * fare", targets={"total": 256, "x": 100})
    fit = far.fit("x = t * fare", targets={"total": 256, "x": 100 + 256 * offset})
    assert means(fit) == pytest.approx(means(wanted), rel=1e-7)
    assert fit.certify().multipliers["x"][0] == pytest.approx(wanted.multipliers["x"], rel=1e-7)

    dearer = [world.fit(*GRAVITY).forecast(world.moved(scale=2).network()) for world in (WORLD, far)]
    assert means(dearer[1]) == pytest.approx(means(dearer[0]), rel=1e-6)


def test_targets_out_of_reach_are_refused_in_the_declared_terms():
    with pytest.raises(me.InfeasibleError, match=r"total <= 0\.001\d* \* x, but the targets make that 100 <= 90"):
        WORLD.moved(1000).fit("x = t * fare", targets={"total": 100, "x": 90_000})


@pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
def test_a_limit_is_told_in_the_declared_terms(tmp_path):
    pairs = WORLD.pairs.assign(fare=1.0 * (WORLD.pairs.weight == 0) * (WORLD.pairs.wait < 0.5))
    world = World(pairs, WORLD.nodes, WORLD.kind, WORLD.law)
    fit = world.moved(1.7e9).fit("x = t * fare")
    assert dict(fit.multipliers) == {"total": np.inf, "x": -np.inf}
    assert means(fit) == pytest.approx(means(world.fit("x = t * fare")))
    fit.save(tmp_path / "limit.fit")
    assert means(me.load(tmp_path / "limit.fit")) == means(fit)


@pytest.mark.parametrize("offset", OFFSETS)
def test_checks_and_proofs_are_in_the_declared_terms(offset):
    plain, fit = WORLD.fit("x = t * fare").polish(30), WORLD.moved(offset).fit("x = t * fare")
    slope, level = (Fraction(str(plain.multipliers[name])) for name in ("x", "total"))
    fit.verify()
    proved, polished = fit.certify().multipliers, fit.polish(30).multipliers
    for name, wanted in {"x": slope, "total": level - offset * slope}.items():
        for found in (*proved[name], Fraction(str(polished[name]))):
            assert abs(found / wanted - 1) < 1e-15
    assert WORLD.moved(offset).fit(*GRAVITY).certify().unknowns == 2 * len(WORLD.nodes)


@pytest.fixture
def saved(tmp_path):
    fit = WORLD.moved(1.7e9).fit(*GRAVITY)
    fit.save(tmp_path / "far.fit")
    return fit, tmp_path / "far.fit"


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["fit.json"])
    change(header, members)
    members["fit.json"] = json.dumps(header)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_saved_fit_keeps_every_digit(saved):
    fit, path = saved
    again = me.load(path)
    assert means(again) == means(fit)
    assert again.multipliers["total"] == fit.multipliers["total"]
    assert again.constraints().target.equals(fit.constraints().target)


@pytest.mark.parametrize("change", [{"absorber": "x"}, {"family": "total"}, {"amount": "1/0"}, {"statistic": "t**2"}])
def test_a_saved_shift_that_would_change_the_model_is_refused(saved, change):
    with pytest.raises(me.InputError, match="shift"):
        me.load(rewritten(saved[1], lambda header, _: header["centred"]["shifts"][0].update(change)))


def test_saved_declared_multipliers_must_be_the_centred_ones(saved):
    def zero_the_total(header, members):
        members[header["solution"]["families"][0]["multipliers"]] = bytes(8)

    with pytest.raises(me.VerificationError, match="not the declared ones"):
        me.load(rewritten(saved[1], zero_the_total))


@pytest.mark.parametrize("ensemble", ["grand-canonical", "canonical"])
@pytest.mark.parametrize("spread", [0.03, 0.9, 7])
def test_a_timestamp_with_a_fraction_of_a_second_is_verified(ensemble, spread):
    pairs = WORLD.pairs[["source", "target", "weight"]]
    stamps = 1_700_000_000.1 + spread * WORLD.pairs.fare / np.ptp(WORLD.pairs.fare)
    fit = me.Model("strength", "x = t * stamp", ensemble=ensemble).fit(me.read(pairs.assign(stamp=stamps)))
    assert fit.verify().worst_residual < 1e-8


def saved_uncentred(fit, multipliers, path):
    """A file with the declared constraints alone, at these multipliers."""
    solution = solution_of(fit)
    declared = solution.fitted.declared
    fitted = restore(declared.layout, declared.targets, declared.face, multipliers, solution.resources)
    me.Fit(replace(solution, fitted=fitted), fit.model).save(path)
    return path


@pytest.mark.filterwarnings("error")
def test_a_right_fit_that_was_saved_uncentred_opens_as_it_is(tmp_path):
    fit = WORLD.moved(2000).fit(*GRAVITY)
    again = me.load(saved_uncentred(fit, solution_of(fit).fitted.declared.multipliers, tmp_path / "a.fit"))
    assert means(again) == pytest.approx(means(fit), rel=1e-11)
    assert again.standard_errors()["x"] == pytest.approx(fit.standard_errors()["x"], rel=1e-9)


def test_a_saved_fit_whose_offset_hides_a_wrong_slope_is_fitted_again(tmp_path):
    world = WORLD.moved(1.7e9)
    fit = world.fit(*GRAVITY)
    no_slope = np.append(solution_of(world.fit("strength")).fitted.multipliers, 0.0)
    path = saved_uncentred(fit, no_slope, tmp_path / "a.fit")
    with pytest.warns(me.MultiedgeWarning, match="target of x .* fitted again"):
        again = me.load(path)
    assert again.multipliers["x"] == pytest.approx(WORLD.fit(*GRAVITY).multipliers["x"], rel=1e-5)
    assert again.verify().float_residual <= again.tolerance
