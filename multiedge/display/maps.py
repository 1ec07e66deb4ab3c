"""Pairs drawn where they lie: on a map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from multiedge.display.charts import AS_TEXT, INK, MODEL, MUTED, RASTER_FROM, SURPRISE, TINY, label
from multiedge.fitting.labels import as_label
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array, Data

BEND = 0.12  # of a directed pair's line, so that the two directions lie apart
ARC_POINTS = 13
NARROWEST_DEGREE = 0.1  # of longitude against latitude, so that a map near a pole keeps some width

# How marks grow with what they stand for, from the least to the greatest. Widths are in points, areas in points^2.
OPACITY, OPACITY_GAIN = 0.25, 0.55
LINE_WIDTH, LINE_GAIN, CROWDED_LINE_GAIN = 0.3, 2.6, 1.8
RING_AREA, RING_GAIN = 30, 150
NODE_AREA, NODE_GAIN = 3, 90
CROWDED_LINES = 100
CROWDED_NODES = 200  # more nodes than this shrink in proportion,
LEAST_NODE_SCALE = 0.2  # down to this

# Labels. The room that one needs is a share of the map's extent.
NAMED_NODES = 16
LABEL_LETTERS = 20
FULL_HEIGHT = 4.7  # inches, of the axes for which these shares hold
LETTER_ROOM = 0.014
MARGIN_ROOM = 0.01
LINE_ROOM = 0.03
LABEL_STYLE: dict[str, Any] = {
    "fontsize": "small",
    "color": INK,
    "bbox": {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.75, "linewidth": 0},
    "xytext": (4, 4),
    "textcoords": "offset points",
}


@dataclass(frozen=True, eq=False)
class Places:
    """The nodes' coordinates, NaN where they are missing. `aspect` is the length of a unit of y over one of x.

    A map shows one `layer`, or with None all together.
    """

    data: Data
    points: Array
    aspect: float
    layer: int | None = None

    @classmethod
    def of(cls, data: Data, layer: int | None = None) -> "Places | None":
        """From lon and lat, or else x and y. None if no node has either."""
        positions = data.positions[layer or 0]
        points = _coordinates(data, positions, "lon", "lat")
        if points is not None:
            placed = ~np.isnan(points[:, 0])
            points[placed, 0] = _unwrapped(points[placed, 0])
            degree = np.cos(np.radians(np.median(points[placed, 1])))
            return cls(data, points, 1 / max(degree, NARROWEST_DEGREE), layer)
        points = _coordinates(data, positions, "x", "y")
        return None if points is None else cls(data, points, 1.0, layer)

    @classmethod
    def required(cls, data: Data, layer: int | None = None) -> "Places":
        if (places := cls.of(data, layer)) is None:
            raise InputError("A map needs the node columns lon and lat, or x and y. Without them, use plot.matrix.")
        return places


def _coordinates(data: Data, positions: Array, *names: str) -> Array | None:
    """These node columns, if they are numbers and place some node. A node that lacks one has NaN in both."""
    if not all(name in data.node_data and data.node_data[name].dtype != object for name in names):
        return None
    points = np.column_stack([data.node_data[name][positions] for name in names])
    placed = np.isfinite(points).all(axis=1)
    points[~placed] = np.nan
    return points if placed.any() else None


def _unwrapped(longitudes: Array) -> Array:
    """Cut the globe at the widest gap between nodes, not at the date line."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return np.where(longitudes > ordered[gaps.argmax()], longitudes - 360, longitudes)


def nodes_named(data: Data, table: pd.DataFrame) -> tuple[Array, Array]:
    """The nodes that a table's columns source and target name, numbered as without layers."""

    def on_side(side: Array, ids: pd.Series) -> Array:
        once = side[data.layer_of[side] == 0]
        return data.node_of[once[pd.Index(data.ids[once]).get_indexer(ids)]]

    return on_side(data.origins, table["source"]), on_side(data.destinations, table["target"])


def in_layer(data: Data, table: pd.DataFrame, layer: int | None) -> pd.DataFrame:
    """The rows of a table of pairs that lie in this layer; with None, all."""
    if data.layers is None or layer is None:
        return table
    return table[table["layer"].map(as_label) == data.layers.labels[layer]]


def backbone(ax: Axes, places: Places, table: pd.DataFrame, most: int) -> Axes:
    """The most surprising edges of a table of tests, as heavy as their excess of events."""
    significant = in_layer(places.data, table[table["significant"]], places.layer)
    shown = significant.nsmallest(most, "log10_p_above")
    noun = "edge" if len(significant) == 1 else "edges"
    note = f"{len(significant):,} significant {noun}"
    if len(shown) < len(significant):
        note = f"The {len(shown):,} most surprising of {note}"
    excess = (shown["observed"] - shown["expected"]).to_numpy()
    return _map(ax, places, shown, excess, SURPRISE, note)


def flows(ax: Axes, places: Places, largest: pd.DataFrame) -> Axes:
    note = f"The {len(largest):,} largest expected flows"
    return _map(ax, places, largest, largest["expected"].to_numpy(), MODEL, note)


def excesses(ax: Axes, places: Places, largest: pd.DataFrame) -> Axes:
    note = f"The {len(largest):,} largest excesses over the expected flow"
    return _map(ax, places, largest, (largest["observed"] - largest["expected"]).to_numpy(), SURPRISE, note)


