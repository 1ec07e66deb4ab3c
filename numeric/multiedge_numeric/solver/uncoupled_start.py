"""Starts for units: the first guess of the same model without the terms that tie counts together, and a nearer one."""

from typing import NamedTuple

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.kernels.units import unit_kernel
from multiedge_numeric.problem.layout import Pairs
from multiedge_numeric.problem.node_classes import Grid
from multiedge_numeric.problem.targets import Targets
from multiedge_numeric.solver.dual import Dual
from multiedge_numeric.solver.first_guess import Start

OWN_STEPS = 3  # of Newton's method, on each node's own multipliers
OWN_REACH = 2.0  # about how far one of them may move a field
OWN_FLOOR = 1e-6  # of the damping, relative to a target's size


class Guess(NamedTuple):
    """As in `Start`, in the shared multipliers of the grid that is to be solved."""

    flat: Array
    spread: Array
    temperature: float


def guess_for(grid: Grid, targets: Targets, tempered: bool = True) -> Guess:
    """The multipliers of terms that tie counts together start at 0, or where they are held."""
    if not grid.layout.unit.coupled:
        start = Start(grid, targets, tempered)
        return Guess(start.flat, start.spread, start.temperature)
    single = Grid.of(grid.layout.uncoupled(), [targets.values, targets.held])
    law = grid.layout.unit_law
    start = Start(single, targets, tempered, in_units=law is not None and law.has_thresholds)
    return Guess(grid.shared(start.flat[single.index]), grid.shared(start.spread[single.index]), start.temperature)


def against_bins(dual: Dual, binned: Grid, shared: Array) -> Array:
    """The shared multipliers of a binned answer, with each node's own moved until it meets its targets.

    Its partners are the bins, and stay as they are. So each node is a small problem of its own, on few cells.
    """
    fine, face = dual.engine.grid, dual.face
    layout, law = fine.layout, fine.layout.unit_law
    blocks = [block for block in layout.blocks if block.family.per_node and dual.free[fine.span(block)].all()]
    if law is None or not (blocks and fine.symmetric and face.by_node):
        return shared
    nodes = fine.rows.nodes
    pairs = Pairs(layout, nodes[:, None], binned.columns.nodes[None, :])
    partners = binned.columns.sizes
    links = [link for link in layout.links if link.block in blocks and link.group_ends == {"source"}]
    terms = [(blocks.index(link.block), link.statistic, pairs.coefficient(link)) for link in links]
    places = np.empty((len(nodes), len(blocks)), np.intp)
    for link in links:
        places[:, blocks.index(link.block)] = fine.index[link.block.start + link.group_at(nodes, nodes)]
    targets, scales, units = (
        own[places] / fine.copies[places] for own in (dual.targets, dual.scales, fine.summed(layout.units))
    )

    def summed(values: Array, coefficient: Array) -> Array:
        return np.asarray((values * coefficient) @ partners if coefficient.ndim else values @ partners * coefficient)

    kernel = unit_kernel(law, face.states(pairs))
    at_bins = pairs.fields(shared[fine.index])
    moves = np.zeros(places.shape)
    for _ in range(OWN_STEPS):
        fields = list(at_bins)
        for own, k, coefficient in terms:
            fields[k] = fields[k] + moves[:, own, None] * coefficient
        moments = kernel(*fields, 1.0)
        gradient, hessian = -targets, np.zeros((*places.shape, len(blocks)))
        for own, k, coefficient in terms:
            gradient[:, own] += summed(moments.means[k], coefficient)
            for other, m, by_other in terms:
                hessian[:, own, other] += summed(moments.covariance(k, m), coefficient * by_other)
        if not np.isfinite(hessian).all():
            return shared
        damping = units * (np.abs(gradient) / OWN_REACH + OWN_FLOOR * scales)
        moves -= np.linalg.solve(hessian + damping[:, None] * np.eye(len(blocks)), gradient[..., None])[..., 0]
    moved = shared.copy()
    moved[places] += moves
    return moved
