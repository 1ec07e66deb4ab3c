"""Signs that a matrix holds something besides counts. None is proof, so each is a question for the user."""

from collections.abc import Iterator

import numpy as np

from multiedge.readers.detect.margins import as_counts, frame_sums
from multiedge.readers.detect.sums import MANY_SUMS, ODDS_TO_DROP, are_proportional, line_sums, rounding_unit
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.parts import Matrix
from multiedge_derive.errors import InputError

MOST_MARGINS = 4  # lines such as In, Out and Net, at the end of a table


def refuse_doubtful(matrix: Matrix, titles: list[str], real_valued: bool) -> None:
    if doubt := next(_doubts(matrix, titles, real_valued), None):
        raise InputError(f"{matrix.name}: {doubt}, or say that these are counts (--layout matrix).")


def _doubts(matrix: Matrix, titles: list[str], real_valued: bool) -> Iterator[str]:
    if np.nanmax(matrix.values, initial=0) <= 100:
        for title in filter(names.states_percent, titles):
            yield f"'{title[-60:]}' says that these are percentages. Give the counts behind them"
    if any(cells.are_percentages(np.nansum(matrix.values, axis)) for axis in (0, 1)):
        yield "every row or every column adds up to 100, as percentages do. Give the counts behind them"
    matrix = as_counts(matrix, real_valued)
    unit = rounding_unit(np.nan_to_num(matrix.values, posinf=0, neginf=0))
    words = ("column", "row") if matrix.turned else ("row", "column")
    for word, side in zip(words, (matrix, matrix.transposed()), strict=True):
        for label, problem in _odd_lines(side, unit):
            yield f"the {word} '{label}' {problem}. Delete it"
    for k in (0, -1):
        if (label := matrix.rows[k]) != matrix.columns[k]:
            continue
        close = [sums.just_exceed() for sums in frame_sums(matrix.values, k, unit)]
        if all(close) and sum(close) >= MANY_SUMS and not are_proportional(matrix.values):
            yield f"the row and column '{label}' are just over the sums of the others, as totals are. Delete them"


def _odd_lines(matrix: Matrix, unit: float) -> Iterator[tuple[str, str]]:
    """The rows that have no column, and whose label or numbers are not those of a node."""
    own_column = cells.positions(matrix.columns, matrix.rows)
    paired, alone = np.flatnonzero(own_column >= 0), np.flatnonzero(own_column < 0)
    for label in filter(names.is_part, matrix.rows[alone]):
        yield label, "is a part of another, and would count twice"
    described = list(filter(names.is_description, matrix.rows[alone]))
    if 0 < 2 * len(described) < len(matrix.rows):  # if most are so named, they are the nodes
        yield described[0], "does not sound like a node"
    if len(alone) < len(paired):
        for k in alone[-MOST_MARGINS:]:
            square = matrix.values[np.ix_(paired, own_column[paired])]
            sums = line_sums(matrix.values[k, own_column[paired]], square.T, unit)
            if sums.add_up(0.02) and sums.beat(ODDS_TO_DROP):
                yield matrix.rows[k], "holds the totals of the lines across it"
