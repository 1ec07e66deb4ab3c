"""The pairs of the strongest nodes, as a coloured matrix."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LinearSegmentedColormap, LogNorm
from matplotlib.ticker import FuncFormatter, NullFormatter

from multiedge.display.charts import AS_TEXT, INK, MODEL, SURPRISE, compact, label, noun_of
from multiedge.display.maps import falling_order, in_layer, nodes_named
from multiedge.fitting.solution import Solution
from multiedge_numeric.data import Array, Data

NARROWEST_SCALE, WIDEST_SCALE = 10, 1e4  # the factor that the colours of expected counts span
RATIO_STEPS = 3  # the colours of ratios span so many steps each way from 1
OFF_SCALE_SHARE = 0.1  # if more cells than this would be off the scale, a step is a factor of 4, not 2
LEAST_RATIO = 1e-9  # an empty pair is drawn at this, which is off any scale
MANY_LABELS = 25  # more get smaller type
COLOUR_BAR: dict[str, Any] = {"shrink": 0.6, "aspect": 30, "pad": 0.02}


def strongest(solution: Solution, most: int, layer: int | None) -> tuple[Array, Array]:
    """The source and the target nodes with the most events, observed or else expected, in falling order."""
    data = solution.data
    observed = [(data.source, data.target, data.weight)]
    expected = ((i, j, solution.fitted.at(i, j).mean) for i, j, _ in solution.all_pairs())
    by_position = np.zeros(data.size)
    for i, j, counts in observed if data.observed else expected:
        by_position += np.bincount(i, counts, data.size) + np.bincount(j, counts, data.size)
    total = by_position[_positions(data, layer)].sum(axis=0)
    rows, columns = (np.unique(data.node_of[side]) for side in (data.origins, data.destinations))
    return rows[falling_order(total[rows], most)], columns[falling_order(total[columns], most)]


def matrix(ax: Axes, solution: Solution, tests: pd.DataFrame | None, most: int, layer: int | None = None) -> Axes:
    """Observed over expected, in one layer or summed over all. With no observed network, the expected counts."""
    data = solution.data
    rows, columns = strongest(solution, most, layer)
    i, j = rows[:, None], columns[None, :]
    if data.kind == "undirected":
        i, j = np.minimum(i, j), np.maximum(i, j)
    observed, expected = np.zeros((2, len(rows), len(columns)))
    for positions in _positions(data, layer):
        expected += solution.fitted.at(positions[i], positions[j]).mean
        observed += data.counts.lookup(positions[i], positions[j], 0)
    if tests is not None:
        source, target = nodes_named(data, in_layer(data, tests[tests["significant"]], layer))
        y, x = np.nonzero(np.isin(i * data.size + j, source * data.size + target))
        ax.plot(x, y, "o", color=INK, markersize=2.5, markeredgewidth=0)
    bar = _draw_ratios(ax, data, observed, expected) if data.observed else _draw_expected(ax, data, expected)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    _label_matrix(ax, data, rows, columns)
    if data.layers is not None:
        title = "All layers together" if layer is None else label(data.layers.labels[layer])
        ax.set_title(title, fontsize="medium", **AS_TEXT)
    return ax


def _positions(data: Data, layer: int | None) -> Array:
    """The nodes' positions, with a row for each layer that is shown."""
    return data.positions if layer is None else data.positions[[layer]]


def _draw_expected(ax: Axes, data: Data, expected: Array) -> Colorbar:
    top = expected.max() or 1.0
    least = expected[expected > 0].min(initial=top)
    bottom = min(max(least, top / WIDEST_SCALE), top / NARROWEST_SCALE)
    return _draw_cells(ax, expected, colormaps["Blues"], LogNorm(bottom, top), f"Expected {noun_of(data)}")


def _draw_ratios(ax: Axes, data: Data, observed: Array, expected: Array) -> Colorbar:
    if data.real_valued:
        ratios = np.maximum(observed / np.where(expected > 0, expected, 1.0), LEAST_RATIO)
        title = "observed / expected"
    else:  # one event more on each side keeps the empty pairs on the scale, and the barely expected ones modest
        ratios = (observed + 1) / (expected + 1)
        title = "(observed + 1) / (expected + 1)"
    ratios = np.where(expected > 0, ratios, 0.0)
    reach = 2**RATIO_STEPS
    off_scale = (ratios > reach) | ((ratios > 0) & (ratios < 1 / reach))
    step = 4 if np.mean(off_scale) > OFF_SCALE_SHARE else 2
    colours = LinearSegmentedColormap.from_list("ratio", [MODEL, "#fbfbfa", SURPRISE])
    norm = LogNorm(step**-RATIO_STEPS, step**RATIO_STEPS)
    bar = _draw_cells(ax, ratios, colours, norm, title)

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
        n_nodes = len(side) // data.n_layers
        return f"{noun}: the {len(shown):,} strongest of {n_nodes:,}" if len(shown) < n_nodes else noun

    ids = data.ids[data.positions[0]]
    size = 7 if max(len(rows), len(columns)) > MANY_LABELS else 9
    ax.set_xticks(range(len(columns)), map(label, ids[columns]), rotation=90, fontsize=size, **AS_TEXT)
    ax.set_yticks(range(len(rows)), map(label, ids[rows]), fontsize=size, **AS_TEXT)
    ax.set_ylabel(title("Source", rows, data.origins))
    ax.set_xlabel(title("Target", columns, data.destinations))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
