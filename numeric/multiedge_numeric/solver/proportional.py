"""A better start for a law that factorises: a few rounds of proportional fitting.

Adding x to the field then multiplies a pair's mean by exp(x). So each plain block can meet its targets at once, given
the others. This decides only how many steps a fit takes.
"""

import numpy as np

from multiedge_numeric.engines.listed.engine import ListedEngine
from multiedge_numeric.solver.dual import Dual, Iterate

ROUNDS = 2


def proportioned(dual: Dual, here: Iterate) -> Iterate:
    """The point after those rounds, or the same one if the law does not factorise or they gain nothing."""
    grid = dual.engine.grid
    plain = [(block, block.plain.factor) for block in grid.layout.blocks if block.plain and block.family.keys]
    # The first guess has already seen the sums by node, and a round is dear unless the cells are listed.
    is_worthwhile = isinstance(dual.engine, ListedEngine) or not all(block.family.per_node for block, _ in plain)
    if not (grid.layout.pair.factorises and is_worthwhile):
        return here
    there = here
    for block, factor in ROUNDS * sorted(plain, key=lambda own: own[0].groups.size):
        span = grid.span(block)
        with np.errstate(all="ignore"):
            moves = np.log(dual.targets[span] / there.sums.expected[span]) / factor
        multipliers = there.multipliers.copy()
        multipliers[span] += np.where(np.isfinite(moves) & dual.free[span], moves, 0.0)
        there = dual.at(multipliers)
    return there if there.value <= here.value else dual.at(here.multipliers)
