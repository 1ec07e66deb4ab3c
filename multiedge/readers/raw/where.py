"""`--where`: the rows of a list on which a condition holds."""

import ast
import re

import numpy as np

from multiedge.guards import counted
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.condition import MOST_VALUES, Condition, column_names
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed
from multiedge_derive.language.parser import MAX_LENGTH, QUOTED, shorten, syntax_tree
from multiedge_numeric.data import Array


def chosen_rows(table: Table, text: str) -> Table:
    """The rows that `--where` keeps, under their numbers in the file."""
    text = text.strip()
    condition = Condition(table)
    try:
        truth = condition.truth(_tree(text, table))
    except (InputError, RecursionError) as error:
        problem = error if isinstance(error, InputError) else "it is nested too deeply. Make it simpler."
        raise InputError(f'--where "{shorten(text)}" on {table.name}: {problem}') from None
    if not condition.used:
        raise InputError(f'--where "{shorten(text)}" names no column. {_columns(table)}')
    if np.isnan(truth[-1]) and any(map(names.is_total, table.row(-1))):  # a grand total is of no year or category
        truth[-1] = 0
        table.note(f"--where left out the row of totals ({table.where(-1)}).")
    _refuse_open_rows(condition, text, np.isnan(truth))
    keep = truth == 1
    if not keep.any():
        held = " ".join(map(condition.values_of, list(condition.used)))
        raise InputError(f'--where "{shorten(text)}" holds on no row of {table.name}. {held}')
    table.note(f"Kept {keep.sum():,} of {counted(len(table), 'row')} of {table.name}, where {text}.")
    for name, rows in condition.odd.items():
        if rows.any():
            found = listed(map(repr, _cells_of(condition, name, rows)))
            table.note(f"--where took {found} in {name} as ordinary text ({counted(rows.sum(), 'row')}).")
    return table.take(keep)


def _tree(text: str, table: Table) -> ast.expr:
    try:
        return syntax_tree(text)
    except InputError:
        if len(text) > MAX_LENGTH:
            raise
    if re.search(r"(?<![=!<>])=(?!=)", re.sub(QUOTED, "", text)):
        raise InputError("write == to compare, as in year == 2006.")
    raise InputError(f"it cannot be read. Write it as in \"year >= 2006 and sex == 'Male'\". {_columns(table)}")


def _columns(table: Table) -> str:
    return f"The columns are called {listed(column_names(table), 2 * MOST_VALUES)}."


def _cells_of(condition: Condition, name: str, rows: Array) -> Array:
    """The distinct cells of a column on these rows."""
    return cells.in_order(condition.table.columns[condition.used[name]].take(rows).as_text().values)


def _refuse_open_rows(condition: Condition, text: str, is_open: Array) -> None:
    """A row on which the condition is neither true nor false is neither kept nor dropped unasked."""
    if not is_open.any():
        return
    table = condition.table
    row = int(is_open.argmax())
    problem = f"{table.where(row)}: --where cannot be decided ({counted(is_open.sum(), 'such row')})"
    causes = {name: rows & is_open for name, rows in condition.undecided.items() if (rows & is_open).any()}
    culprit = next((name for name, rows in causes.items() if rows[row]), None)
    if culprit is None:
        raise InputError(f"{problem}, as its arithmetic has no value there. Check for a zero or a negative number.")
    cell = table.columns[condition.used[culprit]].cell(row)
    problem += f", as {culprit} is {repr(shorten(cell)) if cell else 'empty'}"
    unusable = {name: list(_cells_of(condition, name, rows)) for name, rows in causes.items()}
    if any(len(found) > MOST_VALUES for found in unusable.values()):
        raise InputError(f"{problem}. Write its cells as plain numbers, or as dates such as 2024-01-31.")
    guards = [
        f"{name} != {found[0]!r}" if len(found) == 1 else f"{name} not in {found}" for name, found in unusable.items()
    ]
    raise InputError(f'{problem}. Mend it, or leave such rows out with --where "{" and ".join(guards)} and ({text})".')
