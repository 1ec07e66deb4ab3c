"""VISUM's text matrices: $V holds every cell, $O a pair on each line, and $E an origin on each line.

The code on the first line is followed by a transport mode if it has an M, and by a period and a factor unless it has
an N. Then come the data, and perhaps $NAMES. Lines that start with * are comments.
"""

import re
from collections.abc import Iterator

from multiedge.guards import check_cells, counted
from multiedge.readers.formats.entries import (
    COMMENTS,
    Line,
    ListedCells,
    grid_flows,
    lines_of,
    number_of,
    numbers_in,
    skip_title,
)
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows, NodeTable
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array

# VISUM takes the figure 0 for the letter O. After the semicolons come D3 for three decimals, and widths.
_CODE = r"[ \t]*\$(?P<form>[VOEST]|0(?=[MNR]*;[ \t]*D))(?P<letters>[MNRK]*)[ \t]*(?P<rest>;[ \t]*[DY]\d.*|;*)$"
_CODE_LINE = re.compile(f"(?im)^{_CODE}")
SIGNATURE = re.compile(rf"(?im)\A\s*(?:\S.*\n\s*){{0,4}}{_CODE}")  # perhaps under a title
_NAMES = re.compile(r"(?im)^[ \t]*\$NAMES\b.*")
_NAME = re.compile(r'(\S+)(?:\s+"?(.*?)"?)?')
_ROW_TOTAL = re.compile(r"(?im)^\*[ \t]*\w+[ \t]+(\d+)[ \t]+(?:sum|summe|total)[ \t]*=[ \t]*(\d+(?:\.\d+)?)[ \t]*$")
_SINGLE_PRECISION = 1e-6  # the relative error of a total that was kept in 32 bits


def read_visum(file: Opened, text: str) -> Flows:
    body, names = _split_names(file, text)
    lines = lines_of(body, (*COMMENTS, "*"))
    code = _read_code(file, lines)
    form = code["form"].upper().replace("0", "O")
    factor = _read_header(file, lines, code["letters"].upper())
    if form == "V":
        zones, values, value_lines = _read_square(file, lines)
        _check_row_totals(file, body, zones, values, code["rest"])
        flows = grid_flows(file, zones, zones, values, value_lines)
    elif form in "OE":
        entries = _read_pairs(file, lines) if form == "O" else _read_origins(file, lines)
        flows = entries.flows(default=0.0, other_zones=names)
    else:
        raise InputError(f"{file.name} is a VISUM ${form} matrix, which multiedge does not read. Save it as $V or $O.")
    if factor != 1:
        flows.weight = flows.weight * factor
        file.notes.append(f"Multiplied the values of {file.name} by its factor, {factor:.15g}.")
    if names:
        columns = {"name": cells.objects(names.values())} if any(names.values()) else {}
        flows.nodes = NodeTable(file.name, cells.objects(names), columns)
    n_zones = len({*flows.pairs.origins, *flows.pairs.destinations, *names})
    file.introduce(f" as a VISUM ${form} matrix of {counted(n_zones, 'zone')}")
    return flows


def _split_names(file: Opened, text: str) -> tuple[str, dict[str, str | None]]:
    """The text before $NAMES, and the name of each zone that is listed after it."""
    if len(_CODE_LINE.findall(text)) > 1:
        raise InputError(f"{file.name} holds several VISUM matrices, which have no names. Save each on its own.")
    heading = _NAMES.search(text)
    if heading is None:
        return text, {}
    body = text[: heading.start()]
    names: dict[str, str | None] = {}
    for line in lines_of(text[heading.end() :], (*COMMENTS, "*"), first=body.count("\n") + 1):
        entry = _NAME.fullmatch(line.text)
        is_named = '"' in line.text or len(line.text.split()) <= 2
        if entry is None or not is_named:
            raise file.error(line.number, f'expected a zone and its "name", found {line.quoted}. Mend it.')
        names[entry[1]] = entry[2] or None
    return body, names


def _read_code(file: Opened, lines: Iterator[Line]) -> re.Match[str]:
    for line in lines:
        if code := _CODE_LINE.fullmatch(line.text):
            return code
        skip_title(file, line)
    raise InputError(f"{file.name} has no code such as $V before $NAMES. Export it again.")


