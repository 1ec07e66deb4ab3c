"""A declared statistic that need not be in the model: its value on a network, its mean and its variance."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.declarations import Constraint
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.moments import Moments, n_moments
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.laws.pieces import Probed
from multiedge_numeric.data import Array, Data
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.blocks import Link
from multiedge_numeric.problem.layout import Layout, Pairs
from multiedge_numeric.problem.node_classes import Grid

MOST_CELLS = 1e9  # beyond this, draws are quicker than a sweep
# Less than this share of a variance, left after fixing the total, is the fit's own residual.
LEAST_VARIANCE_SHARE = 1e-7

LinkPair = tuple[Link, Link]


class _ProbeSums(NamedTuple):
    """Running sums over pairs, with an entry for each multiplier of the extended layout."""

    mean: Array
    variance: Array


class Probe:
    """The model with one more constraint, whose multipliers are 0. Results have an entry for each of its groups."""

    def __init__(self, ensemble: Ensemble, constraint: Constraint) -> None:
        self._ensemble = ensemble
        self._constraint = constraint

        fitted = ensemble.layout
        system = replace(fitted.system, constraints=(*fitted.system.constraints, constraint))
        layout = Layout(system, fitted.data, fitted.support)
        self._layout = layout
        # The new constraint comes last, so what is its own follows all that the fit has.
        self.blocks = layout.blocks[len(fitted.blocks) :]
        self._links = layout.links[len(fitted.links) :]
        self._own = slice(fitted.size, None)

        if fitted.data.kind == "undirected":
            layout.check_symmetry()
        self._at_zero, self._empty = layout.when_empty
        self._finite(self._empty)

        vectors = [ensemble.multipliers, *ensemble.face.directions]
        padded = [np.pad(vector, (0, layout.size - fitted.size)) for vector in vectors]
        self._grid = Grid.of(layout, padded)

    def has_moments(self, name: str) -> bool:
        """Whether `moments` can be had in the ensemble of this name."""
        if self._grid.n_cells > MOST_CELLS:
            return False
        if name == "canonical":
            return all(term.statistic == t for term in self._constraint.terms)
        return name == "grand-canonical"

    def value(self, data: Data) -> Array:
        """The statistic on a network: its value on the empty one, plus what each edge changes."""
        layout = self._layout
        inside = np.broadcast_to(Pairs(layout, data.source, data.target).inside, data.source.shape)
        edges = Pairs(layout, data.source[inside], data.target[inside])
        statistics = layout.statistics(data.weight[inside])
        changes = [value - at_zero for value, at_zero in zip(statistics, self._at_zero, strict=True)]
        sums = edges.gather(changes) + self._empty + layout.known_sums
        return self._finite(sums[self._own])

    def moments(self, name: str) -> tuple[Array, Array]:
        """The mean and the variance in the ensemble of this name."""
        sums = self._independent_sums()
        mean = self._finite(sums.mean[self._own])
        variance = self._finite(sums.variance[self._own])
        if name == "canonical" and self._ensemble.events > 0:
            variance = _given_the_total(mean, variance, self._ensemble.events)
        return mean + self._layout.known_sums[self._own], np.maximum(variance, 0.0)

    def _independent_sums(self) -> _ProbeSums:
        """The grand-canonical moments, in which the pairs' variances add."""
        layout = self._layout
        law = Probed.of(self._ensemble.layout.pair, layout.pair.statistics)
        same_block = [(a, b) for a, b in product(self._links, repeat=2) if a.block is b.block]
        # The two ends of a pair are one node on a self-loop only, and no pair of a class stands for those.
        on_loops = [(a, b) for a, b in same_block if a.part != b.part and a.block in layout.node_blocks]
        on_any_pair = [links for links in same_block if links not in on_loops]

        by_class = _ProbeSums(np.zeros(layout.size), np.zeros(layout.size))
        for pairs, weights in self._grid.tiles():
            moments = self._pair_moments(law, pairs)
            self._add_means(by_class.mean, moments, pairs, weights)
            self._add_covariances(by_class.variance, moments, pairs, weights, on_any_pair)
        sums = _ProbeSums(self._grid.per_member(by_class.mean), self._grid.per_member(by_class.variance))

        if on_loops and layout.data.self_loops:
            nodes = layout.data.origins
            loops = Pairs(layout, nodes, nodes)
            self._add_covariances(sums.variance, self._pair_moments(law, loops), loops, np.ones(len(nodes)), on_loops)
        return sums

    def _pair_moments(self, law: PairLaw, pairs: Pairs) -> Moments[Array]:
        """The moments of the extended layout's statistics, in its order, under the fitted laws of these pairs."""
        n_fields = len(law.fields)
        moments = Moments.of(np.zeros((n_moments(n_fields), *pairs.shape)), n_fields)
        for state, chosen, fields in self._ensemble.at(pairs.i, pairs.j).by_state():
            probed_fields = [np.zeros(len(fields[0]))] * (n_fields - len(fields))
            with np.errstate(all="ignore"):
                values = generate.kernel(law, state)(*fields, *probed_fields, 1.0)
            for moment, value in zip(moments, values, strict=True):
                moment[chosen] = value

        pair = self._layout.pair
        in_law = [law.statistics.index(statistic) for statistic in pair.statistics]
        means = tuple(moments.means[k] for k in in_law)
        covariances = tuple(moments.covariance(in_law[a], in_law[b]) for a, b in pair.field_pairs)
        return Moments(moments.log_z, means, covariances)

    def _add_means(self, sums: Array, moments: Moments[Array], pairs: Pairs, weights: Array) -> None:
        for link in self._links:
            terms = weights * pairs.coefficient(link) * moments.means[link.statistic]
            sums[link.block.span] += pairs.by_group(link, terms)

    @staticmethod
    def _add_covariances(
        sums: Array, moments: Moments[Array], pairs: Pairs, weights: Array, links: list[LinkPair]
    ) -> None:
        """Two links add their covariance to a group's variance on the pairs where both act on that group."""
        for a, b in links:
            terms = weights * pairs.coefficient(a) * pairs.coefficient(b) * moments.covariance(a.statistic, b.statistic)
            same_group = pairs.group(a) == pairs.group(b)
            sums[a.block.span] += pairs.by_group(a, terms * same_group)

    def _finite(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise DeclarationError(
                f"The statistic {self._constraint.name!r} has no finite value or variance under this law. "
                "Shift or cap it, as in log(1 + t) or min(t, 100), or pass it as a function of a network."
            )
        return values


def _given_the_total(mean: Array, variance: Array, events: float) -> Array:
    """The canonical variance of a sum of c t, from its grand-canonical moments.

    With T events dealt in shares p, it is T (sum of c^2 p) - T (sum of c p)^2. The first term is the variance for
    independent Poisson counts, and the second is mean^2 / T. This is typed in; a test holds it to the derived
    canonical partition function.
    """
    rest = variance - mean**2 / events
    return np.where(rest > LEAST_VARIANCE_SHARE * variance, rest, 0.0)
