"""A sampler that goes wrong is caught before any of its draws is returned."""

import numpy as np
import pytest
from brute_force import network_of, stacked

import multiedge as me
from multiedge.network import data_of
from multiedge_derive.errors import VerificationError
from multiedge_numeric.sampling.batch import Batch
from multiedge_numeric.sampling.chains import steps, transfers
from multiedge_numeric.sampling.method import Method

MATRIX = np.array([[0, 2, 1, 0], [1, 0, 1, 1], [1, 1, 0, 1], [1, 0, 2, 0]])


def corrupted(monkeypatch, network, matrix):
    """Make every method return the network, but this matrix for its last draw."""

    def batch(self, stream, threads=1):
        matrices = np.tile(network.to_numpy().astype(np.int64), (self.size, 1, 1))
        matrices[-1] = matrix
        keys = np.flatnonzero(matrices)
        return Batch(data_of(network).size, keys, matrices.ravel()[keys])

    kinds = [Method]
    for kind in kinds:
        kinds += kind.__subclasses__()
        monkeypatch.setattr(kind, "batch", batch)


def changed(**cells):
    """`MATRIX`, where a01=1 adds one event to the pair (0, 1)."""
    matrix = MATRIX.copy()
    for name, change in cells.items():
        matrix[int(name[1]), int(name[2])] += change
    return matrix


@pytest.mark.parametrize(
    ("constraint", "law", "options", "wrong", "fault"),
    [
        ("strength", "multi-edge", {}, changed(a01=1), "total = 13"),
        ("strength", "weighted", {}, changed(a01=-1, a02=1), r"in_strength\[n1\] = 2 for a target of 3"),
        ("degree", "multi-edge", {}, changed(a01=-1, a03=1), r"out_degree\[n0\] = 3"),
        ("cost", "multi-edge", {}, changed(a01=-1, a02=1), "cost = "),
        ("out_strength", "multi-edge", {}, changed(a01=-1, a00=1), "no pair of this network"),
        ("out_strength", "multi-edge", {}, changed(a01=1, a03=-1), "no positive count"),
        ("out_strength", "layers:2", {}, changed(a01=1, a02=-1), "the law excludes"),
        ("out_strength", "multi-edge", {"forbid_pairs": [("n0", "n3")]}, changed(a01=-1, a03=1), "forbidden or known"),
    ],
)
def test_a_corrupted_sampler_is_caught(monkeypatch, constraint, law, options, wrong, fault):
    network = network_of(MATRIX)
    draws = me.Model(constraint, law=law).fit(network, **options).sample(2, seed=1, ensemble="microcanonical")
    corrupted(monkeypatch, network, MATRIX)
    assert (stacked(draws) == MATRIX).all()
    corrupted(monkeypatch, network, wrong)
    with pytest.raises(VerificationError, match=fault):
        draws[0]


def test_a_canonical_draw_is_checked_for_its_total_alone(monkeypatch, tmp_path):
    network = network_of(MATRIX)
    draws = me.Model("strength").fit(network).sample(2, seed=1, ensemble="canonical")
    corrupted(monkeypatch, network, changed(a01=-1, a12=1))
    assert len(list(draws)) == 2
    corrupted(monkeypatch, network, changed(a01=-1))
    with pytest.raises(VerificationError, match="total = 11"):
        draws.write(tmp_path / "draws.csv")
    assert not list(tmp_path.iterdir())


def test_one_event_in_a_trillion_is_missed(monkeypatch):
    network = network_of(10**11 * MATRIX)
    draws = me.Model().fit(network).sample(seed=1, ensemble="canonical")
    corrupted(monkeypatch, network, 10**11 * MATRIX + (changed(a01=1) - MATRIX))
    with pytest.raises(VerificationError, match="total = 1200000000001"):
        draws[0]


def test_moves_whose_repeated_cells_are_not_summed_are_caught(monkeypatch):
    """The constructor of scipy 1.13.0 leaves them so."""

    def unsummed(move, pairs, signs, shape):
        return steps.csr_array((signs, pairs, np.searchsorted(move, np.arange(shape[0] + 1))), shape)

    draws = me.Model("strength", law="weighted").fit(network_of(MATRIX)).sample(ensemble="microcanonical", sweeps=200)
    monkeypatch.setattr(transfers, "moves_of", unsummed)
    monkeypatch.setattr(transfers, "without_overlaps", lambda rng, moves: np.arange(min(moves.shape[0], 1)))
    with pytest.raises(VerificationError, match="for a target of"):
        draws[0]
