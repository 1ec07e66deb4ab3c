"""Multipliers and constraints, labelled."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from multiedge_derive.errors import listed, nearest
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.inference.identification import Estimates
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout


class Multipliers(Mapping[str, Any]):
    """What `Fit.multipliers` returns: by constraint, a float, or a Series by group.

    A directed `per node` has the levels side ("out", "in") and node, and each side can also be had alone, as
    "out_strength". A multiplier at a limit is infinite.
    """

    def __init__(self, ensemble: Ensemble, estimates: Estimates) -> None:
        self._ensemble = ensemble
        self._estimates = estimates

    def __iter__(self) -> Iterator[str]:
        return (constraint.name for constraint in self._ensemble.layout.system.constraints)

    def __len__(self) -> int:
        return len(self._ensemble.layout.system.constraints)

    def __getitem__(self, name: str) -> Any:
        blocks = self._blocks(name)
        values = reported(self._ensemble, self._estimates)
        if not blocks[0].family.keys:
            return float(values[blocks[0].start])
        if len(blocks) == 1:
            return _series(blocks[0], values, self._estimates).rename(name)
        by_side = {block.family.side: _series(block, values, self._estimates) for block in blocks}
        return pd.concat(by_side, names=["side"]).rename(name)

    def __repr__(self) -> str:
        entries = []
        for name, value in self.items():
            shown = value if isinstance(value, float) else f"<{len(value):,} values>"
            entries.append(f"{name!r}: {shown}")
        return "{" + ", ".join(entries) + "}"

    def _blocks(self, name: str) -> list[Block]:
        """Those of the constraint with this name, or else the one side that has it."""
        every = self._ensemble.layout.blocks
        of_constraint = [block for block in every if block.family.constraint.name == name]
        blocks = of_constraint or [block for block in every if block.family.name == name]
        if not blocks:
            raise KeyError(f"The model has no constraint {name!r}. {nearest(str(name), self)}")
        return blocks


def reported(ensemble: Ensemble, estimates: Estimates) -> Array:
    """The multipliers that users see: normalised, or infinite at a limit. A finite held one is as it was given."""
    return np.where(ensemble.targets.free | (estimates.limit != 0), estimates.values, ensemble.multipliers)


def finite_parts(ensemble: Ensemble, estimates: Estimates) -> Array:
    """As `reported`, without what is infinite."""
    return np.where(ensemble.targets.free, estimates.finite, ensemble.multipliers)


def single_places(layout: Layout) -> dict[str, int]:
    """Where the multiplier of each constraint without `per` lies."""
    return {block.family.name: block.start for block in layout.blocks if not block.family.keys}


def real_groups(block: Block, estimates: Estimates) -> Array:
    """The groups worth showing: of those named by a tuple, not the combinations that no free pair has."""
    if len(block.family.keys) > 1:
        unused = estimates.idle[block.span] & (estimates.limit[block.span] == 0)
        groups = np.flatnonzero(~unused)
    else:
        groups = np.arange(block.groups.size)
    return groups[block.groups.canonical(groups) == groups]  # an unordered group under one of its two names


def by_family(ensemble: Ensemble, estimates: Estimates, values: list[Any]) -> dict[str, Any]:
    """Values in the layout's order, as one value or a dict by group for each family."""
    labelled: dict[str, Any] = {}
    for block in ensemble.layout.blocks:
        if block.family.keys:
            groups = real_groups(block, estimates)
            labelled[block.family.name] = {block.groups.label(group): values[block.start + group] for group in groups}
        else:
            labelled[block.family.name] = values[block.start]
    return labelled


def _labels(block: Block, groups: Array) -> list[Any]:
    if len(groups) == block.groups.size:
        return block.groups.labels()
    return [block.groups.label(group) for group in groups]


