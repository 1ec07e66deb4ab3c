"""Arrays of states, and the counts that they allow. `PairLaw` says how a state is written as a number."""

from typing import NamedTuple

import numpy as np

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.pair import MAX_ATOMS, Atom, PairLaw
from multiedge_numeric.data import Array
from multiedge_numeric.kernels import generate

OUTSIDE = 0  # the state of a forbidden or known pair: no atom at all
LOWEST_ONLY = 1  # the state with the first atom alone, which is the law's smallest count


class Stretch(NamedTuple):
    """The counts that states leave to an atom, if they include it, and whether that is by a window."""

    first: Array
    last: Array  # infinite if there is no end
    is_window: Array


def has_atom(states: Array, atom: int | Array) -> Array:
    """Whether each state includes this atom. Atom n is bit n of a state."""
    return ((states >> atom) & 1) != 0


def run_of(pair: PairLaw, states: Array, atom: Atom) -> Stretch:
    """An atom's counts, cut down to the window of each state that has one there."""
    high = np.inf if atom.high is None else atom.high
    first, more = np.divmod(states.astype(np.int64) >> len(pair.atoms), 2)
    if not first.any():
        return Stretch(np.array(float(atom.low)), np.array(float(high)), np.zeros((), bool))
    is_window = (first >= atom.low) & (first <= high)
    return Stretch(
        np.where(is_window, first, float(atom.low)), np.where(is_window, first + more, float(high)), is_window
    )


def window_bits(pair: PairLaw, first: Array, last: Array) -> Array:
    """What a window of these counts adds to a state; 0 if they are more than two, or if it has no room for them."""
    fits = (first <= last) & (last <= first + 1) & (2 * last < 2.0 ** (MAX_ATOMS - len(pair.atoms)))
    return (np.where(fits, first, 0) + np.where(fits, last, 0)).astype(np.int64) << len(pair.atoms)


def atom_of(pair: PairLaw, counts: Array) -> Array:
    """The number of the atom of each count in the law's support. Any real-valued flow above 0 occupies its pair."""
    return np.searchsorted([atom.low for atom in pair.atoms], np.ceil(counts), "right") - 1


def allows(pair: PairLaw, states: Array, counts: Array) -> Array:
    """Whether each state allows its count."""
    states = np.asarray(states, np.int64)
    supported = np.clip(counts, *pair.law.support)
    atoms = atom_of(pair, supported)
    allowed = (counts == supported) & has_atom(states, atoms)
    if states.max(initial=0) <= pair.free:
        return allowed
    first, more = np.divmod(states >> len(pair.atoms), 2)
    beside_window = (first > 0) & (atom_of(pair, first) == atoms) & ((counts < first) | (counts > first + more))
    return allowed & ~beside_window


def needs_event(pair: PairLaw, states: Array) -> Array:
    """Whether each state rules out the count 0."""
    return ~has_atom(states, 0) | (pair.law.support[0] > 0)


def statistics_at(pair: PairLaw, counts: Array) -> Array:
    """The statistics at these counts, along a new last axis."""
    counts = np.asarray(counts, float)
    with np.errstate(all="ignore"):
        values = generate.lambdified((t,), pair.values)(counts)
    return np.stack([np.broadcast_to(value, counts.shape) for value in values], axis=-1)
