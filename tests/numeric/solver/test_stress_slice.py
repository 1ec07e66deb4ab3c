"""The first networks of the stress run, and those of it that need the solver's last resorts."""

import runpy
from pathlib import Path

import pytest

stress = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "stress.py"))
HARD = [(38, 60, False), (194, 60, False), (760, 100, False), (1224, 200, False), (28, 200, True), (243, 200, True)]
HARD += [(497, 200, True)]  # its limit is proved only after the linear program's noise is taken out


@pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
@pytest.mark.parametrize(("seed", "nodes", "laws"), [*((seed, 60, seed % 4 == 0) for seed in range(80)), *HARD])
def test_a_random_network_fits(seed, nodes, laws):
    case = stress["make_case"](seed, nodes, laws)
    assert stress["worst_residual"](case, case.fit().pairs(absent=True)) <= 1e-8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
@pytest.mark.parametrize(("seed", "laws"), [*((seed, seed % 4 == 0) for seed in range(16)), (23, 0), (34, 0), (49, 0)])
def test_a_random_network_fits_with_its_counts_tied(seed, laws):
    case = stress["coupled"](stress["make_case"](seed, 20, laws), seed)
    fit = case.fit()
    pairs = fit.pairs(absent=True)
    assert stress["worst_residual"](case, pairs, stress["tied_statistics"](case, fit, pairs)) <= 1e-8
