"""The law of a pair's count as a whole: its two tails at a count, and draws given that it is occupied."""

import numpy as np

from multiedge_numeric.data import Array
from multiedge_numeric.fitted.classical_laws import LN2, Binomial, log1mexp
from multiedge_numeric.fitted.ensemble import PairLaws
from multiedge_numeric.fitted.pieces import log_sum_exp, runs_of, split_parent


def log_tails(laws: PairLaws, counts: Array, total: float | None = None) -> tuple[Array, Array]:
    """ln P(t >= count) and ln P(t <= count) on a list of pairs. `total` is the number of events, if that is exact."""
    with np.errstate(all="ignore"):
        certain = laws.known
        logs = np.where([counts > certain, counts == certain, counts < certain], 0.0, -np.inf)
        for state, chosen, fields in laws.by_state():
            if runs := runs_of(laws.pair, state):
                values = [run.values(fields) for run in runs]
                weights = np.array([log_sum for log_sum, *_ in values])
                parts = [run.split(own[2], counts[chosen]) for run, own in zip(runs, values, strict=True)]
                logs[:, chosen] = log_sum_exp((weights - log_sum_exp(weights))[:, None] + np.array(parts))
        if total is not None:
            _given_total(logs, laws, counts, total)
        less, equal, more = logs
        # A tail near 1 is known best from what it leaves out.
        above = np.where(less < -LN2, log1mexp(less), np.logaddexp(equal, more))
        below = np.where(more < -LN2, log1mexp(more), np.logaddexp(equal, less))
        return np.minimum(above, 0.0) + 0.0, np.minimum(below, 0.0) + 0.0


def _given_total(logs: Array, laws: PairLaws, counts: Array, total: float) -> None:
    """Each of the events picks the pair with the chance mean / total, so its count is binomial."""
    free = np.flatnonzero(laws.states == laws.pair.free)
    means, k = laws.moments.mean[free], counts[free]
    # The mean may underflow; ln z is then the mean, and its log the field.
    log_share = np.where(means > 1e-300, np.log(means), laws.fields[0][free]) - np.log(total)
    odds = log_share - log1mexp(np.minimum(log_share, -1e-300))
    logs[:, free] = split_parent(Binomial(odds, total), np.minimum(k, total), 0, total)
    logs[:, free[k > total]] = np.array([[0.0], [-np.inf], [-np.inf]])


def draw_occupied(laws: PairLaws, rng: np.random.Generator) -> Array:
    """A count for each of a list of pairs, given that it is not 0."""
    counts = np.zeros(laws.pairs.shape, np.int64)
    with np.errstate(all="ignore"):
        for state, chosen, fields in laws.by_state():
            runs, size = runs_of(laws.pair, state, occupied=True), len(fields[0])
            values = [run.values(fields) for run in runs]
            picked = np.zeros(size, np.intp)
            if len(runs) > 1:
                noise = np.log(rng.standard_exponential((len(runs), size)))
                picked = (np.array([log_sum for log_sum, *_ in values]) - noise).argmax(axis=0)
            drawn = np.zeros(size, np.int64)
            for n, (run, (log_sum, log_first, arguments)) in enumerate(zip(runs, values, strict=True)):
                drawn[picked == n] = run.low
                if run.high > run.low:  # on a sparse network most pairs stop at the lowest count
                    higher = np.flatnonzero((picked == n) & (rng.standard_exponential(size) < log_sum - log_first))
                    drawn[higher] = run.draw_above_lowest(rng, arguments[:, higher])
            counts[chosen] = drawn
    return counts
