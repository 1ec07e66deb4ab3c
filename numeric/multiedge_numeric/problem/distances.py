"""Pair attributes that follow from the nodes' places: distance, and intervening opportunities."""

from collections.abc import Callable
from functools import cache

import numpy as np

from multiedge_numeric.data import Array, Data
from multiedge_numeric.kernels import generate

EARTH_RADIUS = 6371.0088  # the mean radius, in kilometres


class Plane:
    """Straight-line distances between nodes with any number of coordinates."""

    def __init__(self, *coordinates: Array) -> None:
        self._points = np.column_stack(coordinates)

    def distance(self, i: Array, j: Array) -> Array:
        points = self._points
        for column, row in ((i, j), (j, i)):
            if column.shape[1:] == (1,) and row.shape[:-1] == (1,):
                return _cdist()(points[column[:, 0]], points[row[0]])
        squares = ((axis[i] - axis[j]) ** 2 for axis in points.T)
        return np.sqrt(sum(squares))


class Globe:
    """Great-circle distances in kilometres between nodes at a longitude and a latitude, in degrees.

    On a sphere of diameter 1, the chord between two points is the sine of half the angle between them. So the only
    trigonometry that a pair needs is one arcsine.
    """

    def __init__(self, longitude: Array, latitude: Array) -> None:
        longitude, latitude = np.radians(longitude), np.radians(latitude)
        x = np.cos(latitude) * np.cos(longitude)
        y = np.cos(latitude) * np.sin(longitude)
        z = np.sin(latitude)
        self._chords = Plane(x / 2, y / 2, z / 2)

    def distance(self, i: Array, j: Array) -> Array:
        chord = self._chords.distance(i, j)
        if not chord.max(initial=0.0) <= 1.0:  # rounding at the antipodes, which a NaN would hide from max
            chord = np.minimum(chord, 1.0)
        arc = np.arcsin(chord, out=chord)
        arc *= 2 * EARTH_RADIUS
        return arc


def intervening(mass: Array, data: Data, distance: Callable[[Array, Array], Array], i: Array, j: Array) -> Array:
    """For each pair, the mass of the destinations, other than its source, strictly nearer to it than its target is.

    All pairs from a source are NaN if any distance from that source is missing.
    """
    i, j = np.broadcast_arrays(i, j)
    result = np.zeros(i.shape)
    _, by_layer = data.sides_by_layer
    for chosen in _by_source(i):
        origin = i.flat[chosen[0]]
        layer = data.layer_of[origin]
        destinations = by_layer[layer]
        is_origin = destinations == origin
        away = distance(np.array([[origin]]), destinations[None, :])[0]
        away = np.where(is_origin, -np.inf, away)
        nearest_first = np.argsort(away)
        masses = np.where(is_origin, 0.0, mass[destinations])[nearest_first]
        mass_of_nearest = np.concatenate([[0.0], np.cumsum(masses)])  # entry n: of the n nearest destinations
        target_away = away[data.moved(j.flat[chosen], layer) - destinations[0]]
        n_nearer = np.searchsorted(away[nearest_first], target_away)
        result.flat[chosen] = np.nan if np.isnan(away).any() else mass_of_nearest[n_nearer]
    return result


def _by_source(i: Array) -> list[Array]:
    """The flat positions of the pairs, in one array for each source."""
    if not i.size:
        return []
    order = np.argsort(i, axis=None, kind="stable")
    starts = np.flatnonzero(np.diff(i.flat[order])) + 1
    return np.split(order, starts)


@cache
def _cdist() -> Callable[[Array, Array], Array]:
    with generate.deriving():
        from scipy.spatial.distance import cdist
    return cdist
