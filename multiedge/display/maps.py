"""Pairs drawn where they lie: on a map, or in the matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LinearSegmentedColormap, LogNorm, to_rgba
from matplotlib.ticker import FuncFormatter, NullFormatter

from multiedge.display.charts import AS_TEXT, INK, MODEL, MUTED, RASTER_FROM, SURPRISE, TINY, compact, label
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array, Data

BEND = 0.12  # of a directed pair's line, so that the two directions lie apart
ARC_POINTS = 13
NARROWEST_DEGREE = 0.1  # of longitude against latitude, so that a map near a pole keeps some width
TIE = 1e-12  # flows that differ by less than this share may be equal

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

# The matrix.
NARROWEST_SCALE, WIDEST_SCALE = 10, 1e4  # the factor that the colours of expected counts span
RATIO_STEPS = 3  # the colours of ratios span so many steps each way from 1
OFF_SCALE_SHARE = 0.1  # if more cells than this would be off the scale, a step is a factor of 4, not 2
MANY_LABELS = 25  # more get smaller type
COLOUR_BAR: dict[str, Any] = {"shrink": 0.6, "aspect": 30, "pad": 0.02}


@dataclass(frozen=True, eq=False)
class Places:
    """The nodes' coordinates, NaN where they are missing. `aspect` is the length of a unit of y over one of x."""

    data: Data
    points: Array
    aspect: float

    @classmethod
    def of(cls, data: Data) -> "Places | None":
        """From lon and lat, or else x and y. None if no node has either."""
        points = _coordinates(data, "lon", "lat")
        if points is not None:
            placed = ~np.isnan(points[:, 0])
            points[placed, 0] = _unwrapped(points[placed, 0])
            degree = np.cos(np.radians(np.median(points[placed, 1])))
            return cls(data, points, 1 / max(degree, NARROWEST_DEGREE))
        points = _coordinates(data, "x", "y")
        return None if points is None else cls(data, points, 1.0)

    @classmethod
    def required(cls, data: Data) -> "Places":
        if (places := cls.of(data)) is None:
            raise InputError("A map needs the node columns lon and lat, or x and y. Without them, use plot.matrix.")
        return places


def _coordinates(data: Data, *names: str) -> Array | None:
    """These node columns, if they are numbers and place some node. A node that lacks one has NaN in both."""
    if not all(name in data.node_data and data.node_data[name].dtype != object for name in names):
        return None
    points = np.column_stack([data.node_data[name] for name in names])
    placed = np.isfinite(points).all(axis=1)
    points[~placed] = np.nan
    return points if placed.any() else None


def _unwrapped(longitudes: Array) -> Array:
    """Cut the globe at the widest gap between nodes, not at the date line."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return np.where(longitudes > ordered[gaps.argmax()], longitudes - 360, longitudes)


def _positions(data: Data, table: pd.DataFrame) -> tuple[Array, Array]:
    """The nodes that a table's columns source and target name."""

    def on_side(nodes: Array, ids: pd.Series) -> Array:
        return nodes[pd.Index(data.ids[nodes]).get_indexer(ids)]

    return on_side(data.origins, table["source"]), on_side(data.destinations, table["target"])


def backbone(ax: Axes, places: Places, table: pd.DataFrame, most: int) -> Axes:
    """The most surprising edges of a table of tests, as heavy as their excess of events."""
    significant = table[table["significant"]]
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


def largest_flows(solution: Solution, most: int) -> pd.DataFrame:
    """The pairs with the most expected events, found a block at a time."""
    sources = targets = np.zeros(0, int)
    means = np.zeros(0)
    for i, j, _ in solution.all_pairs():
        # Once the list is full, only what reaches its last entry need be sorted.
        bar = means[-1] * (1 - TIE) if len(means) == most else 0
        sources = np.concatenate([sources, i])
        targets = np.concatenate([targets, j])
        means = np.concatenate([means, solution.fitted.at(i, j).mean])
        candidates = np.flatnonzero(means > bar)
        kept = candidates[_largest(means[candidates], most)]
        sources, targets, means = sources[kept], targets[kept], means[kept]
    ids = solution.data.ids
    return pd.DataFrame({"source": ids[sources], "target": ids[targets], "expected": means})


def _largest(values: Array, most: int) -> Array:
    """Where the largest values are, in falling order. Equal ones keep their order."""
    return np.argsort(-values, kind="stable")[:most]


def _map(ax: Axes, places: Places, pairs: pd.DataFrame, amounts: Array, colour: str, note: str) -> Axes:
    """Pairs as lines that grow with their amounts, over the nodes."""
    i, j = _positions(places.data, pairs)
    placed = ~np.isnan(places.points[i, 0] + places.points[j, 0])
    if not placed.all():
        note += f"; {np.sum(~placed):,} of them lack coordinates"
    order = np.flatnonzero(placed)[np.argsort(amounts[placed])]  # the heaviest is drawn last, on top
    i, j = i[order], j[order]
    emphasis = np.sqrt(np.maximum(amounts[order], 0) / amounts.max(initial=TINY))  # from 0 to 1
    if (i == j).any():
        note += "; rings are self-loops"

    _draw_pairs(ax, places, i, j, emphasis, colour)
    involvement = np.bincount(np.append(i, j), np.tile(emphasis**2, 2), places.data.size)
    _draw_nodes(ax, places, involvement)
    _name_nodes(ax, places, _largest(involvement, int(np.count_nonzero(involvement))))
    ax.set_aspect(places.aspect, adjustable="datalim")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.set_xlabel(note, fontsize="small", color="#52606d")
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
        size = np.bincount(np.append(data.source, data.target), np.tile(data.weight, 2), data.size)
    scale = min(1.0, max(CROWDED_NODES / data.size, LEAST_NODE_SCALE))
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
    named: list[int] = []
    for node in ranked:
        if len(named) == NAMED_NODES:
            break
        text = label(places.data.ids[node], LABEL_LETTERS)
        room = extent * np.array([LETTER_ROOM * len(text) + MARGIN_ROOM, LINE_ROOM])
        too_near = (np.abs(points[named] - points[node]) <= room).all(axis=1)
        if not too_near.any():
            named.append(node)
            ax.annotate(text, places.points[node], **LABEL_STYLE, **AS_TEXT)


