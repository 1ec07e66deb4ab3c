"""Totals among the data. A line is dropped only if the sums bear it out; a label alone proves nothing."""

import re
from dataclasses import dataclass, replace

import numpy as np

from multiedge.guards import counted
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.parts import Matrix
from multiedge.readers.raw.table import Ends, Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

_HINT = re.compile("tota|gesamt|sum|somme|all|margin|production|attraction")
ODDS_TO_DROP = 300  # against a line's matching the sums by chance, if no label marks it
ODDS_TO_ASK = 50


@dataclass(frozen=True)
class StatedSums:
    """Numbers that may be totals, beside the sums of their parts."""

    stated: Array
    found: Array
    terms: Array  # how many parts each has, not counting zeros
    slack: Array  # how far apart rounding could put them

    def add_up(self, share: float = 0.1) -> bool:
        """Among small counts the slack would let anything pass, so the gaps may come to only a `share` of the whole."""
        gap = np.abs(self.stated - self.found)
        close = (gap <= self.slack + 1e-6 * np.abs(self.found)).all()
        return bool(close and self.stated.any() and gap.sum() <= share * np.abs(self.stated).sum())

    def cover(self) -> bool:
        """Whether they could be totals that take in more than is listed."""
        return bool((self.stated >= 0.9 * self.found).all())

    def beat(self, odds: float) -> bool:
        """Whether the odds against a chance match are that long. A count is about one in n to be exactly n."""
        return bool(np.log1p(np.abs(self.found[self.terms > 1])).sum() >= np.log(odds))


