"""Whether a table is a list or a matrix, and where a matrix has its labels: one reading, or a question."""

import re
from dataclasses import dataclass
from enum import IntEnum

from multiedge.readers.detect.headers import is_corner, with_header
from multiedge.readers.detect.matrix import labels_first, matrix_of
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Matrix
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError


class Evidence(IntEnum):
    NONE = 0  # the reading leaves cells unexplained
    IF_ASKED = 1  # any block of numbers could be read so
    POSSIBLE = 2
    LIKELY = 3  # by the shape of the table
    STATED = 4  # by its names, or by an empty diagonal
    PROVED = 5  # the labels of the rows are those of the columns, or the header names both ends


@dataclass(frozen=True)
class TableShape:
    words: str
    flags: str
    row_labels: bool = False
    column_labels: bool = False


LIST = TableShape("a list of pairs", "--layout list")
LABELLED = TableShape("a matrix with labels above and beside it", "--layout matrix --header", True, True)
TWO_SIDED = TableShape("a matrix whose first column holds labels", "--layout matrix --kind bipartite", True, True)
HEADED = TableShape("a square matrix with labels only above it", "--layout matrix --kind directed", column_labels=True)
SIDED = TableShape("a matrix with labels only beside it", "--layout matrix --no-header", row_labels=True)
BARE = TableShape("a matrix without labels", "--layout matrix --no-header")
LIST_WIDTH = 3  # source, target, count: up to here, any table of numbers is also a plain list
MANY_LABELS = 6  # so many counts are seldom in rising order, or in a row as in a column, by chance


def shaped(table: Table, options: Options, counts: bool = True) -> Table | Matrix:
    """The table itself if it is a list. `counts` is false for pair data, which has no flags."""
    if options.is_list or (table.kind and not options.layout):
        return table
    if not len(table) or table.width < 2:
        if options.layout:
            raise InputError(f"{table.name} has no rows of numbers. Check that it was saved in full.")
        return table
    table = labels_first(table)
    readings = _under_header(table, table.header, options) if table.header else _without_header(table, options)
    if len(table) == table.width == LIST_WIDTH and table.columns[2].equals("0").sum() > 1:
        readings[LIST] = Evidence(readings[LIST] - 1)  # as a list, most of its rows would say nothing
    if options.layout:
        del readings[LIST]
    most = max(readings.values())
    best = [reading for reading, evidence in readings.items() if evidence == most]
    if most and len(best) > 1:
        raise _question(table, best, counts)
    if best[0] is LIST:
        return table
    if best[0].column_labels and not table.header:
        table = with_header(table)
    return matrix_of(table, best[0].row_labels, options, counts)


def _question(table: Table, readings: list[TableShape], counts: bool) -> InputError:
    if counts:
        choices = " or ".join(f"{reading.words} ({reading.flags})" for reading in readings)
        return InputError(f"{table.name} could be {choices}. Say which.")
    return InputError(
        f"{table.name} could be {' or '.join(reading.words for reading in readings)}. "
        "Head a list with 'source' and 'target'; give a matrix labels and an empty corner cell."
    )


def _under_header(table: Table, header: list[str], options: Options) -> dict[TableShape, Evidence]:
    if shares_labels(table, header):
        return {LIST: Evidence.POSSIBLE, LABELLED: Evidence.PROVED}
    if not _is_grid(table):
        return {LIST: Evidence.POSSIBLE, LABELLED: Evidence.NONE}
    readings = {LIST: _as_list(table, header), TWO_SIDED: _as_two_sided(table, header)}
    if len(table) == table.width and _holds_counts(table, 0):
        headed = _as_headed(table, header)
        if options.kind != "bipartite" or headed >= Evidence.STATED:  # in doubt, that kind says that labels come first
            readings[HEADED] = headed
        if options.kind and readings.get(HEADED):
            del readings[TWO_SIDED]
    return readings


