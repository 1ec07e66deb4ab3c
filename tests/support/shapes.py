"""Series of awkward shapes, each with its terms in plain numpy, and their sums over every count up to a far one."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax, xlogy

from multiedge_derive.language.parser import parse
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import law_of
from multiedge_derive.laws.series import Series

TOP = 30_000  # stands for the end of an endless support; `log_terms` checks that it may


def poisson(n):
    return -gammaln(n + 1)


def layers(m):
    return lambda n: gammaln(m + 1) - gammaln(n + 1) - gammaln(m - n + 1)


class Shape(NamedTuple):
    law: str
    log_base: object
    statistics: dict  # formula: function
    fields: list  # at which it is awkward
    spread: list  # of random changes to them

    def series(self):
        law = law_of(self.law)
        return Series(law.base, (t, *map(parse, self.statistics)), *law.support)

    def counts(self):
        low, high = law_of(self.law).support
        return np.arange(low, min(high or TOP, TOP) + 1.0)

    def values(self):
        return np.array([self.counts(), *(function(self.counts()) for function in self.statistics.values())])

    def log_terms(self, fields):
        logs = self.log_base(self.counts()) + np.asarray(fields) @ self.values()
        assert self.counts()[-1] < TOP or logs[-1] < logs.max() - 100
        return logs

    def moments(self, fields):
        """ln of the sum, the means, and the upper triangle of the covariances."""
        logs, values = self.log_terms(fields), self.values()
        chances = softmax(logs)
        means = values @ chances
        centred = values - means[:, None]
        covariances = (centred * chances) @ centred.T
        return [logsumexp(logs), *means, *covariances[np.triu_indices(len(values))]]


SHAPES = {
    "square": Shape("layers:1000", layers(1000), {"t**2": np.square}, [-2.74936, 0.00274936], [0.02, 2e-5]),
    "cube": Shape(
        "layers:2000", layers(2000), {"t**2": np.square, "t**3": lambda n: n**3}, [-3, 0.0015, 1e-10], [0.1, 1e-4, 1e-8]
    ),
    "log": Shape("multi-edge", poisson, {"log(1 + t)": np.log1p}, [np.log(180), -33.5], [0.5, 10]),
    "root": Shape("multi-edge", poisson, {"sqrt(t)": np.sqrt}, [np.log(900), -36.4], [0.3, 5]),
    "bump": Shape(
        "multi-edge",
        poisson,
        {"exp(-(t - 500)**2 / 100)": lambda n: np.exp(-((n - 500) ** 2) / 100)},
        [4, 665],
        [1, 300],
    ),
    "valley": Shape(
        "weighted",
        np.zeros_like,
        {"1 / (1 + (t - 900)**2)": lambda n: 1 / (1 + (n - 900) ** 2)},
        [-0.5, 450],
        [0.3, 200],
    ),
    "parity": Shape("multi-edge", poisson, {"(-1)**t": lambda n: (-1) ** n}, [np.log(2000), 30], [1, 60]),
    "swing": Shape("multi-edge", poisson, {"t * (-1)**t": lambda n: n * (-1) ** n}, [3, 1], [1, 2]),
    "factorial": Shape("multi-edge", poisson, {"log(factorial(t))": lambda n: gammaln(n + 1)}, [1, 0.6], [0.5, 0.1]),
    "beyond the base's limit": Shape(
        "weighted", np.zeros_like, {"log(factorial(t))": lambda n: gammaln(n + 1)}, [3, -1], [1, 0.3]
    ),
    "entropy": Shape(
        "up = 1 / factorial(t) on 1..", poisson, {"t * log(t)": lambda n: xlogy(n, n)}, [1, 0.5], [0.5, 0.1]
    ),
    "shape": Shape("weighted:3", lambda n: np.log((n + 1) * (n + 2) / 2), {"sqrt(t)": np.sqrt}, [-0.2, 5], [0.1, 5]),
    "two humps": Shape(
        "humps = exp(-(t - 20)**2 / 8) + exp(-(t - 3000)**2 / 50)",
        lambda n: np.logaddexp(-((n - 20) ** 2) / 8, -((n - 3000) ** 2) / 50),
        {},
        [0],
        [0.002],
    ),
    "two rates": Shape(
        "rates = (exp(-600) * 600**t + 2**t) / factorial(t)",
        lambda n: np.logaddexp(n * np.log(600) - 600, n * np.log(2)) + poisson(n),
        {},
        [0.003],
        [0.01],
    ),
    "overflow": Shape("odd = 1 / (factorial(t) + 1)", lambda n: -np.logaddexp(gammaln(n + 1), 0), {}, [6], [1]),
    "long support": Shape(
        "long = 1 / factorial(t) on 0..1000000000", poisson, {"sqrt(t)": np.sqrt}, [np.log(900), -36.4], [0.3, 5]
    ),
}
