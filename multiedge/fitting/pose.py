"""From what a user passes to `Model.fit` to a layout and its targets."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp

from multiedge.network import Network
from multiedge.readers import read, read_pairs
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_derive.language.families import families
from multiedge_numeric.data import Array
from multiedge_numeric.problem.layout import Block, Layout, Support
from multiedge_numeric.problem.targets import Targets, make_targets

if TYPE_CHECKING:
    from multiedge.api import Model

Values = Mapping[str, Any] | None


def network_of(model: "Model", network: Any, targets: Values, prior: Any = None) -> Network:
    """The network to fit. Without one, the nodes are those of the targets."""
    if network is None:
        per_node = {f.name for c in model.constraints for f in families(c, "directed") if f.per_node}
        by_node = {name: own for name, own in _named(targets, "target").items() if name in per_node}
        if not by_node:
            raise InputError(
                "There is nothing to fit. Give an edge list, a node table (--nodes), or targets such as out_strength."
            )
        if len({len(own) for own in by_node.values() if isinstance(own, list | tuple | np.ndarray)}) > 1:
            raise InputError(
                f"The targets of {listed(by_node)} differ in length. For a bipartite network give them by label, "
                "to read(nodes=..., kind='bipartite')."
            )
        network = read(nodes=by_node)
    elif not isinstance(network, Network):
        network = read(network)
    if isinstance(prior, sp.Basic) or (isinstance(prior, str) and not os.path.exists(prior)):
        raise InputError(
            "Model.fit takes a prior as a matrix or its file. Give an expression to Model(..., prior=...)."
        )
    return network if prior is None else read(network, pair_data={"prior": prior})


def pose(
    model: "Model",
    network: Network,
    targets: Values = None,
    rescale: bool = False,
    hold: Values = None,
    forbid_pairs: Any = None,
    known_pairs: Any = None,
) -> tuple[Layout, Targets]:
    layout = Layout(model._system, network._data, _support(network, forbid_pairs, known_pairs))
    layout.check_data()
    held = _by_block(layout, hold, "held value")
    given = _by_block(layout, targets, "target")
    if both := [block.family.name for block in held if block in given]:
        raise InputError(f"{listed(both)} has both a target and a held multiplier. Give one of them.")
    if model.ensemble == "canonical" and layout.blocks[0] in held:
        raise InputError("The canonical ensemble fixes the total exactly, so its multiplier cannot be held.")
    if not network._data.observed:
        given = _from_node_table(layout, {*given, *held}) | given
    wanted = make_targets(layout, given, held, rescale)
    if wanted.free[0] and wanted.values[0] == 0 and layout.support.known is None:
        raise InputError("There are no events to fit: the total is 0. Check the counts, or the targets.")
    if model.ensemble == "canonical" and abs(wanted.values[0] - round(wanted.values[0])) > 1e-9 * wanted.values[0]:
        raise InputError(
            f"The canonical ensemble needs a whole number of events, not {wanted.values[0]:.10g}. "
            "Use the grand-canonical ensemble."
        )
    return layout, wanted


def _support(network: Network, forbid_pairs: Any, known_pairs: Any) -> Support:
    data = network._data
    forbidden = None if forbid_pairs is None else read_pairs(forbid_pairs, network, counts=False)
    known = None if known_pairs is None else read_pairs(known_pairs, network, counts=True)
    if known is not None:
        i, j, counts = data.listed_in(known)
        barred = (i == j) & (not data.self_loops)
        barred |= False if forbidden is None else ~np.isnan(forbidden.lookup(i, j))
        if len(clash := np.flatnonzero(barred & (counts > 0))):
            pair = data.pair_name(i[clash[0]], j[clash[0]])
            raise InputError(f"The known pair {pair} is not an allowed pair. Allow it, or take it off the known pairs.")
        if data.observed:
            observed = data.counts.lookup(i, j, 0)
            for n in np.flatnonzero(observed != counts)[:1]:
                raise InputError(
                    f"The known pair {data.pair_name(i[n], j[n])} has the count {counts[n]:g}, but "
                    f"{observed[n]} was observed. Make them agree, or list the pair without a count."
                )
    return Support(forbidden, known)


def _from_node_table(layout: Layout, settled: set[Block]) -> dict[Block, Array]:
    found = {}
    for block in layout.blocks:
        names = [block.family.name, *([block.family.constraint.name] if layout.data.kind == "bipartite" else [])]
        name = next((name.lower() for name in names if name.lower() in layout.data.node_data), None)
        if block.family.per_node and name and block not in settled:
            found[block] = _vector(block, layout.data.node_data[name][block.groups.nodes], "target")
    return found


def _named(values: Values, what: str) -> dict[str, Any]:
    if values is not None and not isinstance(values, Mapping | pd.DataFrame | pd.Series):
        raise InputError(f"Give each {what} under its constraint's name, as in {{'cost': ...}}.")
    return {} if values is None else dict(values.items())


def _by_block(layout: Layout, values: Values, what: str) -> dict[Block, Array]:
    """Match names to families. `strength` stands for `out_strength` and `in_strength` if it is indexed by side."""
    found = {}
    for name, value in _named(values, what).items():
        blocks = [block for block in layout.blocks if name in (block.family.name, block.family.constraint.name)]
        if not blocks:
            names = [block.family.name for block in layout.blocks]
            raise InputError(
                f"There is a {what} for {name!r}, which the model does not declare. {nearest(str(name), names)}"
            )
        for block in blocks:
            own = value
            if name != block.family.name and not np.isscalar(value):
                try:
                    own = value[block.family.side]
                except (KeyError, IndexError, TypeError):
                    raise InputError(f"Give the {what}s of {name} as out_{name} and in_{name}.") from None
            found[block] = _vector(block, own, what)
    return found


def _vector(block: Block, value: Any, what: str) -> Array:
    name, size = block.family.name, block.groups.size
    raw = _aligned(block, value, what) if isinstance(value, Mapping | pd.Series) else np.asarray(value, object)
    if raw.ndim == 0 and what != "target":
        raw = np.full(size, raw)
    if raw.size != size:
        order = f", in the order {listed(block.groups.labels(), 3)}" if block.family.keys else ""
        raise InputError(f"{name} has {raw.size:,} {what}(s) and needs {size:,}{order}.")
    vector = np.asarray(pd.to_numeric(raw.ravel(), errors="coerce"), float)
    if len(bad := np.flatnonzero(np.isnan(vector) if what != "target" else ~np.isfinite(vector))):
        where = f" for {block.groups.listed(bad)}" if block.family.keys else ""
        raise InputError(f"The {what} of {name} is missing or not a number{where}. Give a number, 0 if there is none.")
    return vector


def _aligned(block: Block, by_label: Mapping[Any, Any] | pd.Series, what: str) -> Array:
    """Values in the order of the groups. Of groups named by a tuple, those not listed get 0."""
    place = {label: n for n, label in enumerate(block.groups.labels())}
    values = np.full(len(place), 0.0 if len(block.family.keys) > 1 else np.nan, object)
    seen = set()
    for key, value in by_label.items():
        label = tuple(map(str, key)) if isinstance(key, tuple) else str(key)
        if label not in place:
            hint = nearest(str(label), map(str, place)) if len(place) < 10_000 else ""
            raise InputError(
                f"There is a {what} for {block.family.name}[{label}], which is not one of its groups. {hint}"
            )
        if (group := block.groups.canonical(place[label])) in seen:
            raise InputError(f"{block.family.name}[{label}] has two {what}s. Give one.")
        values[group] = value
        seen.add(group)
    return values