def _unit(values: Array) -> float:
    """What the numbers may have been rounded to: their last decimal, or the 5 or 10 that divides them all."""
    sample = values.ravel()[:: values.size // 10_000 + 1]
    units = (100, 10, 5, *(10.0**-k for k in range(6)))
    return next((u for u in units if np.allclose(sample / u, np.rint(sample / u), rtol=1e-12, atol=1e-9)), 1e-6)


def _line_sums(line: Array, parts: Array, unit: float) -> StatedSums:
    """A line of a matrix against other lines. A blank in it, as its corner often is, states nothing."""
    given = ~np.isnan(line)
    parts = np.nan_to_num(parts[:, given], posinf=0, neginf=0)
    return StatedSums(
        line[given], parts.sum(axis=0), np.count_nonzero(parts, axis=0), np.array((len(parts) + 1) * unit / 2)
    )


def bare_matrix(matrix: Matrix) -> Matrix:
    """Without its rows and columns of totals and percentages."""
    matrix = matrix.take(_unshared(matrix, matrix.rows, "row"), _unshared(matrix, matrix.columns, "column"))
    if not matrix.values.size:
        return matrix
    unit = _unit(np.nan_to_num(matrix.values, posinf=0, neginf=0))
    last = (_line_sums(lines[-1], lines[:-1], unit) for lines in (matrix.values, matrix.values.T))
    framed = min(matrix.values.shape) > 2 and all(sums.add_up(0.02) and sums.beat(ODDS_TO_ASK) for sums in last)
    rows = _total_lines(matrix, "row", unit, framed)
    return matrix.take(~rows, ~_total_lines(matrix.transposed(), "column", unit, framed))


def _unshared(matrix: Matrix, labels: Array, side: str) -> Array:
    """All lines but the percentages and means that follow a line of totals or end the table."""
    keep = np.ones(len(labels), bool)
    end = len(labels)
    while end > 1 and names.is_summary(labels[end - 1]):
        end -= 1
    follows_total = names.may_be_total(labels[end - 1])
    keep[end:] = [not (follows_total or "%" in label) for label in labels[end:]]
    if not keep.all():
        matrix.notes.append(f"Dropped the {side} {listed(map(repr, labels[~keep]))}, which holds no counts.")
    return keep


def _total_lines(matrix: Matrix, side: str, unit: float, framed: bool) -> Array:
    """Which rows are totals. `framed` says that the last row and the last column both add up."""
    labels, values = matrix.rows, matrix.values
    marked = np.array([names.may_be_total(label) for label in labels])
    drop = np.zeros(len(labels), bool)
    for k in np.flatnonzero(marked).tolist():
        drop[k] = _is_marked_total(matrix, k, marked, side, unit)
    drop[-1] |= framed
    if not drop.any() and len(labels) > 2:
        k = np.nansum(np.abs(values), axis=1).argmax()  # only the largest can be the sum of the rest
        sums = _line_sums(values[k], np.delete(values, k, axis=0), unit)
        alone = set(labels) - set(matrix.columns)
        if sums.add_up(0.02) and (sums.terms > 1).sum() > 1:
            exact = sums.add_up(1e-6) or unit < 1  # whole counts need no rounding
            is_odd_one = alone == {labels[k]} and sums.beat(ODDS_TO_ASK)
            drop[k] = is_odd_one or (exact and labels[k] in alone and sums.beat(ODDS_TO_DROP))
            if not drop[k]:
                about = "" if exact else "nearly "
                matrix.notes.append(f"The {side} '{labels[k]}' is {about}the sum of the other {side}s, but was kept.")
    if drop.any():
        matrix.notes.append(f"Dropped the {side} of totals ({listed(map(repr, labels[drop]))}).")
    return drop


def _is_marked_total(matrix: Matrix, k: int, marked: Array, side: str, unit: float) -> bool:
    """Whether a row with a label such as `Total` or `All` sums the plain rows: all, or the run above or below it."""
    label, line, plain = matrix.rows[k], matrix.values[k], np.flatnonzero(~marked)
    if not np.nan_to_num(line).any():  # formulas that were never computed
        return matrix.unknown is not None and bool(matrix.unknown[k, :-1].all()) and len(line) > 2
    run = np.cumsum(marked)
    others = np.delete(np.arange(len(marked)), k)
    movers = np.where(cells.same_labels(matrix.rows, matrix.columns), 0, matrix.values)[plain]
    runs = (plain[run[plain] == run[k] - 1], plain[run[plain] == run[k]])
    blocks = [*(matrix.values[rows] for rows in (plain, others, *runs)), movers]
    sums = [_line_sums(line, block, unit) for block in blocks]
    if any(found.add_up(0.25 if len(block) > 1 else 1e-6) for found, block in zip(sums, blocks, strict=True)):
        return True
    whole, nearly = sums[0], np.allclose(sums[0].stated, sums[0].found, rtol=0.1)
    if names.is_total(label) and len(plain) > 1 and (nearly or whole.cover()):
        matrix.notes.append(f"The {side} '{label}' is not the sum of the other {side}s, but about that or more.")
        return True
    towers = (np.nan_to_num(line) >= np.nan_to_num(matrix.values[plain]).max(axis=0, initial=0))[:-1]
    is_large = len(plain) > 1 and towers.mean() > 0.7 and whole.stated.sum() > 0.7 * whole.found.sum()
    if label and is_large and (len(plain) > 2 or names.is_total(label)):
        raise InputError(
            f"{matrix.name}: the {side} '{label}' looks like totals, but is not the sum of the other {side}s. "
            "Delete it; if it is a node, rename it."
        )
    if names.is_total(label):
        matrix.notes.append(f"The {side} '{label}' is no sum of other {side}s, so it was kept as a node.")
    return False


def bare_list(table: Table, ends: Ends, place: int | None) -> Table:
    """Without the rows that sum others: over a column of categories, over sources or targets, or over everything."""
    if place is not None:
        for other in range(table.width):
            if other not in (place, *ends) and 1 < len(table.columns[other].values) <= 1000:
                table = _without_all_categories(table, ends, place, other)
    source, target = (table.columns[end].as_text() for end in ends)
    marked = [np.isin(column.codes, _hinted(column)) for column in (source, target)]
    corner = (marked[0] | source.blank()) & (marked[1] | target.blank()) & (marked[0] | marked[1])
    drop = np.zeros(len(table), bool) if place is None else _sums_over_ends(table, ends, place, corner)
    rest = ~(drop | corner)
    for row in np.flatnonzero(corner)[:50]:
        drop[row] = _is_grand_total(table, ends, place, row, rest)
    if drop.any():
        table.note(f"Dropped {counted(int(drop.sum()), 'row')} of totals ({table.where(drop.argmax())}).")
    for column in (source, target):
        for label in filter(names.is_total, column.values[_hinted(column)]):
            if (column.equals(label) & ~drop).any():
                table.note(f"In {table.name}, '{label}' is no sum of other rows, so it was kept as a node.")
    return table.take(~drop)


def _hinted(column: Column) -> list[int]:
    """The codes of the labels that may stand for a total."""
    if not column.is_text or not _HINT.search("".join(column.values).lower()):
        return []
    return [code for code, text in enumerate(column.values) if _HINT.search(text.lower()) and names.may_be_total(text)]


def _suspects(column: Column, values: Array) -> list[int]:
    """Those, and whichever label has so many events that it could be the sum of the rest."""
    events = np.bincount(column.codes, np.abs(values))
    largest = [int(events.argmax())] if events.max() > 0.3 * events.sum() else []
    return list(dict.fromkeys([*_hinted(column)[:50], *largest]))


def _group_sums(values: Array, groups: Array, rows: Array, parts: Array) -> tuple[StatedSums, Array]:
    """The `rows` of each group against its `parts`, and the groups that have both."""
    stated, found, terms, size = (
        np.bincount(groups, x) for x in (values * rows, values * parts, parts * values != 0, parts)
    )
    both = (np.bincount(groups, rows) > 0) & (size > 0)
    return StatedSums(stated[both], found[both], terms[both], (size[both] + 1) * _unit(values) / 2), both


def _without_all_categories(table: Table, ends: Ends, place: int, other: int) -> Table:
    """Without rows such as `a,b,Total,7` beside `a,b,car,5` and `a,b,bus,2`. A pair's only row stays."""
    column, values = table.columns[other].as_text(), table.amounts(place)
    for code in _suspects(column, values):
        label, rows, pair = column.values[code], column.codes == code, table.pair_codes(ends)
        sums, both = _group_sums(values, pair, rows, ~rows)
        if not both.any():
            continue
        if label and names.may_be_total(label) and sums.add_up():
            drop = rows & both[pair]
            where = table.where(drop.argmax())
            table.note(f"Dropped {counted(int(drop.sum()), 'row')} of totals over {table.title(other)} ({where}).")
            return _without_all_categories(table.take(~drop), ends, place, other)
        largest = np.zeros(len(both))
        np.maximum.at(largest, pair, values * ~rows)
        towers = names.starts_as_total(label) and (sums.stated >= largest[both]).all()  # its parts may overlap
        if names.is_total(label) or towers or (sums.add_up(0.02) and sums.beat(ODDS_TO_ASK)):
            raise _total_or_parts(table, other, rows & both[pair], sums, pair)
    return table


def _sums_over_ends(table: Table, ends: Ends, place: int, corner: Array) -> Array:
    """Rows such as `a,Total,7`. A label is a total only if it adds up at each end where it stands."""
    values, totals, nodes = table.amounts(place), dict[str, Array](), set()
    for end, other in (ends, ends[::-1]):
        column, groups = table.columns[end].as_text(), table.columns[other].codes
        stated = np.isin(column.codes, [code for code in _hinted(column) if names.is_total(column.values[code])])
        for code in _suspects(column, values):
            label, rows = column.values[code], (column.codes == code) & ~corner
            if not rows.any():
                continue
            parts = ~(rows | corner | stated)
            sums, both = _group_sums(values, groups, rows, parts)
            widespread = 2 * both.sum() > np.count_nonzero(np.bincount(groups, parts) > 1)
            says_so = names.is_total(label) or (names.starts_as_total(label) and (sums.terms > 1).any())
            proved = widespread and sums.add_up(0.02) and sums.beat(ODDS_TO_ASK) and (sums.terms > 1).sum() > 1
            if (widespread and says_so and sums.add_up()) or (proved and names.may_be_total(label)):
                totals[label] = rows | totals.get(label, False)
            elif proved or (widespread and says_so and sums.cover() and (sums.terms > 1).sum() > 1):
                raise _total_or_parts(table, end, rows & both[groups], sums, groups)
            else:
                nodes.add(label)
    return np.logical_or.reduce([corner & False, *(rows for label, rows in totals.items() if label not in nodes)])


def _total_or_parts(table: Table, place: int, rows: Array, sums: StatedSums, groups: Array) -> InputError:
    worst = np.abs(sums.stated - sums.found).argmax()
    row = (rows & (groups == np.unique(groups[rows])[worst])).argmax()
    label, name = table.columns[place].cell(row), names.identifier(table.heading(place)) or f"column_{place + 1}"
    differs = "" if sums.stated[worst] == sums.found[worst] else f", not {sums.stated[worst]:,.15g}"
    return InputError(
        f"{table.where(row)}: '{label}' in {table.title(place)} looks like a total of other rows, which add up to "
        f'{sums.found[worst]:,.15g}{differs}. Keep its parts (--where "{name} != {label!r}") '
        f'or the total (--where "{name} == {label!r}").'
    )


def _is_grand_total(table: Table, ends: Ends, place: int | None, row: int, rest: Array) -> bool:
    """Whether a row with nothing but words such as `Total` at its ends is no pair of nodes."""
    labels = {table.columns[end].cell(row) for end in ends} - {""}
    if any((table.columns[end].equals(label) & rest).any() for end in ends for label in labels):
        return False  # a node that has other pairs
    if place is None:
        return any(map(names.is_total, labels))
    values = table.amounts(place)
    sums = _line_sums(values[[row]], values[rest, None], _unit(values))
    if not (any(map(names.is_total, labels)) or (rest.sum() > 1 and (sums.add_up() or sums.cover()))):
        table.note(f"{table.where(row)} looks like a total but is no sum of other rows, so it was kept as a pair.")
        return False
    if values[row] and not np.isclose(values[row], sums.found[0]):
        table.note(f"{table.name} states a total of {values[row]:,.15g}, but its rows add up to {sums.found[0]:,.15g}.")
    return True


def sums_other_nodes(table: Table, place: int, row: int) -> bool:
    """Whether a row of a node table, whose ids are at `place`, is labelled and filled like the sum of the rest."""
    label = table.columns[place].cell(row)
    if len(table) < 3 or not label or not names.may_be_total(label):
        return False
    numeric = [k for k, column in enumerate(table.columns) if k != place and column.mostly_numbers()]
    targets = [k for k in numeric if names.identifier(table.heading(k)) in names.TARGET_COLUMNS]
    columns = map(replace(table, decimal=table.decimal or ".", notes=[]).amounts, targets or numeric)
    return any(_line_sums(x[[row]], np.delete(x, row)[:, None], _unit(x)).add_up() for x in columns)
