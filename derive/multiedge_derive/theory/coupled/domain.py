"""Where a unit's sum converges: where that of every arc does."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.domain import Domain, domain_of
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.units.arcs import Arc, Crossed, Patch
from multiedge_derive.units.law import UnitLaw

_NOT_POSITIVE = Domain(t, (sp.S.One,), sp.S.Zero, closed=True)  # for the field of a product of two endless counts


class RateBound(NamedTuple):
    """The domain of one endless sum, and its own fields in terms of the unit's."""

    domain: Domain
    fields: tuple[sp.Expr, ...]


def rate_bounds(unit: UnitLaw, fields: Mapping[sp.Expr, sp.Expr]) -> Iterator[RateBound]:
    """Of a dyad, or of the first layer, which stands for each. A pooled unit takes the field of the summed rates."""
    of_unit = [fields.get(statistic, sp.S.Zero) for statistic in unit.statistics]
    for arc in unit.graph().arcs:
        if isinstance(arc.sum, Patch):
            _check_sides_decide(arc.sum)
            if isinstance(arc.sum, Crossed) and arc.sum.is_endless:
                yield RateBound(_NOT_POSITIVE, (arc.own_fields(of_unit)[-1],))
        elif not arc.layer and (domain := _domain_on(arc)) is not None:
            yield RateBound(domain, tuple(arc.own_fields(of_unit)))


def _domain_on(arc: Arc) -> Domain | None:
    """On the edge of its domain a side may converge where its patch does not, so that edge is left out."""
    assert isinstance(arc.sum, PairLaw)
    domain = domain_of(arc.sum)
    return domain if domain is None or arc.under is None else replace(domain, edges=(), closed=None)


def _check_sides_decide(patch: Patch) -> None:
    """With straight statistics, a patch converges if its sides do. It also does if each count's sum always does."""
    runs = patch.first, patch.second
    if any(len(run.statistics) > 1 for run in runs) and any(domain_of(run) is not None for run in runs):
        raise DeclarationError("Where the sum over both counts converges is not derived for curved statistics.")
