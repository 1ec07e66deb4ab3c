"""The start of a large fit of dyads."""

import numpy as np
import pandas as pd

import multiedge as me
from multiedge_numeric.solver import coarse


def test_nodes_solved_against_bins_are_nearer_than_their_bins(monkeypatch):
    rng = np.random.default_rng(0)
    pull = rng.lognormal(0, 0.6, 120)
    links = rng.random((120, 120)) < 0.15 * np.outer(pull, pull)
    i, j = np.nonzero((links | (links.T & (rng.random(links.shape) < 0.4))) & ~np.eye(120, dtype=bool))
    residuals = []

    def measured(dual, binned, shared, moved=coarse.against_bins):
        nearer = moved(dual, binned, shared)
        residuals.extend(dual.at(own).residuals.mean() for own in (shared, nearer))
        return nearer

    monkeypatch.setattr(coarse, "FEWEST_CELLS", 1000)
    monkeypatch.setattr(coarse, "against_bins", measured)
    model = me.Model("degree", "mutual = occupied * reverse.occupied per source", law="binary")
    model.fit(me.read(pd.DataFrame({"source": i, "target": j, "weight": 1})))
    of_bins, of_nodes = residuals
    assert of_nodes < of_bins / 5
