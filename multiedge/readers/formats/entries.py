"""What the line-based formats share: numbered lines, numbers, and values on labelled pairs."""

import io
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from multiedge.guards import check_cells, counted
from multiedge.readers.formats.opened import Opened
from multiedge.readers.raw import cells
from multiedge.readers.raw.parts import Flows, LabelledPairs
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array

COMMENTS = ("#",)  # that people add to a file of any format
QUOTED_CHARACTERS = 40  # of a line that a message shows


class Line(NamedTuple):
    """A line that is not blank, trimmed."""

    number: int
    text: str

    @property
    def quoted(self) -> str:
        return f"'{self.text[:QUOTED_CHARACTERS]}'"


def lines_of(text: str, comments: tuple[str, ...] = COMMENTS, first: int = 1) -> Iterator[Line]:
    """The lines that are neither blank nor comments."""
    for number, raw in enumerate(io.StringIO(text), first):
        line = raw.strip() if raw.isascii() else cells.text_of(raw)
        if line and not line.startswith(comments):
            yield Line(number, line)


def skip_title(file: Opened, line: Line) -> None:
    """Pass over a line of words before the format's first heading. A line of numbers would be lost data."""
    if all(cells.is_number(word) for word in line.text.replace(":", " ").split()):
        raise file.error(line.number, f"{line.quoted} stands before the first heading. Move or remove it.")
    file.notes.append(f"Took line {line.number} of {file.name} for a title: {line.quoted}.")


def number_of(file: Opened, word: str, line: int) -> float:
    """These formats have a decimal point. A comma is read only where it can mean one thing, or `--decimal` says."""
    if "_" not in word:
        try:
            return float(word)
        except ValueError:
            pass
    if word.lower() in cells.MISSING:
        return np.nan
    mark = cells.decimal_mark([word]) or file.options.decimal
    if mark is None and cells.two_way_number([word]):
        raise file.error(line, f"the comma in '{word}' could mark decimals or thousands. Say which with --decimal.")
    value = cells.number(word, mark or ".")
    if value is None:
        raise file.error(line, f"'{word[:QUOTED_CHARACTERS]}' is not a number. Mend it.")
    return value


def numbers_in(file: Opened, lines: Iterable[Line]) -> tuple[Array, Array]:
    """Every word of the lines as a number, and the line of each."""
    values, line_numbers, lengths = array("d"), [], []
    for line in lines:
        words = line.text.split()
        values.extend([number_of(file, word, line.number) for word in words])
        line_numbers.append(line.number)
        lengths.append(len(words))
    return np.asarray(values), np.repeat(np.array(line_numbers, np.int32), lengths)


def flows_of(file: Opened, pairs: LabelledPairs, values: Array, lines: Array) -> Flows:
    """Flows from the cells of a matrix, each of which knows its line."""
    return Flows(file.name, pairs, values, lambda k: f"{file.name}, line {lines[k]}", file.notes, mirrors="guess")


def grid_flows(file: Opened, rows: Array, columns: Array, values: Array, lines: Array) -> Flows:
    """Flows from a full matrix. A count of 0 is no edge, but a cost of 0 is a cost."""
    kept = values != 0 if file.role == "edges" and not file.options.listed_only else np.ones(values.shape, bool)
    source, target = np.nonzero(kept)
    return flows_of(file, LabelledPairs(rows, columns, source, target), values[kept], lines[kept])


def count_repeats(pairs: LabelledPairs) -> int:
    keys = pairs.source.astype(np.int64) * len(pairs.destinations) + pairs.target
    return int(np.count_nonzero(np.diff(np.sort(keys)) == 0))


def note_repeats(file: Opened, pairs: LabelledPairs) -> None:
    """Counts on one pair add up. Pair data is checked for agreement instead, when it is placed."""
    if file.role == "edges" and (repeats := count_repeats(pairs)):
        file.notes.append(f"Summed {counted(repeats, 'repeated pair')}.")


def refuse_direction(file: Opened) -> None:
    """For a file that is undirected."""
    if file.options.kind == "directed":
        raise InputError(
            f"{file.name} is undirected, so its edges have no direction to keep. Leave out --kind directed."
        )


class ListedCells:
    """The cells that a file lists one by one, gathered as it is read."""

    def __init__(self, file: Opened) -> None:
        self.file = file
        self.origins: dict[str, int] = {}  # the place of each label
        self.destinations: dict[str, int] = {}
        self.source = array("q")
        self.target = array("q")
        self.values = array("d")
        self.lines = array("q")

    def add(self, origin: str, destination: str, value: float, line: int) -> None:
        self.source.append(self.origins.setdefault(origin, len(self.origins)))
        self.target.append(self.destinations.setdefault(destination, len(self.destinations)))
        self.values.append(value)
        self.lines.append(line)

    def pairs(self) -> LabelledPairs:
        origins, destinations = cells.objects(self.origins), cells.objects(self.destinations)
        return LabelledPairs(origins, destinations, np.array(self.source), np.array(self.target))

    def flows(self, default: float, other_zones: Iterable[str] = ()) -> Flows:
        """The entries, and `default` on the pairs of zones that are not listed."""
        file = self.file
        if not self.values:
            raise InputError(f"{file.name} lists no pair. Check that it was saved in full.")
        pairs = self.pairs()
        note_repeats(file, pairs)
        if default == 0 and file.role == "edges":
            return flows_of(file, pairs, np.array(self.values), np.array(self.lines))

        zones = cells.in_order([*self.origins, *self.destinations, *other_zones])
        check_cells(file.name, (len(zones), len(zones)))
        source = cells.positions(zones, pairs.origins)[pairs.source]
        target = cells.positions(zones, pairs.destinations)[pairs.target]
        unlisted = np.ones((len(zones), len(zones)), bool)
        unlisted[source, target] = False
        more_source, more_target = np.nonzero(unlisted)
        n_more = len(more_source)
        if n_more:
            file.notes.append(f"Took the {counted(n_more, 'unlisted pair')} of {file.name} as {default:.15g}.")
        every_pair = LabelledPairs(zones, zones, np.append(source, more_source), np.append(target, more_target))
        values = np.append(self.values, np.full(n_more, default))
        lines = np.append(self.lines, np.full(n_more, self.lines[0]))
        return flows_of(file, every_pair, values, lines)
