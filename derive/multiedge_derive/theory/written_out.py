"""Sums over nodes, written out term by term for a network of a few nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import sympy as sp

from multiedge_derive.theory.notation import Notation
from multiedge_derive.typeset.names import Word


@dataclass(frozen=True)
class WrittenOut:
    """A model on a few nodes, with no sum over nodes left.

    Attributes
    ----------
    log_partition : sympy.Expr
        ln Z.
    saddle_equations : tuple of sympy.Eq
        Target = expectation. An equation of a group still holds for each of its values of n.
    entropy : sympy.Expr
        The function of the multipliers whose minimum is the entropy.
    unknowns : tuple of sympy.Expr
        The multiplier of each equation.
    """

    log_partition: sp.Expr
    saddle_equations: tuple[sp.Eq, ...]
    entropy: sp.Expr
    unknowns: tuple[sp.Expr, ...]


def expand_sums(expression: sp.Expr, sizes: Mapping[sp.Symbol, int], notation: Notation) -> sp.Expr:
    """Write out each sum that runs up to one of `sizes`. Data that is the same both ways gets its indices in order."""

    def runs_over_nodes(part: sp.Basic) -> bool:
        if not isinstance(part, sp.Sum):
            return False
        _, _, last = part.limits[0]
        return last in sizes

    def term_by_term(total: sp.Sum) -> sp.Expr:
        ranges = {index: node_numbers(sizes[last]) for index, _, last in total.limits if last in sizes}
        places = (dict(zip(ranges, nodes, strict=True)) for nodes in product(*ranges.values()))
        terms = sp.Add(*(total.function.xreplace(place) for place in places))
        over_layers = [limit for limit in total.limits if limit[0] not in ranges]
        return sp.Sum(terms, *over_layers) if over_layers and terms != 0 else terms

    def is_symmetric_entry(part: sp.Basic) -> bool:
        return isinstance(part, sp.Indexed) and part.rank == len(notation.cell) and _is_symmetric(part.base, notation)

    def with_sorted_indices(entry: sp.Indexed) -> sp.Indexed:
        return entry.base[(*sorted(entry.indices[:2], key=sp.default_sort_key), *entry.indices[2:])]

    return expression.replace(runs_over_nodes, term_by_term).replace(is_symmetric_entry, with_sorted_indices)


def node_numbers(size: int) -> list[sp.Integer]:
    return [sp.Integer(node) for node in range(1, size + 1)]


def _is_symmetric(base: sp.IndexedBase, notation: Notation) -> bool:
    """In an undirected network, all but intervening opportunities and groups that are seen from one end of a pair."""
    if notation.kind != "undirected":
        return False
    if isinstance(base.label, Word) and base.name.startswith("intervening."):
        return False
    labels = [notation.label(family.parts[0]) for family in notation.families if len(family.parts) == 2]
    return not any(isinstance(label, sp.Indexed) and label.base == base for label in labels)
