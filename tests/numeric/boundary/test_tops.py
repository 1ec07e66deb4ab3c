"""Tops and the counts that attain them, against the heights of all counts."""

import numpy as np
import pytest

from multiedge_derive.system import System
from multiedge_numeric.boundary.states import allows, statistics_at
from multiedge_numeric.boundary.tops import extreme

# Whether every direction has a known top, and the model.
CASES = [
    (True, ["a = log(1 + t)"], "multi-edge"),
    (True, ["edges", "a = sqrt(t)", "b = t >= 9"], "weighted"),
    (True, ["a = 1 / (1 + t)"], "multi-edge"),
    (True, ["a = (t - 40)**2"], "layers:3000"),
    (True, ["a = (t - 20)**3"], "layers:3000"),
    (True, ["a = t**2 / (400 + t**2)"], "multi-edge"),
    (True, ["a = log(factorial(t))"], "multi-edge"),
    (True, ["a = t**2", "b = log(1 + t)"], "layers:20"),
    (True, ["a = min(t, 5)", "b = t == 3"], "multi-edge"),
    (False, ["a = (t - 900)**3"], "layers:3000"),
    (False, ["a = sqrt(t)", "b = log(1 + t)"], "multi-edge"),
]


@pytest.mark.parametrize(("is_known", "lines", "law"), CASES)
def test_a_top_is_the_greatest_height_and_keeps_its_counts(is_known, lines, law):
    pair = System.of(lines, law).pair
    counts = np.arange((pair.law.support[1] or 20_000) + 1)
    values = statistics_at(pair, counts)
    rng = np.random.default_rng(0)
    # Half of the directions are level between two counts, so that ties and peaks inside a curve are common.
    fields = rng.choice([-2.0, -1, 0, 1, 3], (200, len(pair.fields)))
    lower = rng.integers(0, min(60, len(counts) - 1), 100)
    fields[:100, 0] = -np.sum(fields[:100, 1:] * (values[lower + 1] - values[lower])[:, 1:], axis=1)

    top, kept = extreme(pair, np.full(200, pair.free), list(fields.T))
    heights = fields @ values.T
    highest = heights.max(axis=1)
    attained = np.isfinite(top) & (kept != 0)
    assert attained.sum() > 30
    assert (top >= highest - 1e-9).all()
    assert top[attained] == pytest.approx(highest[attained], rel=1e-12, abs=1e-12)

    allowed = allows(pair, kept[:, None], counts)[attained]
    gaps = (highest[:, None] - heights)[attained]
    assert allowed[gaps == 0].all()
    if is_known:
        assert attained[heights.argmax(axis=1) < 1000 if pair.law.support[1] else heights[:, -1] < -1e3].all()
        few_ties = (gaps < 1e-9).sum(axis=1) <= 2
        assert not (allowed & (gaps > 1e-6))[few_ties].any()


def test_a_later_limit_chooses_within_a_window():
    pair = System.of(["a = t**2"], "layers:100").pair
    _, window = extreme(pair, np.array([pair.free]), [np.array(15.0), np.array(-1.0)])
    assert [(piece.low, piece.high) for piece in pair.pieces(window[0])] == [(7, 8)]
    for sign, count in [(1, 8), (-1, 7)]:
        top, kept = extreme(pair, window, [np.array(float(sign)), np.array(0.0)])
        assert top == sign * count
        assert np.flatnonzero(allows(pair, kept, np.arange(101))).tolist() == [count]
