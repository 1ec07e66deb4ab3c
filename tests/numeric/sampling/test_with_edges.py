"""Draws with exact strengths together with exact degrees or an exact number of edges, against enumeration."""

import numpy as np
import pandas as pd
import pytest
from brute_force import BASES, cells, law_of, network_of, p_value, stacked, synthetic
from fibres import Case
from scipy.sparse.csgraph import connected_components

import multiedge as me
from multiedge_numeric.progress import listening
from multiedge_numeric.sampling.with_edges import chain, rewiring, space
from multiedge_numeric.sampling.with_edges.detours import Detours
from multiedge_numeric.sampling.with_edges.rewiring import Rewiring
from multiedge_numeric.sampling.with_edges.trial import Trial

SQUARED = "squared = 1 / factorial(t)**2"
WEB = [[3, 1, 0, 1], [1, 2, 1, 0], [0, 1, 0, 2]]
FLOWS = [[0, 3, 1, 0], [1, 0, 2, 1], [0, 1, 0, 2], [2, 0, 0, 0]]
LOOPS = [[2, 1, 0], [0, 1, 3], [2, 0, 1]]
TIES = [[0, 2, 1, 0, 1], [0, 0, 2, 1, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 2], [0, 0, 0, 0, 0]]
TIES_LOOPS = [[1, 2, 0, 1], [0, 0, 2, 1], [0, 0, 1, 0], [0, 0, 0, 1]]
FAN = [[0, 1, 2, 3, 0], [0, 0, 0, 4, 0], [0, 0, 0, 0, 4], [0, 0, 0, 0, 2], [0, 0, 0, 0, 0]]
SWAPPED = 4  # pairs that a simple swap changes


@pytest.fixture
def uncounted(monkeypatch):
    """Small tables go to the chain, as large ones do."""
    monkeypatch.setattr(chain, "counted", lambda *_: None)


@pytest.fixture(params=["counting", pytest.param("rewires edges", marks=pytest.mark.slow)])
def method(request):
    if request.param != "counting":
        request.getfixturevalue("uncounted")
    return request.param


def case_of(matrix, kind, law="multi-edge"):
    return Case(np.array(matrix), cells(network_of(matrix, kind, bool(np.trace(matrix)))), kind, law)


def exact_matrices(case, constraint):
    """Those with the case's strengths that have its values of the constraint too."""
    matrices = case.matrices()
    occupied = np.concatenate([case.matrix[None], matrices]) > 0
    out, into = occupied.sum(axis=2), occupied.sum(axis=1)
    degrees = out + into if case.kind == "undirected" else np.hstack([out, into])
    sums = {"degree": degrees, "out_degree": out, "in_degree": into, "edges": out.sum(axis=1)[:, None]}[constraint]
    return matrices[(sums[1:] == sums[0]).all(axis=1)]


def fit_of(case, *constraints, **options):
    network = network_of(case.matrix, case.kind, bool(np.trace(case.matrix)))
    prior = options.pop("prior", None)
    return me.Model("strength", *constraints, law=case.law, prior=prior).fit(network, **options)


def p_of(fit, chances, method, n=1500, **options):
    draws = fit.sample(n, seed=1, ensemble="microcanonical", **options)
    assert method in draws.method
    assert len(chances) > 1
    return p_value((matrix.tobytes() for matrix in stacked(draws)), chances)


@pytest.mark.parametrize(
    ("matrix", "kind", "constraint", "law"),
    [
        (WEB, "bipartite", "edges", "multi-edge"),
        (WEB, "bipartite", "degree", "weighted"),
        (WEB, "bipartite", "out_degree", SQUARED),
        (FLOWS, "directed", "edges", "layers:3"),
        (FLOWS, "directed", "degree", "multi-edge"),
        (LOOPS, "directed", "in_degree", "weighted:3"),
        (LOOPS, "directed", "degree", "multi-edge"),
        (TIES, "undirected", "edges", "weighted"),
        (TIES, "undirected", "degree", "multi-edge"),
        (TIES_LOOPS, "undirected", "edges", "multi-edge"),
        (TIES_LOOPS, "undirected", "degree", "weighted"),
    ],
)
def test_draws_have_the_enumerated_law(matrix, kind, constraint, law, method):
    case = case_of(matrix, kind, law)
    assert p_of(fit_of(case, constraint), law_of(exact_matrices(case, constraint), BASES[law]), method) > 1e-4


