"""A flag takes effect, or is refused as not applying.

What the input is settles most flags. Those about files are refused unless the reader of some file heeded them.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from multiedge.readers.formats.omx import Omx
from multiedge.readers.formats.sources import Loaded
from multiedge.readers.formats.stacks import Stack
from multiedge.readers.raw import names
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Data

_ABOUT_COLUMNS = ("source", "target", "weight", "count_rows", "where")
_ABOUT_DIRECTION = ("transpose", "both_directions")
_NEEDS = {
    "header": "the edges come with their own layout",
    "sheet": "the edges are not in a workbook (for another file, write FILE:SHEET)",
    "lookup": "no input is an OMX file",
    "node_id": "there is no node table (--nodes)",
}
# These only say how text is spelt, so one set of them can serve a mix of files. Where there is no such text they hold.
_SPELLING = {
    "separator": "the edges are not delimited text",
    "encoding": "no input is a text file",
    "decimal": "no input holds numbers as text",
}
# Advice that holds only for the edges, and what does the same in any other file.
_FOR_OTHER_FILES = {
    r"(give|pass) (the )?--separator\.": "name the separator in a first line such as sep=;",
    r"Check the --separator\.": "Name the separator in a first line such as sep=;",
    r"Say that they are \(--transpose\).*": "Write 'destination' in the corner cell if they are, or else 'origin'.",
}


def check_edges(found: Loaded, options: Options) -> None:
    """Refuse the flags for tables on edges that come as a matrix or a graph."""
    if isinstance(found, Table | Stack):  # each part of a stack is checked in turn
        return
    is_graph = isinstance(found, Flows) and found.rows
    flags = ["source", "target", "where"] if is_graph else [*_ABOUT_COLUMNS]
    if isinstance(found, Omx):
        flags.remove("weight")  # which names the matrix
    if not is_graph and not isinstance(found, Omx):
        flags.append("layer")
    if options.layout == ("matrix" if is_graph else "list"):
        flags.append("layout")
    _refuse(options, flags, f"{found.name} is a {'graph' if is_graph else 'matrix'}")


def check_rows(flows: Flows, options: Options) -> None:
    """Refuse `--where` on a table that turned out to be a matrix, or if its category was taken for the counts."""
    if options.where is None:
        return
    if not flows.rows:
        raise InputError(
            f"--where does not apply: {flows.name} is a matrix. Leave it out, or pass --layout list if it is a list."
        )
    column = next((label for label, role in flows.roles.items() if role == "count"), None)
    if column is None or options.weight is not None or names.is_count(column):
        return
    is_tested = names.identifier(column) in map(names.identifier, re.findall(r"\w+", options.where))
    if is_tested:
        raise InputError(
            f"{flows.name}: --where chooses rows by '{column}', so it may be a category and not the counts. "
            "Pass --count-rows if each row is one event, or name the column of counts with --weight."
        )


def check_no_edges(options: Options) -> None:
    _refuse(options, [*_ABOUT_COLUMNS, *_ABOUT_DIRECTION, "layout", "listed_only"], "there are no edges")


def check_network(data: Data, options: Options) -> None:
    """Refuse the flags for tables on a network that has been read."""
    if not data.observed:
        _refuse(options, ["transpose"], "there are no edges")
    _refuse(options, [*_ABOUT_COLUMNS, "layout", "layer"], "the network has been read already")


def check_result(data: Data, options: Options) -> None:
    """Refuse the flags that nothing had a use for."""
    if options.both_directions and options.kind is None and data.kind != "undirected":  # --kind was forgotten
        raise InputError(
            f"--both-directions does not apply: the network is {data.kind}. Leave it out, or pass --kind undirected."
        )
    for flag, reason in _NEEDS.items():
        if flag not in options.heeded:
            _refuse(options, [flag], reason)


def idle_notes(options: Options) -> list[str]:
    """A note for each flag about spelling that found no text to apply to."""
    idle = [flag for flag in _SPELLING if getattr(options, flag) is not None and flag not in options.heeded]
    return [f"--{flag} was not needed: {_SPELLING[flag]}." for flag in idle]


def _refuse(options: Options, flags: Iterable[str], reason: str) -> None:
    for flag in flags:
        value = getattr(options, flag)
        if value != getattr(Options, flag):
            spelt = f"--{'no-' * (value is False)}{flag.replace('_', '-')}"
            raise InputError(f"{spelt} does not apply: {reason}. Leave it out.")


@contextmanager
def other_file() -> Iterator[None]:
    """Around the reading of a node table or pair data, which most flags do not reach: gives advice that works there."""
    try:
        yield
    except InputError as error:
        for advice, instead in _FOR_OTHER_FILES.items():
            if re.search(advice, str(error)):
                raise InputError(re.sub(advice, instead, str(error))) from None
        raise
