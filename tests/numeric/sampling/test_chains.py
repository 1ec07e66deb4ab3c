"""Chains and counting on allowed pairs with gaps: they reach every network, or refuse."""

import numpy as np
import pandas as pd
import pytest
from brute_force import network_of, p_value, stacked
from fibres import Case, random_case, ring
from scipy.linalg import block_diag

import multiedge as me
from multiedge_numeric.sampling import method
from multiedge_numeric.sampling.chains import counting, plan

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

KINDS = ["directed", "undirected", "bipartite"]
DRAWS = 400
MOST_MATRICES = 60  # so that most of them are expected several times


@pytest.fixture(autouse=True)
def one_batch(monkeypatch):
    monkeypatch.setattr(method, "BATCH_DRAWS", DRAWS)


@pytest.fixture
def too_large_to_count(monkeypatch):
    monkeypatch.setattr(counting, "MOST_STAGES", 0)


@pytest.fixture
def by_walks(monkeypatch, too_large_to_count):
    monkeypatch.setattr(plan.Survey, "_is_easy", lambda self, part: False)
    monkeypatch.setattr(plan.Survey, "_suits_walks", lambda self, part: True)


def cases_with_a_choice(kind, law, count, every_node_varies=False):
    """Parity can freeze an undirected node whose pairs have room to move. A chain takes that for a fault."""
    rng = np.random.default_rng(0)
    while count:
        size = rng.integers(4, 7) + (kind == "undirected")
        case = random_case(rng, kind, law, size, density=rng.uniform(2.5, 4) / size)
        if not 3 <= case.matrix.sum() <= 10 or case.allowed.all():
            continue
        matrices = case.matrices()
        varies = np.ptp(matrices, axis=0) > 0
        frozen = (case.matrix + case.matrix.T).any(axis=0) & ~(varies | varies.T).any(axis=0)
        if kind == "undirected" and every_node_varies and frozen.any():
            continue
        if 3 <= len(matrices) <= MOST_MATRICES:
            count -= 1
            yield case


def check(case):
    """The description of the draws, once they are seen to have the enumerated law."""
    draws = case.draws(DRAWS, "degree" if case.law == "binary" else "strength")
    assert p_value((m.tobytes() for m in stacked(draws)), case.chances()) > 1e-4, draws.method
    return draws.method


def free_nodes(size, events):
    others = ~np.eye(size, dtype=bool)
    return Case(events * others, others)


def beside(one, other):
    return Case(block_diag(one.matrix, other.matrix), block_diag(one.allowed, other.allowed))


