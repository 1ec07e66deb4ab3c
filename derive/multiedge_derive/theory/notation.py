"""The symbols of a model's equations, and sums over its pairs."""

import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import count, product

import sympy as sp

from multiedge_derive.language.declarations import Constraint, Key
from multiedge_derive.language.families import Family, Part, families
from multiedge_derive.language.symbols import (
    Indicator,
    ParameterSymbol,
    aggregate_occupied,
    aggregate_t,
    attribute,
    end_of,
    occupied,
    read_in_reverse,
    rename_ends,
    reverse_occupied,
    reverse_t,
    reversed_pair,
    source,
    t,
    target,
)
from multiedge_derive.laws.law import capacity_of
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.system import System
from multiedge_derive.typeset.names import LINEAR_LETTERS, OTHER_LETTERS, OfPair, Target, Word, letter_of

# (i, j) is a pair and n a group; (k, l) and r are a second pair and a second group.
i, j, k, l, n, r = sp.symbols("i j k l n r", integer=True, positive=True)  # noqa: E741
ell, second_ell = sp.symbols("ell ellprime", integer=True, positive=True)  # a layer, and a second one
N, M, N_TARGETS, N_LAYERS = sp.symbols("N M N_targets N_layers", integer=True, positive=True)
T, E = sp.symbols("T E", positive=True)  # the numbers of events and of occupied pairs

LAYER = attribute("layer")

SECOND_INDEX = {i: k, j: l, n: r, ell: second_ell}
_OWN_INDICES: dict[tuple[Key, ...], tuple[sp.Symbol, ...]] = {(): (), (Key(source),): (i,), (Key(target),): (j,)}

Member = tuple[Family, sp.Expr | None]  # a family and the index of one of its sums; None if it has only one


class Mean(sp.Function):
    """An expectation, by name."""


class Var(sp.Function):
    """A variance, by name."""


class Cov(sp.Function):
    """A covariance, by name."""


class Slope(sp.Function):
    """The derivative of its first argument by its second, by name."""


def on_pair(name: str, **assumptions: bool) -> sp.Indexed:
    """A symbol with the indices (i, j). It is real, unless other assumptions are given."""
    return sp.IndexedBase(OfPair(name, **(assumptions or {"real": True})))[i, j]


def over_layers(name: str) -> sp.Indexed:
    """A symbol with the indices (i, j) that belongs to no one layer."""
    return sp.IndexedBase(sp.Symbol(name, real=True))[i, j]


def each_index(index: sp.Expr | None) -> tuple[sp.Expr, ...]:
    """The indices of a family's member: none, one, or those of a tuple."""
    if index is None:
        return ()
    return tuple(index) if isinstance(index, sp.Tuple) else (index,)


def indexed(symbol: sp.Symbol, index: sp.Expr | None) -> sp.Expr:
    return symbol if index is None else sp.IndexedBase(symbol)[each_index(index)]


def shown(statistic: sp.Expr) -> sp.Expr:
    """A statistic of the pair (i, j)."""
    names = {occupied: on_pair("B"), t: on_pair("t")}
    names |= {reverse_occupied: names[occupied].base[j, i], reverse_t: names[t].base[j, i]}
    names |= {aggregate_occupied: over_layers("B__all"), aggregate_t: over_layers("t__all")}
    return statistic.xreplace(names)


def with_multipliers(system: System, kind: str, canonical: bool) -> list[Family]:
    """The families that have a multiplier. The first is the total's, which needs none if it is exact."""
    every = [family for constraint in system.constraints for family in families(constraint, kind)]
    return every[1:] if canonical else every


