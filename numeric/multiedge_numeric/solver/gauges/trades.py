"""The gauges that follow from the declarations alone.

Two plain blocks of one statistic can trade a constant. If their groups have keys in common, as `per (source, year)` and
`per (target, year)` have, they can trade one for each value of those keys.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import csc_array

from multiedge_derive.language.declarations import Key
from multiedge_derive.language.symbols import reversed_pair
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.node_classes import Grid


def trades(grid: Grid, kept: Array, idle: Array) -> csc_array:
    """Gauges that move only `kept` multipliers, with a column for each. They need not be independent."""
    movable = kept | idle  # an idle multiplier need not follow, since it acts on no pair
    plain = {block: block.plain for block in grid.layout.blocks if block.plain and movable[grid.span(block)].all()}
    values, rows, columns = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
    n_columns = 0
    for pair in combinations(plain, 2):
        first, second = pair
        if plain[first].statistic != plain[second].statistic:
            continue
        common = [key for key in _pair_keys(first) if key in _pair_keys(second)]
        for block, sign in zip(pair, (1, -1), strict=True):
            shared, groups = np.unique(grid.index[block.span], return_index=True)
            numbers, count = _by_keys(block, groups[kept[shared]], common)
            values.append(np.full(len(numbers), sign / plain[block].factor))
            rows.append(shared[kept[shared]])
            columns.append(n_columns + numbers)
        n_columns += count
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return csc_array(entries, (len(kept), n_columns))


def _pair_keys(block: Block) -> list[Key]:
    """The keys that have one value on a pair. On an undirected network a node has one at each end."""
    family = block.family
    if len(family.parts) == 1 and not family.unordered:
        return list(family.keys)
    return [key for key in family.keys if reversed_pair(key.expression) == key.expression]


def _by_keys(block: Block, groups: Array, keys: list[Key]) -> tuple[Array, int]:
    """The number of each group's values of these keys, and how many such numbers there are."""
    numbers, count = np.zeros(len(groups), int), 1
    for key in keys:
        axis = block.family.keys.index(key)
        size = block.groups.shape[axis]
        numbers, count = numbers * size + np.unravel_index(groups, block.groups.shape)[axis], count * size
    return numbers, count
