"""The multipliers and targets of a saved fit, written and read side by side."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiedge.saved.container import BYTES_PER_NUMBER, MAX_WHOLE, Damaged, Fields, HeaderObject, Writer, ensure
from multiedge_derive.language.symbols import ends_of
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.groups import Groups
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets

FORMAT_1_PAIR_VALUES = 10_000  # that a pair attribute after `per` may take


def write_solution(fitted: Ensemble, out: Writer, folder: str = "families") -> Fields:
    return {
        "targets_observed": bool(fitted.targets.observed),
        "notes": list(fitted.targets.notes),
        "n_directions": len(fitted.face.directions),
        "families": [_write_family(fitted, b, f"{folder}/{n}", out) for n, b in enumerate(fitted.layout.blocks)],
    }


def _write_family(fitted: Ensemble, block: Block, name: str, out: Writer) -> Fields:
    """One block's part of the solution, with the labels by which a later release can find its groups."""
    targets, span = fitted.targets, block.span
    out.needs(2, _has_many_pair_values(block.groups))
    fields: Fields = {
        "constraint": block.family.constraint.name,
        "side": block.family.side,
        "groups": [{"labels": labels} for labels in _axes(block.groups)],
        "multipliers": out.floats(f"{name}/multipliers", fitted.multipliers[span]),
    }
    if targets.free[block.start]:
        fields["targets"] = out.floats(f"{name}/targets", targets.values[span])
    else:
        fields["held"] = out.floats(f"{name}/held", _held_values(targets, span))
    directions = [direction[span] for direction in fitted.face.directions]
    if any(direction.any() for direction in directions):
        fields["directions"] = _write_directions(directions, name, out)
    return fields


def _has_many_pair_values(groups: Groups) -> bool:
    by_key = zip(groups.family.keys, groups.shape, strict=True)
    return any(size > FORMAT_1_PAIR_VALUES and "pair" in ends_of(key.expression) for key, size in by_key)


def _held_values(targets: Targets, span: slice) -> Array:
    """The file has a multiplier that is held at a limit as an infinity."""
    if targets.held_limits is None:
        return targets.held[span]
    limits = targets.held_limits[span]
    return np.where(limits, np.copysign(np.inf, limits), targets.held[span])


def _write_directions(directions: list[Array], name: str, out: Writer) -> Fields:
    """The entries that are not 0, each as the number of its direction, its group and its weight."""
    groups = [np.flatnonzero(direction) for direction in directions]
    numbers = np.repeat(np.arange(len(directions)), [len(own) for own in groups])
    weights = [direction[direction != 0] for direction in directions]
    return {
        "number": out.integers(f"{name}/number", numbers),
        "group": out.integers(f"{name}/group", np.concatenate(groups)),
        "weight": out.floats(f"{name}/weight", np.concatenate(weights)),
    }


class SavedVectors(NamedTuple):
    """The targets, the face's directions and the finite multipliers, in this release's order."""

    targets: Targets
    directions: list[Array]
    multipliers: Array


def read_solution(section: HeaderObject, layout: Layout, resources: Resources) -> SavedVectors:
    families = _families_by_block(section, layout)
    n_directions = section.number("n_directions", 0, MAX_WHOLE, whole=True)
    resources.require(float(BYTES_PER_NUMBER) * n_directions * layout.size, "The boundary of the saved fit")
    values, held, multipliers = np.zeros((3, layout.size))
    free = np.ones(layout.size, bool)
    directions = np.zeros((n_directions, layout.size))

    for block, family in zip(layout.blocks, families, strict=True):
        size = block.groups.size
        saved_axes = [axis.texts("labels") for axis in family.sections("groups")]
        places = block.start + _places(block, saved_axes)
        multipliers[places] = family.floats("multipliers", size, finite=False)
        if family.has("held"):
            free[places] = False
            held[places] = family.floats("held", size, finite=False)
        else:
            values[places] = family.floats("targets", size)
        if family.has("directions"):
            entries = family.section("directions")
            numbers = entries.integers("number", 0, n_directions - 1)
            groups = entries.integers("group", 0, size - 1, len(numbers))
            directions[numbers, places[groups]] = entries.floats("weight", len(numbers))
    ensure(not np.isnan(held).any(), "a held multiplier is not a number")
    ensure(directions.any(axis=1).all(), "a direction of the boundary is empty")

    observed = section.get("targets_observed", bool)
    ensure(layout.data.observed or not observed, "the targets are said to be observed, but there are no edges")
    notes = tuple(section.texts("notes"))
    at_limit = np.isinf(held)
    limits = np.where(at_limit, np.sign(held), 0.0) if at_limit.any() else None
    targets = Targets(values, free, np.where(at_limit, 0.0, held), observed, notes, limits)
    return SavedVectors(targets, list(directions), multipliers)


def _families_by_block(section: HeaderObject, layout: Layout) -> list[HeaderObject]:
    """The saved family of each block, found by its constraint and its side."""
    families = section.sections("families")
    saved = {(family.get("constraint", str), family.get("side", str)): family for family in families}
    names = [(block.family.constraint.name, block.family.side) for block in layout.blocks]
    ensure(len(families) == len(names) and set(saved) == set(names), "the multipliers are not those of the model")
    return [saved[name] for name in names]


def _axes(groups: Groups) -> list[list[str]]:
    """The labels of each key. The groups are all their combinations."""
    if len(groups.shape) == 1:
        return [[str(label) for label in groups.labels()]]
    axes = []
    for axis, length in enumerate(groups.shape):
        stride = math.prod(groups.shape[axis + 1 :])  # groups are numbered with the last key running fastest
        axes.append([groups.label(step * stride)[axis] for step in range(length)])
    return axes


def _places(block: Block, saved_axes: list[list[str]]) -> Array:
    """Where each saved group lies in the block, found by its labels."""
    groups = block.groups
    axes = _axes(groups)
    numbers = np.arange(groups.size)
    if saved_axes == axes:
        return numbers
    if [sorted(labels) for labels in saved_axes] != [sorted(labels) for labels in axes]:
        raise Damaged(f"the groups of {block.family.name} are not those of the network")
    orders = []
    for saved_labels, labels in zip(saved_axes, axes, strict=True):
        position = {label: n for n, label in enumerate(_numbered(labels))}
        orders.append([position[label] for label in _numbered(saved_labels)])
    places = numbers.reshape(groups.shape)[np.ix_(*orders)].ravel()

    # Of (a, b) and (b, a), an unordered family uses the one that comes first, in the file and in the block alike.
    # So the file's used group goes to the block's used place, and its twin to the other of their two places.
    used_in_file = groups.canonical(numbers)
    used_place = groups.canonical(places)
    other_place = places + places[used_in_file] - used_place
    return np.where(used_in_file == numbers, used_place, other_place)


def _numbered(labels: Sequence[str]) -> list[tuple[str, int]]:
    """Numbers that differ only beyond 15 digits share a label, and are told apart by their order."""
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        numbered.append((label, seen[label]))
        seen[label] += 1
    return numbered
