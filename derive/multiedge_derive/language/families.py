"""How a constraint falls into families of multipliers on each kind of network."""

from dataclasses import dataclass
from functools import cache

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.declarations import Constraint, Key
from multiedge_derive.language.statistics import Term
from multiedge_derive.language.symbols import ends_of, rename_ends, reversed_pair, source, target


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
    side: str = ""
    unordered: bool = False

    @property
    def name(self) -> str:
        return f"{self.side}_{self.constraint.name}" if self.side else self.constraint.name

    @property
    def keys(self) -> tuple[Key, ...]:
        return self.parts[0].keys

    @property
    def per_node(self) -> bool:
        return self.keys in ((Key(source),), (Key(target),))


@cache
def families(constraint: Constraint, kind: str) -> tuple[Family, ...]:
    keys, terms = constraint.per, constraint.terms
    if kind != "undirected":
        if not any("node" in ends_of(key.expression) for key in keys):
            return (Family(constraint, (Part(keys, terms),)),)
        sides = {"out": "source", "in": "target"}
        return tuple(Family(constraint, (Part(_at(keys, end), terms),), side) for side, end in sides.items())
    if keys in ((Key(source),), (Key(target),)):
        raise DeclarationError(
            f"Constraint {constraint.name!r} is per {keys[0]}, but an undirected network has no sources or targets. "
            "Declare it per node, as strength and degree are."
        )
    keys = _at(keys, "source")
    far_keys = tuple(Key(reversed_pair(key.expression), key.edges) for key in keys)
    one_ended = {key for key in keys if len(ends_of(key.expression) & {"source", "target"}) == 1}
    if one_ended <= set(far_keys):
        return (Family(constraint, (Part(keys, terms),), unordered=True),)
    far_terms = tuple(Term(term.statistic, reversed_pair(term.coefficient)) for term in terms)
    return (Family(constraint, (Part(keys, terms), Part(far_keys, far_terms))),)


def _at(keys: tuple[Key, ...], end: str) -> tuple[Key, ...]:
    return tuple(Key(rename_ends(key.expression, node=end), key.edges) for key in keys)
