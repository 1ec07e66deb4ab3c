"""Each part of a saved fit, written and read side by side. docs/saved-fits.md is the specification."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from multiedge.network import Network, data_of
from multiedge.saved.container import Damaged, HeaderObject, Writer, ensure
from multiedge_derive.errors import InputError
from multiedge_derive.language.parser import write
from multiedge_derive.system import System
from multiedge_numeric.data import KINDS, Array, Data, PairTable
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.groups import Groups
from multiedge_numeric.problem.layout import Block, Layout, Support
from multiedge_numeric.problem.targets import Targets

MAX_COUNT = 2**63 - 1
Fields = dict[str, Any]


def write_model(system: System, ensemble: str) -> Fields:
    """The declarations as text, which is read back at once: a file that could not be loaded is never written."""
    fields: Fields = {
        "constraints": [str(constraint) for constraint in system.constraints],
        "law": str(system.law),
        "ensemble": ensemble,
        "prior": None if system.prior is None else write(system.prior),
        "forbid": None if system.forbid is None else write(system.forbid),
    }
    try:
        _declared(**fields)
    except InputError as error:
        raise InputError(f"Cannot save the model, since its text could not be read back. {error}") from None
    return fields


def read_model(section: HeaderObject) -> tuple[System, str]:
    """The system and the name of its ensemble."""
    prior = section.get("prior", str, type(None))
    forbid = section.get("forbid", str, type(None))
    constraints = section.texts("constraints")
    law = section.get("law", str)
    ensemble = section.get("ensemble", str)
    return _declared(constraints, law, ensemble, prior, forbid), ensemble


def _declared(constraints: list[str], law: str, ensemble: str, prior: str | None, forbid: str | None) -> System:
    system = System.of(constraints, law, prior, forbid)
    system.check_ensemble(ensemble)
    return system


def write_network(network: Network, out: Writer) -> Fields:
    data = data_of(network)
    edges = {name: out.integers(f"edges/{name}", getattr(data, name)) for name in ("source", "target", "weight")}
    return {
        "kind": data.kind,
        "self_loops": bool(data.self_loops),
        "n_sources": int(data.n_sources),
        "notes": list(network.notes),
        "ids": data.ids.tolist(),
        "edges": edges if data.observed else None,
        "node_attributes": [
            {"name": name}
            | ({"texts": values.tolist()} if values.dtype == object else {"values": out.floats(f"nodes/{n}", values)})
            for n, (name, values) in enumerate(data.node_data.items())
        ],
        "pair_attributes": [
            {"name": name, **_write_table(table, f"pairs/{n}", out)}
            for n, (name, table) in enumerate(data.pair_data.items())
        ],
    }


def read_network(section: HeaderObject) -> Network:
    kind, ids, loops = section.get("kind", str), section.texts("ids"), section.get("self_loops", bool)
    ensure(kind in KINDS, "the network's kind is unknown")
    size, two_sided = len(ids), kind == "bipartite"
    first = section.number("n_sources", int(two_sided), (size - 1) * two_sided, whole=True)
    ensure(len(set(ids[:first])) + len(set(ids[first:])) == size, "a node's id is repeated")
    source = target = weight = np.zeros(0, np.int64)
    if section.has("edges"):
        edges = section.section("edges")
        source = edges.integers("source", 0, (first or size) - 1)
        target = edges.integers("target", first, size - 1, len(source))
        weight = edges.integers("weight", 1, MAX_COUNT, len(source))
        ensure(weight.sum(dtype=float) < MAX_COUNT, "the counts add up to too many events")
        ensure((np.diff(source * size + target) > 0).all(), "the edges are repeated or out of order")
        ensure(kind != "undirected" or (source <= target).all(), "an undirected edge has its higher node first")
        ensure(loops or (source != target).all(), "it has a self-loop, but does not allow them")
    nodes = {
        one.get("name", str): np.array(one.texts("texts", gaps=True), object)
        if one.has("texts")
        else one.floats("values", size, finite=False)
        for one in section.sections("node_attributes")
    }
    ensure(all(len(values) == size for values in nodes.values()), "a node attribute has the wrong length")
    pairs = {one.get("name", str): _read_table(one, size) for one in section.sections("pair_attributes")}
    data = Data(kind, np.array(ids, object), source, target, weight, loops, first, section.has("edges"), nodes, pairs)
    return Network(data, tuple(section.texts("notes")))


def _write_table(table: PairTable, name: str, out: Writer) -> Fields:
    fields = {"pairs": out.integers(f"{name}/pairs", table.keys), "values": out.floats(f"{name}/values", table.values)}
    return fields if table.labels is None else fields | {"labels": list(table.labels)}


def _read_table(section: HeaderObject, size: int) -> PairTable:
    keys = section.integers("pairs", 0, size * size - 1)
    ensure((np.diff(keys) > 0).all(), "a list of pairs is repeated or out of order")
    values = section.floats("values", len(keys), finite=False)
    labels = tuple(section.texts("labels")) if section.has("labels") else None
    if labels is not None:
        ensure(np.isin(values[~np.isnan(values)], np.arange(len(labels))).all(), "a pair has an unknown label")
    return PairTable(size, keys, values, labels)


def write_support(support: Support, out: Writer) -> Fields:
    tables = {"forbidden_pairs": support.forbidden, "known_pairs": support.known}
    return {name: None if table is None else _write_table(table, name, out) for name, table in tables.items()}


def read_support(header: HeaderObject, data: Data) -> Support:
    names = ("forbidden_pairs", "known_pairs")
    forbidden, known = (_read_table(header.section(n), data.size) if header.has(n) else None for n in names)
    for table in filter(None, (forbidden, known)):
        i, j = np.divmod(table.keys, data.size)
        ensure(np.isfinite(table.values).all(), "a forbidden or known pair has no value")
        ensure(data.kind != "bipartite" or ((i < data.n_sources) & (j >= data.n_sources)).all(), "a pair is one-sided")
        ensure(data.kind != "undirected" or (table.lookup(j, i) == table.values).all(), "a pair is listed one way only")
        if table is known:
            ensure(((table.values >= 0) & (table.values % 1 == 0)).all(), "a known count is not a whole number")
            low, high = np.sort([i, j], axis=0) if data.kind == "undirected" else (i, j)
            counts = data.counts.lookup(low, high, 0)
            ensure(not data.observed or (counts == table.values).all(), "a known count is not the observed one")
    return Support(forbidden, known)


def write_solution(fitted: Ensemble, out: Writer) -> Fields:
    return {
        "targets_observed": bool(fitted.targets.observed),
        "notes": list(fitted.targets.notes),
        "n_directions": len(fitted.face.directions),
        "families": [_write_family(fitted, b, f"families/{n}", out) for n, b in enumerate(fitted.layout.blocks)],
    }


def _write_family(fitted: Ensemble, block: Block, name: str, out: Writer) -> Fields:
    targets, span = fitted.targets, block.span
    fields: Fields = {
        "constraint": block.family.constraint.name,
        "side": block.family.side,
        "groups": [{"labels": labels} for labels in _axes(block.groups)],
        "multipliers": out.floats(f"{name}/multipliers", fitted.multipliers[span]),
    }
    if targets.free[block.start]:
        fields["targets"] = out.floats(f"{name}/targets", targets.values[span])
    else:
        limits = 0.0 if targets.held_limits is None else targets.held_limits[span]
        fields["held"] = out.floats(f"{name}/held", np.where(limits, np.copysign(np.inf, limits), targets.held[span]))
    parts = [direction[span] for direction in fitted.face.directions]
    if any(part.any() for part in parts):
        groups = [np.flatnonzero(part) for part in parts]
        fields["directions"] = {
            "number": out.integers(f"{name}/number", np.repeat(np.arange(len(parts)), list(map(len, groups)))),
            "group": out.integers(f"{name}/group", np.concatenate(groups)),
            "weight": out.floats(f"{name}/weight", np.concatenate([part[part != 0] for part in parts])),
        }
    return fields


def read_solution(section: HeaderObject, layout: Layout, resources: Resources) -> tuple[Targets, list[Array], Array]:
    """The targets, the face's directions and the finite multipliers, in this release's order."""
    families = section.sections("families")
    saved = {(family.get("constraint", str), family.get("side", str)): family for family in families}
    names = [(block.family.constraint.name, block.family.side) for block in layout.blocks]
    ensure(len(families) == len(names) and set(saved) == set(names), "the multipliers are not those of the model")
    count = section.number("n_directions", 0, 10**9, whole=True)
    resources.require(8.0 * count * layout.size, "The boundary of the saved fit")
    (values, held, multipliers), directions = np.zeros((3, layout.size)), np.zeros((count, layout.size))
    free = np.ones(layout.size, bool)
    for block, name in zip(layout.blocks, names, strict=True):
        family, size = saved[name], block.groups.size
        places = block.start + _places(block, [axis.texts("labels") for axis in family.sections("groups")])
        multipliers[places] = family.floats("multipliers", size, finite=False)
        if family.has("held"):
            free[places], held[places] = False, family.floats("held", size, finite=False)
        else:
            values[places] = family.floats("targets", size)
        if family.has("directions"):
            entries = family.section("directions")
            number = entries.integers("number", 0, count - 1)
            group = entries.integers("group", 0, size - 1, len(number))
            directions[number, places[group]] = entries.floats("weight", len(number))
    ensure(not np.isnan(held).any(), "a held multiplier is not a number")
    ensure(directions.any(axis=1).all(), "a direction of the boundary is empty")
    limits, observed = np.sign(held) * np.isinf(held), section.get("targets_observed", bool)
    ensure(layout.data.observed or not observed, "the targets are said to be observed, but there are no edges")
    notes = tuple(section.texts("notes"))
    targets = Targets(values, free, np.where(limits, 0.0, held), observed, notes, limits if limits.any() else None)
    return targets, list(directions), multipliers


def _axes(groups: Groups) -> list[list[str]]:
    """The labels of each key. The groups are all their combinations."""
    if len(groups.shape) == 1:
        return [[str(label) for label in groups.labels()]]
    return [
        [groups.label(code * math.prod(groups.shape[n + 1 :]))[n] for code in range(size)]
        for n, size in enumerate(groups.shape)
    ]


def _places(block: Block, saved: list[list[str]]) -> Array:
    """Where each saved group lies in the block, found by its labels."""
    groups, axes = block.groups, _axes(block.groups)
    if saved == axes:
        return np.arange(groups.size)
    if list(map(sorted, saved)) != list(map(sorted, axes)):
        raise Damaged(f"the groups of {block.family.name} are not those of the network")
    orders = []
    for then, now in zip(saved, axes, strict=True):
        position = {label: n for n, label in enumerate(_numbered(now))}
        orders.append([position[label] for label in _numbered(then)])
    places = np.arange(groups.size).reshape(groups.shape)[np.ix_(*orders)].ravel()
    # Of (a, b) and (b, a), an unordered family uses the one that comes first, in the file and in the block alike.
    first, used = groups.canonical(np.arange(groups.size)), groups.canonical(places)
    return np.where(first == np.arange(groups.size), used, places + places[first] - used)


def _numbered(labels: Sequence[str]) -> list[tuple[str, int]]:
    """Numbers that differ only beyond 15 digits share a label, and are told apart by their order."""
    seen: Counter[str] = Counter()
    numbered = []
    for label in labels:
        numbered.append((label, seen[label]))
        seen[label] += 1
    return numbered
