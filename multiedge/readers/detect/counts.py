"""Which column of a list holds the counts. A name or the numbers themselves must rule out every other."""

import numpy as np

from multiedge.readers.detect.layered import count_places
from multiedge.readers.detect.sums import ODDS_TO_DROP, in_steps
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.table import Ends, Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array


def find_counts(table: Table, ends: Ends, options: Options) -> list[int]:
    """No column if each row is one event. Several, which are layers, only if `--weight` names them."""
    if places := count_places(table, options):
        if clash := [place for place in places if place in ends]:
            raise InputError(f"--weight is {table.title(clash[0])}, which holds one end of the pairs. Name another.")
        return places
    taken = (*ends, *table.layers)
    others = [place for place in range(table.width) if place not in taken and not table.is_row_number(place)]
    if options.count_rows or not others:
        return []
    numeric = [place for place in others if _has_counts(table.columns[place])]
    possible = [place for place in numeric if not names.is_no_count(table.heading(place))] or numeric
    named = named_counts(table, ends)
    if len(named) == 1 and not _is_contested(table, ends, named[0], possible):
        return named
    rivals = named if len(named) > 1 else sorted({*named, *possible})
    if len(rivals) != 1:
        raise _question(table, rivals, others)
    if reason := _not_counts(table, ends, rivals[0]):
        raise InputError(
            f"{table.name}: {reason}. Pass --count-rows if each row is one event, "
            f"or --weight {rivals[0] + 1} if that column holds the counts."
        )
    return rivals


def named_counts(table: Table, ends: Ends) -> list[int]:
    taken = (*ends, *table.layers)
    found = [place for place in range(table.width) if place not in taken and names.is_count(table.heading(place))]
    return [place for place in found if _is_graph_weight(table, ends, place)] or found


def _has_counts(column: Column) -> bool:
    """One number is enough, whatever stands in place of the others."""
    texts = list(map(cells.text_of, column.values[:200]))
    return any(map(cells.is_number, texts)) or all(cells.is_withheld(text) and not text[0].isalnum() for text in texts)


def _question(table: Table, rivals: list[int], others: list[int]) -> InputError:
    which = listed(map(table.title, rivals or others), 12)
    problem = f"any of {which} could hold the counts" if rivals else f"there are no counts in {which}"
    several = " Several, with commas between them, are read as layers." if len(rivals) > 1 else ""
    grid = rivals and table.columns[1].mostly_numbers()
    return InputError(
        f"{table.name}: {problem}. Pass --count-rows if each row is one event, or name the column of counts with "
        f"--weight.{several}{' For a matrix, pass --layout matrix.' if grid else two_labels_hint(table)}"
    )


def two_labels_hint(table: Table) -> str:
    """Advice for a table that may be a matrix whose rows have both a code and a name."""
    wide = table.width > 3 and all(column.mostly_numbers() for column in table.columns[2:50])
    if not wide or names.end_candidates(table.header or []) or table.columns[1].mostly_numbers():
        return ""
    return f" If this is a matrix with two columns of labels, keep one: delete {table.title(0)} or {table.title(1)}."


def _is_contested(table: Table, ends: Ends, place: int, possible: list[int]) -> bool:
    """Whether the table itself speaks against a column that is named like counts. Other numbers alone do not."""
    name, values = table.heading(place), table.amounts(place)
    rivals = [other for other in possible if other != place]
    if not rivals:
        return names.is_no_count(name) and _are_ids(values)  # `trip`
    if _is_graph_weight(table, ends, place):
        return False
    if names.hinted_axis(name) or any(_describes_end(table, end, values, rivals) for end in ends):
        return True
    beside_goods = any(names.has_word(table.heading(other), names.GOODS_WORDS) for other in rivals)
    return beside_goods and names.identifier(name) in names.AMOUNT_NAMES


def _is_graph_weight(table: Table, ends: Ends, place: int) -> bool:
    """Beside `source`, `weight` is a graph's word for the counts. Elsewhere it may be kilograms."""
    return [names.identifier(table.heading(k)) for k in (ends[0], place)] == ["source", "weight"]


def _describes_end(table: Table, end: int, values: Array, rivals: list[int]) -> bool:
    """Whether each node has one value on all its rows: the sum of another column, or too often for chance."""
    nodes = table.columns[end].codes
    of_node = np.zeros(nodes.max() + 1)
    of_node[nodes] = values
    if len(of_node) == len(values) or not np.ptp(values) or not np.array_equal(of_node[nodes], values):
        return False
    if any(np.allclose(np.bincount(nodes, table.amounts(other)), of_node, atol=0) for other in rivals):
        return True
    of_node = in_steps(of_node)[0] if table.real_valued else of_node
    repeats = np.bincount(nodes) - 1  # a count is about one in n to be n again
    return bool(repeats @ np.log(np.maximum(of_node, 1)) >= np.log(ODDS_TO_DROP))


def _not_counts(table: Table, ends: Ends, place: int) -> str | None:
    """What speaks against the only column of numbers, which is not named like counts."""
    title, values = table.title(place), table.amounts(place)
    repeats = len(table) - 1 - table.pair_codes(ends).max()
    are_amounts = table.real_valued and bool((values != np.rint(values)).any())  # of any size, in some unit
    if names.is_time(table.heading(place)) or (not are_amounts and _are_times(values[values != 0], repeats)):
        return f"{title} looks like times ({table.columns[place].cell(0)}), not counts"
    if names.is_no_count(table.heading(place)) and not (table.real_valued and names.is_amount(table.heading(place))):
        return f"{title} does not sound like counts"
    if repeats >= max(3, 0.2 * len(table)) and (values != 1).any():
        return f"{repeats:,} of {len(table):,} rows repeat a pair, as in a log, so {title} may hold times or ids"
    numbers_rows = place < min(ends) and len(values) > 1 and np.array_equal(values, np.arange(len(values)) + 1)
    if numbers_rows or (not are_amounts and _are_ids(values)):
        return f"{title} looks like ids ({table.columns[place].cell(0)}), not counts"
    if any(cells.are_percentages(np.bincount(table.columns[end].codes, values)) for end in ends) and values.min() < 98:
        return f"{title} adds up to 100 for each node, as percentages do"
    return None


def _are_ids(values: Array) -> bool:
    """Numbers in sequence, or long ones that all differ but start alike."""
    if len(values) < 5:
        return False
    alike = values.min() >= 10_000 and values.max() < 1.2 * values.min() and len(np.unique(values)) == len(values)
    return bool(alike or (np.diff(values) == 1).all())


def _are_times(values: Array, repeats: int) -> bool:
    if not len(values):
        return False
    low, high = values.min(), values.max()
    if (low >= 1e8 and high < 5 * low) or (low >= 19000101 and high <= 21001231):  # since 1970, or 20240131
        return True
    if len(values) > 1 and low >= 1900 and high <= 2100:
        return True
    days = low >= 30_000 and high <= 60_000  # as a spreadsheet numbers them
    in_sequence = (np.diff(values) >= 0).all() and len(np.unique(values)) >= 8
    return bool(in_sequence or days) and repeats > 0
