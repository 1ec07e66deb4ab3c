"""A model's equations as sympy objects."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, Self

import sympy as sp

from multiedge_derive.errors import DeclarationError, InputError
from multiedge_derive.language.declarations import Constraint, blaming, declare, formula_of
from multiedge_derive.language.families import Family
from multiedge_derive.language.statistics import split_terms
from multiedge_derive.language.symbols import occupied, t
from multiedge_derive.system import System, check_summable
from multiedge_derive.theory import closed_forms
from multiedge_derive.theory.ensembles import Canonical, GrandCanonical, sources
from multiedge_derive.theory.limits import Capped, Limit, capped, limits
from multiedge_derive.theory.notation import M, N, Notation, Word, i, j
from multiedge_derive.theory.rates import law_name

KINDS = ("directed", "undirected", "bipartite")
MAX_NODES, MAX_ORDER = 8, 8


@dataclass(frozen=True)
class SumMoments:
    """Of a sum over pairs. `relative_fluctuation` is the variance over the squared mean."""

    mean: sp.Expr
    variance: sp.Expr

    @property
    def relative_fluctuation(self) -> sp.Expr:
        return self.variance / self.mean**2


@dataclass(frozen=True)
class WrittenOut:
    """A model on a few nodes, with no sum left. An equation of a group still holds for each of its values of n."""

    log_partition: sp.Expr
    saddle_equations: tuple[sp.Eq, ...]
    entropy: sp.Expr
    unknowns: tuple[sp.Expr, ...]


class Derivation:
    """Expressions of one pair are for the pair (i, j), in the symbols of `multipliers` and `data`.

    They are built on stable named functions, so that `.subs(...).evalf()` is right at any rate.
    `unfolded` has the same attributes in exp and log.
    """

    def __init__(
        self, system: System, kind: str = "directed", ensemble: str = "grand-canonical", self_loops: bool = False
    ) -> None:
        if kind not in KINDS:
            raise InputError(f"There is no kind {kind!r}. Use directed, undirected or bipartite.")
        if ensemble == "microcanonical":
            raise DeclarationError("The microcanonical ensemble has no multipliers. Use derive().microcanonical.")
        system.check_ensemble(ensemble)
        self.kind, self.ensemble, self.self_loops = kind, ensemble, bool(self_loops) and kind != "bipartite"
        self._system = system
        self._notation = Notation(system, kind, self.self_loops, ensemble == "canonical")
        self._soft = self._styled("folded")

    def _styled(self, style: str) -> GrandCanonical:
        return (Canonical if self.ensemble == "canonical" else GrandCanonical)(self._notation, style)

    def _restyled(self, style: str) -> Self:
        other = copy.copy(self)
        for name in [name for name in vars(other) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(other, name)
        other._soft = self._styled(style)
        return other

    @cached_property
    def unfolded(self) -> Self:
        """The same theory in elementary functions, for algebra. In floats they lose digits at extreme rates."""
        return self._restyled("unfolded")

    @property
    def multipliers(self) -> dict[str, sp.Expr]:
        """Each constraint's multiplier as the pair (i, j) meets it: theta, alpha[i], beta[j], gamma[g[i, j]]."""
        notation = self._notation
        return {f.name: notation.multiplier(f, notation.label(f.parts[0])) for f in notation.families}

    @property
    def targets(self) -> dict[str, sp.Expr]:
        every = [f for constraint in self._system.constraints for f in self._notation.families_of(constraint)]
        return {family.name: self._notation.target(family) for family in every}

    @property
    def data(self) -> dict[str, sp.Expr]:
        """The attributes in the expressions, by the names that declarations give them."""
        return dict(self._notation.data)

    @property
    def indices(self) -> tuple[sp.Symbol, sp.Symbol]:
        return i, j

    @property
    def sizes(self) -> tuple[sp.Symbol, ...]:
        """The number of nodes; of sources and of targets if bipartite."""
        return (N, M) if self.kind == "bipartite" else (N,)

    @property
    def field_limit(self) -> sp.Expr:
        """The sum over t converges where the field of t is below this."""
        return self._system.pair.field_limit

    @property
    def law_name(self) -> str:
        """The law of one pair's count."""
        return "binomial" if self.ensemble == "canonical" else law_name(self._system.pair)

    @property
    def log_partition(self) -> sp.Expr:
        """ln Z of the whole network."""
        return self._soft.log_partition

    @property
    def probability(self) -> sp.Expr:
        """P(t) of one pair, for `multiedge.t` in the law's support."""
        return self._soft.probability

    @cached_property
    def mean(self) -> sp.Expr:
        return self._soft.cumulant(t)

    @cached_property
    def variance(self) -> sp.Expr:
        return self._soft.cumulant(t, t)

    @cached_property
    def p_occupied(self) -> sp.Expr:
        return self._soft.cumulant(occupied)

    @property
    def pair_covariance(self) -> sp.Expr:
        """Between the counts of the pairs (i, j) and (k, l)."""
        return self._soft.between_pairs

    def cumulant(self, *statistics: str | sp.Expr) -> sp.Expr:
        """A joint cumulant of one pair, of any functions of t: `cumulant("t", "occupied")` is a covariance."""
        if not statistics:
            raise DeclarationError("A cumulant needs a statistic, as in cumulant('t', 't', 't').")
        total = sp.S.Zero
        for terms in product(*map(self._terms, statistics)):
            coefficient = self._notation.of_data(sp.Mul(*(term.coefficient for term in terms)))
            total += coefficient * self._soft.cumulant(*(term.statistic for term in terms))
        return total

    def _terms(self, statistic: str | sp.Expr) -> tuple[Any, ...]:
        with blaming("A cumulant's statistic"):
            formula = formula_of(statistic)
            terms = split_terms(formula)
        check_summable(Constraint("statistic", formula), self._system.law)
        return terms

    @property
    def generating_function(self) -> sp.Lambda:
        """One pair's cumulant generating function. Its arguments go with t, occupied, then any other statistics."""
        return sp.Lambda(sources(len(self._system.pair.fields)), self._soft.generating_function)

    def moments(self, declaration: str | Constraint) -> dict[str, SumMoments]:
        """The mean and variance of any declared sum over pairs, constrained or not, by the name of each family."""
        return {family.name: self._moments(family) for family in self._families(declaration)}

    def _families(self, declaration: str | Constraint) -> tuple[Family, ...]:
        constraint = declare(declaration)
        check_summable(constraint, self._system.law)
        return self._notation.families_of(constraint)

    def _moments(self, family: Family) -> SumMoments:
        member = (family, self._notation.index(family))
        return SumMoments(self._soft.expected(*member), self._soft.covariance(member, member))

    @cached_property
    def saddle_equations(self) -> tuple[sp.Eq, ...]:
        """Target = expectation, in the order of `multipliers`."""
        notation = self._notation
        return tuple(
            sp.Eq(notation.target(f), self._soft.expected(f, notation.index(f)), evaluate=False)
            for f in notation.families
        )

    @cached_property
    def jacobian(self) -> Mapping[tuple[str, str], sp.Expr]:
        """(a, b): the derivative of a's expectation by b's multiplier, which is their covariance.

        a is indexed by i, j or n and b by k, l or r. The matrix is symmetric, so only a before or equal to b is listed.
        """
        index = self._notation.index
        return {
            (a.name, b.name): self._soft.covariance((a, index(a)), (b, index(b, second=True)))
            for a, b in combinations_with_replacement(self._notation.families, 2)
        }

    @property
    def entropy(self) -> sp.Expr:
        """The convex function of the multipliers whose minimum, at the saddle, is the entropy S."""
        return self._soft.entropy

    @property
    def binary_entropy(self) -> sp.Expr:
        """S_bin, of which pairs are occupied."""
        return self._soft.binary_entropy

    @property
    def distinguishable_entropy(self) -> sp.Expr:
        """S_dist, of how events fall on the occupied pairs. At the saddle S = S_bin + S_dist."""
        return self._soft.count_entropy

    @property
    def matrix_entropy(self) -> sp.Expr:
        """-sum of P ln P over matrices of counts, at the saddle. S counts configurations instead."""
        return self._soft.matrix_entropy

    @cached_property
    def closed_form(self) -> closed_forms.ClosedForm | None:
        """The solved saddle equations, or None if they must be solved numerically."""
        found = closed_forms.closed_form(self._notation)
        if found is not None and self.ensemble == "canonical":
            rest = {name: value for name, value in found.multipliers.items() if name != "total"}
            return closed_forms.ClosedForm(rest, found.rate, found.mean, None, found.definitions)
        return found

    @cached_property
    def microcanonical(self) -> closed_forms.MicrocanonicalForms | None:
        """The ensemble with every constraint exact, or None if it has no closed form."""
        return closed_forms.microcanonical(self._notation)

    @property
    def limits(self) -> dict[str, Limit]:
        """The sparse and dense limits of the grand-canonical ensemble, by name."""
        return dict(limits(self._system.pair, self._system.distinguishable))

    @property
    def capped(self) -> Capped:
        """The finite-T model: independent pairs whose counts stop at T."""
        return capped(self._system.pair)

    def written_out(self, nodes: int, targets: int | None = None) -> WrittenOut:
        """Every equation on this many nodes, counted from 1. A bipartite network may have another number of targets."""
        sizes = {N: nodes, M: nodes if targets is None else targets}
        fewest = 1 if self.self_loops or self.kind == "bipartite" else 2
        if not all(isinstance(size, int) and fewest <= size <= MAX_NODES for size in sizes.values()):
            raise InputError(f"A system is written out for {fewest} to {MAX_NODES} nodes, not {nodes!r}.")
        equations, unknowns = [], []
        for family, equation in zip(self._notation.families, self.saddle_equations, strict=True):
            index = self._notation.index(family)
            for value in range(1, sizes[self._notation.last(index)] + 1) if family.per_node else [index]:
                at = {index: sp.Integer(value)} if family.per_node else {}
                sides = (self._expanded(side.xreplace(at), sizes) for side in equation.args)
                equations.append(sp.Eq(*sides, evaluate=False))
                unknowns.append(self._notation.multiplier(family, index).xreplace(at))
        log_partition, entropy = (self._expanded(whole, sizes) for whole in (self.log_partition, self.entropy))
        return WrittenOut(log_partition, tuple(equations), entropy, tuple(unknowns))

    def _expanded(self, expression: sp.Expr, sizes: Mapping[sp.Symbol, int]) -> sp.Expr:
        def over_nodes(part: sp.Basic) -> bool:
            return isinstance(part, sp.Sum) and part.limits[0][2] in sizes

        def expand(total: sp.Sum) -> sp.Expr:
            values = product(*(map(sp.Integer, range(1, sizes[last] + 1)) for _, _, last in total.limits))
            return sp.Add(*(total.function.xreplace(dict(zip(total.variables, v, strict=True))) for v in values))

        def either_way(part: sp.Basic) -> bool:
            return isinstance(part, sp.Indexed) and part.rank == 2 and self._is_symmetric(part.base)

        written = expression.replace(over_nodes, expand)
        return written.replace(
            either_way, lambda entry: entry.base[tuple(sorted(entry.indices, key=sp.default_sort_key))]
        )

    def _is_symmetric(self, base: sp.IndexedBase) -> bool:
        if self.kind != "undirected" or (isinstance(base.label, Word) and base.name.startswith("intervening.")):
            return False
        labels = [self._notation.label(f.parts[0]) for f in self._notation.families if len(f.parts) == 2]
        return not any(isinstance(label, sp.Indexed) and label.base == base for label in labels)
