"""Delimited text. The first rows settle the layout; pandas' C parser reads the rest."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from multiedge.guards import counted
from multiedge.readers.detect.headers import HEAD_ROWS, Heading, Row, extent, find_layout, tidy
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_COMMENT = re.compile(rb"^[ \t]*(?:#|%|//|```).*", re.MULTILINE)
_KONECT = re.compile(rb"\s*%[ \t]*(sym|asym|bip)(?:[ \t]+\w+)?[ \t]*\n")
_KONECT_KINDS = {b"sym": "undirected", b"asym": "directed", b"bip": "bipartite"}


def read_text(name: str, data: bytes, options: Options, notes: list[str]) -> Table:
    """`data` is UTF-8 with plain line ends."""
    separator = _given_separator(options.separator)
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t ]*(?=\n)', data, re.IGNORECASE):
        separator, data = separator or declared[1].decode(), data[declared.end() :]
    konect = _KONECT.match(data)
    data = _without_dictionaries(name, data, notes)
    separator = separator or _find_separator(_head(data))
    data = _without_comments(name, data, separator, notes)
    rows, ends = _split(name, _head(data), separator)
    if not (options.layout or options.is_list):
        _refuse_adjacency_list(name, rows)
    layout = find_layout(name, rows, options)
    header = _aligned_header(layout, rows)
    body = rows[layout.start :]
    skip = ends[layout.start - 1] if layout.start else 0
    width = max([len(header or []), *map(len, body), 1])
    columns, lines = _parse(name, data, separator, skip, width)
    header = header and header + [""] * (width - len(header))
    table = tidy(Table(name, header, columns, lines, "line", separator, options.decimal, notes, saved=True), layout)
    _refuse_long_rows(table)
    return replace(table, kind=_KONECT_KINDS[konect[1]]) if konect else table


def _given_separator(given: str | None) -> str | None:
    separator = _SEPARATORS.get(given.lower(), given) if given is not None else None
    if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\n\r'):
        raise InputError(f"--separator cannot be {given!r}. Give one character, 'tab' or 'space'.")
    return separator


def _head(data: bytes) -> list[str]:
    """The first lines, not counting blank ones."""
    lines, filled = [], 0
    for line in io.BytesIO(data):
        lines.append(line.decode())
        filled += not line.isspace()
        if filled == HEAD_ROWS:
            break
    return lines


def _fields(line: str, separator: str) -> Row:
    if separator == " ":
        line = line.replace("\t", " ").strip(" \n")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _find_separator(head: list[str]) -> str:
    lines = [line for line in head if line.strip() and not _COMMENT.match(line.encode())]
    lines = (lines or [line for line in head if line.strip()])[-60:]

    def regularity(separator: str) -> tuple[int, int]:
        """How many lines have the usual number of fields, and that number."""
        widths = Counter(len(_fields(line, separator)) for line in lines)
        return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 1))

    found = {mark: regularity(mark) for mark in "\t;|,"}
    present = {mark: sum(mark in line for line in lines) if found[mark][0] else 0 for mark in found}
    # Commas also mark decimals and thousands, so a rarer separator on as many lines wins.
    best = max(found, key=lambda mark: found[mark][0] + present[mark] + (mark != ",") * 0.1 * present[mark])
    spaced_lines, spaced_width = regularity(" ")
    if not any(present.values()) and lines and names.identifier(lines[0]) in names.ID_NAMES:
        return ","  # one column of ids, which may hold spaces
    if best == "\t" and present[best] < spaced_lines == len(lines):
        return " "  # tabs and spaces mixed
    if 3 * present[best] < len(lines) or not present[best]:
        return " " if 2 * spaced_lines >= len(lines) else best if present[best] else ","
    if spaced_lines >= found[best][0] and spaced_width > max(found[best][1], 2):
        words = [word for line in lines[1:] for word in line.split() if best == "\t" or best in word]
        if words and all(map(cells.is_number, words)):
            return " "
    return best


def _without_dictionaries(name: str, data: bytes, notes: list[str]) -> bytes:
    """networkx ends each line of an edge list with {'weight': 3}."""
    if not re.match(rb"(?:#.*\n)*[^\n{,]+[ \t]\{(?:'.*)?\}\n", data[:5000]):
        return data
    if set(re.findall(rb"'(\w+)': ", data)) - {b"weight"}:
        notes.append(f"Of the attributes in braces in {name}, only 'weight' was read.")
    data = re.sub(rb"(?m)\{.*'weight': (?:np\.\w+\()?([^,})]*).*\}$", rb"\1", data)
    return re.sub(rb"(?m)[ \t]\{.*\}$", b"", data)


def _without_comments(name: str, data: bytes, separator: str, notes: list[str]) -> bytes:
    """Comment lines made blank. A commented header stays, and so does a row whose first label is a #hashtag."""
    if not any(mark in data for mark in (b"#", b"%", b"//", b"`")):
        return data
    plain = (line for line in io.BytesIO(data) if not line.isspace() and not _COMMENT.match(line))
    sample = [_fields(line.decode(), separator) for line in islice(plain, 50)]
    widths = Counter(map(len, sample or [_fields(line, separator) for line in _head(data)[-20:]]))
    width = widths.most_common(1)[0][0]
    needs_header = not any(names.familiarity(row[:200]) >= 2 for row in sample[:5])
    skipped = 0

    def replacement(match: re.Match[bytes]) -> bytes:
        nonlocal skipped, needs_header
        line = match[0].decode().strip()
        bare = line.lstrip("#%/ \t")
        row = _fields(bare, separator)
        if needs_header and len(row) == width and names.familiarity(row[:200]) >= 2:
            needs_header = False
            return bare.encode()
        fields = _fields(line, separator)
        if len(fields) == width and any(fields[1:]) and not re.match(r"[#%/]+\s", line):
            return match[0]
        if data.count(b'"', max(0, match.start() - 2000), match.start()) % 2 and line.count('"') % 2:
            return match[0]  # the end of a quoted cell of several lines
        skipped += 1
        return b""

    data = _COMMENT.sub(replacement, data)
    if skipped:
        notes.append(f"Skipped {counted(skipped, 'comment line')} in {name}.")
    return data


