"""Small seeded networks with attributes, and the changes to them that must leave a fit as it is."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import multiedge as me

GRAIN = 64  # data are multiples of 1/GRAIN, so that adding an offset rounds nothing


@dataclass(frozen=True)
class World:
    """Tables with the node attributes `size` and `zone`, and the pair attributes `fare` and `wait`."""

    pairs: pd.DataFrame
    nodes: pd.DataFrame
    kind: str
    law: str

    @classmethod
    def random(cls, seed, kind="directed", law="multi-edge", size=14):
        rng = np.random.default_rng(seed)
        i, j = np.indices((size, size)).reshape(2, -1)
        allowed = {"directed": i != j, "undirected": i < j, "bipartite": (i < size // 2) & (j >= size // 2)}[kind]
        i, j = i[allowed], j[allowed]
        ids = np.array([f"n{n:02}" for n in range(size)])
        fare, wait = rng.integers(0, GRAIN, (2, len(i))) / GRAIN
        counts = rng.poisson(np.exp(0.4 - fare + 0.3 * wait) * rng.gamma(4, 0.4, len(i)))
        most = {"binary": 1, "layers:12": 11}.get(law)
        weight = (counts > 1) * 1 if most == 1 else counts.clip(0, most)
        pairs = pd.DataFrame({"source": ids[i], "target": ids[j], "weight": weight, "fare": fare, "wait": wait})
        nodes = pd.DataFrame({"id": ids, "size": rng.permutation(GRAIN)[:size] / GRAIN})
        return cls(pairs, nodes.assign(zone=np.array(["a", "b"])[np.arange(size) % 2]), kind, law)

    def network(self):
        return me.read(self.pairs, nodes=self.nodes, kind=self.kind)

    def fit(self, *lines, **options):
        return me.Model(*lines, law=self.law).fit(self.network(), **options)

    def moved(self, offset=0.0, scale=1.0):
        pairs = self.pairs.assign(fare=scale * self.pairs.fare + offset)
        return replace(self, pairs=pairs, nodes=self.nodes.assign(size=scale * self.nodes["size"] + offset))

    def shuffled(self, seed):
        """Nodes are read in the order of their table, and pairs in any."""
        pairs, nodes = (table.sample(frac=1, random_state=seed) for table in (self.pairs, self.nodes))
        return replace(self, pairs=pairs, nodes=nodes)

    def transposed(self):
        return replace(self, pairs=self.pairs.rename(columns={"source": "target", "target": "source"}))


def means(fit, transposed=False):
    table = fit.pairs(absent=True)
    ends = table[["target", "source"] if transposed else ["source", "target"]].to_numpy()
    keys = [tuple(sorted(pair) if fit.network.kind == "undirected" else pair) for pair in ends]
    return dict(zip(keys, table.expected, strict=True))


def assert_same(found, wanted, names=("x",), scale=1.0, transposed=False):
    """The same ensemble, and the same estimates of these multipliers, whose coefficients `found` has times `scale`."""
    assert means(found, transposed) == pytest.approx(means(wanted), rel=1e-6, abs=1e-7)
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood, abs=1e-6)
    assert found.entropy == pytest.approx(wanted.entropy, abs=1e-6)
    assert found.n_parameters == wanted.n_parameters
    errors = [(found.standard_errors(robust=robust), wanted.standard_errors(robust=robust)) for robust in (False, True)]
    for name in names:
        ours, theirs = found.multipliers[name], wanted.multipliers[name]
        if isinstance(theirs, pd.Series):
            assert (ours * scale).to_dict() == pytest.approx(theirs.to_dict(), rel=1e-5, abs=1e-6)
            continue
        assert ours * scale == pytest.approx(theirs, rel=1e-6, abs=1e-7)
        for our_errors, their_errors in errors:
            assert our_errors[name] * abs(scale) == pytest.approx(their_errors[name], rel=1e-6)
