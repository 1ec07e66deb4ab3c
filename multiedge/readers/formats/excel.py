"""Excel workbooks: .xlsx through openpyxl, .xls through xlrd."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import zip_longest
from typing import Any

import numpy as np

from multiedge.guards import require
from multiedge.readers.detect.headers import HEAD_ROWS, Row, extent, find_layout, tidy
from multiedge.readers.formats.opened import Opened, SeveralParts
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.options import Options, blaming
from multiedge.readers.raw.table import Table
from multiedge.writers.workbook import SUBJECT
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_numeric.data import KINDS

Sheets = dict[str, Callable[[], list[Row]]]
_SHEET_NAMES = {"edges": ("edges", "links", "flows", "trips"), "nodes": ("nodes", "vertices", "zones"), "pairs": ()}
_PROSE = ("notes", "note", "readme", "read_me", "about", "info", "metadata", "contents", "cover", "legend")
_TOO_LONG = 10**15  # a spreadsheet keeps 15 digits of a number, and puts zeros for the rest


def read_workbook(file: Opened, data: bytes, sheet: str | None) -> Table:
    """The sheet that is named, or the one that holds the table. Unless one is named, `nodes` comes with the edges."""
    file.heed("sheet", "header", "decimal")
    name = file.name
    with _reading(name):
        sheets, subject = _xlsx(name, data, sheet is not None) if data.startswith(b"PK") else (_xls(name, data), None)
        beside = next((other for other in sheets if names.identifier(other) == "nodes"), None)
        if sheet is None and beside is not None:
            file.node_sheet = partial(_node_sheet, f"{name}:{beside}", sheets[beside], file.options.for_other_files())
        title, rows = _choose(name, sheets, sheet, file.role)
    if title == "edges":
        file.kind = next((kind for kind in KINDS if subject == SUBJECT.format(kind)), None)
    if title == beside:
        file.node_sheet = None
    return _table(f"{name}:{title}" if len(sheets) > 1 else name, rows, file.options)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    with blaming(name), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        yield


def _node_sheet(name: str, rows: Callable[[], list[Row]], options: Options) -> Table:
    with _reading(name):
        return _table(name, rows(), options)


def _table(name: str, rows: list[Row], options: Options) -> Table:
    layout = find_layout(name, rows[:HEAD_ROWS], options)
    body = rows[layout.start :]
    width = max(map(len, [layout.header or [], *body]))
    across = list(zip_longest(*body, fillvalue=""))
    across += [("",) * len(body)] * (width - len(across))
    columns = [Column.of(cells.objects(column)) for column in across]
    header = layout.header and layout.header + [""] * (width - len(layout.header))
    lines = np.arange(len(body)) + layout.start + 1
    return tidy(Table(name, header, columns, lines, "row", decimal=options.decimal, saved=True), layout)


def _choose(name: str, sheets: Sheets, wanted: str | None, role: str) -> tuple[str, list[Row]]:
    if wanted is not None:
        found = [title for title in sheets if title.strip().casefold() == str(wanted).strip().casefold()]
        if not found:
            raise InputError(f"{name} has no sheet '{wanted}'. {nearest(str(wanted), sheets)}")
        return found[0], sheets[found[0]]()
    titles = [title for title in sheets if names.identifier(title) not in _PROSE] or list(sheets)
    by_name = [title for title in titles if names.identifier(title) in _SHEET_NAMES[role]]
    read = {title: sheets[title]() for title in (by_name if len(by_name) == 1 else titles)}
    tables = [title for title, rows in read.items() if sum(len(row) - row.count("") > 1 for row in rows[:50]) > 1]
    if len(tables) > 1:
        layers = [title for title in tables if names.identifier(title) != "nodes"]
        raise SeveralParts(
            f"{name} has tables on the sheets {listed(tables, 12)}. Name one, as in '{name}:{tables[0]}'.", layers
        )
    title = tables[0] if tables else max(read, key=lambda title: len(read[title]))
    return title, read[title]


def _text(value: Any) -> str:
    """A long number keeps its value, but in a spelling that is refused as an id."""
    return f"{value:.16E}" if isinstance(value, int | float) and value >= _TOO_LONG else cells.text_of(value)


def _trimmed(row: Row) -> Row:
    return row[: extent(row)]


def _xlsx(name: str, data: bytes, hidden_too: bool) -> tuple[Sheets, str | None]:
    """The sheets, and the subject among the workbook's properties."""
    openpyxl = require("openpyxl", "excel", f"Reading {name}")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)

    @cache
    def formulas(title: str) -> set[str]:
        sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title]
        sheet.reset_dimensions()
        return {cell.coordinate for row in sheet.iter_rows() for cell in row if cell.data_type == "f"}

    def text(cell: Any) -> str:
        # A cell that is stored but has no value is either a formatted blank or a formula that was never computed.
        if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate"):
            return cells.UNCOMPUTED if cell.coordinate in formulas(cell.parent.title) else ""
        if isinstance(cell.value, int) and cell.value < _TOO_LONG and re.fullmatch("00+", cell.number_format or ""):
            return str(cell.value).zfill(len(cell.number_format))  # a code shown with its leading zeros
        return _text(cell.value)

    def rows(sheet: Any) -> list[Row]:
        sheet.reset_dimensions()  # some programs state a wrong size
        return [_trimmed([text(cell) for cell in row]) for row in sheet.iter_rows()]

    shown = [sheet for sheet in book.worksheets if hidden_too or sheet.sheet_state == "visible"]
    return {sheet.title: partial(rows, sheet) for sheet in shown}, book.properties.subject


def _xls(name: str, data: bytes) -> Sheets:
    xlrd = require("xlrd", "excel", f"Reading {name}")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return _text(cell.value)

    def rows(sheet: Any) -> list[Row]:
        return [_trimmed([text(cell) for cell in row]) for row in sheet.get_rows()]

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
