"""A maximum-entropy solver in plain numpy that shares nothing with the package: every count of every pair is listed."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import betaln, gammaln, logsumexp, xlogy

import multiedge as me

TOP = 400

# name: (declaration, highest count, ln base)
LAWS = {
    "multi-edge": ("multi-edge", 80, lambda t: -gammaln(t + 1)),
    "weighted": ("weighted", TOP, lambda t: 0 * t),
    "weighted:3": ("weighted:3", TOP, lambda t: np.log((t + 1) * (t + 2) / 2)),
    "layers:9": ("layers:9", 9, lambda t: gammaln(10) - gammaln(t + 1) - gammaln(10 - t)),
    "binary": ("binary", 1, lambda t: 0 * t),
    "squared": ("squared = 1 / factorial(t)**2", 40, lambda t: -2 * gammaln(t + 1)),
    "capped": ("capped = 1 / factorial(t) on 0..9", 9, lambda t: -gammaln(t + 1)),
    "two peaks": ("peaks = (1 + 12**t / 200000) / factorial(t)", 150, lambda t: np.log1p(12**t / 2e5) - gammaln(t + 1)),
    "zigzag": ("zigzag = (3 + 2 * (-1)**t) / factorial(t)", 80, lambda t: np.log(3 + 2 * (-1) ** t) - gammaln(t + 1)),
    "heavy tail": ("heavy = 1 / sqrt(t + 1)", TOP, lambda t: -np.log1p(t) / 2),
}
WIDE = 2500


def from_one(log_base):
    return lambda t: np.where(t > 0, log_base(np.maximum(t, 1)), -np.inf)


# These take longer, so they meet fewer models.
NAMED_LAWS = {
    "weighted:0.5": ("weighted:0.5", TOP, lambda t: gammaln(t + 0.5) - gammaln(t + 1) - gammaln(0.5)),
    "zeta": ("zeta = 1 / t**1.5 on 1..inf", WIDE, from_one(lambda t: -1.5 * np.log(t))),
    "logarithmic": ("logarithmic = 1 / t on 1..inf", WIDE, from_one(lambda t: -np.log(t))),
    "Yule": ("yule = gamma(t) / gamma(t + 1.5) on 1..", WIDE, from_one(lambda t: gammaln(t) - gammaln(t + 1.5))),
    "Borel": ("borel = t**(t - 1) / factorial(t) on 1..", WIDE, from_one(lambda t: xlogy(t - 1, t) - gammaln(t + 1))),
    "generalised Poisson": ("tree = t**t / factorial(t)", WIDE, lambda t: xlogy(t, t) - gammaln(t + 1)),
    "beta-binomial": (
        "beta = binomial(9, t) * gamma(t + 1.5) * gamma(11.5 - t) on 0..9",
        9,
        lambda t: -np.log(10) - betaln(t + 1, 10 - t) + gammaln(t + 1.5) + gammaln(11.5 - t),
    ),
    "Conway-Maxwell-Poisson": ("cmp = 1 / factorial(t)**0.6", 150, lambda t: -0.6 * gammaln(t + 1)),
}


def seats_of(place):
    """Each pair's capacity, as a column."""
    return np.array([[a.seats] for a, _ in place.pairs])


def up_to_seats(log_base):
    return lambda t, seats: np.where(t <= seats, log_base(np.minimum(t, seats), seats), -np.inf)


# ln base takes each pair's capacity too.
SEATED_LAWS = {
    "seated": (
        "seated = binomial(source.seats, t)",
        9,
        up_to_seats(lambda t, seats: -np.log1p(seats) - betaln(t + 1, seats - t + 1)),
    ),
    "full up": ("full = 1 / factorial(t)**2 on 0..source.seats", 9, up_to_seats(lambda t, _: -2 * gammaln(t + 1))),
}
ALL_LAWS = LAWS | NAMED_LAWS | SEATED_LAWS


def log_base_on(place, law, counts):
    """ln base of these counts; with a row for each pair if that has a capacity."""
    log_base = ALL_LAWS[law][2]
    return log_base(counts, seats_of(place)) if law in SEATED_LAWS else log_base(counts)


def far(a, b):
    return np.hypot(a.x - b.x, a.y - b.y)


