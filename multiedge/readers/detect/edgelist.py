"""Lists of pairs: which columns hold the ends, and whether the first row is one."""

import re
from dataclasses import replace

import numpy as np

from multiedge.guards import counted
from multiedge.readers.detect.counts import find_counts, named_counts, two_labels_hint
from multiedge.readers.detect.headers import with_header
from multiedge.readers.detect.layered import count_places, in_layers, with_layer_columns
from multiedge.readers.detect.sums import in_steps
from multiedge.readers.detect.totals import bare_list
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, LabelledPairs
from multiedge.readers.raw.table import Ends, Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

_NOT_IDS = (*names.TIME_WORDS, "distance", "cost", "duration", "price", "lon", "lat", "longitude", "latitude")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d?:\d\d")
MANY_ROWS = 10  # in fewer, it says little that every other node recurs


def read_list(table: Table, options: Options) -> Flows:
    if options.where is not None:
        from multiedge.readers.raw.where import chosen_rows  # late, since it loads sympy

        table = chosen_rows(table, options.where)
    table = with_layer_columns(table, options)
    ends = find_ends(table, options)
    if _first_row_is_names(table, ends, options):
        table = with_layer_columns(with_header(table), options)
        ends = find_ends(table, options)
    if clash := [place for place in ends if place in table.layers]:
        raise InputError(f"--layer is {table.title(clash[0])}, which holds one end of the pairs. Name another.")
    _check_time_first(table, options)
    places = find_counts(table, ends, options)
    table = _without_totals(table, ends, places, options)
    flows = _flows_of(table, ends, places, options)
    flows.kind = None if options.kind else _stated_kind(table, ends)
    if options.count_rows:
        flows.mirrors = "sum"
    elif not places:
        flows.mirrors = "log"
    counts = f"counts from {listed(map(table.title, places), 12)}" if places else "each row is one event"
    table.notes.insert(
        0,
        f"Read {table.name} as a list of {counted(len(table), 'row')}: "
        f"sources from {table.title(ends[0])}, targets from {table.title(ends[1])}, {counts}.",
    )
    _check_commented_rows(table, ends, flows.pairs)
    return flows


def _without_totals(table: Table, ends: Ends, places: list[int], options: Options) -> Table:
    """Rows of totals are told by the sum of all columns of counts, which for real values has a unit of its own."""
    if not places or (len(places) == 1 and not table.real_valued):
        return bare_list(table, ends, places[0] if places else None, options.where)
    total = np.sum([table.amounts(place) for place in places], axis=0)
    total, step = in_steps(total) if table.real_valued else (total, 1.0)
    header = table.header and [*table.header, ""]
    summed = Column(total, np.arange(len(total), dtype=np.int32))  # only added up, so its values may repeat
    widened = replace(table, columns=[*table.columns, summed], header=header, step=step)
    return bare_list(widened, ends, table.width, options.where, places).select(list(range(table.width)))


def _stated_kind(table: Table, ends: Ends) -> str | None:
    """The kind in KONECT's first line, or in Gephi's column Type."""
    if table.kind:
        table.note(f"The first line of {table.name} says that it is {table.kind}; --kind changes that.")
        return table.kind
    for place, name in enumerate(table.header or []):
        if place in ends or names.identifier(name) != "type":
            continue
        kinds = {text.lower() for text in table.columns[place].as_text().values} - {""}
        if kinds == {"directed", "undirected"}:
            raise InputError(
                f"{table.name}: {table.title(place)} marks some edges as directed and some as undirected. "
                "Say how to read them all with --kind directed or --kind undirected."
            )
        if kinds in ({"directed"}, {"undirected"}):
            kind = kinds.pop()
            table.note(f"{table.title(place)} says that {table.name} is {kind}; --kind changes that.")
            return kind
    return None


def _flows_of(table: Table, ends: Ends, places: list[int], options: Options) -> Flows:
    pairs = pairs_of(table, ends)
    counts = {place: numbers_of(table, place) for place in places}
    weight = counts[places[0]] if places else np.ones(len(table))
    flows = Flows(table.name, pairs, weight, table.where, table.notes, rows=True)
    labels = table.labels()
    roles = {ends[0]: "source", ends[1]: "target", **dict.fromkeys(table.layers, "layer")}
    roles |= dict.fromkeys(places, "count" if len(places) == 1 else "count of one layer")
    for name, other in table.attribute_names((*ends, *places)).items():
        flows.attributes[name] = table.attribute(other)
        flows.columns_of[name] = labels[other]
        roles[other] = "attribute"
    flows.roles = {label: roles.get(k, "left out: it numbers the rows") for k, label in enumerate(labels)}
    return in_layers(flows, table, counts, options)


