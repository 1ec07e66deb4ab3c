"""The search for gauges, on Hessians that are singular only to within their rounding."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from multiedge_numeric.solver.gauges import search as gauges

NODES = 60


def gravity_hessian(rng):
    """Of the total and both strengths, with a unit diagonal. It has two gauges."""
    places, masses = rng.random((NODES, 2)), rng.lognormal(size=NODES)
    means = np.outer(masses, masses) * np.exp(-5 * np.linalg.norm(places[:, None] - places, axis=2))
    each = np.eye(NODES)
    design = np.hstack([np.ones((NODES**2, 1)), np.repeat(each, NODES, axis=0), np.tile(each, (NODES, 1))])
    hessian = design.T @ (design * means.reshape(-1, 1))
    return hessian / np.sqrt(np.outer(hessian.diagonal(), hessian.diagonal()))


@pytest.mark.parametrize("rounding", [0, 1e-13])
@pytest.mark.parametrize("seed", range(3))
def test_gauges_are_refined_to_the_rounding_of_the_hessian(seed, rounding):
    rng = np.random.default_rng(seed)
    hessian = gravity_hessian(rng)
    noise = rng.normal(size=hessian.shape)
    found = gauges.null_vectors(aslinearoperator(hessian * (1 + rounding * (noise + noise.T))), most=8)
    assert found.T @ found == pytest.approx(np.eye(2), abs=1e-12)
    assert np.abs(hessian @ found).max() < 3e-13