# declaration: (a pair's term, its group or "node")
CONSTRAINTS = {
    "total": (lambda t, a, b: t, lambda a, b: 0),
    "edges": (lambda t, a, b: t > 0, lambda a, b: 0),
    "cost": (lambda t, a, b: t * far(a, b), lambda a, b: 0),
    "strength": (lambda t, a, b: t, "node"),
    "degree": (lambda t, a, b: t > 0, "node"),
    "out_strength": (lambda t, a, b: t, lambda a, b: a.id),
    "in_degree": (lambda t, a, b: t > 0, lambda a, b: b.id),
    "bins = t per bin(distance, 0.3, 0.6)": (lambda t, a, b: t, lambda a, b: np.digitize(far(a, b), [0.3, 0.6])),
    "mix = occupied per (source.team, target.team)": (lambda t, a, b: t > 0, lambda a, b: (a.team, b.team)),
    "pull = t * log(target.mass) per node": (lambda t, a, b: t * np.log(b.mass), "node"),
    "kin = t * (source.team == target.team)": (lambda t, a, b: t * (a.team == b.team), lambda a, b: 0),
    "both = t * sqrt(distance) - 2 * occupied * abs(source.mass - target.mass)": (
        lambda t, a, b: t * np.sqrt(far(a, b)) - 2 * (t > 0) * abs(a.mass - b.mass),
        lambda a, b: 0,
    ),
    "teams = t per node.team": (lambda t, a, b: t, "team"),
    "repeat = (t >= 2)": (lambda t, a, b: t >= 2, lambda a, b: 0),
    "single = (t == 1) * distance": (lambda t, a, b: (t == 1) * far(a, b), lambda a, b: 0),
    "empty = (t == 0) per node": (lambda t, a, b: t == 0, "node"),
    "few = min(t, 3)": (lambda t, a, b: np.minimum(t, 3), lambda a, b: 0),
    "soft = log(1 + t)": (lambda t, a, b: np.log1p(t), lambda a, b: 0),
    "even = (-1)**t": (lambda t, a, b: (-1) ** t, lambda a, b: 0),
}
BOUNDED = {
    "odd = t % 2": (lambda t, a, b: t % 2, lambda a, b: 0),
    "third = (t % 3) * distance": (lambda t, a, b: t % 3 * far(a, b), lambda a, b: 0),
    "seen = 1 - 0.5**t": (lambda t, a, b: 1 - 0.5**t, lambda a, b: 0),
}
# These outgrow a law, so they have a fit only if the counts are narrower than it.
FAST = {
    "square = t**2": (lambda t, a, b: t**2, lambda a, b: 0),
    "couples = t * (t - 1) per source.team": (lambda t, a, b: t * (t - 1), lambda a, b: a.team),
    "own = t**2 per node": (lambda t, a, b: t**2, "node"),
    "far = t**2 * distance": (lambda t, a, b: t**2 * far(a, b), lambda a, b: 0),
    "near = t**2 * (distance < 0.5)": (lambda t, a, b: t**2 * (far(a, b) < 0.5), lambda a, b: 0),
    "orders = log(factorial(t))": (lambda t, a, b: gammaln(t + 1), lambda a, b: 0),
}
ALL_CONSTRAINTS = CONSTRAINTS | BOUNDED | FAST


@dataclass
class Town:
    kind: str
    self_loops: bool
    nodes: pd.DataFrame
    pairs: list  # of node rows
    counts: np.ndarray

    def network(self):
        edges = pd.DataFrame([(a.id, b.id, n) for (a, b), n in zip(self.pairs, self.counts, strict=True)])
        edges.columns = ["source", "target", "weight"]
        return me.read(edges, nodes=self.nodes, kind=self.kind, self_loops=self.self_loops)

    def column(self, fit, name):
        table = fit.pairs(absent=True).set_index(["source", "target"])[name]
        return table.reindex([(a.id, b.id) for a, b in self.pairs], fill_value=0).to_numpy()


def town(kind="directed", self_loops=False, size=8, seed=0, most=9):
    rng = np.random.default_rng(seed)
    nodes = pd.DataFrame({"id": [f"n{n:02}" for n in range(size)], "x": rng.random(size), "y": rng.random(size)})
    nodes["mass"], nodes["team"] = 1 + 3 * rng.random(size), np.resize(["red", "blue"], size)
    nodes["seats"] = np.resize([4, 9, 1, 6, 2], size)
    rows = list(nodes.itertuples())
    pairs = product(rows[: size // 2], rows[size // 2 :]) if kind == "bipartite" else product(rows, rows)
    pairs = [(a, b) for a, b in pairs if (self_loops or a != b) and (kind != "undirected" or a.id <= b.id)]
    counts = (rng.random(len(pairs)) < 0.65) * (1 + rng.negative_binomial(3, 0.65, len(pairs)))
    return Town(kind, self_loops, nodes, pairs, np.minimum(counts, most))


def features(place, declarations, counts):
    """Each constraint's term, for each pair and each count."""
    columns = {}
    for line in ["total", *declarations]:
        term, group = ALL_CONSTRAINTS[line]
        for n, (a, b) in enumerate(place.pairs):
            if callable(group):
                key = group(a, b)
                ends = [(tuple(sorted(key)) if isinstance(key, tuple) and place.kind == "undirected" else key, a, b)]
            else:
                first, second = (node.id if group == "node" else node.team for node in (a, b))
                undirected = place.kind == "undirected"
                ends = (
                    [(first, a, b), (second, b, a)] if undirected else [(("out", first), a, b), (("in", second), a, b)]
                )
            for key, *pair in ends:
                columns.setdefault((line, key), np.zeros((len(place.pairs), len(counts))))[n] += term(counts, *pair)
    return np.array(list(columns.values()))


def solve(place, declarations, law="multi-edge", log_prior=0.0):
    """Each pair's probabilities at the maximum of the likelihood, and that maximum."""
    top = ALL_LAWS[law][1]
    counts = np.arange(top + 1.0)
    terms = features(place, declarations, counts)
    terms -= terms[:, np.arange(len(place.pairs)), place.counts][:, :, None]
    base = log_base_on(place, law, counts) + np.c_[log_prior] * counts
    base = base - np.take_along_axis(np.broadcast_to(base, terms.shape[1:]), place.counts[:, None], 1)

    def at(theta):
        weights = base + np.tensordot(theta, terms, 1)
        log_z = logsumexp(weights, axis=1)
        return log_z.sum(), np.exp(weights - log_z[:, None])

    theta = -np.eye(len(terms))[0] * (2 if top == WIDE else 1)
    value, p = at(theta)
    for _ in range(300):
        means = (terms * p).sum(axis=2)
        if (worst := np.abs(means.sum(axis=1)).max()) < 1e-10:
            return p, -value
        centred = ((terms - means[:, :, None]) * np.sqrt(p)).reshape(len(terms), -1)
        step = np.linalg.solve(centred @ centred.T + (0.01 * worst + 1e-12) * np.eye(len(terms)), -means.sum(axis=1))
        while at(theta + step)[0] > value + 1e-12:
            step /= 2
        theta += step
        value, p = at(theta)
    raise AssertionError("the reference solver did not converge")