def _series(block: Block, values: Array, estimates: Estimates) -> pd.Series:
    groups = real_groups(block, estimates)
    labels = _labels(block, groups)
    names = [str(key) for key in block.family.constraint.per]
    index = pd.MultiIndex.from_tuples(labels, names=names) if len(names) > 1 else pd.Index(labels, name=names[0])
    return pd.Series(values[block.span][groups], index)


def statuses(ensemble: Ensemble, estimates: Estimates) -> Array:
    """A word for each multiplier: the first of these that applies."""
    cases = {
        "held": ~ensemble.targets.free,
        "limit": estimates.limit != 0,
        "no effect": estimates.idle,
        "unbounded": estimates.drift != 0,
        "undetermined": estimates.flat,
        "normalised": estimates.gauged,
    }
    return np.select(list(cases.values()), list(cases), "estimate")


def table(ensemble: Ensemble, estimates: Estimates) -> pd.DataFrame:
    """A row for each group of each constraint. The target of a held one is what it comes to."""
    targets, expected = ensemble.declared.targets, ensemble.declared.expected
    columns = {
        "target": np.where(targets.free, targets.values, expected),
        "expected": expected,
        "residual": ensemble.residuals,
        "multiplier": reported(ensemble, estimates),
        "status": statuses(ensemble, estimates),
        "finite_part": finite_parts(ensemble, estimates),
    }
    frames = []
    for block in ensemble.layout.blocks:
        groups = real_groups(block, estimates)
        labels = [label if isinstance(label, str) else ", ".join(label) for label in _labels(block, groups)]
        own = {name: values[block.span][groups] for name, values in columns.items()}
        frames.append(pd.DataFrame({"constraint": block.family.name, "group": labels, **own}))
    return pd.concat(frames, ignore_index=True)


def cautions(ensemble: Ensemble, estimates: Estimates) -> list[str]:
    """What a user should know before reading meaning into the multipliers."""
    layout = ensemble.layout
    status = statuses(ensemble, estimates)
    found = []

    # The total is passed over: it is normalised in any model with strengths.
    _, *singles = single_places(layout).items()
    loose = [name for name, place in singles if status[place] in ("normalised", "no effect")]
    if loose:
        found.append(
            f"The multiplier of {listed(loose)} is not identified: the other constraints already fix that sum. "
            "Its value only reflects the normalisation."
        )
    elif extra := _extra_gauges(ensemble, estimates, status):
        found.append(
            f"The multipliers of {listed(extra)} are not identified beyond their usual shift: constraints repeat each "
            "other, or the allowed pairs fall into separate parts. They are normalised; expected counts are unaffected."
        )
    if not estimates.complete:
        found.append("There are too many gauges to find them all: the number of parameters is only an upper bound.")

    unbounded = np.flatnonzero(status == "unbounded")
    if len(unbounded):
        names = layout.listed(unbounded, 3)
        found.append(f"The targets lie on a boundary, so the multipliers of {names} are infinite.")
    undetermined = np.flatnonzero(status == "undetermined")
    if len(undetermined):
        names = layout.listed(undetermined, 3)
        found.append(
            f"The multipliers of {names} are undetermined: their pairs are all but certain, so others fit as well."
        )
    return found


def _extra_gauges(ensemble: Ensemble, estimates: Estimates, status: Array) -> list[str]:
    """Blocks that sum to the same statistic can always trade a constant. Name those with any more freedom."""
    free = [block for block in ensemble.layout.blocks if ensemble.targets.free[block.start]]
    summed = [block.plain[0] for block in free if block.plain]
    usual_gauges = len(summed) - len(set(summed))
    if estimates.n_gauges <= usual_gauges:
        return []
    moving = [block for block in free if block.family.keys and (status[block.span] == "normalised").any()]
    if ensemble.layout.data.layers is not None and not all(block.family.per_node for block in moving if block.plain):
        moving = [block for block in moving if not block.plain]  # the margins of a three-way table always overlap
    return list(dict.fromkeys(block.family.name for block in moving))
