"""Frequencies of canonical and microcanonical draws against enumeration."""

import numpy as np
import pandas as pd
import pytest
from brute_force import BASES, all_matrices, cells, law_of, network_of, p_value, stacked, synthetic

import multiedge as me

SQUARED = "squared = 1 / factorial(t)**2"
THREE = [[0, 2, 1], [1, 0, 1], [1, 1, 0]]
FOUR = [[0, 2, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1], [1, 0, 0, 0]]
LOOPS = [[1, 2, 0], [0, 0, 1], [1, 0, 1]]
UPPER = [[0, 2, 1, 0], [0, 0, 1, 1], [0, 0, 0, 2], [0, 0, 0, 0]]
UPPER_LOOPS = [[1, 2, 0], [0, 0, 2], [0, 0, 1]]
PATH = np.eye(5, k=1, dtype=int) + np.diag([1, 0, 0, 0], k=1)
RING = np.roll(np.eye(4, dtype=int), 1, axis=1)
TRIANGLE = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
WIDE = [[2, 0, 1], [1, 2, 0]]
BINS = "bins = t per bin(distance, 1.5)"


def sums(name, m, kind):
    """A constraint's values on a stack of matrices."""
    distance = np.abs(np.subtract(*np.indices(m.shape[1:])))
    if name.endswith(("degree", "edges")):
        values = m > 0
    elif name.startswith("repeat"):
        values = m >= 2
    else:
        values = m
    out, into = values.sum(axis=2), values.sum(axis=1)
    if name in ("strength", "degree"):
        return out + into if kind == "undirected" else np.hstack([out, into])
    if name.startswith(("out_", "in_")):
        return out if name.startswith("out_") else into
    weights = {BINS: distance < 1.5, "cost": distance}.get(name, 1)
    return (values * weights).sum(axis=(1, 2))[:, None]


def admissible(network, constraints, mask=None):
    """Every matrix on the mask that has the network's total and its values of the constraints."""
    mask = cells(network) if mask is None else mask
    matrices = all_matrices(mask, network.n_events)
    observed = (network.to_numpy() * cells(network))[None]
    for name in constraints:
        agree = sums(name, matrices, network.kind) == sums(name, observed, network.kind)
        matrices = matrices[agree.all(axis=1)]
    return matrices


def check(draws, chances, method):
    """The draws come from the method that has these words in its description, and have these chances."""
    assert method, "every description holds the empty text"
    assert method in draws.method
    assert len(chances) > 1
    assert p_value((m.tobytes() for m in stacked(draws)), chances) > 1e-4


@pytest.mark.parametrize(
    ("matrix", "kind", "constraints", "law", "method"),
    [
        ([[0, 2, 0], [0, 0, 1], [0, 0, 0]], "directed", [], "multi-edge", "multinomial"),
        (FOUR, "directed", ["out_strength"], "multi-edge", "each group of out_strength"),
        (THREE, "directed", [BINS], "multi-edge", "each group of bins"),
        (LOOPS, "directed", ["strength", "out_strength"], "multi-edge", "random matching"),
        ([[5, 2], [1, 4]], "directed", ["strength"], "multi-edge", "Patefield"),
        (WIDE, "bipartite", ["strength"], "multi-edge", "random matching"),
        (FOUR, "directed", ["strength"], "multi-edge", "ends of events"),
        (TRIANGLE, "directed", ["strength"], "multi-edge", "ends of events"),
        (UPPER, "undirected", ["strength"], "multi-edge", "ends of events"),
        (UPPER_LOOPS, "undirected", ["strength"], "multi-edge", "ends of events"),
        (FOUR, "directed", ["strength"], "weighted", "cycles"),
        (UPPER_LOOPS, "undirected", ["strength"], "layers:3", "cycles"),
        (WIDE, "bipartite", ["strength"], SQUARED, "cycles"),
        (THREE, "directed", ["out_strength"], "weighted:3", "within groups"),
        ([[0, 3, 0], [0, 0, 2], [0, 0, 0]], "directed", ["edges"], "multi-edge", "uniform choice"),
        (UPPER_LOOPS, "undirected", ["edges"], "weighted:3", "uniform choice"),
        (WIDE, "bipartite", ["out_degree"], SQUARED, "each group of out_degree"),
        ([[0, 3, 1], [0, 0, 2], [0, 0, 0]], "undirected", [], "weighted", "among the pairs"),
        ([[0, 1, 0], [0, 0, 2], [0, 0, 0]], "directed", [], "layers:3", "among the pairs"),
        (FOUR, "directed", ["degree"], "multi-edge", "ends of edges"),
        (PATH, "undirected", ["degree"], "multi-edge", "ends of edges"),
        ([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1]], "undirected", ["degree"], "binary", "ends of edges"),
        (RING, "directed", ["strength", "degree"], "binary", "ends of edges"),
        (TRIANGLE, "directed", ["degree"], "binary", "ends of edges"),
        ([[1, 1, 0], [0, 1, 1], [1, 0, 2]], "directed", ["degree"], "weighted", "ends of edges"),
        (WIDE, "bipartite", ["out_strength", "edges"], "multi-edge", "rejection"),
        (THREE, "directed", ["cost", "repeat = (t >= 2)"], "weighted", "rejection"),
    ],
)
def test_microcanonical_draws_have_the_enumerated_law(matrix, kind, constraints, law, method):
    network = network_of(matrix, kind, self_loops=bool(np.trace(matrix)))
    draws = me.Model(*constraints, law=law).fit(network).sample(4000, seed=1, ensemble="microcanonical")
    check(draws, law_of(admissible(network, constraints), BASES[law]), method)
    assert draws.on_average == ()


