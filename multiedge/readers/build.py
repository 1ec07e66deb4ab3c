"""From labelled flows and nodes to the arrays of a network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from multiedge.guards import counted
from multiedge.readers.align import Index, Repeats, check_spelling, node_columns
from multiedge.readers.detect.attributes import with_sides
from multiedge.readers.edge_attributes import pair_attributes
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, NodeTable, checked_counts
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array, Data, PairTable

_SWAPPED = {"source": "target", "target": "source"}


def targets_only(tables: Sequence[NodeTable], options: Options, notes: list[str]) -> Data:
    first = tables[0]
    if options.kind in (None, "bipartite"):
        first = with_sides(first, insist=options.kind == "bipartite")
    kind = options.kind or ("directed" if first.side is None else "bipartite")
    if kind == "bipartite" and (first.side is None or len(set(first.side)) < 2):
        raise InputError(
            f"{first.name} does not say which nodes are on each side. Add a column 'side' that holds 'source' or "
            "'target', or fill out_strength for the sources and in_strength for the targets."
        )
    tables = [first, *tables[1:]]
    index = replace(_index(kind, [], [], tables), layers=first.layers)
    self_loops = _check_self_loops(kind, options.self_loops)
    notes.append(f"There are no edges, only targets; the network is {kind}, {_loop_words(kind, self_loops)}.")
    columns = {name: values for table in tables for name, values in node_columns(table, index, notes).items()}
    notes.extend(_layer_notes(index))
    weight = np.zeros(0, float if options.real_valued else np.int64)
    return replace(index.empty, weight=weight, self_loops=self_loops, observed=False, node_data=columns)


def observed(flows: Flows, nodes: NodeTable | None, options: Options) -> Data:
    notes, kind = flows.notes, options.kind or flows.kind or "directed"
    weight = checked_counts(flows, options)
    if options.transpose:
        flows.pairs = flows.pairs.reversed()
        flows.roles = {part: _SWAPPED.get(role, role) for part, role in flows.roles.items()}
        notes.append("Swapped sources and targets.")
    index, tables = _nodes_of(flows, nodes, kind)
    index = replace(index, layers=flows.layers)
    source, target = index.locate(flows.pairs)
    groups = Repeats(index.keys(source, target))
    keys, weight = groups.keys, _merged(flows, groups, weight, (source, target), index, options)
    pair_data = pair_attributes(flows, groups, index, fill=not options.listed_only)
    if options.fractional == "round":
        weight = _rounded(weight, notes)
    source, target = np.divmod(keys[weight > 0], index.size)
    weight = weight[weight > 0]

    loops = source == target
    self_loops = _check_self_loops(kind, loops.any() if options.self_loops is None else options.self_loops)
    if loops.any() and not self_loops:
        lost = weight[loops].sum()
        amount = f"a total of {lost:,.10g}" if options.real_valued else counted(lost, "event")
        notes.append(f"Dropped {counted(loops.sum(), 'self-loop')} with {amount}.")
        source, target, weight = source[~loops], target[~loops], weight[~loops]
    if not len(weight) and options.fractional == "round" and not loops.any() and (flows.weight > 0).any():
        raise InputError(
            f"Every count of {flows.name} rounds to 0 (the largest is {np.nanmax(flows.weight):.3g}). If they are "
            "shares or rates, turn them into counts; or pass --fractional keep, or --fractional margins for their sums."
        )
    if not len(weight):
        raise InputError(f"{flows.name} has no events{' but self-loops' * bool(loops.any())}. Check the file.")
    notes.insert(1, f"The network is {kind}, {_loop_words(kind, self_loops)}.")
    columns = {name: values for table in tables for name, values in node_columns(table, index, notes).items()}
    notes[2:2] = _layer_notes(index)
    data = replace(index.empty, source=source, target=target, weight=weight, self_loops=self_loops)
    data = replace(data, node_data=columns, pair_data=pair_data)
    if options.listed_only:
        data = _only_listed(data, keys, index, notes)
    _remark(data, options.kind or flows.kind, notes)
    if options.fractional == "margins":
        return _margins(data, notes)
    return data if options.real_valued else replace(data, weight=weight.astype(np.int64))


def _layer_notes(index: Index) -> list[str]:
    if index.layers is None:
        return []
    columns, labels = " and ".join(map(repr, index.layers.columns)), index.layers.labels
    shown = listed((f"({label})" for label in labels) if len(index.layers.columns) > 1 else labels, 8)
    notes = [f"The network has {counted(len(labels), 'layer')}, by {columns}: {shown}."]
    if alike := cells.lookalikes(labels):
        notes.append(f"'{alike[0]}' and '{alike[1]}' look alike but are different layers.")
    return notes


def _only_listed(data: Data, keys: Array, index: Index, notes: list[str]) -> Data:
    if not data.self_loops:
        keys = keys[keys // index.size != keys % index.size]
    notes.append(f"The network allows only the {counted(len(keys), 'listed pair')}, of {data.n_pairs:,}.")
    return replace(data, listed=index.table(keys, np.ones(len(keys))))


def describes_result(note: str) -> bool:
    """Whether building the network again would make this note stale."""
    return (
        note.startswith(("The network is", "The network has", "The network allows", "There are no edges"))
        or " isolated node" in note
    )


def _check_self_loops(kind: str, wanted: object) -> bool:
    if wanted and kind == "bipartite":
        raise InputError("A bipartite network cannot have self-loops. Leave out --self-loops.")
    return bool(wanted)


def _loop_words(kind: str, self_loops: bool) -> str:
    return "from sources to targets" if kind == "bipartite" else f"with{'' if self_loops else 'out'} self-loops"


def _nodes_of(flows: Flows, nodes: NodeTable | None, kind: str) -> tuple[Index, list[NodeTable]]:
    pairs = flows.pairs
    tables = [flows.nodes] if flows.nodes else []
    if nodes is not None:
        size = len(pairs.origins) + (kind == "bipartite") * len(pairs.destinations)
        ours = {*pairs.origins, *pairs.destinations}
        labels = pd.unique(nodes.ids)
        if flows.numbered and nodes.layer is not None and kind != "bipartite" and set(labels) != ours:
            if len(labels) == size:  # its first rows name the nodes
                return _by_position(flows, NodeTable(nodes.name, labels, {}), kind)[0], [nodes]
        elif flows.numbered and (nodes.numbered or set(nodes.ids) != ours) and len(nodes.ids) == size:
            return _by_position(flows, nodes, kind)
        if flows.numbered and set(nodes.ids) != ours:
            raise InputError(
                f"{flows.name} has {size:,} nodes and no labels, but {nodes.name} has {len(nodes.ids):,} rows. "
                "Give one row for each node, in the order of the matrix."
            )
        if nodes.numbered and not ours <= set(nodes.ids):
            raise InputError(f"{nodes.name} has no column with the ids of the nodes. Add one called 'id'.")
        check_spelling(nodes.name, set(nodes.ids), ours)
        tables.append(with_sides(nodes, insist=False) if kind == "bipartite" else nodes)
    return _index(kind, list(pairs.origins), list(pairs.destinations), tables), tables


def _by_position(flows: Flows, nodes: NodeTable, kind: str) -> tuple[Index, list[NodeTable]]:
    """A matrix without labels takes them from a node table of the same length, sources first."""
    pairs, split = flows.pairs, len(flows.pairs.origins) * (kind == "bipartite")
    ids = nodes.ids
    if nodes.numbered:
        ids = np.concatenate([pairs.origins, pairs.destinations]) if split else pairs.origins
    else:
        flows.notes.append(f"The rows and columns take their ids from {nodes.name}, in its order.")
    index = Index(kind, ids.copy(), split)
    if any(len(set(index.side(side))) < len(index.side(side)) for side in (0, 1)):
        raise InputError(f"{nodes.name} repeats an id, so it cannot label the matrix. Give each node its own.")
    flows.pairs = replace(pairs, origins=index.side(0), destinations=index.side(1))
    return index, [replace(nodes, ids=ids, side=(np.arange(len(ids)) >= split).astype(int) if split else None)]


def _index(kind: str, origins: list[str], destinations: list[str], tables: Sequence[NodeTable]) -> Index:
    if kind != "bipartite":
        return Index(kind, cells.in_order([*origins, *destinations, *(x for table in tables for x in table.ids)]))
    for table in tables:
        if table.side is None:
            continue
        first, second = set(table.ids[table.side == 0]), set(table.ids[table.side == 1])
        if crossed := (set(origins) & (second - first)) - set(destinations):
            raise InputError(
                f"{table.name} puts {listed(sorted(crossed))} among the targets, but the edges start there. "
                "Mend the sides, or pass --transpose."
            )
        origins, destinations = [*origins, *first], [*destinations, *second]
    sides = cells.in_order(origins), cells.in_order(destinations)
    return Index(kind, np.concatenate(sides), len(sides[0]))


def _merged(
    flows: Flows, groups: Repeats, weight: Array, ends: tuple[Array, Array], index: Index, options: Options
) -> Array:
    """The count of each distinct pair."""
    total, mirrored = groups.sum(weight), 0
    if index.kind == "undirected" and groups.repeats:
        forth, back = groups.sum(weight * (ends[0] < ends[1])), groups.sum(weight * (ends[0] > ends[1]))
        both = (forth > 0) & (back > 0)
        mirrored = int(both.sum())
        if mirrored and _count_once(flows, forth, back, groups.keys, index, options):
            flows.notes.append(
                f"Counted once the {counted(mirrored, 'pair')} given in both directions; "
                "--both-directions sum adds them."
            )
            total = np.where(both, forth, total)
        elif mirrored:
            flows.notes.append(f"Added the two directions of {counted(mirrored, 'pair')}.")
    if flows.rows and groups.repeats > mirrored:
        flows.notes.append(f"Summed {counted(groups.repeats - mirrored, f'repeated {flows.entry}')}.")
    if flows.rows and (zeros := (weight == 0).sum()):
        flows.notes.append(f"A count of 0 gives no edge ({counted(zeros, flows.entry)}).")
    return total


def _count_once(flows: Flows, forth: Array, back: Array, keys: Array, index: Index, options: Options) -> bool:
    """Whether the two directions of an undirected pair are the same events, written twice."""
    both = (forth > 0) & (back > 0)
    unequal = both & ~np.isclose(forth, back, rtol=1e-12, atol=0)
    if options.both_directions == "once" and unequal.any():
        k = unequal.argmax()
        raise InputError(
            f"{flows.name}: {index.label(keys[k])} has {forth[k]:.15g} one way and {back[k]:.15g} the other, so "
            "they are not the same events. Mend it, or pass --both-directions sum."
        )
    if options.both_directions or flows.mirrors == "sum":
        return options.both_directions == "once"
    one_way = (forth > 0) != (back > 0)
    if not unequal.any() and not one_way.any():
        if flows.mirrors != "log":
            return True
        raise InputError(
            f"{flows.name} lists every pair as often in one direction as in the other. Each row could be an event "
            "(--both-directions sum), or each event could be listed twice (--both-directions once). Say which."
        )
    # Mostly mirrored looks like a symmetric table with a slip in it; adding would double the rest.
    equal = both & ~unequal
    if 2 * equal.sum() > (both | one_way).sum() or (flows.mirrors == "ask" and not unequal.any()):
        raise InputError(
            f"{flows.name} gives {index.label(keys[equal.argmax()])} in both directions with the same count, but not "
            f"{index.label(keys[(unequal | one_way).argmax()])}. Pass --both-directions sum to add the directions, "
            "or --both-directions once if they are the same events."
        )
    return False


def _rounded(weight: Array, notes: list[str]) -> Array:
    whole = np.rint(weight)
    if changed := (whole != weight).sum():
        notes.append(
            f"Rounded {counted(changed, 'count')}, {((whole == 0) & (weight > 0)).sum():,} of them to 0; "
            f"the total went from {weight.sum():,.10g} to {whole.sum():,.0f}."
        )
    return whole


def _remark(data: Data, stated_kind: str | None, notes: list[str]) -> None:
    """Things that are legal, but that the user may not have meant."""
    ids = data.ids[data.positions[0]]
    sends, receives = (np.bincount(data.node_of[ends], minlength=len(ids)) > 0 for ends in (data.source, data.target))
    if len(isolated := ids[~(sends | receives)]):
        notes.append(f"{counted(len(isolated), 'isolated node')}: {listed(isolated)}.")
    if marked := names.marked_twin(ids):
        notes.append(f"'{marked}' may be '{names.without_footnote(marked)}' with a footnote, but is a node of its own.")
    if data.kind == "bipartite":
        if shared := set(data.ids[data.origins]) & set(data.ids[data.destinations]):
            notes.append(f"{counted(len(shared), 'label')} on both sides, each as two nodes: {listed(sorted(shared))}.")
        return
    if alike := cells.lookalikes(ids):
        notes.append(f"'{alike[0]}' and '{alike[1]}' look alike but are different nodes.")
    if stated_kind is None and len(data.weight) > 3:
        if not (sends & receives).any():
            notes.append("No source is also a target; if they are two kinds of node, pass --kind bipartite.")
        elif np.array_equal(sends, receives) and _is_symmetric(data):
            notes.append("Every pair has the same count both ways; if it has no direction, pass --kind undirected.")


def _is_symmetric(data: Data) -> bool:
    if not np.array_equal(np.bincount(data.source, data.weight), np.bincount(data.target, data.weight)):
        return False
    counts = PairTable(data.size, data.source * data.size + data.target, data.weight)
    return np.array_equal(counts.lookup(data.target, data.source), data.weight)


def _margins(data: Data, notes: list[str]) -> Data:
    out, into = (np.bincount(ends, data.weight, data.size) for ends in (data.source, data.target))
    if data.kind == "bipartite":
        out[data.n_sources :], into[: data.n_sources] = np.nan, np.nan
    targets = {"strength": out + into} if data.kind == "undirected" else {"out_strength": out, "in_strength": into}
    notes.append(f"Kept only the margins, as the targets {' and '.join(targets)} ({data.weight.sum():,.10g} events).")
    columns = {**data.node_data, **targets}
    none = np.zeros(0, np.int64)
    return replace(data, source=none, target=none, weight=none, observed=False, node_data=columns)
