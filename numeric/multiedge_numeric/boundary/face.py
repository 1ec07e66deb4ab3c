"""The boundary that a fit lies on, as the counts that each pair may still take.

A target at its bound sends the multipliers to infinity along some direction. In that limit a pair keeps only the
counts at which the direction's own field, times the statistics, is largest. A face is a sequence of such directions.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from multiedge_derive.laws.hull import hull
from multiedge_derive.laws.pair import PairLaw
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout, Link, Pairs
from multiedge_numeric.problem.node_classes import Grid, classify

ROUNDING = 1e-10
MAX_TABLE = 4_000_000


@cache
def generators(pair: PairLaw) -> tuple[dict[int, Array], Array | None]:
    """The hull's points by atom, and its ray, in floats."""
    shape = hull(pair)
    points = {atom: np.array(point, float) for atom, point in shape.points.items()}
    return points, None if shape.ray is None else np.array(shape.ray, float)


def extreme(
    pair: PairLaw, states: Array, fields: Sequence[Array], sizes: Sequence[Array] | None = None
) -> tuple[Array, Array]:
    """The largest value of fields . statistics over the counts that each state allows, and the state that attains it.

    Where fields are sums that may cancel, `sizes` has the sums of their terms' sizes, to tell a tie from rounding.
    """
    sizes = [np.abs(field) / 1000 for field in fields] if sizes is None else sizes
    if all(np.ndim(field) == 0 for field in (*fields, *sizes)) and states.size > pair.free + 1:
        tops, kept = extreme(pair, np.arange(pair.free + 1, dtype=states.dtype), fields, sizes)
        return tops[states], kept[states]

    def dot(point: Array, vectors: Sequence[Array]) -> Array:
        return sum((value * vector for value, vector in zip(point, vectors, strict=True) if value), np.zeros(()))

    points, ray = generators(pair)
    heights = {atom: np.where(states >> atom & 1, dot(point, fields), -np.inf) for atom, point in points.items()}
    top = np.maximum.reduce(np.broadcast_arrays(*heights.values()))
    top = np.where(states == 0, 0.0, top)
    level = top - ROUNDING * dot(np.abs(list(points.values())).max(axis=0), sizes)
    ties = {atom: value >= level for atom, value in heights.items()}
    kept = np.zeros(level.shape, states.dtype)
    for n, atom in enumerate(pair.atoms):
        if not atom.inside:
            tie = ties[n]
        elif ray is not None and atom.high is None:
            slope, flat = dot(ray, fields), ROUNDING * dot(np.abs(ray), sizes)
            tie = ties[n - 1] & (slope >= -flat)
            top = np.where((states >> n & 1).astype(bool) & (slope > flat), np.inf, top)
        else:
            tie = ties[n - 1] & ties[n + 1]
        kept = kept | (tie.astype(states.dtype) << n)
    return top, kept & states


def is_nodal(link: Link) -> bool:
    """Whether a link's field is one number for each source, or one for each target."""
    return not link.coefficient_ends and link.group_ends in (set(), {"source"}, {"target"})


class Face:
    """Directions that act through nodes alone are kept as a table of states, by type of source and type of target.

    From the first direction that does not, the rest are applied pair by pair.
    """

    def __init__(self, layout: Layout, directions: Sequence[Array] = ()) -> None:
        self.layout, self.pair = layout, layout.pair
        self.directions: list[Array] = []
        self.table = np.full((1, 1), self.pair.free, np.min_scalar_type(self.pair.free))
        self.row_type = self.column_type = np.zeros(layout.data.size, np.intp)
        self._by_pair: list[Array] = []
        for direction in directions:
            self.add(direction)

    @property
    def by_node(self) -> bool:
        """Whether the table tells the whole story."""
        return not self._by_pair and not self.layout.has_gaps

    def add(self, direction: Array) -> None:
        self.directions.append(direction)
        links = [link for link in self.layout.links if direction[link.block.span].any()]
        if self._by_pair or not all(map(is_nodal, links)) or not self._tabulate(direction, links):
            self._by_pair.append(direction)

    def _tabulate(self, direction: Array, links: list[Link]) -> bool:
        data = self.layout.data
        count = len(self.pair.fields)
        at_rows, at_columns = np.zeros((2, 2 * count, data.size))  # the fields, then their sizes
        for link in links:
            fields, nodes = (at_columns, data.destinations) if "target" in link.group_ends else (at_rows, data.origins)
            group = link.block.groups.of(link.part, nodes, nodes)
            term = float(link.coefficient) * direction[link.block.span][group]
            fields[link.statistic, nodes] += term
            fields[count + link.statistic, nodes] += np.abs(term)
        row_type = classify([self.row_type, *at_rows], data.size)
        column_type = classify([self.column_type, *at_columns], data.size)
        i, j = (np.unique(types, return_index=True)[1] for types in (row_type, column_type))
        if len(i) * len(j) > MAX_TABLE:
            return False
        before = self.table[np.ix_(self.row_type[i], self.column_type[j])]
        sums = [row[i, None] + column[j] for row, column in zip(at_rows, at_columns, strict=True)]
        self.table = extreme(self.pair, before, sums[:count], sums[count:])[1]
        self.row_type, self.column_type = row_type, column_type
        return True

    def states(self, pairs: Pairs) -> Array:
        """Each pair's state, in a shape that broadcasts to the pairs; 0 if it is forbidden or known."""
        rows, columns = _collapsed(self.row_type[pairs.i]), _collapsed(self.column_type[pairs.j])
        states = np.asarray(self.table[rows, columns] * pairs.inside)
        for direction in self._by_pair:
            states = self.along(direction, pairs, states)[1]
        return np.asarray(states)

    def along(self, direction: Array, pairs: Pairs, states: Array) -> tuple[Array, Array]:
        """`extreme` for the fields of one direction."""
        return extreme(self.pair, states, pairs.fields(direction), pairs.fields(direction, sizes=True))

    def live(self, grid: Grid) -> Grid:
        """The grid without the rows and columns that are forced to be empty, sorted to keep equal states together."""
        rows, columns = self.row_type[grid.rows.nodes], self.column_type[grid.columns.nodes]
        holds = (self.table != 1) | (not self.pair.zero_is_neutral)
        live_rows = np.flatnonzero(holds[:, np.unique(columns)].any(axis=1)[rows])
        live_rows = live_rows[np.argsort(rows[live_rows], kind="stable")]
        live_columns = np.flatnonzero(holds[np.unique(rows)].any(axis=0)[columns])
        live_columns = live_columns[np.argsort(columns[live_columns], kind="stable")]
        return grid.take(live_rows, live_rows if grid.symmetric else live_columns)

    @property
    def signs(self) -> Array:
        """+1 or -1 for each multiplier that goes to infinity, and 0 for the others."""
        signs = np.zeros(self.layout.size)
        for direction in reversed(self.directions):
            signs = np.where(direction != 0, np.sign(direction), signs)
        return signs


def _collapsed(types: Array) -> Array:
    return np.asarray(types.flat[0]) if types.size and types.min() == types.max() else types
