"""Tiny layered or coupled networks with every table that has their sums. The list uses nothing of the package."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln

import multiedge as me

LAYERS = [(2001, "bus"), (2001, "car"), (2002, "bus"), (2002, "car")]


class Tiny:
    """A few events on random cells. With `gaps`, some cells are not listed and one is known."""

    def __init__(self, kind, self_loops, n_nodes, n_layers, events, law="multi-edge", gaps=False, seed=0):
        rng = np.random.default_rng(seed)
        layer, a, b = np.indices((n_layers, n_nodes, n_nodes)).reshape(3, -1)
        year, mode = np.array(LAYERS, object)[layer].T
        cells = pd.DataFrame({"a": a, "b": b, "layer": layer, "year": year.astype(int), "mode": mode})
        kept = ((a != b) | self_loops | (kind == "bipartite")) & ((a <= b) | (kind != "undirected"))
        cells = cells[kept & (rng.random(len(a)) > 0.15 * gaps)].reset_index(drop=True)
        cells["source"], cells["target"] = "n" + cells.a.astype(str), "nm"[kind == "bipartite"] + cells.b.astype(str)
        cells["toll"] = rng.uniform(0.3, 3, len(cells)).round(1)
        cells["t"] = np.bincount(rng.choice(len(cells), events, replace=law != "binary"), minlength=len(cells))
        cells["known"] = gaps & (np.arange(len(cells)) == 1)
        cells.loc[cells.known, "t"] = 1
        self.cells, self.kind, self.law, self.n_layers = cells, kind, law, n_layers
        self.names = ["source", "target", *(["year", "mode"] if n_layers > 1 else [])]
        self.options = {"known_pairs": cells[cells.known][[*self.names, "t"]]} if gaps else {}
        self.network = me.read(
            cells[[*self.names, "t", "toll"]],
            weight="t",
            kind=kind,
            layer=self.names[2:] or None,
            listed_only=gaps,
            **({} if kind == "bipartite" else {"self_loops": self_loops}),
        )

    @cached_property
    def _with_total(self):
        modelled = ~self.cells.known.to_numpy()
        tables = np.zeros((1, len(modelled)), np.int8)
        last = np.zeros(1, int)
        for _ in range(self.cells.t[modelled].sum()):  # the events in the order of their cells
            parent, last = np.nonzero((np.arange(len(modelled)) >= last[:, None]) & modelled)
            tables = tables[parent]
            tables[np.arange(len(last)), last] += 1
        tables[:, ~modelled] = 1
        return tables[tables.max(axis=1) <= 1] if self.law == "binary" else tables

    def per(self, keys, values=lambda tables: tables):
        """The function that adds some values of tables up by group. `node` is each end of a pair."""
        ends = ["a", "b"] if "node" in keys else [None]
        groups = [pd.DataFrame({key: self.cells[end if key == "node" else key] for key in keys}) for end in ends]
        codes = pd.concat(groups).groupby(keys).ngroup().to_numpy() if keys else np.zeros(len(self.cells), int)
        enters = np.eye(codes.max() + 1, dtype=np.float32)[codes.reshape(len(ends), -1)]
        matrix = enters.sum(axis=0) if self.kind == "undirected" else np.hstack(enters)
        return lambda tables: values(tables) @ matrix

    def reverse(self, tables):
        """The counts of the reverse pairs: 0 where there is none, and on self-loops."""
        place = {(cell.a, cell.b, cell.layer): cell.Index for cell in self.cells.itertuples() if cell.a != cell.b}
        back = [place.get((cell.b, cell.a, cell.layer), -1) for cell in self.cells.itertuples()]
        return tables[:, back] * (np.array(back) >= 0)

    def aggregate(self, tables):
        """The sums over the layers, at each pair's first cell."""
        first = self.cells.reset_index().groupby(["a", "b"])["index"].transform("min").to_numpy()
        return tables @ np.eye(len(first), dtype=np.int8)[first]

    def tables(self, *sums, prior=False):
        """Those with the observed sums, and the weight of each."""
        tables = self._with_total
        for function in sums:
            tables = tables[(function(tables) == function(self.cells.t.to_numpy()[None])).all(axis=1)]
        modelled = tables * ~self.cells.known.to_numpy()
        logs = -gammaln(modelled + 1.0).sum(axis=1) * (self.law == "multi-edge")
        return tables, np.exp(logs + prior * modelled @ np.log(self.cells.toll.to_numpy()))

    def drawn(self, draws, path):
        """The tables of some draws, by way of their file."""
        draws.write(path)
        rows = pd.read_csv(path)
        assert list(rows) == ["sample", *self.names, "weight"]
        cells = self.cells.reset_index()[[*self.names, "index"]]
        if self.kind == "undirected":
            cells = pd.concat([cells, cells.rename(columns={"source": "target", "target": "source"})]).drop_duplicates()
        found = rows.merge(cells)
        assert len(found) == len(rows)
        tables = np.zeros((len(draws), len(self.cells)), np.int8)
        tables[found["sample"], found["index"]] = found.weight
        return tables
