"""A fitted model."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp

from multiedge.analysis import comparison, microcanonical, sampling, significance, structure, verification
from multiedge.display import plots, report
from multiedge.fitting import multipliers
from multiedge.network import Network
from multiedge.saved import save_load
from multiedge_derive.errors import MultiedgeWarning
from multiedge_derive.laws import entropy as information
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.inference.identification import Estimates, estimates
from multiedge_numeric.kernels import generate
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import CHUNK

if TYPE_CHECKING:
    from multiedge.api import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """An ensemble that meets every target to within `tolerance`. Made by `Model.fit` and `multiedge.load`."""

    model: "Model"
    network: Network
    _fitted: Ensemble
    tolerance: float
    _method: str
    _steps: int
    solve_seconds: float
    _resources: Resources

    sample = sampling.sample
    test = significance.test
    test_structure = structure.test_structure
    report = report.report
    save = save_load.save
    verify = verification.verify
    polish = verification.polish
    standard_errors = comparison.standard_errors
    gaussian_correction = microcanonical.gaussian_correction

    @property
    def ensemble(self) -> str:
        return self.model.ensemble

    @property
    def worst_residual(self) -> float:
        """The largest |expected - target| / max(|target|, 1)."""
        return float(self._fitted.residuals.max())

    @property
    def log_likelihood(self) -> float | None:
        """ln P(observed matrix), base measure included. None if the targets are not those of an observed network."""
        if not self._fitted.targets.observed:
            return None
        return self._fitted.log_likelihood - self._exact_total

    @property
    def entropy(self) -> float:
        """The minimum of the dual; for distinguishable events, the entropy of their configurations."""
        labelled = self._of_total(information.log_labellings()) if self.model._system.distinguishable else 0.0
        return self._fitted.entropy + labelled + self._exact_total

    @cached_property
    def binary_entropy(self) -> float:
        """The part of the entropy that lies in which pairs are occupied, each pair taken on its own."""
        x = sp.Symbol("x", real=True)
        formula, tiles = information.binary_entropy(x), self._fitted.tiles()
        return float(sum(np.sum(generate.evaluate(formula, {x: self._log_p_empty(laws)}) * n) for laws, n in tiles))

    @property
    def distinguishable_entropy(self) -> float:
        """The rest of the entropy: how events fall on the occupied pairs."""
        return self.entropy - self.binary_entropy

    @property
    def multipliers(self) -> Mapping[str, Any]:
        """By constraint: a float, or a Series by node or group. One at a limit is infinite."""
        return multipliers.Multipliers(self._fitted, self._estimates)

    @property
    def n_parameters(self) -> int:
        """The number of multipliers that the targets identify."""
        return self._estimates.n_parameters

    @property
    def plot(self) -> plots.Plots:
        """Plots of the fit, each of which takes and returns matplotlib axes."""
        return plots.Plots(self)

    def constraints(self) -> pd.DataFrame:
        """A row for each constraint: group, target, expected, residual, multiplier, status and finite_part."""
        return multipliers.table(self._fitted, self._estimates)

    def pairs(self, absent: bool = False) -> pd.DataFrame:
        """source, target, observed, expected and p_occupied for the occupied pairs.

        With `absent`, or if there is no observed network, for every allowed pair.
        """
        if absent or not self.network._data.observed:
            self._resources.require(100 * self.network._data.n_pairs, "A table of all pairs")
        return pd.concat(self._pair_frames(absent), ignore_index=True)

    def matrix(self) -> pd.DataFrame:
        """The expected counts as a labelled matrix, origins by destinations."""
        data = self.network._data
        self._resources.require(16 * len(data.origins) * len(data.destinations), "The matrix of expected counts")
        blocks = [self._fitted.at(pairs.i, pairs.j).mean for pairs, _ in self._fitted.layout.every_pair()]
        return pd.DataFrame(np.concatenate(blocks), data.ids[data.origins], data.ids[data.destinations], copy=False)

    def forecast(self, network: Any = None, *, keep: Iterable[str] | None = None, **options: Any) -> "Fit":
        """Fit again to new margins (`targets=`) or new costs (a new network), holding the multipliers in `keep`.

        By default that is every constraint but the total and the plain sums per node. Takes the options of `Model.fit`.
        """
        from multiedge.fitting.forecast import forecast

        return forecast(self, network, keep, options)

    def summary(self) -> str:
        """What was fixed, over which pairs, how closely, and what came out."""
        from multiedge.display.summary import summary

        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """The headline figures, as `multiedge fit --json` prints them."""
        from multiedge.display.summary import figures

        return figures(self)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        names = ", ".join(constraint.name for constraint in self.model.constraints)
        return f"<Fit of {names} on {self.network.n_nodes:,} nodes, worst residual {self.worst_residual:.1e}>"

    @cached_property
    def _estimates(self) -> Estimates:
        found = estimates(self._fitted, self.tolerance, self._resources)
        for caution in multipliers.cautions(self._fitted, found):
            warnings.warn(caution, MultiedgeWarning, stacklevel=5)
        return found

    @property
    def _exact_total(self) -> float:
        canonical = self.ensemble == "canonical" and self._fitted.events > 0
        return self._of_total(information.log_p_exact_total()) if canonical else 0.0

    def _of_total(self, formula: sp.Expr) -> float:
        return float(generate.evaluate(formula, {information.total: self._fitted.events}))

    def _log_p_empty(self, laws: PairLaws) -> Array:
        if self.ensemble != "canonical" or self._fitted.events == 0:
            return laws.log_p_empty
        mean = sp.Symbol("m", positive=True)
        values = {mean: laws.moments.mean, information.total: self._fitted.events}
        return generate.evaluate(information.canonical_log_p_empty(mean), values)

    def _listed_pairs(self, absent: bool) -> Iterator[tuple[Array, Array, Array]]:
        """Sources, targets and observed counts, a chunk at a time: of the occupied pairs, or of all allowed ones."""
        layout, data = self._fitted.layout, self.network._data
        if data.observed and not absent:
            for first in range(0, len(data.weight), CHUNK):
                yield (
                    data.source[first : first + CHUNK],
                    data.target[first : first + CHUNK],
                    data.weight[first : first + CHUNK],
                )
            return
        known, counts = layout.support.known, data.counts
        for pairs, allowed in layout.every_pair():
            if known is not None:
                once = pairs.i <= pairs.j if data.kind == "undirected" else True
                allowed = allowed | (once & ~np.isnan(known.lookup(pairs.i, pairs.j)))
            i, j = (ends[allowed] for ends in np.broadcast_arrays(pairs.i, pairs.j))
            yield i, j, counts.lookup(i, j, 0).astype(np.int64)

    def _pair_frames(self, absent: bool) -> Iterator[pd.DataFrame]:
        data = self.network._data
        for i, j, counts in self._listed_pairs(absent):
            laws = self._fitted.at(i, j)
            columns = {
                "source": data.ids[i],
                "target": data.ids[j],
                "observed": counts if data.observed else pd.array([None] * len(i), "Int64"),
                "expected": laws.mean,
                "p_occupied": np.where(laws.known > 0, 1.0, 0.0 - np.expm1(self._log_p_empty(laws))),
            }
            yield pd.DataFrame(columns)
