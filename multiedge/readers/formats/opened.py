"""A file that is being read: what was asked of it, and which of the things in it is meant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from multiedge.readers.raw import names
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed, nearest

MOST_NAMES = 30  # that a message lists


class SeveralParts(InputError):
    """A file holds several things, and none was named. They could be layers."""

    def __init__(self, message: str, parts: Sequence[str] = (), labels: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.parts = parts  # as FILE:PART names them
        self.labels = labels or parts


@dataclass(eq=False)
class Opened:
    """What the reader of a format needs besides the content."""

    name: str
    options: Options
    role: str  # "edges", "nodes" or "pairs"
    part: str | None = None  # what follows FILE:, until a reader takes it
    attribute: str | None = None  # what the user called this pair data
    may_stack: bool = False  # whether several things in it are to be read as layers
    notes: list[str] = field(default_factory=list)
    # What a workbook holds besides the edges.
    node_sheet: Callable[[], Table] | None = None
    kind: str | None = None

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {problem}")

    def introduce(self, description: str) -> None:
        """Put first the note on how the edges were read. Pair data has a note of its own."""
        if self.role == "edges":
            self.notes.insert(0, f"Read {self.name}{description}.")

    def heed(self, *flags: str) -> None:
        """Record that these options apply to this format. Any that no file heeds is refused."""
        self.options.heeded.update(flag for flag in flags if getattr(self.options, flag) is not None)

    def states_header(self, has_names: bool) -> None:
        """For a format that leaves no doubt: `--header` and `--no-header` apply only if they agree with it."""
        if self.options.header == has_names:
            self.heed("header")

    def stacking_advice(self) -> str:
        return " To read them all as layers, pass --layer NAME." if self.role == "edges" and not self.may_stack else ""

    def take_part(self) -> str | None:
        part, self.part = self.part, None
        return part

    def choose(self, labels: Sequence[str], plural: str) -> int:
        """The place of the thing that FILE:PART names, by its label or its number from 1, or of the only one.

        The label joins the file's name. What follows a further colon stays in `part`.
        """
        if self.part is None and len(labels) == 1:
            return 0
        if self.part is None:
            example = labels[0] if labels.count(labels[0]) == 1 else "1"
            raise SeveralParts(
                f"{self.name} holds the {plural} {listed(labels, MOST_NAMES)}. "
                f"Name one, as in '{self.name}:{example}'.{self.stacking_advice()}",
                labels,
            )
        first, _, rest = self.part.partition(":")
        for wanted, remainder in ((self.part, ""), (first, rest)):
            place = self._find(wanted, labels, plural)
            if place is not None:
                self.name = f"{self.name}:{labels[place]}"
                self.part = remainder or None
                return place
        if len(labels) == 1 and self.role == "pairs":
            return 0  # the part may name a column
        raise InputError(f"'{self.part}' is none of the {plural} in {self.name}. {nearest(self.part, labels)}")

    def _find(self, wanted: str, labels: Sequence[str], plural: str) -> int | None:
        for spell in (str, names.identifier):
            places = [place for place, label in enumerate(labels) if spell(label) == spell(wanted)]
            if len(places) > 1:
                raise InputError(
                    f"Several {plural} in {self.name} are called '{wanted}'. "
                    f"Give the number of one, as in '{self.name}:{places[0] + 1}'."
                )
            if places:
                return places[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(labels):
            return int(wanted) - 1
        return None
