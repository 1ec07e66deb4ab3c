"""Real-valued flows are read alike in every unit."""

import numpy as np
import pandas as pd
import pytest

from multiedge import InputError, read
from multiedge.network import data_of
from multiedge.readers import read_pairs

UNITS = [1e-9, 3.7e-4, 1.0, np.pi, 1e12]
IDS = list("abcde")
EXACT = np.random.default_rng(2).lognormal(2, 1, (5, 5))


def framed(label, rounded):
    """A matrix with a line of totals on each side, and the matrix without them."""
    values = np.pad(EXACT, (0, 1))
    values[-1], values[:-1, -1] = [*EXACT.sum(axis=0), EXACT.sum()], EXACT.sum(axis=1)
    values = values.round(1) if rounded else values
    return pd.DataFrame(values, [*IDS, label], [*IDS, label]), values[:-1, :-1]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("rounded", [False, True])
def test_totals_are_dropped(unit, rounded, saved):
    for label in ("Total", "Region"):
        table, flows = framed(label, rounded)
        np.testing.assert_array_equal(read(saved((table * unit).to_csv()), fractional="keep").to_numpy(), flows * unit)
    table, flows = framed("Total", rounded)
    rows = (table * unit).rename_axis(index="from", columns="to").stack().rename("trade").reset_index()
    np.testing.assert_array_equal(read(saved(rows.to_csv(index=False)), fractional="keep").to_numpy(), flows * unit)


@pytest.mark.parametrize("unit", UNITS)
def test_a_sum_by_chance_is_no_total(unit):
    small = pd.DataFrame([[1, 2, 0], [1, 1, 2], [2, 3, 2]], IDS[:3], IDS[:3])
    network = read(small * unit, fractional="keep")
    assert network.n_nodes == 3 and network.n_events == pytest.approx(14 * unit, rel=1e-14)
    assert network.notes[1:] == read(small).notes[1:]


@pytest.mark.parametrize(("value", "words"), [(-1e-12, "negative"), (np.inf, "infinite"), (np.nan, "missing")])
def test_a_bad_value_is_refused_with_its_row(value, words, saved):
    with pytest.raises(InputError, match=f"line 3: the count of b -> a is {words}"):
        read(saved(f"from,to,flow\na,b,0.5\nb,a,{value}\n"), fractional="keep")


def test_the_refusal_of_fractions_recommends_keeping_them():
    with pytest.raises(InputError, match=r"not a whole number\. Pass --fractional keep"):
        read([("a", "b", 0.5)])


def test_a_value_is_taken_for_the_flows_but_a_price_is_not(saved):
    assert read(saved("from,to,value_usd\na,b,1.5\nb,a,3\n"), fractional="keep").n_events == 4.5
    with pytest.raises(InputError, match="does not sound like counts"):
        read(saved("from,to,price_usd\na,b,1.5\nb,a,3\n"), fractional="keep")


def test_a_decimal_comma_is_no_doubt(saved):
    assert read(saved("from;to;flow\na;b;1,250\nb;a;3\n"), fractional="keep").n_events == 4.25


def test_values_stay_real_until_they_are_rounded():
    network = read([("a", "b", 2), ("b", "a", 1.25)], fractional="keep")
    assert read(network, self_loops=True).edges().weight.tolist() == [2, 1.25]
    assert read(network, fractional="round").edges().weight.tolist() == [2, 1]
    assert data_of(read(read([("a", "b", 2)]), fractional="keep")).real_valued
    assert read_pairs([("b", "a", 1.25)], network, counts=True).values.tolist() == [1.25]
    assert data_of(read(nodes={"strength": [0.5, 0.25]}, kind="undirected", fractional="keep")).real_valued
