"""Draws of whole units, against the list of a unit's counts and against the moments of fits."""

import numpy as np
import pytest
from layered import cells_of, data_of_cells, fitted, table_of
from scipy.stats import chi2
from unit_enumeration import IDS, UNITS, Listed, moderate_fields, statistic_of

from multiedge_derive.laws.law import law_of
from multiedge_derive.units.law import unit_law
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.boundary.tops import extreme
from multiedge_numeric.kernels.units import fixed_states, unit_kernel, unit_statistics
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Support
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.units import draw_units, unit_rates

DRAWS = 20_000
QUICK = {0, 2, 6, 9, 19, 22, 27}
CASES = [
    pytest.param(*case, id=name, marks=() if n in QUICK else pytest.mark.slow)
    for n, (case, name) in enumerate(zip(UNITS, IDS, strict=True))
]


def drawn_at(unit, state, fields, n=DRAWS):
    states, columns = np.full(n, state), [np.full(n, float(field)) for field in fields]
    rate = unit_rates(unit, states[:1], [column[:1] for column in columns])[0]
    return rate, draw_units(unit, states, columns, np.random.default_rng(0))


def assert_as_listed(listed, state, fields, allowed=True):
    modelled = np.isnan(listed.fixed) & [True, not listed.loop, *[True] * (listed.unit.size - 2)]
    counts = (listed.counts * modelled[:, None]).astype(int)
    _, chances = listed.chances(fields, allowed)
    is_empty = ~counts.any(axis=0)
    if chances[is_empty].sum() == 1:
        assert unit_rates(listed.unit, np.array([state]).ravel(), list(fields[:, None])) == 0
        return
    rate, drawn = drawn_at(listed.unit, state, fields)
    assert np.exp(-rate) == pytest.approx(chances[is_empty].sum(), rel=1e-8)

    wanted = DRAWS * np.where(is_empty, 0, chances) / chances[~is_empty].sum()
    shape = counts.max(axis=1) + 1
    found = np.bincount(np.ravel_multi_index(drawn, shape), minlength=shape.prod())[np.ravel_multi_index(counts, shape)]
    assert found[wanted > 0].sum() == DRAWS
    common = wanted > 10
    found, wanted = (np.append(own[common], own[~common].sum()) for own in (found, wanted))
    assert chi2.sf(np.sum((found - wanted) ** 2 / np.maximum(wanted, 1)), len(found)) > 1e-4


@pytest.mark.parametrize(("law", "lines", "more"), CASES)
def test_units_are_drawn_as_their_listed_counts_say_also_at_limits(law, lines, more):
    listed = Listed(law, lines, **more)
    fields = moderate_fields(listed, law, np.random.default_rng(4))
    free = fixed_states(listed.unit, listed.fixed, listed.loop)
    assert_as_listed(listed, free, fields)
    for k in (0, len(fields) - 1):
        for sign in (-1, 1):
            top, state = extreme(listed.unit, free, list(sign * np.eye(len(fields))[k]))
            if np.isfinite(top):
                assert_as_listed(listed, state, fields, allows(listed.unit, state, listed.counts))


@pytest.mark.parametrize(
    ("law", "line", "fields"),
    [
        ("multi-edge", "min(t, reverse.t)", [-12, -13, 23]),
        ("multi-edge", "min(t, reverse.t)", [9, 8.9, 0.3]),
        ("multi-edge", "min(t, reverse.t)", [14, 2, -0.5]),
        ("multi-edge", "t * reverse.t", [4, 3.9, -0.06]),
        ("weighted", "min(t, reverse.t)", [-1e-6, -2, 1.9]),
        ("multi-edge", "aggregate.occupied", [-30, -31, -60, 27]),
        ("multi-edge", "aggregate.occupied", [14, -20, 3, -1202624]),
    ],
)
def test_draws_have_the_means_of_tiny_rates_and_of_huge_ones(law, line, fields):
    unit = unit_law(law_of(law), [statistic_of(line)], 3)
    rate, counts = drawn_at(unit, unit.free, fields, 4000)
    values = np.array(unit_statistics(unit, counts))
    wanted = np.ravel(unit_kernel(unit, unit.free)(*np.array(fields, float)[:, None], 1.0).means) / -np.expm1(-rate)
    assert np.all(np.abs(values.mean(axis=1) - wanted) <= 4.5 * values.std(axis=1) / 4000**0.5 + 1e-3)


@pytest.mark.parametrize(
    ("kind", "self_loops", "n_nodes", "n_layers", "gaps", "tie"),
    [
        ("directed", True, 6, 2, True, "tie = occupied * reverse.occupied per source"),
        ("directed", True, 30, 1, False, "tie = occupied * reverse.occupied per source"),
        ("directed", False, 6, 1, True, "tie = min(t, reverse.t)"),
        ("undirected", True, 30, 2, False, "tie = aggregate.occupied per node"),
        ("bipartite", False, 7, 2, True, "tie = aggregate.occupied per node"),
    ],
)
def test_drawn_networks_have_the_means_and_the_constraints_of_the_fit(kind, self_loops, n_nodes, n_layers, gaps, tie):
    cells = cells_of(kind, self_loops, n_nodes, n_layers, mean=0.8 if gaps else 0.15)
    role = np.random.default_rng(0).choice(3, len(cells), p=[0.8, 0.1, 0.1] if gaps else [1, 0, 0])
    cells.loc[role == 1, "t"] = 0
    data = data_of_cells(cells, kind, self_loops, layered=n_layers > 1)
    support = Support(*(table_of(cells[role == own], "t", kind, data.size) for own in (1, 2)))
    ensemble = fitted(["strength", tie], data, **({"support": support, "prior": "1 + toll"} if gaps else {}))
    assert gaps or ensemble.grid.copies.max() > 1

    method = Independent(ensemble, Resources.of(), edges_at_once=100_000)
    batch = method.batch((1, 0))
    draw, i, j = batch.ends()
    counts = np.zeros((method.size, data.size, data.size), np.int16)
    counts[draw, i, j] = batch.counts
    own = counts[:, cells.i, cells.j]
    assert own.sum() == batch.counts.sum()
    laws = ensemble.at(cells.i.values, cells.j.values)
    errors = np.sqrt(laws.variance / method.size)
    assert np.all(np.abs(own.mean(axis=0) - laws.moments.mean) <= 5 * errors + 3 / method.size * (errors > 0))

    # The tie of each whole unit, which a draw of each member by itself would miss.
    members = laws.pairs.counts(None)[:, None] + np.array([counts[:, cell.i, cell.j] for cell in laws.pairs.members])
    ties = unit_statistics(laws.unit_law, members, laws.states)[-1].sum(axis=1)
    assert abs(ties.mean() - laws.moments.means[-1].sum()) < 4.5 * ties.std() / method.size**0.5
