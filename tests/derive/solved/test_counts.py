"""The counting formulas that are typed in, against coefficients of the derived generating function."""

import pytest
import sympy as sp

from multiedge_derive.laws.law import generating_function, law_of, rate
from multiedge_derive.solved import counts, saddle

LAWS = [
    "multi-edge",
    "weighted",
    "weighted:3",
    "layers:3",
    "binary",
    "doubled = 2**t / factorial(t)",
    "halved = binomial(t + 1, t) / 2**t",
    "biased = 3**t * binomial(2, t) on 0..2",
    "coin = 1 + 2 * t on 0..1",
]
PAIRS = 4
MOST_EVENTS = 5
y = sp.Symbol("y")  # marks an occupied pair


def series_of(law, most):
    return sp.series(generating_function(law), rate, 0, most + 1).removeO()


def weighted_series(series, others):
    """A pair's series times that of the others: as it is, weighted by t, and weighted by t (t - 1)."""
    return [sp.expand(rate**n * series.diff(rate, n) * others) for n in range(3)]


def assert_agrees(count, values, coefficients):
    weight, first, second = coefficients
    assert count.weight.subs(values).doit() == weight
    if weight:
        assert count.mean.subs(values).doit() == first / weight
        assert count.factorial_moment.subs(values).doit() == second / weight


@pytest.mark.parametrize("law", LAWS)
def test_the_panjer_line_gives_the_slope_of_ln_g(law):
    a, b = counts.panjer(law_of(law))
    whole = generating_function(law_of(law))
    assert sp.simplify(whole.diff(rate) / whole - a / (1 - b * rate)) == 0


@pytest.mark.parametrize("law", LAWS)
def test_alike_pairs_are_counted_by_a_power_of_g(law):
    series = series_of(law_of(law), MOST_EVENTS)
    products = weighted_series(series, series ** (PAIRS - 1))
    count = counts.count_alike(law_of(law), False)
    for events in range(MOST_EVENTS + 1):
        values = {saddle.size: PAIRS, counts.events: events}
        assert_agrees(count, values, [product.coeff(rate, events) for product in products])


@pytest.mark.parametrize("law", LAWS)
def test_occupied_pairs_are_counted_by_marking_them(law):
    marked = 1 + y * (series_of(law_of(law), MOST_EVENTS) - 1)
    products = weighted_series(marked, marked ** (PAIRS - 1))
    count = counts.count_alike(law_of(law), True)
    for events, edges in [(2, 1), (3, 3), (4, 2), (4, 4), (5, 2), (5, 3)]:
        values = {saddle.size: PAIRS, counts.events: events, counts.edges: edges}
        assert_agrees(count, values, [product.coeff(rate, events).coeff(y, edges) for product in products])


@pytest.mark.parametrize(("row", "column", "events"), [(2, 3, 4), (3, 3, 5), (2, 2, 2)])
def test_a_table_is_counted_by_the_product_of_g_over_its_cells(row, column, events):
    """Two rows and two columns: `rate` marks every event, u those of the first row and v of the first column."""
    u, v = sp.symbols("u v")
    series = series_of(law_of("multi-edge"), events)
    others = sp.Poly(series, rate, u, v) * series.subs(rate, rate * u) * series.subs(rate, rate * v)
    monomial = rate**events * u**row * v**column
    left_out = sp.factorial(events - row) * sp.factorial(events - column)
    coefficients = [
        (others * cell.subs(rate, rate * u * v)).coeff_monomial(monomial) * left_out
        for cell in weighted_series(series, 1)
    ]
    values = {saddle.row_sum: row, saddle.column_sum: column, saddle.grand_sum: events}
    assert_agrees(counts.count_product(), values, coefficients)
