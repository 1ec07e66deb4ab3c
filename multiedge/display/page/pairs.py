"""The report's section on single pairs: what stands out, as lists and on a map or in the matrix."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from multiedge.analysis import agreement
from multiedge.display import charts, maps, matrix
from multiedge.display.page.pictures import (
    CHART_SIZE,
    LETTER_LENGTH,
    MAP_SIZE,
    MATRIX_LEAST_HEIGHT,
    MATRIX_ROW_HEIGHT,
    PAGE_WIDTH,
    picture,
)
from multiedge.display.page.tables import Fields
from multiedge.fitting.solution import Solution

LISTED_PAIRS = 12
MAPPED_PAIRS = 300
MATRIX_NODES = 50
MAPPED_LAYERS = 6  # so many each have a small map of their own,
LAYER_MAP_PAIRS = 100  # with this many pairs

DrawMap = Callable[[Axes, maps.Places, int], Any]  # with at most so many pairs


def surprises(solution: Solution, table: pd.DataFrame, edges: pd.DataFrame, alpha: float) -> Fields:
    """The most surprising pairs in each tail, and the backbone."""

    def listed(tail: str) -> list[Fields]:
        rows = table[table[tail] <= math.log10(alpha)]
        return rows.nsmallest(LISTED_PAIRS, tail).rename(columns={tail: "log10_p"}).to_dict("records")

    counts = edges["observed"]
    return {
        "above": listed("log10_p_above"),
        "below": listed("log10_p_below"),
        "backbone_share": counts[edges["significant"]].sum() / max(counts.sum(), 1),
        **_pictures(solution, edges, lambda ax, places, most: maps.backbone(ax, places, edges, most)),
    }


def gaps(solution: Solution) -> Fields:
    """What stands in for `surprises` when the flows are real-valued, and so have no p-values."""

    def draw(ax: Axes, places: maps.Places, most: int) -> None:
        maps.excesses(ax, places, agreement.largest(solution, agreement.excess, most, places.layer))

    return {
        "above": agreement.largest(solution, agreement.excess, LISTED_PAIRS).to_dict("records"),
        "below": agreement.largest(solution, agreement.shortfall, LISTED_PAIRS).to_dict("records"),
        **_pictures(solution, None, draw),
    }


def expected_flows(solution: Solution) -> Fields:
    """What stands in for `surprises` when no network was observed."""

    def draw(ax: Axes, places: maps.Places, most: int) -> None:
        maps.flows(ax, places, agreement.largest(solution, agreement.expected_flow, most, places.layer))

    largest = agreement.largest(solution, agreement.expected_flow, LISTED_PAIRS)
    return {"largest": largest.to_dict("records"), **_pictures(solution, None, draw)}


def _pictures(solution: Solution, tests: pd.DataFrame | None, draw: DrawMap) -> Fields:
    """A map, with one for each layer if they are few; or the matrix, if the nodes have no coordinates."""
    data = solution.data

    def map_of(places: maps.Places, most: int, size: tuple[float, float]) -> str:
        return picture(lambda ax: draw(ax, places, most), size)

    places = maps.Places.of(data)
    if places is None:
        return {"map": None, "layer_maps": [], "matrix": _matrix(solution, tests)}
    labels = data.layers.labels if data.layers and 1 < data.n_layers <= MAPPED_LAYERS else ()
    layer_maps = [
        {"heading": name, "image": map_of(own, LAYER_MAP_PAIRS, CHART_SIZE)}
        for layer, name in enumerate(labels)
        if (own := maps.Places.of(data, layer))
    ]
    return {"map": map_of(places, MAPPED_PAIRS, MAP_SIZE), "layer_maps": layer_maps, "matrix": None}


def _matrix(solution: Solution, tests: pd.DataFrame | None) -> str:
    data = solution.data
    rows = min(len(data.origins) // data.n_layers, MATRIX_NODES)
    longest_label = max(len(charts.label(name)) for name in data.ids[data.destinations])
    height = max(1 + MATRIX_ROW_HEIGHT * rows, MATRIX_LEAST_HEIGHT) + LETTER_LENGTH * longest_label
    return picture(lambda ax: matrix.matrix(ax, solution, tests, MATRIX_NODES), (PAGE_WIDTH, height))
