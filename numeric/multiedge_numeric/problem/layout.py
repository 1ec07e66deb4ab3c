"""A model laid over a network: one vector of multipliers, the links by which they act, and their observed sums."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, reduce
from typing import cast

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError, listed
from multiedge_derive.language.declarations import Key
from multiedge_derive.language.families import Family, families
from multiedge_derive.language.statistics import Term
from multiedge_derive.language.symbols import is_coupled, source, t, target
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.parameters.capacity import check_capacities
from multiedge_derive.system import System
from multiedge_derive.units.law import UnitLaw
from multiedge_numeric.data import Array, Data, PairTable
from multiedge_numeric.kernels import generate
from multiedge_numeric.kernels.units import fixed_states, unit_statistics
from multiedge_numeric.problem import checks
from multiedge_numeric.problem.attributes import Attributes
from multiedge_numeric.problem.blocks import Block, Link, Support
from multiedge_numeric.problem.groups import Groups, all_pairs
from multiedge_numeric.problem.shifts import Shift, Shifts
from multiedge_numeric.problem.unit import capacities
from multiedge_numeric.problem.unit.members import OWN, Member, Unit, is_pooled
from multiedge_numeric.problem.unit.pairs import Pairs

CHUNK = 50_000  # edges at a time, to stay in cache
SPARSE = 0.3  # the share of all pairs up to which a list of the allowed ones is followed, in place of rectangles
SAMPLED_PAIRS = 2000  # `Layout.sample` has this many random pairs,
SAMPLED_EDGES = 1000  # and up to this many edges, which random pairs of a sparse network would miss
SMALLEST_UNIT, LARGEST_UNIT = 1e-60, 1e60  # a coefficient's square must stay well inside the range of floats


class Layout:
    """A model's multipliers on one network: block by block, in the order of the constraints, with `total` first."""

    def __init__(self, system: System, data: Data, support: Support | None = None) -> None:
        self.system = system
        self.data = data
        self.support = support or Support()
        self.unit = Unit.of(system, data)
        law = system.unit(data.n_layers)
        self.unit_law = law if isinstance(law, UnitLaw) else None
        self.pair = cast(PairLaw, law)  # a unit's law shows the solver the same face
        self.attributes = Attributes(data)
        if data.n_pairs == 0:
            raise InputError("The network has no pair of nodes to hold events. Give at least two nodes.")

        self._families = [family for constraint in system.constraints for family in families(constraint, data.kind)]
        self._uses = list(checks.data_in_use(system, self._families))
        capacities.require_named(system, self.attributes)
        for use in self._uses:
            self.attributes.check(use.expression, use.subject, use.as_group)
            if self.unit.spans_layers and is_pooled(use.statistic):
                checks.require_same_in_layers(self.attributes, use)

        self.blocks: list[Block] = []
        self.links: list[Link] = []
        self.size = 0  # the number of multipliers
        self.shifts = Shifts()  # from the declared coefficients to those of the links
        self._declared: Layout | None = None
        for family in self._families:
            self._add_block(family)

    def _add_block(self, family: Family) -> None:
        _, largest_count = self.system.law.support
        block = Block(family, Groups(family, self.attributes), start=self.size, binary=largest_count == 1)
        self.blocks.append(block)
        self.size = block.span.stop
        for number, part in enumerate(family.parts):
            for member in self.unit.members:  # a term of aggregates alone is counted once
                terms = [term for term in part.terms if not (member.number and is_pooled(term.statistic))]
                self.links += [self._link(block, number, member, term) for term in terms]

    def _link(self, block: Block, part: int, member: Member, term: Term) -> Link:
        if self.unit_law is None:
            return Link(block, part, self.pair.statistics.index(term.statistic), term.coefficient, term)
        # A forbidden cell has the count 0, and is in no sum. That matters if the term is still there at that count.
        outlives_cell = is_coupled(term.statistic) and term.statistic.xreplace({t: sp.S.Zero}) != 0
        skips = self.has_gaps and outlives_cell and not is_pooled(term.statistic)
        return Link(
            block, part, self.unit_law.place(term.statistic, member.number), term.coefficient, term, member, skips
        )

    @property
    def declared(self) -> "Layout":
        """The layout before any centring, whose multipliers and constraints are those that users know."""
        return self._declared or self

    def shifted(self, shift: Shift) -> "Layout":
        """The same blocks, with one more shift of their coefficients."""
        layout = self._copy()
        layout.links = shift.applied(self.links)
        layout.shifts = Shifts((*self.shifts, shift))
        layout._declared = self.declared
        return layout

    def uncoupled(self) -> "Layout":
        """The same multipliers on single counts, where the terms that tie counts together have no effect."""
        if self.unit_law is None:
            return self
        layout = self._copy()
        layout.unit, layout.unit_law, layout.pair = Unit(self.data), None, self.unit_law.single
        own = [link for link in self.links if link.place == OWN and not is_coupled(link.declared.statistic)]
        layout.links = [replace(link, statistic=layout.pair.statistics.index(link.declared.statistic)) for link in own]
        layout._declared = None
        return layout

    def _copy(self) -> "Layout":
        """A copy that has forgotten what was computed from the links."""
        layout = copy(self)
        for name, member in vars(Layout).items():
            if isinstance(member, cached_property):
                vars(layout).pop(name, None)
        return layout

    @property
    def has_gaps(self) -> bool:
        """Whether some pairs may be forbidden or known. A prior forbids the pairs where it is 0, as a capacity does."""
        system = self.system
        return any(rule is not None for rule in (system.forbid, system.prior, system.capacity)) or self._lists_pairs

    @property
    def _lists_pairs(self) -> bool:
        return bool(self.support.tables) or self.data.listed is not None

    @cached_property
    def node_blocks(self) -> list[Block]:
        """The blocks in which each multiplier belongs to one node, in all layers or in some."""
        return [block for block in self.blocks if block.groups.node_key is not None]

    @cached_property
    def node_columns(self) -> list[str]:
        """The node columns that tell nodes apart in this model; "id" if every node is special."""
        groupings = {self._grouping(block) for block in self.node_blocks}
        # A node's multipliers of two groupings can trade against each other, and a class would count that only once.
        one_grouping_a_side = len(groupings) == len(dict(groupings))
        only_node_keys = all(
            block in self.node_blocks or not {Key(source), Key(target)} & set(block.family.keys)
            for block in self.blocks
        )
        names = set() if one_grouping_a_side and only_node_keys and not self._lists_pairs else {"id"}
        for use in self._uses:
            if use.as_group and use.expression in (source, target):
                continue
            for symbol in use.expression.free_symbols:
                names.update(self.attributes.columns.read_by(symbol))
        return sorted(names)

    def _grouping(self, block: Block) -> tuple[Key | None, tuple[Key | None, ...]]:
        """The side of a block of nodes, and its keys besides the node. A dyad makes one side of the two."""
        node_key = block.groups.node_key
        keys = tuple(None if key == node_key else key for key in block.family.keys)
        return None if self.unit.is_dyad else node_key, keys

    def may_pair(self, i: Array, j: Array) -> Array:
        """Where two positions make a pair, whether or not the model leaves it out."""
        return self.data.may_pair(i, j)

    def describe(self, index: int) -> str:
        """One constraint by name: `cost`, `out_strength[ATL]`."""
        block = next(block for block in self.blocks if index < block.span.stop)
        family = block.family
        if not family.keys:
            return family.name
        label = block.groups.label(index - block.start)
        if not isinstance(label, str):
            return f"{family.name}[{', '.join(label)}]"
        if family.keys[0].edges:  # a bin has brackets of its own
            return f"{family.name} {label}"
        return f"{family.name}[{label}]"

    def listed(self, indices: Array, most: int) -> str:
        """The first few of these constraints by name, and how many more there are."""
        shown = [self.describe(index) for index in indices[:most]]
        return listed([*shown, *indices[most:]], most)

    def statistics(self, counts: Array, pairs: Pairs | None = None) -> list[Array]:
        """Each statistic's value at these counts, which in a coupled model have a row for each member.

        Given the units, those that read only members outside the model are 0.
        """
        if self.unit_law is not None:
            states = None if pairs is None else fixed_states(self.unit_law, pairs.fixed, pairs.loops)
            return unit_statistics(self.unit_law, counts, states)
        with np.errstate(all="ignore"):
            return generate.lambdified((t,), self.pair.values)(counts.astype(float))

    def edges(self, every: int = 1) -> Iterator[tuple[Pairs, Array]]:
        """The occupied pairs that are inside the model, with their counts, a chunk at a time; or `every` nth.

        A coupled model has each unit with such a pair once, and a row of counts for each member.
        """
        if not self.unit.coupled:
            yield from self.occupied_cells(every)
            return
        sources, targets = (ends[::every] for ends in self._occupied_units)
        for chunk in self._chunks(len(sources)):
            pairs = Pairs(self, sources[chunk], targets[chunk])
            yield pairs, pairs.counts(self.data.counts)

    def occupied_cells(self, every: int = 1) -> Iterator[tuple[Pairs, Array]]:
        """As `edges` of a model of single counts, whatever the unit is."""
        if self.short_list is None:
            return self._occupied_chunks(every)
        if every not in self._short_edges:
            counts = self.short_counts
            chosen = np.flatnonzero(counts)[::every]
            self._short_edges[every] = [(self.short_list.take(chosen), counts[chosen])] if len(chosen) else []
        return iter(self._short_edges[every])

    @cached_property
    def _short_edges(self) -> dict[int, list[tuple[Pairs, Array]]]:
        return {}

    @cached_property
    def short_list(self) -> Pairs | None:
        """All pairs of a model of single counts, in ascending order, if they are few or listed.

        It is kept, so that checks, targets, sums and errors read the pairs' data once between them.
        """
        data = self.data
        if self.unit.coupled or not (self._has_short_listing or data.n_pairs <= CHUNK):
            return None
        if data.listed is not None:
            i, j, _ = data.listed_in(data.listed)
        else:
            origins, destinations = data.sides_by_layer
            i, j = (ends.ravel() for ends in np.broadcast_arrays(origins[:, :, None], destinations[:, None, :]))
        pairs = Pairs(self, i, j)
        in_model = self._each_once(pairs, pairs.inside)
        if not in_model.any():
            return None
        return pairs if in_model.all() else pairs.take(in_model)

    @property
    def _has_short_listing(self) -> bool:
        listed = self.data.listed
        return listed is not None and len(listed.keys) <= SPARSE * self.data.n_pairs

    @cached_property
    def short_counts(self) -> Array:
        """The observed count of each pair in `short_list`."""
        assert self.short_list is not None
        counts = self.data.counts.lookup(self.short_list.i, self.short_list.j, 0)
        return counts.astype(self.data.weight.dtype, copy=False)

    def _occupied_chunks(self, every: int) -> Iterator[tuple[Pairs, Array]]:
        data = self.data
        sources, targets, weights = data.source[::every], data.target[::every], data.weight[::every]
        for chunk in self._chunks(len(weights)):
            pairs = Pairs(self, sources[chunk], targets[chunk])
            counts = weights[chunk]
            if not pairs.own.inside.all():
                keep = np.broadcast_to(pairs.own.inside, pairs.shape)
                pairs = Pairs(self, pairs.i[keep], pairs.j[keep])
                counts = counts[keep]
            yield pairs, counts

    def _chunks(self, length: int) -> Iterator[slice]:
        step = max(CHUNK, self.size)  # a caller's `gather` costs `size` for each chunk, however short
        return (slice(first, first + step) for first in range(0, length, step))

    @cached_property
    def _occupied_units(self) -> tuple[Array, Array]:
        named = [self.unit.named(pairs.i, pairs.j) for pairs, _ in self.occupied_cells()]
        keys = np.concatenate([np.zeros(0, np.int64), *(i * self.data.size + j for i, j in named)])
        return np.divmod(np.unique(keys), self.data.size)

    def pair_list(self) -> tuple[Array, Array]:
        """The sources and targets of all pairs in the model, in ascending order."""
        sources, targets = [], []
        for pairs, in_model in self.every_pair():
            i, j = np.broadcast_arrays(pairs.i, pairs.j)
            sources.append(i[in_model])
            targets.append(j[in_model])
        return np.concatenate(sources), np.concatenate(targets)

    def every_pair(self) -> Iterator[tuple[Pairs, Array]]:
        """All pairs in rectangles, with a mask of those that are in the model (each once, if undirected)."""
        for i, j in all_pairs(self.data):
            pairs = Pairs(self, i, j)
            yield pairs, self._each_once(pairs, pairs.own.inside)

    def every_unit(self) -> Iterator[tuple[Pairs, Array]]:
        """The same, with a mask of the pairs by which the units in the model are listed."""
        for i, j in all_pairs(self.data, self.unit.n_sheets):
            pairs = Pairs(self, i, j)
            yield pairs, self._each_once(pairs, pairs.inside & self.unit.names(i, j))

    def _each_once(self, pairs: Pairs, chosen: Array) -> Array:
        chosen = chosen & self.may_pair(pairs.i, pairs.j)
        if self.data.kind == "undirected":
            chosen = chosen & (pairs.i <= pairs.j)
        return np.broadcast_to(chosen, pairs.shape)

    @cached_property
    def sample(self) -> Pairs:
        """A few thousand pairs spread over the network, always the same, to judge the size of its data."""
        data = self.data
        rng = np.random.default_rng(0)
        stride = len(data.source) // SAMPLED_EDGES + 1
        i = np.append(rng.choice(data.origins, SAMPLED_PAIRS), data.source[::stride])
        j = np.append(rng.choice(data.destinations, SAMPLED_PAIRS), data.target[::stride])
        if data.layers is not None:
            j = data.moved(j, data.layer_of[i])
        keep = np.broadcast_to(self.may_pair(i, j), i.shape)
        return Pairs(self, i[keep], j[keep], strict=False)

    @cached_property
    def units(self) -> Array:
        """For each multiplier, the typical size of its coefficient: metres and kilometres then fit alike."""
        units = np.zeros(self.size)
        for link in self.links:
            sizes = np.abs(np.ravel(self.sample.coefficient(link)))
            typical = sizes[sizes > 0].mean() if sizes.any() else 1.0
            if not SMALLEST_UNIT < typical < LARGEST_UNIT:
                raise InputError(
                    f"Constraint {link.block.family.name!r} has coefficients of about {typical:.0e}. Rescale them."
                )
            units[link.block.span] = np.maximum(units[link.block.span], typical)
        return units

    @cached_property
    def n_pairs(self) -> int:
        """The pairs in the model."""
        if not self.has_gaps:
            return self.data.n_pairs
        if self.short_list is not None:
            return len(self.short_list.i)
        return sum(int(in_model.sum()) for _, in_model in self.every_pair())

    @cached_property
    def when_empty(self) -> tuple[list[float], Array]:
        """Each statistic at the count 0, and each constraint on the network with no events but the known ones."""
        no_events = np.zeros((len(self.unit.members), 1) if self.unit.coupled else 1, np.int64)
        at_zero = [float(np.ravel(value)[0]) for value in self.statistics(no_events)]
        sums = np.zeros(self.size)
        smallest_count, _ = self.system.law.support
        if smallest_count > 0:  # no pair is empty
            return [0.0] * len(at_zero), sums
        if any(at_zero) or (self.unit.coupled and self.support.known is not None):
            with np.errstate(invalid="ignore"):
                for pairs, in_model in self.every_unit():
                    sums += pairs.gather([value * in_model for value in self._without_events(pairs, at_zero)])
        return at_zero, sums

    def _without_events(self, pairs: Pairs, at_zero: list[float]) -> list[Array] | list[float]:
        """The statistics from which `when_empty` starts. A unit's depend on which of its members are fixed."""
        smallest_count, _ = self.system.law.support
        return self.statistics(pairs.counts(None), pairs) if self.unit.coupled and not smallest_count else at_zero

    @cached_property
    def observed_sums(self) -> Array:
        """Each constraint's value on the observed network.

        The sums start from the network with no events, so that the many empty pairs need no visit.
        """
        at_zero, empty_sums = self.when_empty
        sums = empty_sums.copy()
        for pairs, counts in self.edges():
            values = zip(self.statistics(counts, pairs), self._without_events(pairs, at_zero), strict=True)
            sums += pairs.gather([value - empty for value, empty in values])
        return sums

    @cached_property
    def observed(self) -> tuple[Array, float]:
        """Those sums, and the part of ln P that no multiplier touches."""
        if self.system.capacity is not None:
            return self.observed_sums, self._log_weight_with_capacities()
        log_weight = 0.0
        n_edges = 0
        for pairs, counts in self.occupied_cells():
            offset = pairs.offset()
            log_prior = 0.0 if offset is None else float(np.sum(offset * counts))
            log_weight += self._log_base(counts) + log_prior
            n_edges += len(counts)
        if not self.pair.zero_is_neutral and n_edges < self.n_pairs:
            log_weight += (self.n_pairs - n_edges) * self._log_base(np.zeros(1))
        return self.observed_sums, log_weight

    def _log_weight_with_capacities(self) -> float:
        log_weight = 0.0
        for pairs, in_model in self._all_cells():
            counts = np.where(in_model, self.data.counts.lookup(pairs.i, pairs.j, 0), 0)
            offset = pairs.offset()
            logs = capacities.log_bases(self.system.law, counts, pairs.own) + (0 if offset is None else offset * counts)
            log_weight += float(np.sum(logs * in_model))
        return log_weight

    def _all_cells(self) -> Iterator[tuple[Pairs, Array]]:
        """As `every_pair`, but by the short list if there is one."""
        if self.short_list is None:
            return self.every_pair()
        return iter([(self.short_list, np.ones(self.short_list.shape, bool))])

    def _log_base(self, counts: Array) -> float:
        """The log of the law's base, summed over these counts."""
        distinct, times = np.unique(counts, return_counts=True)
        logs = generate.evaluate(log_base(self.system.law.base), {t: distinct.astype(float)})
        return float(np.sum(times * logs))

    @cached_property
    def known_pairs(self) -> tuple[Pairs, Array]:
        """The known pairs, each once, and their counts."""
        known = self.support.known or PairTable(self.data.size, np.zeros(0, np.int64), np.zeros(0))
        i, j, counts = self.data.listed_in(known)
        return Pairs(self, i, j, strict=False), counts

    @cached_property
    def known_sums(self) -> Array:
        """What the known pairs add to each constraint."""
        pairs, counts = self.known_pairs
        if not self.unit.coupled:
            return pairs.gather(self.statistics(counts))
        # The units that have a known member; or all, if a forbidden one may leave something to its partner's terms.
        sums = np.zeros(self.size)
        at_zero, _ = self.when_empty
        if self.has_gaps and any(at_zero):
            for i, j in all_pairs(self.data, self.unit.n_sheets):
                units = Pairs(self, i, j, strict=False)
                sums += self._fixed_sums(units, self._each_once(units, self.unit.names(i, j)))
        elif len(counts):
            i, j = np.unique(self.unit.named(pairs.i, pairs.j), axis=1)
            sums += self._fixed_sums(Pairs(self, i, j, strict=False), np.ones((), bool))
        return sums

    def _fixed_sums(self, units: Pairs, chosen: Array) -> Array:
        """The terms of the chosen units that read no modelled member."""
        counts = units.counts(None)
        whole, modelled = self.statistics(counts), self.statistics(counts, units)
        allowed = [cells.allowed for cells in units.members]
        sums = np.zeros(self.size)
        for link in self.links:
            counted = chosen & (reduce(np.logical_or, allowed) if link.is_pooled else allowed[link.member])
            if link.member or is_coupled(link.declared.statistic):
                counted = counted & ~units.loops
            with np.errstate(invalid="ignore"):  # a modelled member need not have a finite statistic at 0
                values = np.where(counted, np.nan_to_num(whole[link.statistic] - modelled[link.statistic]), 0.0)
            sums[link.block.span] += units.by_group(link, values * units.coefficient(link))
        return sums

    def check_data(self) -> None:
        """Refuse missing data, asymmetric data on an undirected network, and counts that the model rules out."""
        if self.data.real_valued:
            checks.require_amounts_suffice(self.system, self.pair)
        self._check_missing()
        if self.data.kind == "undirected":
            self.check_symmetry()
        if self.system.capacity is not None:
            self._check_capacities()
        _ = self.units  # refuses coefficients that are too large or too small
        if self.data.observed:
            self._check_counts()

    def check_symmetry(self) -> None:
        """A pair of an undirected network has no first node, so its data must read the same both ways."""
        checks.require_symmetry(self.attributes, self.system, self._families)

    def _check_missing(self) -> None:
        may_be_missing = self.attributes.may_be_missing
        doubtful = [use for use in self._uses if any(map(may_be_missing, use.expression.free_symbols))]
        if not doubtful:
            return
        for pairs in (pairs for pairs, _ in self.every_pair()) if self.short_list is None else [self.short_list]:
            for use in doubtful:
                pairs.read(use.expression, use.subject, use.statistic)  # raises if an allowed pair lacks it

    def _check_capacities(self) -> None:
        data, law = self.data, self.system.law
        met: set[int] = set()
        for pairs, in_model in self._all_cells():
            met.update(np.unique(np.broadcast_to(pairs.own.capacity, pairs.shape)[in_model]).astype(int).tolist())
        check_capacities(law, sorted(met))
        if data.observed:
            edges = Pairs(self, data.source, data.target).own
            capacities.require_room(law, data, edges.capacity, edges.open)

    def _check_counts(self) -> None:
        data = self.data
        law = self.system.law
        inside = np.broadcast_to(Pairs(self, data.source, data.target).own.inside, data.source.shape)
        checks.require_possible_counts(data, law, inside, self.support.known)
        smallest_count, _ = law.support
        if smallest_count > 0 and inside.sum() < self.n_pairs:
            for pairs, in_model in self.every_pair():
                checks.require_occupied(data, law, pairs.i, pairs.j, in_model)