class Notation:
    """One model's symbols. Nodes count from 1 to N, or to N sources and M targets; groups count from 1 to G.

    `families` are those with a multiplier. `fields` holds the field of each statistic on the pair (i, j), and
    `own_fields` the same without the prior. `allowed` is 1 unless the pair is forbidden. `data` has the model's
    attributes. `groups` gains an entry whenever a grouping is first written, so the order of calls decides which is g2.

    `cell` has the indices of one count: (i, j), and ell if there are `layer_columns`. `taken` has the letters of the
    parameters, to which the page's own give way where they can.
    """

    def __init__(
        self, system: System, kind: str, self_loops: bool, canonical: bool = False, layer: Sequence[str] | None = None
    ) -> None:
        self.system = system
        self.kind = kind
        self.self_loops = self_loops
        self.statistics = system.statistics if system.coupled else system.pair.statistics
        self.layer_columns = _layer_columns(system, layer)
        self.cell = (i, j, ell) if self.layer_columns else (i, j)
        self.taken = {found[0] for parameter in system.parameters if (found := letter_of(parameter.name))}
        self.groups: dict[tuple[Key, ...], sp.IndexedBase] = {}
        self._multipliers: dict[Family, sp.Symbol] = {}
        self._targets: dict[Family, sp.Symbol] = {}
        self._give_letters()
        self.families = with_multipliers(system, kind, canonical)
        self.prior = sp.S.One if system.prior is None else self.of_data(system.prior)
        self.declared_prior = self.prior
        self.allowed = sp.S.One if system.forbid is None else _is_zero(self.of_data(system.forbid))
        self.own_fields = tuple(map(self._field, self.statistics))
        self.fields = (self.own_fields[0] + sp.log(self.prior), *self.own_fields[1:])
        own_end = capacity_of(system.law)
        self.capacity = {} if own_end is None else {own_end: self._with_indices(attribute(own_end.name))}
        self.data = {symbol.name: self._with_indices(symbol) for symbol in self._attributes()}

    @property
    def pair(self) -> PairLaw:
        """Refuses if the counts are coupled."""
        return self.system.pair

    def with_named_prior(self) -> "Notation":
        """The same symbols, with a letter for a prior that is a formula. `declared_prior` is still that formula."""
        if self.prior.is_Atom or isinstance(self.prior, sp.Indexed):
            return self
        named = copy.copy(self)
        named.prior = on_pair("Q" if "q" in self.taken else "q", positive=True)
        named.fields = (self.own_fields[0] + sp.log(named.prior), *self.own_fields[1:])
        return named

    def _attributes(self) -> list[sp.Symbol]:
        """The data in the law, the prior, the forbidden pairs and the fields."""
        system = self.system
        formulas = [formula for formula in (system.capacity, system.prior, system.forbid) if formula is not None]
        formulas += [term.coefficient for family in self.families for part in family.parts for term in part.terms]
        symbols = [symbol for formula in formulas for symbol in sorted(formula.free_symbols, key=str)]
        return [symbol for symbol in symbols if not isinstance(symbol, ParameterSymbol)]

    def _give_letters(self) -> None:
        """Name every multiplier and target. An exact total takes its letter too, so the ensembles agree on the rest."""
        linear, other = _letters(LINEAR_LETTERS, self.taken), _letters(OTHER_LETTERS, self.taken)
        for family in with_multipliers(self.system, self.kind, canonical=False):
            is_linear = all(term.statistic == t for term in family.parts[0].terms)
            self._multipliers[family] = sp.Symbol(next(linear if is_linear else other), real=True)
            self.target(family)

    def families_of(self, constraint: Constraint) -> tuple[Family, ...]:
        return families(constraint, self.kind)

    def _field(self, statistic: sp.Expr) -> sp.Expr:
        """The sum of multiplier times coefficient, over every term with this statistic."""
        summands = []
        for family in self.families:
            for part in family.parts:
                for term in part.terms:
                    if term.statistic == statistic:
                        summands.append(self.multiplier(family, self.label(part)) * self.of_data(term.coefficient))
        return sp.Add(*summands)

    def of_data(self, expression: sp.Expr) -> sp.Expr:
        """Data with indices: source.population becomes population[i]."""
        return expression.xreplace({symbol: self._with_indices(symbol) for symbol in expression.free_symbols})

    def _with_indices(self, symbol: sp.Symbol) -> sp.Expr:
        """An attribute with the indices of what it belongs to: an end, the layer or the cell. A constant has none."""
        if isinstance(symbol, ParameterSymbol):
            return symbol
        if (ahead := read_in_reverse(symbol)) is not None:
            return self._with_indices(ahead).xreplace({i: j, j: i})
        end = end_of(symbol)
        if end in ("source", "target"):
            _, _, column = symbol.name.partition(".")
            return indexed(Word(column or "id", real=True), i if end == "source" else j)
        word = Word(symbol.name, real=True)
        if self.layer_columns and symbol.name in (*self.layer_columns, LAYER.name):
            return indexed(word, ell)
        return sp.IndexedBase(word)[self.cell] if end else word

    def label(self, part: Part) -> sp.Expr | None:
        """The group of a cell: its own indices, such as i or (i, ell), or g at them. None if there is only one."""
        if not part.keys:
            return None
        keys, of_layer = self._beside_layer(part.keys)
        if keys in _OWN_INDICES:
            own = (*_OWN_INDICES[keys], *of_layer)
            return own[0] if len(own) == 1 else sp.Tuple(*own)
        keys = part.keys
        used = [index for index in self.cell if any(self.of_data(key.expression).has(index) for key in keys)]
        if (i in used) != (j in used):  # a grouping of nodes has one symbol, at whichever end it is used
            of_node = tuple(Key(rename_ends(key.expression, source="node", target="node"), key.edges) for key in keys)
            return self._grouping(of_node)[tuple(used)]
        if self.kind == "undirected" and keys not in self.groups and i in used:
            from_far_end = tuple(Key(reversed_pair(key.expression), key.edges) for key in keys)
            if from_far_end in self.groups:
                return self.groups[from_far_end][(j, i, *used[2:])]
        return self._grouping(keys)[tuple(used or self.cell)]

    def _beside_layer(self, keys: tuple[Key, ...]) -> tuple[tuple[Key, ...], tuple[sp.Symbol, ...]]:
        """If some of the keys tell the layer, the others and the layer's index. Otherwise all, and no index."""
        columns = {Key(attribute(name)) for name in self.layer_columns}
        if not columns or not (columns <= set(keys) or Key(LAYER) in keys):
            return keys, ()
        return tuple(key for key in keys if key not in {*columns, Key(LAYER)}), (ell,)

    def _grouping(self, keys: tuple[Key, ...]) -> sp.IndexedBase:
        """The symbol of a grouping: g for the first, then g2, g3 and so on."""
        name = f"g{len(self.groups) + 1}" if self.groups else "g"
        return self.groups.setdefault(keys, sp.IndexedBase(name, integer=True))

    def index(self, family: Family, second: bool = False) -> sp.Expr | None:
        """The index of a family's equations, or a tuple of them. `second` gives other letters for the same roles."""
        label = self.label(family.parts[0])
        if label is None:
            return None
        index = n if isinstance(label, sp.Indexed) else label
        return index.xreplace(SECOND_INDEX) if second else index

    def ranges(self, family: Family) -> list[tuple[sp.Symbol, int, sp.Symbol]]:
        """Each index of a family with its first and last value, as the limits of a sum."""
        label = self.label(family.parts[0])
        if isinstance(label, sp.Indexed):
            return [(n, 1, sp.Symbol(label.base.name.upper(), integer=True, positive=True))]
        return [(index, 1, self.last(index)) for index in each_index(label)]

    def last(self, index: sp.Symbol) -> sp.Symbol:
        """The last value of the index of a node or a layer."""
        if index == ell:
            return N_LAYERS
        if self.kind != "bipartite" or index not in (j, l):
            return N
        return N_TARGETS if M.name in self.taken else M

    @property
    def sizes(self) -> tuple[sp.Symbol, ...]:
        return tuple(dict.fromkeys(map(self.last, self.cell)))

    @property
    def same_cell(self) -> sp.Expr:
        """1 if the second indices name the same count as the first."""
        return sp.Mul(*(Indicator(sp.Eq(index, SECOND_INDEX[index])) for index in self.cell))

    def placed(self, expression: sp.Expr) -> sp.Expr:
        """With all the indices of a cell on each name from `on_pair`, which has only the pair's two.

        A capacity gets them too: in the law it is a bare symbol.
        """
        further = self.cell[2:]
        moved = {}
        for name in expression.atoms(sp.Indexed) if further else ():
            if isinstance(name.base.label, OfPair) and name.rank == 2:
                more = map(SECOND_INDEX.get, further) if name.indices == (k, l) else further
                moved[name] = name.base[(*name.indices, *more)]
        return expression.xreplace(moved | self.capacity)

    def multiplier(self, family: Family, index: sp.Expr | None) -> sp.Expr:
        return indexed(self._multipliers[family], index)

    def target(self, family: Family) -> sp.Expr:
        """The symbol of a family's target, with its index: the usual letter if it has one that is still free."""
        if family not in self._targets:
            letter = _usual_letter(family, self._beside_layer(family.keys)[0])
            is_free = letter is not None and letter not in self._targets.values()
            self._targets[family] = letter if is_free else Target(family.name, real=True)
        return indexed(self._targets[family], self.index(family))

    def over_groups(self, family: Family, summand: sp.Expr) -> sp.Expr:
        """The sum over the values of a family's index."""
        return sp.Sum(summand, *self.ranges(family)) if family.keys else summand

    def over_pairs(
        self, summand: sp.Expr, *groups: tuple[Part, sp.Expr | None], ordered: bool = False, each_layer: bool = True
    ) -> sp.Expr:
        """The sum over the pairs that have these group indices, in `each_layer` or once.

        `ordered` visits an undirected pair from both ends.
        """
        summand = self.placed(summand) * self._visits(ordered)
        fixed: dict[sp.Symbol, sp.Expr] = {}  # the indices that a group pins to one value, which are not summed over
        for part, index in groups:
            for label, value in zip(each_index(self.label(part)), each_index(index), strict=True):
                if label in self.cell and label not in fixed:
                    fixed[label] = value
                else:
                    summand *= Indicator(sp.Eq(label, value))
        summand = summand.xreplace(fixed).replace(_is_power_of_condition, lambda power: power.base)
        further = self.cell[2:] if each_layer else ()
        running = [index for index in (j, i, *further) if index not in fixed]
        if not running or summand == 0:
            return summand
        conditions = [factor for factor in sp.Mul.make_args(summand) if isinstance(factor, Indicator)]
        outside = sp.Mul(*(condition for condition in conditions if not condition.has(*running)))
        limits = [(index, 1, self.last(index)) for index in running]
        return outside * sp.Sum(summand / outside, *limits)

    def _visits(self, ordered: bool) -> sp.Expr:
        """How often a sum over all i and j is to count (i, j)."""
        if self.kind == "undirected" and not ordered:
            return Indicator(i <= j if self.self_loops else i < j)
        if self.kind != "bipartite" and not self.self_loops:
            return Indicator(sp.Ne(i, j))
        if ordered:  # a self-loop has both its ends at one node
            return 1 + Indicator(sp.Eq(i, j))
        return sp.S.One

    def over_families(self, moment: Callable[..., sp.Expr], *members: Member, each_layer: bool = True) -> sp.Expr:
        """The sum over pairs of `moment` of one statistic from each family, times their coefficients."""
        choices = [family.parts for family, _ in members]
        indices = [index for _, index in members]
        # A family that counts at both ends of a pair is its near part summed over ordered pairs.
        two_ended = next((place for place, parts in enumerate(choices) if len(parts) == 2), None)
        if two_ended is not None:
            choices[two_ended] = choices[two_ended][:1]
        total = sp.S.Zero
        for parts in product(*choices):
            summand = self._of_parts(moment, parts)
            groups = zip(parts, indices, strict=True)
            total += self.over_pairs(summand, *groups, ordered=two_ended is not None, each_layer=each_layer)
        return total

    def _of_parts(self, moment: Callable[..., sp.Expr], parts: Sequence[Part]) -> sp.Expr:
        """A moment is linear in each argument, so it is a sum over every choice of one term from each part."""
        summands = []
        for terms in product(*(part.terms for part in parts)):
            coefficient = self.of_data(sp.Mul(*(term.coefficient for term in terms)))
            summands.append(coefficient * moment(*(term.statistic for term in terms)))
        return sp.Add(*summands)


