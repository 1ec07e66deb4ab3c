"""A table of cells from a text file, a sheet or a frame, which remembers where each row came from."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge_derive.errors import InputError, nearest
from multiedge_numeric.data import Array

Ends = tuple[int, int]  # the columns of the sources and the targets


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    header: list[str] | None
    columns: list[Column]
    lines: Array  # what the user calls each row
    unit: str = "line"
    separator: str | None = None  # of a text file
    decimal: str | None = None  # as the user gave it
    notes: list[str] = field(default_factory=list)
    saved: bool = False  # a text file or a sheet, whose header had to be found
    kind: str | None = None  # of network, if a comment states it
    axes: tuple[str, str] = ("", "")  # titles such as Origin, beside the rows of a matrix and above its columns
    titles: list[str] = field(default_factory=list)  # the cells above the data that are no header
    layers: tuple[int, ...] = ()  # the columns that say which layer a row is in
    axis_of_counts: str | None = None  # the user's name for the layers that several columns of counts make
    real_valued: bool = False  # its counts need not be whole
    step: float = 1.0  # what 1 stands for in a column that was made for finding totals

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str, decimal: str | None = None) -> "Table":
        """An index that holds labels becomes the first columns."""
        header = [cells.text_of(label) for label in frame.columns]
        header = ["" if re.fullmatch(r"Unnamed: \d+", label) else label for label in header]
        columns = [Column.of(frame.iloc[:, place]) for place in range(frame.shape[1])]
        index = frame.index
        counts_rows = index.names == [None] and index.dtype.kind in "iu"
        if not counts_rows:
            levels = [k for k, label in enumerate(index.names) if label is None or label not in frame.columns]
            header = [cells.text_of(index.names[k]) for k in levels] + header
            columns = [Column.of(index.get_level_values(k)) for k in levels] + columns
        lines = np.asarray(index) if counts_rows else np.arange(len(frame))
        return cls(name, header, columns, lines, "row", decimal=decimal)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return len(self.columns)

    def where(self, row: Any) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def heading(self, place: int) -> str:
        return self.header[place] if self.header else ""

    def title(self, place: int) -> str:
        """A column as messages name it."""
        return f"'{self.header[place]}'" if self.header and self.header[place] else f"column {place + 1}"

    def identifier(self, place: int) -> str:
        """A column as declarations and conditions name it."""
        return names.identifier(self.heading(place)) or f"column_{place + 1}"

    def has_column(self, name: str) -> bool:
        return names.identifier(name) in map(names.identifier, self.header or [])

    def labels(self) -> list[str]:
        """A distinct name for each column: its own, or its position."""
        header = self.header or [""] * self.width
        return [name if name and header.count(name) == 1 else f"column {k + 1}" for k, name in enumerate(header)]

    def row(self, row: int) -> list[str]:
        return [column.cell(row) for column in self.columns]

    def take(self, keep: Array) -> "Table":
        if keep.dtype == bool and keep.all():
            return self
        return replace(self, columns=[column.take(keep) for column in self.columns], lines=self.lines[keep])

    def select(self, places: list[int]) -> "Table":
        header = self.header and [self.header[place] for place in places]
        return replace(self, header=header, columns=[self.columns[place] for place in places])

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def find(self, wanted: str | int, flag: str) -> int:
        """The column with this name, or at this position from 1."""
        text, header = str(wanted).strip(), self.header or []
        if isinstance(wanted, str) or wanted > self.width:  # such as the year 2020
            for spell in (str, names.identifier):
                found = [place for place, name in enumerate(header) if spell(name) == spell(text)]
                if len(found) > 1:
                    raise InputError(f"{self.name} has several columns named '{text}'. Give {flag} a position from 1.")
                if found:
                    return found[0]
        if re.fullmatch(r"-?\d{1,9}", text):
            if not 1 <= int(text) <= self.width:
                raise InputError(f"{flag} {text}: {self.name} has columns 1 to {self.width}.")
            return int(text) - 1
        hint = nearest(text, header) if header else "It has no header: give a position from 1."
        raise InputError(f"{flag}: {self.name} has no column '{text}'. {hint}")

    def numbers(self, column: Column, counts: bool = False) -> tuple[Array, Array]:
        """A float for each row, NaN where there is none; and the rows that hold something else."""
        if not column.is_text:
            return column.values.astype(float)[column.codes], np.zeros(len(column.codes), bool)
        values, wrong = cells.parse_numbers(column.values, self._decimal(column, counts and not self.real_valued))
        return values[column.codes], wrong[column.codes]

    def amounts(self, place: int) -> Array:
        """A column's counts for adding up, with 0 where it has none."""
        return np.nan_to_num(self.numbers(self.columns[place], counts=True)[0], posinf=0, neginf=0)

    def pair_codes(self, ends: Ends, across: int | None = None) -> Array:
        """For each row, the number of its pair among the distinct pairs of all layers, or `across` one layer column."""
        return self.group_codes([*ends, *(place for place in self.layers if place != across)])

    def group_codes(self, places: list[int]) -> Array:
        """For each row, the number of its combination of cells in these columns."""
        codes = self.columns[places[0]].codes.astype(np.int64)
        for place in places[1:]:
            codes = cells.ranks(codes * len(self.columns[place].values) + self.columns[place].codes)
        return codes

    def _decimal(self, column: Column, counts: bool) -> str:
        """Which of point and comma marks decimals. Only cells like 1.234 leave it open."""
        if mark := cells.decimal_mark(column.values[:5000]):
            if mark == "," and (example := cells.two_way_number(column.values[:5000])):
                self.note(f"In {self.name}, {example} was read as {cells.number(example, mark):.15g}.")
            return mark
        example = cells.two_way_number(column.values)
        if example is None:
            return ("," in "".join(column.values) and cells.decimal_mark(column.values)) or "."
        mark = cells.decimal_mark(column.values) or self.decimal or self._likely_decimal(column, example, counts)
        if mark is None:
            raise InputError(
                f"{self.name}: '{example}' is {cells.number(example):g} with a decimal point and "
                f"{cells.number(example, ','):g} with a decimal comma. Say which with --decimal . or --decimal ,"
            )
        if mark == "," or "," in example:
            self.note(f"In {self.name}, {example} was read as {cells.number(example, mark):g}; --decimal changes that.")
        return mark

    def _likely_decimal(self, column: Column, example: str, counts: bool) -> str | None:
        comma = "," in example
        some_whole = any(text.isdigit() and text != "0" for text in column.values)
        if self.separator is None and not comma:  # only a cell of text keeps the last 0 of 1.200
            is_text = any("." in text and text.endswith("0") for text in column.values)
            return None if counts and some_whole and is_text else "."
        if self.separator in (None, ",") and comma:
            return "."
        if self.separator != "," and (mark := cells.decimal_mark(self._other_numbers())):
            return mark
        if self.separator == ";":
            if comma:
                return None if counts else ","
            return "," if counts and some_whole else None
        if comma:
            return "." if counts and some_whole else None
        # Among 15 and 340, a count of 2.000 is hardly 2.
        only_thousands = all(text.endswith(".000") for text in column.values if "." in text)
        return None if counts and some_whole and only_thousands else "."

    def _other_numbers(self) -> Iterator[str]:
        for column in self.columns[:50]:
            if column.is_text and column.mostly_numbers():
                yield from column.values[:200]

    def attribute(self, place: int) -> Array:
        """Floats with NaN if the column holds only numbers, else text with None."""
        column = self.columns[place]
        if not column.is_text:
            return self.numbers(column)[0]
        if self.unit == "row" and (rows := column.equals(cells.UNCOMPUTED)).any():
            self.note(f"{self.where(rows.argmax())}: {self.title(place)} {cells.NO_VALUE}")
            column = Column.merging(np.where(column.values == cells.UNCOMPUTED, "", column.values), column.codes)
        if not _holds_codes(column.values) and (column.mostly_numbers() or column.blank()[:200].all()):
            values, wrong = self.numbers(column)
            if not wrong.any():
                return values
            if 2 * wrong.sum() <= len(wrong):
                row = int(wrong.argmax())
                self.note(f"{self.title(place)} is text, not numbers: {self.where(row)} has '{column.cell(row)}'.")
        if {text.lower() for text in column.values[:9]} - {""} <= {"true", "false"}:
            return np.array([{"true": 1.0, "false": 0.0}.get(text.lower(), np.nan) for text in column.values])[
                column.codes
            ]
        if 2 * len(column.values) <= len(self) + 2 and (alike := cells.lookalikes(sorted(column.values[:1000]))):
            self.note(f"'{alike[0]}' and '{alike[1]}' look alike but are different values of {self.title(place)}.")
        return np.where(column.values == "", np.array(None), column.values)[column.codes]

    def attribute_names(self, used: Collection[int]) -> dict[str, int]:
        """The other columns, by the names that declarations know them by."""
        found: dict[str, int] = {}
        for place in range(self.width):
            name = names.identifier(self.header[place]) if self.header else ""
            if place in used or place in self.layers or (not name and self.is_row_number(place)):
                continue
            if name in found:
                self.note(f"{self.name} has a second column '{name}', which is now '{name}_{place + 1}'.")
                name = f"{name}_{place + 1}"
            found[name or f"column_{place + 1}"] = place
        return found

    def is_row_number(self, place: int) -> bool:
        """Whether this is the nameless first column that pandas and R save."""
        if place or not self.header or self.header[0] or len(self.columns[0].values) < len(self):
            return False
        return all(cells.text_of(value).isdigit() for value in self.columns[0].values[:200])


def _holds_codes(texts: Array) -> bool:
    """Leading zeros, or more digits than a float keeps."""
    return re.search(r"\n(?:0\d+|\d{17,}|\d+E\d+)\n", "\n" + "\n".join(texts) + "\n") is not None
