"""Charts of results that are already computed, so that `fit.plot` and the report draw the same ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from multiedge.fitting.solution import Solution
from multiedge_numeric.data import Array

INK, MUTED, MODEL, BAND, SURPRISE = "#1f2933", "#9aa5b1", "#2b6cb0", "#cadaeb", "#d1491f"
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a label's $ is a dollar sign
RASTER_FROM = 1500  # points
DECADES = 3  # of expectations below 1 that get room on the axis
BINS_PER_DECADE = 4


def label(text: object, width: int = 32) -> str:
    """A user's text on one short line, without the control characters that SVG cannot hold."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= width else f"{line[: width // 2 - 1]}…{line[-(width // 2) :]}"


def compact(value: float, _position: object = None) -> str:
    """1,500 as 1.5k."""
    size, suffix = next((pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= pair[0]), (1, ""))
    return f"{value:.3g}" if abs(value) >= 1e12 else f"{value / size:.4g}{suffix}"


def _logarithmic(axis: Axis, low: float, high: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(compact))
    axis.set_minor_formatter(NullFormatter())


def _finished(ax: Axes, x: str, y: str, corner: str) -> Axes:
    ax.set_xlabel(x, **AS_TEXT)
    ax.set_ylabel(y, **AS_TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    for text in ax.legend(edgecolor="none", framealpha=0.7, fontsize="small", loc=corner).get_texts():  # type: ignore[call-overload]
        text.set(**AS_TEXT)
    return ax


def observed_expected(ax: Axes, solution: Solution, table: pd.DataFrame) -> Axes:
    floor = 10.0**-DECADES
    expected, observed = table["expected"].to_numpy(), table["observed"].to_numpy()
    shown, significant = np.maximum(expected, floor), table["significant"].to_numpy(bool)
    many = len(table) > RASTER_FROM
    style: dict[str, Any] = {"linestyle": "", "marker": "o", "markeredgewidth": 0, "rasterized": many}
    for chosen, colour, name in ((~significant, MUTED, "edge"), (significant, SURPRISE, "backbone edge")):
        if chosen.any():
            size, opacity = (2.5, 0.45) if chosen.sum() > RASTER_FROM else (4, 0.8)
            ax.plot(shown[chosen], observed[chosen], color=colour, markersize=size, alpha=opacity, label=name, **style)
    low, high = 0.7 * shown.min(initial=1.0), 1.5 * max(shown.max(initial=1.0), observed.max(initial=1))
    ax.plot([low, high], [low, high], color=MODEL, linewidth=1.2, label="observed = expected")
    x, y = calibration(solution, expected, observed)
    ax.plot(x, y, color=INK, linewidth=1, marker=".", label="mean, with the empty pairs")
    bottom = max(0.7 * y.min(initial=1.0), 0.05)
    ax.set(xscale="log", yscale="log", xlim=(low, high), ylim=(bottom, high))
    _logarithmic(ax.xaxis, low, high)
    _logarithmic(ax.yaxis, bottom, high)
    clipped = f" (drawn at {floor:g} if less)" if (expected < floor).any() else ""
    return _finished(ax, f"Expected count{clipped}", "Observed count", "upper left")


def calibration(solution: Solution, expected: Array, observed: Array) -> tuple[Array, Array]:
    """In bins of expectation over all pairs, the mean expected and observed counts. Edges alone would lie too high."""
    size = (DECADES + 20) * BINS_PER_DECADE

    def bins(values: Array) -> Array:
        decades = np.log10(np.maximum(values.ravel(), 1e-300)) + DECADES
        return np.clip(np.floor(decades * BINS_PER_DECADE + 1e-6) + 1, 0, size - 1).astype(int)

    pairs, sums = np.zeros((2, size))
    for laws, copies in solution.fitted.tiles():
        places = bins(laws.mean)
        pairs += np.bincount(places, copies.ravel(), size)
        sums += np.bincount(places, (copies * laws.mean).ravel(), size)
    seen = np.bincount(bins(expected), observed, size)
    kept = (pairs >= 5) & (seen > 0) & (np.arange(size) > 0)
    return sums[kept] / pairs[kept], seen[kept] / pairs[kept]


def _banded(ax: Axes, frame: pd.DataFrame, edges: Array) -> None:
    low, high, expected, observed = (frame[name].to_numpy() for name in ("low", "high", "expected", "observed"))
    ax.stairs(high, edges, baseline=low, fill=True, color=BAND, linewidth=0, label="95% of draws")
    ax.stairs(expected, edges, baseline=None, color=MODEL, linewidth=1.3, label="expected")
    if not np.isnan(observed).all():
        ax.plot((edges[:-1] + edges[1:]) / 2, observed, "o", color=INK, markersize=4, label="observed", clip_on=False)


def count_distribution(ax: Axes, frame: pd.DataFrame) -> Axes:
    _banded(ax, frame, np.arange(len(frame) + 1.0))
    starts = [int(interval.left) for interval in frame.index]
    if len(starts) <= 8:
        ax.set_xticks(np.arange(len(starts)) + 0.5, ["1", *(f"{n}–{2 * n - 1}" for n in starts[1:])], fontsize="small")
    else:
        ticks = range(0, len(starts), -(-len(starts) // 6))
        ax.set_xticks(ticks, [f"{starts[n]:,}" if n < 20 else f"{starts[n]:.1e}" for n in ticks])
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(0, 5 * max(frame[["observed", "high"]].max().max(), 1))
    ax.yaxis.set_major_formatter(FuncFormatter(compact))
    return _finished(ax, "Events on the edge", "Edges", "best")


def cost_distribution(ax: Axes, frame: pd.DataFrame) -> Axes:
    starts = np.array([interval.left for interval in frame.index])
    width = starts[1] - starts[0] if len(starts) > 1 else 1.0
    _banded(ax, frame, np.append(starts, starts[-1] + width))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(FuncFormatter(compact))
    return _finished(ax, f"Distance (the last bin has all from {starts[-1]:,g})", "Events", "best")


def statistic(ax: Axes, frames: Mapping[str, pd.DataFrame]) -> Axes:
    """One point for each node or group, over its band."""
    names = [label(name.replace("_", " ").strip(), 40) for name in frames]
    for name, frame, colour, marker in zip(names, frames.values(), (INK, SURPRISE), "o^", strict=False):
        many, x = len(frame) > RASTER_FROM, frame["expected"]
        band = "95% of the ensemble" if colour == INK else ""
        ax.vlines(x, frame["low"], frame["high"], color=BAND, linewidth=2, label=band, rasterized=many)
        style: dict[str, Any] = {"markersize": 2 if many else 4, "markeredgewidth": 0, "rasterized": many}
        ax.plot(x, frame["observed"], marker, color=colour, alpha=0.75, label=name, **style)
    values = pd.concat(frames.values())[["observed", "expected"]].to_numpy()
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=MODEL, linewidth=1.2)
    if ends[0] >= 0 and ends[1] > 20 * max(np.median(values), 1):  # hubs would squeeze the rest into a corner
        ax.set_xscale("symlog", linthresh=1, linscale=0.4)
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.set(xlim=(0, 1.5 * ends[1]), ylim=(0, 1.5 * ends[1]))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(compact))
    return _finished(ax, "Expected", "Observed", "upper left")
