"""A glance at the coefficients on the pairs among a few nodes, to tell whether a fit needs more than usual care."""

from functools import cached_property

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.shifts import statistic_of

NODES = 14  # on each side
EDGES = 200  # that are looked at, at most
WEAK = 1e-3  # a smaller singular value, among columns of length 1, marks coefficients that all but repeat each other
NULL = 1e-14  # and one smaller than this, coefficients that do so exactly


class Glance:
    """What the coefficients that are made of data look like."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._with_data = [link for link in layout.links if not link.coefficient.is_number]

    @cached_property
    def _pairs(self) -> Pairs:
        data = self._layout.data
        i, j = np.meshgrid(_spread_over(data.origins), _spread_over(data.destinations))
        pairs = Pairs(self._layout, i, j, strict=False)
        keep = np.broadcast_to(pairs.inside & self._layout.may_pair(i, j), i.shape)
        return Pairs(self._layout, i[keep], j[keep], strict=False)

    @cached_property
    def units(self) -> Array:
        """As `Layout.units`, but typical of the edges, so that a few huge coefficients do not raise them."""
        layout, data = self._layout, self._layout.data
        if not self._with_data:
            return layout.units
        every = len(data.source) // EDGES + 1
        pairs = (
            Pairs(layout, data.source[::every], data.target[::every], strict=False) if data.observed else self._pairs
        )
        units = layout.units.copy()
        for link in self._with_data:
            sizes = np.abs(pairs.coefficient(link))
            if sizes.any():
                units[link.block.span] = np.minimum(units[link.block.span], np.median(sizes[sizes > 0]))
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
        pairs, links = self._pairs, self._layout.links
        statistics = list(dict.fromkeys(map(statistic_of, links)))
        places = np.array([np.broadcast_to(link.block.start + pairs.group(link), pairs.shape) for link in links])
        used = np.unique(places)
        design = np.zeros((len(statistics), len(pairs.i), len(used)))
        rows = np.arange(len(pairs.i))
        for link, columns in zip(links, np.searchsorted(used, places), strict=True):
            design[statistics.index(statistic_of(link)), rows, columns] += pairs.coefficient(link)
        return design.reshape(-1, len(used))


def _spread_over(nodes: Array) -> Array:
    """A few of the nodes, always the same."""
    return nodes if len(nodes) <= NODES else np.random.default_rng(0).choice(nodes, NODES, replace=False)
