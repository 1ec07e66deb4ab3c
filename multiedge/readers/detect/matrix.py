"""Matrices: telling one from a list, its labels, its totals and its blanks."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from multiedge.guards import check_cells, counted
from multiedge.readers.detect.headers import with_header
from multiedge.readers.detect.totals import bare_matrix
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, LabelledPairs, Matrix, numbered_ids
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array


def labels_first(table: Table) -> Table:
    """A matrix with its row labels in the first column, and without columns of names or remarks."""
    if not table.header or table.width < 4 or len(table) > 2 * table.width:
        return table
    text = [place for place, column in enumerate(table.columns) if not _could_be_cells(column)]
    for side in dict.fromkeys([0, *text[:3]]):
        labels = set(table.columns[side].as_text().values)
        extra = [place for place in text if place != side and table.header[place] not in labels]
        if len(labels & set(table.header)) > max(2, table.width / 2) and len(extra) <= 3:
            if extra:
                table.note(f"Left out the text in {listed(map(table.title, extra))} of {table.name}.")
            return table.select([side, *(place for place in range(table.width) if place not in (side, *extra))])
    return table


def is_matrix(table: Table, options: Options, counts: bool = True) -> bool:
    if options.layout or options.names_columns or table.kind or table.width < 2 or not len(table):
        return options.layout == "matrix"
    side, header = table.columns[0], table.header
    numeric = all(_could_be_cells(column) for column in table.columns[1:50])
    square = numeric and len(table) == table.width and side.mostly_numbers()
    hollow = square and all(table.columns[k].cell(k) in ("0", "0.0", "", "-") for k in range(table.width))
    if header is None:
        if hollow and table.width <= 3:
            raise _unsure(table, counts)
        return square and table.width > 3
    if len(side.values) <= 2 * table.width + 10:
        shared = {cells.loosely(x) for x in side.as_text().values} & {cells.loosely(x) for x in header[1:] if x}
        if 2 * len(shared) >= table.width - 1 and (numeric or len(shared) > 2):
            return True
    if not numeric or (table.width <= 50 and _names_ends(header)):
        return False
    if table.width <= 5 and any(map(names.is_count, header[1:])) and not names.is_total(header[-1]):
        return False
    if not header[0] or re.search(r"[/\\]", header[0]) or hollow or (square and table.width > 3):
        return True
    if len(side.values) < len(table) or table.width == 2:
        return False
    if table.width == 3 and not side.mostly_numbers():
        raise _unsure(table, counts)
    measures = sum(
        len(name) > 1 and names.has_word(name, names.TIME_WORDS + names.MEASURE_WORDS) for name in header[1:]
    )
    return table.width > 3 and 10 * measures < table.width


def _names_ends(header: list[str]) -> bool:
    """Over numbers, `plant` and `insect` could as well label the columns of a matrix."""
    return names.familiarity(header) >= 2 and names.end_candidates(header) not in ([], names.role_columns(header))


def _could_be_cells(column: Column) -> bool:
    return column.mostly_numbers() or all(cells.text_of(x).lower() in cells.MISSING for x in column.values[:20])


def _unsure(table: Table, counts: bool) -> InputError:
    remedy = "Say which with --layout list or --layout matrix."
    if not counts:
        remedy = "Head a list with 'source' and 'target'; give a matrix labels and an empty corner cell."
    return InputError(f"{table.name} could be a list of pairs or a matrix. {remedy}")


def matrix_of(table: Table, options: Options, counts: bool) -> Matrix:
    if not len(table) or table.width < 2:
        raise InputError(f"{table.name} has no rows of numbers. Check that it was saved in full.")
    if table.header is None and not table.columns[0].mostly_numbers() and len(table) != table.width - 1:
        table = with_header(table)
    if not len(table):
        raise InputError(f"{table.name} has one row and no numbers. Check that it was saved in full.")
    header = table.header
    corner = header[0] if header else ""
    unlabelled = table.columns[0].mostly_numbers() and (header is None or _lacks_row_labels(table, header))
    body = table if unlabelled else table.select(list(range(1, table.width)))
    if unlabelled:
        columns = cells.objects(header) if header else numbered_ids(table.name, table.width, 1)
        rows = columns if header else numbered_ids(table.name, len(table), 1)
    else:
        rows = table.columns[0].texts()
        columns = cells.objects(header[1:]) if header else rows
    numbered = unlabelled and header is None
    values, unknown = _cells(body, rows, columns, counts)
    matrix = Matrix(table.name, rows, columns, values, table.notes, numbered, unknown)
    if not unlabelled and not options.transpose and (sign := _sign_of_transposing(table, corner)):
        table.note(f"The rows of {table.name} are destinations, as {sign}.")
        matrix = matrix.transposed()
    return matrix if numbered else labelled(matrix, counts)


def _lacks_row_labels(table: Table, header: list[str]) -> bool:
    corner = header[0]
    if len(table) != table.width or not corner or re.search(r"[/\\]", corner):
        return False
    if names.identifier(corner) in names.ID_NAMES or names.has_word(corner, names.SOURCE_WORDS + names.TARGET_WORDS):
        return False
    side = table.columns[0].as_text().values
    return len(side) < len(table) or not set(header[1:]) <= set(side)


def _sign_of_transposing(table: Table, corner: str) -> str | None:
    """What says that the rows are destinations, if anything does."""
    if _rows_are_destinations(corner):
        return f"its corner says ('{corner}')"
    beside, above = table.axes
    if beside:
        return f"the title beside them says ('{beside}')" if names.axis_of(beside) == "target" else None
    if names.axis_of(above) == "source" and not names.has_word(corner, names.SOURCE_WORDS):
        return f"the title above the columns says ('{above}')"
    return None


def _rows_are_destinations(corner: str) -> bool:
    first = re.split(r"[/\\]", corner)[0]
    points_right = re.search("[→>]", first)
    return names.has_word(first, names.TARGET_WORDS) and not (names.has_word(first, names.SOURCE_WORDS) or points_right)


def _cells(body: Table, rows: Array, columns: Array, counts: bool) -> tuple[Array, Array]:
    """The numbers, and the cells that say they are missing.

    All the text is parsed as one column, so that one decimal mark holds throughout.
    """
    values, unknown = np.empty((body.width, len(body))), np.zeros((body.width, len(body)), bool)
    text = [place for place, column in enumerate(body.columns) if column.is_text]
    for place, column in enumerate(body.columns):
        if not column.is_text:
            values[place] = body.numbers(column)[0]
    if text:
        stacked = Column.stack([body.columns[place] for place in text])
        parsed, wrong = body.numbers(stacked, counts)
        values[text] = parsed.reshape(len(text), -1)
        written = ~np.isin(stacked.values, list(cells.BLANK))[stacked.codes]
        unknown[text] = (np.isnan(parsed) & written).reshape(len(text), -1)
        for k in np.flatnonzero(wrong | stacked.equals(cells.UNCOMPUTED)):
            place, row = text[k // len(body)], k % len(body)
            _refuse_cell(body, int(row), place, (rows[row], columns[place]), counts)
    return values.T, unknown.T


def _refuse_cell(body: Table, row: int, place: int, labels: tuple[str, str], counts: bool) -> None:
    """Refuse a cell that is no number, unless it is a mark on the diagonal or in a line that is dropped."""
    cell = body.columns[place].cell(row)
    where = f"{body.where(row)}: the cell of '{labels[0]}' and '{labels[1]}'"
    if cell == cells.UNCOMPUTED:
        if counts and any(map(names.may_be_total, labels)):
            return
        raise InputError(f"{where} {cells.NO_VALUE}")
    if labels[0] == labels[1] and cell.lower() in ("x", "(x)", "*", "--", "\\"):
        return
    if counts and cell.endswith("%") and any(map(names.is_summary, labels)):
        return
    if place == 0 and not body.columns[0].mostly_numbers():
        raise InputError(f"{body.name} has two columns of labels, and a matrix has one. Keep one of them.")
    raise InputError(f"{where} holds '{cell[:60]}', which is not a number. Mend it{_or_list(counts)}.")


def _or_list(counts: bool) -> str:
    """Only the file of counts has a flag for its layout."""
    remedy = "pass --layout list" if counts else "name the columns of the ends 'source' and 'target'"
    return f", or {remedy} if this is not a matrix"


def labelled(matrix: Matrix, counts: bool) -> Matrix:
    """Without totals, and with each label present, distinct and spelt alike on both sides."""
    matrix = bare_matrix(matrix) if counts else matrix
    if not matrix.values.size:
        raise InputError(f"{matrix.name} holds nothing but totals. Check that it was saved in full.")
    rows, columns = cells.whole_ids(matrix.rows, matrix.columns)
    for labels, side in ((rows, "row"), (columns, "column")):
        if (labels == "").any():
            raise InputError(f"{matrix.name}: {side} {(labels == '').argmax() + 1} of the matrix has no label. Add it.")
        if cells.UNCOMPUTED in labels:
            raise InputError(f"{matrix.name}: the label of a {side} {cells.NO_VALUE}")
        if damaged := cells.damaged_id(labels):
            raise InputError(f"{matrix.name}: the {side} '{damaged}' {cells.DAMAGED}")
        if twice := [label for label, times in Counter(labels).items() if times > 1]:
            raise InputError(
                f"{matrix.name}: the matrix has more than one {side} labelled {listed(map(repr, twice))}. "
                f"Merge or rename them{_or_list(counts)}."
            )
    return replace(matrix, rows=rows, columns=_respelt(matrix, rows, columns))


def _respelt(matrix: Matrix, rows: Array, columns: Array) -> Array:
    """Column labels that R or a spreadsheet changed (X1001, New.York, 1001 for 01001), as the rows spell them."""
    if len(rows) != len(columns) or set(rows) == set(columns):
        return columns

    def key(label: str) -> str:
        return re.sub(r"[\W_]+", ".", cells.loosely(re.sub(r"^X(?=\d)", "", label)))

    spelling = {key(label): label for label in rows}
    if len(spelling) < len(rows) or set(map(key, columns)) != set(spelling):
        return columns
    odd = next(label for label in columns if spelling[key(label)] != label)
    matrix.notes.append(f"Matched the columns of {matrix.name} to its rows, as '{odd}' to '{spelling[key(odd)]}'.")
    return cells.objects(spelling[key(label)] for label in columns)


def array_matrix(array: Any, name: str, first: int = 0) -> Matrix:
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(f"{name} has shape {array.shape}. A matrix has two dimensions and at least one cell.")
    check_cells(name, array.shape)
    try:
        if array.dtype.kind not in "iufbO":
            raise TypeError
        values = np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{name} does not hold real numbers. For an edge list, pass layout='list'.") from None
    rows, columns = (numbered_ids(name, size, first) for size in array.shape)
    return Matrix(name, rows, columns, values, [], numbered=True)


def sparse_flows(sparse: Any, name: str, first: int = 0) -> Flows:
    if sparse.ndim != 2 or sparse.dtype.kind not in "iufb":
        raise InputError(f"{name} is not a matrix of real numbers with two dimensions.")
    rows, columns = (numbered_ids(name, size, first) for size in sparse.shape)
    entries = sparse.tocoo()
    pairs = LabelledPairs(rows, columns, entries.row, entries.col)
    notes = [f"Read {name} as a matrix of {len(rows):,} by {len(columns):,}, with nodes numbered from {first}."]
    kind = None if len(rows) == len(columns) else "bipartite"
    return Flows(name, pairs, entries.data.astype(float), lambda _: name, notes, kind, "guess", numbered=True)


def matrix_flows(matrix: Matrix, options: Options) -> Flows:
    rows, columns, notes = matrix.rows, matrix.columns, matrix.notes
    shared = len(set(rows) & set(columns))
    apart = len(rows) != len(columns) if matrix.numbered else shared == 0
    if matrix.numbered and apart and options.kind not in (None, "bipartite"):
        raise InputError(f"{matrix.name} is {len(rows)} by {len(columns)} and has no labels, so it must be bipartite.")
    if not apart and shared < max(len(rows), len(columns)) and options.kind != "bipartite":
        odd = cells.in_order(set(rows) ^ set(columns))
        if options.kind is None and 2 * shared < min(len(rows), len(columns)):
            raise InputError(
                f"{matrix.name}: the rows and columns share only {counted(shared, 'label')}. "
                "Say what they are with --kind bipartite or --kind directed."
            )
        notes.append(f"Only a row or only a column stands for {listed(odd)}.")
    values = _without_blanks(matrix)
    source, target = np.nonzero(values)
    numbering = f", with nodes numbered from {rows[0]}" if matrix.numbered else ""
    notes.insert(0, f"Read {matrix.name} as a matrix of {len(rows):,} sources by {len(columns):,} targets{numbering}.")
    pairs, kind = LabelledPairs(rows, columns, source, target), "bipartite" if apart else None
    flows = Flows(
        matrix.name, pairs, values[source, target], lambda _: matrix.name, notes, kind, "guess", matrix.numbered
    )
    first, second = ("target", "source") if matrix.turned else ("source", "target")
    flows.roles = {"rows": first, "columns": second, "cells": "count"}
    return flows


def _without_blanks(matrix: Matrix) -> Array:
    """Blanks are zeros on the diagonal, in an empty triangle, and where zeros are never written, as in a pivot table.

    Any other blank stays NaN: beside written zeros it means unknown. So does N/A in a pivot table.
    """
    blank = np.isnan(matrix.values)
    if not blank.any():
        return matrix.values
    diagonal = cells.positions(matrix.columns, matrix.rows)[:, None] == np.arange(len(matrix.columns))
    off = blank & ~diagonal
    upper = np.triu(np.ones(blank.shape, bool), 1)
    triangle = len(matrix.rows) > 2 and any(np.array_equal(off, half) for half in (upper, upper.T))
    never_zero = not (matrix.values == 0).any() and not matrix.numbered
    zero = blank if triangle or never_zero else blank & diagonal
    if matrix.unknown is not None and not triangle:
        zero = zero & (diagonal | ~matrix.unknown)
    if zero.any():
        matrix.notes.append(f"Took {counted(zero.sum(), 'blank cell')} as 0.")
    return np.where(zero, 0.0, matrix.values)
