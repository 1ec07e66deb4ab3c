"""The law of a pair's count as a whole: its two tails at a count, and draws given that it is occupied."""

import numpy as np

from multiedge_derive.errors import ConvergenceError
from multiedge_derive.laws.pieces import pieces_of
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.classical_laws import Binomial
from multiedge_numeric.fitted.ensemble import Ensemble, PairLaws
from multiedge_numeric.fitted.large_counts import too_large
from multiedge_numeric.fitted.log_space import LogSplit, log1mexp
from multiedge_numeric.fitted.member_law import member_split
from multiedge_numeric.fitted.mixtures import split_over_runs
from multiedge_numeric.fitted.pieces import LARGEST_MEAN, Run, RunValues, runs_of
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.zones import FARTHEST

TINY = 1e-300  # about the smallest float that has all its digits
NEAR_THE_END = FARTHEST / 2  # of the counts that can be walked term by term


def has_infinite_variance(ensemble: Ensemble) -> bool:
    """Whether some pair's count has one. That takes a pure power law, and so a held total."""
    if ensemble.targets.free[0] or not ensemble.layout.pair.by_terms_alone:
        return False
    return any(np.isinf(laws.variance).any() for laws, _ in ensemble.tiles())


def log_tails(laws: PairLaws, counts: Array, total: float | None = None) -> tuple[Array, Array]:
    """ln P(t >= count) and ln P(t <= count) on a list of pairs. `total` is the number of events, if that is exact."""
    with np.errstate(all="ignore"):
        # A pair outside the model has no runs. It is sure to hold its known count, or 0.
        split = LogSplit.certain(less=counts > laws.known, equal=counts == laws.known, more=counts < laws.known)
        if laws.unit_law is not None:  # the pair's own law is the marginal one of its unit
            own = laws.modelled
            fields = [field[own] for field in laws.fields]
            split.put(own, member_split(laws.unit_law, laws.states[own], fields, 0, counts[own]))
            return split.log_tails()
        _require_within_reach(laws)
        for state, chosen, fields in laws.by_state():
            if runs := runs_of(laws.pair, state):
                split.put(chosen, split_over_runs(runs, fields, counts[chosen]))
        if total is not None:
            free = np.flatnonzero(laws.states == laws.pair.free)
            split.put(free, _split_given_total(laws, free, counts[free], total))
        return split.log_tails()


def _require_within_reach(laws: PairLaws) -> None:
    """Refuse means that a run cannot reach: a walk ends at `FARTHEST`, and a parent at `LARGEST_MEAN`."""
    means = laws.moments.mean
    for state in np.unique(laws.states[means > NEAR_THE_END]):
        last = pieces_of(laws.pair, int(state))[-1]
        if last.parent is None and generate.summand(last.series).forms is not None:
            continue  # a power law is summed to any count, and its mean may well be infinite
        limit = NEAR_THE_END if last.parent is None else LARGEST_MEAN
        largest = means[laws.states == state].max()
        if largest >= limit:
            raise too_large(largest, limit)


def _split_given_total(laws: PairLaws, free: Array, counts: Array, total: float) -> LogSplit:
    """In the canonical ensemble each event picks the pair with the chance mean / total, so its count is binomial.

    This is typed in. tests/numeric/fitted/test_classical_laws.py ties it to the derived law, given the total.
    """
    means = laws.moments.mean[free]
    # The mean may underflow; ln z is then the mean, and its log the field.
    log_means = np.where(means > TINY, np.log(means), laws.fields[0][free])
    log_share = log_means - np.log(total)
    log_rest = log1mexp(np.minimum(log_share, -TINY))  # finite, even if one pair has every event
    split = Binomial(log_share - log_rest, total).split(np.minimum(counts, total), 0, total)

    impossible = counts > total
    split.less[impossible] = 0.0
    split.equal[impossible] = -np.inf
    split.more[impossible] = -np.inf
    return split


def draw_occupied(laws: PairLaws, rng: np.random.Generator) -> Array:
    """A count for each of a list of pairs, given that it is not 0."""
    counts = np.zeros(laws.pairs.shape, np.int64)
    with np.errstate(all="ignore"):
        for state, chosen, fields in laws.by_state():
            runs = runs_of(laws.pair, state, occupied=True)
            try:
                counts[chosen] = draw_from_runs(rng, runs, fields)
            except ConvergenceError:
                _require_within_reach(laws)  # names the cause if it is a mean; the means are too costly to ask first
                raise
    return counts


def draw_from_runs(rng: np.random.Generator, runs: tuple[Run, ...], fields: list[Array]) -> Array:
    """Pick a run for each pair, and then a count within it."""
    n_pairs = len(fields[0])
    values = [run.values(fields) for run in runs]
    picked = _pick_runs(rng, values, n_pairs)
    counts = np.zeros(n_pairs, np.int64)
    for number, (run, own) in enumerate(zip(runs, values, strict=True)):
        in_run = picked == number
        counts[in_run] = run.low
        if run.high > run.low:
            # On a sparse network most pairs stop at the lowest count, so one coin settles them.
            goes_on = rng.standard_exponential(n_pairs) < own.log_sum - own.log_first
            higher = np.flatnonzero(in_run & goes_on)
            counts[higher] = run.draw_above_lowest(rng, own.arguments[:, higher])
    return counts


def _pick_runs(rng: np.random.Generator, values: list[RunValues], n_pairs: int) -> Array:
    """A run for each pair, as likely as its weight."""
    if len(values) < 2:
        return np.zeros(n_pairs, np.intp)
    return pick_by_weight(rng, np.array([own.log_sum for own in values]))


def pick_by_weight(rng: np.random.Generator, log_weights: Array) -> Array:
    """A row of each column, as likely as its weight: that whose log weight plus Gumbel noise is largest."""
    gumbel = -np.log(rng.standard_exponential(log_weights.shape))
    return (log_weights + gumbel).argmax(axis=0)
