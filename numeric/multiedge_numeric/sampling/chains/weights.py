"""Which counts a list of pairs may take, and what each weighs."""

import numpy as np

from multiedge_derive.errors import InputError
from multiedge_derive.language.symbols import t
from multiedge_numeric.boundary.states import allows
from multiedge_numeric.data import Array
from multiedge_numeric.fitted.ensemble import PairLaws
from multiedge_numeric.kernels import generate

UNLIMITED = 2**62  # stands for a count without an upper end
LARGEST_WEIGHED = 2e11  # ln t! is rounded by 0.001 here, and so is every ratio of two weights
DEEP_VALLEY = 3.0  # in log weight, below the lower of two peaks
NEGLIGIBLE_PEAK = 40.0  # in log weight, below the highest peak
PROBED_PAIRS = 500  # are searched for valleys, spread evenly over the order of their fields
PROBED_COUNTS = 100  # on each of three scales: even, and geometric from either end


class Weights:
    """Pairs by their number in a list. These are the weights of graphs: each pair holds 0 or 1, and all weigh alike."""

    def __init__(self, n_pairs: int) -> None:
        self.low = np.zeros(n_pairs, np.int64)
        self.high = np.ones(n_pairs, np.int64)

    def logs(self, counts: Array, pairs: Array) -> Array:
        """The log weight of these counts on these pairs; -inf where a count is excluded."""
        return np.where((counts == 0) | (counts == 1), 0.0, -np.inf)

    def are_rough(self, pairs: Array, most: Array) -> bool:
        """Whether one of these pairs has a gap in its counts, or a valley between two peaks, up to its `most`."""
        return False

    def require_digits(self, counts: Array) -> None:
        """Refuse counts so large that floats cannot tell the weight of one from that of the next."""


class LawWeights(Weights):
    """The derived weights of the fitted laws."""

    def __init__(self, laws: PairLaws) -> None:
        super().__init__(len(laws.states))
        self._pair = laws.pair
        self._field_rows = np.array(laws.fields)
        self._states = laws.states.astype(np.int64)
        self._has_gap = np.zeros(len(self._states), bool)
        for state in np.unique(self._states):
            pieces = self._pair.pieces(int(state))
            chosen = self._states == state
            self.low[chosen] = pieces[0].low
            self.high[chosen] = UNLIMITED if pieces[-1].high is None else pieces[-1].high
            ends = [piece.high for piece in pieces[:-1]]
            self._has_gap[chosen] = ends != [piece.low - 1 for piece in pieces[1:]]

    def logs(self, counts: Array, pairs: Array) -> Array:
        pair = self._pair
        supported = counts.clip(*pair.law.support)
        allowed = allows(pair, self._states[pairs], counts)

        values = dict(zip(pair.fields, self._field_rows[:, pairs], strict=True))
        values[t] = supported.astype(float)
        return np.where(allowed, generate.evaluate(pair.log_weight, values), -np.inf)

    def are_rough(self, pairs: Array, most: Array) -> bool:
        if self._has_gap[pairs].any():
            return True
        ranks = np.linspace(0, len(pairs) - 1, min(len(pairs), PROBED_PAIRS)).astype(int)
        probed = np.unique(np.argsort(self._field_rows[:, pairs], axis=1)[:, ranks])
        logs = self.logs(self._probes(pairs[probed], most[probed]), pairs[probed])

        best_below = np.maximum.accumulate(logs, axis=0)
        best_above = np.maximum.accumulate(logs[::-1], axis=0)[::-1]
        lower_peak = np.minimum(best_below, best_above)
        matters = lower_peak > logs.max(axis=0) - NEGLIGIBLE_PEAK
        return bool(np.any(matters & (logs < lower_peak - DEEP_VALLEY)))

    def require_digits(self, counts: Array) -> None:
        is_geometric = not self._pair.law.base.has(t) and len(self._pair.fields) == 1
        if counts.max(initial=0) > LARGEST_WEIGHED and not is_geometric:
            raise InputError(
                f"A pair holds {counts.max():,} events, and floats cannot weigh exact draws of over "
                f"{LARGEST_WEIGHED:.0e}. Count in larger units, or use the grand-canonical ensemble."
            )

    def _probes(self, pairs: Array, most: Array) -> Array:
        """Ascending counts, with a column for each pair. They include both sides of each threshold."""
        low = self.low[pairs]
        span = np.minimum(self.high[pairs], most) - low
        shares = np.linspace(0, 1, PROBED_COUNTS)[:, None]
        geometric = (span + 1.0) ** shares - 1
        thresholds = np.array([atom.low for atom in self._pair.atoms])[:, None] - low
        steps = np.vstack([shares * span, geometric, span - geometric, thresholds])
        return low + np.sort(np.rint(steps).astype(np.int64).clip(0, span), axis=0)