def share_clockwise(draws):
    return np.mean(stacked(draws)[:, 1, 2] > 0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", ["multi-edge", "binary", "weighted", "layers:3"])
def test_counting_has_the_enumerated_law_on_random_masks(kind, law, monkeypatch):
    monkeypatch.setattr(plan.Survey, "_is_easy", lambda self, part: False)
    for case in cases_with_a_choice(kind, law, 4):
        assert check(case).startswith("exact counting")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", ["multi-edge", "binary", "weighted"])
def test_chains_have_the_enumerated_law_on_random_masks(kind, law, too_large_to_count):
    for case in cases_with_a_choice(kind, law, 3, every_node_varies=True):
        assert "Markov chain" in check(case)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", ["multi-edge", "binary"])
def test_walks_have_the_enumerated_law_on_random_masks(kind, law, by_walks):
    for case in cases_with_a_choice(kind, law, 2, every_node_varies=True):
        assert "walking" in check(case)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", ["multi-edge", "binary", "layers:3"])
def test_short_moves_connect_the_networks_wherever_that_is_claimed(kind, law, too_large_to_count):
    rng = np.random.default_rng(1)
    claims = 0
    for density in np.linspace(0.6, 1.1, 10):
        case = random_case(rng, kind, law, size=4 + (kind == "undirected"), density=density, mean=0.45)
        if case.matrix.any() and "short moves" in case.draws(1, sweeps=1).method:
            claims += 1
            assert case.is_connected_by_short_moves()
    assert claims


@pytest.mark.parametrize("size", [5, 7])
def test_nothing_is_claimed_of_short_moves_on_a_ring(size, too_large_to_count):
    assert not ring(size).is_connected_by_short_moves()
    assert "short moves" not in check(ring(size))


@pytest.mark.parametrize("constraint", ["strength", "degree"])
def test_a_ring_beside_free_nodes_turns_both_ways(constraint):
    draws = beside(ring(7), free_nodes(4, events=3)).draws(DRAWS, constraint)
    assert share_clockwise(draws) == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_each_part_gets_a_chain_and_a_trial_of_its_own(too_large_to_count):
    draws = beside(ring(7), free_nodes(4, events=3)).draws(DRAWS)
    assert "a chain for each of 2 independent parts" in draws.method
    assert share_clockwise(draws) == pytest.approx(0.5, abs=0.08)


def test_a_ring_that_is_tied_to_free_nodes_turns_both_ways(too_large_to_count):
    case = beside(ring(7), free_nodes(4, events=1))
    case.allowed[0, 7] = case.allowed[7, 0] = True
    matrices = stacked(case.draws(DRAWS))
    # The ensemble is its own transpose.
    flow = matrices[:, 3, 4] - matrices[:, 4, 3]
    assert flow.std() > 0.5
    assert abs(flow.mean()) < 4 * flow.std() / np.sqrt(DRAWS)


@pytest.mark.slow
def test_a_prior_that_all_but_forbids_pairs_does_not_freeze_a_ring():
    case = beside(ring(7), free_nodes(4, events=3))
    network = network_of(case.matrix)
    prior = pd.DataFrame(np.where(case.allowed, 1.0, 1e-12) * ~np.eye(11, dtype=bool), network.ids, network.ids)
    draws = me.Model("strength").fit(network, prior=prior).sample(DRAWS, seed=1, ensemble="microcanonical")
    assert share_clockwise(draws) == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_a_heavy_ring_spreads_its_events_over_both_ways():
    events = 10**7
    counts = stacked(ring(7, events).draws(DRAWS))[:, 0, 1]
    spread = np.sqrt(events / 2 / 14)  # 14 Poisson pairs that move together
    assert counts.mean() == pytest.approx(events / 2, abs=0.2 * spread)
    assert counts.std() == pytest.approx(spread, rel=0.15)


def test_a_part_that_does_not_move_is_refused_though_the_rest_mixes(too_large_to_count, monkeypatch):
    monkeypatch.setattr(plan.Circuits, "sweep", lambda self, rng, state: 0)
    with pytest.raises(me.InputError, match="sweeps"):
        beside(ring(7), free_nodes(4, events=3)).draws(1)


def test_a_law_with_a_valley_is_counted_or_refused(monkeypatch):
    network = network_of([[12, 0, 0], [0, 12, 0], [0, 0, 12]], "bipartite")
    fit = me.Model("strength", "square = t**2", law="layers:12").fit(network, hold={"square": 1.0})
    corner = stacked(fit.sample(DRAWS, seed=1, ensemble="microcanonical"))[:, 0, 0]
    assert np.mean(corner == 12) == pytest.approx(1 / 3, abs=0.08)
    monkeypatch.setattr(counting, "MOST_STAGES", 0)
    with pytest.raises(me.InputError, match="two peaks"):
        fit.sample(ensemble="microcanonical")


@pytest.mark.parametrize("widths", [[5, 3, 2, 1], range(60, 0, -1)], ids=len)
def test_the_degrees_of_a_nested_table_allow_only_that_table(widths, monkeypatch):
    monkeypatch.setattr(plan, "FEW_PAIRS", 1000)  # so that the larger table is first tried for a shortcut
    monkeypatch.delattr(plan.Chain, "tune")
    table = (np.arange(max(widths)) < np.array(widths)[:, None]).astype(int)
    draws = me.Model("degree").fit(network_of(table, "bipartite")).sample(2, seed=1, ensemble="microcanonical")
    assert "allow only one" in draws.method
    assert (stacked(draws) == table).all()
