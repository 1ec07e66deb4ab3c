"""What every result of many tests has in common: a corrected threshold, and a table that can be streamed."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from multiedge.files import PathLike
from multiedge.writers.formats import write_table
from multiedge_derive.errors import InputError, nearest
from multiedge_numeric.data import Array
from multiedge_numeric.inference.pair_tests import TestedPairs
from multiedge_numeric.inference.significance import CORRECTIONS, log_threshold
from multiedge_numeric.progress import tracked

TAILS = {"above": "more", "below": "fewer", "both": "more or fewer"}
LN10 = math.log(10)
BYTES_PER_TABLE_ROW = 150  # what the memory budget is charged


def check_options(alpha: float, correction: str, tail: str = "above") -> None:
    if isinstance(alpha, bool) or not (isinstance(alpha, float | int) and 0 < alpha < 1):
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05.")
    check_choice("correction", correction, CORRECTIONS)
    check_choice("tail", tail, tuple(TAILS))


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"There is no {name} {value!r}. {nearest(str(value), choices)}")


class ManyTests:
    """Tests of pairs' counts. A subclass finds their p-values, and then calls `_draw_the_line`."""

    def __init__(self, alpha: float, correction: str, tail: str) -> None:
        self.alpha = alpha
        self.correction = correction
        self.tail = tail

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

    def _draw_the_line(self, log_p: Array, n_tests: int, copies: Array | None = None) -> None:
        """Each p-value stands for `copies` pairs, or one. Those above alpha may be left out: they never pass."""
        copies = np.ones(len(log_p), np.int64) if copies is None else copies
        self.n_tests = n_tests
        self._threshold = log_threshold(log_p, copies, n_tests, self.alpha, self.correction)
        self.log10_threshold = self._threshold / LN10
        self.n_significant = int(copies[log_p <= self._threshold].sum())

    def _log_p(self, above: Array, below: Array) -> Array:
        """In the chosen tail. The two-sided p-value is twice the smaller one."""
        if self.tail == "both":
            return np.minimum(above, below) + math.log(2)
        return above if self.tail == "above" else below

    def _is_significant(self, pairs: TestedPairs) -> Array:
        return self._log_p(pairs.log_p_above, pairs.log_p_below) <= self._threshold

    def _frame(self, ids: Array, pairs: TestedPairs) -> pd.DataFrame:
        columns = {
            "source": ids[pairs.i],
            "target": ids[pairs.j],
            "observed": pairs.observed,
            "expected": pairs.expected,
            "log10_p_above": pairs.log_p_above / LN10,
            "log10_p_below": pairs.log_p_below / LN10,
            "significant": self._is_significant(pairs),
        }
        return pd.DataFrame(columns)

    def _rule(self) -> str:
        name = "no correction" if self.correction == "none" else self.correction.title()
        return f"{name}, alpha {self.alpha:g}: p <= {10**self.log10_threshold:.3g}"

    def _frames(self) -> Iterator[pd.DataFrame]:
        raise NotImplementedError
