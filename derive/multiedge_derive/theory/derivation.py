"""A model's equations as sympy objects.

Every member of `Derivation` without an underscore is promised to users. What the rest of the project needs of it
beyond those, the functions at the end of this module give.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Self, TypeVar

import sympy as sp

from multiedge_derive.errors import DeclarationError, InputError
from multiedge_derive.language.declarations import Constraint, blaming, declare, formula_of
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import Term
from multiedge_derive.language.symbols import is_coupled, occupied, t
from multiedge_derive.language.terms import split_terms
from multiedge_derive.laws.domain import domain_of
from multiedge_derive.system import System, check_summable
from multiedge_derive.theory.canonical import Canonical
from multiedge_derive.theory.closed_forms import ClosedForm, MicrocanonicalForms, closed_form, microcanonical
from multiedge_derive.theory.coupled.workings import of_units
from multiedge_derive.theory.ensembles import GrandCanonical, Style, sources
from multiedge_derive.theory.law_names import law_name
from multiedge_derive.theory.limits import Capped, Limit, capped, limits
from multiedge_derive.theory.notation import Notation, each_index, i, j
from multiedge_derive.theory.parametric.ends import laws_at_ends
from multiedge_derive.theory.parametric.scores import score
from multiedge_derive.theory.parametric.stated import stated
from multiedge_derive.theory.written_out import WrittenOut, expand_sums, node_numbers

KINDS = ("directed", "undirected", "bipartite")
MAX_NODES = 8  # of a system that is written out, whose length grows as their square


@dataclass(frozen=True)
class SumMoments:
    """The moments of a sum over pairs.

    Attributes
    ----------
    mean, variance : sympy.Expr
        Of the sum for the node or group that the free index names.
    """

    mean: sp.Expr
    variance: sp.Expr

    @property
    def relative_fluctuation(self) -> sp.Expr:
        """The variance over the squared mean."""
        return self.variance / self.mean**2


class Derivation:
    """A model's equations. Those of one pair are for the pair (i, j), in the symbols of `multipliers` and `data`.

    They are built on stable named functions, so that `.subs(...).evalf()` is right at any rate.
    `unfolded` has the same attributes in exp and log. Those of coupled counts are always in exp and log.

    Parameters
    ----------
    system : System
        The model as declared.
    kind : {"directed", "undirected", "bipartite"}
        The kind of network.
    ensemble : {"grand-canonical", "canonical"}
        Whether the total fluctuates or is exact.
    self_loops : bool
        Whether a node may pair with itself. A bipartite network has no such pairs.
    layer : str or sequence of str, optional
        The columns that tell the layers apart. By default there are layers if a declaration speaks of `layer`.

    Attributes
    ----------
    kind, ensemble : str
        As given.
    self_loops : bool
        Whether the sums include pairs of a node with itself.
    """

    def __init__(
        self,
        system: System,
        kind: str = "directed",
        ensemble: str = "grand-canonical",
        self_loops: bool = False,
        layer: str | Sequence[str] | None = None,
    ) -> None:
        if kind not in KINDS:
            raise InputError(f"There is no kind {kind!r}. Use directed, undirected or bipartite.")
        if ensemble == "microcanonical":
            raise DeclarationError("The microcanonical ensemble has no multipliers. Use derive().microcanonical.")
        system.check_ensemble(ensemble)
        self.kind = kind
        self.ensemble = ensemble
        self.self_loops = bool(self_loops) and kind != "bipartite"
        canonical = ensemble == "canonical"
        self._system = system
        self._notation = Notation(system, kind, self.self_loops, canonical, _layer_columns(layer))
        workings = of_units if system.coupled else Canonical if canonical else GrandCanonical
        self._workings: GrandCanonical = workings(self._notation, "folded")

    @cached_property
    def unfolded(self) -> Self:
        """The same theory in elementary functions, for algebra. In floats they lose digits at extreme rates."""
        return restyled(self, "unfolded")

    @property
    def multipliers(self) -> dict[str, sp.Expr]:
        """Each constraint's multiplier as the pair (i, j) meets it: theta, alpha[i], beta[j], gamma[g[i, j]]."""
        notation = self._notation
        return {
            family.name: notation.multiplier(family, notation.label(family.parts[0])) for family in notation.families
        }

    @property
    def targets(self) -> dict[str, sp.Expr]:
        """The symbol of each constraint's target, with the index of its equations. An exact total is among them."""
        notation = self._notation
        return {
            family.name: notation.target(family)
            for constraint in self._system.constraints
            for family in notation.families_of(constraint)
        }

    @property
    def data(self) -> dict[str, sp.Expr]:
        """The attributes in the model's expressions, by the names that declarations give them."""
        return dict(self._notation.data)

    @property
    def parameters(self) -> dict[str, sp.Symbol]:
        """The symbol of each parameter, by name. It knows its sign, and whether it is whole."""
        return {parameter.name: parameter.symbol for parameter in self._system.parameters}

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """The inequalities in the parameters under which the formulas hold."""
        return tuple(condition.relation for condition in stated(self._system.conditions))

    @cached_property
    def scores(self) -> dict[str, sp.Expr]:
        """By each parameter that can be estimated, the derivative of ln P(t) of one pair, in `multiedge.t`.

        At the saddle, its sum over the observed counts is the slope of the log-likelihood. It is always unfolded.
        """
        estimated = [parameter for parameter in self._system.parameters if not parameter.must_be_held]
        parts = {parameter.name: score(self.unfolded._workings, parameter.symbol) for parameter in estimated}
        return {name: found.of_weight - found.of_sum + found.of_fields for name, found in parts.items()}

    @property
    def indices(self) -> tuple[sp.Symbol, ...]:
        """The symbols i and j of a pair's source and target, and that of the layer if there are layers."""
        return self._notation.cell

    @property
    def sizes(self) -> tuple[sp.Symbol, ...]:
        """The number of nodes; of sources and of targets if bipartite. With layers, their number comes last."""
        return self._notation.sizes

    @property
    def field_limit(self) -> sp.Expr:
        """The sum over t converges where the field of t is below this, which may depend on the other multipliers."""
        domain = domain_of(self._system.pair)
        return sp.oo if domain is None else domain.first_field_limit(self._notation.fields)

    @property
    def domain(self) -> sp.Basic:
        """The condition on the multipliers under which the pair's sum converges; true if it always does."""
        return self._workings.domain

    @property
    def law_name(self) -> str:
        """The law of one pair's count."""
        return "binomial" if self.ensemble == "canonical" else law_name(self._system.pair)

    @property
    def log_partition(self) -> sp.Expr:
        """ln Z of the whole network."""
        return self._workings.log_partition

    @property
    def probability(self) -> sp.Expr:
        """P(t) of one pair, for `multiedge.t` in the law's support."""
        return self._workings.probability

    @cached_property
    def mean(self) -> sp.Expr:
        """The expected count of one pair."""
        return self._workings.cumulant(t)

    @cached_property
    def variance(self) -> sp.Expr:
        """The variance of one pair's count."""
        return self._workings.cumulant(t, t)

    @cached_property
    def p_occupied(self) -> sp.Expr:
        """The probability that one pair has an event."""
        return self._workings.cumulant(occupied)

    @property
    def pair_covariance(self) -> sp.Expr:
        """The covariance of the counts of the pairs (i, j) and (k, l)."""
        return self._workings.between_pairs

    def cumulant(self, *statistics: str | sp.Expr) -> sp.Expr:
        """A joint cumulant of one pair.

        Parameters
        ----------
        *statistics : str or sympy.Expr
            One or more functions of t. `cumulant("t", "occupied")` is a covariance.

        Returns
        -------
        sympy.Expr
            The cumulant for the pair (i, j).

        Raises
        ------
        DeclarationError
            If a statistic cannot be read or summed, or the canonical ensemble does not have the cumulant.
        """
        if not statistics:
            raise DeclarationError("A cumulant needs a statistic, as in cumulant('t', 't', 't').")
        total = sp.S.Zero
        for terms in product(*map(self._terms, statistics)):  # a cumulant is linear in each argument
            coefficient = self._notation.of_data(sp.Mul(*(term.coefficient for term in terms)))
            total += coefficient * self._workings.cumulant(*(term.statistic for term in terms))
        return total

    def _terms(self, statistic: str | sp.Expr) -> tuple[Term, ...]:
        with blaming("A cumulant's statistic"):
            formula = formula_of(statistic)
            terms = split_terms(formula)
        self._check_statistic(Constraint("statistic", formula))
        return terms

    def _check_statistic(self, constraint: Constraint) -> None:
        check_summable(constraint, self._system.law)
        if is_coupled(constraint.expression) and not self._system.coupled:
            raise DeclarationError(
                f"'{write(constraint.expression)}' reads several counts, and this model's formulas are of one. "
                "Declare it as a constraint, and set its multiplier to 0."
            )

    @property
    def generating_function(self) -> sp.Lambda:
        """One pair's cumulant generating function. Its arguments go with t, occupied, then any other statistics."""
        return sp.Lambda(sources(len(self._system.pair.fields)), self._workings.generating_function)

    def moments(self, declaration: str | Constraint) -> dict[str, SumMoments]:
        """The mean and variance of any declared sum over pairs, constrained or not.

        Parameters
        ----------
        declaration : str or Constraint
            Written as for a model, such as "degree".

        Returns
        -------
        dict of str to SumMoments
            By the name of each family, such as out_degree and in_degree.

        Raises
        ------
        DeclarationError
            If it cannot be read or summed, or the canonical ensemble does not have its variance.
        """
        constraint = declare(declaration)
        self._check_statistic(constraint)
        found = {}
        for family in self._notation.families_of(constraint):
            member = (family, self._notation.index(family))
            found[family.name] = SumMoments(self._workings.expected(*member), self._workings.covariance(member, member))
        return found

    @cached_property
    def saddle_equations(self) -> tuple[sp.Eq, ...]:
        """Target = expectation, in the order of `multipliers`."""
        notation = self._notation
        return tuple(
            sp.Eq(notation.target(family), self._workings.expected(family, notation.index(family)), evaluate=False)
            for family in notation.families
        )

    @cached_property
    def jacobian(self) -> Mapping[tuple[str, str], sp.Expr]:
        """(a, b): the derivative of a's expectation by b's multiplier, which is their covariance.

        a is indexed by i, j or n and b by k, l or r. The matrix is symmetric, so only a before or equal to b is listed.
        """
        index = self._notation.index
        return {
            (a.name, b.name): self._workings.covariance((a, index(a)), (b, index(b, second=True)))
            for a, b in combinations_with_replacement(self._notation.families, 2)
        }

    @property
    def entropy(self) -> sp.Expr:
        """The convex function of the multipliers whose minimum, at the saddle, is the entropy S."""
        return self._workings.entropy

    @property
    def binary_entropy(self) -> sp.Expr:
        """S_bin, the sum over pairs of the entropy of being occupied or not. Canonical pairs are taken one by one."""
        return self._workings.binary_entropy

    @property
    def distinguishable_entropy(self) -> sp.Expr:
        """S_dist, of how events fall on the occupied pairs. At the saddle S = S_bin + S_dist."""
        return self._workings.count_entropy

    @property
    def matrix_entropy(self) -> sp.Expr:
        """-sum of P ln P over matrices of counts, at the saddle. S counts configurations instead."""
        return self._workings.matrix_entropy

    @property
    def _has_one_law(self) -> bool:
        """Whether all counts are independent and have the same support, as the solved forms take for granted."""
        return not self._system.coupled and self._system.capacity is None

    @cached_property
    def closed_form(self) -> ClosedForm | None:
        """The solved saddle equations, or None if they must be solved numerically."""
        found = closed_form(self._notation) if self._has_one_law else None
        if found is None or self.ensemble != "canonical":
            return found
        others = {name: value for name, value in found.multipliers.items() if name != "total"}
        return replace(found, multipliers=others, p_occupied=None)

    @cached_property
    def microcanonical(self) -> MicrocanonicalForms | None:
        """The ensemble with every constraint exact, or None if it has no closed form."""
        return microcanonical(self._notation) if self._has_one_law else None

    @property
    def limits(self) -> dict[str, Limit]:
        """By name, the sparse and dense limits, and those of the law's sum at the ends of a parameter's range."""
        system = self._system
        system.refuse_capacity("A limit")
        at_ends = {
            f"{name} limit of {parameter.name}": limit
            for parameter in system.parameters
            for name, limit in laws_at_ends(system.law, parameter)
        }
        try:
            return limits(system.pair, system.distinguishable) | at_ends
        except DeclarationError:
            if not at_ends:
                raise
            return at_ends

    @property
    def capped(self) -> Capped:
        """The finite-T model: independent pairs whose counts stop at T."""
        return capped(self._system.pair)

    def written_out(self, nodes: int, targets: int | None = None) -> WrittenOut:
        """Every equation on a few nodes, which are counted from 1.

        Parameters
        ----------
        nodes : int
            The number of nodes, or of sources if bipartite. At most 8.
        targets : int, optional
            The number of targets of a bipartite network, if it is not `nodes`.

        Returns
        -------
        WrittenOut
            ln Z, the saddle equations, the entropy and the unknowns.

        Raises
        ------
        InputError
            If there are too many nodes, or too few for a pair.
        """
        notation = self._notation
        targets = nodes if targets is None else targets
        sizes = {notation.last(j): targets, notation.last(i): nodes}
        fewest = 1 if self.self_loops or self.kind == "bipartite" else 2
        for name, size in (("nodes", nodes), ("targets", targets)):
            if not (isinstance(size, int) and fewest <= size <= MAX_NODES):
                raise InputError(f"A system is written out for {fewest} to {MAX_NODES} {name}, not {size!r}.")
        equations, unknowns = [], []
        for family, equation in zip(notation.families, self.saddle_equations, strict=True):
            index = notation.index(family)
            places: list[dict[sp.Symbol, sp.Integer]] = [{}]
            for end in {i, j} & set(each_index(index)):
                places = [{end: node} for node in node_numbers(sizes[notation.last(end)])]
            for place in places:
                sides = [expand_sums(side.xreplace(place), sizes, notation) for side in equation.args]
                equations.append(sp.Eq(*sides, evaluate=False))
                unknowns.append(notation.multiplier(family, index).xreplace(place))
        return WrittenOut(
            log_partition=expand_sums(self.log_partition, sizes, notation),
            saddle_equations=tuple(equations),
            entropy=expand_sums(self.entropy, sizes, notation),
            unknowns=tuple(unknowns),
        )


def _layer_columns(layer: str | Sequence[str] | None) -> tuple[str, ...] | None:
    if layer is None:
        return None
    columns = tuple(layer) if isinstance(layer, list | tuple) else (layer,)
    if not all(isinstance(column, str) and column for column in columns):
        raise InputError(f"A layer is given by the name of a column, or a list of them, not {layer!r}.")
    return tuple(dict.fromkeys(columns))


AnyDerivation = TypeVar("AnyDerivation", bound=Derivation)


def system_of(derivation: Derivation) -> System:
    """The model that was derived."""
    return derivation._system


def workings_of(derivation: Derivation) -> GrandCanonical:
    """The ensemble that builds a derivation's equations. It holds the notation too."""
    return derivation._workings


def restyled(derivation: AnyDerivation, style: Style) -> AnyDerivation:
    """A copy that writes a pair's moments in another style. The two share their symbols."""
    other = copy.copy(derivation)
    for name in vars(derivation):
        if isinstance(getattr(type(derivation), name, None), cached_property):
            delattr(other, name)  # it was derived in the old style
    if style == "named":
        other._notation = derivation._notation.with_named_prior()
    other._workings = type(derivation._workings)(other._notation, style)
    return other
