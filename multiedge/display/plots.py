"""`fit.plot`: pictures of a fit."""

from typing import TYPE_CHECKING

import pandas as pd

from multiedge.analysis import significance, structure
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import InputError


class _AxesModule:
    """Stands for `matplotlib.axes` in annotations, so that matplotlib loads only if someone resolves them."""

    @property
    def Axes(self) -> type:
        from matplotlib.axes import Axes

        return Axes


if TYPE_CHECKING:
    from matplotlib import axes
else:
    axes = _AxesModule()


class Plots:
    """What `Fit.plot` returns. Each method draws on matplotlib axes, and returns them."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(name for name in vars(Plots) if not name.startswith('_'))}>"

    def observed_expected(
        self,
        ax: "axes.Axes | None" = None,
        *,
        alpha: float = 0.05,
        correction: str = "benjamini-hochberg",
        spread: str = "law",
    ) -> "axes.Axes":
        """Each edge's count against its expectation, and the mean count of all pairs with about that expectation.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        alpha, correction, spread : optional
            As in `Fit.test`.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the fit has no observed network.
        """
        from multiedge.display import charts

        table = self._tested(alpha, correction, spread)
        return charts.observed_expected(_axes(ax), self._solution, table)

    def calibration(self, ax: "axes.Axes | None" = None) -> "axes.Axes":
        """How many pairs reach each p-value, over how many should: under the law, and under a fitted spread.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the fit has no observed network.
        """
        from multiedge.display import charts

        return charts.calibration(_axes(ax), significance.calibrations(self._solution))

    def count_distribution(self, ax: "axes.Axes | None" = None, *, n: int = 100, seed: int = 0) -> "axes.Axes":
        """Edges by their count, with the band that holds 95% of `n` draws.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        n, seed : int, optional
            As in `Fit.test_structure`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from multiedge.display import charts

        frame = structure.test_structure(self._solution, "count_distribution", n=n, seed=seed)["count_distribution"]
        return charts.count_distribution(_axes(ax), frame)

    def cost_distribution(self, ax: "axes.Axes | None" = None, *, n: int = 100, seed: int = 0) -> "axes.Axes":
        """Events by their distance, with the band that holds 95% of `n` draws.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        n, seed : int, optional
            As in `Fit.test_structure`.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the pairs have no distance.
        """
        from multiedge.display import charts

        frame = structure.test_structure(self._solution, "cost_distribution", n=n, seed=seed)["cost_distribution"]
        return charts.cost_distribution(_axes(ax), frame)

    def statistic(self, statistic: str, ax: "axes.Axes | None" = None, *, n: int = 100, seed: int = 0) -> "axes.Axes":
        """Observed against expected for each node or group, with 95% bands.

        Parameters
        ----------
        statistic : str
            A name or a declaration.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        n, seed : int, optional
            As in `Fit.test_structure`.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the fit has no observed network.
        """
        from multiedge.display import charts

        self._need_edges()
        found = structure.test_structure(self._solution, statistic, n=n, seed=seed)
        frames = {name: frame for name, frame in found.items() if len(frame) > 1}
        return _legible(charts.statistic(_axes(ax), frames or dict(found)))

    def backbone(
        self,
        ax: "axes.Axes | None" = None,
        *,
        alpha: float = 0.05,
        correction: str = "benjamini-hochberg",
        spread: str = "law",
        most: int = 300,
    ) -> "axes.Axes":
        """A map of the significant edges.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        alpha, correction, spread : optional
            As in `Fit.test`.
        most : int, default 300
            How many edges to draw, by least p-value.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the nodes have neither lon and lat nor x and y, or the fit has no observed network.
        """
        from multiedge.display import maps

        places = maps.Places.required(self._solution.data)
        table = self._tested(alpha, correction, spread)
        return _legible(maps.backbone(_axes(ax), places, table, _most(most)))

    def flows(self, ax: "axes.Axes | None" = None, *, most: int = 300) -> "axes.Axes":
        """A map of the largest expected flows. It needs no observed network.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        most : int, default 300
            How many flows to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the nodes have neither lon and lat nor x and y.
        """
        from multiedge.display import maps

        places = maps.Places.required(self._solution.data)
        largest = maps.largest_flows(self._solution, _most(most))
        return _legible(maps.flows(_axes(ax), places, largest))

    def matrix(
        self,
        ax: "axes.Axes | None" = None,
        *,
        alpha: float = 0.05,
        correction: str = "benjamini-hochberg",
        spread: str = "law",
        most: int = 50,
    ) -> "axes.Axes":
        """Observed over expected, with a dot on each significant pair. With no observed network, the expected counts.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        alpha, correction, spread : optional
            As in `Fit.test`.
        most : int, default 50
            How many of the strongest sources, and of the strongest targets, to show.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from multiedge.display import maps

        table = self._tested(alpha, correction, spread) if self._solution.data.observed else None
        return _legible(maps.matrix(_axes(ax), self._solution, table, _most(most)))

    def _tested(self, alpha: float, correction: str, spread: str) -> pd.DataFrame:
        return significance.test(self._solution, alpha=alpha, correction=correction, spread=spread).table

    def _need_edges(self) -> None:
        if not self._solution.data.observed:
            raise InputError("This fit has targets but no observed network. Plot its flows, matrix or distributions.")


def _axes(ax: "axes.Axes | None") -> "axes.Axes":
    """The given axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, axes.Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or leave it out.")
    return ax


def _legible(ax: "axes.Axes") -> "axes.Axes":
    from multiedge.display.fonts import make_legible

    make_legible(ax)
    return ax


def _most(most: int) -> int:
    if isinstance(most, bool) or not hasattr(most, "__index__") or most < 1:
        raise InputError(f"most is {most!r}. Give a whole number from 1.")
    return most
