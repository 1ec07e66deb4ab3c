"""`fit.plot`: pictures of a fit."""

from typing import TYPE_CHECKING

from multiedge.analysis import significance, structure
from multiedge.fitting.solution import Solution
from multiedge_derive.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """Each method draws on `ax`, or on a new figure, and returns the matplotlib axes.

    `alpha` and `correction` are those of `Fit.test`; `n` and `seed` those of `Fit.test_structure`.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(name for name in vars(Plots) if not name.startswith('_'))}>"

    def observed_expected(
        self, ax: "Axes | None" = None, *, alpha: float = 0.05, correction: str = "benjamini-hochberg"
    ) -> "Axes":
        """Each edge's count against its expectation, and the mean count of all pairs with about that expectation."""
        from multiedge.display import charts

        table = significance.test(self._solution, alpha=alpha, correction=correction).table
        return charts.observed_expected(_axes(ax), self._solution, table)

    def count_distribution(self, ax: "Axes | None" = None, *, n: int = 100, seed: int = 0) -> "Axes":
        """Edges by their count, with the band that holds 95% of `n` draws."""
        from multiedge.display import charts

        frame = structure.test_structure(self._solution, "count_distribution", n=n, seed=seed)["count_distribution"]
        return charts.count_distribution(_axes(ax), frame)

    def cost_distribution(self, ax: "Axes | None" = None, *, n: int = 100, seed: int = 0) -> "Axes":
        """Events by their distance, with the band that holds 95% of `n` draws."""
        from multiedge.display import charts

        frame = structure.test_structure(self._solution, "cost_distribution", n=n, seed=seed)["cost_distribution"]
        return charts.cost_distribution(_axes(ax), frame)

    def statistic(self, statistic: str, ax: "Axes | None" = None, *, n: int = 100, seed: int = 0) -> "Axes":
        """Observed against expected for each node or group, with 95% bands. Takes a name or a declaration."""
        from multiedge.display import charts

        self._need_edges()
        found = structure.test_structure(self._solution, statistic, n=n, seed=seed)
        frames = {name: frame for name, frame in found.items() if len(frame) > 1}
        return charts.statistic(_axes(ax), frames or dict(found))

    def backbone(
        self, ax: "Axes | None" = None, *, alpha: float = 0.05, correction: str = "benjamini-hochberg", most: int = 300
    ) -> "Axes":
        """A map of the significant edges, up to the `most` with the least p-values. Needs lon and lat, or x and y."""
        from multiedge.display import maps

        places = maps.Places.required(self._solution.data)
        table = significance.test(self._solution, alpha=alpha, correction=correction).table
        return maps.backbone(_axes(ax), places, table, _most(most))

    def flows(self, ax: "Axes | None" = None, *, most: int = 300) -> "Axes":
        """A map of the largest expected flows. It needs coordinates, but no observed network."""
        from multiedge.display import maps

        places = maps.Places.required(self._solution.data)
        largest = maps.largest_flows(self._solution, _most(most))
        return maps.flows(_axes(ax), places, largest)

    def matrix(
        self, ax: "Axes | None" = None, *, alpha: float = 0.05, correction: str = "benjamini-hochberg", most: int = 50
    ) -> "Axes":
        """Observed over expected among the `most` strongest sources and targets, with a dot on each significant pair.

        Without an observed network, the expected counts.
        """
        from multiedge.display import maps

        observed = self._solution.data.observed
        table = significance.test(self._solution, alpha=alpha, correction=correction).table if observed else None
        return maps.matrix(_axes(ax), self._solution, table, _most(most))

    def _need_edges(self) -> None:
        if not self._solution.data.observed:
            raise InputError("This fit has targets but no observed network. Plot its flows, matrix or distributions.")


def _axes(ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or leave it out.")
    return ax


def _most(most: int) -> int:
    if isinstance(most, bool) or not hasattr(most, "__index__") or most < 1:
        raise InputError(f"most is {most!r}. Give a whole number from 1.")
    return most
