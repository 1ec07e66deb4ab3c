"""Which method draws from an ensemble. The choice reads the structure of the declarations, never their names."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from multiedge_derive.errors import InputError, nearest
from multiedge_derive.language.symbols import occupied, t
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.sampling.chains.chain import Chain, MixingError
from multiedge_numeric.sampling.chains.plan import planned
from multiedge_numeric.sampling.chains.swaps import Swaps
from multiedge_numeric.sampling.chains.transfers import Transfers
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.layers import Aggregate, DealtByRates, DealtEvenly, LayerByLayer
from multiedge_numeric.sampling.method import Method, is_partition
from multiedge_numeric.sampling.multinomial import FixedMargins, Multinomial
from multiedge_numeric.sampling.rejection import Rejection
from multiedge_numeric.sampling.sums.implied import needed_blocks, plain_statistic
from multiedge_numeric.sampling.sums.margins import Margins, are_margins
from multiedge_numeric.sampling.sums.scope import Scope, keys_within_layer
from multiedge_numeric.sampling.two_step import Spread, Subset, Weighted
from multiedge_numeric.sampling.with_edges.chain import WithEdges

ENSEMBLES = ("grand-canonical", "canonical", "microcanonical")

# From so many events per pair, counts are quicker to move than single events.
HEAVY = 100
HEAVY_WITH_TABLES = 8  # sooner, if whole tables of counts can be redrawn


def choose(ensemble: Ensemble, name: str, resources: Resources, draws: int, sweeps: int | None = None) -> Method:
    """The method for the ensemble that the user names. `draws` serves only to refuse what would take too long."""
    if name not in ENSEMBLES:
        raise InputError(f"There is no ensemble {name!r}. {nearest(str(name), ENSEMBLES)}")
    if name == "grand-canonical":
        return Independent(ensemble, resources)
    if name == "microcanonical":
        ensemble.layout.system.refuse_capacity("The microcanonical ensemble")
        return _microcanonical(ensemble, resources, draws, sweeps)

    ensemble.layout.system.check_ensemble(name)
    if not ensemble.targets.free[0]:
        raise InputError("The total's multiplier is held, so there is no total to keep exact. Draw grand-canonically.")
    total = ensemble.layout.blocks[0]
    return Multinomial(ensemble, total, resources)


def exact_blocks(ensemble: Ensemble, name: str) -> list[Block]:
    """The blocks whose targets hold in every draw from the ensemble that the user names."""
    with_targets = [block for block in ensemble.layout.blocks if ensemble.targets.free[block.span].any()]
    if name == "microcanonical":
        return with_targets
    return with_targets[:1] if name == "canonical" else []  # the total comes first


def _microcanonical(ensemble: Ensemble, resources: Resources, draws: int, sweeps: int | None) -> Method:
    """A direct method or a Markov chain, if the constraints are plain sums of a shape that has one; else rejection."""
    blocks = needed_blocks(ensemble)
    if not blocks:
        return Independent(ensemble, resources)
    of_events, of_edges = ([own for own in blocks if plain_statistic(own) == kind] for kind in (t, occupied))
    if ensemble.layout.unit.coupled or len(of_events) + len(of_edges) < len(blocks):
        return Rejection(ensemble, resources, draws)
    if is_partition(blocks) and ensemble.layout.pair.factorises:
        return Multinomial(ensemble, blocks[0], resources)

    whole = Exact(Scope.whole(ensemble), resources, sweeps)
    try:
        method = whole.by_layers(blocks, lambda part: part.method(of_events, of_edges))
    except MixingError:
        if of_edges and not all(map(whole.scope.is_total, of_events)):  # rejection may still serve a small network
            with suppress(InputError):
                return Rejection(ensemble, resources, draws)
        raise
    return method or Rejection(ensemble, resources, draws)


@dataclass(frozen=True)
class Exact:
    """The methods for plain sums of events and of edges within a scope. Each is None if there is none.

    Priors and held multipliers have no target. They *tilt* the ensemble: its networks are no longer equally likely.
    """

    scope: Scope
    resources: Resources
    sweeps: int | None

    @property
    def _layout(self) -> Layout:
        return self.scope.ensemble.layout

    @property
    def _tilted(self) -> bool:
        return self._layout.system.prior is not None or not self.scope.ensemble.targets.free.all()

    def by_layers(self, blocks: list[Block], choose: Callable[["Exact"], Method | None]) -> Method | None:
        """The method that is chosen for each set of layers that these blocks leave independent."""
        parts = self.scope.split(blocks)
        if len(parts) == 1:
            return choose(self)
        methods = []
        for part in parts:
            if part.targets(blocks[0]).any():
                if (method := choose(replace(self, scope=part))) is None:
                    return None
                methods.append(method)
        return LayerByLayer(parts, methods)

    def method(self, of_events: list[Block], of_edges: list[Block]) -> Method | None:
        if self._layout.system.law.support == (0, 1) and not self._tilted:
            return self.for_edges(of_events)
        if not of_edges:
            return self._for_events(of_events)
        if are_margins(self.scope, of_events):
            return self._with_edges(of_edges, of_events)
        return self._in_two_steps(of_edges, of_events)

    def for_edges(self, blocks: list[Block]) -> Method | None:
        """A method for uniform graphs with these sums of edges."""
        if is_partition(blocks):
            return Subset(self.scope, blocks[0], self.resources)
        if are_margins(self.scope, blocks):
            return self._planned(Swaps(Margins.of(self.scope, blocks), self.resources, distinct=True))
        return None

    def _in_two_steps(self, of_edges: list[Block], of_events: list[Block]) -> Method | None:
        """A graph and then its counts. That needs every graph to have the same weight of ways to hold the events."""
        total_alone = len(of_events) == 1 and self.scope.is_total(of_events[0])
        may_be_empty = self._layout.system.law.support[0] == 0
        if self._tilted or not total_alone or not may_be_empty:
            return None
        graphs = self.by_layers(of_edges, lambda part: part.for_edges(of_edges))
        if graphs is None:
            return None
        edges, events = self.scope.total(of_edges[0]), self.scope.total(of_events[0])
        return Weighted(self.scope, graphs, edges, events, self.resources)

    def _with_edges(self, of_edges: list[Block], of_events: list[Block]) -> Method | None:
        """Strengths with degrees or a number of edges, in one layer."""
        suit = (block.groups.node_key is not None or self.scope.is_total(block) for block in of_edges)
        if len(self.scope.layers) > 1 or not all(suit):
            return None
        return WithEdges(Margins.of(self.scope, of_events), of_edges, self.resources, self.sweeps)

    def _for_events(self, blocks: list[Block]) -> Method | None:
        """A method for these sums of events."""
        if is_partition(blocks):
            return self._for_events_by_group(blocks[0])
        by_node = [block for block in blocks if keys_within_layer(block)]
        by_layer = [block for block in blocks if block not in by_node]
        if not are_margins(self.scope, by_node):
            return None
        margins = Margins.of(self.scope, by_node)
        if margins.are_parallel and self._layout.pair.factorises:
            return self._pooled(by_node, by_layer)
        return None if by_layer else self.for_events_by_node(margins)

    def _for_events_by_group(self, block: Block) -> Method:
        if not self._tilted and self.scope.is_total(block):
            return Spread(self.scope, self.scope.total(block), self.resources)
        return self._planned(Transfers(self.scope, block, self.resources))

    def _pooled(self, by_node: list[Block], by_layer: list[Block]) -> Method | None:
        """Labelled events with sums per node over several layers, and perhaps with the totals of those layers."""
        is_even = not self._tilted and not self._layout.has_gaps
        if len(by_layer) > is_even:  # the totals would weigh the aggregates
            return None
        summed = Aggregate.of(self.scope)
        aggregate = replace(self, scope=summed).for_events_by_node(Margins.of(summed, by_node))
        if is_even:
            return DealtEvenly(self.scope, aggregate, self.scope.total(by_node[0]), *by_layer)
        return DealtByRates(self.scope, aggregate)

    def for_events_by_node(self, margins: Margins) -> Method:
        data = self.scope.data
        labelled = self._layout.pair.factorises
        # Whether any rectangle of pairs can be drawn directly, as a table with fixed margins.
        tables = labelled and not self._tilted and not self._layout.has_gaps
        is_rectangle = data.kind == "bipartite" or (data.kind == "directed" and data.self_loops)
        if tables and is_rectangle:
            return FixedMargins(margins, self.resources)

        tables = tables and len(self.scope.layers) == 1
        heavy = HEAVY_WITH_TABLES if tables else HEAVY
        if labelled and margins.total < heavy * self.scope.n_cells:
            return self._planned(Swaps(margins, self.resources))
        return self._planned(Transfers(self.scope, margins, self.resources, tables))

    def _planned(self, chain: Chain) -> Method:
        return planned(chain, self.resources, self.sweeps)
