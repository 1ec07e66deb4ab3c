"""The phrases that stand before DATA: in a UCINET DL file."""

import re
from dataclasses import dataclass, field
from enum import Enum

from multiedge.guards import check_nodes
from multiedge.readers.formats.opened import Opened
from multiedge_derive.errors import InputError


class DlForm(Enum):
    """How the data are laid out."""

    FULL = "full matrix"
    UPPER = "upper half"
    LOWER = "lower half"
    EDGES = "edge list"
    NEIGHBOURS = "node list"
    COUNTED_NEIGHBOURS = "counted node list"  # row k is on line k, after its number of neighbours


_FORMS = {
    r"full(matrix)?|fm": DlForm.FULL,
    r"upper(half)?|uh": DlForm.UPPER,
    r"lower(half)?|lh": DlForm.LOWER,
    r"(edgelist|el)[12]?": DlForm.EDGES,
    r"(nodelist|nl)[12]?": DlForm.NEIGHBOURS,
    r"(nodelist|nl)1b": DlForm.COUNTED_NEIGHBOURS,
}
# Among labels a size needs its equals sign, since a node may be called N.
_PHRASE = re.compile(
    r"""(?ix)
      "[^"]*"
    | (?<![^\s,;]) (?:
        (?P<size>n[rcm]?) \s*(?P<equals>=?)\s* (?P<count>\d+)\b
      | format \s*[=:\s]\s* (?P<form>\w+)
      | diag(?:onal)? \s*[=:\s]\s* (?P<diagonal>present|absent|yes|no)\b
      | (?:(?P<axis>row|col(?:umn)?|matrix|level)[ \t]+)? labels?
        (?: [ \t]*[:=]?[ \t]* (?P<embedded>embedded)\b[ \t]*:? | [ \t]*(?P<listed>:) )
      | title [ \t]*[=:].*
    )"""
)
_WORD = re.compile(r""""([^"]*)"|'([^']*)'(?![^\s,])|([^\s,]+)""")
_AXES = {"": ("row", "col"), "row": ("row",), "col": ("col",), "mat": ("level",), "lev": ("level",)}


@dataclass
class DlHeader:
    """What a DL file says of its data. The axes are "row", "col" and "level"."""

    sizes: dict[str, int] = field(default_factory=dict)  # n, nr, nc and nm
    form: DlForm = DlForm.FULL
    has_two_modes: bool = False  # by its form
    has_diagonal: bool = True
    embedded: set[str] = field(default_factory=set)  # the axes whose labels stand among the data
    label_texts: dict[str, str] = field(default_factory=dict)

    def size(self, axis: str) -> int:
        if axis == "level":
            return self.sizes.get("nm", 1)
        return self.sizes.get("nr" if axis == "row" else "nc", self.sizes.get("n", 0))

    def labels(self, file: Opened, axis: str) -> list[str]:
        """The listed labels. Some programs leave those with spaces unquoted, one a line or between commas."""
        text = self.label_texts.get(axis, "")
        by_word = dl_words(text)
        by_line = [label.strip(' \t"') for label in re.split(r"[,\n]", text) if label.strip()]
        for labels in (by_word, by_line):
            if len(labels) == self.size(axis):
                return labels
        if by_word and not (axis in self.embedded and len(by_word) < self.size(axis)):
            raise InputError(
                f"{file.name} lists {len(by_word):,} labels where it needs {self.size(axis):,}. "
                "Mend its header, and put labels with spaces in quotes."
            )
        return by_word


def dl_words(text: str) -> list[str]:
    """Words stand between spaces or commas, or in quotes."""
    if '"' not in text and "'" not in text:
        return text.replace(",", " ").split()
    return ["".join(groups).strip() for groups in _WORD.findall(text)]


def read_header(file: Opened, text: str) -> DlHeader:
    """From the text between the word DL and DATA:."""
    header = DlHeader()
    listing: tuple[str, ...] = ()  # the axes whose labels are being listed
    start = 0
    for phrase in _PHRASE.finditer(text):
        is_label = phrase[0].startswith('"') or (listing and phrase["size"] and not phrase["equals"])
        if not is_label:
            _take_between(file, header, listing, text[start : phrase.start()])
            listing = _take_phrase(file, header, phrase)
            start = phrase.end()
    _take_between(file, header, listing, text[start:])
    if not (header.size("row") and header.size("col") and header.size("level")):
        raise InputError(f"{file.name} does not give its size. Add N=, or NR= and NC=, after DL.")
    check_nodes(file.name, max(header.sizes.values()))
    return header


def _take_between(file: Opened, header: DlHeader, listing: tuple[str, ...], text: str) -> None:
    """What stands between two phrases is labels, or nothing."""
    for axis in listing:
        header.label_texts[axis] = text
    if not listing and (unknown := text.strip(" \t\n,;:")):
        raise InputError(f"{file.name} has '{unknown[:40]}' in its header, which multiedge cannot read. Remove it.")


def _take_phrase(file: Opened, header: DlHeader, phrase: re.Match[str]) -> tuple[str, ...]:
    """Record a phrase, and give the axes whose labels follow it."""
    axes = _AXES[(phrase["axis"] or "")[:3].lower()]
    if phrase["size"]:
        header.sizes[phrase["size"].lower()] = int(phrase["count"])
    elif phrase["form"]:
        header.form = _form(file, phrase["form"].lower())
        header.has_two_modes = phrase["form"].endswith("2")
    elif phrase["diagonal"]:
        header.has_diagonal = phrase["diagonal"].lower() in ("present", "yes")
    elif phrase["embedded"]:
        header.embedded.update(axes)
    return axes if phrase["listed"] else ()


def _form(file: Opened, word: str) -> DlForm:
    for pattern, form in _FORMS.items():
        if re.fullmatch(pattern, word):
            return form
    raise InputError(
        f"{file.name} has the DL format '{word}', which multiedge does not read. Export it as fullmatrix or edgelist1."
    )
