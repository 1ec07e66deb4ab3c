"""A unit's law by listing its counts, with every statistic and base spelt out again in numpy."""

import itertools

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

from multiedge_derive.language.declarations import declare
from multiedge_derive.laws.law import law_of
from multiedge_derive.units.law import unit_law

# law: ln base, and the support
BASES = {
    "multi-edge": (lambda n: -gammaln(n + 1), 0, None),
    "weighted": (lambda n: 0.0 * n, 0, None),
    "weighted:3": (lambda n: np.log((n + 1) * (n + 2) / 2), 0, None),
    "binary": (lambda n: 0.0 * n, 0, 1),
    "layers:3": (lambda n: np.log(6) - gammaln(n + 1) - gammaln(4 - n), 0, 3),
    "layers:12": (lambda n: gammaln(13) - gammaln(n + 1) - gammaln(13 - n), 0, 12),
    "busy = 2 / factorial(t) on 1..": (lambda n: np.log(2) - gammaln(n + 1), 1, None),
}

# declaration: the same of the count, and of the reverse count or the aggregate
STATISTICS = {
    "t": lambda a, b: a,
    "occupied": lambda a, b: a > 0,
    "log(1 + t)": lambda a, b: np.log(1 + a),
    "occupied * reverse.occupied": lambda a, b: (a > 0) & (b > 0),
    "occupied * (1 - reverse.occupied)": lambda a, b: (a > 0) & (b == 0),
    "t * reverse.occupied": lambda a, b: a * (b > 0),
    "(t >= 2) * (reverse.t >= 4)": lambda a, b: (a >= 2) & (b >= 4),
    "occupied * log(t) * (reverse.t > 1)": lambda a, b: np.log(np.maximum(a, 1)) * (b > 1),
    "min(t, reverse.t)": np.minimum,
    "max(t, reverse.t)": np.maximum,
    "abs(t - reverse.t)": lambda a, b: np.abs(a - b),
    "min(t, reverse.t, 7)": lambda a, b: np.minimum(np.minimum(a, b), 7),
    "log(1 + min(t, reverse.t))": lambda a, b: np.log(1 + np.minimum(a, b)),
    "t > reverse.t": lambda a, b: a > b,
    "t > reverse.t + 2": lambda a, b: a > b + 2,
    "t > 2 * reverse.t": lambda a, b: a > 2 * b,
    "t + reverse.t >= 3": lambda a, b: a + b >= 3,
    "t * reverse.t": lambda a, b: a * b,
    "sqrt(t * reverse.t)": lambda a, b: np.sqrt(a * b),
    "aggregate.occupied": lambda a, s: s > 0,
    "aggregate.t": lambda a, s: s,
    "aggregate.t >= 3": lambda a, s: s >= 3,
    "min(aggregate.t, 2)": lambda a, s: np.minimum(s, 2),
    "max(aggregate.t - 2, 0)": lambda a, s: np.maximum(s - 2, 0),
    "log(1 + aggregate.t)": lambda a, s: np.log(1 + s),
    "aggregate.t ** 2": lambda a, s: s**2,
    "t * (aggregate.t >= 2)": lambda a, s: a * (s >= 2),
}


def statistic_of(line):
    (term,) = declare(f"x = {line}").terms
    assert term.coefficient == 1
    return term.statistic


class Listed:
    """Every combination of the members' counts up to `most`. `fixed` holds some members at a count."""

    def __init__(self, law, lines, n_layers=3, most=40, fixed=None, loop=False):
        lines = ["t", *lines]
        self.unit = unit = unit_law(law_of(law), map(statistic_of, lines), n_layers)
        log_base, low, high = BASES[law]
        fixed = {1: 0} if loop else fixed or {}
        support = range(low, (most if high is None else high) + 1)
        ranges = [[fixed[m]] if m in fixed else support for m in range(unit.size)]
        self.counts = counts = np.array(list(itertools.product(*ranges)), float).T
        self.log_base = sum(log_base(counts[m]) for m in range(unit.size) if m not in fixed)
        self.values = np.zeros((len(unit.fields), counts.shape[1]))
        for line, m in itertools.product(lines, range(unit.size)):
            statistic = statistic_of(line)
            names = {symbol.name for symbol in statistic.free_symbols}
            reads = {"t": {m}, "reverse.t": {1 - m}, "aggregate.t": set(range(unit.size))}
            read = set().union(*(reads[name] for name in names))
            if not (read <= set(fixed) or (loop and 1 in read)):
                other = counts[1 - m] if unit.is_dyad else counts.sum(axis=0)
                self.values[unit.place(statistic, m)] = STATISTICS[line](counts[m], other)
        self.fixed = [np.array(fixed.get(m, np.nan) if not loop else np.nan) for m in range(unit.size)]
        self.loop = loop

    def chances(self, fields, allowed=True):
        """ln z, and the chance of each combination."""
        logs = np.where(allowed, self.log_base + fields @ self.values, -np.inf)
        return logsumexp(logs), np.exp(logs - logsumexp(logs))

    def moments(self, fields, allowed=True):
        """In the flat order."""
        log_z, chances = self.chances(fields, allowed)
        means = self.values @ chances
        gaps = self.values - means[:, None]
        return np.array([log_z, *means, *((gaps * chances) @ gaps.T)[np.triu_indices(len(means))]])


