"""Which pairs hold more events, or fewer, than the ensemble explains."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multiedge.files import PathLike
from multiedge.fitting.solution import CountedPairs, Solution, edge_chunk
from multiedge.network import Network, observed_data
from multiedge.readers import read
from multiedge.writers.formats import write_table
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_numeric.data import Array, Data
from multiedge_numeric.fitted.tails import log_tails
from multiedge_numeric.inference.significance import CORRECTIONS, dispersion, log_threshold
from multiedge_numeric.problem.layout import CHUNK
from multiedge_numeric.sampling.batch import Batch

TAILS = {"above": "more events", "below": "fewer events", "both": "more or fewer events"}
LN10 = math.log(10)
OVER_DISPERSED = 1.5  # beyond this over-dispersion, the user is told that small p-values are common
MANY_PAIRS_PER_MULTIPLIER = 1000  # from here on, the freedom that the multipliers take up is not worth counting
BYTES_PER_TABLE_ROW = 150  # what the memory budget is charged


def test(
    solution: Solution, *, alpha: float, correction: str, absent: bool = False, tail: str = "above", network: Any = None
) -> "Significance":
    """Check the arguments of `Fit.test`, and test the fitted network or the given one."""
    if isinstance(alpha, bool) or not (isinstance(alpha, float | int) and 0 < alpha < 1):
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05.")
    if correction not in CORRECTIONS:
        raise InputError(f"There is no correction {correction!r}. {nearest(str(correction), CORRECTIONS)}")
    if tail not in tuple(TAILS):
        raise InputError(f"There is no tail {tail!r}. {nearest(str(tail), tuple(TAILS))}")
    data = solution.data if network is None else _on_nodes_of(solution.data, network)
    if not data.observed:
        raise InputError("This fit has targets but no observed network to test. Fit an edge list, or pass network=.")
    return Significance(solution, data, alpha, correction, tail, absent)


def _on_nodes_of(data: Data, network: Any) -> Data:
    """The edges of another network, on the nodes and attributes of the fitted one."""
    other = observed_data(network if isinstance(network, Network) else read(network, kind=data.kind))
    if other.kind != data.kind:
        raise InputError(f"The network to test is {other.kind}, but the fit is {data.kind}. Read both as one kind.")

    def positions(side: Array, their_ends: Array) -> Array:
        found = pd.Index(data.ids[side]).get_indexer(other.ids)[their_ends]
        if (found < 0).any():
            strangers = listed(dict.fromkeys(other.ids[their_ends[found < 0]]))
            raise InputError(f"The network to test has nodes that the fit lacks: {strangers}. Fit with those nodes.")
        return side[found]

    sources = positions(data.origins, other.source)
    targets = positions(data.destinations, other.target)
    # As the only draw of a batch, the edges are put in the order that `Data` needs.
    batch = Batch.of(data, np.zeros_like(sources), sources, targets, other.weight)
    i, j, counts = batch.split(1)[0]
    return replace(data, source=i, target=j, weight=counts, observed=True)


class _TestedPairs(NamedTuple):
    """Pairs with ln P(t >= observed) and ln P(t <= observed)."""

    i: Array
    j: Array
    observed: Array
    expected: Array
    log_p_above: Array
    log_p_below: Array


class Significance:
    """What `Fit.test` returns.

    Attributes
    ----------
    alpha : float
        As given to `Fit.test`.
    correction, tail : str
        Likewise.
    n_tests : int
        The number of allowed pairs.
    n_significant : int
        How many of them have a p-value of at most 10 ** `log10_threshold`.
    log10_threshold : float
        Where the correction draws the line.
    """

    def __init__(self, solution: Solution, data: Data, alpha: float, correction: str, tail: str, absent: bool) -> None:
        self._solution = solution
        self._data = data
        self._absent = absent
        self.alpha = alpha
        self.correction = correction
        self.tail = tail
        self.n_tests = solution.fitted.layout.n_pairs
        self._occupied = [self._tested(*chunk) for chunk in self._edges()]

        # An empty pair is never high, but it can be low.
        chunks = self._occupied if tail == "above" else self._all_pairs()
        # No correction passes a p-value above alpha, so only the others need be kept.
        candidates = np.concatenate([log_p[log_p <= math.log(alpha)] for log_p in map(self._log_p, chunks)])
        self._threshold = log_threshold(candidates, self.n_tests, alpha, correction)
        self.log10_threshold = self._threshold / LN10
        self.n_significant = int(np.sum(candidates <= self._threshold))

    @cached_property
    def table(self) -> pd.DataFrame:
        """source, target, observed, expected, log10_p_above, log10_p_below and significant, a row for each pair."""
        if self._absent:
            self._solution.resources.require(BYTES_PER_TABLE_ROW * self._data.n_pairs, "A table of all pairs")
        return pd.concat(self._frames(), ignore_index=True)

    @cached_property
    def over_dispersion(self) -> float | None:
        """Squared deviations over what the law expects of them: about 1 if it is right. None if nothing can vary."""
        fitted = self._solution.fitted
        total, expected, pairs = dispersion(fitted, self._edges())
        # Multipliers fitted to this very network take up some of its freedom.
        fitted_to_these_counts = self._data is self._solution.data and fitted.targets.observed
        if fitted_to_these_counts and 0 < pairs < MANY_PAIRS_PER_MULTIPLIER * fitted.layout.size:
            expected *= 1 - self._solution.estimates.n_parameters / pairs
        return total / expected if expected > 0 else None

    def backbone(self) -> Network:
        """The significant edges.

        Returns
        -------
        Network
            Those edges with their counts, on all the nodes.
        """
        data = self._data
        keep = np.concatenate([self._is_significant(chunk) for chunk in self._occupied])
        return Network(replace(data, source=data.source[keep], target=data.target[keep], weight=data.weight[keep]))

    def write(self, path: PathLike) -> None:
        """Stream `table` to a file: CSV, or a workbook or Parquet if its name says so.

        Parameters
        ----------
        path : str or path
            "-" is standard output.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_table(self._frames(), path)

    def __str__(self) -> str:
        backbone = self.backbone()
        counts = self._data.weight
        rule = "no correction" if self.correction == "none" else self.correction.title()
        lines = [
            f"{self.n_significant:,} of {self.n_tests:,} pairs hold {TAILS[self.tail]} than expected "
            f"({rule}, alpha {self.alpha:g}: p <= {10**self.log10_threshold:.3g}).",
            f"Backbone: {backbone.n_edges:,} of {len(counts):,} edges, "
            f"{backbone.n_events:,} of {counts.sum():,} events.",
        ]
        if self.over_dispersion is not None:
            lines.append(f"Over-dispersion: {self.over_dispersion:.3g} (1 if counts vary as the law says).")
            if self.over_dispersion > OVER_DISPERSED:
                lines.append(
                    "Counts vary more than that, so small p-values are common: rank by them, or widen the law."
                )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Significance: {self.n_significant:,} of {self.n_tests:,} pairs, {self.correction} at {self.alpha:g}>"

    def _edges(self) -> Iterator[CountedPairs]:
        """A network with no edges gives one empty chunk, so that its table still has columns."""
        for first in range(0, max(len(self._data.weight), 1), CHUNK):
            yield edge_chunk(self._data, first)

    def _all_pairs(self) -> Iterator[_TestedPairs]:
        """Every allowed pair, and any other that holds events."""
        for pairs, allowed in self._solution.fitted.layout.every_pair():
            counts = self._data.counts.lookup(pairs.i, pairs.j, 0).astype(np.int64)
            i, j = np.broadcast_arrays(pairs.i, pairs.j)
            chosen = allowed | (counts > 0)
            yield self._tested(i[chosen], j[chosen], counts[chosen])

    def _tested(self, i: Array, j: Array, counts: Array) -> _TestedPairs:
        laws = self._solution.fitted.at(i, j)
        above, below = log_tails(laws, counts, self._solution.exact_total)
        return _TestedPairs(i, j, counts, laws.mean, above, below)

    def _log_p(self, pairs: _TestedPairs) -> Array:
        """In the chosen tail. The two-sided p-value is twice the smaller one."""
        if self.tail == "above":
            return pairs.log_p_above
        if self.tail == "below":
            return pairs.log_p_below
        return np.minimum(pairs.log_p_above, pairs.log_p_below) + math.log(2)

    def _is_significant(self, pairs: _TestedPairs) -> Array:
        return self._log_p(pairs) <= self._threshold

    def _frames(self) -> Iterator[pd.DataFrame]:
        ids = self._data.ids
        chunks = self._all_pairs() if self._absent else self._occupied
        for pairs in chunks:
            columns = {
                "source": ids[pairs.i],
                "target": ids[pairs.j],
                "observed": pairs.observed,
                "expected": pairs.expected,
                "log10_p_above": pairs.log_p_above / LN10,
                "log10_p_below": pairs.log_p_below / LN10,
                "significant": self._is_significant(pairs),
            }
            yield pd.DataFrame(columns)
