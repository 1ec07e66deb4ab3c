"""Excel workbooks in which text is never a formula and floats keep every digit."""

import io
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from multiedge.guards import require
from multiedge_derive.errors import InputError

SHEET_ROWS = 2**20 - 1  # Excel's limit, less the header
CELL_CHARACTERS = 2**15 - 1  # Excel's limit; openpyxl would cut longer text without a word
SUBJECT = "multiedge: {} network"  # the property of a workbook in which the kind is kept
_CONTROL_CHARACTER = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"  # XML has no way to hold these


def require_openpyxl() -> Any:
    return require("openpyxl", "excel", "Writing a workbook")


def write_workbook(sheets: Mapping[str, Iterable[pd.DataFrame]], path: Path, kind: str | None = None) -> None:
    """Write a sheet for each title, with its frames one after another under one header."""
    openpyxl = require_openpyxl()
    tables = {title: _fitting_a_sheet(frames) for title, frames in sheets.items()}
    book = openpyxl.Workbook(write_only=True)
    book.properties.subject = kind and SUBJECT.format(kind)
    content = io.BytesIO()
    try:
        for title, frames in tables.items():
            _fill(openpyxl, book.create_sheet(title), frames)
        book.save(content)
    finally:
        # Each sheet streams to a temporary file. Left open after a failure, it would print a traceback later.
        for sheet in book.worksheets:
            if not sheet.closed:
                with suppress(Exception):
                    sheet.close()
    path.write_bytes(content.getvalue())


def _fill(openpyxl: Any, sheet: Any, frames: list[pd.DataFrame]) -> None:
    if frames:
        sheet.append([_cell(openpyxl, sheet, str(name)) for name in frames[0].columns])
    for frame in frames:
        plain = frame.astype(object).where(frame.notna(), None)
        for row in plain.itertuples(index=False, name=None):
            sheet.append([_cell(openpyxl, sheet, value) for value in row])


def _fitting_a_sheet(frames: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    """The frames, refused at the first one that a sheet cannot hold."""
    kept = []
    n_rows = 0
    for frame in frames:
        n_rows += len(frame)
        if n_rows > SHEET_ROWS:
            raise InputError(f"A sheet holds {SHEET_ROWS:,} rows, and this table has more. Write CSV or Parquet.")
        _check_text(frame.columns)
        for _, column in frame.select_dtypes(exclude=["number", "bool"]).items():
            _check_text(column.dropna().unique())
        kept.append(frame)
    return kept


def _check_text(labels: Iterable[Any]) -> None:
    texts = pd.Series([str(label) for label in labels], dtype=object)
    if texts.str.contains(_CONTROL_CHARACTER).any():
        raise InputError("A label holds a control character, which a workbook cannot. Write CSV.")
    if (texts.str.len() > CELL_CHARACTERS).any():
        raise InputError(f"A label is longer than the {CELL_CHARACTERS:,} characters of a cell. Write CSV.")


def _cell(openpyxl: Any, sheet: Any, value: Any) -> Any:
    """A cell of a stated type. Left alone, openpyxl takes "=1" for a formula and cuts floats to 16 digits."""
    if isinstance(value, float) and math.isfinite(value):
        text, data_type = repr(float(value)), "n"
    elif isinstance(value, str | float):  # Excel has no number for infinity
        text, data_type = str(value), "s"
    else:
        return value
    cell = openpyxl.cell.WriteOnlyCell(sheet, text)
    cell.data_type = data_type
    return cell