def strongest(solution: Solution, most: int) -> tuple[Array, Array]:
    """The origins and the destinations with the most events, observed or else expected, in falling order."""
    data = solution.data
    observed = [(data.source, data.target, data.weight)]
    expected = ((i, j, solution.fitted.at(i, j).mean) for i, j, _ in solution.all_pairs())
    chunks = observed if data.observed else expected
    out, into = np.zeros((2, data.size))
    for i, j, counts in chunks:
        out += np.bincount(i, counts, data.size)
        into += np.bincount(j, counts, data.size)
    total = out + into
    rows = data.origins[_largest(total[data.origins], most)]
    columns = data.destinations[_largest(total[data.destinations], most)]
    return rows, columns


def matrix(ax: Axes, solution: Solution, table: pd.DataFrame | None, most: int) -> Axes:
    """The strongest nodes: observed over expected, given a table of tests, and else the expected counts."""
    data = solution.data
    rows, columns = strongest(solution, most)
    i, j = rows[:, None], columns[None, :]
    expected = solution.fitted.at(i, j).mean
    if table is None:
        bar = _draw_expected(ax, expected)
    else:
        if data.kind == "undirected":
            i, j = np.minimum(i, j), np.maximum(i, j)
        source, target = _positions(data, table[table["significant"]])
        y, x = np.nonzero(np.isin(i * data.size + j, source * data.size + target))
        ax.plot(x, y, "o", color=INK, markersize=2.5, markeredgewidth=0)
        bar = _draw_ratios(ax, data.counts.lookup(i, j, 0), expected)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    _label_matrix(ax, data, rows, columns)
    return ax


def _draw_expected(ax: Axes, expected: Array) -> Colorbar:
    top = expected.max() or 1.0
    least = expected[expected > 0].min(initial=top)
    bottom = min(max(least, top / WIDEST_SCALE), top / NARROWEST_SCALE)
    return _draw_cells(ax, expected, colormaps["Blues"], LogNorm(bottom, top), "Expected count")


def _draw_ratios(ax: Axes, observed: Array, expected: Array) -> Colorbar:
    # One event more on each side keeps the empty pairs on the scale, and the barely expected ones modest.
    ratios = np.where(expected > 0, (observed + 1) / (expected + 1), 0.0)
    reach = 2**RATIO_STEPS
    off_scale = (ratios > reach) | ((ratios > 0) & (ratios < 1 / reach))
    step = 4 if np.mean(off_scale) > OFF_SCALE_SHARE else 2
    colours = LinearSegmentedColormap.from_list("ratio", [MODEL, "#fbfbfa", SURPRISE])
    norm = LogNorm(step**-RATIO_STEPS, step**RATIO_STEPS)
    bar = _draw_cells(ax, ratios, colours, norm, "(observed + 1) / (expected + 1)")

    powers = range(-RATIO_STEPS, RATIO_STEPS + 1)
    lowest, *inner, highest = (f"1/{step**-power}" if power < 0 else str(step**power) for power in powers)
    bar.set_ticks([step**power for power in powers], labels=[f"≤ {lowest}", *inner, f"≥ {highest}"])
    bar.minorticks_off()
    return bar


def _draw_cells(ax: Axes, values: Array, colours: Colormap, norm: LogNorm, title: str) -> Colorbar:
    """A value of 0 is a pair that can hold no events, and is grey."""
    colours = colours.with_extremes(bad="#e4e7eb")
    image = ax.imshow(np.ma.masked_equal(values, 0), colours, norm, aspect="auto", interpolation="nearest")
    return ax.figure.colorbar(image, ax=ax, label=title, format=FuncFormatter(compact), **COLOUR_BAR)


def _label_matrix(ax: Axes, data: Data, rows: Array, columns: Array) -> None:
    def title(end: str, shown: Array, side: Array) -> str:
        noun = "Node" if data.kind == "undirected" else end
        return f"{noun}: the {len(shown):,} strongest of {len(side):,}" if len(shown) < len(side) else noun

    size = 7 if max(len(rows), len(columns)) > MANY_LABELS else 9
    ax.set_xticks(range(len(columns)), map(label, data.ids[columns]), rotation=90, fontsize=size, **AS_TEXT)
    ax.set_yticks(range(len(rows)), map(label, data.ids[rows]), fontsize=size, **AS_TEXT)
    ax.set_ylabel(title("Source", rows, data.origins))
    ax.set_xlabel(title("Target", columns, data.destinations))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
