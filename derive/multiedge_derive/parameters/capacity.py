"""A law whose highest count is each pair's own, as in binomial(seats, t). That count is the pair's *capacity*.

In formulas it is a whole parameter. So they are derived once, and a kernel takes the capacities as an argument.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.growth import term_ratio
from multiedge_derive.language.declarations import blaming
from multiedge_derive.language.statistics import Segment, segments
from multiedge_derive.language.symbols import ParameterSymbol, t
from multiedge_derive.laws.law import MAX_SUPPORT, Capacity, Law, capacity_of, check_law, law_with, unchecked_law
from multiedge_derive.laws.pair import MAX_ATOMS, Atom, PairLaw
from multiedge_derive.laws.pieces import OpenPieces
from multiedge_derive.parameters import requirements

MOST_ATOMS = MAX_ATOMS - MAX_SUPPORT.bit_length()  # a state also holds the capacity


def with_capacity(law: Law, name: ParameterSymbol) -> Law | None:
    """The law with this name as its capacity. None unless the support ends there, or the base does."""
    capacity = Capacity(name.name, integer=True, positive=True)
    law = law_with(law, {name: capacity})
    low, high = law.support
    if high is None:
        ratio = term_ratio(law.base)
        high = capacity if ratio is not None and ratio.subs(t, capacity) == 0 else None
    if high != capacity:
        return None
    if low != 0:
        raise DeclarationError(
            f"Law {law.name!r}: a support that ends at each pair's {name} starts at 0. If {name} is one number for "
            f"all pairs, declare it: --parameter {name}."
        )
    return unchecked_law(law.name, law.base, (low, high))


def law_at(law: Law, capacity: int) -> Law:
    """The plain law of a pair with this capacity."""
    return law_with(law, {capacity_of(law): sp.Integer(capacity)})


def check_capacities(law: Law, capacities: Iterable[int]) -> None:
    """Refuse a base that is not proved positive up to each of these. Most are proved for all capacities at once."""
    symbol = capacity_of(law)
    assert symbol is not None
    needs = list(requirements.of_base(law.base, *law.support))
    proved = all(need.is_proved({}) for need in needs)
    conditions = {condition for need in needs for condition in need.conditions()}
    for capacity in capacities:
        if not (proved and all(condition.holds({symbol: capacity}) for condition in conditions)):
            with blaming(f"With {symbol} = {capacity}"):
                check_law(law_at(law, capacity))


@dataclass(frozen=True)
class CapacityLaw(PairLaw):
    """The laws of all pairs together. The bits of a state above its mask hold the pair's capacity, and no window.

    Segments and atoms are those of the largest capacity there can be, which a state without one also has. But the
    last atom is always the count at which the pair is full, and the others end below that. Formulas have the
    capacity as their one parameter.
    """

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        return segments(self.statistics, 0, MAX_SUPPORT)

    @property
    def factorises(self) -> bool:
        return False

    @property
    def usual_from(self) -> int:
        """From this capacity on, states with the same mask have the same formulas."""
        return int(self.segments[-1].low) + 3

    def corner(self, atom: Atom) -> int:
        return min(atom.low, self.usual_from)

    def capacity_in(self, state: int | None) -> int:
        return int(state or 0) >> len(self.atoms) or MAX_SUPPORT

    def values_in(self, state: int | None) -> dict[ParameterSymbol, int]:
        return dict.fromkeys(self.parameters, self.capacity_in(state))

    def allowed(self, state: int | None = None) -> list[Atom]:
        full = self.capacity_in(state)
        mask = self.free if state is None else int(state)
        *others, last = range(len(self.atoms))
        below = [self.atoms[n] for n in others if (mask >> n) & 1 and self.atoms[n].low < full]
        atoms = [replace(atom, high=min(atom.high or atom.low, full - 1)) for atom in below]
        if (mask >> last) & 1:
            segment = sum(own.low <= full for own in self.segments) - 1
            atoms.append(Atom(full, full, segment))
        return atoms

    def log_z(self, state: int | None = None, tempered: bool = False) -> sp.Expr:
        return OpenPieces.of(self, state).log_z(tempered=tempered)

    def log_p_empty(self, state: int | None = None) -> sp.Expr:
        return OpenPieces.of(self, state).log_p_empty()

    @property
    def by_terms_alone(self) -> bool:
        return False


@cache
def capacity_law(law: Law, statistics: tuple[sp.Expr, ...]) -> CapacityLaw:
    """The one `CapacityLaw` for these arguments."""
    pair = CapacityLaw(law, statistics)
    if len(pair.atoms) > MOST_ATOMS:
        raise DeclarationError(
            f"The model's thresholds cut the counts into {len(pair.segments)} runs, which is too many beside a "
            "capacity that differs by pair. Use fewer thresholds on t."
        )
    return pair