def test_the_check_tells_configurations_from_matrices():
    network = network_of(FOUR)
    draws = me.Model("strength").fit(network).sample(4000, seed=1, ensemble="microcanonical")
    uniform = law_of(admissible(network, ["strength"]), BASES["weighted"])
    assert p_value((m.tobytes() for m in stacked(draws)), uniform) < 1e-20


@pytest.mark.parametrize(("law", "method"), [("multi-edge", "ends of events"), ("weighted", "cycles")])
def test_priors_held_multipliers_and_forbidden_pairs_tilt_the_draws(law, method):
    network = network_of(FOUR)
    model = me.Model("strength", "cost", law=law, prior="1 / distance")
    fit = model.fit(network, hold={"cost": 0.3}, forbid_pairs=[("n1", "n3")])
    distance = np.abs(np.subtract(*np.indices((4, 4)))).clip(1)
    mask = cells(network)
    mask[1, 3] = False
    chances = law_of(admissible(network, ["strength"], mask), BASES[law], np.exp(0.3 * distance) / distance)
    draws = fit.sample(4000, seed=2, ensemble="microcanonical")
    check(draws, chances, method)
    assert draws.exact == ("total", "strength")


@pytest.mark.parametrize(
    ("constraint", "method"),
    [("strength", "ends of events"), ("degree", "ends of edges"), ("edges", "uniform choice")],
)
def test_known_pairs_keep_their_counts(constraint, method):
    network = network_of(FOUR)
    fit = me.Model(constraint).fit(network, known_pairs=[("n2", "n3", 1), ("n0", "n2", 0)])
    matrices = admissible(network, [constraint])
    chances = law_of(matrices[(matrices[:, 2, 3] == 1) & (matrices[:, 0, 2] == 0)], BASES["multi-edge"])
    check(fit.sample(3000, seed=3, ensemble="microcanonical"), chances, method)


@pytest.mark.parametrize(
    ("matrix", "kind", "constraint", "law", "method"),
    [
        (FOUR, "directed", "strength", "multi-edge", "ends of events"),
        (FOUR, "directed", "strength", "weighted", "cycles"),
        (RING, "directed", "degree", "binary", "ends of edges"),
        (UPPER, "undirected", "strength", "multi-edge", "ends of events"),
    ],
)
def test_chains_start_from_margins_alone(matrix, kind, constraint, law, method):
    network = network_of(matrix, kind)
    margins = sums(constraint, (network.to_numpy() * cells(network))[None], kind).reshape(-1, 4)
    names = [constraint] if kind == "undirected" else [f"out_{constraint}", f"in_{constraint}"]
    nodes = pd.DataFrame({"id": network.ids, **dict(zip(names, margins, strict=True))})
    targets = {"total": 4} if law == "binary" else None
    fit = me.Model(constraint, law=law).fit(me.read(nodes=nodes, kind=kind), targets=targets)
    chances = law_of(admissible(network, [constraint]), BASES[law])
    check(fit.sample(3000, seed=4, ensemble="microcanonical"), chances, method)