# law, declarations, and any more arguments of `Listed`
UNITS = [
    ("multi-edge", ["occupied", "occupied * reverse.occupied"], {}),
    ("multi-edge", ["t * reverse.occupied", "(t >= 2) * (reverse.t >= 4)"], {}),
    ("multi-edge", ["min(t, reverse.t)"], {}),
    ("multi-edge", ["occupied", "abs(t - reverse.t)", "t > reverse.t"], {}),
    ("multi-edge", ["t > reverse.t + 2", "min(t, reverse.t, 7)"], {}),
    ("multi-edge", ["t + reverse.t >= 3"], {}),
    ("multi-edge", ["occupied", "t * reverse.t"], {}),
    ("multi-edge", ["occupied * log(t) * (reverse.t > 1)"], {}),
    ("multi-edge", ["log(1 + t)", "max(t, reverse.t)"], {}),
    ("weighted", ["occupied", "min(t, reverse.t)", "occupied * (1 - reverse.occupied)"], {}),
    ("weighted", ["log(1 + min(t, reverse.t))"], {}),
    ("weighted:3", ["min(t, reverse.t)"], {}),
    ("weighted:3", ["t * reverse.t"], {}),
    ("binary", ["occupied * reverse.occupied"], {}),
    ("layers:3", ["occupied", "min(t, reverse.t)", "sqrt(t * reverse.t)"], {}),
    ("layers:12", ["min(t, reverse.t)"], {}),
    ("layers:12", ["t * reverse.t"], {}),
    ("layers:12", ["t > 2 * reverse.t"], {}),
    ("busy = 2 / factorial(t) on 1..", ["min(t, reverse.t)"], {}),
    ("multi-edge", ["occupied", "min(t, reverse.t)"], {"fixed": {0: 3}}),
    ("weighted", ["occupied * (1 - reverse.occupied)"], {"fixed": {1: 0}}),
    ("multi-edge", ["occupied", "occupied * (1 - reverse.occupied)"], {"loop": True}),
    ("multi-edge", ["aggregate.occupied"], {"most": 22}),
    ("multi-edge", ["log(1 + aggregate.t)", "aggregate.t >= 3", "aggregate.t"], {"most": 22}),
    ("multi-edge", ["aggregate.t >= 3", "aggregate.t"], {"fixed": {1: 2}}),
    ("multi-edge", ["occupied", "aggregate.occupied"], {"most": 22}),
    ("multi-edge", ["t * (aggregate.t >= 2)", "max(aggregate.t - 2, 0)"], {"most": 24}),
    ("weighted", ["occupied", "aggregate.t >= 3", "min(aggregate.t, 2)"], {"fixed": {0: 1}}),
    ("weighted", ["aggregate.occupied"], {"n_layers": 2}),
    ("binary", ["aggregate.t ** 2", "aggregate.occupied"], {"n_layers": 5}),
    ("layers:3", ["log(1 + aggregate.t)"], {"fixed": {2: 0}}),
    ("busy = 2 / factorial(t) on 1..", ["aggregate.t >= 3"], {"fixed": {2: 0}}),
]
QUICK = (0, 2, 9, 13, 19, 22, 28)  # one of each kind of graph
CASES = [
    pytest.param(law, lines, more, id=f"{law.split()[0]}: {', '.join(lines)} {more or ''}", marks=marks)
    for n, (law, lines, more) in enumerate(UNITS)
    for marks in [() if n in QUICK else pytest.mark.slow]
]
IDS = [case.id for case in CASES]


def moderate_fields(listed, law, rng):
    """Random fields at which the counts that are not listed do not matter."""
    unit = listed.unit
    fields = rng.uniform(-0.4, 0.4, len(unit.fields))
    if BASES[law][2] is None:
        grows = np.abs(listed.values).max(axis=1) > 10
        fields[grows] /= 4
        fields[: unit.size] = rng.uniform(-2.5, -1.6, unit.size) if "weighted" in law else rng.uniform(-2, 0, unit.size)
        fields[np.abs(listed.values).max(axis=1) > 300] = -rng.uniform(0, 0.5)
    return fields
