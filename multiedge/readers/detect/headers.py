"""Finding the table among the titles, headers, blank rows and footnotes of a file or a sheet."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from multiedge.guards import counted
from multiedge.readers.detect.footnotes import footnotes_start
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError

Row = list[str]
HEAD_ROWS = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|:?[-=_]{2,}:?|(?i:units?|km|m|mi|min|deg|degrees|°|%|#|trips|persons|people|text|count|kg|[$€£])"
)
_NO_NAME = cells.MISSING - {""}


@dataclass(frozen=True)
class Heading:
    header: Row | None
    start: int  # index of the first row of data
    skipped: list[Row]  # titles and units
    axes: tuple[str, str] = ("", "")  # the titles beside the rows of a matrix and above its columns
    aside: int | None = None  # the column that holds only the first of those


def extent(row: Row) -> int:
    """The number of cells up to the last one that is filled."""
    return next((place + 1 for place in reversed(range(len(row))) if row[place]), 0)


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def find_layout(name: str, rows: list[Row], options: Options) -> Heading:
    """Where the data start and which row names the columns, from the first rows."""
    rows = rows[: footnotes_start(rows)]
    used = [index for index, row in enumerate(rows) if any(row)]
    if not used:
        raise InputError(f"{name} is empty. Check that it was saved or exported in full.")
    _refuse_survey_layout(name, rows)
    wide = [index for index in used if _filled(rows[index]) > 1]
    if wide and wide[0] and _heads_one_column(rows[wide[0] - 1], rows[wide[0]]):
        wide.insert(0, wide[0] - 1)
    left = min(next(place for place, cell in enumerate(rows[index]) if cell) for index in wide or used)
    beside = _side_title(rows, wide, left)
    left += bool(beside)
    trimmed = [row[left:] for row in rows]
    given = [x for x in (options.source, options.target, options.node_id) if isinstance(x, str)]
    given += [x for x in (*options.weights, *options.layer) if isinstance(x, str)]
    at = None if options.header is False else _header_row(trimmed, wide or used, [x for x in given if not x.isdigit()])
    if at is None:
        at = _first_full_row(trimmed, wide or used)
        if not options.header:
            at = _past_split_title(trimmed, [index for index in wide or used if index >= at])
            _refuse_lost_rows(name, trimmed, at, at)
            return Heading(None, at, [rows[index] for index in used if index < at])
    start = at + 1
    while start < len(rows) and (not any(rows[start]) or _continues_header(trimmed, at, start)):
        start += 1
    _refuse_lost_rows(name, trimmed, at, start)
    header = list(rows[at])
    for row in trimmed[at + 1 : start]:
        if _filled(row) == 1 and row[0]:
            header[left] = row[0]
    skipped = [rows[index] for index in used if index < start and index != at]
    over_rows, over_columns = _top_titles(trimmed[at - 1] if at else [])
    return Heading(header, start, skipped, (beside or over_rows, over_columns), left - 1 if beside else None)


def _heads_one_column(row: Row, below: Row) -> bool:
    """An empty corner and one label, as a Series is saved. It is no title, though it has one cell."""
    return extent(row) == extent(below) == 2 and not row[0]


def _side_title(rows: list[Row], wide: list[int], left: int) -> str:
    """A title such as Origin that has a column to itself, left of the row labels of a matrix."""
    labels = (k for k in wide[:30] if not rows[k][left] and len(set(rows[k][left + 2 :]) - {""}) > 1)
    at = next(labels, None)
    if at is None or any(rows[k][left] and any(map(cells.is_number, rows[k][left + 2 :])) for k in wide if k < at):
        return ""
    titles = {cell for row in rows[at:] if _filled(row) > 1 for cell in row[left : left + 1] if cell}
    return titles.pop() if len(titles) == 1 and names.has_word(min(titles), names.END_WORDS) else ""


def _top_titles(row: Row) -> tuple[str, str]:
    """The titles over the row labels and over the column labels. A first cell alone is the title of the table."""
    across = next((cell for cell in row[1:] if cell), "")
    return (row[0], across) if across else ("", "")


def _joined(row: Row) -> str:
    text = " ".join(cell for cell in row if cell)
    return text if len(text) <= 40 else f"{text[:37]}..."


def _refuse_survey_layout(name: str, rows: list[Row]) -> None:
    for index, row in enumerate(rows[:30]):
        if sum(names.identifier(cell) in ("moe", "margin_of_error") for cell in row[:200]) > 1:
            raise InputError(
                f"{name}, row {index + 1}: estimates alternate with margins of error (MOE) under a header of several "
                "rows, so the cells are not one table of counts. Keep one row of labels, one column of labels and "
                "the estimates alone; add --transpose if the rows are destinations."
            )


def _refuse_lost_rows(name: str, rows: list[Row], at: int, start: int) -> None:
    """Rows above the table are titles only if they hold few numbers, and if the last could not be a damaged row."""
    numbers = [sum(map(cells.is_number, row)) for row in rows[:at]]
    data_rows = sum(count > 1 and 2 * count > _filled(row) for count, row in zip(numbers, rows, strict=False))
    if data_rows > 1 or np.count_nonzero(numbers) > max(sum(map(any, rows[start:])), 2):
        raise InputError(
            f"{name}: the numbers from line {np.flatnonzero(numbers)[0] + 1} on are no part of the table that starts "
            f"on line {at + 1}. Keep one table in the file."
        )
    last = rows[at - 1][: extent(rows[at - 1])] if 0 < at == start else []
    is_apart = len(last) > 1 and set(last).isdisjoint(cell for row in rows[start:] for cell in row[:2])
    if last and cells.is_number(last[-1]) and not (cells.are_years(last[-1:]) and is_apart):
        raise InputError(
            f"{name}, line {at}: '{_joined(last)}' has {counted(len(last), 'field')}, unlike the rows below. Complete "
            "it, or put quotes around labels that contain the separator; if it is a title, delete it."
        )


def _usual_extent(rows: list[Row], used: list[int]) -> int:
    counts = Counter(extent(rows[index]) for index in used[len(used) // 2 :])
    return max(counts, key=lambda width: (counts[width], width))


def _first_full_row(rows: list[Row], used: list[int]) -> int:
    """The first row, past any block of another width that a blank row sets apart."""
    width = _usual_extent(rows, used)
    first = used[0]
    for before, index in pairwise(used[:30]):
        if extent(rows[before]) == width:
            break
        if index > before + 1:
            first = index
    return first


def _past_split_title(rows: list[Row], used: list[int]) -> int:
    """In a file separated by spaces, a title has many cells, and words where the counts belong."""
    width = _usual_extent(rows, used)
    if width - 1 not in _numeric_columns([rows[index] for index in used]):
        return used[0]
    return next(index for index in used if extent(rows[index]) <= width or cells.is_number(rows[index][width - 1]))


def _header_row(rows: list[Row], used: list[int], given: list[str]) -> int | None:
    numeric = _numeric_columns([rows[index] for index in used[len(used) // 2 :]])
    width = _usual_extent(rows, used)
    first = _first_full_row(rows, used)
    top: list[int] = []  # the rows above the first that is plainly data
    for index in used[:30]:
        row = rows[index]
        if 2 * len(numeric) > min(width, 60) and _labels_the_rows(
            row, [rows[below] for below in used if below > index]
        ):
            return index
        has_numbers = any(cells.is_number(row[k]) or row[k][:1] in ("<", "*") for k in numeric if k < len(row))
        if has_numbers and index >= first and extent(row) >= width - (not row[0]):
            headed = top and top[-1] >= first and width - 1 <= _filled(rows[top[-1]]) <= width
            if not headed and (_heads_years(row, given) or _heads_numbers(row, numeric)):
                return index
            break
        top.append(index)
    if not numeric:  # all text: only names or position tell a header from data
        top = [index for index in top if index <= first or extent(rows[top[0]]) != width]
    scores = {index: names.familiarity(rows[index][:200], given) for index in top}
    fitting = [index for index in top if width - 1 <= extent(rows[index]) <= width]
    if known := [index for index in top if scores[index] >= 2]:
        return max(known, key=lambda index: (extent(rows[index]) >= width, scores[index], _filled(rows[index])))
    fitting = [index for index in fitting if index >= first and _filled(rows[index]) >= width - 1]
    fitting = [index for index in fitting if _names_every_number(rows[index], numeric, width)]
    return max(fitting, key=lambda index: (len(set(rows[index]) - {""}), -index)) if numeric and fitting else None


def _names_every_number(row: Row, numeric: list[int], width: int) -> bool:
    """Whether a row has a name over the columns of numbers, and is not data with its count missing."""
    if extent(row) < width and 0 not in numeric and 1 not in numeric:
        return False
    return not any(cells.is_number(cell) for cell in row[1:3]) and (width > 3 or row[-1].lower() not in _NO_NAME)


def _numeric_columns(rows: list[Row]) -> list[int]:
    votes: Counter[int] = Counter()
    for row in rows[-40:]:
        for place, cell in enumerate(row[:60]):
            if cell.lower() not in cells.MISSING and not (cells.is_withheld(cell) and not cell.isalpha()):
                votes[place] += 1 if cells.is_number(cell) else -1
    return [place for place, vote in votes.items() if vote >= 0]


def _labels_the_rows(row: Row, below: list[Row]) -> bool:
    """Whether this row repeats the first column, as the header of a square matrix does."""
    labels = [cell for cell in row if cell]
    side = [other[0] for other in below if _filled(other) > 1]
    if len(side) < 2 or len(set(labels)) < len(labels) or len(set(side)) < len(side):
        return False
    if len(row) >= len(below[0]) and cells.is_number(row[0]):
        return False  # it could as well be counts
    across = {cells.loosely(label) for label in labels}
    shared = sum(cells.loosely(label) in across for label in side)
    return shared >= max(2, 0.6 * len(side), 0.6 * min(len(labels) - 1, HEAD_ROWS // 2))


def _heads_years(row: Row, given: list[str]) -> bool:
    """`from,to,2019,2020`, or the `source,target,0` that pandas saves after counting groups."""
    numbers = [cell for cell in row if cells.is_number(cell)]
    return all(re.fullmatch(r"0|(19|20)\d\d", cell) for cell in numbers) and names.familiarity(row[:200], given) >= 2


def _heads_numbers(row: Row, numeric: list[int]) -> bool:
    """Whether a row that holds numbers is the header of a matrix whose columns are numbered zones or years."""
    labels = [cell for cell in row[1:] if cell]
    if len(set(labels)) < len(labels) or not all(place in numeric for place in range(1, min(extent(row), 60))):
        return False
    if is_corner(row[0]):
        return len(labels) > 1
    return (0 in numeric or cells.are_years(labels)) and len(labels) > 2 and not cells.is_number(row[0])


def is_corner(cell: str) -> bool:
    """Whether this is what stands above the row labels of a matrix: nothing, `from/to` or `zone`."""
    named = names.identifier(cell) in (*names.ID_NAMES, "origin", "from_")
    return not cell or named or (bool(names.halves(cell)[1]) and not re.search(r"\d", cell))


def _continues_header(rows: list[Row], at: int, index: int) -> bool:
    """A row of units or of column numbers, or one that has words above the numbers and names above the labels."""
    row, below = rows[index], rows[index + 1 :]
    if _is_units(row, rows[at]):
        return True
    numeric = [place for place in _numeric_columns(below) if place < len(row)]
    if len(row) > 2 and row[0] in ("0", "1") and cells.is_numbering(row[: extent(row)]) and all(row[:3]):
        return bool(numeric) and 0 not in numeric and not any(other[:1] == row[:1] for other in below)
    if not numeric or not all(len(row[k]) > 2 and cells.is_word(row[k]) for k in numeric):
        return False
    labels = [k for k, cell in enumerate(row[:60]) if cell and k not in numeric and [cell] != rows[at][k : k + 1]]
    unlike = all(cells.stands_out(row[k], (other[k] for other in below if k < len(other))) for k in labels)
    return unlike or names.familiarity(row[:200]) >= 2


def _is_units(row: Row, header: Row) -> bool:
    filled = [cell for cell in row if cell]
    if not row or not header:
        return False
    if not row[0] and not any(map(cells.is_number, filled)):
        return all(_UNIT.fullmatch(cell) or cell == "-" for cell in filled) or len(set(filled)) == 1 < len(filled)
    if len(filled) == 1 and row[0] and names.has_word(row[0], names.END_WORDS):
        return len(header) > 2  # pandas puts the name of a pivot table's index on a row of its own
    return len(filled) > 1 and all(_UNIT.fullmatch(cell) for cell in filled)


def tidy(table: Table, layout: Heading) -> Table:
    """Without blank rows, nameless empty columns, repeats of the header and footnotes."""
    table = replace(table, axes=layout.axes, titles=[cell for row in layout.skipped for cell in row if cell])
    if layout.skipped:
        table.note(f"Skipped {counted(len(layout.skipped), 'row')} above the data: '{_joined(layout.skipped[0])}'.")
    filled = np.zeros(len(table), np.int32)
    for column in table.columns:
        filled += ~column.blank()
    table = table.take((filled > 0) & (np.arange(len(table)) < _end_of_data(table, filled)))
    if layout.aside is not None:
        table = table.select([place for place in range(table.width) if place != layout.aside])
    header = table.header or [""] * table.width
    keep = [place for place, column in enumerate(table.columns) if header[place] or not column.blank().all()]
    if keep and not table.header:  # positions are all that such columns are known by
        keep = list(range(keep[0], keep[-1] + 1))
    table = table.select(keep) if len(table) else table
    if not table.header or not table.width or cells.is_number(table.header[-1]):
        return table
    repeats = np.ones(len(table), bool)
    for name, column in zip(table.header, table.columns, strict=True):
        repeats &= column.equals(name)
        if not repeats.any():
            return table
    table.note(f"Skipped {counted(repeats.sum(), 'repeat')} of the header in {table.name}.")
    return table.take(~repeats)


def _end_of_data(table: Table, filled: np.ndarray) -> int:
    """The row at which the footnotes start."""
    used = np.flatnonzero(filled)
    first = max(used[-1] - (HEAD_ROWS if table.width < 50 else 20), 0) if len(used) else 0
    rows = [table.row(row) for row in range(first, used[-1] + 1)] if len(used) else []
    start = footnotes_start(rows)
    if notes := [row for row in rows[start:] if any(row)]:
        table.note(f"Skipped {counted(len(notes), 'row')} below the data: '{_joined(notes[0])}'.")
    return first + start


def with_header(table: Table) -> Table:
    """The first row taken as the names of the columns."""
    return replace(table.take(np.arange(1, len(table))), header=table.row(0))
