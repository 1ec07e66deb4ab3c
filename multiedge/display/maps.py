"""Pairs drawn where they lie: on a map, or in the matrix."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_rgba
from matplotlib.ticker import FuncFormatter, NullFormatter

from multiedge.display.charts import AS_TEXT, INK, MODEL, MUTED, RASTER_FROM, SURPRISE, compact, label
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import InputError
from multiedge_numeric.data import Array, Data

NAMED_NODES = 16
BEND = 0.12  # of a directed pair's line, so that the two directions lie apart


@dataclass(frozen=True, eq=False)
class Places:
    """The nodes' coordinates, NaN where they are missing."""

    data: Data
    points: Array
    aspect: float

    @classmethod
    def of(cls, data: Data) -> "Places | None":
        for names in (("lon", "lat"), ("x", "y")):
            if all(name in data.node_data and data.node_data[name].dtype != object for name in names):
                points = np.column_stack([data.node_data[name] for name in names])
                if not (placed := np.isfinite(points).all(axis=1)).any():
                    continue
                points[~placed] = np.nan
                if names == ("x", "y"):
                    return cls(data, points, 1.0)
                points[placed, 0] = _unwrapped(points[placed, 0])
                return cls(data, points, 1 / max(np.cos(np.radians(np.median(points[placed, 1]))), 0.1))
        return None

    @classmethod
    def required(cls, data: Data) -> "Places":
        if (places := cls.of(data)) is None:
            raise InputError("A map needs the node columns lon and lat, or x and y. Without them, use plot.matrix.")
        return places


def _unwrapped(longitudes: Array) -> Array:
    """Cut the globe at the widest gap between nodes, not at the date line."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return np.where(longitudes > ordered[gaps.argmax()], longitudes - 360, longitudes)


def _positions(data: Data, table: pd.DataFrame) -> tuple[Array, Array]:
    sides = ((data.origins, "source"), (data.destinations, "target"))
    i, j = (nodes[pd.Index(data.ids[nodes]).get_indexer(table[end])] for nodes, end in sides)
    return i, j


def backbone(ax: Axes, places: Places, table: pd.DataFrame, most: int) -> Axes:
    significant = table[table["significant"]]
    shown = significant.nsmallest(most, "log10_p_above")
    note = f"{len(significant):,} significant edge{'s' * (len(significant) != 1)}"
    note = note if len(shown) == len(significant) else f"The {len(shown):,} most surprising of {note}"
    return _map(ax, places, shown, (shown["observed"] - shown["expected"]).to_numpy(), SURPRISE, note)


def flows(ax: Axes, places: Places, largest: pd.DataFrame) -> Axes:
    note = f"The {len(largest):,} largest expected flows"
    return _map(ax, places, largest, largest["expected"].to_numpy(), MODEL, note)


def largest_flows(solution: Solution, most: int) -> pd.DataFrame:
    """The pairs with the most expected events, found a block at a time."""
    data, best = solution.data, (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    for i, j, _ in solution.all_pairs():
        i, j, means = map(np.concatenate, zip(best, (i, j, solution.fitted.at(i, j).mean), strict=True))
        kept = np.flatnonzero(means > (best[2][-1] * (1 - 1e-12) if len(best[2]) == most else 0))
        kept = kept[np.argsort(-means[kept], kind="stable")[:most]]
        best = i[kept], j[kept], means[kept]
    return pd.DataFrame({"source": data.ids[best[0]], "target": data.ids[best[1]], "expected": best[2]})


def _map(ax: Axes, places: Places, pairs: pd.DataFrame, amounts: Array, colour: str, note: str) -> Axes:
    data, points = places.data, places.points
    i, j = _positions(data, pairs)
    placed = ~np.isnan(points[i, 0] + points[j, 0])
    if not placed.all():
        note += f"; {np.sum(~placed):,} of them lack coordinates"
    order = np.flatnonzero(placed)[np.argsort(amounts[placed])]
    i, j, shares = i[order], j[order], np.sqrt(np.maximum(amounts[order], 0) / amounts.max(initial=1e-300))
    loop, colours = i == j, np.tile(to_rgba(colour), (len(i), 1))
    colours[:, 3], widths = 0.25 + 0.55 * shares, 0.3 + (2.6 if len(i) < 100 else 1.8) * shares**2
    lines = _arcs(points[i[~loop]], points[j[~loop]], BEND * (data.kind == "directed"), places.aspect)
    ax.add_collection(LineCollection(list(lines), colors=colours[~loop], linewidths=widths[~loop], capstyle="round"))
    if loop.any():
        note += "; rings are self-loops"
        x, y = points[i[loop]].T
        ax.scatter(x, y, s=30 + 150 * shares[loop], facecolors="none", edgecolors=colours[loop])
    strength = np.bincount(np.append(data.source, data.target), np.tile(data.weight, 2), data.size)
    involved = np.bincount(np.append(i, j), np.tile(shares**2, 2), data.size)
    size = strength if data.observed else involved
    area = (3 + 90 * size / size.max(initial=1e-300)) * min(1.0, max(200 / data.size, 0.2))
    for chosen, shade, layer in ((involved == 0, MUTED, 0), (involved > 0, INK, 3)):
        (x, y), many = points[chosen].T, chosen.sum() > RASTER_FROM
        ax.scatter(x, y, s=area[chosen], c=shade, linewidths=0, alpha=0.85, zorder=layer, rasterized=many)
    _name_nodes(ax, places, np.argsort(-involved, kind="stable")[: np.count_nonzero(involved)])
    ax.set_aspect(places.aspect, adjustable="datalim")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    ax.set_xlabel(note, fontsize="small", color="#52606d")
    return ax


def _arcs(starts: Array, ends: Array, bend: float, aspect: float) -> Array:
    """Parabolas that turn clockwise from start to end."""
    along, steps = ends - starts, np.linspace(0, 1, 13 if bend else 2)[None, :, None]
    left = np.column_stack([-along[:, 1] * aspect, along[:, 0] / aspect])
    return starts[:, None] + steps * along[:, None] + 2 * bend * steps * (1 - steps) * left[:, None]


def _name_nodes(ax: Axes, places: Places, ranked: Array) -> None:
    """Name the first nodes, but none whose label would cover another's."""
    points = places.points * [1, places.aspect]
    extent = (np.nanmax(points, axis=0) - np.nanmin(points, axis=0)).max()
    named: list[int] = []
    for node in ranked:
        text = label(places.data.ids[node], 20)
        room = extent * np.array([0.014 * len(text) + 0.01, 0.03])
        if len(named) < NAMED_NODES and not (np.abs(points[named] - points[node]) <= room).all(axis=1).any():
            named.append(node)
            box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
            shift = {"xytext": (4, 4), "textcoords": "offset points"}
            ax.annotate(text, places.points[node], fontsize="small", color=INK, bbox=box, **shift, **AS_TEXT)  # type: ignore[arg-type]


