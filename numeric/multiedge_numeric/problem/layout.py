"""A model laid over a network: one vector of multipliers, and how each pair's fields read from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from multiedge_derive.errors import InputError, listed
from multiedge_derive.language.families import Family, families
from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import ends_of, occupied, t
from multiedge_derive.laws.base import log_base
from multiedge_derive.system import System, split_prior
from multiedge_numeric.data import Array, Data, PairTable
from multiedge_numeric.kernels import generate
from multiedge_numeric.problem.attributes import Attributes
from multiedge_numeric.problem.groups import Groups, all_pairs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CHUNK = 50_000  # edges at a time, to stay in cache


@dataclass(frozen=True, eq=False)
class Block:
    """The multipliers of one family, which lie at `span` in the vector of all multipliers."""

    family: Family
    groups: Groups
    start: int
    binary: bool = False  # the law has no count above 1, so `occupied` is t

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.groups.size)

    @cached_property
    def plain(self) -> tuple[sp.Expr, float] | None:
        """(statistic, c) if the block's constraints add up to c times the plain sum of one statistic."""
        term, *others = self.family.constraint.terms
        if others or not term.coefficient.is_number:
            return None
        statistic = t if self.binary and term.statistic == occupied else term.statistic
        return statistic, float(term.coefficient) * len(self.family.parts)


@dataclass(frozen=True, eq=False)
class Link:
    """One term of one part of a block: it adds the group's multiplier times `coefficient` to a statistic's field."""

    block: Block
    part: int
    statistic: int
    coefficient: sp.Expr

    @cached_property
    def group_ends(self) -> set[str]:
        return {end for key in self.block.family.parts[self.part].keys for end in ends_of(key.expression)}

    @cached_property
    def coefficient_ends(self) -> set[str]:
        return ends_of(self.coefficient)


@dataclass(frozen=True)
class Support:
    """Pairs left out of the model by a list, besides those that the model's own condition forbids."""

    forbidden: PairTable | None = None
    known: PairTable | None = None  # held at these counts


class Pairs:
    """A block or a list of pairs, with each piece of their data computed once.

    Data that is not finite on an allowed pair is an error if `strict`; on any other pair it reads as 0.
    """

    def __init__(self, layout: "Layout", i: Array, j: Array, strict: bool = True) -> None:
        self.layout, self.i, self.j, self._strict = layout, i, j, strict
        self.shape = np.broadcast_shapes(i.shape, j.shape)
        self._inputs: dict[sp.Symbol, Array] = {}
        self._values: dict[sp.Expr, Array] = {}
        self._groups: dict[tuple[Block, int], Array] = {}

    @cached_property
    def inside(self) -> Array:
        """Where the pair is neither forbidden nor known."""
        layout, inside = self.layout, np.ones((), bool)
        for table in (layout.support.forbidden, layout.support.known):
            if table is not None:
                inside = inside & np.isnan(table.lookup(self.i, self.j))
        if (forbid := layout.system.forbid) is not None:
            inside = inside & (self._checked(forbid, "The forbidding condition", inside) == 0)
        if (prior := layout.system.prior) is not None:
            inside = inside & (self._checked(split_prior(prior)[0], "The prior", inside) != 0)
        return inside

    def value(self, expression: sp.Expr, subject: str) -> Array:
        if expression not in self._values:
            self._values[expression] = self._checked(expression, subject, self.inside)
        return self._values[expression]

    def coefficient(self, link: Link) -> Array:
        return self.value(link.coefficient, f"Constraint {link.block.family.constraint.name!r}")

    def offset(self) -> Array | None:
        """What the prior adds to the field of t."""
        prior = self.layout.system.prior
        return None if prior is None else self.value(split_prior(prior)[1], "The log of the prior")

    def group(self, link: Link) -> Array:
        """The link's group within its block."""
        if (key := (link.block, link.part)) not in self._groups:
            self._groups[key] = link.block.groups.of(link.part, self.i, self.j, self._inputs)
        return self._groups[key]

    def fields(self, multipliers: Array, sizes: bool = False) -> list[Array]:
        """Each statistic's field, without the prior: the sum of multiplier times coefficient, or of their `sizes`."""
        fields = [np.zeros(()) for _ in self.layout.pair.fields]
        for link in self.layout.links:
            own = multipliers[link.block.span]
            if len(own) > self.i.size + self.j.size or own.any():
                term = own[self.group(link)] * self.coefficient(link)
                fields[link.statistic] = fields[link.statistic] + (np.abs(term) if sizes else term)
        return fields

    def gather(self, values: list[Array]) -> Array:
        """For each constraint, the sum over these pairs of coefficient times the values of its statistics."""
        sums = np.zeros(self.layout.size)
        for link in self.layout.links:
            sums[link.block.span] += self.by_group(link, values[link.statistic] * self.coefficient(link))
        return sums

    def by_group(self, link: Link, values: Array) -> Array:
        values, group = np.broadcast_to(values, self.shape), self.group(link)
        if group.ndim == 0:
            return np.array([values.sum()])
        return np.bincount(np.broadcast_to(group, self.shape).ravel(), values.ravel(), link.block.groups.size)

    def design(self) -> "list[csr_array]":
        """For a list of pairs and each statistic, the sparse matrix that takes multipliers to fields."""
        from scipy.sparse import csr_array

        shape, rows = (len(self.i), self.layout.size), np.arange(len(self.i))
        matrices = [csr_array(shape) for _ in self.layout.pair.fields]
        for link in self.layout.links:
            values, columns, _ = np.broadcast_arrays(self.coefficient(link), link.block.start + self.group(link), rows)
            matrices[link.statistic] = matrices[link.statistic] + csr_array((values, (rows, columns)), shape)
        return matrices

    def _checked(self, expression: sp.Expr, subject: str, allowed: Array) -> Array:
        values = self.layout.attributes.evaluate(expression, self.i, self.j, self._inputs)
        if np.isfinite(values).all():
            return values
        finite = np.isfinite(values)
        bad = np.broadcast_to(~finite & allowed & self.layout.may_pair(self.i, self.j), self.shape)
        if self._strict and bad.any():
            i, j = np.broadcast_arrays(self.i, self.j)
            raise self.layout.attributes.explain(expression, subject, i[bad], j[bad])
        return np.where(finite, values, 0.0)


