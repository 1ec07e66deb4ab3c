"""Which method draws from an ensemble. The choice reads the structure of the declarations, never their names."""

from contextlib import suppress

import sympy as sp

from multiedge_derive.errors import InputError, nearest
from multiedge_derive.language.symbols import ends_of, occupied, source, t, target
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.blocks import Block
from multiedge_numeric.sampling.chains.chain import Chain, Margins, MixingError
from multiedge_numeric.sampling.chains.plan import planned
from multiedge_numeric.sampling.chains.swaps import Swaps
from multiedge_numeric.sampling.chains.transfers import Transfers
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.method import Method, is_partition, whole_targets
from multiedge_numeric.sampling.multinomial import FixedMargins, Multinomial
from multiedge_numeric.sampling.rejection import Rejection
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
    if name == "microcanonical" and (ensemble.layout.unit.coupled or ensemble.layout.data.layers is not None):
        raise InputError("Microcanonical draws do not take layers or coupled counts. Draw grand-canonically.")
    if name == "microcanonical":
        return Exact(ensemble, resources, sweeps).method(draws) or Rejection(ensemble, resources, draws)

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


class Exact:
    """The constraints that a microcanonical draw must meet, without those that follow from another.

    Priors and held multipliers have no target. They *tilt* the ensemble: its networks are no longer equally likely.
    """

    def __init__(self, ensemble: Ensemble, resources: Resources, sweeps: int | None) -> None:
        self._ensemble = ensemble
        self._resources = resources
        self._sweeps = sweeps
        self._layout = ensemble.layout
        system = ensemble.layout.system
        self._binary = system.law.support == (0, 1)
        self._tilted = system.prior is not None or not ensemble.targets.free.all()
        self._blocks = self._needed_blocks()

    def method(self, draws: int) -> Method | None:
        """A direct method or a Markov chain, if the constraints are plain sums of a shape that has one."""
        if not self._blocks:
            return Independent(self._ensemble, self._resources)
        of_events = self._plain_sums_of(t)
        of_edges = self._plain_sums_of(occupied)
        if len(of_events) + len(of_edges) < len(self._blocks):
            return None
        if self._binary and not self._tilted:
            return self._for_edges(of_events)
        if not of_edges:
            return self._for_events(of_events)
        if _are_margins(of_events) and all(block.family.per_node or not block.family.keys for block in of_edges):
            return self._with_edges(of_edges, of_events, draws)
        return self._in_two_steps(of_edges, of_events)

    def _needed_blocks(self) -> list[Block]:
        """The blocks with targets, less those that follow from another. Of two that are equal, the first stays."""
        blocks = [block for block in self._layout.blocks if self._ensemble.targets.free[block.span].all()]
        for block in blocks[::-1]:
            if block.plain and block.plain[0].is_integer:
                whole_targets(self._ensemble, block)  # refuses a fraction, even in a block that is then dropped
            others = [other for other in blocks if other is not block]
            if any(self._follows(block, other) for other in others):
                blocks.remove(block)
        return blocks

    def _statistic(self, statistic: sp.Expr) -> sp.Expr:
        """One spelling for each statistic: under a binary law, `occupied` is t."""
        return t if self._binary and statistic == occupied else statistic

    def _plain_statistic(self, block: Block) -> sp.Expr | None:
        """The statistic of which a block takes plain sums, if it does."""
        return self._statistic(block.plain[0]) if block.plain else None

    def _plain_sums_of(self, statistic: sp.Expr) -> list[Block]:
        return [block for block in self._blocks if self._plain_statistic(block) == statistic]

    def _follows(self, block: Block, finer: Block) -> bool:
        """Whether a block's sums are sums of the finer one's: its keys and coefficients are fixed within each group."""
        statistics = {self._statistic(term.statistic) for term in block.family.constraint.terms}
        if statistics != {self._plain_statistic(finer)}:
            return False
        is_grand_total = block.plain and not block.family.keys
        if is_grand_total:
            return True
        if len(block.family.parts) != len(finer.family.parts):
            return False

        part = block.family.parts[0]
        finer_keys = finer.family.keys
        fixed_ends = {str(key.expression) for key in finer_keys if key.expression in (source, target)}
        other_keys = [key.expression for key in part.keys if key not in finer_keys]
        coefficients = [term.coefficient for term in part.terms]
        return all(ends_of(expression) <= fixed_ends for expression in other_keys + coefficients)

    def _total(self, block: Block) -> int:
        """The events or edges in the network, by a block's targets. Each counts once in each of its parts."""
        return int(whole_targets(self._ensemble, block).sum()) // len(block.family.parts)

    def _for_edges(self, blocks: list[Block]) -> Method | None:
        """A method for uniform graphs with these sums of edges."""
        if is_partition(blocks):
            return Subset(self._ensemble, blocks[0], self._resources)
        if _are_margins(blocks):
            margins = Margins.of(self._ensemble, blocks)
            return self._planned(Swaps(self._ensemble, margins, self._resources, distinct=True))
        return None

    def _in_two_steps(self, of_edges: list[Block], of_events: list[Block]) -> Method | None:
        """A graph and then its counts. That needs every graph to have the same weight of ways to hold the events."""
        total_alone = len(of_events) == 1 and not of_events[0].family.keys
        may_be_empty = self._layout.system.law.support[0] == 0
        if self._tilted or not total_alone or not may_be_empty:
            return None
        graphs = self._for_edges(of_edges)
        if graphs is None:
            return None
        return Weighted(graphs, self._total(of_edges[0]), self._total(of_events[0]), self._resources)

    def _with_edges(self, of_edges: list[Block], of_events: list[Block], draws: int) -> Method:
        """Strengths with degrees or a number of edges. Rejection may serve a small network that the chain cannot."""
        margins = Margins.of(self._ensemble, of_events)
        try:
            return WithEdges(self._ensemble, margins, of_edges, self._resources, self._sweeps)
        except MixingError:
            with suppress(InputError):
                return Rejection(self._ensemble, self._resources, draws)
            raise

    def _for_events(self, blocks: list[Block]) -> Method | None:
        """A method for these sums of events."""
        if is_partition(blocks):
            return self._for_events_by_group(blocks[0])
        if _are_margins(blocks):
            return self._for_events_by_node(blocks)
        return None

    def _for_events_by_group(self, block: Block) -> Method:
        if self._layout.pair.factorises:
            return Multinomial(self._ensemble, block, self._resources)
        if not self._tilted and not block.family.keys:
            return Spread(self._ensemble, self._total(block), self._resources)
        return self._planned(Transfers(self._ensemble, [block], self._resources))

    def _for_events_by_node(self, blocks: list[Block]) -> Method:
        data = self._layout.data
        margins = Margins.of(self._ensemble, blocks)
        labelled = self._layout.pair.factorises
        # Whether any rectangle of pairs can be drawn directly, as a table with fixed margins.
        tables = labelled and not self._tilted and not self._layout.has_gaps
        is_rectangle = data.kind == "bipartite" or (data.kind == "directed" and data.self_loops)
        if tables and is_rectangle:
            return FixedMargins(self._ensemble, margins.out, margins.into, self._resources)

        heavy = HEAVY_WITH_TABLES if tables else HEAVY
        if labelled and margins.total < heavy * data.n_pairs:
            return self._planned(Swaps(self._ensemble, margins, self._resources))
        return self._planned(Transfers(self._ensemble, blocks, self._resources, tables))

    def _planned(self, chain: Chain) -> Method:
        return planned(chain, self._resources, self._sweeps)


def _are_margins(blocks: list[Block]) -> bool:
    """Whether the sums are those at the two ends of each pair."""
    n_parts = sum(len(block.family.parts) for block in blocks)
    return n_parts == 2 and all(block.family.per_node for block in blocks)
