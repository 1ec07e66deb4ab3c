"""Curved statistics at, and beyond, the edge of their hull, against a linear program over every count of every pair."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import gammaln

import multiedge as me
from multiedge.api import solution_of

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

CURVES = {
    "log(1 + t)": np.log1p,
    "sqrt(t)": np.sqrt,
    "t**2": np.square,
    "log(factorial(t))": lambda t: gammaln(t + 1),
    "1 / (1 + t)": lambda t: 1 / (1 + t),
    "t**2 / (9 + t**2)": lambda t: t**2 / (9 + t**2),
}
TERMS = {"t": lambda t: t, "occupied": lambda t: 1.0 * (t > 0), **CURVES}
LAWS = {"layers:5": 5, "layers:40": 40}  # the first is listed count by count, and the second goes by proved shapes
MODELS = {
    "global": [("CURVE", "")],
    "edges": [("occupied", ""), ("CURVE", "")],
    "rows": [("t", "source"), ("CURVE", "source")],
    "margins": [("t", "source"), ("t", "target"), ("CURVE", "")],
    "degrees": [("t", "source"), ("occupied", "source"), ("CURVE", "source")],
    "crossed": [("t", "target"), ("CURVE", "source")],
}
SIZE = 3


def declared(model, curve):
    return [(term.replace("CURVE", curve), per) for term, per in MODELS[model]]


def fitted(terms, law, counts, targets=None):
    lines = [f"c{n} = {term}" + (f" per {per}" if per else "") for n, (term, per) in enumerate(terms)]
    return me.Model(*lines, law=law).fit(me.read(np.asarray(counts), self_loops=True), targets=targets)


def features(terms, top):
    """Each constraint's term by pair and count, with the total first."""
    ends = dict(zip(["source", "target"], np.divmod(np.arange(SIZE**2), SIZE), strict=True))
    rows = []
    for term, per in [("t", ""), *terms]:
        groups = [ends[per] == node for node in range(SIZE)] if per else [np.ones(SIZE**2)]
        rows += [np.outer(group, TERMS[term](np.arange(top + 1.0))) for group in groups]
    return np.array(rows)


def possible(table, targets):
    """Which counts of which pairs have a chance in some ensemble with these targets; None if there is no ensemble."""
    n_constraints, n_pairs, n_counts = table.shape
    sums = np.vstack([table.reshape(n_constraints, -1), np.kron(np.eye(n_pairs), np.ones(n_counts))])
    wanted = np.append(targets, np.ones(n_pairs))
    found = np.zeros(n_pairs * n_counts, bool)
    while True:
        best = linprog(-1.0 * ~found, A_eq=sums, b_eq=wanted)
        if best.status == 2:
            return None
        if not (best.x[~found] > 1e-7).any():
            return found.reshape(n_pairs, n_counts)
        found |= best.x > 1e-7


def chances(fit, top):
    """By pair and count, from the fitted ensemble's own pieces."""
    ensemble = solution_of(fit).fitted
    laws = ensemble.at(*np.divmod(np.arange(SIZE**2), SIZE))
    allowed = np.zeros((SIZE**2, top + 1), bool)
    for own, state in zip(allowed, np.broadcast_to(laws.states, SIZE**2), strict=True):
        for piece in laws.pair.pieces(int(state)):
            own[piece.low : None if piece.high is None else piece.high + 1] = True
    return allowed


def patchy(seed):
    """Rows that are often at a limit: of two neighbouring counts, of one count and 0, or all equal."""
    rng = np.random.default_rng(seed)
    kinds = [[0, 1], [2, 3], [0, 3], [2], [0, 1, 2, 4], [1, 2, 3]]
    shared = kinds[rng.integers(len(kinds))] if rng.random() < 0.4 else None
    counts = np.array([rng.choice(shared or kinds[rng.integers(len(kinds))], SIZE) for _ in range(SIZE)])
    counts[0, 0] += not counts.any()
    return counts


def case(seed):
    rng = np.random.default_rng(seed)
    curve, law = rng.choice(list(CURVES)), rng.choice(list(LAWS))
    return declared(list(MODELS)[seed % len(MODELS)], str(curve)), str(law), patchy(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_an_observed_network_keeps_exactly_the_counts_that_some_ensemble_has(seed):
    terms, law, counts = case(seed)
    table = features(terms, LAWS[law])
    targets = table[:, np.arange(SIZE**2), counts.ravel()].sum(axis=1)
    assert np.array_equal(chances(fitted(terms, law, counts), LAWS[law]), possible(table, targets))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 112))
