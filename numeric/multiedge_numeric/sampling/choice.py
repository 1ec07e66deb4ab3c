"""Which method draws from an ensemble. The choice reads the structure of the declarations, never their names."""

import sympy as sp

from multiedge_derive.errors import InputError, nearest
from multiedge_derive.language.symbols import ends_of, occupied, source, t, target
from multiedge_numeric.fitted.ensemble import Ensemble
from multiedge_numeric.parallel.resources import Resources
from multiedge_numeric.problem.layout import Block
from multiedge_numeric.sampling.chain import Margins
from multiedge_numeric.sampling.independent import Independent
from multiedge_numeric.sampling.method import Method, whole_targets
from multiedge_numeric.sampling.multinomial import FixedMargins, Multinomial
from multiedge_numeric.sampling.rejection import Rejection
from multiedge_numeric.sampling.swaps import Swaps
from multiedge_numeric.sampling.transfers import Transfers
from multiedge_numeric.sampling.two_step import Spread, Subset, Weighted

ENSEMBLES = ("grand-canonical", "canonical", "microcanonical")
EVENTS_PER_PAIR = {True: 8, False: 100}  # from here counts are quicker to move than events: with tables, and without


def choose(ensemble: Ensemble, name: str, resources: Resources, draws: int, sweeps: int | None = None) -> Method:
    if name not in ENSEMBLES:
        raise InputError(f"There is no ensemble {name!r}. {nearest(str(name), ENSEMBLES)}")
    if name == "grand-canonical":
        return Independent(ensemble, resources)
    if name == "microcanonical":
        return Exact(ensemble, resources, sweeps).method() or Rejection(ensemble, resources, draws)
    ensemble.layout.system.check_ensemble(name)
    if not ensemble.targets.free[0]:
        raise InputError("The total's multiplier is held, so there is no total to keep exact. Draw grand-canonically.")
    return Multinomial(ensemble, ensemble.layout.blocks[0], resources)


class Exact:
    """The constraints that a microcanonical draw must meet, without those that follow from another.

    Priors and held multipliers have no target. They *tilt* the ensemble: its networks are no longer equally likely.
    """

    def __init__(self, ensemble: Ensemble, resources: Resources, sweeps: int | None) -> None:
        self._ensemble, self._resources, self._sweeps = ensemble, resources, sweeps
        self._layout = layout = ensemble.layout
        self._binary = layout.system.law.support == (0, 1)
        self._tilted = layout.system.prior is not None or not ensemble.targets.free.all()
        self._blocks = [block for block in layout.blocks if ensemble.targets.free[block.span].all()]
        for block in self._blocks[::-1]:
            if block.plain and block.plain[0].is_integer:
                whole_targets(ensemble, block)
            if any(other is not block and self._follows(block, other) for other in self._blocks):
                self._blocks.remove(block)

    def _statistic(self, statistic: sp.Expr) -> sp.Expr:
        return t if self._binary and statistic == occupied else statistic

    def _follows(self, block: Block, finer: Block) -> bool:
        """Whether a block's sums are sums of the finer one's: its keys and coefficients are fixed within each group."""
        statistics = {self._statistic(term.statistic) for term in block.family.constraint.terms}
        if not finer.plain or statistics != {self._statistic(finer.plain[0])}:
            return False
        if block.plain and not block.family.keys:
            return True
        if len(block.family.parts) != len(finer.family.parts):
            return False
        part, keys = block.family.parts[0], finer.family.keys
        fixed = {str(key.expression) for key in keys if key.expression in (source, target)}
        others = [key.expression for key in part.keys if key not in keys] + [term.coefficient for term in part.terms]
        return all(ends_of(expression) <= fixed for expression in others)

    def method(self) -> Method | None:
        """A direct method or a Markov chain, if the constraints are plain sums of a shape that has one."""
        events, edges = (
            [block for block in self._blocks if block.plain and self._statistic(block.plain[0]) == statistic]
            for statistic in (t, occupied)
        )
        if not self._blocks:
            return Independent(self._ensemble, self._resources)
        if len(events) + len(edges) < len(self._blocks):
            return None
        if self._binary and not self._tilted:
            return self._graphs(events, None)
        if not edges:
            return self._of_events(events)
        if self._tilted or len(events) != 1 or events[0].family.keys or self._layout.system.law.support[0] > 0:
            return None
        return self._graphs(edges, self._sum(events[0]))

    def _sum(self, block: Block) -> int:
        return int(whole_targets(self._ensemble, block).sum()) // len(block.family.parts)

    def _graphs(self, blocks: list[Block], events: int | None) -> Method | None:
        ensemble, resources = self._ensemble, self._resources
        graphs: Method
        if _is_partition(blocks):
            graphs = Subset(ensemble, blocks[0], resources)
        elif _are_margins(blocks):
            graphs = Swaps(ensemble, Margins.of(ensemble, blocks), resources, self._sweeps, distinct=True)
        else:
            return None
        return graphs if events is None else Weighted(graphs, self._sum(blocks[0]), events, resources)

    def _of_events(self, blocks: list[Block]) -> Method | None:
        ensemble, resources, layout = self._ensemble, self._resources, self._layout
        labelled, data = layout.pair.factorises, layout.data
        if _is_partition(blocks):
            if labelled:
                return Multinomial(ensemble, blocks[0], resources)
            if not (self._tilted or blocks[0].family.keys):
                return Spread(ensemble, self._sum(blocks[0]), resources)
            return Transfers(ensemble, blocks, resources, self._sweeps)
        if not _are_margins(blocks):
            return None
        margins, tables = Margins.of(ensemble, blocks), labelled and not (self._tilted or layout.has_gaps)
        if tables and (data.kind == "bipartite" or (data.kind == "directed" and data.self_loops)):
            return FixedMargins(ensemble, margins.out, margins.into, resources)
        if labelled and margins.total < EVENTS_PER_PAIR[tables] * data.n_pairs:
            return Swaps(ensemble, margins, resources, self._sweeps)
        return Transfers(ensemble, blocks, resources, self._sweeps, tables)


def _is_partition(blocks: list[Block]) -> bool:
    """Whether each pair counts towards one sum only."""
    return len(blocks) == len(blocks[0].family.parts) == 1


def _are_margins(blocks: list[Block]) -> bool:
    """Whether the sums are those at the two ends of each pair."""
    return all(block.family.per_node for block in blocks) and sum(len(block.family.parts) for block in blocks) == 2