def _split(name: str, lines: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """Rows of cells, and the line on which each ends."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip(" \n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append([cells.unprotect(cells.text_of(cell)) for cell in row])
            ends.append(reader.line_num)
    except csv.Error:
        raise InputError(
            f"{name}, line {len(rows) + 1}: a cell is over {csv.field_size_limit():,} characters long. "
            "Look for a quote that is not closed, or give the --separator."
        ) from None
    return rows, ends


def _refuse_adjacency_list(name: str, rows: list[Row]) -> None:
    """Rows of different lengths, each a node and then other nodes."""
    rows = [row[0].split() if len(row) == 1 else row[: extent(row)] for row in rows if any(row)]
    nodes = {row[0].removesuffix(":") for row in rows if row}
    if len(nodes) < len(rows) or any("" in row or len(set(row[1:])) < len(row) - 1 for row in rows):
        return
    linked = [row for row in rows if nodes.intersection(row[1:])]
    others = [cell for row in rows for cell in row[1:]]
    is_ragged = len({len(row) for row in linked}) > 1 and max(map(len, linked)) > 2
    has_counts = len({cells.is_number(cell) for cell in others}) > 1 or any(row[0] in row[1:] for row in rows)
    if is_ragged and not has_counts and 2 * sum(cell in nodes for cell in others) > len(others):
        raise InputError(
            f"{name} looks like an adjacency list: each row is a node and then its neighbours. Write one pair on each "
            "row, or in Python pass the graph from networkx.read_adjlist."
        )


def _aligned_header(layout: Heading, rows: list[Row]) -> Row | None:
    """R and space-separated matrices leave out the header's cell above the row labels."""
    header, body = layout.header, [row for row in rows[layout.start :] if len(row) > 1 and any(row)]
    if not header or not body or not header[0] or max(map(extent, body)) != extent(header) + 1:
        return header
    labels = [row[0] for row in body]
    if any(len(row) <= len(header) for row in body) or len(set(labels)) < len(labels):
        return header
    numbered = labels == [str(k + 1) for k in range(len(labels))]
    return ["", *header] if numbered or set(labels) <= set(header) or not names.end_candidates(header[:200]) else header


def _parse(name: str, data: bytes, separator: str, skip: int, width: int) -> tuple[list[Column], np.ndarray]:
    stream = io.BytesIO(data)
    for _ in range(skip):
        stream.readline()
    start = stream.tell()
    if start == len(data):
        return [Column.of(np.array([], object))] * width, np.arange(0)
    # A first row of full width stops the parser from taking its own measure of short or blank rows.
    body = io.BytesIO(separator.encode().join([b'""'] * width) + b"\n" + memoryview(data)[start:])
    try:
        frame = pd.read_csv(
            body,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise _explain(name, str(error), skip) from None
    del body
    columns = [Column.of(column.to_numpy()[1:]) for _, column in frame.items()]
    del frame
    if b"'" in data or b'="' in data:
        columns = [Column.merging(cells.objects(map(cells.unprotect, c.values)), c.codes) for c in columns]
    lines = np.arange(skip + 1, skip + 1 + len(columns[0].codes))
    if data.count(b"\n", start) + (not data.endswith(b"\n")) > len(lines):
        lines = _count_inner_lines(name, columns, lines, separator)
    return columns, lines


def _count_inner_lines(name: str, columns: list[Column], lines: np.ndarray, separator: str) -> np.ndarray:
    """Line numbers when quoted cells span lines. Two stray quotes would swallow the rows between them."""
    inner = sum(np.array([text.count("\n") for text in column.values])[column.codes] for column in columns)
    lines = lines + np.cumsum(inner) - inner
    for column in columns:
        for code, text in enumerate(column.values):
            if "\n" in text and separator != " " and text.count(separator) >= (len(columns) - 1) * text.count("\n") > 0:
                raise InputError(
                    f"{name}, line {lines[(column.codes == code).argmax()]}: a quote opens here and takes in "
                    "the next rows. Close it or remove it."
                )
    return lines


def _explain(name: str, message: str, skip: int) -> InputError:
    if found := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
        return _too_long(f"{name}, line {int(found[2]) + skip - 1}", int(found[3]), int(found[1]))
    if found := re.search(r"EOF inside string starting at row (\d+)", message):
        return InputError(f"{name}, line {int(found[1]) + skip}: a quote is never closed. Close it or remove it.")
    return InputError(f"{name} cannot be read as a table: {message.strip()}. Check the --separator.")


def _too_long(where: str, found: int, expected: int) -> InputError:
    return InputError(
        f"{where} has {found} fields where {expected} are expected. "
        "Put quotes around labels and numbers that contain the separator, or give the --separator."
    )


def _refuse_long_rows(table: Table) -> None:
    """A cell past the header, or past most rows, means that a separator has split a label or a number."""
    if table.header:
        width = extent(table.header)
        last = table.columns[-1] if table.columns else None
        is_grid = not table.header[0] or (last and set(table.header[:width]) == set(last.values))
        if last and width == table.width - 1 and is_grid and not last.blank().any():
            return  # a matrix with a nameless column of totals or labels
    else:
        width = sum(2 * column.blank().sum() < len(table) for column in table.columns)
        width = width if width <= 3 else table.width
    for place in range(table.width - 1, max(width, 2) - 1, -1):
        if (filled := ~table.columns[place].blank()).any():
            raise _too_long(table.where(filled.argmax()), place + 1, width)
