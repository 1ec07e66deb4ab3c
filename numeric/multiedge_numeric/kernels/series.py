"""Sums over t that have no stable closed form, added term by term on the runs of counts that matter.

Many sums are taken at once: `fields` has a row for each statistic and a column for each sum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Optional

import numpy as np

from multiedge_numeric.kernels.heavy_runs import Search, TermBlock, largest_of_each, searches
from multiedge_numeric.kernels.power_tail import power_tail
from multiedge_numeric.kernels.zones import Floats, Summand


class CentredSums(NamedTuple):
    """Sums over the terms of each run, divided by its largest term. d is a statistic less its value at that term.

    Moments about the largest term keep the variance free of cancellation.
    """

    owners: Floats
    centre: Floats  # ln base and the statistics at the largest term
    mass: Floats  # of 1, without the largest term
    first: Floats  # of d: a row for each statistic
    second: Floats  # of d d': a row for each entry of the upper triangle


@dataclass(frozen=True)
class SeriesSum:
    """ln of the sum of exp(log base + fields . statistics) over t, then the means, then the covariances.

    The result is NaN where the sum may diverge, or needs too many terms. The moments of a power law may be infinite.
    """

    summand: Summand
    whole: Callable[..., Any] | None = None  # field -> ln of the sum from the head's start, and two derivatives
    # Not quoted as a whole: `dataclass` would look this module up, and an exported copy may be in no `sys.modules`.
    head: Optional["SeriesSum"] = None  # the terms of the whole that this sum leaves out

    def __call__(self, *fields: Floats) -> tuple[Floats, ...]:
        shaped = np.broadcast_arrays(*map(np.atleast_1d, fields))
        flat = np.array([field.ravel() for field in shaped], float)
        with np.errstate(all="ignore"):
            results = self._direct(flat) if self.whole is None else self._by_complement(flat)
        return tuple(result.reshape(shaped[0].shape) for result in results)

    def _by_complement(self, fields: Floats) -> Floats:
        """The whole less its head where that loses no digits; elsewhere the tail is short.

        The whole is a mixture of head and tail, so the laws of total mean and variance give those of the tail.
        """
        assert self.whole is not None and self.head is not None
        log_all, mean_all, variance_all = self.whole(fields[0])
        log_head, mean_head, variance_head = self.head(fields[0])
        head_share = np.exp(log_head - log_all)

        log_tail = log_all + np.log1p(-head_share)
        mean = (mean_all - head_share * mean_head) / (1 - head_share)
        spread = (variance_all - head_share * variance_head) / (1 - head_share)
        variance = spread - head_share * (mean - mean_head) ** 2
        results = np.array([log_tail, mean, variance])

        light_tail = head_share > 0.5
        results[:, light_tail] = self._direct(fields[:, light_tail])
        return results

    def _direct(self, fields: Floats) -> Floats:
        """A row for each result: by quadrature where the terms fall slowly and that is accurate, and else by terms."""
        tail = power_tail(self.summand)
        factors = np.vstack([np.ones(fields.shape[1]), fields])
        if tail is None or not (slow := tail.suits(factors)).any():
            return self._by_terms(fields)
        found = tail.results(factors[:, slow], self.summand.low)
        results = np.full((len(found), len(slow)), np.nan)
        results[:, slow] = found
        left = np.isnan(results[0])
        results[:, left] = self._by_terms(fields[:, left])
        return results

    def _by_terms(self, fields: Floats) -> Floats:
        size, n_sums = fields.shape
        results = np.full((1 + size + size * (size + 1) // 2, n_sums), np.nan)
        high = np.inf if self.summand.high is None else self.summand.high
        for batch, search in searches(self.summand, fields, self.summand.low, high):
            parts = [_block_sums(block) for block in search.blocks()]
            if parts:
                runs = CentredSums(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))
                results[:, batch] = np.where(search.refused, np.nan, _combined(runs, search))
        return results


def _triangle(size: int) -> list[tuple[int, int]]:
    return [(k, m) for k in range(size) for m in range(k, size)]


def _block_sums(block: TermBlock) -> CentredSums:
    largest = block.logs.argmax(axis=0), np.arange(len(block.owners))
    centre = block.rows[:, largest[0], largest[1]]
    weights = np.exp(block.logs - block.logs[largest])
    weights[largest] = 0.0
    d = block.rows[1:] - centre[1:, None]
    weighted = weights * d
    second = [np.einsum("ij,ij->j", weighted[k], d[m]) for k, m in _triangle(len(d))]
    return CentredSums(block.owners, centre, weights.sum(axis=0), weighted.sum(axis=1), np.array(second))


def _combined(runs: CentredSums, search: Search) -> Floats:
    """The results of each sum, from those of its runs, which are moved to the largest term of all."""
    owners = runs.owners
    n_sums = len(search.refused)
    factors = np.take(search.factors, owners, axis=1)
    central = largest_of_each(owners, (runs.centre * factors).sum(axis=0), n_sums)
    centre = np.take(runs.centre, central, axis=1)
    change = runs.centre - np.take(centre, owners, axis=1)
    scale = np.exp((change * factors).sum(axis=0))

    def total(values: Floats) -> Floats:
        return np.bincount(owners, scale * values, n_sums)

    off_centre = central[owners] != np.arange(len(owners))
    mass = total(runs.mass + off_centre)
    step = change[1:]
    first = runs.first + (1 + runs.mass) * step
    shift = [total(values) / (1 + mass) for values in first]
    covariances = [
        total(second + step[k] * first[m] + step[m] * runs.first[k]) / (1 + mass) - shift[k] * shift[m]
        for second, (k, m) in zip(runs.second, _triangle(len(step)), strict=True)
    ]
    log_sum = (centre * search.factors).sum(axis=0) + np.log1p(mass)
    return np.vstack([log_sum, centre[1:] + shift, covariances])