def test_given_targets_are_refused_exactly_if_no_ensemble_has_them(seed):
    terms, law, counts = case(seed)
    table = features(terms, LAWS[law])
    targets = table[:, np.arange(SIZE**2), counts.ravel()].sum(axis=1)
    n_curved = SIZE if terms[-1][1] else 1
    targets[-n_curved:] *= np.random.default_rng(seed).choice([0.8, 0.97, 1, 1.03, 1.2])
    given = {f"c{len(terms) - 1}": targets[-n_curved:] if n_curved > 1 else targets[-1]}
    expected = possible(table, targets)
    if expected is None:
        with pytest.raises(me.InfeasibleError, match="Every network obeys"):
            fitted(terms, law, counts, given)
    else:
        assert np.array_equal(chances(fitted(terms, law, counts, given), LAWS[law]), expected)


@pytest.mark.parametrize("curve", ["log(1 + t)", "1 / (1 + t)", "sqrt(t)", "log(factorial(t))"])
@pytest.mark.parametrize("low", [0, 7])
def test_two_neighbouring_counts_leave_a_coin_on_an_endless_support(curve, low):
    counts = low + np.array([[0, 1, 1], [0, 0, 1], [0, 0, 0]])
    fit = fitted([(curve, "")], "multi-edge", counts)
    assert fit.log_likelihood == pytest.approx(3 * np.log(1 / 3) + 6 * np.log(2 / 3), rel=1e-12)
    assert np.isinf(fit.multipliers["c0"])
    assert {*np.ravel([draw.to_numpy() for draw in fit.sample(20, seed=0)])} == {low, low + 1}
    fit.verify()


@pytest.mark.parametrize("count", [1, 4, 30_000])
def test_equal_counts_leave_one_network(count):
    fit = fitted([("sqrt(t)", "")], "weighted", np.full((SIZE, SIZE), count))
    assert fit.log_likelihood == pytest.approx(0, abs=1e-9)
    assert fit.matrix().to_numpy() == pytest.approx(count, rel=1e-15)


def test_a_node_with_one_edge_keeps_its_count_and_a_saved_fit_keeps_that(tmp_path):
    fit = fitted(declared("degrees", "log(1 + t)"), "multi-edge", [[0, 17, 0], [5, 0, 0], [3, 5, 4]])
    fit.verify()
    fit.save(tmp_path / "fit.npz")
    for own in (fit, me.load(tmp_path / "fit.npz")):
        assert [np.flatnonzero(row).tolist() for row in chances(own, 50)[[0, 3]]] == [[0, 17], [0, 5]]


@pytest.mark.parametrize(
    ("curve", "law", "target", "says"),
    [
        ("t**2", "layers:900", 55.99, r"total <= 0.2 \* c0 \+ 10.8"),  # t**2 >= 5 t - 6, with equality at 2 and 3
        ("t**2", "layers:900", 19_801, r"0.001111111111 \* c0 <= total"),
        ("log(1 + t)", "multi-edge", 11.1, r"c0 <= 0.28768\d* \* total \+ 4.709"),  # ln(4/3) t + ln(27/16), 9 times
        ("sqrt(t)", "weighted", 0, r"total <= 0 once"),
        ("1 / (1 + t)", "multi-edge", 0, r"0 < c0"),
    ],
)
def test_the_inequality_is_stated(curve, law, target, says):
    network = me.read(nodes={"id": list("abc")}, self_loops=True)
    with pytest.raises(me.InfeasibleError, match=says):
        me.Model(f"c0 = {curve}", law=law).fit(network, targets={"total": 22, "c0": target})


@pytest.mark.parametrize(("curve", "share"), [("log(1 + t)", 1.02), ("1 / (1 + t)", 0.9)])
def test_margins_and_a_curve_break_an_inequality_together_on_an_endless_support(curve, share):
    counts = np.array([[90, 90, 90], [4, 4, 4], [1, 1, 1]])  # as even as the margins allow, but not even overall
    with pytest.raises(me.InfeasibleError, match="c2"):
        fitted(declared("margins", curve), "multi-edge", counts, {"c2": share * CURVES[curve](counts).sum()})
