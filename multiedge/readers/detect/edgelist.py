"""Lists of pairs: which columns hold the ends and the counts."""

import re

import numpy as np

from multiedge.guards import counted
from multiedge.readers.detect.totals import bare_list
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.options import Options
from multiedge.readers.raw.parts import Flows, LabelledPairs
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

Ends = tuple[int, int]
_NOT_IDS = (*names.TIME_WORDS, "distance", "cost", "duration", "price", "lon", "lat", "longitude", "latitude")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}|\d\d?:\d\d")


def read_list(table: Table, options: Options) -> Flows:
    if options.where is not None:
        from multiedge.readers.raw.where import chosen_rows  # late, since it loads sympy

        table = chosen_rows(table, options.where)
    ends = find_ends(table, options)
    _check_header(table, ends, options)
    _check_time_first(table, options)
    place = _find_counts(table, ends, options)
    table = bare_list(table, ends, place)
    flows = flows_of(table, ends, place)
    flows.kind = None if options.kind else _stated_kind(table, ends)
    if options.count_rows:
        flows.mirrors = "sum"
    elif place is None:
        flows.mirrors = "guess"
    counts = "each row is one event" if place is None else f"counts from {table.title(place)}"
    table.notes.insert(
        0,
        f"Read {table.name} as a list of {counted(len(table), 'row')}: "
        f"sources from {table.title(ends[0])}, targets from {table.title(ends[1])}, {counts}.",
    )
    _check_commented_rows(table, ends, flows.pairs)
    return flows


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


def flows_of(table: Table, ends: Ends, place: int | None) -> Flows:
    pairs = pairs_of(table, ends)
    weight = np.ones(len(table)) if place is None else numbers_of(table, place)
    flows = Flows(table.name, pairs, weight, table.where, table.notes, rows=True)
    labels = table.labels()
    roles = {ends[0]: "source", ends[1]: "target", place: "count"}
    for name, other in table.attribute_names(ends if place is None else (*ends, place)).items():
        flows.attributes[name] = table.attribute(other)
        flows.columns_of[name] = labels[other]
        roles[other] = "attribute"
    flows.roles = {label: roles.get(k, "left out: it numbers the rows") for k, label in enumerate(labels)}
    return flows


def numbers_of(table: Table, place: int, counts: bool = True) -> Array:
    refuse_uncomputed(table, table.columns[place])
    values, wrong = table.numbers(table.columns[place], counts)
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row)}: {table.title(place)} holds '{table.columns[place].cell(row)[:60]}', which is not "
            f"a number. Mend it{', or name the column of counts with --weight' * counts}."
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
    weight = None if options.weight is None else table.find(options.weight, "--weight")
    free = [
        place
        for place, name in enumerate(header)
        if place not in (source, target, weight)
        and not (table.is_row_number(place) or names.is_count(name) or names.has_word(name, _NOT_IDS))
    ]
    needed = (source is None) + (target is None)
    unsure = len(free) > needed + (weight is None) and table.header is not None
    unsure = unsure or (needed == 2 < len(free) and _third_could_be_end(table, free))
    if named or len(free) < needed or unsure or (needed == 1 < len(free) and free[0] > 1):
        raise InputError(
            f"{table.name}: cannot tell which columns hold the two ends of a pair, among "
            f"{listed(map(table.title, range(table.width)), 12)}. Name them with --source and --target"
            + (", or pass --layout matrix." if options.layout is None else ".")
            + _two_labels_hint(table)
        )
    source = free.pop(0) if source is None else source
    target = free.pop(0) if target is None else target
    backwards = names.has_word(header[source], names.TARGET_WORDS) or names.has_word(header[target], names.SOURCE_WORDS)
    return (target, source) if backwards and needed == 2 else (source, target)


def _third_could_be_end(table: Table, free: list[int]) -> bool:
    """In `site,species,partner,visits`, any two of the three columns of labels could be the pair."""
    third = table.columns[free[2]]
    if not third.is_text or third.mostly_numbers() or 2 * third.blank().sum() > len(table):
        return False
    if _DATE.match(third.cell(0)) or all(text.lower() in cells.MISSING for text in third.values[:20]):
        return False
    if free[2] == table.width - 1 and any(map(cells.is_number, third.values[:20])):
        return False  # counts with some bad cells
    a, b, c = (set(table.columns[place].as_text().values[:100_000]) for place in free[:3])
    return len(a & b) <= len(c & (a | b))


def _two_labels_hint(table: Table) -> str:
    """Advice for a table that may be a matrix whose rows have both a code and a name."""
    wide = table.width > 3 and all(column.mostly_numbers() for column in table.columns[2:50])
    if not wide or names.end_candidates(table.header or []) or table.columns[1].mostly_numbers():
        return ""
    return f" If this is a matrix with two columns of labels, keep one: delete {table.title(0)} or {table.title(1)}."


