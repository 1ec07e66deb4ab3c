"""Multipliers that the user holds at infinity."""

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.boundary.simple.bound import Bound
from multiedge_numeric.boundary.states import OUTSIDE
from multiedge_numeric.boundary.tops import extreme
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.node_classes import Grid


def add_held_limits(face: Face, direction: Array) -> None:
    """Take the limit that they ask for, once it is shown to have a meaning on every pair.

    Nothing says how fast each goes to infinity. That does not matter if some count is at the top for all of them.
    """
    layout = face.layout
    blocks = [block for block in layout.blocks if direction[block.span].any()]
    bounds = [Bound({block: direction[block.span]}) for block in blocks]
    for pairs, weights in Grid.of(layout, [direction]).tiles():
        free = states = face.states(pairs) * (weights > 0)
        for bound in bounds:
            name = bound.first_block.family.name
            for links in bound.parts(layout):
                fields = bound.fields(links, pairs)
                alone = extreme(face.pair, free, fields)
                endless = np.isinf(alone.top) | ((alone.kept == OUTSIDE) & (free != OUTSIDE))
                _refuse(layout, pairs, endless, f"{name}, held at infinity, rewards counts without end")
                together = extreme(face.pair, states, fields)
                _refuse(layout, pairs, together.top < alone.top, f"{name} pulls against another infinite multiplier")
                states = together.kept
    face.add(direction)


def _refuse(layout: Layout, pairs: Pairs, wrong: Array, what: str) -> None:
    if wrong.any():
        i, j, wrong = np.broadcast_arrays(pairs.i, pairs.j, wrong)
        pair = layout.data.pair_name(i[wrong][0], j[wrong][0])
        raise InputError(f"The multiplier of {what} on the pair {pair}. Hold it at a finite value.")
