"""Two text formats with numbered nodes: TNTP trip tables and Matrix Market."""

import inspect
import io
import re

import numpy as np

from multiedge.guards import check_cells, counted
from multiedge.readers.detect.matrix import array_matrix, sparse_flows
from multiedge.readers.raw import cells
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, LabelledPairs, Matrix, numbered_ids
from multiedge_derive.errors import InputError

_TAG = re.compile(r"<([^>]*)>\s*(.*)")
_ORIGIN = re.compile(r"(?i)origin\s*(\d{1,12})\b\.?0*\s*:?(.*)")
_ENTRY = re.compile(r"\s*(\d{1,12})\s*:\s*([^\s;:]+(?: \d{3}\b(?!\s*:)[^\s;:]*)*)\s*;?")


def read_tntp(name: str, text: str, options: Options, notes: list[str]) -> Flows:
    tags: dict[str, str] = {}
    entries: list[tuple[int, int, float, int]] = []  # origin, destination, trips, line
    origin, zones = None, set()
    for number, raw in enumerate(text.split("\n"), 1):
        line = cells.text_of(raw.partition("~")[0])
        if tag := _TAG.match(line):
            tags[" ".join(tag[1].upper().split())] = tag[2]
            continue
        if "NUMBER OF LINKS" in tags:
            raise InputError(
                f"{name} is a TNTP road network, not a trip table. Give the file that ends in _trips.tntp."
            )
        if start := _ORIGIN.match(line):
            origin, line = int(start[1]), start[2]
            zones.add(origin)
        if not line or line.startswith(("#", "```")) or (origin is None and not _ENTRY.match(line)):
            continue
        if origin is None or _ENTRY.sub("", line).strip(" ;"):
            raise InputError(f"{name}, line {number}: expected 'Origin N' or 'ZONE : TRIPS;', found '{line[:40]}'.")
        for zone, cell in _ENTRY.findall(line):
            trips = cells.number(cell, options.decimal or cells.decimal_mark([cell]) or ".")
            if trips is None:
                raise InputError(f"{name}, line {number}: '{cell}' is not a number of trips. Mend it.")
            entries.append((origin, int(zone), trips, number))
    if not entries:
        raise InputError(f"{name} has no trips. Check that it was saved in full.")
    source, target, weight, lines = map(np.array, zip(*entries, strict=True))
    ids = _zones(name, zones | set(target.tolist()), tags, notes)
    _check_total(name, weight, tags, notes)
    notes.insert(0, f"Read {name} as a TNTP trip table of {counted(len(ids), 'zone')}.")
    labels = cells.objects(map(str, ids))
    pairs = LabelledPairs(labels, labels, np.searchsorted(ids, source), np.searchsorted(ids, target))
    if repeats := len(source) - len(np.unique(pairs.source * len(ids) + pairs.target)):
        notes.append(f"Summed {counted(repeats, 'repeated pair')}.")
    return Flows(name, pairs, weight, lambda k: f"{name}, line {lines[k]}", notes, "directed", "guess")


def _zones(name: str, seen: set[int], tags: dict[str, str], notes: list[str]) -> list[int]:
    """Zones run from 1 to the stated number, unless the table numbers them otherwise."""
    stated = int(cells.number(tags.get("NUMBER OF ZONES", "")) or 0)
    if min(seen) >= 1 and max(seen) <= stated:
        return list(map(int, numbered_ids(name, stated, 1)))
    if stated and stated != len(seen):
        notes.append(f"{name} states {counted(stated, 'zone')} but numbers {len(seen):,}, up to {max(seen)}.")
    return sorted(seen)


def _check_total(name: str, weight: np.ndarray, tags: dict[str, str], notes: list[str]) -> None:
    cell = tags.get("TOTAL OD FLOW", "")
    stated, found = cells.number(cell, cells.decimal_mark([cell]) or "."), weight.sum()
    if not stated or not np.isfinite(found) or abs(stated - found) <= 1e-6 * stated:
        return
    message = f"{name} states a total of {stated:,.10g} trips, but its entries add up to {found:,.10g}."
    if abs(stated - found) > max(1e-3 * stated, 0.5):  # more than the rounding of printed entries
        raise InputError(f"{message} Check that it is whole, or mend <TOTAL OD FLOW>.")
    notes.append(message)


def read_matrix_market(name: str, data: bytes) -> Flows | Matrix:
    from scipy.io import mminfo, mmread

    data = data.lstrip().rstrip() + b"\n"
    rows, columns, entries, form, _, symmetry = mminfo(io.BytesIO(data))
    if form == "array":
        check_cells(name, (rows, columns))
    if form != "array" and entries > len(data):
        raise InputError(f"{name} announces {entries:,} entries but is too short to hold them. Check that it is whole.")
    # Newer scipy warns unless told which sparse class to return; older scipy has no such argument.
    as_array = {"spmatrix": False} if "spmatrix" in inspect.signature(mmread).parameters else {}
    # As 'integer', a count of 2.5 would be cut to 2 without a word.
    stored = mmread(io.BytesIO(re.sub(rb"(?i)\A(.*?)\binteger\b", rb"\1real", data)), **as_array)
    if form == "array":
        return array_matrix(stored, name, first=1)
    flows = sparse_flows(stored, name, first=1)
    if symmetry == "symmetric":
        flows.kind = "undirected"
    return flows
