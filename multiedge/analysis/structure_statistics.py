"""From what a user asks `test_structure` for to statistics that can be measured on any network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from multiedge.fitting.solution import Solution
from multiedge.network import Network, data_of
from multiedge_derive.errors import InputError, nearest
from multiedge_derive.language.declarations import BUILT_IN, Constraint, declare
from multiedge_derive.language.symbols import attribute
from multiedge_numeric.data import Array
from multiedge_numeric.inference.declared_moments import Probe
from multiedge_numeric.inference.network_measures import Measures
from multiedge_numeric.problem.layout import Block, Pairs

BY_SIDE = ("disparity", "neighbour_degree", "neighbour_strength")
KINDS = {
    "reciprocity": ("directed",),
    "weighted_reciprocity": ("directed",),
    "clustering": ("directed", "undirected"),
    "weighted_clustering": ("directed", "undirected"),
}
MEASURES = (*BY_SIDE, *KINDS, "count_distribution", "cost_distribution")
COST_BINS = 20
SINGLE = pd.Index([""], name="group")


@dataclass(eq=False)
class Statistic:
    """`measure` gives one vector, which `parts` cuts into named runs with their labels."""

    measure: Callable[[Network], Array]
    parts: dict[str, pd.Index] = field(default_factory=dict)
    probe: Probe | None = None
    shown: Callable[[pd.DataFrame], pd.DataFrame] = lambda frame: frame

    def frames(self, columns: dict[str, Array]) -> dict[str, pd.DataFrame]:
        table, first, frames = pd.DataFrame(columns, dtype=float), 0, {}
        for name, index in self.parts.items():
            frames[name] = self.shown(table.iloc[first : first + len(index)].set_axis(index))
            first += len(index)
        return frames


def resolve(solution: Solution, wanted: Any, draws: Sequence[Network]) -> list[Statistic]:
    if wanted is None:
        kind = solution.network.kind
        wanted = ["edges", "degree", "strength", *(name for name in MEASURES[:-1] if kind in KINDS.get(name, [kind]))]
        wanted += MEASURES[-1:] if _has_distances(solution) else []
    items = wanted if isinstance(wanted, list | tuple) else [wanted]
    named = list(wanted.items()) if isinstance(wanted, Mapping) else [(None, item) for item in items]
    if not named:
        raise InputError("There is no statistic to test. Name one, or leave the list out for the built-in ones.")
    statistics, seen = [], set[str]()
    for number, (name, item) in enumerate(named):
        if callable(item) and not isinstance(item, Constraint):
            own = getattr(item, "__name__", "")
            statistics.append(_function(str(name or (own if own.isidentifier() else f"function_{number + 1}")), item))
        else:
            statistics.append(
                _named(solution, item, draws) if name is None else _renamed(solution, str(name), item, draws)
            )
        for part in seen & set(statistics[-1].parts):
            raise InputError(f"Two statistics are named {part!r}. Drop one, or name them in a dict.")
        seen |= set(statistics[-1].parts)
    return statistics


def _named(solution: Solution, item: Any, draws: Sequence[Network]) -> Statistic:
    if isinstance(item, str) and item.strip().isidentifier() and (item := item.strip()) not in BUILT_IN:
        if item in MEASURES:
            return _built_in(solution, item, draws)
        own = {constraint.name: constraint for constraint in solution.system.constraints}
        if item not in own:
            raise InputError(
                f"There is no statistic {item!r}. {nearest(item, [*MEASURES, *BUILT_IN, *own])} "
                "Declare your own as NAME = EXPRESSION [per GROUP]."
            )
        item = own[item]
    return _declared(solution, declare(item))


def _renamed(solution: Solution, name: str, item: Any, draws: Sequence[Network]) -> Statistic:
    found = _named(solution, item, draws)
    old = found.probe.blocks[0].family.constraint.name if found.probe else item.strip()
    return replace(found, parts={part.removesuffix(old) + name: index for part, index in found.parts.items()})


def _declared(solution: Solution, constraint: Constraint) -> Statistic:
    probe = Probe(solution.fitted, constraint)
    parts = {block.family.name: _groups(block) for block in probe.blocks}
    groups = probe.blocks[0].groups
    # An unordered group is kept under one of its two names.
    kept = groups.canonical(np.arange(groups.size)) == np.arange(groups.size)
    shown = (lambda frame: frame) if kept.all() else (lambda frame: frame[kept])
    return Statistic(lambda network: probe.value(data_of(network)), parts, probe, shown)


def _groups(block: Block) -> pd.Index:
    names = [str(key) for key in block.family.keys]
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(block.groups.labels(), names=names)
    return pd.Index(block.groups.labels(), name="node" if block.family.per_node else names[0]) if names else SINGLE


def _function(name: str, function: Callable[[Network], Any]) -> Statistic:
    """Its first result fixes the labels. A later one may leave some out, which then count as 0."""

    def measure(network: Network) -> Array:
        result = function(network)
        try:
            values = pd.Series(result, index=SINGLE if np.isscalar(result) else None, dtype=float)
        except (TypeError, ValueError):
            values = None
        if result is None or values is None or not np.isfinite(values).all():
            raise InputError(
                f"The statistic {name!r} returned {str(result)[:60]!r}. "
                "Return finite numbers: one, a list, a dict or a Series."
            )
        index = statistic.parts[name] = statistic.parts[name] if len(statistic.parts[name]) else values.index
        if values.index.equals(index) and len(index):
            return values.to_numpy()
        if not (len(index) and index.is_unique and values.index.is_unique and values.index.isin(index).all()):
            raise InputError(f"The statistic {name!r} has other labels on some draws. Return the same ones each time.")
        return values.reindex(index, fill_value=0.0).to_numpy()

    statistic = Statistic(measure, {name: pd.Index([])})
    return statistic


def _built_in(solution: Solution, name: str, draws: Sequence[Network]) -> Statistic:
    data = solution.data
    if data.kind not in KINDS.get(name, [data.kind]):
        raise InputError(f"{name} needs a {' or '.join(KINDS[name])} network, and this one is {data.kind}. Drop it.")
    if name == "cost_distribution":
        return _cost_distribution(solution, solution.network if data.observed else draws[0])
    method = getattr(Measures, name)
    if name == "count_distribution":
        bins = pd.IntervalIndex.from_breaks(2.0 ** np.arange(65), closed="left", name="count")
        return Statistic(lambda network: method(Measures(data_of(network))), {name: bins}, shown=_without_empty_end)
    if name.endswith("reciprocity"):
        return Statistic(lambda network: np.atleast_1d(method(Measures(data_of(network)))), {name: SINGLE})
    sides: dict[str, tuple[Array, tuple[int, ...]]] = {name: (data.origins, (0,) if name in BY_SIDE else ())}
    if name in BY_SIDE and data.kind != "undirected":
        sides = {f"out_{name}": (data.origins, (0,)), f"in_{name}": (data.destinations, (1,))}

    def measure(network: Network) -> Array:
        measures = Measures(data_of(network))
        by_node = [method(measures, *side)[nodes] for nodes, side in sides.values()]
        return np.concatenate([np.append(values, values.mean()) for values in by_node])

    parts: dict[str, pd.Index] = {}
    for part, (nodes, _) in sides.items():
        parts |= {part: pd.Index(data.ids[nodes], name="node"), f"mean_{part}": SINGLE}
    return Statistic(measure, parts)


def _without_empty_end(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[: np.flatnonzero((frame["observed"] > 0) | (frame["expected"] > 0)).max(initial=0) + 1]


def _has_distances(solution: Solution) -> bool:
    """Whether every allowed pair has a distance."""
    layout, distance = solution.fitted.layout, attribute("distance")
    try:
        layout.attributes.check(2 * distance, "")
        for pairs, _ in layout.every_pair() if layout.attributes.may_be_missing(distance) else ():
            pairs.value(distance, "")
    except InputError:
        return False
    return True


def _cost_distribution(solution: Solution, typical: Network) -> Statistic:
    """Events in equal bins of distance that cover 99% of a typical network's, and in one more bin for the rest."""
    layout, distance = solution.fitted.layout, attribute("distance")
    layout.attributes.check(2 * distance, "cost_distribution")

    def distances(network: Network) -> Array:
        data = data_of(network)
        return Pairs(layout, data.source, data.target).value(distance, "cost_distribution")

    seen, weights = np.append(distances(typical), 0.0), np.append(data_of(typical).weight, 1e-9)
    start, reach = seen.min(), np.quantile(seen, 0.99, weights=weights, method="inverted_cdf")
    least = (reach - start) / COST_BINS or 1.0
    power = int(np.floor(np.log10(least)))
    width = next(step * 10.0**power for step in (1, 2, 2.5, 5, 10, 20) if step * 10.0**power > least)
    cuts = np.round(width * np.arange(start // width, reach // width + 2), 2 - power)

    def measure(network: Network) -> Array:
        places = np.searchsorted(cuts[1:], distances(network), side="right")
        return np.bincount(places, data_of(network).weight, len(cuts))

    bins = pd.IntervalIndex.from_breaks([*cuts, np.inf], closed="left", name="distance")
    return Statistic(measure, {"cost_distribution": bins})
