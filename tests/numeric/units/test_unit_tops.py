"""What a direction keeps of a unit, against the list of its counts."""

import itertools

import numpy as np
import pytest
from unit_enumeration import BASES, CASES, Listed, moderate_fields

from multiedge_numeric.boundary.states import allows, needs_event
from multiedge_numeric.boundary.tops import extreme
from multiedge_numeric.boundary.unit_chances import dyad_chances, log_p_empty
from multiedge_numeric.fitted.member_law import member_split
from multiedge_numeric.kernels.units import fixed_states, unit_flat_moments, unit_kernel

N_TRIED = 40


@pytest.mark.parametrize(("law", "lines", "more"), CASES)
def test_two_directions_keep_the_highest_counts(law, lines, more):
    listed = Listed(law, lines, **{**more, "most": 12 if "aggregate" in lines[-1] else 20})
    unit, rng = listed.unit, np.random.default_rng(6)
    states = np.full(N_TRIED, fixed_states(unit, listed.fixed, listed.loop))
    is_far = (listed.counts.max(axis=0) == listed.counts.max()) & (BASES[law][2] is None)
    allowed = np.ones((N_TRIED, len(is_far)), bool)
    is_curved = any("log" in line for line in lines)
    n_narrowed = 0
    for _ in range(2):
        fields = rng.choice([-2, -1, -1, 0, 0, 0, 0, 1], (len(unit.fields), N_TRIED)).astype(float)
        top, kept = extreme(unit, states, list(fields))
        heights = np.where(allowed, fields.T @ listed.values, -np.inf)
        at_top = heights > heights.max(axis=1, keepdims=True) - 1e-9
        is_limit = np.isfinite(top) & (kept != 0)
        np.testing.assert_allclose(top[is_limit], heights.max(axis=1)[is_limit], atol=1e-12)
        # A top that is called infinite must rise to the end of the list, unless nothing is proved of a curve.
        assert is_curved or (at_top & is_far).any(axis=1)[~is_limit].all()
        n_narrowed += np.sum(is_limit & (kept != states))
        states, allowed = np.where(is_limit, kept, states), np.where(is_limit[:, None], at_top, allowed)
        np.testing.assert_array_equal(allows(unit, states[:, None], listed.counts[:, None]), allowed)
    assert n_narrowed >= 5

    modelled = np.isnan(listed.fixed)
    is_empty = ~listed.counts[modelled].any(axis=0)
    np.testing.assert_array_equal(needs_event(unit, states), ~(allowed & is_empty).any(axis=1))

    fields = moderate_fields(listed, law, rng) - 1.0 * (np.arange(len(unit.fields)) < unit.size)
    found = np.array(list(unit_kernel(unit, states)(*fields, 1.0))).T
    np.testing.assert_allclose(found, [listed.moments(fields, own) for own in allowed], rtol=1e-5, atol=1e-6)

    flat = unit_flat_moments(unit, states)
    for n, own in enumerate(allowed):
        covariances = [[flat.covariance(k, m)[n] for k in range(len(fields))] for m in range(len(fields))]
        spanned = listed.values[:, own] - listed.values[:, own][:, :1]
        assert np.linalg.matrix_rank(covariances, tol=1e-11) == np.linalg.matrix_rank(spanned, tol=1e-7)


@pytest.mark.parametrize(("law", "lines", "more"), CASES[::2])
def test_the_chances_of_empty_members(law, lines, more):
    listed = Listed(law, lines, **more)
    unit, fields = listed.unit, moderate_fields(listed, law, np.random.default_rng(7))
    state = fixed_states(unit, listed.fixed, listed.loop)
    _, chances = listed.chances(fields)
    is_occupied = (listed.counts > 0) & np.isnan(listed.fixed)[:, None]
    assert np.exp(log_p_empty(unit, state, fields, [0])) == pytest.approx(chances @ ~is_occupied[0], rel=1e-9)
    if unit.is_dyad:
        kinds = np.bincount([1, 2] @ is_occupied, chances, 4)
        np.testing.assert_allclose(np.ravel(dyad_chances(unit, state, fields)), kinds, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(("law", "lines", "more"), CASES)
def test_a_members_law_is_that_of_the_listed_counts(law, lines, more):
    listed = Listed(law, lines, **more)
    unit, fields = listed.unit, moderate_fields(listed, law, np.random.default_rng(9))
    first = fixed_states(unit, listed.fixed, listed.loop)
    narrowed = extreme(unit, first, list(-1.0 * (np.arange(len(fields)) == len(fields) - 1))).kept
    for state, member in itertools.product((first, narrowed), (0, 1)):
        _, chances = listed.chances(fields, allows(unit, state, listed.counts.astype(int)))
        counts = listed.counts[member].astype(int) * (np.isnan(listed.fixed[member]))
        asked = np.arange(7)
        listed_split = [side(counts, asked[:, None]) @ chances for side in (np.less, np.equal, np.greater)]
        np.testing.assert_allclose(np.exp(member_split(unit, state, fields, member, asked)), listed_split, rtol=1e-8)
