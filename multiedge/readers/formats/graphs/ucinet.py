"""UCINET's DL files: a header, and after DATA: one or more matrices, in full, in halves or as lists."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from multiedge.guards import check_cells, counted
from multiedge.readers.formats.entries import (
    COMMENTS,
    Line,
    flows_of,
    lines_of,
    note_repeats,
    number_of,
    refuse_direction,
    skip_title,
)
from multiedge.readers.formats.graphs.ucinet_header import DlForm, DlHeader, dl_words, read_header
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows, LabelledPairs, numbered_ids
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

# DL is also an airline and a district, so a size must follow it.
_SIZE = r"\bn[rc]?(?:\s*=\s*\d|\s+\d+[\s,]+(?:format|data|labels|n[cm])\b)"
SIGNATURE = re.compile(rf"(?im)^[ \t]*dl(?=[\s,:](?s:.{{0,200}}?){_SIZE})")
_DATA = re.compile(r"(?im)(?<!\S)data[ \t]*(?::|$)")
_MISSING_CODE = 1e37  # UCINET keeps a missing value as 1e38
_LEVEL_ENDS = ("!", "|")
_HALVES = (DlForm.UPPER, DlForm.LOWER)


class _Cells(NamedTuple):
    """The cells of one matrix, by position, and the labels that were found for its rows and columns."""

    source: Array
    target: Array
    values: Array
    lines: Array
    rows: list[str]
    columns: list[str]


def read_ucinet(file: Opened, text: str) -> Flows:
    header, data = _split(file, text)
    levels = header.labels(file, "level") or [str(k + 1) for k in range(header.size("level"))]
    level = file.choose(levels, "matrices")
    if header.form in (DlForm.FULL, *_HALVES):
        found = _read_matrix(file, header, data, level)
    else:
        found = _read_list(file, header, _level_lines(file, header, data, level))
    flows = _labelled_flows(file, header, found)
    note_repeats(file, flows.pairs)
    if header.form in _HALVES:
        refuse_direction(file)
        flows.kind = "undirected"
    shape = f"{len(flows.pairs.origins):,} by {len(flows.pairs.destinations):,}"
    file.introduce(f" as a UCINET {header.form.value} of {shape}")
    return flows


def _split(file: Opened, text: str) -> tuple[DlHeader, list[Line]]:
    start = SIGNATURE.search(text)
    assert start is not None
    # A label may be called Data, so the word with its colon comes first.
    marks = sorted(_DATA.finditer(text, start.end()), key=lambda mark: not mark[0].endswith(":"))
    if not marks:
        raise InputError(f"{file.name} has no DATA: of its own. Put the data after the header, in the same file.")
    for line in lines_of(text[: start.start()]):
        skip_title(file, line)
    header = read_header(file, text[start.end() : marks[0].start()])
    first = text.count("\n", 0, marks[0].end()) + 1
    # An embedded label may start with #, as a hashtag does.
    comments = () if header.embedded else COMMENTS
    return header, list(lines_of(text[marks[0].end() :], comments, first))


def _value(file: Opened, word: str, line: int) -> float:
    value = number_of(file, word, line)
    return np.nan if _MISSING_CODE <= value < np.inf else value


def _written_cells(file: Opened, header: DlHeader) -> Array:
    """Which cells the form writes out."""
    shape = header.size("row"), header.size("col")
    check_cells(file.name, shape)
    if shape[0] != shape[1] and (header.form in _HALVES or not header.has_diagonal):
        raise InputError(f"{file.name} is not square, so it has no diagonal or halves. Mend its header.")
    written = np.ones(shape, bool)
    if header.form in _HALVES:
        written = np.triu(written) if header.form is DlForm.UPPER else np.tril(written)
    if not header.has_diagonal:
        np.fill_diagonal(written, False)
    return written


def _read_matrix(file: Opened, header: DlHeader, data: list[Line], level: int) -> _Cells:
    """Line ends mean nothing here. Embedded column labels stand before every matrix, or only before the first."""
    written = _written_cells(file, header)
    data = [line for line in data if line.text not in _LEVEL_ENDS]
    by_line = [dl_words(line.text) for line in data]
    words = list(chain.from_iterable(by_line))
    lines = np.repeat([line.number for line in data], [len(row) for row in by_line])
    n_heads = header.size("col") if "col" in header.embedded else 0
    n_stubs = header.size("row") if "row" in header.embedded else 0
    n_body = int(written.sum()) + n_stubs
    n_levels = header.size("level")
    if len(words) == n_levels * (n_heads + n_body):
        heads = level * (n_heads + n_body)
        start = heads + n_heads
    elif len(words) == n_heads + n_levels * n_body:
        heads = 0
        start = n_heads + level * n_body
    else:
        raise InputError(
            f"{file.name} has {len(words):,} values and labels after DATA:, and its header calls for "
            f"{n_levels * (n_heads + n_body):,}. Check that it is whole, and its N, NM, FORMAT and DIAGONAL."
        )
    places = np.arange(start, start + n_body)
    rows = header.labels(file, "row")
    if n_stubs:
        row_lengths = written.sum(axis=1) + 1
        stubs = np.cumsum(row_lengths) - row_lengths
        rows = [words[place] for place in places[stubs]]
        places = np.delete(places, stubs)
    columns = words[heads : heads + n_heads] or header.labels(file, "col")
    values = np.array([_value(file, words[place], lines[place]) for place in places.tolist()], float)
    source, target = np.nonzero(written)
    return _Cells(source, target, values, lines[places], rows, columns)


def _level_lines(file: Opened, header: DlHeader, data: list[Line], level: int) -> list[Line]:
    """The lines of one of several lists, which end at a line that holds only ! or |."""
    lists: list[list[Line]] = [[]]
    for line in data:
        if line.text in _LEVEL_ENDS:
            lists.append([])
        else:
            lists[-1].append(line)
    if len(lists) > header.size("level") and not lists[-1]:
        lists.pop()
    if len(lists) != header.size("level"):
        raise InputError(
            f"{file.name} has {counted(len(lists), 'list')} but NM={header.size('level')}. "
            "Mend NM, and end each list with a line that holds only !."
        )
    return lists[level]


class _Axis:
    """The nodes of one mode of a list, which the data name by number or, if embedded, by label."""

    def __init__(self, file: Opened, header: DlHeader, axis: str) -> None:
        self.file = file
        self.size = header.size(axis)
        self.is_embedded = axis in header.embedded
        self.labels = header.labels(file, axis)
        self.places: dict[str, int] = {}
        self.spelling: Callable[[str], str] = str

    def admit(self, words: list[str]) -> None:
        """Take in embedded labels. UCINET ignores their case; that is done here only if they are too many otherwise."""
        if not self.is_embedded:
            return
        if len({*self.labels, *words}) > self.size:
            self.spelling = str.upper
        self.places = {self.spelling(label): k for k, label in enumerate(self.labels)}
        for word in words:
            if self.spelling(word) not in self.places:
                self.places[self.spelling(word)] = len(self.labels)
                self.labels.append(word)
        statement = f"{self.file.name} states {counted(self.size, 'node')} but names {len(self.labels):,}"
        if len(self.labels) > self.size:
            raise InputError(f"{statement}, such as {listed(self.labels[self.size :])}. Mend the size or the labels.")
        if len(self.labels) < self.size:
            self.file.notes.append(f"{statement}; the others were left out.")

    def place(self, word: str, line: int) -> int:
        if self.is_embedded:
            return self.places[self.spelling(word)]
        if not word.isdecimal() or not 1 <= int(word) <= self.size:
            problem = f"'{word}' is not a node from 1 to {self.size:,}. Mend it, or add LABELS EMBEDDED to the header."
            raise self.file.error(line, problem)
        return int(word) - 1


class _Tie(NamedTuple):
    source: str
    target: str | None  # None for a node that is listed alone
    value: float
    line: int


def _read_list(file: Opened, header: DlHeader, data: list[Line]) -> _Cells:
    ties = list(_ties(file, header, data))
    rows = _Axis(file, header, "row")
    sources = [tie.source for tie in ties]
    targets = [tie.target for tie in ties if tie.target is not None]
    if header.has_two_modes or header.size("row") != header.size("col"):
        columns = _Axis(file, header, "col")
        rows.admit(sources)
        columns.admit(targets)
    else:
        columns = rows
        rows.labels = rows.labels or header.labels(file, "col")
        rows.admit(sources + targets)
    pairs = [(tie, tie.target) for tie in ties if tie.target is not None]
    return _Cells(
        source=np.array([rows.place(tie.source, tie.line) for tie, _ in pairs], int),
        target=np.array([columns.place(target, tie.line) for tie, target in pairs], int),
        values=np.array([tie.value for tie, _ in pairs], float),
        lines=np.array([tie.line for tie, _ in pairs], int),
        rows=rows.labels,
        columns=columns.labels,
    )


def _ties(file: Opened, header: DlHeader, data: list[Line]) -> Iterator[_Tie]:
    for row, line in enumerate(data, 1):
        source, *rest = dl_words(line.text) or [""]
        if header.form is DlForm.COUNTED_NEIGHBOURS:
            if source != str(len(rest)):
                raise file.error(line.number, f"expected a count and as many nodes, found {line.quoted}. Mend it.")
            source = str(row)
        if not rest:
            yield _Tie(source, None, 0.0, line.number)
        elif header.form is not DlForm.EDGES:
            yield from (_Tie(source, target, 1.0, line.number) for target in rest)
        elif len(rest) <= 2:
            value = _value(file, rest[1], line.number) if len(rest) == 2 else 1.0
            yield _Tie(source, rest[0], value, line.number)
        else:
            problem = f"expected two nodes and one value, found {line.quoted}. Put labels with spaces in quotes."
            raise file.error(line.number, problem)


def _labelled_flows(file: Opened, header: DlHeader, found: _Cells) -> Flows:
    rows, columns = found.rows, found.columns
    has_two_modes = _has_two_modes(file, header, rows, columns)
    if not has_two_modes and set(rows) != set(columns):
        columns = _as_the_rows(rows, columns)
        rows = rows or columns
    if any(len(set(labels)) < len(labels) or "" in labels for labels in (rows, columns)):
        file.notes.append(f"The ids are the numbers of the nodes in {file.name}, as some share a label.")
        rows = columns = []
    origins = cells.objects(rows) if rows else numbered_ids(file.name, header.size("row"), 1)
    destinations = cells.objects(columns) if columns else numbered_ids(file.name, header.size("col"), 1)
    values = found.values
    kept = np.ones(len(values), bool)
    if file.role == "edges":  # a missing diagonal is how UCINET says that there are no self-loops
        on_diagonal = origins[found.source] == destinations[found.target]
        kept = (values != 0) & ~(np.isnan(values) & on_diagonal & (not has_two_modes))
    pairs = LabelledPairs(origins, destinations, found.source[kept], found.target[kept])
    flows = flows_of(file, pairs, values[kept], found.lines[kept])
    flows.numbered = not rows and not columns
    flows.kind = "bipartite" if has_two_modes else None
    return flows


def _has_two_modes(file: Opened, header: DlHeader, rows: list[str], columns: list[str]) -> bool:
    """Whether the rows and the columns are different nodes."""
    kind = file.options.kind
    if header.has_two_modes or header.size("row") != header.size("col"):
        if kind not in (None, "bipartite") and not (rows and columns):
            raise InputError(f"{file.name} has two modes and no labels, so it must be bipartite. Leave out --kind.")
        return True
    if rows and {label.upper() for label in rows} == {label.upper() for label in columns}:
        return False
    if kind is not None or header.form in _HALVES:
        return kind == "bipartite"
    if "n" not in header.sizes:
        return True
    if rows and columns and file.role == "edges":
        raise InputError(
            f"{file.name} labels its rows and columns differently. Pass --kind bipartite if they are different nodes, "
            "or --kind directed if they are the same nodes in the same order."
        )
    return bool(rows and columns)


def _as_the_rows(rows: list[str], columns: list[str]) -> list[str]:
    """Column labels for one mode: the rows' by name where only the case differs, and else by position."""
    spelling = {label.upper(): label for label in rows}
    if set(spelling) == {label.upper() for label in columns}:
        return [spelling[label.upper()] for label in columns]
    return rows or columns