class Layout:
    """Multipliers lie block by block, in the order of the constraints. The first is that of `total`."""

    def __init__(self, system: System, data: Data, support: Support | None = None) -> None:
        self.system, self.data, self.support = system, data, support or Support()
        self.pair, self.attributes = system.pair, Attributes(data)
        if data.n_pairs == 0:
            raise InputError("The network has no pair of nodes to hold events. Give at least two nodes.")
        self._families = [family for c in system.constraints for family in families(c, data.kind)]
        for expression, subject, as_group in self._data_in_use():
            self.attributes.check(expression, subject, as_group)
        self.blocks: list[Block] = []
        self.size = 0
        for family in self._families:
            self.blocks.append(Block(family, Groups(family, self.attributes), self.size, system.law.support[1] == 1))
            self.size = self.blocks[-1].span.stop
        self.links = [
            Link(block, n, self.pair.statistics.index(term.statistic), term.coefficient)
            for block in self.blocks
            for n, part in enumerate(block.family.parts)
            for term in part.terms
        ]

    @property
    def has_gaps(self) -> bool:
        """Whether some pairs may be forbidden or known."""
        return any(x is not None for x in (self.system.forbid, self.system.prior, *vars(self.support).values()))

    @cached_property
    def node_columns(self) -> list[str]:
        """The node columns that tell nodes apart in this model; "id" if every node is special."""
        expressions = [expression for expression, *_ in self._data_in_use()]
        found = {c for e in expressions for symbol in e.free_symbols for c in self.attributes.node_columns(symbol)}
        listed_pairs = any(table is not None for table in vars(self.support).values())
        return sorted(found | {"id"} if listed_pairs else found)

    def may_pair(self, i: Array, j: Array) -> Array:
        return np.ones((), bool) if self.data.self_loops else i != j

    def describe(self, index: int) -> str:
        """One constraint by name: `cost`, `out_strength[ATL]`."""
        block = next(block for block in self.blocks if index < block.span.stop)
        if not block.family.keys:
            return block.family.name
        label = block.groups.label(index - block.start)
        if block.family.keys[0].edges and isinstance(label, str):  # a bin has brackets of its own
            return f"{block.family.name} {label}"
        return f"{block.family.name}[{label if isinstance(label, str) else ', '.join(label)}]"

    def listed(self, indices: Array, most: int) -> str:
        """The first few of these constraints by name, and how many more there are."""
        return listed([*map(self.describe, indices[:most]), *indices[most:]], most)

    def statistics(self, counts: Array) -> list[Array]:
        """Each statistic's value at these counts."""
        with np.errstate(all="ignore"):
            return generate.lambdified((t,), self.pair.values)(counts.astype(float))

    def edges(self, every: int = 1) -> Iterator[tuple[Pairs, Array]]:
        """The occupied pairs that are inside the model, with their counts, a chunk at a time; or `every` nth."""
        data, step = self.data, max(CHUNK, self.size)
        columns = [column[::every] for column in (data.source, data.target, data.weight)]
        for first in range(0, len(columns[0]), step):
            i, j, counts = (column[first : first + step] for column in columns)
            pairs = Pairs(self, i, j)
            if not pairs.inside.all():
                keep = np.broadcast_to(pairs.inside, i.shape)
                pairs, counts = Pairs(self, i[keep], j[keep]), counts[keep]
            yield pairs, counts

    def every_pair(self) -> Iterator[tuple[Pairs, Array]]:
        """All pairs in blocks, with a mask of those that are in the model (each once, if undirected)."""
        for i, j in all_pairs(self.data):
            pairs = Pairs(self, i, j)
            once = i <= j if self.data.kind == "undirected" else True
            yield pairs, np.broadcast_to(pairs.inside & self.may_pair(i, j) & once, pairs.shape)

    @cached_property
    def sample(self) -> Pairs:
        """A few thousand pairs spread over the network, always the same, to judge the size of its data."""
        rng, data = np.random.default_rng(0), self.data
        i, j = rng.choice(data.origins, 2000), rng.choice(data.destinations, 2000)
        some = slice(None, None, len(data.source) // 1000 + 1)
        i, j = np.append(i, data.source[some]), np.append(j, data.target[some])
        keep = np.broadcast_to(self.may_pair(i, j), i.shape)
        return Pairs(self, i[keep], j[keep], strict=False)

    @cached_property
    def units(self) -> Array:
        """For each multiplier, the typical size of its coefficient: metres and kilometres then fit alike."""
        units = np.zeros(self.size)
        for link in self.links:
            sizes = np.abs(np.ravel(self.sample.coefficient(link)))
            typical = sizes[sizes > 0].mean() if sizes.any() else 1.0
            if not 1e-60 < typical < 1e60:  # its square must stay well inside the range of floats
                raise InputError(
                    f"Constraint {link.block.family.name!r} has coefficients of about {typical:.0e}. Rescale them."
                )
            units[link.block.span] = np.maximum(units[link.block.span], typical)
        return units

    @cached_property
    def n_pairs(self) -> int:
        """The pairs in the model."""
        return sum(int(mask.sum()) for _, mask in self.every_pair()) if self.has_gaps else self.data.n_pairs

    @cached_property
    def when_empty(self) -> tuple[list[float], Array]:
        """Each statistic at the count 0, and each constraint on the network with no events."""
        zeros, sums = [float(np.ravel(value)[0]) for value in self.statistics(np.zeros(1))], np.zeros(self.size)
        if self.system.law.support[0] > 0 or not any(zeros):  # no pair is empty, or an empty one adds nothing
            return [0.0] * len(zeros), sums
        with np.errstate(invalid="ignore"):
            for pairs, mask in self.every_pair():
                sums += pairs.gather([zero * mask for zero in zeros])
        return zeros, sums

    @cached_property
    def observed(self) -> tuple[Array, float]:
        """Each constraint's value on the observed network, and the part of ln P that no multiplier touches."""
        at_zero, empty = self.when_empty  # counted from there, so that the many empty pairs need no visit
        sums, log_weight, n_edges = empty.copy(), 0.0, 0
        for pairs, counts in self.edges():
            sums += pairs.gather([value - zero for value, zero in zip(self.statistics(counts), at_zero, strict=True)])
            offset = pairs.offset()
            log_weight += self._log_base(counts) + (0.0 if offset is None else float(np.sum(offset * counts)))
            n_edges += len(counts)
        if not self.pair.zero_is_neutral and n_edges < self.n_pairs:
            log_weight += (self.n_pairs - n_edges) * self._log_base(np.zeros(1))
        return sums, log_weight

    @cached_property
    def known_sums(self) -> Array:
        """What the known pairs add to each constraint."""
        pairs, counts = self.known_pairs
        return pairs.gather(self.statistics(counts))

    @cached_property
    def known_pairs(self) -> tuple[Pairs, Array]:
        """The known pairs, each once, and their counts."""
        known = self.support.known or PairTable(self.data.size, np.zeros(0, np.int64), np.zeros(0))
        i, j, counts = self.data.listed_in(known)
        return Pairs(self, i, j, strict=False), counts

    def check_known(self, block: Block) -> None:
        """A known pair needs its data if its events are to come off this block's targets."""
        (pairs, counts), family = self.known_pairs, block.family
        for part in family.parts:
            keys = [] if family.per_node else [key.expression for key in part.keys]
            for expression in [*keys, *(term.coefficient for term in part.terms)]:
                if (bad := ~np.isfinite(self.attributes.evaluate(expression, pairs.i, pairs.j)) & (counts > 0)).any():
                    raise self.attributes.explain(expression, f"Constraint {family.name!r}", pairs.i[bad], pairs.j[bad])

    def _log_base(self, counts: Array) -> float:
        values, times = np.unique(counts, return_counts=True)
        return float(np.sum(times * generate.evaluate(log_base(self.system.law.base), {t: values.astype(float)})))

    def check_data(self) -> None:
        """Refuse missing data, asymmetric data on an undirected network, and counts that the model rules out."""
        missing = self.attributes.may_be_missing
        gappy = [(e, subject) for e, subject, _ in self._data_in_use() if any(map(missing, e.free_symbols))]
        for pairs, _ in self.every_pair() if gappy else ():
            for expression, subject in gappy:
                pairs.value(expression, subject)
        if self.data.kind == "undirected":
            self.check_symmetry()
        _ = self.units
        if self.data.observed:
            self._check_counts()

    def _data_in_use(self) -> Iterator[tuple[sp.Expr, str, bool]]:
        """Each expression of data, who uses it, and whether as the name of a group."""
        for expression, subject in ((self.system.forbid, "The forbidding condition"), (self.system.prior, "The prior")):
            if expression is not None:
                yield expression, subject, False
        for family in self._families:
            subject = f"Constraint {family.constraint.name!r}"
            for part in family.parts:
                yield from ((term.coefficient, subject, False) for term in part.terms)
                if not family.per_node:
                    yield from ((key.expression, subject, not key.edges) for key in part.keys)

    def check_symmetry(self) -> None:
        """A pair of an undirected network has no first node, so its data must read the same both ways."""
        shared = [(self.system.forbid, "The forbidding condition"), (self.system.prior, "The prior")]
        for family in self._families:
            subject = f"Constraint {family.name!r}"
            if len(family.parts) == 1:
                shared += [(term.coefficient, subject) for term in family.parts[0].terms]
                shared += [(k.expression, subject) for k in family.keys if len(ends_of(k.expression) - {"pair"}) != 1]
        for expression, subject in shared:
            if expression is not None and (pair := self.attributes.asymmetry(expression)):
                raise InputError(
                    f"{subject}: {write(expression)} depends on which end of {self.data.pair_name(*pair)} comes first, "
                    "but the network is undirected. Make it symmetric, as source.x + target.x is."
                )

    def _check_counts(self) -> None:
        data, law = self.data, self.system.law
        low, high = law.support

        def names(chosen: Array) -> str:
            places = np.flatnonzero(chosen)
            shown = [f"{data.pair_name(data.source[n], data.target[n])} ({data.weight[n]:,})" for n in places[:3]]
            return listed([*shown, *places[3:]], 3)

        inside = np.broadcast_to(Pairs(self, data.source, data.target).inside, data.source.shape)
        known = self.support.known
        unknown = True if known is None else np.isnan(known.lookup(data.source, data.target))
        if (ruled_out := ~inside & unknown).any():
            raise InputError(
                f"Events were observed on pairs that are forbidden or have a prior of 0: {names(ruled_out)}. "
                "Allow those pairs, hold them as known pairs, or remove their rows."
            )
        if (outside := inside & ((data.weight < low) | (data.weight > (high or np.inf)))).any():
            raise InputError(
                f"The law {law.name!r} allows counts from {low} to {high or 'infinity'}, which rules out "
                f"{names(outside)}. Choose a law with a wider support, or cap the counts."
            )
        if low > 0 and inside.sum() < self.n_pairs:
            empty = ((p, mask & np.isnan(data.counts.lookup(p.i, p.j))) for p, mask in self.every_pair())
            pairs, (rows, columns) = next((p, np.nonzero(mask)) for p, mask in empty if mask.any())
            raise InputError(
                f"The law {law.name!r} allows no count below {low}, but "
                f"{data.pair_name(pairs.i[rows[0], 0], pairs.j[0, columns[0]])} is empty. Forbid the empty pairs."
            )
