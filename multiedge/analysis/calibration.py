"""Whether a test's p-values are as frequent as they claim to be, as a table and in words."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from multiedge_numeric.inference.calibration import Levels
from multiedge_numeric.inference.pair_groups import SIZE_EDGES

SIZES = (
    f"below {SIZE_EDGES[0]:,g}",
    *(f"{low:,g} to {high:,g}" for low, high in pairwise(SIZE_EDGES)),
    f"{SIZE_EDGES[-1]:,g} and more",
)


def table(by_tail: Mapping[str, Levels]) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {
                "tail": tail,
                "means": np.array(SIZES, object)[levels.size],
                "level": levels.level,
                "expected": levels.expected,
                "found": levels.found,
                "outliers": levels.outliers,
                "verdict": levels.verdicts(),
            }
        )
        for tail, levels in by_tail.items()
    ]
    return pd.concat(frames, ignore_index=True)


def holds(rows: pd.DataFrame) -> bool | None:
    """None if no level has pairs enough to be judged."""
    verdicts = set(rows["verdict"]) - {"not judged"}
    return verdicts == {"fine"} if verdicts else None


def too_many(rows: pd.DataFrame) -> bool:
    """Whether small p-values are too frequent anywhere, which is the fault that makes false discoveries."""
    return bool((rows["verdict"] == "too many").any())


def in_words(rows: pd.DataFrame) -> str:
    """The verdict, with the clearest fault if there is one."""
    if holds(rows) is None:
        return "Calibration: not checked, since there are too few pairs. Take the p-values as a ranking."
    if holds(rows):
        return "Calibration: passed. Apart from the discoveries, small p-values are as frequent as they should be."
    liberal = too_many(rows)
    faults = rows[rows["verdict"] == ("too many" if liberal else "too few")]
    gaps = (faults["found"] - liberal * faults["outliers"] - faults["expected"]).abs()
    worst = faults.loc[(gaps / np.sqrt(faults["expected"])).idxmax()]
    side = "high" if worst["tail"] == "above" else "low"
    evidence = (
        f"Among pairs with a mean {'' if worst['means'] == SIZES[0] else 'of '}{worst['means']}, "
        f"{worst['found']:,.0f} are {side} at p <= {worst['level']:g}, where {worst['expected']:,.0f} should be."
    )
    if liberal:
        meaning = "So too many discoveries may be false. Take the p-values as a ranking, or add constraints."
    else:
        meaning = "So the test is too cautious, and may miss pairs that stand out."
    return f"Calibration: failed. {evidence} {meaning}"
