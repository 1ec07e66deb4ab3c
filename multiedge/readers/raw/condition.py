"""A condition on the rows of a table, in the language of declarations. Nothing is ever evaluated as code.

Its truth on a row is 1, 0, or NaN where a missing cell leaves it open. Arithmetic goes through the declarations'
whitelist. Comparisons are made here, since a cell can be taken as text, as a number or as a date.
"""

import ast
import copy
import operator
import re
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from multiedge.guards import MAX_EVENTS
from multiedge.readers.raw import cells, names
from multiedge.readers.raw.table import Table
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_derive.language.parser import MAX_DEPTH, to_sympy
from multiedge_derive.language.symbols import attribute
from multiedge_numeric.data import Array
from multiedge_numeric.kernels.generate import lambdified

Relation = Callable[[Any, Any], Any]
_RELATIONS: dict[type, Relation] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
MOST_VALUES = 12  # that a message shows
_EQUALITIES = (operator.eq, operator.ne)
_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d)?)?)?")  # year first, so that it sorts as text does


class Condition:
    """Evaluates conditions on one table, and remembers which cells it met."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.used: dict[str, int] = {}  # the place of each column, by the name that the condition gives it
        self.undecided: dict[str, Array] = {}  # by column, the rows whose cell left a comparison open
        self.odd: dict[str, Array] = {}  # by column, the rows whose cell was taken to be just another text

    def truth(self, node: ast.expr, depth: int = 0) -> Array:
        """`*`, `max` and `1 -` are and, or and not, as in declarations."""
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep. Make it simpler.")
        match node:
            case ast.BoolOp(op=ast.And(), values=parts):
                return _all([self.truth(part, depth + 1) for part in parts])
            case ast.BoolOp(values=parts) | ast.Call(func=ast.Name(id="max"), args=[_, _, *_] as parts, keywords=[]):
                return _any([self.truth(part, depth + 1) for part in parts])
            case ast.BinOp(op=ast.Mult() | ast.BitAnd()):
                return _all([self.truth(node.left, depth + 1), self.truth(node.right, depth + 1)])
            case ast.BinOp(op=ast.BitOr()):
                return _any([self.truth(node.left, depth + 1), self.truth(node.right, depth + 1)])
            case ast.UnaryOp(op=ast.Not(), operand=part) | ast.BinOp(ast.Constant(value=1), ast.Sub(), part):
                return 1 - self.truth(part, depth + 1)
            case ast.Compare():
                links = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                return _all([self._link(kind, left, right) for kind, (left, right) in links])
        values = self._numbers(node)
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError(f"{ast.unparse(node)} is neither true nor false. Compare it with a value.")
        return values

    def _link(self, kind: ast.cmpop, left: ast.expr, right: ast.expr) -> Array:
        if any(isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) for side in (left, right)):
            raise InputError("& and | bind more tightly than a comparison. Write 'and' and 'or'.")
        if isinstance(kind, ast.In | ast.NotIn) and isinstance(right, ast.Tuple | ast.List | ast.Set) and right.elts:
            found = _any([self._compared(operator.eq, left, item) for item in right.elts])
            return found if isinstance(kind, ast.In) else 1 - found
        if type(kind) not in _RELATIONS:
            raise InputError("compare with ==, !=, <, <=, > or >=, or with a list, as in year in [2005, 2006].")
        return self._compared(_RELATIONS[type(kind)], left, right)

    def _compared(self, relation: Relation, left: ast.expr, right: ast.expr) -> Array:
        if isinstance(left, ast.Constant) and not isinstance(right, ast.Constant):
            mirrored = relation if relation in _EQUALITIES else lambda a, b: relation(b, a)
            return self._compared(mirrored, right, left)
        match left, right:
            case ast.Name(id=name), ast.Constant(value=str() as text):
                return self._with_text(relation, name, cells.text_of(text))
            case ast.Name(id=name), ast.Name(id=other) if relation in _EQUALITIES and self._holds_text(name, other):
                texts = [self.table.columns[self._place(side)].texts() for side in (name, other)]
                blank = self._leaves_open(name, texts[0] == "") | self._leaves_open(other, texts[1] == "")
                return np.where(blank, np.nan, relation(*texts))
            case ast.Name(id=name), ast.Constant() if relation in _EQUALITIES:
                return self._with_number(relation, name, self._numbers(right))
        a, b = self._numbers(left), self._numbers(right)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, relation(a, b))

    def _with_text(self, relation: Relation, name: str, text: str) -> Array:
        """A blank cell is missing, and equals only ''."""
        column = self.table.columns[self._place(name)].as_text()
        if _DATE.fullmatch(text) and any(map(_DATE.match, column.values)):
            return self._with_date(relation, name, text)
        if relation not in _EQUALITIES:
            raise InputError(
                "text has no order, unless the cells and the condition both write dates as 2024-01-31. "
                f"Compare by ==, != or in. {self.values_of(name)}"
            )
        if text and text not in column.values:
            raise InputError(f"no row has {text!r} in {self.table.title(self._place(name))}. {self.values_of(name)}")
        truth = relation(column.values, text)[column.codes].astype(float)
        if not text:
            return truth
        signs = np.array([value.lower() in cells.MISSING and value not in ("", text) for value in column.values], bool)
        self.odd[name] = self.odd.get(name, False) | signs[column.codes]
        return np.where(self._leaves_open(name, column.blank()), np.nan, truth)

    def _with_date(self, relation: Relation, name: str, date: str) -> Array:
        """To the precision of the given date, so that a day takes in all of its hours."""
        column = self.table.columns[self._place(name)].as_text()
        cut = cells.objects(value[: len(date)].replace("T", " ") for value in column.values)
        unusable = np.array([len(value) < len(date) or not _DATE.fullmatch(value) for value in cut], bool)
        truth = relation(cut, date.replace("T", " "))[column.codes]
        return np.where(self._leaves_open(name, unusable[column.codes]), np.nan, truth)

    def _with_number(self, relation: Relation, name: str, number: Array) -> Array:
        """A cell such as `Total` or `85+` equals no number."""
        values, is_text = self._cells_as_numbers(name)
        self.odd[name] = self.odd.get(name, False) | is_text
        return np.where(self._leaves_open(name, np.isnan(values) & ~is_text), np.nan, relation(values, number))

    def _numbers(self, node: ast.expr) -> Array:
        """Arithmetic. Columns and inner comparisons become plain symbols."""
        operands: dict[str, Array] = {}

        def symbol_for(part: ast.expr) -> ast.expr:
            name = ast.unparse(part) if isinstance(part, ast.Name) else f"({ast.unparse(part)})"
            name = f"{name} " if name in ("t", "occupied") else name  # which declarations reserve
            operands[name] = self._column(part.id) if isinstance(part, ast.Name) else self.truth(part)
            return ast.Name(name)

        expression = to_sympy(_Operands(symbol_for).visit(copy.deepcopy(node)))
        with np.errstate(all="ignore"):
            (values,) = lambdified(tuple(map(attribute, operands)), (expression,))(*operands.values())
        missing = reduce(np.logical_or, map(np.isnan, operands.values()), np.zeros(len(self.table), bool))
        return np.where(missing, np.nan, values)

    def _column(self, name: str) -> Array:
        values, is_text = self._cells_as_numbers(name)
        if is_text.any() and np.isnan(values).all():
            raise InputError(f"{name} holds text, so compare it with text in quotes. {self.values_of(name)}")
        self._leaves_open(name, np.isnan(values))
        return values

    def _cells_as_numbers(self, name: str) -> tuple[Array, Array]:
        """As `Table.numbers`, with true and false as 1 and 0."""
        column = self.table.columns[self._place(name)]
        if column.values.dtype == np.float32:  # its 0.1 is meant to equal the condition's
            column = replace(column, values=column.values.astype(str).astype(float))
        elif column.is_text and all(value.lower() in ("true", "false", "") for value in column.values):
            digits = {"true": "1", "false": "0", "": ""}
            column = replace(column, values=cells.objects(digits[value.lower()] for value in column.values))
        return self.table.numbers(column)

    def _holds_text(self, *columns: str) -> bool:
        quiet = replace(self.table, notes=[])
        return any(quiet.attribute(self._place(name)).dtype == object for name in columns)

    def _leaves_open(self, name: str, rows: Array) -> Array:
        self.undecided[name] = self.undecided.get(name, False) | rows
        return rows

    def _place(self, name: str) -> int:
        known = column_names(self.table)
        places = [place for place, other in enumerate(known) if other == names.identifier(name)]
        if numbered := re.fullmatch(r"column_([1-9]\d{0,8})", name):
            places = places or [place for place in [int(numbered[1]) - 1] if place < self.table.width]
        if len(places) > 1:
            raise InputError(f"several columns are called {name}. Give one by position, as in column_{places[0] + 1}.")
        if not places:
            is_value = any(name in column.values for column in self.table.columns if column.is_text)
            hint = f"To mean the text, put it in quotes: '{name}'." if is_value else nearest(name.lower(), known)
            raise InputError(f"there is no column '{name}'. {hint}")
        self.used[name] = places[0]
        return places[0]

    def values_of(self, name: str) -> str:
        """A sentence that shows what a column holds."""
        column = self.table.columns[self._place(name)].as_text()
        values = cells.in_order(column.values)
        spelt = [value if cells.is_number(value) else repr(value) for value in values[:MOST_VALUES]]
        more = f" and {len(values) - MOST_VALUES:,} more" * (len(values) > MOST_VALUES)
        return f"{name} holds {listed(spelt, MOST_VALUES)}{more}."


def column_names(table: Table) -> list[str]:
    """What a condition calls each column."""
    header = table.header or [""] * table.width
    return [names.identifier(name) or f"column_{place + 1}" for place, name in enumerate(header)]


class _Operands(ast.NodeTransformer):
    """Replaces each column and each inner condition of a formula. The names of functions stay."""

    def __init__(self, replacement: Callable[[ast.expr], ast.expr]) -> None:
        self.replacement = replacement

    def visit(self, node: ast.AST) -> Any:
        match node:
            case ast.Name() | ast.Compare() | ast.BoolOp():
                return self.replacement(node)
            case ast.Call():
                node.args = [self.visit(argument) for argument in node.args]
                return node
            case ast.Attribute():
                written = ast.unparse(node)
                raise InputError(f"{written} is not a column. Write a dot in a name as _: {names.identifier(written)}.")
            case ast.Constant(value=int() as number) if abs(number) > MAX_EVENTS:
                raise InputError(f"{number} has more digits than a number keeps. If it is an id, put it in quotes.")
        return self.generic_visit(node)


def _all(truths: list[Array]) -> Array:
    """False as soon as one is false, even if others are open."""
    return reduce(lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b), truths)


def _any(truths: list[Array]) -> Array:
    return 1 - _all([1 - truth for truth in truths])