def strongest(solution: Solution, most: int) -> tuple[Array, Array]:
    """The origins and the destinations with the most events, in falling order."""
    data = solution.data
    lists = [(data.source, data.target, data.weight)]
    expected = ((i, j, solution.fitted.at(i, j).mean) for i, j, _ in solution.all_pairs())
    out, into = np.zeros((2, data.size))
    for i, j, counts in lists if data.observed else expected:
        out, into = out + np.bincount(i, counts, data.size), into + np.bincount(j, counts, data.size)
    total = out + into
    rows, columns = (side[np.argsort(-total[side], kind="stable")[:most]] for side in (data.origins, data.destinations))
    return rows, columns


def matrix(ax: Axes, solution: Solution, table: pd.DataFrame | None, most: int) -> Axes:
    data = solution.data
    rows, columns = strongest(solution, most)
    i, j = rows[:, None], columns[None, :]
    expected = solution.fitted.at(i, j).mean
    if table is None:
        top = expected.max() or 1.0
        values, colours, title = expected, colormaps["Blues"], "Expected count"
        norm = LogNorm(min(max(expected[expected > 0].min(initial=top), top / 1e4), top / 10), top)
    else:
        i, j = (np.minimum(i, j), np.maximum(i, j)) if data.kind == "undirected" else (i, j)
        # One event more on each side keeps the empty pairs on the scale, and the barely expected ones modest.
        values = np.where(expected > 0, (data.counts.lookup(i, j, 0) + 1) / (expected + 1), 0.0)
        colours = LinearSegmentedColormap.from_list("ratio", [MODEL, "#fbfbfa", SURPRISE])
        step = 4 if np.mean((values > 8) | ((values > 0) & (values < 1 / 8))) > 0.1 else 2
        norm, title = LogNorm(step**-3, step**3), "(observed + 1) / (expected + 1)"
        source, target = _positions(data, table[table["significant"]])
        y, x = np.nonzero(np.isin(i * data.size + j, source * data.size + target))
        ax.plot(x, y, "o", color=INK, markersize=2.5, markeredgewidth=0)
    colours = colours.with_extremes(bad="#e4e7eb")
    image = ax.imshow(np.ma.masked_equal(values, 0), colours, norm, aspect="auto", interpolation="nearest")
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.6, aspect=30, pad=0.02, label=title, format=FuncFormatter(compact))
    if table is not None:
        texts = [f"1/{step**-n}" if n < 0 else str(step**n) for n in range(-3, 4)]
        bar.set_ticks([step**n for n in range(-3, 4)], labels=[f"≤ {texts[0]}", *texts[1:-1], f"≥ {texts[-1]}"])
        bar.minorticks_off()
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    size = 9 if max(len(rows), len(columns)) <= 25 else 7
    ax.set_xticks(range(len(columns)), map(label, data.ids[columns]), rotation=90, fontsize=size, **AS_TEXT)
    ax.set_yticks(range(len(rows)), map(label, data.ids[rows]), fontsize=size, **AS_TEXT)
    for name, shown, side, set_label in (
        ("source", rows, data.origins, ax.set_ylabel),
        ("target", columns, data.destinations, ax.set_xlabel),
    ):
        some = f": the {len(shown):,} strongest of {len(side):,}" if len(shown) < len(side) else ""
        set_label(("Node" if data.kind == "undirected" else name.title()) + some)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax
