"""Metropolis steps along moves that keep the sums.

`moves` is a sparse matrix with a row for each move, which says what one step of it adds to each pair.
"""

from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array

from multiedge_numeric.data import Array
from multiedge_numeric.sampling.chains.chain import metropolis_accepts
from multiedge_numeric.sampling.chains.weights import UNLIMITED, Weights

SMALLEST_VARIANCE = 1e-12  # keeps 1 / variance finite on a pair that cannot vary
LOCAL_REACH = 4  # the longest local step, in standard deviations along the move


class StepKind(IntEnum):
    """The equally likely ways to choose the step of a move."""

    LOCAL_BACK = 0  # of about the spread of the counts
    LOCAL_AHEAD = 1
    ANY_SCALE_BACK = 2  # log-uniform, up to the length of the move's line
    ANY_SCALE_AHEAD = 3
    ANYWHERE = 4  # uniform on the line


class Steps:
    """Steps on a list of pairs that have these weights, and about these variances."""

    def __init__(self, weights: Weights, variances: Array) -> None:
        self._weights = weights
        self._variances = np.maximum(variances, SMALLEST_VARIANCE)

    def take(self, rng: np.random.Generator, moves: csr_array, state: Array) -> Array:
        """A Metropolis step along each move, in each chain. No two may share a pair. Returns which were taken."""
        if not moves.shape[0]:
            return np.zeros((len(state), 0), bool)
        pairs = moves.indices  # move by move
        move_starts = moves.indptr[:-1]
        move_lengths = np.diff(moves.indptr)

        old = state[:, pairs]
        steps = self._steps(rng, moves, old)
        new = old + np.repeat(steps, move_lengths, axis=1) * moves.data
        gain_by_pair = self._weights.logs(new, pairs) - self._weights.logs(old, pairs)
        gain = np.add.reduceat(gain_by_pair, move_starts, axis=1)

        taken = metropolis_accepts(rng, gain) & (steps != 0)
        changed = np.repeat(taken, move_lengths, axis=1)
        state[:, pairs] = np.where(changed, new, old)
        return taken

    def _steps(self, rng: np.random.Generator, moves: csr_array, counts: Array) -> Array:
        """A step for each chain and move, of one of the kinds in `StepKind`.

        The *line* of steps that leave no count negative is the same from each of its points, so all are symmetric.
        """
        move_starts = moves.indptr[:-1]
        room = counts // np.abs(moves.data)
        most_back = np.minimum.reduceat(np.where(moves.data > 0, room, UNLIMITED), move_starts, axis=1)
        most_ahead = np.minimum.reduceat(np.where(moves.data < 0, room, UNLIMITED), move_starts, axis=1)
        line_length = most_back + most_ahead + 1
        # The standard deviation of the step, if the counts were normal.
        spread = np.add.reduceat(1 / self._variances[moves.indices], move_starts) ** -0.5

        kind = rng.integers(len(StepKind), size=line_length.shape)
        uniform = rng.random(line_length.shape)
        anywhere = rng.integers(-most_back, most_ahead + 1)

        is_local = (kind == StepKind.LOCAL_BACK) | (kind == StepKind.LOCAL_AHEAD)
        is_ahead = (kind == StepKind.LOCAL_AHEAD) | (kind == StepKind.ANY_SCALE_AHEAD)
        sizes = np.where(is_local, LOCAL_REACH * spread * uniform + 1, line_length**uniform).astype(np.int64)
        signed = np.where(is_ahead, sizes, -sizes)
        return np.where(kind == StepKind.ANYWHERE, anywhere, signed)


def moves_of(move: Array, pairs: Array, signs: Array, shape: tuple[int, int]) -> csr_array:
    """From a list of what each move adds to a pair. A pair that both loses and gains drops out."""
    moves = csr_array((signs, (move, pairs)), shape)
    moves.sum_duplicates()  # the constructor of scipy 1.13.0 does not
    moves.eliminate_zeros()
    return moves


def without_overlaps(rng: np.random.Generator, moves: csr_array) -> Array:
    """Rank the moves at random, and number those that rank highest on each of their pairs. Empty moves go too."""
    n_moves, n_pairs = moves.shape
    lengths = np.diff(moves.indptr)
    move_of_entry = np.repeat(np.arange(n_moves), lengths)
    rank_of_entry = np.repeat(rng.permutation(n_moves), lengths)

    highest_rank = np.full(n_pairs, -1)
    np.maximum.at(highest_rank, moves.indices, rank_of_entry)
    outranked = highest_rank[moves.indices] != rank_of_entry
    kept = lengths > 0
    kept[move_of_entry[outranked]] = False
    return np.flatnonzero(kept)
