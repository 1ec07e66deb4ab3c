"""A unit's kernel against the list of its counts, and against itself by differences."""

import numpy as np
import pytest
from unit_enumeration import IDS, UNITS, Listed, moderate_fields

from multiedge_numeric.kernels.units import fixed_states, unit_kernel, unit_statistics


@pytest.mark.parametrize(("law", "lines", "more"), UNITS, ids=IDS)
def test_moments_and_statistics_are_those_of_the_listed_counts(law, lines, more):
    listed = Listed(law, lines, **more)
    rng = np.random.default_rng(1)
    fields = np.array([moderate_fields(listed, law, rng) for _ in range(4)])
    state = fixed_states(listed.unit, listed.fixed, listed.loop)
    found = np.array(list(unit_kernel(listed.unit, state)(*fields.T, 1.0))).T
    np.testing.assert_allclose(found, [listed.moments(own) for own in fields], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(unit_statistics(listed.unit, listed.counts, state), listed.values, rtol=1e-14)