def numbers_of(table: Table, place: int, counts: bool = True) -> Array:
    refuse_uncomputed(table, table.columns[place])
    values, wrong = table.numbers(table.columns[place], counts)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {table.title(place)} holds {cells.no_number(table.columns[place].cell(row), counts)}"
            f"{', or name another column of counts with --weight' * counts}."
        )
    return values


def pairs_of(table: Table, ends: Ends) -> LabelledPairs:
    source, target = (table.columns[place].as_text() for place in ends)
    for place, column in zip(ends, (source, target), strict=True):
        if (blank := column.blank()).any():
            raise InputError(
                f"{table.where(blank.argmax())}: {table.title(place)} is empty ({counted(blank.sum(), 'such row')}). "
                "Give every row both ends, or remove it."
            )
        refuse_damaged_ids(table, column)
    origins, destinations = cells.whole_ids(source.values, target.values)
    return LabelledPairs(origins, destinations, source.codes, target.codes)


def refuse_uncomputed(table: Table, column: Column) -> None:
    if table.saved and table.unit == "row" and (rows := column.equals(cells.UNCOMPUTED)).any():
        raise InputError(f"{table.where(rows.argmax())}: a cell {cells.NO_VALUE}")


def refuse_damaged_ids(table: Table, column: Column) -> None:
    refuse_uncomputed(table, column)
    if damaged := cells.damaged_id(column.values):
        raise InputError(f"{table.where(column.equals(damaged).argmax())}: '{damaged}' {cells.DAMAGED}")


def find_ends(table: Table, options: Options) -> Ends:
    if table.width < 2:
        raise InputError(
            f"{table.name} has one column, and a list of pairs needs two. If it has more, give the --separator."
        )
    source = None if options.source is None else table.find(options.source, "--source")
    target = None if options.target is None else table.find(options.target, "--target")
    if source is not None and source == target:
        raise InputError(f"--source and --target are both {table.title(source)}. Name two columns.")
    if source is not None and target is not None:
        return source, target
    header = table.header or [""] * table.width
    named = [(i, j) for i, j in names.end_candidates(header) if source in (None, i) and target in (None, j)]
    if len(named) == 1:
        for place in named[0]:
            table.find(header[place], "--source or --target")  # refuses a name that occurs twice
        return named[0]
    weights = count_places(table, options)
    free = [
        place
        for place, name in enumerate(header)
        if place not in (source, target, *weights, *table.layers)
        and not (table.is_row_number(place) or names.is_count(name) or names.has_word(name, _NOT_IDS))
    ]
    needed = (source is None) + (target is None)
    unsure = len(free) > needed + (not weights) and table.header is not None
    unsure = unsure or (needed == 2 < len(free) and _third_could_be_end(table, free))
    if named or len(free) < needed or unsure or (needed == 1 < len(free) and free[0] > 1):
        raise InputError(
            f"{table.name}: cannot tell which columns hold the two ends of a pair, among "
            f"{listed(map(table.title, range(table.width)), 12)}. Name them with --source and --target"
            + (", or pass --layout matrix." if options.layout is None else ".")
            + two_labels_hint(table)
        )
    source = free.pop(0) if source is None else source
    target = free.pop(0) if target is None else target
    return _in_direction(table, source, target) if needed == 2 else (source, target)


def _in_direction(table: Table, first: int, second: int) -> Ends:
    """The first column holds the sources, unless a name says plainly that it does not."""
    a, b = table.heading(first), table.heading(second)
    if names.axis_of(a) == "target" or names.axis_of(b) == "source":
        return second, first
    if names.hinted_axis(a) == "target" or names.hinted_axis(b) == "source":
        raise InputError(
            f"{table.name}: the pairs could run from '{a}' to '{b}' (--source {first + 1} --target {second + 1}) "
            f"or the other way (--source {second + 1} --target {first + 1}). Say which."
        )
    return first, second


def _third_could_be_end(table: Table, free: list[int]) -> bool:
    """In `site,species,partner,visits`, any two of the three columns of labels could be the pair."""
    third = table.columns[free[2]]
    if third.could_be_counts() or 2 * third.blank().sum() > len(table):
        return False
    if _DATE.match(third.cell(0)):
        return False
    if free[2] == table.width - 1 and any(map(cells.is_number, third.values[:20])):
        return False  # counts with some bad cells
    a, b, c = (set(table.columns[place].as_text().values[:100_000]) for place in free[:3])
    return len(a & b) <= len(c & (a | b))


