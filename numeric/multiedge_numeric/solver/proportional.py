"""A better start for a law that factorises: a few rounds of proportional fitting.

Adding x to the field then multiplies a pair's mean by exp(x). So each plain block can meet its targets at once, given
the others. This decides only how many steps a fit takes.
"""

import numpy as np

from multiedge_numeric.solver.dual import Dual, Iterate

ROUNDS = 2


def proportioned(dual: Dual, here: Iterate) -> Iterate:
    """The point after those rounds, or the same one if the law does not factorise or they gain nothing."""
    grid = dual.engine.grid
    if not grid.layout.pair.factorises:
        return here
    plain = [(block, block.plain.factor) for block in grid.layout.blocks if block.plain and block.family.keys]
    there = here
    for block, factor in ROUNDS * sorted(plain, key=lambda own: own[0].groups.size):
        span = grid.span(block)
        with np.errstate(all="ignore"):
            moves = np.log(dual.targets[span] / there.sums.expected[span]) / factor
        multipliers = there.multipliers.copy()
        multipliers[span] += np.where(np.isfinite(moves) & dual.free[span], moves, 0.0)
        there = dual.at(multipliers)
    return there if there.value <= here.value else dual.at(here.multipliers)
