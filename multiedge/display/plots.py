"""`fit.plot`: pictures of a fit."""

from typing import TYPE_CHECKING

import pandas as pd

from multiedge.analysis import agreement, significance, structure
from multiedge.fitting.labels import layer_number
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

        if self._solution.data.real_valued:
            self._need_edges()
            table = self._solution.pairs(absent=False).assign(significant=False)
        else:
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

        self._solution.require_counts("The calibration of p-values")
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

        self._solution.require_counts("The distribution of counts")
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

        self._solution.require_counts("Unlike plot.decay, the band of the distances")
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
        self._solution.require_counts("The band of a statistic")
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
        layer: str | float | None = None,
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
        layer : str or number, optional
            The one layer to show. By default, all together.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the nodes have neither lon and lat nor x and y, or the fit has no observed network.
        """
        from multiedge.display import maps

        self._solution.require_counts("Unlike plot.excesses, a backbone")
        places = maps.Places.required(self._solution.data, self._layer(layer))
        table = self._tested(alpha, correction, spread)
        return _legible(maps.backbone(_axes(ax), places, table, _most(most)))

    def flows(self, ax: "axes.Axes | None" = None, *, most: int = 300, layer: str | float | None = None) -> "axes.Axes":
        """A map of the largest expected flows. It needs no observed network.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        most : int, default 300
            How many flows to draw.
        layer : str or number, optional
            The one layer to show. By default, all together.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the nodes have neither lon and lat nor x and y.
        """
        from multiedge.display import maps

        places = maps.Places.required(self._solution.data, self._layer(layer))
        largest = agreement.largest(self._solution, agreement.expected_flow, _most(most), places.layer)
        return _legible(maps.flows(_axes(ax), places, largest))

    def excesses(
        self, ax: "axes.Axes | None" = None, *, most: int = 300, layer: str | float | None = None
    ) -> "axes.Axes":
        """A map of the flows that exceed their expectation by most. It tests nothing, so it suits real-valued flows.

        Parameters
        ----------
        ax, most, layer : optional
            As in `flows`.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the nodes have neither lon and lat nor x and y, or the fit has no observed network.
        """
        from multiedge.display import maps

        self._need_edges()
        places = maps.Places.required(self._solution.data, self._layer(layer))
        largest = agreement.largest(self._solution, agreement.excess, _most(most), places.layer)
        return _legible(maps.excesses(_axes(ax), places, largest))

    def decay(
        self, ax: "axes.Axes | None" = None, *, against: str | None = None, layer: str | float | None = None
    ) -> "axes.Axes":
        """Observed and expected flows in bins of distance, over the flows that the nodes' sizes alone would give.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        against : str, optional
            An expression of data. By default, the model's first attribute of pairs that has many values, or `distance`.
        layer : str or number, optional
            The one layer to show. By default each has a line, unless there are more than six.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        InputError
            If the pairs lack that attribute.
        """
        from multiedge.display import decay

        found = decay.curves(self._solution, against, self._layer(layer))
        return _legible(decay.decay(_axes(ax), found))

    def matrix(
        self,
        ax: "axes.Axes | None" = None,
        *,
        alpha: float = 0.05,
        correction: str = "benjamini-hochberg",
        spread: str = "law",
        most: int = 50,
        layer: str | float | None = None,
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
        layer : str or number, optional
            The one layer to show. By default, all together.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from multiedge.display import matrix

        data, shown = self._solution.data, self._layer(layer)
        tests = self._tested(alpha, correction, spread) if data.observed and not data.real_valued else None
        return _legible(matrix.matrix(_axes(ax), self._solution, tests, _most(most), shown))

    def _layer(self, layer: str | float | None) -> int | None:
        return None if layer is None else layer_number(self._solution.data, layer)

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