def shares_labels(table: Table, header: list[str]) -> bool:
    side = table.columns[0]
    if len(side.values) > 2 * table.width + 10:
        return False
    shared = {cells.loosely(x) for x in side.as_text().values} & {cells.loosely(x) for x in header[1:] if x}
    return 2 * len(shared) >= table.width - 1 and (len(shared) > 2 or _is_grid(table))


def _as_list(table: Table, header: list[str]) -> Evidence:
    """Over numbers, `plant` and `insect` could as well label the columns of a matrix; `from` and `to` could not."""
    if table.width > 50 or (not header[0] and not table.is_row_number(0)):
        return Evidence.POSSIBLE
    ends = names.familiarity(header) >= 2 and names.end_candidates(header) not in ([], names.role_columns(header))
    return Evidence.PROVED if ends else Evidence.STATED if _names_counts(header) else Evidence.POSSIBLE


def _names_counts(header: list[str]) -> bool:
    """Among many names, only a word straight after the ends: `N` and `W` also label columns, as does a last `Total`."""
    if len(header) > 5:
        return len(header[2]) > 1 and names.is_count(header[2]) and not names.is_total(header[2])
    return any(map(names.is_count, header[1:])) and not names.is_total(header[-1])


def _as_two_sided(table: Table, header: list[str]) -> Evidence:
    side = table.columns[0]
    if not header[0] or names.halves(header[0])[1] or (is_corner(header[0]) and cells.is_number(header[1])):
        return Evidence.LIKELY
    beside_ends = header[2:] if table.width == LIST_WIDTH else header[1:]  # a measure would be no target either
    measures = sum(len(x) > 1 and names.has_word(x, names.TIME_WORDS + names.MEASURE_WORDS) for x in beside_ends)
    if len(side.values) < len(table) or table.width == 2 or 10 * measures >= table.width:
        return Evidence.IF_ASKED
    if table.width > LIST_WIDTH:
        return Evidence.LIKELY
    like_labels = not side.mostly_numbers() or (len(table) > 1 and cells.ascend(side.texts()))
    return Evidence.POSSIBLE if like_labels else Evidence.IF_ASKED


def _as_headed(table: Table, header: list[str]) -> Evidence:
    """The first column is either counts or the numbers of the rows."""
    side = table.columns[0].texts()
    if is_corner(header[0]) or 0 < sum(map(cells.is_number, header)) < table.width:  # no labels of one set of nodes
        return Evidence.NONE
    two_events = table.width == 2 and len(side[1] + table.columns[1].cell(0)) == 2  # `0,1` and `1,0`
    if _is_hollow(table) and not (two_events or cells.is_numbering(side)):
        return Evidence.STATED
    if names.axis_of(header[0]) or names.identifier(header[0]) in names.PLACE_WORDS:
        return Evidence.NONE
    names_counts = _names_counts(header) and any(len(name) > 1 and names.is_count(name) for name in header)
    if table.width <= LIST_WIDTH or names_counts or (cells.is_numbering(side) and not _is_hollow(table)):
        return Evidence.POSSIBLE
    return Evidence.LIKELY if cells.ascend(side) or cells.stands_out(header[0], header[1:]) else Evidence.STATED


def _without_header(table: Table, options: Options) -> dict[TableShape, Evidence]:
    """The first row holds numbers, or else nothing tells it from the rows below."""
    may_head = options.header is None and table.saved and len(table) > 1
    readings = {LIST: Evidence.POSSIBLE, LABELLED if may_head else SIDED: Evidence.NONE}
    if not _is_grid(table):
        return readings
    readings.update({BARE: _as_bare(table)} if _holds_counts(table, 0) else {SIDED: _as_sided(table)})
    if may_head and len(table.columns[0].values) >= len(table) - 1:
        in_corner = cells.is_number(table.columns[0].cell(0))
        readings[LABELLED] = _numbers_as_labels(table) if in_corner else _numbers_as_heads(table)
    return readings


