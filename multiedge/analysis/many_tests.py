"""What every result of many tests has in common: a corrected threshold, and a table that can be streamed."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from multiedge.files import PathLike
from multiedge.writers.formats import write_table
from multiedge_derive.errors import InputError, nearest
from multiedge_numeric.data import Array
from multiedge_numeric.inference.significance import CORRECTIONS, log_threshold

LN10 = math.log(10)
BYTES_PER_TABLE_ROW = 150  # what the memory budget is charged


def check_error_rate(alpha: float, correction: str) -> None:
    if isinstance(alpha, bool) or not (isinstance(alpha, float | int) and 0 < alpha < 1):
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05.")
    check_choice("correction", correction, CORRECTIONS)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"There is no {name} {value!r}. {nearest(str(value), choices)}")


class ManyTests:
    """`n_tests` p-values. `small_log_p` has the logs of all that are at most `alpha`: no correction passes others."""

    def __init__(self, small_log_p: Array, n_tests: int, alpha: float, correction: str) -> None:
        self.alpha = alpha
        self.correction = correction
        self.n_tests = n_tests
        self._threshold = log_threshold(small_log_p, n_tests, alpha, correction)
        self.log10_threshold = self._threshold / LN10
        self.n_significant = int(np.sum(small_log_p <= self._threshold))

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
        write_table(self._frames(), path)

    def __repr__(self) -> str:
        counts = f"{self.n_significant:,} of {self.n_tests:,} pairs"
        return f"<{type(self).__name__}: {counts}, {self.correction} at {self.alpha:g}>"

    def _rule(self) -> str:
        name = "no correction" if self.correction == "none" else self.correction.title()
        return f"{name}, alpha {self.alpha:g}: p <= {10**self.log10_threshold:.3g}"

    def _frames(self) -> Iterator[pd.DataFrame]:
        raise NotImplementedError
