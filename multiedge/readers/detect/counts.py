"""Which column of a list holds the counts. A name or the numbers themselves must rule out every other."""

import numpy as np

from multiedge.readers.raw import cells, names
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.table import Ends, Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array


def find_counts(table: Table, ends: Ends, options: Options) -> int | None:
    """None if each row is one event."""
    if options.weight is not None:
        place = table.find(options.weight, "--weight")
        if place in ends:
            raise InputError(f"--weight is {table.title(place)}, which holds one end of the pairs. Name another.")
        return place
    others = [place for place in range(table.width) if place not in ends and not table.is_row_number(place)]
    if options.count_rows or not others:
        return None
    numeric = [place for place in others if table.columns[place].could_be_counts() and not _is_empty(table, place)]
    possible = [place for place in numeric if not names.is_no_count(table.heading(place))] or numeric
    named = named_counts(table, ends)
    if len(named) == 1 and not _could_be_a_total(table, ends, named[0], possible):
        return named[0]
    rivals = named if len(named) > 1 else possible
    if len(rivals) != 1:
        raise _question(table, rivals, others)
    if reason := _not_counts(table, ends, rivals[0]):
        raise InputError(
            f"{table.name}: {reason}. Pass --count-rows if each row is one event, "
            f"or --weight {rivals[0] + 1} if that column holds the counts."
        )
    return rivals[0]


def named_counts(table: Table, ends: Ends) -> list[int]:
    """Beside `source` and `target`, `weight` is a graph's word for the counts. Elsewhere it may be kilograms."""
    found = [place for place in range(table.width) if place not in ends and names.is_count(table.heading(place))]
    is_graph = names.identifier(table.heading(ends[0])) == "source"
    return [place for place in found if is_graph and names.identifier(table.heading(place)) == "weight"] or found


def _is_empty(table: Table, place: int) -> bool:
    return all(cells.text_of(value).lower() in cells.MISSING for value in table.columns[place].values[:20])


def _question(table: Table, rivals: list[int], others: list[int]) -> InputError:
    which = listed(map(table.title, rivals or others), 12)
    problem = f"any of {which} could hold the counts" if rivals else f"there are no counts in {which}"
    grid = rivals and table.columns[1].mostly_numbers()
    return InputError(
        f"{table.name}: {problem}. Pass --count-rows if each row is one event, or name the column of counts with "
        f"--weight.{' For a matrix, pass --layout matrix.' if grid else two_labels_hint(table)}"
    )


def two_labels_hint(table: Table) -> str:
    """Advice for a table that may be a matrix whose rows have both a code and a name."""
    wide = table.width > 3 and all(column.mostly_numbers() for column in table.columns[2:50])
    if not wide or names.end_candidates(table.header or []) or table.columns[1].mostly_numbers():
        return ""
    return f" If this is a matrix with two columns of labels, keep one: delete {table.title(0)} or {table.title(1)}."


def _could_be_a_total(table: Table, ends: Ends, place: int, possible: list[int]) -> bool:
    """Whether a column named like counts may describe one end of the pair, while a rival holds the counts."""
    rivals = [table.amounts(other) for other in possible if other != place]
    if not rivals:
        return False
    values = table.amounts(place)
    if names.is_total(table.heading(place)):
        return len(rivals) < 2 or not np.array_equal(values, sum(rivals))
    varies = values.min() < values.max()
    return varies and any(_is_constant(values, table.columns[end].codes) for end in ends)


def _is_constant(values: Array, groups: Array) -> bool:
    """Whether each group has one value, and some group says so twice."""
    one = np.zeros(groups.max() + 1)
    one[groups] = values
    return len(one) < len(values) and np.array_equal(one[groups], values)


def _not_counts(table: Table, ends: Ends, place: int) -> str | None:
    """What speaks against the only column of numbers, which is not named like counts."""
    title, values = table.title(place), table.amounts(place)
    repeats = len(table) - 1 - table.pair_codes(ends).max()
    if names.is_time(table.heading(place)) or _are_times(values[values != 0], repeats):
        return f"{title} looks like times ({table.columns[place].cell(0)}), not counts"
    if names.is_no_count(table.heading(place)):
        return f"{title} does not sound like counts"
    if repeats >= max(3, 0.2 * len(table)) and (values != 1).any():
        return f"{repeats:,} of {len(table):,} rows repeat a pair, as in a log, so {title} may hold times or ids"
    if len(values) > 4 and (np.diff(values) == 1).all():
        return f"{title} numbers the rows"
    if any(cells.are_percentages(np.bincount(table.columns[end].codes, values)) for end in ends) and values.min() < 98:
        return f"{title} adds up to 100 for each node, as percentages do"
    return None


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
