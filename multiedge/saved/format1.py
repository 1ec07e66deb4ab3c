"""Each part of a saved fit, written and read side by side. docs/saved-fits.md is the specification."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from multiedge.fitting.solution import CountedPairs
from multiedge.network import Network, data_of
from multiedge.saved.container import BYTES_PER_NUMBER, MAX_WHOLE, Damaged, HeaderObject, Writer, ensure
from multiedge_derive.errors import InputError
from multiedge_derive.language.parser import write
from multiedge_derive.system import System
from multiedge_numeric.data import KINDS, Array, Data, PairTable
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block, Support
from multiedge_numeric.problem.groups import Groups
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.problem.targets import Targets

MAX_COUNT = 2**63 - 1  # counts are 64-bit integers
Fields = dict[str, Any]  # an object of the header, on its way out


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
    edges = {
        "source": out.integers("edges/source", data.source),
        "target": out.integers("edges/target", data.target),
        "weight": out.integers("edges/weight", data.weight),
    }
    return {
        "kind": data.kind,
        "self_loops": bool(data.self_loops),
        "n_sources": int(data.n_sources),
        "notes": list(network.notes),
        "ids": data.ids.tolist(),
        "edges": edges if data.observed else None,
        "node_attributes": [
            {"name": name, **_write_column(values, f"nodes/{n}", out)}
            for n, (name, values) in enumerate(data.node_data.items())
        ],
        "pair_attributes": [
            {"name": name, **_write_table(table, f"pairs/{n}", out)}
            for n, (name, table) in enumerate(data.pair_data.items())
        ],
    }


def read_network(section: HeaderObject) -> Network:
    kind = section.get("kind", str)
    ids = section.texts("ids")
    self_loops = section.get("self_loops", bool)
    ensure(kind in KINDS, "the network's kind is unknown")
    size = len(ids)
    # A bipartite network has its sources first, and a node on each side. Any other has n_sources = 0.
    fewest, most = (1, size - 1) if kind == "bipartite" else (0, 0)
    n_sources = section.number("n_sources", fewest, most, whole=True)
    ensure(len(set(ids[:n_sources])) + len(set(ids[n_sources:])) == size, "a node's id is repeated")

    observed = section.has("edges")
    source = target = weight = np.zeros(0, np.int64)
    if observed:
        source, target, weight = _read_edges(section.section("edges"), size, n_sources)
        ensure(kind != "undirected" or (source <= target).all(), "an undirected edge has its higher node first")
        ensure(self_loops or (source != target).all(), "it has a self-loop, but does not allow them")

    nodes = {one.get("name", str): _read_column(one, size) for one in section.sections("node_attributes")}
    ensure(all(len(values) == size for values in nodes.values()), "a node attribute has the wrong length")
    pairs = {one.get("name", str): _read_table(one, size) for one in section.sections("pair_attributes")}
    data = Data(kind, np.array(ids, object), source, target, weight, self_loops, n_sources, observed, nodes, pairs)
    return Network(data, tuple(section.texts("notes")))


def _read_edges(section: HeaderObject, size: int, n_sources: int) -> CountedPairs:
    source = section.integers("source", 0, (n_sources or size) - 1)
    target = section.integers("target", n_sources, size - 1, len(source))
    weight = section.integers("weight", 1, MAX_COUNT, len(source))
    ensure(weight.sum(dtype=float) < MAX_COUNT, "the counts add up to too many events")
    ensure((np.diff(source * size + target) > 0).all(), "the edges are repeated or out of order")
    return CountedPairs(source, target, weight)


def _write_column(values: Array, name: str, out: Writer) -> Fields:
    if values.dtype == object:
        return {"texts": values.tolist()}
    return {"values": out.floats(name, values)}


def _read_column(section: HeaderObject, size: int) -> Array:
    if section.has("texts"):
        return np.array(section.texts("texts", gaps=True), object)
    return section.floats("values", size, finite=False)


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
    forbidden = known = None
    if header.has("forbidden_pairs"):
        forbidden = _read_table(header.section("forbidden_pairs"), data.size)
    if header.has("known_pairs"):
        known = _read_table(header.section("known_pairs"), data.size)
    if forbidden is not None:
        _check_pairs(forbidden, data)
    if known is not None:
        _check_pairs(known, data)
        _check_known_counts(known, data)
    return Support(forbidden, known)


def _check_pairs(table: PairTable, data: Data) -> None:
    """The pairs must be those of this kind of network."""
    i, j = np.divmod(table.keys, data.size)
    ensure(np.isfinite(table.values).all(), "a forbidden or known pair has no value")
    if data.kind == "bipartite":
        ensure(((i < data.n_sources) & (j >= data.n_sources)).all(), "a pair is one-sided")
    if data.kind == "undirected":
        ensure((table.lookup(j, i) == table.values).all(), "a pair is listed one way only")


def _check_known_counts(known: PairTable, data: Data) -> None:
    counts = known.values
    ensure(((counts >= 0) & (counts % 1 == 0)).all(), "a known count is not a whole number")
    if not data.observed:
        return
    i, j = np.divmod(known.keys, data.size)
    if data.kind == "undirected":
        i, j = np.minimum(i, j), np.maximum(i, j)
    ensure((data.counts.lookup(i, j, 0) == counts).all(), "a known count is not the observed one")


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
