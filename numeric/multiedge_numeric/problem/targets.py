"""What each constraint must come to."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from multiedge_derive.errors import InfeasibleError, InputError, listed
from multiedge_derive.language.symbols import t
from multiedge_numeric.data import Array
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.checks import require_data_of_known
from multiedge_numeric.problem.layout import Layout

AGREEMENT = 1e-10  # totals that differ by less than this, relatively, differ by rounding
USED_UP = 1e-14  # known pairs that come this close to a target, relatively, leave exactly 0 of it


@dataclass(frozen=True, eq=False)
class Targets:
    """Vectors in the layout's order. A multiplier that is not `free` stays at `held`, and has no target."""

    values: Array  # for the pairs in the model, so without what the known pairs add
    free: Array
    held: Array
    observed: bool  # measured on the network, so certainly attainable
    notes: tuple[str, ...] = ()  # for the user, on targets that were rescaled
    held_limits: Array | None = None  # +1 or -1 where a multiplier is held at infinity; `held` is then 0
    before_centring: "Targets | None" = None
    floors: Array | float = 1.0  # below this size a target's tolerance is absolute: one event, unless flows are real

    @property
    def declared(self) -> "Targets":
        """The targets of `Layout.declared`."""
        return self.before_centring or self

    @property
    def scales(self) -> Array:
        """What a residual is relative to."""
        return np.maximum(np.abs(self.values), self.floors)


class _Multiple(NamedTuple):
    """A block whose constraints add up to `factor` times the plain sum of a statistic."""

    block: Block
    factor: float


def make_targets(
    layout: Layout, given: Mapping[Block, Array], held: Mapping[Block, Array], rescale: bool = False
) -> Targets:
    """Given targets where there are any, and otherwise the observed ones. Given ones include the known pairs."""
    free = np.ones(layout.size, bool)
    held_at = np.zeros(layout.size)
    for block, multipliers in held.items():
        free[block.span] = False
        held_at[block.span] = multipliers

    all_observed = layout.data.observed and not given
    notes: list[str] = []
    if all_observed:
        values = layout.observed_sums
    else:
        values = _with_known_pairs(layout, given)
        free_blocks = [block for block in layout.blocks if block not in held]
        notes = _reconcile(layout, values, given, free_blocks, rescale)
        known = layout.known_sums
        values = np.where(np.isclose(values, known, rtol=USED_UP, atol=0), 0.0, values - known)

    infinite = np.isinf(held_at)
    has_limits = bool(infinite.any())
    return Targets(
        values=np.where(free, values, 0.0),
        free=free,
        held=np.where(infinite, 0.0, held_at),
        observed=all_observed and not has_limits,  # a held limit may rule the observed network out
        notes=tuple(notes),
        held_limits=np.sign(held_at) * infinite if has_limits else None,
    )


def measured(layout: Layout, targets: Targets) -> Array:
    """Which declared constraints have the observed network's own sums as their targets."""
    marks = np.zeros(layout.size, bool)
    if layout.data.observed:
        on_network, _ = layout.declared.observed
        for block in layout.blocks:
            marks[block.span] = np.array_equal(targets.declared.values[block.span], on_network[block.span])
    return marks & targets.free


def exact_targets(layout: Layout, targets: Targets, on_network: Array, typed: Callable[[float], object]) -> Array:
    """In finer numbers than floats: measured ones from `on_network`, and given ones as they were `typed`."""
    given = np.fromiter(map(typed, targets.declared.values), object, layout.size)
    declared = np.where(measured(layout, targets), layout.shifts.declared_sums(on_network), given)
    return np.where(targets.free, layout.shifts.centred_sums(declared), given)


def _with_known_pairs(layout: Layout, given: Mapping[Block, Array]) -> Array:
    """The given and the observed targets on one footing: as sums over all pairs, the known ones included."""
    observed = layout.observed_sums if layout.data.observed else None
    pairs, counts = layout.known_pairs
    for block in given:
        require_data_of_known(layout.attributes, block.family, pairs.i, pairs.j, counts)
    values = np.zeros(layout.size) if observed is None else observed + layout.known_sums
    for block, wanted in given.items():
        values[block.span] = wanted + 0.0  # never -0
    return values


def _reconcile(
    layout: Layout, values: Array, given: Mapping[Block, Array], blocks: list[Block], rescale: bool
) -> list[str]:
    """Make blocks that add up to the same sum agree on it, in place, and return a note for each one rescaled.

    Out-strengths, in-strengths and `total` are such blocks. The first that was given leads. A global constraint
    that was not given follows it, and any other block must agree with it or be rescaled.
    """
    notes = []
    implied = set()
    for leader, *others in _by_plain_sum(blocks, given):
        if leader.block not in given:
            continue
        plain_sum = values[leader.block.span].sum() / leader.factor
        for other in others:
            if other.block not in given and not other.block.family.keys:
                values[other.block.span] = plain_sum * other.factor
                implied.add(other.block)
            elif other.block not in given and not layout.data.observed:
                continue  # it has no target, which is said below
            elif note := _match(values, leader, other, plain_sum, rescale):
                notes.append(note)
    lacking = [block for block in blocks if block not in given and block not in implied]
    if lacking and not layout.data.observed:
        raise _no_target(lacking)
    return notes


def _by_plain_sum(blocks: list[Block], given: Mapping[Block, Array]) -> list[list[_Multiple]]:
    """For each statistic, the blocks that add up to a multiple of its plain sum, with the given ones first."""
    alike: dict[sp.Expr, list[_Multiple]] = defaultdict(list)
    for block in sorted(blocks, key=lambda block: block not in given):
        if block.plain:
            alike[block.plain.statistic].append(_Multiple(block, block.plain.factor))
    return list(alike.values())


def _match(values: Array, leader: _Multiple, other: _Multiple, plain_sum: float, rescale: bool) -> str | None:
    """If the other block disagrees with the leader, refuse it, or rescale it in place and say so."""
    own = values[other.block.span].sum()
    wanted = plain_sum * other.factor
    disagrees = abs(own - wanted) > AGREEMENT * abs(wanted)
    if not disagrees:
        return None
    figures = f"{_sum_of(leader.block, plain_sum * leader.factor)}, but {_sum_of(other.block, own)}"
    if other.factor != leader.factor:
        figures += f" and should be {wanted:.15g}"
    if not rescale or own * wanted <= 0:
        raise InfeasibleError(
            f"The targets disagree: {figures}. Mend them, or scale the second to the first with --rescale."
        )
    values[other.block.span] *= wanted / own
    return f"Rescaled {other.block.family.name} by {wanted / own:.9g}: {figures}."


def _sum_of(block: Block, total: float) -> str:
    verb = "sums to" if block.family.keys else "is"
    return f"{block.family.name} {verb} {total:.15g}"


def _no_target(lacking: list[Block]) -> InputError:
    """The error for blocks that have no target, with the remedy for the first."""
    first, *others = lacking
    first_is_total = first.start == 0
    if first_is_total and any(block.plain and block.plain.statistic == t for block in others):
        lacking = others  # `total` would follow from them
    family = lacking[0].family
    if family.per_node:
        remedy = f"Add a column {family.name} to the node table"
    elif family.keys:
        remedy = "Pass its targets by group to Model.fit"
    else:
        remedy = f"Give it as --target-value {family.name}=X"
    names = listed(block.family.name for block in lacking)
    return InputError(f"With no edge list, there is no target for {names}. {remedy}.")