def _as_bare(table: Table) -> Evidence:
    if len(table) != table.width:
        return Evidence.IF_ASKED
    if table.width > LIST_WIDTH or (table.width == LIST_WIDTH and _is_hollow(table) and _is_symmetric(table)):
        return Evidence.LIKELY
    return Evidence.IF_ASKED if _lists_three_nodes(table) else Evidence.POSSIBLE


def _lists_three_nodes(table: Table) -> bool:
    """Three pairs of nodes numbered from 0 or 1, in a ring or beside larger counts. Few matrices spell that."""
    if table.width != LIST_WIDTH:
        return False
    sources, targets, counts = (list(column.texts()) for column in table.columns)
    if sources == list("123") and targets in (list("231"), list("312")):
        return True
    pairs = {(a, b) for a, b in zip(sources, targets, strict=True) if a != b}
    numbered = {*sources, *targets} in (set("012"), set("123"))
    return numbered and len(pairs) == len(table) and "0" not in counts and not set(counts) <= set("123")


def _as_sided(table: Table) -> Evidence:
    if len(table) != table.width - 1 or table.width <= LIST_WIDTH:
        return Evidence.IF_ASKED
    return Evidence.STATED if _is_hollow(table, offset=1) else Evidence.POSSIBLE


def _numbers_as_heads(table: Table) -> Evidence:
    """A word and then numbers: `plant,1,2,3` heads the table, and `Rosa,4,0,7` is one of its rows."""
    corner, *heads = table.row(0)
    if len(set(heads)) < len(heads):
        return Evidence.NONE
    side = table.columns[0].texts()[1:]
    odd = cells.stands_out(corner, side) or corner.count(" ") > max(label.count(" ") for label in side)
    if table.width <= LIST_WIDTH:
        return Evidence.POSSIBLE if odd or cells.are_years(heads) else Evidence.NONE
    if cells.is_numbering(heads) or (cells.ascend(heads) and (odd or len(heads) >= MANY_LABELS)):
        return Evidence.LIKELY
    return Evidence.POSSIBLE if odd or cells.ascend(heads) else Evidence.IF_ASKED


def _numbers_as_labels(table: Table) -> Evidence:
    """A number in the corner. The first row repeats the first column in a symmetric matrix too."""
    heads, side = table.row(0)[1:], list(table.columns[0].texts()[1:])
    if len(set(heads)) < len(heads) or table.width < LIST_WIDTH:
        return Evidence.NONE
    if sorted(heads) != sorted(side):
        numbered = cells.is_numbering(heads) and cells.is_numbering(side)
        return Evidence.LIKELY if numbered and len(table) == table.width > LIST_WIDTH else Evidence.NONE
    if table.width == LIST_WIDTH:
        return _as_bare(table) if table.row(0)[0] == "0" and cells.ascend(heads) else Evidence.NONE
    many = len(heads) >= MANY_LABELS or (len(heads) > 3 and cells.is_numbering(heads))
    if _is_symmetric(table):
        return Evidence.NONE if not cells.ascend(heads) else Evidence.PROVED if many else Evidence.LIKELY
    return Evidence.PROVED if many or cells.is_numbering(heads) or max(map(len, heads)) > 1 else Evidence.LIKELY


def _is_grid(table: Table) -> bool:
    return all(column.could_be_counts() for column in table.columns[1:50])


def _holds_counts(table: Table, place: int) -> bool:
    """No count is written with a leading zero."""
    column = table.columns[place]
    padded = any(re.match(r"0\d", cells.text_of(value)) for value in column.values[:20])
    return column.mostly_numbers() and not cells.is_word(column.cell(0)) and not padded


def _is_symmetric(table: Table) -> bool:
    sample = range(min(table.width, 30))
    return all(table.columns[i].cell(j) == table.columns[j].cell(i) for i in sample for j in sample)


def _is_hollow(table: Table, offset: int = 0) -> bool:
    return all(table.columns[k + offset].cell(k) in ("0", "0.0", *cells.BLANK) for k in range(len(table)))