def _letters(names: Sequence[str], taken: Collection[str]) -> Iterator[str]:
    """The names, then the same with a 2, with a 3, and so on for ever; but for those that are taken."""
    for number in count(1):
        yield from (name + (str(number) if number > 1 else "") for name in names if name not in taken)


def _layer_columns(system: System, given: Sequence[str] | None) -> tuple[str, ...]:
    """If none are given, a declaration that speaks of `layer` or of the aggregate implies that there are layers."""
    if not given and any(statistic.has(aggregate_t) for statistic in system.statistics):
        return (LAYER.name,)
    if given is not None:
        return tuple(given)
    keys = [key.expression for constraint in system.constraints for key in constraint.per]
    terms = [term.coefficient for constraint in system.constraints for term in constraint.terms]
    formulas = [formula for formula in (*keys, *terms, system.prior, system.forbid) if formula is not None]
    return (LAYER.name,) if any(formula.has(LAYER) for formula in formulas) else ()


def _is_power_of_condition(expression: sp.Basic) -> bool:
    return expression.is_Pow and isinstance(expression.base, Indicator)


def _is_zero(expression: sp.Expr) -> sp.Expr:
    """1 where the expression is 0, and 0 elsewhere."""
    if isinstance(expression, Indicator):
        return Indicator(~expression.args[0])
    return Indicator(sp.Eq(expression, 0))


def _usual_letter(family: Family, keys: tuple[Key, ...]) -> sp.Symbol | None:
    """The usual letter for a plain sum of t or of occupied: T and E over all pairs, s and k over a node's.

    `keys` are the family's, without those of the layer.
    """
    term, *others = family.parts[0].terms
    if others or term.coefficient != 1 or term.statistic not in (t, occupied):
        return None
    if not keys:
        return T if term.statistic == t else E
    if keys not in _OWN_INDICES:
        return None
    name = "s" if term.statistic == t else "k"
    if len(family.parts) == 1:
        name += "__out" if keys == (Key(source),) else "__in"
    return sp.Symbol(name, positive=True)