def _first_row_is_names(table: Table, ends: Ends, options: Options) -> bool:
    """Whether a row that was taken for data is the header. One that could be either is refused."""
    if options.header is not None or not table.saved or len(table) + bool(table.header) < 2:
        return False
    first = [(table.header or table.row(0))[place] for place in ends]
    times = [sum(table.columns[end].equals(label).sum() for end in ends) for label in first]
    if table.header:
        weak = names.familiarity(table.header) < 2 or first[0].lower() in ("home", "work", "start", "end")
        signs = int(any(times) and (weak or bool(names.role_columns(first) and not named_counts(table, ends))))
    else:
        signs = _signs_of_names(table, ends, first, times)
    if signs > 1 and len(table) > MANY_ROWS:
        table.note(f"Took the first row of {table.name} for names, unlike any node; --no-header changes that.")
        return True
    if signs:
        raise InputError(
            f"{table.name}: the first row ('{first[0]}', '{first[1]}') could be the names of the columns (--header) "
            "or a pair of nodes (--no-header). Say which."
        )
    return False


def _signs_of_names(table: Table, ends: Ends, first: list[str], times: list[int]) -> int:
    """Names occur nowhere else. It is one sign that they are spelt unlike the nodes, and another that nodes recur."""
    row, columns = table.row(0), [table.columns[end].as_text() for end in ends]
    if names.is_time(first[0]) and _DATE.match(columns[0].cell(-1)):
        return 1
    positions = row == [str(k) for k in range(table.width)]  # pandas writes these for a frame without names
    if times[0] > 1 or (times[1] > 1 and not positions):
        return 0
    recur = _others_recur(columns)
    if all(cells.stands_out(x, column.values[1:1000]) for x, column in zip(first, columns, strict=True)):
        plain_count = any(cells.is_number(cell) and not cells.are_years([cell]) for cell in row) and not positions
        return int(len(table) > 2) if plain_count else 1 + (recur or any(_others_recur([x]) for x in columns))
    words = all(len(label) > 1 and not label.isupper() and not re.search(r"\d", label) for label in first)
    numbers = list(filter(cells.is_number, row))
    if not numbers:
        return int(words or recur)
    return int((words and cells.are_years(numbers)) or (recur and (words or positions)))


def _others_recur(columns: list[Column]) -> bool:
    """Whether nine in ten labels occur more than once, those of the first row aside."""
    seen = np.bincount(Column.stack(columns).codes)
    return len(columns[0].codes) > 3 and bool((seen == 1).sum() - len(columns) <= 0.1 * len(seen))


def _check_time_first(table: Table, options: Options) -> None:
    """Contact logs come as `time i j`, with no header."""
    if table.header or table.width < 3 or options.source is not None or options.target is not None:
        return
    if any(place < 3 for place in table.layers):
        return
    first, second, third = (set(column.values[:100_000]) for column in table.columns[:3])
    alike = len(second & third) > 0.5 * len(second | third) and len(first & second) < 0.1 * len(second)
    dated = all(_DATE.match(str(cell)) for cell in first)
    if dated or (
        alike and len(table) >= MANY_ROWS and table.columns[0].mostly_numbers() and options.kind != "bipartite"
    ):
        raise InputError(
            f"{table.name}: columns 2 and 3 look like the nodes, and column 1 like a time. Say that they are "
            "(--source 2 --target 3 --count-rows), or that the pairs come first (--source 1 --target 2)."
        )


def _check_commented_rows(table: Table, ends: Ends, pairs: LabelledPairs) -> None:
    """`#a,b,3` is a row switched off if `a` is a node and no target has such a mark."""
    marked = [label for label in pairs.origins if label[0] in "#%"]
    if table.unit != "line" or not marked or any(label[0] in "#%" for label in pairs.destinations):
        return
    known = {*pairs.origins, *pairs.destinations}
    if label := next((label for label in marked if label[1:] in known), None):
        raise InputError(
            f"{table.where(table.columns[ends[0]].equals(label).argmax())}: '{label}' could be a label or the start "
            "of a comment. Put a space after the mark to skip the row, or rename the node."
        )
    table.note(f"Labels such as '{marked[0]}' were read as nodes, not as comments.")
