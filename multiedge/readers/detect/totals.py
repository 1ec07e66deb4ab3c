"""The totals of lists and of node tables. A row is dropped only if a label marks it and the sums bear it out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from multiedge.guards import counted
from multiedge.readers.detect.sums import (
    ODDS_TO_ASK,
    ODDS_TO_DROP,
    StatedSums,
    are_proportional,
    in_steps,
    line_sums,
    rounding_unit,
    runs,
)
from multiedge.readers.raw import names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.table import Ends, Table
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array

CLOSE = 0.02  # the share by which sums may miss, where no label says that they are totals


def bare_list(
    table: Table, ends: Ends, place: int | None, where: str | None = None, summed: Sequence[int] = ()
) -> Table:
    """Without the rows that sum others: over a column of categories, over sources or targets, or over everything.

    A label that the condition `where` names in quotes was chosen on purpose, so no question is asked about it.
    The columns `summed` are those that `place` was made of.
    """
    if not len(table):
        return table
    chosen = {quoted[1] for quoted in re.findall(r"""(['"])(.*?)\1""", where or "")}
    if place is not None and table.width > 3:
        repeats = table.pair_codes(ends).max() + 1 < len(table)
        for other in range(table.width) if repeats else table.layers:
            if other not in (place, *ends, *summed) and 1 < len(table.columns[other].values) <= 1000:
                _refuse_unlike_rows(table, ends, other, chosen)
                table = _without_all_categories(table, ends, place, other, chosen)
    source, target = (table.columns[end].as_text() for end in ends)
    marked = [np.isin(column.codes, _hinted(column)) for column in (source, target)]
    corner = (marked[0] | source.blank()) & (marked[1] | target.blank()) & (marked[0] | marked[1])
    drop = np.zeros(len(table), bool) if place is None else _sums_over_ends(table, ends, place, corner, chosen)
    rest = ~(drop | corner)
    for row in np.flatnonzero(corner)[:50]:
        drop[row] = _is_grand_total(table, ends, place, row, rest)
    if place is not None and not drop.any():
        _refuse_unmarked_total(table, ends, place, chosen)
    if drop.any():
        table.note(f"Dropped {counted(int(drop.sum()), 'row')} of totals ({table.where(drop.argmax())}).")
    for column in (source, target):
        for label in filter(names.is_total, column.values[_hinted(column)]):
            if (column.equals(label) & ~drop).any():
                table.note(f"In {table.name}, '{label}' is no sum of other rows, so it was kept as a node.")
    return table.take(~drop)


def _hinted(column: Column) -> list[int]:
    """The codes of the labels that may stand for a total."""
    if not column.is_text or not names.TOTAL_HINT.search("".join(column.values).lower()):
        return []
    hinted = (code for code, text in enumerate(column.values) if names.TOTAL_HINT.search(text.lower()))
    return [code for code in hinted if names.may_be_total(column.values[code])]


def _suspects(column: Column, values: Array) -> Iterator[tuple[str, Array, Array]]:
    """Those, and the labels that have as many events as others together: each with its rows and its parts' rows."""
    events = np.bincount(column.codes, np.abs(values))
    largest = np.argsort(-events)[:20]
    is_half = 0.3 * events.sum() < events[largest[0]]
    for code in dict.fromkeys([*_hinted(column)[:50], *largest[: int(is_half)]]):
        yield column.values[code], column.codes == code, column.codes != code
    for code, parts in runs(events, largest):
        if len(parts) < len(events) - 1 and not names.may_be_total(column.values[code]):
            yield column.values[code], column.codes == code, np.isin(column.codes, parts)


def _group_sums(values: Array, groups: Array, rows: Array, parts: Array) -> tuple[StatedSums, Array]:
    """The `rows` of each group against its `parts`, and the groups that have both."""
    stated, found, terms, size = (
        np.bincount(groups, x) for x in (values * rows, values * parts, parts * values != 0, parts)
    )
    both = (np.bincount(groups, rows) > 0) & (size > 0)
    return StatedSums(stated[both], found[both], terms[both], (size[both] + 1) * rounding_unit(values) / 2), both


def _refuse_unlike_rows(table: Table, ends: Ends, other: int, chosen: set[str]) -> None:
    """The rows of a pair cannot be added if they are in different units, or if one is a part of another."""
    column, name = table.columns[other].as_text(), table.identifier(other)
    labels = [label for label in column.values if label not in chosen]
    if part := next(filter(names.is_part, labels), None):
        raise InputError(
            f"{table.where(column.equals(part).argmax())}: '{part}' in {table.title(other)} is a part of another row, "
            f'and would count twice. Leave it out (--where "{name} != {part!r}").'
        )
    if name in names.UNIT_NAMES and len(labels) > 1 and other not in table.layers:
        pair = table.pair_codes(ends)
        if len(np.unique(pair * len(column.values) + column.codes)) > pair.max() + 1:
            raise InputError(
                f"{table.name}: the rows of one pair differ in {table.title(other)}, "
                f'so they may not add up. Keep one (--where "{name} == {labels[0]!r}") '
                f'or add them (--where "{name} in {labels}").'
            )


def _refuse_unmarked_total(table: Table, ends: Ends, place: int, chosen: set[str]) -> None:
    """A first or last row such as `Spain,Spain,359`, whose labels occur nowhere else and which sums all the rest."""
    values = table.amounts(place)
    for row in (0, len(table) - 1):
        if not np.isclose(2 * values[row], values.sum(), rtol=1e-13, atol=0):
            continue
        own = np.arange(len(table)) == row
        sums, _ = _group_sums(values, np.zeros(len(table), int), own, ~own)
        labels = {table.columns[end].cell(row) for end in ends}
        recurs = any((table.columns[end].equals(label) & ~own).any() for end in ends for label in labels)
        if not recurs and not labels & {"", *chosen} and (sums.terms > 2).any() and sums.beat(ODDS_TO_ASK):
            raise _total_or_parts(table, ends[0], own, sums, np.zeros(len(table), int))


def _without_all_categories(table: Table, ends: Ends, place: int, other: int, chosen: set[str]) -> Table:
    """Without rows such as `a,b,Total,7` beside `a,b,car,5` and `a,b,bus,2`. A pair's only row stays."""
    column, values, pair = table.columns[other].as_text(), table.amounts(place), table.pair_codes(ends, other)
    for label, rows, parts in _suspects(column, values):
        sums, both = _group_sums(values, pair, rows, parts)
        if not both.any():
            continue
        if label and names.may_be_total(label) and sums.add_up():
            drop = rows & both[pair]
            if other in table.layers and (lone := rows & ~drop & (values != 0)).any():
                raise InputError(
                    f"{table.where(lone.argmax())}: '{label}' in {table.title(other)} is the total of other layers, "
                    f'but this pair is in none of them. Leave the totals out (--where "{table.identifier(other)} != '
                    f'{label!r}"), or add its rows.'
                )
            drop = rows if other in table.layers else drop
            where = table.where(drop.argmax())
            table.note(f"Dropped {counted(int(drop.sum()), 'row')} of totals over {table.title(other)} ({where}).")
            return _without_all_categories(table.take(~drop), ends, place, other, chosen)
        largest = np.zeros(len(both))
        np.maximum.at(largest, pair, values * ~rows)
        towers = names.starts_as_total(label) and (sums.stated >= largest[both]).all()  # its parts may overlap
        if label not in chosen and (names.is_total(label) or towers or sums.are_telling()):
            raise _total_or_parts(table, other, rows & both[pair], sums, pair)
    return table


def _sums_over_ends(table: Table, ends: Ends, place: int, corner: Array, chosen: set[str]) -> Array:
    """Rows such as `a,Total,7`. A label is a total only if it adds up at each end where it stands."""
    values, totals, nodes = table.amounts(place), dict[str, Array](), set()
    for end, other in (ends, ends[::-1]):
        column, groups = table.columns[end].as_text(), table.columns[other].codes
        stated = [code for code in _hinted(column) if names.is_total(column.values[code])]
        for label, own, others in _suspects(column, values):
            rows, parts = own & ~corner, others & ~corner & ~np.isin(column.codes, stated)
            if not rows.any():
                continue
            sums, both = _group_sums(values, groups, rows, parts)
            widespread = 2 * both.sum() > np.count_nonzero(np.bincount(groups, parts) > 1)
            evident = widespread and (sums.terms > 1).sum() > 1
            says_so = names.is_total(label) or (names.starts_as_total(label) and (sums.terms > 1).any())
            matches = evident and sums.add_up(CLOSE) and sums.beat(ODDS_TO_DROP)
            if says_so and sums.add_up() and (widespread or sums.beat(ODDS_TO_ASK)):
                matches = True
            elif matches:
                one_part = column.codes == column.codes[parts.argmax()]
                matches = not are_proportional(
                    np.array([np.bincount(groups, values * x)[both] for x in (rows, one_part)])
                )
            if matches and not names.may_be_total(label):
                matches = _match_repeatedly(sums, _labels_by_group(column, groups, parts & (values != 0))[both])
            if matches and names.may_be_total(label):
                totals[label] = rows | totals.get(label, False)
            elif label not in chosen and (matches or (evident and says_so and sums.cover())):
                raise _total_or_parts(table, end, rows & both[groups], sums, groups)
            else:
                nodes.add(label)
    return np.logical_or.reduce([corner & False, *(rows for label, rows in totals.items() if label not in nodes)])


def _labels_by_group(column: Column, groups: Array, rows: Array) -> Array:
    """How many different labels these rows have in each group. A pair may have a row in each of several layers."""
    size = len(column.values)
    pairs = np.unique(groups[rows].astype(np.int64) * size + column.codes[rows])
    return np.bincount(pairs // size, minlength=groups.max() + 1)


def _match_repeatedly(sums: StatedSums, n_nodes: Array) -> bool:
    """Whether two sums of several nodes match, each on its own. Beside one large match, any tiny counts seem close."""
    is_close = np.abs(sums.stated - sums.found) <= CLOSE * np.abs(sums.stated)
    return bool((is_close & (n_nodes > 1)).sum() > 1)


def _total_or_parts(table: Table, place: int, rows: Array, sums: StatedSums, groups: Array) -> InputError:
    worst = np.abs(sums.stated - sums.found).argmax()
    row = (rows & (groups == np.unique(groups[rows])[worst])).argmax()
    label, name = table.columns[place].cell(row), table.identifier(place)
    stated, found = (f"{x[worst] * table.step:,.15g}" for x in (sums.stated, sums.found))
    differs = "" if stated == found else f", not {stated}"
    return InputError(
        f"{table.where(row)}: '{label}' in {table.title(place)} looks like a total of other rows, which add up to "
        f'{found}{differs}. Keep its parts (--where "{name} != {label!r}") '
        f'or the total (--where "{name} == {label!r}").'
    )


def _is_grand_total(table: Table, ends: Ends, place: int | None, row: int, rest: Array) -> bool:
    """Whether a row with nothing but words such as `Total` at its ends is no pair of nodes."""
    labels = {table.columns[end].cell(row) for end in ends} - {""}
    if any((table.columns[end].equals(label) & rest).any() for end in ends for label in labels):
        return False  # a node that has other pairs
    if place is None:
        return any(map(names.is_total, labels))
    values = table.amounts(place)
    sums = line_sums(values[[row]], values[rest, None], rounding_unit(values))
    if not (any(map(names.is_total, labels)) or (rest.sum() > 1 and (sums.add_up() or sums.cover()))):
        table.note(f"{table.where(row)} looks like a total but is no sum of other rows, so it was kept as a pair.")
        return False
    if values[row] and not np.isclose(values[row], sums.found[0]):
        stated, found = values[row] * table.step, sums.found[0] * table.step
        table.note(f"{table.name} states a total of {stated:,.15g}, but its rows add up to {found:,.15g}.")
    return True


def sums_other_nodes(table: Table, place: int, row: int) -> bool:
    """Whether a row of a node table, whose ids are at `place`, is labelled and filled like the sum of the rest."""
    label = table.columns[place].cell(row)
    if len(table) < 3 or not label or not names.may_be_total(label):
        return False
    numeric = [k for k, column in enumerate(table.columns) if k != place and column.mostly_numbers()]
    targets = [k for k in numeric if names.identifier(table.heading(k)) in names.TARGET_COLUMNS]
    columns = list(map(replace(table, decimal=table.decimal or ".", notes=[]).amounts, targets or numeric))
    if table.real_valued:
        columns = [in_steps(x)[0] for x in columns]
    return any(line_sums(x[[row]], np.delete(x, row)[:, None], rounding_unit(x)).add_up() for x in columns)
