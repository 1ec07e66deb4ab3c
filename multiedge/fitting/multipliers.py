"""Multipliers and constraints, labelled."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from multiedge_derive.errors import listed, nearest
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.inference.identification import Estimates
from multiedge_numeric.problem.layout import Block


class Multipliers(Mapping[str, Any]):
    """By constraint: a float, or a Series by group. A directed `per node` has the levels side ("out", "in") and node,
    and each side can also be had alone, as "out_strength". A multiplier at a limit is infinite.
    """

    def __init__(self, ensemble: Ensemble, estimates: Estimates) -> None:
        self._ensemble, self._estimates = ensemble, estimates

    def __iter__(self) -> Iterator[str]:
        return (constraint.name for constraint in self._ensemble.layout.system.constraints)

    def __len__(self) -> int:
        return len(self._ensemble.layout.system.constraints)

    def __getitem__(self, name: str) -> Any:
        every = self._ensemble.layout.blocks
        blocks = [b for b in every if b.family.constraint.name == name] or [b for b in every if b.family.name == name]
        if not blocks:
            raise KeyError(f"The model has no constraint {name!r}. {nearest(str(name), self)}")
        values = reported(self._ensemble, self._estimates)
        if not blocks[0].family.keys:
            return float(values[blocks[0].start])
        series = {block.family.side: _series(block, values, self._estimates) for block in blocks}
        return (pd.concat(series, names=["side"]) if len(series) > 1 else series.popitem()[1]).rename(name)

    def __repr__(self) -> str:
        shown = {
            name: value if isinstance(value, float) else f"<{len(value):,} values>" for name, value in self.items()
        }
        return "{" + ", ".join(f"{name!r}: {value}" for name, value in shown.items()) + "}"


def reported(ensemble: Ensemble, estimates: Estimates) -> Array:
    return np.where(ensemble.targets.free | (estimates.limit != 0), estimates.values, ensemble.multipliers)


def real_groups(block: Block, estimates: Estimates) -> Array:
    """The groups worth showing: of those named by a tuple, not the combinations that no free pair has."""
    unused = estimates.idle[block.span] & (estimates.limit[block.span] == 0)
    groups = np.flatnonzero(~unused) if len(block.family.keys) > 1 else np.arange(block.groups.size)
    return groups[block.groups.canonical(groups) == groups]


def _labels(block: Block, groups: Array) -> list[Any]:
    return block.groups.labels() if len(groups) == block.groups.size else list(map(block.groups.label, groups))


def _series(block: Block, values: Array, estimates: Estimates) -> pd.Series:
    groups, names = real_groups(block, estimates), [str(key) for key in block.family.constraint.per]
    labels = _labels(block, groups)
    index = pd.MultiIndex.from_tuples(labels, names=names) if names[1:] else pd.Index(labels, name=names[0])
    return pd.Series(values[block.span][groups], index)


def statuses(ensemble: Ensemble, estimates: Estimates) -> Array:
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
    targets = ensemble.targets
    columns = {
        "target": np.where(targets.free, targets.values, ensemble.expected),
        "expected": ensemble.expected,
        "residual": ensemble.residuals,
        "multiplier": reported(ensemble, estimates),
        "status": statuses(ensemble, estimates),
        "finite_part": np.where(targets.free, estimates.finite, ensemble.multipliers),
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
    layout, status = ensemble.layout, statuses(ensemble, estimates)
    found = []
    loose = [
        b.family.name for b in layout.blocks[1:] if not b.family.keys and status[b.start] in ("normalised", "no effect")
    ]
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
    for word, text in (
        ("unbounded", "The targets lie on a boundary, so the multipliers of {} are infinite."),
        (
            "undetermined",
            "The multipliers of {} are undetermined: their pairs are all but certain, so others fit as well.",
        ),
    ):
        if len(chosen := np.flatnonzero(status == word)):
            found.append(text.format(layout.listed(chosen, 3)))
    return found


def _extra_gauges(ensemble: Ensemble, estimates: Estimates, status: Array) -> list[str]:
    """Blocks that sum to the same statistic can always trade a constant. Name those with any more freedom."""
    blocks = [block for block in ensemble.layout.blocks if ensemble.targets.free[block.start]]
    sums = [block.plain[0] for block in blocks if block.plain]
    if estimates.n_gauges <= len(sums) - len(set(sums)):
        return []
    moving = [b.family.name for b in blocks if b.family.keys and (status[b.span] == "normalised").any()]
    return list(dict.fromkeys(moving))
