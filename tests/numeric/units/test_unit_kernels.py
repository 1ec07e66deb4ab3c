"""A unit's kernel against the list of its counts, and against itself by differences."""

import mpmath as mp
import numpy as np
import pytest
from unit_enumeration import CASES, Listed, moderate_fields, statistic_of

from multiedge_derive.laws.law import law_of
from multiedge_derive.laws.moments import Moments
from multiedge_derive.units.arcs import Patch
from multiedge_derive.units.law import unit_law
from multiedge_derive.units.precise import unit_moments
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units import arc_chances, fixed_states, unit_kernel, unit_statistics
from multiedge_numeric.kernels.units.arc_sums import float_arcs
from multiedge_numeric.kernels.units.patches import patch_sum


@pytest.mark.parametrize(("law", "lines", "more"), CASES)
def test_moments_and_statistics_are_those_of_the_listed_counts(law, lines, more):
    listed = Listed(law, lines, **more)
    rng = np.random.default_rng(1)
    fields = np.array([moderate_fields(listed, law, rng) for _ in range(4)])
    state = fixed_states(listed.unit, listed.fixed, listed.loop)
    found = np.array(list(unit_kernel(listed.unit, state)(*fields.T, 1.0))).T
    np.testing.assert_allclose(found, [listed.moments(own) for own in fields], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(unit_statistics(listed.unit, listed.counts, state), listed.values, rtol=1e-14)


@pytest.mark.parametrize(("law", "lines", "more"), CASES)
def test_mpmath_gives_the_listed_counts_moments(law, lines, more):
    listed = Listed(law, lines, **more)
    fields = moderate_fields(listed, law, np.random.default_rng(2))
    state = int(fixed_states(listed.unit, listed.fixed, listed.loop))
    found = np.array(list(unit_moments(listed.unit, state, list(map(mp.mpf, fields)))), float)
    np.testing.assert_allclose(found, listed.moments(fields), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("law", "lines", "more"), CASES[::3])
def test_a_tempered_kernel_gives_the_derivatives_of_its_own_log(law, lines, more):
    listed = Listed(law, lines, **more)
    fields = moderate_fields(listed, law, np.random.default_rng(3))
    kernel = unit_kernel(listed.unit, fixed_states(listed.unit, listed.fixed, listed.loop), tempered=True)
    steps = 1e-5 * np.eye(len(fields))
    here, above, below = (kernel(*(fields + step).T, 3.0) for step in (steps[:1] * 0, steps, -steps))
    np.testing.assert_allclose((above.log_z - below.log_z) / 2e-5, np.ravel(here.means), rtol=1e-6, atol=1e-8)
    slopes = (np.array(above.means) - np.array(below.means)) / 2e-5
    np.testing.assert_allclose(slopes[np.triu_indices(len(fields))], np.ravel(here.covariances), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("law", "lines", "fields"),
    [
        ("multi-edge", ["min(t, reverse.t)"], [-40, -45, 3]),
        ("multi-edge", ["min(t, reverse.t)"], [5, 4.8, 0.1]),
        ("multi-edge", ["min(t, reverse.t)"], [6, 2, -0.5]),
        ("multi-edge", ["min(t, reverse.t)"], [-2, -3, 11]),
        ("multi-edge", ["occupied", "occupied * reverse.occupied"], [-30, 13, 2, -442400, 1]),
        ("multi-edge", ["t * reverse.t"], [4, 3.9, -0.06]),
        ("weighted", ["min(t, reverse.t)"], [-1e-6, -2, 1.9]),
        ("weighted:3", ["min(t, reverse.t)"], [-0.6, -2, 2.1]),
        ("layers:12", ["min(t, reverse.t)"], [25, 30, -2]),
        ("multi-edge", ["aggregate.occupied"], [-30, -35, -60, 4]),
        ("multi-edge", ["aggregate.occupied"], [14, -20, 3, -1202620]),
    ],
)
@pytest.mark.slow
def test_floats_keep_their_digits_from_tiny_rates_to_huge_ones(law, lines, fields):
    unit = unit_law(law_of(law), map(statistic_of, lines), 3)
    with mp.workdps(60 if min(fields[:2]) < -20 else 20):
        precise = Moments.of(map(float, unit_moments(unit, unit.free, list(map(mp.mpf, fields)))), len(fields))
    found = Moments.of(map(np.squeeze, unit_kernel(unit, unit.free)(*np.array(fields, float), 1.0)), len(fields))
    np.testing.assert_allclose([found.log_z, *found.means], [precise.log_z, *precise.means], rtol=1e-9)
    variances = [[moments.covariance(k, k) for k in range(len(fields))] for moments in (found, precise)]
    np.testing.assert_allclose(*variances, rtol=1e-7, atol=1e-24)


@pytest.mark.parametrize(
    ("law", "line", "fields"),
    [
        ("multi-edge", "t * reverse.t", [0, 0, 1e-9]),
        ("weighted", "min(t, reverse.t)", [-1, -1, 2.1]),
        ("weighted:3", "min(t, reverse.t)", [-1, -1, 2.1]),
    ],
)
def test_a_sum_that_diverges_is_no_number(law, line, fields):
    unit = unit_law(law_of(law), [statistic_of(line)])
    assert np.isnan(unit_kernel(unit, unit.free)(*np.array(fields, float), 1.0).log_z).all()


def test_thirty_layers_with_degrees_are_a_product_less_the_empty_pair():
    unit = unit_law(law_of("weighted"), map(statistic_of, ["occupied", "aggregate.occupied"]), 30)
    fields = np.random.default_rng(4).uniform(-4, -1, len(unit.fields))
    x, y, tie = np.exp(fields[:30]), np.exp(fields[30:60]), np.exp(fields[60])
    layers = 1 + y * x / (1 - x)
    z = 1 + tie * (layers.prod() - 1)
    found = unit_kernel(unit, unit.free)(*fields, 1.0)
    means = tie * layers.prod() / layers * y * x / (1 - x) ** 2 / z
    np.testing.assert_allclose(np.ravel([found.log_z, *found.means[:30]]), [np.log(z), *means], rtol=1e-12)
    assert found.covariance(3, 17) == pytest.approx(means[3] * means[17] * (z / (tie * layers.prod()) - 1), rel=1e-10)


@pytest.mark.parametrize(("law", "lines", "more"), CASES[::2])
def test_the_chances_of_arcs_add_up_to_the_mean_counts(law, lines, more):
    listed = Listed(law, lines, **more)
    unit, fields = listed.unit, moderate_fields(listed, law, np.random.default_rng(5))
    (found,) = arc_chances(unit, fixed_states(unit, listed.fixed, listed.loop), fields)
    expected = listed.moments(fields)[1 : 1 + unit.size]
    if found.graph.pooled:
        np.testing.assert_allclose(found.chances[:, 0], expected / expected.sum())
        return
    means = np.zeros(len(fields))
    for arc, (state,), (chance,) in zip(float_arcs(found.graph), found.states, found.chances, strict=True):
        own, own_fields = arc.arc.sum, np.array(arc.own_fields(fields))[:, None]
        for k, value in arc.constants:
            means[k] += chance * value
        for k, place, factor in arc.loads if chance else ():
            if isinstance(own, Patch):
                mean = patch_sum(own, own_fields).moments(np.array([True]))[1 + place]
            else:
                mean = generate.kernel(own, int(state))(*own_fields, 1.0).means[place]
            means[k] += chance * factor * np.squeeze(mean)
    np.testing.assert_allclose(means[: unit.size], expected, rtol=1e-9)