@pytest.mark.parametrize(
    ("matrix", "kind", "constraint", "law"),
    [
        ([[0, 3, 3], [3, 2, 0], [4, 0, 0]], "bipartite", "degree", "multi-edge"),
        ([[0, 1, 2], [0, 3, 0], [2, 0, 2]], "bipartite", "edges", "weighted"),
        ([[0, 0, 0, 2], [2, 0, 0, 3], [0, 2, 0, 0], [1, 0, 2, 0]], "directed", "degree", "multi-edge"),
        (FAN, "undirected", "degree", SQUARED),
    ],
)
def test_tables_that_simple_swaps_do_not_connect(matrix, kind, constraint, law, method):
    case = case_of(matrix, kind, law)
    matrices = exact_matrices(case, constraint)
    pairs_changed = (matrices[:, None] != matrices).sum(axis=(2, 3))
    assert connected_components(pairs_changed <= SWAPPED)[0] > 1
    assert p_of(fit_of(case, constraint), law_of(matrices, BASES[law]), method) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("idle", [Rewiring, Detours])
@pytest.mark.parametrize(("matrix", "kind"), [(WEB, "bipartite"), (TIES_LOOPS, "undirected")])
def test_each_kind_of_move_keeps_the_law_by_itself(uncounted, monkeypatch, idle, matrix, kind):
    monkeypatch.setattr(idle, "run", lambda *_: None)
    monkeypatch.setattr(rewiring, "EDGES_PER_MOVE", 2)  # so that moves overlap
    case = case_of(matrix, kind)
    matrices = exact_matrices(case, "edges")
    chances = law_of(matrices, BASES[case.law])
    sweeps = []
    monkeypatch.setattr(chain, "Trial", lambda *given: sweeps.append(given[1]) or Trial(*given))
    fit_of(case, "edges").sample(ensemble="microcanonical", sweeps=1)
    rng = np.random.default_rng(0)
    before = rng.choice(matrices, 4000, p=list(chances.values()))
    tables = np.pad(before[:, case.allowed], ((0, 0), (0, 1)))
    for _ in range(20):
        sweeps[0](rng, tables, coldness=1.0)
    after = np.zeros_like(before)
    after[:, case.allowed] = tables[:, :-1]
    assert (after != before).any(axis=(1, 2)).mean() > 0.2
    assert p_value((matrix.tobytes() for matrix in after), chances) > 1e-4


def test_weights_that_are_too_many_to_tabulate_give_the_same_draws(uncounted, monkeypatch):
    fit = fit_of(case_of(FLOWS, "directed", "layers:3"), "edges")
    tabulated = stacked(fit.sample(50, seed=1, ensemble="microcanonical", sweeps=2))
    monkeypatch.setattr(space, "MOST_TABULATED", 0)
    assert np.array_equal(tabulated, stacked(fit.sample(50, seed=1, ensemble="microcanonical", sweeps=2)))


def test_priors_held_multipliers_and_forbidden_pairs_weigh_the_draws(method):
    case = case_of(FLOWS, "directed")
    case.allowed[3, 1] = False
    fit = fit_of(case, "edges", "cost", prior="1 / distance", hold={"cost": 0.4}, forbid_pairs=[("n3", "n1")])
    distance = np.abs(np.subtract(*np.indices((4, 4)))).clip(1)
    matrices = exact_matrices(case, "edges")
    assert p_of(fit, law_of(matrices, BASES[case.law], np.exp(0.4 * distance) / distance), method) > 1e-4
    assert p_of(fit, law_of(matrices, BASES[case.law]), method) < 1e-10


def test_known_pairs_keep_their_counts(method):
    case = case_of(WEB, "bipartite")
    matrices = exact_matrices(case, "degree")
    chances = law_of(matrices[matrices[:, 1, 1] == 2], BASES[case.law])
    assert p_of(fit_of(case, "degree", known_pairs=[("n1", "n4", 2)]), chances, method) > 1e-4


