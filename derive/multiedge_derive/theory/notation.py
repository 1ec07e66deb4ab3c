"""The symbols of a model's equations, and sums over its pairs."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count, product
from typing import Any

import sympy as sp

from multiedge_derive.language.declarations import Constraint, Key
from multiedge_derive.language.families import Family, Part, families
from multiedge_derive.language.symbols import (
    Indicator,
    end_of,
    ends_of,
    occupied,
    rename_ends,
    reversed_pair,
    source,
    t,
    target,
)
from multiedge_derive.system import System

i, j, k, l, n, r = sp.symbols("i j k l n r", integer=True, positive=True)  # noqa: E741
N, M = sp.symbols("N M", integer=True, positive=True)
T, E = sp.symbols("T E", positive=True)

_LINEAR = ("theta", "alpha", "beta", "gamma", "kappa", "eta", "zeta", "chi", "psi", "omega")
_OTHER = ("lambda", "nu", "xi", "phi", "tau")


class Word(sp.Symbol):
    """A user's name. It never equals a symbol of the theory, and is only ever printed as text."""

    def _latex(self, printer: Any) -> str:
        from multiedge_derive.typeset.printing import latex  # which needs these symbols

        return latex(self)


class Target(Word):
    """The target of a constraint that has no letter of its own."""


class Mean(sp.Function):
    """An expectation, by name."""


class Var(sp.Function):
    """A variance, by name."""


class Cov(sp.Function):
    """A covariance, by name."""


class Slope(sp.Function):
    """The derivative of its first argument by its second, by name."""


def on_pair(name: str, **assumptions: bool) -> sp.Indexed:
    return sp.IndexedBase(name, **(assumptions or {"real": True}))[i, j]


def indexed(symbol: sp.Symbol, index: sp.Expr | None) -> sp.Expr:
    return symbol if index is None else sp.IndexedBase(symbol)[index]


def shown(statistic: sp.Expr) -> sp.Expr:
    """A statistic of the pair (i, j)."""
    return statistic.xreplace({occupied: on_pair("B"), t: on_pair("t")})


def _letters(names: Sequence[str]) -> Iterator[str]:
    yield from names
    yield from (f"{name}{number}" for number in count(2) for name in names)


