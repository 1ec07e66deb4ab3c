"""What every result of many tests has in common: a corrected threshold, and a table that can be streamed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from multiedge.files import PathLike
from multiedge.fitting.labels import pair_labels
from multiedge.writers.formats import write_table
from multiedge_derive.errors import InputError, nearest
from multiedge_numeric.data import Array, Data
from multiedge_numeric.inference.pair_tests import TestedPairs
from multiedge_numeric.inference.significance import CORRECTIONS, log_threshold
from multiedge_numeric.progress import tracked

TAILS = {"above": "more", "below": "fewer", "both": "more or fewer"}
LN10 = math.log(10)
BYTES_PER_TABLE_ROW = 150  # what the memory budget is charged


def checked_rule(alpha: float, correction: str, tail: str = "above") -> "Rule":
    if isinstance(alpha, bool) or not (isinstance(alpha, float | int) and 0 < alpha < 1):
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05.")
    check_choice("correction", correction, CORRECTIONS)
    check_choice("tail", tail, tuple(TAILS))
    return Rule(alpha, correction, tail)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"There is no {name} {value!r}. {nearest(str(value), choices)}")


class Rule(NamedTuple):
    """What counts as significant."""

    alpha: float
    correction: str
    tail: str

    def log_p(self, above: Array, below: Array) -> Array:
        """In the chosen tail. The two-sided p-value is twice the smaller one."""
        if self.tail == "both":
            return np.minimum(above, below) + math.log(2)
        return above if self.tail == "above" else below


class Cutoff:
    """Where a rule draws the line. Each p-value stands for `copies` pairs; those above alpha may be left out."""

    def __init__(self, rule: Rule, log_p: Array, copies: Array, n_tests: int) -> None:
        self.rule = rule
        self.n_tests = n_tests
        self.log_p = log_threshold(log_p, copies, n_tests, rule.alpha, rule.correction)
        self.n_significant = int(copies[log_p <= self.log_p].sum())

    def passed_by(self, pairs: TestedPairs) -> Array:
        return self.rule.log_p(pairs.log_p_above, pairs.log_p_below) <= self.log_p

    def frame(self, data: Data, pairs: TestedPairs) -> pd.DataFrame:
        columns = {
            **pair_labels(data, pairs.i, pairs.j),
            "observed": pairs.observed,
            "expected": pairs.expected,
            "log10_p_above": pairs.log_p_above / LN10,
            "log10_p_below": pairs.log_p_below / LN10,
            "significant": self.passed_by(pairs),
        }
        return pd.DataFrame(columns)

    def __str__(self) -> str:
        name = "no correction" if self.rule.correction == "none" else self.rule.correction.title()
        return f"{name}, alpha {self.rule.alpha:g}: p <= {math.exp(self.log_p):.3g}"


class ManyTests:
    """The members that users find on every such result."""

    def __init__(self, cutoff: Cutoff) -> None:
        self.alpha, self.correction, self.tail = cutoff.rule
        self.n_tests = cutoff.n_tests
        self.n_significant = cutoff.n_significant
        self.log10_threshold = cutoff.log_p / LN10

    def write(self, path: PathLike) -> None:
        """Stream `table` to a file: CSV, or a workbook or Parquet if its name says so.

        Parameters
        ----------
        path : str or path
            "-" is standard output.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_table(tracked(self._frames(), "Writing blocks of pairs"), path)

    def __repr__(self) -> str:
        counts = f"{self.n_significant:,} of {self.n_tests:,} pairs"
        return f"<{type(self).__name__}: {counts}, {self.correction} at {self.alpha:g}>"

    def _frames(self) -> Iterator[pd.DataFrame]:
        raise NotImplementedError
