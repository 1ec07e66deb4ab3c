"""Estimates with their standard errors, tests and intervals."""

import math
import warnings
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from multiedge_derive.errors import InputError, MultiedgeWarning


@dataclass(eq=False)
class EstimateRow:
    name: str
    estimate: float
    status: str  # "estimate", or why there is no error
    place: int | None = None  # of a multiplier
    variance: float = math.nan


@dataclass(eq=False)
class EstimateTable:
    """Estimates by name, the method in words, and what a reader should know."""

    rows: list[EstimateRow]
    method: str = ""
    cautions: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # constraints with too many groups, which could have errors

    @property
    def errors(self) -> dict[str, float | None]:
        return {row.name: math.sqrt(row.variance) if row.status == "estimate" else None for row in self.rows}

    def frame(self, level: float = 0.95) -> pd.DataFrame:
        """Tests and intervals are those of a normal estimate. A row without an error has NaN, and its reason."""
        from scipy.special import ndtr, ndtri

        if isinstance(level, bool) or not isinstance(level, Real) or not 0 < level < 1:
            raise InputError(f"level is {level!r}. Give a number between 0 and 1, such as 0.95.")
        values = np.array([row.estimate for row in self.rows], float)
        errors = np.array(list(self.errors.values()), float)
        reach = -ndtri((1 - float(level)) / 2) * errors
        columns = {
            "estimate": values,
            "standard_error": errors,
            "z": values / errors,
            "p": 2 * ndtr(-np.abs(values / errors)),
            "low": values - reach,
            "high": values + reach,
            "status": [row.status for row in self.rows],
        }
        return pd.DataFrame(columns, pd.Index([row.name for row in self.rows], name="name"))

    def warn(self) -> None:
        for caution in self.cautions:
            warnings.warn(caution, MultiedgeWarning, stacklevel=3)  # the caller of a method of Fit