class Notation:
    """Nodes count from 1 to N; a bipartite network has N sources and M targets. Groups count from 1 to G."""

    def __init__(self, system: System, kind: str, self_loops: bool, canonical: bool = False) -> None:
        self.system, self.kind, self.self_loops, self.pair = system, kind, self_loops, system.pair
        self.groups: dict[tuple[Key, ...], sp.IndexedBase] = {}
        self.data: dict[str, sp.Expr] = {}
        self._multipliers: dict[Family, sp.Symbol] = {}
        self._targets: dict[Family, sp.Symbol] = {}
        every = [family for constraint in system.constraints for family in families(constraint, kind)]
        linear, other = _letters(_LINEAR), _letters(_OTHER)
        for family in every:
            is_linear = all(term.statistic == t for term in family.parts[0].terms)
            self._multipliers[family] = sp.Symbol(next(linear if is_linear else other), real=True)
            self.target(family)
        self.families = every[canonical:]  # an exact total needs no multiplier
        self.prior = sp.S.One if system.prior is None else self.of_data(system.prior)
        self.allowed = sp.S.One if system.forbid is None else _is_zero(self.of_data(system.forbid))
        self.own_fields = tuple(map(self._field, self.pair.statistics))
        self.fields = (self.own_fields[0] + sp.log(self.prior), *self.own_fields[1:])

    def families_of(self, constraint: Constraint) -> tuple[Family, ...]:
        return families(constraint, self.kind)

    def _field(self, statistic: sp.Expr) -> sp.Expr:
        return sp.Add(
            *(
                self.multiplier(family, self.label(part)) * self.of_data(term.coefficient)
                for family in self.families
                for part in family.parts
                for term in part.terms
                if term.statistic == statistic
            )
        )

    def of_data(self, expression: sp.Expr) -> sp.Expr:
        """Data with indices: source.population becomes population[i]."""
        for symbol in expression.free_symbols:
            end, column = end_of(symbol), symbol.name.partition(".")[2]
            if end in ("source", "target"):
                index = i if end == "source" else j
                self.data[symbol.name] = indexed(Word(column or "id", real=True), index)
            else:
                word = Word(symbol.name, real=True)
                self.data[symbol.name] = sp.IndexedBase(word)[i, j] if end else word
        return expression.xreplace({symbol: self.data[symbol.name] for symbol in expression.free_symbols})

    def label(self, part: Part) -> sp.Expr | None:
        """The group of the pair (i, j)."""
        if not part.keys or part.keys in ((Key(source),), (Key(target),)):
            return (i if part.keys == (Key(source),) else j) if part.keys else None
        ends = {end for key in part.keys for end in ends_of(key.expression)}
        keys, indices = part.keys, [i, j]
        if ends in ({"source"}, {"target"}):
            keys = tuple(Key(rename_ends(key.expression, source="node", target="node"), key.edges) for key in keys)
            indices = [i if ends == {"source"} else j]
        elif self.kind == "undirected" and keys not in self.groups:
            far = tuple(Key(reversed_pair(key.expression), key.edges) for key in keys)
            keys, indices = (far, [j, i]) if far in self.groups else (keys, indices)
        name = f"g{len(self.groups) + 1}" if self.groups else "g"
        return self.groups.setdefault(keys, sp.IndexedBase(name, integer=True))[tuple(indices)]

    def index(self, family: Family, second: bool = False) -> sp.Symbol | None:
        """The index of a family's equations, or another letter for the same role."""
        label = self.label(family.parts[0])
        return None if label is None else {i: (i, k), j: (j, l)}.get(label, (n, r))[second]

    def extent(self, family: Family) -> sp.Symbol:
        label = self.label(family.parts[0])
        if isinstance(label, sp.Indexed):
            return sp.Symbol(label.base.name.upper(), integer=True, positive=True)
        return self.last(label)

    def last(self, index: sp.Symbol) -> sp.Symbol:
        return M if self.kind == "bipartite" and index in (j, l) else N

    def multiplier(self, family: Family, index: sp.Expr | None) -> sp.Expr:
        return indexed(self._multipliers[family], index)

    def target(self, family: Family) -> sp.Expr:
        if family not in self._targets:
            letter = _letter(family)
            free = letter is not None and letter not in self._targets.values()
            self._targets[family] = letter if free else Target(family.name, real=True)
        return indexed(self._targets[family], self.index(family))

    def over_groups(self, family: Family, summand: sp.Expr) -> sp.Expr:
        index = self.index(family)
        return summand if index is None else sp.Sum(summand, (index, 1, self.extent(family)))

    def over_pairs(self, summand: sp.Expr, *members: tuple[Part, sp.Expr | None], ordered: bool = False) -> sp.Expr:
        """The sum over the pairs that have these group indices. `ordered` visits an undirected pair from both ends."""
        if self.kind == "undirected" and not ordered:
            summand *= Indicator(i <= j if self.self_loops else i < j)
        elif self.kind != "bipartite" and not self.self_loops:
            summand *= Indicator(sp.Ne(i, j))
        elif ordered:
            summand *= 1 + Indicator(sp.Eq(i, j))
        fixed: dict[sp.Symbol, sp.Expr] = {}
        for part, index in members:
            label = self.label(part)
            if label in (i, j) and label not in fixed:
                fixed[label] = index
            elif label is not None:
                summand *= Indicator(sp.Eq(label, index))
        limits = [(index, 1, self.last(index)) for index in (j, i) if index not in fixed]
        summand = summand.xreplace(fixed).replace(
            lambda x: x.is_Pow and isinstance(x.base, Indicator), lambda x: x.base
        )
        if not limits or summand == 0:
            return summand
        bound = [index for index, *_ in limits]
        outside = sp.Mul(*(f for f in sp.Mul.make_args(summand) if isinstance(f, Indicator) and not f.has(*bound)))
        return outside * sp.Sum(summand / outside, *limits)

    def over_families(self, moment: Callable[..., sp.Expr], *members: tuple[Family, sp.Expr | None]) -> sp.Expr:
        """The sum over pairs of `moment` of one statistic from each family, times their coefficients."""
        # A family that counts at both ends of a pair is its near part summed over ordered pairs.
        both = next((place for place, (family, _) in enumerate(members) if len(family.parts) == 2), None)
        choices = [family.parts[:1] if place == both else family.parts for place, (family, _) in enumerate(members)]
        total = sp.S.Zero
        for parts in product(*choices):
            summand = sp.Add(
                *(
                    self.of_data(sp.Mul(*(term.coefficient for term in terms))) * moment(*(x.statistic for x in terms))
                    for terms in product(*(part.terms for part in parts))
                )
            )
            inside = [(part, index) for part, (_, index) in zip(parts, members, strict=True)]
            total += self.over_pairs(summand, *inside, ordered=both is not None)
        return total


def _is_zero(expression: sp.Expr) -> sp.Expr:
    return Indicator(~expression.args[0] if isinstance(expression, Indicator) else sp.Eq(expression, 0))


def _letter(family: Family) -> sp.Symbol | None:
    """The usual letter for a plain sum of t or of occupied, over all pairs or over a node's."""
    (term, *others), keys = family.parts[0].terms, family.keys
    if others or term.coefficient != 1 or term.statistic not in (t, occupied) or (keys and not family.per_node):
        return None
    if not keys:
        return T if term.statistic == t else E
    side = "" if len(family.parts) == 2 else "__out" if keys == (Key(source),) else "__in"
    return sp.Symbol(("s" if term.statistic == t else "k") + side, positive=True)
