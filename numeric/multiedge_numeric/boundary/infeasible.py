"""The wording of a proof that no ensemble has the targets.

If the dual falls without end along a direction d, then d . targets exceeds the most that d . constraints can be on
any network. That is an inequality which every network obeys and the targets break.
"""

from typing import NamedTuple

import numpy as np

from multiedge_derive.errors import InfeasibleError
from multiedge_numeric.boundary.face import Face
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets

DECIMALS = 9  # weights that agree to this many places, against their block's largest, are written as one
NEGLIGIBLE = 1e-9  # a term this small, relative to the largest, is rounding and is not written

# How much a message spells out.
WEIGHTS_SHOWN = 4  # distinct weights in one block
GROUPS_SHOWN = 6  # groups with one weight
OTHERS_SHOWN = 4  # other constraints that break the same inequality
LIMITS_SHOWN = 3  # targets at a limit
DIGITS = 10  # of a number,
ALL_DIGITS = 16  # unless the two sides would then read the same


class _Written(NamedTuple):
    """One side of an inequality, and its value at the targets."""

    text: str
    value: float


def infeasible(
    layout: Layout,
    targets: Targets,
    direction: Array,
    most: float,
    face: Face | None = None,
    others: Array | None = None,
    strict: bool = False,
) -> InfeasibleError:
    """The error that states the inequality direction . constraints <= most, or < if it is `strict`.

    `face` has the limits that the inequality rests on, and `others` are constraints that break one like it.
    """
    left, right = _sides(layout.declared, targets.declared, layout.shifts.declared_direction(direction), most)
    below = "<" if strict else "<="
    text = f"No ensemble has these targets. Every network obeys {left.text} {below} {right.text}"
    if face is not None and face.directions:
        text += f" once the targets at a limit are met ({layout.listed(np.flatnonzero(face.signs), LIMITS_SHOWN)})"
    digits = DIGITS if f"{left.value:.{DIGITS}g}" != f"{right.value:.{DIGITS}g}" else ALL_DIGITS
    text += f", but the targets make that {left.value:.{digits}g} {below} {right.value:.{digits}g}."
    if others is not None and len(others):
        text += f" The same goes for {layout.listed(others, OTHERS_SHOWN)}."
    if layout.support.known is not None:
        text += " Known pairs are taken off the targets."
    return InfeasibleError(text + " Change one of these targets, or allow more pairs.")


def _sides(layout: Layout, targets: Targets, direction: Array, most: float) -> tuple[_Written, _Written]:
    """The inequality scaled to a largest weight of 1, with its negative terms moved to the right."""
    sizes = np.abs(direction * layout.units)
    terms = np.abs(direction * targets.values)
    matters = (sizes > NEGLIGIBLE * sizes.max()) | (terms > NEGLIGIBLE * max(terms.max(), abs(most), sizes.max()))
    largest = np.abs(direction[matters]).max()
    weights = np.where(matters, direction / largest, 0.0)
    constant = most / largest

    left = _weighted_sum(layout, targets, np.maximum(weights, 0))
    right = _weighted_sum(layout, targets, np.maximum(-weights, 0))
    # Adding to 0 turns a constant of -0 into 0.
    if not left.text:
        return _Written(f"{0 - constant:.{DIGITS}g}", 0 - constant), right
    if not right.text:
        return left, _Written(f"{0 + constant:.{DIGITS}g}", right.value + constant)
    if abs(constant) > NEGLIGIBLE * max(abs(left.value), abs(right.value)):
        sign = "+" if constant >= 0 else "-"
        return left, _Written(f"{right.text} {sign} {abs(constant):.{DIGITS}g}", right.value + constant)
    return left, right


def _weighted_sum(layout: Layout, targets: Targets, weights: Array) -> _Written:
    """Such as `out_strength[hub] + 2 * in_degree[a, b and 7 more]`."""
    terms = [term for block in layout.blocks for term in _terms(block, weights[block.span])]
    return _Written(" + ".join(terms), float(weights @ targets.values))


def _terms(block: Block, weights: Array) -> list[str]:
    """One term for each of the block's largest weights, naming the groups that have it."""
    if block.groups.size > 1 and weights.any():
        weights = (weights / weights.max()).round(DECIMALS) * weights.max()
    largest_first = np.unique(weights[weights > 0])[::-1]
    terms = []
    for weight in largest_first[:WEIGHTS_SHOWN]:
        term = block.family.name
        if block.family.keys:
            term += f"[{block.groups.listed(np.flatnonzero(weights == weight), GROUPS_SHOWN)}]"
        is_one = abs(weight - 1) < NEGLIGIBLE
        terms.append(term if is_one else f"{weight:.{DIGITS}g} * {term}")
    if len(largest_first) > WEIGHTS_SHOWN:
        terms.append(f"smaller multiples of other {block.family.name}")
    return terms
