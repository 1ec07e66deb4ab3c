"""Codes such as 999999 among costs."""

import re

import numpy as np
import pandas as pd
import pytest

from multiedge import Model, read

COUNTS = np.array([[0, 3, 2, 0], [1, 0, 2, 4], [2, 5, 0, 1], [0, 2, 3, 0]])
COSTS = np.array([[0, 4.5, 12, 0], [4, 0, 7, 31], [11, 8, 0, 20], [0, 30, 21, 0]])


def marks(network):
    return [note for note in network.notes if "--forbid" in note]


def notes_on(costs, counts=COUNTS, name="distance"):
    return marks(read(counts, pair_data={name: costs}))


def with_codes(there, back):
    costs = COSTS.copy()
    costs[0, 3], costs[3, 0] = there, back
    return costs


@pytest.mark.parametrize(
    "codes",
    [(code, code) for code in (999, 999999, 99999.99, np.float32(999.99), 1e5, np.float32(1e20), 2**31 - 1, -1, -9999)]
    + [(99999, 999999), (3.4e38, 3.4e38)],
)
def test_the_advice_forbids_the_marked_pairs_and_no_others(codes):
    costs = with_codes(*codes)
    (note,) = notes_on(costs)
    assert "on 2 pairs" in note
    condition = re.search('--forbid "(.*)"', note)[1]
    assert np.argwhere(pd.eval(condition, local_dict={"distance": costs})).tolist() == [[0, 3], [3, 0]]


def test_a_code_that_comes_with_the_edges_is_named_and_the_advice_fits():
    rows = [(a, b, COUNTS[a, b], with_codes(999999, 999999)[a, b]) for a in range(4) for b in range(4) if a != b]
    network = read(pd.DataFrame(rows, columns=["source", "target", "weight", "distance"]))
    (note,) = marks(network)
    assert '--forbid "distance >= 999999"' in note
    expected = Model("strength", forbid="distance >= 999999").fit(network).matrix()
    assert np.asarray(expected)[0, 3] == 0 < np.asarray(expected)[0, 2]


def test_the_note_goes_with_the_costs_that_it_was_about():
    network = read(COUNTS, pair_data={"distance": with_codes(999999, 999999)})
    assert len(marks(read(network, transpose=True))) == 1
    assert marks(read(network, pair_data={"distance": with_codes(40, 41)})) == []


def test_events_on_marked_pairs_are_mentioned():
    assert "events on 2 of them" in notes_on(with_codes(999999, 999999), COUNTS + 1 - np.eye(4))[0]


def test_ordinary_values_raise_no_alarm():
    random = np.random.default_rng(0)
    draws = [
        lambda: random.lognormal(5, 3, (4, 4)),
        lambda: np.rint(random.pareto(0.7, (4, 4))),
        lambda: random.integers(0, 1000, (4, 4)),
        lambda: random.normal(0, 1000, (4, 4)),
        lambda: random.choice([0, 1], (4, 4)),
        lambda: random.choice([1, 10, 100, 1000, 10000], (4, 4), p=[0.1, 0.1, 0.1, 0.6, 0.1]),
        lambda: random.choice([99, 199, 499, 999], (4, 4), p=[0.1, 0.1, 0.7, 0.1]),
    ]
    assert [note for draw in draws for _ in range(20) for note in notes_on(draw())] == []
    assert notes_on(with_codes(np.inf, np.inf)) == []
    assert notes_on(COSTS + 999999 * np.eye(4)) == []  # no pair of a network without self-loops
    assert notes_on(with_codes(-1, -1), name="balance") == []
