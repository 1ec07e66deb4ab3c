"""The totals of a matrix. A line is dropped only if the sums bear it out; a label alone proves nothing."""

from dataclasses import replace

import numpy as np

from multiedge.readers.detect.sums import (
    MOST_UNLISTED,
    ODDS_TO_ASK,
    ODDS_TO_DROP,
    StatedSums,
    are_proportional,
    in_steps,
    line_sums,
    rounding_unit,
    runs,
)
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.parts import Matrix
from multiedge_derive.errors import InputError, listed
from multiedge_numeric.data import Array


def bare_matrix(matrix: Matrix, real_valued: bool) -> Matrix:
    """Without its rows and columns of totals and percentages."""
    matrix = matrix.take(_unshared(matrix, matrix.rows, "row"), _unshared(matrix, matrix.columns, "column"))
    if not matrix.values.size:
        return matrix
    return matrix.take(*_plain_lines(as_counts(matrix, real_valued)))


def as_counts(matrix: Matrix, real_valued: bool) -> Matrix:
    """The matrix as the search for totals sees it, which is the same in any unit."""
    return replace(matrix, values=in_steps(matrix.values)[0]) if real_valued else matrix


def _plain_lines(matrix: Matrix) -> list[Array]:
    """The rows, and the columns, that are no totals."""
    unit = rounding_unit(np.nan_to_num(matrix.values, posinf=0, neginf=0))
    sides = {"row": matrix, "column": matrix.transposed()}
    edges = (0, -1) if matrix.rows[0] == matrix.columns[0] else (-1,)  # a table sorted by size starts with its hubs
    frames = [k for k in edges if _is_frame(matrix.values, k, unit)]
    exact = [_exact_totals(side.values, unit) for side in sides.values()]
    keep = []
    for (word, side), own, across in zip(sides.items(), exact, exact[::-1], strict=True):
        nodes = set(side.columns[~across])  # a label on both sides must be a total on both
        drop = own & np.array([label not in nodes for label in side.rows])
        drop[frames] = True
        keep.append(~_total_lines(side, word, unit, drop))
    return keep


def frame_sums(values: Array, k: int, unit: float) -> list[StatedSums]:
    """Row k against the other rows, and column k against the other columns."""
    return [line_sums(side[k], side[1:] if k == 0 else side[:-1], unit) for side in (values, values.T)]


def _is_frame(values: Array, k: int, unit: float) -> bool:
    """Whether the first (0) or last (-1) row and column both sum the others, whatever their labels."""
    inner = values[1:, 1:] if k == 0 else values[:-1, :-1]
    add_up = all(sums.add_up(0.02) and sums.beat(ODDS_TO_ASK) for sums in frame_sums(values, k, unit))
    return add_up and min(inner.shape) > 1 and not are_proportional(inner)


def _exact_totals(values: Array, unit: float) -> Array:
    """The rows that are exactly the sum of a run of rows above or below them, whatever their label."""
    sizes, found = np.nansum(np.abs(values), axis=1, where=np.isfinite(values)), np.zeros(len(values), bool)
    while True:  # a total of subtotals shows once they are gone
        left = np.flatnonzero(~found)
        for k, parts in runs(sizes[left], np.arange(len(left))):
            sums = line_sums(values[left[k]], values[left[parts]], unit)
            odds = ODDS_TO_DROP * (1 if len(parts) == len(left) - 1 else len(left))  # there are many runs to try
            odds = ODDS_TO_ASK if found.any() else odds  # one subtotal makes others likely
            if sums.add_up(1e-6) and sums.beat(odds) and (sums.terms > 1).sum() > 1:
                found[left[k]] |= not are_proportional(values[left[parts]])
        if len(left) == np.count_nonzero(~found):
            return found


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


def _total_lines(matrix: Matrix, side: str, unit: float, drop: Array) -> Array:
    """The rows in `drop`, and those that a label marks and that add up but for rounding."""
    labels, values = matrix.rows, matrix.values
    marked = drop | [names.may_be_total(label) for label in labels]
    for k in np.flatnonzero(marked & ~drop).tolist():
        drop[k] = _is_marked_total(matrix, k, marked, side, unit)
    if not drop.any() and len(labels) > 2:
        k = np.nansum(np.abs(values), axis=1).argmax()  # only the largest can be the sum of the rest
        sums = line_sums(values[k], np.delete(values, k, axis=0), unit)
        if sums.add_up(0.02) and (sums.terms > 1).sum() > 1:
            is_odd_one = set(labels) - set(matrix.columns) == {labels[k]}
            drop[k] = sums.beat(ODDS_TO_ASK if is_odd_one else ODDS_TO_DROP) and (is_odd_one or unit < 1)
            if not drop[k]:
                about = "" if sums.add_up(1e-6) else "nearly "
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
    beside = (plain[run[plain] == run[k] - 1], plain[run[plain] == run[k]])
    blocks = [*(matrix.values[rows] for rows in (plain, others, *beside)), movers]
    sums = [line_sums(line, block, unit) for block in blocks]
    if any(found.add_up(0.25 if len(block) > 1 else 1e-6) for found, block in zip(sums, blocks, strict=True)):
        return True
    whole, nearly = sums[0], np.allclose(sums[0].stated, sums[0].found, rtol=0.1)
    is_like_total = names.is_total(label) and len(plain) > 1 and (nearly or whole.cover())
    if is_like_total and (reason := _why_no_node(matrix, k, plain, whole, unit)):
        matrix.notes.append(f"The {side} '{label}' is not the sum of the other {side}s, but is no node: {reason}.")
        return True
    towers = (np.nan_to_num(line) >= np.nan_to_num(matrix.values[plain]).max(axis=0, initial=0))[:-1]
    is_large = len(plain) > 1 and towers.mean() > 0.7 and whole.stated.sum() > 0.7 * whole.found.sum()
    if is_like_total or (label and is_large and (len(plain) > 2 or names.is_total(label))):
        raise InputError(
            f"{matrix.name}: the {side} '{label}' looks like totals, but is not the sum of the other {side}s. "
            "Delete it; if it is a node, rename it."
        )
    if names.is_total(label):
        matrix.notes.append(f"The {side} '{label}' is no sum of other {side}s, so it was kept as a node.")
    return False


def _why_no_node(matrix: Matrix, k: int, plain: Array, sums: StatedSums, unit: float) -> str | None:
    """What shows that a row `Total` is one, though cells that are withheld or perturbed keep it from adding up."""
    matching = sums.select(np.abs(sums.stated - sums.found) <= sums.slack)
    if 2 * len(matching.stated) >= len(sums.stated) and matching.add_up(0.02) and matching.beat(ODDS_TO_ASK):
        return "most of its cells are such sums"
    across = np.array([names.may_be_total(label) for label in matrix.columns])
    if not across.any():
        is_square = set(matrix.rows[plain]) <= set(matrix.columns)
        return "every other label is on both sides" if is_square else None
    # Where two lines of totals cross stands the sum of each. Two nodes would have a pair's count there.
    corner = matrix.values[k, across]
    line = line_sums(corner[-1:], matrix.values[k, ~across, None], unit)
    is_sum = np.isnan(corner).all() or np.allclose(line.stated, line.found, rtol=MOST_UNLISTED)
    crossing = np.nan_to_num(matrix.values[plain][:, across][:, -1])
    covers = (crossing >= 0.9 * np.nansum(matrix.values[plain][:, ~across], axis=1)).all()
    return "with the totals across it, it frames the table" if is_sum and covers else None
