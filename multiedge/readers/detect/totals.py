"""Totals among the data: the margins of matrices, subtotals in lists, and the sums of node tables."""

import re
from dataclasses import replace

import numpy as np

from multiedge.guards import counted
from multiedge.readers.raw import names
from multiedge.readers.raw.cells import Column
from multiedge.readers.raw.parts import Matrix
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array

_HINT = re.compile("tota|gesamt|sum|somme|all|margin|production|attraction")


def _unit(values: Array) -> float:
    """The last digit that the numbers are given to."""
    sample = values.ravel()[:: values.size // 10_000 + 1]
    return next((10.0**-k for k in range(6) if np.allclose(sample, sample.round(k), rtol=1e-12, atol=1e-9)), 1e-6)


def _adds_up(stated: Array, found: Array, terms: Array | int, unit: float, share: float = 0.1) -> bool:
    """Whether totals equal their sums, if each term and total was rounded.

    Among small counts that slack would let anything pass, so the gaps may come to only a `share` of the whole.
    """
    gap = np.abs(stated - found)
    close = gap <= (terms + 1) * unit / 2 + 1e-6 * np.abs(found)
    return bool(close.all() and gap.sum() <= share * np.abs(stated).sum())


def _numbers(table: Table, place: int) -> Array:
    return np.nan_to_num(table.numbers(table.columns[place], counts=True)[0], posinf=0, neginf=0)


def bare_matrix(matrix: Matrix) -> Matrix:
    """Without its rows and columns of totals and percentages."""
    matrix = matrix.take(_unshared(matrix, matrix.rows, "row"), _unshared(matrix, matrix.columns, "column"))
    if not matrix.values.size:
        return matrix
    values = np.nan_to_num(matrix.values, posinf=0, neginf=0)
    both_last = min(values.shape) > 3 and all(_is_sum(lines, len(lines) - 1, 0.02) for lines in (values, values.T))
    return matrix.take(
        ~_total_lines(matrix, values, "row", both_last),
        ~_total_lines(matrix.transposed(), values.T, "column", both_last),
    )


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


def _is_sum(values: Array, k: int, share: float) -> bool:
    """Whether row k is the sum of the others. Its last cell, the corner, may be left blank."""
    stated, found = values[k], values.sum(axis=0) - values[k]
    if stated[-1] == 0:
        stated, found = stated[:-1], found[:-1]
    return bool(stated.any()) and _adds_up(stated, found, len(values) - 1, _unit(values), share)


def _total_lines(matrix: Matrix, values: Array, side: str, both_last: bool) -> Array:
    """Which rows are totals: by their label, by their sums, or by both where neither settles it."""
    labels, notes = matrix.rows, matrix.notes
    outer = sorted({0, len(labels) - 1})
    drop = np.array([names.is_total(label) for label in labels])
    if drop.any() and not any(drop[k] and _is_sum(values, k, 0.25) for k in outer):
        notes.append(f"The {side} '{labels[drop.argmax()]}' is not the sum of the other {side}s.")
    telling = np.count_nonzero(values) > sum(values.shape)  # in a sparser table, sums match by chance
    alone = set(labels) - set(matrix.columns)
    for k in reversed(outer):
        if drop.any():
            break
        label = labels[k]
        if names.may_be_total(label):
            uncomputed = matrix.unknown is not None and matrix.unknown[k, :-1].all() and values.shape[1] > 2
            drop[k] = uncomputed or _is_sum(values, k, 0.25 if len(labels) > 2 else 1e-6)
            if label and not drop[k] and len(labels) > 3 and _towers(values, k):
                raise InputError(
                    f"{matrix.name}: the {side} '{label}' looks like totals, but is not the sum of the other {side}s. "
                    "Delete it or call it 'Total'; if it is a node, rename it."
                )
        elif telling and len(labels) > 2 and _is_sum(values, k, 0.02):
            many = label in alone and values.shape[1] > 2 and values[k].sum() >= 15
            evident = (len(labels) > 3 and (alone == {label} or many)) or (both_last and k > 0)
            drop[k] = evident and not label.isdigit()
            if not drop[k]:
                notes.append(f"The {side} '{label}' is the sum of the other {side}s, but was kept as a node.")
    if drop.any():
        notes.append(f"Dropped the {side} of totals ({listed(map(repr, labels[drop]))}).")
    return drop


def _towers(values: Array, k: int) -> bool:
    """Whether row k is about as large as the others together, and nowhere below one of them."""
    return bool((values[k] >= values.max(axis=0))[:-1].all() and values[k].sum() > 0.45 * values.sum())


def bare_list(table: Table, ends: tuple[int, int], place: int | None) -> Table:
    """Without the grand total, nor subtotals that equal the sum of their rows."""
    if place is not None:
        for other in range(table.width):
            if other != place and other not in ends and len(table.columns[other].values) <= 1000:
                table = _without_all_categories(table, ends, place, other)
    source, target = (table.columns[end].as_text() for end in ends)
    hinted = [_hinted(source), _hinted(target)]
    if not any(hinted):
        return table
    marked = [
        _rows_of(column, [code for code in codes if names.is_total(column.values[code])])
        for column, codes in zip((source, target), hinted, strict=True)
    ]
    if place is not None:
        values = _numbers(table, place)
        marked = _with_proven_totals(table, (source, target), hinted, marked, values)
    grand = (marked[0] | source.blank()) & (marked[1] | target.blank()) & (marked[0] | marked[1])
    drop, plain = grand.copy(), ~(marked[0] | marked[1])
    if place is not None:
        for rows, groups in ((marked[0] & ~grand, target), (marked[1] & ~grand, source)):
            sums, terms = (np.bincount(groups.codes, x * plain)[groups.codes[rows]] for x in (values, 1))
            if _adds_up(values[rows], sums, terms, _unit(values)):
                drop |= rows
        if grand.any() and (stated := values[grand][-1]) and not np.isclose(stated, found := values[~drop].sum()):
            table.note(f"{table.name} states a total of {stated:,.15g}, but its rows add up to {found:,.15g}.")
    if drop.any():
        table.note(f"Dropped {counted(int(drop.sum()), 'row')} of totals ({table.where(drop.argmax())}).")
    if (kept := ~drop & ~plain).any():
        table.note(f"{table.where(kept.argmax())} says 'total' but is no sum of other rows, so it was kept as a node.")
    return table.take(~drop)


def _hinted(column: Column) -> list[int]:
    """The codes of the labels that may stand for a total."""
    if not column.is_text or not _HINT.search("".join(column.values).lower()):
        return []
    return [code for code, text in enumerate(column.values) if _HINT.search(text.lower()) and names.may_be_total(text)]


def _rows_of(column: Column, codes: list[int]) -> Array:
    return np.isin(column.codes, codes)


def _with_proven_totals(
    table: Table, ends: tuple[Column, Column], hinted: list[list[int]], marked: list[Array], values: Array
) -> list[Array]:
    """Labels such as `All` and `Sum` also name places, so they are totals only where the sums bear it out."""
    unit, proven = _unit(values), [rows.copy() for rows in marked]
    maybe = [_rows_of(column, codes) for column, codes in zip(ends, hinted, strict=True)]
    corner = (maybe[0] | ends[0].blank()) & (maybe[1] | ends[1].blank())
    for side, (column, groups) in enumerate((ends, ends[::-1])):
        for code in hinted[side][:50]:
            labelled = column.codes == code
            rows, rest = labelled & ~maybe[1 - side] & ~corner, ~labelled & ~marked[side] & ~corner
            sums, terms = (np.bincount(groups.codes, x * rest) for x in (values, 1))
            at = groups.codes[rows]
            widespread = 2 * len(at) > np.count_nonzero(terms > 1) and (terms[at] > 1).any()
            telling = len(at) > 2 or names.starts_as_total(column.values[code])
            if widespread and telling and _adds_up(values[rows], sums[at], terms[at], unit):
                proven[side] |= labelled
    rest = ~(proven[0] | proven[1] | corner)
    for row in np.flatnonzero(corner & ~(marked[0] | marked[1]))[:50]:
        if any(((column.codes == column.codes[row]) & rest).any() for column in ends):
            continue  # a node that has other pairs
        summed = rest.sum() > 1 and _adds_up(values[[row]], values[rest].sum(), int(rest.sum()), unit)
        if summed or proven[0][row] or proven[1][row]:
            proven[0][row] = proven[1][row] = True
        else:
            table.note(f"{table.where(row)} looks like a total but is no sum of other rows, so it was kept as a pair.")
    return proven


def _without_all_categories(table: Table, ends: tuple[int, int], place: int, other: int) -> Table:
    """Without rows such as `a,b,Total,7` beside `a,b,car,5` and `a,b,bus,2`. A pair's only row stays."""
    column = table.columns[other]
    for label in column.values[_hinted(column)]:
        source, target = (table.columns[end].codes.astype(np.int64) for end in ends)
        pair = np.unique(source * (target.max() + 1) + target, return_inverse=True)[1]
        rows, values = table.columns[other].equals(label), _numbers(table, place)
        stated, found, terms = (np.bincount(pair, x) for x in (values * rows, values * ~rows, ~rows))
        both = (np.bincount(pair, rows) > 0) & (terms > 0)
        if not both.any():
            continue
        drop = rows & both[pair]
        if _adds_up(stated[both], found[both], terms[both], _unit(values)):
            where = table.where(drop.argmax())
            table.note(f"Dropped {counted(int(drop.sum()), 'row')} of totals over {table.title(other)} ({where}).")
            table = table.take(~drop)
        elif names.is_total(label) or (names.starts_as_total(label) and stated[both].sum() >= 0.9 * found[both].sum()):
            row = (drop & (stated != found)[pair]).argmax()
            raise InputError(
                f"{table.where(row)}: '{label}' in {table.title(other)} looks like a total, but the pair's other rows "
                f"add up to {found[pair[row]]:,.15g}, not {stated[pair[row]]:,.15g}. Keep either the totals or their "
                "parts; if it is no total, rename it."
            )
    return table


def sums_other_nodes(table: Table, place: int, row: int) -> bool:
    """Whether a row of a node table, whose ids are at `place`, is labelled and filled like the sum of the rest."""
    label = table.columns[place].cell(row)
    if len(table) < 3 or not label or not names.may_be_total(label):
        return False
    header = [names.identifier(name) for name in table.header or [""] * table.width]
    numeric = [k for k, column in enumerate(table.columns) if k != place and column.mostly_numbers()]
    targets = [k for k in numeric if header[k] in names.TARGET_COLUMNS]
    columns = (_numbers(replace(table, decimal=table.decimal or ".", notes=[]), k) for k in targets or numeric)
    return any(x[row] and _adds_up(x[[row]], x.sum() - x[row], len(x) - 1, _unit(x)) for x in columns)