def falling_order(values: Array, most: int) -> Array:
    """Where the largest values are, in falling order. Equal ones keep their order."""
    return np.argsort(-values, kind="stable")[:most]


def _map(ax: Axes, places: Places, pairs: pd.DataFrame, amounts: Array, colour: str, note: str) -> Axes:
    """Pairs as lines that grow with their amounts, over the nodes."""
    i, j = nodes_named(places.data, pairs)
    placed = ~np.isnan(places.points[i, 0] + places.points[j, 0])
    if places.data.layers is not None:
        note += ", over all layers" if places.layer is None else f" in {label(places.data.layers.labels[places.layer])}"
    if not placed.all():
        note += f"; {np.sum(~placed):,} of them lack coordinates"
    (i, j), lines = np.unique([i[placed], j[placed]], axis=1, return_inverse=True)  # layers share a line
    amounts = np.bincount(lines.ravel(), amounts[placed], len(i))
    order = np.argsort(amounts)  # the heaviest is drawn last, on top
    i, j = i[order], j[order]
    emphasis = np.sqrt(np.maximum(amounts[order], 0) / amounts.max(initial=TINY))  # from 0 to 1
    if (i == j).any():
        note += "; rings are self-loops"

    _draw_pairs(ax, places, i, j, emphasis, colour)
    involvement = np.bincount(np.append(i, j), np.tile(emphasis**2, 2), places.data.n_nodes)
    _draw_nodes(ax, places, involvement)
    _name_nodes(ax, places, falling_order(involvement, int(np.count_nonzero(involvement))))
    ax.set_aspect(places.aspect, adjustable="datalim")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.set_xlabel(note, fontsize="small", color="#52606d", **AS_TEXT)
    return ax


def _draw_pairs(ax: Axes, places: Places, i: Array, j: Array, emphasis: Array, colour: str) -> None:
    points = places.points
    colours = np.tile(to_rgba(colour), (len(i), 1))
    colours[:, 3] = OPACITY + OPACITY_GAIN * emphasis
    gain = LINE_GAIN if len(i) < CROWDED_LINES else CROWDED_LINE_GAIN
    widths = LINE_WIDTH + gain * emphasis**2
    bend = BEND if places.data.kind == "directed" else 0.0
    loop = i == j
    lines = _arcs(points[i[~loop]], points[j[~loop]], bend, places.aspect)
    ax.add_collection(LineCollection(list(lines), colors=colours[~loop], linewidths=widths[~loop], capstyle="round"))
    if loop.any():
        x, y = points[i[loop]].T
        ax.scatter(x, y, s=RING_AREA + RING_GAIN * emphasis[loop], facecolors="none", edgecolors=colours[loop])


def _draw_nodes(ax: Axes, places: Places, involvement: Array) -> None:
    """Nodes grow with their strength. Those on a drawn pair lie over the lines, and the rest under them."""
    data = places.data
    size = involvement
    if data.observed:
        weights = data.weight if places.layer is None else data.weight * (data.layer_of[data.source] == places.layer)
        size = np.bincount(data.node_of[np.append(data.source, data.target)], np.tile(weights, 2), data.n_nodes)
    scale = min(1.0, max(CROWDED_NODES / data.n_nodes, LEAST_NODE_SCALE))
    area = (NODE_AREA + NODE_GAIN * size / size.max(initial=TINY)) * scale
    for chosen, shade, layer in ((involvement == 0, MUTED, 0), (involvement > 0, INK, 3)):
        x, y = places.points[chosen].T
        many = chosen.sum() > RASTER_FROM
        ax.scatter(x, y, s=area[chosen], c=shade, linewidths=0, alpha=0.85, zorder=layer, rasterized=many)


def _arcs(starts: Array, ends: Array, bend: float, aspect: float) -> Array:
    """Parabolas that turn clockwise from start to end, by line, point and coordinate."""
    along = ends - starts
    left = np.column_stack([-along[:, 1] * aspect, along[:, 0] / aspect])
    steps = np.linspace(0, 1, ARC_POINTS if bend else 2)[None, :, None]
    straight = starts[:, None] + steps * along[:, None]
    return straight + 2 * bend * steps * (1 - steps) * left[:, None]


def _name_nodes(ax: Axes, places: Places, ranked: Array) -> None:
    """Name the first nodes, but none whose label would cover another's."""
    points = places.points * [1, places.aspect]
    extent = (np.nanmax(points, axis=0) - np.nanmin(points, axis=0)).max()
    height = ax.bbox.height / ax.figure.dpi
    extent *= max(1.0, FULL_HEIGHT / height)  # on a small map, a label covers more
    named: list[int] = []
    for node in ranked:
        if len(named) == NAMED_NODES:
            break
        text = label(places.data.ids[places.data.positions[0, node]], LABEL_LETTERS)
        room = extent * np.array([LETTER_ROOM * len(text) + MARGIN_ROOM, LINE_ROOM])
        too_near = (np.abs(points[named] - points[node]) <= room).all(axis=1)
        if not too_near.any():
            named.append(node)
            ax.annotate(text, places.points[node], **LABEL_STYLE, **AS_TEXT)
