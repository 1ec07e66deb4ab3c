"""The closed forms of a unit's z, the facets of its hull, and what is refused."""

import math

import numpy as np
import pytest
import sympy as sp
from unit_enumeration import Listed, moderate_fields, statistic_of

from multiedge_derive.errors import DeclarationError
from multiedge_derive.laws.law import law_of
from multiedge_derive.units import written
from multiedge_derive.units.hull import unit_facets
from multiedge_derive.units.law import unit_law

u, v, w, a = sp.symbols("u v w a", positive=True)
x, y = (sp.IndexedBase(name, positive=True)[written.layer] for name in "xy")


def unit_of(law, *lines, n_layers=3):
    return unit_law(law_of(law), map(statistic_of, lines), n_layers)


def test_the_minimum_under_the_weighted_law_has_its_closed_form():
    z = written.partition_function(unit_of("weighted", "min(t, reverse.t)"), [u, v, w])
    assert sp.cancel(z - (1 - u * v) / ((1 - u) * (1 - v) * (1 - u * v * w))) == 0


def test_poisson_layers_with_an_aggregate_degree_have_theirs_for_any_number_of_layers():
    unit = unit_of("multi-edge", "aggregate.occupied")
    rates = sp.Sum(x, (written.layer, 1, written.n_layers))
    assert sp.expand(written.for_any_layers(unit, [x, a]) - 1 - a * (sp.exp(rates) - 1)) == 0
    assert sp.expand(written.partition_function(unit, [u, v, w, a]) - 1 - a * (sp.exp(u + v + w) - 1)) == 0


def test_any_number_of_layers_with_degrees_agrees_with_two():
    unit = unit_of("weighted", "occupied", "aggregate.occupied", n_layers=2)
    general = written.for_any_layers(unit, [x, y, a]).subs(written.n_layers, 2).doit()
    rates = [own.subs(written.layer, n) for own in (x, y) for n in (1, 2)]
    assert sp.cancel(general - written.partition_function(unit, [*rates, a])) == 0


@pytest.mark.parametrize(
    ("law", "lines"),
    [
        ("multi-edge", ["t * reverse.occupied"]),
        ("weighted", ["occupied", "abs(t - reverse.t)"]),
        ("layers:12", ["min(t, reverse.t)"]),
        ("layers:12", ["t * reverse.t"]),
    ],
)
@pytest.mark.slow
def test_the_written_weights_of_a_dyad_are_those_of_its_listed_counts(law, lines):
    listed = Listed(law, lines)
    fields = moderate_fields(listed, law, np.random.default_rng(8))
    rates = written.rates_of(listed.unit)
    z = written.partition_function(listed.unit, rates)

    def value(formula):
        return sp.lambdify(rates, formula, [{"binomial": math.comb}, "math"])(*np.exp(fields))

    log_z, chances = listed.chances(fields)
    assert value(z) == pytest.approx(np.exp(log_z), rel=1e-10)
    kinds = np.bincount([1, 2] @ (listed.counts > 0), chances) * np.exp(log_z)
    assert list(map(value, written.dyad_weights(listed.unit, rates))) == pytest.approx(kinds, rel=1e-9)
    if not z.has(sp.Sum):
        covariance = np.cov(listed.counts, aweights=chances, bias=True)[0, 1]
        assert value(written.covariance_of_counts(z, rates)) == pytest.approx(covariance, rel=1e-8)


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
