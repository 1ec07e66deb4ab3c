"""A model laid over a network: one vector of multipliers, and how each pair's fields read from it.

A constraint is a sum over pairs of coefficient(pair) * statistic(count). A pair's field for a statistic is the sum
of multiplier * coefficient over the constraints that the pair enters. `Pairs.fields` is that linear map from
multipliers to fields, and `Pairs.gather` is its transpose, from values of the statistics to values of the constraints.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError, listed
from multiedge_derive.language.declarations import Key
from multiedge_derive.language.families import Family, families
from multiedge_derive.language.symbols import source, t, target
from multiedge_derive.laws.base import log_base
from multiedge_derive.system import System, split_prior
from multiedge_numeric.data import Array, Data, PairTable
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem import checks
from multiedge_numeric.problem.attributes import Attributes, Inputs
from multiedge_numeric.problem.blocks import Block, Link, Support
from multiedge_numeric.problem.groups import Groups, all_pairs
from multiedge_numeric.problem.shifts import Shift, Shifts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CHUNK = 50_000  # edges at a time, to stay in cache
SAMPLED_PAIRS = 2000  # `Layout.sample` has this many random pairs,
SAMPLED_EDGES = 1000  # and up to this many edges, which random pairs of a sparse network would miss
SMALLEST_UNIT, LARGEST_UNIT = 1e-60, 1e60  # a coefficient's square must stay well inside the range of floats


class Pairs:
    """A rectangle or a list of pairs, with each piece of their data computed once.

    Data that is not finite on an allowed pair is an error if `strict`; on any other pair it reads as 0.
    """

    def __init__(self, layout: "Layout", i: Array, j: Array, strict: bool = True) -> None:
        self.layout = layout
        self.i, self.j = i, j
        self.shape = np.broadcast_shapes(i.shape, j.shape)
        self._strict = strict
        self._inputs: Inputs = {}
        self._values: dict[sp.Expr, Array] = {}
        self._groups: dict[tuple[Block, int], Array] = {}

    @cached_property
    def inside(self) -> Array:
        """Where the pair is in one layer, and neither forbidden nor known. A test needs data only where others pass."""
        system = self.layout.system
        data = self.layout.data
        inside = data.in_one_layer(self.i, self.j)
        if data.listed is not None:
            inside = inside & data.listed.lists(self.i, self.j)
        for table in self.layout.support.tables:
            inside = inside & np.isnan(table.lookup(self.i, self.j))
        if system.forbid is not None:
            inside = inside & (self._checked(system.forbid, checks.FORBID_SUBJECT, inside) == 0)
        if system.prior is not None:
            zero_with_prior, _ = split_prior(system.prior)
            inside = inside & (self._checked(zero_with_prior, checks.PRIOR_SUBJECT, inside) != 0)
        return inside

    def value(self, expression: sp.Expr, subject: str) -> Array:
        """An expression of data on these pairs."""
        if expression not in self._values:
            self._values[expression] = self._checked(expression, subject, self.inside)
        return self._values[expression]

    def coefficient(self, link: Link) -> Array:
        return self.value(link.coefficient, f"Constraint {link.block.family.constraint.name!r}")

    def offset(self) -> Array | None:
        """What the prior adds to the field of t."""
        prior = self.layout.system.prior
        if prior is None:
            return None
        _, log_prior = split_prior(prior)
        return self.value(log_prior, "The log of the prior")

    def group(self, link: Link) -> Array:
        """The link's group within its block."""
        key = (link.block, link.part)
        if key not in self._groups:
            self._groups[key] = link.block.groups.of(link.part, self.i, self.j, self._inputs)
        return self._groups[key]

    def fields(self, multipliers: Array, sizes: bool = False) -> list[Array]:
        """Each statistic's field, without the prior: the sum of multiplier times coefficient, or of their `sizes`."""
        fields = [np.zeros(()) for _ in self.layout.pair.fields]
        for link in self.layout.links:
            own = multipliers[link.block.span]
            quick_to_scan = len(own) <= self.i.size + self.j.size
            if quick_to_scan and not own.any():
                continue
            term = own[self.group(link)] * self.coefficient(link)
            fields[link.statistic] = fields[link.statistic] + (np.abs(term) if sizes else term)
        return fields

    def gather(self, values: list[Array]) -> Array:
        """For each constraint, the sum over these pairs of coefficient times the values of its statistics."""
        sums = np.zeros(self.layout.size)
        for link in self.layout.links:
            terms = values[link.statistic] * self.coefficient(link)
            sums[link.block.span] += self.by_group(link, terms)
        return sums

    def by_group(self, link: Link, values: Array) -> Array:
        """One value for each pair, added up within each group of the link's block."""
        values = np.broadcast_to(values, self.shape)
        group = self.group(link)
        if group.ndim == 0:
            return np.array([values.sum()])
        group = np.broadcast_to(group, self.shape)
        return np.bincount(group.ravel(), values.ravel(), link.block.groups.size)

    def design(self) -> "list[csr_array]":
        """For a list of pairs and each statistic, the sparse matrix that takes multipliers to fields."""
        from scipy.sparse import csr_array

        shape = (len(self.i), self.layout.size)
        rows = np.arange(len(self.i))
        matrices = [csr_array(shape) for _ in self.layout.pair.fields]
        for link in self.layout.links:
            values, columns, _ = np.broadcast_arrays(self.coefficient(link), link.block.start + self.group(link), rows)
            matrices[link.statistic] = matrices[link.statistic] + csr_array((values, (rows, columns)), shape)
        return matrices

    def _checked(self, expression: sp.Expr, subject: str, allowed: Array) -> Array:
        attributes = self.layout.attributes
        values = attributes.evaluate(expression, self.i, self.j, self._inputs)
        finite = np.isfinite(values)
        if finite.all():
            return values
        needed = allowed & self.layout.may_pair(self.i, self.j)
        bad = np.broadcast_to(needed & ~finite, self.shape)
        if self._strict and bad.any():
            i, j = np.broadcast_arrays(self.i, self.j)
            raise checks.not_finite(attributes, expression, subject, i[bad], j[bad])
        return np.where(finite, values, 0.0)