@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_heavy_counts_move_by_tables_and_forget_their_start(kind):
    network = synthetic(30, kind, mean=400)
    fit = me.Model("strength").fit(network)
    draws = fit.sample(30, seed=5, ensemble="microcanonical")
    assert "halves" in draws.method
    matrices = stacked(draws)
    mask = cells(network)
    observed = (network.to_numpy() * mask)[None]
    assert (sums("strength", matrices, kind) == sums("strength", observed, kind)).all()
    # Pearson's statistic of a table with fixed margins has the mean of its degrees of freedom.
    means = fit.matrix().to_numpy()[mask]
    pearson = ((matrices[:, mask] - means) ** 2 / means).sum(axis=1).mean()
    assert pearson == pytest.approx(mask.sum() - fit.n_parameters, rel=0.05)


@pytest.mark.slow
def test_three_nodes_with_huge_counts_mix():
    fit = me.Model("strength").fit(network_of(10**5 * np.array([[0, 9, 1], [1, 0, 9], [9, 1, 0]])))
    counts = stacked(fit.sample(2000, seed=6, ensemble="microcanonical"))[:, 0, 1]
    spread = np.sqrt(5e5 / 6)  # six Poisson pairs of mean 5e5 that move together
    assert counts.mean() == pytest.approx(5e5, abs=0.2 * spread)
    assert counts.std() == pytest.approx(spread, rel=0.1)


def test_canonical_draws_are_multinomial():
    network = network_of([[0, 2, 0], [0, 0, 1], [1, 0, 0]])
    fit = me.Model("cost", "out_strength", ensemble="canonical").fit(network)
    chances = law_of(all_matrices(cells(network), 4), BASES["multi-edge"], fit.matrix().to_numpy())
    draws = fit.sample(6000, seed=7)
    check(draws, chances, "multinomial")
    assert (draws.exact, draws.on_average) == (("total",), ("cost", "out_strength"))


def test_a_network_that_is_the_only_one_says_so():
    star = network_of([[0, 3, 2], [1, 0, 0], [4, 0, 0]])
    draws = me.Model("strength").fit(star).sample(3, seed=0, ensemble="microcanonical")
    assert "allow only one" in draws.method
    assert all((draw.to_numpy() == star.to_numpy()).all() for draw in draws)


def test_the_length_of_a_chain_can_be_set():
    network = synthetic(40)
    fit = me.Model("degree").fit(network)
    short, long = (fit.sample(seed=0, ensemble="microcanonical", sweeps=sweeps) for sweeps in (1, 500))
    kept = [np.mean(draws[0].to_numpy()[network.to_numpy() > 0] > 0) for draws in (short, long)]
    assert "500 sweeps" in long.method
    assert kept[0] > 0.85
    assert kept[1] == pytest.approx(fit.pairs()["p_occupied"].mean(), abs=0.05)


def test_requests_that_cannot_be_met_are_refused():
    with pytest.raises(me.InputError, match="too large for rejection"):
        me.Model("strength", "degree", "cost").fit(synthetic(40)).sample(ensemble="microcanonical")
    with pytest.raises(me.InputError, match="trial draws"):
        me.Model("strength", "degree", "cost").fit(synthetic(10)).sample(ensemble="microcanonical")
    with pytest.raises(me.DeclarationError, match="not linear"):
        me.Model("edges").fit(synthetic(5)).sample(ensemble="canonical")
    halves = me.Model("strength").fit(targets={"out_strength": [1.5, 2, 3], "in_strength": [2, 2.5, 2]})
    with pytest.raises(me.InfeasibleError, match=r"total exactly 6\.5"):
        halves.sample(ensemble="canonical")
    odd = me.read(nodes=pd.DataFrame({"id": list("abcd"), "strength": [3, 2, 2, 2]}), kind="undirected")
    with pytest.raises(me.InfeasibleError, match=r"total exactly 4\.5"):
        me.Model("strength").fit(odd).sample(ensemble="microcanonical")
