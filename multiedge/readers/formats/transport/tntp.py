"""TNTP trip tables, and the node files that come with them."""

import re

import numpy as np

from multiedge.guards import counted
from multiedge.readers.formats.entries import Line, ListedCells, flows_of, lines_of, note_repeats
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows, LabelledPairs, numbered_ids
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array

SIGNATURE = re.compile(r"(?im)^[ \t]*<(NUMBER OF ZONES|END OF METADATA)>")
_TAG = re.compile(r"<([^>]*)>\s*(.*)")
_ORIGIN = re.compile(r"(?i)origin\s*(\d{1,12})\b\.?0*\s*:?(.*)")
# ZONE : TRIPS; where the trips may have spaces between their thousands.
_ENTRY = re.compile(r"\s*(\d{1,12})\s*:\s*([^\s;:]+(?: \d{3}\b(?!\s*:)[^\s;:]*)*)\s*;?")
_NODE_ROW = re.compile(rb"[ \t]*\d+(?:[ \t]+[-+.\deE]+){2,}[ \t]*;?[ \t]*")
_SAME_TOTAL = 1e-6  # a relative difference that is not worth a note
_ROUNDED_TOTAL = 1e-3  # the most that the rounding of printed entries is taken to explain


def read_tntp(file: Opened, text: str) -> Flows:
    tags: dict[str, str] = {}
    entries = ListedCells(file)
    origins: list[str] = []
    for line in lines_of(re.sub("~.*", "", text)):
        if tag := _TAG.match(line.text):
            tags[" ".join(tag[1].upper().split())] = tag[2]
            continue
        if "NUMBER OF LINKS" in tags:
            raise InputError(
                f"{file.name} is a TNTP road network, not a trip table. Give the file that ends in _trips.tntp."
            )
        if start := _ORIGIN.match(line.text):
            origins.append(str(int(start[1])))
            line = Line(line.number, start[2])
        is_title = not origins and not _ENTRY.match(line.text)
        if not is_title:
            _add_trips(entries, origins[-1] if origins else None, line)
    if not entries.values:
        raise InputError(f"{file.name} has no trips. Check that it was saved in full.")

    zones = _zones(file, {*origins, *entries.destinations}, tags)
    trips = np.array(entries.values)
    _check_total(file, trips, tags)
    listed = entries.pairs()
    source = cells.positions(zones, listed.origins)[listed.source]
    target = cells.positions(zones, listed.destinations)[listed.target]
    pairs = LabelledPairs(zones, zones, source, target)
    note_repeats(file, pairs)
    file.introduce(f" as a TNTP trip table of {counted(len(zones), 'zone')}")
    flows = flows_of(file, pairs, trips, np.array(entries.lines))
    flows.kind = "directed"
    return flows


def _add_trips(entries: ListedCells, origin: str | None, line: Line) -> None:
    file = entries.file
    if origin is None or _ENTRY.sub("", line.text).strip(" ;"):
        raise file.error(line.number, f"expected 'Origin N' or 'ZONE : TRIPS;', found {line.quoted}.")
    for zone, cell in _ENTRY.findall(line.text):
        trips = cells.number(cell, file.options.decimal or cells.decimal_mark([cell]) or ".")
        if trips is None:
            raise file.error(line.number, f"'{cell}' is not a number of trips. Mend it.")
        entries.add(origin, str(int(zone)), trips, line.number)


def _zones(file: Opened, seen: set[str], tags: dict[str, str]) -> Array:
    """Zones run from 1 to the stated number, unless the table numbers them otherwise."""
    stated = int(cells.number(tags.get("NUMBER OF ZONES", "")) or 0)
    zones = cells.in_order(seen)
    if int(zones[0]) >= 1 and int(zones[-1]) <= stated:
        return numbered_ids(file.name, stated, 1)
    if stated and stated != len(zones):
        file.notes.append(
            f"{file.name} states {counted(stated, 'zone')} but numbers {len(zones):,}, up to {zones[-1]}."
        )
    return zones


def _check_total(file: Opened, trips: Array, tags: dict[str, str]) -> None:
    cell = tags.get("TOTAL OD FLOW", "")
    stated = cells.number(cell, cells.decimal_mark([cell]) or ".")
    found = trips.sum()
    if not stated or not np.isfinite(found) or abs(stated - found) <= _SAME_TOTAL * stated:
        return
    message = f"{file.name} states a total of {stated:,.10g} trips, but its entries add up to {found:,.10g}."
    if abs(stated - found) > max(_ROUNDED_TOTAL * stated, 0.5):
        raise InputError(f"{message} Check that it is whole, or mend <TOTAL OD FLOW>.")
    file.notes.append(message)


def without_closing_semicolons(text: bytes) -> bytes:
    """A TNTP node file, `Node X Y ;` over rows of numbers, as a plain table. Any other text is left as it is."""
    if b";" not in text:
        return text
    lines = [line for line in text.split(b"\n") if line.strip()]
    rows = [line for line in lines if not line.lstrip().startswith((b"~", b"#"))][1:]
    if not rows or not all(map(_NODE_ROW.fullmatch, rows)):
        return text
    text = re.sub(rb"(?im)^[ \t]*~[ \t]*(?=node\b.*\sx\s)", b"", text)  # the header may be a comment
    return re.sub(rb"(?m)^[ \t]*~.*|[ \t]*;[ \t]*$", b"", text)
