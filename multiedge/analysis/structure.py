"""Any statistic of the network against its distribution in the ensemble."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from multiedge.analysis.sampling import Draws, sample
from multiedge.analysis.structure_statistics import Statistic, resolve
from multiedge.files import PathLike
from multiedge.fitting.solution import Solution
from multiedge.progress import in_progress
from multiedge.writers.formats import write_table
from multiedge_derive.errors import DeclarationError, InputError, nearest
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.tails import has_infinite_variance
from multiedge_numeric.inference.declared_moments import Probe
from multiedge_numeric.progress import tracked

BYTES_PER_DRAWN_VALUE = 12  # what the memory budget is charged
NO_SPREAD = 1e-12  # a spread below this share of the mean is rounding
SAME_VALUE = 1e-6  # how far a statistic with no spread may lie from its mean, which has the fit's residual in it
NOTABLE_Z = 2
PRINTED_COLUMNS = ("observed", "expected", "spread", "z", "p")


class _Distribution(NamedTuple):
    """Of each entry of a statistic, over the ensemble."""

    method: Literal["analytic", "sampled"]
    mean: Array
    spread: Array
    low: Array
    high: Array
    draws: Array | None = None  # a row for each


@in_progress("Measuring the structure")
def test_structure(
    solution: Solution,
    statistics: Any = None,
    *,
    n: int,
    seed: int | None,
    ensemble: str | None = None,
    sweeps: int | None = None,
    level: float = 0.95,
    threads: int | None = None,
    client: Any = None,
) -> "Structure":
    """Do `Fit.test_structure`. Networks are drawn only for the statistics whose moments cannot be summed."""
    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(f"The level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    draws = sample(solution, n, seed=seed, ensemble=ensemble, sweeps=sweeps, threads=threads, client=client)
    ensemble = draws.ensemble
    wanted = resolve(solution, statistics, draws)
    endless = _without_variance(solution, wanted, ensemble)
    sampled = [statistic for statistic in wanted if statistic in endless or not statistic.is_analytic(ensemble)]
    if sampled and n < 2:
        raise InputError("A spread cannot be told from one draw. Ask for 2 or more.")

    # The observed network is measured first, since a user's function takes its labels from its first result.
    observed = {}
    if solution.data.observed:
        observed = {statistic: statistic.measure(solution.network) for statistic in wanted}
    drawn = _measure_draws(solution, sampled, draws) if sampled else {}

    frames: dict[str, pd.DataFrame] = {}
    methods: dict[str, str] = {}
    for statistic in wanted:
        if statistic.probe is None or statistic in drawn:
            distribution = _from_draws(np.array(drawn.pop(statistic)), level)
            if statistic in endless:  # the draws still give the band and p, but their moments mean nothing
                unknown = np.full(len(distribution.mean), np.nan)
                distribution = distribution._replace(mean=unknown, spread=unknown)
        else:
            distribution = _from_moments(statistic.probe, ensemble, level)
        for name, frame in statistic.frames(_columns(observed.get(statistic), distribution)).items():
            frames[name] = frame
            methods[name] = distribution.method
    return Structure(frames, methods, ensemble, n if sampled else 0, draws.seed)


def _without_variance(solution: Solution, statistics: list[Statistic], ensemble: str) -> list[Statistic]:
    """The analytic statistics that a power law gives an infinite mean or variance."""
    found = []
    for statistic in statistics if has_infinite_variance(solution.fitted) else []:
        try:
            if statistic.probe is not None and statistic.is_analytic(ensemble):
                statistic.probe.moments(ensemble)
        except DeclarationError:
            found.append(statistic)
    return found


def _measure_draws(solution: Solution, statistics: list[Statistic], draws: Draws) -> dict[Statistic, list[Array]]:
    """Each statistic on each draw, in one pass over the draws."""
    drawn: dict[Statistic, list[Array]] = {statistic: [] for statistic in statistics}
    for number, network in enumerate(tracked(draws, "Measuring the draws")):
        for statistic, values in drawn.items():
            values.append(statistic.measure(network))
        if number == 0:  # only a first result tells how long each statistic is
            per_draw = sum(values[0].size for values in drawn.values())
            solution.resources.require(BYTES_PER_DRAWN_VALUE * len(draws) * per_draw, "Keeping the values of all draws")
    return drawn


def _from_draws(rows: Array, level: float) -> _Distribution:
    """From a row for each draw. An entry that never varies gets a spread of exactly 0."""
    varies = np.ptp(rows, axis=0) > 0
    spread = np.where(varies, rows.std(axis=0, ddof=1), 0.0)
    low, high = np.quantile(rows, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return _Distribution("sampled", rows.mean(axis=0), spread, low, high, rows)


def _from_moments(probe: Probe, ensemble: str, level: float) -> _Distribution:
    """The band is that of a normal law with the exact mean and variance."""
    mean, variance = probe.moments(ensemble)
    spread = np.sqrt(variance)
    half_width = NormalDist().inv_cdf((1 + level) / 2) * spread
    return _Distribution("analytic", mean, spread, mean - half_width, mean + half_width)


def _columns(observed: Array | None, distribution: _Distribution) -> dict[str, Array]:
    _, mean, spread, low, high, draws = distribution
    if observed is None:
        observed = np.full(len(mean), np.nan)
    with np.errstate(all="ignore"):
        steady = spread <= NO_SPREAD * np.abs(mean)
        at_mean = np.isclose(observed, mean, rtol=SAME_VALUE, atol=SAME_VALUE)
        z = np.where(steady & at_mean, 0.0, (observed - mean) / spread)
    p = special.erfc(np.abs(z) / np.sqrt(2)) if draws is None else _empirical_p(observed, draws)
    return {"observed": observed, "expected": mean, "spread": spread, "z": z, "low": low, "high": high, "p": p}


def _empirical_p(observed: Array, draws: Array) -> Array:
    """Twice the smaller tail. The observed network counts as one more draw, so that no p-value is too small."""
    tie = NO_SPREAD * np.abs(observed)
    fewer = np.minimum(np.sum(draws >= observed - tie, axis=0), np.sum(draws <= observed + tie, axis=0))
    return np.where(np.isnan(observed), np.nan, np.minimum(2 * (fewer + 1) / (len(draws) + 1), 1.0))


class Structure(Mapping[str, pd.DataFrame]):
    """What `Fit.test_structure` returns: by name, a frame of observed, expected, spread, z, low, high and p.

    A frame has one row for a number, and else a row for each node, group or bin. `count_distribution` (edges by count)
    and `cost_distribution` (events by distance) are indexed by intervals closed on the left; the last of the costs
    is unbounded. `observed`, `z` and `p` are missing if the fit has no observed network. `expected`,
    `spread` and `z` are missing for a sum of counts under a power law whose variance is infinite.

    Attributes
    ----------
    methods : dict
        For each name, "analytic" or "sampled".
    ensemble : str
        The ensemble that the network is set against.
    n_draws : int
        How many networks were drawn; 0 if every statistic is analytic.
    seed : int
        Repeats the draws.
    """

    def __init__(
        self, frames: dict[str, pd.DataFrame], methods: dict[str, str], ensemble: str, n_draws: int, seed: int
    ) -> None:
        self._frames = frames
        self.methods = methods
        self.ensemble = ensemble
        self.n_draws = n_draws
        self.seed = seed

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            raise KeyError(f"{name!r} was not tested. {nearest(str(name), self._frames)}")
        return self._frames[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._frames)

    def __len__(self) -> int:
        return len(self._frames)

    @property
    def table(self) -> pd.DataFrame:
        """All the frames as one, with the columns statistic and group in front, and method before p."""
        parts = []
        for name, frame in self.items():
            labels = pd.DataFrame({"statistic": name, "group": [_group_text(group) for group in frame.index]})
            part = labels.join(frame.reset_index(drop=True))
            part.insert(part.columns.get_loc("p"), "method", self.methods[name])
            parts.append(part)
        return pd.concat(parts, ignore_index=True)

    def write(self, path: PathLike) -> None:
        """Write `table` to a file: CSV, or a workbook or Parquet if its name says so.

        Parameters
        ----------
        path : str or path
            "-" is standard output.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_table(self.table, path)

    def __str__(self) -> str:
        drawn = f", {self.n_draws:,} draws with seed {self.seed}" if self.n_draws else ""
        width = max(len(name) for name in [*self, "statistic"])
        heads = "".join(f"{head:>13}" for head in PRINTED_COLUMNS)
        lines = [f"Against the {self.ensemble} ensemble{drawn}.", f"{'statistic':<{width}}  method  {heads}"]
        for name, frame in self.items():
            lines.append(f"{name:<{width}}  {self.methods[name]:<8}{_frame_text(frame)}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Structure: {', '.join(self)}>"


def _group_text(group: object) -> str:
    return ", ".join(map(str, group)) if isinstance(group, tuple) else str(group)


def _frame_text(frame: pd.DataFrame) -> str:
    """The figures of a single number, or else how many rows stand out."""
    if len(frame) == 1:
        row = frame.iloc[0]
        return "".join(
            f"{row[column]:13.{2 if column == 'p' else 6}g}".replace("nan", "  -") for column in PRINTED_COLUMNS
        )
    text = f"{len(frame):13,} values"
    if frame["z"].notna().any():
        notable = (frame["z"].abs() > NOTABLE_Z).sum()
        text += f", {notable:,} with |z| > {NOTABLE_Z}"
    return text