def _next_line(file: Opened, lines: Iterator[Line], what: str) -> Line:
    line = next(lines, None)
    if line is None:
        raise InputError(f"{file.name} ends before {what}. Check that it was saved in full.")
    return line


def _only_number(file: Opened, line: Line, what: str) -> float:
    if len(line.text.split()) != 1 or not cells.is_number(line.text):
        raise file.error(line.number, f"expected {what}, found {line.quoted}. Mend the header.")
    return number_of(file, line.text, line.number)


def _read_header(file: Opened, lines: Iterator[Line], letters: str) -> float:
    """Pass over the mode and the period, and give the factor."""
    if "M" in letters:
        mode = _next_line(file, lines, "its transport mode")
        if len(mode.text.split()) != 1:
            raise file.error(mode.number, f"expected a transport mode, found {mode.quoted}. Mend the header.")
    if "N" in letters:
        return 1.0
    line = _next_line(file, lines, "its period")
    is_period = len(line.text.split()) == 2 or line.text == "-"  # some programs leave it blank
    if is_period:
        line = _next_line(file, lines, "its factor")
    return _only_number(file, line, "the factor")


def _read_square(file: Opened, lines: Iterator[Line]) -> tuple[Array, Array, Array]:
    """The zones, the matrix and the line of each cell. A row may run over several lines."""
    line = _next_line(file, lines, "its number of zones")
    stated = _only_number(file, line, "the number of zones")
    if stated < 1 or not stated.is_integer():
        raise file.error(line.number, f"expected the number of zones, found {line.quoted}. Mend the header.")
    size = int(stated)
    check_cells(file.name, (size, size))
    zones: list[str] = []
    while len(zones) < size:
        line = _next_line(file, lines, f"its {size:,} zone numbers")
        zones.extend(line.text.split())
    if len(set(zones)) != size or len(zones) != size:
        raise file.error(line.number, f"expected {size:,} different zone numbers up to here. Mend the header.")
    values, value_lines = numbers_in(file, lines)
    if len(values) != size**2:
        raise InputError(
            f"{file.name} has {counted(len(values), 'value')}, and its {counted(size, 'zone')} need {size**2:,}. "
            "Check that it is whole."
        )
    return cells.objects(zones), values.reshape(size, size), value_lines.reshape(size, size)


def _check_row_totals(file: Opened, text: str, zones: Array, values: Array, parameters: str) -> None:
    """VISUM writes each row's total in a comment and never reads it, so a stale one gets only a note."""
    decimals = re.search(r"(?i);\s*D(\d+)", parameters)
    last_digit = 10.0 ** -int(decimals[1]) if decimals else 1.0
    rounding = last_digit * (len(zones) + 1) / 2
    totals = dict(zip(zones, values.sum(axis=1), strict=True))
    for zone, stated in _ROW_TOTAL.findall(text):
        if zone in totals and abs(totals[zone] - float(stated)) > rounding + _SINGLE_PRECISION * float(stated):
            file.notes.append(
                f"A comment in {file.name} gives zone {zone} a total of {stated}, "
                f"but its row adds up to {totals[zone]:.10g}."
            )
            return


def _read_pairs(file: Opened, lines: Iterator[Line]) -> ListedCells:
    entries = ListedCells(file)
    for line in lines:
        words = line.text.split()
        if len(words) != 3:
            raise file.error(line.number, f"expected 'ORIGIN DESTINATION VALUE', found {line.quoted}. Mend it.")
        entries.add(words[0], words[1], number_of(file, words[2], line.number), line.number)
    return entries


def _read_origins(file: Opened, lines: Iterator[Line]) -> ListedCells:
    """An origin has a minus sign, and its destinations and values may run on over the next lines."""
    entries = ListedCells(file)
    origin = None
    for line in lines:
        words = line.text.removeprefix("-").split()
        if line.text.startswith("-") and words:
            origin = words.pop(0)
        if origin is None or len(words) % 2:
            raise file.error(line.number, f"expected '-ORIGIN DESTINATION VALUE ...', found {line.quoted}. Mend it.")
        for destination, value in zip(words[::2], words[1::2], strict=True):
            entries.add(origin, destination, number_of(file, value, line.number), line.number)
    return entries
