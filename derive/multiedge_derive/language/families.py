"""How a constraint falls into families of multipliers on each kind of network."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.declarations import Constraint, Key
from multiedge_derive.language.statistics import Term
from multiedge_derive.language.symbols import ends_of, rename_ends, reversed_pair, source, target

_ONE_NODE = ((Key(source),), (Key(target),))  # the keys of a family that has a multiplier for each node


@dataclass(frozen=True)
class Part:
    """One way in which a pair enters a family: these terms, with the multiplier of the group that these keys name."""

    keys: tuple[Key, ...]
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Family:
    """The multipliers of a constraint, one for each value of the keys.

    `per node` makes two families on a directed network, with `side` "out" and "in". On an undirected network it makes
    one family with two parts, since a pair counts at both its ends. An `unordered` one has (a, b) the same as (b, a).
    """

    constraint: Constraint
    parts: tuple[Part, ...]
    side: Literal["", "out", "in"] = ""
    unordered: bool = False

    @property
    def name(self) -> str:
        return f"{self.side}_{self.constraint.name}" if self.side else self.constraint.name

    @property
    def keys(self) -> tuple[Key, ...]:
        return self.parts[0].keys

    @property
    def per_node(self) -> bool:
        return self.keys in _ONE_NODE


@cache
def families(constraint: Constraint, kind: str) -> tuple[Family, ...]:
    """The families of a constraint on a directed, undirected or bipartite network."""
    if kind == "undirected":
        return (_undirected_family(constraint),)
    keys, terms = constraint.per, constraint.terms
    if not any("node" in ends_of(key.expression) for key in keys):
        return (Family(constraint, (Part(keys, terms),)),)
    as_source = Part(_with_node_as("source", keys), terms)
    as_target = Part(_with_node_as("target", keys), terms)
    return Family(constraint, (as_source,), side="out"), Family(constraint, (as_target,), side="in")


def _undirected_family(constraint: Constraint) -> Family:
    """One part if a pair's group is the same from both its ends, and otherwise a part for each end."""
    keys, terms = constraint.per, constraint.terms
    if keys in _ONE_NODE:
        raise DeclarationError(
            f"Constraint {constraint.name!r} is per {keys[0]}, but an undirected network has no sources or targets. "
            "Declare it per node, as strength and degree are."
        )
    near = Part(_with_node_as("source", keys), terms)
    far_keys = tuple(Key(reversed_pair(key.expression), key.edges) for key in near.keys)
    one_ended = {key for key in near.keys if len(ends_of(key.expression) & {"source", "target"}) == 1}
    if one_ended <= set(far_keys):
        return Family(constraint, (near,), unordered=True)
    far_terms = tuple(Term(term.statistic, reversed_pair(term.coefficient)) for term in terms)
    return Family(constraint, (near, Part(far_keys, far_terms)))


def _with_node_as(end: str, keys: tuple[Key, ...]) -> tuple[Key, ...]:
    return tuple(Key(rename_ends(key.expression, node=end), key.edges) for key in keys)
