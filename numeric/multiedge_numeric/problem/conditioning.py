"""A glance at the coefficients on the pairs among a few nodes, to tell whether a fit needs more than usual care."""

from functools import cached_property

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import SAMPLED_EDGES, Layout, Pairs
from multiedge_numeric.problem.shifts import statistic_of

NODES = 14  # on each side
LAYERS = 3
WEAK = 1e-3  # a smaller singular value, among columns of length 1, marks coefficients that all but repeat each other
NULL = 1e-14  # and one smaller than this, coefficients that do so exactly


class Glance:
    """What the coefficients that are made of data look like."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._with_data = [link for link in layout.links if not link.coefficient.is_number]

    @cached_property
    def _pairs(self) -> Pairs:
        layout = self._layout
        layers = _spread_over(np.arange(layout.data.n_layers), LAYERS)[:, None]
        origins, destinations = (_spread_over(side[0], NODES) for side in layout.data.sides_by_layer)
        i, j = origins.repeat(len(destinations)), np.tile(destinations, len(origins))
        if layout.data.layers is not None:
            i, j = layout.data.moved(i, layers).ravel(), layout.data.moved(j, layers).ravel()
        keep = layout.may_pair(i, j) & np.ones(len(i), bool)
        if layout.has_gaps:
            keep &= Pairs(layout, i, j, strict=False).inside
        return Pairs(layout, i[keep], j[keep], strict=False)

    @cached_property
    def units(self) -> Array:
        """As `Layout.units`, but typical of the edges, so that a few huge coefficients do not raise them."""
        layout = self._layout
        units = layout.units.copy()
        n_edges = min(len(layout.data.source), SAMPLED_EDGES // 2)  # the sample ends with these; with none, all counts
        for link in self._with_data:
            sizes = np.abs(np.ravel(layout.sample.coefficient(link))[-n_edges:])
            sizes = np.sort(sizes[sizes > 0])
            if len(sizes):
                units[link.block.span] = np.minimum(units[link.block.span], sizes[len(sizes) // 2])
        return units

    @cached_property
    def is_delicate(self) -> bool:
        """Whether some coefficients dwarf the typical ones, or some combination nearly cancels and does not quite."""
        if (self.units < WEAK * self._layout.units).any():
            return True
        if not self._with_data or not len(self._pairs.i):
            return False
        design = self._design()
        lengths = np.linalg.norm(design, axis=0)
        values = np.linalg.svd(design[:, lengths > 0] / lengths[lengths > 0], compute_uv=False)
        return bool(((values > NULL) & (values < WEAK)).any())

    def _design(self) -> Array:
        """A row for each pair and statistic, and a column for each multiplier that acts on these pairs."""
        pairs, links = self._pairs, [link for link in self._layout.links if not link.member]
        statistics = list(dict.fromkeys(map(statistic_of, links)))
        places = np.empty((len(links), len(pairs.i)), np.intp)
        for own, link in zip(places, links, strict=True):
            own[:] = link.block.start + pairs.group(link)
        used = np.unique(places)
        design = np.zeros((len(statistics), len(pairs.i), len(used)))
        rows = np.arange(len(pairs.i))
        for link, columns in zip(links, np.searchsorted(used, places), strict=True):
            design[statistics.index(statistic_of(link)), rows, columns] += pairs.coefficient(link)
        return design.reshape(-1, len(used))


def _spread_over(values: Array, most: int) -> Array:
    """A few of the values, evenly spaced."""
    count = min(len(values), most)
    return values[np.arange(count) * len(values) // count]