def _check_header(table: Table, ends: Ends, options: Options) -> None:
    """Refuse a first row that could as well be names as data."""
    if options.header is not None or not table.saved or not len(table):
        return
    columns = [table.columns[place] for place in ends]
    if table.header:
        first = [table.header[place] for place in ends]
        weak = names.familiarity(table.header) < 2 or first[0].lower() in ("home", "work", "start", "end")
        weak = weak or bool(names.role_columns(first) and not named_counts(table, ends))
        doubt = weak and any(c.equals(x).any() for c in columns for x in first)
    else:
        first = [column.cell(0) for column in columns]
        times = np.bincount(Column.stack(columns).codes)
        alone = all(sum(column.equals(label).sum() for column in columns) == 1 for label in first)
        numbers = any(map(cells.is_number, table.row(0)))
        doubt = alone and not numbers and len(table) > 3 and (times == 1).sum() - 2 <= 0.1 * len(times)
        doubt |= alone and all(c.mostly_numbers() and not cells.is_number(c.cell(0)) for c in columns)
        doubt |= alone and not numbers and len(table) > 2 and all(map(_only_first_is_lower_case, columns))
        doubt |= names.has_word(first[0], names.TIME_WORDS) and bool(_DATE.match(columns[0].cell(-1)))
    if doubt:
        raise InputError(
            f"{table.name}: the first row ('{first[0]}', '{first[1]}') could be the names of the columns or a pair "
            "of nodes. Say which with --header or --no-header."
        )


def _only_first_is_lower_case(column: Column) -> bool:
    return column.cell(0).islower() and sum(text[:1].islower() for text in column.as_text().values[:1000]) == 1


def _check_time_first(table: Table, options: Options) -> None:
    """Contact logs come as `time i j`, with no header."""
    if table.header or table.width < 3 or options.source is not None or options.target is not None:
        return
    first, second, third = (set(column.values[:100_000]) for column in table.columns[:3])
    alike = len(second & third) > 0.5 * len(second | third) and len(first & second) < 0.1 * len(second)
    dated = all(_DATE.match(str(cell)) for cell in first)
    if dated or (alike and len(table) >= 10 and options.kind != "bipartite"):
        raise InputError(
            f"{table.name}: columns 2 and 3 look like the nodes, and column 1 like a time. If so, pass "
            "--source 2 --target 3 --count-rows; if not, --source 1 --target 2."
        )


def named_counts(table: Table, ends: Ends) -> list[int]:
    header = table.header or []
    found = [place for place, name in enumerate(header) if place not in ends and names.is_count(name)]
    return [place for place in found if names.identifier(header[place]) == "weight"] or found


def _find_counts(table: Table, ends: Ends, options: Options) -> int | None:
    if options.weight is not None:
        place = table.find(options.weight, "--weight")
        if place in ends:
            raise InputError(f"--weight is {table.title(place)}, which holds one end of the pairs. Name another.")
        return place
    others = [place for place in range(table.width) if place not in ends and not table.is_row_number(place)]
    if options.count_rows or not others:
        return None
    if len(named := named_counts(table, ends)) == 1:
        return named[0]
    remedy = "Pass --count-rows if each row is one event, or name the column of counts with --weight."
    numeric = named or [place for place in others if table.columns[place].mostly_numbers()]
    if table.header and len(numeric) > 1:
        words = names.TIME_WORDS + names.MEASURE_WORDS
        numeric = [place for place in numeric if not names.has_word(table.header[place], words)] or numeric
    if len(numeric) != 1:
        which = listed(map(table.title, numeric or others), 12)
        problem = f"any of {which} could hold the counts" if numeric else f"there are no counts in {which}"
        grid = len(numeric) > 1 and len(table.columns[0].values) == len(table) and table.columns[1].mostly_numbers()
        hint = _two_labels_hint(table) or " For a matrix, pass --layout matrix." * grid
        raise InputError(f"{table.name}: {problem}. {remedy}{hint}")
    place = numeric[0]
    name, example = table.header[place] if table.header else "", table.columns[place].cell(0)
    if names.is_time(name) or _looks_like_times(table, ends, place):
        raise InputError(f"{table.name}: {table.title(place)} looks like times ({example}), not counts. {remedy}")
    if names.is_measure(name):
        raise InputError(f"{table.name}: {table.title(place)} does not sound like counts. {remedy}")
    repeats = _repeated_rows(table, ends)
    if repeats >= max(3, 0.2 * len(table)) and not table.columns[place].equals("1").all():
        raise InputError(
            f"{table.name}: {repeats:,} of {len(table):,} rows repeat a pair, as in a log of events, so "
            f"{table.title(place)} may hold times or ids and not counts. Pass --count-rows if each row is one event, "
            f"or --weight {place + 1} to sum that column."
        )
    return place


def _repeated_rows(table: Table, ends: Ends) -> int:
    source, target = (table.columns[end].codes.astype(np.int64) for end in ends)
    return len(source) - len(np.unique(source * (target.max() + 1) + target))


def _looks_like_times(table: Table, ends: Ends, place: int) -> bool:
    values = table.numbers(table.columns[place], counts=True)[0]
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    low, high = values.min(), values.max()
    if (low >= 1e8 and high < 5 * low) or (low >= 19000101 and high <= 21001231):  # since 1970, or 20240131
        return True
    if len(values) > 2 and low >= 1900 and high <= 2100:
        return True
    days = low >= 30_000 and high <= 60_000  # as a spreadsheet numbers them
    in_sequence = (np.diff(values) >= 0).all() and len(np.unique(values)) >= 8
    return bool(in_sequence or days) and _repeated_rows(table, ends) > 0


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
