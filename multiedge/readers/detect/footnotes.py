"""The notes below a table."""

import re

from multiedge.readers.raw import cells

_NOTE_TITLE = re.compile(r"(?i)(sources?|notes?|footnotes?|legend|quelle|fuente)\s*:(\s|$)|©|\(\d+ rows?\)")
_NOTE_MARK = re.compile(r"(?i)[*†‡]|[-_=]{4,}$|[(\[]\w{1,2}[)\]]|(foot)?notes$|\d\d?[.)]? \D.*\.$")


def footnotes_start(rows: list[list[str]]) -> int:
    """The first row that reads as a note, has the table above it, and has no row of data below it."""
    start, counts = len(rows), any(cells.is_number(cell) for row in rows[:30] for cell in row[1:60])
    for index in range(len(rows) - 1, 0, -1):
        text = [cell for cell in rows[index] if cell]
        titled = bool(text and _NOTE_TITLE.match(text[0]))
        if not text:
            continue
        if not titled and (any(map(cells.is_number, text[1:])) if counts else len(text) > 1):
            break
        is_prose = text[0].count(" ") >= 4 or (" " in text[0] and not any(rows[index - 1]))
        is_numbered_note = len(text) == 2 and len(text[0]) < 4 and text[1].count(" ") >= 3 and text[1].endswith(".")
        is_marked = _NOTE_MARK.match(text[0]) and (len(text) == 1 or " " in text[-1])
        if titled or is_numbered_note or is_marked or (len(text) == 1 and is_prose):
            start = index
    return start if any(len(row) - row.count("") > 1 for row in rows[:start]) else len(rows)
