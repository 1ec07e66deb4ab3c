"""A declared statistic that need not be in the model: its value on a network, its mean and its variance."""

from dataclasses import replace
from itertools import product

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
from multiedge_numeric.problem.layout import Layout, Link, Pairs
from multiedge_numeric.problem.node_classes import Grid

MOST_CELLS = 1e9  # beyond this, draws are quicker than a sweep


class Probe:
    """The model with one more constraint, whose multipliers are 0. Results have an entry for each of its groups."""

    def __init__(self, ensemble: Ensemble, constraint: Constraint) -> None:
        self._ensemble, self._constraint, fitted = ensemble, constraint, ensemble.layout
        system = replace(fitted.system, constraints=(*fitted.system.constraints, constraint))
        self._layout = layout = Layout(system, fitted.data, fitted.support)
        self.blocks, self._own = layout.blocks[len(fitted.blocks) :], slice(fitted.size, None)
        self._links = layout.links[len(fitted.links) :]
        if fitted.data.kind == "undirected":
            layout.check_symmetry()
        self._at_zero, self._empty = layout.when_empty
        self._finite(self._empty)
        vectors = [ensemble.multipliers, *ensemble.face.directions]
        self._grid = Grid.of(layout, [np.pad(vector, (0, layout.size - fitted.size)) for vector in vectors])

    def has_moments(self, name: str) -> bool:
        """Whether `moments` can be had in this ensemble."""
        linear = all(term.statistic == t for term in self._constraint.terms)
        return self._grid.n_cells <= MOST_CELLS and (name == "grand-canonical" or (name == "canonical" and linear))

    def value(self, data: Data) -> Array:
        layout = self._layout
        inside = np.broadcast_to(Pairs(layout, data.source, data.target).inside, data.source.shape)
        values = zip(layout.statistics(data.weight[inside]), self._at_zero, strict=True)
        sums = Pairs(layout, data.source[inside], data.target[inside]).gather([value - zero for value, zero in values])
        return self._finite((sums + self._empty + layout.known_sums)[self._own])

    def moments(self, name: str) -> tuple[Array, Array]:
        """The mean and the variance."""
        layout, ensemble = self._layout, self._ensemble
        law = Probed.of(ensemble.layout.pair, layout.pair.statistics)
        sums = np.zeros((2, layout.size))
        both = [(a, b) for a, b in product(self._links, repeat=2) if a.block is b.block]
        # The two ends of a pair are one node on a self-loop only, and no pair of a class stands for those.
        loops = [(a, b) for a, b in both if a.part != b.part and a.block.family.per_node]
        for pairs, weights in self._grid.tiles():
            self._add(sums, law, pairs, weights, self._links, [links for links in both if links not in loops])
        sums = np.array([self._grid.per_member(line) for line in sums])
        if loops and layout.data.self_loops:
            nodes = layout.data.origins
            self._add(sums, law, Pairs(layout, nodes, nodes), np.ones(len(nodes)), [], loops)
        mean, variance = self._finite(sums[:, self._own])
        if name == "canonical" and ensemble.events > 0:
            rest = variance - mean**2 / ensemble.events
            variance = np.where(rest > 1e-7 * variance, rest, 0.0)  # less is the fit's own residual
        return mean + layout.known_sums[self._own], np.maximum(variance, 0.0)

    def _add(
        self, sums: Array, law: PairLaw, pairs: Pairs, weights: Array, means: list[Link], both: list[tuple[Link, Link]]
    ) -> None:
        laws, size = self._ensemble.at(pairs.i, pairs.j), len(law.fields)
        moments = Moments.of(np.zeros((n_moments(size), *pairs.shape)), size)
        for state, chosen, fields in laws.by_state():
            with np.errstate(all="ignore"):
                values = generate.kernel(law, state)(*fields, *[np.zeros(len(fields[0]))] * (size - len(fields)), 1.0)
            for moment, value in zip(moments, values, strict=True):
                moment[chosen] = value
        place = [law.statistics.index(statistic) for statistic in self._layout.pair.statistics]
        for link in means:
            terms = weights * pairs.coefficient(link) * moments.means[place[link.statistic]]
            sums[0, link.block.span] += pairs.by_group(link, terms)
        for a, b in both:
            covariance = moments.covariance(place[a.statistic], place[b.statistic])
            terms = weights * pairs.coefficient(a) * pairs.coefficient(b) * covariance
            sums[1, a.block.span] += pairs.by_group(a, terms * (pairs.group(a) == pairs.group(b)))

    def _finite(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise DeclarationError(
                f"The statistic {self._constraint.name!r} has no finite value or variance under this law. "
                "Shift or cap it, as in log(1 + t) or min(t, 100), or pass it as a function of a network."
            )
        return values