def test_margins_alone_and_other_names_will_do(method):
    case = case_of(FLOWS, "directed")
    network = network_of(FLOWS)
    matrix = pd.DataFrame(FLOWS, network.ids, network.ids)
    targets = {"out_strength": matrix.sum(axis=1), "in_strength": matrix.sum(), "links": 2 * network.n_edges}
    fit = me.Model("out_strength", "in_strength", "links = 2 * occupied").fit(network, targets=targets)
    assert p_of(fit, law_of(exact_matrices(case, "edges"), BASES[case.law]), method) > 1e-4


@pytest.mark.slow
def test_a_table_too_large_to_count_agrees_with_direct_draws_that_have_its_edges():
    network = synthetic(7, "bipartite", mean=2)
    direct = stacked(me.Model("strength").fit(network).sample(30_000, seed=1, ensemble="microcanonical"))
    n_edges = (direct > 0).sum(axis=(1, 2))
    direct = direct[n_edges == int(np.quantile(n_edges, 0.1))]
    fit = me.Model("strength", "edges").fit(network_of(direct[0], "bipartite"))
    draws = fit.sample(600, seed=1, ensemble="microcanonical")
    assert "rewires edges" in draws.method
    matrices = stacked(draws)
    for statistic in (np.sign, np.square):
        ours, theirs = statistic(matrices), statistic(direct)
        error = np.sqrt(ours.var(axis=0) / len(ours) + theirs.var(axis=0) / len(theirs))
        assert np.all(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4.5 * error + 0.01)


def test_a_draw_depends_on_the_fit_and_the_seed_alone(uncounted):
    fit = fit_of(case_of(WEB, "bipartite"), "degree")
    said = []
    with listening(said.append):
        few = stacked(fit.sample(3, seed=5, ensemble="microcanonical", sweeps=4, threads=1))
    many = stacked(fit.sample(1500, seed=5, ensemble="microcanonical", sweeps=4, threads=2))
    assert np.array_equal(few, many[:3])
    assert not np.array_equal(few, many[3:6])
    assert "Annealing for 4 sweeps: 50%" in said


def test_a_network_that_is_the_only_one_says_so():
    matrix = [[3, 2, 1], [2, 0, 0], [4, 0, 0]]
    draws = fit_of(case_of(matrix, "bipartite"), "degree").sample(2, ensemble="microcanonical")
    assert "only one" in draws.method
    assert (stacked(draws) == matrix).all()


def test_what_would_take_too_long_is_refused_before_any_sweep(monkeypatch):
    monkeypatch.setattr(Rewiring, "run", None)
    fit = me.Model("strength", "edges").fit(synthetic(150))
    with pytest.raises(me.InputError, match=r"strength, edges all exact: .* edges are too many.*--sweeps"):
        fit.sample(ensemble="microcanonical")


@pytest.mark.slow
def test_a_trial_notices_a_narrow_door(uncounted, monkeypatch):
    """One of these 7 tables has a triangle, which about 1 chain in 2,000 finds in a sweep."""
    monkeypatch.setattr(chain, "MOST_TRIAL_WORK", 3e7)
    case = case_of([[0, 0, 3, 0, 3], [0, 0, 2, 4, 0], [0] * 5, [0] * 5, [0] * 5], "undirected", "weighted")
    chances = law_of(exact_matrices(case, "edges"), BASES[case.law])
    monkeypatch.setattr("multiedge_numeric.sampling.rejection.MOST_EDGES", 0)
    with pytest.raises(me.InputError, match="had not mixed after"):
        p_of(fit_of(case, "edges"), chances, "rewires edges")
    monkeypatch.undo()
    assert p_of(fit_of(case, "edges"), chances, "counting") > 1e-4


def test_a_chain_that_does_not_mix_is_refused(monkeypatch):
    monkeypatch.setattr(Rewiring, "run", lambda *_: None)
    monkeypatch.setattr(chain, "MOST_TRIAL_WORK", 3e7)
    fit = me.Model("strength", "edges").fit(synthetic(20, mean=6))
    with pytest.raises(me.InputError, match="had not mixed after"):
        fit.sample(ensemble="microcanonical")
