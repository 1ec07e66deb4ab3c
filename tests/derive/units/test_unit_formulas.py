"""The facets of a unit's hull, and what is refused."""

import pytest
import sympy as sp
from unit_enumeration import statistic_of

from multiedge_derive.errors import DeclarationError
from multiedge_derive.laws.law import law_of
from multiedge_derive.units.hull import unit_facets
from multiedge_derive.units.law import unit_law


def unit_of(law, *lines, n_layers=3):
    return unit_law(law_of(law), map(statistic_of, lines), n_layers)


def test_the_facets_of_degrees_and_mutual_degree():
    unit = unit_of("binary", "occupied * reverse.occupied")
    sums = tuple(((k, sp.S.One),) for k in range(3))
    assert set(unit_facets(unit.graph(), sums)) == {(-1, 0, 1), (0, -1, 1), (1, 1, -1)}


@pytest.mark.parametrize(
    ("law", "lines", "reason"),
    [
        pytest.param("multi-edge", ["sqrt(t * reverse.t)"], "more than 500 regions", marks=pytest.mark.slow),
        ("multi-edge", ["log(t) * reverse.occupied"], "finite"),
        ("weighted", ["log(1 + aggregate.t)"], "needs the law of the aggregate"),
        ("weighted", ["aggregate.t >= 1000"], "more than 6,000 sums"),
        ("binary", ["aggregate.occupied", "t * reverse.t"], "one or the other"),
    ],
)
def test_what_cannot_be_summed_is_refused_with_the_reason(law, lines, reason):
    with pytest.raises(DeclarationError, match=reason):
        unit_of(law, *lines)
