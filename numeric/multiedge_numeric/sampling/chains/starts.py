"""Networks that meet the targets exactly, for a Markov chain to start from."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from multiedge_derive.errors import InfeasibleError, InputError
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.sums.scope import Scope

MOST_VARIABLES = 250_000  # an integer program on more pairs is not attempted
SEARCH_SECONDS = 60  # and one that takes longer is given up
MILP_INFEASIBLE = 2  # scipy's status for a program without a solution


def search_counts(
    scope: Scope,
    blocks: Sequence[Block],
    i: Array,
    j: Array,
    low: ArrayLike,
    high: ArrayLike,
    of_edges: Sequence[Block] = (),
) -> Array:
    """Whole numbers on these pairs, within bounds, that add up to the blocks' targets. An integer program.

    With blocks `of_edges`, each pair has a second unknown, which says whether it is occupied, and `high` is finite.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    if len(i) > MOST_VARIABLES:
        raise no_start()
    n_unknowns = 2 * len(i) if of_edges else len(i)
    count = _picking(len(i), n_unknowns, first=0)
    constraints = []
    sums = [(block, count) for block in blocks]
    if of_edges:
        occupied = _picking(len(i), n_unknowns, first=len(i))
        sums += [(block, occupied) for block in of_edges]
        constraints.append(LinearConstraint(count - occupied, lb=0))
        constraints.append(LinearConstraint(count - _picking(len(i), n_unknowns, len(i), high), ub=0))
        low, high = np.append(low, np.zeros(len(i))), np.append(high, np.ones(len(i)))
    for block, summed in sums:
        targets = scope.targets(block)
        constraints.append(LinearConstraint(_summing_matrix(block, i, j) @ summed, targets, targets))

    found = milp(
        np.zeros(n_unknowns),  # any solution will do
        constraints=constraints,
        integrality=1,
        bounds=Bounds(low, high),
        options={"time_limit": SEARCH_SECONDS},
    )
    if found.status == MILP_INFEASIBLE:
        raise InfeasibleError(
            "No network meets these targets exactly, though an ensemble meets them on average. "
            "Use the grand-canonical ensemble."
        )
    if found.x is None:
        raise no_start()

    # The solver works to a tolerance, so its answer is checked once it is rounded.
    unknowns = np.rint(found.x)
    for constraint in constraints:
        values = constraint.A @ unknowns
        if np.any((values < constraint.lb) | (values > constraint.ub)):
            raise no_start()
    return unknowns[: len(i)].astype(np.int64)


def _picking(size: int, n_unknowns: int, first: int, factors: ArrayLike = 1.0) -> csr_array:
    """The matrix that picks `size` unknowns in a row, and multiplies them by the factors."""
    rows = np.arange(size)
    return csr_array((np.full(size, factors, float), (rows, first + rows)), (size, n_unknowns))


def _summing_matrix(block: Block, i: Array, j: Array) -> csr_array:
    """The matrix that takes the counts of these pairs to their sums in each of a block's groups."""
    shape = (block.groups.size, len(i))
    pairs = np.arange(len(i))
    matrix = csr_array(shape)
    for part in range(len(block.family.parts)):
        group = np.broadcast_to(block.groups.of(part, i, j), i.shape)
        matrix = matrix + csr_array((np.ones(len(i)), (group, pairs)), shape)
    return matrix


def no_start() -> InputError:
    return InputError(
        "Found no network with exactly these targets to start the Markov chain from. "
        "Fit an observed network, or use the grand-canonical ensemble."
    )
