"""The layers of a list: its columns of categories, and several columns of counts."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.layers import LAYER, layer_columns, layers_of
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

COLUMN_OF_COUNTS = "variable"  # beside other layer columns, as pandas calls it on melting a table
_SLIP = 0.75  # the likeness, from 0 to 1, from which a name is taken for a misspelt column
_FEWEST_IN_TWO_BREAKDOWNS = 4  # columns of counts


def with_layer_columns(table: Table, options: Options) -> Table:
    """The table, knowing the columns that `--layer` names. Another name is for its several columns of counts."""
    columns, axis = list(options.layer), None
    new_names = [name for name in map(str, columns) if _is_new_name(table, name)]
    if len(new_names) == 1 and "," not in new_names[0] and len(count_places(table, options)) > 1:
        columns.remove(new_names[0])
        axis = names.identifier(new_names[0])
    try:
        places = [table.find(wanted, "--layer") for wanted in columns]
    except InputError as error:
        if not new_names:
            raise
        repeat = " Repeat --layer for each column." if any("," in name for name in new_names) else ""
        raise InputError(f"{error}{repeat} If each layer has a column of counts, name those with --weight.") from None
    return replace(table, layers=tuple(dict.fromkeys(places)), axis_of_counts=axis)


def _is_new_name(table: Table, name: str) -> bool:
    """Whether it is no column, nor a slip for one."""
    if name.lstrip("-").isdigit() or not names.identifier(name):
        return False
    header = [names.identifier(label) for label in table.header or []]
    return "," in name or not get_close_matches(names.identifier(name), header, cutoff=_SLIP)


def count_places(table: Table, options: Options) -> list[int]:
    """The columns that `--weight` names, one by one or with commas between them."""
    places = []
    for wanted in options.weights:
        is_list = isinstance(wanted, str) and "," in wanted and not table.has_column(wanted)
        places += [table.find(name, "--weight") for name in (str(wanted).split(",") if is_list else [wanted])]
    if clash := [place for place in places if place in table.layers]:
        raise InputError(f"--weight and --layer are both {table.title(clash[0])}. Name two columns.")
    return list(dict.fromkeys(places))


def in_layers(flows: Flows, table: Table, counts: Mapping[int, Array], options: Options) -> Flows:
    """The flows of a table's rows in the layers of its columns, and in one for each of several columns of `counts`.

    With `--listed-only`, a blank in one of those lists no pair, as in a matrix.
    """
    columns = layer_columns(table)
    if len(counts) > 1:
        _refuse_total(table, counts)
        flows.notes.extend(_two_breakdowns(table, counts))
        grid, labels = np.array(list(counts.values())), table.labels()
        skips_blanks = options.listed_only and not options.missing_as_zero
        place, rows = np.nonzero(~(np.isnan(grid) & skips_blanks))
        which = Column(cells.objects(labels[k] for k in counts), place)
        columns = {name: Column(column.values, column.codes[rows]) for name, column in columns.items()}
        name = table.axis_of_counts or (COLUMN_OF_COUNTS if columns else LAYER)
        columns[f"{name}_" if name in columns else name] = which
        flows = replace(
            flows,
            pairs=flows.pairs.take(rows),
            weight=grid[place, rows],
            entry="cell",
            where=lambda k: table.where(rows[k]),
            attributes={name: values[rows] for name, values in flows.attributes.items()},
        )
    if not columns:
        return flows
    layers, layer = layers_of(table.name, columns)
    return replace(flows, pairs=replace(flows.pairs, layer=layer), layers=layers)


def _refuse_total(table: Table, counts: Mapping[int, Array]) -> None:
    """A column that is the sum of the others on every row would count their events twice."""
    whole = np.nansum(list(counts.values()), axis=0)
    for place, values in counts.items() if len(counts) > 2 else ():
        parts = [other for other in counts if other != place and np.nan_to_num(counts[other]).any()]
        if len(parts) > 1 and len(table) > 2 and np.allclose(2 * values, whole, rtol=1e-9, atol=0):
            raise InputError(
                f"{table.name}: {table.title(place)} is the sum of {listed(map(table.title, parts))}, so its events "
                "would count twice. Leave it out of --weight."
            )


def _two_breakdowns(table: Table, counts: Mapping[int, Array]) -> list[str]:
    """A note if the first columns add up to the next ones on every row, as jobs by age do to jobs by earnings."""
    places = sorted(place for place in counts if np.nan_to_num(counts[place]).any())
    if len(places) < _FEWEST_IN_TWO_BREAKDOWNS or len(table) <= 2:
        return []
    running = np.nancumsum([counts[place] for place in places], axis=0)
    totals = running.sum(axis=1)
    for middle, last in np.argwhere(np.triu(np.isclose(2 * totals[:, None], totals, rtol=1e-9, atol=0), 1)):
        if np.allclose(2 * running[middle], running[last], rtol=1e-9, atol=0):
            first, second = (listed(map(table.title, part)) for part in np.split(places[: last + 1], [middle + 1]))
            return [f"{first} add up to the same as {second} on every row, so sums over layers count events twice."]
    return []
