"""EMME's batch matrices.

`a matrix=mf01 NAME DEFAULT DESCRIPTION` adds a matrix, and the lines `ORIGIN DESTINATION: VALUE ...` fill it. Only
`mf` matrices are of pairs: `mo`, `md` and `ms` are of origins, of destinations, and single numbers.
"""

import re
from dataclasses import dataclass, field

from multiedge.guards import counted
from multiedge.readers.formats.entries import (
    COMMENTS,
    Line,
    ListedCells,
    count_repeats,
    lines_of,
    number_of,
    skip_title,
)
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows
from multiedge_derive.errors import InputError, listed

SIGNATURE = re.compile(r"(?im)^[ \t]*(?:[am][ \t]+matrix[ \t]*=|t[ \t]+matrices\b(?s:.*)^[ \t]*[am][ \t]+m[fods]\d)")
_HEADING = re.compile(r"""(?i)(?P<action>[amd])\s+(?:matrix\s*=\s*)?(?P<id>m[fods](?:"[^"]*"|\S+))(?P<rest>.*)""")
_IGNORED = re.compile(r"(?i)c.*|t\s+matrices\b.*")
_FIELD = re.compile(r"""(?:(\w+)\s*=\s*)?("[^"]*"|'[^']*'|\S+)""")


@dataclass
class _Batch:
    """One matrix of a file, not yet read."""

    id: str
    name: str
    default: str  # a number, or "incr" if the entries add up
    line: int
    rows: list[Line] = field(default_factory=list)


def read_emme(file: Opened, text: str) -> Flows:
    batch = _choose(file, _batches(file, text))
    adds_up = batch.default.lower() == "incr"
    default = 0.0 if adds_up else number_of(file, batch.default, batch.line)
    entries = ListedCells(file)
    for line in batch.rows:
        origin, *words = line.text.replace(":", " ").split() or [""]
        if [origin, *words[:1]] == ["all", "all"] and len(words) == 2 and not entries.values:
            default = number_of(file, words[1], line.number)
        else:
            _add_row(entries, origin, words, line)
    if not adds_up and count_repeats(entries.pairs()):
        _refuse_repeat(entries)
    flows = entries.flows(default)
    n_zones = len({*entries.origins, *entries.destinations})
    file.introduce(f" as the EMME matrix {batch.id}, of {counted(n_zones, 'zone')}")
    return flows


def _batches(file: Opened, text: str) -> list[_Batch]:
    batches: list[_Batch] = []
    for line in lines_of(text, (*COMMENTS, "/")):
        if heading := _HEADING.fullmatch(line.text):
            if heading["action"].lower() != "d":  # d only makes room for the matrix that follows
                batches.append(_batch(heading, line.number))
        elif _IGNORED.fullmatch(line.text):
            continue
        elif batches:
            batches[-1].rows.append(line)
        else:
            skip_title(file, line)
    return batches


def _batch(heading: re.Match[str], line: int) -> _Batch:
    """The name and the default are given by keyword or in that order, and either may be left out."""
    fields = [(key.lower(), value.strip("\"'")) for key, value in _FIELD.findall(heading["rest"])]
    keyed = dict(fields)
    plain = [value for key, value in fields if not key]
    name = keyed.get("name", "")
    if not name and plain and not (len(plain) == 1 and cells.is_number(plain[0])):
        name = plain.pop(0)
    has_default = bool(plain) and (cells.is_number(plain[0]) or plain[0].lower() == "incr")
    default = keyed.get("default", plain[0] if has_default else "0")
    return _Batch(heading["id"].replace('"', ""), name, default, line)


def _choose(file: Opened, batches: list[_Batch]) -> _Batch:
    """A matrix of pairs, by its name or by its id."""
    full = [batch for batch in batches if batch.id.lower().startswith("mf")]
    others = [batch.id for batch in batches if not batch.id.lower().startswith("mf")]
    if not full:
        raise InputError(f"{file.name} has no matrix of pairs, only {listed(others) or 'headings'}. Export an mf.")
    if others:
        file.notes.append(f"Left out {listed(others)} of {file.name}: only mf matrices are of pairs.")
    by_id = file.part is not None and file.part.lower() in [batch.id.lower() for batch in full]
    labels = [batch.id if by_id else batch.name or batch.id for batch in full]
    return full[file.choose(labels, "matrices")]


def _add_row(entries: ListedCells, origin: str, words: list[str], line: Line) -> None:
    file = entries.file
    destinations, values = words[::2], words[1::2]
    if "all" in (origin, *destinations):
        raise file.error(line.number, "'all' stands for zones that the file does not list. Write out the pairs.")
    if not words or len(words) % 2 or not all(map(str.isdecimal, (origin, *destinations))):
        raise file.error(line.number, f"expected 'ORIGIN DESTINATION: VALUE ...', found {line.quoted}. Mend it.")
    for destination, value in zip(destinations, values, strict=True):
        entries.add(origin, destination, number_of(file, value, line.number), line.number)


def _refuse_repeat(entries: ListedCells) -> None:
    """A second entry could replace the first or add to it."""
    seen = set()
    for k, pair in enumerate(zip(entries.source, entries.target, strict=True)):
        if pair in seen:
            raise entries.file.error(
                entries.lines[k],
                f"{entries.pairs().label(k)} is given again. Keep one entry, or write default=incr to add them.",
            )
        seen.add(pair)
