"""The report's tables of constraints, estimates and layers."""

from typing import Any

import numpy as np
import pandas as pd

from multiedge.analysis import agreement
from multiedge.analysis.estimates import ErrorChoice, EstimateTable, estimate_table
from multiedge.display import summary
from multiedge.display.estimates import cells
from multiedge.display.page.numbers import good_number
from multiedge.fitting import multipliers
from multiedge.fitting.errors import errors
from multiedge.fitting.labels import as_label
from multiedge.fitting.solution import Solution

Fields = dict[str, Any]  # variables of the template


def constraints(solution: Solution, with_errors: bool) -> list[Fields]:
    """A row for each family, or for each of its groups if they are few."""
    spread = estimate_table(solution, ErrorChoice("classical")).errors if with_errors else {}
    has_robust = with_errors and solution.fitted.targets.observed
    robust = estimate_table(solution, ErrorChoice("robust")).errors if has_robust else {}
    per_node = {block.family.name for block in solution.fitted.layout.blocks if block.family.per_node}
    table = multipliers.table(solution.fitted, solution.estimates)
    off = errors(solution)
    blocks = solution.fitted.layout.blocks
    places = np.concatenate([block.start + multipliers.real_groups(block, solution.estimates) for block in blocks])
    names = [solution.fitted.layout.describe(place) for place in places] if spread else [""] * len(places)
    table["error"], table["robust"] = ([found.get(name, np.nan) for name in names] for found in (spread, robust))
    table["multiplier_error"] = off.multipliers[places]
    table["target_error"] = np.where(solution.fitted.targets.free, 0.0, off.expected)[places]
    rows = []
    for name, family in table.groupby("constraint", sort=False):
        in_one_row = name in per_node or len(family) > summary.LISTED_GROUPS
        own = [_family_row(family)] if in_one_row else _group_rows(family)
        rows += [{"error": None, "robust": None} | row | {"name": name} for row in own]
    return rows


def _family_row(family: pd.DataFrame) -> Fields:
    values = family["multiplier"]
    finite = values[np.isfinite(values) & (family["status"] != "no effect")]
    ends = [finite.idxmin(), finite.idxmax()] if len(finite) else []
    counts = family["status"].replace(summary.STATUS_WORDS).value_counts()
    statuses = [word if count == len(family) else f"{count:,} {word}" for word, count in counts.items() if word]
    return {
        "group": "",
        "target": f"{len(family):,} values",
        "multiplier": " to ".join(good_number(values[end], family["multiplier_error"][end]) for end in ends),
        "status": ", ".join(statuses),
        "residual": family["residual"].max(),
    }


def _group_rows(family: pd.DataFrame) -> list[Fields]:
    rows = family.replace({"status": summary.STATUS_WORDS}).to_dict("records")
    for row in rows:
        row["target"] = good_number(row["target"], row["target_error"], 6)
        row["multiplier"] = good_number(row["multiplier"], row["multiplier_error"], 5)
    return rows


def estimates(table: EstimateTable) -> list[Fields]:
    return [
        {
            "name": name,
            "cells": [cell.replace("-", "−").replace("inf", "∞") for cell in cells(row)],
            "status": row["status"],
        }
        for name, row in table.frame().iterrows()
    ]


def layers(solution: Solution, edges: pd.DataFrame | None) -> list[Fields]:
    """A row for each layer, with its backbone if the edges were tested."""
    table = agreement.by_layer(solution)
    if edges is not None:
        backbone = edges.groupby("layer")["significant"].sum().rename(as_label)
        table["backbone"] = backbone.reindex(table.index, fill_value=0)
    return table.reset_index().to_dict("records")