class Layout:
    """A model's multipliers on one network: block by block, in the order of the constraints, with `total` first."""

    def __init__(self, system: System, data: Data, support: Support | None = None) -> None:
        self.system = system
        self.data = data
        self.support = support or Support()
        self.pair = system.pair
        self.attributes = Attributes(data)
        if data.n_pairs == 0:
            raise InputError("The network has no pair of nodes to hold events. Give at least two nodes.")

        self._families = [family for constraint in system.constraints for family in families(constraint, data.kind)]
        self._uses = list(checks.data_in_use(system, self._families))
        for use in self._uses:
            self.attributes.check(use.expression, use.subject, use.as_group)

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
        for place, part in enumerate(family.parts):
            for term in part.terms:
                statistic = self.pair.statistics.index(term.statistic)
                self.links.append(Link(block, place, statistic, term.coefficient, term))

    @property
    def declared(self) -> "Layout":
        """The layout before any centring, whose multipliers and constraints are those that users know."""
        return self._declared or self

    def shifted(self, shift: Shift) -> "Layout":
        """The same blocks, with one more shift of their coefficients."""
        layout = copy(self)
        for name, member in vars(Layout).items():
            if isinstance(member, cached_property):
                vars(layout).pop(name, None)
        layout.links = shift.applied(self.links)
        layout.shifts = Shifts((*self.shifts, shift))
        layout._declared = self.declared
        return layout

    @property
    def has_gaps(self) -> bool:
        """Whether some pairs may be forbidden or known. A prior forbids the pairs where it is 0."""
        return self.system.forbid is not None or self.system.prior is not None or self._lists_pairs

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
        groupings = {(block.groups.node_key, block.family.keys) for block in self.node_blocks}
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

    def may_pair(self, i: Array, j: Array) -> Array:
        """Where two positions make a pair: they are in one layer, and the rule on self-loops allows it."""
        in_one_layer = self.data.in_one_layer(i, j)
        if self.data.self_loops:
            return in_one_layer
        return in_one_layer & (i != j) if in_one_layer.ndim else i != j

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

    def statistics(self, counts: Array) -> list[Array]:
        """Each statistic's value at these counts."""
        with np.errstate(all="ignore"):
            return generate.lambdified((t,), self.pair.values)(counts.astype(float))

    def edges(self, every: int = 1) -> Iterator[tuple[Pairs, Array]]:
        """The occupied pairs that are inside the model, with their counts, a chunk at a time; or `every` nth."""
        data = self.data
        sources, targets, weights = data.source[::every], data.target[::every], data.weight[::every]
        step = max(CHUNK, self.size)  # a caller's `gather` costs `size` for each chunk, however short
        for first in range(0, len(weights), step):
            chunk = slice(first, first + step)
            pairs = Pairs(self, sources[chunk], targets[chunk])
            counts = weights[chunk]
            if not pairs.inside.all():
                keep = np.broadcast_to(pairs.inside, pairs.shape)
                pairs = Pairs(self, pairs.i[keep], pairs.j[keep])
                counts = counts[keep]
            yield pairs, counts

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
            in_model = pairs.inside & self.may_pair(i, j)
            if self.data.kind == "undirected":
                in_model = in_model & (i <= j)
            yield pairs, np.broadcast_to(in_model, pairs.shape)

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
        return sum(int(in_model.sum()) for _, in_model in self.every_pair())

    @cached_property
    def when_empty(self) -> tuple[list[float], Array]:
        """Each statistic at the count 0, and each constraint on the network with no events."""
        at_zero = [float(np.ravel(value)[0]) for value in self.statistics(np.zeros(1))]
        sums = np.zeros(self.size)
        smallest_count, _ = self.system.law.support
        if smallest_count > 0 or not any(at_zero):  # no pair is empty, or an empty one adds nothing
            return [0.0] * len(at_zero), sums
        with np.errstate(invalid="ignore"):
            for pairs, in_model in self.every_pair():
                sums += pairs.gather([value * in_model for value in at_zero])
        return at_zero, sums

    @cached_property
    def observed(self) -> tuple[Array, float]:
        """Each constraint's value on the observed network, and the part of ln P that no multiplier touches.

        The sums start from the network with no events, so that the many empty pairs need no visit.
        """
        at_zero, empty_sums = self.when_empty
        sums = empty_sums.copy()
        log_weight = 0.0
        n_edges = 0
        for pairs, counts in self.edges():
            gains = [value - zero for value, zero in zip(self.statistics(counts), at_zero, strict=True)]
            sums += pairs.gather(gains)
            offset = pairs.offset()
            log_prior = 0.0 if offset is None else float(np.sum(offset * counts))
            log_weight += self._log_base(counts) + log_prior
            n_edges += len(counts)
        if not self.pair.zero_is_neutral and n_edges < self.n_pairs:
            log_weight += (self.n_pairs - n_edges) * self._log_base(np.zeros(1))
        return sums, log_weight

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
        return pairs.gather(self.statistics(counts))

    def check_data(self) -> None:
        """Refuse missing data, asymmetric data on an undirected network, and counts that the model rules out."""
        if self.data.real_valued:
            checks.require_amounts_suffice(self.system)
        self._check_missing()
        if self.data.kind == "undirected":
            self.check_symmetry()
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
        for pairs, _ in self.every_pair():
            for use in doubtful:
                pairs.value(use.expression, use.subject)  # raises if an allowed pair lacks it

    def _check_counts(self) -> None:
        data = self.data
        law = self.system.law
        inside = np.broadcast_to(Pairs(self, data.source, data.target).inside, data.source.shape)
        checks.require_possible_counts(data, law, inside, self.support.known)
        smallest_count, _ = law.support
        if smallest_count > 0 and inside.sum() < self.n_pairs:
            for pairs, in_model in self.every_pair():
                checks.require_occupied(data, law, pairs.i, pairs.j, in_model)
