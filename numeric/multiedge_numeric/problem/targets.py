"""What each constraint must come to."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from multiedge_derive.errors import InfeasibleError, InputError, listed
from multiedge_derive.language.symbols import t
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Block, Layout

AGREEMENT = 1e-10  # totals that differ by less than this, relatively, differ by rounding


@dataclass(frozen=True, eq=False)
class Targets:
    """Vectors in the layout's order. A multiplier that is not `free` stays at `held`, and has no target."""

    values: Array
    free: Array
    held: Array
    observed: bool  # measured on the network, so certainly attainable
    notes: tuple[str, ...] = ()
    held_limits: Array | None = None  # +1 or -1 where a multiplier is held at infinity; `held` is then 0

    @property
    def scales(self) -> Array:
        """What a residual is relative to."""
        return np.maximum(np.abs(self.values), 1.0)


def make_targets(
    layout: Layout, given: Mapping[Block, Array], held: Mapping[Block, Array], rescale: bool = False
) -> Targets:
    """Given targets where there are any, and otherwise the observed ones. Given ones include the known pairs."""
    values = layout.observed[0].copy() if layout.data.observed else np.zeros(layout.size)
    free, fixed = np.ones(layout.size, bool), np.zeros(layout.size)
    for block, multipliers in held.items():
        free[block.span], fixed[block.span] = False, multipliers
    for block, wanted in given.items():
        layout.check_known(block)
        values[block.span] = wanted
    notes: list[str] = []
    if given or not layout.data.observed:
        known = layout.known_sums
        for block in layout.blocks:
            values[block.span] += 0 if block in given or not layout.data.observed else known[block.span]
        notes = _reconcile(layout, values, given, [block for block in layout.blocks if block not in held], rescale)
        values = np.where(np.isclose(values, known, rtol=1e-14, atol=0), 0.0, values - known)
    limits = np.sign(fixed) * np.isinf(fixed)
    own = layout.data.observed and not given and not limits.any()
    values, fixed = np.where(free, values, 0.0), np.where(limits != 0, 0.0, fixed)
    return Targets(values, free, fixed, own, tuple(notes), limits if limits.any() else None)


def _reconcile(
    layout: Layout, values: Array, given: Mapping[Block, Array], blocks: list[Block], rescale: bool
) -> list[str]:
    """Blocks that add up to the same sum must agree on it. A global one that was not given follows the others."""
    alike: dict[sp.Expr, list[tuple[Block, float]]] = defaultdict(list)
    for block in sorted(blocks, key=lambda block: block not in given):
        if block.plain:
            alike[block.plain[0]].append((block, block.plain[1]))
    notes, implied = [], set()
    for (first, first_factor), *others in alike.values():
        total = values[first.span].sum() / first_factor
        for block, factor in others if first in given else ():
            own = values[block.span].sum()
            if block not in given and not block.family.keys:
                values[block.span] = total * factor
                implied.add(block)
            elif abs(own - total * factor) > AGREEMENT * abs(total * factor):
                figures = f"{_sum_of(first, total * first_factor)}, but {_sum_of(block, own)}"
                figures += f" and should be {total * factor:.15g}" if factor != first_factor else ""
                if not rescale or own * total * factor <= 0:
                    raise InfeasibleError(
                        f"The targets disagree: {figures}. Mend them, or scale the second to the first with --rescale."
                    )
                values[block.span] *= total * factor / own
                notes.append(f"Rescaled {block.family.name} by {total * factor / own:.9g}: {figures}.")
    lacking = [block for block in blocks if block not in given and block not in implied]
    if lacking and not layout.data.observed:
        raise _no_target(lacking)
    return notes


def _sum_of(block: Block, total: float) -> str:
    return f"{block.family.name} {'sums to' if block.family.keys else 'is'} {total:.15g}"


def _no_target(lacking: list[Block]) -> InputError:
    # `total` follows from any other plain sum of t.
    if any(block.plain and block.plain[0] == t for block in lacking[1:]) and lacking[0].start == 0:
        lacking = lacking[1:]
    family = lacking[0].family
    remedy = (
        f"Add a column {family.name} to the node table"
        if family.per_node
        else "Pass its targets by group to Model.fit"
        if family.keys
        else f"Give it as --target-value {family.name}=X"
    )
    return InputError(
        f"With no edge list, there is no target for {listed(block.family.name for block in lacking)}. {remedy}."
    )
