"""Which pairs hold more events, or fewer, than the ensemble explains."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from multiedge.files import PathLike
from multiedge.fitting.solution import Solution
from multiedge.network import Network, observed_data
from multiedge.readers import read
from multiedge.writers import write_csv
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_numeric.data import Array, Data
from multiedge_numeric.fitted.tails import log_tails
from multiedge_numeric.inference.significance import CORRECTIONS, dispersion, log_threshold
from multiedge_numeric.problem.layout import CHUNK
from multiedge_numeric.sampling.method import Batch

TAILS = {"above": "more events", "below": "fewer events", "both": "more or fewer events"}
LN10 = math.log(10)
OVER_DISPERSED = 1.5


def test(
    solution: Solution,
    *,
    alpha: float = 0.05,
    correction: str = "benjamini-hochberg",
    absent: bool = False,
    tail: str = "above",
    network: Any = None,
) -> "Significance":
    """Test each pair's count against its law, with a correction for testing every allowed pair.

    correction: benjamini-hochberg (alpha is the false discovery rate), bonferroni (the chance of any error) or none.
    absent: list the empty pairs too. They are counted among the tests either way.
    tail: what is significant: counts `above` the expectation, `below` it, or `both`.
    network: another network on the same nodes, to test in place of the fitted one.
    """

    if isinstance(alpha, bool) or not (isinstance(alpha, float | int) and 0 < alpha < 1):
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05.")
    for what, value, known in (("correction", correction, CORRECTIONS), ("tail", tail, tuple(TAILS))):
        if value not in known:
            raise InputError(f"There is no {what} {value!r}. {nearest(str(value), known)}")
    data = solution.data if network is None else _on_nodes_of(solution.data, network)
    if not data.observed:
        raise InputError("This fit has targets but no observed network to test. Fit an edge list, or pass network=.")
    return Significance(solution, data, alpha, correction, tail, absent)


def _on_nodes_of(data: Data, network: Any) -> Data:
    """The edges of another network, on the nodes and attributes of the fitted one."""

    other = observed_data(network if isinstance(network, Network) else read(network, kind=data.kind))
    if other.kind != data.kind:
        raise InputError(f"The network to test is {other.kind}, but the fit is {data.kind}. Read both as one kind.")
    ends = []
    for side, own in ((data.origins, other.source), (data.destinations, other.target)):
        found = pd.Index(data.ids[side]).get_indexer(other.ids)[own]
        if (found < 0).any():
            strangers = listed(dict.fromkeys(other.ids[own[found < 0]]))
            raise InputError(f"The network to test has nodes that the fit lacks: {strangers}. Fit with those nodes.")
        ends.append(side[found])
    ((i, j, counts),) = Batch.of(data, 0 * ends[0], ends[0], ends[1], other.weight).split(1)
    return replace(data, source=i, target=j, weight=counts, observed=True)


class Significance:
    """What `Fit.test` returns.

    `n_significant` of the `n_tests` allowed pairs have a p-value of at most 10 ** `log10_threshold`.
    """

    def __init__(self, solution: Solution, data: Data, alpha: float, correction: str, tail: str, absent: bool) -> None:

        self._solution, self._data, self._absent = solution, data, absent
        self.alpha, self.correction, self.tail = alpha, correction, tail
        self.n_tests = solution.fitted.layout.n_pairs
        self._occupied = [self._tested(*chunk) for chunk in self._edges()]
        # An empty pair is never high, but it can be low.
        chunks = self._occupied if tail == "above" else self._all_pairs()
        small = np.concatenate([log_p[log_p <= math.log(alpha)] for log_p in map(self._log_p, chunks)])
        self._threshold = log_threshold(small, self.n_tests, alpha, correction)
        self.log10_threshold = self._threshold / LN10
        self.n_significant = int(np.sum(small <= self._threshold))

    @cached_property
    def table(self) -> pd.DataFrame:
        """source, target, observed, expected, log10_p_above, log10_p_below and significant, a row for each pair."""

        if self._absent:
            self._solution.resources.require(150 * self._data.n_pairs, "A table of all pairs")
        return pd.concat(self._frames(), ignore_index=True)

    @cached_property
    def over_dispersion(self) -> float | None:
        """Squared deviations over what the law expects of them: about 1 if it is right. None if nothing can vary."""

        fitted = self._solution.fitted
        total, expected, pairs = dispersion(fitted, self._edges())
        # Multipliers fitted to this very network take up some of its freedom, unless they are too few to matter.
        if self._data is self._solution.data and fitted.targets.observed and 0 < pairs < 1000 * fitted.layout.size:
            expected *= 1 - self._solution.estimates.n_parameters / pairs
        return total / expected if expected > 0 else None

    def backbone(self) -> Network:
        """The significant edges with their counts, on all the nodes."""

        keep, data = np.concatenate([self._log_p(chunk) <= self._threshold for chunk in self._occupied]), self._data
        return Network(replace(data, source=data.source[keep], target=data.target[keep], weight=data.weight[keep]))

    def write(self, path: PathLike) -> None:
        """Stream the table to a CSV file; "-" is standard output."""

        write_csv(self._frames(), path)

    def __str__(self) -> str:
        backbone, data = self.backbone(), self._data
        rule = "no correction" if self.correction == "none" else self.correction.title()
        lines = [
            f"{self.n_significant:,} of {self.n_tests:,} pairs hold {TAILS[self.tail]} than expected "
            f"({rule}, alpha {self.alpha:g}: p <= {10**self.log10_threshold:.3g}).",
            f"Backbone: {backbone.n_edges:,} of {len(data.weight):,} edges, "
            f"{backbone.n_events:,} of {data.weight.sum():,} events.",
        ]
        if (dispersion := self.over_dispersion) is not None:
            lines.append(f"Over-dispersion: {dispersion:.3g} (1 if counts vary as the law says).")
            if dispersion > OVER_DISPERSED:
                lines.append(
                    "Counts vary more than that, so small p-values are common: rank by them, or widen the law."
                )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Significance: {self.n_significant:,} of {self.n_tests:,} pairs, {self.correction} at {self.alpha:g}>"

    def _edges(self) -> Iterator[tuple[Array, Array, Array]]:

        data = self._data
        for first in range(0, max(len(data.weight), 1), CHUNK):
            part = slice(first, first + CHUNK)
            yield data.source[part], data.target[part], data.weight[part]

    def _all_pairs(self) -> Iterator[tuple[Array, ...]]:
        """Every allowed pair, and any other that holds events."""

        data = self._data
        for pairs, allowed in self._solution.fitted.layout.every_pair():
            counts = data.counts.lookup(pairs.i, pairs.j, 0).astype(np.int64)
            i, j = np.broadcast_arrays(pairs.i, pairs.j)
            chosen = allowed | (counts > 0)
            yield self._tested(i[chosen], j[chosen], counts[chosen])

    def _tested(self, i: Array, j: Array, counts: Array) -> tuple[Array, ...]:

        fitted = self._solution.fitted
        laws, canonical = fitted.at(i, j), self._solution.ensemble == "canonical" and fitted.events > 0
        return i, j, counts, laws.mean, *log_tails(laws, counts, fitted.events if canonical else None)

    def _log_p(self, chunk: tuple[Array, ...]) -> Array:

        above, below = chunk[-2:]
        return {"above": above, "below": below}.get(self.tail, np.minimum(above, below) + math.log(2))

    def _frames(self) -> Iterator[pd.DataFrame]:

        ids = self._data.ids
        for chunk in self._all_pairs() if self._absent else self._occupied:
            i, j, counts, mean, above, below = chunk
            columns = {"source": ids[i], "target": ids[j], "observed": counts, "expected": mean}
            tails = {"log10_p_above": above / LN10, "log10_p_below": below / LN10}
            yield pd.DataFrame(columns | tails | {"significant": self._log_p(chunk) <= self._threshold})
