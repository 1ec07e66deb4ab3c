"""Any statistic of the network against its distribution in the ensemble."""

from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from multiedge.analysis.sampling import sample
from multiedge.analysis.structure_statistics import resolve
from multiedge.files import PathLike
from multiedge.fitting.solution import Solution
from multiedge.writers import write_csv
from multiedge_derive.errors import InputError, nearest
from multiedge_numeric.data import Array


def test_structure(
    solution: Solution,
    statistics: Any = None,
    *,
    n: int = 100,
    seed: int | None = None,
    ensemble: str | None = None,
    level: float = 0.95,
    threads: int | None = None,
    client: Any = None,
) -> "Structure":
    """The observed value, expectation, spread and z-score of each statistic.

    statistics: one or a list of built-in names, declarations and functions of a `Network`, or a dict of these by name.
        By default, every built-in one that applies. Declarations are summed analytically wherever the ensemble allows.
    n, seed, ensemble, threads, client: as in `sample`, for the statistics that need draws.
    level: the share of the ensemble that lies between `low` and `high`.
    """

    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(f"The level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    ensemble = solution.ensemble if ensemble is None else ensemble
    draws = sample(solution, n, seed=seed, ensemble=ensemble, threads=threads, client=client)
    wanted = resolve(solution, statistics, draws)
    drawn: dict[Any, list[Array]] = {s: [] for s in wanted if not (s.probe and s.probe.has_moments(ensemble))}
    if drawn and n < 2:
        raise InputError("A spread cannot be told from one draw. Ask for 2 or more.")
    observed = {s: s.measure(solution.network) for s in wanted} if solution.data.observed else {}
    for count, network in enumerate(draws if drawn else ()):
        for statistic, values in drawn.items():
            values.append(statistic.measure(network))
        if count == 0:
            solution.resources.require(
                12 * n * sum(v[0].size for v in drawn.values()), "Keeping the values of all draws"
            )
    frames, methods = {}, {}
    for statistic in wanted:
        if statistic.probe is None or statistic in drawn:
            rows = np.array(drawn.pop(statistic))
            mean, spread = rows.mean(axis=0), np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0, ddof=1), 0.0)
            method, band = "sampled", np.quantile(rows, [(1 - level) / 2, (1 + level) / 2], axis=0)
        else:
            mean, variance = statistic.probe.moments(ensemble)
            method, spread = "analytic", np.sqrt(variance)
            band = mean + np.outer([-1, 1], NormalDist().inv_cdf((1 + level) / 2) * spread)
        for name, frame in statistic.frames(_columns(observed.get(statistic), mean, spread, band)).items():
            frames[name], methods[name] = frame, method
    return Structure(frames, methods, ensemble, n if "sampled" in methods.values() else 0, draws.seed)


def _columns(observed: "Array | None", mean: Array, spread: Array, band: Array) -> dict[str, Array]:

    observed = np.full(len(mean), np.nan) if observed is None else observed
    # A statistic that cannot vary differs from its mean by the fit's residual at most.
    steady = spread <= 1e-12 * np.abs(mean)
    with np.errstate(all="ignore"):
        z = np.where(steady & np.isclose(observed, mean, rtol=1e-6, atol=1e-6), 0.0, (observed - mean) / spread)
    return {"observed": observed, "expected": mean, "spread": spread, "z": z, "low": band[0], "high": band[1]}


class Structure(Mapping[str, pd.DataFrame]):
    """What `Fit.test_structure` returns: by name, a frame with the columns observed, expected, spread, z, low, high.

    A frame has one row for a number, and else a row for each node, group or bin. `count_distribution` (edges by count)
    and `cost_distribution` (events by distance) are indexed by intervals closed on the left; the last of the costs
    is unbounded. `observed` and `z` are missing if the fit has no observed network.
    `methods` says of each name whether it is "analytic" or "sampled" from `n_draws` draws with this `seed`.
    """

    def __init__(
        self, frames: dict[str, pd.DataFrame], methods: dict[str, str], ensemble: str, n_draws: int, seed: int
    ) -> None:
        self._frames, self.methods, self.ensemble, self.n_draws, self.seed = frames, methods, ensemble, n_draws, seed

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
        """All the frames as one, with the columns statistic and group in front and method at the end."""

        parts = []
        for name, frame in self.items():
            groups = [", ".join(map(str, g)) if isinstance(g, tuple) else str(g) for g in frame.index]
            labels = pd.DataFrame({"statistic": name, "group": groups})
            parts.append(labels.join(frame.reset_index(drop=True)).assign(method=self.methods[name]))
        return pd.concat(parts, ignore_index=True)

    def write(self, path: PathLike) -> None:
        """Write `table` as CSV; "-" is standard output."""

        write_csv(self.table, path)

    def __str__(self) -> str:
        drawn = f", {self.n_draws:,} draws with seed {self.seed}" if self.n_draws else ""
        width = max(map(len, [*self, "statistic"]))
        heads = "".join(f"{head:>13}" for head in ("observed", "expected", "spread", "z"))
        lines = [f"Against the {self.ensemble} ensemble{drawn}.", f"{'statistic':<{width}}  method  {heads}"]
        for name, frame in self.items():
            if len(frame) == 1:
                text = "".join(f"{value:13.6g}".replace("nan", "  -") for value in frame.iloc[0, :4])
            else:
                beyond = f", {(frame['z'].abs() > 2).sum():,} with |z| > 2" if frame["z"].notna().any() else ""
                text = f"{len(frame):13,} values{beyond}"
            lines.append(f"{name:<{width}}  {self.methods[name]:<8}{text}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Structure: {', '.join(self)}>"
