"""The corners of each cell's hull, as rows for a linear program.

A curve has a corner at every count, so only a few are listed at first. Those that a solution then proves to need are
added, and the program is solved again: the method of cutting planes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiedge_derive.laws.hull import Curve, heading, hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.parameters.capacity import CapacityLaw
from multiedge_numeric.boundary.states import allows, capacities_in, has_atom, run_of, statistics_at
from multiedge_numeric.boundary.tops import STRICT, generators
from multiedge_numeric.boundary.tops.curves import MAX_PEAK, candidates
from multiedge_numeric.data import Array

GROWTH = 4  # a new corner is at most this many times a cell's largest so far, which keeps the numbers moderate


class Counts(NamedTuple):
    """A list of counts, each in a cell."""

    cells: Array
    counts: Array

    @classmethod
    def joined(cls, lists: Sequence["Counts"]) -> "Counts":
        """Without repeats, in order of cell and then of count."""
        cells, counts = (np.concatenate(column).astype(np.int64) for column in zip(*lists, strict=True))
        order = np.lexsort((counts, cells))  # far quicker than `np.unique` on rows
        cells, counts = cells[order], counts[order]
        is_new = np.ones(len(order), bool)
        is_new[1:] = (cells[1:] != cells[:-1]) | (counts[1:] != counts[:-1])
        return cls(cells[is_new], counts[is_new])


class Ray(NamedTuple):
    """The cells whose counts have no end, and the direction in which their statistics go off."""

    cells: Array
    statistics: Array


def first_corners(pair: PairLaw, states: Array) -> Counts:
    """The ends of each segment, and the first and last counts of each curve."""
    shape = hull(pair)
    cells = np.arange(len(states))
    counts = [np.array(pair.atoms[atom].low) for atom in shape.points]
    if isinstance(pair, CapacityLaw):
        counts.append(capacities_in(pair, states))
    for curve in shape.curves.values():
        first, last, _ = run_of(pair, states, curve.atom)
        counts += [first, first + 1, np.where(np.isfinite(last), last, first)]
    return allowed(pair, states, [Counts(cells, np.broadcast_to(own, cells.shape)) for own in counts])


def allowed(pair: PairLaw, states: Array, lists: Sequence[Counts]) -> Counts:
    """Those of the counts that their cells' states allow."""
    cells, counts = Counts.joined(lists)
    keep = allows(pair, states[cells], counts)
    return Counts(cells[keep], counts[keep])


def ray_of(pair: PairLaw, states: Array, moving: Sequence[bool]) -> Ray:
    """The ray in the statistics that have `moving` multipliers. It has no cells if it is not known."""
    last = len(pair.atoms) - 1
    cells = np.flatnonzero(has_atom(states, last) & np.isinf(run_of(pair, states, pair.atoms[last]).last))
    ray = generators(pair).ray
    if ray is not None:
        return Ray(cells, ray)
    ray = np.zeros(len(pair.fields))
    places = np.flatnonzero(moving)
    known = heading([hull(pair).curves[last].shapes[k] for k in places]) if len(cells) else None
    if known is None:
        return Ray(cells[:0], ray)
    ray[places] = np.array(known, float)
    return Ray(cells, ray)


def with_higher(pair: PairLaw, states: Array, corners: Counts, fields: list[Array], sizes: list[Array]) -> Counts:
    """The corners, and in each cell where these fields raise a curve above them all, its highest count and the next."""
    listed_top = np.full(len(states), -np.inf)
    terms = statistics_at(pair, corners.counts) * np.transpose(fields)[corners.cells]
    np.maximum.at(listed_top, corners.cells, terms.sum(axis=1))
    furthest = np.ones(len(states))
    np.maximum.at(furthest, corners.cells, corners.counts)

    found = [corners]
    for atom, curve in hull(pair).curves.items():
        counts, heights = _highest(pair, states, curve, fields, sizes)
        cells = np.flatnonzero(has_atom(states, atom) & (heights > listed_top))
        counts = np.clip(np.minimum(counts, GROWTH * furthest), curve.atom.low, MAX_PEAK)[cells]
        found += [Counts(cells, counts), Counts(cells, counts + 1)]
    return allowed(pair, states, found)


def _highest(
    pair: PairLaw, states: Array, curve: Curve, fields: list[Array], sizes: list[Array]
) -> tuple[Array, Array]:
    """Each cell's highest count on a curve, which may be infinite, and its height less what rounding may add."""
    noise = [STRICT * size for size in sizes]
    listed, beyond = candidates(curve, run_of(pair, states, curve.atom), fields, noise)
    highest, height = np.full(len(states), np.inf), np.broadcast_to(beyond, states.shape)
    for counts in listed:
        values = statistics_at(pair, counts)
        own = np.sum(values * np.transpose(fields) - np.abs(values) * np.transpose(noise), axis=-1)
        highest, height = np.where(own > height, counts, highest), np.fmax(own, height)
    return highest, height
